"""A command's words: read from a config, looked up as files, and filled in."""

import contextlib
import os
import re
import shlex
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cases import InputError
from cases.model import checks

_INPUTS = ("smps", "core", "time", "stoch")
# An argument with such a suffix is code or its settings. Any other file may be one that the program writes.
_SCRIPT = re.compile(r"\.(awk|gms|jar|jl|js|lua|m|mod|opt|pl|prm|py|r|rb|run|set|sh)$", re.IGNORECASE)


def read_words(command: Any) -> list[str]:
    if isinstance(command, str) and not os.path.isfile(command):
        try:
            command = shlex.split(command)
        except ValueError as error:
            raise InputError(f"method.command: cannot read {command!r}: {error}") from None
    if not (words := texts("method.command", command)) or not words[0]:
        raise InputError("method.command must name a program, as in method.command=./solve.sh")
    return words


def texts(key: str, given: Any) -> list[str]:
    items = list(given) if isinstance(given, tuple) else checks.as_list(given)
    for item in items:
        if (
            isinstance(item, bool)
            or not isinstance(item, str | int | float | os.PathLike)
            or "\0" in str(item)
        ):
            raise InputError(f"{key}: {item!r} is not a word; put it in quotes")
    return [os.fspath(item) if isinstance(item, os.PathLike) else str(item) for item in items]


def is_script(word: str) -> bool:
    if not os.path.isfile(word):
        return False
    if _SCRIPT.search(word) or os.access(word, os.X_OK):
        return True
    with contextlib.suppress(OSError), open(word, "rb") as file:
        return file.read(2) == b"#!"
    return False


def program(name: str) -> Path:
    name = os.path.expanduser(name)
    if found := shutil.which(name):
        return Path(found).absolute()
    if not os.path.isfile(name):
        where = "is no file" if os.sep in name else "is not on the PATH"
        raise InputError(f"method.command: the program '{name}' {where}")
    if os.access(name, os.X_OK):
        raise InputError(f"method.command: '{name}' is not on the PATH; for the file here, write ./{name}")
    raise InputError(
        f"method.command: '{name}' is not executable; use chmod +x, or put its interpreter first"
    )


def filled(words: list[str], values: Mapping[str, object]) -> list[str]:
    """With each {name} of `values` replaced. The problem and the answer come last, if no word names them."""
    placeholder = re.compile(rf"\{{({'|'.join(values)})\}}")
    named = {name for word in words[1:] for name in placeholder.findall(word)}
    arguments = words[1:] + ["{smps}"] * named.isdisjoint(_INPUTS) + ["{answer}"] * ("answer" not in named)
    replaced = [placeholder.sub(lambda match: str(values[match[1]]), word) for word in arguments]
    return [str(program(words[0])), *replaced]
