"""The files that a run leaves beside its record."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bench.studies import storage
from bench.studies.records import PICKLED_POLICY
from cases.model.files import replacing

if TYPE_CHECKING:
    from methods.interface.method import Policy


def file_name(text: str) -> str:
    return re.sub(r"[^\w.-]+", "_", text).strip(".-")[:80] or "_"


def save_policy(folder: Path, policy: "Policy") -> str | None:
    """The name of the policy's own file. A pickle lies beside it, since scoring knows no plug-in's loader."""
    import cloudpickle

    with replacing(folder / PICKLED_POLICY) as scratch, scratch.open("wb") as file:
        cloudpickle.dump(policy, file)
    policy.save(folder / "policy.npz")
    # A plug-in may add a suffix of its own.
    return min((path.name for path in folder.glob("policy.*") if path.name != PICKLED_POLICY), default=None)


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
