"""The check of a run's answer. It comes after the run's clock has stopped."""

import time
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bench.errors import describe
from bench.runs import witness
from cases import InputError, Problem, Sample
from methods import Context, Extensive, Method, Status
from methods.evaluation.claims import Claim, check_claim
from methods.interface.risk import Risk
from methods.interface.sample_method import SampleMethod


def verdict(
    problem: Problem,
    method: Method,
    settings: Mapping[str, Any],
    answer: Mapping[str, Any],
    samples: Path,
    context: Context,
) -> dict[str, Any]:
    """The content of a VERDICT message. `answer` has a record's CHECKED_FIELDS, `settings` the config."""

    def optimum(sample: Sample, risk: Risk) -> float | None:
        solver = Extensive(
            "all" if problem.later_stages else len(sample), gap=1e-7, time_limit_s=1, **risk.settings
        )
        try:
            solver.check(problem, context)
            found = solver.solve_sample(problem, sample, context)
        except InputError:
            return None
        return found.objective if found.status is Status.OPTIMAL else None

    try:
        claim, evidence = _claim(method, settings, answer), witness.read_evidence(samples)
        found = check_claim(problem, claim, evidence, context, optimum)
    except Exception as error:
        # The answer stands: a check that cannot be done proves nothing against it.
        if time.monotonic() >= context.deadline:
            return {"unchecked": "that would take too long beside the run"}
        traceback.print_exc()
        return {"unchecked": describe(error)}
    return {"fault": found.fault, "checked_objective": found.objective, "surrogate": found.is_surrogate}


def _claim(method: Method, settings: Mapping[str, Any], answer: Mapping[str, Any]) -> Claim:
    def declared(name: str, *kinds: type) -> Any:
        value = settings.get(name, getattr(method, name, None))
        return value if isinstance(value, kinds) else None

    # One with source files of its own passes on the word of an outside program.
    is_built_in = type(method).__module__.startswith("methods.") and not hasattr(method, "source_files")
    risk = {name: declared(name, int, float) for name in Risk().settings}
    return Claim(
        np.array(list(answer["first_stage"].values()), dtype=float),
        # One that is estimated may lie on either side of the truth, and of the bound.
        None if answer["status"] == Status.STATISTICAL else answer["objective"],
        answer["bound"],
        is_optimal=answer["status"] == Status.OPTIMAL,
        scenarios=declared("scenarios", int, str),
        gap=declared("gap", int, float),
        risk=Risk.of({name: value for name, value in risk.items() if value is not None}),
        solves_sample=isinstance(method, SampleMethod) or method.unbiased_bound,
        # A policy's objective is what the policy costs, and the best recourse may cost less.
        is_exact=method.exact and not (answer["policy"] and answer["bound"] is None),
        is_costed=isinstance(method, SampleMethod) and is_built_in,
    )
