"""Wall time by label."""

import bisect
import builtins
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

# Everything that has no label: starting Python and MPI, imports, and ending the process.
STARTUP = "startup"


class Phases:
    """Time inside a nested phase counts for that phase alone."""

    def __init__(self, clock: Callable[[], float] = time.perf_counter) -> None:
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self._clock = clock
        self._open: list[str] = []
        self._since = clock()
        self._worked = [(self._since, 0.0)]  # the labelled seconds up to each change of phase

    @property
    def labelled(self) -> dict[str, float]:
        return {name: seconds for name, seconds in self.seconds.items() if name != STARTUP}

    def worked(self) -> float:
        """The labelled seconds so far."""
        is_working = self._open and self._open[-1] != STARTUP
        return self._worked[-1][1] + (self._clock() - self._since if is_working else 0)

    def worked_until(self, moment: float) -> float:
        """The labelled seconds before a reading of the clock."""
        self._charge()
        after = min(max(bisect.bisect_left(self._worked, (moment,)), 1), len(self._worked) - 1)
        (start, before), (_, total) = self._worked[after - 1 : after + 1]
        return min(before + max(moment - start, 0), total)

    @contextmanager
    def imports_set_aside(self) -> Iterator[None]:
        """Count the loading of a library as start-up, also where a method asks for it in mid-solve."""
        usual, own_thread = builtins.__import__, threading.get_ident()

        def timed(name: str, *arguments: Any, **keywords: Any) -> Any:
            is_work = self._open and self._open[-1] != STARTUP and threading.get_ident() == own_thread
            if name in sys.modules or not is_work:
                return usual(name, *arguments, **keywords)
            with self(STARTUP):
                return usual(name, *arguments, **keywords)

        builtins.__import__ = timed
        try:
            yield
        finally:
            builtins.__import__ = usual

    @contextmanager
    def __call__(self, name: str) -> Iterator[None]:
        self._charge()
        self._open.append(str(name))
        try:
            yield
        finally:
            self._charge()
            self._open.pop()

    def _charge(self) -> None:
        now = self._clock()
        name = self._open[-1] if self._open else STARTUP
        if self._open:
            self.seconds[name] += now - self._since
        self._worked.append((now, self._worked[-1][1] + (0 if name == STARTUP else now - self._since)))
        self._since = now
