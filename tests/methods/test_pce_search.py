"""safety_factor=auto and joint_epsilon, on models whose best λ is known in closed form."""

import itertools
import math
import time

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

from bench.scores.violations import count_violations
from cases import Case, InputError, farmer, newsvendor
from methods import PCE, Context, solve
from methods.export import pyomo_model
from methods.pce.search import own_seeds
from stochbench import evaluate
from tests.methods.pce_models import PLAIN, model, tracking


def covering(distributions, cap=None):
    """Each input has a capacity of its own, which the projection puts at mean + λ·sd."""
    m = model(distributions, [])
    m.x = pyo.Var(list(distributions), bounds=(None, cap))
    m.z = pyo.Var(list(distributions))
    m.tracks = pyo.Constraint(list(distributions), rule=lambda m, name: m.z[name] == m.component(name))
    m.cover = pyo.Constraint(list(distributions), rule=lambda m, name: m.z[name] <= m.x[name])
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    return Case(m, ["x"], distributions)


def shortfall(penalty, cap=None):
    """Capacity costs 1, and the best is a's quantile at 1 - 1/penalty. The projection buys λ."""
    m = model("a", "xz")
    m.z.setlb(0)
    m.x.setub(cap)
    m.cover = pyo.Constraint(expr=m.x + m.z >= m.a)
    m.cost = pyo.Objective(expr=m.x + penalty * m.z)
    return m


def auto(case, **settings):
    return solve(case, PCE(safety_factor="auto", **settings))


def statuses(solution):
    return [trial["status"] for trial in solution.details["search"]]


@pytest.mark.parametrize("flags", [{}, PLAIN])
def test_auto_finds_the_newsvendors_order(flags):
    solution = auto(newsvendor.build(), **flags)
    assert solution.status == "optimal"
    assert solution.first_stage[0] == pytest.approx(100 + 20 * stats.norm.ppf(2 / 4.5), abs=0.4)
    fixed = solve(newsvendor.build(), PCE(safety_factor=solution.details["safety_factor"]))
    assert solution.objective == pytest.approx(fixed.objective)
    assert solution.details["epsilon"] == fixed.details["epsilon"]


@pytest.mark.parametrize("penalty", [3, 10, 100])
def test_auto_finds_a_quantile_on_either_side_of_the_default(penalty):
    solution = auto(Case(shortfall(penalty), ["x"], {"a": stats.norm()}))
    assert solution.first_stage[0] == pytest.approx(stats.norm.isf(1 / penalty), abs=0.07)


@pytest.mark.slow
def test_auto_crosses_the_plateaus_of_an_integer_decision():
    m = shortfall(3)
    m.x.domain = pyo.Integers
    # λ = 1.645 and half of it both buy 1; the best is the 2/3 quantile, -0.08, rounded.
    assert auto(Case(m, ["x"], {"a": stats.norm(-0.3, 0.5)})).first_stage[0] == 0


def test_auto_backs_off_from_an_infeasible_projection():
    m = shortfall(10, cap=0.3)
    m.room = pyo.Constraint(expr=m.z <= m.a + 0.5)  # with z ≥ 0, this needs λ ≤ 0.5
    solution = auto(Case(m, ["x"], {"a": stats.norm()}))
    assert statuses(solution)[:3] == ["infeasible", "infeasible", "optimal"]
    assert solution.status == "optimal" and solution.details["safety_factor"] <= 0.5
    # A linear program refutes each λ that is too large.
    assert solution.details["rounds"] == statuses(solution).count("optimal")


def test_auto_goes_up_to_the_edge_of_feasibility():
    m = shortfall(1000)
    m.room = pyo.Constraint(expr=m.z <= m.a + 1.5)  # the cost falls with λ up to this edge
    solution = auto(Case(m, ["x"], {"a": stats.uniform(-(3**0.5), 12**0.5)}))
    assert 1.45 < solution.details["safety_factor"] <= 1.5


