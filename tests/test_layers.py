"""What `lint-imports` does not check."""

import ast
import enum
import functools
import graphlib
import importlib
import inspect
import re
from pathlib import Path

import pytest

import stochbench
from cases.model.modules import MOVED, current_name

ROOT = Path(__file__).parent.parent


@functools.cache
def module_graph():
    """Each module's imports of the project's own, those inside functions and for type checkers included."""
    paths = [path for package in ("bench", "cases", "methods") for path in (ROOT / package).rglob("*.py")]
    files = {".".join(p.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): p for p in paths}
    graph = {name: set() for name in files}
    for name, path in files.items():
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                inner = [f"{node.module}.{alias.name}" for alias in node.names]
                graph[name] |= {module if module in files else node.module for module in inner}
    return graph


def test_there_are_no_import_cycles():
    graph = module_graph()
    assert set(graph) <= set(graphlib.TopologicalSorter(graph).static_order())


def test_the_project_uses_no_old_module_name():
    assert [name for used in module_graph().values() for name in used if current_name(name) != name] == []


@pytest.mark.parametrize("old", [*MOVED, "cases.tables.stamps"])
def test_a_moved_module_answers_to_its_old_name(old):
    assert importlib.import_module(old) is importlib.import_module(current_name(old))


def test_the_numbers_of_the_methods_have_their_home_and_a_reason():
    for path in (ROOT / "methods").rglob("*.py"):
        lines, is_home = path.read_text().splitlines(), path.stem in ("tolerances", "tuning")
        for node in ast.parse(path.read_bytes()).body:
            if isinstance(node, ast.Assign) and isinstance(getattr(node.value, "value", None), float):
                assert is_home, f"{path}:{node.lineno}"
            if isinstance(node, ast.Assign) and is_home:
                assert lines[node.lineno - 2].startswith("# "), f"{path}:{node.lineno}"


def test_the_front_door_has_every_name_that_the_manual_lists():
    table = (ROOT / "docs/api.md").read_text().split("|---|---|---|\n")[1].split("\n\n")[0]
    listed = {name for row in table.splitlines() for name in re.findall(r"`(\w+)`", row.split("|")[2])}
    assert listed - {"build"} == {
        name for name in stochbench.__all__ if not inspect.ismodule(getattr(stochbench, name))
    }


@pytest.mark.parametrize("name", stochbench.__all__)
def test_help_names_every_argument(name):
    public = getattr(stochbench, name)
    public = public.build if inspect.ismodule(public) else public
    if callable(public) and not (inspect.isclass(public) and issubclass(public, enum.Enum | ValueError)):
        assert public.__doc__ and not public.__doc__.startswith(f"{name}(")
        arguments = [argument for argument in inspect.signature(public).parameters if argument[0] != "_"]
        assert [argument for argument in arguments if not re.search(rf"\b{argument}\b", public.__doc__)] == []
