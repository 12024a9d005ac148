"""Made-up studies of several instances."""

from dataclasses import replace

from bench.studies.optima import Known
from bench.studies.records import Record, RunConfig, write_record
from bench.studies.study import Manifest, PlannedRun, labelled, write_manifest


class Results:
    def __init__(self, folder, **optima):
        self.folder, self.optima, self.runs = folder, optima, []

    def add(self, case, method, seconds, objective=None, *, settings=(), role="candidate", **fields):
        """Solved on all scenarios with no gap, unless told otherwise. Without `seconds`, not yet run."""
        known = Known(self.optima[case], "a book") if case in self.optima else None
        settings = {"_target_": "plugin.Method", "scenarios": "all", **dict(settings)}
        own = {"seed": fields.pop("seed", 0), "time_budget_s": fields.pop("budget", None)}
        config = RunConfig({"_target_": "some.case"}, settings, {}, **own)
        names = {
            "key": f"run{len(self.runs)}",
            "role": role,
            "case": case,
            "method": method,
            "solver": "highs",
        }
        self.runs.append(PlannedRun(**names, config=config, known=known, data=case))
        objective = self.optima.get(case, 1.0) if objective is None else objective
        record = Record(**names, config=config, status="optimal", objective=objective, bound=objective)
        if seconds is not None:
            times = {"wall_s": seconds + 2, "cpu_s": seconds + 2, "core_hours": (seconds + 2) / 3600}
            answer = {"first_stage": {"x": 1.0}, "groups": {"x": ["x"]}, "phases": {"startup": 2}}
            write_record(self.folder, replace(record, **times | answer | fields))
        return self

    def written(self, scoring=None, design=(), **fields):
        config = {"scoring": scoring or {"draws": 0}, "cases": sorted({run.case for run in self.runs})}
        write_manifest(
            self.folder,
            Manifest(name="many", runs=labelled(self.runs), config=config | dict(design), **fields),
        )
        return self.folder
