"""Pyomo expressions as sums of coefficient × feature(ξ) × at most two variables."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core.expr import numeric_expr, relational_expr
from pyomo.environ import value

from cases.model.features import CONSTANT, OPERATIONS, Combination, Feature

# {(columns, feature): coefficient}, where columns is a sorted tuple of 0, 1 or 2 variables.
Terms = dict[tuple[tuple[int, ...], int], float]
NUMBER: tuple[tuple[int, ...], int] = ((), CONSTANT)


class Unsupported(Exception):
    """Why an expression cannot be read; the caller adds the component's name."""


class ExpressionReader:
    """Reads expressions, collecting the distinct features that they hold."""

    def __init__(self, columns: dict[int, int], inputs: dict[int, int]) -> None:
        """Both arguments map the `id` of a Pyomo Var or Param to its position."""
        self._columns = columns
        self._inputs = inputs
        self.features = [Feature("input", (), (index,)) for index in range(len(inputs))]
        self._known_features: dict[Feature, int] = {}
        self._named: dict[int, Terms] = {}
        self._data_sums: dict[int, tuple[Any, Terms]] = {}

    def read(self, node: Any) -> Terms:
        """The caller must not change the result: named expressions share theirs."""
        if node.__class__ in native_types:
            return {NUMBER: float(node)}
        if (column := self._columns.get(id(node))) is not None:
            return {((column,), CONSTANT): 1.0}
        if not hasattr(node, "is_expression_type"):
            return {NUMBER: float(node)}
        if not node.is_expression_type():
            return self._leaf(node)
        if node.__class__ is numeric_expr.NPV_SumExpression:
            # Many rows often share one long sum of inputs. The node is kept, so that its id stays its own.
            if id(node) not in self._data_sums:
                self._data_sums[id(node)] = node, self._sum(node.args)
                self._data_sums.pop(id(node.args[0]), None)  # sum() nests leftwards: keep no partial sums
            return self._data_sums[id(node)][1]
        if isinstance(node, numeric_expr.SumExpression):
            return self._sum(node.args)
        if node.is_named_expression_type():
            if id(node) not in self._named:
                if node.expr is None:
                    raise Unsupported(f"the Expression '{node.name}' is empty")
                self._named[id(node)] = self.read(node.expr)
            return self._named[id(node)]
        if isinstance(node, numeric_expr.Expr_ifExpression):
            return self._choice(node)
        arguments = [self.read(argument) for argument in node.args]
        if isinstance(node, numeric_expr.ProductExpression):
            return self._product(*arguments)
        if isinstance(node, numeric_expr.NegationExpression):
            return {key: -coefficient for key, coefficient in arguments[0].items()}
        if isinstance(node, numeric_expr.DivisionExpression):
            return self._product(arguments[0], self._apply("power", [arguments[1], {NUMBER: -1.0}], node))
        if isinstance(node, numeric_expr.PowExpression):
            return self._power(arguments, node)
        if isinstance(node, relational_expr.RangedExpression):
            first, second = ("<" if strict else "<=" for strict in node.strict)
            return self._product(
                self._apply(first, arguments[:2], node), self._apply(second, arguments[1:], node)
            )
        return self._apply(_operation(node), arguments, node)

    def _leaf(self, node: Any) -> Terms:
        if (index := self._inputs.get(id(node))) is not None:
            return {((), index): 1.0}
        if node.is_variable_type() and not node.fixed:
            raise Unsupported(f"the Var '{node.name}' does not belong to the case's model")
        try:
            return {NUMBER: float(value(node, exception=False))}
        except (TypeError, ValueError):
            raise Unsupported(f"'{node.name}' has no numeric value") from None

    def _sum(self, parts: Iterable[Any]) -> Terms:
        total: Terms = {}
        for part in parts:
            # Nearly all of a large model is number × variable, which deserves a short cut.
            if part.__class__ is numeric_expr.MonomialTermExpression:
                factor, variable = part.args
                column = self._columns.get(id(variable))
                if column is not None and factor.__class__ in native_types:
                    linear = ((column,), CONSTANT)
                    total[linear] = total.get(linear, 0.0) + factor
                    continue
            for key, coefficient in self.read(part).items():
                total[key] = total.get(key, 0.0) + coefficient
        return total

    def _product(self, left: Terms, right: Terms) -> Terms:
        if len(right) == 1 and NUMBER in right:
            left, right = right, left
        if len(left) == 1 and NUMBER in left:
            factor = left[NUMBER]
            return {key: factor * coefficient for key, coefficient in right.items()} if factor else {}
        total: Terms = {}
        for (left_columns, left_feature), a in left.items():
            for (right_columns, right_feature), b in right.items():
                if a and b:
                    columns = tuple(sorted(left_columns + right_columns))
                    if len(columns) > 2:
                        raise Unsupported("it multiplies three or more variables, which is nonlinear")
                    key = (columns, self._feature_product(left_feature, right_feature))
                    total[key] = total.get(key, 0.0) + a * b
        return total

    def _feature_product(self, left: int, right: int) -> int:
        if CONSTANT in (left, right):
            return max(left, right)
        factors: list[Combination] = []
        for index in (left, right):
            feature = self.features[index]
            factors += feature.arguments if feature.operation == "product" else [((index, 1.0),)]
        return self._feature("product", tuple(sorted(factors)))

    def _power(self, arguments: list[Terms], node: Any) -> Terms:
        base, exponent = arguments[0], _number(arguments[1])
        if _has_variables(base) and exponent in (0, 1, 2):
            return ({NUMBER: 1.0}, base)[int(exponent)] if exponent < 2 else self._product(base, base)
        return self._apply("power", arguments, node)

    def _choice(self, node: Any) -> Terms:
        condition = self.read(node.args[0])
        if (decided := _number(condition)) is not None:
            return self.read(node.args[1] if decided else node.args[2])
        branches = [self.read(branch) for branch in node.args[1:]]
        # Chosen coefficient by coefficient, so a branch need be defined only where it is taken.
        total: Terms = {}
        for columns in sorted({columns for branch in branches for columns, _ in branch}):
            parts: list[Terms] = [
                {((), f): c for (of, f), c in branch.items() if of == columns} for branch in branches
            ]
            for (_, feature), coefficient in self._apply("if", [condition, *parts], node).items():
                total[columns, feature] = coefficient
        return total

    def _apply(self, operation: str, arguments: list[Terms], node: Any) -> Terms:
        if any(_has_variables(argument) for argument in arguments):
            raise Unsupported(f"the term {_brief(node)} is nonlinear in the variables")
        numbers = [_number(argument) for argument in arguments]
        if None not in numbers:
            with np.errstate(all="ignore"):
                result = float(OPERATIONS[operation](*numbers))
            if np.isnan(result) or (np.isinf(result) and operation not in ("min", "max")):
                raise Unsupported(f"the term {_brief(node)} is undefined or infinite")
            return {NUMBER: result}
        combinations = tuple(
            tuple(sorted((feature, weight) for (_, feature), weight in argument.items() if weight))
            for argument in arguments
        )
        return {((), self._feature(operation, combinations)): 1.0}

    def _feature(self, operation: str, arguments: tuple[Combination, ...]) -> int:
        parts = [self.features[index] for terms in arguments for index, _ in terms if index != CONSTANT]
        feature = Feature(operation, arguments, tuple(sorted({i for part in parts for i in part.inputs})))
        if feature not in self._known_features:
            self._known_features[feature] = len(self.features)
            self.features.append(feature)
        return self._known_features[feature]


def _operation(node: Any) -> str:
    if isinstance(node, relational_expr.InequalityExpression):
        return "<" if node.strict else "<="
    if isinstance(node, relational_expr.EqualityExpression):
        return "=="
    if isinstance(node, numeric_expr.MaxExpression | numeric_expr.MinExpression):
        return "max" if isinstance(node, numeric_expr.MaxExpression) else "min"
    if isinstance(node, numeric_expr.UnaryFunctionExpression) and node.getname() in OPERATIONS:
        return str(node.getname())
    raise Unsupported(f"the term {_brief(node)} is of a kind that cannot be read")


def _has_variables(terms: Terms) -> bool:
    return any(columns and coefficient for (columns, _), coefficient in terms.items())


def _number(terms: Terms) -> float | None:
    if any(coefficient and key != NUMBER for key, coefficient in terms.items()):
        return None
    return terms.get(NUMBER, 0.0)


def _brief(node: Any) -> str:
    text = str(node)
    return text if len(text) <= 60 else text[:57] + "..."
