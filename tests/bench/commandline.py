"""A user's folder with plug-ins, and ways to run `stochbench` in it."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from bench.runs import mpi
from cases import farmer

CONFIGS = {
    "case/shop": "# A shop.\n_target_: lab.shop\nprice: 3.0\nleast: 0.0\nmost: 10.0\n",
    "case/whole": "_target_: lab.whole_recourse\n",
    "method/scripted": "_target_: lab.Scripted\naction: answer\n",
    "method/sampler": "_target_: lab.Scripted\nscenarios: 1\n",
    "method/observer": "_target_: lab.Observer\n",
    "method/refusing": "_target_: lab.Refusing\n",
    "study/tiny": "methods: [scripted]\nrepetitions: 1\nscoring: {draws: 0, policy_draws: 0}\n",
}
# Drawing a report takes longer than all the rest of a small sweep.
WITHOUT_REPORT = (
    "import sys, bench.cli, bench.commands.results as results;"
    "results.draw = results.score = lambda *_: True;"
    "sys.exit(bench.cli.command())"
)
PATIENCE_S = 240
RELEASED = Path(__file__).parent / "released"
# The farmer's in commit 0ca0622. With AVX-512, the mean harvest differs in its last bit.
RELEASED_FINGERPRINTS = (
    "a3ca034383b19d57c680beeee7a6cc16a15b950692191ee91bfe90286c3531a2",
    "858d267cf387c8584b0d881ab532d222771952b92e99e705f9be3dcf6f1c7cbb",
)

needs_mpi = pytest.mark.skipif(not mpi.has_mpich_wheel(), reason="needs the mpich wheel")


def copy_released(folder):
    """Without its scores, and with the fingerprint that the release gives the farmer on this processor."""
    shutil.copytree(RELEASED, folder, ignore=shutil.ignore_patterns("scores", "__pycache__"))
    own = farmer.build().compile().fingerprint()
    assert own in RELEASED_FINGERPRINTS
    for file in folder.rglob("*.json"):
        file.write_text(file.read_text().replace(RELEASED_FINGERPRINTS[0], own))


def user_folder(path):
    """Its own `cases/` and `methods/` must shadow nothing."""
    for name, text in CONFIGS.items():
        file = path / "conf" / f"{name}.yaml"
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)
    shutil.copy(Path(__file__).parent / "plugins" / "lab.py", path)
    for package in ("cases", "methods"):
        (path / package).mkdir()
        (path / package / "__init__.py").write_text("raise SystemExit('the wrong package')")
    return path


def start(folder, *words, environment=None, first="", **options):
    """The command in a process of its own, which runs the Python code `first` before it."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("SLURM_")}
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"{first}\n{WITHOUT_REPORT}", *words, "--config-dir", "conf"],
        cwd=folder,
        # As when the virtual environment has not been activated.
        env=inherited | {"PATH": os.defpath} | (environment or {}),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


def finish(process):
    try:
        out, err = process.communicate(timeout=PATIENCE_S)
    finally:
        process.kill()
    assert "Traceback" not in err, err
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def stochbench(folder, *words, **options):
    return finish(start(folder, *words, **options))


def strict_json(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


def stored_records(results):
    return [strict_json(path.read_text()) for path in sorted((results / "records").glob("*.json"))]


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.1)
    return result


def solving_pids(folder):
    """Of every process in which the scripted method has started."""
    return [int(path.name.removeprefix("started-")) for path in folder.glob("started-*")]


def alive(pids):
    found = []
    for pid in pids:
        with contextlib.suppress(psutil.NoSuchProcess):
            if psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
                found.append(pid)
    return found


@contextlib.contextmanager
def inside(folder):
    """For commands in this process, which import the folder's plug-ins."""
    path, environment = list(sys.path), dict(os.environ)
    try:
        with contextlib.chdir(folder):
            yield folder
    finally:
        sys.path[:] = path
        os.environ.clear()
        os.environ.update(environment)
        sys.path_importer_cache.clear()
        for name, module in list(sys.modules.items()):
            if str(vars(module).get("__file__")).startswith(str(folder)):
                del sys.modules[name]
