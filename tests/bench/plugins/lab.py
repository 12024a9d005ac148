"""A user's cases and methods, which behave as badly as they are told to."""

import os
import signal
import time
from pathlib import Path

import numpy as np

from cases import Case, Discrete, Trait
from methods import Method, Solution, Status


def shop(price=3.0, least=0.0, most=10.0):
    """Maximises price × order, so the optimum is price × most. The last digits come from price.txt."""
    import pyomo.environ as pyo

    print("a model that prints")
    if Path("price.txt").exists():
        price += float(Path("price.txt").read_text())
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=1.0, mutable=True)
    m.forgotten = pyo.Param(initialize=1.0, mutable=True)
    m.order = pyo.Var(["=a"], bounds=(0, most))
    m.sold = pyo.Var(bounds=(0, None))
    m.contract = pyo.Constraint(expr=m.order["=a"] >= least)
    m.market = pyo.Constraint(expr=m.sold <= m.demand)
    m.profit = pyo.Objective(expr=price * m.order["=a"], sense=pyo.maximize)
    return Case(
        m,
        ["order"],
        {"demand": Discrete([1, 2]), "forgotten": Discrete([0, 1])},
        notes=["prices are invented"],
        units={"objective": "CHF"},
        tables=lambda first_stage, _: {"../orders": [{"name": "=a", "change": -sum(first_stage.values())}]},
    )


def whole_recourse():
    import pyomo.environ as pyo

    case = shop()
    case.model.sold.domain = pyo.NonNegativeIntegers
    return case


class Scripted(Method):
    """Its last rank acts; the others wait for it, as in any parallel method."""

    parallel = True
    supports = frozenset(Trait)

    def __init__(self, action="answer", scenarios=1):
        self.action = action

    def solve(self, problem, context):
        world = context.communicator
        os.write(1, b"a solver that prints\n")
        Path(f"started-{os.getpid()}").touch()
        with context.phase("acting"):
            if world.rank == world.size - 1:
                getattr(self, self.action)()
        ranks = world.allgather((os.getpid(), time.process_time()))
        size = problem.first_stage_size + (self.action == "miscount")
        details = {"seed": context.seed, "ranks": ranks, "nan": np.nan, "array": np.arange(2)}
        return Solution(Status.OPTIMAL, 1.0, np.zeros(size), details=details)

    def answer(self):
        pass

    miscount = answer

    def fail(self):
        raise ZeroDivisionError("as scripted")

    def die(self):
        os.kill(os.getpid(), signal.SIGKILL)

    def wait(self):
        """Until the test makes a file called `go`."""
        while not Path("go").exists():
            time.sleep(0.05)

    def edit_data(self):
        Path("price.txt").write_text("1")

    def edit_code(self):
        with open(__file__, "a") as file:
            file.write("EDITED = True\n")

    def hog(self):
        self.ballast = np.ones(80_000_000)
        self.wait()


class Refusing(Scripted):
    def check(self, problem, context):
        from cases import InputError

        raise InputError("not this case")


class Observer(Scripted):
    """Reports where and with what environment each rank runs."""

    def solve(self, problem, context):
        solution = super().solve(problem, context)
        names = ("OMP_NUM_THREADS", "I_MPI_PIN", "LICENCE")
        seen = {"cpus": sorted(os.sched_getaffinity(0)), **{name: os.environ.get(name) for name in names}}
        solution.details["seen"] = context.communicator.allgather(seen)
        return solution
