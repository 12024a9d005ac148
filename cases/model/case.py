"""What a user hands over: a deterministic Pyomo model, plus names."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

from cases.matrices.model import MatrixModel
from cases.model.errors import InputError, suggestion, unknown
from cases.model.held_out import HeldOut
from cases.model.operation import Operation
from cases.model.problem import Problem
from cases.model.stages import Stage

Table = list[dict[str, str | float]]


@dataclass(frozen=True)
class Network:
    """A graph for the report's map.

    Args:
        positions: each node's (east, north) in metres, by its name.
        lines: the pairs of nodes that are joined.
        substation: the node to mark as the feed, if any.
    """

    positions: Mapping[str, tuple[float, float]]
    lines: Sequence[tuple[str, str]]
    substation: str | None = None


class _Omitted(tuple[str, ...]):
    """Tells a `first_stage` that was left out from an empty one, which leaves every decision to recourse."""


@dataclass
class Case:
    """A stochastic program: a deterministic Pyomo model, what is uncertain, and when things are decided.

    Args:
        model: a ConcreteModel with one active Objective, whose uncertain inputs are mutable Params. For
            arrays, see `from_matrices`.
        first_stage: names of the Vars, or of single members, that are decided in advance; all others are
            recourse. Give either this or `stages`.
        uncertain: a distribution (scipy.stats, chaospy or `Discrete`) for each Param's name, or a joint one
            for a tuple of names. Labelled data, such as a DataFrame or a Series of means, are matched with
            the members by their labels.
        correlation: a Gaussian copula's correlations, by pairs of those names or as a labelled DataFrame.
        stages: a `Stage` for each step in time, which first observes its inputs and then decides its
            variables. Each input is observed once, and variables that no Stage names belong to the last.
        outputs: names of linear Expressions whose expected values go into the record.
        inputs: the data as read, for `stochbench show`; plain JSON values.
        notes: what the user should be told about the data, such as gaps that were filled.
        units: for figures; keyed by a first-stage Var's name or by "objective".
        labels: what figures call a first-stage Var ("x"), a slice of it ("x[up]"), its last index
            ("x.index"), or the "objective".
        held_out: observations that no method sees, on which decisions are scored: a DataFrame, or a dict
            keyed like `uncertain`.
        network: for the report's map.
        tables: a function from the first stage and the outputs, both by name, to the tables that a run saves
            as CSV: a list of rows under each file's name.
        operation: a function from the compiled problem to an `Operation`, which turns second-stage values
            into scores and profiles for the report.
    """

    model: Any
    first_stage: Sequence[str] = _Omitted()
    uncertain: Mapping[Any, Any] = None  # type: ignore[assignment]
    correlation: Any = None
    _: KW_ONLY
    stages: Sequence[Stage] | None = None
    outputs: Sequence[str] = ()
    inputs: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)
    held_out: Any = None
    network: Network | None = None
    tables: Callable[[Mapping[str, float], Mapping[str, float]], Mapping[str, Table]] | None = None
    operation: Callable[[Problem], Operation] | None = None

    @classmethod
    def from_matrices(
        cls,
        c: Any = None,
        A: Any = None,
        b: Any = None,
        q: Any = None,
        T: Any = None,
        W: Any = None,
        h: Any = None,
        *,
        A_sense: Any = "=",
        W_sense: Any = "=",
        x_lower: Any = 0.0,
        x_upper: Any = None,
        y_lower: Any = 0.0,
        y_upper: Any = None,
        x_integer: Any = False,
        y_integer: Any = False,
        sense: str = "min",
        scenarios: Any = None,
        probabilities: Any = None,
        uncertain: Mapping[Any, Any] | None = None,
        correlation: Any = None,
        effects: Mapping[str, Mapping[str, Any]] | None = None,
        **fields: Any,
    ) -> "Case":
        """Minimise c·x + E[q·y] subject to A x = b, T x + W y = h and x, y ≥ 0, without Pyomo.

        Arrays are lists, or those of numpy, scipy.sparse or pandas, whose labels are matched. One number
        stands for a whole vector. A distribution may stand in place of an array, a bound, or one entry.

        Args:
            c: the costs of the first stage, x.
            A: the first stage's constraints; leave it out if there are none.
            b: their right-hand sides.
            q: the costs of the recourse, y.
            T: the technology matrix.
            W: the recourse matrix.
            h: the right-hand sides of the second stage.
            A_sense: "=", "<=" or ">=", for all rows of A or for each.
            W_sense: the same for the rows of T and W.
            x_lower: the lower bounds of x; None or -inf for none.
            x_upper: its upper bounds; None or inf for none.
            y_lower: the lower bounds of y.
            y_upper: its upper bounds.
            x_integer: whether x is integer, for all entries or for each.
            y_integer: the same for y.
            sense: "min" or "max".
            scenarios: a list of dicts such as `{"h": …, "T": …}`, one dict with all scenarios under each
                name, or a table or its file, with columns such as `h[0]` and `T[0,1]`.
            probabilities: of the scenarios, unless they hold a "probability"; equal by default.
            uncertain: a distribution for a whole array ("h"), an entry ("T[0,1]", counted from 0), a key of
                `effects`, or a tuple of these. Each is independent of the scenarios.
            correlation: as in `Case`.
            effects: what one unit of a named input adds to the arrays, as in `{"rain": {"T": …, "h": …}}`.
            **fields: further fields of `Case`, such as `held_out` and `units`.
        """
        given = dict(locals())
        from cases.matrices.textbook import AXES, SETTINGS, read_matrices

        known = {*given, *cls.__dataclass_fields__} - {"cls", "fields", "model", "first_stage"}
        for name in sorted(fields.keys() - known):
            raise InputError(f"from_matrices: {unknown('argument', name, known)}")
        arrays = {name: given[name] for name in AXES | SETTINGS}
        model, distributions = read_matrices(arrays, sense, scenarios, probabilities, uncertain, effects)
        return cls(model, model.first_stage, distributions, correlation, **fields)

    def compile(self) -> Problem:
        """The model as matrices. The model itself is left as it is."""
        if self.stages is None and isinstance(self.first_stage, _Omitted):
            raise InputError("Case: give first_stage=[…] for two stages, or stages=[Stage(…), …]")
        if self.stages is not None and self.first_stage:
            raise InputError(
                "Case: give first_stage or stages, not both; stages[0].decides is the first stage"
            )
        if isinstance(self.model, MatrixModel):
            problem = self.model.compile(self)
        else:
            # Imported here so that methods, and MPI ranks that only receive matrices, never load Pyomo.
            from cases.compiler.matrices import compile_case

            problem = compile_case(self)
        _check_labels(self.labels, [*problem.groups, "objective"])
        if self.held_out is None:
            return problem
        return replace(problem, held_out_digest=HeldOut.read(self.held_out, problem.uncertainty).digest())


def read_problem(case: Any) -> Problem:
    """From a script's `Case`, or its compiled `Problem`."""
    if not isinstance(case, Case | Problem):
        raise InputError(
            "case must be a Case, such as farmer.build(), pypsa.build(network) or Case(model, …), "
            f"not a {type(case).__name__}"
        )
    return case.compile() if isinstance(case, Case) else case


def _check_labels(labels: Any, known: Sequence[str]) -> None:
    if not isinstance(labels, Mapping) or not all(isinstance(t, str) for t in (*labels, *labels.values())):
        raise InputError("labels: expected a dict from first-stage Vars' names to text")
    for key in labels:
        if not {key, key.removesuffix(".index"), key.rpartition("[")[0]} & set(known):
            raise InputError(f"labels: '{key}' is no first-stage Var{suggestion(key, known)}")
