"""How often a recourse policy breaks each constraint of the full model."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cases import InputError, Problem, Sample
from cases.model.arrays import Floats, Indices, Mask, UncertainVector
from methods.engine.scaling import Scaling
from methods.interface.method import Policy

# A miss below this share of a constraint's size (at least its unit) is the solver's noise. An active
# constraint that does not vary sits on its bound in every draw, and would count as always or never broken.
TOLERANCE = 1e-5
CHUNK_CELLS = 2_000_000  # draws × rows that are held at once


@dataclass(frozen=True)
class Violations:
    """The inequalities that a policy ever breaks, the worst first.

    inequalities: how many were checked; a row or variable with two finite sides counts twice.
    exact: the draws are all outcomes of a finite law.
    any_share: of the draws that break some inequality or equality.
    equality_share: of the draws that break some equality.
    """

    names: tuple[str, ...]
    rates: Floats
    inequalities: int
    draws: int
    exact: bool
    any_share: float
    equality_share: float

    def above(self, epsilon: float) -> int:
        return int((self.rates > epsilon * (1 + 1e-9)).sum())

    def clearly_above(self, epsilon: float) -> int:
        """How many rates exceed `epsilon` by more than sampling explains.

        A one-sided binomial test at 5 %, divided among all inequalities (Bonferroni).
        """
        if self.exact:
            return self.above(epsilon)
        from scipy.special import bdtrc

        counts = np.rint(self.rates * self.draws).astype(int)
        return int((bdtrc(counts - 1, self.draws, epsilon) < 0.05 / max(self.inequalities, 1)).sum())


class _Side:
    """The finite lower (`sign` -1) or upper (+1) bounds of the chosen rows or columns."""

    def __init__(self, bound: UncertainVector, chosen: Mask, sign: int) -> None:
        self.entries: Indices = np.flatnonzero(chosen & np.isfinite(bound.constant))
        self.sign = sign
        self.rates = np.zeros(len(self.entries))
        self._bound = bound[self.entries]

    def count(self, values: Floats, sizes: Floats, features: Floats, weights: Floats) -> Mask:
        """Add a chunk, given as entries × draws, and return the draws in which a bound is broken."""
        miss = values[self.entries]
        miss -= self._bound.constant[:, None]
        varying = np.flatnonzero(self._bound.varies)
        miss[varying] -= self._bound.terms[varying] @ features.T
        allowed = TOLERANCE * sizes[self.entries, None]
        # Written so that a value that is not a number counts as broken.
        broken = ~(miss <= allowed if self.sign > 0 else miss >= -allowed)
        hit = np.flatnonzero(broken.any(axis=1))
        self.rates[hit] += broken[hit] @ weights
        return np.asarray(broken[hit].any(axis=0))


def count_violations(problem: Problem, policy: Policy, sample: Sample, exact: bool) -> Violations:
    """Check every second-stage row and every recourse bound in every draw."""
    later = ~problem.first_stage_rows
    recourse = np.arange(problem.column_count) >= problem.first_stage_size
    row_bounds = [(problem.row_lower, -1), (problem.row_upper, 1)]
    rows = [_Side(bound, later & ~problem.equality, sign) for bound, sign in row_bounds]
    equalities = [_Side(bound, later & problem.equality, sign) for bound, sign in row_bounds]
    columns = [_Side(problem.lower, recourse, -1), _Side(problem.upper, recourse, 1)]

    # Sizes are taken at the inputs' means, so that no draw's verdict depends on its chunk.
    means = problem.uncertainty.means
    column_sizes = np.nan_to_num(np.abs(_values(problem, policy, means[None])[:, 0]))
    row_sizes = abs(problem.matrix.at(problem.features.at(sample.values[:1000]).mean(axis=0))) @ column_sizes
    units = Scaling.for_inputs(problem, sample.values).units
    column_sizes, row_sizes = np.maximum(column_sizes, units.columns), np.maximum(row_sizes, units.rows)

    any_share = equality_share = 0.0
    step = max(1, CHUNK_CELLS // max(problem.row_count, problem.column_count))
    for start in range(0, len(sample), step):
        inputs, weights = sample.values[start : start + step], sample.weights[start : start + step]
        features = problem.features.at(inputs)
        values = _values(problem, policy, inputs)
        activity = _activity(problem, values, features)
        unequal = np.any([side.count(activity, row_sizes, features, weights) for side in equalities], axis=0)
        broken = [side.count(activity, row_sizes, features, weights) for side in rows]
        broken += [side.count(values, column_sizes, features, weights) for side in columns]
        equality_share += float(weights[unequal].sum())
        any_share += float(weights[np.any([unequal, *broken], axis=0)].sum())

    found = [
        (round(float(side.rates[k]), 12), f"{names[side.entries[k]]}{suffix}")
        for sides, names, suffixes in [
            (rows, problem.row_names, (" (lower side)", " (upper side)")),
            (columns, problem.column_names, (" (lower bound)", " (upper bound)")),
        ]
        for side, suffix in zip(sides, suffixes, strict=True)
        for k in np.flatnonzero(side.rates)
    ]
    found.sort(key=lambda item: -item[0])
    return Violations(
        names=tuple(name for _, name in found),
        rates=np.array([rate for rate, _ in found]),
        inequalities=sum(len(side.entries) for side in rows + columns),
        draws=len(sample),
        exact=exact,
        any_share=round(any_share, 12),
        equality_share=round(equality_share, 12),
    )


def _values(problem: Problem, policy: Policy, inputs: Floats) -> Floats:
    """Columns × draws, the layout in which sparse products and row picks are fast."""
    values = np.asarray(policy.values(inputs), dtype=float)
    if values.shape != (len(inputs), problem.column_count):
        raise InputError(f"it returned shape {values.shape}, not ({len(inputs)}, {problem.column_count})")
    return np.ascontiguousarray(values.T)


def _activity(problem: Problem, values: Floats, features: Floats) -> Floats:
    """Rows × draws: `Problem.rows_at` for many draws at once."""

    def by_row(rows: Indices, terms: Floats) -> Floats:
        ones = (np.ones(len(rows)), (rows, np.arange(len(rows))))
        return sp.csr_array(ones, shape=(problem.row_count, len(rows))) @ terms

    matrix, products = problem.matrix, problem.row_products
    activity = matrix.constant @ values
    if len(matrix.rows):
        activity += by_row(matrix.rows, (matrix.terms @ features.T) * values[matrix.columns])
    if len(products):
        terms = products.coefficient.at(features).T * values[products.left] * values[products.right]
        activity += by_row(products.rows, terms)
    return activity
