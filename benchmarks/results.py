"""The stored results: JSON, and a page of Markdown drawn from it."""

import contextlib
import importlib.metadata
import re
from collections.abc import Iterable
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import psutil

from bench.runs import machine
from bench.studies import storage
from bench.studies.keys import source_digest
from benchmarks.findings import Row

FORMAT_VERSION = 1
PACKAGES = ("stochbench", "highspy", "clarabel", "pyomo", "numpy", "scipy", "mpi4py", "mpi-sppy")
Stored = dict[str, dict[str, Any]]


def load(folder: Path) -> Stored:
    return storage.read_json(folder / "benchmark.json", FORMAT_VERSION, lambda stored: stored["rows"]) or {}


def save(folder: Path, name: str, row: Row) -> None:
    """Keep the folder's other rows, and this one's earlier figures if it was skipped."""
    rows = load(folder)
    if row.measurements or name not in rows:
        rows[name] = {**asdict(row), "setup": _setup()}
    storage.write_json(folder / "benchmark.json", {"format_version": FORMAT_VERSION, "rows": rows})
    storage.write_text(folder / "benchmark.md", page(rows))


def _setup() -> str:
    host, versions = machine.host(), []
    for package in PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions.append(f"{package} {importlib.metadata.version(package)}")
    return (
        f"{datetime.now(UTC):%Y-%m-%d}; {host.cpu}, {machine.usable_cores()} cores, "
        f"{psutil.virtual_memory().total / 1e9:.0f} GB; {host.os.split()[0]}; Python {host.python}; "
        f"{', '.join(versions)}; code {source_digest()[:12]}"
    )


def summary(rows: Stored) -> str:
    findings = [[name, *finding.values()] for name, row in rows.items() for finding in row["findings"]]
    notes = [f"- {name}: {note}" for name, row in rows.items() for note in row["notes"]]
    return "\n".join([_table(["Row", "Comparison", "Measured", "Target", "Verdict"], findings), "", *notes])


def page(rows: Stored) -> str:
    runs = [
        [
            name,
            f"`{run['label']}`",
            run["status"],
            f"{run['wall_s']:.2f}",
            ", ".join(f"{wall:.2f}" for wall in run["walls_s"]),
            f"{run['memory_mb']:.0f}" if run["memory_mb"] else "",
            "" if run["objective"] is None else f"{run['objective']:.8g}",
        ]
        for name, row in rows.items()
        for run in row["measurements"]
    ]
    setups: dict[str, list[str]] = {}
    for name, row in rows.items():
        setups.setdefault(row["setup"], []).append(name)
    parts = [
        "# Benchmark",
        "Each time is a whole fresh process, on one core unless ranks are stated. "
        'A baseline that was stopped before its answer gives a ratio marked "at least".',
        summary(rows).strip(),
        "## Runs",
        _table(["Row", "Run", "Status", "Median (s)", "Each run (s)", "Peak (MB)", "Objective"], runs),
        "## Hardware and versions",
        _table(["Rows", "Set-up"], [[", ".join(names), setup] for setup, names in setups.items()]),
    ]
    return "\n\n".join(parts) + "\n"


def _table(header: list[str], body: Iterable[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *body]
    return "\n".join("| " + " | ".join(map(_cell, line)) + " |" for line in lines)


def _cell(text: str) -> str:
    return re.sub(r"([|<])", r"\\\1", " ".join(text.split()))
