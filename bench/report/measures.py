"""The ways to measure accuracy, and which configurations are worth their cost by each."""

import enum
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean

from bench.report.numbers import MISSING, in_unit, number, with_margin
from bench.scores.comparison import Comparison, Configuration
from bench.scores.estimates import Interval
from bench.scores.outcomes import ROUNDING, OutOfSample
from bench.scores.repetitions import Difference, Score
from bench.studies.study import label_text

# Errors that agree to this share are equal.
SAME_ERROR = 1e-6


class Kind(enum.Enum):
    EXCESS = enum.auto()
    OBJECTIVE = enum.auto()
    FIRST_STAGE = enum.auto()


@dataclass(frozen=True)
class Measure:
    """Smaller is better. `values` holds the configurations that have one, and gave no wrong answer.

    subject: "objective", or the first-stage Var whose error it is.
    flawed: those that lack a feasible recourse in more draws than they may, which their value leaves out.
    They cannot be ranked by it.
    scores: what the values come from, if they can be paired.
    title: what the case calls a first-stage subject.
    """

    kind: Kind
    subject: str
    unit: str
    values: Mapping[Configuration, Score]
    flawed: frozenset[Configuration] = frozenset()
    scores: OutOfSample | None = None
    title: str = ""

    @property
    def name(self) -> str:
        return f"{self.title} RMSE" if self.title else self.key

    @property
    def key(self) -> str:
        """Its name for programs, which no label changes."""
        return "excess cost" if self.kind is Kind.EXCESS else f"{self.subject} RMSE"

    @cached_property
    def ranked(self) -> list[Configuration]:
        """The cheapest first. The reference is left out, since it is measured against itself.

        So is one that lost runs to a limit: those that survive had the easy samples.
        """
        rankable = (
            each for each in self.values if not (each.is_reference or each.lost or each in self.flawed)
        )
        return sorted(rankable, key=lambda each: (fmean(each.core_seconds), self.values[each].value))

    @cached_property
    def front(self) -> list[Configuration]:
        """The cheapest first, each measurably cheaper than the next. A tie goes to the more accurate."""
        front, left = [], self.ranked
        while left:
            lowest = min(left, key=lambda each: self.values[each].value)
            front.append(next(each for each in left if self.are_equal(each, lowest)))
            left = [each for each in left if each.is_cheaper_than(front[-1])]
        return front[::-1]

    def rival(self, each: Configuration) -> Configuration:
        """The most accurate on the front that `each` is not measurably cheaper than."""
        return next(other for other in reversed(self.front) if not each.is_cheaper_than(other))

    def are_equal(self, each: Configuration, other: Configuration) -> bool:
        return math.isclose(self.values[each].value, self.values[other].value, rel_tol=SAME_ERROR)

    def difference(self, each: Configuration, other: Configuration) -> Difference | None:
        return self.scores and self.scores.difference(each.entries, other.entries)

    def text(self, configuration: Configuration) -> str:
        value = self.values[configuration]
        if self.kind is Kind.EXCESS:
            return with_margin(value, self.unit)
        return in_unit(number(value.value), self.unit)


def excess_measure(comparison: Comparison) -> Measure | None:
    """None without scores, and without a first stage, where all methods' decisions are the same."""
    outcomes = {each: each.outcome for each in comparison.configurations if each.outcome and not each.wrong}
    values = {each: outcome.excess for each, outcome in outcomes.items() if outcome.excess}
    if not values or not comparison.has_decisions:
        return None
    flawed = frozenset(each for each in outcomes if each.is_flawed)
    return Measure(Kind.EXCESS, "objective", comparison.unit(), values, flawed, comparison.out_of_sample)


def rmse_measures(comparison: Comparison) -> list[Measure]:
    """The objective's, then each first-stage group's; none without a reference."""
    errors = {each: each.errors for each in comparison.candidates if each.errors and not each.wrong}
    objective = {each: Interval(e.objective) for each, e in errors.items() if not math.isnan(e.objective)}
    measures = [Measure(Kind.OBJECTIVE, "objective", comparison.unit(), objective)]
    for group, members in comparison.shown_groups.items():
        values = {each: Interval(error.of_group(members)) for each, error in errors.items()}
        unit, title = comparison.unit(group), comparison.title(group)
        measures.append(Measure(Kind.FIRST_STAGE, group, unit, values, title=title))
    return [measure for measure in measures if measure.values]


