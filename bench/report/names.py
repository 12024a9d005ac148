"""What pages, tables and figures call methods, cases and settings. Programs keep the labels."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from bench.config.design import read_names
from bench.studies.records import BUDGET
from bench.studies.study import REFERENCE, Names, PlannedRun, Study, differing, method_settings
from bench.studies.variants import Variants

METHODS = {
    "benders": "Benders",
    "benders_plain": "Benders (textbook)",
    "command": "External program",
    "deterministic": "Deterministic",
    "extensive": "Extensive form",
    "hedging": "Progressive hedging",
    "highs": "HiGHS",
    "highs_extensive": "HiGHS",
    "mpisppy": "mpi-sppy",
    "mpisppy_extensive": "mpi-sppy (extensive form)",
    "mpisppy_hedging": "mpi-sppy (hedging)",
    "mpisppy_lshaped": "mpi-sppy (L-shaped)",
    "pce": "PCE",
    "pce_plain": "PCE (textbook)",
    "robust": "Robust",
    "rolling": "Rolling horizon",
    "scip": "SCIP",
    "scip_benders": "SCIP (Benders)",
    "sddp": "SDDP",
    "sequential": "Sequential sampling",
    REFERENCE: "Reference",
}
CASES = {
    "dcopf": "DC optimal power flow",
    "vpp": "virtual power plant",
    "vpp_reserve": "virtual power plant with deliverable reserve",
}
SETTINGS = {
    "_target_": "class",
    "cvar_level": "CVaR level",
    "cvar_weight": "CVaR weight",
    "epsilon": "ε",
    "joint_epsilon": "joint ε",
    "rho": "penalty",
    "safety_factor": "λ",
    "time_budget_s": "budget",
}
# By the end of a key, the longest first.
UNITS = {"_chf_mwh": "CHF/MWh", "_eur_mwh": "EUR/MWh", "_kw": "kW", "_mb": "MB", "_h": "h", "_s": "s"}
COUNTS = {"scenarios": "scenario", "ranks": "rank", "solver.threads": "thread", "bundles": "bundle"}
# Settings whose values say it all.
CHOICES = {
    "sampler": {
        "lhs": "Latin hypercube",
        "mc": "Monte Carlo",
        "sobol": "Sobol' points",
        "matched": "matched sample",
        "cubature": "cubature",
    },
    "algorithm": {"interior_point": "interior point", "splitting": "splitting", "simplex": "simplex"},
    "solver": {"highs": "HiGHS", "gurobi": "Gurobi"},
}


def setting_name(key: str) -> tuple[str, str]:
    """Its words, and its unit."""
    end = next((end for end in UNITS if key.endswith(end)), "")
    words = key.removeprefix("solver.options.").removesuffix(end).replace("_", " ").replace(".", " ")
    return SETTINGS.get(key, words), UNITS.get(end, "")


def value_name(key: str, value: str) -> str:
    """Of a value as a label has it, where the setting is named elsewhere."""
    return CHOICES.get(key, {}).get(value) or {"null": "none", "true": "on", "false": "off"}.get(value, value)


def setting_phrase(key: str, value: str) -> str:
    """Such as "50 scenarios", "budget 0.5 s" or "no presolve". `value` is as a label has it."""
    words, unit = setting_name(key)
    if value in CHOICES.get(key, {}):
        return CHOICES[key][value]
    if value in ("null", "false"):
        return f"no {words}"
    if value == "true":
        return words
    if key in COUNTS:
        return f"{value} {COUNTS[key]}{'s' * (value != '1')}"
    if key.endswith("gap") and re.fullmatch(r"[\d.]+(e-\d+)?", value):
        return f"{words} {100 * float(value):g} %"
    return f"{words} {'= ' * (words[-1:] in 'λε')}{value} {unit}".strip()


def with_readable_names(study: Study, given: Mapping[str, str] | None = None) -> Study:
    """`given` names win over the study's own `names`, and those over ours."""
    own = read_names(study.manifest.config.get("names"))
    return replace(study, names=ReadableNames(study, {**own, **(given or {})}))


