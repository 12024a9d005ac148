"""Messages and sums among the ranks."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cases import InputError
from cases.model.arrays import Floats
from methods.interface.method import Context
from methods.interface.parallel import Communicator


def send(context: Context, message: Any) -> Any:
    """From rank 0. The others wait asleep where MPI allows it, since the wait may be long."""
    communicator = context.communicator
    if hasattr(communicator, "Ibarrier"):
        arrival = communicator.Ibarrier()
        while not arrival.Test():
            time.sleep(0.001)
    return communicator.bcast(message)


def dealt_out(communicator: Communicator, work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """The results of all items, in no order, on every rank. All raise a refusal that one of them meets."""
    own: list[Any] | InputError
    try:
        own = [work(item) for item in items[communicator.rank :: communicator.size]]
    except InputError as refusal:
        own = refusal
    results = []
    for of_rank in communicator.allgather(own):
        if isinstance(of_rank, InputError):
            raise of_rank
        results += of_rank
    return results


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
