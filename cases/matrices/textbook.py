"""`Case.from_matrices`: the two-stage program in the notation of Birge and Louveaux."""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from cases.matrices.layout import COST, LOWER, UPPER, Keys, Layout, affine, summed
from cases.matrices.model import MatrixModel, NamedInputs
from cases.matrices.outcomes import Outcomes, read_outcomes
from cases.matrices.parts import AXES, SETTINGS, Axes, Boxed, Part, is_distribution
from cases.model import checks, limits
from cases.model.arrays import Floats, Indices, Mask, UncertainVector
from cases.model.distributions import Discrete
from cases.model.errors import InputError
from cases.model.names import GridNames
from cases.tables.scenarios import read_scenarios

SENSES = {"=": "= == E", "<": "<= < ≤ L", ">": ">= > ≥ G"}
NO_BOUND = {"lower": -np.inf, "upper": np.inf}
MOST_ENTRIES = 1_000_000  # of one array under one distribution
Entries = tuple[Indices, Floats]  # keys, and their values


def read_matrices(
    arrays: Mapping[str, Any], sense: str, scenarios: Any, probabilities: Any, uncertain: Any, effects: Any
) -> tuple[MatrixModel, dict[Any, Any]]:
    """The model, and its `uncertain`. `arrays` has each name of `AXES` and `SETTINGS`."""
    checks.choice("sense", sense, ["min", "max"])
    outcomes = read_outcomes(scenarios, probabilities, checks.mapping("effects", effects))
    reader = _Reader(arrays, outcomes, uncertain, effects)
    return reader.model(1 if sense == "min" else -1), reader.uncertain


