"""A multistage problem as one two-stage problem for each stage, whose first stage is the incoming state.

The state is the earlier columns that later rows or costs use, and then the `InputState`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from cases import Problem
from cases.model.arrays import Floats, Indices, Mask, UncertainMatrix, UncertainVector, positions
from cases.model.names import Padded, Selection
from cases.model.problem import Outputs
from methods.sddp.input_state import InputState, input_states


@dataclass(frozen=True)
class StageProblem:
    """The columns of `problem` are the incoming state, those that the stage decides, and its input state.

    incoming, decided: the whole problem's columns among them.
    outgoing: where the state for the next stage stands in `problem`.
    input_state: the incoming one.
    """

    problem: Problem
    incoming: Indices
    decided: Indices
    outgoing: Indices
    input_state: InputState

    @cached_property
    def used(self) -> Indices:
        """The features in its data."""
        p = self.problem
        parts = p.cost, p.offset, p.row_lower, p.row_upper, p.lower, p.upper
        return np.unique(np.concatenate([p.matrix.terms.indices, *(part.terms.indices for part in parts)]))

    @cached_property
    def limiting_inputs(self) -> Indices:
        """Those on which its feasible set depends, other than through the state."""
        p = self.problem
        features = np.concatenate(
            [part.terms.indices for part in (p.matrix, p.row_lower, p.row_upper, p.lower, p.upper)]
        )
        return np.unique(
            [i for k in np.unique(features).tolist() for i in p.features.items[k].inputs]
        ).astype(int)

    @property
    def has_uncertain_entries(self) -> bool:
        """On its own columns, which can be basic."""
        return bool((self.problem.matrix.columns >= self.problem.first_stage_size).any())

    def features(self, histories: Floats, wanted: Indices) -> Floats:
        """Histories × the wanted features, which must need no input that is still unknown."""
        features = self.problem.features
        inputs = {i: histories[:, i] for k in wanted.tolist() for i in features.items[k].inputs}
        columns = features.columns(inputs, wanted.tolist())
        return np.column_stack([np.empty((len(histories), 0)), *columns.values()])

    def decisions(self, values: Floats) -> Floats:
        """The decided ones among each row of its columns' values."""
        return values[:, self.problem.first_stage_size :][:, : len(self.decided)]

    def widened(self, used: Floats) -> Floats:
        """Rows of all features, from rows of the used ones."""
        features = np.zeros((len(used), len(self.problem.features)))
        features[:, self.used] = used
        return features

    def with_cost_to_go(self) -> Problem:
        """With θ as its last column."""
        p, width = self.problem, len(self.problem.features)

        def longer(vector: UncertainVector, value: float) -> UncertainVector:
            return UncertainVector.stack([vector, UncertainVector.certain(np.full(1, value), width)])

        matrix = sp.hstack([p.matrix.constant, sp.csr_array((p.row_count, 1))], format="csr")
        return replace(
            p,
            cost=longer(p.cost, 1),
            matrix=replace(p.matrix, constant=matrix),
            lower=longer(p.lower, -np.inf),
            upper=longer(p.upper, np.inf),
            integer=np.append(p.integer, False),
            column_names=Padded(p.column_names, 1, "the cost-to-go"),
        )


def stage_problems(whole: Problem, centre: Floats, spread: Floats) -> list[StageProblem]:
    """`centre` and `spread` are the features' typical ones."""
    stages, costs = whole.stages, whole.cost.terms.tocoo()
    last_use = stages.columns.copy()
    rows, columns = whole.matrix.pattern().nonzero()
    np.maximum.at(last_use, columns, whole.row_stages[rows])
    np.maximum.at(last_use, costs.row, whole.feature_stages[costs.col])
    states = input_states(whole, centre, spread)
    return [_stage(whole, t, last_use, states[t - 1], states[t]) for t in range(stages.count)]


def _only(terms: sp.csr_array, features: Mask) -> sp.csr_array:
    """The terms in the marked features."""
    kept = sp.csr_array(
        (terms.data * features[terms.indices], terms.indices, terms.indptr), terms.shape, copy=True
    )
    kept.eliminate_zeros()
    return kept


