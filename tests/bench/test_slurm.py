"""`submit` and `status` on a real SLURM."""

import os
import re
import shutil
from pathlib import Path

import pytest

from bench.cli import main
from bench.cluster.batches import read_batch
from bench.studies.study import read_study
from tests.bench import sites
from tests.bench.commandline import (
    alive,
    inside,
    needs_mpi,
    solving_pids,
    stored_records,
    user_folder,
    wait_until,
)
from tests.bench.sites import ask

pytestmark = [pytest.mark.slurm, pytest.mark.usefixtures("stand_ins")]

# The runs fit the partition, and the report job, which takes longer than all else here, stays pending.
NO_REPORT = ["cluster.partition=short", "cluster.time=5", "cluster.report.time=60"]


@pytest.fixture
def folder(tmp_path):
    with inside(user_folder(tmp_path)):
        yield tmp_path


@pytest.fixture
def slurm(folder):
    with sites.slurm():
        yield


@pytest.fixture
def submit(folder, capfd):
    def submit(*words, status=0):
        found = main(["submit", "--config-dir", "conf", "study=tiny", "case=shop", "out=out", *words])
        said = "".join(capfd.readouterr())
        assert found == status, said
        return said

    return submit


@pytest.fixture
def status(capfd):
    def status():
        assert main(["status", "out"]) == 0
        return capfd.readouterr().out

    return status


def queue(columns):
    return ask("squeue", "--noheader", "--array", "--sort=i", f"--format={columns}").splitlines()


def records_once_run():
    wait_until(lambda: all("-report-" in name for name in queue("%j")))
    return stored_records(Path("out"))


def wrap(name, script):
    """Puts a shell script in front of one of SLURM's commands, which it has as $real."""
    path = Path("bin", name).resolve()
    path.parent.mkdir(exist_ok=True)
    path.write_text(f'#!/bin/sh\nreal={shutil.which(name)}\n{script}\nexec $real "$@"\n')
    path.chmod(0o755)
    os.environ["PATH"] = f"{path.parent}:{os.environ['PATH']}"


@needs_mpi
@pytest.mark.usefixtures("fresh_interpreters")
def test_a_cancelled_job_is_recorded_and_only_it_is_sent_again(slurm, folder, submit):
    def done():
        return [record for record in stored_records(results) if record["status"] == "optimal"]

    results = folder / "it's 100% %j $mine"
    words = ["method=deterministic,scripted", "method.action=wait", "ranks=2", f"out={results.name}"]
    assert "0 done, 0 queued, 2 to submit" in submit(*words)
    wait_until(lambda: done() and len(solving_pids(folder)) == 2)
    assert "1 done, 1 queued, 0 to submit" in submit(*words)
    jobs = dict(line.split() for line in queue("%T %i"))
    assert queue("%T").count("PENDING") == 1, "one report job waits"
    assert "CPU_IDs=0-3 " in ask("scontrol", "-d", "show", "job", jobs["RUNNING"]), "a core for each rank"

    ask("scontrol", "hold", jobs["PENDING"])
    ask("scancel", jobs["RUNNING"])
    wait_until(lambda: queue("%T") == ["PENDING"])
    [cancelled] = [record for record in stored_records(results) if record["method"] == "scripted"]
    assert (cancelled["status"], cancelled["slurm_job_id"]) == ("failed", jobs["RUNNING"])
    assert re.search("cancelled|a rank died", cancelled["message"]), "whichever SLURM signals first"
    wait_until(lambda: not alive(solving_pids(folder)))

    (folder / "go").touch()
    assert "1 done, 0 queued, 1 to submit" in submit(*words)
    ask("scontrol", "release", jobs["PENDING"])
    wait_until(lambda: not queue("%i"))
    single, parallel = done()
    assert single["objective"] == pytest.approx(30)
    assert (single["cores"], parallel["cores"]) == (1, 2), "cores, not their threads"
    assert single["core_hours"] == pytest.approx(single["wall_s"] / 3600)
    assert len(parallel["details"]["ranks"]) == 2 and parallel["slurm_job_id"] != cancelled["slurm_job_id"]
    assert "2 of 2" in next((results / "slurm" / "logs").glob("report-*")).read_text()
    assert (results / "report" / "index.html").exists()
    assert "job " not in submit(*words)


