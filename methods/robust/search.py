"""Solves the robust counterpart in rounds, which bring in the rows and the coefficients that it needs."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cases.model.arrays import Floats, Indices, Mask
from methods.interface import tolerances, tuning
from methods.interface.method import Context
from methods.interface.program import Result
from methods.interface.status import Status, Stop
from methods.reductions.distinct_rows import distinct_rows
from methods.reductions.presolve import Reduction
from methods.robust.constraints import Constraints
from methods.robust.counterpart import Counterpart
from methods.robust.patterns import full_pattern, priced_pattern
from methods.robust.solving import solved
from methods.robust.uncertainty_set import UncertaintySet
from methods.solvers.limits import EXHAUSTED


@dataclass(frozen=True)
class Rules:
    """One round's answer, for the scaled problem.

    Args:
        coefficients: the full problem's columns × the set's coordinates.
        worst, mean: their cost.
        hold: whether they also keep the lazy rows that were left out.
        near: those of them that they break somewhere in the set, or nearly do.
    """

    coefficients: Floats
    worst: float
    mean: float
    hold: bool
    near: Indices


class Search:
    """`best` are the cheapest rules so far that keep every constraint, or failing those the latest.

    Args:
        reduction: of a scaled, linear problem.
        context: the run's, for the scaled problem.
        gap: the weight of the mean cost beside the worst case, and the gap of an integer program.
    """

    def __init__(self, reduction: Reduction, context: Context, gap: float) -> None:
        self._reduction, self._context, self._gap, self._mean_weight = reduction, context, gap, gap
        self.added, self.rounds = reduction.lazy_rows[:0], 0
        self.best: Rules | None = None
        self.is_sparse = False
        # The latest solve's constraints, their prices, and its coefficients in the reduced problem.
        self._constraints: Constraints
        self._prices: Floats
        self._coefficients: Floats

    def start(self, centre: UncertaintySet) -> bool:
        """The relaxed mean-value problem shows the first lazy rows and prices, unless it is unbounded.

        Args:
            centre: the set with a budget of 0.
        """
        pattern = np.ones((len(self._reduction.columns), len(centre)), dtype=bool)
        try:
            while not (rules := self._solve(centre, pattern, relax=True)).hold:
                self._add(rules)
        except Stop as stop:
            if stop.status is not Status.UNBOUNDED:
                raise
            return False
        return True

    def run(self, region: UncertaintySet, sparse: bool) -> None:
        """Raises Stop unless it ends with optimal rules.

        Args:
            region: the uncertainty set.
            sparse: whether coefficients come in only as their prices call for them.
        """
        allowed = pattern = full_pattern(self._reduction.full, region)[self._reduction.columns]
        pricings, before = tuning.PRICING_ROUNDS if sparse else 0, math.inf
        if sparse:
            pattern = self._priced(region, allowed)
        while True:
            self.is_sparse = bool((pattern != allowed).any())
            pricings *= self.is_sparse
            try:
                rules = self._solve(region, pattern, relax=pricings > 0)
            except Stop as stop:
                if stop.status in (Status.UNBOUNDED, *EXHAUSTED) or not self.is_sparse:
                    raise
                pattern = self._mended(region, pattern, allowed)
                continue
            is_whole = not (pricings and self._reduction.full.integer.any())
            if is_whole:
                self._keep(rules)
            if pricings:
                pricings = (pricings - 1) * (
                    before - rules.worst > tuning.PRICING_GAIN * abs(rules.worst) or not rules.hold
                )
                before = rules.worst
            if pricings:
                pattern = self._priced(region, allowed) | (abs(self._coefficients) > tolerances.FEASIBILITY)
            elif is_whole and rules.hold:
                return
            self._add(rules)

    def conflict(self) -> list[str] | None:
        """What the last, infeasible round's rules must break most; None if that was the mean's round."""
        if len(self._constraints.region) == 1:
            return None
        result = self._least_violation(tuning.DIAGNOSIS_S)
        if result.values is None:
            return []
        excess = self._constraints.excess(result.values[: self._constraints.terms.matrix.shape[1]])
        worst = np.argsort(-excess, kind="stable")[: tuning.NAMED_COMPONENTS]
        return list(
            dict.fromkeys(self._constraints.name(k) for k in worst if excess[k] > tolerances.FEASIBILITY)
        )

    def _keep(self, rules: Rules) -> None:
        best = self.best
        is_cheaper = (
            best is None or rules.worst + self._gap * rules.mean <= best.worst + self._gap * best.mean
        )
        if best is None or not best.hold or (is_cheaper and rules.hold):
            self.best = rules
            self._context.incumbent(rules.coefficients[: self._reduction.full.first_stage_size, 0])

    def _add(self, rules: Rules) -> None:
        self.added = np.append(self.added, rules.near)

    def _priced(self, region: UncertaintySet, allowed: Mask) -> Mask:
        with self._context.phase("pricing"):
            problem, nominal = self._constraints.problem, self._coefficients[:, 0]
            return priced_pattern(problem, region, allowed, nominal, self._prices, self._context)

    def _mended(self, region: UncertaintySet, pattern: Mask, allowed: Mask) -> Mask:
        """More coefficients for rules that are infeasible: those that lessen the violation, or else all."""
        result = self._least_violation()
        if result.values is None or result.duals is None:
            return allowed
        self._read(result, self._counterpart().prices(result.duals))
        self._prices[-1] = 0
        wider = pattern | self._priced(region, allowed)
        return allowed if (wider == pattern).all() else wider

    def _least_violation(self, seconds: float = math.inf) -> Result:
        with self._context.phase("solve"):
            return solved(self._counterpart().least_violation(), self._context.within(seconds))

    def _solve(self, region: UncertaintySet, pattern: Mask, relax: bool) -> Rules:
        context, reduction = self._context, self._reduction
        while True:
            if not context.time_left():
                raise Stop(Status.TIME_LIMIT)
            self.rounds += 1
            context.progress(f"round {self.rounds}")
            with context.phase("assembly"):
                self._constraints = Constraints(reduction.problem(self.added), region, pattern)
                counterpart = self._counterpart(self._mean_weight)
                program = replace(counterpart.program, integer=None) if relax else counterpart.program
            with context.phase("solve"):
                result = solved(program, context, self._gap)
            if result.status is Status.UNBOUNDED and len(self.added) < len(reduction.lazy_rows):
                self.added = reduction.lazy_rows
            elif result.status is Status.UNBOUNDED and self._mean_weight and len(region) > 1:
                self._mean_weight = 0  # the mean alone may be unbounded
            else:
                break
        if result.values is None or result.status not in (Status.OPTIMAL, *EXHAUSTED):
            raise Stop(result.status, "" if result.status in EXHAUSTED else result.message)
        self._read(result, np.zeros(0) if result.duals is None else counterpart.prices(result.duals))
        with context.phase("verification"):
            rules = self._verified(region, result.values)
        if result.status is not Status.OPTIMAL:
            self._keep(rules)
            raise Stop(result.status)
        return rules

    def _counterpart(self, mean_weight: float = 0.0) -> Counterpart:
        """Sparse rules may not count on their variables offsetting each other in a long lazy row."""
        constraints, problem = self._constraints, self._constraints.problem
        is_long = np.diff(problem.matrix.constant.indptr) > tuning.LONGEST_PIVOT_ROW
        rows = np.flatnonzero(is_long & (np.arange(problem.row_count) >= len(self._reduction.rows)))
        return Counterpart(
            constraints, mean_weight, np.append(np.isin(constraints.origins, rows) & self.is_sparse, False)
        )

    def _read(self, result: Result, prices: Floats) -> None:
        assert result.values is not None
        pattern = self._constraints.pattern
        self._coefficients, self._prices = np.zeros(pattern.shape), prices
        self._coefficients[pattern] = result.values[: pattern.sum()]

    def _verified(self, region: UncertaintySet, values: Floats) -> Rules:
        """Checks the answer by the constraints' own worst cases, which owe nothing to the counterpart."""
        reduction, held = self._reduction, self._constraints
        unknowns = values[: held.terms.matrix.shape[1]]
        if (excess := held.excess(unknowns)).max() > tolerances.POLICY_VIOLATION:
            raise Stop(Status.INACCURATE, f"the answer breaks '{held.name(int(excess.argmax()))}'")
        coefficients = reduction.restore(
            self._coefficients, region.in_features.toarray(), np.eye(1, len(region))[0]
        )
        slopes, mean = held.mean_cost
        worst, mean = float(held.extremes(unknowns)[1, -1]), float(slopes @ unknowns + mean)
        waiting = np.setdiff1d(reduction.lazy_rows, self.added)
        if not len(waiting):
            return Rules(coefficients, worst, mean, True, waiting)
        pattern, depths = coefficients != 0, np.full(sum(reduction.full.matrix.shape), -np.inf)
        whole = Constraints(reduction.full, region, pattern, linked=False)
        np.maximum.at(depths, whole.origins, whole.excess(coefficients[pattern])[:-1])
        # A round at the means is cheap, so it takes in no more than it must.
        room, cosine = (
            (tuning.ROBUST_NEAR, tuning.ROBUST_COSINE)
            if len(region) > 1
            else (-tolerances.FEASIBILITY, tuning.ALIKE_COSINE)
        )
        near = waiting[depths[waiting] > -room]
        near = near[distinct_rows(reduction.substituted_rows(near)[0].constant, depths[near], cosine)]
        return Rules(coefficients, worst, mean, bool(depths[waiting].max() <= tolerances.FEASIBILITY), near)
