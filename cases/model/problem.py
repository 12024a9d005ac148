"""A stochastic program as matrices: all that a method sees."""

import enum
import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, Indices, Mask, Products, UncertainMatrix, UncertainVector
from cases.model.features import Features
from cases.model.process import Process
from cases.model.stages import Stages, latest
from cases.model.uncertainty import Uncertainty


class Trait(enum.Enum):
    """What a problem may hold beyond a continuous linear program.

    A method lists those that it supports, and `Problem.traits` those that a problem has.

    Attributes:
        INTEGER_FIRST_STAGE: an integer or binary variable that is decided in advance.
        INTEGER_RECOURSE: an integer or binary variable of the second stage.
        QUADRATIC_OBJECTIVE: a product of two variables in the objective.
        PRODUCTS: a product of two variables in a constraint.
        MULTISTAGE: more than two stages, so that an answer is a policy with `decide`.
    """

    INTEGER_FIRST_STAGE = "an integer first stage"
    INTEGER_RECOURSE = "integer recourse"
    QUADRATIC_OBJECTIVE = "a quadratic objective"
    PRODUCTS = "a product of two variables in a constraint"
    MULTISTAGE = "more than two stages"


@dataclass(frozen=True)
class Outputs:
    """Named linear expressions, `matrix @ v + offset`, whose expected values a method reports."""

    names: tuple[str, ...]
    matrix: UncertainMatrix
    offset: UncertainVector

    def at(self, values: Floats, features: Floats) -> Floats:
        return self.matrix.times(values, features) + self.offset.at(features)