def test_a_node_may_round_the_data_otherwise_but_not_find_them_edited(slurm, folder, submit):
    for change, outcome in [("1e-15", "optimal"), ("1e-6", "failed")]:
        (folder / "price.txt").write_text("0")
        shutil.rmtree("out", ignore_errors=True)
        submit(*NO_REPORT, f"cluster.extra=['echo {change} > {folder}/price.txt', --exclusive]")
        [record] = records_once_run()
        assert record["status"] == outcome and record["cores"] == 2, "the whole node is charged"
        assert record["versions"]["data"] != read_study("out").runs[0].data
    assert "data differ" in record["message"]


@needs_mpi
@pytest.mark.usefixtures("fresh_interpreters")
def test_the_ranks_get_the_jobs_environment_though_it_exports_none(slurm, submit):
    extra = ["--export=NONE", "export LICENCE=here", f"export PYTHONPATH={Path(__file__).parents[2]}"]
    submit(*NO_REPORT, "method=observer", "ranks=2", f"cluster.extra={extra}")
    [record] = records_once_run()
    seen = [(rank["OMP_NUM_THREADS"], rank["LICENCE"]) for rank in record["details"]["seen"]]
    assert seen == [("1", "here")] * 2


def test_stuck_jobs_say_why_and_give_way_to_new_settings(slurm, folder, submit, status):
    words = ["study.timing_repetitions=2", "cluster.time=60"]
    os.environ |= {"SBATCH_PARTITION": "main", "SBATCH_TIMELIMIT": "1", "SBATCH_JOB_NAME": "mine"}
    os.environ |= {"SBATCH_ARRAY_INX": "0-5", "SBATCH_ACCOUNT": "lab", "SCANCEL_PARTITION": "main"}
    assert "SBATCH_PARTITION=main is ignored" in submit(*words, "cluster.partition=short")
    del os.environ["SCANCEL_PARTITION"]
    assert queue("%P %l %a") == ["short 1:00:00 lab"] * 3, "only what the config leaves open is inherited"
    wait_until(lambda: "PartitionTimeLimit" in queue("%r"))
    assert "(2 tasks) is pending in short: PartitionTimeLimit: it asks for more time" in status()

    before = queue("%i")
    assert "2 queued, 0 to submit" in submit(*words, "cluster.partition=short")
    assert "would cancel job" in submit(*words, "cluster.partition=shut", "--dry-run")
    shutil.copytree("out", "copy")
    assert "cancel" not in submit(*words, "cluster.partition=shut", "out=copy", "--dry-run")
    assert queue("%i") == before
    assert "its settings differ" in submit(*words, "cluster.partition=shut")
    assert queue("%P") == ["shut"] * 3

    ask("scancel", queue("%F")[0])
    submit(*words, "cluster.partition=short")
    assert queue("%P") == ["short"] * 3, "the stuck report job is not reused"


@pytest.mark.usefixtures("fresh_interpreters")  # so that SLURM itself signals the worker
def test_a_resubmission_cancels_the_jobs_that_it_makes_obsolete_and_no_others(slurm, folder, submit):
    words = [*NO_REPORT, "method.action=wait", "study.timing_repetitions=2", "cluster.max_running=1"]
    submit(*words)
    [solving] = wait_until(lambda: solving_pids(folder))
    submit("method=pce", "cluster.partition=shut")
    assert sorted(queue("%P %T")) == ["short PENDING", "short RUNNING", "shut PENDING", "shut PENDING"]
    assert "JobArrayTaskLimit" in queue("%r")
    first, other = (ask("squeue", "-hrSi", "-o%F", f"-p{name}").split()[0] for name in ("short", "shut"))

    (folder / "lab.py").write_text((folder / "lab.py").read_text() + "# A comment.\n")
    assert "2 queued, 0 to submit" in submit(*words) and alive([solving])
    assert {first, other} <= set(queue("%F"))
    (folder / "price.txt").write_text("1")
    assert f"cancelling job {first} (2 tasks)" in submit(*words, "cluster.partition=shut")
    wait_until(lambda: not alive([solving]) and queue("%P") == ["shut"] * 3)
    assert not {first, other} & set(queue("%F"))


