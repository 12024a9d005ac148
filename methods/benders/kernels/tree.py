"""Best-first branch and bound with plunging and pseudocosts, which stops at each integer point.

The tree holds only bounds on columns. So its caller may add rows, and then go on.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cases.model.arrays import Indices, Mask
from methods.benders.kernels.compilation import inner, kernel, record
from methods.benders.kernels.dual_simplex import Records, Simplex, solve
from methods.interface import tuning
from methods.interface.tolerances import BASIS_FEASIBILITY

FINISHED, INTEGRAL, PAUSED, FAILED = range(4)
NONE = -1
# It narrows one column of its parent to `low` … `high`. `distance` is from the parent's value to that range,
# until the node is first solved.
NODE = record("low high bound distance", "parent column")
# The root's bounds, and the rises of the bound for each unit down and up, summed over so many trials.
VARIABLE = record("lower upper down up down_trials up_trials", "is_integer")
# `closed` is the least bound of all that is closed, and `rises` and `trials` are those of all variables.
STATE = record("closed rises trials plunge_share", "made open current visits is_relaxed")


class Tree(NamedTuple):
    """The current node is not in the heap of the open ones. While it `is_relaxed`, no node is split."""

    nodes: Records
    heap: Indices
    variables: Records
    state: Any

    @classmethod
    def of(cls, integer: Mask, room: int) -> "Tree":
        """It has room for so many nodes, and none until `plant`. The caller fills in the root's bounds."""
        variables, state = np.zeros(len(integer), VARIABLE), np.zeros(1, STATE)[0]
        variables["is_integer"], state["plunge_share"] = integer, tuning.PLUNGE_SHARE
        return cls(np.zeros(room, NODE), np.zeros(room, dtype=np.int64), variables, state)

    def copy(self, room: int) -> "Tree":
        other, made = Tree.of(self.variables["is_integer"], room), self.state["made"]
        other.nodes[:made], other.heap[:made], other.variables[:] = (
            self.nodes[:made],
            self.heap[:made],
            self.variables,
        )
        return other._replace(state=np.array([self.state])[0])


@kernel
def plant(tree: Tree, bound: float) -> None:
    """Start again from the root. The pseudocosts stay."""
    state, root = tree.state, tree.nodes[0]
    state.made, state.open, state.current, state.closed = 1, 1, NONE, math.inf
    tree.heap[0], root.bound, root.distance = 0, bound, 0.0


@kernel
def add_child(tree: Tree, parent: int, column: int, low: float, high: float) -> int:
    """It is not open until `reopen`."""
    node = tree.nodes[tree.state.made]
    node.parent, node.column, node.low, node.high = parent, column, low, high
    node.bound, node.distance = tree.nodes[parent].bound, 0.0
    tree.state.made += 1
    return tree.state.made - 1


@inner
def _precedes(nodes: Records, one: int, other: int) -> bool:
    return nodes[one].bound < nodes[other].bound or (nodes[one].bound == nodes[other].bound and one > other)