class ReadableNames(Names):
    """Turns "benders scenarios=50" into "Benders (50 scenarios)". A user's own names stay as they are."""

    def __init__(self, study: Study, given: Mapping[str, str]) -> None:
        self._given = given
        peers = filter(None, map(Variants(study.manifest).peer, study.runs))
        settings = [(run, method_settings(run)) for run in study.runs]
        self._methods = _Labels(
            [REFERENCE, *peers, *(r.method for r in study.runs)], (s for _, s in settings)
        )
        self._cases = _Labels([r.case for r in study.runs], [["data"], *(r.config.case for r in study.runs)])
        # A label also has the settings in which only the reference differs, which the report states once.
        first: dict[tuple[str, str], dict[str, object]] = {}
        self._telling: dict[str, set[str]] = {}
        budgets = {run.config.time_budget_s for run in study.runs if run.role != REFERENCE}
        is_sampled = any(run.scenarios not in (None, "all") for run in study.runs)
        always = [*["scenarios"] * is_sampled, *[BUDGET] * (len(budgets) > 1)]
        for run, own in settings:
            varying = differing(own, first.setdefault((run.role, run.method), own))
            self._telling.setdefault(run.method, set(always)).update(varying)

    def method(self, label: str) -> str:
        if label in self._given:
            return self._given[label]
        name, settings = self._methods.split(label)
        telling = {key: value for key, value in settings.items() if key in self._telling.get(name, settings)}
        phrases = [setting_phrase(*each) for each in telling.items() if each != ("scenarios", "null")]
        return qualified(self._given.get(name) or _method_name(name), phrases)

    def reference(self, label: str) -> str:
        name, settings = self._methods.split(label)
        size = [setting_phrase(key, value) for key, value in settings.items() if key == "scenarios"]
        return self._given.get(REFERENCE) or qualified(METHODS[REFERENCE], [self.method(name), *size])

    def case(self, label: str) -> str:
        if label in self._given:
            return self._given[label]
        name, settings = self._cases.split(label)
        # "larger_errors" and "8_inputs_2_stages" are words, but "sslp_5_25" is an instance's name.
        is_words = re.fullmatch(r"[a-z\d]+(_(\d+_)?[a-z]+)+", name)
        words = re.sub(r"(?<=[a-z]) (?=\d)", ", ", name.replace("_", " ")) if is_words else name
        phrases = [setting_phrase(key, value) for key, value in settings.items()]
        return qualified(self._given.get(name) or CASES.get(name, words), phrases)

    def given(self, label: str) -> str | None:
        return self._given.get(label)


def qualified(name: str, phrases: Sequence[str]) -> str:
    """In brackets, so that it stays one item in a sentence's list."""
    opening = f"{name[:-1]}, " if name.endswith(")") else f"{name} ("
    return f"{opening}{', '.join(phrases)})" if phrases else name


def family_name(run: PlannedRun) -> str:
    """That of the built-in method whose variant it is, or else its own."""
    package, _, name = str(run.config.method.get("_target_")).rpartition(".")
    return METHODS.get(name.lower() if package == "methods" else "") or _method_name(run.method)


def _method_name(name: str) -> str:
    """A variant such as "benders_tight" is "Benders (tight)"."""
    if name in METHODS:
        return METHODS[name]
    family, _, variant = name.partition("_")
    return f"{METHODS[family]} ({variant.replace('_', ' ')})" if family in METHODS else name


class _Labels:
    """Takes apart what `label_text` has joined, by the names and keys that a study has."""

    def __init__(self, names: Iterable[str], settings: Iterable[Collection[str]]) -> None:
        self._names = set(names)
        keys = {key for each in settings for key in each}
        self._key = re.compile(f" ({'|'.join(map(re.escape, keys))})=")

    def split(self, label: str) -> tuple[str, dict[str, str]]:
        fitting = (n for n in self._names if label.startswith(n) and self._key.match(label, len(n)))
        name = label if label in self._names else max(fitting, key=len, default=label)
        parts = self._key.split(label[len(name) :])
        return name, dict(zip(parts[1::2], parts[2::2], strict=True))
