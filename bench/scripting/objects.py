"""Objects of a script, stored so that another process can load them, under a name that lasts."""

import contextlib
import dis
import functools
import hashlib
import importlib
import io
import sys
import types
from collections import ChainMap
from collections.abc import Iterator
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import cloudpickle
import numpy as np

from bench.errors import describe
from bench.studies import code, keys
from cases import Case, InputError, Problem
from cases.model.files import replacing

# Members of a class that say where it was written, or that Python fills in as it goes.
_INCIDENTAL = {"__dict__", "__doc__", "__firstlineno__", "__slotnames__", "__weakref__", "_abc_impl"}
_COMPILED = ("model", "uncertain", "correlation")
# These load their names on first use, so only the names say which code is meant.
_LAZY = ("stochbench", "cases", "methods")


def store(folder: Path, subject: Any, is_factory: bool, what: str) -> str:
    """Pickle `subject` for `bench.config.stored.load`, and return its file's stem."""
    description, name = _Description(), None
    # What cannot be described goes by its pickle, and is at worst run again without need.
    with contextlib.suppress(Exception):
        name = description.digest(subject)
    try:
        with contextlib.ExitStack() as stack:
            for module in description.unreachable:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
            _Pickler(file := io.BytesIO()).dump((is_factory, subject))
    except Exception as error:
        if isinstance(error, InputError | MemoryError):
            raise
        raise InputError(
            f"{what} cannot be sent to a process of its own: {describe(error)}. Make whatever cannot be "
            "pickled, such as an open file or a solver, inside the function that uses it"
        ) from error
    content = file.getvalue()
    name = f"{folder.name}-{name or hashlib.sha256(content).hexdigest()[:16]}"
    with replacing(folder / f"{name}.pkl") as scratch:
        scratch.write_bytes(content)
    return name


def _cached_function(wrapper: Any) -> Any:
    """Pickle would only name it, and a run's process has another `__main__`."""
    if wrapper.__module__ != "__main__":
        return wrapper.__reduce__()
    return functools.cache, (wrapper.__wrapped__,)


def _cached_property(member: Any) -> Any:
    """Without the lock that it holds in Python 3.11."""
    return functools.cached_property, (member.func,), {"attrname": member.attrname}


class _Pickler(cloudpickle.Pickler):
    dispatch_table: ClassVar[Any] = ChainMap(
        {type(functools.cache(len)): _cached_function, functools.cached_property: _cached_property},
        cloudpickle.Pickler.dispatch_table,
    )


class _Description:
    """What an object does, as text that is the same in every session.

    A pickle is not: it holds line numbers, notebook cells' names, random class ids and the order of sets.
    """

    def __init__(self) -> None:
        self.unreachable: set[types.ModuleType] = set()  # loaded here, but a new process could not
        self._modules: set[str] = set()
        self._open: dict[int, int] = {}
        self._done: dict[int, tuple[Any, str]] = {}  # with the object, so that its id is not used again

    def digest(self, subject: Any) -> str:
        text = self._text(subject) + keys.digest(code.meanings(code.sources(self._modules)))
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    def _text(self, item: Any) -> str:
        if type(item) in (type(None), bool, int, float, complex, str, bytes, type(...)):
            return ascii(item)
        if id(item) in self._open:
            return f"<{len(self._open) - self._open[id(item)]} up>"
        if id(item) not in self._done:
            self._open[id(item)] = len(self._open)
            parts = [type(item).__name__, *map(self._text, self._parts(item))]
            del self._open[id(item)]
            parts = sorted(parts) if type(item) in (set, frozenset) else parts
            self._done[id(item)] = item, hashlib.sha256(" ".join(parts).encode()).hexdigest()
        return self._done[id(item)][1]

    def _parts(self, item: Any) -> Any:
        if type(item) in (list, tuple, set, frozenset):
            return item
        if type(item) in (dict, types.MappingProxyType):
            return item.items()
        if type(item) is np.ndarray and not item.dtype.hasobject:
            return item.shape, str(item.dtype), hashlib.sha256(item.tobytes()).digest()
        if isinstance(item, Case):
            return [item.compile(), *(value for key, value in vars(item).items() if key not in _COMPILED)]
        if isinstance(item, Problem):
            return [item.fingerprint()]
        if isinstance(item, types.ModuleType):
            self._is_importable(item.__name__)
            return [item.__name__]
        if isinstance(item, TypeVar):
            return [item.__name__]
        if isinstance(item, types.CodeType):
            return item.co_code, item.co_consts, item.co_names, item.co_varnames, item.co_exceptiontable
        if isinstance(item, type | types.FunctionType):
            return self._definition(item)
        reduce = _Pickler.dispatch_table.get(type(item))
        recipe = reduce(item) if reduce else item.__reduce_ex__(4)
        return [list(part) if isinstance(part, Iterator) else part for part in _as_tuple(recipe)]

    def _definition(self, item: Any) -> Any:
        """By name where another process can import it, and otherwise by its content."""
        home, name = item.__module__ or "", item.__qualname__
        if self._is_importable(home) and (home == "builtins" or _looked_up(home, name) is item):
            return home, name
        if isinstance(item, type):
            members = {key: value for key, value in vars(item).items() if key not in _INCIDENTAL}
            return name, item.__bases__, sorted(members.items())
        bodies = list(_bodies(item.__code__))
        names = list(dict.fromkeys(key for body in bodies for key in body.co_names))
        used = {key: item.__globals__[key] for key in names if key in item.__globals__}
        cells = [cell.cell_contents for cell in item.__closure__ or () if cell != types.CellType()]
        modules = [each.__name__ for each in [*used.values(), *cells] if isinstance(each, types.ModuleType)]
        steps = [step for body in bodies for step in dis.get_instructions(body)]
        modules += [step.argval for step in steps if step.opname == "IMPORT_NAME"]
        lazy = []
        for module in filter(self._is_importable, modules):
            if module in _LAZY:
                package = importlib.import_module(module)
                lazy += [getattr(package, key) for key in names if key in package.__all__]
            # Any of the names may be a module within it.
            if module in self._modules:
                self._modules |= {f"{module}.{key}" for key in names}
        return name, item.__code__, item.__defaults__, item.__kwdefaults__, cells, used, lazy

    def _is_importable(self, name: str) -> bool:
        """In a new process. Notes the modules whose source counts, and those that must be sent along."""
        top = name.partition(".")[0]
        if top in ("", "__main__"):
            return False
        if top in sys.stdlib_module_names or top in ("stochbench", "bench"):
            return True
        spec = _found_afresh(top)
        if spec is None:
            self.unreachable |= {sys.modules[name]} if name in sys.modules else set()
        elif top in _LAZY or not {"site-packages", "dist-packages"} & set(_place(spec).parts):
            self._modules.add(name)
        return spec is not None


def _found_afresh(package: str) -> ModuleSpec | None:
    specs = (finder.find_spec(package, None) for finder in sys.meta_path if hasattr(finder, "find_spec"))
    return next(filter(None, specs), None)


def _place(spec: ModuleSpec) -> Path:
    return Path(spec.origin or next(iter(spec.submodule_search_locations or [""])))


def _as_tuple(recipe: Any) -> tuple[Any, ...]:
    return recipe if isinstance(recipe, tuple) else (recipe,)


def _looked_up(module: str, qualified: str) -> Any:
    found: Any = sys.modules.get(module)
    for part in qualified.split("."):
        found = getattr(found, part, None)
    return found


def _bodies(body: types.CodeType) -> Iterator[types.CodeType]:
    yield body
    for inner in body.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _bodies(inner)
