"""A study as plain rows, one a run."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from bench.report import faults
from bench.report.markup import Table, Value
from bench.report.numbers import interval_fields
from bench.report.operation import operation_fields
from bench.report.policies import policy_fields
from bench.scores import store
from bench.scores.comparison import Comparison, PolicyCheck, compare_case, errors_against
from bench.scores.entries import entries_by_case
from bench.scores.outcomes import Outcome
from bench.studies.records import WRONG
from bench.studies.study import Names, Study

RECORD_FIELDS = ("objective", "bound", "wall_s", "cpu_s", "core_hours", "peak_memory_mb", "cores")
WORK_FIELDS = ("work_s", "work_core_hours")
TEXT_FIELDS = ("message", "worst_inequality")


def comparisons_of(study: Study) -> list[Comparison]:
    """As `compare` gives them, but a case that fails costs only itself."""
    found = []
    for case in entries_by_case(study):
        with faults.in_case(case.label), faults.part("comparison"):
            found.append(compare_case(case))
    return found


def outcome_fields(outcome: Outcome | None, sense: int) -> dict[str, Value]:
    return {
        **interval_fields("real_objective", outcome and outcome.cost and outcome.cost.scaled(sense)),
        **interval_fields("excess_cost", outcome and outcome.excess),
        "infeasible_share": outcome and outcome.infeasible,
        "gap_bound": outcome and outcome.gap_bound,
    }


def violation_fields(check: PolicyCheck | None) -> dict[str, Value]:
    return {
        "worst_inequality": check and next(iter(check.violations.names), None),
        "worst_violation_rate": check and float(check.violations.rates.max(initial=0)),
        "epsilon": check and check.epsilon,
        "above_epsilon": check and check.violations.above(check.epsilon),
        "clearly_above_epsilon": check and check.violations.clearly_above(check.epsilon),
        "any_violation_share": check and check.violations.any_share,
        "equality_violation_share": check and check.violations.equality_share,
    }


def score_fields() -> dict[str, Value]:
    """The columns that every study has, scored or not."""
    return {"objective_error": None, **outcome_fields(None, 1), **violation_fields(None)}


def run_rows(study: Study, comparisons: Sequence[Comparison]) -> list[dict[str, Value]]:
    scores = {key: row for comparison in comparisons for key, row in _scores(comparison).items()}
    rows = []
    for run in study.runs:
        record = study.records.get(run.key)
        row: dict[str, Value] = {
            **{name: getattr(run, name) for name in ("case", "case_label", "method", "label", "role")},
            **{name: getattr(run, name) for name in ("scenarios", "repetition", "seed", "solver", "key")},
            "ranks": run.config.ranks,
            "state": str(study.state(run)),
            **{name: getattr(record, name, None) for name in ("status", "message", *RECORD_FIELDS)},
            **score_fields(),
            **scores.get(run.key, {}),
            **{name: getattr(record, name, None) for name in WORK_FIELDS},
            "stopped": bool(record and record.stopped),
            "interrupted": bool(record and record.interrupted),
            "time_budget_s": run.config.time_budget_s,
            "known_optimum": run.known.optimum if run.known else None,
            "kept": run.kept,
            "cpu": record.host.cpu if record else None,
        }
        row |= _prefixed("case", run.config.case) | _prefixed("method", run.config.method)
        rows.append(row | _prefixed("phase_s", record.phases if record else {}))
    return rows


def _scores(comparison: Comparison) -> dict[str, dict[str, Value]]:
    checks = {check.entry.answer: check for each in comparison.configurations for check in each.policies}
    rows, scores, operation = {}, comparison.out_of_sample, operation_fields(comparison)
    for entry in comparison.case.entries:
        row = outcome_fields(scores and scores.of_run(entry), comparison.sense)
        row |= violation_fields(checks.get(entry.answer)) | policy_fields(comparison, [entry])
        if errors := errors_against(comparison.case, [entry]):
            row["objective_error"] = entry.objective - comparison.reference_objective
            row |= {
                f"bid_error.{name}": errors.of_group(members) for name, members in comparison.groups.items()
            }
        rows[entry.plan.key] = row | operation.get(entry.decision_key, {})
    return rows


def _prefixed(prefix: str, settings: Mapping[str, Any]) -> dict[str, Value]:
    flat: dict[str, Value] = {}
    for key, value in settings.items():
        if isinstance(value, Mapping):
            flat |= _prefixed(f"{prefix}.{key}", value)
        elif not key.startswith("_"):
            flat[f"{prefix}.{key}"] = json.dumps(value) if isinstance(value, list) else value
    return flat


def violation_rows(comparison: Comparison) -> list[dict[str, Value]]:
    """Every inequality that a policy ever breaks."""
    return [
        {"label": each.label, "repetition": check.entry.plan.repetition, "inequality": name, "rate": rate}
        for each in comparison.configurations
        for check in each.policies
        for name, rate in zip(check.violations.names, check.violations.rates.tolist(), strict=True)
    ]


def unfinished(study: Study) -> Table | None:
    """Wrong, stopped, failed and missing runs, with like ones in one row, and scores that failed."""
    alike: dict[tuple[str, str, str, str], list[int]] = {}
    readable: dict[str, str] = {}
    for run in study.runs:
        record = study.records.get(run.key)
        if not (record and (record.converged or record.spared)):
            status, message = (record.status, record.message) if record else ("missing", "")
            label = Names().of_run(run)
            readable[label] = study.names.of_run(run)
            alike.setdefault((run.case_label, label, status, message), []).append(run.repetition + 1)
    rows = [
        [case, label, _ranges(repetitions), status, message]
        for (case, label, status, message), repetitions in alike.items()
    ]
    rows.sort(key=lambda row: row[3] != WRONG)
    rows += [[f.case, f.subject, "", "scoring failed", f.message] for f in store.read_failures(study.folder)]
    header = ["Case", "Configuration", "Repetitions", "Status", "Cause"]
    data: list[dict[str, Value]] = [dict(zip(map(str.lower, header), row, strict=True)) for row in rows]
    stopped = any(record.stopped for record in study.records.values())
    wrong = any(record.status == WRONG for record in study.records.values())
    title = ("wrong, " * wrong + "stopped, " * stopped + "failed and missing runs").capitalize()
    note = "A run that was stopped with a decision is scored and compared like the others." if stopped else ""
    cells = [[study.names.case(case), readable.get(label, label), *rest] for case, label, *rest in rows]
    return Table("unfinished", title, note, header, cells, data, 5) if rows else None


def _ranges(numbers: Sequence[int]) -> str:
    starts = [k for k in numbers if k - 1 not in numbers]
    ends = [k for k in numbers if k + 1 not in numbers]
    return ", ".join(str(a) if a == b else f"{a} to {b}" for a, b in zip(starts, ends, strict=True))
