"""The feasible decision of a stage that is nearest to a policy's, and the cheapest of those."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cases import InputError, Problem
from cases.model.arrays import Floats, Indices, Mask, UncertainMatrix, UncertainVector
from cases.model.names import Selection
from cases.model.problem import Outputs
from methods.evaluation.stage_rows import StageRows, plain_features
from methods.interface import tuning
from methods.interface.method import Context
from methods.interface.status import Status
from methods.reductions.presolve import presolve
from methods.subproblems.recourse import Recourse
from methods.subproblems.results import Batch


class Repair:
    """Projects in the 1-norm of the scaled variables. Each solve starts from the last one's basis.

    Variables that follow from the others have no distance of their own: those that equalities define, and
    those that merely account for cost.

    Args:
        stage: its rows.
        is_used_later: for each of the stage's columns, whether a later row or a product holds it.
        context: for its solver and deadline.
    """

    def __init__(self, stage: StageRows, is_used_later: Mask, context: Context) -> None:
        self._state_size, self._context, problem = stage.state_size, context, stage.problem
        is_own = np.arange(problem.column_count) >= stage.state_size
        none = np.zeros(0, dtype=int)
        is_measured = is_own & ~accounting_columns(problem, is_own & ~is_used_later)
        is_measured[presolve(_projection(stage, none)).eliminated] = False
        self._measured = np.flatnonzero(is_measured)
        reduction = presolve(_projection(stage, self._measured))
        self._recourse = Recourse(reduction, context.solver, first_stage_fixed=False)

    def __call__(self, values: Floats, features: Floats, leeway: float = 0.0) -> Floats:
        """Columns × paths, with NaN where nothing is feasible. Earlier columns may move by `leeway`."""
        state = values[: self._state_size].T
        room = leeway * (1 + abs(state))
        data = np.hstack([features, state - room, state + room, values[self._measured].T])
        repaired = np.full(values.shape, np.nan)
        for answer in self._recourse.solve_each(np.arange(len(data)), data, None, self._context.deadline):
            if isinstance(answer, Batch):
                repaired[:, answer.scenarios] = answer.values[:, : len(values)].T
                continue
            path, outcome = answer
            if outcome.values is not None:
                repaired[:, path] = outcome.values[: len(values)]
            elif outcome.status is Status.UNBOUNDED:
                raise InputError("the cost of a stage is unbounded on some paths")
            elif outcome.status is not Status.INFEASIBLE:
                raise RuntimeError(f"the repair of a decision ended {outcome.status}: {outcome.message}")
        repaired[: self._state_size] = state.T
        return repaired


def accounting_columns(problem: Problem, allowed: Mask) -> Mask:
    """Those whose cheapest value follows from the others: an epigraph's variable, a shortage or a surplus.

    Such a one can grow without limit, which only eases its inequalities or fills its one equality, and no
    other of its kind can do so in its place.
    """
    matrix, cost = problem.matrix.constant, problem.cost
    allowed = allowed & ~problem.integer & ((cost.constant != 0) | cost.varies)
    allowed[problem.matrix.columns] = False
    has_lower, has_upper = (np.isfinite(side.constant) for side in (problem.row_lower, problem.row_upper))
    up, down = (matrix > 0).astype(int), (matrix < 0).astype(int)
    is_single = (up + down).sum(axis=0) == 1
    growing = []
    for sign, limit, raises, lowers in ((1, problem.upper, up, down), (-1, problem.lower, down, up)):
        only_eases = has_upper @ raises + has_lower @ lowers == 0
        is_dear = cost.varies | (sign * cost.constant > 0)
        growing.append(allowed & np.isinf(limit.constant) & (is_single | only_eases & is_dear))
    rises, falls = growing
    crowded_up, crowded_down = up @ rises + down @ falls > 1, down @ rises + up @ falls > 1
    has_rival = rises & (crowded_up @ up + crowded_down @ down > 0)
    has_rival |= falls & (crowded_up @ down + crowded_down @ up > 0)
    return (rises | falls) & ~has_rival


def _projection(stage: StageRows, measured: Indices) -> Problem:
    """Each measured column gets the row x - above + below = the policy's value.

    The added features are the earlier columns' lower and upper bounds, and then those values.
    """
    problem, state_size = stage.problem, stage.state_size
    count, size, known = len(measured), problem.column_count, len(problem.features)
    width = known + 2 * state_size + count

    def widened(terms: sp.csr_array) -> sp.csr_array:
        return sp.csr_array((terms.data, terms.indices, terms.indptr), shape=(terms.shape[0], width))

    def own(vector: UncertainVector) -> UncertainVector:
        return replace(vector, terms=widened(vector.terms))

    def given(first: int, length: int) -> UncertainVector:
        return UncertainVector(np.zeros(length), sp.eye_array(length, width, k=known + first, format="csr"))

    def moves(value: float) -> UncertainVector:
        return UncertainVector.certain(np.full(2 * count, value), width)

    cost, stack, targets = problem.cost, UncertainVector.stack, given(2 * state_size, count)
    unit = abs(cost.at(stage.typical)).max(initial=0) or 1.0
    picks, identity = sp.eye_array(size, format="csr")[measured], sp.eye_array(count)
    blocks = [[problem.matrix.constant, None, None], [picks, -identity, identity]]
    entries = problem.matrix
    matrix = UncertainMatrix(
        sp.block_array(blocks, format="csr"), entries.rows, entries.columns, widened(entries.terms)
    )
    none = measured[:0]
    return replace(
        problem,
        cost=stack(
            [UncertainVector(cost.constant / unit, widened(cost.terms) / unit), moves(tuning.MOVE_COST)]
        ),
        offset=own(problem.offset),
        cost_products=replace(problem.cost_products, coefficient=targets[none]),
        matrix=matrix,
        row_products=replace(problem.row_products, coefficient=own(problem.row_products.coefficient)),
        row_lower=stack([own(problem.row_lower), targets]),
        row_upper=stack([own(problem.row_upper), targets]),
        equality=np.append(problem.equality, np.ones(count, dtype=bool)),
        lower=stack([given(0, state_size), own(problem.lower[state_size:]), moves(tuning.LEAST_MOVE)]),
        upper=stack([given(state_size, state_size), own(problem.upper[state_size:]), moves(np.inf)]),
        integer=np.append(problem.integer, np.zeros(2 * count, dtype=bool)),
        features=plain_features(width),
        outputs=Outputs((), matrix.select(none), targets[none]),
        column_names=Selection(problem.column_names, np.concatenate([np.arange(size), measured, measured])),
        row_names=[*problem.row_names, *["the policy's value"] * count],
    )
