"""One task of a job array: `python -P -m bench.cluster.task RUNS_FILE INDEX`."""

import os
import sys
from pathlib import Path

from bench import console
from bench.cluster.batches import read_batch
from bench.errors import Stopped, describe, stop_on_signals
from bench.runs import machine
from bench.runs.pool import Pool
from cases.model.errors import InputError


def do_task(runs_file: Path, index: int) -> int:
    os.environ.update(machine.ONE_THREAD)
    batch = read_batch(runs_file)
    run = batch.runs[index]
    with Pool(runs_file.parent.parent, batch.limits, run.config.ranks, machine.slurm_cores()) as pool:
        try:
            with stop_on_signals():
                [(_, record)] = pool.run([run])
        except Stopped as stop:
            pool.record_as_stopped(
                f"{stop}: the SLURM job was cancelled, pre-empted or reached its time limit"
            )
            return 128 + stop.number
    console.tell(
        f"{run.label}, repetition {run.repetition + 1} ({run.key}): {record.status} {record.message}"
    )
    return 0 if record.solved else 1


if __name__ == "__main__":
    try:
        sys.exit(do_task(Path(sys.argv[1]), int(sys.argv[2])))
    except Exception as error:
        if not isinstance(error, InputError):
            raise
        console.tell(f"error: {describe(error)}")
        sys.exit(2)
