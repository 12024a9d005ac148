"""The tables of one case. Each function gives None where the study has nothing for it."""

from collections.abc import Sequence
from dataclasses import replace

from bench.console import counted
from bench.report import faults
from bench.report.caveats import mixed_processors
from bench.report.conditions import budget_note
from bench.report.differences import differences
from bench.report.legends import TIMES, intervals_note, marked, marks_note, sample_text
from bench.report.markup import Table, Value
from bench.report.measures import all_measures, equal_accuracy, relative
from bench.report.numbers import MISSING, heading, in_unit, interval_fields, number, percent, with_margin
from bench.report.operation import operation_checks, operation_scores
from bench.report.pairs import pairs_table
from bench.report.policies import policy_scores
from bench.report.rows import outcome_fields, violation_fields
from bench.report.steps import steps_table
from bench.scores.comparison import Comparison, Configuration
from bench.scores.outcomes import Outcome

Row = tuple[list[str], dict[str, Value]]
RESOURCES = ("work_s", "wall_s", "core_hours", "peak_memory_mb")


def _table(
    name: str, title: str, note: str, header: Sequence[str], rows: Sequence[Row], text_columns: int = 1
) -> Table | None:
    cells, data = [row[0] for row in rows], [row[1] for row in rows]
    return Table(name, title, note, header, cells, data, text_columns) if rows else None


def _identity(each: Configuration) -> dict[str, Value]:
    plan = each.entries[0].plan
    return {
        "label": plan.label,
        "role": plan.role,
        "method": plan.method,
        "scenarios": plan.scenarios,
        "time_budget_s": plan.config.time_budget_s,
        "runs": len(each.entries),
        "stopped_runs": each.stopped,
        "kept_runs": each.kept,
    }


def _runs(each: Configuration) -> str:
    solved = len(each.entries)
    return str(solved) if solved == each.planned else f"{solved} of {each.planned}"


def _excess(outcome: Outcome | None) -> str:
    return with_margin(outcome and outcome.excess) + (" †" if outcome and outcome.infeasible else "")


def overview(comparison: Comparison) -> Table:
    """What `sweep` prints. Columns with nothing in them are left out."""
    groups, unit = comparison.shown_groups, comparison.unit()
    header = ["Configuration", "Runs", heading("Objective", unit), "RMSE"]
    header += [heading(f"{comparison.title(group)} RMSE", comparison.unit(group)) for group in groups]
    header += ["Excess cost", "Infeasible", "Time (s)", "Wall (s)", "Core-hours", "MB"]
    rows = [
        [
            marked(each),
            _runs(each),
            number(each.mean("objective"), 6),
            number(each.errors and each.errors.objective),
            *(number(each.errors and each.errors.of_group(members)) for members in groups.values()),
            _excess(each.outcome) if comparison.has_decisions else MISSING,
            percent(each.outcome.infeasible or None) if each.outcome else MISSING,
            *(number(each.mean(field)) for field in RESOURCES),
        ]
        for each in comparison.configurations
    ]
    kept = [k for k in range(len(header)) if any(row[k] != MISSING for row in rows)]
    note = ""
    if (scores := comparison.out_of_sample) and comparison.has_decisions:
        note = f"Excess cost: the loss against {scores.baseline} in {sample_text(scores)}"
        note += f", by {scores.risk}." if scores.risk.weight else "."
        note += intervals_note(comparison)
        if any(each.outcome and each.outcome.infeasible for each in comparison.configurations):
            note += f" † Only over the {scores.draw}s with a feasible recourse."
    note = f"{note}{marks_note(comparison)} {TIMES}".strip()
    cells = [[row[k] for k in kept] for row in rows]
    return Table("overview", comparison.case.label, note, [header[k] for k in kept], cells, [])


def cheapest(comparison: Comparison) -> Table | None:
    rows: list[Row] = []
    for measure in all_measures(comparison):
        for k, each in enumerate(measure.front):
            limit = max(score.high, 0.0) if (score := measure.values[each]).has_limits else None
            error = measure.text(each) if limit is None else in_unit(number(limit), measure.unit)
            cells = ["" if k else measure.name, marked(each), error]
            cells += [number(each.mean(field)) for field in ("work_s", "wall_s", "core_hours")]
            data = {"measure": measure.key, "at_most": limit, "unit": measure.unit, **_identity(each)}
            rows.append(
                (cells, data | {field: each.mean(field) for field in (*RESOURCES, "work_core_hours")})
            )
    note = (
        "Take the first row of a measure whose error you can accept. An excess cost is given as the upper "
        "end of its 95 % interval, or of the worst run's where the runs are too few for one. Cheapest is by "
        "time × cores, and a tie goes to the more accurate. The reference is no candidate. " + TIMES
    )
    header = ["Measure", "Cheapest", "Error at most", "Time (s)", "Wall (s)", "Core-hours"]
    return _table("cheapest", "The cheapest method for a given accuracy", note, header, rows, 2)


