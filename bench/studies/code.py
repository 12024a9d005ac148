"""Which code a run depends on, and a digest of what that code means."""

import ast
import contextlib
import functools
import hashlib
import importlib
import importlib.util
import inspect
import os
import re
import sys
import sysconfig
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from bench.config import targets
from bench.config.stored import OBJECT
from bench.studies.records import Origin, RunConfig
from cases.model.errors import InputError
from cases.model.modules import current_name

OWN_PACKAGES = ("cases", "methods")
# Each class of this module is one solver, and counts only for the runs that use it.
SOLVERS = "methods.solvers"
# These only list names, each loaded on first use. A name added there must not undo anyone's runs.
_LISTS = ("methods", "stochbench")
_LIBRARIES = {Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")}
_NAME_FIELDS = {ast.Name: "id", ast.Attribute: "attr", ast.alias: "name"}


@dataclass(frozen=True)
class Source:
    """A file, or with `solver` one solver's class in it; "" is what lies outside those classes."""

    path: Path
    solver: str | None = None

    def read(self) -> "_Reading":
        return _read(self.path.read_bytes(), self.path.suffix == ".py", self.solver)


@dataclass(frozen=True)
class _Reading:
    meaning: str
    imports: list[tuple[str, str]]
    names: frozenset[str]  # all that it refers to


def meanings(sources: Mapping[str, Source]) -> dict[str, str]:
    """Digests that comments, docstrings and layout do not change."""
    return {name: sources[name].read().meaning for name in sorted(sources)}


def run_sources(folder: Path, config: RunConfig, origin: Origin) -> dict[str, Source]:
    """The modules that the config's targets are defined in or import, libraries aside."""
    with targets.entered(folder, origin):
        roots, solvers, scripts = set(), set(), {}
        for name, text in _texts([config.case, config.method, config.solver]):
            if name == "_target_":
                target = targets.locate(text, "config")
                roots |= {text.rpartition(".")[0], getattr(target, "__module__", None) or "builtins"}
                solvers |= {kind.__name__ for kind in getattr(target, "__mro__", ())}
            elif text.endswith(".py") and Path(text).is_file():
                scripts[text] = Source(Path(text).resolve())
        return sources(roots, solvers) | scripts | _programs(config.method)


def _programs(config: Mapping[str, Any]) -> dict[str, Source]:
    """The files of an external program, which its method names."""
    if OBJECT in config or hasattr(targets.locate(config.get("_target_"), "method"), "source_files"):
        # One that is gone gives another digest, and the error itself when it is planned or run.
        with contextlib.suppress(InputError):
            files: dict[str, Path] = getattr(targets.build_method(config), "source_files", dict)()
            return {name: Source(path) for name, path in files.items() if os.access(path, os.R_OK)}
    return {}


def sources(roots: Collection[str], solvers: Collection[str] = ()) -> dict[str, Source]:
    """These modules and all that they import, from their packages or the user's folders."""
    # The working folder, the path and the files may have changed since the last call.
    _spec.cache_clear()
    _file.cache_clear()
    packages = {*OWN_PACKAGES, *(root.partition(".")[0] for root in roots)} - sys.stdlib_module_names
    found: dict[str, Source] = {}
    waiting, seen, named = list(roots), set(), set(solvers)

    def add(name: str, source: Source, module: str) -> None:
        found[name] = source
        waiting.extend([module.rpartition(".")[0], *_imported(module, source)])
        named.update(source.read().names)

    while waiting:
        module = current_name(waiting.pop())
        package = module.partition(".")[0]
        if module and module not in seen and module not in _LISTS:
            seen.add(module)
            if (package in packages or _is_users(package)) and (path := _file(module)):
                add(module, Source(path, "" if module == SOLVERS else None), module)
        if not waiting and SOLVERS in found:
            path = found[SOLVERS].path
            for solver in _classes(path.read_bytes()) & named:
                if f"{SOLVERS}.{solver}" not in found:
                    add(f"{SOLVERS}.{solver}", Source(path, solver), SOLVERS)
    return found


def _is_users(package: str) -> bool:
    path = None if package == "bench" or package in sys.stdlib_module_names else _file(package)
    if path is None:
        return package != "bench" and bool(_search_path(package))
    return not (_LIBRARIES & set(path.parents) or {"site-packages", "dist-packages"} & set(path.parts))


@functools.cache
def _spec(module: str) -> Any:
    """Found without importing anything."""
    parent = module.rpartition(".")[0]
    try:
        if not parent:
            return importlib.util.find_spec(module)
        return PathFinder.find_spec(module.rpartition(".")[2], _search_path(parent))
    except (ImportError, ValueError):
        return None


def _search_path(package: str) -> list[str]:
    return list(getattr(_spec(package), "submodule_search_locations", None) or [])


@functools.cache
def _file(module: str) -> Path | None:
    origin = getattr(_spec(module), "origin", None)
    return Path(origin) if origin and Path(origin).is_file() else None


def _imported(module: str, importer: Source) -> Iterator[str]:
    package = module if importer.path.name == "__init__.py" else module.rpartition(".")[0]
    for source, name in importer.read().imports:
        try:
            absolute = importlib.util.resolve_name(source, package)
        except ImportError:
            continue
        yield absolute
        if absolute in (*OWN_PACKAGES, *_LISTS) and name and _file(f"{absolute}.{name}") is None:
            # These packages load some of their names on first use.
            named = getattr(importlib.import_module(absolute), name, None)
            yield named.__name__ if inspect.ismodule(named) else getattr(named, "__module__", "")
        elif name:
            yield f"{absolute}.{name}"


@functools.cache
def _classes(source: bytes) -> frozenset[str]:
    return frozenset(node.name for node in ast.parse(source).body if isinstance(node, ast.ClassDef))


@functools.cache
def _read(source: bytes, is_python: bool, solver: str | None) -> _Reading:
    if is_python:
        with contextlib.suppress(SyntaxError, ValueError, RecursionError):
            body = ast.parse(source).body
            if solver is not None:
                body = [n for n in body if (n.name if isinstance(n, ast.ClassDef) else "") == solver]
            names: set[str] = set()
            meaning = _digest(ascii(_essence(body, names)).encode())
            return _Reading(meaning, _import_statements(body, source), frozenset(names))
    return _Reading(_digest(source), [], frozenset())


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _essence(node: Any, names: set[str]) -> Any:
    """A syntax tree without positions, docstrings, or the empty fields that each Python adds."""
    kind = type(node)
    if kind is list:
        return [_essence(item, names) for item in node if not _is_docstring(item)]
    if not isinstance(node, ast.AST):
        return node
    if kind in _NAME_FIELDS:
        names.add(getattr(node, _NAME_FIELDS[kind]))
    parts: list[Any] = [kind.__name__]
    for name in kind._fields:
        value = getattr(node, name, None)
        if value is not None and (value := _essence(value, names)) != []:
            parts.append((name, value))
    return parts


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _import_statements(body: list[ast.stmt], source: bytes) -> list[tuple[str, str]]:
    """(module, name) pairs, from inside functions too, but not those that only a type checker reads."""
    waiting: list[ast.AST] = list(body)
    found = []
    while waiting:
        node = waiting.pop()
        if isinstance(node, ast.Import):
            found += [(alias.name, "") for alias in node.names]
            for alias in (alias for alias in node.names if alias.name in (*OWN_PACKAGES, *_LISTS)):
                used = re.findall(rf"\b{alias.asname or alias.name}\.(\w+)", source.decode(errors="replace"))
                found += [(alias.name, name) for name in used]
        elif isinstance(node, ast.ImportFrom):
            found += [("." * node.level + (node.module or ""), alias.name) for alias in node.names]
        elif isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING"):
            waiting += node.orelse
        else:
            waiting += [child for child in ast.iter_child_nodes(node) if not isinstance(child, ast.expr)]
    return found


def _texts(node: Any, name: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(node, str):
        yield name, node
    elif isinstance(node, Mapping):
        for key, item in node.items():
            yield from _texts(item, key)
    elif isinstance(node, list):
        for item in node:
            yield from _texts(item)
