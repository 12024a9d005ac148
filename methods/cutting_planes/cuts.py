"""The cuts under the cost of each group of a scaled problem's scenarios, and the program that they make."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, Indices, Mask, UncertainVector
from cases.model.problem import Problem
from cases.model.uncertainty import Sample
from methods.interface import tolerances, tuning
from methods.interface.program import Program
from methods.interface.risk import Risk
from methods.reductions.blocks import Blocks
from methods.solvers.certificate import without_rounding

NO_THETA = -1  # that of a feasibility cut


class Cuts:
    """Each cut reads θ ≥ intercept + slope @ x, with a θ for each group of scenarios and each block.

    A group's θ is the weighted sum of its scenarios' costs, times the number of groups, so a rare scenario
    stands at the size at which it counts. The usual cost of the first stage is left out of it, which keeps
    the slopes sparse. The program's columns are x, each θ and, for CVaR, the value at risk and each excess.
    """

    def __init__(
        self, problem: Problem, sample: Sample, groups: int, risk: Risk, blocks: Blocks | None = None
    ) -> None:
        self._problem, self._risk, self.size, self.blocks = problem, risk, problem.first_stage_size, blocks
        weights = sample.weights
        # CVaR needs each scenario's own cost. Else a very rare one joins another, as its cuts would be noise.
        is_rare = (weights < tolerances.RARE_WEIGHT * weights.mean()) & risk.is_neutral
        self.groups = min(groups, int((~is_rare).sum())) if risk.is_neutral else len(weights)
        self.group_of = np.argsort(np.argsort(is_rare, kind="stable")) % self.groups
        self._shares = self.groups * weights
        self._group_shares = np.bincount(self.group_of, self._shares).astype(float)
        self.own_cost = problem.cost.constant[: self.size] * weights.sum()
        self.block_count = blocks.count if blocks else 1
        of_column = blocks.of_column if blocks else np.zeros(problem.column_count, dtype=int)
        self._block_of, self._thetas = of_column[: self.size], self.groups * self.block_count
        # Dense slopes are a view of `_room`, which grows by doubling.
        self.is_dense, self._room = (
            not blocks and self.size <= tuning.DENSE_FIRST_STAGE,
            np.zeros((0, self.size)),
        )
        self.slopes: Any = self._room if self.is_dense else sp.csr_array(self._room)
        self.intercepts: Floats = np.zeros(0)
        self._group_sizes = np.bincount(self.group_of)
        self._parts: dict[int, list[Indices]] = {}
        self.theta: Indices = np.zeros(0, dtype=int)  # of each cut
        self._has_cut = np.zeros(self.groups, dtype=bool)
        # A floor lets a solve cut the big Ms down that slopes inherit from the recourse.
        self._floors = np.full(self.block_count, -np.inf)
        if problem.integer[: self.size].any() and not len(problem.cost_products):
            self._floors = least_costs(
                problem, problem.features.at(sample.values), of_column, self.block_count
            )

    def __len__(self) -> int:
        return len(self.theta)

    @property
    def is_complete(self) -> bool:
        """Whether every group has a cut."""
        return bool(self._has_cut.all())

    @property
    def are_plain(self) -> bool:
        """Whether the cost is just the mean of each group's highest cut, and the cuts are dense."""
        return self.is_dense and self._risk.is_neutral and bool(np.isinf(self._floors).all())

    def add(
        self,
        intercepts: Floats,
        slopes: Floats,
        feasibility: Mask,
        decision: Floats,
        scenarios: Indices | None = None,
    ) -> bool:
        """Add those cuts that say something new at `decision`, and say if there were any.

        `scenarios` must make up whole groups. With blocks, `intercepts` has a column for each.
        """
        before, intercepts = len(self), intercepts.reshape(len(slopes), self.block_count)
        if feasibility.any():
            self._add_feasibility_cuts(intercepts[feasibility], slopes[feasibility], decision)
        scenarios = np.arange(len(slopes)) if scenarios is None else scenarios
        group, usable = self.group_of[scenarios], ~feasibility & np.isfinite(intercepts[:, 0])
        if self._risk.weight == 1:
            # An unbounded recourse is so for every decision. It lies outside the tail, and needs no cut.
            self._has_cut[group[~feasibility & np.isneginf(intercepts[:, 0])]] = True
        groups = np.flatnonzero(np.bincount(group, usable, self.groups) == self._group_sizes)
        entries = self._shares[scenarios] * usable, group, np.arange(len(group) + 1)
        sums = sp.csc_array(entries, shape=(self.groups, len(group)))
        own = np.outer(self._group_shares[groups], self._problem.cost.constant[: self.size])
        intercepts = (sums @ np.where(usable[:, None], intercepts, 0))[groups].ravel()
        rows = self._by_block(without_rounding((sums @ slopes)[groups] - own, abs(own)))
        thetas = (groups[:, None] * self.block_count + np.arange(self.block_count)).ravel()
        rounding = tolerances.CANCELLATION * (abs(intercepts) + abs(rows) @ abs(decision))
        new = np.flatnonzero(intercepts + rows @ decision > self._estimates(decision)[thetas] + rounding)
        self._append(intercepts[new], rows[new], thetas[new])
        self._has_cut[groups] = True
        return len(self) > before

    def parts(self, count: int, turn: int) -> list[Indices]:
        """The scenarios in up to so many sets of whole groups, of which each turn puts another first."""
        # CVaR is no sum over the parts.
        count = max(min(count, tuning.MOST_PARTS, self.groups), 1) if self._risk.is_neutral else 1
        if count not in self._parts:
            part_of = self.group_of * count // self.groups
            self._parts[count] = [np.flatnonzero(part_of == part) for part in range(count)]
        return self._parts[count][turn % count :] + self._parts[count][: turn % count]

    def estimate(self, decision: Floats, scenarios: Indices) -> float:
        """What the cuts expect of the weighted costs of these scenarios, which make up whole groups."""
        groups, own = np.unique(self.group_of[scenarios]), self._problem.cost.constant[: self.size] @ decision
        thetas = self._estimates(decision).reshape(self.groups, -1)[groups].sum(axis=1)
        return float((thetas + own * self._group_shares[groups]).sum() / self.groups)

    def supporting(self, decision: Floats, most: int) -> tuple[Floats, Floats]:
        """The intercepts and slopes of each θ's highest cut there, where -inf stands for none.

        Up to `most` of the feasibility cuts that the decision breaks follow, the deepest first.
        """
        heights, best = self.intercepts + self.slopes @ decision, np.full(self._thetas + 1, -np.inf)
        np.maximum.at(best, self.theta, heights)
        highest, chosen = np.flatnonzero(heights == best[self.theta]), np.full(self._thetas + 1, -1)
        chosen[self.theta[highest]] = highest
        broken = np.flatnonzero((self.theta == NO_THETA) & (heights > tolerances.CUT_VIOLATION))
        chosen = np.append(chosen[:NO_THETA], broken[np.argsort(-heights[broken])[:most]])
        return np.where(chosen < 0, -np.inf, self.intercepts[chosen]), sp.csr_array(
            self.slopes[chosen]
        ).toarray()

    def dense(self, cuts: Indices) -> tuple[Floats, Floats]:
        """Their intercepts and slopes."""
        return self.intercepts[cuts], sp.csr_array(self.slopes[cuts]).toarray()

    def largest_change(self, steps: Floats) -> float:
        """Of any cut, for a step of this length in one variable."""
        slopes = sp.csr_array(self.slopes)
        return float((abs(slopes.data) * steps[slopes.indices]).max(initial=0))

    def violated(self, values: Floats, unit: float) -> Indices:
        """Each θ's cut that the program's `values` break most, and the feasibility cuts that they break."""
        thetas = np.append(unit * values[self.size :][: self._thetas], 0)
        excess = self.intercepts + self.slopes @ values[: self.size] - thetas[self.theta]
        broken = np.flatnonzero(excess > tolerances.CUT_VIOLATION * np.where(self.theta == NO_THETA, 1, unit))
        broken = broken[np.argsort(-excess[broken], kind="stable")]
        worst = broken[np.unique(self.theta[broken], return_index=True)[1]]
        return np.union1d(worst, broken[self.theta[broken] == NO_THETA])

    def rows(self, cuts: Indices, unit: float, width: int) -> tuple[sp.csr_array, Floats]:
        """These cuts as rows and their lower sides, with the costs in `unit`."""
        slopes, has_theta = sp.csr_array(self.slopes[cuts]), self.theta[cuts] != NO_THETA
        lengths, ends = np.diff(slopes.indptr), slopes.indptr[1:][has_theta]
        # An integer's big M must stay in sight, so it is no reason to divide a cut.
        steepest, sizes = np.zeros(len(cuts)), abs(slopes.data) * ~self._problem.integer[slopes.indices]
        np.maximum.at(steepest, np.repeat(np.arange(len(cuts)), lengths), sizes)
        units = np.where(has_theta, unit, 1)
        shrink = np.maximum(steepest / units / tolerances.LARGEST_CUT_ENTRY, 1)
        data = np.insert(-slopes.data / np.repeat(units * shrink, lengths), ends, 1 / shrink[has_theta])
        columns = np.insert(slopes.indices, ends, self.size + self.theta[cuts][has_theta])
        starts = np.append(0, np.cumsum(lengths + has_theta))
        return sp.csr_array((data, columns, starts), shape=(len(cuts), width)), self.intercepts[
            cuts
        ] / units / shrink

    def combined(self, cuts: Indices, duals: Floats, unit: float, width: int) -> tuple[Floats, Floats, float]:
        """These cuts' rows summed by their duals, the size of those terms, and their sides summed so."""
        rows, lower = self.rows(cuts[duals > 0], unit, width)
        terms = rows.data * np.repeat(duals[duals > 0], np.diff(rows.indptr))
        paid, sizes = (np.bincount(rows.indices, own, width).astype(float) for own in (terms, abs(terms)))
        return paid, sizes, float(duals[duals > 0] @ lower)

    def uncut(self, unit: float) -> Program:
        """The program without any cut. Its objective times `unit` / groups is the cost.

        Until every group has a cut it only looks for a feasible decision, at no cost.
        """
        problem, size, groups = self._problem, self.size, self.groups
        mean, at_risk, excess = self._risk.coefficients
        rows = np.flatnonzero(problem.first_stage_rows)
        shares = np.repeat(self._group_shares, self.block_count)
        floors = np.tile(self._floors, groups)
        costs = [groups * self.own_cost / unit, np.full(self._thetas, mean)]
        lower = [np.where(floors > -np.inf, shares, 1) * floors / unit]
        risk_rows = sp.csr_array((0, self._thetas))
        if not self._risk.is_neutral:
            costs += [np.array([at_risk * groups]), np.full(groups, excess)]
            lower += [np.array([-np.inf]), np.zeros(groups)]
            risk_rows = sp.hstack([-sp.eye_array(groups), self._group_shares[:, None], sp.eye_array(groups)])
        height, width = risk_rows.shape
        return Program(
            np.concatenate(costs) * self.is_complete,
            sp.block_diag([problem.matrix.constant[rows][:, :size], risk_rows], format="csr"),
            np.concatenate([problem.row_lower.constant[rows], np.zeros(height)]),
            np.concatenate([problem.row_upper.constant[rows], np.full(height, np.inf)]),
            np.concatenate([problem.lower.constant[:size], *lower]),
            np.concatenate([problem.upper.constant[:size], np.full(width, np.inf)]),
            integer=np.concatenate([problem.integer[:size], np.zeros(width, dtype=bool)]),
            scaled=True,
        )

    def _estimates(self, decision: Floats) -> Floats:
        """Each θ by its best cut."""
        best = np.full(self._thetas + 1, -np.inf)
        np.maximum.at(best, self.theta, self.intercepts + self.slopes @ decision)
        return best[:NO_THETA]

    def _by_block(self, slopes: Floats) -> Any:
        """Each row of slopes, as a row for each block."""
        if self.is_dense:
            return slopes
        rows, columns = np.nonzero(slopes)
        entries = slopes[rows, columns], (rows * self.block_count + self._block_of[columns], columns)
        return sp.csr_array(entries, shape=(len(slopes) * self.block_count, self.size))

    def _add_feasibility_cuts(self, intercepts: Floats, slopes: Floats, decision: Floats) -> None:
        if self.blocks:
            rows = self._by_block(slopes)
            depths = intercepts + (rows @ decision).reshape(intercepts.shape)
            deepest = depths.argmax(axis=0) * self.block_count + np.arange(self.block_count)
            chosen = deepest[depths.max(axis=0) > 0]
            rows = rows[chosen]
        else:
            # Scenarios often share a cut's direction, and then only the deepest counts.
            deepest = np.argsort(-(intercepts[:, 0] + slopes @ decision))
            chosen = deepest[np.unique(slopes[deepest].round(12), axis=0, return_index=True)[1]]
            rows = self._by_block(slopes[chosen])
        scale = tolerances.FEASIBILITY_CUT_SCALE
        self._append(scale * intercepts.ravel()[chosen], scale * rows, np.full(len(chosen), NO_THETA))

    def _append(self, intercepts: Floats, slopes: Any, thetas: Indices) -> None:
        before = len(self)
        self.intercepts, self.theta = np.append(self.intercepts, intercepts), np.append(self.theta, thetas)
        if not self.is_dense:
            self.slopes = sp.vstack([self.slopes, slopes], format="csr")
            return
        if len(self) > len(self._room):
            self._room = np.empty((2 * len(self), self.size))
            self._room[:before] = self.slopes
        self._room[before : len(self)], self.slopes = slopes, self._room[: len(self)]


def least_costs(problem: Problem, features: Floats, block_of: Indices, blocks: int) -> Floats:
    """Under each block's cost in any of these scenarios, without the first stage's usual one; by bounds."""
    low, high = features.min(axis=0), features.max(axis=0)

    def span(vector: UncertainVector) -> tuple[Floats, Floats]:
        middle, reach = vector.at((low + high) / 2), abs(vector.terms) @ (high - low) / 2
        return middle - reach, middle + reach

    own = problem.cost.constant * (np.arange(problem.column_count) < problem.first_stage_size)
    limits = span(problem.lower)[0], span(problem.upper)[1]
    corners = [
        (cost - own) * np.where(cost == own, 0, limit) for cost in span(problem.cost) for limit in limits
    ]
    least = np.bincount(block_of, np.min(corners, axis=0), blocks).astype(float)
    least[0] += span(problem.offset)[0][0]
    return least
