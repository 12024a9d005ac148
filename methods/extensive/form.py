"""Assembles a sample's scenarios into one program."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from cases import Problem, Sample
from cases.model.arrays import Floats, Indices, Products, UncertainVector, positions
from methods.extensive.tree import nodes_of, row_stages
from methods.interface.program import Program
from methods.interface.risk import Risk
from methods.solvers.programs import hessian


class ExtensiveForm:
    """Columns: each stage's, node by node, and for CVaR the value at risk and each scenario's excess.

    Rows: each stage's, node by node, and for CVaR one a scenario that defines its excess. With two stages,
    the second has a node for each scenario.

    Args:
        problem: the compiled case, or a reduction of it.
        sample: the scenarios, which are whole paths.
        risk: what is minimised.
        nodes: stages × scenarios, as from `nodes_of`, which finds them by default.
    """

    def __init__(self, problem: Problem, sample: Sample, risk: Risk, nodes: Indices | None = None) -> None:
        self._problem, self._weights, self._risk = problem, sample.weights, risk
        self.features, self._count = problem.features.at(sample.values), len(sample)
        nodes = nodes_of(problem, sample) if nodes is None else nodes
        self._columns, self._rows = (
            _Layout(problem.stages.columns, nodes),
            _Layout(row_stages(problem), nodes),
        )
        # One scenario through each node has all the data that the node knows.
        self._through = [np.unique(own, return_index=True)[1] for own in nodes]

    def scenario_values(self, values: Floats, scenarios: Indices) -> Floats:
        """A row of the problem's variables for each of these scenarios, from all the program's."""
        return values[self._columns.places(np.arange(self._problem.column_count), scenarios)]

    def program(self) -> Program:
        problem, rows, columns = self._problem, self._rows, self._columns
        costs, offsets = self._costs(), problem.offset.at(self.features)[:, 0]
        mean = Program(
            self._weights @ costs,
            self._matrix(),
            self._repeat(problem.row_lower, rows.stages),
            self._repeat(problem.row_upper, rows.stages),
            self._repeat(problem.lower, columns.stages),
            self._repeat(problem.upper, columns.stages),
            offset=float(self._weights @ offsets),
            integer=np.concatenate(
                [
                    np.tile(problem.integer[own], len(through))
                    for own, through in self._by_stage(columns.stages)
                ]
            ),
            hessian=self._hessian(),
            row_products=self._row_products(),
        )
        return mean if self._risk.is_neutral else self._with_cvar(mean, costs, offsets)

    def column_names(self) -> list[str]:
        risk = [] if self._risk.is_neutral else ["value_at_risk", *_numbered(["cvar_excess"], self._count)]
        return self._names(self._problem.column_names, self._columns.stages) + risk

    def row_names(self) -> list[str]:
        risk = [] if self._risk.is_neutral else _numbered(["cvar"], self._count)
        return self._names(self._problem.row_names, self._rows.stages) + risk

    def _names(self, names: Sequence[str], stages: Indices) -> list[str]:
        (first, _), *later = [
            ([names[k] for k in own], len(through)) for own, through in self._by_stage(stages)
        ]
        return first + [name for own, count in later for name in _numbered(own, count)]

    def _by_stage(self, stages: Indices) -> list[tuple[Indices, Indices]]:
        """For each stage, the items that belong to it, and a scenario through each of its nodes."""
        return [(np.flatnonzero(stages == stage), through) for stage, through in enumerate(self._through)]

    def _repeat(self, vector: UncertainVector, stages: Indices) -> Floats:
        """Each entry at every node of its stage."""
        return np.concatenate(
            [vector[own].at(self.features[through]).ravel() for own, through in self._by_stage(stages)]
        )

    def _places(self, layout: "_Layout", items: Indices, stages: Indices) -> Indices:
        """Where each item stands as seen from every node of a stage, in the order of `_repeat`."""
        return np.concatenate(
            [layout.places(items[own], through).ravel() for own, through in self._by_stage(stages)]
        )

    def _everywhere(self, columns: Indices) -> Indices:
        """Where these columns stand in each scenario, one scenario after another."""
        return self._columns.places(columns, np.arange(self._count)).ravel()

    def _costs(self) -> sp.csr_array:
        """Scenarios × columns."""
        cost = self._problem.cost
        priced = np.flatnonzero((cost.constant != 0) | cost.varies)
        costs = sp.csr_array(
            (
                cost[priced].at(self.features).ravel(),
                self._everywhere(priced),
                len(priced) * np.arange(self._count + 1),
            ),
            shape=(self._count, self._columns.size),
        )
        costs.eliminate_zeros()
        return costs

    def _matrix(self) -> sp.csr_array:
        matrix, certain = self._problem.matrix, self._problem.matrix.constant.tocoo()
        rows, columns = np.append(certain.row, matrix.rows), np.append(certain.col, matrix.columns)
        entries = UncertainVector.stack(
            [
                UncertainVector.certain(certain.data, matrix.terms.shape[1]),
                UncertainVector(np.zeros(len(matrix.rows)), matrix.terms),
            ]
        )
        stages = self._rows.stages[rows]
        places = self._places(self._rows, rows, stages), self._places(self._columns, columns, stages)
        return sp.csr_array((self._repeat(entries, stages), places), (self._rows.size, self._columns.size))

    def _hessian(self) -> sp.csr_array | None:
        products = self._problem.cost_products
        coefficients = (self._weights[:, None] * products.coefficient.at(self.features)).ravel()
        everywhere = Products(
            np.tile(products.rows, self._count),
            *(self._everywhere(products.left), self._everywhere(products.right)),
            UncertainVector.certain(coefficients, 0),
        )
        return hessian(everywhere, coefficients, self._columns.size)

    def _row_products(self) -> Products | None:
        products = self._problem.row_products
        if not len(products):
            return None
        stages = self._rows.stages[products.rows]
        pairs = [self._places(self._columns, side, stages) for side in (products.left, products.right)]
        return Products(
            self._places(self._rows, products.rows, stages),
            *(np.minimum(*pairs), np.maximum(*pairs)),
            UncertainVector.certain(self._repeat(products.coefficient, stages), 0),
        )

    def _with_cvar(self, mean: Program, costs: sp.csr_array, offsets: Floats) -> Program:
        """Rockafellar and Uryasev's form: CVaR = min over t of t + E[(cost - t)⁺] / (1 - level)."""
        count, (of_mean, at_risk, of_excess) = self._count, self._risk.coefficients
        assert mean.integer is not None
        excess = sp.hstack([np.ones((count, 1)), sp.eye_array(count)])
        return Program(
            np.concatenate([of_mean * mean.cost, [at_risk], of_excess * self._weights]),
            sp.block_array([[mean.matrix, None], [-costs, excess]], format="csr"),
            np.concatenate([mean.row_lower, offsets]),
            np.concatenate([mean.row_upper, np.full(count, np.inf)]),
            np.concatenate([mean.lower, [-np.inf], np.zeros(count)]),
            np.concatenate([mean.upper, np.full(count + 1, np.inf)]),
            offset=of_mean * mean.offset,
            integer=np.concatenate([mean.integer, np.zeros(count + 1, dtype=bool)]),
            row_products=mean.row_products,
        )


class _Layout:
    """Where the copies of the problem's rows, or of its columns, stand in the program."""

    def __init__(self, stages: Indices, nodes: Indices) -> None:
        self.stages, self._nodes = stages, nodes
        counts = np.bincount(stages, minlength=len(nodes))
        sizes = counts * (nodes.max(axis=1) + 1)
        ranks = (
            positions(np.argsort(stages, kind="stable"), len(stages)) - (np.cumsum(counts) - counts)[stages]
        )
        self._first, self._step = (np.cumsum(sizes) - sizes)[stages] + ranks, counts[stages]
        self.size = int(sizes.sum())

    def places(self, items: Indices, scenarios: Indices) -> Indices:
        """Scenarios × items."""
        return self._first[items] + self._step[items] * self._nodes[:, scenarios].T[:, self.stages[items]]


def _numbered(names: list[str], count: int) -> list[str]:
    return [f"{name}@{node}" for node in range(count) for name in names]
