"""Starting Gurobi, with plain advice when it is absent, its licence too small, or its server away."""

import re
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from cases import InputError

PAUSES_S = (1, 2, 4, 8, 15, 30, 60)
NETWORK_ERROR = 10022
# A token server's faults share their code with a missing licence, so only the words tell them apart.
_UNREACHABLE = re.compile(r"(connect to|from) token server", re.IGNORECASE)
_BUSY = re.compile(r"tokens currently in use|ac?quire a token|use limit|too many sessions", re.IGNORECASE)
_started: list[Any] = []


def library() -> Any:
    """`gurobipy`, which takes no licence until an environment starts."""
    try:
        import gurobipy
    except ImportError:
        raise InputError('solver=gurobi needs the extra [gurobi]: pip install ".[gurobi]"') from None
    return gurobipy


def environment(wait: bool = True) -> Any:
    """This process's silent, single-threaded `gurobipy.Env`."""
    gurobipy, pauses = library(), list(PAUSES_S) if wait else []
    while not _started:
        try:
            _started.append(gurobipy.Env(params={"OutputFlag": 0, "Threads": 1}))
        except gurobipy.GurobiError as error:
            words = str(error).partition("Consult ")[0].rstrip(". \n")
            if error.errno == NETWORK_ERROR or _UNREACHABLE.search(words):
                cure = "check that the licence server is up and that this machine can reach it"
            elif _BUSY.search(words):
                cure = "no token is free, so run fewer at once with `cores` or `cluster.max_running`"
            else:
                raise InputError(f"solver=gurobi: {error}; install a licence, or use solver=highs") from None
            if not pauses:
                tried = f", after {len(PAUSES_S) + 1} tries" * wait
                raise ConnectionError(None, f"solver=gurobi: {words}{tried}; {cure}") from None
            print(f"solver=gurobi: {words}; trying again in {pauses[0]} s", file=sys.stderr, flush=True)
            time.sleep(pauses.pop(0))
    return _started[0]


@contextmanager
def licence_advice() -> Iterator[None]:
    import gurobipy

    try:
        yield
    except gurobipy.GurobiError as error:
        if error.errno != gurobipy.GRB.Error.SIZE_LIMIT_EXCEEDED:
            raise
        raise InputError(
            "solver=gurobi: this model exceeds the licence that comes with pip (2,000 variables or "
            "constraints; 200 variables with quadratic terms). Use solver=highs, which has no limit, "
            "or point GRB_LICENSE_FILE at a full licence"
        ) from None
