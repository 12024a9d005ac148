"""The master program: the first stage, and cuts under the cost of each group of scenarios."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from cases import Problem
from cases.model.arrays import Floats
from methods.benders.region import KNOTS, TrustRegion
from methods.benders.subproblems import Responses
from methods.interface.status import Status
from methods.solvers import Program, Result, Session, Solver

# Scaled up, so that bids within the master's tolerance are also within the subproblems'.
FEASIBILITY_CUT_SCALE = 100.0


@dataclass(frozen=True)
class Proposal:
    """`estimate` is the cuts' value at `bids`, and `bound` is proven for all bids."""

    status: Status
    bids: Floats
    estimate: float = -np.inf
    group_estimates: Floats | float = -np.inf
    bound: float = -np.inf
    message: str = ""


@dataclass
class _Copy:
    """The master in a solver, and how much of what has been learnt it holds."""

    session: Session
    width: int
    cut_blocks: int = 0
    has_costs: bool = False


class Master:
    """Columns: the bids, each group's cost θ and, for CVaR, the value at risk and each θ's excess over it.

    It stands in the solver twice, with and without the trust region, because the two optima lie far apart
    and each is best found from its own last basis.
    """

    def __init__(
        self,
        problem: Problem,
        weights: Floats,
        solver: Solver,
        *,
        groups: int,
        gap: float,
        cvar_weight: float,
        cvar_level: float,
    ) -> None:
        size = self._size = problem.first_stage_size
        self._lower, self._upper = problem.lower.constant[:size], problem.upper.constant[:size]
        self._integer = problem.integer[:size]
        # CVaR needs each scenario's own cost.
        groups = self._groups = len(weights) if cvar_weight else min(groups, len(weights))
        group = np.arange(len(weights)) % groups
        shares = np.maximum(weights, 1e-300)  # a scenario without weight needs cuts like any other
        shares /= np.bincount(group, shares)[group]
        self._averaging = sp.csr_array((shares, (group, np.arange(len(weights)))))

        program = _uncut(problem, np.bincount(group, weights).astype(float), cvar_weight, cvar_level)
        self._costs = program.cost
        # Until every group has a cut the master only looks for feasible bids, at no cost.
        program = replace(program, cost=0 * program.cost)
        self._free, self._near = (
            _Copy(solver.open(variant, gap / 4), len(variant.cost))
            for variant in (program, _with_steps(program, size))
        )
        self._step_rows = len(program.row_lower) + np.arange(size)
        self._cut_blocks: list[tuple[sp.csr_array, Floats]] = []
        self._has_cut = np.zeros(groups, dtype=bool)
        self.optimality_cuts = self.feasibility_cuts = 0

    def add_cuts(self, proposal: Proposal, responses: Responses) -> bool:
        """Add the cuts that tell the master something new, and say if there were any."""
        bids, before = proposal.bids, len(self._cut_blocks)
        if responses.infeasible.any():
            self._add_feasibility_cuts(bids, responses)
        useful = self._averaging @ (responses.infeasible | responses.unbounded).astype(float) == 0
        costs, slopes = self._averaging @ responses.values, self._averaging @ responses.slopes
        useful &= costs > proposal.group_estimates + 1e-10 * (1 + abs(costs))
        if useful.any():
            own = sp.eye_array(self._groups, format="csr")[useful]
            matrix = sp.hstack([sp.csr_array(-slopes[useful]), own], format="csr")
            self._cut_blocks.append((matrix, costs[useful] - slopes[useful] @ bids))
            self._has_cut |= useful
            self.optimality_cuts += int(useful.sum())
        return len(self._cut_blocks) > before

    def best_anywhere(self, seconds: float) -> Proposal:
        result = self._solve(self._free, seconds)
        proposal = self._proposal(result)
        return replace(proposal, bound=result.bound) if np.isfinite(proposal.estimate) else proposal

    def best_near(self, region: TrustRegion, objective: float, seconds: float) -> Proposal:
        session = self._near.session
        lengths, prices = (np.tile(part.ravel(), 2) for part in region.segments(objective))
        steps = np.arange(len(self._costs), self._near.width)
        session.set_bounds(steps, 0 * lengths, lengths)
        session.set_costs(steps, prices)
        session.set_row_bounds(self._step_rows, region.centre, region.centre)
        proposal = self._proposal(self._solve(self._near, seconds))
        if not np.isfinite(proposal.estimate) or self._integer.any():
            return proposal
        # The step rows' duals are a subgradient of the cuts, which bounds them everywhere.
        slopes, bids = session.row_duals()[self._step_rows], proposal.bids
        falls = np.flatnonzero(slopes)
        farthest = np.where(slopes > 0, self._lower, self._upper)
        return replace(proposal, bound=proposal.estimate + float(slopes[falls] @ (farthest - bids)[falls]))

    def _solve(self, copy: _Copy, seconds: float) -> Result:
        for matrix, lower in self._cut_blocks[copy.cut_blocks :]:
            widened = sp.csr_array(
                (matrix.data, matrix.indices, matrix.indptr), shape=(len(lower), copy.width)
            )
            copy.session.add_rows(widened, lower, np.full(len(lower), np.inf))
        copy.cut_blocks = len(self._cut_blocks)
        if self._has_cut.all() and not copy.has_costs:
            copy.session.set_costs(np.arange(len(self._costs)), self._costs)
            copy.has_costs = True
        return copy.session.solve(seconds)

    def _proposal(self, result: Result) -> Proposal:
        if result.status is not Status.OPTIMAL or result.values is None:
            return Proposal(result.status, np.zeros(0), message=result.message)
        values = result.values[: len(self._costs)]
        bids = np.clip(values[: self._size], self._lower, self._upper)
        bids[self._integer] = np.round(bids[self._integer])
        if not self._has_cut.all():
            return Proposal(Status.OPTIMAL, bids)
        return Proposal(
            Status.OPTIMAL, bids, float(self._costs @ values), values[self._size :][: self._groups]
        )

    def _add_feasibility_cuts(self, bids: Floats, responses: Responses) -> None:
        slopes, violations = responses.slopes[responses.infeasible], responses.values[responses.infeasible]
        # Scenarios often share a cut's direction, and then only the deepest counts.
        deepest_first = np.argsort(-violations)
        chosen = deepest_first[np.unique(slopes[deepest_first].round(12), axis=0, return_index=True)[1]]
        slopes, violations = (
            FEASIBILITY_CUT_SCALE * slopes[chosen],
            FEASIBILITY_CUT_SCALE * violations[chosen],
        )
        self._cut_blocks.append((sp.csr_array(-slopes), violations - slopes @ bids))
        self.feasibility_cuts += len(chosen)


