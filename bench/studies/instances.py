"""The cases of a study: from its `cases`, the command line and the files that a library holds."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

from bench import console
from bench.config.compose import Composed, Configs
from bench.config.entries import Entry, chosen
from bench.config.overrides import Override, combinations
from bench.studies.optima import Known
from cases.model import checks
from cases.model.errors import InputError, unknown


@dataclass(frozen=True)
class Instance:
    """One case. `overrides` have one value each, and are all but those of the method."""

    overrides: list[Override]
    name: str | None = None
    known: Known | None = None
    method_settings: Sequence[Override] = ()
    without_methods: Sequence[str] = ()


def study_config(configs: Configs, shared: Sequence[Override]) -> Composed:
    """For what holds for the whole study. With `study.cases`, `case=` may name an entry and no config."""
    config = configs.compose(next(combinations([o for o in shared if o.section != "case"])))
    if config.get("library") in (None, "") and "${library}" in str(config.tree.study):
        raise InputError(f"study={config.names['study']} needs library=DIR, the folder that holds its files")
    study = checks.mapping("study", config.get("study"))
    return config if study.get("cases") else configs.compose(next(combinations(shared)))


def in_library(config: Composed, entries: list[Entry]) -> tuple[list[Entry], dict[str, list[str]]]:
    """The entries whose files are there, and by name the files that the others lack."""
    library = checks.optional_line("library", config.get("library"))
    wanted = [entry.files_in(library) if library else [] for entry in entries]
    if library is None or not any(wanted):
        return entries, {}
    folder = os.path.expanduser(library)
    if not os.path.isdir(folder):
        raise InputError(f"library: {library} is no folder")
    present, absent = [], {}
    for entry, files in zip(entries, wanted, strict=True):
        if lacking := [name for name in files if not os.path.exists(os.path.join(folder, name))]:
            absent[entry.name or entry.config] = lacking
        else:
            present.append(entry)
    if not present:
        example = next(iter(absent.values()))[0]
        raise InputError(f"library: {library} lacks files of every case to be run, such as {example}")
    for name, files in absent.items():
        console.note(f"{name} is skipped: {library} lacks {', '.join(files)}")
    return present, absent


def chosen_cases(configs: Configs, listed: list[Entry], shared: Sequence[Override]) -> list[Entry]:
    names = [value for override in shared if override.key == "case" for value in override.values]
    entries = chosen(listed, "case", names) if listed else []
    for entry in entries if names else []:
        options, name = configs.options("case"), entry.config.strip("'\"").removesuffix(".yaml")
        if name not in options:
            raise unknown("case", name, {*options, *(each.name for each in listed if each.name)})
    return entries


def instances(configs: Configs, entries: list[Entry], shared: list[Override]) -> list[Instance]:
    """A `case.NAME=` on the command line applies to the entries that have the setting."""
    if not entries:
        return [Instance(common) for common in combinations(shared)]
    others = [override for override in shared if override.section != "case"]
    given = [override for override in shared if override.section == "case" and override.key != "case"]
    found, unused, names = [], set(given), set()
    for entry in entries:
        own = [*others, entry.choice, *entry.overrides("case")]
        section = configs.compose(next(combinations(own))).tree.case if given else {}
        names |= {name for name in section if not name.startswith("_")}
        applies = [o for o in given if "+" in o.prefix or o.key.split(".")[1] in section]
        unused -= set(applies)
        for common in combinations([*own, *applies]):
            known = entry.known
            if known and applies and _case(configs, common) != _case(configs, common[: len(own)]):
                changed = " ".join(map(str, common[len(own) :]))
                console.note(f"{entry.name or entry.config}: its known optimum is not used with {changed}")
                known = None
            found.append(
                Instance(common, entry.name, known, entry.overrides("method"), entry.without_methods)
            )
    for override in unused:
        raise unknown("setting", override.key.split(".")[1], names, "case.")
    return found


def _case(configs: Configs, overrides: list[Override]) -> object:
    return configs.compose(overrides).get("case")
