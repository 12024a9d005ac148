import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.stats

from cases import Case, Discrete, InputError, farmer
from methods import Context, Method, Oracle, Solution, Status
from methods.contract import _solve_on_ranks
from methods.interface import tuning
from methods.solvers import Gurobi, OpenSource, Program
from tests.methods.random_problems import RandomProblem, unruly_case
from tests.methods.test_sampling_methods import one_product


def shortfall(money=1.0, unit=1.0, integer=False, **bounds):
    """Costs x + 3·(d - x)⁺ for the demands 1, 2 and 6, in these units."""
    distribution = Discrete(unit * np.array([1, 2, 6]))
    case = one_product(
        lambda m: money / unit * (m.x + 3 * m.y),
        lambda m: m.x + m.y >= m.d,
        distribution=distribution,
        **bounds,
    )
    if integer:
        case.model.y.domain = pyo.Integers
    problem = case.compile()
    return Oracle(problem, problem.uncertainty.scenarios("all", 0))


@pytest.mark.parametrize(("money", "unit"), [(1, 1), (1e-9, 1e6)])
def test_costs_and_cuts_come_in_the_problems_own_units(money, unit):
    found = shortfall(money, unit).evaluate([1.5 * unit])
    assert found.costs / money == pytest.approx([1.5, 3, 15])
    assert found.subgradients[:, 0] * unit / money == pytest.approx([1, -2, -2])
    assert found.intercepts / money == pytest.approx([0, 6, 18])


def test_an_infeasible_scenario_gives_a_cut_at_its_edge():
    found = shortfall(y=(0, 1)).evaluate([2.0], scenarios=[2, 0])
    assert (found.costs.tolist(), found.feasibility.tolist()) == ([np.inf, 2], [True, False])
    assert -found.intercepts[0] / found.subgradients[0, 0] == pytest.approx(5)


def test_a_decision_beyond_its_bounds_is_refused_and_noise_is_not():
    assert shortfall(x=(0, 10)).evaluate([10 + 1e-7]).costs == pytest.approx([10] * 3)
    with pytest.raises(InputError, match="bounds of 'x'"):
        shortfall(x=(0, 10)).evaluate([50])


def test_integer_recourse_has_exact_costs_and_the_relaxations_cuts():
    oracle = shortfall(integer=True)
    exact, relaxed = oracle.evaluate([1.5]), oracle.evaluate([1.5], relax=True)
    assert exact.costs == pytest.approx([1.5, 4.5, 16.5])
    assert exact.intercepts + 1.5 * exact.subgradients[:, 0] == pytest.approx(relaxed.costs)
    assert relaxed.costs == pytest.approx([1.5, 3, 15])


@pytest.mark.parametrize(("money", "unit"), [(1, 1), (1e-9, 1e6)])
def test_a_free_first_stage_with_linear_and_proximal_terms(money, unit):
    oracle = shortfall(money, unit)
    assert oracle.solve().first_stages[:, 0] / unit == pytest.approx([1, 2, 6])
    priced = oracle.solve(linear=np.array([[0.5], [3], [-2]]) * money / unit)
    assert priced.bounds / money == pytest.approx([1.5, 6, -np.inf])
    # Below d the slope is -2 + (x - 3), and above it 1 + (x - 3).
    terms = {"proximal": money / unit**2, "centre": 3 * unit}
    near = oracle.solve(**terms)
    assert near.first_stages[:, 0] / unit == pytest.approx([2, 2, 5], abs=1e-3)
    assert near.costs / money == pytest.approx([2, 2, 8], abs=1e-3)
    assert near.bounds / money == pytest.approx([2.5, 2.5, 10])
    rough = oracle.solve(**terms, piecewise=True)
    x = rough.first_stages[:, 0] / unit
    assert x == pytest.approx([2, 2, 5], abs=0.75)
    assert rough.costs / money == pytest.approx(x + 3 * np.maximum([1, 2, 6] - x, 0))


def test_the_farmers_mean_value_and_perfect_information():
    problem = farmer.build().compile()
    oracle = Oracle(problem, problem.uncertainty.scenarios("all", 0))
    assert oracle.mean_value().first_stage == pytest.approx([120, 80, 300])
    # A decision is taken as given, even if it plants more than the farm's 500 acres.
    assert np.isfinite(oracle.evaluate([300, 300, 300]).costs).all()
    assert oracle.solve().costs.mean() == pytest.approx(-115405.56)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_bunches_give_what_single_solves_give(seed):
    """With uncertain costs, sides, bounds and entries, and with infeasible scenarios."""
    solver = OpenSource()
    if seed == 0:
        pytest.importorskip("gurobipy")
        solver = Gurobi()
    problem = (RandomProblem(seed, complete=seed < 2).case() if seed < 4 else unruly_case(seed)).compile()
    sample = problem.uncertainty.monte_carlo(tuning.BUNCHING_SCENARIOS + 20, seed)
    bunched, single = (
        Oracle(problem, sample, Context(solver=solver), bunching=flag) for flag in (True, False)
    )
    start = single.mean_value().first_stage
    start = np.ones(problem.first_stage_size) if start is None else start
    other = np.clip(1.05 * start, *bounds(problem))
    elsewhere = single.evaluate(other).costs
    for decision in np.clip([start, 0.9 * start], *bounds(problem)):
        found, expected = bunched.evaluate(decision), single.evaluate(decision)
        assert found.costs == pytest.approx(expected.costs, rel=1e-8)
        assert found.outputs == pytest.approx(expected.outputs)
        cuts = found.intercepts + found.subgradients @ other
        limits = np.where(found.feasibility, np.where(np.isposinf(elsewhere), np.inf, 0), elsewhere)
        assert (cuts <= limits + 1e-7 * (1 + abs(cuts)).clip(max=1e300)).all()