def _uncut(problem: Problem, weights: Floats, cvar_weight: float, cvar_level: float) -> Program:
    size, groups = problem.first_stage_size, len(weights)
    rows = np.flatnonzero(problem.first_stage_rows)
    costs, lower = [(1 - cvar_weight) * weights], [np.full(groups, -np.inf)]
    risk_rows = sp.csr_array((0, groups))
    if cvar_weight:
        costs += [np.array([cvar_weight]), cvar_weight * weights / (1 - cvar_level)]
        lower += [np.array([-np.inf]), np.zeros(groups)]
        risk_rows = sp.hstack([-sp.eye_array(groups), np.ones((groups, 1)), sp.eye_array(groups)])
    height, width = risk_rows.shape
    return Program(
        np.concatenate([np.zeros(size), *costs]),
        sp.block_diag([problem.matrix.constant[rows][:, :size], risk_rows], format="csr"),
        np.concatenate([problem.row_lower.constant[rows], np.zeros(height)]),
        np.concatenate([problem.row_upper.constant[rows], np.full(height, np.inf)]),
        np.concatenate([problem.lower.constant[:size], *lower]),
        np.concatenate([problem.upper.constant[:size], np.full(width, np.inf)]),
        integer=np.concatenate([problem.integer[:size], np.zeros(width, dtype=bool)]),
    )


def _with_steps(program: Program, size: int) -> Program:
    """Adds the rows bid - steps up + steps down = centre, with a step for each stretch between knots."""
    stretches = sp.kron(sp.eye_array(size), np.ones((1, len(KNOTS) - 1)))
    steps = sp.hstack([-stretches, stretches])
    rows, columns = np.zeros(size), np.zeros(steps.shape[1])
    assert program.integer is not None
    return Program(
        np.append(program.cost, columns),
        sp.block_array(
            [[program.matrix, None], [sp.eye_array(size, len(program.cost)), steps]], format="csr"
        ),
        *(np.append(program.row_lower, rows), np.append(program.row_upper, rows)),
        *(np.append(program.lower, columns), np.append(program.upper, columns)),
        integer=np.append(program.integer, columns != 0),
    )
