"""A day-ahead price file as a table, whatever its format. The content tells which, and not the suffix."""

import re
from pathlib import Path

from cases.tables import Table, read_text
from cases.tables.dated import read_dated_table
from cases.tables.files import first_text
from cases.tables.json_table import read_json_table
from cases.vpp.readers.entsoe_xml import read_price_document
from cases.vpp.readers.omie import read_omie

# Lines that neither XML nor JSON allows, but that are pasted with them.
REMARKS = re.compile(r"(?m)^(```|//|# ).*")


def read_price_table(path: Path, wanted: list[str]) -> Table:
    """Of a workbook's sheets, the one whose header fits most of the `wanted` patterns is taken."""
    start = REMARKS.sub("", first_text(path)).lstrip()
    # A table's header may start with <DATE> or [Date] too.
    if re.match(r"<(\?xml|!|html|[\w:.-]+(\s|>\s*<))", start, re.IGNORECASE):
        return read_price_document(str(path), REMARKS.sub("", read_text(path)))
    if re.match(r'(\[\s*)*(\{\s*["}]|\[\s*(\]|[-"\d]\S*\s*,))', start):
        return read_json_table(str(path), REMARKS.sub("", read_text(path)))
    return read_omie(path) or read_dated_table(path, wanted)
