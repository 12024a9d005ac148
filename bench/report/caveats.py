"""What limits a verdict."""

from collections import Counter
from collections.abc import Iterable, Iterator

from bench.console import counted
from bench.report.numbers import in_unit, listed, number, percent
from bench.report.policies import online_time
from bench.scores.comparison import Comparison
from bench.scores.estimates import Interval, draws_for_limits
from bench.scores.repetitions import FEWEST_REPETITIONS, Runs
from bench.studies.records import STATISTICAL, Record
from methods.interface.risk import Risk

BUSY_SHARE = 0.6


def caveats(comparison: Comparison) -> list[str]:
    found = [*_of_runs(comparison), *_of_scores(comparison), *_of_objectives(comparison)]
    return [*found, *_of_times(comparison), *comparison.case.leader.record.notes]


def mixed_processors(records: Iterable[Record]) -> list[str]:
    counts = Counter(
        cpu or "an unnamed processor"
        for record in records
        for cpu in dict.fromkeys(host.cpu for host in (record.host, *record.hosts))
    )
    if len(counts) < 2:
        return []
    models = listed([f"{counted(count, 'run')} on {cpu}" for cpu, count in counts.most_common()])
    return [f"The times are from different processors (CPU models), so they may not be comparable: {models}."]


def _of_runs(comparison: Comparison) -> Iterator[str]:
    case = comparison.case
    decided = {entry.plan.key for entry in case.entries} | {run.key for run, _ in case.wrong}
    decided |= {key for key, record in case.study.records.items() if record.spared}
    if absent := [case.study.names.method(run.label) for run in case.planned if run.key not in decided]:
        yield (
            f"{len(absent)} of {len(case.planned)} runs failed or are missing, and only the rest count here. "
            f"They are of {listed(list(dict.fromkeys(absent)))}."
        )
    if stopped := [each for each in comparison.configurations if each.stopped]:
        runs = listed([f"{each.stopped} of {each.name}" for each in stopped])
        yield f"Runs that were stopped early count with the decision that they had (‡): {runs}."
    if tested := [
        case.study.names.method(e.plan.label) for e in case.entries if e.record.status == STATISTICAL
    ]:
        yield f"Ended on a statistical test, which proves no gap: {listed(list(dict.fromkeys(tested)))}."
    if kept := [entry.record.versions.stochbench for entry in case.entries if entry.plan.kept]:
        versions = listed(sorted(set(kept) - {""}))
        yield (
            f"Kept from earlier code{f' (stochbench {versions})' if versions else ''}, whose times and "
            f"answers may differ from today's (§): {len(kept)} of {len(case.entries)} runs."
        )
    if not case.reference:
        yield "There is no solved reference, so there is no RMSE."
    elif case.reference[0].record.stopped:
        yield "No run of the reference was solved, so everything is measured from its stopped ones."


def _of_scores(comparison: Comparison) -> Iterator[str]:
    scores = comparison.out_of_sample
    unscored = [each for each in comparison.configurations if each.outcome is None]
    bare = [
        each
        for each in unscored
        if comparison.case.stages and not all(e.record.policy_digest for e in each.entries)
    ]
    if bare and comparison.case.scoring.draws:
        labels = listed([each.name for each in bare])
        yield f"Without a policy for the later stages, and so not scored: {labels}."
    unscored = [each for each in unscored if each not in bare]
    if unscored and comparison.case.scoring.draws:
        which = (
            "No decision is"
            if scores is None
            else f"The decisions of {listed([each.name for each in unscored])} are not"
        )
        yield f"{which} scored out of sample; `stochbench report DIR --score` tries what is missing."
    if not comparison.has_decisions:
        yield "The case has no first stage, so the methods have no decisions to compare."
    if scores is None or not comparison.has_decisions:
        return
    bare = [each for each in comparison.candidates if each.outcome and isinstance(each.outcome.excess, Runs)]
    few = [each for each in bare if len(each.entries) < FEWEST_REPETITIONS]
    if sampled := [each for each in few if each.entries[0].is_sampled]:
        counts: dict[int, list[str]] = {}
        for each in sampled:
            counts.setdefault(len(each.entries), []).append(each.name)
        asked = comparison.case.study.manifest.config.get("repetitions", 0)
        is_study_short = any(each.planned == asked < FEWEST_REPETITIONS for each in sampled)
        advice = f" `study.repetitions={FEWEST_REPETITIONS}` gives intervals." if is_study_short else ""
        runs = "; ".join(
            f"{counted(n, 'run')}{' each' * (len(who) > 1)} of {listed(who)}" for n, who in counts.items()
        )
        yield (
            f"A 95 % interval on a sampling method takes {FEWEST_REPETITIONS} repetitions with a decision, "
            f"and these are too few: {runs}. The runs are shown instead, and other samples may do much worse."
            + advice
        )
    if varying := [each.name for each in few if each not in sampled]:
        yield f"The runs of {listed(varying)} differ, but are too few for an interval, so each is shown."
    costs = [each.outcome.cost for each in comparison.configurations if each.outcome and each.outcome.cost]
    if not all(cost.has_limits for cost in costs):
        yield (
            f"The tail of the CVaR has too few draws for a 95 % limit, so a score without an interval shows "
            f"no lead. That takes {draws_for_limits(scores.risk):,} feasible "
            + ("held-out rows." if scores.sample.held_out else "draws; raise `study.scoring.draws`.")
        )
    if alike := [each.name for each in bare if len(each.entries) >= FEWEST_REPETITIONS]:
        yield (
            f"All runs of {listed(alike)} cost the same. That does not show what a rare sample would lose, "
            "so there is no interval."
        )
    if not scores.against_reference:
        yield f"Excess costs are measured from {scores.baseline}, which flatters it."
    elif comparison.case.stages and len(comparison.case.reference) > 1:
        yield "The reference's policy is that of the repetition whose first stage is nearest to their mean."
    elif not scores.sample.convex and len({entry.decision_key for entry in comparison.case.reference}) > 1:
        yield (
            "A mean of this case's decisions need not be feasible, so the reference's decision is that of "
            "the repetition nearest to the mean."
        )


def _of_objectives(comparison: Comparison) -> Iterator[str]:
    case = comparison.case
    if case.reference and len({Risk.of(entry.plan.config.method) for entry in case.entries}) > 1:
        yield "The runs minimise different risk measures, so their objectives are not comparable."
    if len(case.reference) > 1:
        blur = Interval.of_mean([entry.objective for entry in case.reference]).error
        if any(each.errors and 0 < each.errors.objective < blur for each in comparison.candidates):
            yield (
                f"The reference's own objective has a standard error of "
                f"{in_unit(number(blur, 2), comparison.unit())}, so a smaller RMSE is chance."
            )


def _of_times(comparison: Comparison) -> Iterator[str]:
    records = [entry.record for entry in comparison.case.entries]
    yield from online_time(comparison)
    yield from mixed_processors(records)
    if waited := sum(each.ranks == 1 and each.cpu_s < BUSY_SHARE * each.wall_s for each in records):
        yield (
            f"In {counted(waited, 'run')}, CPU time is under {percent(BUSY_SHARE)} of wall time, as on a "
            "busy machine, which inflates the times."
        )
