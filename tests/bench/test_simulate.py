"""Policies on fresh paths: what they are handed, what is repaired, and what is charged."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.stats

import stochbench
from cases import Case, Discrete, InputError, Stage, farmer
from methods import Context, Solution, Status
from methods.evaluation.simulation import Simulator
from methods.interface import tuning
from tests.methods.stage_models import BUYER_FORESIGHT, BUYER_OPTIMUM, RandomStages, base_stock, buyer


class Rule:
    """Decides by `function(stage, observed, decided)`."""

    def __init__(self, function):
        self.decide = function


def solution(first_stage, function, **fields):
    return Solution(Status.OPTIMAL, first_stage=np.array(first_stage), policy=Rule(function), **fields)


def constant(problem, value):
    def decide(stage, observed, decided):
        return np.full((len(observed), len(problem.stages.decided(stage))), value)

    return solution([value] * problem.first_stage_size, decide)


def buy_when_cheap(stage, observed, decided):
    return 1.0 * (observed[:, :1] < 1) if stage == 1 else 1 - decided[:, 1:2]


def test_the_buyers_best_rule_has_its_cost_and_gaps():
    found = stochbench.simulate(buyer(), solution([0], buy_when_cheap, bound=0.75), paths="all")
    assert found.interval == pytest.approx((BUYER_OPTIMUM, BUYER_OPTIMUM))
    assert found.costs == pytest.approx([0.5, 0.5, 0.25, 2.5])
    assert (found.infeasible_share, found.repaired_share, found.repair_cost) == (0, 0, 0)
    assert found.bound_gap == pytest.approx(BUYER_OPTIMUM - 0.75)
    assert found.perfect_information_gap.mean == pytest.approx(BUYER_OPTIMUM - (0.25 + 0.5 + 0.25 + 1) / 4)
    assert found.decision_s > 0


def test_foresight_that_wins_without_limit_leaves_an_infinite_gap():
    case = buyer()
    case.model.bet = pyo.Var(bounds=(0, None))
    case.model.cost.expr += (case.model.price[2] - 1) * case.model.bet
    case = Case(case.model, uncertain=case.uncertain, stages=[Stage(["buy[0]", "bet"]), *case.stages[1:]])
    gap = stochbench.simulate(case, solution([0, 0], buy_when_cheap), paths="all").perfect_information_gap
    assert (gap.mean, gap.infeasible_share) == (np.inf, 0)


@pytest.mark.parametrize("method", ["SDDP", "Extensive", "Deterministic", "Robust"])
def test_a_policy_for_other_stages_is_refused(method):
    case = buyer()
    found = stochbench.solve(case, getattr(stochbench, method)())
    swapped = [case.stages[0], Stage(["buy[1]"], ["price[2]"]), Stage(observes=["price[1]"])]
    with pytest.raises(InputError, match="3 variables and 2 inputs in 3 stages, but this case divides"):
        stochbench.simulate(Case(case.model, uncertain=case.uncertain, stages=swapped), found)


def test_a_rule_that_never_buys_pays_for_the_unit_in_the_end():
    found = stochbench.simulate(buyer(), constant(buyer().compile(), 0.0), paths="all")
    assert (found.mean, found.repair_cost) == pytest.approx((1.375, 1.375))
    assert (found.repaired_share, found.repaired_decisions, found.broken) == (1, 1, {"need": 4})
    assert 0 < found.largest_miss <= 1


def test_a_path_without_a_repair_or_a_decision_is_infeasible():
    def too_much(stage, observed, decided):
        return 1.0 * (observed[:, :1] < 1) * (stage == 1)

    def gives_up(stage, observed, decided):
        return np.where(observed[:, :1] < 1, np.nan, 0.25)

    for rule in (too_much, gives_up):
        found = stochbench.simulate(buyer(), solution([0.5], rule), paths="all")
        assert np.isposinf(found.costs[:2]).all() and found.infeasible_share == 0.5
        assert np.isfinite(found.mean)


def test_ordering_up_to_the_quantile_costs_the_closed_form():
    case, optimum = base_stock()
    problem, level = case.compile(), scipy.stats.norm.ppf(0.75, 100, 10)

    def decide(stage, observed, decided):
        names = [problem.column_names[k] for k in problem.stages.decided(stage)]
        left = level - observed[:, stage - 1]
        by_name = {"order": observed[:, stage - 1], "over": left.clip(0), "short": (-left).clip(0)}
        return np.column_stack([by_name[name.partition("[")[0]] for name in names])

    found = stochbench.simulate(case, solution([level], decide), paths=4000, seed=1)
    assert found.low < optimum < found.high and found.high - found.low < 0.05 * optimum
    assert found.repaired_share == 0


@pytest.mark.parametrize("cells", [40, tuning.SIMULATED_CELLS])
def test_a_policy_is_asked_once_for_each_history_and_sees_nothing_later(cells, monkeypatch):
    monkeypatch.setattr(tuning, "SIMULATED_CELLS", cells)
    problem = RandomStages(3, "tree", "lagged", stages=4).case().compile()
    stages, paths, asked = problem.stages, problem.uncertainty.scenarios("all", 0).values, []

    def spy(stage, observed, decided):
        for given, hidden in ((observed, stages.inputs > stage), (decided, stages.columns >= stage)):
            assert (np.isnan(given) == hidden).all() and not given.flags.writeable
            assert np.isfinite(given.base).sum() == np.isfinite(given).sum()
        asked.extend(row.tobytes() for row in observed)
        return np.full((len(observed), len(stages.decided(stage))), 0.1 * (len(asked) % 7))

    simulator, first_stage = Simulator(problem, Context()), np.ones(problem.first_stage_size)
    costs = simulator.run(first_stage, Rule(spy), paths).costs
    histories = sum(len(np.unique(paths[:, stages.inputs <= t], axis=0)) for t in (1, 2, 3))
    assert len(asked) == len(set(asked)) == histories
    in_order, order = asked.copy(), np.random.default_rng(0).permutation(len(paths))
    asked.clear()
    assert simulator.run(first_stage, Rule(spy), paths[order]).costs == pytest.approx(costs[order])
    assert asked == in_order


def test_a_rule_of_all_inputs_gets_the_later_ones_at_their_means():
    class Prophet:
        def values(self, inputs):
            now = 1.0 * (inputs[:, 0] < inputs[:, 1])
            return np.column_stack([0 * now, now, 1 - now])

    answer = Solution(Status.OPTIMAL, first_stage=np.zeros(1), policy=Prophet())
    assert stochbench.simulate(buyer(), answer, paths="all").mean == pytest.approx(BUYER_OPTIMUM)


@pytest.mark.parametrize(
    "kinds", [("matrix", "ar_prices"), ("tree", "lagged", "maximising"), ("incomplete",)]
)
def test_any_rule_is_charged_for_feasible_values_and_never_beats_the_optimum(kinds):
    model, rng = RandomStages(1, *kinds), np.random.default_rng(0)
    problem = model.case().compile()
    paths = problem.uncertainty.scenarios("all", 0)
    values = np.full((len(paths), problem.column_count), np.nan)
    rule = Rule(
        lambda stage, observed, _: rng.normal(size=(len(observed), len(problem.stages.decided(stage))))
    )
    first_stage = np.where(np.array(problem.column_names[: problem.first_stage_size]) == "reserve", 50, -1.0)
    found = Simulator(problem, Context()).run(first_stage, rule, paths.values, values.__setitem__)
    for row, features, cost in zip(values, problem.features.at(paths.values), found.costs, strict=True):
        assert (problem.rows_at(row, features) >= problem.row_lower.at(features) - 1e-6).all()
        assert (problem.rows_at(row, features) <= problem.row_upper.at(features) + 1e-6).all()
        assert (row >= problem.lower.at(features)).all() and (row <= problem.upper.at(features)).all()
        assert cost == pytest.approx(problem.cost_at(row, features))
    assert paths.weights @ found.costs >= model.sense * model.optimum()


def generators(domain=pyo.NonNegativeReals, penalty=None):
    """Two alike meet a demand of 4 or 6, at 1 and at 3 a unit; with a `penalty`, a shortage may too."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=5, mutable=True)
    m.x, m.made = pyo.Var(bounds=(0, 1)), pyo.Var([0, 1], domain=domain, bounds=(0, 8))
    m.short = pyo.Var(bounds=(0, None if penalty else 0))
    m.met = pyo.Constraint(expr=m.made[0] + m.made[1] + m.short >= m.demand)
    m.cost = pyo.Objective(expr=m.x + m.made[0] + 3 * m.made[1] + (penalty or 0) * m.short)
    return Case(m, ["x"], {"demand": Discrete([4, 6])})


