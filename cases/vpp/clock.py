"""The steps of the horizon, on the local clock."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import cached_property
from zoneinfo import ZoneInfo

# Every source is read by the quarter-hour and then averaged to the step.
QUARTER = timedelta(minutes=15)


@dataclass(frozen=True)
class Trip:
    """By step: the share of the step spent at home, and the share of a day's driving done in it."""

    home_share: list[float]
    driving_share: list[float]


@dataclass(frozen=True)
class Clock:
    day: date
    zone: ZoneInfo
    step_minutes: int
    horizon_h: float

    @classmethod
    def for_days(cls, first: date, zone: ZoneInfo, step_minutes: int, days: int = 1) -> "Clock":
        length = midnight(first, zone, 24 * days) - midnight(first, zone)
        return cls(first, zone, step_minutes, length / timedelta(hours=1))

    def __len__(self) -> int:
        return round(self.horizon_h / self.step_h)

    @property
    def step_h(self) -> float:
        return self.step_minutes / 60

    @cached_property
    def edges(self) -> list[datetime]:
        """Each step's start and the last one's end, in UTC: local times repeat when the clock goes back."""
        start = midnight(self.day, self.zone)
        return [start + t * timedelta(minutes=self.step_minutes) for t in range(len(self) + 1)]

    @cached_property
    def starts(self) -> list[datetime]:
        return [edge.astimezone(self.zone) for edge in self.edges[:-1]]

    @cached_property
    def hours(self) -> list[float]:
        """What the clock shows at each step's start, going on past 24 on later days."""
        first = datetime.combine(self.day, time())
        return [(start.replace(tzinfo=None) - first) / timedelta(hours=1) for start in self.starts]

    @cached_property
    def whole_days(self) -> "Clock":
        return Clock.for_days(self.day, self.zone, self.step_minutes, int(self.hours[-1] // 24) + 1)

    @cached_property
    def quarters(self) -> list[datetime]:
        """The start of each quarter-hour, in UTC."""
        return replace(self, step_minutes=15).edges[:-1]

    @property
    def quarter_hours(self) -> list[float]:
        """What the clock shows at the start of each quarter-hour."""
        return replace(self, step_minutes=15).hours

    def by_step(self, by_quarter: Sequence[float]) -> list[float]:
        count = self.step_minutes // 15
        return [math.fsum(by_quarter[t * count : (t + 1) * count]) / count for t in range(len(self))]

    def stamp(self, edge: int) -> str:
        return self.edges[edge].astimezone(self.zone).isoformat()

    def blocks(self, block_h: int) -> list[int]:
        """Each step's reserve block. Blocks start at midnight and follow the clock."""
        keys = [(hour // 24, hour % 24 // block_h) for hour in self.hours]
        number = {key: block for block, key in enumerate(dict.fromkeys(keys))}
        return [number[key] for key in keys]

    def trip(self, leaves_h: float, returns_h: float) -> Trip:
        """A car's daily trip, over which its driving is spread evenly."""
        hours = self.whole_days.hours
        away_h = [max(0.0, min(returns_h, h % 24 + self.step_h) - max(leaves_h, h % 24)) for h in hours]
        daily_h: dict[float, float] = defaultdict(float)
        for hour, away in zip(hours, away_h, strict=True):
            daily_h[hour // 24] += away
        return Trip(
            [round(1 - away / self.step_h, 12) for away in away_h[: len(self)]],
            [away and away / daily_h[hour // 24] for hour, away in zip(self.hours, away_h, strict=False)],
        )


def midnight(day: date, zone: tzinfo, plus_h: int = 0) -> datetime:
    """In UTC, the day's start or the moment when its clock shows `plus_h` hours more."""
    return (datetime.combine(day, time(), zone) + timedelta(hours=plus_h)).astimezone(UTC)
