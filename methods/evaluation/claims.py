"""Whether what a method says of its answer can be true.

Every decision must meet the first stage's constraints, and no bound may lie beyond its objective. An
objective is compared with what the decision costs only if the method claims to be exact and its outcomes are
known; with more than two stages, with the optimum of a small tree. Whatever is in doubt passes: an
approximation is judged by its scores.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from cases import Problem, Sample, Trait
from cases.model.arrays import Floats
from cases.model.tree import ScenarioTree
from methods.evaluation.costs import decision_costs, perfect_information
from methods.interface import tolerances, tuning
from methods.interface.method import Context
from methods.interface.risk import Risk
from methods.reductions.scaling import Scaling

_WORST_CASE = Risk(1.0, 1 - 1e-9)


@dataclass(frozen=True)
class Claim:
    """A method's answer, in the model's own sense, and what the method declares.

    Args:
        decision: the first stage.
        objective: None if it gave none.
        bound: likewise.
        is_optimal: whether it calls the answer so.
        scenarios: its setting of that name, if any.
        gap: likewise.
        risk: what its settings say that it minimises.
        solves_sample: whether it is of a kind that solves a sample exactly.
        is_exact: False if its numbers are those of a model of its own, such as a policy's.
        is_costed: whether built-in code has computed its objective from its decision.
    """

    decision: Floats
    objective: float | None = None
    bound: float | None = None
    is_optimal: bool = False
    scenarios: int | str | None = None
    gap: float | None = None
    risk: Risk = field(default_factory=Risk)
    solves_sample: bool = False
    is_exact: bool = True
    is_costed: bool = False

    @property
    def is_of_its_outcomes(self) -> bool:
        """Whether its numbers are said to be those of the outcomes that it used, and no estimates."""
        is_proven = self.is_optimal and (self.scenarios == "all" or self.solves_sample)
        return self.is_exact and (self.bound is not None or is_proven)


@dataclass(frozen=True)
class Evidence:
    """What a method was seen to work with, in the order of time.

    Args:
        solved: the samples that it gave to an `Oracle` or to a `solve_sample`.
        made: the others that it drew or built.
        risks: those with which it called a `solve_sample`.
        is_complete: False if it had more samples than these.
    """

    solved: list[Sample] = field(default_factory=list)
    made: list[Sample] = field(default_factory=list)
    risks: list[Risk] = field(default_factory=list)
    is_complete: bool = True


@dataclass(frozen=True)
class Verdict:
    """The result of `check_claim`.

    Args:
        fault: what cannot be true; empty if nothing was found.
        objective: what the decision costs on the method's outcomes, if that was computed and is finite.
        is_surrogate: whether those outcomes or their risk measure are not the case's own; None if unknown.
    """

    fault: str = ""
    objective: float | None = None
    is_surrogate: bool | None = None


def check_claim(
    problem: Problem,
    claim: Claim,
    evidence: Evidence,
    context: Context,
    optimum: Callable[[Sample, Risk], float | None],
) -> Verdict:
    """Raises RuntimeError if the recourse cannot be solved, as by the context's deadline.

    Args:
        problem: as the case gave it to the method.
        claim: the method's answer.
        evidence: what the method worked with.
        context: for the check's own solves.
        optimum: gives a small sample's optimal objective in the model's own sense, or None.
    """
    if problem.later_stages and not claim.is_optimal:
        claim = replace(claim, objective=None)  # short of a proof, it is an estimate from some paths
    check = _Check(problem, claim, context)
    if fault := check.broken_constraint() or check.crossed_bound():
        return Verdict(fault)
    nonzeros = max(problem.matrix.pattern().nnz, 1)
    if problem.later_stages:
        # Its first stage has no cost of its own: a recourse would see all later inputs at once.
        is_surrogate = _is_surrogate_in_stages(problem, claim, evidence)
        if (
            is_surrogate is False
            and (problem.uncertainty.outcome_count or math.inf) * nonzeros <= tuning.CHEAP_EXTENSIVE_FORM
        ):
            return Verdict(check.against_optimum(optimum(_all(problem), Risk())), None, False)
        return Verdict(is_surrogate=is_surrogate)
    if claim.is_of_its_outcomes and (samples := _own_samples(problem, claim, evidence)):
        if claim.is_costed and len(samples[0]) * nonzeros > tuning.CHEAP_SECOND_COSTING:
            return Verdict()
        return check.against(samples, _own_risks(claim, evidence))
    seen = [*evidence.solved, *evidence.made]
    # Whatever else it did with its sample, its bound is not one of the case's optimum.
    is_sampled = claim.bound is not None and (bool(seen) or not claim.is_exact)
    verdict = Verdict(is_surrogate=is_sampled or None)
    if claim.is_optimal and claim.is_exact and evidence.is_complete and len(seen) <= 1:
        count = len(seen[0]) if seen else problem.uncertainty.outcome_count or math.inf
        if count * nonzeros <= tuning.CHEAP_EXTENSIVE_FORM:
            return check.borrowed_optimum(seen[0] if seen else _all(problem), optimum) or verdict
    return verdict


def _is_surrogate_in_stages(problem: Problem, claim: Claim, evidence: Evidence) -> bool | None:
    """Whether its numbers are of a sampled tree, or its own model or risk measure; None if unknown."""
    if not (claim.is_exact and claim.risk.is_neutral):
        return True
    if not claim.is_of_its_outcomes:
        return None
    if isinstance(claim.scenarios, int):
        return not ScenarioTree(problem.process, claim.scenarios, seed=0).is_exact
    seen = [*evidence.solved, *evidence.made]
    is_whole = evidence.is_complete and all(_is_all(problem, each) for each in seen)
    return False if claim.scenarios == "all" or (claim.scenarios is None and is_whole) else None


def _all(problem: Problem) -> Sample:
    return problem.uncertainty.scenarios("all", 0)


def _mean(problem: Problem) -> Sample:
    return Sample.equally_likely(problem.uncertainty.means[None])


def _is_all(problem: Problem, sample: Sample) -> bool:
    if len(sample) != problem.uncertainty.outcome_count:
        return False
    whole = _all(problem)
    return np.array_equal(sample.values, whole.values) and np.array_equal(sample.weights, whole.weights)


def _own_samples(problem: Problem, claim: Claim, evidence: Evidence) -> list[Sample]:
    """Those of which one must be the method's, the likeliest first. Empty if it may be yet another."""
    outcomes = problem.uncertainty.outcome_count or math.inf
    if claim.scenarios == "all" or outcomes == 1:
        # A method that was stopped may have got no further than a warm start on a sample.
        warm_starts = [] if claim.is_optimal else evidence.solved[::-1]
        return [_all(problem), *warm_starts] if outcomes < math.inf else []
    seen = [*reversed(evidence.solved), *reversed(evidence.made)]
    if not evidence.is_complete:
        return []
    if not seen:
        # A method that samples says so, and one that does not has a bound of the case itself.
        is_enumerated = (
            claim.scenarios is None and not claim.solves_sample and outcomes <= tuning.FEW_OUTCOMES
        )
        return [_all(problem), _mean(problem)] if is_enumerated else []
    # A method may thin out its draws by itself, unless they are as many as it says that it solves.
    is_declared = any(
        _is_all(problem, each) if claim.scenarios is None else len(each) == claim.scenarios for each in seen
    )
    if not (evidence.solved or is_declared):
        return []
    parts = evidence.solved or evidence.made
    weights = np.concatenate([len(each) * each.weights for each in parts])
    pooled = Sample(np.vstack([each.values for each in parts]), weights / weights.sum())
    return seen + [pooled] * (len(parts) > 1)