def test_the_papers_study_fits_a_site_of_twenty_jobs(folder, submit):
    words = ["study=paper", "case=newsvendor", "cluster.partition=shut"]
    with sites.slurm("MaxJobCount=20\nMaxArraySize=10"):
        submit(*words)
        jobs = [line.split() for line in queue("%j %K")]
        assert len(jobs) == 19 and "-report-" in jobs[-1][0]
        batches = {name: read_batch(folder / f"out/slurm/{name}.runs") for name, _ in jobs[:-1]}
        tasks = [batches[name].tasks[int(index)] for name, index in jobs[:-1]]
        assert len(batches) == 2 and {len(task) for task in tasks} == {7, 8}
        assert len({run.key for task in tasks for run in task}) == sum(map(len, tasks)) == 130

        assert "MaxJobCount leaves room for 0 jobs" in submit("out=other", status=1)
        # As where PrivateData hides the others' jobs.
        wrap("squeue", 'case "$*" in *--states=all*) exit;; esac')
        assert "temporarily unable to accept job" in submit("out=other", status=1)
        assert len(queue("%i")) == 19


def test_a_users_job_limit_is_found_and_a_refusal_leaves_no_runs_without_a_report(slurm, submit):
    words = ["study.timing_repetitions=8", "cluster.partition=shut"]
    assert "No job was added" in submit(*words, "cluster.report.memory=1T", status=1)
    assert not queue("%i")
    # MaxSubmitJobs needs an accounting database, so its refusal is acted.
    refusal = "sbatch: error: QOSMaxSubmitJobPerUserLimit"
    wrap("sbatch", f'[ "$(squeue -hr | wc -l)" -lt 5 ] || {{ echo {refusal} >&2; exit 1; }}')
    assert "8 runs in 4 tasks" in submit(*words)
    assert len(queue("%i")) == 5


def test_a_packed_task_is_queued_again_until_each_run_has_had_a_jobs_time(slurm, folder, submit, status):
    """SLURM's shortest limit is a minute, so the job is told of less: at first a second, and then plenty."""
    wrap("squeue", 'case "$*$SLURM_RESTART_COUNT" in *%L*_0) echo 0:16; exit;; esac')
    submit(*NO_REPORT, "study.timing_repetitions=3", "method.action=wait", "cluster.max_jobs=2")
    wait_until(lambda: "BeginTime" in queue("%r"))
    assert "2 of the unfinished runs are queued" in status()
    (folder / "go").touch()
    task, report = queue("%i")
    assert "(unfulfilled)" in queue("%E")[1]
    records = sorted(records_once_run(), key=lambda record: record["started"])
    assert [record["status"] for record in records] == ["time_limit", "optimal", "optimal"]
    assert "raise cluster.time" in records[0]["message"] and queue("%i") == [report]
    assert {record["slurm_job_id"] for record in records} == {task}


@pytest.mark.parametrize(
    ("launcher", "cause"),
    [
        ("srun --mpi=pmix", None),
        ("mpiexec", None),
        (
            "srun --mpi=pmi2",
            "does not suit Open MPI; set `launcher` or `cluster.launcher` to 'srun --mpi=pmix'",
        ),
        ("srun --mpi=pmi3", "choose from `srun --mpi=list`"),
        ("srun -n 3{ranks}", "too few slots for 2 ranks"),
    ],
)
def test_open_mpi_runs_in_a_job_or_its_launchers_fault_is_named(slurm, submit, launcher, cause):
    sites.program("mpiexec.openmpi")
    if launcher.endswith("pmix") and "pmix" not in ask("sh", "-c", "srun --mpi=list 2>&1 | grep -v error"):
        pytest.skip("needs libpmix-dev")
    os.environ |= sites.OPEN_MPI
    submit(*NO_REPORT, "ranks=2", f"cluster.launcher='{launcher}'")
    [record] = records_once_run()
    assert cause in record["message"] if cause else record["message"] == ""
    assert cause or len(record["details"]["ranks"]) == 2
