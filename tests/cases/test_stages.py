"""`Case(stages=…)`, and the built-in inventory."""

import re
from dataclasses import replace

import pyomo.environ as pyo
import pytest
import scipy.stats

from cases import Case, Discrete, InputError, Stage, Trait, farmer, inventory
from tests.methods import stage_models
from tests.methods.stage_models import RandomStages, tree_optimum

COIN = Discrete([1, 3])


def chain():
    m = pyo.ConcreteModel()
    m.d = pyo.Param([0, 1, 2], initialize=2, mutable=True)
    m.x = pyo.Var([0, 1, 2], bounds=(0, 10))
    m.rows = pyo.Constraint([0, 1, 2], rule=lambda m, t: sum(m.x[s] for s in range(t + 1)) >= m.d[t])
    m.cost = pyo.Objective(expr=sum((1 + t) * m.x[t] for t in m.x))
    return m


def compiled(*stages, model=None, **fields):
    return Case(model or chain(), uncertain={"d[1]": COIN, "d[2]": COIN}, stages=stages, **fields).compile()


def stage_of(problem):
    return dict(zip(problem.column_names, problem.stages.columns, strict=True))


def test_two_stages_are_the_same_problem_either_way():
    case = farmer.build()
    inputs = list(case.compile().uncertainty.names)
    staged = replace(case, first_stage=(), stages=[Stage(case.first_stage), Stage(observes=inputs)])
    assert staged.compile().fingerprint() == case.compile().fingerprint()
    assert staged.compile().later_stages is None


def test_a_row_belongs_to_the_last_stage_that_it_needs():
    problem = compiled(Stage("x[0]"), Stage("x[1]", "d[1]"), Stage(observes=["d[2]"]))
    assert stage_of(problem) == {"x[0]": 0, "x[1]": 1, "x[2]": 2}
    assert problem.row_stages.tolist() == [0, 1, 2]
    assert Trait.MULTISTAGE in problem.traits
    late = compiled(Stage("x[0]"), Stage("x[1]"), Stage(observes=[("d[1]", "d[2]")]))
    assert late.row_stages.tolist() == [0, 2, 2]


def test_a_first_stage_that_observes_follows_an_empty_one():
    problem = compiled(Stage(["x[0]", "x[1]"], "d[1]"), Stage(observes="d[2]"))
    assert problem.first_stage_size == 0
    assert stage_of(problem) == {"x[0]": 1, "x[1]": 1, "x[2]": 2}
    assert (
        compiled(Stage(observes="d")).fingerprint()
        == Case(chain(), None, {"d[1]": COIN, "d[2]": COIN}).compile().fingerprint()
    )
    assert Case(chain(), uncertain={}, stages=[Stage()]).compile().first_stage_size == 3


def test_a_bound_that_its_stage_does_not_know_becomes_a_row():
    m = chain()
    m.x[1].setlb(m.d[1] - 3)
    m.x[1].setub(m.d[2])
    problem = compiled(Stage("x[0]"), Stage("x[1]", "d[1]"), Stage(observes="d[2]"), model=m)
    assert list(problem.row_names)[3:] == ["x[1].ub"]
    assert problem.row_stages[3] == 2
    assert problem.lower.varies.tolist() == [False, True, False]
    assert not problem.upper.varies.any()


def test_blocks_slices_and_components_name_their_members():
    m = pyo.ConcreteModel()
    m.period = pyo.Block([0, 1, 2])
    for t, block in m.period.items():
        block.d, block.x = pyo.Param(initialize=1, mutable=True), pyo.Var(["a", "b"], bounds=(0, None))
        block.size = pyo.Param(initialize=2)
        block.row = pyo.Constraint(expr=block.x["a"] + block.x["b"] >= block.d)
        if t:
            block.before = pyo.Reference(m.period[t - 1].x)
    m.cost = pyo.Objective(expr=sum(m.period[:].x[:]))
    uncertain = {"period[1].d": COIN, "period[2].d": COIN}
    for stages in (
        [Stage("period[0]"), Stage("period[1]", "period[1]"), Stage("period[2]", "period[2]")],
        [Stage(m.period[0].x), Stage([m.period[1].x[:]], [m.period[1].d]), Stage(observes=m.period[2])],
    ):
        problem = Case(m, uncertain=uncertain, stages=stages).compile()
        assert problem.stages.columns.tolist() == [0, 0, 1, 1, 2, 2]
        assert problem.stages.inputs.tolist() == [1, 2]
    assert Case(m, ["period[*].x[a]"], uncertain).compile().first_stage_size == 3


