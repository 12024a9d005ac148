import ast
from pathlib import Path

import pytest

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
        ("methods", {"pyomo"}, ("methods/engine/export", "methods/interface/probes")),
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
