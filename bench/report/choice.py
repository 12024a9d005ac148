"""One figure of a study, with the methods, cases, names and size that its reader chooses."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

from bench.config.design import read_names
from bench.report import figures
from bench.report.figures import layout, style
from bench.report.figures.style import Drawing
from bench.report.instances import Instances, contender_names
from bench.report.names import with_readable_names
from bench.scores.comparison import Comparison, compare_case
from bench.scores.entries import entries_by_case
from bench.studies.study import REFERENCE, PlannedRun, Study
from bench.studies.variants import Variants
from cases.model.errors import InputError, suggestion
from cases.model.files import replacing_chosen

FIGURES = figures.OF_A_CASE | figures.OF_CASES | figures.OF_INSTANCES | figures.OF_THE_STUDY
WIDTHS = {"column": layout.COLUMN, "page": layout.PAGE}
PER_INCH = {"in": 1.0, "cm": 2.54, "mm": 25.4, "pt": 72.27}
SHORTEST, LONGEST = 1, 40  # inches


def chosen_figure(
    study: Study, name: str, methods: Any = None, cases: Any = None, names: Any = None, size: Any = None
) -> Drawing:
    """See `bench.report.figure`."""
    _require("figure", [name], FIGURES)
    choice, inches = Choice.of(study, methods, cases), read_size(size)
    given = read_names(names, "names")
    _require(
        "method or case", given, [*_all(study, choice.method_words), *_all(study, _case_words), REFERENCE]
    )
    study = with_readable_names(study, given)
    with style.journal_style():
        with layout.sized(inches):
            drawing = FIGURES[name](choice.subject(study, name))
        if drawing is None:
            raise _nothing_to_draw(study, name, choice)
        layout.freeze(drawing.figure)
        if any(inches) and layout.is_cramped(drawing.figure):
            width, height = drawing.figure.get_size_inches()
            raise InputError(
                f"the figure '{name}' does not fit {width:.3g} × {height:.3g} inches; "
                + "give the width alone, " * bool(inches[1])
                + "make it larger, or choose fewer methods or shorter names"
            )
    return drawing


def file_format(path: Path) -> str:
    suffix = {"tif": "tiff", "jpeg": "jpg"}.get(found := path.suffix.lower().removeprefix("."), found)
    if suffix not in style.FORMATS:
        raise InputError(f"{path}: its suffix picks the format; choose from {', '.join(style.FORMATS)}")
    return suffix


def save(drawing: Drawing, path: Path) -> None:
    with style.journal_style():
        content = drawing.render(file_format(path))
    with replacing_chosen(path) as scratch:
        scratch.write_bytes(content)


def read_size(size: Any) -> layout.Size:
    """From "column", "page", a width, a width and a height, or text such as "8.8cm" or "88x60mm"."""
    sides = list(size) if isinstance(size, tuple | list) else [size]
    if isinstance(size, str):
        text, unit = re.fullmatch(rf"(.*?)({'|'.join(PER_INCH)})?", size.strip().lower(), re.DOTALL).groups()  # type: ignore[union-attr]
        sides = [side.strip() for side in re.split("[x×]", text)]
        sides = [float(s) / PER_INCH[unit or "in"] if re.fullmatch(r"\d*\.?\d+", s) else s for s in sides]
    sides = [WIDTHS.get(side, side) if isinstance(side, str) else side for side in sides]
    is_sound = all(
        side is None or (isinstance(side, Real) and SHORTEST <= float(side) <= LONGEST) for side in sides
    )
    if not is_sound or len(sides) not in (1, 2):
        raise InputError(
            f"size must be column, page, a width or WIDTHxHEIGHT, each from {SHORTEST} to {LONGEST} inches, "
            f"as in 3.5x2.5, 8.8cm or 88x60mm; not {size!r}"
        )
    return sides[0], sides[1] if sides[1:] else None


@dataclass(frozen=True)
class Choice:
    """The words that choose methods and cases, in the order in which to show them. None choose all."""

    methods: list[str]
    cases: list[str]
    method_words: Callable[[PlannedRun], list[str]]

    @classmethod
    def of(cls, study: Study, methods: Any, cases: Any) -> "Choice":
        variants, contenders = Variants(study.manifest), contender_names(study)

        def method_words(run: PlannedRun) -> list[str]:
            if run.role == REFERENCE:
                return [REFERENCE]
            sized = f"{run.method} scenarios={run.scenarios}" if run.scenarios else None
            return [*filter(None, [run.method, variants.peer(run), sized, contenders[id(run)], run.label])]

        choice = cls(_words("methods", methods), _words("cases", cases), method_words)
        _require("method", choice.methods, _all(study, method_words))
        _require("case", choice.cases, _all(study, _case_words))
        return choice

    def subject(self, study: Study, figure: str) -> Any:
        """What that figure is drawn from."""
        if figure in figures.OF_INSTANCES:
            return self._instances(study)
        if figure in figures.OF_THE_STUDY:
            runs = self._in_order(study.runs, lambda run: run)
            return replace(study, manifest=replace(study.manifest, runs=runs))
        cases = _picked(entries_by_case(study), self.cases, lambda case: _case_words(case.leader.plan))
        if figure in figures.OF_CASES:
            return [self._narrowed(compare_case(case), always=True) for case in cases]
        if len(cases) > 1:
            labels = ", ".join(repr(case.label) for case in cases)
            raise InputError(f"the figure '{figure}' shows one case; choose one of {labels}")
        if not cases:
            raise InputError(f"no run of {' or '.join(self.cases) or study.name} has a decision yet")
        return self._narrowed(compare_case(cases[0]))

    def _in_order(self, items: Iterable[Any], run_of: Callable[[Any], PlannedRun]) -> list[Any]:
        of_cases = _picked(items, self.cases, lambda item: _case_words(run_of(item)))
        return _picked(of_cases, self.methods, lambda item: self.method_words(run_of(item)))

    def _narrowed(self, comparison: Comparison, always: bool = False) -> Comparison:
        chosen = self._in_order(comparison.configurations, lambda each: each.entries[0].plan)
        return comparison.only(chosen) if self.methods or always else comparison

    def _instances(self, study: Study) -> Instances:
        """Every run stays in the study, so that it still refutes wrong answers and makes its peer's best."""
        instances = Instances(study)
        runs = _picked(study.runs, self.cases, _case_words)
        instances.names = list(dict.fromkeys(run.case_label for run in runs))
        chosen = (instances.contender_of.get(id(run)) for run in self._in_order(runs, lambda run: run))
        instances.contenders = list(dict.fromkeys(filter(None, chosen)))
        return instances


