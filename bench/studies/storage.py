"""Files that are whole or absent, strict JSON with a format version, and locks."""

import errno
import fcntl
import functools
import json
import math
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar

from bench import console
from cases.model.errors import InputError
from cases.model.files import replacing

T = TypeVar("T")
# A dataclass field's metadata: while it is None it is not stored, and so changes no key.
ONLY_IF_SET = {"only_if_set": True}
# How file systems say that they lack a call. 524 is the kernel's own ENOTSUPP, which Cray's DVS lets out.
_UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL, 524)


def write_text(path: Path, text: str) -> None:
    """Readers see the old file or the new one, whenever this process dies or the disk fills."""
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.write(text.encode(errors="backslashreplace"))
        file.flush()
        try:
            os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise


def plain(value: Any) -> Any:
    """`value` in strict JSON's types. Infinities and NaN become None; what JSON lacks becomes text."""
    if value is None or isinstance(value, bool | int):
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if is_dataclass(value) and not isinstance(value, type):
        kept = [f for f in fields(value) if f.metadata != ONLY_IF_SET or getattr(value, f.name) is not None]
        return {field.name: plain(getattr(value, field.name)) for field in kept}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        return [plain(item) for item in value]
    return plain(value.tolist()) if hasattr(value, "tolist") else str(value)


def to_json(value: Any, indent: int | None = None) -> str:
    return json.dumps(plain(value), allow_nan=False, indent=indent)


def write_json(path: Path, value: Any, indent: int | None = None) -> None:
    write_text(path, to_json(value, indent) + "\n")


def read_json(path: Path, newest: int, parse: Callable[[dict[str, Any]], T]) -> T | None:
    """The parsed file, or None when it is absent or damaged. A `format_version` above `newest` is refused."""
    try:
        stored = json.loads(path.read_bytes())
        version = stored["format_version"]
        if version <= newest:
            return parse(stored)
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError, AttributeError):
        return None
    raise InputError(
        f"{path}: format version {version} is from a newer stochbench; this one reads up to {newest}, "
        "so upgrade it"
    )


def known_fields(kind: Any, stored: Mapping[str, Any]) -> dict[str, Any]:
    """The entries that dataclass `kind` has, so that later releases can add fields within a version."""
    return {field.name: stored[field.name] for field in fields(kind) if field.name in stored}


def set_aside(path: Path) -> None:
    """Keep a damaged file under another name before its place is taken."""
    if path.exists():
        path.rename(path.with_name(f"{path.name}.{os.urandom(4).hex()}.damaged"))


@contextmanager
def locked(path: Path, on_wait: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Hold an exclusive lock, which the system frees however this process ends."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a") as file:
        try:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                on_wait()
                fcntl.flock(file, fcntl.LOCK_EX)
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise OSError(error.errno, f"cannot lock it: {error.strerror}", str(path)) from None
            _warn_of_no_locks()
        yield


@functools.cache
def _warn_of_no_locks() -> None:
    console.note(
        "the results' file system has no locks. Files stay whole, but two commands at once on one folder "
        "may do the same runs twice"
    )
