"""Who wins where, in a study whose cases are one model with different numbers of inputs and stages."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from bench.report.legends import marks, meaning_of_marks
from bench.report.markup import Table, Value
from bench.report.measures import Measure, excess_measure
from bench.report.names import family_name
from bench.report.numbers import MISSING, interval_fields, listed, percent, with_margin
from bench.report.winners import winners_verdict
from bench.scores.comparison import Comparison, Configuration
from bench.scores.repetitions import Difference
from bench.studies.study import REFERENCE, PlannedRun, Study


def size_of(study: Study, case: str) -> tuple[int, int]:
    """Its stages and its inputs; 0 for what no record tells."""
    records = [each for run in study.runs if run.case_label == case and (each := study.records.get(run.key))]
    stages = max((each.stages or 2 for each in records), default=0)
    return stages, max((each.inputs or 0 for each in records), default=0)


@dataclass(frozen=True)
class Cell:
    """One case at one time budget. `measure` holds the candidates that had this budget."""

    stages: int
    inputs: int
    budget: float | None
    comparison: Comparison
    measure: Measure

    @property
    def best(self) -> Configuration | None:
        return self.measure.front[-1] if self.measure.front else None

    @cached_property
    def runner_up(self) -> Configuration | None:
        """The best of another method, and not a variant of the winner."""
        rivals = [each for each in self.measure.ranked if self.best and family(each) != family(self.best)]
        return min(rivals, key=lambda each: self.measure.values[each].value, default=None)

    @cached_property
    def lead(self) -> Difference | None:
        return self.measure.difference(self.runner_up, self.best) if self.best and self.runner_up else None

    @property
    def planned(self) -> list[PlannedRun]:
        runs = self.comparison.case.planned
        return [run for run in runs if run.role != REFERENCE and run.config.time_budget_s == self.budget]

    def name(self, run: PlannedRun) -> str:
        """Without the budget, and without settings that only follow the case."""
        has_several = len({each.label for each in self.planned if each.method == run.method}) > 1
        return self.comparison.case.study.names.method(run.label if has_several else run.method)


def family(each: Configuration) -> str:
    return family_name(each.entries[0].plan)


def cells_of(comparisons: Sequence[Comparison]) -> list[Cell]:
    """In order; none unless inputs and stages tell the cases of one model apart, and the inputs vary."""
    if not comparisons:
        return []
    study, cells = comparisons[0].case.study, []
    sizes = {run.case_label: (0, 0) for run in study.runs}
    sizes = {case: size for case in sizes if all(size := size_of(study, case))}
    models = {run.config.case.get("_target_") for run in study.runs}
    if len(models) > 1 or len(set(sizes.values())) < len(sizes) or len({n for _, n in sizes.values()}) < 2:
        return []
    for comparison in (each for each in comparisons if each.case.label in sizes):
        budgets = {each: each.entries[0].plan.config.time_budget_s for each in comparison.candidates}
        for budget in set(budgets.values()):
            own = comparison.only([each for each in budgets if budgets[each] == budget])
            if measure := excess_measure(own):
                cells.append(Cell(*sizes[comparison.case.label], budget, own, measure))
    return sorted(cells, key=lambda cell: (cell.stages, cell.budget or 0, cell.inputs))


def cases_verdict(comparisons: Sequence[Comparison]) -> list[str]:
    """Where each method wins and which never does, or else only how often each wins."""
    cells = cells_of(comparisons)
    if not cells:
        return winners_verdict(comparisons)
    won: dict[str, list[Cell]] = {family_name(run): [] for cell in cells for run in cell.planned}
    for cell in cells:
        if cell.best:
            won[family(cell.best)].append(cell)
    won = dict(sorted(won.items(), key=lambda item: -len(item[1])))
    sentences = [
        f"{name} has the lowest cost out of sample {_places(own)}." for name, own in won.items() if own
    ]
    if losers := [name for name, own in won.items() if not own]:
        sentences.append(f"Nowhere the best: {listed(losers)}.")
    remarks: dict[str, Callable[[Cell], object]] = {
        "No method can be ranked": lambda cell: not cell.best,
        "The winner is the only method that can be ranked": lambda cell: cell.best and not cell.runner_up,
        "The winner's lead may be chance": lambda cell: cell.lead and cell.lead.sign < 1,
        "The winner's cost leaves out infeasible draws, which are no more than it is allowed,": lambda cell: (
            cell.best and infeasible(cell.best)
        ),
    }
    for text, holds in remarks.items():
        if places := _places(filter(holds, cells)):
            sentences.append(f"{text} {places}.")
    return sentences


def terms(cell: Cell) -> str:
    return f"{cell.stages} stages" + (f" and {cell.budget:g} s" if cell.budget else "")


def infeasible(each: Configuration) -> float:
    return each.outcome.infeasible if each.outcome else 0.0


def _places(cells: Iterable[Cell]) -> str:
    groups: dict[str, list[str]] = {}
    for cell in cells:
        groups.setdefault(terms(cell), []).append(str(cell.inputs))
    counts = {where: " and ".join(filter(None, [", ".join(n[:-1]), n[-1]])) for where, n in groups.items()}
    return "; ".join(f"with {where}, at {inputs} inputs" for where, inputs in counts.items())


def inputs_stages_table(comparisons: Sequence[Comparison]) -> Table | None:
    cells, rows, facts = cells_of(comparisons), [], []
    for cell in cells:
        pair, lead = (cell.best, cell.runner_up), cell.lead and cell.lead.interval
        names = [cell.name(each.entries[0].plan) + marks(each) if each else MISSING for each in pair]
        rows.append(
            [terms(cell), str(cell.inputs), *names, with_margin(lead, cell.measure.unit), _unranked(cell)]
        )
        data: dict[str, Value] = {"stages": cell.stages, "time_budget_s": cell.budget, "inputs": cell.inputs}
        data |= {key: each and each.label for key, each in zip(("best", "runner_up"), pair, strict=True)}
        facts.append(data | interval_fields("lead", lead))
    note = (
        "By the mean cost out of sample, among the runs with one budget. The next is the best of another "
        "method, and the lead their paired difference, with its 95 % interval. A share is that of the "
        "infeasible draws."
    ) + meaning_of_marks([each for cell in cells for each in (cell.best, cell.runner_up) if each])
    header = ["With", "Inputs", "Best", "Next", "Lead", "Not ranked"]
    return (
        Table("inputs_stages", "The best by inputs and stages", note, header, rows, facts, 6)
        if rows
        else None
    )


def _unranked(cell: Cell) -> str:
    decided, reasons = {each.label: each for each in cell.comparison.candidates}, {}
    for run in cell.planned:
        each = decided.get(run.label)
        if each is None or each.lost:
            reasons[cell.name(run)] = "no answer"
        elif each in cell.measure.flawed:
            reasons[cell.name(run)] = percent(infeasible(each), 2)
        elif each not in cell.measure.ranked:
            reasons[cell.name(run)] = "wrong" if each.wrong else "not scored"
    return "; ".join(f"{name}: {reason}" for name, reason in reasons.items()) or MISSING
