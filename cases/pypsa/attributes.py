"""The uncertain inputs of a network without scenarios: attributes' values, and factors on them."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from cases.matrices.model import NamedInputs
from cases.model import checks, labels
from cases.model.arrays import Floats
from cases.model.distributions import Discrete
from cases.model.errors import InputError, suggestion, unknown
from cases.tables.scenarios import read_scenarios

FACTOR = "factor on "
# Generator-p_max_pu[wind], or generators.p_max_pu.wind as a config nests it.
NAME = re.compile(r"(?P<component>\w+)[-.](?P<attribute>\w+)(?:\[(?P<inside>.+)\]|\.(?P<after>.+))?")


@dataclass(frozen=True)
class Attribute:
    """One attribute of some components, which `inputs` replace or multiply: one, or one for each snapshot."""

    name: str
    inputs: list[str]
    components: Any
    attribute: str
    members: list[str]
    is_factor: bool
    static: Any  # the network's own values
    series: dict[str, Floats]

    def set(self, values: Floats) -> None:
        components, attribute = self.components, self.attribute
        for member in self.members:
            own = self.series.get(member, self.static[member]) if self.is_factor else 1.0
            if self.inputs == [self.name] and member not in self.series:
                components.static.loc[member, attribute] = values[0] * own
            else:
                components.dynamic[attribute][member] = values * own


class Attributes:
    """`uncertain` has all distributions, under the names that `inputs` knows."""

    def __init__(
        self, network: Any, uncertain: Any, factors: Any, table: tuple[str, Discrete] | None
    ) -> None:
        self.network, self.snapshots = network, [labels.as_text(snapshot) for snapshot in network.snapshots]
        self.found: list[Attribute] = []
        self.uncertain: dict[Any, Any] = {}
        self._set_by: dict[tuple[str, str, str], str] = {}
        for place, given, prefix in (("uncertain", uncertain, ""), ("factors", factors, FACTOR)):
            for key, source in _flattened(checks.mapping(f"case.{place}", given)):
                source = self._distribution(source)
                if isinstance(key, tuple):
                    self.uncertain[tuple(self._add(place, f"{prefix}{name}") for name in key)] = source
                else:
                    self.uncertain[self._add(place, f"{prefix}{key}", not _is_of_one_number(source))] = source
        if table is not None:
            self._add_table(*table)
        indexed = {each.name: each.inputs for each in self.found if each.inputs != [each.name]}
        self.inputs = NamedInputs([name for each in self.found for name in each.inputs], indexed)

    def spelt(self, name: Any) -> Any:
        """The input that a user's name stands for, be it a value or a factor."""
        if name in self.inputs.positions:
            return name
        own = self._parse("correlation", str(name))[0]
        return own if own in self.inputs.positions else FACTOR + own

    def set(self, values: Floats) -> None:
        """Puts a value of each input into the network."""
        ends = np.cumsum([len(each.inputs) for each in self.found])
        for each, own in zip(self.found, np.split(values, ends), strict=False):
            each.set(own)

    def _distribution(self, source: Any) -> Any:
        """A table may have a row for each snapshot, as PyPSA's own do, and so a column for each scenario."""
        if isinstance(source, str | os.PathLike):
            with suppress(InputError):
                if self._are_snapshots((table := read_scenarios(source, layout="transposed")).labels):
                    return table
            return read_scenarios(source)
        if hasattr(source, "columns") and hasattr(source, "index"):
            return Discrete(source.T if self._are_snapshots(list(source.index)) else source)
        return source

    def _are_snapshots(self, names: labels.Labels) -> bool:
        if names is None or len(names) != len(self.snapshots) or labels.counts(names):
            return False
        return None not in labels.members_named(names, self.snapshots, loosely=False)

    def _add_table(self, path: str, table: Discrete) -> None:
        """Its columns name the inputs. Those of a time series end in the snapshot, as in [demand][08:00]."""
        columns: dict[str, dict[str, int]] = {}
        for k, column in enumerate(map(str, table.labels or ())):
            start, mark, snapshot = column.partition("][")
            columns.setdefault(start + mark[:1], {})[snapshot[:-1]] = k
        names, order = [], []
        for name, dated in columns.items():
            names.append(self._add(path, name, by_snapshot=list(dated) != [""]))
            positions = list(dated.values())
            if list(dated) != [""]:
                own = labels.member_order(f"{path}, {name}", labels.Keys(dated), self.snapshots)
                positions = [positions[k] for k in own or ()]
            order += positions
        self.uncertain[tuple(names)] = Discrete(table.values[:, order], table.probabilities)

    def _parse(self, place: str, text: str) -> tuple[str, Any, str, list[str]]:
        """Its name as inputs spell it, the kind of component, the attribute, and the components."""
        if not (match := NAME.fullmatch(text.strip())):
            raise InputError(
                f"{place}: '{text}' names no attribute; write it like Generator-marginal_cost[gas]"
            )
        kinds = {spelling: c for c in self.network.components.values() for spelling in (c.name, c.list_name)}
        if match["component"] not in kinds:
            raise InputError(f"{place}: {unknown('kind of component', match['component'], kinds)}")
        components, attribute = kinds[match["component"]], match["attribute"]
        static, defaults = components.static, components.defaults
        is_input = defaults["status"].str.startswith("Input")
        numeric = [name for name, kind in defaults["dtype"][is_input].items() if kind.kind == "f"]
        if attribute not in numeric:
            raise InputError(f"{place}: {unknown(f'numeric input of {components.name}', attribute, numeric)}")
        name, members = f"{components.name}-{attribute}", list(static.index)
        if chosen := match["inside"] or match["after"]:
            carriers = static["carrier"] if "carrier" in static else static.index.to_series()
            name += f"[{chosen}]"
            members = [chosen] if chosen in static.index else list(static.index[carriers == chosen])
            if not members:
                close = suggestion(chosen, [*static.index, *carriers])
                raise InputError(f"{place}: no {components.name} has the name or carrier '{chosen}'{close}")
        if not members:
            raise InputError(f"{place}: the network has no {components.name}")
        return name, components, attribute, members

    def _add(self, place: str, text: str, by_snapshot: bool = False) -> str:
        is_factor = text.startswith(FACTOR)
        name, components, attribute, members = self._parse(place, text.removeprefix(FACTOR))
        dynamic = components.dynamic.get(attribute)
        if by_snapshot and dynamic is None:
            raise InputError(
                f"{place}: {name} cannot vary in time, so it needs the distribution of one number"
            )
        varying = [] if dynamic is None else dynamic.columns.intersection(members)
        series = {member: dynamic[member].to_numpy(copy=True) for member in varying}
        if series and not (is_factor or by_snapshot):
            raise InputError(
                f"{place}: {name} is a time series. Give a distribution with a value for each of its "
                f"{len(self.snapshots)} snapshots, or one of a factor on the series in `factors`"
            )
        name = FACTOR * is_factor + name
        for member in members:
            if (other := self._set_by.get((components.name, attribute, member))) is not None:
                raise InputError(f"{place}: both '{other}' and '{name}' set the {attribute} of '{member}'")
            self._set_by[components.name, attribute, member] = name
        inputs = [f"{name}[{snapshot}]" for snapshot in self.snapshots] if by_snapshot else [name]
        static = components.static.loc[members, attribute].copy()
        self.found.append(Attribute(name, inputs, components, attribute, members, is_factor, static, series))
        return name


def _flattened(given: Mapping[Any, Any], path: tuple[str, ...] = ()) -> Iterator[tuple[Any, Any]]:
    """A config nests a name's parts, since its keys can hold no brackets."""
    for key, value in given.items():
        name = key if isinstance(key, tuple) else ".".join([*path, str(key)])
        match = NAME.fullmatch(name) if isinstance(name, str) else None
        is_whole = isinstance(key, tuple) or (match is not None and match.lastgroup != "attribute")
        if isinstance(value, Mapping) and not is_whole:
            yield from _flattened(value, (*path, str(key)))
        else:
            yield name, value


def _is_of_one_number(source: Any) -> bool:
    if isinstance(source, Discrete):
        return source.values.shape[1] == 1
    if hasattr(source, "kwds"):
        return not any(map(np.ndim, [*source.args, *source.kwds.values()]))
    return not (hasattr(source, "cov") or (hasattr(source, "__len__") and len(source) > 1))
