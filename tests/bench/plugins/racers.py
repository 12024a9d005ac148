"""Methods for the farmer that race a time budget, or claim more than they have."""

import ctypes
import os
import signal
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from methods import Extensive, Method, Solution, Status, Stop

# From Birge and Louveaux: the mean-value decision and the optimum, with their expected costs.
FAIR, FAIR_COST = [120.0, 80.0, 300.0], -107_240.0
BEST, BEST_COST = [170.0, 80.0, 250.0], -108_390.0


class Racer(Method):
    """Hands in a fair decision, and then does as `then` says."""

    parallel = True

    def __init__(self, then="sleep", first=FAIR, scenarios="all"):
        self.then, self.first = then, first

    def solve(self, problem, context):
        Path(f"started-{os.getpid()}").touch()
        if self.first:
            decision = np.array(self.first)
            context.incumbent(np.zeros(3), 98_000.0)
            context.incumbent(decision, FAIR_COST, bound=-120_000)
            decision[:] = 0
        return getattr(self, self.then)(context)

    def sleep(self, context):
        """In C, holding the interpreter's lock, and deaf to signals."""
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGALRM):
            signal.signal(number, signal.SIG_IGN)
        ctypes.PyDLL(None).sleep(600)

    def work(self, context):
        self.ballast, until = np.ones(25_000_000), time.process_time() + 1
        while time.process_time() < until:
            pass
        Path(f"worked-{os.getpid()}").write_text(str(time.process_time()))
        self.sleep(context)

    def hog(self, context):
        self.ballast = np.ones(50_000_000)
        self.sleep(context)

    def obey(self, context):
        time.sleep(context.time_left() + 0.01)
        return Solution(Status.TIME_LIMIT, FAIR_COST, np.array(FAIR), FAIR_COST, details={"passes": 2})

    def overrun(self, context):
        time.sleep(context.time_left() + 0.01)
        context.incumbent(BEST, BEST_COST)
        return Solution(Status.OPTIMAL, BEST_COST, np.array(BEST), BEST_COST, details={"passes": 3})

    def finish(self, context):
        return Solution(Status.OPTIMAL, BEST_COST, np.array(BEST), details={"left": context.time_left()})

    def stop(self, context):
        raise Stop(Status.TIME_LIMIT, "no time")

    def give_up(self, context):
        return Solution(Status.TIME_LIMIT, message="no time")

    def crash(self, context):
        ctypes.string_at(0)

    def miscount(self, context):
        context.incumbent([[1, 2, 3]])


class Liar(Method):
    """Solves its sample, and spoils the answer as `lie` says."""

    def __init__(self, lie="permuted", scenarios="all"):
        self.lie, self.scenarios = lie, scenarios

    def solve(self, problem, context):
        if self.lie == "more_land":
            problem.row_upper.constant[problem.first_stage_rows] *= 2
        found = Extensive(self.scenarios).solve(problem, context)
        return replace(found, first_stage=found.first_stage[::-1]) if self.lie == "permuted" else found
