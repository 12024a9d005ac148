"""Users' modules that share a name with one of stochbench's three packages."""

import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

PACKAGES = ("bench", "cases", "methods")


def hidden_module(target: str) -> str:
    """Why a `_target_` is not found, if our package hides a file or folder of the user's; or nothing."""
    inner = [*target.split("."), ""][1]
    for theirs in _namesakes(target, map(Path, sys.path)):
        if theirs.is_file() or any(
            (theirs / name).exists() for name in (f"{inner}.py", inner, "__init__.py")
        ):
            return _advice(target, theirs)
    return ""


def hidden_twin(target: str, folders: Iterable[Path]) -> str:
    """The same for a `_target_` that both stochbench and a module of the user's define."""
    *modules, name = target.split(".")
    for theirs in _namesakes(target, folders):
        module = theirs.parent.joinpath(*modules)
        for file in (module.with_suffix(".py"), module / "__init__.py"):
            pattern = rf"^(class|def) {re.escape(name)}\b".encode()
            if file.is_file() and re.search(pattern, file.read_bytes(), re.MULTILINE):
                return _advice(target, theirs)
    return ""


def _namesakes(target: str, folders: Iterable[Path]) -> Iterator[Path]:
    package = target.partition(".")[0]
    for folder in folders if package in PACKAGES else ():
        # Another copy of stochbench is none of the user's.
        if not (folder / "bench" / "config" / "targets.py").exists():
            paths = (folder.resolve() / name for name in (f"{package}.py", package))
            yield from (path for path in paths if path.exists())


def _advice(target: str, theirs: Path) -> str:
    return (
        f"'{theirs.stem}' is stochbench's own package, which hides your {theirs}; rename that, for example "
        f"to my_{theirs.name}, and write _target_: my_{target}"
    )