def errors(comparison: Comparison) -> Table | None:
    rows: list[Row] = []
    for each in comparison.configurations:
        if (error := each.errors) is not None:
            cells = [marked(each), _runs(each), number(each.mean("objective"), 6), number(error.objective)]
            cells.append(percent(relative(comparison, error.objective), 2))
            cells += [number(error.of_group(members)) for members in comparison.shown_groups.values()]
            data = _identity(each) | {"objective": each.mean("objective"), "objective_rmse": error.objective}
            data |= {
                f"bid_rmse.{name}": error.of_group(members) for name, members in comparison.groups.items()
            }
            rows.append((cells, data))
    header = ["Configuration", "Runs", heading("Mean objective", comparison.unit()), "RMSE", "Relative"]
    header += [heading(f"{comparison.title(g)} RMSE", comparison.unit(g)) for g in comparison.shown_groups]
    note = (
        "Against the mean of the reference's repetitions, so the reference's own row is its spread. A "
        "first-stage Var's RMSE is taken over the repetitions for each entry, and then averaged."
    )
    return _table("errors", "Errors", note, header, rows)


def computation(comparison: Comparison) -> Table | None:
    fields = ("work_s", "wall_s", "cpu_s", "core_hours", "peak_memory_mb")
    rows: list[Row] = []
    for each in comparison.configurations:
        cells = [
            marked(each),
            _runs(each),
            f"{each.mean('cores'):g}",
            *(number(each.mean(f)) for f in fields),
        ]
        data = _identity(each) | {field: each.mean(field) for field in ("cores", *fields, "work_core_hours")}
        phases = [entry.record.phases for entry in each.entries]
        for name in dict.fromkeys(name for times in phases for name in times):
            data[f"phase_s.{name}"] = sum(times.get(name, 0) for times in phases) / len(phases)
        rows.append((cells, data))
    header = [
        "Configuration",
        "Runs",
        "Cores",
        "Time (s)",
        "Wall (s)",
        "CPU (s)",
        "Core-hours",
        "Memory (MB)",
    ]
    note = (
        f"Means over the runs. {TIMES} Core-hours are wall time × allocated cores; memory is the peak, "
        "summed over ranks."
    )
    note = " ".join([note, *mixed_processors(entry.record for entry in comparison.case.entries)])
    return _table("computation", "Computation", note, header, rows)


def out_of_sample(comparison: Comparison) -> Table | None:
    scores = comparison.out_of_sample
    if scores is None:
        return None
    rows: list[Row] = []
    for each in comparison.configurations:
        outcome = each.outcome
        cells = [
            marked(each),
            with_margin(outcome and outcome.cost and outcome.cost.scaled(comparison.sense)),
        ]
        cells.append(_excess(outcome))
        cells.append(
            percent(relative(comparison, outcome.excess.value) if outcome and outcome.excess else None, 2)
        )
        cells += [percent(outcome and outcome.infeasible), number(outcome and outcome.gap_bound)]
        rows.append((cells, _identity(each) | outcome_fields(outcome, comparison.sense)))
    how = "under each policy" if comparison.case.stages else "with the first stage fixed"
    note = f"The {scores.risk} of the objective {how}, in {sample_text(scores)}. The excess is the loss "
    note += f"against {scores.baseline}, paired by {scores.draw}.{intervals_note(comparison)} "
    if scores.sample.exact:
        note += "The methods drew from these same outcomes; for observed data, give the case held-out rows. "
    if any(each.outcome and each.outcome.infeasible for each in comparison.configurations):
        note += (
            f"† Only over the {scores.draw}s with a feasible recourse; such decisions have no finite gap. "
        )
    if scores.why_no_bound:
        note += f"There is no gap bound: {scores.why_no_bound}."
    else:
        note += "With 95 % confidence, the decisions made are on average within the gap bound of the optimum."
    header = ["Configuration", heading("Real objective", comparison.unit()), "Excess cost", "Relative"]
    header += [f"Infeasible {scores.draw}s", "Gap bound"]
    return _table("out_of_sample", "What the decisions really cost", note, header, rows)


