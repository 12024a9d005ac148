import importlib.util
import itertools
import os
import signal
import sys
import time

import numpy as np
import pytest

from cases import InputError, Sample, farmer, newsvendor, smps
from cases.model.uncertainty import SAMPLERS
from methods import Context, Extensive, Status, solve
from methods.interface import contract, probes
from methods.peers import HighsExtensive, MpisppyExtensive, MpisppyHedging, MpisppyLShaped, ScipBenders, peer
from methods.peers.peer import Peer
from tests.methods.random_problems import RandomProblem, unruly_case


def needing_its_package(kind):
    absent = importlib.util.find_spec(kind.package) is None
    return pytest.param(kind, marks=pytest.mark.skipif(absent, reason="needs the [peers] extra"))


EXACT = [needing_its_package(kind) for kind in (MpisppyExtensive, MpisppyLShaped, ScipBenders)]
HEDGING = needing_its_package(MpisppyHedging)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*EXACT, HEDGING, HighsExtensive])
def test_contract(kind):
    """The checks that solve the textbook cases many times over would only test Pyomo's speed."""
    method = kind(2, gap=1e-4)
    contract.finds_a_known_optimum(method)
    contract.solves_or_refuses_degenerate_cases(method)
    contract.solves_what_it_declares_and_refuses_the_rest(method)
    contract.reports_infeasible_and_unbounded_models(method)
    assert method.unbiased_bound


@pytest.mark.mostly_slow
@pytest.mark.parametrize("kind", EXACT)
def test_it_solves_our_sample(kind, tmp_path, monkeypatch):
    random = RandomProblem(2, integer=True, complete=False, maximise=True)
    monkeypatch.chdir(tmp_path)
    problem, started = random.case().compile(), "mpi4py.MPI" in sys.modules
    optimum = random.optimum(problem.uncertainty.scenarios(3, seed=5).values)
    solution = solve(problem, kind(3, gap=1e-6), seed=5)
    assert solution.status == "optimal"
    assert (solution.objective, solution.bound) == pytest.approx((optimum, optimum), rel=1e-5)
    bounds = [step.bound for step in solution.trace if step.bound is not None]
    assert max(problem.sense * (bound - optimum) for bound in bounds) < 1e-5
    assert ("mpi4py.MPI" in sys.modules) == started
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", EXACT)
def test_uncertain_first_stage_rows_and_profitable_recourse(kind):
    case = newsvendor.build()
    demand, order = (case.model.component(name) for name in (*case.uncertain, *case.first_stage))
    assert solve(case, kind(4, bundles=2)).objective == pytest.approx(
        solve(case, Extensive(4)).objective, rel=1e-4
    )
    order.setlb(demand)
    highest = case.compile().uncertainty.scenarios(4, seed=0).values.max()
    assert solve(case, kind(4, bundles=2)).first_stage == pytest.approx([highest])


def variant(kind, **settings):
    return pytest.param(
        kind, settings, marks=needing_its_package(kind).marks, id=f"{kind.__name__}-{settings}"
    )


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        variant(HighsExtensive, algorithm="ipx"),
        variant(ScipBenders, bundles=2, cut_strengthening=True),
        variant(ScipBenders, bundles=3, heuristics="trysol", first_stage_rows=True),
        variant(MpisppyExtensive, bundles=2),
        variant(MpisppyLShaped, bundles=2, root_scenario=True),
        variant(MpisppyHedging, bundles=1),
    ],
)
def test_a_variant_solves_the_same_weighted_sample(kind, settings):
    problem = RandomProblem(3, maximise=True).case().compile()
    sample = Sample(problem.uncertainty.scenarios(5, seed=1).values, np.array([0.4, 0.05, 0.1, 0.15, 0.3]))
    optimum = Extensive().solve_sample(problem, sample, Context()).objective
    solution = kind(gap=1e-6, **settings).solve_sample(problem, sample, Context())
    assert solution.status == "optimal"
    assert (solution.objective, solution.bound) == pytest.approx((optimum, optimum), rel=1e-5)


def test_hipo_solves_or_names_its_package():
    method = HighsExtensive("all", algorithm="hipo")
    if importlib.util.find_spec("highspy_extras"):
        assert solve(farmer.build(), method).objective == pytest.approx(-108390)
    else:
        with pytest.raises(InputError, match="highspy-extras"):
            solve(farmer.build(), method)


@pytest.mark.parametrize("kind", EXACT[1:2])
def test_the_l_shaped_method_has_a_bound_before_it_costs_any_decision(kind):
    first = solve(farmer.build(), kind("all", max_iterations=1)).trace[0]
    assert first.incumbent is None and first.bound < -108390


