"""From a file's bytes to rows of cells."""

import codecs
import csv
import io
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

from cases.model import limits
from cases.model.errors import InputError
from cases.tables.cells import Cell

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet")
DELIMITERS = ",;\t|"
WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
PARQUET_SIGNATURE = b"PAR1\x15"
# UTF-32 comes first because its mark begins like UTF-16's.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

Records = Iterator[tuple[int, list[Cell]]]


class Unsplittable(InputError):
    """Text that the delimiter cannot split into cells."""


@dataclass(frozen=True)
class Layout:
    """One way to see a file as rows: a workbook's sheet, or text split at a delimiter."""

    records: Callable[[], Records]
    sheet: str = ""
    delimiter: str = ""
    has_header: bool = False  # whether the format itself says that the first row holds the names


def layouts(path: Path, filtered: bool = False, spaces: bool = False) -> list[Layout]:
    """Text of which only a few rows are kept may be of any size, as it is never held whole."""
    start = _first_bytes(path)
    is_workbook, is_parquet = start.startswith(WORKBOOK_SIGNATURES), start.startswith(PARQUET_SIGNATURE)
    if is_workbook or is_parquet or not filtered:
        _require_room(path)
    if is_workbook:
        return _sheets(path)
    if is_parquet:
        return [_parquet(path)]
    found = [Layout(partial(_text_records, path, delimiter), delimiter=delimiter) for delimiter in DELIMITERS]
    return found + [Layout(partial(_spaced_records, path), delimiter=" ")] * spaces


def resplit(path: Path, found: list[Layout]) -> list[Layout]:
    """A spreadsheet set to another delimiter opens each line as one cell, and saves it so."""

    def records(layout: Layout, delimiter: str) -> Records:
        for number, cells in layout.records():
            line, *others = [str(cell) for cell in cells] or [""]
            if any(others):
                raise Unsplittable(f"{path}, row {number}: its line is cut into cells, unlike the header's")
            yield number, list(next(csv.reader([" ".join(line.splitlines())], delimiter=delimiter), []))

    return [
        Layout(partial(records, layout, delimiter), layout.sheet, delimiter)
        for layout in found
        for delimiter in ",;"
        if delimiter != layout.delimiter
    ]


def read_text(path: Path) -> str:
    with _opened(path) as file:
        _require_room(path)
        return file.read()


def first_text(path: Path) -> str:
    with _opened(path) as file:
        return file.read(1024)


def _require_room(path: Path) -> None:
    limits.require_within(
        path.stat().st_size, limits.FILE_BYTES, f"{path}: bytes", "cut out the part you need"
    )


def _first_bytes(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: expected a file" + (", not a folder" if path.is_dir() else ""))
        with path.open("rb") as file:
            return file.read(1024)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def _as_windows_1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# Bytes that are not UTF-8 come from a legacy code page. All of those agree on digits and separators.
codecs.register_error("windows-1252", _as_windows_1252)


@contextmanager
def _opened(path: Path) -> Iterator[io.TextIOWrapper]:
    start = _first_bytes(path)
    encoding = next((name for mark, name in BYTE_ORDER_MARKS.items() if start.startswith(mark)), None)
    if encoding is None and start.count(0) > len(start) / 4:
        encoding = "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    errors = "replace" if encoding else "windows-1252"
    with path.open(encoding=encoding or "utf-8-sig", errors=errors, newline="") as file:
        yield file


def _text_records(path: Path, delimiter: str) -> Records:
    with _opened(path) as file:
        reader = csv.reader(file, delimiter=delimiter, skipinitialspace=True)
        line = 1
        try:
            for cells in reader:
                yield line, list(cells)
                line = reader.line_num + 1
        except csv.Error:
            raise Unsplittable(
                f"{path}, row {line}: a quotation mark opens here and is never closed"
            ) from None


def _spaced_records(path: Path) -> Records:
    with _opened(path) as file:
        for number, line in enumerate(file, start=1):
            yield number, list(line.replace("# ", "#", 1).split())


def _parquet(path: Path) -> Layout:
    try:
        import pyarrow.parquet
    except ImportError:
        raise InputError(f"{path}: reading Parquet needs pyarrow, the extra [parquet]") from None
    try:
        with path.open("rb") as file:
            table = pyarrow.parquet.ParquetFile(file).read()
    except (OSError, pyarrow.ArrowException) as error:
        raise InputError(f"{path}: cannot be read as Parquet ({error})") from None
    # pandas stores its index last, though it stands first.
    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    order = sorted(range(table.num_columns), key=lambda k: table.column_names[k] not in index)

    def cell(value: Any) -> Cell:
        if value is None or (isinstance(value, float) and math.isnan(value)):
            return ""
        return float(value) if isinstance(value, Decimal) else value

    def records() -> Records:
        yield 0, [table.column_names[k] for k in order]
        for number, values in enumerate(zip(*(table[k].to_pylist() for k in order), strict=True), start=1):
            yield number, [cell(value) for value in values]

    return Layout(records, has_header=True)


@contextmanager
def _workbook_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        raise
    # A damaged file can make the library panic, which is no Exception.
    except BaseException as error:
        raise InputError(
            f"{path}: cannot be read as a workbook ({error}); if it is a zip archive, unpack it first"
        ) from None


def _sheets(path: Path) -> list[Layout]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with _workbook_errors(path):
        # From the bytes, so that the content and not the suffix decides the format.
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(path.read_bytes()))
    loaded: dict[str, list[list[Any]]] = {}

    def records(name: str) -> Records:
        if name not in loaded:
            with _workbook_errors(path):
                loaded[name] = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
        yield from enumerate(loaded[name], start=1)

    return [
        Layout(partial(records, sheet.name), sheet=sheet.name)
        for sheet in workbook.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
    ]
