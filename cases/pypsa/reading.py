"""From a linopy model, which holds all scenarios side by side, to the numbers of one program in each."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cases.matrices.layout import COST, LOWER, UPPER, Keys, Layout
from cases.model.arrays import Floats, Indices
from cases.model.errors import InputError
from cases.model.labels import as_text
from cases.model.names import GridNames

# A fixed variable, by which PyPSA takes the cost of existing capacity off the objective.
CONSTANT = "objective_constant"
NEGLIGIBLE = 1e-10  # linopy drops smaller coefficients before it solves
ROUNDING = 1e-14  # relative, of a cost that was multiplied and divided by its scenario's weight
SHARED = -1  # the scenario of a first-stage variable
TERMS_AT_ONCE = 50_000


@dataclass(frozen=True)
class Numbers:
    """A program's numbers by their keys: those that all scenarios share, and a row for each of the others."""

    layout: Layout
    keys: Indices
    values: Floats
    varying_keys: Indices
    table: Floats  # varying keys × scenarios


def read_model(model: Any, weights: Mapping[str, float], place: str) -> Numbers:
    """`weights` are the scenarios' probabilities, and empty for a network without any."""
    return _Reader(model, weights, place).numbers()


class _Reader:
    """What one scenario lacks and another has is a variable that is fixed at 0, or a row that reads 0 = 0."""

    def __init__(self, model: Any, weights: Mapping[str, float], place: str) -> None:
        self.model, self.place, self.scenarios = model, place, {name: k for k, name in enumerate(weights)}
        self.weights = np.array([*weights.values()] or [1.0])
        self.count = len(self.weights)
        self.texts: dict[tuple[str, ...], tuple[str, ...]] = {}
        self.found: list[tuple[Indices, Floats, Indices, Floats]] = []
        self.column_names, self.row_names = GridNames(), GridNames()
        self.senses: list[str] = []
        for kind, names in [
            ("a special ordered set", model.variables.sos),
            ("a semi-continuous variable", model.variables.semi_continuous),
            ("an indicator constraint", [name for name, c in model.constraints.items() if c.is_indicator]),
        ]:
            for name in names:
                raise InputError(f"{place}: '{name}' is {kind}; formulate it with binary variables")
        self._number_columns()

    def _grid(self, array: Any, like: Any, dimensions: list[str]) -> np.ndarray:
        """Scenarios (or one row for all) × entries, and × terms if it has them."""
        sizes, terms = dict(like.sizes), {name: n for name, n in array.sizes.items() if name not in like.dims}
        order = [*["scenario"] * ("scenario" in sizes), *dimensions, *terms]
        values = array.variable.set_dims(sizes | terms).transpose(*order).values
        return values.reshape(
            sizes.get("scenario", 1), math.prod(sizes[name] for name in dimensions), *terms.values()
        )

    def _scenarios_of(self, like: Any) -> Indices:
        if "scenario" not in like.dims:
            return np.array([SHARED], np.int32)
        return np.array([self.scenarios[name] for name in like.indexes["scenario"]], np.int32)

    def _axes(self, like: Any) -> tuple[list[str], list[tuple[str, ...]]]:
        """Its dimensions but the scenario, with the component's name first, and their labels."""
        dimensions = sorted(
            (name for name in like.dims if name != "scenario"), key=lambda name: name != "name"
        )
        axes = [tuple(map(as_text, like.get_index(name))) for name in dimensions]
        return dimensions, [self.texts.setdefault(axis, axis) for axis in axes]

    def _number_columns(self) -> None:
        variables = {name: v for name, v in self.model.variables.items() if v.labels.size}
        later = "scenario" if self.scenarios else "snapshot"
        size = 2 + max(int(variable.labels.values.max()) for variable in variables.values())
        # By linopy's label, of which -1 stands for no variable.
        self.column, self.scenario = np.full(size, -1, np.int32), np.full(size, SHARED, np.int32)
        self.groups: dict[str, Indices] = {}
        integer, present, bounds = [], [], []
        variables.pop(CONSTANT, None)
        for name in sorted(variables, key=lambda name: later in variables[name].dims):
            variable, like = variables[name], variables[name].labels
            dimensions, axes = self._axes(like)
            labels, scenarios = self._grid(like, like, dimensions), self._scenarios_of(like)
            entries = np.flatnonzero((labels >= 0).any(axis=0))
            labels, columns = labels[:, entries], len(self.column_names) + np.arange(len(entries))
            self.column[labels], self.scenario[labels] = columns, scenarios[:, None]
            self.column_names.add(name, axes, entries)
            if later not in variable.dims and len(entries):
                self.groups[name] = columns
            integer.append(np.full(len(entries), variable.attrs["binary"] or variable.attrs["integer"]))
            present.append(self._by_scenario(labels >= 0, scenarios))
            for line, side in ((LOWER, variable.lower), (UPPER, variable.upper)):
                values = np.where(labels >= 0, self._grid(side, like, dimensions)[:, entries], 0.0)
                bounds.append((line, columns, self._by_scenario(values, scenarios)))
        self.column[-1], self.scenario[-1] = -1, SHARED
        self.integer, self.present = np.concatenate(integer), np.concatenate(present)
        self.keys = Keys(len(self.integer))
        for line, columns, table in bounds:
            self._keep(self.keys.at(line, columns), table)

    def _by_scenario(self, grid: np.ndarray, scenarios: Indices) -> np.ndarray:
        """Entries × all scenarios."""
        if scenarios[0] == SHARED:
            return np.broadcast_to(grid.T, (grid.shape[1], self.count))
        table = np.zeros((grid.shape[1], self.count), grid.dtype)
        table[:, scenarios] = grid.T
        return table

    def _keep(self, keys: Indices, table: Floats) -> None:
        varies = np.zeros(len(keys), dtype=bool)
        for scenario in range(1, self.count):
            varies |= ~np.isclose(table[:, scenario], table[:, 0], rtol=ROUNDING, atol=0)
        shared = ~varies & (table[:, 0] != 0)
        self.found.append((keys[shared], table[shared, 0], keys[varies], table[varies]))

    def _keep_terms(self, keys: Indices, scenarios: Indices, values: Floats) -> None:
        """Terms of the same key and scenario add up."""
        distinct, position = np.unique(keys, return_inverse=True)
        sums = np.zeros((len(distinct), self.count + 1))
        np.add.at(sums, (position, scenarios), values)
        table = sums[:, :SHARED] + sums[:, SHARED:]
        # A variable that is fixed at 0 may as well keep its coefficients, and those then do not vary.
        if not self.present.all():
            columns = self.keys.split(distinct)[1]
            of_variable = np.flatnonzero(columns < self.keys.width)
            present = self.present[columns[of_variable]]
            stand_in = table[of_variable, present.argmax(axis=1)]
            table[of_variable] = np.where(present, table[of_variable], stand_in[:, None])
        self._keep(distinct, table)

    def _read_constraint(self, name: str, constraint: Any) -> None:
        like = constraint.labels
        dimensions, axes = self._axes(like)
        arrays = like, constraint.sign, constraint.rhs, constraint.vars, constraint.coeffs
        labels, signs, sides, variables, coefficients = (self._grid(a, like, dimensions) for a in arrays)
        is_term = (labels[..., None] >= 0) & (variables >= 0) & (abs(coefficients) > NEGLIGIBLE)
        owners = self.scenario[variables]
        own = np.broadcast_to(self._scenarios_of(like)[:, None], labels.shape)
        # A row without that dimension belongs to the scenario of its variables.
        own = np.where(own == SHARED, owners.max(axis=2, initial=SHARED, where=is_term), own)
        if (is_term & (owners != SHARED) & (owners != own[..., None])).any():
            raise InputError(
                f"{self.place}: the constraint '{name}' links scenarios, which a two-stage program keeps "
                "apart. What they share must be a variable without the dimension 'scenario'"
            )
        for sense, no_limit in (("=", np.nan), ("<=", np.inf), (">=", -np.inf)):
            chosen = is_term.any(axis=2) & (signs == sense) & (sides != no_limit)
            if not len(entries := np.flatnonzero(chosen.any(axis=0))):
                continue
            first = len(self.row_names)
            self.row_names.add(name, axes, entries)
            self.senses += [sense[0]] * len(entries)
            # Some rows at a time, or the work would take as much memory as the model.
            for part in np.array_split(np.arange(len(entries)), 1 + is_term.size // TERMS_AT_ONCE):
                scenario, row, term = np.nonzero(chosen[:, entries[part], None] & is_term[:, entries[part]])
                at = scenario, entries[part[row]], term
                keys = self.keys.entry(first + part[row], self.column[variables[at]])
                self._keep_terms(keys, own[at[:2]], coefficients[at])
                scenario, row = np.nonzero(chosen[:, entries[part]])
                side = scenario, entries[part[row]]
                self._keep_terms(self.keys.entry(first + part[row], self.keys.width), own[side], sides[side])

    def _read_objective(self) -> None:
        expression = self.model.objective.expression
        values = expression.coeffs.values.ravel()
        if "_factor" in expression.vars.dims:
            left, right = np.sort(expression.vars.transpose("_factor", ...).values.reshape(2, -1), axis=0)
        else:
            left, right = np.full(len(values), -1), expression.vars.values.ravel()
        is_term = (right >= 0) & (abs(values) > 0)
        left, right, values = left[is_term], right[is_term], values[is_term]
        others, scenarios = np.sort([self.scenario[left], self.scenario[right]], axis=0)
        if ((others != SHARED) & (others != scenarios)).any():
            raise InputError(f"{self.place}: its objective multiplies variables of different scenarios")
        # The objective weights each scenario's own costs already.
        values = values / np.append(self.weights, 1.0)[scenarios]
        keys = self.keys.at(COST, self.column[right])
        keys[left >= 0] = self.keys.product(self.column[left[left >= 0]], self.column[right[left >= 0]])
        if CONSTANT in self.model.variables:
            constant = self.model.variables[CONSTANT]
            for label, value in zip(
                constant.labels.values.ravel(), constant.lower.values.ravel(), strict=True
            ):
                keys[right == label] = self.keys.at(COST, self.keys.width)
                values[right == label] *= value
        self._keep_terms(keys, scenarios, values)

    def numbers(self) -> Numbers:
        self._read_objective()
        for name, constraint in self.model.constraints.items():
            self._read_constraint(name, constraint)
        size = sum(map(len, self.groups.values()))
        sense = 1 if self.model.objective.sense == "min" else -1
        senses = np.array(self.senses, dtype="U1")
        layout = Layout(sense, size, self.integer, senses, self.column_names, self.row_names, self.groups)
        numbers = Numbers(layout, *map(np.concatenate, zip(*self.found, strict=True)))
        is_bound = np.isin(self.keys.split(numbers.keys)[0], (LOWER, UPPER))
        for key in numbers.keys[np.isnan(numbers.values) | (np.isinf(numbers.values) & ~is_bound)][:1]:
            raise InputError(f"{self.place}: {layout.describe(key)} is undefined or infinite")
        for key in numbers.varying_keys[~np.isfinite(numbers.table).all(axis=1)][:1]:
            raise InputError(f"{self.place}: {layout.describe(key)} is undefined or infinite in a scenario")
        return numbers
