"""SMPS files: a core, a time and a stoch file, a list of the three, and the model's own names."""

import contextlib
import json
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cases import InputError, Problem, Sample, Trait
from cases.model import limits
from cases.model.arrays import Floats, Indices
from cases.model.features import CONSTANT
from cases.model.files import replacing_chosen
from cases.model.tree import Nodes, ScenarioTree
from methods.export.files import legal_names
from methods.export.portable import OBJECTIVE, SIDE, PortableProblem
from methods.interface.method import Method
from methods.interface.named import distinct
from methods.interface.risk import Risk
from methods.interface.sample_method import SampleMethod

SMPS = ".smps"
SIGNATURE = "* Written by stochbench"
COSTS, SIDES = "OBJ", "RHS"
# SCIP takes such a column for a keyword, and such a row for the objective. `status` is a word of an answer.
_KEYWORD = re.compile(r"^(?=RHS|(RIGHT|SC|BL|status)$)", re.IGNORECASE)
_LIKE_OBJECTIVE = re.compile(r"(?<=ob)(?=j)|(?<=OB)(?=J)|(?<=MIN)(?=I)")
# SCIP numbers the scenarios' copies so.
_LIKE_COPY = re.compile(r"_(?=\d+_\d+$)")


class Written(NamedTuple):
    core: Path
    time: Path
    stoch: Path
    first_stage: list[str]  # the names that the model's first-stage columns have in the files
    is_tree: bool  # whether there are more than two stages, given as SCENARIOS


def write_smps(
    method: Method, problem: Problem, seed: int, path: Path, sample: Sample | None = None
) -> Written:
    """The method's sample, or with two stages `sample` in its place, under the method's risk measure."""
    for trait in {Trait.QUADRATIC_OBJECTIVE, Trait.PRODUCTS} & problem.traits.keys():
        raise InputError(
            f"SMPS cannot hold {trait.value}: see '{problem.traits[trait]}'; "
            "export the extensive form as .lp or .mps"
        )
    stem = re.sub(r"[^\w.-]", "_", path.stem)  # readers split the list at blanks
    core, time, stoch, names = (
        path.with_name(f"{stem}.{end}") for end in ("cor", "tim", "sto", "names.json")
    )
    for file in (core, time, stoch):
        _require_ours(file)
    portable = PortableProblem(problem, Risk.of(vars(method)))
    is_tree = problem.stages.count > 2 and not portable.is_stagewise_independent
    writer = _Writer(
        problem, portable, legal_names([stem])[0], _nodes(method, problem, seed, sample, is_tree)
    )
    contents = {
        path: [core.name, time.name, stoch.name],
        core: writer.core(),
        time: writer.time(),
        stoch: writer.stoch(as_blocks=problem.stages.count > 2 and not is_tree),
        names: [json.dumps(writer.model_names(), indent=1)],
    }
    # None takes its place until all are written.
    with contextlib.ExitStack() as stack:
        for file, lines in contents.items():
            with stack.enter_context(replacing_chosen(file)).open("w", encoding="utf-8") as stream:
                stream.writelines(f"{line}\n" for line in lines)
    return Written(core, time, stoch, writer.column_names[: problem.first_stage_size], is_tree)


def _require_ours(file: Path) -> None:
    """The user named only the list, and a case may have been read from the files beside it."""
    with contextlib.suppress(OSError), file.open("rb") as stream:
        if stream.read(len(SIGNATURE)) not in (b"", SIGNATURE.encode()):
            raise InputError(f"{file} would be replaced, and is no export; remove it, or choose another name")


def _nodes(method: Method, problem: Problem, seed: int, sample: Sample | None, is_tree: bool) -> list[Nodes]:
    """For each stage after the first: all its nodes if `is_tree`, or else those below any one node."""
    scenarios, sampler = getattr(method, "scenarios", None) or "all", getattr(method, "sampler", "lhs")
    if problem.stages.count == 2:
        if sample is None and isinstance(method, SampleMethod):
            sample = method.draw(problem, seed)
        if sample is None:
            sample = problem.uncertainty.scenarios(scenarios, seed, sampler)
        kept = sample.weights > 0
        return [Nodes(np.zeros(kept.sum(), dtype=int), sample.values[kept], sample.weights[kept])]
    tree = ScenarioTree(problem.process, scenarios, seed, sampler)
    if not is_tree:
        return [tree.children(stage, tree.root.histories) for stage in range(1, problem.stages.count)]
    paths, advice = tree.node_counts()[-1], "lower method.scenarios, which counts for each stage"
    limits.require_within(paths, limits.SCENARIOS, "paths of the scenario tree", advice)
    limits.require_within(paths * len(problem.features), limits.SAMPLE_VALUES, "paths × features", advice)
    return tree.nodes()[1:]