def test_auto_backs_off_from_an_unbounded_projection():
    m = shortfall(10)
    m.w = pyo.Var(bounds=(0, None))
    m.cost.expr += (1 + 2 * m.a) * m.w  # w = λ - a costs λ - 2
    solution = auto(Case(m, ["x"], {"a": stats.rv_discrete(values=([-0.5, 2], [0.8, 0.2]))}))
    assert statuses(solution)[:2] == ["unbounded", "optimal"]
    assert solution.status == "optimal" and solution.details["safety_factor"] >= 2 - 1e-6


def test_auto_prefers_a_feasible_recourse_to_a_low_cost():
    solution = auto(covering({"a": stats.uniform(0, 1)}))
    assert 0.999 <= solution.first_stage[0] <= 1.02


@pytest.mark.parametrize(("chance", "cap"), [(0.2, 1.1), (0.05, None)])
def test_auto_looks_past_decisions_that_fail_in_the_same_draws(chance, cap):
    # Every capacity below 1 fails equally often, and the smaller ones are cheaper.
    solution = auto(covering({"a": stats.bernoulli(chance)}, cap))
    assert 1 - 1e-6 <= solution.first_stage[0] <= 1.03


@pytest.mark.slow
def test_auto_keeps_named_factors():
    solution = auto(
        covering({"a": stats.uniform(0, 1), "b": stats.uniform(0, 1)}), safety_factors={"cover[b]": 3}
    )
    assert solution.first_stage == pytest.approx([1.01, 0.5 + 3 / 12**0.5], abs=0.011)


def test_auto_ranks_by_the_true_cost_where_the_outcomes_are_few():
    solution = auto(farmer.build())
    objectives = [trial["sample_objective"] for trial in solution.details["search"]]
    assert solution.details["search_draws"] == 3
    assert -108_390 <= min(objectives) < -108_200 < objectives[0]


def test_a_large_model_gets_four_programs_and_no_draws_for_a_decision_that_cuts_rule_out(monkeypatch):
    monkeypatch.setattr("methods.interface.tuning.LARGE_PROJECTION", 0)
    problem = farmer.build().compile()
    details = auto(problem).details
    assert details["rounds"] == 4
    best = min(trial.get("sample_objective", math.inf) for trial in details["search"])
    bounded = [trial for trial in details["search"] if "sample_bound" in trial]
    assert bounded
    for trial in bounded:
        decision = solve(problem, PCE(safety_factor=trial["safety_factor"])).first_stage
        assert best < trial["sample_bound"] <= evaluate(problem, decision, "all").mean + 0.1


@pytest.mark.parametrize("setting", [{"safety_factor": "auto"}, {"joint_epsilon": 0.05}])
def test_a_search_says_why_no_factor_has_an_answer(setting):
    solution = solve(covering({"a": stats.norm(5, 1)}, cap=4), PCE(**setting))
    assert solution.status == "infeasible" and solution.first_stage is None
    assert "found no λ with an answer" in solution.message and "at their means" in solution.message


@pytest.mark.parametrize(
    ("inputs", "epsilon", "seed"), [(1, 0.05, 0), (6, 0.05, 1), (6, 0.3, 2), (3, 0.01, 3)]
)
def test_joint_epsilon_holds_and_is_nearly_used_up(inputs, epsilon, seed):
    case = covering(dict.fromkeys("abcdef"[:inputs], stats.norm()))
    solution = solve(case, PCE(joint_epsilon=epsilon), seed=seed)
    share = 1 - stats.norm.cdf(solution.first_stage).prod()
    assert solution.status == "optimal"
    assert 0.7 * epsilon < share <= solution.details["violation_limit"] <= epsilon
    assert solution.first_stage == pytest.approx(solution.details["safety_factor"], rel=1e-5)


def test_joint_epsilon_needs_no_gaussian_law_and_agrees_with_the_scores():
    problem = covering({"a": stats.expon(), "b": stats.expon()}).compile()
    solution = solve(problem, PCE(joint_epsilon=0.02))
    share = 1 - stats.expon.cdf(solution.first_stage).prod()
    scored = count_violations(problem, solution.policy, problem.uncertainty.monte_carlo(50_000, 0), False)
    assert 0.014 < share <= 0.02
    assert scored.any_share == pytest.approx(share, abs=0.002)


