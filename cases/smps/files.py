"""Which core, time and stoch files belong together."""

import re
from pathlib import Path
from typing import NamedTuple

from cases.model.errors import InputError, suggestion
from cases.smps.core import Core, read_core
from cases.smps.periods import Periods, read_periods

# In order of preference.
SUFFIXES = {"core": ("cor", "core", "mps"), "time": ("tim", "time"), "stoch": ("sto", "stoch", "stoc")}
OPTION = {"core": "case.core", "time": "case.time", "stoch": "case.path"}


class Files(NamedTuple):
    cores: list[Path]  # the candidates
    time: Path
    stoch: Path


def find_files(path: Path, core: Path | None, time: Path | None) -> Files:
    try:
        if not path.exists():
            near = [file.name for file in path.parent.iterdir()] if path.parent.is_dir() else []
            raise InputError(f"case.path: {path} does not exist{suggestion(path.name, near)}")
        if path.is_dir():
            stoch = _choose("stoch", path, None)
        elif (kind := _kind(path)) in ("core", "time") or path.suffix.lower() == ".smps":
            core, time = (
                core or (path if kind == "core" else None),
                time or (path if kind == "time" else None),
            )
            stoch = _choose("stoch", path.parent, path)
        else:
            stoch = path
        cores = [core] if core else _candidates("core", stoch.parent)
        return Files(cores, time or _choose("time", stoch.parent, stoch), stoch)
    except OSError as error:
        raise InputError(f"case.path: {path} cannot be read: {error.strerror}") from None


def _parts(file: Path) -> list[str]:
    return file.name.lower().removesuffix(".gz").split(".")


def _kind(file: Path) -> str | None:
    """The suffix need not come last: some collections write `cargo.sto.16`."""
    suffixes = reversed(_parts(file)[1:])
    return next((kind for suffix in suffixes for kind, known in SUFFIXES.items() if suffix in known), None)


def _stem(file: Path) -> str:
    first, *suffixes = _parts(file)
    known = SUFFIXES.get(_kind(file) or "", suffixes[-1:])
    return ".".join([first, *(suffix for suffix in suffixes if suffix not in known)])


def _candidates(kind: str, folder: Path) -> list[Path]:
    def preference(file: Path) -> tuple[int, str]:
        return min(rank for rank, suffix in enumerate(SUFFIXES[kind]) if suffix in _parts(file)), file.name

    visible = (file for file in folder.iterdir() if not file.name.startswith(".") and file.is_file())
    if found := sorted((file for file in visible if _kind(file) == kind), key=preference):
        return found
    suffixes = ", ".join(f".{suffix}" for suffix in SUFFIXES[kind])
    raise InputError(f"{folder} holds no {kind} file ({suffixes}); name it with {OPTION[kind]}=FILE")


def _named_like(files: list[Path], partner: Path | None) -> list[Path]:
    """The files whose names begin the partner's, closest first: `net-10` begins `net-10-a`, not `net-100`."""
    name = _stem(partner) if partner else ""
    leading = [file for file in files if re.match(re.escape(_stem(file)) + r"(?!(?<=\d)\d)", name)]
    return sorted(leading, key=lambda file: -len(_stem(file)))


def _only(kind: str, files: list[Path], which: str = "") -> Path:
    """Files of one name count as one."""
    by_stem = {_stem(file): file for file in reversed(files)}
    if len(by_stem) > 1:
        listed = ", ".join(sorted(map(str, by_stem.values())))
        raise InputError(
            f"{files[0].parent} holds {len(by_stem)} {kind} files{which}; "
            f"choose one with {OPTION[kind]}=FILE: {listed}"
        )
    return files[0]


def _choose(kind: str, folder: Path, partner: Path | None) -> Path:
    files = _candidates(kind, folder)
    return next(iter(_named_like(files, partner)), None) or _only(kind, files)


def read_fitting_core(files: Files) -> tuple[Path, Core, Periods]:
    """Collections keep extensive forms beside the core, so a name alone does not tell which file is it."""
    named = _named_like(files.cores, files.stoch)
    fitting: dict[Path, tuple[Core, Periods]] = {}
    misfits: dict[Path, InputError] = {}
    for file in dict.fromkeys([*named, *files.cores]):
        # A fault in a file of the right name is the user's to mend, and no reason to read another model.
        core = read_core(file) if file in named else None
        try:
            core = core or read_core(file)
            fitting[file] = core, read_periods(files.time, core)
        except InputError as error:
            misfits[file] = error
        if file in fitting and file in named:
            break
    if not fitting:
        file, cause = next(iter(misfits.items()))
        tried = f" (with the core {file.name}; none of the other core files fits either)"
        raise InputError(f"{cause}{tried}") if len(misfits) > 1 else cause
    chosen = _only("core", list(fitting), f" that fit {files.time.name}")
    core, periods = fitting[chosen]
    if misfits:
        other = next(iter(misfits)).name
        core.notes.append(f"The core is {chosen.name}, which fits {files.time.name}; {other} does not.")
    return chosen, core, periods
