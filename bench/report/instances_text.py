"""The verdict and the tables over instances."""

import textwrap
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from bench.console import counted
from bench.report import faults
from bench.report.caveats import mixed_processors
from bench.report.conditions import budget_note
from bench.report.duels import against_best_peer, duel, head_to_head
from bench.report.inputs_stages import cases_verdict, inputs_stages_table
from bench.report.instances import DISAGREES, SHIFT_S, UNPROVEN, Attempt, Instances
from bench.report.markup import Table, Value
from bench.report.numbers import MISSING, number, percent
from bench.report.terminal import as_text, wrapped
from bench.report.winners import winners_table
from bench.scores.comparison import Comparison
from bench.scores.timing import is_faster
from bench.studies.optima import WRONG
from bench.studies.records import LIMITS, OUTRUN, REFUSED, SKIPPED, STATISTICAL

MOST_NAMED = 5
MOST_SPELT_OUT = 3  # with more cases, the page folds their own parts, and the terminal leaves them out
TIMES = "Times are without the interpreter's start, and medians over repetitions."
IN_PLACE = (
    "In place of a time: the gap that was left at a limit, or the error against the known optimum of an "
    "answer that disagrees with it."
)


def verdict(instances: Instances) -> list[str]:
    """Who is ahead, and then every answer that cannot be right."""
    wrong = [each for each in instances.made if each.result == WRONG]
    lines, name_of, case_of = [_ranking(instances)], instances.name_of, instances.study.names.case
    for each in wrong[:MOST_NAMED]:
        assert each.shown is not None
        lines.append(
            f"Wrong, and counted as a failure: {name_of(each.contender)} on {case_of(each.instance)}; "
            f"{each.shown.message}."
        )
    if len(wrong) > MOST_NAMED:
        lines.append(f"The tables mark {counted(len(wrong) - MOST_NAMED, 'further wrong answer')}.")
    lines += [
        f"On {case_of(name)}, the bound of {name_of(first.label)} rules out the objective of "
        f"{name_of(second.label)} for the same scenarios, so one of them is wrong."
        for name, first, second in list(instances.disputes())[:MOST_NAMED]
    ]
    return lines


def ranks_by_time(instances: Instances, winners: Sequence[str]) -> bool:
    """Counting proofs is unfair to an approximation that scores can judge, unless peers are the point."""
    has_approximations = any(each.result in (UNPROVEN, STATISTICAL) for each in instances.made)
    return bool(instances.peers) or not (winners and has_approximations)


def _ranking(instances: Instances) -> str:
    opening = "By time alone, " * instances.mixes_problems
    if found := against_best_peer(instances):
        return opening + " ".join(
            f"{each.names[0]} solves {each.solved[0]} of {counted(len(each.pairs), 'instance')}, "
            f"and {each.names[1]} {each.solved[1]}. {each.speed()}"
            for each in found
        )
    if not instances.standings:
        return "No instance has been run by every configuration yet, so there is no ranking."
    (best, *others), total = instances.standings, len(instances.complete)
    if not best.solved:
        return f"No configuration is shown to have solved any of the {counted(total, 'instance')}."
    text = (
        f"{opening}{instances.name_of(best.contender)} solves {best.solved} of {counted(total, 'instance')}"
    )
    text += f", in a shifted geometric mean of {number(best.mean_s)} s." if best.solved == total else "."
    others = [each for each in others if each.solved or not each.wrong]
    if not others:
        return text
    second = others[0]
    if second.solved == best.solved == total and not is_faster([best.mean_s], [second.mean_s]):
        return f"{text} {instances.name_of(second.contender)} solves as many in about the same time."
    count = "as many" if second.solved == best.solved else second.solved
    speed = f" {duel(instances, best.contender, second.contender).speed()}" * bool(second.solved)
    return f"{text} Next is {instances.name_of(second.contender)}, which solves {count}.{speed}"


def caveats(instances: Instances, by_time: bool = True) -> list[str]:
    lines = mixed_processors(list(instances.study.records.values()))
    if kept := sum(run.kept for run in instances.study.runs):
        lines.append(f"Kept from earlier code, whose speed may differ: {counted(kept, 'run')}.")
    lines += _counting(instances) if by_time else []
    if absent := instances.study.manifest.absent:
        names = ", ".join(f"{name} ({files[0]})" for name, files in absent.items())
        lines.append(f"Skipped, since the library lacks their files: {names}.")
    return lines


