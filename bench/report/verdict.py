"""The sentences that open a report, all computed from its measurements."""

import textwrap
from itertools import chain, zip_longest
from statistics import fmean

from bench.report.measures import Kind, Match, Measure, all_measures, equal_accuracy, series_of
from bench.report.numbers import in_unit, listed, number, percent, with_margin
from bench.report.pairs import contests
from bench.report.policies import repaired
from bench.scores.comparison import Comparison, Configuration
from bench.studies.records import FAULTS
from bench.studies.study import REFERENCE

OPENING_LINES = 3
MOST_BEATEN = 6
LONGEST_REASON = 240


def verdict(comparison: Comparison) -> list[str]:
    """Up to three lines: what to use for accuracy, what for speed, and what is good for neither."""
    return _ranking(comparison)[:OPENING_LINES]


def pair_verdicts(comparison: Comparison) -> list[str]:
    """The verdict on each of the study's pairs, as if it had only those two methods."""
    return [f"{each.name}. {' '.join(verdict(each.comparison))}" for each in contests(comparison)]


def findings(comparison: Comparison) -> list[str]:
    """What else the measurements show."""
    sentences = [*_ranking(comparison)[OPENING_LINES:], _allowed(comparison), _infeasible(comparison)]
    # The paper's headline is taken on the objective.
    matches = [match for match in equal_accuracy(comparison) if match.measure.kind is Kind.OBJECTIVE]
    if matches and all_measures(comparison)[0].kind is not Kind.OBJECTIVE:
        others = [m for m in matches if m.subject.scenarios is None and m.subject.method != "deterministic"]
        # The method's best form, not whichever the study lists first.
        others.sort(key=lambda match: match.measure.values[match.subject].value)
        sentences += map(_at_equal_accuracy, others[:1])
    return [sentence for sentence in (*sentences, repaired(comparison) or _policy(comparison)) if sentence]


def _ranking(comparison: Comparison) -> list[str]:
    """The most telling first."""
    sound = [each for each in comparison.candidates if not (each.wrong or each.lost)]
    if not sound:
        if comparison.candidates or any(run.role != REFERENCE for run, _ in comparison.case.wrong):
            return ["No configuration can be ranked.", *_unranked(comparison)]
        return ["Only the reference is solved so far, so there is nothing to compare."]
    measures = all_measures(comparison)
    if not measures:
        words = _Words(comparison)
        first, *others = sorted(sound, key=lambda each: fmean(each.core_seconds))
        tied = [each.name for each in others if not first.is_cheaper_than(each)]
        tie = f", in a tie with {listed(tied)}" if tied else ""
        return [
            f"{_named(first)} takes the least time, {words.time(first)}{tie}.",
            "No accuracy can be given, since there is neither a solved reference nor a score.",
            *_unranked(comparison),
        ]
    measure, words = measures[0], _Words(comparison)
    if not measure.front:
        return [f"No configuration can be ranked by {measure.name}.", *_unranked(comparison, measure)]
    *quicker, best = measure.front
    choices = [_best(measure, words, best, alone=not quicker)]
    for each in quicker[:1]:
        loss = _loss(measure, each, best)
        choices.append(f"For {words.aim}, use {_named(each)}: it takes {words.time(each)}, and {loss}.")
    as_good = [
        f"{_named(each)} takes {words.time(each)}, and is not shown to be less accurate than {best.name}."
        for each in quicker[1:]
        if (difference := measure.difference(each, best)) and not difference.sign
    ]
    return [*choices, *_beaten(comparison, measure, words), *_unranked(comparison, measure), *as_good[:1]]


class _Words:
    """Less core time is more speed only where all runs have as many cores."""

    def __init__(self, comparison: Comparison) -> None:
        self._alike = (
            len({entry.record.cores for each in comparison.candidates for entry in each.entries}) == 1
        )
        self.aim = "speed" if self._alike else "the least core time"
        self.less, self.more = ("faster", "slower") if self._alike else ("cheaper to run", "dearer to run")

    def time(self, each: Configuration) -> str:
        if self._alike:
            return f"{number(each.mean('work_s'), 2)} s"
        return f"{number(fmean(each.core_seconds), 2)} core-seconds"


def _best(measure: Measure, words: _Words, best: Configuration, alone: bool) -> str:
    error, time = in_unit(number(measure.values[best].value, 2), measure.unit), words.time(best)
    if len(measure.ranked) == 1:
        return f"Only {_named(best)} can be ranked: its {measure.name} is {error}, and it takes {time}."
    lowest = f"it has the lowest {measure.name}, {error}"
    if alone:
        return f"Use {_named(best)}: {lowest}, and nothing is measurably {words.less} than its {time}."
    return f"For accuracy, use {_named(best)}: {lowest}, and takes {time}."


def _loss(measure: Measure, each: Configuration, better: Configuration) -> str:
    """A clause on how much less accurate it is."""
    difference = measure.difference(each, better)
    if measure.are_equal(each, better):
        return "is as accurate"
    if difference is None:
        return f"its {measure.name} is {measure.text(each)} against {measure.text(better)}"
    amount = with_margin(difference.interval, measure.unit, digits=2)
    if difference.sign > 0:
        return f"its decisions cost {amount} more" + ("" if difference.expected else " in these runs")
    if difference.expected is None and difference.dearer and difference.cheaper:
        return "its decisions cost more in some runs and less in others"
    return f"its decisions cost {amount} more, which may be chance"


