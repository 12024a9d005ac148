"""The `cluster` section: a SLURM site, and what each run asks of it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bench.studies.study import PlannedRun
from cases.model import checks
from cases.model.errors import InputError

USUAL_MAX_JOBS = 20


@dataclass(frozen=True)
class Shape:
    """The resources of one job."""

    ranks: int
    time: str | None
    memory: str | None  # for each core
    threads: int = 1  # of each rank


@dataclass
class Rule:
    """Another time or memory, for the runs that meet its conditions."""

    method: str | None = None
    min_scenarios: int | None = None
    time: Any = None
    memory: Any = None

    def applies(self, run: PlannedRun) -> bool:
        scenarios = run.scenarios or 0
        enough = not isinstance(scenarios, int) or scenarios >= (self.min_scenarios or 0)
        return enough and self.method in (None, run.method)


@dataclass
class ReportJob:
    cores: int = 1
    time: Any = None
    memory: Any = None


@dataclass
class Cluster:
    partition: str | None = None
    account: str | None = None
    time: Any = None
    memory: Any = None
    modules: list[str] = field(default_factory=list)
    launcher: str | None = None
    extra: list[str] = field(default_factory=list)
    max_jobs: int | None = None
    max_running: int | None = None
    max_array_size: int | None = None
    resources: list[Rule] = field(default_factory=list)
    report: ReportJob = field(default_factory=ReportJob)

    def shape(self, run: PlannedRun) -> Shape:
        time, memory = self.time, self.memory
        for rule in self.resources:
            if rule.applies(run):
                time, memory = rule.time or time, rule.memory or memory
        return Shape(run.config.ranks, time, memory, run.config.threads)


def read_cluster(section: Any, files: Iterable[Path]) -> Cluster:
    """`files` are the YAML files that the section may come from."""
    entries = checks.mapping("cluster", section)
    entries["report"] = checks.section(ReportJob, "cluster.report", entries.get("report"))
    rules = checks.as_list(entries.get("resources"))
    entries["resources"] = [checks.section(Rule, "cluster.resources", rule) for rule in rules]
    for key in ("partition", "account", "launcher"):
        entries[key] = checks.optional_line(f"cluster.{key}", entries.get(key))
    for key in ("modules", "extra"):
        items = checks.as_list(entries.get(key))
        lines = [line for item in items for line in (item.splitlines() if isinstance(item, str) else [item])]
        entries[key] = [text for line in lines if (text := checks.optional_line(f"cluster.{key}", line))]
    cluster = checks.section(Cluster, "cluster", entries)

    checks.count("cluster.report.cores", cluster.report.cores)
    for key in ("max_jobs", "max_running", "max_array_size"):
        if getattr(cluster, key) is not None:
            checks.count(f"cluster.{key}", getattr(cluster, key))
    for rule in cluster.resources:
        checks.count("cluster.resources.min_scenarios", rule.min_scenarios or 0, least=0)
    clock_times = _unquoted_times(files)
    parts: list[tuple[str, Any]] = [("cluster", cluster), ("cluster.report", cluster.report)]
    for key, part in [*parts, *(("cluster.resources", rule) for rule in cluster.resources)]:
        time = clock_times.get(part.time, part.time) if isinstance(part.time, int) else part.time
        part.time = _matching(f"{key}.time", time, r"(\d+-)?\d+(:\d+){0,2}|infinite|unlimited", "04:00:00")
        part.memory = _matching(f"{key}.memory", part.memory, r"\d+([KMGT]B?)?", "2G or 500M")
    return cluster


def _unquoted_times(files: Iterable[Path]) -> dict[int, str]:
    """YAML reads `time: 12:00:00` as the number 43200, which sbatch would take for minutes."""
    texts = [path.read_text(errors="replace") for path in files]
    times = [time for text in texts for time in re.findall(r"\btime:\s+([1-9]\d*(?::\d+)+)", text)]
    return {sum(int(part) * 60**at for at, part in enumerate(time.split(":")[::-1])): time for time in times}


def _matching(key: str, value: Any, pattern: str, example: str) -> str | None:
    text = checks.optional_line(key, value)
    if text is not None and not re.fullmatch(pattern, text, re.IGNORECASE):
        raise InputError(f"{key} must be written as sbatch takes it, such as {example}, not {value!r}")
    return text
