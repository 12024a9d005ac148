"""Scores on disk. Each file is named by what it depends on, and is whole or absent.

scores/SAMPLE/sample.npz       a case's common sample, and what is needed to read its costs
scores/SAMPLE/costs-*.npz      pieces of the table of decisions × draws
scores/SAMPLE/SECTION-*.npz    pieces of the case's operation; see operation_store.py
scores/SAMPLE/repairs-*.npz    pieces of a multistage policy's repairs and times; see repairs.py
scores/violations/KEY.npz      one run's policy
scores/failures.json           what the last scoring could not do
"""

import hashlib
import json
import os
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bench.scores.violations import Violations
from bench.studies import storage
from cases import InputError
from cases.model.arrays import Floats, Indices
from cases.model.files import replacing

FORMAT_VERSION = 1
# Stands among the decisions' keys for the first stage that is chosen anew in each draw.
PERFECT_INFORMATION = "perfect-information"
# The stored name of `CommonSample.mean_value_decision`.
MEAN_VALUE = "mean_value_bids"


@dataclass(frozen=True)
class CommonSample:
    """See `Estimator` for the first three fields.

    convex: a mean of feasible decisions is feasible.
    mean_value_decision: that of the problem at its inputs' means; None when it has no solution.
    held_out: the draws are the case's held-out rows.
    """

    weights: Floats
    exact: bool
    controls: Floats
    convex: bool
    mean_value_decision: Floats | None = None
    held_out: bool = False


@dataclass(frozen=True)
class Failure:
    case: str
    subject: str
    message: str

    def __str__(self) -> str:
        return f"{self.case}: scoring {self.subject} failed: {self.message}"


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:16]


def decision_key(decision: Sequence[float] | Floats) -> str:
    """Equal decisions are scored once, whichever runs made them. Adding zero turns -0.0 into 0.0."""
    return digest([float(value) + 0.0 for value in decision])


def sample_folder(folder: Path, data: str, draws: int, seed: int) -> Path:
    return folder / "scores" / digest(FORMAT_VERSION, data, draws, seed)


def violations_path(folder: Path, run_key: str, draws: int, seed: int) -> Path:
    return folder / "scores" / "violations" / f"{digest(FORMAT_VERSION, run_key, draws, seed)}.npz"


def write_sample(place: Path, sample: CommonSample) -> None:
    entries = asdict(sample)
    entries[MEAN_VALUE] = entries.pop("mean_value_decision")
    write_arrays(place / "sample.npz", {key: value for key, value in entries.items() if value is not None})


def read_sample(place: Path) -> CommonSample | None:
    stored = read_arrays(place / "sample.npz")
    if stored is None:
        return None
    return CommonSample(
        **storage.known_fields(CommonSample, stored), mean_value_decision=stored.get(MEAN_VALUE)
    )


def write_costs(place: Path, keys: Sequence[str], draws: Indices, costs: Floats) -> None:
    """`costs` holds a row of minimised costs for each key, and a column for each of `draws`."""
    name = f"costs-{digest(list(keys), draws.tolist())}.npz"
    write_arrays(place / name, {"keys": np.array(keys), "draws": draws, "costs": costs})


def read_costs(place: Path, draw_count: int) -> dict[str, Floats]:
    """Each key's costs: infinite where no recourse is feasible, NaN where a draw is not yet scored."""
    costs: dict[str, Floats] = {}
    for path in sorted(place.glob("costs-*.npz")):
        if (piece := read_arrays(path)) is not None:
            for key, row in zip(piece["keys"].tolist(), piece["costs"], strict=True):
                if key not in costs:
                    costs[key] = np.full(draw_count, np.nan)
                costs[key][piece["draws"]] = row
    return costs


def write_violations(path: Path, violations: Violations) -> None:
    write_arrays(path, asdict(violations) | {"names": np.array(violations.names, dtype=str)})


def read_violations(path: Path) -> Violations | None:
    stored = read_arrays(path)
    if stored is None:
        return None
    return Violations(**storage.known_fields(Violations, stored | {"names": tuple(stored["names"].tolist())}))


def write_failures(folder: Path, failures: Sequence[Failure]) -> None:
    path = folder / "scores" / "failures.json"
    if failures:
        storage.write_json(path, {"format_version": FORMAT_VERSION, "failures": failures})
    else:
        path.unlink(missing_ok=True)


def read_failures(folder: Path) -> list[Failure]:
    def parse(stored: Mapping[str, Any]) -> list[Failure]:
        return [Failure(**storage.known_fields(Failure, entry)) for entry in stored["failures"]]

    return storage.read_json(folder / "scores" / "failures.json", FORMAT_VERSION, parse) or []


def write_arrays(path: Path, entries: Mapping[str, Any]) -> None:
    """Stores `entries` as arrays, with the format's version."""
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, format_version=FORMAT_VERSION, **entries)
        file.flush()
        os.fsync(file.fileno())


def read_arrays(path: Path) -> dict[str, Any] | None:
    """None when the file is absent or damaged, so that it is scored again."""
    try:
        with path.open("rb") as file, np.load(file) as arrays:
            stored = {key: array.item() if array.ndim == 0 else array for key, array in arrays.items()}
        version = stored["format_version"]
    except (FileNotFoundError, EOFError, ValueError, KeyError, zipfile.BadZipFile, zlib.error):
        return None
    if version > FORMAT_VERSION:
        raise InputError(f"{path}: format version {version} is from a newer stochbench; upgrade this one")
    return stored
