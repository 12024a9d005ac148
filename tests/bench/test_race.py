"""`study.shortcuts`, with a pool that only pretends to spend the time."""

import math
import random
from dataclasses import replace

import pytest

from bench.config.design import Design
from bench.report.instances import Instances
from bench.report.instances_text import caveats
from bench.report.page import progress_text
from bench.runs.process import Limits, blank_record
from bench.runs.race import Race
from bench.studies.earlier import is_done
from bench.studies.records import RunConfig, write_record
from bench.studies.study import Manifest, PlannedRun, labelled, read_study, write_manifest
from cases import InputError

LIMIT = 100
SIZES = {"large": "all", "small": 10}  # all are 100


class Sweep:
    """`seconds` are by method, on the small and the large sample. A name's first letter tells its peer."""

    def __init__(self, folder, startup=(), **seconds):
        self.folder, self.seconds, self.startup, self.started = folder, seconds, dict(startup), []

    def __call__(self, shortcuts=True):
        runs = [
            PlannedRun(
                **{
                    "key": f"{name}-{case}",
                    "role": "candidate",
                    "case": case,
                    "method": name,
                    "solver": "highs",
                },
                config=RunConfig({}, {"scenarios": size, "time_limit_s": LIMIT}, {}),
            )
            for case, size in SIZES.items()
            for name in self.seconds
        ]
        methods = [{"method": name, "variant_of": name[0].upper()} for name in self.seconds if name != "ours"]
        manifest = Manifest(
            name="race", runs=labelled(runs), config={"methods": methods, "shortcuts": shortcuts}
        )
        write_manifest(self.folder, manifest)
        race = Race(self.folder, manifest, Limits())
        race.reopen(manifest.runs)
        list(race.run(self, [run for run in manifest.runs if not is_done(self.folder, run)]))
        return read_study(self.folder)

    def run(self, runs, limits=None):
        for run in runs:
            self.started.append(run.key)
            work, startup = self.seconds[run.method][run.case == "large"], self.startup.get(run.method, 2)
            wall = min(startup + min(work, LIMIT), limits.time_limit_s if limits else math.inf)
            record = replace(blank_record(run, 1), wall_s=wall, phases={"startup": min(startup, wall)})
            record.status, record.interrupted = "time_limit", wall < startup + min(work, LIMIT)
            if work <= LIMIT and not record.interrupted:
                record = replace(
                    record, status="optimal", objective=1.0, bound=1.0, details={"scenarios": 100}
                )
            write_record(self.folder, record)
            yield run, record


def statuses(study, case):
    return [study.records[run.key].status for run in study.runs if run.case == case]


def test_losers_are_stopped_and_hopeless_runs_are_not_started(tmp_path):
    sweep = Sweep(tmp_path, ours=(1, 2), p1=(4, 70), p2=(2, 20), p3=(50, 500), q=(30, 300))
    study = sweep()
    assert statuses(study, "small") == ["optimal", "optimal", "optimal", "outrun", "optimal"]
    assert statuses(study, "large") == ["optimal", "outrun", "optimal", "skipped", "skipped"]
    assert sweep.started[-2:] == ["p2-large", "p1-large"]
    assert 20 < study.records["p1-large"].work_s < 25
    assert "took 30 s on small, with 10 of 100 scenarios" in study.records["q-large"].message
    assert progress_text(study) == "6 of 10 runs solved, 2 outrun, 2 skipped."
    assert "Skipped, 2 runs" in " ".join(caveats(Instances.of(study)))

    sweep.started.clear()
    assert sweep().records == study.records and not sweep.started
    study = sweep(shortcuts=False)
    assert statuses(study, "large") == ["optimal", "optimal", "optimal", "time_limit", "time_limit"]
    assert len(sweep.started) == 4


def test_a_variant_is_run_again_when_its_winner_leaves_the_study(tmp_path):
    assert statuses(Sweep(tmp_path, ours=(1, 2), p1=(4, 70), p2=(2, 20))(), "large")[1] == "outrun"
    assert statuses(Sweep(tmp_path, ours=(1, 2), p1=(4, 70))(), "large")[1] == "optimal"


@pytest.mark.parametrize("seed", range(8))
def test_shortcuts_change_no_peers_time_if_times_grow_with_the_scenarios(tmp_path, seed):
    generator, names = random.Random(seed), ("p1", "p2", "p3", "q1", "q2")
    small = {name: generator.lognormvariate(1, 1) for name in names}
    seconds = {name: (each, each * generator.uniform(10, 25)) for name, each in small.items()}
    startup = {name: generator.uniform(1, 30) for name in names}
    found = Instances.of(Sweep(tmp_path, startup, ours=(1, 2), **seconds)())
    for (case, peer), attempt in found.attempts.items():
        if attempt.peer:
            best = min(seconds[name][case == "large"] for name in names if name[0] == peer.lower())
            assert attempt.seconds == pytest.approx(best) if best <= LIMIT else not attempt.solved


@pytest.mark.parametrize(
    ("design", "cause"),
    [
        ({"methods": ["a", {"method": "a", "variant_of": "P"}]}, "give each a name"),
        ({"methods": ["a", {"method": "b", "variant_of": "a"}]}, "both a peer and a method"),
        ({"methods": [{"method": "b", "variant_of": ["P"]}]}, r"methods\[0\].variant_of"),
        ({"shortcuts": "some"}, "study.shortcuts"),
    ],
)
def test_an_unclear_design_is_refused(design, cause):
    with pytest.raises(InputError, match=cause):
        Design(**design)
