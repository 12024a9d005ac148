"""Where a table of scenarios has each input's value in each scenario: wide, transposed or long."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeVar

from cases.model import labels
from cases.model.errors import InputError, suggestion
from cases.tables.cells import key
from cases.tables.numeric import is_number
from cases.tables.table import Column, Row, Table

LAYOUTS = ("wide", "transposed", "long")
# These match a whole key: a name without case, spaces and punctuation.
PROBABILITY = re.compile(
    r"(scen(ario)?)?(prob(a|s|abilit(y|ies|e|a)|abilidad)?|likelihood|wahrscheinlichkeit)"
    r"(of(the)?scenario)?(in)?(percent|pct|p)?|scen(ario)?weight(ing)?s?"
)
SCENARIO = re.compile(
    r"(e?s[cz]en(arios?)?|sample|draw|outcome|reali[sz]ation|trial|replication|run|member|omega|ω|case)"
    r"(id|idx|index|name|no|nr|num|number|label)?"
)
VARIABLE = re.compile(r"(var|variable|param|parameter|input|attribute|series)s?(name|id)?")
STEP = re.compile(r"t|h|hour|stunde|time(step)?|step|period|snapshot|slot|interval")
INDEX = re.compile(
    rf"{STEP.pattern}|unnamed\d+|index(level\d+)?|level\d+|idx?|no|nr|[ijks]|row|name|"
    r"date(time)?|timestamp|datum|zeit|day|week|month|(weather)?year|jahr|node|bus|zone"
)
NUMBERED_SCENARIO = re.compile(rf"(?:{SCENARIO.pattern}|path)\d+|e?s[cz]enario\w+|\w+scenario")
SCENARIO_NAME = re.compile(
    rf"{NUMBERED_SCENARIO.pattern}|sc?\d+|(19|20)\d\d|"
    r"(very)?(low|mid|med|medium|high|base|good|bad|average|wet|dry|normal)"
)
VALUE = re.compile(r"val(ues?)?|wert|valeur|valore?|data|0?")
SUM = re.compile(r"totals?|summe|sum|gesamt")
STATISTIC = re.compile(r"mean|average|avg|std(ev)?|min|max|median")

T = TypeVar("T")


class Place(NamedTuple):
    column: Column
    row: Row


Places = dict[str, list[Place]]  # each name's cell in each scenario


def find_name(source: str, argument: str, name: str, known: dict[str, T]) -> str:
    found = [name] if name in known else [each for each in known if key(each) == key(name)]
    if len(found) != 1:
        close = suggestion(str(name), known) or f"; it has {labels.listed(list(known))}"
        raise InputError(f"{source}: {argument} names '{name}', which it lacks{close}")
    return found[0]


class Arrangement:
    """The arguments are those of `read_scenarios`. `numbers` are the names that the user gave as values."""

    def __init__(
        self, table: Table, scenario: str | None, index: Sequence[str], numbers: Sequence[str]
    ) -> None:
        self.source, self.rows, self.has_names = table.source, table.rows, any(table.names)
        every = [Column(table, k) for k in range(len(table.names))]
        self.columns = [
            c for c in every if PROBABILITY.fullmatch(c.key) or not all(map(c.is_blank, self.rows))
        ]
        named = {column.name: column for column in self.columns}
        self.index = [named[find_name(self.source, "index", name, named)] for name in index]
        self.wanted = set(map(key, numbers))
        self.scenario = self._named(SCENARIO)
        if scenario is not None:
            self.scenario = named[find_name(self.source, "scenario", scenario, named)]
        self.labelling = [
            c for c in self.columns if c in (self.scenario, *self.index) or self._labels_rows(c)
        ]
        self.values = [column for column in self.columns if column not in self.labelling]

    def _named(self, pattern: re.Pattern[str]) -> Column | None:
        """A column of fractions holds values, whatever its name."""
        found = [c for c in self.columns if pattern.fullmatch(c.key) and c.key not in self.wanted]
        return next((column for column in found if self._is_text(column) or self._is_whole(column)), None)

    def _filled(self, column: Column) -> list[Row]:
        return [row for row in self.rows[:1000] if not column.is_blank(row)]

    def _is_text(self, column: Column) -> bool:
        filled = self._filled(column)
        are_numbers = [is_number(column.cell(row)) for row in filled]
        return 2 * sum(are_numbers) < len(filled) and not (are_numbers[0] and column == self.columns[-1])

    def _is_whole(self, column: Column) -> bool:
        numbers = [row for row in self._filled(column) if is_number(column.cell(row))]
        return all(re.fullmatch(r"-?\d+([.,]0)?\D*", column.text(row)) for row in numbers)

    def _labels_rows(self, column: Column) -> bool:
        if column.key in self.wanted or PROBABILITY.fullmatch(column.key):
            return False
        is_corner = self.has_names and column == self.columns[0] and not column.key
        is_named = INDEX.fullmatch(column.key) or re.search(r"[_ ]id$", column.name, re.IGNORECASE)
        # A capital letter is more likely a quantity, such as a temperature.
        is_index = bool(is_corner or is_named) and not re.fullmatch("[A-Z]", column.name)
        return self._is_text(column) or (is_index and column != self.columns[-1] and self._is_whole(column))

    def places(self, layout: str | None) -> Places:
        if self.labelling:
            self._drop_summaries(self.scenario or self.labelling[0])
        layout = layout or self._layout()
        return self._long() if layout == "long" else self._wide() if layout == "wide" else self._transposed()

    def _drop_summaries(self, column: Column) -> None:
        """A scenario may be called "average" too, but not where the others are numbered."""
        names = [key(column.text(row)) for row in self.rows]
        count = len(names)
        while count > 1 and (SUM.fullmatch(names[count - 1]) or STATISTIC.fullmatch(names[count - 1])):
            count -= 1
        if not all(re.search(r"\d|^$", name) for name in names[:count]):
            count = len(names) - bool(len(names) > 1 and SUM.fullmatch(names[-1]))
        self.rows = self.rows[:count]

    def _repeats(self, column: Column) -> bool:
        return len(set(_filled_down(column, self.rows))) < len(self.rows)

    def _layout(self) -> str:
        if self.scenario and self._repeats(self.scenario):
            return "long"
        if self.labelling and any(PROBABILITY.fullmatch(key(self.labelling[0].text(r))) for r in self.rows):
            return "long" if self._repeats(self.labelling[0]) else "transposed"
        if self.scenario or any(PROBABILITY.fullmatch(column.key) for column in self.values):
            return "wide"
        variables = [column for column in self.labelling if VARIABLE.fullmatch(column.key)]
        names = [column.key for column in self.values]
        if variables and len(names) == 1 and self._repeats(variables[0]):
            return "long"
        by_step = any(STEP.fullmatch(c.key) for c in self.labelling) and all(map(str.isdigit, names))
        pattern = SCENARIO_NAME if self.labelling else NUMBERED_SCENARIO
        if variables or self.index or (len(names) > 1 and (by_step or all(map(pattern.fullmatch, names)))):
            return "transposed"
        if len(self.labelling) > 1 and all(map(self._repeats, self.labelling[:2])):
            raise self._which_scenario()
        return "wide"

    def _which_scenario(self) -> InputError:
        return InputError(
            f"{self.source}: it is not clear what one scenario is. If it has several rows, call the column "
            "that names it 'scenario' or give it as scenario=; if each row is one, give layout='wide'"
        )

    def _wide(self) -> Places:
        names = [column.name if self.has_names else str(k) for k, column in enumerate(self.values)]
        cells = ([Place(column, row) for row in self.rows] for column in self.values)
        return self._distinct(zip(names, cells, strict=True))

    def _transposed(self) -> Places:
        keys = self._keys(self.labelling, [None] * len(self.rows))
        names = _input_names(keys, self.rows, "") if keys else map(str, range(len(self.rows)))
        values = [column for column in self.values if not SUM.fullmatch(column.key)]
        cells = ([Place(column, row) for column in values] for row in self.rows)
        return self._distinct(zip(names, cells, strict=True))

    def _distinct(self, named: Iterable[tuple[str, list[Place]]]) -> Places:
        places: Places = {}
        for name, cells in named:
            if places.setdefault(name, cells) is not cells:
                column, row = cells[0]
                raise InputError(
                    f"{column.table.place(row)}, column {column.index + 1}: '{name}' comes twice"
                )
        return places

    def _keys(self, candidates: list[Column], scenarios: Sequence[object]) -> list[Column]:
        """The columns that tell a scenario's rows apart. A unit or a remark adds nothing to that."""
        if self.index:
            return self.index
        keys = [column for column in candidates if VARIABLE.fullmatch(column.key)][:1]

        def distinct(columns: list[Column]) -> int:
            return len({*zip(scenarios, *(map(c.text, self.rows) for c in columns), strict=True)})

        for column in candidates:
            is_first_step = STEP.fullmatch(column.key) and not any(STEP.fullmatch(c.key) for c in keys)
            if is_first_step or distinct([*keys, column]) > distinct(keys):
                keys.append(column)
        return keys or candidates[:1] * (len(set(scenarios)) == len(self.rows))

    def _long(self) -> Places:
        others = [column for column in self.labelling if not VARIABLE.fullmatch(column.key)]
        if (scenario := self.scenario or (others[0] if len(others) == 1 else None)) is None:
            raise self._which_scenario()
        scenarios = _filled_down(scenario, self.rows)
        per_scenario = [column for column in self.values if _is_per_scenario(column, self.rows, scenarios)]
        values = [column for column in self.values if column not in per_scenario]
        # Numbers such as those of products are an index too, if each scenario has all of them.
        numbered = [c for c in values[:-1] if self._is_whole(c) and _is_in_all(c, self.rows, scenarios)]
        keys = self._keys([c for c in self.labelling if c != scenario] + numbered, scenarios)
        if not (values := [column for column in values if column not in keys]):
            values = [column for column in per_scenario if not PROBABILITY.fullmatch(column.key)][-1:]
            per_scenario = [column for column in per_scenario if column not in values]

        found: dict[str, dict[object, Place]] = {}
        is_unnamed = len(values) == 1 and (VALUE.fullmatch(values[0].key) or _has_variable(keys))
        for column in values:
            names = _input_names(keys, self.rows, "" if is_unnamed else column.name)
            for name, own, row in zip(names, scenarios, self.rows, strict=True):
                if (earlier := found.setdefault(name, {}).setdefault(own, Place(column, row)).row) is not row:
                    raise column.error(row, f"scenario '{own}' has '{name}' in row {earlier.number} too")
        for column in per_scenario:
            found[column.name] = {}
            for own, row in zip(scenarios, self.rows, strict=True):
                if not column.is_blank(row):
                    first = found[column.name].setdefault(own, Place(column, row)).row
                    if column.text(first) != column.text(row):
                        raise column.error(row, f"scenario '{own}' has another in row {first.number}")
        every = list(dict.fromkeys(scenarios))
        for name, places in found.items():
            for own in (own for own in every if own not in places):
                row = self.rows[scenarios.index(own)]
                raise scenario.error(row, f"scenario '{own}', which begins here, has no '{name}'")
        return {name: [places[own] for own in every] for name, places in found.items()}


