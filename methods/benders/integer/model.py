"""All that is known under the expected cost: the relaxation's cuts, and the Lagrangian cuts of one box."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats
from methods.benders.integer.lagrangian import Query, Separated
from methods.benders.integer.oracle import IntegerOracle
from methods.benders.kernels.cut_pool import Pool
from methods.cutting_planes.cuts import NO_THETA, Cuts
from methods.interface import tolerances, tuning
from methods.interface.risk import Risk


class LocalCuts(NamedTuple):
    """Lagrangian cuts by scenario and block, in tenders. They hold within the box where they were made."""

    intercepts: Floats
    slopes: Floats


class Lagrangian:
    """Makes Lagrangian cuts, and reads them as cuts under each scenario's whole cost."""

    def __init__(self, oracle: IntegerOracle) -> None:
        problem, self.tenders, self._oracle = oracle.problem, oracle.tenders, oracle
        features, self._places = problem.features.at(oracle.sample.values), oracle.block_tenders
        self._own, self._offsets = (
            problem.cost[: problem.first_stage_size].at(features),
            problem.offset.at(features),
        )
        used = np.flatnonzero(self._places >= 0)
        entries = np.ones(len(used)), (used, self._places.ravel()[used])
        self._to_tenders = sp.csr_array(entries, shape=(self._places.size, len(self.tenders.lower)))
        self._to_columns = sp.csr_array((self._to_tenders @ self.tenders.matrix).T)

    def separate(self, query: Query, passes: list[LocalCuts]) -> tuple[list[LocalCuts], Floats]:
        """The passes with a new one, and each scenario's dispersion by tender."""
        best, heights = self._highest(query.point, passes)
        found: Separated = self._oracle.separate(query, heights)
        is_new = found.intercepts > -np.inf
        latest = LocalCuts(
            np.where(is_new, found.intercepts, best.intercepts),
            np.where(is_new[..., None], found.slopes, best.slopes),
        )
        dispersion = found.dispersion.reshape(len(heights), -1) @ self._to_tenders
        return [*passes[1 - tuning.LAGRANGIAN_PASSES :], latest], dispersion

    def supporting(self, decision: Floats, passes: list[LocalCuts]) -> tuple[Floats, Floats]:
        """Each scenario's highest cut there, as its intercept and its slopes by the first stage."""
        best, _ = self._highest(self.tenders.matrix @ decision, passes)
        slopes = (self._to_columns @ best.slopes.reshape(len(self._own), -1).T).T
        return best.intercepts.sum(axis=1) + self._offsets[:, 0], slopes + self._own

    def _highest(self, point: Floats, passes: list[LocalCuts]) -> tuple[LocalCuts, Floats]:
        seen, shape = np.append(point, 0)[self._places], (len(self._own), *self._places.shape)
        passes = passes or [LocalCuts(np.full(shape[:2], -np.inf), np.zeros(shape))]
        intercepts, slopes = (np.array(own) for own in zip(*passes, strict=True))
        heights = intercepts + np.einsum("psbt,bt->psb", slopes, seen)
        chosen = heights.argmax(axis=0), *np.indices(shape[:2], sparse=True)
        return LocalCuts(intercepts[chosen], slopes[chosen]), heights[chosen]


class Model:
    """Sums the highest cuts at a decision into those of a few θs, whose sum is the cost less `own_cost`.

    So the master stays small, and yet loses nothing of what each group's own cuts know. Under CVaR the sum is
    weighted by the risk-adjusted probabilities at that decision, which makes one θ.
    """

    def __init__(self, cuts: Cuts, weights: Floats, risk: Risk, lagrangian: Lagrangian | None) -> None:
        self.cuts, self._weights, self._risk, self._lagrangian = cuts, weights, risk, lagrangian
        self._fine = cuts.groups * cuts.block_count
        self.thetas = min(tuning.COMPILED_THETAS, self._fine) if risk.is_neutral else 1
        entries = cuts.groups * weights, (cuts.group_of, np.arange(len(weights)))
        self._to_groups = sp.csr_array(entries, shape=(cuts.groups, len(weights)))
        self._to_groups.eliminate_zeros()

    def pool(self) -> Pool:
        """For the kernels, to `fill`."""
        return Pool.of(
            self.cuts.size, self.thetas, self._fine, tuning.COMPILED_CELLS // (self.cuts.size + 2) + 1
        )

    def fill(self, pool: Pool, first: int, unit: float) -> int:
        """With the cuts from this number on, unless CVaR weighs them. Gives the next number."""
        cuts, first = self.cuts, max(first, len(self.cuts) - len(pool.terms))
        if self._risk.is_neutral and first < len(cuts):
            (intercepts, slopes), terms = cuts.dense(np.arange(first, len(cuts))), cuts.theta[first:]
            units = np.where(terms == NO_THETA, 1, unit * cuts.groups)
            pool.put(first, intercepts / units, slopes / units[:, None], terms)
        return len(cuts)

    def supporting(self, decision: Floats, passes: list[LocalCuts]) -> tuple[Floats, Floats]:
        """An intercept and a row of slopes for each θ, and then for some feasibility cuts that it breaks."""
        cuts, (levels, rows) = self.cuts, self.cuts.supporting(decision, tuning.COMPILED_THETAS)
        intercepts, slopes = levels[: self._fine], rows[: self._fine]
        if self._lagrangian and passes:
            local, rises = self._lagrangian.supporting(decision, passes)
            local, rises = (
                self._to_groups @ local,
                self._to_groups @ (rises - cuts.own_cost / self._weights.sum()),
            )
            is_higher = local + rises @ decision > intercepts + slopes @ decision
            intercepts[is_higher], slopes[is_higher] = local[is_higher], rises[is_higher]
        shares = np.ones(self._fine)
        if not self._risk.is_neutral:
            weights = np.where(self._weights > 0, self._weights, 1)
            adjusted = self._risk.adjusted((intercepts + slopes @ decision) / weights, self._weights)
            shares = (
                adjusted * (adjusted > tolerances.ROUNDED_PROBABILITY * np.isneginf(intercepts)) / weights
            )
        sums = (np.arange(self._fine) % self.thetas == np.arange(self.thetas)[:, None]) * shares / cuts.groups
        is_open = np.isneginf(intercepts)
        intercepts = np.where(sums @ is_open > 0, -np.inf, sums @ np.where(is_open, 0, intercepts))
        return np.append(intercepts, levels[self._fine :]), np.vstack([sums @ slopes, rows[self._fine :]])
