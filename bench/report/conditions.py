"""The terms on which a study's runs were made: their time, and the settings that some ignored."""

from collections.abc import Callable, Sequence

from bench.report.numbers import listed
from bench.studies.study import REFERENCE, PlannedRun, Study


def conditions(study: Study) -> list[str]:
    lacking = [
        f"The study's setting {setting} does not apply to {', '.join(methods)}, which "
        f"{'has' if len(methods) == 1 else 'have'} no such setting."
        + " time_budget_s holds for every method."
        * (setting == "time_limit_s")
        for setting, methods in study.manifest.lacking.items()
    ]
    return [*filter(None, [budget_note(study.runs).strip()]), *lacking]


def budget_note(runs: Sequence[PlannedRun]) -> str:
    """To append to a table's note; empty if no run's time is limited."""
    return _stated("Time budget", runs, _budget) + _stated("The methods' own time limit", runs, _own_limit)


def allowed_seconds(run: PlannedRun) -> float | None:
    return min(filter(None, [_budget(run), _own_limit(run)]), default=None)


def _budget(run: PlannedRun) -> float | None:
    return run.config.time_budget_s


def _own_limit(run: PlannedRun) -> float | None:
    limit = run.config.method.get("time_limit_s")
    return limit if isinstance(limit, int | float) else None


def _stated(title: str, runs: Sequence[PlannedRun], seconds: Callable[[PlannedRun], float | None]) -> str:
    if not any(map(seconds, runs)):
        return ""
    candidates = [run for run in runs if run.role != REFERENCE]
    # The coarsest names that tell who had what.
    for form in ("each run", "{0.method}", "{0.case_label}", "{0.label}", "{0.label} on {0.case_label}"):
        pairs = dict.fromkeys((form.format(run), seconds(run)) for run in candidates)
        if len(dict(pairs.keys())) == len(pairs):
            break
    pairs |= dict.fromkeys(("the reference", seconds(run)) for run in runs if run.role == REFERENCE)
    names: dict[float | None, list[str]] = {}
    for name, limit in pairs:
        names.setdefault(limit, []).append(name)
    parts = (f"{f'{limit:g} s' if limit else 'none'} for {listed(names[limit])}" for limit in names)
    return f" {title}: {'; '.join(parts)}."