def _stage(
    whole: Problem, stage: int, last_use: Indices, before: InputState, after: InputState
) -> StageProblem:
    of_column, born, width = whole.stages.columns, whole.feature_stages, len(whole.features)
    incoming, decided = np.flatnonzero((of_column < stage) & (last_use >= stage)), whole.stages.decided(stage)
    columns, rows = np.append(incoming, decided), np.flatnonzero(whole.row_stages == stage)
    size = len(incoming) + len(before)
    count = size + len(decided) + len(after)
    places = np.append(np.arange(len(incoming)), size + np.arange(len(decided)))

    def certain(value: float, length: int) -> UncertainVector:
        return UncertainVector.certain(np.full(length, value), width)

    def spread_out(first: UncertainVector, own: UncertainVector, value: float) -> UncertainVector:
        return UncertainVector.stack([first, certain(value, len(before)), own, certain(value, len(after))])

    matrix, row_lower, row_upper = (
        whole.matrix.select(rows, columns),
        whole.row_lower[rows],
        whole.row_upper[rows],
    )
    lower, upper, equality = whole.lower[decided], whole.upper[decided], whole.equality[rows]
    coupling = sp.csr_array((len(rows), len(before)))
    is_new = born == stage
    if len(before.chosen):
        # A bound on which an earlier input stands becomes a row, and so does a side unlike its partner.
        def is_old(vector: UncertainVector) -> Mask:
            return np.diff(_only(vector.terms, ~is_new).indptr) > 0

        def without(vector: UncertainVector, entries: Mask, infinity: float) -> UncertainVector:
            return vector + UncertainVector.certain(np.where(entries, infinity, 0), width)

        is_split = (is_old(row_lower) | is_old(row_upper)) & ~equality & np.isfinite(row_lower.constant)
        split = np.flatnonzero(is_split & np.isfinite(row_upper.constant))
        low, high = np.flatnonzero(is_old(lower)), np.flatnonzero(is_old(upper))
        units = sp.eye_array(len(columns), format="csr")[len(incoming) + np.append(low, high)]
        matrix = matrix.above(matrix.select(split))
        matrix = replace(matrix, constant=sp.vstack([matrix.constant, units], format="csr"))
        row_lower = UncertainVector.stack(
            [row_lower, certain(-np.inf, len(split)), lower[low], certain(-np.inf, len(high))]
        )
        row_upper = UncertainVector.stack(
            [
                without(row_upper, np.isin(np.arange(len(rows)), split), np.inf),
                row_upper[split],
                certain(np.inf, len(low)),
                upper[high],
            ]
        )
        lower, upper = without(lower, is_old(lower), -np.inf), without(upper, is_old(upper), np.inf)
        rows = np.append(rows, rows[split])
        has_lower = np.isfinite(row_lower.constant)
        old = row_lower.terms + sp.diags_array(1.0 - has_lower) @ row_upper.terms
        coupling, shift = before.replace(sp.csr_array(old))
        row_lower, row_upper = (
            UncertainVector(side.constant + shift, _only(side.terms, is_new))
            for side in (row_lower, row_upper)
        )

    # The input state moves on: after = transition @ before + the new features' part.
    weights = np.zeros((len(after), width))
    weights[:, after.chosen] = after.basis / after.spread
    transition, shift = before.replace(sp.csr_array(weights))
    arrival = UncertainVector(shift - weights[:, after.chosen] @ after.centre, sp.csr_array(weights * is_new))
    own = matrix.constant
    constant = sp.block_array(
        [
            [own[:, : len(incoming)], -coupling, own[:, len(incoming) :], None],
            [None, -transition, None, sp.eye_array(len(after))],
        ],
        format="csr",
    )
    added = constant.shape[0] - len(equality)
    earlier, cost, none = whole.cost[incoming], whole.cost[decided], rows[:0]
    matrix = UncertainMatrix(constant, matrix.rows, places[matrix.columns], matrix.terms)
    names = np.zeros(count, dtype=int)
    names[places] = 1 + columns
    problem = replace(
        whole,
        first_stage_size=size,
        # A cost's term belongs to the later of its column and its feature.
        cost=spread_out(
            UncertainVector(0 * earlier.constant, _only(earlier.terms, is_new)),
            UncertainVector(cost.constant, _only(cost.terms, born <= stage)),
            0,
        ),
        offset=UncertainVector(whole.offset.constant * (stage == 0), _only(whole.offset.terms, is_new)),
        matrix=matrix,
        row_lower=UncertainVector.stack([row_lower, arrival]),
        row_upper=UncertainVector.stack([row_upper, arrival]),
        equality=np.append(equality, np.arange(added) >= added - len(after)),
        lower=spread_out(certain(-np.inf, len(incoming)), lower, -np.inf),
        upper=spread_out(certain(np.inf, len(incoming)), upper, np.inf),
        integer=np.isin(np.arange(count), size + np.flatnonzero(whole.integer[decided])),
        outputs=Outputs((), matrix.select(none), row_lower[none]),
        column_names=Selection(
            Padded(whole.column_names, 1, "an earlier input"), np.where(names, names - 1, whole.column_count)
        ),
        row_names=Padded(Selection(whole.row_names, rows), constant.shape[0] - len(rows), "an earlier input"),
        groups={},
        later_stages=None,
    )
    kept = np.flatnonzero((of_column <= stage) & (last_use > stage))
    outgoing = np.append(
        places[positions(columns, whole.column_count)[kept]], np.arange(count - len(after), count)
    )
    return StageProblem(problem, incoming, decided, outgoing, before)