def _counting(instances: Instances) -> list[str]:
    """What limits the ranking by instances solved and time."""
    lines = _shortcuts(instances)
    if instances.mixes_problems:
        lines.append(
            "The configurations do not all solve the same sample or objective, and a smaller sample is an "
            "easier problem. Each case's own verdict weighs accuracy too."
        )
    for result, text in [
        (DISAGREES, "proves no bound and disagrees with the known optimum on {}, which counts as a failure"),
        (
            UNPROVEN,
            "proves no bound on {}, and no known optimum can check it, so it does not count as solved",
        ),
        (STATISTICAL, "ends on {} by a statistical test, which is no proof and so does not count as solved"),
    ]:
        for name, found in _ending_in(result, instances).items():
            places = _listed(instances, [each.instance for each in found])
            lines.append(f"{name} {text.format(places)}.")
    for name, refusals in _ending_in(REFUSED, instances).items():
        assert refusals[0].shown is not None
        places, cause = _listed(instances, [each.instance for each in refusals]), refusals[0].shown.message
        lines.append(
            f"{name} refused {places}, which counts as a failure: {textwrap.shorten(cause, 160).rstrip('.')}."
        )
    if instances.standings and (left := [name for name in instances.names if name not in instances.complete]):
        places = _listed(instances, left)
        lines.append(f"Left out of the means and the profile, as not every configuration ran: {places}.")
    return lines


def _shortcuts(instances: Instances) -> list[str]:
    lines = ["Each peer counts with its best variant on each instance."] * bool(instances.peers)
    counts = Counter(each.result for each in instances.made)
    if counts[OUTRUN]:
        lines.append(
            f"Outrun, {counted(counts[OUTRUN], 'run')}: a variant was stopped once it was slower than "
            "another of the same peer, which changes no peer's result."
        )
    if counts[SKIPPED]:
        lines.append(
            f"Skipped, {counted(counts[SKIPPED], 'run')}: a variant was not run where a smaller sample of "
            "the model shows that it would pass the limit, if its time grows at least in proportion to the "
            "scenarios. That counts as not solved; study.shortcuts=false runs them all."
        )
    return lines


def _ending_in(result: str, instances: Instances) -> dict[str, list[Attempt]]:
    found: dict[str, list[Attempt]] = {}
    for each in instances.made:
        if each.result == result:
            found.setdefault(instances.name_of(each.contender), []).append(each)
    return found


