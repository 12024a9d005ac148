"""The master program over a set of cuts: plain, within bounds, or stabilised by a proximal term."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, Indices, positions
from methods.cutting_planes.cuts import Cuts
from methods.interface import tolerances, tuning
from methods.interface.program import Program, Result
from methods.interface.solver import AbstractSolver
from methods.interface.status import Status
from methods.solvers import certificate
from methods.solvers.limits import EXHAUSTED
from methods.solvers.units import power_of_two

if TYPE_CHECKING:
    from methods.cutting_planes.dense_master import DenseMaster


@dataclass(frozen=True)
class Proposal:
    """`estimate` is the cuts' value at `decision`, and `bound` is proven for all decisions."""

    status: Status
    decision: Floats
    estimate: float = -np.inf
    bound: float = -np.inf
    message: str = ""


@dataclass(frozen=True)
class Steps:
    """A piecewise linear proximal term: each variable's pieces either side of `centre`, and their slopes."""

    centre: Floats
    lengths: Floats
    prices: Floats


class _CutPool:
    """A program in the solver with only the cuts that it has needed of late. Its answers keep all cuts."""

    def __init__(
        self, program: Program, cuts: Cuts, unit: float, solver: AbstractSolver, drops_cuts: bool
    ) -> None:
        self.program, self._cuts, self._unit, self._drops_cuts = program, cuts, unit, drops_cuts
        self.session = solver.open(program)
        self.held: Indices = np.zeros(0, dtype=int)
        self._idle, self._seen = np.zeros(0, dtype=int), 0

    def solve(self, deadline: float) -> Result:
        cuts, own_rows = self._cuts, len(self.program.row_lower)
        stale = np.flatnonzero(self._idle > tuning.IDLE_SOLVES)
        if (
            self._drops_cuts
            and len(stale) > len(self.held) / 4
            and self.session.remove_rows(own_rows + stale)
        ):
            self.held, self._idle = np.delete(self.held, stale), np.delete(self._idle, stale)
        # The latest cut of each group will most likely bind.
        wanted: Indices = np.arange(self._seen, len(cuts))
        if self._drops_cuts:
            wanted = wanted[::-1][np.unique(cuts.theta[wanted][::-1], return_index=True)[1]]
        self._seen = len(cuts)
        while True:
            self._hold(wanted)
            result = self.session.solve(deadline - time.monotonic())
            if result.status is Status.UNBOUNDED:
                wanted = np.arange(len(cuts))
            elif result.status is Status.OPTIMAL and result.values is not None:
                wanted = cuts.violated(result.values, self._unit)
            else:
                return result
            if not len(wanted := wanted[positions(self.held, len(cuts))[wanted] < 0]):
                break
        if result.status is not Status.OPTIMAL:
            return result
        duals = self.session.row_duals()
        if (basic := self.session.basic()) is not None:
            is_slack = positions(-1 - basic[basic < 0], len(duals))[own_rows:] >= 0
            self._idle = np.where(is_slack, self._idle + 1, 0)
        return replace(result, duals=duals)

    def _hold(self, cuts: Indices) -> None:
        if len(cuts):
            matrix, lower = self._cuts.rows(cuts, self._unit, len(self.program.cost))
            self.session.add_rows(matrix, lower, np.full(len(lower), np.inf))
            self.held, self._idle = np.append(self.held, cuts), np.append(self._idle, 0 * cuts)


