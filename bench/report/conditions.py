"""The terms on which a study's runs were made: their time, and the settings that some ignored."""

from collections.abc import Callable, Sequence

from bench.report.numbers import listed
from bench.studies.study import REFERENCE, Names, PlannedRun, Study


def conditions(study: Study) -> list[str]:
    lacking = [
        f"The study's setting {setting} does not apply to {', '.join(map(study.names.method, methods))}, "
        f"which {'has' if len(methods) == 1 else 'have'} no such setting."
        + " time_budget_s holds for every method."
        * (setting == "time_limit_s")
        for setting, methods in study.manifest.lacking.items()
    ]
    return [*filter(None, [budget_note(study.runs, study.names).strip()]), *lacking]


def budget_note(runs: Sequence[PlannedRun], names: Names | None = None) -> str:
    """To append to a table's note; empty if no run's time is limited."""
    limits = {"Time budget": _budget, "The methods' own time limit": _own_limit}
    return "".join(_stated(title, runs, seconds, names or Names()) for title, seconds in limits.items())


def allowed_seconds(run: PlannedRun) -> float | None:
    return min(filter(None, [_budget(run), _own_limit(run)]), default=None)


def _budget(run: PlannedRun) -> float | None:
    return run.config.time_budget_s


def _own_limit(run: PlannedRun) -> float | None:
    limit = run.config.method.get("time_limit_s")
    return limit if isinstance(limit, int | float) else None


def _stated(
    title: str, runs: Sequence[PlannedRun], seconds: Callable[[PlannedRun], float | None], names: Names
) -> str:
    if not any(map(seconds, runs)):
        return ""
    candidates = [run for run in runs if run.role != REFERENCE]
    words = [(names.method(r.method), names.case(r.case_label), names.method(r.label)) for r in candidates]
    # The coarsest names that tell who had what.
    for form in ("each run", "{0}", "{1}", "{2}", "{2} on {1}"):
        pairs = dict.fromkeys(
            (form.format(*own), seconds(run)) for own, run in zip(words, candidates, strict=True)
        )
        if len(dict(pairs.keys())) == len(pairs):
            break
    pairs |= dict.fromkeys(("the reference", seconds(run)) for run in runs if run.role == REFERENCE)
    holders: dict[float | None, list[str]] = {}
    for name, limit in pairs:
        holders.setdefault(limit, []).append(name)
    parts = (f"{f'{limit:g} s' if limit else 'none'} for {listed(holders[limit])}" for limit in holders)
    return f" {title}: {'; '.join(parts)}."
