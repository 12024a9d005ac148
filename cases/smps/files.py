"""Which core, time and stoch files belong together."""

import re
from pathlib import Path
from typing import NamedTuple

from cases.model.errors import InputError, suggestion

# In order of preference.
SUFFIXES = {"core": ("cor", "core", "mps"), "time": ("tim", "time"), "stoch": ("sto", "stoch", "stoc")}
OPTION = {"core": "case.core", "time": "case.time", "stoch": "case.path"}


class Files(NamedTuple):
    core: Path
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
        return Files(
            core or _choose("core", stoch.parent, stoch), time or _choose("time", stoch.parent, stoch), stoch
        )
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


def _choose(kind: str, folder: Path, partner: Path | None) -> Path:
    def preference(file: Path) -> tuple[int, str]:
        return min(rank for rank, suffix in enumerate(SUFFIXES[kind]) if suffix in _parts(file)), file.name

    by_stem: dict[str, Path] = {}
    visible = (file for file in folder.iterdir() if not file.name.startswith(".") and file.is_file())
    for file in sorted((file for file in visible if _kind(file) == kind), key=preference):
        by_stem.setdefault(_stem(file), file)
    if not by_stem:
        suffixes = ", ".join(f".{suffix}" for suffix in SUFFIXES[kind])
        raise InputError(f"{folder} holds no {kind} file ({suffixes}); name it with {OPTION[kind]}=FILE")
    if len(by_stem) == 1:
        return next(iter(by_stem.values()))
    if partner is not None:
        # `net-10` begins `net-10-small`, but not `net-100`.
        leading = [stem for stem in by_stem if re.match(re.escape(stem) + r"(?!(?<=\d)\d)", _stem(partner))]
        if leading:
            return by_stem[max(leading, key=len)]
    listed = ", ".join(sorted(str(file) for file in by_stem.values()))
    raise InputError(
        f"{folder} holds {len(by_stem)} {kind} files; choose one with {OPTION[kind]}=FILE: {listed}"
    )
