"""Rank 0 runs PCE, and the others only join its splitting solves."""

from collections.abc import Callable
from dataclasses import replace

from cases import InputError
from methods.interface.method import Context, Solution
from methods.pce.splitting.ranks import send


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
    from methods.pce.splitting.solve import run  # here, since Numba takes a moment to import

    while not isinstance(task := send(context, None), Solution):
        if isinstance(task, InputError):
            raise task
        run(task, context)
    return task
