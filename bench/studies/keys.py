"""The key that decides whether a run is already done."""

import ast
import functools
import hashlib
import importlib
import importlib.util
import json
import os
import re
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from bench.config import targets
from bench.runs.artefacts import file_name
from bench.studies import storage
from bench.studies.records import Origin, RunConfig
from cases.model.modules import current_name

OWN_PACKAGES = ("cases", "methods")
_LIBRARIES = {Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")}


def run_key(method: str, role: str, config: RunConfig, data: str, code: str) -> str:
    text = json.dumps([role, _by_value(storage.plain(config)), data, code], sort_keys=True)
    return f"{file_name(method)}-{hashlib.sha256(text.encode()).hexdigest()[:16]}"


def _by_value(node: Any) -> Any:
    """So that 2 and 2.0 give one key, as they give one label."""
    if isinstance(node, dict):
        return {name: _by_value(item) for name, item in node.items()}
    if isinstance(node, list):
        return [_by_value(item) for item in node]
    return int(node) if isinstance(node, float) and node.is_integer() else node


@functools.cache
def source_digest() -> str:
    """Of every case and method that comes with this installation."""
    root = Path(__file__).parents[2]
    files = [path for name in OWN_PACKAGES for path in (root / name).rglob("*.py")]
    return digest({path.relative_to(root).as_posix(): path for path in files})


def code_digest(folder: Path, config: RunConfig, origin: Origin) -> str:
    return digest(code_files(folder, config, origin))


def code_files(folder: Path, config: RunConfig, origin: Origin) -> dict[str, Path]:
    """The modules that the config's targets are defined in or import, libraries aside."""
    with targets.entered(folder, origin):
        roots, scripts = set(), {}
        for name, text in _texts([config.case, config.method, config.solver]):
            if name == "_target_":
                target = targets.locate(text, "config")
                roots |= {text.rpartition(".")[0], getattr(target, "__module__", None) or "builtins"}
            elif text.endswith(".py") and Path(text).is_file():
                scripts[text] = Path(text).resolve()
        return sources(roots) | scripts


def sources(roots: set[str]) -> dict[str, Path]:
    """The files of these modules and all that they import, from their packages or the user's folders."""
    packages = {*OWN_PACKAGES, *(root.partition(".")[0] for root in roots)} - sys.stdlib_module_names
    found: dict[str, Path] = {}
    waiting, seen = list(roots), set()
    while waiting:
        module = current_name(waiting.pop())
        if not module or module in seen:
            continue
        seen.add(module)
        package = module.partition(".")[0]
        if (package in packages or _is_users(package)) and (path := _source(module)):
            found[module] = path
            waiting += [module.rpartition(".")[0], *_imported(module, path)]
    # It only lists the methods, and adding one there must not undo the others' runs.
    found.pop("methods", None)
    return found


def _is_users(package: str) -> bool:
    path = None if package == "bench" or package in sys.stdlib_module_names else _source(package)
    if path is None:
        return package != "bench" and bool(_search_path(package))
    return not (_LIBRARIES & set(path.parents) or {"site-packages", "dist-packages"} & set(path.parts))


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


def _source(module: str) -> Path | None:
    origin = getattr(_spec(module), "origin", None)
    return Path(origin) if origin and Path(origin).is_file() else None


def _imported(module: str, path: Path) -> Iterator[str]:
    package = module if path.name == "__init__.py" else module.rpartition(".")[0]
    for source, name in _import_statements(path.read_bytes()) if path.suffix == ".py" else []:
        try:
            absolute = importlib.util.resolve_name(source, package)
        except ImportError:
            continue
        yield absolute
        if absolute in OWN_PACKAGES and name and _source(f"{absolute}.{name}") is None:
            # These packages load some of their names on first use.
            yield getattr(getattr(importlib.import_module(absolute), name, None), "__module__", "")
        elif name:
            yield f"{absolute}.{name}"


@functools.cache
def _import_statements(source: bytes) -> list[tuple[str, str]]:
    """(module, name) pairs, from inside functions too, but not those that only a type checker reads."""
    try:
        waiting: list[ast.AST] = [ast.parse(source)]
    except (SyntaxError, ValueError):
        return []
    found = []
    while waiting:
        node = waiting.pop()
        if isinstance(node, ast.Import):
            found += [(alias.name, "") for alias in node.names]
            for alias in (alias for alias in node.names if alias.name in OWN_PACKAGES):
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


def digest(files: Mapping[str, Path]) -> str:
    parts = [os.fsencode(name) + hashlib.sha256(files[name].read_bytes()).digest() for name in sorted(files)]
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]