@pytest.mark.parametrize("kind", [HEDGING])
def test_hedging_brackets_the_optimum_when_it_is_stopped(kind):
    solution = solve(farmer.build(), kind("all", max_iterations=3))
    assert solution.status == "iteration_limit"
    assert -115405.6 < solution.bound < -108390 < solution.objective


@pytest.mark.parametrize("kind", EXACT[1:2])
def test_the_l_shaped_method_asks_for_a_bound_that_it_cannot_find(kind):
    problem = unruly_case(1).compile()
    assert "method.recourse_bound" in solve(problem, kind(4)).message
    solution = solve(problem, kind(4, recourse_bound=-1e5 * problem.sense))
    assert solution.objective == pytest.approx(solve(problem, Extensive(4)).objective, rel=1e-4)


class Scripted(Peer):
    """Claims what it is told to. The probe's optimum is 30.5, at (6.5, 3.5)."""

    package = "numpy"

    def __init__(self, claim, end=lambda: None, **settings):
        super().__init__(2, **settings)
        self.claim, self.end = claim, end

    def loaded(self):
        return np.errstate()

    def run(self, problem, sample, progress):
        progress.report(*self.claim)
        self.end()
        return Status.OPTIMAL


@pytest.mark.parametrize(
    ("claim", "end", "status", "objective", "bound"),
    [
        ((30.5, 30.5, [6.5, 3.5]), int, "optimal", 30.5, 30.5),
        ((30.5, 30.5, [6.5, 0]), int, "inaccurate", 34, 30.5),
        ((40, 40, [6.5, 3.5]), int, "inaccurate", 30.5, None),
        ((20, 20, [7, 0]), int, "inaccurate", None, 20),
        ((34, 34, [6.5, 0]), lambda: 1 / 0, "solver_error", 34, None),
        ((20,), lambda: os.kill(os.getpid(), signal.SIGKILL), "solver_error", None, None),
    ],
)
def test_a_claim_is_checked(claim, end, status, objective, bound):
    solution = solve(probes.supply().case, Scripted(claim, end))
    assert (solution.status, solution.objective, solution.bound) == pytest.approx((status, objective, bound))
    assert bool(solution.message) == (status != "optimal")


def test_the_time_limit_stops_a_peer_that_never_looks_at_the_clock():
    def never():
        for _ in itertools.count():
            time.sleep(60)

    solution = solve(probes.supply(maximise=True).case, Scripted((25, 34, [6.5, 0]), never, time_limit_s=1.5))
    assert (solution.status, solution.objective, solution.bound) == ("time_limit", -34, -25)
    assert solution.first_stage.tolist() == [6.5, 0]


@pytest.mark.slow
def test_our_check_of_an_answer_may_pass_the_peers_limit(monkeypatch):
    costs = peer.decision_costs
    monkeypatch.setattr(peer, "decision_costs", lambda *given: time.sleep(1) or costs(*given))
    assert (
        solve(probes.supply().case, Scripted((30.5, 30.5, [6.5, 3.5]), time_limit_s=0.9)).status == "optimal"
    )


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    with pytest.raises(InputError, match=r"ScipBenders needs the package pyscipopt.*\[peers\]"):
        solve(farmer.build(), ScipBenders())


@pytest.mark.parametrize("kind", EXACT[:1])
def test_the_sampler_reaches_the_method_and_a_biased_one_gives_no_fair_bound(kind):
    case = newsvendor.build()
    (distribution,) = case.uncertain.values()
    solution = solve(case, kind(50, sampler="cubature"))
    assert solution.details["scenarios"] == 2
    assert abs(solution.first_stage[0] - distribution.mean()) == pytest.approx(distribution.std())
    fair = {name for name in SAMPLERS if kind(50, sampler=name).unbiased_bound}
    assert fair == {"lhs", "mc", "sobol"}
    assert kind("all", sampler="matched").unbiased_bound
    with pytest.raises(InputError, match=r"method\.sampler must be lhs or"):
        kind(sampler="halton")


@pytest.mark.outside
@pytest.mark.parametrize("kind", EXACT[2:])
def test_scip_reaches_the_published_optimum_of_fxm(kind, outside):
    solution = solve(smps.build(outside / "splib" / "posts" / "fxm" / "fxm-2-16.sto"), kind("all", gap=1e-6))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(18416.759, rel=1e-6))


@pytest.mark.outside
@pytest.mark.parametrize("kind", EXACT[2:])
def test_scip_keeps_a_first_stage_that_its_presolve_would_aggregate(kind, outside):
    folder = outside / "splib" / "slptestset" / "environ"
    problem = smps.build(folder / "env-32928.sto", core=folder / "env.cor", time=folder / "env.tim").compile()
    assert solve(problem, kind(5)).objective == pytest.approx(
        solve(problem, Extensive(5)).objective, rel=1e-4
    )
