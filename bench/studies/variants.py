"""A study's peers: methods that enter with several variants, of which the best counts on each instance."""

from collections.abc import Mapping, Sequence
from typing import Any

from bench.studies.optima import TOLERANCE
from bench.studies.records import BUDGET, WRONG, Record, refuted
from bench.studies.study import CANDIDATE, Manifest, PlannedRun, method_settings

VARIANT_OF = "variant_of"
TIME_LIMITS = ("time_limit_s", BUDGET)
# These say what is asked and with what means. Only runs that agree in them can stand in for each other.
TASK = ("scenarios", "sampler", "gap", "cvar_weight", "cvar_level", "ranks", "solver.threads", *TIME_LIMITS)


class Variants:
    """Which of a study's runs are variants of which peer."""

    def __init__(self, manifest: Manifest) -> None:
        listed = manifest.config.get("methods")
        self._peers = {
            str(entry.get("name") or entry["method"]): str(entry[VARIANT_OF])
            for entry in (listed if isinstance(listed, list) else [listed])
            if isinstance(entry, Mapping) and entry.get(VARIANT_OF)
        }

    def peer(self, run: PlannedRun) -> str | None:
        return self._peers.get(run.method) if run.role == CANDIDATE else None


def task(run: PlannedRun) -> dict[str, Any]:
    settings = method_settings(run)
    return {name: settings[name] for name in TASK if settings.get(name)}


def tuning(run: PlannedRun) -> dict[str, Any]:
    """What makes a variant, on any instance."""
    return {name: value for name, value in method_settings(run).items() if name not in TASK}


def asked_optimum(run: PlannedRun, seeded: bool = True) -> str:
    """Equal for runs that are asked for the very same optimum."""
    method = run.config.method
    sample = run.scenarios != "all" and (seeded and run.seed, method.get("sampler", "lhs"))
    risk = method.get("cvar_weight") and (method["cvar_weight"], method.get("cvar_level"))
    return repr((run.scenarios, sample, risk or None))


def cross_checked(runs: Sequence[PlannedRun], records: Mapping[str, Record]) -> dict[str, Record]:
    """The records, as WRONG where the checked cost of another's decision beats the bound.

    A sample has no known optimum, and a variant that stops at a false bound would otherwise be the fastest.
    """
    found, groups = dict(records), dict[tuple[str, str], list[tuple[PlannedRun, Record]]]()
    for run in runs:
        record = records.get(run.key)
        if record and record.status != WRONG and (run.scenarios == "all" or record.unbiased_bound):
            groups.setdefault((run.case_label, asked_optimum(run)), []).append((run, record))
    for group in groups.values():
        costs = [
            (r.sense * r.checked_objective, run.label) for run, r in group if r.checked_objective is not None
        ]
        for run, record in group if costs else ():
            cost, label = min(costs)
            if record.bound is not None and record.sense * record.bound - cost > TOLERANCE * (abs(cost) or 1):
                reached = f"the {record.sense * cost:.9g} that {label} reaches"
                found[run.key] = refuted(record, f"its bound {record.bound:.9g} rules out {reached}")
    return found


def own_seconds(record: Record) -> float:
    """The work, without what stochbench spends on checking the answer of another's solver."""
    is_foreign = str(record.config.method.get("_target_")).startswith("methods.peers.")
    return max(record.work_s - is_foreign * record.phases.get("verification", 0.0), 0.0)
