"""The entries of a study's `cases` and `methods`: a config's name, alone or with settings of its own."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bench.config.overrides import MOST_RUNS, Override
from bench.studies.optima import TOLERANCE, Known
from bench.studies.records import BUDGET
from bench.studies.variants import VARIANT_OF
from cases.model import checks
from cases.model.errors import InputError


@dataclass(frozen=True)
class Entry:
    """`settings` are by their full key, such as "case.path". `name` replaces the config's in results."""

    group: str
    config: str
    name: str | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    known: Known | None = None
    repetitions: int | None = None  # of a method, in place of the study's
    peer: str | None = None  # that a method is a variant of
    without_methods: tuple[str, ...] = ()  # those of the study that do not run on a case

    @property
    def choice(self) -> Override:
        return Override(self.group, (self.config,))

    def overrides(self, section: str) -> list[Override]:
        """As in `study.settings`, a list sweeps. A case's own settings do not: they make it what it is."""
        prefix = "++" if section == self.group else ""
        return [
            Override.literal(
                key, value if section != "case" and self._sweeps(key, value) else [value], prefix
            )
            for key, value in self.settings.items()
            if key.startswith(f"{section}.")
        ]

    def _sweeps(self, key: str, value: Any) -> bool:
        """A command's words, and its files, are one value."""
        if isinstance(value, list) and self.config == "command" and key in ("method.command", "method.files"):
            return any(isinstance(item, list) for item in value)
        return isinstance(value, list)

    def files_in(self, library: str) -> list[str]:
        """The paths within `library` that its settings name."""
        texts = [text for text in self.settings.values() if isinstance(text, str)]
        return [text.removeprefix(library).lstrip("/") for text in texts if text.startswith(f"{library}/")]


def solver_overrides(settings: Mapping[str, Any]) -> list[Override]:
    """From `solver` or `solver.name`, `solver.threads` and `solver.options.NAME`, dotted or nested."""
    found = []
    for key, given in settings.items():
        values = given if isinstance(given, list) else [given]
        if key.partition(".")[0] != "solver":
            continue
        if len(values) == 1 and isinstance(values[0], dict):
            found += solver_overrides({f"{key}.{name}": value for name, value in values[0].items()})
        elif not values or any(isinstance(value, dict | list) for value in values):
            raise InputError(
                f"{key} must list single values; give each set of solver settings its own method"
            )
        elif key in ("solver", "solver.name"):
            found.append(Override("solver", tuple(map(str, values))))
        else:
            found.append(Override.literal(key, values, "++"))
    return found


def read_entries(group: str, listed: Any) -> list[Entry]:
    key = f"study.{group}s"
    if isinstance(listed, dict) and group not in listed:
        raise InputError(f"{key} must be a list; start each entry with a dash, as in `- {group}: NAME`")
    return _named_by_file(
        [_entry(group, f"{key}[{k}]", each) for k, each in enumerate(checks.as_list(listed))]
    )


def _entry(group: str, key: str, given: Any) -> Entry:
    if not isinstance(given, dict):
        given = {group: given}
    given = {str(name): value for name, value in given.items()}
    config, name = given.pop(group, None), checks.optional_line(f"{key}.name", given.pop("name", None))
    if config is None or isinstance(config, dict | list):
        raise InputError(
            f"{key} must name a {group} config, alone or with settings, as in "
            + ("{case: newsvendor, price: 6}" if group == "case" else "{method: benders, scenarios: 20}")
        )
    known = _known(key, given) if group == "case" else None
    repetitions = given.pop("repetitions", None) if group == "method" else None
    if repetitions is not None:
        checks.count(f"{key}.repetitions", repetitions, most=MOST_RUNS)
    peer = (
        checks.optional_line(f"{key}.{VARIANT_OF}", given.pop(VARIANT_OF, None))
        if group == "method"
        else None
    )
    without = checks.as_list(given.pop("without_methods", None)) if group == "case" else []
    if group == "case":
        given |= {
            f"method.{k}": v for k, v in checks.mapping(f"{key}.method", given.pop("method", None)).items()
        }
    settings = {}
    for setting, value in given.items():
        full = setting if setting.startswith((f"{group}.", "method.")) else f"{group}.{setting}"
        full = f"method.{BUDGET}" if setting == BUDGET else full
        if value == [] and not full.startswith("case.") and full != "method.files":
            raise InputError(f"{key}.{setting} lists no values")
        settings[full] = value
    return Entry(group, str(config), name, settings, known, repetitions, peer, tuple(map(str, without)))


def _known(key: str, given: dict[str, Any]) -> Known | None:
    """Takes its three keys out of `given`. Without an optimum, the other two are settings of the case."""
    if "optimum" not in given:
        return None
    optimum, source = given.pop("optimum"), given.pop("source", None)
    tolerance = checks.number(f"{key}.tolerance", given.pop("tolerance", TOLERANCE), 0, 1)
    if optimum is None:
        return None
    checks.number(f"{key}.optimum", optimum, -math.inf, ends="()")
    return Known(float(optimum), " ".join(str(source or "").split()), float(tolerance))


def _named_by_file(entries: list[Entry]) -> list[Entry]:
    """An entry without a name takes its file's, where no other has that."""
    paths = [entry.settings.get("case.path") if entry.group == "case" else None for entry in entries]
    names = [
        entry.name or (Path(path).stem if isinstance(path, str) else "")
        for entry, path in zip(entries, paths, strict=True)
    ]
    taken = Counter([*names, *(entry.config for entry in entries)])
    return [
        replace(entry, name=name) if name and taken[name] == 1 else entry
        for entry, name in zip(entries, names, strict=True)
    ]


def chosen(entries: list[Entry], group: str, names: list[str]) -> list[Entry]:
    """What `case=` or `method=` selects: the study's entries of that name, or else a config."""
    named = [
        [e for e in entries if (e.name or e.config) == name.strip("'\"")] or [Entry(group, name)]
        for name in names
    ]
    return [entry for found in named for entry in found] or entries
