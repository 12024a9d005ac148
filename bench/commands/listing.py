"""`stochbench list`."""

from argparse import Namespace
from pathlib import Path

from bench import console
from bench.config import targets
from bench.config.compose import Configs
from bench.config.overrides import Override
from bench.errors import describe

HEADINGS = {
    "case": "cases",
    "method": "methods",
    "solver": "solvers",
    "study": "studies",
    "cluster": "clusters",
}


def list_configs(arguments: Namespace) -> int:
    configs = Configs(arguments.config_dir)
    targets.add_plugin_folders([*configs.plugin_folders, Path.cwd()])
    sections = []
    for group, heading in HEADINGS.items():
        rows = []
        for name, path in configs.options(group).items():
            rows.append([name, _first_comment(path)])
            if group == "solver":
                rows[-1][1] = f"{rows[-1][1]} ({_usability(configs, name)})".strip()
        sections.append(f"{heading} ({group}=NAME)\n{console.columns(rows, '  ')}")
    print("\n\n".join(sections))
    return 0


def _first_comment(path: Path) -> str:
    lines = path.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    first = next((line for line in lines if line.strip() and "@package" not in line), "")
    return first.lstrip("# ") if first.startswith("#") else ""


def _usability(configs: Configs, name: str) -> str:
    try:
        with console.stdout_to_stderr():
            config = configs.compose([Override("solver", (name,))]).get("solver")
            solver = targets.build_solver(config)
            versions = solver.versions()
            solver.start(wait=False)
    except Exception as error:
        return f"not usable: {describe(error)}"
    return "usable: " + ", ".join(f"{engine} {version}" for engine, version in versions.items())