def _case_words(run: PlannedRun) -> list[str]:
    return [run.case, run.case_label]


def _all(study: Study, words: Callable[[PlannedRun], list[str]]) -> list[str]:
    """The shortest ways to say it first."""
    return sorted(
        dict.fromkeys(word for run in study.runs for word in words(run)), key=lambda word: "=" in word
    )


def _picked(items: Iterable[Any], chosen: Sequence[str], words: Callable[[Any], list[str]]) -> list[Any]:
    """Those that a chosen word names, in the order of the words."""

    def rank(item: Any) -> float:
        return min((chosen.index(word) for word in words(item) if word in chosen), default=math.inf)

    return sorted((item for item in items if not chosen or rank(item) < math.inf), key=rank)


def _words(key: str, given: Any) -> list[str]:
    words = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if given is not None and not (words and all(isinstance(word, str) for word in words)):
        raise InputError(f"{key} must be a name or a list of one or more, not {given!r}")
    return [] if given is None else words


def _require(what: str, given: Iterable[str], known: Iterable[str]) -> None:
    names = list(dict.fromkeys(known))
    for word in given:
        if word not in names:
            close = suggestion(str(word), names) or ";"
            raise InputError(f"unknown {what} '{word}'{close} choose from {', '.join(map(repr, names))}")


def _nothing_to_draw(study: Study, name: str, choice: Choice) -> InputError:
    def is_drawn(other: str) -> bool:
        try:
            return FIGURES[other](choice.subject(study, other)) is not None
        except InputError:
            return False

    others = ", ".join(filter(is_drawn, FIGURES)) or "no figure"
    subject = "the chosen runs have" if choice.methods or choice.cases else "the study has"
    return InputError(f"{subject} no data for the figure '{name}'; there are data for {others}")
