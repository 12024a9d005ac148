"""The sentences that open a report, all computed from its measurements."""

from itertools import pairwise

from bench.console import counted
from bench.report.measures import Match, Measure, all_measures, equal_accuracy, series_of
from bench.report.numbers import core_time, in_unit, number, percent
from bench.scores.comparison import Comparison, Configuration
from bench.scores.estimates import Interval
from bench.scores.settings import Risk

MOST_NAMED = 6
BUSY_SHARE = 0.6


def verdict(comparison: Comparison) -> list[str]:
    """The first sentence says which method is cheapest for a given accuracy, or why that is not known."""
    measures = all_measures(comparison)
    if not comparison.candidates:
        return ["Only the reference is solved so far, so there is nothing to compare."]
    if not measures:
        cheapest = min(comparison.candidates, key=lambda each: each.mean("core_hours"))
        return [
            f"The cheapest is {_with_cost(cheapest)}. "
            "No accuracy can be given, since there is neither a solved reference nor a score."
        ]
    measure = measures[0]
    sentences = [_cheapest(comparison, measure), *_beaten(comparison, measure), _infeasible(comparison)]
    if measure.name != "objective RMSE":
        # The paper's headline is taken on the objective.
        matches = [match for match in equal_accuracy(comparison) if match.measure.name == "objective RMSE"]
        stochastic = [
            m for m in matches if m.subject.scenarios is None and m.subject.method != "deterministic"
        ]
        sentences += map(_at_equal_accuracy, stochastic[:1])
    return [sentence for sentence in (*sentences, _policy(comparison)) if sentence]


def caveats(comparison: Comparison) -> list[str]:
    """What limits the verdict."""
    case, scores, found = comparison.case, comparison.out_of_sample, []
    if unsolved := len(case.planned) - len(case.entries):
        found.append(
            f"{unsolved} of {len(case.planned)} runs failed or are missing; only the rest count here."
        )
    if not case.reference:
        found.append("There is no solved reference, so there is no RMSE.")
    unscored = [each.label for each in comparison.configurations if each.outcome is None]
    if unscored and case.scoring.draws:
        which = "No bids are scored" if scores is None else f"The bids of {_listed(unscored)} are not scored"
        found.append(f"{which} out of sample; `stochbench report DIR --score` tries what is missing.")
    if scores and not scores.against_reference and comparison.groups:
        found.append(f"Excess costs are measured from {scores.baseline}, which flatters those bids.")
    if scores and scores.against_reference and not scores.sample.convex:
        found.append(
            "A mean of this case's bids need not be feasible, so the reference's bids are those of the "
            "repetition nearest to the mean."
        )
    if not comparison.groups:
        found.append("The case has no first stage, so the methods have no bids to compare.")
    if case.reference and len({Risk.of(entry.plan.config.method) for entry in case.entries}) > 1:
        found.append("The runs minimise different risk measures, so their objectives are not comparable.")
    if len(case.reference) > 1:
        blur = Interval.of_mean([entry.objective for entry in case.reference]).error
        if any(each.errors and 0 < each.errors.objective < blur for each in comparison.candidates):
            found.append(
                f"The reference's own objective has a standard error of "
                f"{in_unit(number(blur, 2), comparison.unit())}, so a smaller RMSE is chance."
            )
    if close := _close_in_time(comparison):
        found.append(f"The core times of {close} overlap from run to run, so their order may be chance.")
    alone = [entry.record for entry in case.entries if entry.record.ranks == 1]
    if waited := sum(record.cpu_s < BUSY_SHARE * record.wall_s for record in alone):
        found.append(
            f"In {counted(waited, 'run')}, CPU time is under {percent(BUSY_SHARE)} of wall time, as on a "
            "busy machine, which inflates core-hours."
        )
    if len({entry.record.host.cpu for entry in case.entries}) > 1:
        found.append("The runs were timed on different processors.")
    return found + list(case.leader.record.notes)


def relative(comparison: Comparison, amount: float) -> float | None:
    """As a share of the size of the reference's objective."""
    size = abs((comparison.reference or comparison.configurations[0]).mean("objective"))
    return amount / size if size > 1e-9 else None


def _cheapest(comparison: Comparison, measure: Measure) -> str:
    front = measure.front(assured=True)
    if not front:
        return f"No configuration can be ranked by {measure.name}."

    def limit(each: Configuration) -> str:
        high = max(measure.values[each].high, 0.0)
        share = relative(comparison, high)
        return in_unit(number(high, 2), measure.unit) + (f" ({percent(share, 2)})" if share else "")

    first, *others = front if len(front) <= 3 else [*front[:2], front[-1]]
    text = f"For an {measure.name} of at most {limit(first)}, the cheapest is {_with_cost(first)}"
    text += "".join(f"; for at most {limit(each)}, {_with_cost(each)}" for each in others) + "."
    return text if others or len(measure.ranked) == 1 else f"{text} Nothing dearer is more accurate."


