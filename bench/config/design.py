"""The `study` section: which methods run on which cases, with which settings, how often, and against what."""

from dataclasses import dataclass, field, fields
from typing import Any

from bench.config.entries import Entry, read_entries
from bench.config.overrides import MOST_RUNS
from bench.studies.records import BUDGET
from cases.model import checks
from cases.model.errors import InputError, unknown


@dataclass(frozen=True)
class Reference:
    methods: list[str]  # the first that can take the case is used
    repetitions: int
    settings: dict[str, Any]
    time_budget_s: float | None = None  # the candidates' is not its own: it stands for the truth


@dataclass(frozen=True)
class Step:
    """One set of conditions: the names of a method that samples, and of one to hold against it."""

    name: str
    sampling: str
    rival: str


def read_steps(listed: Any) -> list[Step]:
    steps, keys = [], [each.name for each in fields(Step)]
    for k, given in enumerate(checks.as_list(listed)):
        if not isinstance(given, dict) or set(given) != set(keys) or None in given.values():
            raise InputError(f"study.steps[{k}] must be like {{name: tuned, sampling: benders, rival: pce}}")
        steps.append(Step(*(str(given[key]) for key in keys)))
    return steps


@dataclass(frozen=True)
class Pair:
    """Two methods that the report holds against each other. Without a `name`, it is called after them."""

    name: str | None
    methods: tuple[str, str]


def read_pairs(listed: Any) -> list[Pair]:
    pairs = []
    for k, given in enumerate(checks.as_list(listed)):
        methods = (
            given.get("methods") if isinstance(given, dict) and set(given) <= {"name", "methods"} else None
        )
        if not isinstance(methods, list) or len(methods) != 2 or methods[0] == methods[1]:
            raise InputError(f"study.pairs[{k}] must be like {{name: both tuned, methods: [benders, pce]}}")
        name = checks.optional_line(f"study.pairs[{k}].name", given.get("name"))
        pairs.append(Pair(name, (str(methods[0]), str(methods[1]))))
    return pairs


def read_names(given: Any, key: str = "study.names") -> dict[str, str]:
    names = {str(k): checks.optional_line(f"{key}.{k}", v) for k, v in checks.mapping(key, given).items()}
    return {label: name for label, name in names.items() if name}


@dataclass
class Design:
    methods: list[Entry] = field(default_factory=list)
    cases: list[Entry] = field(default_factory=list)  # if none, the one that `case` chooses
    settings: dict[str, list[Any]] = field(default_factory=dict)  # swept in each method that has the setting
    repetitions: int = 3
    timing_repetitions: int = 1  # for methods that do not sample
    reference: Any = None  # becomes a Reference, or None
    scoring: dict[str, Any] = field(default_factory=dict)
    steps: list[Step] = field(default_factory=list)
    pairs: list[Pair] = field(default_factory=list)
    names: dict[str, str] = field(default_factory=dict)  # what the report calls methods and cases
    time_budget_s: Any = None  # a number, or a list to sweep; as under `settings`, which wins
    shortcuts: bool = False  # spare the runs of variants that cannot be their peer's best

    def __post_init__(self) -> None:
        self.methods, self.cases = read_entries("method", self.methods), read_entries("case", self.cases)
        _check_variants(self.methods)
        checks.flag("study.shortcuts", self.shortcuts)
        settings = {BUDGET: self.time_budget_s} | checks.mapping("study.settings", self.settings)
        self.settings = {
            name: checks.as_list(values) for name, values in settings.items() if values is not None
        }
        for name, values in self.settings.items():
            if not values:
                raise InputError(f"study.settings.{name} lists no values")
        checks.count("study.repetitions", self.repetitions, most=MOST_RUNS)
        checks.count("study.timing_repetitions", self.timing_repetitions, most=MOST_RUNS)
        self.reference = _reference(checks.mapping("study.reference", self.reference), self.repetitions)
        self.scoring = checks.mapping("study.scoring", self.scoring)
        self.steps, self.pairs = read_steps(self.steps), read_pairs(self.pairs)
        self.names = read_names(self.names)
        known = {entry.name or entry.config for entry in self.methods}
        named: dict[str, tuple[str, ...]] = {
            f"steps[{k}]": (step.sampling, step.rival) for k, step in enumerate(self.steps)
        }
        named |= {f"pairs[{k}]": pair.methods for k, pair in enumerate(self.pairs)}
        named |= {f"cases[{k}].without_methods": case.without_methods for k, case in enumerate(self.cases)}
        for place, methods in named.items():
            for name in sorted(set(methods) - known):
                raise InputError(f"study.{place}: {unknown('method', name, known)}")


def _check_variants(methods: list[Entry]) -> None:
    """Results know an entry by its name alone, so a name must tell whose it is."""
    peers: dict[str, str | None] = {}
    for k, entry in enumerate(methods):
        name = entry.name or entry.config
        if peers.setdefault(name, entry.peer) != entry.peer:
            raise InputError(
                f"study.methods[{k}]: another entry called '{name}' differs in variant_of; give each a name"
            )
    for name, peer in peers.items():
        if peer is None and name in peers.values():
            raise InputError(f"study.methods: '{name}' is both a peer and a method that is no variant of it")


def _reference(entries: dict[str, Any], repetitions: int) -> Reference | None:
    """Any key but `method`, `fallback`, `repetitions` and `time_budget_s` is a setting of the method."""
    if not entries:
        return None
    fallbacks = entries.pop("fallback", None if "method" in entries else "sddp")
    methods = [entries.pop("method", "benders"), *checks.as_list(fallbacks)]
    repetitions = entries.pop("repetitions", repetitions)
    checks.count("study.reference.repetitions", repetitions, least=0, most=MOST_RUNS)
    if not (methods[0] and repetitions):
        return None
    budget = checks.optional_limit(f"study.reference.{BUDGET}", entries.pop(BUDGET, None))
    return Reference([str(name) for name in methods if name], repetitions, entries, budget)
