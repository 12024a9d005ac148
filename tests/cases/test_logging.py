"""A root logger at DEBUG, as importing chaospy leaves it, changes no model, and we leave logging as it is."""

import logging

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from cases import Case, Discrete, InputError, file
from methods import Extensive, solve


def lot_size(transformation):
    """Up to 2 can be ordered, or 30 and more. An order of 2 costs 2 + 9 · 15.5."""
    m = pyo.ConcreteModel()
    m.need = pyo.Param(initialize=1, mutable=True)
    m.order, m.rush = pyo.Var(bounds=(0, 60)), pyo.Var(bounds=(0, 60))
    m.cover = pyo.Constraint(expr=m.order + m.rush >= m.need)
    m.cost = pyo.Objective(expr=m.order + 9 * m.rush)
    m.lot = Disjunction(expr=[[m.order <= 2], [m.order >= 30]])
    if transformation:
        pyo.TransformationFactory(transformation).apply_to(m)
    return Case(m, ["order"], {"need": Discrete([10, 25])})


@pytest.mark.parametrize("transformation", ["gdp.hull", "gdp.bigm"])
def test_a_disjunction_that_was_built_at_debug(caplog, transformation):
    caplog.set_level(logging.DEBUG)
    assert solve(lot_size(transformation), Extensive(scenarios="all")).objective == pytest.approx(30)
    with pytest.raises(InputError, match="first apply gdp"):
        lot_size(None).compile()


def test_a_file_that_sets_up_logging_as_chaospy_does(tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.WARNING)
    root, pyomo = logging.getLogger(), logging.getLogger("pyomo")
    monkeypatch.setattr(root, "handlers", [])
    (tmp_path / "model.py").write_text(
        "import logging, os\n"
        "logging.basicConfig(level=logging.DEBUG, filename=os.devnull, filemode='w')\n"
        "from cases import farmer\n"
        "def build():\n"
        "    assert not logging.getLogger('pyomo.core').isEnabledFor(logging.DEBUG)\n"
        "    return farmer.build()\n"
    )
    file.build(tmp_path / "model.py").compile()
    assert (root.level, root.handlers, pyomo.level) == (logging.WARNING, [], logging.NOTSET)
