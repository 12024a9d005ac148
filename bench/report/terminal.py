"""Tables and sentences that fit a terminal."""

import textwrap
import unicodedata
from collections.abc import Sequence
from itertools import zip_longest

from bench.report.markup import Table, one_line

WIDTH = 100
WIDEST_CELL = 48  # so that any column fits beside the first
HEADER_WIDTHS = (WIDEST_CELL, 16, 0)  # a header wraps no further than saves a block
GAP = "  "


def as_text(table: Table) -> str:
    """Long cells wrap. Columns that do not fit go on in a further block, which repeats the first."""
    layouts = [[_column(table, k, least) for k in range(len(table.header))] for least in HEADER_WIDTHS]
    columns = min(layouts, key=lambda columns: len(_blocks(_widths(columns), WIDTH)))
    widths = _widths(columns)
    # The narrowest blocks that are no more in number, so that none is left with a stray column.
    fewest = len(_blocks(widths, WIDTH))
    blocks = next(found for room in range(WIDTH + 1) if len(found := _blocks(widths, room)) == fewest)

    def lines(block: Sequence[int], cells: Sequence[Sequence[str]]) -> list[str]:
        return [
            GAP.join(
                _padded(text, widths[k], k < table.text_columns) for k, text in zip(block, line, strict=True)
            ).rstrip()
            for line in zip_longest(*cells, fillvalue="")
        ]

    def text(block: Sequence[int]) -> str:
        header, *rows = zip(*(columns[k] for k in block), strict=True)
        top = lines(block, [cell[::-1] for cell in header])[::-1]
        rule = GAP.join("-" * widths[k] for k in block)
        return "\n".join([*top, rule, *(line for row in rows for line in lines(block, row))])

    return "\n\n".join(map(text, blocks))


def wrapped(text: str, margin: str = "") -> str:
    """`margin` stands before the first line, and as many spaces before the others."""
    return margin + f"\n{' ' * len(margin)}".join(_wrapped(text, WIDTH - len(margin), "  "))


def _column(table: Table, k: int, least: int) -> list[list[str]]:
    """Each cell's lines, the header's first. That wraps between words, to the cells' width or `least`."""
    cells = [_wrapped(row[k], WIDEST_CELL, " " * (k < table.text_columns)) for row in table.rows]
    unbroken = [*(line for cell in cells for line in cell), *table.header[k].split()]
    width = min(max([1, least, *map(_width, unbroken)]), WIDEST_CELL)
    return [_wrapped(table.header[k], width), *cells]


def _widths(columns: Sequence[Sequence[Sequence[str]]]) -> list[int]:
    return [max(_width(line) for cell in column for line in cell) for column in columns]


def _blocks(widths: Sequence[int], room: int) -> list[list[int]]:
    blocks = [[0]]
    for k in range(1, len(widths)):
        if blocks[-1][1:] and sum(widths[each] + len(GAP) for each in blocks[-1]) + widths[k] > room:
            blocks.append([0])
        blocks[-1].append(k)
    return blocks


def _wrapped(text: str, width: int, indent: str = "") -> list[str]:
    text = one_line(text).replace(" %", "\N{NO-BREAK SPACE}%")
    # textwrap counts characters, and some take two columns.
    for count in range(max(width, 2), len(indent), -1):
        lines = textwrap.wrap(text, count, subsequent_indent=indent, break_on_hyphens=False)
        if all(_width(line) <= width for line in lines):
            break
    return [line.replace("\N{NO-BREAK SPACE}", " ") for line in lines] or [""]


def _width(text: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(each) in "WF") for each in text)


def _padded(text: str, width: int, is_left: bool) -> str:
    space = " " * (width - _width(text))
    return text + space if is_left else space + text
