"""Each method's colour, marker and dashes, which follow from its name and so are the same in every report."""

import hashlib
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.colors import to_hex, to_rgb
from matplotlib.path import Path

from bench.config.stored import OBJECT
from bench.report.names import METHODS
from bench.scores.comparison import Comparison, Configuration
from bench.studies.study import REFERENCE, PlannedRun, Study
from bench.studies.variants import Variants

DASHES = ("-", "--", "-.", ":")


def _polygon(*corners: tuple[float, float]) -> Path:
    return Path([*corners, corners[0]], closed=True)


def _star(points: int, waist: float) -> Path:
    return Path.unit_regular_star(points, waist)


# Shapes that matplotlib lacks, and the size in points at which each looks as large as the others.
SHAPES = {
    "hourglass": (_polygon((-1, 1), (1, 1), (-1, -1), (1, -1)), 4.6),
    "bow tie": (_polygon((-1, 1), (-1, -1), (1, 1), (1, -1)), 4.6),
    "three-pointed star": (_star(3, 0.3), 7.5),
    "four-pointed star": (_star(4, 0.4), 7.0),
    "six-pointed star": (_star(6, 0.55), 6.4),
    "trapezium": (_polygon((-1, -0.7), (1, -0.7), (0.45, 0.7), (-0.45, 0.7)), 5.6),
    "slanted bar": (_polygon((-1, -0.7), (0.2, -0.7), (1, 0.7), (-0.2, 0.7)), 6.0),
    "chevron": (_polygon((0, 1), (1, -1), (0, -0.3), (-1, -1)), 5.4),
    "dart": (_polygon((0, -1), (1, 1), (0, 0.3), (-1, 1)), 5.4),
}
SIZES = {"*": 8.0, "D": 4.4, "s": 4.6, "P": 5.6, "X": 5.6, "p": 5.6}


@dataclass(frozen=True)
class Look:
    colour: str
    marker: str
    dashes: Any = "-"

    def marks(self, scale: float = 1.0) -> dict[str, Any]:
        """Arguments for a line."""
        marker, size = SHAPES.get(self.marker, (self.marker, SIZES.get(self.marker, 5.0)))
        return {"color": self.colour, "marker": marker, "markersize": scale * size, "markeredgewidth": 0.8}

    def shaded(self, amount: float) -> "Look":
        """Mixed with that share of white, or with black if it is negative."""
        colour = (1 - abs(amount)) * np.array(to_rgb(self.colour)) + max(amount, 0)
        return replace(self, colour=to_hex(tuple(colour)))


REFERENCE_LOOK = Look("#6b6b6b", "*")
# The colours are from Okabe and Ito's and Paul Tol's sets for colour-blind readers. No two share a
# marker, which is what tells them apart in grey. The keys are class names.
BUILT_IN = {
    "benders": Look("#0072b2", "o"),
    "pce": Look("#d55e00", "D", "--"),
    "deterministic": Look("#009e73", "s", "-."),
    "extensive": Look("#cc79a7", "^", ":"),
    "hedging": Look("#e69f00", "v", "--"),
    "sddp": Look("#332288", "P"),
    "rolling": Look("#56b4e9", "X", "-."),
    "robust": Look("#882255", "p", ":"),
    "sequential": Look("#44aa99", "<", "--"),
    "command": Look("#222222", ">", "-."),
    "scipbenders": Look("#999933", "d", "-."),
    "highsextensive": Look("#663333", "trapezium", "--"),
    "mpisppyextensive": Look("#aa4499", "hourglass", ":"),
    "mpisppylshaped": Look("#662a5c", "bow tie", "-."),
    "mpisppyhedging": Look("#c885bd", "h", "--"),
}
PEERS = {"scip": "scipbenders", "highs": "highsextensive", "mpisppy": "mpisppyextensive"}
PLUG_IN_COLOURS = ("#117733", "#ee3377", "#997700", "#225555", "#6699cc", "#994455")
SPARE_MARKERS = tuple(name for name in SHAPES if all(name != look.marker for look in BUILT_IN.values()))
SHADES = (-0.5, -0.25, 0.2, 0.38)
LIGHTEST, DARKEST = 0.45, -0.6