@pytest.mark.parametrize(
    ("case", "said", "costs"),
    [
        # The dear one stays where it is, and the cheap one makes up for what lacks.
        ({}, [0, 3, 0], [1 + 9, 3 + 9]),
        ({}, [-2, 9, 0], [24, 24]),
        # What only accounts for cost follows the rest, whether it was too low or too high.
        ({"penalty": 10}, [1, 1, 0], [4 + 20, 4 + 40]),
        ({"penalty": 10}, [-1, 1, 7], [3 + 30, 3 + 50]),
        ({"domain": pyo.NonNegativeIntegers}, [3.2, 1.9, 0], [3 + 6, 4 + 6]),
    ],
)
def test_the_repair_is_the_nearest_decision_and_then_the_cheapest(case, said, costs):
    rule = solution([0], lambda stage, observed, _: np.tile(said, (len(observed), 1)))
    assert stochbench.simulate(generators(**case), rule, paths="all").costs == pytest.approx(costs)


def test_noise_is_mended_but_not_counted():
    def noisy(stage, observed, decided):
        return np.column_stack([observed - 5e-5, 0 * observed, 0 * observed - 1e-8])

    found = stochbench.simulate(generators(), solution([0], noisy), paths="all")
    assert found.repaired_share == 0 and found.costs == pytest.approx([4, 6], abs=1e-9)