def values(comparison: Comparison) -> Table | None:
    scores = comparison.out_of_sample
    if scores is None:
        return None
    baseline, mean_value, sense = scores.of_baseline, scores.of_mean_value, comparison.sense
    remark = ""
    if mean_value and mean_value.avoidable:
        remark = f"infinite: no feasible recourse in {percent(mean_value.infeasible)} of the {scores.draw}s"
    elif scores.mean_value_key is None:
        is_staged = comparison.case.stages
        remark = "it takes a run of deterministic" if is_staged else "the mean-value problem has no solution"
    stochastic = None if remark else mean_value and mean_value.excess
    intervals = [
        (
            "real_objective",
            "Real objective of the baseline",
            baseline.cost and baseline.cost.scaled(sense),
            "",
        ),
        ("vss", "Value of the stochastic solution (VSS)", stochastic, remark),
        ("evpi", "Value of perfect information (EVPI)", scores.perfect_information_value, ""),
        (
            "bound",
            "Best proven bound" if scores.bound_source else "Mean proven bound of the reference",
            scores.lower_bound and scores.lower_bound.scaled(sense),
            "",
        ),
    ]
    rows: list[Row] = [
        ([text, remark or with_margin(interval)], {"quantity": key, **interval_fields("value", interval)})
        for key, text, interval, remark in intervals
    ]
    gap = ["Optimality gap of the baseline, at most", number(baseline.gap_bound)]
    rows.append((gap, {"quantity": "gap_bound", "value": baseline.gap_bound}))
    note = f"The baseline is {scores.baseline}. VSS is what it saves on the mean-value problem's "
    note += f"{scores.subject}, and EVPI what knowing each {scores.draw} in advance would save on it."
    if baseline.infeasible:
        note += (
            f" All leave out the {percent(baseline.infeasible)} of {scores.draw}s in which it is infeasible."
        )
    header = ["Quantity", heading("Value", comparison.unit())]
    return _table("values", "What modelling the uncertainty is worth", note, header, rows)


def ratios(comparison: Comparison) -> Table | None:
    matches = equal_accuracy(comparison)
    rows: list[Row] = []
    for match in matches:
        data: dict[str, Value] = {"label": match.subject.label, "measure": match.measure.key}
        data["error"] = match.measure.values[match.subject].value
        for k, (name, each) in enumerate([("less_accurate", match.short), ("as_accurate", match.enough)]):
            data[name] = each and each.label
            data |= {f"{name}.{field}_ratio": match.ratios(field)[k] for field in RESOURCES}
        cells = [marked(match.subject), match.measure.name, match.measure.text(match.subject)]
        rows.append(([*cells, match.sizes_text, *map(match.ratio_text, RESOURCES)], data))
    sampled = next((each.method for m in matches for each in (m.enough, m.short) if each), "")
    note = (
        f"How many scenarios {comparison.case.study.names.method(sampled)} needs to be as accurate, and "
        "what it then takes as a multiple of the configuration's own resources; above 1 favours the "
        "configuration. ≤ means that even the smallest sample tested is as accurate, so the true ratio may "
        "be far lower; > that not even the largest is. " + TIMES
    )
    header = [
        "Configuration",
        "Measure",
        "Error",
        "Scenarios",
        "Time ratio",
        "Wall ratio",
        "Core-hour ratio",
        "Memory ratio",
    ]
    return _table("ratios", "Ratios at equal accuracy", note, header, rows, 2)


def violations(comparison: Comparison) -> Table | None:
    rows: list[Row] = []
    checks = [(each, check) for each in comparison.configurations for check in each.policies]
    for each, check in checks:
        found, epsilon = check.violations, check.epsilon
        cells = [
            each.name if len(each.policies) == 1 else comparison.case.name_of(check.entry),
            next(iter(found.names), MISSING),
        ]
        cells += [percent(found.rates.max(initial=0)), percent(epsilon), f"{found.above(epsilon):,}"]
        cells += [f"{found.clearly_above(epsilon):,}", percent(found.any_share, 4)]
        identity: dict[str, Value] = {
            "label": check.entry.plan.label,
            "repetition": check.entry.plan.repetition,
        }
        rows.append((cells, identity | violation_fields(check)))
    if not checks:
        return None
    first = checks[0][1].violations
    note = (
        f"Each of the full model's {counted(first.inequalities, 'inequality', 'inequalities')}, bounds "
        f"included, in {counted(first.draws, 'outcome' if first.exact else 'draw')}. Clearly above: by more "
        "than sampling explains. "
        "The last column is the share of draws in which the policy breaks any constraint at all"
    )
    unequal = max(check.violations.equality_share for _, check in checks)
    note += f"; equalities are broken in up to {percent(unequal)} of them." if unequal else "."
    header = ["Policy", "Worst inequality", "Its rate", "Nominal ε", "Above ε", "Clearly above", "Any broken"]
    return _table("violations", "Constraint violations of the recourse policy", note, header, rows, 2)


def case_tables(comparison: Comparison) -> list[Table]:
    builders = (
        cheapest,
        out_of_sample,
        policy_scores,
        differences,
        values,
        errors,
        computation,
        ratios,
        violations,
    )
    tables, budget = (
        faults.built(
            "table", (*builders, pairs_table, steps_table, operation_scores, operation_checks), comparison
        ),
        budget_note(comparison.case.planned, comparison.case.study.names),
    )
    return [replace(each, note=each.note + marks_note(comparison, each.rows) + budget) for each in tables]
