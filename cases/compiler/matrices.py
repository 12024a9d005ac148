"""From a Case to its matrices."""

import gc
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.core.base.matrix_constraint import MatrixConstraint

from cases.compiler.assembly import Rows
from cases.compiler.components import all_components, require_understood
from cases.compiler.disjunctions import corrections
from cases.compiler.expressions import NUMBER, ExpressionReader, Terms, Unsupported
from cases.compiler.finder import Finder, members
from cases.compiler.inputs import read_inputs
from cases.compiler.source import Source
from cases.compiler.staging import Staging
from cases.model.arrays import Indices, UncertainVector
from cases.model.errors import InputError
from cases.model.features import CONSTANT, Features
from cases.model.logs import logging_guarded
from cases.model.names import Names, Selection
from cases.model.problem import Outputs, Problem
from cases.model.stages import Stages


@contextmanager
def collection_paused() -> Iterator[None]:
    """Building or reading a large model makes millions of objects and no garbage."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def compile_case(case: Source) -> Problem:
    model = case.model
    if not isinstance(model, pyo.Block) or not model.is_constructed():
        hint = (
            "call create_instance() on it first" if isinstance(model, pyo.Block) else "pass the model itself"
        )
        raise InputError(f"model: expected a Pyomo ConcreteModel, not {type(model).__name__}; {hint}")
    require_understood(model)
    with collection_paused(), logging_guarded():
        return _Compiler(case).problem()


class _Compiler:
    def __init__(self, case: Source) -> None:
        self.case = case
        inputs, self.uncertainty = read_inputs(case)
        self.corrections = corrections(case.model, inputs)
        self.staging = Staging(case, inputs, self.uncertainty.names)
        self._list_variables()
        # A fixed Var is a number wherever it stands; in the first stage it also keeps its column.
        columns = {id(var): column for column, var in enumerate(self.variables) if not var.fixed}
        self.reader = ExpressionReader(columns, inputs)
        self.objective, self.outputs = Rows(), Rows()
        self.bodies, self.row_lower, self.row_upper = Rows(), Rows(), Rows()
        self.lower, self.upper = Rows(), Rows()
        self.row_names = Names()
        self.equality: list[bool] = []

    def problem(self) -> Problem:
        sense, objective_name = self._read_objective()
        self._read_constraints()
        self._read_bounds()
        output_names = self._read_outputs()
        used_features = self._finish(objective_name, output_names)

        kept = np.arange(len(self.variables)) < self.first_stage_size
        for rows in (self.objective, self.bodies, self.outputs):
            kept[rows.columns] = True
        columns, renumbered = np.flatnonzero(kept), np.cumsum(kept) - 1
        if not len(columns):
            raise InputError("model: neither its objective nor its constraints hold a variable")
        offsets = self.bodies.offsets()
        stages = Stages(np.array([self.staging.of(self.variables[c]) for c in columns]), self.staging.inputs)
        return Problem(
            sense=sense,
            first_stage_size=self.first_stage_size,
            cost=self._cost(renumbered, len(columns)),
            offset=self.objective.offsets(),
            cost_products=self.objective.products(renumbered),
            matrix=self.bodies.linear(renumbered, len(columns)),
            row_products=self.bodies.products(renumbered),
            row_lower=self.row_lower.offsets() - offsets,
            row_upper=self.row_upper.offsets() - offsets,
            equality=np.array(self.equality, dtype=bool),
            lower=self.lower.offsets()[columns],
            upper=self.upper.offsets()[columns],
            integer=np.array([_is_integer(self.variables[column]) for column in columns], dtype=bool),
            uncertainty=self.uncertainty,
            features=Features(tuple(self.reader.features), self.uncertainty.names, used_features),
            outputs=Outputs(
                output_names, self.outputs.linear(renumbered, len(columns)), self.outputs.offsets()
            ),
            column_names=Selection(self.column_names, columns),
            row_names=self.row_names,
            groups=self.groups,
            later_stages=stages if stages.count > 2 else None,
        )

    def _list_variables(self) -> None:
        self.variables: list[Any] = []
        self.column_names = Names()
        listed: set[int] = set()

        def add(component: Any, candidates: Sequence[Any]) -> range:
            new = [var for var in candidates if id(var) not in listed]
            listed.update(map(id, new))
            self.variables += new
            if component.is_reference():
                for var in new:
                    self.column_names.add(var.name, [None])
            else:
                self.column_names.add(component.name, [var.index() for var in new])
            return range(len(self.variables) - len(new), len(self.variables))

        groups: dict[str, list[int]] = {}
        for part in self.staging.first_stage:
            component = part.parent_component()
            groups.setdefault(component.name, []).extend(add(component, members(part)))
        self.groups = {name: np.array(columns) for name, columns in groups.items() if columns}
        self.first_stage_size = len(self.variables)
        for component in all_components(self.case.model, pyo.Var):
            if not component.is_reference():
                add(component, [var for var in component.values() if not var.fixed])

    def _read(self, expression: Any, owner: Any) -> Terms:
        try:
            return self.reader.read(expression)
        except Unsupported as cause:
            raise InputError(f"{owner.ctype.__name__} '{owner.name}': {cause}") from None
        except RecursionError:
            raise InputError(f"{owner.ctype.__name__} '{owner.name}': it is nested too deeply") from None

    def _side(self, side: Any, absent: float, owner: Any) -> Terms:
        if side is None or side.__class__ is float:
            return {NUMBER: absent if side is None else side}
        terms = self._read(side, owner)
        if any(columns and coefficient for (columns, _), coefficient in terms.items()):
            raise InputError(f"{owner.ctype.__name__} '{owner.name}': a variable stands in its bounds")
        return terms

    def _read_objective(self) -> tuple[int, str]:
        objectives = list(self.case.model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            found = ", ".join(f"'{objective.name}'" for objective in objectives) or "none"
            raise InputError(f"model: it needs exactly one active Objective, and has {found}")
        (objective,) = objectives
        sense = 1 if objective.is_minimizing() else -1
        self.objective.add({key: sense * c for key, c in self._read(objective.expr, objective).items()})
        return sense, objective.name

    def _read_constraints(self) -> None:
        references, read = [], set()
        for component in self.case.model.component_objects(pyo.Constraint, active=True):
            # A MatrixConstraint calls itself a Reference, but owns its rows.
            is_matrix = isinstance(component, MatrixConstraint)
            if component.is_reference() and not is_matrix:
                references += component.values()
                continue
            indices = []
            for index, constraint in component.items():
                if constraint.active and id(constraint) not in self.corrections.dropped:
                    self._read_constraint(constraint, is_matrix)
                    indices.append(index)
            self.row_names.add(component.name, indices)
            read.add(id(component))
        # A Reference mostly repeats other constraints, but can also bring in some from outside.
        for constraint in {id(constraint): constraint for constraint in references}.values():
            if constraint.active and id(constraint.parent_component()) not in read:
                self._read_constraint(constraint, False)
                self.row_names.add(constraint.name, [None])
        for constraint, body in self.corrections.added:
            self._add_row(self._read(body, constraint), {NUMBER: -math.inf}, {NUMBER: 0.0})
            self.row_names.add(constraint.name, [None])

    def _read_constraint(self, constraint: Any, is_matrix: bool) -> None:
        try:
            lower, body, upper = (
                (constraint.lower, constraint.body, constraint.upper)
                if is_matrix
                else constraint.to_bounded_expression()
            )
        except ValueError:
            raise InputError(
                f"Constraint '{constraint.name}': a variable stands in its bounds; split it in two"
            ) from None
        self._add_row(
            self._read(body, constraint),
            self._side(lower, -math.inf, constraint),
            self._side(upper, math.inf, constraint),
        )

    def _add_row(self, body: Terms, lower: Terms, upper: Terms) -> None:
        self.bodies.add(body)
        self.row_lower.add(lower)
        self.row_upper.add(upper)
        self.equality.append(lower == upper)

    def _read_bounds(self) -> None:
        for column, var in enumerate(self.variables):
            given = (var, var) if var.fixed else (var.lower, var.upper)
            lower, upper = self._side(given[0], -math.inf, var), self._side(given[1], math.inf, var)
            if self._is_unknown(lower, var):
                self._add_row({((column,), CONSTANT): 1.0}, lower, {NUMBER: math.inf})
                self.row_names.add(var.name, [None], ".lb")
                lower = {NUMBER: -math.inf}
            if self._is_unknown(upper, var):
                self._add_row({((column,), CONSTANT): 1.0}, {NUMBER: -math.inf}, upper)
                self.row_names.add(var.name, [None], ".ub")
                upper = {NUMBER: math.inf}
            self.lower.add(lower)
            self.upper.add(upper)

    def _is_unknown(self, bound: Terms, var: Any) -> bool:
        """Whether it depends on an input that is observed only after the variable is decided."""
        return any(
            self.staging.inputs[index] > self.staging.of(var)
            for _, feature in bound
            if feature != CONSTANT
            for index in self.reader.features[feature].inputs
        )

    def _read_outputs(self) -> tuple[str, ...]:
        names = []
        finder = Finder(self.case.model, pyo.Expression)
        for name in self.case.outputs:
            for expression in members(finder.find(name, "outputs")):
                terms = self._read(expression, expression)
                if any(len(columns) > 1 for columns, _ in terms):
                    raise InputError(f"outputs: '{expression.name}' is not linear in the variables")
                self.outputs.add(terms)
                names.append(expression.name)
        return tuple(names)

    def _finish(self, objective_name: str, output_names: Sequence[str]) -> tuple[int, ...]:
        """Check every number, and return the features that stand in the data."""
        used: set[int] = set()
        for rows, names, may_be_infinite in [
            (self.objective, [objective_name], False),
            (self.outputs, output_names, False),
            (self.bodies, self.row_names, False),
            (self.row_lower, self.row_names, True),
            (self.row_upper, self.row_names, True),
            (self.lower, self.column_names, True),
            (self.upper, self.column_names, True),
        ]:
            rows.finish(len(self.reader.features))
            if (row := rows.first_undefined_row(may_be_infinite)) is not None:
                raise InputError(f"'{names[row]}': one of its numbers is undefined (NaN) or infinite")
            used.update(np.unique(rows.feature).tolist())
        return tuple(sorted(used - {CONSTANT}))

    def _cost(self, renumbered: Indices, column_count: int) -> UncertainVector:
        row = self.objective.linear(renumbered, column_count)
        count = len(row.columns)
        spread = sp.csr_array((np.ones(count), (row.columns, np.arange(count))), shape=(column_count, count))
        return UncertainVector(row.constant.toarray()[0], spread @ row.terms)


def _is_integer(var: Any) -> bool:
    if var.fixed or var.is_continuous():
        return False
    if not var.is_integer():
        raise InputError(f"Var '{var.name}': its domain is neither an interval nor a range of integers")
    return True