def test_a_binary_that_is_nearly_zero_opens_nothing():
    case = generators()
    m = case.model
    m.on = pyo.Var(domain=pyo.Binary)
    m.gate = pyo.Constraint(expr=m.made[0] + m.made[1] <= 1e7 * m.on)
    m.cost.expr += 100 * m.on
    rule = solution([0], lambda _, demand, __: np.hstack([demand, 0 * demand, 0 * demand, 0 * demand + 9e-7]))
    found = stochbench.simulate(case, rule, paths="all")
    assert found.costs == pytest.approx([104, 106]) and found.broken == {"gate": 2}


def test_values_that_offset_each_other_hide_no_shortfall():
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=1, mutable=True)
    m.first, m.trade = pyo.Var(bounds=(0, 0)), pyo.Var(["bought", "sold"], bounds=(0, None))
    m.met = pyo.Constraint(expr=m.first + m.trade["bought"] - m.trade["sold"] >= m.demand)
    m.cost = pyo.Objective(expr=m.trade["bought"] - m.trade["sold"])
    case = Case(m, ["first"], {"demand": Discrete([3, 5])})
    rule = solution([0], lambda _, demand, __: np.hstack([1e7 + demand - 0.5, 1e7 + 0 * demand]))
    assert stochbench.simulate(case, rule, paths="all").costs == pytest.approx([3, 5])


def test_a_stage_that_decides_nothing_is_checked_too():
    m = pyo.ConcreteModel()
    m.level = pyo.Param([1, 2], initialize=1, mutable=True)
    m.x = pyo.Var([0, 1], bounds=(0, 5))
    m.covered = pyo.Constraint(expr=m.x[0] + m.x[1] >= m.level[1] + m.level[2])
    m.cost = pyo.Objective(expr=m.x[0] + m.x[1] ** 2)
    stages = [Stage(["x[0]"]), Stage(["x[1]"], ["level[1]"]), Stage(observes=["level[2]"])]
    case = Case(m, uncertain={"level": Discrete([1, 2])}, stages=stages)
    found = stochbench.simulate(case, solution([1], lambda _, observed, __: observed[:, :1]), paths="all")
    assert found.costs == pytest.approx([2, np.inf, 5, np.inf])


def test_a_case_may_begin_by_observing():
    m = pyo.ConcreteModel()
    m.need = pyo.Param([1, 2], initialize=1, mutable=True)
    m.x = pyo.Var([1, 2], bounds=(0, None))
    m.met = pyo.Constraint([1, 2], rule=lambda m, t: sum(m.x[s] - m.need[s] for s in range(1, t + 1)) >= 0)
    m.cost = pyo.Objective(expr=m.x[1] + 3 * m.x[2])
    case = Case(
        m, uncertain={"need": Discrete([1, 2])}, stages=[Stage([f"x[{t}]"], [f"need[{t}]"]) for t in (1, 2)]
    )
    idle = replace(constant(case.compile(), 0.0), first_stage=None)
    assert stochbench.simulate(case, idle, paths="all").costs == pytest.approx([4, 7, 5, 8])


def test_two_stages_without_a_policy_are_those_of_evaluate():
    answer = Solution(Status.OPTIMAL, first_stage=np.array([170.0, 80, 250]))
    simulated, evaluated = (
        f(farmer.build(), answer, 40, 3) for f in (stochbench.simulate, stochbench.evaluate)
    )
    assert simulated.interval == evaluated.interval and (simulated.costs == evaluated.costs).all()


def test_what_cannot_be_scored_in_stages_is_refused():
    case, good = buyer(), solution([0], buy_when_cheap)
    for score in (stochbench.evaluate, stochbench.recourse):
        with pytest.raises(InputError, match=r"3 stages.*simulate"):
            score(case, good)
    assert stochbench.evaluate(case.compile().with_foresight(), [0], "all").mean == BUYER_FORESIGHT
    for answer, paths, message in [
        (replace(good, policy=None), 10, "no policy"),
        (replace(good, policy=object()), 10, "needs decide"),
        (solution([0], lambda *_: np.zeros(3)), 10, r"shape \(3,\) in stage 1"),
        ([0], 10, "must be a Solution"),
        (good, 0, "paths"),
        (good, "some", "paths must be a count"),
    ]:
        with pytest.raises(InputError, match=message):
            stochbench.simulate(case, answer, paths)
