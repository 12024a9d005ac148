"""The stoch file: the distributions of the core's random numbers."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cases import Discrete
from cases.model import limits
from cases.model.arrays import Floats
from cases.model.branching import node_labels
from cases.smps import timing
from cases.smps.core import Core
from cases.smps.lines import NUMBER, Line, parse
from cases.smps.periods import Periods
from cases.smps.places import Place, Places
from cases.smps.timing import Outcome

SECTIONS = ("STOCH", "NAME", "INDEP", "BLOCKS", "SCENARIOS")
DISTRIBUTIONS = {
    "INDEP": ("DISCRETE", "NORMAL", "UNIFORM"),
    "BLOCKS": ("DISCRETE",),
    "SCENARIOS": ("DISCRETE",),
}
MODIFIERS = ("REPLACE", "ADD", "MULTIPLY")
# Published files round, as in 6 × 0.16667 or 3 × 0.333; a sum of 0.99 is a lost outcome.
ROUNDING = 1.5e-3


class ProbabilitySum(NamedTuple):
    """One that is not quite 1."""

    total: float
    period: int  # in which its outcomes are realised
    fault: str


@dataclass
class Randomness:
    distributions: dict[tuple[Place, ...], Any] = field(default_factory=dict)  # independent of each other
    periods: dict[Place, int] = field(default_factory=dict)  # in which each becomes known
    sums: list[ProbabilitySum] = field(default_factory=list)
    certain: dict[Place, float] = field(default_factory=dict)  # the same in every outcome
    notes: list[str] = field(default_factory=list)


@dataclass
class _Table:
    title: str
    line: Line
    outcomes: list[Outcome] = field(default_factory=list)
    places: dict[Place, Line] = field(default_factory=dict)


def read_stoch(path: Path, core: Core, periods: Periods) -> Randomness:
    return parse(path, SECTIONS, lambda lines: _Reader(Places(core, periods)).read(lines))


class _Reader:
    def __init__(self, places: Places) -> None:
        self.places = places
        self.result = Randomness(notes=places.notes)
        self.section, self.distribution, self.modifier = "", "DISCRETE", "REPLACE"
        self.tables: dict[object, _Table] = {}
        self.open_table: _Table | None = None
        self.scenarios: dict[str, int] = {}
        self.first_lines: dict[Place, Line] = {}
        self.later_period = ""

    def read(self, lines: Iterator[Line]) -> Randomness:
        for line in lines:
            if line.is_header:
                self._header(line)
            elif self.section == "INDEP":
                self._independent(line)
            elif self.section not in DISTRIBUTIONS:
                raise line.error("expected the section INDEP, BLOCKS or SCENARIOS")
            elif line.keyword != self.section[:2] or self.places.is_entry(line):
                self._values(line)
            elif self.section == "BLOCKS":
                self._block(line)
            else:
                self._scenario(line)
        for table in self.tables.values():
            self._finish(table)
        if not self.result.distributions:
            self.result.notes.append(f"{line.path} makes nothing random.")
        return self.result

    def _header(self, line: Line) -> None:
        self.section, self.open_table = line.keyword, None
        self.distribution, self.modifier = "DISCRETE", "REPLACE"
        for word in map(str.upper, line.fields[1:] if self.section in DISTRIBUTIONS else ()):
            if word in MODIFIERS:
                self.modifier = word
            elif word in DISTRIBUTIONS[self.section]:
                self.distribution = word
            else:
                known = ", ".join(DISTRIBUTIONS[self.section] + MODIFIERS)
                raise line.error(f"{self.section} {word} is not supported, only {known}")

    def _period(self, line: Line, labels: list[str]) -> int | None:
        """Files often spell a period unlike the time file does, and then it counts as not stated."""
        if not labels:
            return None
        names, label = self.places.periods.names, labels[0].strip("'\"")
        if len(names) == 2:
            if label.upper() != names[0].upper():
                if self.later_period not in ("", label.upper()):
                    raise line.error(
                        f"'{label}' is a third period, after '{self.later_period}', but the time file has two"
                    )
                self.later_period = label.upper()
            return None
        for spelt in (label.__eq__, lambda name: name.upper() == label.upper()):
            if found := list(filter(spelt, names)):
                return names.index(found[0])
        if not self.later_period:
            self.later_period = label
            self.result.notes.append(
                line.place(
                    f"the time file has no period '{label}', so random numbers with such a label become "
                    "known in the period of their row or column."
                )
            )
        return None

    def _independent(self, line: Line) -> None:
        place, rest = self.places.read(line)
        if len(rest) not in (2, 3):
            line.expect([], "a column or label, a row, a value, perhaps a period, and a second number")
        if len(rest) == 3 and rest[1] in self.places.core.rows and rest[1] not in self.places.periods.names:
            raise line.error(f"under INDEP a line holds one row, but '{rest[1]}' is a second")
        period = self._period(line, rest[1:-1])
        if self.distribution == "DISCRETE":
            table = self._add_outcome(place, str(place), line, rest[-1], None, period)
            self._set(table, line, place, rest[0])
        else:
            self._continuous(line, place, line.finite(rest[0]), line.finite(rest[-1]))
            if (place,) in self.result.distributions:
                self.result.periods[place] = timing.realised(self.places, [place], line, period)

    def _continuous(self, line: Line, place: Place, first: float, second: float) -> None:
        import scipy.stats

        self._claim(place, line)
        if self.distribution == "NORMAL":
            if second < 0:
                raise line.error(f"NORMAL takes a mean and a variance, which cannot be {second:g}")
            start = self._modified(line, place, first)
            factor = abs(self.places.core_value(place)) if self.modifier == "MULTIPLY" else 1.0
            family, spread = scipy.stats.norm, factor * math.sqrt(second)
        else:
            if second < first:
                raise line.error(
                    f"UNIFORM takes the lower end and then the upper, not {first:g} and {second:g}"
                )
            start, end = sorted(self._modified(line, place, value) for value in (first, second))
            family, spread = scipy.stats.uniform, end - start
        if spread:
            self._require_second_stage(place, line)
            self.result.distributions[(place,)] = family(start, spread)
        else:
            self.result.certain[place] = start

    def _block(self, line: Line) -> None:
        line.expect([3, 4], "BL, a block, a period and a probability")
        period = self._period(line, line.fields[2:-1])
        name = line.fields[1]
        basis = 0 if name in self.tables else None
        self.open_table = self._add_outcome(name, f"the block '{name}'", line, line.fields[-1], basis, period)

    def _scenario(self, line: Line) -> None:
        # Some writers add a sixth field, which the format does not have.
        line.expect([4, 5, 6], "SC, a scenario, its parent, a probability and a period")
        name, parent = (text.strip("'\"") for text in line.fields[1:3])
        if name in self.scenarios:
            raise line.error(f"the scenario '{name}' is listed twice")
        is_root = parent not in self.scenarios and parent.upper() == "ROOT"
        if not is_root:
            line.find(parent, self.scenarios, "earlier scenario")
        period = None if is_root and self.places.periods.last == 1 else self._period(line, line.fields[4:5])
        table = self._add_outcome(
            None, "the scenarios", line, line.fields[3], self.scenarios.get(parent), period
        )
        self.scenarios[name], self.open_table = len(table.outcomes) - 1, table

    def _add_outcome(
        self, key: object, title: str, line: Line, text: str, parent: int | None, period: int | None
    ) -> _Table:
        if not 0 <= (probability := line.value(text)) <= 1:
            raise line.error(f"a probability of {title} is {text}, which is not between 0 and 1")
        table = self.tables.setdefault(key, _Table(title, line))
        table.outcomes.append(Outcome(line, probability, parent, period))
        return table

    def _values(self, line: Line) -> None:
        if self.open_table is None:
            raise line.error(
                f"values under {self.section} must follow a line that starts with {self.section[:2]}"
            )
        place, rest = self.places.read(line)
        if len(rest) != 1 and not (len(rest) == 3 and place.row and NUMBER.match(rest[2])):
            line.expect([], "a column or label, then one or two pairs of row and value")
        self._set(self.open_table, line, place, rest[0])
        if len(rest) == 3:
            self._set(self.open_table, line, self.places.in_row(line, rest[1]), rest[2])

    def _set(self, table: _Table, line: Line, place: Place, text: str) -> None:
        if place not in table.places:
            self._claim(place, line)
            table.places[place] = line
        value = self._modified(line, place, line.value(text))
        if table.outcomes[-1].values.setdefault(place, value) != value:
            raise line.error(f"{place} has two values in one outcome")

    def _modified(self, line: Line, place: Place, value: float) -> float:
        if self.modifier != "REPLACE":
            base = self.places.core_value(place)
            value = base + value if self.modifier == "ADD" else base * value
        if not math.isfinite(value) and value != {"lower": -math.inf, "upper": math.inf}.get(place.kind):
            raise line.error(f"{place} would be infinite")
        return value

    def _claim(self, place: Place, line: Line) -> None:
        sides = (
            [place._replace(kind=kind) for kind in ("lower", "upper")] if place.kind == "fixed" else [place]
        )
        for side in sides:
            if side in self.first_lines:
                raise line.error(
                    f"{side} already has a distribution, from line {self.first_lines[side].number}"
                )
            self.first_lines[side] = line
        if place.kind == "range" and math.isinf(self.places.core_value(Place("rhs", place.row))):
            raise line.error(f"the row '{place.row}' has an infinite right-hand side, and so no range")

    def _require_second_stage(self, place: Place, line: Line) -> None:
        if self.places.is_first_stage(place):
            raise line.error(f"{place} is random, but the time file puts it in the first period")

    def _finish(self, table: _Table) -> None:
        probabilities = np.array([outcome.probability for outcome in table.outcomes])
        total = probabilities.sum()
        if abs(total - 1) > ROUNDING:
            raise table.line.error(f"the probabilities of {table.title} sum to {total:.8g}, not 1")

        every, is_possible = self._outcome_values(table), probabilities > 0
        values = every[is_possible]
        varies = (values != values[0]).any(axis=0)
        for (place, line), column, is_random in zip(table.places.items(), values.T, varies, strict=True):
            if np.isnan(column).any():
                raise line.error(f"{place} is missing from some outcomes, and the core file gives none")
            if not is_random:
                self.result.certain[place] = float(column[0])
            elif np.isinf(column).any():
                raise line.error(f"{place} is infinite in some outcomes only; give it a large finite value")
            else:
                self._require_second_stage(place, line)
        first_period = 1
        if random := [place for place, is_random in zip(table.places, varies, strict=True) if is_random]:
            periods, every = self._timed(table, random, every[:, varies])
            self.result.periods.update(periods)
            self.result.distributions[tuple(periods)] = Discrete(
                every[is_possible], probabilities[is_possible] / total
            )
            first_period = 1 if table is self.tables.get(None) else min(periods.values())
        if abs(total - 1) > 1e-6:
            fault = table.line.place(f"the probabilities of {table.title} sum to {total:.8g}")
            self.result.sums.append(ProbabilitySum(float(total), first_period, fault))

    def _timed(self, table: _Table, random: list[Place], values: Floats) -> tuple[dict[Place, int], Floats]:
        """Each random number's period, and the outcomes' values; both with the labels of nodes, if needed."""
        names, outcomes = self.places.periods.names, table.outcomes
        if table is not self.tables.get(None):
            stated = [outcome for outcome in outcomes if outcome.period] or outcomes
            for outcome in stated:
                if outcome.period and outcome.period != stated[0].period:
                    raise outcome.line.error(
                        f"{table.title} is realised in another period on line {stated[0].line.number}"
                    )
            period = timing.realised(self.places, random, stated[0].line, stated[0].period)
            return dict.fromkeys(random, period), values
        periods = timing.revealed(self.places, random, outcomes, values, self._core_values(random))
        labels = node_labels(timing.paths(outcomes, values, periods, len(names) - 1), values, periods)
        nodes = {Place("node", names[period]): period for period in labels}
        return dict(zip(random, periods.tolist(), strict=True)) | nodes, np.column_stack(
            [values, *labels.values()]
        )

    def _core_values(self, places: Iterable[Place]) -> Floats:
        return np.array([self.places.core_value(p) if self.places.is_given(p) else math.nan for p in places])

    def _outcome_values(self, table: _Table) -> Floats:
        shape = (len(table.outcomes), len(table.places))
        what = table.line.place(f"outcomes × random numbers of {table.title}")
        limits.require_within(math.prod(shape), limits.SAMPLE_VALUES, what, "use a smaller instance")
        position = {place: k for k, place in enumerate(table.places)}
        core = self._core_values(position)
        values = np.empty(shape)
        for row, outcome in zip(values, table.outcomes, strict=True):
            row[:] = core if outcome.parent is None else values[outcome.parent]
            row[[position[place] for place in outcome.values]] = list(outcome.values.values())
        return values