@dataclass(frozen=True)
class Problem:
    """Minimise E[cost @ v + cost_products + offset], with v = (first stage, recourse), subject to

        row_lower ≤ matrix @ v + row_products ≤ row_upper,    lower ≤ v ≤ upper.

    `Case.compile()` makes it. Each uncertain datum is a constant plus a linear combination of `features`, so
    its value in a realisation is, for example, `problem.cost.at(problem.features.at(inputs))`.

    Args:
        sense: 1, or -1 for a maximising model, whose costs are negated; `sense × value` is in its own sense.
        first_stage_size: how many of the columns, which come first, are decided in advance.
        cost: each column's cost.
        offset: the objective's constant, as a vector of one entry.
        cost_products: the objective's products of two variables, all in row 0.
        matrix: the constraints' coefficients, rows × columns.
        row_products: the constraints' products of two variables.
        row_lower: each row's lower side; -inf where it has none.
        row_upper: each row's upper side; inf where it has none.
        equality: which rows have equal sides in every realisation.
        lower: each column's lower bound. A first-stage bound is certain: an uncertain one has become a row.
        upper: each column's upper bound, likewise.
        integer: which columns are integer.
        uncertainty: the inputs' names and joint distribution, from which scenarios are drawn.
        features: the functions of the inputs that the data are built from.
        outputs: the named linear expressions whose expected values a method reports.
        column_names: Pyomo's name for each column.
        row_names: Pyomo's name for each row.
        groups: the columns of each first-stage Var, by its name.
        held_out_digest: identifies the case's held-out rows, which methods do not see; empty without any.
        later_stages: the stages, if there are more than two. Read `stages`, which every problem has.
    """

    sense: int
    first_stage_size: int
    cost: UncertainVector
    offset: UncertainVector
    cost_products: Products
    matrix: UncertainMatrix
    row_products: Products
    row_lower: UncertainVector
    row_upper: UncertainVector
    equality: Mask
    lower: UncertainVector
    upper: UncertainVector
    integer: Mask
    uncertainty: Uncertainty
    features: Features
    outputs: Outputs
    column_names: Sequence[str]
    row_names: Sequence[str]
    groups: dict[str, Indices]
    held_out_digest: str = ""
    later_stages: Stages | None = None

    @property
    def row_count(self) -> int:
        return self.matrix.shape[0]

    @property
    def column_count(self) -> int:
        return self.matrix.shape[1]

    @cached_property
    def stages(self) -> Stages:
        """The stage of each column and input."""
        recourse = np.arange(self.column_count) >= self.first_stage_size
        return self.later_stages or Stages(recourse.astype(int), np.ones(len(self.uncertainty), dtype=int))

    @cached_property
    def feature_stages(self) -> Indices:
        """The first stage that knows each feature."""
        inputs = self.stages.inputs
        return np.array(
            [max(inputs[list(item.inputs)], default=0) for item in self.features.items], dtype=int
        )

    @cached_property
    def row_stages(self) -> Indices:
        """The first stage that knows all of each row's variables and data."""
        columns, features, products = self.stages.columns, self.feature_stages, self.row_products
        stages = latest(self.matrix.pattern(), columns)
        for side in (self.row_lower, self.row_upper):
            stages = np.maximum(stages, latest(side.terms, features))
        np.maximum.at(stages, self.matrix.rows, latest(self.matrix.terms, features))
        for own in (
            columns[products.left],
            columns[products.right],
            latest(products.coefficient.terms, features),
        ):
            np.maximum.at(stages, products.rows, own)
        return stages

    @cached_property
    def process(self) -> Process:
        """The inputs in time: conditional means, and draws of what is still to come."""
        return Process(self.uncertainty, self.stages.inputs, self.stages.count)

    def with_foresight(self) -> "Problem":
        """The two-stage relaxation, in which the second stage sees all inputs at once."""
        return replace(self, later_stages=None) if self.later_stages else self

    @cached_property
    def first_stage_rows(self) -> Mask:
        """Rows with neither recourse variables nor uncertain data."""
        recourse = np.arange(self.column_count) >= self.first_stage_size
        later = self.matrix.pattern() @ recourse.astype(float) > 0
        later |= self.row_lower.varies | self.row_upper.varies
        later[self.matrix.rows] = True
        products = self.row_products
        later[products.rows[recourse[products.right] | products.coefficient.varies]] = True
        return ~later

    @property
    def inequality_count(self) -> int:
        """Second-stage inequalities: each finite side of a row, and each finite recourse bound."""
        rows = ~self.first_stage_rows & ~self.equality
        recourse = slice(self.first_stage_size, None)
        sides = [self.row_lower.constant[rows], self.row_upper.constant[rows]]
        sides += [self.lower.constant[recourse], self.upper.constant[recourse]]
        return sum(int(np.isfinite(side).sum()) for side in sides)

    @property
    def unused_inputs(self) -> list[str]:
        """Inputs that stand nowhere, as when a rule took a Param's `value()` in place of the Param."""
        used = {i for index in self.features.used for i in self.features.items[index].inputs}
        for block in self.uncertainty.blocks if self.later_stages else ():
            # What is observed before an input that it tells about serves as a signal.
            stages = self.stages.inputs[block.inputs]
            last = max((s for i, s in zip(block.inputs, stages, strict=True) if i in used), default=0)
            used.update(block.inputs[stages < last].tolist())
        return [name for i, name in enumerate(self.uncertainty.names) if i not in used]

    @property
    def traits(self) -> dict[Trait, str]:
        """Each trait that the problem has, with the name of one component that shows it."""
        found = {}
        for trait, columns in [
            (Trait.INTEGER_FIRST_STAGE, np.flatnonzero(self.integer[: self.first_stage_size])),
            (
                Trait.INTEGER_RECOURSE,
                self.first_stage_size + np.flatnonzero(self.integer[self.first_stage_size :]),
            ),
            (Trait.QUADRATIC_OBJECTIVE, self.cost_products.left),
        ]:
            if len(columns):
                found[trait] = self.column_names[columns[0]]
        if len(self.row_products):
            found[Trait.PRODUCTS] = self.row_names[self.row_products.rows[0]]
        if self.later_stages:
            late, inputs = self.stages.columns > 1, self.stages.inputs > 1
            found[Trait.MULTISTAGE] = (
                self.column_names[int(late.argmax())]
                if late.any()
                else self.uncertainty.names[inputs.argmax()]
            )
        return found

    def cost_at(self, values: Floats, features: Floats) -> float:
        """The minimised cost of all variables' `values` in one realisation."""
        quadratic = self.cost_products.times(values, features, 1)[0]
        return float(self.cost.at(features) @ values + quadratic + self.offset.at(features)[0])

    def rows_at(self, values: Floats, features: Floats) -> Floats:
        """Each row's left-hand side in one realisation."""
        activity = self.matrix.times(values, features)
        if len(self.row_products):
            activity += self.row_products.times(values, features, self.row_count)
        return activity

    def contents(self) -> list[object]:
        """All that makes it this problem and no other, held-out rows aside."""
        numbers = [getattr(self, f.name) for f in fields(self) if not f.name.endswith(("_names", "_digest"))]
        # A two-stage problem's digest is that of stored studies.
        numbers = [part for part in numbers if part is not None]
        return [numbers, self.column_names[: self.first_stage_size]]

    def fingerprint(self) -> str:
        """A digest of every number and distribution, so it changes with any of the model's data."""
        digest = hashlib.sha256(self.held_out_digest.encode())
        for chunk in _chunks(self.contents()):
            digest.update(chunk)
        return digest.hexdigest()


def _chunks(item: object) -> Iterator[bytes]:
    if isinstance(item, Uncertainty):
        # Distributions are opaque objects; their quantiles identify them.
        yield from _chunks([item.names, item.means, item.latin_hypercube(64, seed=0).values])
        yield from _chunks([block.table for block in item.blocks])
    elif isinstance(item, np.ndarray):
        yield repr(item.shape).encode() + np.ascontiguousarray(item, dtype=float).tobytes()
    elif isinstance(item, sp.csr_array):
        ordered = item.sorted_indices()
        yield from _chunks([ordered.indptr, ordered.indices, ordered.data])
    elif is_dataclass(item):
        yield from _chunks([getattr(item, f.name) for f in fields(item)])
    elif isinstance(item, dict):
        yield from _chunks(list(item.items()))
    elif isinstance(item, list | tuple):
        for part in item:
            yield from _chunks(part)
    else:
        yield repr(item).encode()
