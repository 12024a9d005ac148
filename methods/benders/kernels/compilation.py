"""How the kernels are compiled: at the first import of `batch`, and from then on read from Numba's cache."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

from methods.interface import tolerances
from methods.interface.compiled import compiled

# The kernels allocate nothing, and counting references to their many arrays would cost more than a pivot.
_OPTIONS: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True}
_INLINED = [str(Path(__file__).with_name(f"{name}.py")) for name in ("compilation", "dual_simplex", "tree")]

# For a function that Python calls.
kernel = compiled([], *_INLINED, tolerances.__file__, **_OPTIONS)


def inner(function: Callable[..., Any]) -> Any:
    """For a function that only compiled ones call."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "error_model": "numpy"}
    return numba.njit(**options)(function)


def record(reals: str, integers: str) -> np.dtype[Any]:
    """With fields of these names. Numba compiles a few arrays of records far faster than many of numbers."""
    fields = [(name, "f8") for name in reals.split()] + [(name, "i8") for name in integers.split()]
    return np.dtype(fields, align=True)
