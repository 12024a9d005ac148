"""A time series in JSON as a table, whether it is kept as records, as columns or as pairs."""

import json
import re
from collections.abc import Iterator
from typing import Any

from cases.model.errors import InputError
from cases.tables.cells import Cell, key
from cases.tables.stamps import is_stamp
from cases.tables.table import Row, Table

# What an object may state once for all the rows in it.
SHARED = re.compile(
    r"(price)?(currency|units?|uom)(code|name)?|(bidding|price|delivery)?(area|zone)|bzn|timezone|name"
)
Record = dict[str, Any]


def read_json_table(source: str, content: str) -> Table:
    try:
        document = _documents(content)
        found = list(_series(document, "", {}))
    except RecursionError:
        raise InputError(f"{source}: its JSON is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{source}: its JSON is damaged or cut short: {error}") from None
    if not found:
        raise InputError(
            f"{source}: it is JSON, but holds no series with times, which are ISO 8601 or count seconds or "
            f"milliseconds since 1970. It begins {' '.join(content[:200].split())[:120]!r}"
        )
    # The path to each series tells several apart, such as zones or today and tomorrow.
    records = [{**record, "part": path} if path else record for path, part in found for record in part]
    names = list(dict.fromkeys(name for record in records for name in record))
    names.sort(key=lambda name: not _is_time(records[0].get(name)))
    rows = [Row(n, [_cell(record.get(name)) for name in names]) for n, record in enumerate(records, start=1)]
    return Table(source, names, rows, row_word="entry")


def _documents(content: str) -> Any:
    """One document, or a list of those that follow each other, as in JSON Lines."""
    decoder, space, found = json.JSONDecoder(), re.compile(r"\s*"), []
    position = len(content) - len(content.lstrip())
    while position < len(content):
        document, end = decoder.raw_decode(content, position)
        found.append(document)
        position = match.end() if (match := space.match(content, end)) else end
    return found[0] if len(found) == 1 else found


def _series(node: Any, path: str, shared: Record) -> Iterator[tuple[str, list[Record]]]:
    if isinstance(node, dict):
        shared = shared | {k: v for k, v in node.items() if isinstance(v, str) and SHARED.fullmatch(key(k))}
    children = list(node.items()) if isinstance(node, dict) else [("", child) for child in node]
    # A list of responses has times of its own, such as when each was made, so the innermost series count.
    inner = [
        part
        for name, child in children
        if isinstance(child, dict | list) and not _is_flat(child)
        for part in _series(child, f"{path} {name}".strip(), shared)
    ]
    records = _records(node)
    is_dated = any(_is_time(value) for record in records[:5] for value in record.values())
    if is_dated and len(records[0]) > 1 and (isinstance(node, dict) or not inner):
        yield path, [shared | record for record in records]
    else:
        yield from inner


def _is_flat(node: Any) -> bool:
    """A record or a column, which is no series by itself."""
    values = node.values() if isinstance(node, dict) else node
    is_keyed_by_time = isinstance(node, dict) and _is_time(next(iter(node), None))
    return not is_keyed_by_time and not any(isinstance(value, dict | list) for value in values)


def _records(node: Any) -> list[Record]:
    if isinstance(node, list):
        return [_record(entry) for entry in node if isinstance(entry, dict | list)]
    axes = [node[axis] for axis in ("columns", "index") if axis in node]
    if axes and all(isinstance(part, list) for part in (*axes, node.get("data"))):  # pandas' "split"
        names = node.get("columns") or [node.get("name") or "value"]
        rows = [entry if isinstance(entry, list) else [entry] for entry in node["data"]]
        records = [dict(zip(map(str, names), row, strict=True)) for row in rows]
        return _indexed(zip(node.get("index") or range(len(rows)), records, strict=True))
    if node and all(_is_time(name) or name.isdecimal() for name in node):
        return _indexed(node.items())
    if node and all(isinstance(column, dict) and _is_indexed(column) for column in node.values()):
        index = dict.fromkeys(label for column in node.values() for label in column)
        return _indexed((at, {name: column.get(at) for name, column in node.items()}) for at in index)
    columns = {name: column for name, column in node.items() if isinstance(column, list) and _is_flat(column)}
    times = next((name for name, column in columns.items() if column and _is_time(column[0])), None)
    if times is None:
        return []
    # A short list is something else, such as the zones. One of nearly the same length has lost its place.
    columns = {name: column for name, column in columns.items() if 2 * len(column) > len(columns[times])}
    if uneven := [name for name, column in columns.items() if len(column) != len(columns[times])]:
        raise ValueError(
            f"'{times}' has {len(columns[times])} entries, but '{uneven[0]}' has {len(columns[uneven[0]])}"
        )
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def _is_indexed(column: Record) -> bool:
    first = next(iter(column), "")
    return (_is_time(first) or first.isdecimal()) and not isinstance(column[first], dict | list)


def _indexed(entries: Any) -> list[Record]:
    """An index that only numbers the rows is left out."""
    return [({"time": at} if _is_time(at) else {}) | _record(entry) for at, entry in entries]


def _record(entry: Any, prefix: str = "") -> Record:
    if isinstance(entry, list):
        return {
            ("time " if _is_time(value) else "") + str(k): value for k, value in enumerate(entry, start=1)
        }
    if not isinstance(entry, dict):
        return {"value": entry}
    record: Record = {}
    for name, value in entry.items():
        if isinstance(value, dict):
            record |= _record(value, f"{prefix}{name} ")
        elif not isinstance(value, list):
            record[prefix + name] = value
    return record


def _is_time(value: Any) -> bool:
    """Numbers below a billion are values, although a spreadsheet's dates look the same."""
    if not isinstance(value, str | int | float) or re.fullmatch(r"-?\d{1,9}(\.\d+)?", str(value)):
        return False
    return is_stamp(str(value))


def _cell(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300:
        return float(value)
    return "" if value is None or value != value else str(value)
