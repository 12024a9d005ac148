"""The core file: one deterministic program in MPS format."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from cases.smps.lines import NUMBER, Line, parse

SECTIONS = ("NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS")
SENSE = r"(min|max)(?:imi[sz]e|imi[sz]ation|imum)?"
# PuLP writes "*SENSE:Maximize" in place of OBJSENSE.
SENSE_COMMENT = re.compile(rf"\*+ ?(?:(?:obj(?:ective)? ?)?sense ?[:=]? ?){SENSE}\.?", re.IGNORECASE)
SIDES_OF_BOUND = {
    "LO": ("lower",),
    "LI": ("lower",),
    "UP": ("upper",),
    "UI": ("upper",),
    "FX": ("lower", "upper"),
}
BOUNDS_WITHOUT_VALUE = {
    "FR": {"lower": -math.inf, "upper": math.inf},
    "MI": {"lower": -math.inf},
    "PL": {"upper": math.inf},
    "BV": {"lower": 0.0, "upper": 1.0},
}


@dataclass
class Row:
    kind: str  # N, L, G or E
    entries: dict[str, float] = field(default_factory=dict)
    rhs: float | None = None
    range: float | None = None

    def allows(self, rhs: float) -> bool:
        """An infinite right-hand side can only lift an inequality."""
        return math.isfinite(rhs) or self.kind == ("L" if rhs > 0 else "G")


@dataclass
class Column:
    integer: bool = False
    lower: float = 0.0
    upper: float = math.inf


@dataclass
class Core:
    name: str = ""
    sense: str | None = None  # "min" or "max", where stated
    objective: str = ""
    rows: dict[str, Row] = field(default_factory=dict)
    columns: dict[str, Column] = field(default_factory=dict)
    sense_source: str = ""  # how it is stated
    # The sets of RHS, RANGES and BOUNDS by their labels, in upper case. Only the first of each is read.
    labels: dict[str, dict[str, None]] = field(default_factory=lambda: defaultdict(dict))
    notes: list[str] = field(default_factory=list)


def read_core(path: Path) -> Core:
    return parse(path, SECTIONS, lambda lines: _Reader().read(lines), comments=True)


class _Reader:
    def __init__(self) -> None:
        self.core = Core()
        self.among_integers = False
        self.bounds: dict[str, dict[str, float]] = {}
        self.bound_lines: dict[str, Line] = {}
        self.commented_sense: tuple[str, Line] | None = None

    def read(self, lines: Iterator[Line]) -> Core:
        section = ""
        for line in lines:
            if line.is_comment:
                self._comment(line)
            elif line.is_header:
                section = line.keyword
                if section == "NAME":
                    self.core.name = " ".join(line.fields[1:2])
                elif section.startswith("OBJ") and line.fields[1:]:
                    self._objective(section, line, line.fields[1])
            elif section == "COLUMNS":
                self._column(line)
            elif section == "ROWS":
                self._row(line)
            elif section in ("RHS", "RANGES"):
                self._sides(section, line)
            elif section == "BOUNDS":
                self._bound(line)
            elif section.startswith("OBJ"):
                line.expect([1], f"one word under {section}")
                self._objective(section, line, line.fields[0])
            else:
                raise line.error("expected the section ROWS")
        objective = self.core.rows.get(self.core.objective)
        if objective is None or objective.kind != "N":
            raise line.error(f"ROWS has no objective {self.core.objective}".strip() + ", a row of type N")
        if not self.core.columns:
            raise line.error("the file has no COLUMNS")
        self._settle_bounds()
        self._settle_sense()
        for section, (first, *others) in self.core.labels.items():
            if others:
                self.core.notes.append(
                    f"{section} has {1 + len(others)} sets. Only the first, '{first}', is read, and not "
                    f"'{others[0]}'{' and the rest' * (len(others) > 1)}; give one label to lines that "
                    "count together."
                )
        return self.core

    def _comment(self, line: Line) -> None:
        if match := SENSE_COMMENT.fullmatch(" ".join(line.fields)):
            if self.commented_sense and self.commented_sense[0] != match[1].lower():
                raise line.error(f"this sense contradicts that of line {self.commented_sense[1].number}")
            self.commented_sense = match[1].lower(), line

    def _settle_sense(self) -> None:
        """A comment counts only where no OBJSENSE does."""
        if self.commented_sense is None:
            return
        core, (sense, line) = self.core, self.commented_sense
        comment = f"the comment '{' '.join(line.fields)}'"
        if core.sense is None:
            core.sense, core.sense_source = sense, f"{sense}imise, in {comment}"
            core.notes += [line.place(f"the objective is maximised, as {comment} says.")] * (sense == "max")
        elif core.sense != sense:
            core.notes.append(line.place(f"{core.sense_source} overrules {comment}."))

    def _objective(self, section: str, line: Line, word: str) -> None:
        if section == "OBJNAME":
            self.core.objective = word
        elif match := re.fullmatch(SENSE, word, re.IGNORECASE):
            if self.core.sense not in (None, match[1].lower()):
                raise line.error(f"'{word}' contradicts the earlier {self.core.sense_source}")
            self.core.sense, self.core.sense_source = match[1].lower(), f"OBJSENSE {match[1].upper()}"
        else:
            raise line.error(f"OBJSENSE must be MIN or MAX, not '{word}'")

    def _row(self, line: Line) -> None:
        line.expect([2], "a row's type and name")
        kind, name = line.keyword, line.fields[1]
        if kind not in ("N", "L", "G", "E"):
            raise line.error(f"a row's type must be N, L, G or E, not '{kind}'")
        if name in self.core.rows:
            raise line.error(f"the row '{name}' is listed twice")
        self.core.rows[name] = Row(kind)
        if kind == "N" and not self.core.objective:
            self.core.objective = name

    def _column(self, line: Line) -> None:
        fields, rows = line.fields, self.core.rows
        if (
            len(fields) in (2, 3, 4)
            and fields[-2].strip("'\"").upper() == "MARKER"
            and fields[-2] not in rows
        ):
            marker = fields[-1].strip("'\"").upper()
            if marker not in ("INTORG", "INTEND"):
                raise line.error(f"the marker '{marker}' is not supported, only INTORG and INTEND")
            self.among_integers = marker == "INTORG"
            return
        line.expect([3, 5], "a column, then one or two pairs of row and value")
        name = fields[0]
        if name not in self.core.columns:
            self.core.columns[name] = Column(self.among_integers)
        for row, text in zip(fields[1::2], fields[2::2], strict=True):
            entries = rows[line.find(row, rows, "row")].entries
            if name in entries:
                raise line.error(f"the column '{name}' has two values in the row '{row}'")
            entries[name] = line.finite(text)

    def _is_first_set(self, section: str, label: str) -> bool:
        """Further sets are alternatives to the first, and no part of it."""
        labels = self.core.labels[section]
        labels.setdefault(label.upper())
        return next(iter(labels)) == label.upper()

    def _sides(self, section: str, line: Line) -> None:
        line.expect([2, 3, 4, 5], "a label, then one or two pairs of row and value")
        pairs = line.fields[len(line.fields) % 2 :]
        is_read = len(line.fields) % 2 == 0 or self._is_first_set(section, line.fields[0])
        for name, text in zip(pairs[::2], pairs[1::2], strict=True):
            row = self.core.rows[line.find(name, self.core.rows, "row")]
            value = line.value(text)
            if not is_read:
                continue
            if (row.rhs if section == "RHS" else row.range) not in (None, value):
                raise line.error(f"the row '{name}' has two values in {section}")
            if section == "RHS":
                row.rhs = value
            else:
                row.range = value
            if not row.allows(row.rhs or 0.0) or (row.range is not None and math.isinf(row.rhs or 0.0)):
                raise line.error(f"the row '{name}' cannot have an infinite right-hand side")

    def _bound(self, line: Line) -> None:
        kind, names = line.keyword, line.fields[1:]
        if kind in SIDES_OF_BOUND:
            line.expect([3, 4], "a bound's type, label, column and value")
            sides = dict.fromkeys(SIDES_OF_BOUND[kind], line.value(names.pop()))
        elif kind in BOUNDS_WITHOUT_VALUE:
            line.expect([2, 3, 4], "a bound's type, label and column")
            if len(names) == 3 or (
                names[1:] and names[1] not in self.core.columns and NUMBER.fullmatch(names[1])
            ):
                names.pop()
            sides = BOUNDS_WITHOUT_VALUE[kind]
        else:
            known = ", ".join([*SIDES_OF_BOUND, *BOUNDS_WITHOUT_VALUE])
            raise line.error(f"the bound type '{kind}' is not supported, only {known}")
        name = line.find(names[-1], self.core.columns, "column")
        if len(names) == 2 and not self._is_first_set("BOUNDS", names[0]):
            return
        self.core.columns[name].integer |= kind in ("LI", "UI", "BV")
        self.bounds.setdefault(name, {}).update(sides)
        self.bound_lines[name] = line

    def _settle_bounds(self) -> None:
        """Apply the two conventions on which MPS readers differ, and tell the user."""
        binary, freed = [], []
        for name, column in self.core.columns.items():
            given = self.bounds.get(name, {})
            column.lower, column.upper = given.get("lower", 0.0), given.get("upper", math.inf)
            if column.integer and not given:
                column.upper = 1.0
                binary.append(name)
            elif column.upper < 0 and "lower" not in given:
                column.lower = -math.inf
                freed.append(name)
            if column.lower > column.upper or column.lower == math.inf or column.upper == -math.inf:
                raise self.bound_lines[name].error(
                    f"no value of '{name}' lies between its bounds, {column.lower:g} and {column.upper:g}"
                )
        for names, convention in [
            (binary, "Integer columns without any bound are read as binary"),
            (freed, "Columns with a negative upper bound and no lower one are read as unbounded below"),
        ]:
            if names:
                self.core.notes.append(f"{convention}: {len(names)}, such as '{names[0]}'.")
