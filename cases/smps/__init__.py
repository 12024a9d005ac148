"""Two-stage and multistage problems in the SMPS format."""

import os
from pathlib import Path

from cases import Case, InputError
from cases.model import checks
from cases.model.logs import logging_guarded
from cases.smps.files import find_files, read_fitting_core, unused_listing
from cases.smps.model import build_case
from cases.smps.stoch import read_stoch

__all__ = ["build"]


def build(
    path: str | os.PathLike[str] | None = None,
    core: str | os.PathLike[str] | None = None,
    time: str | os.PathLike[str] | None = None,
    sense: str | None = None,
    probabilities: str | None = None,
) -> Case:
    """The case of a core, a time and a stoch file.

    Args:
        path: an `.smps` file that lists the three, a stoch file, or a folder that holds one of those.
        core: the core file, in place of the one that is listed or found beside the stoch file.
        time: the same for the time file.
        sense: "min" or "max", for a core that does not state its sense.
        probabilities: for those that sum only nearly to 1: "scaled" to 1, or "as_written", which weights
            each period's costs by the sums so far. By default two periods have the first and more have the
            second, as their published optima do.
    """
    if sense is not None:
        checks.choice("case.sense", sense, ["min", "max"])
    if probabilities is not None:
        checks.choice("case.probabilities", probabilities, ["scaled", "as_written"])
    files = find_files(
        _path("path", path),
        None if core is None else _path("core", core),
        None if time is None else _path("time", time),
    )
    core_file, program, periods = read_fitting_core(files)
    if sense and program.sense and sense != program.sense:
        raise InputError(f"case.sense is {sense}, but {core_file} states {program.sense_source}")
    program.sense = program.sense or sense
    program.notes += [*files.notes, *unused_listing(files.stoch, core_file, files.time)]
    as_written = probabilities == "as_written" if probabilities else periods.last > 1
    with logging_guarded():
        case = build_case(program, periods, read_stoch(files.stoch, program, periods), as_written)
    case.inputs = {"core": core_file.name, "time": files.time.name, "stoch": files.stoch.name}
    return case


def _path(key: str, value: object) -> Path:
    # On the command line, a folder named 20 arrives as a number.
    if isinstance(value, bool) or not isinstance(value, str | int | os.PathLike) or value == "":
        wanted = "a folder of SMPS files or a .sto file" if key == "path" else "a file"
        raise InputError(f"case.{key} must name {wanted}, not {value!r}")
    return Path(os.path.expanduser(str(value)))
