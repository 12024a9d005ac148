"""What a report opens with: the cases, methods, reference, draws and machine of its study."""

import functools
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from bench.config.compose import Configs
from bench.console import counted
from bench.report.conditions import budget_note
from bench.report.inputs_stages import size_of
from bench.report.legends import sample_text
from bench.report.markup import Table, Value
from bench.report.names import setting_name, setting_phrase, value_name
from bench.report.numbers import heading, listed
from bench.scores.comparison import Comparison
from bench.studies.records import BUDGET
from bench.studies.study import REFERENCE, PlannedRun, Study, flattened, method_settings, setting_text
from cases.model import checks

MOST_DESCRIBED_CASES = 3
# Of the reference, besides what sets it apart from the other runs of its method.
ALWAYS_STATED = ("scenarios", "sampler", "gap", BUDGET)
Row = tuple[str, str]


def compared(study: Study, comparisons: Sequence[Comparison]) -> Table:
    rows = [*_cases(study), *_methods(study), _reference(study), _draws(comparisons), *_machine(study)]
    data: list[dict[str, Value]] = [{"item": item, "text": text} for item, text in rows]
    note = budget_note(study.runs, study.names).strip()
    return Table("compared", "What was compared", note, ["Item", "In this study"], rows, data, 2)


def _cases(study: Study) -> Iterator[Row]:
    first = {run.case_label: run for run in reversed(study.runs)}
    labels = list(dict.fromkeys(run.case_label for run in study.runs))
    if len(labels) > MOST_DESCRIBED_CASES:
        yield "Cases", "; ".join(map(study.names.case, labels))
        return
    for label in labels:
        run = first[label]
        stages, inputs = size_of(study, label)
        facts = [f"{stages} stages"] * bool(stages) + [counted(inputs, "uncertain input")] * bool(inputs)
        facts += [setting_phrase(key, _brief(value)) for key, value in _own_settings(run).items()]
        yield "Case", ", ".join([_with_key(study.names.case(run.case), run.case), *facts])


def _brief(value: Any) -> str:
    """Of an absolute path, only the last name."""
    return Path(value).name if isinstance(value, str) and Path(value).is_absolute() else setting_text(value)


def _own_settings(run: PlannedRun) -> dict[str, Any]:
    """Those that differ from the nearest built-in config's, or all of a user's case."""
    own = {key: value for key, value in flattened(run.config.case).items() if not key.startswith("_")}
    changes = [
        {key: value for key, value in own.items() if defaults.get(key) != value}
        for defaults in _built_in(str(run.config.case.get("_target_")), run.case)
    ]
    return min(changes, key=len, default=own)


@functools.cache
def _built_in(target: str, name: str) -> list[dict[str, Any]]:
    configs = Configs()
    files = configs.options("case")
    names = [name] if name in files else [n for n in files if target in files[n].read_text(encoding="utf-8")]
    return [flattened(configs.defaults("case", each)) for each in names]


def _methods(study: Study) -> Iterator[Row]:
    """A row for each, with the settings that the study gives it, or in which it departs from most others."""
    runs = _by_method(run for run in study.runs if run.role != REFERENCE)
    values = {method: _values(own) for method, own in runs.items()}
    usual = {}
    for key in dict.fromkeys(key for own in values.values() for key in own):
        counts = Counter(own[key] for own in values.values() if key in own)
        (value, count), *others = counts.most_common()
        if len(value) == 1 and key != "scenarios" and (not others or count > others[0][1]):
            usual[key] = value
    stated = _stated(study)
    departures = {
        method: {key: v for key, v in own.items() if usual.get(key) != v or key in stated.get(method, ())}
        for method, own in values.items()
    }
    for position, (method, own) in enumerate(runs.items()):
        facts = [*_phrases(departures[method]), _repetitions(own)]
        yield (
            "Methods" * (not position),
            f"{_with_key(study.names.method(method), method)}: {'; '.join(facts)}",
        )
    unstated = {key for method, own in values.items() for key in own if key not in departures[method]}
    departed = {key for each in departures.values() for key in each}
    if shared := {key: value for key, value in usual.items() if key in unstated & departed}:
        yield "", f"Unless stated, where it applies: {'; '.join(_phrases(shared))}"


