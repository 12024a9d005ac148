"""The batched dual simplex method: one call of compiled code solves many scenarios.

A small LP spends most of its time on entering and leaving the solver. Only proven answers are passed on.
"""

import time
from collections import Counter

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Indices, Mask, UncertainVector
from methods.interface import tolerances, tuning
from methods.solvers import certificate
from methods.subproblems.kernels import batch, dual_simplex, factors
from methods.subproblems.results import Batch
from methods.subproblems.strategy import Pass, Scenarios, Strategy


class BatchedDualSimplex(Strategy):
    """The unknowns are the columns, of which bounds fix the first stage, and then minus the rows' values."""

    def __init__(self, scenarios: Scenarios) -> None:
        self._scenarios, problem, features = scenarios, scenarios.problem, scenarios.features
        self._lp, self._data = _arrays(scenarios)
        unknowns, nonzeros = len(self._lp.states), int(self._lp.matrix.column_starts[-1])
        height = unknowns - problem.column_count
        stored = min(len(features), tuning.STORED_BASIS_BYTES // (unknowns + 4 * height))
        latest = min(len(features), tuning.START_PRODUCTS * nonzeros // (8 + features.shape[1]) + 1)
        self._starts = batch.Starts(
            *(
                np.empty((latest + stored, unknowns), np.int8),
                np.empty((latest + stored, height + 1), np.float32),
            ),
            *(np.zeros(stored, dtype=bool), np.zeros((features.shape[1] + 2, latest))),
            tuning.NEARNESS_WEIGHT
            / np.where(np.ptp(features, axis=0) > 0, features.var(axis=0) + 1e-300, np.inf),
            np.zeros(1, dtype=np.int64),
        )
        self._least_size = certificate.least_size(np.append(problem.cost.constant, problem.cost.terms.data))
        self._chunk = tuning.BATCHED_NONZEROS // nonzeros + 1
        self._solves = self._failures = self._pivots = 0
        self.price = min((100 + nonzeros) / 50_000, 1.0)  # of a scenario, in the solver's solves

    @property
    def counts(self) -> Counter[str]:
        return Counter(subproblem_solves=self._solves, simplex_pivots=self._pivots)

    def start_from(self, basic: Mask) -> None:
        """For the first solve: a basis over the problem's columns and rows, with the first stage free."""
        problem = self._scenarios.problem
        is_kept = np.append(np.ones(problem.column_count, dtype=bool), ~problem.first_stage_rows)
        self._lp.states[:] = np.where(basic[is_kept], factors.BASIC, factors.AT_LOWER)
        self._lp.states[: problem.first_stage_size] = factors.AT_LOWER

    def solve(self, current: Pass) -> None:
        decision, scenarios = current.request.decision, np.sort(current.open)
        assert decision is not None
        limits = self._lp.unknowns[: dual_simplex.UPPER + 1, : len(decision)]
        if (limits != decision).any():
            limits[:], self._starts.solved[0] = decision, 0
        has_own, done = self._starts.has_own, 0
        needs_starts = bool(
            len(scenarios) and (scenarios[-1] >= len(has_own) or not has_own[scenarios].all())
        )
        while (
            done < len(scenarios)
            and time.monotonic() < current.deadline
            and self._failures <= self._solves + 2
        ):
            # The first calls are short, so that a program which defeats the method wastes little time.
            count = min(self._chunk, 4 * self._solves + 1)
            self._solve(current, scenarios[done : done + count], needs_starts)
            done += count

    def _solve(self, current: Pass, scenarios: Indices, needs_starts: bool) -> None:
        of, problem = self._scenarios, self._scenarios.problem
        needs_values = of.relaxed is not None or problem.outputs.names or current.request.observe is not None
        widths = 3, problem.first_stage_size, problem.column_count if needs_values else 0
        answers, slopes, values = (np.zeros((len(scenarios), width)) for width in widths)
        features = np.ascontiguousarray(of.features[scenarios], dtype=float)
        self._lp.counts["pivots"] = 0
        batch.solve_each(
            self._lp,
            self._data,
            self._starts,
            scenarios.astype(np.int64),
            features,
            self._least_size,
            needs_starts,
            answers,
            slopes,
            values,
        )
        failures, is_solved = int(np.isnan(answers[:, 0]).sum()), np.isfinite(answers[:, 0])
        self._solves, self._failures = self._solves + len(scenarios) - failures, self._failures + failures
        self._pivots += int(self._lp.counts["pivots"])
        found = Batch(scenarios, answers[:, 0], answers[:, 1], answers[:, 2], slopes, values)
        if not is_solved.all():
            lacking = np.isinf(found.costs)
            current.settle_infeasible(scenarios[lacking], found.bounds[lacking], slopes[lacking])
            found = Batch._make(part[is_solved] for part in found)
        current.settle(found)


def _arrays(scenarios: Scenarios) -> tuple[dual_simplex.LP, batch.Data]:
    problem = scenarios.problem
    kept, size, width = (
        np.flatnonzero(~problem.first_stage_rows),
        problem.first_stage_size,
        problem.column_count,
    )
    matrix, height = problem.matrix.select(kept), len(kept)
    count, pattern, slacks = width + height, sp.coo_array(matrix.pattern()), np.arange(height)
    # Each entry as one number that sorts by column, and then by row.
    keys = np.union1d(pattern.col.astype(np.int64) * height + pattern.row, (width + slacks) * height + slacks)
    columns, rows = np.divmod(keys, height)
    known, entries = sp.coo_array(matrix.constant), (columns >= width).astype(float)
    has_value = known.data != 0
    np.add.at(
        entries,
        np.searchsorted(keys, known.col.astype(np.int64) * height + known.row)[has_value],
        known.data[has_value],
    )
    varying = np.searchsorted(keys, matrix.columns.astype(np.int64) * height + matrix.rows)
    by_row = np.flatnonzero(columns >= size)
    by_row = by_row[np.argsort(rows[by_row], kind="stable")]
    order = np.append(np.arange(len(keys)), by_row)
    terms = sp.csr_array(
        (np.ones(len(varying)), (varying, np.arange(len(varying)))), shape=(len(keys), len(varying))
    )

    def minus(vector: UncertainVector) -> UncertainVector:
        return UncertainVector(-vector.constant, -vector.terms)[kept]

    lower = UncertainVector.stack([problem.lower, minus(problem.row_upper)])
    upper = UncertainVector.stack([problem.upper, minus(problem.row_lower)])
    room = min(height**2, tuning.ETA_ROOM * len(keys)) + 2 * len(order) + 2 * height
    first_entry = dual_simplex.UNKNOWN_ROWS * count
    numbers = np.zeros(first_entry + len(order) + room + 1)
    parts = [
        lower,
        upper,
        problem.cost,
        UncertainVector(entries[order], sp.csr_array(terms @ matrix.terms)[order]),
        problem.offset,
    ]
    offsets = 0, count, 2 * count, first_entry, len(numbers) - 1
    places = np.concatenate(
        [offset + np.arange(len(part)) for offset, part in zip(offsets, parts, strict=True)]
    )
    data = UncertainVector.stack(parts)
    numbers[places], places, data = data.constant, places[data.varies], data[np.flatnonzero(data.varies)]
    unknowns = numbers[:first_entry].reshape(-1, count)
    unknowns[dual_simplex.NUDGE] = tolerances.SIMPLEX_NUDGE * np.random.default_rng(0).uniform(0.5, 1, count)
    starts = (
        np.searchsorted(columns, np.arange(count + 1)),
        len(keys) + np.searchsorted(rows[by_row], np.arange(height + 1)),
    )
    indices = np.concatenate([rows, columns[by_row], np.zeros(room, dtype=int)])
    counts = np.zeros(1, dual_simplex.COUNTS)[0]
    counts["first_stage"] = size
    unknowns[dual_simplex.WEIGHT] = 1
    lp = dual_simplex.LP(
        factors.Matrix(
            _unsigned(starts[0]), _unsigned(starts[1]), _unsigned(indices), numbers[first_entry:-1]
        ),
        factors.Factors(
            _unsigned(slacks),
            np.zeros(2 * height + tuning.ETA_UPDATES, factors.ETA),
            np.zeros((7, count + 1), np.uint32),
            np.zeros(height),
        ),
        unknowns,
        np.zeros((dual_simplex.ROW_ROWS, height)),
        np.where(np.arange(count) < width, factors.AT_LOWER, factors.BASIC).astype(np.int8),
        _unsigned(size + np.flatnonzero((np.isinf(lower.constant) & np.isinf(upper.constant))[size:])),
        counts,
    )
    compressed = _unsigned(data.terms.indptr), _unsigned(data.terms.indices), data.terms.data.astype(float)
    return lp, batch.Data(numbers, places, data.constant, *compressed)


def _unsigned(indices: Indices) -> factors.Unsigned:
    return indices.astype(np.uint32)