class Master:
    """Minimises the cutting-plane model. With `relaxed`, it ignores the first stage's integrality.

    The solver holds it twice, with and without the proximal term, because the two optima lie far apart and
    each is best found from its own last basis.
    """

    def __init__(
        self,
        cuts: Cuts,
        solver: AbstractSolver,
        gap: float,
        *,
        drops_cuts: bool = True,
        relaxed: bool = False,
        compiled: bool = False,
    ) -> None:
        self.cuts, self._solver, self._gap = cuts, solver, gap / 4
        self._drops_cuts, self._relaxed = drops_cuts, relaxed
        self._unit = 1.0
        self._plain: _CutPool | None
        self._proximal: _CutPool | None
        self._stepped: Program | None
        self._start_again()
        self._dense: tuple[DenseMaster, DenseMaster] | None = None
        program = self._program
        is_small = 0 < cuts.size * (1 + len(program.row_lower)) <= tuning.DENSE_MASTER_NUMBERS
        if compiled and drops_cuts and cuts.are_plain and is_small and not program.integers.any():
            from methods.cutting_planes import dense_master  # Numba takes a moment to import

            self._dense = dense_master.DenseMaster(cuts, program), dense_master.DenseMaster(cuts, program)
        self._limits = program.lower[: cuts.size], program.upper[: cuts.size]
        self._latest = np.clip(0.0, *self._limits)  # of the stabilised proposals

    def expect(self, size: float) -> None:
        """Say how large the best cost so far and its terms are, since a solver's tolerances are absolute."""
        unit, drift = size / self.cuts.block_count / tolerances.TYPICAL_THETA, tolerances.THETA_DRIFT
        if unit > 0 and not 1 / drift < unit / self._unit < drift:
            self._unit = power_of_two(unit)
            self._start_again()

    def solve(self, deadline: float, limits: tuple[Floats, Floats] | None = None) -> Proposal:
        """With `limits` on the first stage, the bound holds only within them."""
        lower, upper = limits or self._limits
        if self._dense and self.cuts.is_complete and (lower <= upper).all():
            start = np.clip(self._latest, lower, upper)
            far = tolerances.MASTER_REACH * (1 + abs(start).max())
            box = np.column_stack([np.maximum(lower, -far), np.minimum(upper, far)])
            found = self._dense[0].solve(start, box, 0 * box[:, 1:], (lower, upper), tolerances.DUAL_REACH)
            if found and abs(found.decision).max() < far / 2:
                tolerance = self._gap * abs(found.estimate) + tolerances.CANCELLATION * found.size
                if abs(found.estimate - found.bound) <= tolerance:
                    return Proposal(Status.OPTIMAL, found.decision, found.estimate, found.bound)
        return self._rescaled_on_failure(lambda: self._unstabilised(deadline, limits))

    def solve_stabilised(self, steps: Steps, deadline: float) -> Proposal:
        if self._dense and self.cuts.is_complete:
            (lower, upper), centre, reach = self._limits, steps.centre[:, None], steps.lengths.cumsum(axis=1)
            knots = np.clip(
                np.hstack([centre - reach[:, ::-1], centre, centre + reach]), lower[:, None], upper[:, None]
            )
            prices = np.hstack([-steps.prices[:, ::-1], steps.prices])
            if found := self._dense[1].solve(steps.centre, knots, prices, self._limits, np.inf):
                self._latest = found.decision
                return Proposal(Status.OPTIMAL, found.decision, found.estimate, found.bound)
        return self._rescaled_on_failure(lambda: self._stabilised(steps, deadline))

    def _rescaled_on_failure(self, propose: Callable[[], Proposal]) -> Proposal:
        """Near an optimum of zero, the unit can be too small for the cuts that were made far from it."""
        usual, first = self._unit, propose()
        if first.status not in (Status.INACCURATE, Status.SOLVER_ERROR):
            return first
        for unit in (
            usual * tolerances.THETA_DRIFT,
            usual * tolerances.THETA_DRIFT**2,
            usual / tolerances.THETA_DRIFT,
            usual,
        ):
            self._unit = unit
            self._start_again()
            if unit != usual and (again := propose()).status is Status.OPTIMAL:
                return again
        return first

    def _unstabilised(self, deadline: float, limits: tuple[Floats, Floats] | None) -> Proposal:
        program, size = self._current(), self.cuts.size
        lower, upper = program.lower.copy(), program.upper.copy()
        if limits is not None:
            lower[:size], upper[:size] = limits
        if not program.integers.any():
            self._plain = plain = self._plain or self._held(program)
            plain.session.set_bounds(np.arange(size), lower[:size], upper[:size])
            result = plain.solve(deadline)
            if result.status in (*EXHAUSTED, Status.UNBOUNDED):
                return self._proposal(result)
            if result.values is not None and result.duals is not None and self._is_feasible(result.values):
                bound = self._bound(
                    plain.held, result.values, result.duals, lower, upper, tolerances.DUAL_REACH
                )
                rounding = tolerances.CANCELLATION * certificate.cost_size(program, result.values)
                if abs(result.objective - bound) <= self._gap * abs(result.objective) + rounding:
                    return self._proposal(replace(result, bound=bound))
        return self._proposal(self._afresh(replace(program, lower=lower, upper=upper), deadline))

    def _stabilised(self, steps: Steps, deadline: float) -> Proposal:
        program, size = self._current(), self.cuts.size
        width, height = len(program.cost), len(program.row_lower)
        lengths = np.tile(steps.lengths.ravel(), 2)
        prices = np.tile(steps.prices.ravel(), 2) * self.cuts.groups / self._unit
        self._stepped = self._stepped or _with_steps(program, size, steps.lengths.shape[1])
        if not program.integers.any():
            self._proximal = proximal = self._proximal or self._held(self._stepped)
            columns, step_rows = width + np.arange(len(lengths)), height + np.arange(size)
            proximal.session.set_bounds(columns, np.zeros(len(lengths)), lengths)
            proximal.session.set_costs(columns, prices)
            proximal.session.set_row_bounds(step_rows, steps.centre, steps.centre)
            result = proximal.solve(deadline)
            if result.values is not None and result.duals is not None and self._is_feasible(result.values):
                # Without those of the step rows, the duals bound the cuts everywhere.
                values, duals = result.values[:width], np.delete(result.duals, step_rows)
                bound = self._bound(proximal.held, values, duals, program.lower, program.upper, np.inf)
                return self._proposal(replace(result, bound=bound))
            if result.status in (Status.INFEASIBLE, *EXHAUSTED):
                return self._proposal(result)
        stepped = replace(
            self._stepped,
            cost=np.append(program.cost, prices),
            upper=np.append(program.upper, lengths),
            row_lower=np.append(program.row_lower, steps.centre),
            row_upper=np.append(program.row_upper, steps.centre),
        )
        return self._proposal(replace(self._afresh(stepped, deadline), bound=-np.inf))

    def _start_again(self) -> None:
        self._program, self._was_complete = self.cuts.uncut(self._unit), self.cuts.is_complete
        if self._relaxed:
            self._program = replace(self._program, integer=None)
        self._plain = self._proximal = self._stepped = None

    def _current(self) -> Program:
        if self._was_complete != self.cuts.is_complete:
            self._start_again()
        return self._program

    def _held(self, program: Program) -> _CutPool:
        return _CutPool(program, self.cuts, self._unit, self._solver, self._drops_cuts)

    def _is_feasible(self, values: Floats) -> bool:
        return not certificate.broken_rows(self._program, values[: len(self._program.cost)]).any()

    def _bound(
        self, cuts: Indices, values: Floats, duals: Floats, lower: Floats, upper: Floats, reach: float
    ) -> float:
        """What the duals of the program's own rows, and then of these cuts, prove."""
        program, height = self._program, len(self._program.row_lower)
        own, bound = certificate.usable_duals(duals[:height], program.row_lower, program.row_upper)
        paid, terms, side = self.cuts.combined(cuts, duals[height:], self._unit, len(values))
        paid, terms = paid + program.transposed @ own, terms + program.transposed_sizes @ abs(own)
        reduced = certificate.without_rounding(program.cost - paid, abs(program.cost) + terms)
        return float(bound + side + certificate.column_bound(reduced, values, lower, upper, reach))

    def _afresh(self, program: Program, deadline: float) -> Result:
        matrix, lower = self.cuts.rows(np.arange(len(self.cuts)), self._unit, len(program.cost))
        whole = replace(
            program,
            matrix=sp.vstack([program.matrix, matrix], format="csr"),
            row_lower=np.append(program.row_lower, lower),
            row_upper=np.append(program.row_upper, np.full(len(lower), np.inf)),
        )
        return self._solver.solve(whole, self._gap, deadline - time.monotonic())

    def _proposal(self, result: Result) -> Proposal:
        program, size, unit = self._program, self.cuts.size, self._unit / self.cuts.groups
        if result.status is not Status.OPTIMAL or result.values is None:
            return Proposal(result.status, np.zeros(0), message=result.message)
        values = result.values[: len(program.cost)]
        decision = np.clip(values[:size], program.lower[:size], program.upper[:size])
        if not self.cuts.is_complete:
            return Proposal(Status.OPTIMAL, decision)
        return Proposal(Status.OPTIMAL, decision, unit * float(program.cost @ values), unit * result.bound)


def _with_steps(program: Program, size: int, pieces: int) -> Program:
    """Adds the rows x - steps up + steps down = centre, with a step for each piece."""
    one_way = sp.kron(sp.eye_array(size), np.ones((1, pieces)))
    steps = sp.hstack([-one_way, one_way])
    rows, columns = np.zeros(size), np.zeros(steps.shape[1])
    return Program(
        np.append(program.cost, columns),
        sp.block_array(
            [[program.matrix, None], [sp.eye_array(size, len(program.cost)), steps]], format="csr"
        ),
        *(np.append(program.row_lower, rows), np.append(program.row_upper, rows)),
        *(np.append(program.lower, columns), np.append(program.upper, columns)),
        integer=np.append(program.integers, columns != 0),
        scaled=True,
    )
