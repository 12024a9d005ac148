import random
import subprocess

import pytest

from bench.cli import main
from bench.cluster import allocation, packing
from tests.bench.commandline import (
    inside,
    user_folder,
)

SITE = """
partition: short
account: energy lab
time: 12:00:00
memory: 2G
modules: [gcc/13, openmpi]
extra: [--qos=long, export LICENCE=here]
max_array_size: 4
resources:
  - {min_scenarios: 100, time: 1-00:00:00}
"""


@pytest.fixture
def folder(tmp_path):
    with inside(user_folder(tmp_path)):
        yield tmp_path


def submit(*words):
    return main(["submit", "--config-dir", "conf", "study=tiny", "case=shop", *words])


def scripts(results):
    return [path.read_text() for path in sorted((results / "slurm").glob("*.sbatch"))]


@pytest.mark.slow
def test_a_dry_run_writes_an_array_for_each_shape_within_the_sites_limit(folder, capfd, monkeypatch):
    monkeypatch.setenv("PATH", "")
    (folder / "conf" / "cluster").mkdir()
    (folder / "conf" / "cluster" / "site.yaml").write_text(SITE)
    words = ["method=pce,benders", "method.scenarios=10,20,100", "study.repetitions=3", "ranks=50"]
    assert submit("cluster=site", *words, "out=it's $HOME", "--dry-run") == 0
    *arrays, report = written = scripts(folder / "it's $HOME")
    printed = capfd.readouterr().out

    def option(script, name):
        return script.partition(f"#SBATCH --{name}=")[2].partition("\n")[0]

    assert sorted(
        tuple(option(script, name) for name in ("ntasks", "time", "array")) for script in arrays
    ) == [
        ("1", "12:00:00", "0-0"),
        ("50", "1-00:00:00", "0-2"),
        ("50", "12:00:00", "0-1"),
        ("50", "12:00:00", "0-3"),
    ]
    assert "report --score" in report
    for script in written:
        assert script in printed
        assert (option(script, "account"), option(script, "qos")) == ("'energy lab'", "long")
        assert "\nmodule load gcc/13\nmodule load openmpi\nexport LICENCE=here\n" in script
        assert subprocess.run(["/bin/bash", "-n"], input=script, text=True).returncode == 0


def test_every_setting_of_a_site_may_be_left_out(folder, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert submit("--dry-run") == 0
    for script in scripts(folder / "results" / "tiny"):
        assert not any(
            word in script for word in ("partition", "account", "--time", "--mem", "module", "None")
        )


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("word", "cause"),
    [
        ("cluster.partiton=a", "did you mean 'cluster.partition'?"),
        ("cluster.account=a\nrm -r b", "one line of text"),
        ("cluster.time=2h", "such as 04:00:00"),
        ("cluster.extra=['--array=0-3']", "may not set --array: stochbench numbers the tasks"),
        ("cluster.extra=['--qos=long --job x']", "may not set --job-name"),
        ("cluster.extra=['#SBATCH -HJmine']", "may not set --job-name"),
        ("cluster.extra=['-M other']", "export SLURM_CLUSTERS"),
        ("cluster.max_jobs=1", "cluster.max_jobs=1 is too few for 2 jobs"),
        ("cluster.max_running=0", "cluster.max_running must be"),
        ("cluster=default", "there is no sbatch"),
    ],
)
def test_bad_sites_are_named(folder, capfd, monkeypatch, word, cause):
    monkeypatch.setenv("PATH", "")
    assert submit(word, *["--dry-run"] * (word != "cluster=default")) == 2
    assert cause in capfd.readouterr().err


def test_options_that_only_look_like_stochbenchs_own_pass(folder, monkeypatch):
    monkeypatch.setenv("PATH", "")
    extra = ["--ntasks-per-node=4 --wait-all-nodes=1", "-pJa --comment x", "--hint=multithread"]
    assert submit(f"cluster.extra={extra}", "--dry-run") == 0
    assert not any("--threads-per-core" in script for script in scripts(folder / "results" / "tiny"))


@pytest.mark.slow
def test_only_a_dry_run_goes_on_when_slurm_does_not_answer(folder, capfd, monkeypatch):
    for name in ("sbatch", "squeue", "scontrol"):
        (folder / name).write_text("#!/bin/sh\necho Unable to contact slurm controller >&2; exit 1")
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(folder))
    assert [submit("--dry-run"), submit("--dry-run"), submit()] == [0, 0, 1]
    assert "error: squeue failed: Unable to contact" in capfd.readouterr().err


def test_a_limit_is_shared_out_whole():
    draw = random.Random(0)
    for _ in range(200):
        needs, total = [draw.randint(1, 40) for _ in range(draw.randint(1, 5))], draw.randint(5, 100)
        given = packing.shares(needs, total)
        assert sum(given) == min(total, sum(needs))
        assert all(1 <= share <= need for share, need in zip(given, needs, strict=True))
    assert packing.shares([120, 5, 40], 9) == [6, 1, 2]


def test_the_cores_of_several_nodes_are_read_from_slurms_notation(monkeypatch):
    details = (
        "NumNodes=6 NumCPUs=9\n  Nodes=a[01-03,7],b7 CPU_IDs=0-3,8-9 Mem=0\n  Nodes=r1n[2] CPU_IDs=5 Mem=0"
    )
    assert allocation.held_cpus(details) == 5 * 6 + 1
    monkeypatch.setenv("PATH", "")
    monkeypatch.setenv("SLURM_JOB_CPUS_PER_NODE", "16(x3),2")
    monkeypatch.setenv("SLURM_THREADS_PER_CORE", "1")
    assert allocation.cores() == 50
