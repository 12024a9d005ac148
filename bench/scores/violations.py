"""How often a recourse policy breaks each constraint of the full model."""

from dataclasses import dataclass

import numpy as np

from cases import Problem, Sample
from cases.model.arrays import Floats, Mask
from methods.evaluation.violations import Tally
from methods.interface import tuning
from methods.interface.method import Policy


@dataclass(frozen=True)
class Violations:
    """The inequalities that a policy ever breaks, the worst first.

    inequalities: how many were checked; a row or variable with two finite sides counts twice.
    exact: the draws are all outcomes of a finite distribution.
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
        """How many rates exceed `epsilon` by more than sampling explains."""
        if self.exact:
            return self.above(epsilon)
        return int(is_clearly_above(self.rates, epsilon, self.draws, self.inequalities).sum())


def is_clearly_above(rates: Floats, level: float, draws: int, tests: int = 1) -> Mask:
    """A one-sided binomial test at 5 %, divided among so many `tests` (Bonferroni)."""
    from scipy.special import bdtrc

    return bdtrc(np.rint(rates * draws).astype(int) - 1, draws, level) < 0.05 / max(tests, 1)


def count_violations(problem: Problem, policy: Policy, sample: Sample, exact: bool) -> Violations:
    """Check every second-stage row and every recourse bound in every draw."""
    tally = Tally(problem, policy, sample.values)
    tally.add(sample.values, sample.weights, tuning.POLICY_CHUNK_CELLS)
    rows, columns = tally.rows, tally.columns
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
        any_share=round(tally.any_share, 12),
        equality_share=round(tally.equality_share, 12),
    )
