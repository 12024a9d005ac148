"""Numba's compiler, with a cache that runs can share."""

import inspect
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import binding

_PROCESSOR = (binding.get_host_cpu_name() + binding.get_host_cpu_features().flatten()).encode()
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def compiled(signatures: Sequence[Any], *sources: str, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compiled at the first import, or without `signatures` at the first call, and then read from the cache.

    `sources` are files that it inlines.
    """

    def compile_function(function: Callable[..., Any]) -> Any:
        # Numba numbers its cache's files as they come. So that runs which start together cannot mix them up,
        # each processor and each version of the source has names of its own, and signatures have one order.
        texts = b"".join(Path(source).read_bytes() for source in (inspect.getfile(function), *sources))
        function.__qualname__ += f"_{zlib.crc32(_PROCESSOR + texts):08x}"
        try:
            return numba.njit(list(signatures) or None, cache=True, **_OPTIONS, **options)(function)
        except (RuntimeError, OSError):  # no folder for the cache can be written, or its disk is full
            return numba.njit(list(signatures) or None, **_OPTIONS, **options)(function)

    return compile_function


def inner(function: Callable[..., Any]) -> Any:
    """For one that only compiled functions call. It allocates nothing, so no references are counted.

    Its sums may be reordered, which vectorises them.
    """
    options = _OPTIONS | {"fastmath": {"contract", "reassoc"}, "_nrt": False}
    jit: Any = numba.njit
    return jit(**options, no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)


def record(reals: str, indices: str) -> np.dtype[Any]:
    """With fields of these names. The indices are unsigned, which spares Numba's test for negative ones."""
    fields = [(name, "f8") for name in reals.split()] + [(name, "u4") for name in indices.split()]
    return np.dtype(fields, align=True)
