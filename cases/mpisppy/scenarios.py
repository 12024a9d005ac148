"""From one Pyomo model for each scenario to one model, with a Param wherever their numbers differ."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.base.component_namer import index_repr

from cases import Case, Discrete, InputError, Stage
from cases.compiler.components import all_components, require_understood
from cases.compiler.expressions import NUMBER, ExpressionReader, Terms, Unsupported
from cases.model import limits
from cases.model.arrays import Floats, Indices
from cases.model.branching import node_labels
from cases.model.distributions import PROBABILITY_TOLERANCE

Key = tuple[str, Any]  # a component's name, and a member's index
OBJECTIVE: Key = ("", None)


class Place(NamedTuple):
    """Where a number stands: as a coefficient of `columns` in a row or the objective, or as a side."""

    owner: Key
    side: str = ""  # "lower" or "upper"
    columns: tuple[int, ...] = ()


class _Model:
    """One scenario's parts by name."""

    def __init__(self, model: Any) -> None:
        if not isinstance(model, pyo.Block) or not model.is_constructed():
            raise InputError(f"scenario_creator() returned {type(model).__name__}, not a ConcreteModel")
        require_understood(model)
        self.model, (self.nodes, self.decided) = model, _nodes(model)
        self.variables = _members(all_components(model, pyo.Var))
        rows = _members(model.component_objects(pyo.Constraint, active=True))
        self.rows = {key: row for key, row in rows.items() if row.active}
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            raise InputError(f"it needs exactly one active Objective, and has {len(objectives)}")
        self.objective = objectives[0]

    def structure(self) -> dict[Key, str]:
        """What all scenarios must share."""
        stages = {id(var): stage for stage, variables in enumerate(self.decided) for var in variables}
        found = dict.fromkeys(self.rows, "a Constraint")
        for key, var in self.variables.items():
            found[key] = "a continuous Var" if var.is_continuous() else "an integer Var"
            if (stage := stages.get(id(var))) == 0:
                found[key] += " of the first stage" + (f", fixed at {var.value}" if var.fixed else "")
            elif stage:
                found[key] += f" of stage {stage + 1}"
        found[OBJECTIVE] = "minimised" if self.objective.is_minimizing() else "maximised"
        return found

    def numbers(self, position: dict[Key, int]) -> dict[Place, float]:
        """Those that are not zero. A constant in a row has moved to its sides."""
        free = {id(var): position[key] for key, var in self.variables.items() if not var.fixed}
        reader, found = ExpressionReader(free, {}), {}

        def read(expression: Any, owner: Any) -> Terms:
            try:
                return reader.read(expression)
            except Unsupported as cause:
                raise InputError(f"{owner.ctype.__name__} '{owner.name}': {cause}") from None

        def add_sides(key: Key, owner: Any, shift: float) -> None:
            try:
                lower, upper = owner.lb, owner.ub
            except ValueError as error:
                raise InputError(f"{owner.ctype.__name__} '{owner.name}': {error}") from None
            found[Place(key, "lower")] = -math.inf if lower is None else lower - shift
            found[Place(key, "upper")] = math.inf if upper is None else upper - shift

        for (columns, _), value in read(self.objective.expr, self.objective).items():
            found[Place(OBJECTIVE, "", columns)] = value
        for key, row in self.rows.items():
            terms = read(row.body, row)
            found.update({Place(key, "", columns): c for (columns, _), c in terms.items() if columns})
            add_sides(key, row, terms.get(NUMBER, 0.0))
        for key, var in self.variables.items():
            add_sides(key, var, 0.0)
        return {place: float(value) for place, value in found.items() if value}


