"""A user's own `methods.py`, `cases.py` or `bench.py`, beside our packages of those names."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from bench.config import targets
from bench.config.compose import Configs
from bench.config.overrides import parse
from cases import InputError
from tests.bench.commandline import inside


def write(folder, name, text=""):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / name).write_text(text)


def python(folder, *words):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
    return subprocess.run(
        [sys.executable, *words], cwd=folder, env=environment, capture_output=True, text=True
    )


@pytest.mark.parametrize("name", ["methods.py", "bench.py", "cases/__init__.py"])
def test_the_file_that_hides_a_package_is_named(tmp_path, name):
    write(tmp_path, name, "raise SystemExit('the wrong one')")
    told = f"{tmp_path / name.removesuffix('/__init__.py')} hides stochbench's own package"
    assert f"ImportError: {told}" in python(tmp_path, "-c", "import stochbench").stderr
    command = python(tmp_path, "-m", "stochbench", "list")
    assert command.returncode == 2
    assert command.stderr.startswith(f"error: {told}")


def test_a_plain_folder_hides_nothing_and_the_import_loads_no_library(tmp_path):
    write(tmp_path, "cases/data.csv")
    done = python(
        tmp_path, "-c", "import stochbench, sys; print({'numpy', 'pyomo', 'hydra'} & {*sys.modules})"
    )
    assert done.stdout == "set()\n"


@pytest.mark.parametrize(
    ("name", "target"),
    [
        ("methods/mine.py", "methods.mine.Mine"),
        ("methods.py", "methods.Mine"),
        ("cases/a/b.py", "cases.a.b.build"),
    ],
)
def test_a_target_that_our_package_hides_is_explained(tmp_path, name, target):
    write(tmp_path, name)
    with inside(tmp_path), pytest.raises(InputError) as error:
        targets.add_plugin_folders([tmp_path])
        targets.locate(target, "method")
    assert f"hides your {tmp_path / name.partition('/')[0]}; rename that" in str(error.value)
    assert str(error.value).endswith(f"_target_: my_{target}")


def test_a_class_with_the_full_name_of_one_of_ours_gets_a_note(tmp_path, capsys):
    write(tmp_path, "methods.py", "class Benders: ...")
    write(tmp_path, "conf/method/mine.yaml", "_target_: methods.Benders")
    with inside(tmp_path):
        configs = Configs([Path("conf")])
        configs.compose(parse(["method=benders"]))
        assert not capsys.readouterr().err
        configs.compose(parse(["method=mine"]))
    assert "method=mine runs the built-in methods.Benders" in capsys.readouterr().err