class _Writer:
    """Each file's lines. A number is written with all the digits that tell it from its neighbours."""

    def __init__(self, problem: Problem, portable: PortableProblem, title: str, nodes: list[Nodes]) -> None:
        self._problem, self._portable, self._title, self._nodes = problem, portable, title, nodes
        columns, rows, count = portable.columns, portable.rows, problem.stages.count
        self.column_names, self._row_names = (
            _names(columns["name"], _KEYWORD),
            _names(rows["name"], _LIKE_OBJECTIVE),
        )
        self._columns, self._rows = (np.argsort(each["stage"], kind="stable") for each in (columns, rows))
        self._periods = [f"STAGE{stage + 1:0{len(str(count))}}" for stage in range(count)]

        # A place is a number of the core. They are sorted by column, from SIDE on, and then by row.
        terms = portable.terms
        keys = (terms["column"] - SIDE) * (len(rows) + 1) + terms["row"] - OBJECTIVE
        _, first, place = np.unique(keys, return_index=True, return_inverse=True)
        self._places, is_random = terms[first], terms["feature"] != CONSTANT
        values = terms["value"] * np.where(terms["row"] == OBJECTIVE, problem.sense, 1)
        self._constants = np.bincount(place, values * ~is_random, len(first)).astype(float)
        entries = values[is_random], (place[is_random], terms["feature"][is_random])
        self._slopes = sp.csr_array(entries, shape=(len(first), len(problem.features)))
        stages = portable.stages(self._places) * (np.diff(self._slopes.indptr) > 0)
        self._random = [np.flatnonzero(stages == stage) for stage in range(1, count)]
        size = sum(len(places) * len(each.chances) for places, each in zip(self._random, nodes, strict=True))
        limits.require_within(size, limits.EXTENSIVE_NONZEROS, "numbers in the stoch file", "sample fewer")

    def model_names(self) -> dict[str, dict[str, str]]:
        """By their names in the files. What the export has added is left out."""
        problem, portable = self._problem, self._portable
        columns = list(zip(self.column_names, problem.column_names, strict=False))
        return {
            "first_stage": dict(columns[: problem.first_stage_size]),
            "later_columns": dict(columns[problem.first_stage_size :]),
            "rows": dict(zip(self._row_names, portable.rows["name"][: portable.own_rows], strict=False)),
        }

    def core(self) -> Iterator[str]:
        """Each random number stands at its mean."""
        rows, columns, values = self._portable.rows, self._portable.columns, self._constants.copy()
        for places, nodes, weights in zip(self._random, self._nodes, self._probabilities(), strict=True):
            slopes, features = self._parts(places, nodes)
            values[places] += slopes @ (weights @ features)
        labels = self._labels(np.arange(len(values)))
        lines = [f"{label}{value!r}" for label, value in zip(labels, values.tolist(), strict=True)]
        starts = np.searchsorted(self._places["column"], np.arange(len(columns) + 1)).tolist()
        yield from [SIGNATURE, f"NAME          {self._title}"]
        yield from ["OBJSENSE", "    MAX"] * (self._problem.sense < 0)
        yield from [
            "ROWS",
            f" N  {COSTS}",
            *(f" {rows['kind'][k]}  {self._row_names[k]}" for k in self._rows),
        ]
        yield "COLUMNS"
        for k in self._columns.tolist():
            own = lines[starts[k] : starts[k + 1]] or [_fields(self.column_names[k], COSTS) + "0"]
            yield from [_marker("INTORG"), *own, _marker("INTEND")] if columns["integer"][k] else own
        yield from ["RHS", *lines[: starts[0]]]
        if len(ranged := np.flatnonzero(rows["range"])):
            yield "RANGES"
            yield from (_fields("RNG", self._row_names[k]) + repr(float(rows["range"][k])) for k in ranged)
        yield "BOUNDS"
        for k in self._columns.tolist():
            for kind, value in _bounds(*columns[k].tolist()[2:]):
                yield f"{_fields('BND', self.column_names[k], kind)}{value}".rstrip()
        yield "ENDATA"

    def time(self) -> Iterator[str]:
        yield from [SIGNATURE, f"TIME          {self._title}", "PERIODS       IMPLICIT"]
        for stage, period in enumerate(self._periods):
            column, row = (
                np.argmax(each["stage"] == stage) for each in (self._portable.columns, self._portable.rows)
            )
            yield _fields(self.column_names[column], self._row_names[row]) + f"{'':15}{period}"
        yield "ENDATA"

    def stoch(self, as_blocks: bool) -> Iterator[str]:
        yield from [SIGNATURE, f"STOCH         {self._title}"]
        yield from self._blocks() if as_blocks else self._scenarios()
        yield "ENDATA"

    def _blocks(self) -> Iterator[str]:
        yield "BLOCKS        DISCRETE"
        for period, places, nodes in zip(self._periods[1:], self._random, self._nodes, strict=True):
            chances = nodes.chances.tolist() if len(places) else [1.0]
            for chance, lines in zip(chances, self._outcomes(places, nodes), strict=False):
                yield _fields(period.replace("STAGE", "BLOCK"), period, "BL") + repr(chance)
                yield from lines

    def _scenarios(self) -> Iterator[str]:
        """A scenario is a path. It lists its nodes from where it leaves the one before."""
        yield "SCENARIOS     DISCRETE"
        outcomes = [self._outcomes(*each) for each in zip(self._random, self._nodes, strict=True)]
        ancestors: list[Indices] = [np.arange(len(self._nodes[-1].chances))]
        for nodes in self._nodes[:0:-1]:
            ancestors.insert(0, nodes.parents[ancestors[0]])
        branches = (np.diff(ancestors, prepend=-1) != 0).argmax(axis=0).tolist()
        owners = ["ROOT"] * (len(outcomes) + 1)  # the scenario that listed each node of the present path
        for k, (probability, branch) in enumerate(
            zip(self._probabilities()[-1].tolist(), branches, strict=True)
        ):
            name = f"S{k + 1}"
            yield f"{_fields(name, owners[branch], 'SC')}{probability!r:12}   {self._periods[branch + 1]}"
            for stage in range(branch, len(outcomes)):
                owners[stage + 1] = name
                yield from next(outcomes[stage])

    def _probabilities(self) -> list[Floats]:
        """Of each stage's nodes. Those of independent stages all have the parent 0."""
        found: list[Floats] = [np.ones(1)]
        for nodes in self._nodes:
            found.append(nodes.chances * (found[-1][nodes.parents] if nodes.parents.any() else 1))
        return found[1:]

    def _outcomes(self, places: Indices, nodes: Nodes) -> Iterator[list[str]]:
        labels, constants, (slopes, features) = (
            self._labels(places),
            self._constants[places],
            self._parts(places, nodes),
        )
        for own in features:
            values = (constants + slopes @ own).tolist()
            yield [f"{label}{value!r}" for label, value in zip(labels, values, strict=True)]

    def _parts(self, places: Indices, nodes: Nodes) -> tuple[sp.csr_array, Floats]:
        """Places × features and nodes × features, of just those in use: others may not be known yet."""
        slopes = self._slopes[places]
        used = np.unique(slopes.indices).tolist()
        columns = self._problem.features.columns(dict(enumerate(nodes.histories.T)), used)
        features = np.zeros((len(nodes.chances), len(used)))
        for k, feature in enumerate(used):
            features[:, k] = columns[feature]
        return slopes[:, used], features

    def _labels(self, places: Indices) -> list[str]:
        # SIDE and OBJECTIVE index the last entry.
        columns, rows = [*self.column_names, SIDES], [*self._row_names, COSTS]
        return [_fields(columns[column], rows[row]) for row, column, *_ in self._places[places].tolist()]


def _names(names: Iterable[str], misread: re.Pattern[str]) -> list[str]:
    """Legal and distinct, with an underscore where `misread` finds the place for one."""
    legal = distinct([misread.sub("_", name) for name in legal_names(names)])
    # No legal name holds this sign, so they stay distinct.
    return [_LIKE_COPY.sub("~", name) for name in legal]


def _fields(first: str, second: str, code: str = "") -> str:
    """In the fixed format's columns as far as they fit, since readers guess the format from each line."""
    return f" {code:2} {first:8}  {second:8}  "


def _marker(kind: str) -> str:
    return _fields("MARKER", "'MARKER'") + f"{'':15}'{kind}'"


def _bounds(lower: float, upper: float, is_integer: bool) -> list[tuple[str, float | str]]:
    """An integer's are always given, or it would be read as binary."""
    if lower == upper:
        return [("FX", lower)]
    if math.isinf(lower) and math.isinf(upper):
        return [("FR", "")]
    below: tuple[str, float | str] = ("MI", "") if math.isinf(lower) else ("LO", lower)
    above: tuple[str, float | str] = ("PL", "") if math.isinf(upper) else ("UP", upper)
    return [below] * (is_integer or lower != 0) + [above] * (is_integer or math.isfinite(upper))
