"""`stochbench status` and `stochbench report`: commands on a results folder."""

from argparse import Namespace
from collections import Counter
from pathlib import Path

from bench import console
from bench.runs import machine
from bench.studies import records
from bench.studies.resume import folder_lock
from bench.studies.study import REFERENCE, PlannedRun, State, read_study


def title(run: PlannedRun, with_case: bool) -> str:
    return f"{run.case_label}: " * with_case + "reference " * (run.role == REFERENCE) + run.label


def status(arguments: Namespace) -> int:
    from bench.cluster.batches import queued_runs

    study = read_study(arguments.folder)
    several_cases = len({run.case_label for run in study.runs}) > 1
    counts: dict[str, Counter[State]] = {}
    for run in study.runs:
        counts.setdefault(title(run, several_cases), Counter())[study.state(run)] += 1
    total = sum(counts.values(), Counter[State]())
    print(f"{study.name}: " + ", ".join(f"{total[state]} {state}" for state in State) + "\n")
    rows = [[name, *(count[state] for state in State)] for name, count in counts.items()]
    print(console.columns([["configuration", *State], *rows]))
    for run in study.runs_in(State.FAILED):
        record, log = study.records[run.key], records.log_path(study.folder, run.key)
        name = f"{title(run, several_cases)}, repetition {run.repetition + 1}"
        print(f"\n{name}: {record.status}: {record.message}")
        if log.exists() and log.stat().st_size:
            print(f"  log: {log}")
    for run in study.runs_in(State.MISSING):
        if (path := records.record_path(study.folder, run.key)).exists():
            print(f"\n{path} is damaged, and counts as missing")
    unfinished = {run.key for run in study.runs if study.state(run) is not State.DONE}
    try:
        queued = unfinished & set(queued_runs(study.folder)) if unfinished else set()
    except OSError:  # the folder has been copied away from its cluster
        queued = set()
    if queued:
        print(f"\n{len(queued)} of the unfinished runs are queued or running in SLURM")
    return 0


def report(arguments: Namespace) -> int:
    folder, scored = arguments.folder, True
    read_study(folder)
    if arguments.score:
        with folder_lock(folder):
            scored = score(folder, machine.usable_cores())
    draw(folder, arguments.all_figures)
    if arguments.publish:
        from bench.report import publish

        print(f"compact copy: {publish(folder, arguments.publish)}")
    return 0 if scored else 1


def score(folder: Path, cores: int) -> bool:
    """Whether every score could be computed."""
    from bench.scores import score_study

    with console.stdout_to_stderr():
        failures = score_study(folder, cores=cores)
    for message in failures:
        console.tell(f"not scored: {message}")
    return not failures


def draw(folder: Path, all_figures: bool = False) -> None:
    from bench.report import summary_table, write_report

    page = write_report(folder, all_figures)
    print(summary_table(folder).rstrip("\n"))
    print(f"\nreport: {page}\nfigures and tables: {page.parent}")
