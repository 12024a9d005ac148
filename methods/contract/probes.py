"""Tiny cases for the contract suite, on whose answer all sound methods agree, however approximate."""

from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from cases import Case, Discrete, Stage, Trait


@dataclass(frozen=True)
class Probe:
    case: Case
    objective: float
    first_stage: tuple[float, float]


def supply(
    trait: Trait | None = None,
    *,
    maximise: bool = False,
    uncertain: bool = True,
    recourse: bool = True,
    tempting: bool = False,
) -> Probe:
    """Meet a need of 10 from a source at 2, which holds 6.5, from one at 3, or afterwards at 4.

    The uncertain input moves a recourse variable but no cost, so no sample or expansion changes the optimum.
    In three stages, the second may place a bet that loses. If it is `tempting`, it loses only on average,
    and whoever sees the third stage's odds in advance saves 5.
    """
    m = pyo.ConcreteModel()
    m.level = pyo.Param(initialize=4.0, mutable=True)
    m.cheap = pyo.Var(bounds=(0, 6.5))
    m.dear = pyo.Var(bounds=(0, 100))
    m.late = pyo.Var(bounds=(0, 100))
    m.gauge = pyo.Var()
    m.need = pyo.Constraint(expr=m.cheap + m.dear + m.late >= 10)
    m.reading = pyo.Constraint(expr=m.gauge == m.cheap + m.level)
    cost, first_stage, extra = 7 + 2 * m.cheap + 3 * m.dear + 4 * m.late, (6.5, 3.5), 0.0
    if not recourse:
        m.late.fix(0)
        m.reading.deactivate()
    if trait is Trait.INTEGER_FIRST_STAGE:
        m.cheap.domain, first_stage = pyo.Integers, (6.0, 4.0)
    elif trait is Trait.INTEGER_RECOURSE:
        m.late.domain, first_stage, extra = pyo.Integers, (6.5, 2.5), 4.0
        m.some_late = pyo.Constraint(expr=m.late >= 0.5)
    elif trait is Trait.QUADRATIC_OBJECTIVE:
        # Past 0.5 the second source's marginal cost exceeds 4, and the other 3 units come late.
        cost, first_stage, extra = cost + m.dear**2, (6.5, 0.5), 0.25 + 4 * 3
    elif trait is Trait.PRODUCTS:
        m.balance, first_stage = pyo.Constraint(expr=m.cheap * m.dear >= 32.5), (6.5, 5.0)
    sign, inputs = -1 if maximise else 1, {"level": Discrete(range(1, 8))} if uncertain else {}
    stages: dict[str, Any] = {"first_stage": ["cheap", "dear"]}
    if trait is Trait.MULTISTAGE:
        m.odds, m.bet, m.total = pyo.Param(initialize=4.0, mutable=True), pyo.Var(bounds=(0, 1)), pyo.Var()
        m.adding = pyo.Constraint(expr=m.total == m.gauge + m.bet + m.odds)
        cost += m.bet * (m.odds if tempting else 1)
        inputs["odds"] = Discrete([-20, 30, 40, 50])
        later = [Stage(["late", "gauge", "bet"], ["level"]), Stage(["total"], ["odds"])]
        stages = {"stages": [Stage(["cheap", "dear"]), *later]}
    m.objective = pyo.Objective(expr=sign * cost, sense=pyo.maximize if maximise else pyo.minimize)
    case = Case(m, uncertain=inputs, **stages)
    return Probe(case, sign * (7 + 2 * first_stage[0] + 3 * first_stage[1] + extra), first_stage)


def sites() -> Probe:
    """Meet a need of 10 from a site of 6.5 at 13, from one of 5 at 19, or afterwards in whole units at 4."""
    m = pyo.ConcreteModel()
    m.level = pyo.Param(initialize=4.0, mutable=True)
    m.large, m.small = pyo.Var(within=pyo.Binary), pyo.Var(within=pyo.Binary)
    m.late = pyo.Var(bounds=(0, 100), within=pyo.Integers)
    m.gauge = pyo.Var()
    m.need = pyo.Constraint(expr=6.5 * m.large + 5 * m.small + m.late >= 10)
    m.reading = pyo.Constraint(expr=m.gauge == m.large + m.level)
    m.objective = pyo.Objective(expr=13 * m.large + 19 * m.small + 4 * m.late)
    return Probe(Case(m, ["large", "small"], {"level": Discrete(range(1, 8))}), 13 + 4 * 4, (1.0, 0.0))


def infeasible(trait: Trait | None = None) -> Case:
    case = supply(trait).case
    case.model.too_much = pyo.Constraint(expr=case.model.late >= 200 + case.model.level)
    return case


def unbounded(trait: Trait | None = None) -> Case:
    case = supply(trait).case
    case.model.late.setub(None)
    case.model.objective.expr -= 5 * case.model.late
    return case
