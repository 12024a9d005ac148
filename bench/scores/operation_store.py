"""A study's operation on disk: scores/SAMPLE/SECTION-*.npz, in pieces of decisions × draws like the costs."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import numpy as np

from bench.scores import store
from bench.scores.entries import CaseEntries
from bench.scores.operation import (
    CHECKS,
    OWN_DRAWS,
    PROFILE_DRAWS,
    PROFILES,
    SCORES,
    Observed,
    Piece,
    described,
    joined,
)
from bench.studies import storage
from cases.model.arrays import Floats, Mask
from cases.model.operation import Quantity


def wanted_sections(case: CaseEntries) -> dict[str, int]:
    """Those that scoring must store for the `case`, each with its number of the sample's first draws."""
    has_operation = any(entry.record.has_operation for entry in case.entries)
    return {name: len(weights) for name, weights in _weights(case).items() if has_operation or name == CHECKS}


def _weights(case: CaseEntries) -> dict[str, Floats]:
    if not case.scoring.draws:
        return {PROFILES: np.ones(OWN_DRAWS)}
    if (sample := store.read_sample(case.sample_folder)) is None:
        return {}
    # The first of a list of all outcomes do not stand for the rest.
    counts = {SCORES: None, PROFILES: None if sample.exact else PROFILE_DRAWS, CHECKS: case.scoring.ac_draws}
    return {section: sample.weights[:count] for section, count in counts.items() if count != 0}


def read_section(case: CaseEntries, section: str, keys: Collection[str] | None = None) -> dict[str, Observed]:
    """By a decision's key, for those of `keys`, or all, whose `section` is stored in every draw."""
    if (weights := _weights(case).get(section)) is None:
        return {}
    pieces = defaultdict(list)
    for stored_keys, piece in _pieces(case.sample_folder, section, keys):
        for position, key in enumerate(stored_keys):
            pieces[key].append((piece, position))
    return {key: whole for key, parts in pieces.items() if (whole := joined(parts, weights))}


def lacking_draws(case: CaseEntries, keys: Collection[str], count: int) -> dict[str, Mask]:
    """For each of the decisions' `keys`, which of the sample's `count` draws some section lacks."""
    lacking = {key: np.zeros(count, dtype=bool) for key in keys}
    for section, wanted in wanted_sections(case).items():
        unseen = {key: np.arange(count) < wanted for key in keys}
        for stored_keys, piece in _pieces(case.sample_folder, section, keys):
            for key in stored_keys:
                unseen[key][piece.draws] = False
        lacking = {key: lacking[key] | unseen[key] for key in keys}
    return lacking


def write_piece(place: Path, section: str, keys: Sequence[str], piece: Piece) -> None:
    """Stores a `piece` of a `section` in the sample's folder `place`. `keys` are those of its decisions."""
    text = storage.to_json({"layout": piece.layout, "quantities": list(map(described, piece.quantities))})
    values = {f"values_{k}": quantity.values for k, quantity in enumerate(piece.quantities)}
    path = place / f"{section}-{store.digest(list(keys), piece.draws.tolist())}.npz"
    store.write_arrays(path, {"keys": np.array(keys), "draws": piece.draws, "description": text, **values})


def copy_section(case: CaseEntries, section: str, keys: Collection[str], place: Path) -> None:
    """Copies what a `section` holds of these decisions' `keys` to the folder `place`."""
    for stored_keys, piece in _pieces(case.sample_folder, section, keys):
        write_piece(place, section, stored_keys, piece)


def _pieces(place: Path, section: str, keys: Collection[str] | None) -> Iterator[tuple[list[str], Piece]]:
    for path in sorted(place.glob(f"{section}-*.npz")):
        if (stored := store.read_arrays(path)) is None:
            continue
        kept = [k for k, key in enumerate(stored["keys"].tolist()) if keys is None or key in keys]
        if kept:
            text = json.loads(stored["description"])
            quantities = [
                Quantity(**storage.known_fields(Quantity, each), values=stored[f"values_{k}"][kept])
                for k, each in enumerate(text["quantities"])
            ]
            yield stored["keys"][kept].tolist(), Piece(text["layout"], quantities, stored["draws"])
