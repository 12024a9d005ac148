"""The policy that cuts give: each stage is solved with the cuts of the nearest node."""

from typing import Any

import numpy as np

from cases.model.arrays import Floats, Indices
from cases.model.stages import Stages
from methods.interface import tolerances
from methods.interface.solver import AbstractSolver
from methods.sddp.cut_pool import CutPool
from methods.sddp.graph import Graph
from methods.sddp.memory import Memory
from methods.sddp.passes import PlanStage
from methods.sddp.stage_problems import StageProblem
from methods.sddp.stage_solver import StageSolver


class CutPolicy:
    """On the paths of a `plan`, it repeats the decisions whose cost was proven, as a stage may have ties.

    `units` are those of the whole problem's columns.
    """

    def __init__(
        self,
        problems: list[StageProblem],
        graph: Graph,
        memory: Memory,
        pools: list[list[CutPool]],
        plan: list[PlanStage],
        units: Floats,
        stages: Stages,
        solver: AbstractSolver,
    ) -> None:
        self._problems, self._graph, self._memory, self._pools = problems, graph, memory, pools
        self._plan, self._units, self.stages, self._solver = plan, units, stages, solver
        self._solvers: dict[int, StageSolver] = {}
        self._branches: dict[int, dict[tuple[int, bytes], int]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_solvers": {}, "_branches": {}}

    def decide(self, stage: int, observed: Floats, decided: Floats) -> Floats:
        own, observed = self._problems[stage], np.atleast_2d(observed)
        states = np.hstack(
            [
                np.atleast_2d(decided)[:, own.incoming] / self._units[own.incoming],
                own.input_state.at(own.features(observed, own.input_state.chosen)),
            ]
        )
        found = np.full((len(states), len(own.decided)), np.nan)
        rows = self._planned(stage, observed, states)
        if (rows >= 0).any():
            found[rows >= 0] = self._plan[stage - 1].decided[rows[rows >= 0]].toarray()
        if len(paths := np.flatnonzero(rows < 0)) and len(own.decided):
            observed = observed if len(paths) == len(observed) else observed[paths]
            found[paths] = self._solve(stage, observed, states[paths])
        return found * self._units[own.decided]

    def _solve(self, stage: int, observed: Floats, states: Floats) -> Floats:
        own = self._problems[stage]
        if stage not in self._solvers:
            self._solvers[stage] = StageSolver(own, self._pools[stage], self._solver)
        solver = self._solvers[stage]
        nodes = self._memory.nearest(stage, observed, self._graph.layers[stage].histories)
        features, values = (
            own.features(observed, own.used),
            np.empty((len(states), solver.problem.column_count)),
        )
        for node in np.unique(nodes).tolist():
            paths = np.flatnonzero(nodes == node)
            answers = solver.solve(node, states[paths], features[paths])
            values[paths] = answers.values
            # A path outside the sample may allow no decision that is safe for the future.
            for path in paths[answers.numbers[:, 0] == np.inf].tolist():
                least = solver.least_violation(node, states[path], features[path])
                values[path] = np.nan if least is None else least
        return own.decisions(values)

    def _planned(self, stage: int, observed: Floats, states: Floats) -> Indices:
        """Each path's row in the plan; -1 if its inputs or its state have left it."""
        points, rows = np.zeros(len(states), dtype=int), np.full(len(states), -1)
        paths = np.arange(len(states) if self._plan else 0)
        for step, plan in enumerate(self._plan[:stage], 1):
            nodes, branches = plan.points.nodes[points].tolist(), self._branches_into(step)
            seen = observed[:, self.stages.observed(step)][paths] + 0.0
            places = np.array(
                [branches.get((node, row.tobytes()), -1) for node, row in zip(nodes, seen, strict=True)],
                dtype=int,
            )
            is_kept = places >= 0
            if step == stage:
                planned = plan.points.states[points]
                is_kept &= (abs(states[paths] - planned) <= tolerances.FEASIBILITY * (1 + abs(planned))).all(
                    axis=1
                )
            paths, own = paths[is_kept], (plan.starts[points] + places)[is_kept]
            points = plan.following[own]
            if step == stage:
                rows[paths] = own
        return rows

    def _branches_into(self, stage: int) -> dict[tuple[int, bytes], int]:
        """Each branch's place below its parent, by that parent and what it observes."""
        if stage not in self._branches:
            layer = self._graph.layers[stage]
            parents = np.repeat(np.arange(len(layer.counts)), layer.counts).tolist()
            self._branches[stage] = {
                (parent, row.tobytes()): branch - layer.starts[parent]
                for branch, (parent, row) in enumerate(zip(parents, layer.observed + 0.0, strict=True))
                if layer.chances[branch] > 0
            }
        return self._branches[stage]
