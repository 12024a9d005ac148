"""Rank 0 runs PCE, and the others only join its splitting solves."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cases import InputError
from cases.model.arrays import Floats
from methods.interface.method import Context, Solution
from methods.interface.parallel import Communicator


def leading(context: Context, solve: Callable[[], Solution]) -> Solution:
    """On rank 0: solve, and then release the other ranks."""
    try:
        solution = solve()
    except InputError as refusal:  # never raised within a splitting solve, so the others are listening
        send(context, refusal)
        raise
    send(context, replace(solution, policy=None))
    return solution


def serve(context: Context) -> Solution:
    """On any other rank. It ends with rank 0's solution, without the policy."""
    from methods.pce.splitting.solve import run

    while not isinstance(task := send(context, None), Solution):
        if isinstance(task, InputError):
            raise task
        run(task, context)
    return task


def send(context: Context, message: Any) -> Any:
    """From rank 0. The others wait asleep where MPI allows it, since the wait may be long."""
    communicator = context.communicator
    if hasattr(communicator, "Ibarrier"):
        arrival = communicator.Ibarrier()
        while not arrival.Test():
            time.sleep(0.001)
    return communicator.bcast(message)


def summed(communicator: Communicator, numbers: Floats) -> Floats:
    if communicator.size == 1:
        return numbers
    if hasattr(communicator, "Allreduce"):  # mpi4py's, which pickles nothing
        total = np.empty_like(numbers)
        communicator.Allreduce(numbers, total)
        return total
    return np.sum(communicator.allgather(numbers.copy()), axis=0)


def summed_fields(communicator: Communicator, parts: list[Any]) -> Any:
    """Of named tuples of numbers and arrays, of which each rank has at least one."""
    fields = [np.asarray(sum(field), dtype=float) for field in zip(*parts, strict=True)]
    total = summed(communicator, np.concatenate([field.ravel() for field in fields]))
    pieces = np.split(total, np.cumsum([field.size for field in fields])[:-1])
    return type(parts[0])(*(piece.reshape(field.shape) for piece, field in zip(pieces, fields, strict=True)))