def all_measures(comparison: Comparison) -> list[Measure]:
    """The one to decide by comes first."""
    excess = excess_measure(comparison)
    return ([excess] if excess else []) + rmse_measures(comparison)


def relative(comparison: Comparison, amount: float) -> float | None:
    """As a share of the size of the reference's objective."""
    size = abs(comparison.reference_objective)
    is_zero = any(size <= ROUNDING * abs(each.entries[0].objective) for each in comparison.configurations)
    return None if is_zero or not size > 0 else amount / size


@dataclass(frozen=True)
class Series:
    """Configurations that differ in one setting, each with that setting's value. It may be none: ""."""

    name: str
    setting: str
    points: dict[Configuration, object]

    @property
    def first(self) -> Configuration:
        return next(iter(self.points))


def series_of(configurations: Sequence[Configuration]) -> list[Series]:
    """Benders with scenarios=50 and ranks=2 is the point 50 of the series "benders ranks=2"."""
    series: dict[tuple[str, str], Series] = {}
    for each in configurations:
        others = dict(each.settings)
        preferred = [key for key in ("scenarios", "safety_factor") if key in others]
        setting = preferred[0] if preferred else next(iter(others)) if len(others) == 1 else ""
        value = others.pop(setting, None)
        name = "reference" if each.is_reference else label_text(each.method, others)
        series.setdefault((name, setting), Series(name, setting, {})).points[each] = value
    return list(series.values())


@dataclass(frozen=True)
class Match:
    """Where a configuration's error falls among a sampling method's sizes.

    enough: the smallest sample that is at least as accurate; None when none is.
    short: the next smaller one, which is not; None when even the smallest is enough.
    """

    subject: Configuration
    measure: Measure
    enough: Configuration | None
    short: Configuration | None

    def ratios(self, field: str) -> tuple[float | None, float | None]:
        """What the two samples take of a resource, as multiples of what the subject takes."""
        own = self.subject.mean(field)
        short, enough = (
            each.mean(field) / own if each and own else None for each in (self.short, self.enough)
        )
        return short, enough

    @property
    def sizes_text(self) -> str:
        short, enough = (each and each.scenarios for each in (self.short, self.enough))
        return f"> {short}" if enough is None else f"≤ {enough}" if short is None else f"{short} to {enough}"

    def ratio_text(self, field: str) -> str:
        short, enough = self.ratios(field)
        if short is None or enough is None:
            return f"> {number(short, 2)}" if short else f"≤ {number(enough, 2)}" if enough else MISSING
        return " to ".join(dict.fromkeys(number(ratio, 2) for ratio in sorted([short, enough])))


def equal_accuracy(comparison: Comparison) -> list[Match]:
    """Each other method against the samples of the reference's method. Nothing is extrapolated."""
    sampled = [series for series in series_of(comparison.candidates) if series.setting == "scenarios"]
    if not sampled:
        return []
    reference = comparison.reference.method if comparison.reference else None
    sizes = max(sampled, key=lambda s: (s.first.method == reference, len(s.points))).points
    subjects, measures = (
        [each for each in comparison.candidates if each not in sizes],
        all_measures(comparison),
    )
    return [found for each in subjects for measure in measures if (found := match(each, measure, sizes))]


def match(subject: Configuration, measure: Measure, sizes: Iterable[Configuration]) -> Match | None:
    """`sizes` are a method's samples, the smallest first."""
    usable = [each for each in sizes if each in measure.ranked]
    if subject not in measure.ranked or not usable:
        return None
    error = measure.values[subject].value
    limit = error + SAME_ERROR * abs(error)
    k = next((k for k, each in enumerate(usable) if measure.values[each].value <= limit), len(usable))
    return Match(subject, measure, usable[k] if k < len(usable) else None, usable[k - 1] if k else None)