def _beaten(comparison: Comparison, measure: Measure, words: _Words) -> list[str]:
    """For each method that is never the choice, what beats its most accurate configuration."""
    sentences, variants = [], dict[object, list[Configuration]]()
    for series in series_of(comparison.candidates):
        members = [each for each in series.points if each in measure.ranked]
        if members and not any(each in measure.front for each in members):
            loser = min(members, key=lambda each: measure.values[each].value)
            variants.setdefault(loser.entries[0].plan.config.method.get("_target_"), []).append(loser)
    # Each method's best variant comes before any method's second best.
    ordered = [sorted(own, key=lambda each: measure.values[each].value) for own in variants.values()]
    for loser in filter(None, chain(*zip_longest(*ordered))):
        winner = measure.rival(loser)
        pace = words.more if winner.is_cheaper_than(loser) else f"not measurably {words.less}"
        sentences.append(
            f"{_named(loser)} is {pace} than {winner.name}, and {_loss(measure, loser, winner)}."
        )
    return sentences[:MOST_BEATEN]


def wrong_answers(comparison: Comparison) -> list[str]:
    """A sentence for each configuration that gave one, with the first one's reason."""
    reasons: dict[tuple[str, str], list[str]] = {}
    for run, record in comparison.case.wrong:
        reasons.setdefault((run.role, run.label), []).append(record.message)
    sentences = []
    for (role, label), (reason, *others) in reasons.items():
        planned = sum((run.role, run.label) == (role, label) for run in comparison.case.planned)
        runs = f" in {len(others) + 1} of {planned} runs" * (planned > 1)
        fate = "left out of the reference" if role == REFERENCE else "not ranked"
        reason = textwrap.shorten(reason, LONGEST_REASON, placeholder=" …").rstrip(".")
        sentences.append(f"Wrong, and {fate}: {comparison.case.study.names.method(label)}{runs}; {reason}.")
    return sentences


def _unranked(comparison: Comparison, measure: Measure | None = None) -> list[str]:
    sentences = []
    flawed = [(each.outcome.infeasible, each) for each in comparison.candidates if each.outcome]
    flawed.sort(key=lambda pair: pair[0])
    shares = [
        f"{each.name} in {percent(share, 2)}" for share, each in flawed if measure and each in measure.flawed
    ]
    if shares:
        sentences.append(f"Not ranked, for leaving no feasible recourse in some draws: {listed(shares)}.")
    if cut := [
        f"{each.name} in {each.lost} of {each.planned}" for each in comparison.candidates if each.lost
    ]:
        sentences.append(f"Not ranked, for reaching a limit without a decision in some runs: {listed(cut)}.")
    return sentences


def _named(each: Configuration) -> str:
    runs = "" if each.stopped == len(each.entries) else f" in {each.stopped} of {len(each.entries)} runs"
    remarks = [f"stopped early{runs}"] if each.stopped else []
    if failed := sum(entry.record.status in FAULTS for entry in each.entries):
        remarks.append("failed" if failed == len(each.entries) else f"failed in {failed} of them")
    if each.outcome and each.outcome.avoidable:
        remarks.append(f"no recourse in {percent(each.outcome.infeasible, 2)} of draws")
    return f"{each.name} ({'; '.join(remarks)})" if remarks else each.name


def _allowed(comparison: Comparison) -> str:
    shares = [
        f"{each.name} in {percent(each.outcome.infeasible, 2)}, with {percent(each.allowance)} allowed"
        for each in comparison.candidates
        if each.outcome and each.outcome.avoidable and each.allowance and not (each.wrong or each.lost)
    ]
    opening = "Ranked without the draws that have no feasible recourse, which are no more than allowed"
    return f"{opening}: {listed(shares)}." if shares else ""


def _infeasible(comparison: Comparison) -> str:
    scores = comparison.out_of_sample
    if scores is None or not (share := scores.of_baseline.infeasible):
        return ""
    return (
        f"Even {scores.baseline} has no feasible recourse in {percent(share, 2)} of the draws, "
        "which every excess leaves out."
    )


def _policy(comparison: Comparison) -> str:
    """Only for a lone policy; several are left to their table."""
    checks = [check for each in comparison.candidates for check in each.policies]
    if len(checks) != 1:
        return ""
    found, subject = (
        checks[0].violations,
        f"The policy of {comparison.case.study.names.of_run(checks[0].entry.plan)} breaks",
    )
    if not found.any_share:
        return f"{subject} no constraint in any draw."
    return (
        f"{subject} some constraint in {percent(found.any_share)} of the draws, and its worst inequality "
        f"in {percent(found.rates.max(initial=0))}, against a nominal {percent(checks[0].epsilon)}."
    )


def _at_equal_accuracy(match: Match) -> str:
    subject, name = match.subject.name, match.measure.name
    short, enough = (number(ratio, 2) for ratio in match.ratios("work_core_hours"))
    if match.enough is None:
        assert match.short is not None
        return (
            f"By {name}, {subject} is more accurate than even the largest sample, {match.short.name}, "
            f"which takes {short} times its core time."
        )
    if match.short is None:
        return (
            f"By {name}, even the smallest sample, {match.enough.name}, is at least as accurate as "
            f"{subject} ({match.measure.text(match.enough)} against {match.measure.text(match.subject)}) "
            f"and takes {enough} times its core time. A smaller one may do, so that is an upper limit."
        )
    return (
        f"By {name}, {subject} lies between {match.short.name} and {match.enough.name}, "
        f"which take {short} and {enough} times its core time."
    )