class _Reader:
    def __init__(self, arrays: Mapping[str, Any], outcomes: Outcomes, uncertain: Any, effects: Any) -> None:
        # A list, so that a name with two distributions is noticed.
        self.sources = list(checks.mapping("uncertain", uncertain).items())
        self.parts: dict[str, Part] = {}
        for name, given in arrays.items():
            if name in AXES and is_distribution(given):
                self.sources.append((name, given))
            elif name in ("A", "b") and isinstance(given, list | np.ndarray) and not len(given):
                continue
            elif given is not None or name[2:] in NO_BOUND or name in SETTINGS:
                self.parts[name] = Part.read(name, given)
        self.sources = [
            (key, read_scenarios(source) if isinstance(source, str | os.PathLike) else source)
            for key, source in self.sources
        ]
        self.effects = {name: _effect(name, e) for name, e in checks.mapping("effects", effects).items()}
        self.by_scenario = {
            name: [self._in_scenario(name, k, given) for k, given in enumerate(each)]
            for name, each in outcomes.values.items()
            if name in AXES
        }
        self.axes = self._axes([*outcomes.values, *(name for key, _ in self.sources for name in _names(key))])
        self.keys = Keys(self.axes["x"].size + self.axes["y"].size)

        self.certain = {name: self._entries(part) for name, part in self.parts.items() if name in AXES}
        self.slopes: dict[str, Entries] = {}  # what one unit of each input adds
        self.replaced: list[int] = []  # the keys of the entries that are inputs
        self.indexed: dict[str, list[str]] = {}
        self.uncertain: dict[Any, Any] = {}
        self._add_scenarios(outcomes)
        for key, source in self.sources:
            names = tuple(self._add_input(name, "uncertain") for name in _names(key))
            self.uncertain[names if isinstance(key, tuple) else names[0]] = source
        if unused := sorted(self.effects.keys() - self.slopes.keys()):
            raise InputError(f"effects: '{unused[0]}' has no distribution in `uncertain` or `scenarios`")

    def _in_scenario(self, name: str, scenario: int, given: Any) -> Part:
        if given is None and name not in self.parts:
            raise InputError(f"scenario {scenario} has no {name}, and there is no argument {name} instead")
        return self.parts[name] if given is None else Part.read(name, given, f"{name} of scenario {scenario}")

    def _axes(self, uncertain: list[Any]) -> Axes:
        given = {*self.parts, *(str(name).partition("[")[0] for name in uncertain)}
        for name in "cqTWh" + "Ab" * bool(given & {"A", "b"}):
            if name not in given:
                raise InputError(f"from_matrices: {name} is missing")
        axes = Axes()
        for parts in (self.parts.values(), *self.by_scenario.values(), *self.effects.values()):
            for part in parts:
                axes.learn(part)
        if "A" not in given:
            axes.learn(Part("b", "the missing A", np.zeros(0), [None]))
        for name, source in self.sources:
            table = source.labels if isinstance(source, Discrete) else getattr(source, "columns", None)
            columns = [] if table is None or len(AXES.get(name, "")) != 1 else list(table)
            # Where no array has labels, those of a vector's table serve.
            if len(columns) > 1 and not any(str(column).startswith(f"{name}[") for column in columns):
                axes.learn(Part(name, f"the table for {name}", np.zeros(len(columns)), [columns]))
        return axes

    def _key(self, name: str, index: Any) -> Indices:
        starts = {"x": 0, "y": self.axes["x"].size, "A": 0, "W": self.axes["A"].size}
        at = [starts[letter] + np.asarray(k, np.int64) for letter, k in zip(AXES[name], index, strict=True)]
        if name in ("b", "h"):
            at.append(np.asarray(self.keys.width))
        if len(at) == 2:
            return self.keys.entry(*at)
        return self.keys.at({"lower": LOWER, "upper": UPPER}.get(name[2:], COST), at[0])

    def _index(self, name: str, key: int) -> list[int]:
        """The inverse of `_key`."""
        line, column = self.keys.split(key - self._key(name, [0] * len(AXES[name])))
        return [int(column if letter in "xy" else line) for letter in AXES[name]]

    def _entries(self, part: Part) -> Entries:
        """Those other than 0. An argument's entries that are distributions join `sources`."""
        values, absent = self.axes.ordered(part), NO_BOUND.get(part.name[2:], np.nan)
        if values.dtype == object:
            values = values.copy()
            for index, value in np.ndenumerate(values):
                if is_distribution(value) and part is self.parts.get(part.name):
                    source = value.distribution if isinstance(value, Boxed) else value
                    self.sources.append((self.axes.entry_name(part.name, index), source))
                    values[index] = 0.0
                elif value is None:
                    values[index] = absent
        try:
            if values.dtype.kind not in "biufO":
                raise TypeError
            entries = sp.coo_array(values.astype(float))
        except (TypeError, ValueError):
            raise InputError(f"{part.place} must hold real numbers") from None
        for k in np.flatnonzero(~np.isfinite(entries.data) & (entries.data != absent))[:1]:
            entry = self.axes.entry_name(part.name, [index[k] for index in entries.coords])
            raise InputError(f"{part.place}: {entry} is {entries.data[k]}, and must be a finite number")
        return self._key(part.name, entries.coords), entries.data

    def _add_scenarios(self, outcomes: Outcomes) -> None:
        """Each entry that differs between scenarios becomes an input, and all share one table."""
        columns: dict[str, Any] = {}
        for name, each in outcomes.values.items():
            if name in AXES:
                columns |= self._varying_entries(name)
            elif any(value is None or np.ndim(value) for value in each):
                self._add_input(name, "scenarios")
                raise InputError(f"scenarios: '{name}' needs one number in each scenario")
            else:
                columns[self._add_input(name, "scenarios")] = each
        if columns:
            try:
                table = Discrete(np.column_stack(list(columns.values())), outcomes.probabilities)
            except InputError as error:
                raise InputError(str(error).replace("Discrete", "scenarios", 1)) from None
            self.uncertain[tuple(columns)] = table

    def _varying_entries(self, name: str) -> dict[str, Floats]:
        parts = self.by_scenario[name]
        for part in parts:
            if not part.axes and part is not self.parts.get(name) and self.axes.shape(name) != (1,):
                raise InputError(f"{part.place} is one number, but needs {self.axes.shape(name)[0]}")
        found = [self.certain[name] if p is self.parts.get(name) else self._entries(p) for p in parts]
        keys = np.unique(np.concatenate([own for own, _ in found]))
        size, advice = len(keys) * len(parts), "give only the entries that differ, by their names"
        limits.require_within(size, limits.SAMPLE_VALUES, f"scenarios × entries of {name}", advice)
        table = np.array([summed([keys, own], [np.zeros(len(keys)), values])[1] for own, values in found]).T
        varies = (table != table[:, :1]).any(axis=1)
        self.certain[name] = keys[~varies], table[~varies, 0]
        names = [self._add_entry(name, self._index(name, key), key) for key in keys[varies].tolist()]
        for k in np.flatnonzero(np.isinf(table[varies]).any(axis=1))[:1]:
            raise InputError(f"scenarios: {names[k]} is infinite in some only; give a finite bound in all")
        return dict(zip(names, table[varies], strict=True))

    def _add_input(self, name: Any, place: str) -> str:
        """Returns the name as the model spells it."""
        if name in self.effects:
            self._add_slopes(name, summed(*zip(*map(self._entries, self.effects[name]), strict=True)))
            return name
        if name in AXES:
            shape = self.axes.shape(name)
            advice = f"name single entries, such as '{self.axes.entry_name(name, [0] * len(shape))}'"
            limits.require_within(math.prod(shape), MOST_ENTRIES, f"uncertain entries of {name}", advice)
            self.indexed[name] = [self._add_entry(name, k, self._key(name, k)) for k in np.ndindex(shape)]
            return name
        if (entry := self.axes.entry(str(name), place)) is None:
            raise InputError(
                f"{place}: '{name}' is no array ({', '.join(AXES)}), no entry such as h[0] or T[0,1], "
                "and no key of `effects`"
            )
        return self._add_entry(*entry, self._key(*entry))

    def _add_entry(self, array: str, index: Any, key: Any) -> str:
        name = self.axes.entry_name(array, index)
        self._add_slopes(name, (np.array([key]), np.ones(1)))
        self.replaced.append(int(key))
        return name

    def _add_slopes(self, name: str, slopes: Entries) -> None:
        if name in self.slopes:
            raise InputError(f"from_matrices: '{name}' is given two distributions")
        self.slopes[name] = slopes

    def _senses(self, name: str) -> list[str]:
        known = {spelling: sense for sense, spellings in SENSES.items() for spelling in spellings.split()}
        given = self.axes.ordered(self.parts[name]).tolist()
        for sense in {*given} - known.keys():
            raise InputError(f"{name} must be '=', '<=' or '>=', or one of them for each row, not {sense!r}")
        return [known[sense] for sense in given]

    def _integer(self, name: str) -> Mask:
        flags = self.axes.ordered(self.parts[name])
        if not {*flags.tolist()} <= {0, 1}:
            raise InputError(f"{name} must be True or False, or one of them for each variable")
        return flags.astype(bool)

    def model(self, sense: int) -> MatrixModel:
        keys, values = summed(*zip(*self.certain.values(), strict=True))
        values[np.isin(keys, self.replaced)] = 0
        slopes = [(at, np.full(len(at), k), sizes) for k, (at, sizes) in enumerate(self.slopes.values())]
        keys, numbers = affine(keys, values, slopes, len(slopes))
        columns, rows, size = GridNames(), GridNames(), self.axes["x"].size
        for names, letter in zip((columns, columns, rows, rows), "xyAW", strict=True):
            names.add(letter, [self.axes[letter].texts], range(self.axes[letter].size))
        senses = self._senses("A_sense") + self._senses("W_sense")

        # A first-stage bound must be certain, so an uncertain one becomes a row.
        lines, at = self.keys.split(keys)
        moved = np.flatnonzero(np.isin(lines, (LOWER, UPPER)) & (at < size) & numbers.varies)
        is_lower, new_rows = lines[moved] == LOWER, len(senses) + np.arange(len(moved))
        for column, lower in zip(at[moved].tolist(), is_lower, strict=True):
            rows.add("x_lower" if lower else "x_upper", [self.axes["x"].texts], range(column, column + 1))
            senses.append(">" if lower else "<")
        added = np.concatenate([np.where(is_lower, -np.inf, np.inf), np.ones(len(moved))])
        keys = np.concatenate([keys, keys[moved], self.keys.entry(new_rows, at[moved])])
        keys[moved] = self.keys.entry(new_rows, self.keys.width)
        numbers = UncertainVector.stack([numbers, UncertainVector.certain(added, len(slopes))])

        integer = np.concatenate([self._integer("x_integer"), self._integer("y_integer")])
        groups: dict[str, Indices] = {"x": np.arange(size)} if size else {}
        layout = Layout(sense, size, integer, np.array(senses, dtype="U1"), columns, rows, groups)
        for key in keys[numbers.varies & np.isinf(numbers.constant)][:1]:
            raise InputError(f"effects: {layout.describe(key)} is infinite, so no input can move it")
        inputs = NamedInputs(list(self.slopes), self.indexed)
        return MatrixModel("matrices", layout.problem(keys, numbers, inputs.names), inputs)


def _names(key: Any) -> tuple[Any, ...]:
    return key if isinstance(key, tuple) else (key,)


def _effect(name: Any, arrays: Any) -> list[Part]:
    if not isinstance(name, str) or name.partition("[")[0] in AXES | SETTINGS or name == "probability":
        raise InputError(f"effects: an input needs a name of its own, not {name!r}")
    if not isinstance(arrays, Mapping) or not arrays or not arrays.keys() <= AXES.keys():
        raise InputError(f"effects['{name}']: expected a dict of arrays, with keys among {', '.join(AXES)}")
    return [Part.read(array, given, f"effects['{name}']['{array}']") for array, given in arrays.items()]
