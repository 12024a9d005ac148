"""From lines in any order and direction to a radial grid."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

from cases.model.errors import InputError
from cases.tables import Column, Row
from cases.vpp.plant import Bus, BusId, Grid, Line


class Islands:
    """Sets of connected buses."""

    def __init__(self) -> None:
        self._leader: dict[BusId, BusId] = {}

    def of(self, bus: BusId) -> BusId:
        path = []
        while bus in self._leader:
            path.append(bus)
            bus = self._leader[bus]
        self._leader.update(dict.fromkeys(path, bus))
        return bus

    def join(self, first: BusId, second: BusId) -> bool:
        """False if they were connected already."""
        first, second = self.of(first), self.of(second)
        if first != second:
            self._leader[first] = second
        return first != second


def bus_finder(buses: Sequence[Bus]) -> Callable[[Column, Row], BusId]:
    """A function from a cell to the bus that it names, in any letter case."""
    known: dict[str, Bus] = {}
    for bus in buses:
        if (first := known.setdefault(str(bus.name).casefold(), bus)) is not bus:
            raise InputError(f"{bus.origin}: bus {bus.name} is listed twice; it is also in {first.origin}")

    def find(column: Column, row: Row) -> BusId:
        label = column.label(row)
        if (bus := known.get(str(label).casefold())) is None:
            raise column.error(row, f"bus {label} is unknown: the grid has no bus of that name")
        return bus.name

    return find


def radial_grid(buses: Sequence[Bus], lines: Sequence[Line], substation: BusId, source: str) -> Grid:
    """`source` names the file of the lines."""
    islands, touching = Islands(), defaultdict(list)
    # In the file's order, so that the line named is the last of its loop: most often the one just added.
    for line in lines:
        if not islands.join(line.start, line.end):
            raise InputError(
                f"{line.origin}: the grid is meshed: the line from bus {line.start} to bus {line.end} closes "
                "a loop, and the model needs a radial grid; remove or open one line of the loop"
            )
        touching[line.start].append(line)
        touching[line.end].append(replace(line, start=line.end, end=line.start))
    if cut_off := [bus for bus in buses if islands.of(bus.name) != islands.of(substation)]:
        listed = ", ".join(str(bus.name) for bus in cut_off[:5]) + (", …" if len(cut_off) > 5 else "")
        raise InputError(
            f"{source}: the grid is split: {len(cut_off)} of its buses are not connected to the substation "
            f"(bus {substation}): {listed}; the first is in {cut_off[0].origin}"
        )
    oriented = list(touching[substation])
    for feeder in oriented:
        oriented += [line for line in touching[feeder.end] if line.end != feeder.start]
    return Grid(buses, oriented, substation)
