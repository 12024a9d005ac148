"""Studies for the tests of scores and reports, solved in the test's process or simply made up."""

from dataclasses import asdict

import numpy as np

from bench.config.targets import build_case, build_method
from bench.scores import store
from bench.scores.comparison import compare
from bench.scores.entries import entries_by_case
from bench.studies import storage
from bench.studies.records import Host, Origin, Record, RunConfig, artefact_folder, write_record
from bench.studies.study import Manifest, PlannedRun, labelled, read_study, write_manifest
from methods import solve

SOLVER = {"_target_": "methods.solvers.OpenSource"}
TARGETS = {"benders": "Benders", "extensive": "Extensive", "deterministic": "Deterministic", "pce": "PCE"}


def only(study):
    (comparison,) = compare(read_study(study.folder))
    return comparison


def skip_rendering(monkeypatch):
    """Figures are built, but neither laid out nor saved, which is most of their cost."""
    monkeypatch.setattr("bench.report.figures.style.Drawing.render", lambda self, suffix: b"")
    monkeypatch.setattr("bench.report.figures.layout.freeze", lambda figure: None)


class StudyBuilder:
    def __init__(self, folder, case="cases.newsvendor.build", **scoring):
        self.folder, self.case, self.scoring, self.runs = folder, {"_target_": case}, scoring, []
        self.steps = []

    def plan(self, method, role="candidate", case=None, data="made-up", budget=None, **settings):
        settings = {"_target_": f"methods.{TARGETS.get(method, 'Plugin')}", **settings}
        config = RunConfig(
            self.case | (case or {}), settings, SOLVER, seed=len(self.runs), time_budget_s=budget
        )
        origin = Origin.here(self.folder, [])
        names = {"case": "toy", "method": method, "solver": "highs"}
        self.runs.append(
            PlannedRun(
                key=f"run{len(self.runs)}", role=role, config=config, data=data, origin=origin, **names
            )
        )
        manifest = Manifest(
            name="test", config={"scoring": self.scoring, "steps": self.steps}, runs=labelled(self.runs)
        )
        write_manifest(self.folder, manifest)
        return self.runs[-1]

    def record(self, run, objective=0.0, bids=None, seconds=1.0, status="optimal", **fields):
        bids = {"order": 0.0} if bids is None else bids
        groups = {}
        for name in bids:
            groups.setdefault(name.partition("[")[0], []).append(name)
        fields.setdefault("host", Host(cpu="some processor"))
        record = Record(
            **{name: getattr(run, name) for name in ("key", "case", "method", "solver", "config", "origin")},
            role=fields.pop("role", run.role),
            status=status,
            objective=objective,
            first_stage=bids,
            groups=groups,
            wall_s=seconds,
            cpu_s=seconds,
            core_hours=seconds / 3600,
            peak_memory_mb=100 * seconds,
            **fields,
        )
        write_record(self.folder, record)
        return run

    def solve(self, method, role="candidate", case=None, **settings):
        import cloudpickle

        problem = build_case(self.case | (case or {})).compile()
        run = self.plan(method, role, case, problem.fingerprint(), **settings)
        solution = solve(problem, build_method(run.config.method), seed=run.seed)
        if solution.policy is not None:
            artefact_folder(self.folder, run.key).mkdir(parents=True)
            (artefact_folder(self.folder, run.key) / "policy.pkl").write_bytes(
                cloudpickle.dumps(solution.policy)
            )
        return self.record(
            run,
            solution.objective,
            dict(
                zip(
                    problem.column_names[: problem.first_stage_size],
                    solution.first_stage.tolist(),
                    strict=True,
                )
            ),
            seconds=1 + len(self.runs),
            bound=solution.bound,
            sense=problem.sense,
            details=storage.plain(solution.details),
            trace=[asdict(step) for step in solution.trace],
        )

    def score_with(self, cost_of, convex=True, mean_value_decision=None):
        """Store made-up scores. `cost_of(bids)` gives a cost for each draw."""
        count = self.scoring["draws"]
        sample = store.CommonSample(
            np.full(count, 1 / count), False, np.empty((count, 0)), convex, mean_value_decision
        )
        for case in entries_by_case(read_study(self.folder)):
            store.write_sample(case.sample_folder, sample)
            for key, _, bids in case.decisions_to_score(sample)[:-1]:
                store.write_costs(case.sample_folder, [key], np.arange(count), np.array([cost_of(bids)]))