def _stated(study: Study) -> dict[str, list[str]]:
    """The keys of each method's entry."""
    entries = [
        each for each in checks.as_list(study.manifest.config.get("methods")) if isinstance(each, dict)
    ]
    return {str(each.get("name") or each.get("method")): list(each) for each in entries}


def _reference(study: Study) -> Row:
    parts = []
    for method, runs in _by_method(run for run in study.runs if run.role == REFERENCE).items():
        others = _values([run for run in study.runs if run.role != REFERENCE and run.method == method])
        own = {
            key: value
            for key, value in _values(runs).items()
            if (key in ALWAYS_STATED and value != ("null",)) or others.get(key, value) != value
        }
        if own.get("scenarios") == ("all",):
            own.pop("sampler", None)
        parts.append(f"{study.names.method(method)}: {'; '.join([*_phrases(own), _repetitions(runs)])}")
    return "Reference", ". Or ".join(parts) or "none"


def _draws(comparisons: Sequence[Comparison]) -> Row:
    scores = [each.out_of_sample for each in comparisons if each.out_of_sample]
    texts = [sample_text(each) + f", by {each.risk}" * bool(each.risk.weight) for each in scores]
    if len(exact := {text for text, each in zip(texts, scores, strict=True) if each.sample.exact}) > 2:
        texts = ["all of a case's outcomes" if text in exact else text for text in texts]
    text = (
        " or ".join(dict.fromkeys(texts)) + " to cost the decisions"
        if scores
        else "none to cost the decisions"
    )
    found = [check.violations for c in comparisons for each in c.configurations for check in each.policies]
    counts = dict.fromkeys(counted(each.draws, "outcome" if each.exact else "draw") for each in found)
    return "Draws", text + f"; {' or '.join(counts)} to check the policies" * bool(counts)


def _machine(study: Study) -> Iterator[Row]:
    records = study.records.values()
    hosts = [host for record in records for host in (record.host, *record.hosts) if host.cpu]
    machines = [
        ", ".join(filter(None, [h.cpu, counted(h.cores, "core") if h.cores else "", h.os])) for h in hosts
    ]
    yield "Machine", "; ".join(dict.fromkeys(machines)) or "unknown"
    versions = [
        {"stochbench": r.versions.stochbench, "Python": r.host.python} | r.versions.solver for r in records
    ]
    if software := [f"{name} {number}" for each in versions for name, number in each.items() if number]:
        yield "Software", ", ".join(dict.fromkeys(software))


def _by_method(runs: Iterable[PlannedRun]) -> dict[str, list[PlannedRun]]:
    found: dict[str, list[PlannedRun]] = {}
    for run in runs:
        found.setdefault(run.method, []).append(run)
    return found


def _values(runs: Sequence[PlannedRun]) -> dict[str, tuple[str, ...]]:
    """Each setting's values among these runs. A solver's option that is not set counts as none."""
    settings = [{BUDGET: None, "solver.threads": 1} | method_settings(run) for run in runs]
    keys = dict.fromkeys(key for each in settings for key in each if not key.startswith("_"))
    values = {key: tuple(dict.fromkeys(setting_text(each.get(key)) for each in settings)) for key in keys}
    return {key: own for key, own in values.items() if (key, own) != ("scenarios", ("null",))}


def _phrases(values: Mapping[str, Sequence[str]]) -> list[str]:
    return [
        f"{heading(*setting_name(key))} {listed([value_name(key, each) for each in own], most=12)}"
        if own[1:]
        else setting_phrase(key, own[0])
        for key, own in values.items()
    ]


def _repetitions(runs: Sequence[PlannedRun]) -> str:
    counts = Counter((run.case_label, run.label) for run in runs).values()
    return f"{min(counts)} to " * (min(counts) < max(counts)) + counted(max(counts), "repetition")


def _with_key(name: str, key: str) -> str:
    """The key is what commands take."""
    return name if name.lower() == key.lower() else f"{name} [{key}]"
