"""Expected products of a feature with one, two or three modes.

Blocks are independent, so each integral runs over only the blocks that the feature depends on;
in all others the modes are orthonormal.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from cases import Problem, Sample
from cases.model import limits
from cases.model.arrays import Floats, Indices, UncertainVector
from cases.model.features import CONSTANT
from methods.interface import tolerances, tuning
from methods.interface.parallel import Communicator, SingleRank
from methods.pce.basis import SMALLER, Basis, polynomial_degree
from methods.pce.quadrature import joint_rule
from methods.pce.splitting.ranks import dealt_out

_Key = tuple[tuple[int, ...], bool]  # a grid's blocks, and whether it is for polynomials
_Parts = tuple[int, ...]  # the features that a factor multiplies


@dataclass(frozen=True)
class _Grid:
    """A rule over some blocks, and the distinct parts that the modes have in them."""

    rule: Sample
    inputs: Indices
    part: Indices  # of each mode
    values: Floats  # points × parts


@dataclass(frozen=True)
class _Factor:
    blocks: tuple[int, ...]
    grid: _Grid
    weighted: Floats  # the factor at each point, times the point's weight


class Integrals:
    def __init__(self, problem: Problem, basis: Basis, communicator: Communicator | None = None) -> None:
        """Every rank makes one, and they share the work on `expansions`."""
        self.basis = basis
        self._features = problem.features
        self._block_of = {i: k for k, block in enumerate(problem.uncertainty.blocks) for i in block.inputs}
        self._grids: dict[_Key, _Grid] = {}
        self._matrices = {CONSTANT: sp.eye_array(len(basis), format="csr")}
        self._tensors: dict[int, sp.coo_array] = {}
        # Sums of random labels tell in one comparison whether two modes agree in a set of blocks.
        labels = np.random.default_rng(0).integers(
            1, 2**63, (len(basis.factors), len(basis)), dtype=np.uint64
        )
        labels[:, 0] = 0
        self._labels = np.take_along_axis(labels, basis.local.T.astype(int), axis=1)
        self._whole_labels = self._labels.sum(axis=0)
        # Features × modes: E[feature · mode].
        self.expansions = self._expansions(communicator or SingleRank())
        self.means: Floats = self.expansions[:, [0]].toarray()[:, 0]

    def _expansions(self, communicator: Communicator) -> sp.csr_array:
        splits = {index: self._split(index) for index in self._features.used}
        by_grid: dict[_Key, dict[_Parts, None]] = {}
        for split in splits.values():
            for blocks, parts in split.items():
                by_grid.setdefault(self._key(blocks, parts), {})[parts] = None
        # The largest first, so that they go to different ranks.
        keys = sorted(by_grid, key=lambda key: (key[1], -len(key[0])))
        found: dict[_Parts, Floats] = {}
        for each in dealt_out(communicator, lambda key: self._on_grid(key, list(by_grid[key])), keys):
            found |= each
        rows = [sp.csr_array((1, len(self.basis)))] * len(self._features)
        for index, split in splits.items():
            row = np.prod([found[parts] for parts in split.values()], axis=0)
            rows[index] = sp.csr_array(row[None, :] * (self._labels_outside(split) == 0))
        return sp.vstack(rows, format="csr") if rows else sp.csr_array((0, len(self.basis)))

    def _on_grid(self, key: _Key, factors: list[_Parts]) -> dict[_Parts, Floats]:
        """Each factor's expected product with each mode's part in the grid's blocks."""
        grid = self._grid(key)
        found: dict[_Parts, Floats] = {}
        step = max(tuning.POLICY_CHUNK_CELLS // len(grid.rule), 1)
        for start in range(0, len(factors), step):
            weighted = self._weighted(grid, batch := factors[start : start + step])
            found.update(zip(batch, _cleaned(weighted @ grid.values, weighted)[:, grid.part], strict=True))
        return found

    def expand(self, vector: UncertainVector) -> Floats:
        """Entries × modes."""
        coefficients = (vector.terms @ self.expansions).toarray()
        coefficients[:, 0] += vector.constant
        return coefficients

    def multiplication(self, feature: int) -> sp.csr_array:
        """Modes × modes: E[feature · mode · mode], which maps a variable's expansion to its product's."""
        if feature not in self._matrices:
            self._matrices[feature] = self._pairs(self._factors(feature))
        return self._matrices[feature]

    def triple_products(self, feature: int) -> sp.coo_array:
        """Modes × modes × modes: E[feature · mode · mode · mode]. For CONSTANT, the basis's own tensor."""
        if feature not in self._tensors:
            self._tensors[feature] = self._triples(feature)
        return self._tensors[feature]

    def _triples(self, feature: int) -> sp.coo_array:
        own = [] if feature == CONSTANT else self._factors(feature)
        covered = {block for factor in own for block in factor.blocks}
        slices = []
        for mode, local in enumerate(self.basis.local):
            factors = own + [
                self._factor((k,), ()) for k in np.flatnonzero(local).tolist() if k not in covered
            ]
            times_mode = [
                _Factor(f.blocks, f.grid, f.weighted * f.grid.values[:, f.grid.part[mode]]) for f in factors
            ]
            slices.append(self._pairs(times_mode))
        return sp.vstack(slices, format="coo").reshape((len(self.basis),) * 3)

    def _pairs(self, factors: list[_Factor]) -> sp.csr_array:
        size = len(self.basis)
        _, group = np.unique(self._labels_outside(f.blocks for f in factors), return_inverse=True)
        membership = sp.csr_array((np.ones(size), (np.arange(size), group)))
        pairs = (membership @ membership.T).tocoo()
        for factor in factors:
            grid = factor.grid
            table = _cleaned((grid.values.T * factor.weighted) @ grid.values, factor.weighted)
            pairs.data *= table[grid.part[pairs.row], grid.part[pairs.col]]
        pairs.eliminate_zeros()
        return pairs.tocsr()

    def _labels_outside(self, groups: Iterable[tuple[int, ...]]) -> Indices:
        return self._whole_labels - self._labels[[k for blocks in groups for k in blocks]].sum(axis=0)

    def _factors(self, index: int) -> list[_Factor]:
        return [self._factor(blocks, parts) for blocks, parts in self._split(index).items()]

    def _split(self, index: int) -> dict[tuple[int, ...], _Parts]:
        """A feature as a product of independent factors, by their blocks."""
        feature = self._features.items[index]
        multiplied = (
            [terms[0][0] for terms in feature.arguments] if feature.operation == "product" else [index]
        )
        groups: list[tuple[set[int], list[int]]] = []
        for part in multiplied:
            blocks, parts = {self._block_of[i] for i in self._features.items[part].inputs}, [part]
            for group in [group for group in groups if group[0] & blocks]:
                groups.remove(group)
                blocks, parts = blocks | group[0], parts + group[1]
            groups.append((blocks, parts))
        return {tuple(sorted(blocks)): tuple(parts) for blocks, parts in groups}

    def _factor(self, blocks: tuple[int, ...], parts: _Parts) -> _Factor:
        grid = self._grid(self._key(blocks, parts))
        return _Factor(blocks, grid, self._weighted(grid, [parts])[0])

    def _key(self, blocks: tuple[int, ...], parts: _Parts) -> _Key:
        return blocks, sum(polynomial_degree(self._features, k) for k in parts) <= tolerances.HIGHEST_DEGREE

    def _weighted(self, grid: _Grid, factors: list[_Parts]) -> Floats:
        """Factors × points. Factors that are evaluated together share their arguments."""
        inputs = dict(zip(grid.inputs.tolist(), grid.rule.values.T, strict=True))
        columns = self._features.columns(inputs, [k for parts in factors for k in parts])
        return np.array(
            [math.prod((columns[k] for k in parts), start=grid.rule.weights) for parts in factors]
        )

    def _grid(self, key: _Key) -> _Grid:
        if key not in self._grids:
            self._grids[key] = self._new_grid(*key)
        return self._grids[key]

    def _new_grid(self, blocks: tuple[int, ...], polynomial: bool) -> _Grid:
        quadratures = [self.basis.quadratures[k] for k in blocks]
        rule = joint_rule(quadratures, polynomial)
        parts, part = np.unique(self.basis.local[:, blocks], axis=0, return_inverse=True)
        limits.require_within(len(parts) * len(rule), limits.PROJECTED_NONZEROS, "modes × points", SMALLER)
        # Column by column, since features and polynomials read one input at a time.
        rule = replace(rule, values=np.asfortranarray(rule.values))
        values, start = np.ones((len(rule), len(parts)), order="F"), 0
        for position, k in enumerate(blocks):
            end, present = start + len(quadratures[position].block.inputs), np.flatnonzero(parts[:, position])
            values[:, present] *= self.basis.factors[k].at(rule.values[:, start:end])[
                :, parts[present, position]
            ]
            start = end
        if not polynomial or len(blocks) > 1:
            # Orthonormal under this very rule, so that its error in a feature's mean leaks into no mode.
            gram = (values.T * rule.weights) @ values
            values = (np.linalg.inv(np.linalg.cholesky(gram)) @ values.T).T
        return _Grid(rule, np.concatenate([q.block.inputs for q in quadratures]), part.ravel(), values)


def _cleaned(integrals: Floats, weighted: Floats) -> Floats:
    size = abs(weighted).sum(axis=-1, keepdims=True)
    return np.where(abs(integrals) > tolerances.PCE_ROUNDED_ZERO * size, integrals, 0.0)
