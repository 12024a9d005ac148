"""Published instances against their published optima."""

import numpy as np
import pytest

from cases import InputError, smps
from methods import PCE, Benders, Context, Extensive, solve
from methods.evaluation.costs import decision_costs

pytestmark = pytest.mark.outside

ENUMERATED = {
    "lands/lands.sto": 381.853333,
    "lands/lands-blocks.sto": 381.853333,
    "airlift/airl-first.sto": 249101.672,
    "airlift/airl-second.sto": 269665.498,
    "farmer": -108390.0,
    "pgp2": 447.3244,
    "bl42": 30.94,
}
SAMPLED = {"lands3": 225.6294, "gbd": 1655.628, "20term": 254311.55}


@pytest.fixture
def instance(outside):
    return lambda name: smps.build(outside / "smps" / name).compile()


@pytest.mark.parametrize("method", [Extensive, Benders])
@pytest.mark.parametrize("name", ENUMERATED)
def test_enumerated(instance, name, method):
    solution = solve(instance(name), method(scenarios="all", gap=1e-6))
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(ENUMERATED[name], rel=1e-5)


@pytest.mark.parametrize(
    ("name", "first_stage"), [("lands/lands.sto", (2.666667, 4, 3.333333, 2)), ("bl42", (27.2, 41.6))]
)
def test_decisions(instance, name, first_stage):
    assert solve(instance(name), Extensive(scenarios="all")).first_stage == pytest.approx(
        first_stage, abs=1e-5
    )


@pytest.mark.parametrize("name", SAMPLED)
def test_sampled(instance, name):
    problem, count = instance(name), 30 if name == "20term" else 200
    solution = solve(problem, Benders(scenarios=count, gap=1e-6))
    assert solution.objective == pytest.approx(solve(problem, Extensive(scenarios=count)).objective, rel=1e-5)
    (costs,) = decision_costs(
        problem, solution.first_stage, problem.uncertainty.scenarios(count, 0), Context()
    )
    # A Latin hypercube's error is below that of independent draws.
    assert solution.objective == pytest.approx(SAMPLED[name], abs=np.std(costs) / np.sqrt(count))


@pytest.mark.parametrize("name", [*ENUMERATED, "lands3", "gbd"])
def test_pce_solves(instance, name):
    assert solve(instance(name), PCE()).status == "optimal"


def test_integer_recourse_is_for_benders_and_not_for_pce(instance):
    problem = instance("sslp_5_25_50")
    assert solve(problem, Benders(scenarios="all", gap=1e-6)).objective == pytest.approx(-121.6, rel=1e-5)
    with pytest.raises(InputError, match=r"integer recourse.*y\[y_1_1\]"):
        solve(problem, PCE())


def test_20term_is_too_large_to_enumerate_and_stops_at_degree_1(instance):
    problem = instance("20term")
    with pytest.raises(InputError, match="1,099,511,627,776"):
        solve(problem, Extensive(scenarios="all"))
    with pytest.raises(InputError, match="cannot carry degree 2"):
        solve(problem, PCE(degree=2))


def test_collections_with_an_extensive_form_beside_the_core_or_no_sense(outside):
    assert smps.build(outside / "splib" / "siplib" / "sizes" / "sizes-3.sto").inputs["core"] == "sizes.cor"
    assert smps.build(outside / "splib" / "saphir", sense="max").compile().sense == -1
