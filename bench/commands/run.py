"""`stochbench run`."""

import contextlib
import os
import shutil
import time
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from bench import console
from bench.cluster import allocation
from bench.config import overrides
from bench.config.compose import Configs
from bench.errors import Stopped
from bench.runs import machine, mpi
from bench.runs.artefacts import file_name
from bench.runs.pool import run_alone
from bench.runs.process import Limits, NotParallel
from bench.studies import records, storage
from bench.studies.records import Origin, Record
from bench.studies.study import SINGLE, PlannedRun
from cases.model.errors import InputError

SHOWN_VALUES = 8  # of each first-stage group


def run(arguments: Namespace) -> int:
    configs, given = Configs(arguments.config_dir), overrides.parse(arguments.overrides)
    for override in given:
        if override.section in ("study", "cluster", "cores", "keep_finished"):
            raise InputError(
                f"'{override}' is for `sweep` and `submit`; `run` does one run, on `ranks` cores"
            )
    composed = configs.compose(given)
    folder, limits, config = composed.out("runs"), composed.limits(), composed.run_config()
    mpi.launch_command(config.ranks, limits.launcher)
    method = composed.names["method"]
    planned = PlannedRun(
        key=f"{file_name(method)}-{time.strftime('%Y%m%d-%H%M%S')}-{os.urandom(3).hex()}",
        role=SINGLE,
        case=composed.names["case"],
        method=method,
        solver=composed.names["solver"],
        config=config,
        origin=Origin.here(folder, configs.plugin_folders),
    )
    artefacts = records.artefact_folder(folder, planned.key)
    created = [path for path in artefacts.parents if not path.exists()]
    try:
        record = _solved(folder, planned, limits)
        if record.status == records.REFUSED:
            raise InputError(record.message)
    except (Exception, Stopped):
        shutil.rmtree(artefacts, ignore_errors=True)
        for path in created:
            with contextlib.suppress(OSError):
                path.rmdir()
        raise
    fault = ""
    try:
        records.write_record(folder, record)
    except OSError as error:
        fault = f"the record could not be written in {folder}: {error.strerror}"
    for note in record.notes:
        console.note(note)
    print(storage.to_json(record) if arguments.json else _summary(folder, record, is_stored=not fault))
    if not record.converged:
        console.tell(f"not solved ({record.status}): {record.message}")
    if fault:
        console.tell(f"error: {fault}")
    return 0 if record.converged and not fault else 1


def _solved(folder: Path, planned: PlannedRun, limits: Limits) -> Record:
    ranks, asked = planned.config.ranks, planned.config.cores
    # Another launcher may reach other machines.
    cores = allocation.cores() or (asked if limits.launcher else min(asked, machine.usable_cores()))
    try:
        with contextlib.closing(console.Progress()) as progress:
            record = run_alone(folder, planned, limits, cores, progress if progress.visible else None)
    except NotParallel:
        record = _solved(folder, replace(planned, config=replace(planned.config, ranks=1)), limits)
        record.notes.append(f"{planned.method} is not parallel, so it ran on one rank and not on {ranks}")
    return record


def _summary(folder: Path, record: Record, is_stored: bool) -> str:
    def amount(value: float, unit_of: str) -> str:
        return f"{value:.8g} {record.units.get(unit_of, '')}".rstrip()

    rows = [("run", f"{record.method} on {record.case}, with {record.solver}"), ("status", record.status)]
    if record.status == records.STATISTICAL:
        rows.append(("test", record.message))
    if budget := record.config.time_budget_s:
        rows.append(("time budget", f"{budget:g} s"))
    if record.objective is not None:
        rows.append(("objective", amount(record.objective, "objective")))
    if record.bound is not None:
        gap = "" if record.gap is None else f" (gap {record.gap:.1e})"
        rows.append(("bound", amount(record.bound, "objective") + gap))
    for group, names in record.groups.items() if record.first_stage else []:
        values = [f"{round(record.first_stage[name] or 0, 9) + 0:.5g}" for name in names[:SHOWN_VALUES]]
        more = [f"... ({len(names)} values)"] * (len(names) > SHOWN_VALUES)
        rows.append(
            (record.labels.get(group, group), " ".join([*values, *more, record.units.get(group, "")]))
        )
    outputs = {name: value for name, value in record.outputs.items() if value is not None}
    rows += [(record.labels.get(name, name), amount(value, name)) for name, value in outputs.items()]
    phases = ", ".join(f"{name} {seconds:.2f}" for name, seconds in record.phases.items())
    ranks, cores = console.counted(record.ranks, "rank"), console.counted(record.cores, "core")
    rows += [
        ("wall time", f"{record.wall_s:.2f} s" + (f" ({phases})" if phases else "")),
        ("CPU time", f"{record.cpu_s:.2f} s; {record.core_hours:.2g} core-hours; {ranks} on {cores}"),
        ("peak memory", f"{record.peak_memory_mb:.0f} MB"),
    ]
    rows += [("nodes", " ".join(host.name for host in record.hosts))] if record.hosts else []
    artefacts, log = records.artefact_folder(folder, record.key), records.log_path(folder, record.key)
    files = [("record", records.record_path(folder, record.key))] if is_stored else []
    files += [("policy", artefacts / record.policy)] if record.policy else []
    files += [("table", artefacts / name) for name in record.tables]
    files += [("log", log)] if log.exists() and log.stat().st_size else []
    # Apart, so that a long label does not push a path past the edge.
    paths = "".join(f"\n{kind:6}  {path}" for kind, path in files)
    return console.columns(rows) + "\n" * bool(files) + paths