class Scenarios:
    """Add them one by one. Only the first model is kept, and of the others how they differ from it."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._probabilities: list[float] = []
        self._changes: dict[Place, dict[int, float]] = defaultdict(dict)
        self._freed: set[Key] = set()
        self._paths: list[tuple[str, ...]] = []  # each scenario's nodes below the root
        self._ancestors: dict[str, tuple[str, ...]] = {}
        self.ends_as_it_began = False  # whether the last of several scenarios has the first one's numbers

    def add(self, name: str, model: Any) -> None:
        scenario, number = _Model(model), len(self._probabilities)
        self._probabilities.append(_probability(model, self._count))
        if not number:
            self._first, self._first_name, self._structure = scenario, name, scenario.structure()
            self._position = {key: k for k, key in enumerate(scenario.variables)}
        elif len(scenario.nodes) != len(self._first.nodes):
            raise self._differs(
                "the number of stages", *(str(len(s.nodes) + 1) for s in (scenario, self._first))
            )
        elif (structure := scenario.structure()) != self._structure:
            keys = [*self._structure, *structure]
            key = next(key for key in keys if structure.get(key) != self._structure.get(key))
            raise self._differs(_name(key), structure.get(key, "absent"), self._structure.get(key, "absent"))
        for stage, node in enumerate(scenario.nodes):
            if self._ancestors.setdefault(node, scenario.nodes[:stage]) != scenario.nodes[:stage]:
                raise InputError(
                    f"its node '{node}' has other ancestors than before, so the nodes form no tree"
                )
        self._paths.append(scenario.nodes[1:])
        numbers = scenario.numbers(self._position)
        if not number:
            self._numbers = numbers
        self.ends_as_it_began = number > 0 and numbers == self._numbers
        for place, _ in numbers.items() ^ self._numbers.items():
            value, first = numbers.get(place, 0.0), self._numbers.get(place, 0.0)
            if math.isnan(value):
                raise InputError(f"{_name(place.owner)}: one of its numbers is undefined (NaN)")
            if math.isinf(value) or math.isinf(first):
                what = f"the {place.side or 'coefficient'} side of {_name(place.owner)}"
                raise self._differs(what, f"{value:g}", f"{first:g}")
            self._changes[place][number] = value
        fixed = (key for key, var in self._first.variables.items() if var.fixed)
        self._freed.update(key for key in fixed if not scenario.variables[key].fixed)
        advice = "lower case.scenarios"
        limits.require_within(
            self._count * len(self._changes), limits.SAMPLE_VALUES, "differing numbers", advice
        )

    def _differs(self, what: str, here: str, first: str) -> InputError:
        return InputError(
            f"{what} is {here} here, but {first} in '{self._first_name}'; the scenarios must have one "
            "structure, and may differ only in finite numbers"
        )

    def case(self) -> Case:
        if abs((total := math.fsum(self._probabilities)) - 1) > PROBABILITY_TOLERANCE:
            raise InputError(
                f"the probabilities of its {self._count} scenarios sum to {total:.6g}, not 1; "
                "is case.scenarios the number that it has?"
            )
        first = self._first
        block = pyo.Block()
        first.model.add_component(unique_component_name(first.model, "scenario"), block)
        data, params, table = self._inputs(block)
        for key in self._freed:
            first.variables[key].unfix()
        # A freed Var stood as a number in rows that need not differ.
        owners = {*first.rows, OBJECTIVE} if self._freed else set()
        owners |= {place.owner for place in data}
        by_owner: dict[Key, dict[Place, Any]] = {key: {} for key in owners}
        for place, value in {**self._numbers, **data}.items():
            by_owner.get(place.owner, {})[place] = value
        variables = list(first.variables.values())
        for key, numbers in by_owner.items():
            self._rewrite(key, numbers, variables)
        if not params:
            notes = ["All its scenarios are the same, so nothing is random."]
            return Case(first.model, first.decided[0], {}, notes=notes)
        if len(first.nodes) == 1:
            return Case(first.model, first.decided[0], self._joint(params, table))
        stages = self._known_from(table)
        observed = [[params[k] for k in np.flatnonzero(stages == t)] for t in range(len(first.nodes) + 1)]
        labels = node_labels(self._paths, table, stages)
        # Indexed as mpi-sppy counts the stages, from 1.
        block.node = pyo.Param([stage + 1 for stage in labels], initialize=0, mutable=True)
        for stage in labels:
            observed[stage].append(block.node[stage + 1])
        uncertain = self._joint([*params, *block.node.values()], np.column_stack([table, *labels.values()]))
        return Case(first.model, uncertain=uncertain, stages=list(map(Stage, [*first.decided, []], observed)))

    def _joint(self, params: list[Any], table: Floats) -> dict[Any, Discrete]:
        return {tuple(param.name for param in params): Discrete(table, self._probabilities)}

    def _known_from(self, table: Floats) -> Indices:
        """For each input, the first stage in each of whose nodes it has one value."""
        stages = np.ones(table.shape[1], dtype=int)
        for nodes in zip(*self._paths, strict=True):
            _, first, node = np.unique(nodes, return_index=True, return_inverse=True)
            stages += (table != table[first[node]]).any(axis=0)
        return stages

    def _inputs(self, block: Any) -> tuple[dict[Place, Any], list[Any], Any]:
        """Each place's expression, the Params, and scenarios × Params. Numbers equal up to sign share one."""
        keys, rows = list(self._position), {key: k for k, key in enumerate([OBJECTIVE, *self._structure])}
        data, params, columns = {}, [], []
        known: dict[bytes, Any] = {}
        for place in sorted(self._changes, key=lambda place: (rows[place.owner], place.side, place.columns)):
            values = np.full(self._count, self._numbers.get(place, 0.0))
            values[list(self._changes[place])] = list(self._changes[place].values())
            if values.tobytes() not in known:
                kind = place.side or ("cost" if place.owner == OBJECTIVE else "entry")
                if block.component(kind) is None:
                    block.add_component(kind, pyo.Param(pyo.Any, mutable=True, within=pyo.Reals))
                parts = [key for key in (place.owner, *(keys[k] for k in place.columns)) if key != OBJECTIVE]
                index = (
                    " ".join(name + ("" if i is None else index_repr(i)) for name, i in parts) or "constant"
                )
                block.component(kind)[index] = float(values @ self._probabilities)
                params.append(block.component(kind)[index])
                columns.append(values)
                known[values.tobytes()], known[(0.0 - values).tobytes()] = params[-1], -params[-1]
            data[place] = known[values.tobytes()]
        return data, params, np.array(columns).T

    def _rewrite(self, key: Key, numbers: dict[Place, Any], variables: list[Any]) -> None:
        first = self._first
        lower, upper = (numbers.get(Place(key, side), 0.0) for side in ("lower", "upper"))
        is_equality = lower is upper or (
            isinstance(lower, float) and isinstance(upper, float) and lower == upper
        )
        lower, upper = (None if isinstance(x, float) and math.isinf(x) else x for x in (lower, upper))
        body = pyo.quicksum(
            math.prod([variables[k] for k in place.columns], start=value)
            for place, value in numbers.items()
            if not place.side
        )
        if key == OBJECTIVE:
            first.objective.expr = body
        elif key in first.variables:
            first.variables[key].bounds = (lower, upper)
        else:
            # Pyomo takes no constraint without a variable, and an empty row can still be infeasible.
            body = body if pyo.is_potentially_variable(body) else 0.0 * variables[0]
            first.rows[key].set_value((body, lower) if is_equality else (lower, body, upper))


