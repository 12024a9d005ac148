"""The files that a run leaves beside its record."""

import csv
import hashlib
import io
import pickle
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bench.studies import storage
from bench.studies.records import PICKLED_POLICY
from cases.model.errors import InputError
from cases.model.files import replacing


def file_name(text: str) -> str:
    return re.sub(r"[^\w.-]+", "_", text).strip(".-")[:80] or "_"


def save_policy(folder: Path, policy: Any) -> dict[str, Any]:
    """Pickles it, since scoring knows no plug-in's loader, and returns the record's fields."""
    import cloudpickle

    from methods.evaluation.simulation import has_values

    with replacing(folder / PICKLED_POLICY) as scratch, scratch.open("wb") as file:
        cloudpickle.dump(policy, file)
    return {
        "policy": PICKLED_POLICY,
        "policy_digest": _digest(folder / PICKLED_POLICY),
        "policy_lacks_values": not has_values(policy) or None,
    }


def save_own_file(folder: Path, policy: Any) -> str | None:
    """The name of what the policy's `save` wrote."""
    policy.save(folder / "policy.npz")
    # A plug-in may add a suffix of its own.
    return min((path.name for path in folder.glob("policy.*") if path.name != PICKLED_POLICY), default=None)


def load_policy(folder: Path, digest: str | None) -> Any:
    """The pickled policy in a run's `folder`, if it is the one whose `digest` the record has."""
    path = folder / PICKLED_POLICY
    if not path.exists():
        raise InputError(f"{path} is missing; do the run again")
    if _digest(path) != digest:
        raise InputError(f"{path} is not the policy that the run's record names; do the run again")
    with path.open("rb") as file:
        return pickle.load(file)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def save_tables(folder: Path, tables: Mapping[str, Sequence[Mapping[str, Any]]]) -> list[str]:
    names = []
    for name, rows in tables.items():
        columns = list(dict.fromkeys(column for row in rows for column in row))
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow(map(_cell, columns))
        writer.writerows([_cell(row.get(column, "")) for column in columns] for row in rows)
        names.append(file_name(name.removesuffix(".csv")) + ".csv")
        storage.write_text(folder / names[-1], text.getvalue())
    return names


def _cell(value: Any) -> Any:
    """Spreadsheets run text that starts like a formula."""
    is_formula = isinstance(value, str) and value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if is_formula else value
