"""A case's known optimum, and whether a run's answer agrees with it."""

from dataclasses import dataclass

from bench.studies.records import STATISTICAL, WRONG, Record, refuted

# Published optima have five or six digits, and come from solvers with tolerances of their own.
TOLERANCE = 5e-5
USUAL_GAP = 1e-4  # for a method without that setting


@dataclass(frozen=True)
class Known:
    """The optimal mean of the true problem, in the model's own sense, to a relative `tolerance`."""

    optimum: float
    source: str = ""
    tolerance: float = TOLERANCE

    def error(self, objective: float) -> float:
        """Relative, unless the optimum is 0."""
        return (objective - self.optimum) / (abs(self.optimum) or 1)

    def applies_to(self, record: Record) -> bool:
        """A sample has an optimum of its own, and so has another risk measure."""
        if record.surrogate is not None:
            return not record.surrogate
        return not is_sampled(record) and not record.config.method.get("cvar_weight")

    def disagreement(self, record: Record) -> str:
        """What in the record cannot be true if this is the optimum; empty if nothing."""
        if not self.applies_to(record):
            return ""
        known = f"the known optimum {self.optimum:.12g}"
        is_estimate = not record.solved and (record.stages or record.status == STATISTICAL)
        if record.objective is not None and not is_estimate:
            loss = record.sense * self.error(record.objective)
            gap = record.config.method.get("gap")
            gap = gap if isinstance(gap, int | float) else USUAL_GAP
            allowed = gap * max(1, abs(record.objective / (self.optimum or 1))) + self.tolerance
            if loss < -self.tolerance or (record.solved and loss > allowed):
                side = "better" if loss < 0 else "worse"
                return f"its objective {record.objective:.9g} is {100 * abs(loss):.2g} % {side} than {known}"
        if record.bound is not None and record.sense * self.error(record.bound) > self.tolerance:
            return f"its bound {record.bound:.9g} rules out {known}"
        return ""


def is_sampled(record: Record) -> bool:
    scenarios = record.config.method.get("scenarios")
    return scenarios != "all" and (scenarios is not None or bool(record.unbiased_bound))


def checked(record: Record, known: Known | None) -> Record:
    """The record, as WRONG if it makes a claim that `known` refutes.

    An approximation, which has no bound and does not enumerate the scenarios, claims nothing.
    """
    claims = record.bound is not None or (record.solved and record.config.method.get("scenarios") == "all")
    if known and claims and record.status != WRONG and (cause := known.disagreement(record)):
        return refuted(record, cause)
    return record
