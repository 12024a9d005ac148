import ast
import graphlib
import importlib
from pathlib import Path

import pytest

from cases.model.modules import MOVED, current_name

ROOT = Path(__file__).parent.parent


def imports(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


@pytest.mark.parametrize(
    ("package", "forbidden", "exempt"),
    [
        ("cases", {"methods", "bench", "hydra", "omegaconf"}, ()),
        ("methods", {"bench", "hydra", "omegaconf", "pandapower"}, ()),
        ("methods", {"pyomo"}, ("methods/export", "methods/contract", "methods/peers")),
        ("bench", {"hydra", "omegaconf"}, ("bench/config/",)),
    ],
)
def test_imports_run_one_way(package, forbidden, exempt):
    files = {path.relative_to(ROOT).as_posix(): path for path in (ROOT / package).rglob("*.py")}
    found = {
        name: forbidden & set(imports(path)) for name, path in files.items() if not name.startswith(exempt)
    }
    assert found
    assert {name: wrong for name, wrong in found.items() if wrong} == {}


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