def _filled_down(column: Column, rows: list[Row]) -> list[int | str]:
    """Merged cells hold their value in the first row only."""
    found: list[int | str] = []
    for row in rows:
        found.append(found[-1] if found and not column.text(row) else column.label(row))
    return found


def _is_per_scenario(column: Column, rows: list[Row], scenarios: Sequence[object]) -> bool:
    """A probability is, and so is an input that repeats its one value beside a time series."""
    pairs = {(own, column.text(row)) for own, row in zip(scenarios, rows, strict=True) if column.text(row)}
    return bool(PROBABILITY.fullmatch(column.key)) or len(pairs) == len(set(scenarios))


def _is_in_all(column: Column, rows: list[Row], scenarios: Sequence[object]) -> bool:
    texts = [column.text(row) for row in rows]
    return len({*zip(scenarios, texts, strict=True)}) >= 0.9 * len(set(scenarios)) * len(set(texts))


def _has_variable(keys: list[Column]) -> bool:
    return bool(keys) and VARIABLE.fullmatch(keys[0].key) is not None


def _input_names(keys: list[Column], rows: list[Row], head: str) -> list[str]:
    """Such as `load[north,7]`. Without a `head`, a column of variables' names gives it."""
    names = []
    for row in rows:
        parts = [str(column.label(row)) for column in keys if not column.is_blank(row)]
        if keys and not parts:
            raise keys[0].error(row, "the cell is blank")
        name = head or (parts.pop(0) if _has_variable(keys) and not keys[0].is_blank(row) else "")
        names.append(f"{name}[{','.join(parts)}]" if name and parts else name or ",".join(parts) or "value")
    return names
