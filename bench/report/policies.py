"""How the policies of a multistage case fared: their gaps, their repairs, and their time for a decision."""

from collections.abc import Sequence

from bench.report.legends import marked, sample_text
from bench.report.markup import Table, Value
from bench.report.numbers import (
    MISSING,
    heading,
    in_unit,
    interval_fields,
    listed,
    number,
    percent,
    with_margin,
)
from bench.scores.comparison import Comparison
from bench.scores.entries import Entry
from bench.scores.outcomes import OutOfSample
from bench.scores.repairs import Repairs, read_simulated
from bench.scores.repetitions import Score

_REPAIR_FIELDS = ("repaired_share", "repaired_decisions", "largest_miss", "repair_cost", "decision_s")


def repairs_of(comparison: Comparison, entries: Sequence[Entry]) -> Repairs | None:
    """Over these runs' policies; None unless all are simulated."""
    case, scores = comparison.case, comparison.out_of_sample
    if not (case.stages and scores):
        return None
    weights, keys = scores.sample.weights, dict.fromkeys(entry.decision_key for entry in entries)
    runs = [run for key in keys if (run := read_simulated(case.sample_folder, key, len(weights)))]
    return Repairs.of(runs, weights) if len(runs) == len(keys) else None


def policy_fields(comparison: Comparison, entries: Sequence[Entry]) -> dict[str, Value]:
    """For programs; empty with two stages."""
    scores, repairs = comparison.out_of_sample, repairs_of(comparison, entries)
    if scores is None or repairs is None:
        return {}
    return {
        **interval_fields("bound_gap", scores.bound_gap(entries)),
        **interval_fields("perfect_information_gap", scores.perfect_information_gap(entries)),
        **{name: getattr(repairs, name) for name in _REPAIR_FIELDS},
        "most_broken": next(iter(repairs.broken), None),
    }


def policy_scores(comparison: Comparison) -> Table | None:
    """A row for each configuration of a multistage `comparison`."""
    scores, rows, data = comparison.out_of_sample, [], []
    for each in comparison.configurations:
        if scores and (repairs := repairs_of(comparison, each.entries)):
            gaps = scores.bound_gap(each.entries), scores.perfect_information_gap(each.entries)
            cells = [
                marked(each),
                *(with_margin(_of_these_runs(gap)) for gap in gaps),
                percent(repairs.repaired_share),
            ]
            how_much = [
                number(repairs.repaired_decisions),
                number(repairs.repair_cost),
                percent(repairs.largest_miss, 2),
            ]
            cells += how_much if repairs.repaired_share else [MISSING] * len(how_much)
            rows.append([*cells, number(1000 * repairs.decision_s, 2)])
            plan = each.entries[0].plan
            data.append({"label": plan.label, "role": plan.role, **policy_fields(comparison, each.entries)})
    if scores is None or not rows:
        return None
    header = ["Configuration", heading("Gap to the bound", comparison.unit()), "Gap to perfect information"]
    header += ["Repaired paths", "Repairs a path", "Their cost", "Largest miss", "A decision (ms)"]
    note = (
        f"Each policy decides stage by stage on {sample_text(scores)}. {_bound_note(comparison, scores)} "
        "Perfect information knows the whole path in advance, so even the best policy has a gap to it. A "
        "decision that breaks a constraint is charged as the nearest one that does not; a miss is a share "
        "of the constraint's size. The time is for one path of the many that a policy decides at once."
    )
    return Table("policies", "Gaps, repairs and time of the policies", note, header, rows, data)


def repaired(comparison: Comparison) -> str:
    """A sentence on the policies whose costs are those after repairs."""
    shares = [
        f"{each.name} on {percent(repairs.repaired_share, 2)} (most often {next(iter(repairs.broken))})"
        for each in comparison.candidates
        if (repairs := repairs_of(comparison, each.entries)) and repairs.repaired_share
    ]
    opening = "Charged for repaired decisions, since their own broke constraints on some paths"
    return f"{opening}: {listed(shares)}." if shares else ""


def online_time(comparison: Comparison) -> list[str]:
    """A caveat, since a method that solves little in advance may solve much on each path."""
    seconds = {
        each.name: repairs.decision_s
        for each in comparison.candidates
        if (repairs := repairs_of(comparison, each.entries)) and repairs.decision_s > 0
    }
    if not seconds:
        return []
    ends = dict.fromkeys(pick(seconds, key=seconds.__getitem__) for pick in (min, max))
    times = " and up to ".join(f"{number(1000 * seconds[label], 2)} ms with {label}" for label in ends)
    return [f"Times are those of finding a policy. Each of its decisions then takes {times}."]


def _of_these_runs(score: Score | None) -> Score | None:
    return getattr(score, "mean", score)


def _bound_note(comparison: Comparison, scores: OutOfSample) -> str:
    if (bound := scores.lower_bound) is None:
        return f"No run proves a bound of the true problem, and none is estimated: {scores.why_no_bound}."
    value = in_unit(number(comparison.sense * bound.value, 6), comparison.unit())
    if scores.bound_source:
        source = comparison.case.study.names.method(scores.bound_source.label)
        return f"The best proven bound of the true problem is {value}, by {source}."
    return (
        f"The bound, {value}, is the mean of the reference's. That of one sampled tree holds only for that "
        "tree; their mean estimates a true bound, and the gap's interval includes its error."
    )
