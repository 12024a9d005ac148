"""What a policy costs: it decides stage by stage, and each decision is checked, repaired and charged."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from cases import InputError, Problem
from cases.model.arrays import Floats, Indices, Mask
from cases.model.stages import Stages, latest
from methods.evaluation.repair import Repair
from methods.evaluation.stage_rows import StageRows
from methods.interface import tolerances, tuning
from methods.interface.method import Context
from methods.interface.solution import Policy, StagePolicy
from methods.reductions.scaling import Scaling


@dataclass
class Simulated:
    """What happened on each path.

    Args:
        costs: minimised; +inf where the policy gave no decision, or one that has no repair.
        repairs: how many of the path's decisions were repaired.
        largest_miss: by how much the worst of them broke a constraint, as a share of that one's size.
        repair_costs: what the repairs added to the linear cost of the policy's own decisions.
        seconds: that the policy took.
        decisions: how many it was asked for. Paths share those of their common history.
        broken: by name, on how many paths a constraint was the one that a decision broke most.
    """

    costs: Floats
    repairs: Indices
    largest_miss: Floats
    repair_costs: Floats
    seconds: float = 0.0
    decisions: int = 0
    broken: Counter[str] = field(default_factory=Counter)


@dataclass(frozen=True)
class _Nodes:
    """Distinct histories. `observed` and `decided` have a column each, and hold nothing of later stages.

    Args:
        paths: those that pass through them, in the order of the nodes.
        owners: the node of each of those paths.
    """

    paths: Indices
    owners: Indices
    observed: Floats
    decided: Floats


class Simulator:
    """Runs policies on paths. Build it once for a problem, as it keeps its repairs' programs and bases.

    A policy is asked once for each distinct history, in an order that follows from the histories alone. So
    neither its arrays nor a path's place in them tell what comes next.

    Args:
        problem: with any number of stages.
        context: for the repairs' solver and deadline.
    """

    def __init__(self, problem: Problem, context: Context) -> None:
        self._problem, self._context = problem, context
        typical = problem.uncertainty.latin_hypercube(tuning.TYPICAL_PATHS, seed=0).values
        self._scaling = Scaling.for_inputs(problem, typical)
        features = problem.features.at(typical).mean(axis=0)
        self._stages = [StageRows(self._scaling.problem, k, features) for k in range(problem.stages.count)]
        self._repairs: dict[int, Repair] = {}
        widths = [problem.column_count, len(problem.features), *(s.problem.row_count for s in self._stages)]
        self._largest_batch = max(tuning.SIMULATED_CELLS // max(widths), 1)

    def run(
        self,
        first_stage: Floats,
        policy: Policy | StagePolicy,
        inputs: Floats,
        observe: Callable[[Indices, Floats], None] | None = None,
    ) -> Simulated:
        """Raises RuntimeError if a repair cannot be solved, as by the context's deadline.

        Args:
            first_stage: the decision of stage 0.
            policy: with `decide`; or with `values`, which gets later inputs at their conditional means.
            inputs: paths × the problem's inputs.
            observe: is called with some feasible paths at a time, and a row of all columns' values for each.
        """
        problem, count = self._problem, len(inputs)
        _require_same_stages(problem.stages, getattr(policy, "stages", None))
        decide = getattr(policy, "decide", None) or _at_conditional_means(problem, policy)
        found = Simulated(np.full(count, np.inf), np.zeros(count, dtype=int), *np.zeros((2, count)))
        blank = np.full((len(problem.uncertainty), 1), np.nan), np.full((problem.column_count, 1), np.nan)
        root = partial(_Nodes, np.arange(count), np.zeros(count, dtype=int), *blank)
        # Depth first, and each batch is made when its turn comes, so that only a few are held at once.
        pending: list[tuple[int, Callable[[], _Nodes]]] = [(0, root)]
        while pending:
            stage, make = pending.pop()
            nodes = make()
            proposed = self._ask(decide, stage, nodes, found) if stage else np.asarray(first_stage)[:, None]
            is_feasible = self._settle(stage, nodes, proposed, found)
            if stage + 1 < len(self._stages):
                pending += [
                    (stage + 1, each) for each in self._children(stage + 1, nodes, is_feasible, inputs)
                ]
            else:
                self._charge(nodes, is_feasible, found, observe)
        return found

    def _ask(self, decide: Callable[..., Any], stage: int, nodes: _Nodes, found: Simulated) -> Floats:
        rows = self._stages[stage]
        shape = nodes.decided.shape[1], len(rows.columns) - rows.state_size
        if not shape[1]:
            return np.zeros(shape).T
        # Copies would take longer than all else. The arrays under these views hold nothing later either.
        observed, decided = nodes.observed.T, nodes.decided.T
        observed.flags.writeable = decided.flags.writeable = False
        start = time.perf_counter()
        answer = decide(stage, observed, decided)
        found.seconds += time.perf_counter() - start
        found.decisions += shape[0]
        if np.shape(answer) != shape:
            raise InputError(
                f"the policy's decide() returned the shape {np.shape(answer)} in stage {stage}, not {shape}: "
                "a row for each path, and a column for each of problem.stages.decided(stage)"
            )
        return np.asarray(answer, dtype=float).T

    def _settle(self, stage: int, nodes: _Nodes, proposed: Floats, found: Simulated) -> Mask:
        """Enters the stage's decisions, repaired where need be, and says which nodes have one."""
        rows = self._stages[stage]
        state, own = np.split(rows.columns, [rows.state_size])
        units = self._scaling.units.columns[rows.columns, None]
        values, features = np.vstack([nodes.decided[state], proposed]), rows.features(nodes.observed)
        values /= units
        is_feasible = np.asarray(np.isfinite(values).all(axis=0))
        values[:, ~is_feasible] = 0
        settled, misses, where = rows.check(values, features)
        if len(broken := np.flatnonzero(is_feasible & (misses > 0))):
            repaired, has_repair = self._repaired(stage, values[:, broken], features[broken])
            settled[:, broken[has_repair]] = repaired[:, has_repair]
            # A miss that is a solver's noise is mended if it can be, but held against no policy.
            counts = is_feasible & (misses > tolerances.POLICY_VIOLATION)
            is_feasible[broken] = has_repair | ~counts[broken]
            added = np.einsum("pc,cp->p", rows.problem.cost.at(features), settled - values)
            hit = (counts & is_feasible)[nodes.owners]
            paths, owners = nodes.paths[hit], nodes.owners[hit]
            found.repairs[paths] += 1
            found.largest_miss[paths] = np.maximum(found.largest_miss[paths], misses[owners])
            found.repair_costs[paths] += self._scaling.units.cost * added[owners]
            for worst, number in Counter(where[nodes.owners[counts[nodes.owners]]].tolist()).items():
                found.broken[rows.name(worst)] += number
        nodes.decided[own] = (settled * units)[rows.state_size :]
        return is_feasible

    def _repaired(self, stage: int, values: Floats, features: Floats) -> tuple[Floats, Mask]:
        """The repairs, and which paths have one."""
        rows = self._stages[stage]
        if rows.state_size == len(rows.columns):
            return values, np.zeros(len(features), dtype=bool)
        if stage not in self._repairs:
            self._repairs[stage] = Repair(rows, self._last_uses[rows.columns] > stage, self._context)
        repair = self._repairs[stage]
        repaired = repair(values, features)
        # Earlier decisions hold only to the tolerance, which must not leave this stage without any.
        if rows.state_size and (failed := np.isnan(repaired).any(axis=0)).any():
            repaired[:, failed] = repair(values[:, failed], features[failed], tolerances.FEASIBILITY)
        checked = rows.check(np.nan_to_num(repaired), features)
        return checked.cleaned, ~np.isnan(repaired).any(axis=0) & (
            checked.misses <= tolerances.POLICY_VIOLATION
        )

    @cached_property
    def _last_uses(self) -> Indices:
        """The last stage whose rows hold each column; past the end for one in a product."""
        problem = self._problem
        last = latest(problem.matrix.pattern().T.tocsr(), problem.row_stages)
        for products in (problem.row_products, problem.cost_products):
            last[products.left] = last[products.right] = len(self._stages)
        return last

    def _children(
        self, stage: int, nodes: _Nodes, is_feasible: Mask, inputs: Floats
    ) -> list[Callable[[], _Nodes]]:
        """What makes each batch of the histories that the feasible nodes' paths have at this stage."""
        new, goes_on = self._problem.stages.observed(stage), is_feasible[nodes.owners]
        paths, parents = nodes.paths[goes_on], nodes.owners[goes_on]
        values, is_first = inputs[np.ix_(paths, new)], np.diff(parents, prepend=-1) > 0
        if not is_first.all():
            order = np.lexsort([*values.T, parents])
            paths, values = paths[order], values[order]
            is_first[1:] |= (values[1:] != values[:-1]).any(axis=1)
        firsts, owners = np.flatnonzero(is_first), np.cumsum(is_first) - 1

        def make(batch: Indices) -> _Nodes:
            observed, decided = nodes.observed, nodes.decided
            if not (is_feasible.all() and len(firsts) == len(is_feasible)):
                observed, decided = (each.take(parents[batch], axis=1) for each in (observed, decided))
            observed[new] = values[batch].T
            own = slice(batch[0], np.searchsorted(owners, owners[batch[-1]], side="right"))
            return _Nodes(paths[own], owners[own] - owners[batch[0]], observed, decided)

        count = -(-len(firsts) // self._largest_batch)
        return [partial(make, batch) for batch in np.array_split(firsts, count)] if count else []

    def _charge(
        self,
        nodes: _Nodes,
        is_feasible: Mask,
        found: Simulated,
        observe: Callable[[Indices, Floats], None] | None,
    ) -> None:
        problem, values, products = self._problem, nodes.decided, self._problem.cost_products
        features, varying = problem.features.at(nodes.observed.T), np.flatnonzero(problem.cost.varies)
        costs = problem.cost.constant @ values + problem.offset.at(features)[:, 0]
        costs += ((problem.cost.terms[varying] @ features.T) * values[varying]).sum(axis=0)
        costs += (products.coefficient.at(features).T * values[products.left] * values[products.right]).sum(0)
        kept = is_feasible[nodes.owners]
        paths, owners = nodes.paths[kept], nodes.owners[kept]
        found.costs[paths] = costs[owners]
        step = max(tuning.POLICY_CHUNK_CELLS // problem.column_count, 1)
        if observe:
            for start in range(0, len(paths), step):
                observe(paths[start : start + step], values.T[owners[start : start + step]])


def has_values(policy: Any) -> bool:
    """Whether it is a rule that gives all columns from all inputs at once."""
    return callable(getattr(policy, "values", None))


def _require_same_stages(own: Stages, other: Any) -> None:
    """A policy that keeps its `stages` suits other data and distributions, but no other columns or inputs."""
    if isinstance(other, Stages) and not (
        np.array_equal(own.columns, other.columns) and np.array_equal(own.inputs, other.inputs)
    ):
        made, given = (
            f"{len(each.columns):,} variables and {len(each.inputs):,} inputs in {each.count} stages"
            for each in (other, own)
        )
        difference = "divides them otherwise" if made == given else f"has {given}"
        raise InputError(f"the policy was made for {made}, but this case {difference}; solve this case")


def _at_conditional_means(problem: Problem, policy: Any) -> Callable[[int, Floats, Floats], Floats]:
    """`decide` for a rule of all inputs."""
    if not has_values(policy):
        raise InputError(
            f"a policy needs decide(stage, observed, decided), which a {type(policy).__name__} lacks"
        )

    def decide(stage: int, observed: Floats, decided: Floats) -> Floats:
        values = np.asarray(policy.values(problem.process.means(stage, observed)), dtype=float)
        if values.shape != decided.shape:
            raise InputError(f"the policy's values() returned the shape {values.shape}, not {decided.shape}")
        return values[:, problem.stages.decided(stage)]

    return decide
