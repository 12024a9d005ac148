"""`stochbench status`, `report` and `figure`: commands on a results folder."""

import re
import shutil
from argparse import Namespace
from collections import Counter
from pathlib import Path

from bench import console
from bench.runs import machine
from bench.studies import records
from bench.studies.resume import folder_lock
from bench.studies.study import REFERENCE, PlannedRun, State, read_study
from cases.model.errors import InputError

FULL_DISK_BYTES = 100_000  # a record may need as much


def title(run: PlannedRun, with_case: bool) -> str:
    return f"{run.case_label}: " * with_case + "reference " * (run.role == REFERENCE) + run.label


def status(arguments: Namespace) -> int:
    study = read_study(arguments.folder)
    several_cases = len({run.case_label for run in study.runs}) > 1
    states = {run.key: study.state(run) for run in study.runs}
    counts: dict[str, Counter[State]] = {}
    for run in study.runs:
        counts.setdefault(title(run, several_cases), Counter())[states[run.key]] += 1
    total = Counter(states.values())
    print(f"{study.name}: " + ", ".join(f"{total[state]} {state}" for state in State) + "\n")
    rows = [[name, *(count[state] for state in State)] for name, count in counts.items()]
    print(console.columns([["configuration", *State], *rows]))
    if stopped := sum(record.succeeded and record.stopped for record in study.records.values()):
        print(f"\n{stopped} of those done stopped at a limit of their method or budget, with a decision")
    if kept := sum(run.kept for run in study.runs):
        print(f"\n{kept} of those done were kept from earlier code")
    for run in study.runs:
        log = records.log_path(study.folder, run.key)
        if states[run.key] is State.FAILED:
            record = study.records[run.key]
            name = f"{title(run, several_cases)}, repetition {run.repetition + 1}"
            console.say(f"\n{name}: {record.status}: {record.message}")
            if record.stopped:
                print("  its last decision is scored all the same")
            if log.exists() and log.stat().st_size:
                print(f"  log: {log}")
        elif (
            states[run.key] is State.MISSING and (path := records.record_path(study.folder, run.key)).exists()
        ):
            print(f"\n{path} is damaged, and counts as missing")
    if total[State.MISSING] and shutil.disk_usage(study.folder).free < FULL_DISK_BYTES:
        print(f"\nthe disk that holds {study.folder} is full, so no run can store its record")
    _tell_queue(study.folder, states)
    return 0


def _tell_queue(folder: Path, states: dict[str, State]) -> None:
    from bench.cluster import batches, scheduler, waiting

    place = batches.slurm_folder(folder)
    if not (place.is_dir() and scheduler.is_available()):
        return
    try:
        jobs = scheduler.queue(place)
    except scheduler.SlurmError as error:
        console.note(f"the queue is unknown: {error.strerror}")
        return
    queued = {run.key for task in batches.queued_tasks(folder, jobs) for run in task.runs}
    if count := sum(state is not State.DONE and key in queued for key, state in states.items()):
        print(f"\n{count} of the unfinished runs are queued or running in SLURM")
    if jobs:
        console.say("\n" + "\n".join(waiting.describe(jobs)))
    lost = sum(state is State.MISSING and key not in queued for key, state in states.items())
    if lost and any((place / "logs").glob("*")):
        print(f"\n{lost} of the missing runs are in no job; see {place / 'logs'}, and submit again")
        for job_id in scheduler.lost_with_node(place):
            print(f"  job {job_id} ended because a node failed")


def report(arguments: Namespace) -> int:
    folders, scored = arguments.folders, True
    if len(folders) > 1 and not arguments.out:
        raise InputError("several studies are reported together in a folder of their own; give --out TARGET")
    for folder in folders:
        read_study(folder)
    for folder in folders if arguments.score else ():
        with folder_lock(folder):
            scored &= score(folder, machine.usable_cores())
    if arguments.out:
        from bench.report import report_together

        folder = arguments.out
        _show(folder, report_together(folders, folder, arguments.all_figures))
    else:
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
    from bench.report import write_report

    _show(folder, write_report(folder, all_figures))


def _show(folder: Path, page: Path) -> None:
    from bench.report import summary_table

    print(summary_table(folder).rstrip("\n"))
    print(f"\nreport: {page}\nfigures and tables: {page.parent}")


def figure(arguments: Namespace) -> int:
    from bench import report

    out = arguments.out or Path(f"{arguments.figure}.pdf")
    methods, cases = (_listed(each) for each in (arguments.methods, arguments.cases))
    names = dict(map(_renaming, arguments.name))
    drawn = report.figure(
        arguments.folders,
        arguments.figure,
        methods=methods,
        cases=cases,
        names=names,
        size=arguments.size,
        out=out,
    )
    width, height = drawn.get_size_inches()
    console.say(f"{out}: {width:.2f} × {height:.2f} inches\n{drawn.get_label()}")
    return 0


def _listed(texts: list[str] | None) -> list[str] | None:
    """A comma within brackets is part of a label's value."""
    return texts and [word.strip() for text in texts for word in re.split(r",(?![^\[{]*[\]}])", text)]


def _renaming(text: str) -> tuple[str, str]:
    """The key may be a label, which has equals signs of its own, and so may the name."""
    if not (parts := re.fullmatch(r"([^=]+?(?: [\w.]+=[^\s=]+(?= [\w.]+=|=))*)=(.+)", text, re.DOTALL)):
        raise InputError(f"--name takes KEY=TEXT, such as 'pce=Polynomial chaos', not '{text}'")
    return parts[1], parts[2]
