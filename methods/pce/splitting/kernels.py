"""The compiled loops of one iteration. Each takes a block of `lanes.WIDTH` modes, or the mean as a vector."""

import math
from collections.abc import Callable
from typing import Any

from cases.model.arrays import Floats, Indices
from methods.interface.compiled import compiled
from methods.pce.splitting import lanes
from methods.pce.splitting.lanes import load, store, total

_TYPES = {"vector": "float64[::1]", "nodes": "uint32[::1]"}


def _compiled(arguments: str) -> Callable[[Callable[..., None]], Any]:
    """For the mean and for a block of modes."""
    kinds = (arguments.format(modes=modes, **_TYPES) for modes in ("float64[::1]", "float64[:, ::1]"))
    return compiled([f"void({kind})" for kind in dict.fromkeys(kinds)], lanes.__file__)


@_compiled("{modes}, {nodes}, {nodes}, {vector}")
def substitute(work: Floats, targets: Indices, sources: Indices, entries: Floats) -> None:
    """Solve with a unit triangular matrix, whose entries come in an order in which they can be applied."""
    for k in range(len(entries)):
        store(work, targets[k], load(work, targets[k]) - entries[k] * load(work, sources[k]))


@_compiled("{modes}, {vector}")
def scale(work: Floats, factors: Floats) -> None:
    for node in range(len(factors)):
        store(work, node, factors[node] * load(work, node))


@_compiled("{modes}, {modes}, {nodes}, {vector}, {vector}, {modes}")
def right_side(
    work: Floats, constant: Floats, nodes: Indices, weights: Floats, reflection: Floats, state: Floats
) -> None:
    """work = constant, plus each cone's weighted target, reflection · state, at its node."""
    for node in range(len(work)):
        store(work, node, load(constant, node))
    for cone in range(len(nodes)):
        target = weights[cone] * reflection[cone] * load(state, cone)
        store(work, nodes[cone], load(work, nodes[cone]) + target)


@_compiled(
    "{modes}, {modes}, float64, {modes}, {modes}, {nodes}, {vector}, {vector}, {vector}, {modes}, {vector}"
)
def halpern_step(
    state: Floats,
    anchor: Floats,
    pull: float,
    offset: Floats,
    work: Floats,
    nodes: Indices,
    from_node: Floats,
    from_target: Floats,
    reflection: Floats,
    source: Floats,
    squares: Floats,
) -> None:
    """Reflect the target, reflection · source, in the solved rows, and pull the result to the anchor.

    The solved rows are offset + from_node · work[nodes] + from_target · target. Each cone's new squared norm
    is added to `squares`.
    """
    for cone in range(len(nodes)):
        solved = 2 * (1 - pull) * (load(offset, cone) + from_node[cone] * load(work, nodes[cone]))
        kept = (1 - pull) * (2 * from_target[cone] - 1) * reflection[cone] * load(source, cone)
        moved = pull * load(anchor, cone) + solved + kept
        store(state, cone, moved)
        squares[cone] += total(moved * moved)


@_compiled(", ".join(["{vector}"] * 7 + ["float64", "{vector}", "{vector}"]))
def reflect(
    means: Floats,
    squares: Floats,
    lower: Floats,
    upper: Floats,
    safety: Floats,
    ratio: Floats,
    nudge: Floats,
    caution: float,
    reflected_means: Floats,
    reflection: Floats,
) -> None:
    """Reflect each (t, u) in its projection on lower + λ‖u‖ ≤ t ≤ upper − λ‖u‖. u is only rescaled.

    `squares` are ‖u‖², and `ratio` is the weight of t over that of u in the projection's metric. Before
    that, t moves by up to `nudge` towards the narrower set with λ + `caution`: the proximal step of a price
    on leaving that set.
    """
    for cone in range(len(means)):
        given, given_norm, factor = means[cone], math.sqrt(squares[cone]), safety[cone]
        above, below = given - upper[cone], lower[cone] - given
        wanted = factor + caution
        excess = max(max(above, below) + wanted * given_norm, 0.0)
        move = min(excess / (1 + wanted * wanted * ratio[cone]), nudge[cone])
        norm = max(given_norm - move * wanted * ratio[cone], 0.0)
        mean = given - math.copysign(min(move, abs(above - below) / 2), above - below) if move > 0 else given

        excess = max(max(mean - upper[cone], lower[cone] - mean) + factor * norm, 0.0)
        slope = factor * ratio[cone]
        shrunk = max(norm - slope * excess / (1 + factor * slope), 0.0)
        shrunk = min(shrunk, (upper[cone] - lower[cone]) / (2 * factor + 1e-300))
        nearest = min(max(mean, lower[cone] + factor * shrunk), upper[cone] - factor * shrunk)
        reflected_means[cone] = 2 * nearest - given
        reflection[cone] = 2 * shrunk / (given_norm + 1e-300) - 1
