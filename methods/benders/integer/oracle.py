"""The oracle for a linear integer recourse: small programs in compiled code, and Lagrangian cuts."""

from collections import Counter
from functools import cached_property

import numpy as np

from cases import Problem
from cases.model.arrays import Floats, Indices, Mask
from methods.benders.integer.lagrangian import Query, Separated, Separator
from methods.benders.integer.tenders import Block, Tenders, blocks_of
from methods.interface import tuning
from methods.subproblems.local import LocalSubproblems
from methods.subproblems.results import Batch, SubproblemResults
from methods.subproblems.scaled_oracle import ScaledOracle, ScenarioCosts
from methods.subproblems.strategy import Pass, Strategy


class IntegerOracle(ScaledOracle):
    """With the setting `bunching`, the kernels take the scenarios before the solver does."""

    @cached_property
    def tenders(self) -> Tenders:
        return Tenders(self.problem)

    @cached_property
    def block_tenders(self) -> Indices:
        """Blocks × places: the tender in each place of a block's slopes, or -1."""
        table = np.full((len(self._blocks), max(len(block.tenders) for block in self._blocks)), -1)
        for row, block in zip(table, self._blocks, strict=True):
            row[: len(block.tenders)] = block.tenders
        return table

    def separate(self, query: Query, known: Floats) -> Separated:
        """Lagrangian cuts by scenario and block, where they beat the heights `known` at the query's point."""
        packed = self._ask("_separate", np.arange(len(known)), query, known).observed
        packed, places = packed.reshape(*known.shape, -1), self.block_tenders.shape[1]
        return Separated(packed[..., 0], packed[..., 1 : 1 + places], packed[..., 1 + places :])

    def cuts_at_mean(self, decision: Floats) -> tuple[Floats, Floats] | None:
        """Each scenario's intercept and slopes by the duals of the mean scenario, where those hold for all.

        Together they give Jensen's bound, for the price of one linear program. It runs on this rank alone.
        """
        if not all(block.shares_duals for block in self._blocks):
            return None
        features, own, offsets = self._whole_sample
        mean, point = self.sample.weights @ features, self.tenders.matrix @ decision
        cost, slopes, rises = 0.0, np.zeros(len(point)), np.zeros(len(mean))
        with self._context.phase("subproblems"):
            for block in self._blocks:
                bound, by_tender, by_feature = block.tangent(
                    mean, point[block.tenders], self._context.deadline
                )
                cost, rises = cost + bound, rises + by_feature
                slopes[block.tenders] += by_tender
        if not np.isfinite(cost):
            return None
        intercepts = offsets + cost - slopes @ point + (features - mean) @ rises
        return intercepts, own + self.tenders.matrix.T @ slopes

    @cached_property
    def _whole_sample(self) -> tuple[Floats, Floats, Floats]:
        """Each scenario's features, its costs of the first stage, and its offset."""
        problem, features = self.problem, self.problem.features.at(self.sample.values)
        return (
            features,
            problem.cost[: problem.first_stage_size].at(features),
            problem.offset.at(features)[:, 0],
        )

    def evaluate_roughly(self, decision: Floats) -> ScenarioCosts:
        """The costs of a good recourse, whose proof of optimality would take most of the time."""
        self._ask("_set_rough", np.arange(0), True)
        found = self.evaluate(decision, cuts=False)
        self._ask("_set_rough", np.arange(0), False)
        return found

    def _set_rough(self, _: Indices, is_rough: bool) -> SubproblemResults:
        for block in self._blocks:
            block.is_rough = is_rough
        return SubproblemResults.blank(0, 0, 0, 0)

    @cached_property
    def _features(self) -> Floats:
        return self.problem.features.at(self._mine.values)

    @cached_property
    def _blocks(self) -> list[Block]:
        return blocks_of(self.problem, self.tenders, self._features, self._settings.bunching)

    @cached_property
    def _separators(self) -> list[Separator]:
        count, gap, integer = len(self._mine), self._settings.gap, self.tenders.integer
        return [Separator(block, integer[block.tenders], count, self._context, gap) for block in self._blocks]

    def _separate(self, scenarios: Indices, query: Query, known: Floats) -> SubproblemResults:
        blocks, places = self.block_tenders.shape
        packed, known = np.zeros((len(scenarios), blocks, 1 + 2 * places)), known[self._asked]
        for k, (block, separator) in enumerate(zip(self._blocks, self._separators, strict=True)):
            own, size = block.tenders, len(block.tenders)
            seen = Query(query.point[own], query.lower[own], query.upper[own], query.tolerance / blocks)
            for part in _chunks(np.arange(len(scenarios)), block.size + 4 * size**2):
                found = separator.separate(scenarios[part], seen, known[part, k])
                packed[part, k, 0], packed[part, k, 1 : 1 + size] = found.intercepts, found.slopes
                packed[part, k, 1 + places : 1 + places + size] = found.dispersion
        results = SubproblemResults.blank(len(scenarios), 0, blocks * (1 + 2 * places), 0)
        results.observed[:] = packed.reshape(results.observed.shape)
        return results

    def _local(
        self, problem: Problem, first_stage_fixed: bool, relaxed: Mask | None = None
    ) -> LocalSubproblems:
        local = super()._local(problem, first_stage_fixed, relaxed)
        if first_stage_fixed:
            local.prefer(
                _Compiled(
                    self.problem,
                    self._features,
                    self.tenders,
                    self._blocks,
                    local.simplex,
                    relaxed is not None,
                )
            )
        return local


