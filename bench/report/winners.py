"""Over the cases of a study: whose decisions cost least, and what the others lose."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from bench.report.instances import contender_names
from bench.report.legends import marks, meaning_of_marks
from bench.report.markup import Table, Value
from bench.report.measures import Measure, excess_measure
from bench.report.numbers import MISSING, listed, number, percent
from bench.scores.comparison import Comparison, Configuration
from bench.studies.records import WRONG
from bench.studies.study import PlannedRun, Study


@dataclass(frozen=True)
class ScoredCases:
    """The cases that have excess costs, by label, of a study of several.

    names: of each candidate's run, by its id. A configuration has one name in all cases.
    """

    study: Study
    cases: dict[str, tuple[Comparison, Measure]]
    names: dict[int, str]

    @classmethod
    def of(cls, comparisons: Sequence[Comparison]) -> "ScoredCases | None":
        cases = {
            each.case.label: (each, measure) for each in comparisons if (measure := excess_measure(each))
        }
        study = comparisons[0].case.study if cases else None
        if study is None or len({run.case_label for run in study.runs}) < 2:
            return None
        names = contender_names(study)
        labels: dict[str, set[str]] = {}
        for run in study.runs:
            if id(run) in names:
                labels.setdefault(names[id(run)], set()).add(run.label)
        # A label says more, and serves if it is the same in every case.
        telling = {name: min(found) if len(found) == 1 else name for name, found in labels.items()}
        return cls(study, cases, {run: telling[name] for run, name in names.items()})

    @property
    def contenders(self) -> list[str]:
        return list(dict.fromkeys(self.names.values()))

    def name(self, each: Configuration) -> str:
        return self.names[id(each.entries[0].plan)]


def winners_verdict(comparisons: Sequence[Comparison]) -> list[str]:
    scored = ScoredCases.of(comparisons)
    if scored is None:
        return []
    cases, sentences = scored.cases, []
    total = len({run.case_label for run in scored.study.runs})
    for title, end in [("Most accurate out of sample", -1), ("Fastest of those that can be ranked", 0)]:
        decided = [each for _, each in cases.values() if each.front and not (end and _is_tied(each))]
        if wins := Counter(scored.name(each.front[end]) for each in decided):
            counts = listed(
                [f"{scored.study.names.method(name)} in {count}" for name, count in wins.most_common()]
            )
            sentences.append(f"{title}: {counts} of {total} cases.")
    if close := [each.case.name for each, measure in cases.values() if _is_close(measure)]:
        doubt = f"No lead in accuracy over all others is shown in {listed(close)}."
        sentences[0] = f"{sentences[0]} {doubt}"
    return sentences


def _is_close(measure: Measure) -> bool:
    """Whether some configuration is not shown to be less accurate than the best."""
    others = (each for each in measure.ranked if each is not measure.front[-1])
    return any((found := measure.difference(each, measure.front[-1])) and found.sign < 1 for each in others)


def _is_tied(measure: Measure) -> bool:
    """Whether another is as accurate as the best, as where several are exact."""
    best = measure.front[-1]
    return any(each is not best and measure.are_equal(each, best) for each in measure.ranked)


def winners_table(comparisons: Sequence[Comparison]) -> Table | None:
    """A row for each planned case and a column for each planned configuration, whatever became of them."""
    scored = ScoredCases.of(comparisons)
    if scored is None:
        return None
    planned: dict[str, dict[str, list[PlannedRun]]] = {run.case_label: {} for run in scored.study.runs}
    for run in scored.study.runs:
        if id(run) in scored.names:
            planned[run.case_label].setdefault(scored.names[id(run)], []).append(run)
    decided = {(case.case.label, scored.name(each)): each for case in comparisons for each in case.candidates}
    rows, facts, names = [], [], scored.study.names
    for case, runs in planned.items():
        measure = scored.cases[case][1] if case in scored.cases else None
        best, quickest = (measure.front[-1], measure.front[0]) if measure and measure.front else (None, None)
        cells = dict.fromkeys(scored.contenders, MISSING)
        for name in runs:
            each, status = decided.get((case, name)), _status(scored.study, runs[name])
            score = measure.values.get(each) if measure and each else None
            excess, seconds = score.value if score else None, each.mean("work_s") if each else None
            infeasible = each.outcome.infeasible if each and each.outcome else None
            cells[name] = status.replace("_", " ")
            if each and not each.wrong:
                text = number(excess, 2) + (f" † {percent(infeasible, 2)}" if infeasible else "")
                text += f" in {number(seconds, 2)} s{marks(each)}"
                cells[name] = f"{text}, not ranked" if each.lost else text
            data: dict[str, Value] = {"case": case, "label": name, "unit": measure.unit if measure else None}
            data |= {"excess_cost": excess, "infeasible_share": infeasible, "work_s": seconds}
            data |= {"most_accurate": bool(each) and each is best, "fastest": bool(each) and each is quickest}
            facts.append(data | {"status": status, "time_budget_s": runs[name][0].config.time_budget_s})
        winners = [
            names.method(scored.name(each)) + marks(each) if each else MISSING for each in (best, quickest)
        ]
        if measure and best and _is_tied(measure):
            winners[0] = "a tie"
        rows.append([names.case(case), *winners, *cells.values()])
    note = (
        "Each configuration's mean excess cost out of sample, in its case's unit, and its time without "
        "start-up. A tie in time goes to the more accurate, and each case's own tables have the intervals. "
        "† The share of draws without a feasible recourse, which the cost leaves out."
    ) + meaning_of_marks([each for each in decided.values() if not each.wrong])
    header = ["Case", "Most accurate", "Fastest", *map(names.method, scored.contenders)]
    return Table("winners", "Which method wins where", note, header, rows, facts, 3)


def _status(study: Study, runs: Sequence[PlannedRun]) -> str:
    """That of the repetition that fared worst."""
    ended = [study.records[run.key] for run in runs if run.key in study.records]
    worst = min(ended, key=lambda each: (each.status != WRONG, each.solved, each.stopped), default=None)
    return worst.status if worst else "missing"
