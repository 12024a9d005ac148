"""Halpern's iteration on the Peaceman-Rachford operator, with the modes shared among the ranks."""

import itertools
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from cases.model.arrays import Floats, Indices
from methods.interface import tuning
from methods.interface.parallel import Communicator
from methods.pce.splitting import kernels
from methods.pce.splitting.block import Block
from methods.pce.splitting.certificate import Sums
from methods.pce.splitting.lanes import WIDTH
from methods.pce.splitting.program import Iterate, ModalProgram
from methods.pce.splitting.ranks import summed, summed_fields
from methods.pce.splitting.system import LinearSystem


class Iteration:
    """Every rank calls each method. Rank 0 holds the mean, and each holds some blocks of the other modes.

    One operator minimises the cost subject to the equalities, which is a linear system in each mode. The
    other projects each row on its cone, for which the modes share only the row's norm. Uncertain entries
    of first-stage columns, the border, tie the systems to the mean's through a Schur complement.
    """

    def __init__(self, program: ModalProgram, start: Iterate, communicator: Communicator) -> None:
        self._program, self._communicator = program, communicator
        self._border = border = np.unique(program.entry_columns)
        self._mean: Block | None = None
        self._blocks: list[Block] = []
        self._systems: dict[bytes, LinearSystem] = {}
        for modes in _own_blocks(program, communicator):
            free, work = program.free[:, modes[0]], None
            if modes[0] == 0:
                self._mean = Block(program, modes, LinearSystem(program, free, border), start, None)
                continue
            if free.tobytes() not in self._systems:
                self._systems[free.tobytes()] = LinearSystem(program, free, border[:0])
            elif not len(border):
                work = self._blocks[-1].work
            self._blocks.append(Block(program, modes, self._systems[free.tobytes()], start, work))
        self._all = [self._mean, *self._blocks] if self._mean else self._blocks
        self._means: Floats = np.zeros(len(program.free))  # the variables', at the last measurement
        self._ones, self._reflection = np.ones(program.cones), np.zeros(program.cones)
        self._reflected_means = self._mean.source if self._mean else np.zeros(program.cones)
        self._unused = np.zeros(program.cones)
        costs = np.append(program.cost.data, program.hessian.data)
        self._unit = tuning.FIRST_PENALTY * (np.linalg.norm(costs) / np.sqrt(len(program.free)) or 1.0)

    def measure(self) -> tuple[Sums, Floats]:
        """The point's sums, and for t and for u how far each cone's row and dual moved, in one metric."""
        self._last_means = self._means
        self._means = summed(self._communicator, self._mean.values if self._mean else 0 * self._means)
        moves, parts = np.zeros((2, 2, self._program.cones)), []
        for block in self._all:
            sums, own_moves = block.measure(self._means)
            moves[int(block is not self._mean)] += own_moves
            parts.append(sums)
        self._sums = self._total(parts)
        rows, duals = np.sqrt(summed(self._communicator, moves)).swapaxes(0, 1)
        return self._sums, np.array([rows, duals / self._unit])

    def measure_ray(self) -> Sums:
        """Of the change since the last restart."""
        return self._total([block.measure_ray(self._means - self._last_means) for block in self._all])

    def restart(self, penalties: Floats, price: float) -> None:
        """From the measured point. Each cone pays `price` for each unit by which it misses a larger λ."""
        of_mean, of_others = self._unit * penalties
        stiffness = max(tuning.EQUALITY_STIFFNESS * penalties.max(initial=0), tuning.LEAST_EQUALITY_PENALTY)
        regularisation = tuning.PROXIMAL_WEIGHT * self._unit, stiffness * self._unit
        corner: Floats = np.zeros((len(self._border),) * 2)
        for system in self._systems.values():
            system.factorise(of_others, *regularisation, corner)
        self._borders = []
        for block in self._blocks if len(self._border) else ():
            border = block.border(self._border)
            pivots = block.system.inverse_pivots[border.indices // WIDTH]
            scaled = sp.csr_array((border.data * pivots, border.indices, border.indptr), shape=border.shape)
            self._borders.append((border, scaled))
            corner -= (scaled @ border.T).toarray()
        corner = summed(self._communicator, corner)
        self._ratio, squares = of_mean / of_others, np.zeros(self._program.cones)
        self._nudge = price * (self._program.safety > 0) / of_mean
        if self._mean:
            self._mean.system.factorise(of_mean, *regularisation, corner)
            self._mean.restart(self._unused, self._sums)
        for block in self._blocks:
            block.restart(squares, self._sums)
        self._exchange(squares)

    def advance(self, iterations: int) -> None:
        """The last iteration gives the next point."""
        for count in range(iterations - 1):
            pull, squares = 1 / (count + 2), np.zeros(self._program.cones)
            for block in self._solved():
                block.step(pull, self._reflection, squares)
            if self._mean:
                self._mean.step(pull, self._ones, self._unused)
            self._exchange(squares)
        for block in self._solved():
            block.read(self._reflection)
        if self._mean:
            self._mean.read(self._ones)

    def point(self) -> tuple[Floats, Floats] | None:
        """The values and the duals of all modes, on rank 0."""
        own = [(block.modes, block.columns(block.values), block.columns(block.duals)) for block in self._all]
        others = self._communicator.allgather([] if self._mean else own)
        if not self._mean:
            return None
        values, duals = np.empty(self._program.cost.shape), np.empty(self._program.sides.shape)
        for modes, of_columns, of_rows in itertools.chain(own, *others):
            values[:, modes], duals[:, modes] = of_columns, of_rows
        return values, duals

    def _exchange(self, squares: Floats) -> None:
        """Each cone's t, and its ‖u‖² over all ranks, in one message."""
        own = self._mean.state if self._mean else 0 * squares
        self._cones = summed(self._communicator, np.array([own, squares]))

    def _solved(self) -> Iterator[Block]:
        """Reflect in the cones, and solve the systems. Each block is given while it is in the cache."""
        program, reflection = self._program, self._reflection
        cones = (
            program.lower,
            program.upper,
            program.safety,
            self._ratio,
            self._nudge,
            tuning.CENTRING_CAUTION,
        )
        kernels.reflect(*self._cones, *cones, self._reflected_means, reflection)
        pushed = np.zeros(len(self._border))
        if not len(self._border):
            self._solve_mean(pushed)
            for block in self._blocks:
                block.load(reflection)
                block.forward()
                block.backward()
                yield block
            return
        for block, (border, _) in zip(self._blocks, self._borders, strict=True):
            block.load(reflection)
            block.forward()
            pushed += border @ block.work.ravel()
        moves = summed(self._communicator, self._solve_mean(summed(self._communicator, pushed)))
        for block, (_, scaled) in zip(self._blocks, self._borders, strict=True):
            changes = scaled.data * np.repeat(moves, np.diff(scaled.indptr))
            np.subtract.at(block.work.ravel(), scaled.indices, changes)
            block.backward()
            yield block

    def _solve_mean(self, pushed: Floats) -> Floats:
        """From what the other modes push on the border, to its moves; zeros on the other ranks."""
        if not (mean := self._mean):
            return 0 * pushed
        nodes = mean.system.column_nodes[self._border]
        mean.load(self._ones)
        mean.work[nodes] -= pushed
        mean.forward()
        mean.backward()
        return mean.work[nodes]

    def _total(self, parts: list[Sums]) -> Sums:
        by_row, by_column = (np.zeros((2, count)) for count in self._program.matrix.shape)
        return summed_fields(
            self._communicator, [Sums(by_row, by_row, by_column, by_column, 0, 0, 0, 0), *parts]
        )


def _own_blocks(program: ModalProgram, communicator: Communicator) -> list[Indices]:
    """This rank's share. The modes of a block have the same free variables, as those of one stage do.

    The mean takes about as long as a block, and counts as the first.
    """
    alike: dict[bytes, list[int]] = {}
    for mode in range(1, program.free.shape[1]):
        alike.setdefault(program.free[:, mode].tobytes(), []).append(mode)
    blocks = [np.zeros(1, int)]
    blocks += [
        np.array(modes[k : k + WIDTH]) for modes in alike.values() for k in range(0, len(modes), WIDTH)
    ]
    return [blocks[k] for k in np.array_split(np.arange(len(blocks)), communicator.size)[communicator.rank]]
