"""The pieces of scoring. Each runs in a worker process and writes one file."""

import pickle
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from bench.config.targets import rebuild
from bench.runs.artefacts import load_policy
from bench.scores import store
from bench.scores.estimates import DRAWS_PER_CONTROL
from bench.scores.operation import PROFILES, Recorder
from bench.scores.operation_store import write_piece
from bench.scores.operation_table import own_profiles
from bench.scores.repairs import write_simulated
from bench.scores.violations import count_violations
from bench.studies.records import Origin, RunConfig
from cases import InputError, Problem, Sample, Trait
from cases.model.arrays import Floats, Indices
from cases.model.held_out import HeldOut
from cases.model.operation import Operation
from methods import Context, Deterministic
from methods.evaluation.costs import decision_costs, perfect_information
from methods.evaluation.simulation import Simulator


@dataclass(frozen=True)
class Source:
    """How to build a case again. `fingerprints` are those that it had when it was planned and run."""

    label: str
    folder: Path
    config: RunConfig = field(compare=False)
    origin: Origin = field(compare=False)
    fingerprints: frozenset[str]

    def build(self) -> "Built":
        rebuilt = rebuild(self.folder, self.config, self.origin, self.fingerprints)
        rows = rebuilt.case.held_out
        held_out = None if rows is None else HeldOut.read(rows, rebuilt.problem.uncertainty)
        operation = rebuilt.case.operation(rebuilt.problem) if rebuilt.case.operation else Operation()
        return Built(rebuilt.problem, Context(solver=rebuilt.solver), held_out, operation)


@dataclass(frozen=True)
class Built:
    problem: Problem
    context: Context
    held_out: HeldOut | None
    operation: Operation = field(default_factory=Operation)

    @cached_property
    def simulator(self) -> Simulator:
        return Simulator(self.problem, self.context)


@dataclass(frozen=True, eq=False)
class Task(ABC):
    """`count` and `seed` give the sample; `target` is where the result goes."""

    source: Source
    count: int
    seed: int
    target: Path

    @abstractmethod
    def run(self, built: Built) -> None: ...

    def is_exact(self, built: Built) -> bool:
        outcomes = built.problem.uncertainty.outcome_count
        return built.held_out is None and outcomes is not None and outcomes <= self.count

    def sample(self, built: Built) -> Sample:
        uncertainty = built.problem.uncertainty
        if built.held_out is not None:
            return built.held_out.sample(uncertainty, self.seed)
        if self.is_exact(built):
            return uncertainty.scenarios("all", self.seed)
        return uncertainty.monte_carlo(uncertainty.scenario_count(self.count), self.seed)


class PrepareSample(Task):
    def run(self, built: Built) -> None:
        problem, sample, held_out = built.problem, self.sample(built), built.held_out is not None
        # The true means of observed inputs are not known, so they control nothing.
        control_count = 0 if held_out else len(sample) // DRAWS_PER_CONTROL
        at_means = None if problem.later_stages else Deterministic().solve(problem, built.context).first_stage
        common = store.CommonSample(
            weights=sample.weights,
            exact=self.is_exact(built),
            controls=(sample.values - problem.uncertainty.means)[:, :control_count],
            convex=not {Trait.INTEGER_FIRST_STAGE, Trait.PRODUCTS} & set(problem.traits),
            mean_value_decision=at_means,
            held_out=held_out,
        )
        store.write_sample(self.target, common)


@dataclass(frozen=True, eq=False)
class ScoreDecisions(Task):
    """`decisions` are by key. Perfect information, which has none, gets tasks of its own.

    `sections` of the case's operation are recorded from the same solves, each in so many first draws.
    """

    decisions: dict[str, Floats]
    draws: Indices
    sections: Mapping[str, int] = field(default_factory=dict)

    def run(self, built: Built) -> None:
        problem, sample = built.problem, Sample.equally_likely(self.sample(built).values[self.draws])
        recorder = Recorder(built.operation, sample.values, self.draws, len(self.decisions), self.sections)
        if store.PERFECT_INFORMATION in self.decisions:
            costs = perfect_information(problem, sample, built.context)[None]
        else:
            for size in map(len, self.decisions.values()):
                if size != problem.first_stage_size:
                    raise InputError(f"it gave {size} of {problem.first_stage_size} first-stage values")
            decisions, observe = np.array(list(self.decisions.values())), recorder if self.sections else None
            costs = decision_costs(problem, decisions, sample, built.context, observe=observe)
            if np.isneginf(costs).any():
                raise InputError("the recourse is unbounded in some draws")
        if np.isnan(costs).any():
            raise InputError("the solver gave no answer in some draws")
        self.write(costs, recorder)

    def write(self, costs: Floats, recorder: Recorder) -> None:
        keys = list(self.decisions)
        store.write_costs(self.target, keys, self.draws, costs)
        for section, piece in recorder.pieces().items():
            write_piece(self.target, section, keys, piece)
        if recorder.fault:
            raise recorder.fault


@dataclass(frozen=True, eq=False)
class SimulatePolicy(ScoreDecisions):
    """Of one run with more than two stages. `policy` is its artefact folder and its policy's digest."""

    policy: tuple[Path, str | None] = field(kw_only=True)

    def run(self, built: Built) -> None:
        [(key, first_stage)], paths = self.decisions.items(), self.sample(built).values[self.draws]
        recorder = Recorder(built.operation, paths, self.draws, 1, self.sections)
        observe = partial(recorder, 0) if self.sections else None
        simulated = built.simulator.run(first_stage, load_policy(*self.policy), paths, observe)
        write_simulated(self.target, key, self.draws, simulated)
        self.write(simulated.costs[None], recorder)


@dataclass(frozen=True, eq=False)
class ProfileDecisions(Task):
    """For a study that scores no draws. `decisions` are by key, and `policy` is as in `SimulatePolicy`."""

    decisions: dict[str, Floats]
    policy: tuple[Path, str | None] | None = None

    def run(self, built: Built) -> None:
        decisions, policy = np.array(list(self.decisions.values())), self.policy and load_policy(*self.policy)
        piece, _ = own_profiles(built.problem, built.operation, decisions, built.context, policy)
        write_piece(self.target, PROFILES, list(self.decisions), piece)


@dataclass(frozen=True, eq=False)
class CheckPolicy(Task):
    subject: str
    policy: Path

    def run(self, built: Built) -> None:
        policy = pickle.loads(self.policy.read_bytes())
        violations = count_violations(built.problem, policy, self.sample(built), self.is_exact(built))
        store.write_violations(self.target, violations)
