"""Building and reading models without the cost of a root logger at DEBUG, which importing chaospy sets."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def logging_guarded() -> Iterator[None]:
    """Inside, Pyomo does not inherit DEBUG, at which it prints each component that it builds to a string.

    A level set on Pyomo's own logger stays. If chaospy is imported inside, the root logger is put back.
    """
    root, pyomo = logging.getLogger(), logging.getLogger("pyomo")
    root_level, handlers, inherits = root.level, root.handlers[:], pyomo.level == logging.NOTSET
    held = max(root_level, logging.INFO)
    if inherits:
        pyomo.setLevel(held)
    try:
        yield
    finally:
        if inherits and pyomo.level == held:
            pyomo.setLevel(logging.NOTSET)
        for handler in root.handlers[:]:
            if handler not in handlers and getattr(handler, "baseFilename", "") == os.path.abspath(
                os.devnull
            ):
                root.removeHandler(handler)
                handler.close()
                if root.level == logging.DEBUG:
                    root.setLevel(root_level)
