"""Keeps one part's failure from costing the whole report."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from bench import console
from cases import InputError

S = TypeVar("S")
T = TypeVar("T")

_FAULTS: ContextVar[list[str]] = ContextVar("faults")
_CASE: ContextVar[str] = ContextVar("case", default="")


@contextmanager
def collected() -> Iterator[list[str]]:
    """Gives the list that gets a sentence for each part that fails. They go to standard error too."""
    faults: list[str] = []
    token = _FAULTS.set(faults)
    try:
        yield faults
    finally:
        _FAULTS.reset(token)
    for fault in faults:
        console.note(fault)


@contextmanager
def in_case(label: str) -> Iterator[None]:
    token = _CASE.set(label)
    try:
        yield
    finally:
        _CASE.reset(token)


@contextmanager
def part(name: str) -> Iterator[None]:
    """Within `collected`, an error ends only this block. Stored files that cannot be read end everything."""
    try:
        yield
    except Exception as error:
        faults = _FAULTS.get(None)
        if faults is None or isinstance(error, InputError):
            raise
        place = f" of {_CASE.get()}" if _CASE.get() else ""
        faults.append(f"The {name}{place} failed and is left out: {type(error).__name__}: {error}")


def built(kind: str, builders: Iterable[Callable[[S], T | None]], subject: S) -> Iterator[T]:
    """What each of the builders makes of `subject`, unless it has nothing for it or fails."""
    for build in builders:
        made = None
        with part(f"{kind} '{getattr(build, '__name__', kind).strip('_').replace('_', ' ')}'"):
            made = build(subject)
        if made:
            yield made


def sentences(build: Callable[[S], list[str]], subject: S) -> list[str]:
    return next(built("text", [build], subject), [])