def _beaten(comparison: Comparison, measure: Measure) -> list[str]:
    """For each method that is never the cheapest choice, what beats its most accurate configuration."""
    front, ranked, sentences = measure.front(assured=True), measure.ranked, []
    for series in series_of(comparison.candidates):
        members = [each for each in series.points if each in ranked]
        if not members or any(each in front for each in members):
            continue
        loser = min(members, key=lambda each: measure.values[each].value)
        winner = [each for each in front if ranked.index(each) < ranked.index(loser)][-1]
        own, other = measure.values[loser], measure.values[winner]
        unsure = other.high >= own.low and bool(own.error or other.error)
        sentences.append(
            f"{series.name} is {'not shown to be' if unsure else 'never'} the cheapest choice: "
            f"{_with_cost(loser)} has an {measure.name} of {measure.text(loser)}, against "
            f"{measure.text(winner)} for {_with_cost(winner)}."
            + (" The two intervals overlap." if unsure else "")
        )
    return sentences[:MOST_NAMED]


def _infeasible(comparison: Comparison) -> str:
    scores = comparison.out_of_sample
    if scores is None:
        return ""
    outcomes = [(each.outcome, each) for each in comparison.candidates if each.outcome]
    flawed = sorted(
        ((outcome.infeasible, each.label) for outcome, each in outcomes if outcome.avoidable),
        key=lambda pair: pair[0],
    )
    sentences = []
    if flawed:
        shares = [f"{label} in {percent(share, 2)}" for share, label in flawed]
        sentences.append(
            f"Some bids leave no feasible recourse in a share of the draws, and so rank below all others: "
            f"{_listed(shares)}."
        )
    if share := scores.of_baseline.infeasible:
        sentences.append(
            f"Even {scores.baseline} have no feasible recourse in {percent(share, 2)} of the draws, "
            "which every excess leaves out."
        )
    return " ".join(sentences)


def _policy(comparison: Comparison) -> str:
    """Only for a lone policy; several are left to their table."""
    checks = [check for each in comparison.candidates for check in each.policies]
    if len(checks) != 1:
        return ""
    found, subject = checks[0].violations, f"The policy of {checks[0].entry.plan.label} breaks"
    if not found.any_share:
        return f"{subject} no constraint in any draw."
    return (
        f"{subject} some constraint in {percent(found.any_share)} of the draws, and its worst inequality "
        f"in {percent(found.rates.max(initial=0))}, against a nominal {percent(checks[0].epsilon)}."
    )


def _at_equal_accuracy(match: Match) -> str:
    subject, name = match.subject.label, match.measure.name
    short, enough = (number(ratio, 2) for ratio in match.ratios("core_hours"))
    if match.enough is None:
        assert match.short is not None
        return (
            f"By {name}, {subject} is more accurate than even the largest sample, {match.short.label}, "
            f"which takes {short} times its core-hours."
        )
    if match.short is None:
        return (
            f"By {name}, even the smallest sample, {match.enough.label}, is at least as accurate as "
            f"{subject} ({match.measure.text(match.enough)} against {match.measure.text(match.subject)}) "
            f"and takes {enough} times its core-hours. A smaller one may do, so that is an upper limit."
        )
    return (
        f"By {name}, {subject} lies between {match.short.label} and {match.enough.label}, "
        f"which take {short} and {enough} times its core-hours."
    )


def _close_in_time(comparison: Comparison) -> str:
    """The first of the cheapest choices that some run of a dearer configuration undercuts, with that one."""
    for measure in all_measures(comparison)[:1]:
        front = measure.front(assured=True)
        times = {each: [entry.record.core_hours for entry in each.entries] for each in measure.ranked}
        for cheaper, dearer in pairwise(measure.ranked):
            if cheaper in front and max(times[cheaper]) > min(times[dearer]):
                return f"{cheaper.label} and {dearer.label}"
    return ""


def _with_cost(configuration: Configuration) -> str:
    return f"{configuration.label} ({core_time(configuration.mean('core_hours'))})"


def _listed(items: list[str]) -> str:
    rest = f" and {counted(len(items) - MOST_NAMED, 'other')}" if len(items) > MOST_NAMED else ""
    return ", ".join(items[:MOST_NAMED]) + rest