class _Compiled(Strategy):
    """Each block's programs in the kernels. A feasibility cut is left to the strategies after it."""

    def __init__(
        self,
        problem: Problem,
        features: Floats,
        tenders: Tenders,
        blocks: list[Block],
        solver: Strategy,
        relax: bool,
    ) -> None:
        self._problem, self._features, self._tenders, self._blocks = problem, features, tenders, blocks
        self._solver = solver
        self._relax, self._solves, self._own_cost = relax, 0, problem.cost[: problem.first_stage_size]

    @property
    def counts(self) -> Counter[str]:
        # The relaxed and the integer strategy share the blocks, so one of them counts the pivots.
        pivots = self._relax * sum(block.programs.pivots for block in self._blocks)
        return Counter(subproblem_solves=self._solves, simplex_pivots=pivots)

    def solve(self, current: Pass) -> None:
        if not all(block.programs.is_compiled for block in self._blocks):
            return
        for scenarios in _chunks(current.open, sum(block.size for block in self._blocks)):
            self._solve(current, scenarios)
        if len(current.open) and not self._relax:
            before = self._solver.counts
            self._solver.solve(current)
            spent = self._solver.counts - before
            for block in self._blocks:
                block.programs.note_solver(spent["subproblem_solves"], spent["simplex_pivots"])

    def _solve(self, current: Pass, scenarios: Indices) -> None:
        problem, decision, features = self._problem, current.request.decision, self._features[scenarios]
        assert decision is not None
        point, own = self._tenders.matrix @ decision, self._own_cost.at(features)
        offsets = problem.offset.at(features)[:, 0]
        costs, sizes = offsets + own @ decision, abs(offsets) + abs(own) @ abs(decision)
        bounds, slopes = costs.copy(), np.zeros((len(scenarios), len(point)))
        values = np.zeros((len(scenarios), problem.column_count))
        values[:, : len(decision)] = decision
        for block in self._blocks:
            numbers, size = block.numbers(scenarios, *[point[block.tenders]] * 2), len(block.tenders)
            answers = block.programs.attempt(numbers, current.deadline, self._relax, block.is_rough)
            terms = numbers.cost * answers.values
            costs, sizes, bounds = (
                costs + terms.sum(axis=1),
                sizes + abs(terms).sum(axis=1),
                bounds + answers.bounds,
            )
            values[:, block.columns] = answers.values[:, size:]
            slopes[:, block.tenders] += answers.reduced[:, :size]
        found = Batch(
            scenarios, costs, np.minimum(bounds, costs), sizes, own + slopes @ self._tenders.matrix, values
        )
        self._solves += len(scenarios)
        current.settle(Batch._make(field[np.isfinite(bounds)] for field in found))
        if not self._relax:
            current.settle_infeasible(scenarios[np.isposinf(bounds)], 0, 0)


def _chunks(scenarios: Indices, size: int) -> list[Indices]:
    """So that the numbers of programs of this size take little memory."""
    step = max(tuning.COMPILED_CELLS // size, 1)
    return [scenarios[start : start + step] for start in range(0, len(scenarios), step)]