@pytest.mark.mostly_slow
@pytest.mark.parametrize(("epsilon", "capacity"), [(0.05, 10), (0.1, 5), (0.29, 5), (0.5, 2)])
def test_joint_epsilon_is_exact_for_few_outcomes(epsilon, capacity):
    distribution = stats.rv_discrete(values=([0, 5, 10], [0.7, 0.2, 0.1]))
    solution = solve(covering({"a": distribution}), PCE(joint_epsilon=epsilon))
    assert capacity - 1e-3 <= solution.first_stage[0] <= capacity + 0.03


def test_an_unreachable_joint_epsilon_names_the_limit():
    solution = solve(covering({"a": stats.norm()}, cap=1), PCE(joint_epsilon=0.05))
    assert solution.status == "infeasible" and solution.policy is None
    assert solution.details["least_violation_share"] == pytest.approx(stats.norm.sf(1), abs=0.015)
    assert "no λ is shown to meet" in solution.message and "model is infeasible" in solution.message


@pytest.mark.slow
def test_an_equality_beyond_the_basis_defeats_joint_epsilon():
    case = tracking(lambda a: a**2, a=stats.norm())
    assert "an equality in 100 %; raise method.degree" in solve(case, PCE(joint_epsilon=0.05)).message
    assert solve(case, PCE(degree=2, joint_epsilon=0.05)).status == "optimal"


@pytest.mark.parametrize("setting", [{"safety_factor": "auto"}, {"joint_epsilon": 0.05}])
def test_at_the_time_limit_only_auto_has_a_policy_from_one_solve(setting, monkeypatch):
    clock, late = time.monotonic, []
    monkeypatch.setattr(time, "monotonic", lambda: clock() + 1000 * bool(late))

    def progress(text, *_):
        if text == "cone program, round 2":
            late.append(True)

    problem = covering(dict.fromkeys("abc", stats.norm())).compile()
    handed = []
    context = Context(progress=progress, incumbent=lambda decision, *_: handed.append(decision))
    solution = PCE(time_limit_s=500, **setting).solve(problem, context)
    assert solution.status == "time_limit" and "time_limit_s=500" in solution.message
    assert (solution.policy is None) == (solution.objective is None) == ("joint_epsilon" in setting)
    assert list(solution.first_stage) == list(handed[-1])


def test_the_own_sample_follows_the_seed_and_is_not_that_seeds_sample():
    first, again, other = (list(itertools.islice(own_seeds(seed), 50)) for seed in (0, 0, 1))
    assert first == again and len({0, 1, *first, *other}) == 102
    runs = [solve(newsvendor.build(), PCE(joint_epsilon=0.05), seed=seed) for seed in (0, 0, 1)]
    shares = np.array([run.details["violation_share"] for run in runs])
    assert shares[0] == shares[1] != shares[2]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"safety_factor": "auto", "epsilon": 0.1}, "safety_factor or method.epsilon, not both"),
        ({"safety_factor": "auto", "joint_epsilon": 0.1}, "safety_factor or method.joint_epsilon, not both"),
        ({"safety_factor": 2, "joint_epsilon": 0.1}, "safety_factor or method.joint_epsilon, not both"),
        ({"epsilon": 0.1, "joint_epsilon": 0.1}, "epsilon or method.joint_epsilon, not both"),
        ({"safety_factor": "best"}, "or auto, not 'best'"),
        ({"safety_factors": {"cover": "auto"}}, "safety_factors.cover must be a number"),
        *(({"joint_epsilon": bad}, "joint_epsilon must be a number") for bad in (0, 1, 1e-9, "5%", True)),
    ],
)
def test_contradictory_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        PCE(**settings)


def test_auto_needs_a_first_stage_and_an_export_needs_a_number():
    with pytest.raises(InputError, match="this case has none"):
        auto(tracking(lambda a: a, a=stats.norm()))
    with pytest.raises(InputError, match="finds λ only by solving"):
        pyomo_model(newsvendor.build(), PCE(joint_epsilon=0.05))
