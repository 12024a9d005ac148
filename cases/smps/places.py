"""Which number of the core a line of the stoch file refers to."""

import difflib
import re
from typing import NamedTuple

from cases.smps.core import BOUNDS_WITHOUT_VALUE, SIDES_OF_BOUND, Core
from cases.smps.lines import NUMBER, PLAIN_NUMBER, Line
from cases.smps.periods import Periods

USUAL_RHS_LABEL = re.compile(r"RHS.*|RIGHT.*|B")
USUAL_RANGE_LABEL = re.compile(r"(RANGES?|RNG|RAN)\d*")


class Place(NamedTuple):
    kind: str  # cost, entry, rhs, range, lower, upper or fixed; or node, with a period as its row
    row: str = ""
    column: str = ""

    def __str__(self) -> str:
        return {
            "cost": f"the cost of '{self.column}'",
            "entry": f"the entry of '{self.column}' in the row '{self.row}'",
            "rhs": f"the right-hand side of the row '{self.row}'",
            "range": f"the range of the row '{self.row}'",
        }.get(self.kind, f"the {self.kind} bound of '{self.column}'")


class Places:
    def __init__(self, core: Core, periods: Periods) -> None:
        self.core, self.periods = core, periods
        self.notes: list[str] = []
        self._own_label = ""
        self._known: dict[tuple[str, str], Place] = {}

    def is_entry(self, line: Line) -> bool:
        """Whether the line starts with a column and a row. A column may be named UP, BL or SC."""
        fields = line.fields
        return (
            len(fields) > 2
            and fields[0] in self.core.columns
            and fields[1] in self.core.rows
            and NUMBER.fullmatch(fields[2]) is not None
        )

    def read(self, line: Line) -> tuple[Place, list[str]]:
        """The first place on the line, and the fields after its name."""
        fields = line.fields
        # Each outcome names the same places again.
        if len(fields) == 3 and fields[2] not in self.core.columns and PLAIN_NUMBER(fields[2]):
            if (names := (fields[0], fields[1])) not in self._known:
                self._known[names] = self._read(line)[0]
            return self._known[names], fields[2:]
        return self._read(line)

    def _read(self, line: Line) -> tuple[Place, list[str]]:
        fields, columns = line.fields, self.core.columns
        line.expect(range(3, 7), "a column or label, a row and a value")
        if not self.is_entry(line) and (fields[1] in columns or fields[2] in columns):
            if line.keyword in SIDES_OF_BOUND:
                position = 2 if fields[2] in columns and fields[3:] else 1
                sides = SIDES_OF_BOUND[line.keyword]
                if position == 2:
                    self._require_first_set(line, "BOUNDS", fields[1])
                column = line.find(fields[position], columns, "column")
                return Place(sides[0] if len(sides) == 1 else "fixed", column=column), fields[position + 1 :]
            is_bound = line.keyword in BOUNDS_WITHOUT_VALUE or line.keyword in self.core.labels["BOUNDS"]
            if is_bound and fields[1] not in self.core.rows:
                raise line.error("a random bound must start with its type: UP, LO or FX")
        return self.in_row(line, fields[1]), fields[2:]

    def in_row(self, line: Line, row: str) -> Place:
        """The place that the line's first field has in the given row."""
        core, label = self.core, line.keyword
        line.find(row, core.rows, "row")
        if line.fields[0] in core.columns:
            return Place("cost" if row == core.objective else "entry", row, line.fields[0])
        self._require_first_set(line, "RHS" if label in core.labels["RHS"] else "RANGES", label)
        if label in core.labels["RHS"]:
            if label in core.labels["RANGES"] and core.rows[row].range is not None:
                raise line.error(f"'{label}' labels both the RHS and the RANGES; rename one in the core file")
        elif label in core.labels["RANGES"] or USUAL_RANGE_LABEL.fullmatch(label):
            return Place("range", row)
        elif label != self._own_label and not USUAL_RHS_LABEL.fullmatch(label):
            self._accept_label(line)
        return Place("rhs", row)

    def _require_first_set(self, line: Line, section: str, label: str) -> None:
        labels = self.core.labels[section]
        if label.upper() in labels and label.upper() != (first := next(iter(labels))):
            raise line.error(
                f"it changes the set '{label}' of {section}, but only the core's first, '{first}', is read; "
                "remove the set that is not meant from the core file"
            )

    def _accept_label(self, line: Line) -> None:
        """Any label may stand for the right-hand side, but a misspelt column must not pass for one."""
        label, columns = line.keyword, {name.upper(): name for name in self.core.columns}
        close = difflib.get_close_matches(label[:100], columns, n=1, cutoff=0.75)
        close += [name for name in columns if re.sub(r"\d+", "0", name) == re.sub(r"\d+", "0", label)]
        if close or self._own_label:
            advice = f"did you mean '{columns[close[0]]}'? For" if close else "for"
            raise line.error(f"there is no column '{line.fields[0]}'; {advice} the right-hand side write RHS")
        self._own_label = label
        self.notes.append(line.place(f"'{line.fields[0]}' is no column, and is read as the right-hand side."))

    def core_value(self, place: Place) -> float:
        if place.row:
            row = self.core.rows[place.row]
            return {"rhs": row.rhs, "range": row.range}.get(place.kind, row.entries.get(place.column)) or 0.0
        column = self.core.columns[place.column]
        return column.lower if place.kind == "lower" else column.upper

    def is_given(self, place: Place) -> bool:
        """Whether the core's value can stand where an outcome lists none."""
        if place.kind == "range":
            row = self.core.rows[place.row]
            return row.range is not None or row.kind == "E"
        column = self.core.columns.get(place.column)
        return place.kind != "fixed" or (column is not None and column.lower == column.upper)

    def period(self, place: Place) -> int:
        """That of its row or column in the time file; the last for the objective's constant."""
        if place.kind == "rhs" and place.row not in self.periods.rows:
            return self.periods.last
        column = self.periods.columns.get(place.column, 0)
        return column if place.kind == "cost" else max(column, self.periods.rows.get(place.row, 0))

    def is_first_stage(self, place: Place) -> bool:
        """Whether it restricts the first stage alone. A random first-stage cost simply counts by its mean."""
        if place.row:
            return self.periods.rows.get(place.row) == 0
        return self.periods.columns[place.column] == 0
