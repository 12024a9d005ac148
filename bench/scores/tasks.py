"""The pieces of scoring. Each runs in a worker process and writes one file."""

import pickle
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bench.config.targets import rebuild
from bench.scores import store
from bench.scores.estimates import DRAWS_PER_CONTROL
from bench.scores.violations import count_violations
from bench.studies.records import Origin, RunConfig
from cases import InputError, Problem, Sample, Trait
from cases.model.arrays import Floats, Indices
from methods import Context, Deterministic
from methods.engine.evaluate import decision_costs, perfect_information


@dataclass(frozen=True)
class Source:
    """How to build a case again. `fingerprints` are those that it had when it was planned and run."""

    label: str
    folder: Path
    config: RunConfig = field(compare=False)
    origin: Origin = field(compare=False)
    fingerprints: frozenset[str]

    def build(self) -> tuple[Problem, Context]:
        rebuilt = rebuild(self.folder, self.config, self.origin)
        if rebuilt.problem.fingerprint() not in self.fingerprints:
            raise InputError("the case's model or data have changed since it was solved; run it again")
        return rebuilt.problem, Context(solver=rebuilt.solver)


@dataclass(frozen=True, eq=False)
class Task(ABC):
    """`count` and `seed` give the sample; `target` is where the result goes."""

    source: Source
    count: int
    seed: int
    target: Path

    @abstractmethod
    def run(self, problem: Problem, context: Context) -> None: ...

    def is_exact(self, problem: Problem) -> bool:
        outcomes = problem.uncertainty.outcome_count
        return outcomes is not None and outcomes <= self.count

    def sample(self, problem: Problem) -> Sample:
        if self.is_exact(problem):
            return problem.uncertainty.scenarios("all", self.seed)
        return problem.uncertainty.monte_carlo(problem.uncertainty.scenario_count(self.count), self.seed)


class PrepareSample(Task):
    def run(self, problem: Problem, context: Context) -> None:
        sample = self.sample(problem)
        controls = (sample.values - problem.uncertainty.means)[:, : len(sample) // DRAWS_PER_CONTROL]
        convex = not {Trait.INTEGER_FIRST_STAGE, Trait.PRODUCTS} & set(problem.traits)
        mean_value_bids = Deterministic().solve(problem, context).first_stage
        common = store.CommonSample(sample.weights, self.is_exact(problem), controls, convex, mean_value_bids)
        store.write_sample(self.target, common)


@dataclass(frozen=True, eq=False)
class ScoreBids(Task):
    """`bids` are by key. Perfect information, which has none, gets tasks of its own."""

    bids: dict[str, Floats]
    draws: Indices

    def run(self, problem: Problem, context: Context) -> None:
        sample = Sample.equally_likely(self.sample(problem).values[self.draws])
        if store.PERFECT_INFORMATION in self.bids:
            costs = perfect_information(problem, sample, context)[None]
        else:
            for bids in self.bids.values():
                if len(bids) != problem.first_stage_size:
                    raise InputError(f"it gave {len(bids)} of {problem.first_stage_size} first-stage values")
            costs = decision_costs(problem, np.array(list(self.bids.values())), sample, context)
            if np.isneginf(costs).any():
                raise InputError("the recourse is unbounded in some draws")
        if np.isnan(costs).any():
            raise InputError("the solver gave no answer in some draws")
        store.write_costs(self.target, list(self.bids), self.draws, costs)


@dataclass(frozen=True, eq=False)
class CheckPolicy(Task):
    subject: str
    policy: Path

    def run(self, problem: Problem, context: Context) -> None:
        policy = pickle.loads(self.policy.read_bytes())
        violations = count_violations(problem, policy, self.sample(problem), self.is_exact(problem))
        store.write_violations(self.target, violations)
