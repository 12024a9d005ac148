"""What the commands print. Results go to standard output, and all else to standard error."""

import contextlib
import itertools
import os
import sys
import textwrap
import threading
from collections.abc import Iterator, Sequence
from typing import Any

WIDTH = 100


def wrapped(text: str, width: int = WIDTH, hanging: str = "") -> str:
    """Words stay whole, so that a path can be copied."""
    wrapper = textwrap.TextWrapper(width, break_long_words=False, break_on_hyphens=False)
    lines = []
    for line in text.split("\n"):
        wrapper.subsequent_indent = line[: len(line) - len(line.lstrip())] + hanging
        lines += wrapper.wrap(line) if len(line) > width else [line]
    return "\n".join(lines)


def say(text: str, file: Any = None) -> None:
    """Prose is wrapped for a terminal. Elsewhere a message stays on one line, to be searched for."""
    file = file or sys.stdout
    print(wrapped(text, hanging="  ") if file.isatty() else text, file=file, flush=True)


def tell(text: str) -> None:
    # A study must go on when its terminal has gone or its log's disk is full.
    with contextlib.suppress(OSError):
        say(text, sys.stderr)


def note(text: str) -> None:
    tell(f"note: {text}")


def columns(rows: Sequence[Sequence[Any]], indent: str = "") -> str:
    """A table within WIDTH. Its widest columns give way, and their cells go on in further lines."""
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    while sum(widths) + 2 * (len(widths) - 1) + len(indent) > WIDTH and max(widths) > 1:
        widths[widths.index(max(widths))] -= 1
    lines = []
    for row in rows:
        cells = [wrapped(str(cell), width).split("\n") for cell, width in zip(row, widths, strict=True)]
        for parts in itertools.zip_longest(*cells, fillvalue=""):
            lines.append("  ".join(part.ljust(width) for part, width in zip(parts, widths, strict=True)))
    return "\n".join(indent + line.rstrip() for line in lines)


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


@contextlib.contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """For users' code, so that what it prints, from Python or from C, does not mix with a result."""
    import ctypes

    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)


class Progress:
    """A bar on a terminal, and nothing elsewhere."""

    def __init__(self) -> None:
        self._bar: Any = None
        self._closed, self._clock = threading.Event(), threading.Thread(target=self._tick, daemon=True)
        if sys.stderr.isatty():
            from tqdm import tqdm

            # Some terminals report a size of 0, at which tqdm draws nothing.
            width = os.get_terminal_size(sys.stderr.fileno()).columns or 80
            self._bar = tqdm(leave=False, ncols=min(width, WIDTH) - 1, nrows=20, bar_format="{desc}")
            self._clock.start()

    def _tick(self) -> None:
        """Keeps the elapsed time moving while a solver is silent."""
        while not self._closed.wait(1):
            self._bar.refresh()

    @property
    def visible(self) -> bool:
        return self._bar is not None

    def __call__(self, text: str, done: int | None = None, total: int | None = None) -> None:
        if self._bar is None:
            return
        counter = "" if done is None else " {n}" if not total else " {bar} {n}/{total}"
        self._bar.bar_format = "{desc}" + counter + " [{elapsed}]"
        self._bar.n, self._bar.total = min(done or 0, total or done or 0), total
        self._bar.set_description_str(str(text))

    def tell(self, text: str) -> None:
        """A line above the bar."""
        if self._bar is not None:
            self._bar.clear()
        tell(text)

    def close(self) -> None:
        if self._bar is not None:
            self._closed.set()
            self._clock.join()
            self._bar.close()