def _listed(instances: Instances, labels: Sequence[str]) -> str:
    names, more = list(map(instances.study.names.case, labels)), len(labels) - MOST_NAMED
    joint = "; " if any("," in name for name in names) else ", "
    return joint.join(names[:MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def means(instances: Instances) -> Table | None:
    standings, total = instances.standings, len(instances.complete)
    if not standings:
        return None
    best, rows = max(standings[0].mean_s, 1e-9), []
    data: list[dict[str, Value]] = []
    for each in standings:
        cells = [
            instances.name_of(each.contender),
            f"{each.solved} of {total}",
            str(each.wrong),
            str(each.fastest),
        ]
        rows.append([*cells, number(each.mean_s) if each.solved == total else MISSING])
        counts = {name: getattr(each, name) for name in ("solved", "wrong", "fastest")}
        mean = {"shifted_geometric_mean_s": each.mean_s, "shift_s": SHIFT_S, "ratio": each.mean_s / best}
        data.append({"label": each.contender, "instances": total, **counts, **mean})
        data[-1]["penalised"] = each.solved < total
    note = f"The mean is geometric and shifted by {SHIFT_S:g} s. Only who solves every instance has one."
    header = ["Configuration", "Solved", "Off the optimum", "Fastest on", "Mean time (s)"]
    return Table("instance_means", "Over all instances", note, header, rows, data)


def times(instances: Instances) -> Table:
    """A row for each instance and a column for each configuration, as a paper prints it."""
    rows, leads = [], {each.own: each.ratios for each in against_best_peer(instances)}
    data: list[dict[str, Value]] = []
    for name in instances.names:
        known, attempts = instances.known[name], {each.contender: each for each in instances.on(name)}
        cells = [_cell(attempts[each]) if each in attempts else MISSING for each in instances.contenders]
        cells += [number(ratios.get(name), 2) for ratios in leads.values()]
        rows.append(
            [instances.study.names.case(name), f"{known.optimum:,.10g}" if known else MISSING, *cells]
        )
        facts: dict[str, Value] = {"instance": name, "known_optimum": known.optimum if known else None}
        facts |= {f"time_s.{key}": each.seconds if each.solved else None for key, each in attempts.items()}
        facts |= {f"variant.{key}": each.variant for key, each in attempts.items() if each.peer}
        data.append(facts | {f"ratio.{own}": ratios.get(name) for own, ratios in leads.items()})
    note = f"{TIMES} {IN_PLACE}"
    note += " A ratio is the best peer's time over that configuration's, where both solve." * bool(leads)
    header = ["Instance", "Known optimum", *map(instances.name_of, instances.contenders)]
    header += [f"Ratio, {instances.name_of(own)}" for own in leads]
    return Table("instance_times", "Seconds to solve each instance", note, header, rows, data)


def variants(instances: Instances) -> Table | None:
    """A row for each instance and a column for each variant of a peer."""
    made = {(each.instance, each.contender): each for each in instances.made if each.peer}
    counting = {(each.instance, each.variant) for each in instances.attempts.values() if each.solved}
    names, rows = list(dict.fromkeys(name for _, name in made)), []
    for instance in instances.names:
        keys = [(instance, name) for name in names]
        rows.append(
            [
                instances.study.names.case(instance),
                *(_cell(made[k]) + " *" * (k in counting) if k in made else MISSING for k in keys),
            ]
        )
    data: list[dict[str, Value]] = [
        {"instance": each.instance, "peer": each.peer, "label": each.contender, "result": each.result}
        | {"time_s": each.seconds if each.solved else None, "best": key in counting}
        for key, each in made.items()
    ]
    note = f"* Its peer's best. {TIMES} They leave out our check of a peer's answer. {IN_PLACE}"
    title = "Seconds of each peer's variants"
    return (
        Table("variants", title, note, ["Instance", *map(instances.name_of, names)], rows, data)
        if made
        else None
    )


def _cell(attempt: Attempt) -> str:
    if attempt.solved:
        return number(attempt.seconds)
    if attempt.result in (UNPROVEN, STATISTICAL) and (record := attempt.shown):
        bound = f" (bound {number(record.bound, 7)})" * (record.bound is not None)
        return f"{number(attempt.seconds)}, {attempt.result}{bound}"
    if attempt.result in (WRONG, DISAGREES) and attempt.error is not None:
        return f"{_result(attempt)} ({_error(attempt)})"
    if attempt.result.endswith("_limit") and attempt.gap is not None:
        return f"gap {percent(attempt.gap, 2)}"
    return _result(attempt)


def _result(attempt: Attempt) -> str:
    return attempt.result.upper() if attempt.result == WRONG else attempt.result.replace("_", " ")


def _small_percent(share: float) -> str:
    return percent(round(share, 7) + 0.0, 2)


def _error(attempt: Attempt) -> str:
    if attempt.error is None:
        return MISSING
    return (
        "+" * (round(attempt.error, 7) > 0)
        + _small_percent(attempt.error)
        + " †" * attempt.has_sampling_error
    )


def details(instances: Instances) -> Table:
    rows = []
    data: list[dict[str, Value]] = []
    for name in instances.names:
        for each in (each for each in instances.made if each.instance == name):
            record, known, solved = each.shown, each.known, each.results.count("solved")
            cells = [instances.study.names.case(name), instances.name_of(each.contender)]
            cells += [_result(each), f"{solved} of {each.planned}"]
            cells += ["> " * (each.result in (*LIMITS, OUTRUN)) + number(each.seconds)]
            cells += [MISSING if each.gap is None else _small_percent(each.gap)]
            rows.append([*cells, number(record.objective if record else None, 7), _error(each)])
            data.append(
                {
                    "instance": name,
                    "label": each.contender,
                    "method": record.method if record else None,
                    "scenarios": record.config.method.get("scenarios") if record else None,
                    "result": each.result,
                    "solved": each.solved,
                    "runs": each.planned,
                    "solved_runs": solved,
                    "time_s": each.seconds,
                    "counted_s": each.counted_s,
                    "gap": each.gap,
                    "objective": record.objective if record else None,
                    "bound": record.bound if record else None,
                    "known_optimum": known.optimum if known else None,
                    "error": each.error,
                    "sampled": each.sampled,
                    "source": known.source if known else None,
                    "message": record.message if record else None,
                }
            )
    note = f"{TIMES} The gap and the error against the known optimum are relative."
    note += " > A run that was stopped then."
    if any(each.has_sampling_error for each in instances.made):
        note += " † A solved sample has an optimum of its own, so this is sampling error and no failure."
    sources: dict[str, list[str]] = {}
    for name, known in instances.known.items():
        if known and known.source:
            sources.setdefault(known.source, []).append(name)
    note += "".join(f" Optimum of {', '.join(names)}: {text.rstrip('.')}." for text, names in sources.items())
    header = ["Instance", "Configuration", "Result", "Solved", "Time (s)", "Gap", "Objective", "Error"]
    return Table("instances", "Each configuration on each instance", note, header, rows, data, 3)


def summary(instances: Instances, comparisons: Sequence[Comparison]) -> list[str]:
    """For a terminal."""
    winners, (ranking, *alarms) = faults.sentences(cases_verdict, comparisons), verdict(instances)
    by_time = ranks_by_time(instances, winners)
    tables = [*faults.built("table", [inputs_stages_table, winners_table], comparisons)]
    tables += faults.built("table", (times, means, head_to_head) if by_time else (), instances)
    lines = [line for table in tables for line in ("", table.title, as_text(table))]
    remarks = [f"- {remark}" for remark in caveats(instances, by_time)]
    return [*lines, "", *map(wrapped, [*winners, *[ranking] * by_time, *alarms, *remarks])]


def instance_tables(instances: Instances, comparisons: Sequence[Comparison]) -> list[Table]:
    tables = [*faults.built("table", (means, head_to_head, times, variants, details), instances)]
    tables += faults.built("table", [inputs_stages_table, winners_table], comparisons)
    return [
        replace(each, note=each.note + budget_note(instances.study.runs, instances.study.names))
        for each in tables
    ]
