"""The project's own table of forecasts and prices, which carries no date."""

import math
from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise

from cases.model.errors import InputError
from cases.tables import Row
from cases.vpp.clock import Clock
from cases.vpp.readers.own_tables import Folder
from cases.vpp.settings import LARGEST, LONGEST_HORIZON_H

PRICE = (-1e6, 1e6)
# The range of each series. The per-unit limits catch percentages, and the temperature's catches kelvins.
SERIES = {
    "load_pu": (0.0, 20.0),
    "pv_pu": (0.0, 20.0),
    "ambient_c": (-90.0, 70.0),
    "day_ahead_eur_mwh": PRICE,
    "activation_up_eur_mwh": PRICE,
    "activation_down_eur_mwh": PRICE,
    "capacity_up_eur_mw_h": PRICE,
    "capacity_down_eur_mw_h": PRICE,
}
TARIFF = "tariff_chf_mwh"


class DayTable:
    def __init__(self, folder: Folder, first_day: Clock) -> None:
        self.table = table = folder.read("day", ("hour", *SERIES))
        if not table.rows:
            raise InputError(f"{table.source}: it has no rows")
        self._hour, self._first_day = table.column("hour"), first_day
        timed = sorted((self._hour.hours(row, LONGEST_HORIZON_H), row.number, row) for row in table.rows)
        self._rows, hours = [row for _, _, row in timed], [hour for hour, _, _ in timed]
        self._period_h = next((later - hour for hour, later in pairwise(hours) if later > hour), 1.0)
        if self._period_h not in (0.25, 0.5):
            self._period_h = 1.0
        self.span_h = len(hours) * self._period_h
        self._check_hours(hours)

    def _check_hours(self, hours: list[float]) -> None:
        """Rows count up from 0 or, on a day when the clock changes, may show what it shows."""
        if hours == sorted(replace(self._first_day, step_minutes=round(60 * self._period_h)).hours):
            if hours[-1] + self._period_h != self.span_h:
                self._rows = self.table.rows
            return
        for position, (hour, row) in enumerate(zip(hours, self._rows, strict=True)):
            if hour != (expected := position * self._period_h):
                cause = (
                    f"hour {hour:g} is given twice" if hour < expected else f"hour {expected:g} is missing"
                )
                raise self._hour.error(row, f"{cause}; rows count from 0 in steps of 1, 0.5 or 0.25 hours")

    @property
    def _is_in_days(self) -> bool:
        return self.span_h % 24 == 0

    def clock(self, horizon_h: int | None) -> Clock:
        """The horizon asked for, or else the table's own. Whole days stay whole when the clock changes."""
        first = self._first_day
        if horizon_h is None and self._is_in_days:
            return Clock.for_days(first.day, first.zone, first.step_minutes, int(self.span_h // 24))
        if horizon_h is not None and horizon_h > self.span_h and not self._is_in_days:
            raise InputError(
                f"case.horizon_h is {horizon_h}, but {self.table.source} has {self.span_h:g} hours"
            )
        if (horizon_h or self.span_h) % first.step_h:
            raise InputError(f"{self.table.source}: its {self.span_h:g} hours are no whole number of steps")
        return replace(first, horizon_h=horizon_h or self.span_h)

    def series(self, clock: Clock, supplied: Collection[str]) -> dict[str, list[float]]:
        """By step. The columns that other files have `supplied` may be absent or blank."""
        wanted = {name: limits for name, limits in SERIES.items() if name not in supplied}
        if TARIFF not in supplied and self.table.optional(TARIFF):
            wanted[TARIFF] = (0.0, LARGEST)
        rows, series = self._row_by_quarter(clock), {}
        for name, limits in wanted.items():
            column = self.table.column(name)
            values = {row.number: column.number(row, *limits) for row in self._rows}
            series[name] = clock.by_step([values[row.number] for row in rows])
        return series

    def _row_by_quarter(self, clock: Clock) -> list[Row]:
        elapsed = [quarter / 4 for quarter in range(len(clock.quarters))]
        hours = clock.quarter_hours if self._is_in_days else elapsed
        return [self._rows[math.floor(hour % self.span_h / self._period_h)] for hour in hours]

    def notes(self, clock: Clock, source: str) -> list[str]:
        notes = []
        if self._period_h < clock.step_h:
            notes.append(
                f"The rows of {source} were averaged to steps of {clock.step_minutes} minutes; "
                f"case.step_minutes={60 * self._period_h:g} keeps them."
            )
        if self._is_in_days and clock.hours[-1] >= self.span_h:
            notes.append(f"The horizon is longer than {source}, which is repeated.")
        if not self._is_in_days and clock.horizon_h == self.span_h != self._first_day.horizon_h:
            notes.append(f"The horizon is the {self.span_h:g} hours of {source}, not one whole day.")
        return notes
