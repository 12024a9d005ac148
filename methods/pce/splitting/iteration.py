"""Halpern's iteration on the Peaceman-Rachford operator, with the modes shared among the ranks."""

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
    """Every rank calls each method. All hold the mean, and each holds some blocks of the other modes.

    One operator minimises the cost subject to the equalities, which is a linear system in each mode. The
    other projects each row on its cone, for which the modes share only the row's norm. Uncertain entries
    of first-stage columns, the border, tie the systems to the mean's through a Schur complement.
    """

    def __init__(self, program: ModalProgram, start: Iterate, communicator: Communicator) -> None:
        self._program, self._communicator = program, communicator
        self._border = border = np.unique(program.entry_columns)
        self._mean = Block(
            program, np.zeros(1, int), LinearSystem(program, program.free[:, 0], border), start, None
        )
        self._blocks: list[Block] = []
        self._systems: dict[bytes, LinearSystem] = {}
        for modes in _own_blocks(program, communicator):
            free, work = program.free[:, modes[0]], None
            if free.tobytes() not in self._systems:
                self._systems[free.tobytes()] = LinearSystem(program, free, border[:0])
            elif not len(border):
                work = self._blocks[-1].work
            self._blocks.append(Block(program, modes, self._systems[free.tobytes()], start, work))
        self._ones, self._reflection = np.ones(program.cones), np.zeros(program.cones)
        self._unused = np.zeros(program.cones)
        costs = np.append(program.cost.data, program.hessian.data)
        self._unit = tuning.FIRST_PENALTY * (np.linalg.norm(costs) / np.sqrt(len(program.free)) or 1.0)

    def measure(self) -> tuple[Sums, Floats]:
        """The point's sums, and for t and for u how far each cone's row and dual moved, in one metric."""
        (of_mean, mean_moves), *others = (b.measure(self._mean) for b in (self._mean, *self._blocks))
        self._sums = self._total(of_mean, [sums for sums, _ in others])
        moves = summed(self._communicator, sum((moves for _, moves in others), 0 * mean_moves))
        rows, duals = np.sqrt([mean_moves, moves]).swapaxes(0, 1)
        return self._sums, np.array([rows, duals / self._unit])

    def measure_ray(self) -> Sums:
        """Of the change since the last restart."""
        mean = self._mean
        return self._total(mean.measure_ray(mean), [block.measure_ray(mean) for block in self._blocks])

    def restart(self, penalties: Floats, price: float) -> None:
        """From the measured point. Each cone pays `price` for each unit by which it misses a larger λ."""
        of_mean, of_others = self._unit * penalties
        stiffness = max(tuning.EQUALITY_STIFFNESS * penalties.max(initial=0), tuning.LEAST_EQUALITY_PENALTY)
        regularisation = tuning.PROXIMAL_WEIGHT * self._unit, stiffness * self._unit
        corner = np.zeros((len(self._border),) * 2)
        for system in self._systems.values():
            system.factorise(of_others, *regularisation, corner)
        self._borders = []
        for block in self._blocks if len(self._border) else ():
            border = block.border(self._border)
            pivots = block.system.inverse_pivots[border.indices // WIDTH]
            scaled = sp.csr_array((border.data * pivots, border.indices, border.indptr), shape=border.shape)
            self._borders.append((border, scaled))
            corner -= (scaled @ border.T).toarray()
        self._mean.system.factorise(of_mean, *regularisation, summed(self._communicator, corner))
        self._ratio, squares = of_mean / of_others, np.zeros(self._program.cones)
        self._nudge = price * (self._program.safety > 0) / of_mean
        self._mean.restart(self._unused, self._sums)
        for block in self._blocks:
            block.restart(squares, self._sums)
        self._squares = summed(self._communicator, squares)

    def advance(self, iterations: int) -> None:
        """The last iteration gives the next point."""
        for count in range(iterations - 1):
            pull, squares = 1 / (count + 2), np.zeros(self._program.cones)
            for block in self._solved():
                block.step(pull, self._reflection, squares)
            self._mean.step(pull, self._ones, self._unused)
            self._squares = summed(self._communicator, squares)
        for block in self._solved():
            block.read(self._reflection)
        self._mean.read(self._ones)

    def point(self) -> tuple[Floats, Floats]:
        """The values and the duals of all modes."""
        values = np.zeros(self._program.cost.shape)
        duals = np.zeros(self._program.sides.shape)
        blocks = [self._mean, *self._blocks]
        own = [(block.modes, block.columns(block.values), block.columns(block.duals)) for block in blocks]
        for of_rank in reversed(self._communicator.allgather(own)):
            for modes, of_columns, of_rows in of_rank:
                values[:, modes], duals[:, modes] = of_columns, of_rows
        return values, duals

    def _solved(self) -> Iterator[Block]:
        """Reflect in the cones, and solve the systems. Each block is given while it is in the cache."""
        program, mean, reflection = self._program, self._mean, self._reflection
        cones = (
            program.lower,
            program.upper,
            program.safety,
            self._ratio,
            self._nudge,
            tuning.CENTRING_CAUTION,
        )
        kernels.reflect(mean.state, self._squares, *cones, mean.source, reflection)
        mean.load(self._ones)
        if not len(self._border):
            mean.forward()
            mean.backward()
            for block in self._blocks:
                block.load(reflection)
                block.forward()
                block.backward()
                yield block
            return
        nodes, pushed = mean.system.column_nodes[self._border], np.zeros(len(self._border))
        for block, (border, _) in zip(self._blocks, self._borders, strict=True):
            block.load(reflection)
            block.forward()
            pushed += border @ block.work.ravel()
        mean.work[nodes] -= summed(self._communicator, pushed)
        mean.forward()
        mean.backward()
        for block, (_, scaled) in zip(self._blocks, self._borders, strict=True):
            changes = scaled.data * np.repeat(mean.work[nodes], np.diff(scaled.indptr))
            np.subtract.at(block.work.ravel(), scaled.indices, changes)
            block.backward()
            yield block

    def _total(self, of_mean: Sums, others: list[Sums]) -> Sums:
        if self._communicator.rank:
            of_mean = Sums._make(0 * field for field in of_mean)
        return summed_fields(self._communicator, [of_mean, *others])


def _own_blocks(program: ModalProgram, communicator: Communicator) -> list[Indices]:
    """This rank's share. The modes of a block have the same free variables, as those of one stage do."""
    alike: dict[bytes, list[int]] = {}
    for mode in range(1, program.free.shape[1]):
        alike.setdefault(program.free[:, mode].tobytes(), []).append(mode)
    blocks = [np.array(modes[k : k + WIDTH]) for modes in alike.values() for k in range(0, len(modes), WIDTH)]
    first, last = (len(blocks) * (communicator.rank + k) // communicator.size for k in (0, 1))
    return blocks[first:last]
