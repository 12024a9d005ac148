"""Telling a case that another processor has rounded otherwise from one whose data have changed.

An exact fingerprint changes with the last bit of any number. A tolerant one holds a sum for each array, which
rounding barely moves and an edit does, and a digest of all that is not a real number.
"""

import hashlib
import math
from collections.abc import Collection, Iterator
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from bench.studies.study import read_manifest
from cases import Problem
from cases.model.arrays import Floats, Indices
from cases.model.uncertainty import Uncertainty

ROUNDING = 1e-11  # relative, for each number
# A number below both 1 and this share of its array's median may be a rounded zero, and gets their leeway.
SMALL = 0.01


def tolerant(problem: Problem) -> dict[str, Any]:
    structure, arrays = _parts(problem)
    sizes = [np.abs(values[values != 0]) for _, values in arrays]
    scales = [min(SMALL * float(np.median(size)), 1.0) if len(size) else 0.0 for size in sizes]
    sums = [_sum(*array, scale) for array, scale in zip(arrays, scales, strict=True)]
    return {"structure": structure, "scales": scales, "sums": sums}


def fits(problem: Problem, stored: dict[str, Any]) -> bool:
    structure, arrays = _parts(problem)
    return structure == stored["structure"] and all(
        abs(_sum(at, values, scale) - total) <= ROUNDING * math.sqrt(len(values) + 1)
        for (at, values), scale, total in zip(arrays, stored["scales"], stored["sums"], strict=True)
    )


def differ_by_rounding(first: dict[str, Any], second: dict[str, Any]) -> bool:
    """Of two tolerant fingerprints, without the problem. So each array counts as one of a million numbers."""
    return first["structure"] == second["structure"] and all(
        np.allclose(first[part], second[part], rtol=relative, atol=absolute)
        for part, relative, absolute in [("scales", ROUNDING, 0), ("sums", 0, 1000 * ROUNDING)]
    )


def identify(folder: Path, problem: Problem) -> tuple[str, dict[str, Any]]:
    """Its exact and tolerant fingerprints: or the study's in `folder`, if only rounding differs."""
    known, own = _known(folder), problem.fingerprint()
    data = own if own in known else next((data for data in known if fits(problem, known[data])), own)
    return data, known.get(data) or tolerant(problem)


def is_among(folder: Path, problem: Problem, fingerprints: Collection[str]) -> bool:
    """Whether it is, up to rounding, one of these problems of the study in `folder`."""
    return problem.fingerprint() in fingerprints or any(
        fits(problem, stored) for data, stored in _known(folder).items() if data in fingerprints
    )


def _known(folder: Path) -> dict[str, dict[str, Any]]:
    manifest = read_manifest(folder)
    return manifest.sketches if manifest else {}


def _sum(at: Indices, values: Floats, scale: float) -> float:
    """Each number counts by its logarithm, so that a big M hides no other, and by a weight of its place."""
    with np.errstate(over="ignore"):
        sizes = np.arcsinh(np.clip(values / scale, -1e300, 1e300)) if scale else np.sign(values)
    mixed = (at.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    uniform = mixed / 2.0**63 - 1
    return math.fsum((sizes * (uniform + np.copysign(1, uniform)) / 2).tolist())


def _parts(problem: Problem) -> tuple[str, list[tuple[Indices, Floats]]]:
    """The digest of the structure, and the finite numbers of each array with their places."""
    digest, arrays, loose = hashlib.sha256(), [], []
    for leaf in _leaves([problem.held_out_digest, problem.contents()]):
        if isinstance(leaf, float) and math.isfinite(leaf):
            loose.append(leaf)
        elif isinstance(leaf, sp.csr_array):
            entries = leaf.tocoo()
            digest.update(repr(leaf.shape).encode())
            arrays.append((entries.row.astype(np.int64) * leaf.shape[1] + entries.col, entries.data))
        elif isinstance(leaf, np.ndarray):
            values = leaf.astype(float).ravel()
            is_real = np.isfinite(values) & (leaf.dtype.kind == "f")
            digest.update(repr(leaf.shape).encode() + np.where(is_real, 0.0, values).tobytes())
            arrays += [(np.flatnonzero(is_real), values[is_real])] * (leaf.dtype.kind == "f")
        else:
            digest.update(repr(leaf).encode())
    return digest.hexdigest()[:16], [*arrays, (np.arange(len(loose)), np.array(loose))]


def _leaves(item: Any) -> Iterator[Any]:
    if isinstance(item, Uncertainty):
        # Each input has its own unit, and its quantiles give the scale of a mean that is a rounded zero.
        inputs = np.vstack([item.means, item.latin_hypercube(64, seed=0).values]).T
        yield from _leaves([item.names, list(inputs), [block.table for block in item.blocks]])
    elif is_dataclass(item):
        yield from _leaves([getattr(item, field.name) for field in fields(item)])
    elif isinstance(item, dict | list | tuple):
        for part in item.items() if isinstance(item, dict) else item:
            yield from _leaves(part)
    else:
        yield item
