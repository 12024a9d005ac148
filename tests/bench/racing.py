"""A user's folder that also has the plug-ins of `plugins/racers.py`."""

import shutil
from pathlib import Path

import pytest

from bench.cli import main
from tests.bench.commandline import inside, strict_json, user_folder

CONFIGS = {
    "method/racer": "_target_: racers.Racer\nthen: sleep\nscenarios: all\n",
    "method/liar": "_target_: racers.Liar\nlie: permuted\nscenarios: all\n",
}


@pytest.fixture
def folder(tmp_path):
    user_folder(tmp_path)
    shutil.copy(Path(__file__).parent / "plugins" / "racers.py", tmp_path)
    for name, text in CONFIGS.items():
        (tmp_path / "conf" / f"{name}.yaml").write_text(text)
    with inside(tmp_path):
        yield tmp_path


@pytest.fixture
def command(folder, capfd):
    def command(*words):
        status = main([*words, "--config-dir", "conf"])
        out, err = capfd.readouterr()
        assert "Traceback" not in err
        return status, out, err

    return command


@pytest.fixture
def run(command):
    def run(*words):
        status, out, _ = command("run", "case=farmer", "method=racer", *words, "--json")
        record = strict_json(out)
        assert status == (record["status"] != "optimal")
        return record

    return run
