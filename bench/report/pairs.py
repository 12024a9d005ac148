"""A study's `pairs`: two methods against each other, as if the study had no others."""

from dataclasses import dataclass
from itertools import product

from bench.config.design import Pair, read_pairs, read_steps
from bench.report.legends import marked
from bench.report.markup import Table, Value
from bench.report.measures import Match, Measure, all_measures, match, series_of
from bench.report.numbers import MISSING
from bench.report.steps import measure_title
from bench.scores.comparison import Comparison, Configuration
from bench.studies.study import Study


@dataclass(frozen=True)
class Contest:
    """`comparison` holds the configurations of the pair's two methods."""

    name: str
    methods: tuple[str, str]
    comparison: Comparison

    @property
    def matchings(self) -> list[tuple[list[Configuration], Configuration]]:
        """The sample sizes of the first method that has them, with each configuration of the other."""
        members = self.comparison.candidates
        for method in self.methods:
            own = series_of([each for each in members if each.method == method])
            if sizes := [list(series.points) for series in own if series.setting == "scenarios"]:
                return list(product(sizes, [each for each in members if each.method != method]))
        return []


def planned_pairs(study: Study) -> list[Pair]:
    """Without any, `steps` give four: each side as at the first step and at the last."""
    steps = read_steps(study.manifest.config.get("steps"))
    ends = product([0, -1], repeat=2) if steps[1:] else ()
    crossed = ((steps[i].sampling, steps[j].rival) for i, j in sorted(ends, key=lambda end: end[0] != end[1]))
    return read_pairs(study.manifest.config.get("pairs")) or [
        Pair(None, each) for each in dict.fromkeys(crossed)
    ]


def contests(comparison: Comparison) -> list[Contest]:
    """Of the pairs whose two methods both have a decision."""
    study, found = comparison.case.study, []
    for pair in planned_pairs(study):
        members = [each for each in comparison.candidates if each.method in pair.methods]
        if len({each.method for each in members}) == 2:
            name = pair.name or " against ".join(map(study.names.method, pair.methods))
            found.append(Contest(name, pair.methods, comparison.only(members)))
    return found


def pairs_table(comparison: Comparison) -> Table | None:
    measures, rows, facts = all_measures(comparison), [], []
    for contest in contests(comparison) if measures else ():
        own = all_measures(contest.comparison)
        front = own[0].front if own and own[0].key == measures[0].key else []
        best, quickest = (front[-1], front[0]) if front else (None, None)
        cells = [contest.name, *(marked(each) if each else MISSING for each in (best, quickest))]
        data: dict[str, Value] = {"first": contest.methods[0], "second": contest.methods[1]}
        data |= {"most_accurate": best and best.label, "fastest": quickest and quickest.label}
        matchings = contest.matchings
        for sizes, rival in matchings:
            found = [match(rival, measure, sizes) for measure in measures]
            rows.append([*cells, marked(rival), *map(_cell, found)])
            facts.append(data | {"rival": rival.label} | _fields(measures, found))
        if not matchings:
            rows.append([*cells, *[MISSING] * (1 + len(measures))])
            facts.append(data)
    if not rows:
        return None
    note = (
        f"The most accurate is by {measures[0].name}, and a tie in time goes to it. Under each measure: how "
        "many scenarios the pair's sampling method needs to be as accurate as its rival, and in brackets its "
        "core time then, as a multiple of the rival's; above 1 favours the rival. Nothing is extrapolated."
    )
    header = ["Pair", "Most accurate", "Fastest", "Rival", *(measure_title(comparison, m) for m in measures)]
    return Table("pairs", "Pair by pair", note, header, rows, facts, 4)


def _cell(found: Match | None) -> str:
    return f"{found.sizes_text} ({found.ratio_text('work_core_hours')})" if found else MISSING


def _fields(measures: list[Measure], matches: list[Match | None]) -> dict[str, Value]:
    fields: dict[str, Value] = {}
    for measure, found in zip(measures, matches, strict=True):
        for k, side in enumerate(("less_accurate", "as_accurate")):
            size = (found.short, found.enough)[k] if found else None
            fields[f"{side}.{measure.key}"] = size and size.scenarios
            fields[f"{side}.{measure.key}.ratio"] = found.ratios("work_core_hours")[k] if found else None
    return fields