def test_the_copies_of_a_hull_follow_their_variable():
    from pyomo.gdp import Disjunction

    m = chain()
    m.mode = Disjunction(expr=[[m.x[1] <= 1], [m.x[1] >= 2]])
    pyo.TransformationFactory("gdp.hull").apply_to(m)
    first = ["x[0]", *(disjunct.indicator_var for disjunct in m.mode.disjuncts)]
    problem = compiled(Stage(first), Stage("x[1]", "d[1]"), Stage(observes="d[2]"), model=m)
    assert [name for name, stage in stage_of(problem).items() if stage == 2] == ["x[2]"]


@pytest.mark.parametrize(
    ("stages", "message"),
    [
        ([Stage("x[0]"), Stage(observes="d[1]")], "'d[2]' is uncertain but never observed"),
        ([Stage("x[0]")], "'d[1]', 'd[2]' are uncertain but never observed"),
        ([Stage("x[0]"), Stage("x[0]", "d")], "'x[0]' is in two stages, stages[0] and stages[1];"),
        ([Stage("x"), Stage("x[1]", "d")], "'x[1]' is in two stages, stages[0] (as part of 'x') and"),
        (
            [Stage(), Stage([], "d[2]"), Stage([], "d")],
            "'d[2]' is in two stages, stages[1] and stages[2] (as",
        ),
        ([Stage("y"), Stage([], "d")], "stages[0].decides: the model has no Var named 'y'"),
        ([Stage("x[7]"), Stage([], "d")], "stages[0].decides: 'x' has no member 'x[7]'"),
        ([Stage("x[7,*]"), Stage([], "d")], "stages[0].decides: 'x' has no member 'x[7,*]'"),
        ([Stage(), Stage("d", "d")], "stages[1].decides: 'd' is a Param, not a Var"),
        ([Stage(), Stage([], "x")], "stages[1].observes: 'x' is a Var, not a Param"),
        ([Stage(), Stage([], ["d", "d[0]"])], "stages[1].observes: 'd[0]' has no distribution"),
        ([Stage(iter(["x"])), Stage([], "d")], "stages[0].decides: expected a list of names"),
        ([["x"], Stage([], "d")], "stages[0]: expected Stage("),
        ([], "stages: expected a list"),
    ],
)
def test_bad_stages_are_refused_by_name(stages, message):
    with pytest.raises(InputError, match=re.escape(message)):
        compiled(*stages)


def test_one_of_first_stage_and_stages_is_needed():
    with pytest.raises(InputError, match="not both"):
        compiled(Stage(), Stage([], "d"), first_stage=["x[0]"])
    with pytest.raises(InputError, match=r"give first_stage=.* or stages="):
        Case(chain(), uncertain={"d": scipy.stats.norm()}).compile()


def test_known_optima():
    assert tree_optimum(stage_models.investor().compile()) == pytest.approx(stage_models.INVESTOR_OPTIMUM)
    buyer = stage_models.buyer().compile()
    assert tree_optimum(buyer) == pytest.approx(stage_models.BUYER_OPTIMUM)
    assert tree_optimum(buyer.with_foresight()) == pytest.approx(stage_models.BUYER_FORESIGHT)


@pytest.mark.parametrize("seed", range(len(RandomStages.KINDS) + 1))
def test_random_models_compile_to_their_own_trees(seed):
    kinds = RandomStages.KINDS[seed : seed + 1] or RandomStages.KINDS
    model = RandomStages(seed, *kinds, stages=4, branches=2)
    problem = model.case().compile()
    assert tree_optimum(problem) == pytest.approx(model.optimum())
    assert tree_optimum(problem.with_foresight()) == pytest.approx(model.optimum(foresight=True))


def test_the_inventory_at_its_means():
    problem = inventory.build(spread=0).compile()
    assert tree_optimum(problem) == pytest.approx(33822.46, abs=0.005)
    assert list(problem.groups) == ["make", "made"]
    stages = stage_of(problem)
    assert (stages["make[1,3]"], stages["make[24,1]"], stages["stock[24]"]) == (0, 23, 24)
    assert problem.stages.inputs.tolist() == list(range(1, 25))
    first = inventory.build(periods=2).compile().uncertainty.distributions[0]
    assert first.source.support() == (800, 1200)