def looks_of(study: Study, methods: Sequence[str], ranks: Sequence[Any] = ()) -> list[Look]:
    """One for each of these names of methods or peers. Repeats go from light to dark, by `ranks`."""
    own = method_looks(study)
    shades = {method: iter(graded(own[method], methods.count(method))) for method in methods}
    order = sorted(range(len(methods)), key=ranks.__getitem__ if ranks else None)
    looks = {k: next(shades[methods[k]]) for k in order}
    return [looks[k] for k in range(len(methods))]


def graded(look: Look, count: int) -> list[Look]:
    if count == 1:
        return [look]
    shades = LIGHTEST + (DARKEST - LIGHTEST) * (np.arange(count) + 0.25) / (count - 0.5)
    return [
        replace(look.shaded(shade), dashes=DASHES[(count - 1 - k) % len(DASHES)])
        for k, shade in enumerate(shades)
    ]


def family_look(study: Study, methods: Sequence[str]) -> tuple[Look, str]:
    """A look and a name for one line through several methods: those of the method whose variants they are."""
    family, *others = {_family(run) for run in study.runs if run.method in methods}
    if family and not others and len(set(methods)) > 1:
        return BUILT_IN[family], METHODS.get(family, family)
    return method_looks(study)[methods[0]], " / ".join(map(study.names.method, dict.fromkeys(methods)))


def configuration_looks(comparison: Comparison, shown: Sequence[Configuration]) -> list[Look]:
    """Shades follow the sample size and then the study's order, whatever the order of a figure."""
    study = comparison.case.study
    labels = [run.label for run in study.runs]
    ranks = [
        (
            each.scenarios if isinstance(each.scenarios, int) else math.inf,
            labels.index(each.entries[0].plan.label),
        )
        for each in shown
    ]
    return looks_of(study, [REFERENCE if each.is_reference else each.method for each in shown], ranks)


def method_looks(study: Study) -> dict[str, Look]:
    """By name. Of two names that would get the same colour and marker, the later takes the next marker."""
    variants, families = Variants(study.manifest), dict[str, str | None]()
    for run in study.runs:
        families[run.method] = _family(run)
        if peer := variants.peer(run):
            families.setdefault(peer, PEERS.get(_plain(peer), _family(run)))
    looks, taken = {REFERENCE: REFERENCE_LOOK}, set()
    for name, family in sorted(families.items()):
        if family and family in (_plain(name), PEERS.get(_plain(name))):
            looks[name] = BUILT_IN[family]
            continue
        shade, marker, dashes, *_ = hashlib.sha256(name.encode(errors="backslashreplace")).digest()
        colour = PLUG_IN_COLOURS[shade % len(PLUG_IN_COLOURS)]
        colour = BUILT_IN[family].shaded(SHADES[shade % len(SHADES)]).colour if family else colour
        markers = list(itertools.islice(itertools.cycle(SPARE_MARKERS), marker, marker + len(SPARE_MARKERS)))
        free = next((each for each in markers if (colour, each) not in taken), markers[0])
        taken.add((colour, free))
        looks[name] = Look(colour, free, DASHES[dashes % len(DASHES)])
    return looks


def _family(run: PlannedRun) -> str | None:
    """Which built-in method it is. A script's object has only its name to tell."""
    target = str(run.config.method.get("_target_"))
    names = [target.rpartition(".")[2]] * target.startswith("methods.")
    names += [run.method, run.method.partition("_")[0]] * (OBJECT in run.config.method)
    return next((_plain(name) for name in names if _plain(name) in BUILT_IN), None)


def _plain(name: str) -> str:
    return name.lower().replace("_", "").replace("-", "")
