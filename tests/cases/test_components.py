"""Models that use Pyomo's extensions: refused as they are, and read once transformed."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.base.block import BlockData, declare_custom_block
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements
from pyomo.network import Arc, Port

from cases import Case, Discrete, InputError
from methods import Extensive, solve

DEMAND = Discrete([60, 100, 150], [0.2, 0.5, 0.3])


def stall():
    """Stock x at 2 and sell y at 5. With y ≤ x, x = 100 earns 260; x = 130 earns 245."""
    m = pyo.ConcreteModel()
    m.d = pyo.Param(initialize=100, mutable=True)
    m.x, m.y = pyo.Var(bounds=(0, 200)), pyo.Var(bounds=(0, 200))
    m.demand = pyo.Constraint(expr=m.y <= m.d)
    m.profit = pyo.Objective(expr=5 * m.y - 2 * m.x, sense=pyo.maximize)
    return m


def optimum(m, first_stage=("x",), distribution=DEMAND):
    return solve(Case(m, first_stage, {"d": distribution}), Extensive(scenarios="all", gap=1e-9)).objective


def transform(m, names, **options):
    for name in names.split():
        pyo.TransformationFactory(name).apply_to(m, **options)


def arc(m):
    m.shelf, m.till = Port(initialize={"goods": m.x}), Port()
    m.offered = pyo.Var()
    m.till.add(m.offered, "goods")
    m.part = Arc([1], rule=lambda m, _: (m.shelf, m.till))
    m.stock = pyo.Constraint(expr=m.y <= m.offered)


def lots(m):
    m.stock = pyo.Constraint(expr=m.y <= m.x)
    m.part = Disjunction(expr=[[m.x <= 20], [m.x >= 130]])


def logic(m):
    m.stock = pyo.Constraint(expr=m.y <= m.x)
    m.large, m.licensed = pyo.BooleanVar(), pyo.BooleanVar()
    m.binary = pyo.Var(within=pyo.Binary)
    m.large.associate_binary_var(m.binary)
    m.lot = pyo.Constraint(expr=m.x >= 130 * m.binary)
    m.part = pyo.LogicalConstraint(expr=pyo.land(m.licensed, m.licensed.implies(m.large)))


def complementarity(m):
    m.demand.deactivate()
    m.part = Complementarity(expr=complements(m.x - m.y >= 0, m.d - m.y >= 0))


def tank(m):
    m.part = ContinuousSet(bounds=(0, 1))
    m.level = pyo.Var(m.part, bounds=(0, None))
    m.rate = DerivativeVar(m.level)
    m.drain = pyo.Constraint(m.part, rule=lambda m, t: m.rate[t] == -m.y)
    m.start = pyo.Constraint(expr=m.level[0] == m.x)
    m.sold = Integral(m.part, rule=lambda m, t: m.y)
    m.limit = pyo.Constraint(rule=lambda m: m.sold <= 200)


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("add", "transformations", "expected"),
    [
        (arc, "network.expand_arcs", 260),
        (lots, "gdp.bigm", 245),
        (lots, "gdp.hull", 245),
        (logic, "core.logical_to_linear", 245),
        (complementarity, "mpec.simple_disjunction gdp.bigm", 260),
        (tank, "dae.finite_difference", 260),
        (tank, "dae.collocation", 260),
    ],
)
def test_refused_with_the_transformation_that_helps_and_read_after_it(add, transformations, expected):
    if add is logic:
        pytest.importorskip("sympy")
    m = stall()
    add(m)
    with pytest.raises(InputError, match=rf"'part' is an? \w+, .*{transformations.split()[0]}"):
        optimum(m)
    transform(m, transformations)
    assert optimum(m) == pytest.approx(expected)


@declare_custom_block("Gadget", new_ctype=True)
class GadgetData(BlockData):
    pass


def test_an_unknown_kind_is_refused_unless_inactive():
    m = stall()
    m.stock = pyo.Constraint(expr=m.y <= m.x)
    m.site = pyo.Block()
    m.site.gadget = Gadget()  # noqa: F821
    m.site.gadget.cap = pyo.Constraint(expr=m.x <= 10)
    with pytest.raises(InputError, match=r"'site\.gadget' is a Gadget"):
        optimum(m)
    m.site.gadget.deactivate()
    assert optimum(m) == pytest.approx(260)


def test_special_ordered_sets_in_suffixes_are_refused():
    m = stall()
    m.sosno = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.sosno[m.x] = m.sosno[m.y] = 1
    with pytest.raises(InputError, match="'sosno' declares special ordered sets"):
        optimum(m)


def test_a_reference_brings_in_a_constraint_once():
    m = stall()
    m.aside = pyo.Block()
    m.aside.stock = pyo.Constraint([1], rule=lambda *_: m.y <= m.x)
    m.aside.deactivate()
    m.aside.stock.activate()
    m.stock, m.again = pyo.Reference(m.aside.stock[:]), pyo.Reference(m.demand)
    assert list(Case(m, ["x"], {"d": DEMAND}).compile().row_names) == ["demand", "aside.stock[1]"]
    assert optimum(m) == pytest.approx(260)


def test_an_indicator_can_be_first_stage():
    m = stall()
    m.stock = pyo.Constraint(expr=m.y <= m.x)
    m.mode = Disjunct([0, 1])
    m.mode[0].few = pyo.Constraint(expr=m.y <= 70)
    m.mode[1].many = pyo.Constraint(expr=m.y >= 90)
    m.choice = Disjunction(expr=[m.mode[0], m.mode[1]])
    transform(m, "gdp.bigm")
    assert optimum(m) == pytest.approx(260)
    # Chosen in advance, `many` is infeasible at a demand of 60: 5 · (0.2 · 60 + 0.8 · 70) - 140.
    assert optimum(m, ["x", "mode[0].indicator_var"]) == pytest.approx(200)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("transformation", ["gdp.bigm", "gdp.hull"])
@pytest.mark.parametrize("seed", range(6))
def test_uncertain_data_in_disjuncts(transformation, seed):
    """Against each outcome's best disjunct, solved without any transformation."""
    rng = np.random.default_rng(seed)
    slopes, shifts, costs = rng.uniform(-1, 1, (2, 2)), rng.uniform(0.5, 3, 2), rng.uniform(-1, 1, 2)
    outcomes = [0.2, 1.0, 2.5]

    def model():
        m = pyo.ConcreteModel()
        m.d = pyo.Param(initialize=1.0, mutable=True)
        m.x = pyo.Var(bounds=(0, 0))
        m.y = pyo.Var(bounds=(-10, 10 * m.d if transformation == "gdp.bigm" else 10))
        m.z = pyo.Var(bounds=(-10, 10))
        m.cost = pyo.Objective(expr=m.x + costs[0] * m.y + costs[1] * m.z)
        options = [
            [m.y + slopes[0, 0] * m.d * m.z <= -shifts[0] * m.d, m.z + m.y / 9 + m.d == slopes[0, 1] * m.d],
            [m.y + slopes[1, 0] * m.z >= shifts[1] * m.d, pyo.inequality(-m.d, m.z, 3 * m.d)],
        ]
        return m, options

    def alone(value, option):
        m, options = model()
        m.chosen = pyo.Constraint([0, 1], rule=lambda _, k: options[option][k])
        cost = optimum(m, distribution=Discrete([value]))
        return np.inf if cost is None else cost

    m, options = model()
    if seed % 2:
        m.choice = Disjunction(expr=options)
    else:
        m.outer = Disjunct([0, 1])
        m.outer[0].inner = Disjunction(expr=options)
        m.outer[1].never = pyo.Constraint(expr=m.x >= 1)
        m.choice = Disjunction(expr=list(m.outer.values()))
    transform(m, transformation)
    expected = np.mean([min(alone(value, 0), alone(value, 1)) for value in outcomes])
    assert optimum(m, distribution=Discrete(outcomes)) == pytest.approx(expected, abs=1e-5)


def test_hull_cannot_take_an_uncertain_bound():
    m = stall()
    m.z = pyo.Var([1], bounds=lambda m, _: (0, 2 * m.d))
    m.part = Disjunction(expr=[[m.z[1] <= 20], [m.z[1] >= 130]])
    transform(m, "gdp.hull")
    with pytest.raises(InputError, match=r"Var 'z\[1\]': gdp\.hull took its uncertain bound"):
        optimum(m)