def _own_risks(claim: Claim, evidence: Evidence) -> list[Risk]:
    seen = [risk for risk in evidence.risks if not risk.is_neutral]
    may_be_robust = claim.risk.is_neutral and claim.objective is not None
    return [claim.risk, *seen, *[_WORST_CASE] * may_be_robust]


def _value(risk: Risk, costs: Floats, sample: Sample) -> float:
    return math.inf if np.isposinf(costs[sample.weights > 0]).any() else risk(costs, sample.weights)


class _Check:
    """Works in minimised costs, and words its faults in the model's own sense."""

    def __init__(self, problem: Problem, claim: Claim, context: Context) -> None:
        self._problem, self._claim, self._context = problem, claim, context
        self._objective = math.inf if claim.objective is None else problem.sense * claim.objective
        self._bound = -math.inf if claim.bound is None else problem.sense * claim.bound
        uncertainty, size = problem.uncertainty, problem.first_stage_size
        self._scaling = Scaling.for_inputs(problem, uncertainty.latin_hypercube(16, seed=0).values)
        self._leeway = tolerances.DECISION_BOUNDS * (self._scaling.first_stage + abs(claim.decision))
        self._first_costs = float(abs(problem.cost.constant[:size]) @ abs(claim.decision))

    def _allowed(self, share: float, size: float) -> float:
        """An objective near zero may be the sum of large terms, or have nothing but noise."""
        return share * (abs(size) + self._first_costs) + tolerances.FEASIBILITY * self._scaling.units.cost

    def broken_constraint(self) -> str:
        problem, decision = self._problem, self._claim.decision
        size = len(decision)
        lower, upper = problem.lower.constant[:size], problem.upper.constant[:size]
        for k in np.flatnonzero(np.maximum(lower - decision, decision - upper) > self._leeway).tolist():
            return (
                f"its decision has {problem.column_names[k]} = {decision[k]:.9g}, outside its bounds "
                f"[{lower[k]:.9g}, {upper[k]:.9g}]"
            )
        is_fractional = abs(decision - decision.round()) > tolerances.DECISION_BOUNDS
        for k in np.flatnonzero(problem.integer[:size] & is_fractional).tolist():
            return f"its decision has {problem.column_names[k]} = {decision[k]:.9g}, which must be an integer"
        values = np.concatenate([decision, np.zeros(problem.column_count - size)])
        rows = problem.rows_at(values, np.zeros(len(problem.features)))
        lower, upper = problem.row_lower.constant, problem.row_upper.constant
        sizes = self._scaling.units.rows + abs(rows) + abs(problem.matrix.constant) @ abs(values)
        is_broken = np.maximum(lower - rows, rows - upper) > tolerances.DECISION_BOUNDS * sizes
        for k in np.flatnonzero(is_broken & problem.first_stage_rows).tolist():
            return (
                f"its decision breaks the first-stage constraint {problem.row_names[k]}: {rows[k]:.9g} is "
                f"outside [{lower[k]:.9g}, {upper[k]:.9g}]"
            )
        return ""

    def crossed_bound(self) -> str:
        claim = self._claim
        if self._bound <= self._objective + self._allowed(tolerances.CLAIMED_BOUND, self._objective):
            return ""
        side = "lower bound {:.9g} is above" if self._problem.sense == 1 else "upper bound {:.9g} is below"
        return f"its {side.format(claim.bound)} its own objective {claim.objective:.9g}"

    def against(self, samples: list[Sample], risks: list[Risk]) -> Verdict:
        """Passes if one sample under one risk measure bears the claim out."""
        tried = []
        for sample in samples:
            costs = decision_costs(self._problem, self._claim.decision, sample, self._context)[0]
            for risk in risks:
                if self._agrees(risk, costs, sample):
                    is_surrogate = not (risk.is_neutral and _is_all(self._problem, sample))
                    return Verdict("", self._in_own_sense(_value(risk, costs, sample)), is_surrogate)
            tried.append(costs)
        # At the edge of a recourse's domain, or of a steep penalty, a solver's noise decides the cost.
        for sample, costs in zip(samples, tried, strict=True):
            nearby = perfect_information(self._near_decision(), sample, self._context)
            least, most = self._range(nearby, sample)
            if any(_value(r, nearby, sample) <= most and _value(r, costs, sample) >= least for r in risks):
                return Verdict()
        return self._disagreement(risks[0], tried[0], samples[0])

    def against_optimum(self, optimum: float | None) -> str:
        """What the true `optimum`, in the model's own sense, refutes."""
        if optimum is None:
            return ""
        claim, best = self._claim, self._problem.sense * optimum
        allowed, known = self._allowed(tolerances.CLAIMED_OBJECTIVE, best), f"the optimum {optimum:.9g}"
        if self._objective < best - allowed:
            return f"its objective {claim.objective:.9g} is better than {known}, which takes looking ahead"
        if self._bound > best + allowed:
            return f"its bound {claim.bound:.9g} rules out {known}"
        gap = tolerances.UNDECLARED_GAP if claim.gap is None else claim.gap
        if claim.is_optimal and self._objective > best + allowed + gap * abs(self._objective):
            return f"its objective {claim.objective:.9g} is worse than {known}"
        return ""

    def borrowed_optimum(
        self, sample: Sample, optimum: Callable[[Sample, Risk], float | None]
    ) -> Verdict | None:
        """An approximation may misjudge its decision, but not give the very optimum for a worse one."""
        risk, best = self._claim.risk, optimum(sample, self._claim.risk)
        allowed = self._allowed(tolerances.SAME_OBJECTIVE, self._objective)
        if best is None or abs(self._problem.sense * best - self._objective) > allowed:
            return None
        verdict = self.against([sample, _mean(self._problem)], [risk])
        return verdict if verdict.fault else None

    def _near_decision(self) -> Problem:
        """The problem with its first stage held to within the tolerance of the decision."""
        problem, decision = self._problem, self._claim.decision
        size = len(decision)
        lower, upper = problem.lower.constant.copy(), problem.upper.constant.copy()
        ends = np.where(
            problem.integer[:size], decision.round(), [decision - self._leeway, decision + self._leeway]
        )
        lower[:size], upper[:size] = np.clip(ends, lower[:size], upper[:size])
        return replace(
            problem,
            lower=replace(problem.lower, constant=lower),
            upper=replace(problem.upper, constant=upper),
        )

    def _range(self, costs: Floats, sample: Sample) -> tuple[float, float]:
        """What the decision may cost. Short of optimality, an objective may rest on a poor recourse."""
        claim, is_finite = self._claim, np.isfinite(costs)
        size = float(sample.weights[is_finite] @ abs(costs[is_finite]))
        allowed = self._allowed(tolerances.CLAIMED_OBJECTIVE, size) + (claim.gap or 0) * size
        least = self._bound
        if claim.is_optimal:
            is_loose = claim.gap is None and claim.bound is not None
            gap = (
                math.inf
                if Trait.INTEGER_RECOURSE in self._problem.traits
                else tolerances.UNDECLARED_GAP * size
            )
            least = max(least, self._objective - (gap if is_loose else 0))
        return least - allowed, self._objective + allowed

    def _agrees(self, risk: Risk, costs: Floats, sample: Sample) -> bool:
        least, most = self._range(costs, sample)
        return least <= _value(risk, costs, sample) <= most

    def _disagreement(self, risk: Risk, costs: Floats, sample: Sample) -> Verdict:
        claim, cost = self._claim, _value(risk, costs, sample)
        outcomes = "its one scenario" if len(sample) == 1 else f"its {len(sample):,} scenarios"
        if math.isinf(cost):
            kind = "no feasible" if cost > 0 else "an unbounded"
            return Verdict(f"its decision has {kind} recourse in {(costs == cost).sum():,} of {outcomes}")
        is_of_bound = cost < self._bound and not claim.is_optimal
        said = f"its bound is {claim.bound:.9g}" if is_of_bound else f"its objective is {claim.objective:.9g}"
        real = self._problem.sense * cost
        return Verdict(f"{said}, while its decision gives {real:.9g} ({risk} over {outcomes})", real)

    def _in_own_sense(self, cost: float) -> float | None:
        return self._problem.sense * cost if math.isfinite(cost) else None
