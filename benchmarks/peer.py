"""mpi-sppy on one of our cases, as a process of its own: `python -m benchmarks.peer TASK ANSWER`."""

import gc
import json
import os
import sys
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal

from bench.config.targets import build_case
from bench.runs import machine
from bench.studies import storage

# The first two are HiGHS's algorithms on the extensive form.
Algorithm = Literal["ipm", "simplex", "lshaped"]
# Pyomo's persistent interface. mpi-sppy's cut generator does not take `appsi_highs`.
SOLVER = "highs"
ONE_THREAD = {"threads": 1}


@dataclass(frozen=True)
class Task:
    """Prepared before the clock starts, so that the peer pays for none of our compiling or sampling."""

    case: dict[str, Any]
    algorithm: Algorithm
    inputs: list[str]
    scenarios: list[list[float]]
    weights: list[float]
    first_stage: list[str]
    mean_costs: list[float]  # of the first stage and then the constant, in the model's own sense
    close_enough: float  # a bound at which the L-shaped method may stop

    @property
    def scenario_names(self) -> list[str]:
        return [f"scenario{number}" for number in range(len(self.weights))]


def write_task(path: Path, record: dict[str, Any], algorithm: Algorithm) -> None:
    """The problem that a solved run's record describes, to the same gap."""
    config = record["config"]
    problem = build_case(config["case"]).compile()
    sample = problem.uncertainty.scenarios(config["method"]["scenarios"], config["seed"])
    features, size = sample.weights @ problem.features.at(sample.values), problem.first_stage_size
    costs = [*problem.cost.at(features)[:size], *problem.offset.at(features)]
    task = Task(
        config["case"],
        algorithm,
        list(problem.uncertainty.names),
        sample.values.tolist(),
        sample.weights.tolist(),
        list(problem.column_names[:size]),
        [problem.sense * cost for cost in costs],
        record["objective"] - problem.sense * config["method"]["gap"] * abs(record["objective"]),
    )
    path.write_text(json.dumps(asdict(task)))


def scenario_model(name: str, task: Task) -> Any:
    from mpisppy.utils.sputils import attach_root_node

    number = int(name.removeprefix("scenario"))
    model = build_case(task.case).model
    for param, value in zip(task.inputs, task.scenarios[number], strict=True):
        model.find_component(param).set_value(value)
    first_stage = [model.find_component(name) for name in task.first_stage]
    _evaluate_costs(model, first_stage, task)
    attach_root_node(model, 0, first_stage)
    model._mpisppy_probability = task.weights[number]
    return model


def _evaluate_costs(model: Any, first_stage: list[Any], task: Task) -> None:
    """Pyomo's solver interface reads numbers faster than expressions of Params, and cannot read them all."""
    import pyomo.environ as pyo
    from pyomo.repn import generate_standard_repn

    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    linear = generate_standard_repn(objective.expr)
    costs, constant = (
        pyo.ComponentMap(zip(linear.linear_vars, linear.linear_coefs, strict=True)),
        linear.constant,
    )
    if task.algorithm == "lshaped":
        # It takes these from one scenario alone. Their means give the same expectation.
        *means, constant = task.mean_costs
        costs.update(zip(first_stage, means, strict=True))
    objective.expr = pyo.quicksum(cost * var for var, cost in costs.items()) + constant


def extensive_form(task: Task) -> float:
    import pyomo.environ as pyo
    from mpisppy.opt.ef import ExtensiveForm

    form = ExtensiveForm({"solver": SOLVER}, task.scenario_names, scenario_model, {"task": task})
    options = {**ONE_THREAD, "solver": task.algorithm, "run_crossover": "off"}
    pyo.assert_optimal_termination(form.solve_extensive_form(options))
    return float(form.get_objective_value())


def l_shaped(task: Task, report_bound: Callable[[float], None]) -> float:
    """Multi-cut. mpi-sppy bounds each eta by solving its scenario alone."""
    from mpisppy.opt.lshaped import LShapedMethod

    class CloseEnough:
        """The method has no incumbent to close a gap with, so it is told where the optimum lies."""

        def __init__(self, method: Any, *_: Any) -> None:
            self.method = method

        def convergence_value(self) -> None:
            report_bound(self.method._LShaped_bound)
            if self.method.iter == 0:
                gc.freeze()
                gc.enable()
                for solver in self.method.root.bender.subproblem_solvers:
                    _watch_constraints_only(solver)

        def is_converged(self) -> bool:
            shortfall = task.close_enough - self.method._LShaped_bound
            return bool(shortfall <= 0 if self.method.is_minimizing else shortfall >= 0)

    options = {
        "root_solver": SOLVER,
        "sp_solver": SOLVER,
        "root_solver_options": ONE_THREAD,
        "sp_solver_options": ONE_THREAD,
        "max_iter": sys.maxsize,
    }
    method = LShapedMethod(
        options, task.scenario_names, scenario_model, scenario_creator_kwargs={"task": task}
    )
    method.lshaped_algorithm(CloseEnough)
    return float(method._LShaped_bound)


def _watch_constraints_only(solver: Any) -> None:
    """Between solves only the rows that fix the first stage change; Pyomo need not search for more."""
    updates = solver.config.auto_updates
    for check in updates:
        updates[check] = check == "check_for_new_or_removed_constraints"


def main(task_file: Path, answer_file: Path) -> None:
    def report(**answer: float) -> None:
        storage.write_json(answer_file, {**answer, "memory_mb": machine.own_peak_memory_mb()})

    # As in our own runs: collecting garbage while models are built only costs time.
    gc.disable()
    task = Task(**json.loads(task_file.read_text()))
    if task.algorithm == "lshaped":
        report(objective=l_shaped(task, lambda bound: report(bound=bound)))
    else:
        report(objective=extensive_form(task))
    # Freeing its models would count towards the peer's time.
    sys.stdout.flush()
    os._exit(0)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
