"""The cuts under the cost of each group of a scaled problem's scenarios, and the program that they make."""

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, Indices, Mask, UncertainVector
from cases.model.problem import Problem
from cases.model.uncertainty import Sample
from methods.interface import tolerances, tuning
from methods.interface.program import Program
from methods.interface.risk import Risk
from methods.solvers.certificate import without_rounding

NO_GROUP = -1  # that of a feasibility cut


class Cuts:
    """Each cut reads θ[group] ≥ intercept + slope @ x.

    A group's θ is the weighted sum of its scenarios' costs, times the number of groups, so a rare scenario
    stands at the size at which it counts. The usual cost of the first stage is left out of it, which keeps
    the slopes sparse. The program's columns are x, each θ and, for CVaR, the value at risk and each excess.
    """

    def __init__(self, problem: Problem, sample: Sample, groups: int, risk: Risk) -> None:
        self._problem, self._risk, self.size = problem, risk, problem.first_stage_size
        weights = sample.weights
        # CVaR needs each scenario's own cost. Else a very rare one joins another, as its cuts would be noise.
        is_rare = (weights < tolerances.RARE_WEIGHT * weights.mean()) & risk.is_neutral
        self.groups = min(groups, int((~is_rare).sum())) if risk.is_neutral else len(weights)
        self.group_of = np.argsort(np.argsort(is_rare, kind="stable")) % self.groups
        self._shares = self.groups * weights
        self._group_shares = np.bincount(self.group_of, self._shares).astype(float)
        self.own_cost = problem.cost.constant[: self.size] * weights.sum()
        self.slopes, self.intercepts = np.zeros((0, self.size)), np.zeros(0)
        self.group: Indices = np.zeros(0, dtype=int)
        self._has_cut = np.zeros(self.groups, dtype=bool)
        # A floor lets a solve cut the big Ms down that slopes inherit from the recourse.
        has_integers = problem.integer[: self.size].any()
        self._floor = _least_cost(problem, problem.features.at(sample.values)) if has_integers else -np.inf

    def __len__(self) -> int:
        return len(self.group)

    @property
    def is_complete(self) -> bool:
        """Whether every group has a cut."""
        return bool(self._has_cut.all())

    def add(
        self,
        intercepts: Floats,
        slopes: Floats,
        feasibility: Mask,
        decision: Floats,
        scenarios: Indices | None = None,
    ) -> bool:
        """Add those cuts that say something new at `decision`, and say if there were any.

        `scenarios` must make up whole groups.
        """
        before = len(self)
        if feasibility.any():
            self._add_feasibility_cuts(intercepts[feasibility], slopes[feasibility], decision)
        scenarios = np.arange(len(intercepts)) if scenarios is None else scenarios
        group, usable = self.group_of[scenarios], ~feasibility & np.isfinite(intercepts)
        sums = sp.csr_array(
            (self._shares[scenarios] * usable, (group, np.arange(len(group)))),
            shape=(self.groups, len(group)),
        )
        own = np.outer(self._group_shares, self._problem.cost.constant[: self.size])
        intercepts, slopes = (
            sums @ np.where(usable, intercepts, 0),
            without_rounding(sums @ slopes - own, abs(own)),
        )
        values = intercepts + slopes @ decision
        is_new = values > self.estimates(decision) + 1e-11 * (abs(intercepts) + abs(slopes) @ abs(decision))
        is_new &= np.bincount(group, usable, self.groups) == np.bincount(self.group_of)
        self._append(intercepts[is_new], slopes[is_new], np.flatnonzero(is_new))
        self._has_cut |= is_new
        return len(self) > before

    def parts(self, count: int, turn: int) -> list[Indices]:
        """The scenarios in up to so many sets of whole groups, of which each turn puts another first."""
        count = (
            max(min(count, tuning.MOST_PARTS, self.groups), 1) if self._risk.is_neutral else 1
        )  # CVaR is no sum
        part_of = (self.group_of * count // self.groups - turn) % count
        return [np.flatnonzero(part_of == part) for part in range(count)]

    def estimate(self, decision: Floats, scenarios: Indices) -> float:
        """What the cuts expect of the weighted costs of these scenarios, which make up whole groups."""
        groups, own = np.unique(self.group_of[scenarios]), self._problem.cost.constant[: self.size] @ decision
        return float(
            (self.estimates(decision)[groups] + own * self._group_shares[groups]).sum() / self.groups
        )

    def estimates(self, decision: Floats) -> Floats:
        """Each group's θ by its best cut."""
        best = np.full(self.groups + 1, -np.inf)
        np.maximum.at(best, self.group, self.intercepts + self.slopes @ decision)
        return best[:NO_GROUP]

    def violated(self, values: Floats, unit: float) -> Indices:
        """Each group's cut that the program's `values` break most, and the feasibility cuts they break."""
        thetas = np.append(unit * values[self.size :][: self.groups], 0)
        excess = self.intercepts + self.slopes @ values[: self.size] - thetas[self.group]
        broken = np.flatnonzero(excess > 1e-7 * np.where(self.group == NO_GROUP, 1, unit))
        broken = broken[np.argsort(-excess[broken], kind="stable")]
        worst = broken[np.unique(self.group[broken], return_index=True)[1]]
        return np.union1d(worst, broken[self.group[broken] == NO_GROUP])

    def rows(self, cuts: Indices, unit: float, width: int) -> tuple[sp.csr_array, Floats]:
        """These cuts as rows and their lower sides, with the costs in `unit`."""
        group, (dense, lower) = self.group[cuts], self._dense(cuts, unit)
        rows, columns = np.nonzero(dense)
        indices = np.where(columns == self.size, self.size + group[rows], columns)
        starts = np.append(0, np.cumsum(np.bincount(rows, minlength=len(cuts))))
        matrix = sp.csr_array((dense[rows, columns], indices, starts), shape=(len(cuts), width))
        return matrix, lower

    def combined(self, cuts: Indices, duals: Floats, unit: float, width: int) -> tuple[Floats, Floats, float]:
        """These cuts' rows summed by their duals, the size of those terms, and their sides summed so."""
        cuts, duals = cuts[duals > 0], duals[duals > 0]
        dense, lower = self._dense(cuts, unit)
        row, terms = np.zeros((2, width))
        row[: self.size], terms[: self.size] = duals @ dense[:, :-1], duals @ abs(dense[:, :-1])
        thetas = np.bincount(self.group[cuts] + 1, duals * dense[:, -1], self.groups + 1)[1:]
        row[self.size :][: self.groups] = terms[self.size :][: self.groups] = thetas
        return row, terms, float(duals @ lower)

    def _dense(self, cuts: Indices, unit: float) -> tuple[Floats, Floats]:
        """Their rows over x and their own θ, and their lower sides."""
        has_theta, slopes = self.group[cuts] != NO_GROUP, self.slopes[cuts]
        units = np.where(has_theta, unit, 1)
        continuous = ~self._problem.integer[: self.size]  # an integer's big M must stay in sight
        shrink = np.maximum(
            abs(slopes * continuous).max(axis=1, initial=0) / units / tolerances.LARGEST_CUT_ENTRY, 1
        )
        dense = np.column_stack([-slopes / units[:, None], has_theta]) / shrink[:, None]
        return dense, self.intercepts[cuts] / units / shrink

    def uncut(self, unit: float) -> Program:
        """The program without any cut. Its objective times `unit` / groups is the cost.

        Until every group has a cut it only looks for a feasible decision, at no cost.
        """
        problem, size, groups = self._problem, self.size, self.groups
        mean, at_risk, excess = self._risk.coefficients
        rows = np.flatnonzero(problem.first_stage_rows)
        floors = (
            self._group_shares * self._floor / unit if self._floor > -np.inf else np.full(groups, -np.inf)
        )
        costs, lower = (
            [groups * self.own_cost / unit, np.full(groups, mean)],
            [floors],
        )
        risk_rows = sp.csr_array((0, groups))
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

    def _add_feasibility_cuts(self, intercepts: Floats, slopes: Floats, decision: Floats) -> None:
        # Scenarios often share a cut's direction, and then only the deepest counts.
        deepest_first = np.argsort(-(intercepts + slopes @ decision))
        chosen = deepest_first[np.unique(slopes[deepest_first].round(12), axis=0, return_index=True)[1]]
        scale = tolerances.FEASIBILITY_CUT_SCALE
        self._append(scale * intercepts[chosen], scale * slopes[chosen], np.full(len(chosen), NO_GROUP))

    def _append(self, intercepts: Floats, slopes: Floats, group: Indices) -> None:
        self.intercepts, self.group = np.append(self.intercepts, intercepts), np.append(self.group, group)
        self.slopes = np.vstack([self.slopes, slopes])


def _least_cost(problem: Problem, features: Floats) -> float:
    """Under any of these scenarios' costs without the usual one of the first stage, from the bounds alone."""
    if len(problem.cost_products):
        return -np.inf
    low, high = features.min(axis=0), features.max(axis=0)

    def span(vector: UncertainVector) -> tuple[Floats, Floats]:
        middle, reach = vector.at((low + high) / 2), abs(vector.terms) @ (high - low) / 2
        return middle - reach, middle + reach

    own = problem.cost.constant * (np.arange(problem.column_count) < problem.first_stage_size)
    limits = span(problem.lower)[0], span(problem.upper)[1]
    corners = [
        (cost - own) * np.where(cost == own, 0, limit) for cost in span(problem.cost) for limit in limits
    ]
    return float(np.min(corners, axis=0).sum() + span(problem.offset)[0][0])
