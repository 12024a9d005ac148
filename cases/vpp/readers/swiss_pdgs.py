"""Grids from Swiss-PDGs: a GeoJSON file of nodes and one of edges."""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from cases.model.errors import InputError
from cases.tables import Row, Table, read_text
from cases.vpp.plant import Bus, Grid, Line
from cases.vpp.readers.own_tables import position, the_substation
from cases.vpp.settings import Settings
from cases.vpp.topology import bus_finder, radial_grid

# "6602-1_0_3_nodes", or "nodes.geojson" in a folder with the grid's name.
PART = re.compile(r"(?P<grid>.*?)[_-]?(?P<part>nodes|edges)(\.(geo)?json)?", re.IGNORECASE)
GRID_NAME = re.compile(r"\d+-\d+_\d+_\d+")
RURAL_TRANSFORMER_KVA, URBAN_TRANSFORMER_KVA = 250.0, 630.0


def read_swiss_grid(path: Path, settings: Settings) -> tuple[Grid, list[str]]:
    """`path` is the grid's folder, or either of its files."""
    nodes_file, edges_file = _files(path, settings.grid_name)
    nodes, edges = _features(nodes_file), _features(edges_file)
    if nodes.optional("lv_grid") and not (settings.voltage_v and settings.transformer_kva):
        raise InputError(f"{nodes_file}: a medium-voltage grid needs case.voltage_v and case.transformer_kva")
    name, demand = nodes.column("osmid"), nodes.column("el_dmd")
    east, north = nodes.optional("x"), nodes.optional("y")
    buses = [
        Bus(
            name.label(row), 1000 * demand.number(row, 0), position(east, north, row), origin=nodes.place(row)
        )
        for row in nodes.rows
    ]
    u, v, r, x, rating = map(edges.column, ("u", "v", "r", "x", "s_nom"))
    find = bus_finder(buses)
    lines = [
        Line(
            find(u, row),
            find(v, row),
            r.number(row, 0),
            x.number(row, 0),
            1000 * rating.number(row, 0, above=True),
            edges.place(row),
        )
        for row in edges.rows
    ]
    grid = radial_grid(buses, lines, the_substation(name, nodes.column("source")), edges.source)
    category = nodes.optional("Category")
    is_rural = category is not None and "rural" in category.text(nodes.rows[0]).lower()
    rating_kva = RURAL_TRANSFORMER_KVA if is_rural else URBAN_TRANSFORMER_KVA
    note = f"Swiss-PDGs has no transformers; this one is taken as {rating_kva:g} kVA (case.transformer_kva)."
    names = GRID_NAME.findall(str(nodes_file.absolute()))
    grid = replace(grid, transformer_kva=rating_kva, name=names[-1] if names else None)
    return grid, [] if settings.transformer_kva else [note]


def _files(path: Path, grid_name: str | None) -> tuple[Path, Path]:
    folder = path if path.is_dir() else path.parent
    grids: dict[str, dict[str, Path]] = {}
    for file in sorted(folder.iterdir()):
        if file.is_file() and not file.name.startswith(".") and (match := PART.fullmatch(file.name)):
            grids.setdefault(match["grid"], {})[match["part"].lower()] = file
    if not path.is_dir() and (match := PART.fullmatch(path.name)):
        grid_name = match["grid"]
        grids[grid_name][match["part"].lower()] = path
    if not grids:
        raise InputError(f"case.grid: {path} holds no Swiss-PDGs files, whose names end in nodes and edges")
    if len(grids) > 1 and grid_name not in grids:
        listed = ", ".join(list(grids)[:20]) + (", …" if len(grids) > 20 else "")
        raise InputError(f"{folder}: it holds {len(grids)} grids; set case.grid_name to one of {listed}")
    parts = grids.get(grid_name or "") or next(iter(grids.values()))
    for part, other in [("nodes", "edges"), ("edges", "nodes")]:
        if part not in parts:
            raise InputError(f"{parts[other]}: there is no file of {part} beside it")
    return parts["nodes"], parts["edges"]


def _features(path: Path) -> Table:
    """The features' properties as a table."""
    try:
        document = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: this is not GeoJSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: this is not GeoJSON") from None
    features = document.get("features") if isinstance(document, dict) else None
    if not isinstance(features, list) or not features:
        raise InputError(f"{path}: expected a GeoJSON FeatureCollection with at least one feature")
    records: list[dict[str, Any]] = []
    for number, feature in enumerate(features, 1):
        if not isinstance(feature, dict) or not isinstance(feature.get("properties"), dict):
            raise InputError(f"{path}, feature {number}: it has no properties")
        records.append(feature["properties"])
    header = list(dict.fromkeys(name for record in records for name in record))
    rows = [Row(n, [_cell(record.get(name)) for name in header]) for n, record in enumerate(records, 1)]
    return Table(str(path), header, rows, row_word="feature")


def _cell(value: Any) -> str | float:
    return value if isinstance(value, float) else "" if value is None else str(value)