@kernel
def reopen(tree: Tree, node: int) -> None:
    nodes, heap, place = tree.nodes, tree.heap, tree.state.open
    tree.state.open += 1
    while place and _precedes(nodes, node, heap[(place - 1) // 2]):
        heap[place], place = heap[(place - 1) // 2], (place - 1) // 2
    heap[place] = node


@kernel
def select(tree: Tree, columns: Records, cutoff: float) -> bool:
    """Make the best open node current unless one is, and write its bounds. False if none is worth solving."""
    nodes, heap, state = tree.nodes, tree.heap, tree.state
    if state.current != NONE:
        return True
    if state.open and nodes[heap[0]].bound >= cutoff:
        state.closed, state.open = min(state.closed, nodes[heap[0]].bound), 0
    if not state.open:
        return False
    state.current, state.open, place = heap[0], state.open - 1, 0
    while 2 * place + 1 < state.open:
        child = 2 * place + 1
        if child + 1 < state.open and _precedes(nodes, heap[child + 1], heap[child]):
            child += 1
        if _precedes(nodes, heap[state.open], heap[child]):
            break
        heap[place], place = heap[child], child
    heap[place] = heap[state.open]
    for j, variable in enumerate(tree.variables):
        columns[j].lower, columns[j].upper = variable.lower, variable.upper
    ancestor = state.current
    while ancestor:
        node = nodes[ancestor]
        column, ancestor = columns[node.column], node.parent
        column.lower, column.upper = max(column.lower, node.low), min(column.upper, node.high)
    return True


@kernel
def branch(tree: Tree, columns: Records, proven: float, cutoff: float) -> bool:
    """Close or split the current node, whose relaxation has the bound `proven`.

    True if its answer is integral, and then it stays current.
    """
    state, nodes = tree.state, tree.nodes
    node, noise = nodes[state.current], 10 * BASIS_FEASIBILITY * abs(min(proven, cutoff))
    rise = max(min(proven, cutoff) - node.bound - noise, 0.0) / max(abs(node.distance), 0.01)
    if node.distance != 0 and math.isfinite(rise):
        variable, state.rises, state.trials = (
            tree.variables[node.column],
            state.rises + rise,
            state.trials + 1,
        )
        if node.distance > 0:
            variable.up, variable.up_trials = variable.up + rise, variable.up_trials + 1
        else:
            variable.down, variable.down_trials = variable.down + rise, variable.down_trials + 1
    node.distance, state.visits = 0.0, state.visits + 1
    # Rounding must not break the ties among bounds, in which the search goes depth first.
    if proven >= cutoff or proven - noise > node.bound:
        node.bound = max(node.bound, proven)
    if node.bound >= cutoff:
        state.closed, state.current = min(state.closed, node.bound), NONE
        return False
    # Until a variable has a history, that of all stands in, as a tenth of a trial.
    chosen, best, goes_up, usual = (
        NONE,
        -1.0,
        False,
        0.1 * (state.rises + BASIS_FEASIBILITY) / (state.trials + 1),
    )
    for j in range(0 if state.is_relaxed else len(tree.variables)):
        column, variable = columns[j], tree.variables[j]
        if column.lower == column.upper or not variable.is_integer:
            continue
        value, flipped = min(max(column.x, column.lower), column.upper), proven + abs(column.proven)
        share = value - np.floor(value)
        if min(share, 1 - share) > BASIS_FEASIBILITY:
            down = share * (variable.down + usual) / (variable.down_trials + 0.1)
            up = (1 - share) * (variable.up + usual) / (variable.up_trials + 0.1)
            if down * up > best:
                chosen, best, goes_up = j, down * up, up <= max(down, noise)
        elif flipped >= cutoff and value == (column.lower if column.proven > 0 else column.upper):
            # Reduced-cost fixing, for the rest of this plunge.
            state.closed, column.lower, column.upper = min(state.closed, flipped), value, value
    if chosen == NONE:
        return True
    column = columns[chosen]
    below = np.floor(column.x)
    near = add_child(tree, state.current, chosen, -math.inf, below)
    far = add_child(tree, state.current, chosen, below + 1, math.inf)
    nodes[near].distance, nodes[far].distance = below - column.x, below + 1 - column.x
    if goes_up:
        near, far = far, near
    reopen(tree, far)
    least, state.current = nodes[tree.heap[0]].bound, near
    column.lower, column.upper = max(column.lower, nodes[near].low), min(column.upper, nodes[near].high)
    if node.bound - least > state.plunge_share * (cutoff - least):
        reopen(tree, near)
        state.current = NONE
    return False


@inner
def search(tree: Tree, lp: Simplex, cutoff: float, work: int) -> int:
    """Until a node is INTEGRAL or has FAILED, and is current; or it is PAUSED for lack of work or room."""
    while select(tree, lp.columns, cutoff):
        if lp.counts.work > work or tree.state.made + 2 > len(tree.heap):
            return PAUSED
        proven = solve(lp, cutoff)
        if math.isnan(proven):
            return FAILED
        if branch(tree, lp.columns, proven, cutoff):
            return INTEGRAL
    return FINISHED
