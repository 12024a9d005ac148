"""Over the cases of a study: whose decisions cost least, and what the others lose."""

from collections import Counter
from collections.abc import Sequence

from bench.report.legends import marked
from bench.report.markup import Table, Value
from bench.report.measures import Measure, excess_measure
from bench.report.numbers import MISSING, listed, number, percent
from bench.scores.comparison import Comparison, Configuration


def scored_cases(comparisons: Sequence[Comparison]) -> list[tuple[Comparison, Measure]]:
    """Empty unless there are several."""
    found = [(each, measure) for each in comparisons if (measure := excess_measure(each))]
    return found if len(found) > 1 else []


def contenders(cases: Sequence[tuple[Comparison, Measure]]) -> dict[str, dict[int, Configuration]]:
    """By name, a configuration for each case that has one."""
    found: dict[str, dict[int, Configuration]] = {}
    for k, (comparison, _) in enumerate(cases):
        for each in comparison.candidates:
            found.setdefault(each.label, {})[k] = each
    return found


def winners_verdict(comparisons: Sequence[Comparison]) -> list[str]:
    cases = scored_cases(comparisons)
    sentences = []
    for title, end in [("Most accurate out of sample", -1), ("Fastest of those that can be ranked", 0)]:
        if wins := Counter(marked(each.front[end]) for _, each in cases if each.front).most_common():
            counts = listed([f"{name} in {count}" for name, count in wins])
            sentences.append(f"{title}: {counts} of {len(cases)} cases.")
    if close := [each.case.label for each, measure in cases if _is_close(measure)]:
        sentences[0] += f" No lead over all others is shown in {listed(close)}."
    return sentences


def _is_close(measure: Measure) -> bool:
    """Whether some configuration is not shown to be less accurate than the best."""
    others = (each for each in measure.ranked if each is not measure.front[-1])
    return any((found := measure.difference(each, measure.front[-1])) and found.sign < 1 for each in others)


def _failure(comparison: Comparison, label: str) -> str:
    """Why a configuration has no decision here, if it ran."""
    study = comparison.case.study
    keys = [run.key for run in study.runs if (run.case_label, run.label) == (comparison.case.label, label)]
    return next(
        (study.records[key].status.replace("_", " ") for key in keys if key in study.records), MISSING
    )


def winners_table(comparisons: Sequence[Comparison]) -> Table | None:
    cases = scored_cases(comparisons)
    columns, rows, facts = contenders(cases), [], []
    for k, (comparison, measure) in enumerate(cases):
        best, quickest = (measure.front[-1], measure.front[0]) if measure.front else (None, None)
        cells = [comparison.case.label, *(marked(each) if each else MISSING for each in (best, quickest))]
        for label, column in columns.items():
            if (each := column.get(k)) is None:
                cells.append(_failure(comparison, label))
                continue
            excess = measure.values[each].value if each in measure.values else None
            infeasible = each.outcome.infeasible if each.outcome else None
            text = number(excess, 2) + (f" † {percent(infeasible, 2)}" if infeasible else "")
            cells.append(f"{text} in {number(each.mean('work_s'), 2)} s")
            data: dict[str, Value] = {
                "case": comparison.case.label,
                "label": each.label,
                "unit": measure.unit,
            }
            data |= {"excess_cost": excess, "infeasible_share": infeasible, "work_s": each.mean("work_s")}
            facts.append(data | {"most_accurate": each is best, "fastest": each is quickest})
        rows.append(cells)
    note = (
        "Each configuration's mean excess cost out of sample, in its case's unit, and its time without "
        "start-up. A tie in time goes to the more accurate, and each case's own tables have the intervals. "
        "† The share of draws without a feasible recourse, which the cost leaves out."
    )
    header = ["Case", "Most accurate", "Fastest", *columns]
    return Table("winners", "Which method wins where", note, header, rows, facts, 3) if rows else None