def _members(components: Any) -> dict[Key, Any]:
    found: dict[int, tuple[Key, Any]] = {}
    for component in sorted(components, key=lambda component: component.is_reference()):
        name = component.name
        for index, member in component.items():
            found.setdefault(id(member), ((name, index), member))
    return dict(found.values())


def _name(key: Key) -> str:
    name, index = key
    return "the objective" if key == OBJECTIVE else f"'{name}{'' if index is None else index_repr(index)}'"


def _nodes(model: Any) -> tuple[tuple[str, ...], list[list[Any]]]:
    """The names of a scenario's nodes, and the variables that each is the first to decide."""
    nodes = getattr(model, "_mpisppy_node_list", None)
    if not nodes:
        raise InputError("its model has no _mpisppy_node_list; attach one with sputils.attach_root_node()")
    decided, seen = [], set[int]()
    for node in nodes:
        listed = [*node.nonant_vardata_list, *getattr(node, "nonant_ef_suppl_vardata_list", ())]
        decided.append([var for var in listed if id(var) not in seen])
        seen.update(map(id, listed))
    return tuple(node.name for node in nodes), decided


def _probability(model: Any, count: int) -> float:
    given = getattr(model, "_mpisppy_probability", None)
    if given is None or (isinstance(given, str) and given == "uniform"):
        return 1 / count
    try:
        probability = float(pyo.value(given))
    except (TypeError, ValueError):
        probability = math.nan
    if not 0 <= probability <= 1:
        raise InputError(f"its _mpisppy_probability must be between 0 and 1, or 'uniform', not {given!r}")
    return probability
