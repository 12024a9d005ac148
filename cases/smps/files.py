"""Which core, time and stoch files belong together."""

import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from cases.model.errors import InputError, suggestion
from cases.smps.core import Core, read_core
from cases.smps.lines import load
from cases.smps.periods import Periods, read_periods

# In order of preference.
SUFFIXES = {"core": ("cor", "core", "mps"), "time": ("tim", "time"), "stoch": ("sto", "stoch", "stoc")}
OPTION = {"core": "case.core", "time": "case.time", "stoch": "case.path"}
# What PySP writes beside a problem, as in `farmer.sto.struct`, and what editors leave.
AUXILIARY = {"struct", "det", "bak", "orig", "swp"}


class Files(NamedTuple):
    cores: list[Path]  # the candidates
    time: Path
    stoch: Path
    notes: tuple[str, ...] = ()


def find_files(path: Path, core: Path | None, time: Path | None) -> Files:
    try:
        if not path.exists():
            near = [file.name for file in path.parent.iterdir()] if path.parent.is_dir() else []
            raise InputError(f"case.path: {path} does not exist{suggestion(path.name, near)}")
        return _listed_files(path, core, time) or _files_by_name(path, core, time)
    except OSError as error:
        raise InputError(f"case.path: {path} cannot be read: {error.strerror}") from None


def _listed_files(path: Path, core: Path | None, time: Path | None) -> Files | None:
    """Those of an .smps file, or of a folder's."""
    listings = filter(_is_listing, sorted(path.iterdir()) if path.is_dir() else [path])
    listed = {listing: files for listing in listings if (files := _read_listing(listing))}
    if not listed:
        return None
    listing, files = next(iter(listed.items()))
    if any(other != files for other in listed.values()):
        choices = ", ".join(map(str, listed))
        raise InputError(f"{path} holds {len(listed)} .smps files; choose one with case.path=FILE: {choices}")
    note = (
        f"The files are those that {listing.name} lists: {', '.join(file.name for file in files.values())}."
    )
    return Files([core or files["core"]], time or files["time"], files["stoch"], (note,) * path.is_dir())


def _files_by_name(path: Path, core: Path | None, time: Path | None) -> Files:
    if path.is_dir():
        stoch = _choose("stoch", path, None)
    elif (kind := _kind(path)) in ("core", "time") or _is_listing(path) or "struct" in _parts(path)[1:]:
        core = core or (path if kind == "core" else None)
        time = time or (path if kind == "time" else None)
        stoch = _choose("stoch", path.parent, path)
    else:
        stoch = path
    cores = [core] if core else _candidates("core", stoch.parent)
    return Files(cores, time or _choose("time", stoch.parent, stoch, core), stoch)


def unused_listing(stoch: Path, core: Path, time: Path) -> list[str]:
    """A note if the stoch file was given by itself, and its listing pairs it with other files."""
    listing = stoch.with_suffix(".smps")
    with suppress(InputError, OSError):
        listed = _read_listing(listing)
        if listed.get("stoch") == stoch and (listed["core"], listed["time"]) != (core, time):
            return [
                f"{stoch.name} is read with {core.name} and {time.name}, but {listing.name} lists it with "
                f"{listed['core'].name} and {listed['time'].name}."
            ]
    return []


def _is_listing(file: Path) -> bool:
    return _parts(file)[1:][-1:] == ["smps"] and not file.name.startswith(".") and file.is_file()


def _read_listing(listing: Path) -> dict[str, Path]:
    """The three files that an .smps file names, by their kind. An empty one names none."""
    content, encoding = load(listing)
    lines = [line.strip() for line in content.decode(encoding).replace("\x1a", "").splitlines()]
    names = [line for line in lines if line and line[0] not in "*#"]
    names = [name.strip("'\"") for name in (names[0].split() if len(names) == 1 else names)]
    if not names:
        return {}
    if len(names) != len(SUFFIXES):
        raise InputError(
            f"{listing}: it must list a core, a time and a stoch file, one a line, but has {len(names)} "
            f"entries, from {names[0][:40]!r} on; correct it, or give the stoch file as case.path"
        )
    files = [_listed_file(listing, name) for name in names]
    # The suffixes tell which is which, and failing that, the order.
    kinds = [_kind(file) or kind for file, kind in zip(files, SUFFIXES, strict=True)]
    if absent := [kind for kind in SUFFIXES if kind not in kinds]:
        raise InputError(f"{listing}: it lists no {absent[0]} file among {', '.join(names)}")
    return dict(zip(kinds, files, strict=True))


def _listed_file(listing: Path, name: str) -> Path:
    """Relative to the listing. It may come from Windows, or have had its files packed since."""
    file = listing.parent / name.replace("\\", "/").replace("\0", "")
    if file.is_file():
        return file
    beside = sorted(file.parent.iterdir()) if file.parent.is_dir() else []
    alike = [other for other in beside if other.is_file() and _parts(other) == _parts(file)]
    if len(alike) != 1:
        hint = suggestion(file.name, [other.name for other in beside if other != listing])
        raise InputError(f"{listing}: it lists {name[:200]!r}, but {file.parent} has no such file{hint}")
    return alike[0]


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
        return [file for file in found if not AUXILIARY.intersection(_parts(file)[1:])] or found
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


def _choose(kind: str, folder: Path, *partners: Path | None) -> Path:
    files = _candidates(kind, folder)
    named = (file for partner in partners for file in _named_like(files, partner))
    return next(named, None) or _only(kind, files)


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
