"""`stochbench sweep` and `stochbench add`."""

import contextlib
from argparse import Namespace
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from bench import console
from bench.commands import results
from bench.config import overrides
from bench.config.compose import Configs
from bench.runs import machine, mpi
from bench.runs.pool import Pool
from bench.runs.process import Limits
from bench.runs.race import Race
from bench.studies import records
from bench.studies.additions import plan_addition
from bench.studies.earlier import explain, is_done
from bench.studies.optima import checked
from bench.studies.plan import Plan, plan_study
from bench.studies.resume import folder_lock, store_addition, store_plan
from bench.studies.study import Manifest, PlannedRun, read_study
from cases.model import checks
from cases.model.errors import InputError


def sweep(arguments: Namespace) -> int:
    given = overrides.parse(arguments.overrides)
    if any(override.section == "cluster" for override in given):
        raise InputError("`cluster` is for `submit`; `sweep` runs on this machine")
    plan = plan_study(Configs(arguments.config_dir), given)
    return _dry_run(plan) if arguments.dry_run else run_plan(plan)


def add(arguments: Namespace) -> int:
    plan = plan_addition(arguments.folder, arguments.config_dir, overrides.parse(arguments.overrides))
    return _dry_run(plan) if arguments.dry_run else run_plan(plan, store_addition)


def _dry_run(plan: Plan) -> int:
    console.say(_outlook(plan, _cores(plan)) + "\nnothing was run")
    return 0


def run_plan(plan: Plan, store: Callable[[Path, Manifest], Manifest] = store_plan) -> int:
    """Does the plan's unfinished runs, scores the study and draws it. Returns the exit status."""
    folder, limits, cores = plan.folder, plan.config.limits(), _cores(plan)
    with folder_lock(folder):
        console.tell(_outlook(plan, cores))
        own = {run.key for run in plan.manifest.runs}
        stored = store(folder, plan.manifest)
        runs = [run for run in stored.runs if run.key in own]
        race = Race(folder, stored, limits)
        race.reopen(runs)
        waiting = [run for run in runs if not is_done(folder, run)]
        unstored = _run_all(folder, sorted(waiting, key=_order), limits, cores, race)
        for cause, count in Counter(unstored.values()).items():
            console.tell(
                f"{count} of {console.counted(len(runs), 'run')} could not be stored in {folder}: {cause}; "
                "the same command does them again"
            )
        scored = results.score(folder, cores)
        results.draw(folder)
        ended = list(map(read_study(folder).records.get, own - set(unstored)))
    if failures := sum(record is None or not (record.succeeded or record.spared) for record in ended):
        console.tell(
            f"{failures} of {console.counted(len(runs), 'run')} failed; `stochbench status` says why"
        )
    return 0 if scored and not (failures or unstored) else 1


def _cores(plan: Plan) -> int:
    cores = plan.config.get("cores")
    cores = machine.usable_cores() if cores is None else checks.count("cores", cores)
    largest = max((run.config for run in plan.manifest.runs), key=lambda config: config.cores)
    if largest.cores > cores:
        asked = f"ranks={largest.ranks}" + f" with solver.threads={largest.threads}" * (largest.threads > 1)
        raise InputError(
            f"{asked} needs more than the {console.counted(cores, 'core')} here, which would spoil "
            f"the times; lower it, use `submit`, or insist with cores={largest.cores}"
        )
    ranks = max(run.config.ranks for run in plan.manifest.runs)
    mpi.launch_command(ranks, plan.config.limits().launcher)
    return cores


def _outlook(plan: Plan, cores: int) -> str:
    runs = plan.manifest.runs
    waiting = [run for run in runs if not is_done(plan.folder, run)]
    counts = (
        f"{plan.folder}: {console.counted(len(runs), 'run')}, {len(runs) - len(waiting)} done, "
        f"{len(waiting)} to do on {console.counted(cores, 'core')}"
    )
    return "\n  ".join([counts, *plan.remarks(), *explain(plan.folder, plan.manifest, waiting)])


def _order(run: PlannedRun) -> tuple[int, int, int]:
    """By repetition, so that a partial study is of use; then long runs first, so that cores end together."""
    return run.repetition, -run.config.cores, -run.scenarios if isinstance(run.scenarios, int) else 0


def _run_all(folder: Path, runs: list[PlannedRun], limits: Limits, cores: int, race: Race) -> dict[str, str]:
    """Returns the keys of the runs whose records could not be written, and why."""
    several_cases = len({run.case_label for run in runs}) > 1
    with contextlib.closing(console.Progress()) as progress, Pool(folder, limits, cores) as pool:
        progress("runs", 0, len(runs))
        for done, (run, stored) in enumerate(race.run(pool, runs), start=1):
            record = checked(stored, run.known)
            name = (
                f"[{done}/{len(runs)}] {results.title(run, several_cases)}, repetition {run.repetition + 1}"
            )
            if not record.converged:
                log = records.log_path(folder, run.key)
                see = f"; see {log}" if record.status == records.FAILED and log.exists() else ""
                progress.tell(f"{name}: {record.status}: {record.message}{see}")
            elif not progress.visible:
                progress.tell(f"{name}: {record.objective:.8g} in {record.wall_s:.1f} s")
            progress("runs", done, len(runs))
    return pool.unstored
