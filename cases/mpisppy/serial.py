"""mpi-sppy without MPI. Its import would start MPI, which opens network ports and needs a library."""

import contextlib
import importlib
import importlib.util
import io
import sys
from collections.abc import Iterator
from typing import Any

from cases.model.errors import InputError

_own_modules: dict[str, Any] = {}


def require_extra(package: str, user: str) -> None:
    if importlib.util.find_spec(package) is None:
        raise InputError(f'{user} needs the package {package}; in a clone, run: pip install ".[peers]"')


@contextlib.contextmanager
def serial_mpisppy() -> Iterator[None]:
    """Inside, `import mpisppy` gives a copy on mpi-sppy's own one-rank stand-in. Outside, nothing changes."""
    others = _take_modules()
    sys.modules.update(_own_modules)
    real = sys.modules.get("mpi4py.MPI")
    try:
        try:
            # mpi-sppy turns to its stand-in when this import fails.
            sys.modules["mpi4py.MPI"] = None  # type: ignore[assignment]
            with contextlib.redirect_stdout(io.StringIO()):
                log: Any = importlib.import_module("mpisppy.log")
            # Several of its modules would create a log file in the working folder as they load.
            log.setup_logger = lambda *_, **__: None
        finally:
            del sys.modules["mpi4py.MPI"]
            if real is not None:
                sys.modules["mpi4py.MPI"] = real
        yield
    finally:
        _own_modules.update(_take_modules())
        sys.modules.update(others)


def _take_modules() -> dict[str, Any]:
    return {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] == "mpisppy"}
