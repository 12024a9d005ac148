"""Writing a file whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cases.model.errors import InputError


@contextmanager
def replacing(path: Path, suffix: str = ".part") -> Iterator[Path]:
    """A scratch path, which takes the place of `path` if the block succeeds."""
    scratch = path.parent / f".{os.urandom(4).hex()}.{path.stem[:100]}{suffix}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch.touch()
        yield scratch
        scratch.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        with suppress(OSError):
            scratch.unlink()


@contextmanager
def replacing_chosen(path: Path) -> Iterator[Path]:
    """The same for a path that the user chose, where a failure is bad input and not a failed run."""
    try:
        # Writers pick their format by the suffix.
        with replacing(path, path.suffix.lower()) as scratch:
            yield scratch
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None