def bounds(problem):
    return problem.lower.constant[: problem.first_stage_size], problem.upper.constant[
        : problem.first_stage_size
    ]


def test_a_pass_over_many_like_scenarios_takes_few_solves():
    case = one_product(
        lambda m: m.x + 3 * m.y, lambda m: m.x + m.y >= m.d, distribution=scipy.stats.uniform(0, 10), y=(0, 4)
    )
    problem = case.compile()
    sample = problem.uncertainty.monte_carlo(5000, 0)
    oracle, lack = Oracle(problem, sample), np.maximum(sample.values[:, 0] - 3, 0)
    assert oracle.evaluate([3.0]).costs == pytest.approx(np.where(lack > 4, np.inf, 3 + 3 * lack))
    assert oracle.details["subproblem_solves"] < 20


@pytest.mark.parametrize("leads", [True, False])
def test_ranks_share_any_choice_of_scenarios(leads):
    class Asking(Method):
        def solve(self, problem, context):
            def ask(oracle):
                costs = oracle.evaluate([170, 80, 250], [5, 0, 3, 4]).costs
                free = oracle.solve([1, 6], linear=[[0, 0, 0], [5, 5, 5]]).bounds
                return Solution(Status.OPTIMAL, first_stage=np.append(costs, free))

            oracle = Oracle(problem, problem.uncertainty.monte_carlo(7, 0), context)
            return oracle.lead(ask) if leads else ask(oracle)

    problem = farmer.build().compile()
    alone = Asking().solve(problem, Context()).first_stage
    assert _solve_on_ranks(Asking(), problem, 3).first_stage == pytest.approx(alone)


def test_a_time_limit_becomes_a_solution():
    problem = farmer.build().compile()
    oracle = Oracle(problem, problem.uncertainty.scenarios("all", 0), time_limit_s=0)
    assert oracle.lead(lambda oracle: oracle.evaluate([1, 1, 1])).status is Status.TIME_LIMIT


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (
            lambda oracle: oracle.evaluate([1, 2]),
            r"first_stage must be finite numbers that fit the shape \(1,\)",
        ),
        (lambda oracle: oracle.evaluate([np.nan]), "first_stage must be finite"),
        (lambda oracle: oracle.evaluate([1], [3]), "indices into the sample"),
        (lambda oracle: oracle.evaluate([1], [0, 0]), "each once"),
        (lambda oracle: oracle.solve(proximal=-1), "must not be negative"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call(shortfall())


def test_a_program_takes_dense_matrices_and_a_session_gives_duals():
    program = Program([2, 5], np.array([[1, 1]]), [4], np.inf, 0, [3, np.inf])
    result, session = OpenSource().solve(program), OpenSource().open(program)
    assert (result.objective, *result.duals, *result.slopes) == pytest.approx((11, 5, -3, 0))
    session.add_rows([[0, 1]], [2], [np.inf])
    session.set_costs([0], [1])
    assert (session.solve().objective, *session.row_duals()) == pytest.approx((12, 1, 4))
    with pytest.raises(ValueError, match=r"matrix has the shape \(1, 3\), but there are 2 costs"):
        Program([2, 5], [[1, 1, 1]], 0, 1, 0, 1)


def test_many_uncertain_entries_of_the_first_stage_give_exact_costs_and_slopes():
    """The shortfall (1 - T x)⁺ costs 3, and cannot exceed 0.9."""
    yields = np.random.default_rng(0).uniform(0, 1, (6, 15, 2))
    arrays = {"c": [1, 2], "q": 3, "W": np.eye(15), "h": 1, "W_sense": ">=", "y_upper": 0.9}
    problem = Case.from_matrices(**arrays, scenarios={"T": yields}).compile()
    sample = problem.uncertainty.scenarios("all", 0)
    oracle, yields = Oracle(problem, sample), sample.values.reshape(yields.shape)
    for decision in np.array([[1, 1], [0.3, 0.4], [2, 0.5]]):
        found, short = oracle.evaluate(decision), np.maximum(1 - yields @ decision, 0)
        served = short.max(axis=1) <= 0.9
        assert found.costs == pytest.approx(
            np.where(served, decision @ [1, 2] + 3 * short.sum(axis=1), np.inf)
        )
        slopes = [1, 2] - 3 * (yields * (short > 0)[..., None]).sum(axis=1)
        assert found.subgradients[served] == pytest.approx(slopes[served])
