"""How a command ends early."""

import signal
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cases.model.errors import InputError

_STOPPING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class Stopped(KeyboardInterrupt):
    """A signal asked this process to end."""

    def __init__(self, number: int) -> None:
        super().__init__(f"stopped by {signal.Signals(number).name}")
        self.number = number


@contextmanager
def stop_on_signals() -> Iterator[None]:
    """Raise Stopped, so that runs are ended in order. A signal that is ignored, as by nohup, stays so."""

    def stop(number: int, frame: object) -> None:
        raise Stopped(number)

    before = {n: signal.signal(n, stop) for n in _STOPPING if signal.getsignal(n) is not signal.SIG_IGN}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def signals_held() -> Iterator[None]:
    """For a short step that must not stop halfway. Signals that come meanwhile act after it."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [*_STOPPING, signal.SIGALRM])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def describe(error: BaseException) -> str:
    """One line in place of a traceback, with the last place outside the libraries."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    text = f"{type(error).__name__}: {error}".removesuffix(": ")
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename.endswith(".py")]
    outside = [frame for frame in frames if not frame.filename.startswith((sys.prefix, sys.base_prefix))]
    place = next(reversed(outside or frames), None)
    if place is None or Path(place.filename).is_relative_to(Path(__file__).parent):
        return text
    return f"{text} ({Path(place.filename).name}, line {place.lineno})"
