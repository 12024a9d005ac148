"""One table, written as CSV, Markdown, LaTeX or HTML. Users' names stay text in each."""

import csv
import html
import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

Value = str | int | float | bool | None


@dataclass(frozen=True)
class Table:
    """Formatted cells for people, and the same facts unrounded in `data` for programs.

    The first `text_columns` columns hold words, the others numbers.
    """

    name: str
    title: str
    note: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    data: Sequence[dict[str, Value]]
    text_columns: int = 1


def as_csv(rows: Sequence[dict[str, Value]]) -> str:
    def inert(value: Value) -> Value:
        if isinstance(value, float) and math.isnan(value):
            return None
        # A spreadsheet would run such a cell as a formula.
        return f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value) else value

    columns = list(dict.fromkeys(key for row in rows for key in row))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(inert, columns))
    writer.writerows([inert(row.get(key)) for key in columns] for row in rows)
    return text.getvalue()


def as_markdown(table: Table) -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(map(markdown_text, cells)) + " |"

    rule = "|" + "|".join(":--" if k < table.text_columns else "--:" for k in range(len(table.header))) + "|"
    parts = [f"**{markdown_text(table.title)}**", "", line(table.header), rule, *map(line, table.rows)]
    return "\n".join([*parts, "", markdown_text(table.note)]).rstrip() + "\n"


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&$~#])", r"\\\1", one_line(text))


LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a row, these two would be read as arguments of the line break before it.
    "[": "{[}",
    "*": "{*}",
    "]": "{]}",
    "–": "--",
    "±": r"$\pm$",
    "×": r"$\times$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "λ": r"$\lambda$",
    "ε": r"$\varepsilon$",
    "†": r"\dag{}",
    "‡": r"\ddag{}",
    "§": r"\S{}",
    "¶": r"\P{}",
    "…": r"\dots{}",
}


def latex_text(text: str) -> str:
    escaped = "".join(LATEX.get(character, character) for character in one_line(text))
    return re.sub(r"^-(?=\d)", "$-$", escaped)


def as_latex(table: Table) -> str:
    """A float that needs only the booktabs package."""

    def line(cells: Sequence[str]) -> str:
        return "    " + " & ".join(map(latex_text, cells)) + r" \\"

    columns = "".join("l" if k < table.text_columns else "r" for k in range(len(table.header)))
    return "\n".join(
        [
            r"% Needs \usepackage{booktabs}.",
            r"\begin{table*}",
            r"  \centering\footnotesize",
            rf"  \caption{{{latex_text(f'{table.title}. {table.note}'.strip())}}}",
            rf"  \begin{{tabular}}{{{columns}}}",
            r"    \toprule",
            line(table.header),
            r"    \midrule",
            *map(line, table.rows),
            r"    \bottomrule",
            r"  \end{tabular}",
            r"\end{table*}",
            "",
        ]
    )


def as_html(table: Table) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        opening = [tag if k < table.text_columns else f'{tag} class="number"' for k in range(len(cells))]
        parts = (f"<{start}>{html.escape(cell)}</{tag}>" for start, cell in zip(opening, cells, strict=True))
        return f"<tr>{''.join(parts)}</tr>"

    body = "\n".join(line(row, "td") for row in table.rows)
    note = f'<p class="note">{html.escape(table.note)}</p>' if table.note else ""
    return (
        f"<h4>{html.escape(table.title)}</h4>\n"
        f'<div class="scroll" tabindex="0"><table class="{table.name}">\n'
        f"<thead>{line(table.header, 'th')}</thead>\n<tbody>\n{body}\n</tbody></table></div>\n{note}"
    )


def one_line(text: str) -> str:
    """Without line breaks, and without control characters that a terminal would obey."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", text)
