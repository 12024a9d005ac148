"""The compiled master: a primal simplex method for a sum of convex piecewise linear functions of x.

A term is a function of one variable, of one row, or the highest of a group's cuts, which is its key. So the
basis has only as many slots as there are variables, however many groups there are, and one step passes many
kinks (Fourer, 1985; Dantzig and Van Slyke, 1967). Limits are steep kinks, so every point is a start.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import from_dtype, types
from numpy.typing import NDArray

from cases.model.arrays import Floats, Indices
from methods.interface import tolerances
from methods.interface.compiled import compiled, inner, record

# `item` is held at a kink: a variable, a row, or a cut that ties with its key. Else it is FREE. `rate` is the
# objective's along the slot's direction, and `length` that direction's, squared. `up` and `down` are the
# pieces either side of the kink.
SLOT = record("rate length", "item up down")
# The variables, the rows, and then the cuts that are held. `piece` is a cut's number in the pool.
ITEM = record("", "piece group next in_slot")
# Its cuts are listed from `first`. `rival` is the next to pass the key.
GROUP = record("time ties_rate", "key first rival ties")
EVENT = record("time", "item")
COUNTS = record("scale", "items pivots")
FREE = NONE = 2**32 - 1
_KINK, _FLAT = tolerances.BASIS_FEASIBILITY / 10, tolerances.MASTER_FLAT


class Model(NamedTuple):
    """Minimise cost @ x + the mean of the groups' highest cuts + a function of each variable and row.

    Piece p of those functions lies between knots p and p + 1, and its price is infinite beyond a limit.
    """

    cost: Floats
    rows: Floats
    first_pieces: Indices
    knots: Floats
    prices: Floats
    intercepts: Floats
    slopes: Floats
    group_of: Indices  # of each cut, or -1 for one that is among the rows


class State(NamedTuple):
    """`directions`, `slots` and `x` carry over to the next solve. The rest is scratch."""

    directions: Floats  # each moves its own slot's item by 1, and keeps the others
    slots: NDArray[Any]
    x: Floats
    vectors: Floats  # the gradient, and an entering item's normal and direction
    table: Floats  # a column of slopes for each item
    values: Floats
    rates: Floats
    heights: Floats  # of all cuts; -inf once held
    items: NDArray[Any]
    groups: NDArray[Any]
    events: NDArray[Any]
    counts: Any


@inner
def _price(model: Model, state: State, piece: int) -> float:
    wall = tolerances.MASTER_WALL * state.counts.scale
    return min(max(model.prices[piece], -wall), wall)


@inner
def _add_normal(model: Model, state: State, item: int, factor: float, into: Floats) -> None:
    size, functions = len(into), len(model.first_pieces)
    if item < size:
        into[item] += factor
        return
    normal = model.rows[item - size] if item < functions else model.slopes[state.items[item].piece]
    for j in range(size):
        into[j] += factor * normal[j]


@inner
def _dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for j in range(len(one)):
        total += one[j] * other[j]
    return total


@inner
def _hold(model: Model, state: State, cut: int) -> int:
    place = state.counts.items
    item, group = state.items[place], state.groups[model.group_of[cut]]
    item.piece, item.group, item.next, item.in_slot = cut, model.group_of[cut], group.first, 0
    group.first, state.counts.items = place, place + 1
    state.values[place], state.heights[cut] = state.heights[cut], -np.inf
    for j in range(len(state.x)):
        state.table[j, place] = model.slopes[cut, j]
    return place


@inner
def _survey(model: Model, state: State, depth: int, is_first: bool) -> bool:
    """Hold the `depth` highest other cuts of each group that has one above its key. Says if any had."""
    items, groups, heights, values, x = state.items, state.groups, state.heights, state.values, state.x
    functions, has_news = len(model.first_pieces), is_first
    for cut in range(len(model.group_of)):
        heights[cut] = (
            model.intercepts[cut] + _dot(model.slopes[cut], x) if model.group_of[cut] >= 0 else -np.inf
        )
    if is_first:
        for slot in state.slots:
            if functions <= slot.item != FREE:
                slot.item = _hold(model, state, slot.item - functions)
                items[slot.item].in_slot = 1
                group = groups[items[slot.item].group]
                if group.key == NONE:
                    group.key = _hold(model, state, slot.up)
    for place in range(functions, state.counts.items):
        heights[items[place].piece] = -np.inf
    for turn in range(depth):
        for group in groups:
            group.rival, group.time = NONE, -np.inf
        for cut in range(len(model.group_of)):
            group = groups[model.group_of[cut]]
            if heights[cut] > group.time:
                group.rival, group.time = cut, heights[cut]
        for group in groups:
            if turn == 0:
                is_above = group.key == NONE or group.time > values[group.key] + 100 * _KINK * (
                    1 + abs(values[group.key])
                )
                group.ties_rate, has_news = is_above or is_first, has_news or is_above
                if is_above:
                    group.key, group.ties = _hold(model, state, group.rival), NONE
                    continue
            if group.ties_rate and group.rival != NONE:
                _hold(model, state, group.rival)
    # Ties with a key that has been passed are no kinks any more.
    for slot in state.slots:
        if functions <= slot.item != FREE and groups[items[slot.item].group].ties == NONE:
            items[slot.item].in_slot, slot.item = 0, FREE
    for group in groups:
        group.ties = 0
    for slot in state.slots:
        if functions <= slot.item != FREE:
            groups[items[slot.item].group].ties += 1
    return has_news


@inner
def _sides(model: Model, item: int, value: float) -> tuple[int, int]:
    """The pieces below and above a value, which differ at a kink."""
    down, near = model.first_pieces[item], 10 * _KINK * (1 + abs(value))
    while model.knots[down + 1] < value - near:
        down += 1
    up = down
    while model.knots[up + 1] <= min(value + near, tolerances.INFINITE):
        up += 1
    return down, up


@inner
def _gradient(model: Model, state: State) -> None:
    """And all else that follows from x, afresh."""
    gradient, sizes, x, items = state.vectors[0], state.vectors[1], state.x, state.items
    for j in range(len(x)):
        gradient[j], sizes[j] = model.cost[j], abs(model.cost[j])
    for group in state.groups:
        slopes, share = model.slopes[items[group.key].piece], 1 / len(state.groups)
        for j in range(len(x)):
            gradient[j], sizes[j] = gradient[j] + share * slopes[j], sizes[j] + share * abs(slopes[j])
    state.counts.scale = 1.0
    for size in sizes:
        state.counts.scale = max(state.counts.scale, size)
    for item in range(len(model.first_pieces)):
        state.values[item] = x[item] if item < len(x) else _dot(model.rows[item - len(x)], x)
        down, up = _sides(model, item, state.values[item])
        items[item].piece = down + (up > down and model.prices[down] == -np.inf)
        _add_normal(model, state, item, _price(model, state, items[item].piece), gradient)
    for s, slot in enumerate(state.slots):
        slot.rate, slot.length = (
            _dot(state.directions[s], gradient),
            _dot(state.directions[s], state.directions[s]),
        )
        if slot.item < len(model.first_pieces):
            slot.down, slot.up = _sides(model, slot.item, state.values[slot.item])


@inner
def _steepest(model: Model, state: State) -> tuple[int, float, float]:
    """The slot to release, or -1, its way, and the objective's rate. A cut's way up is its key's way down."""
    items, groups, functions = state.items, state.groups, len(model.first_pieces)
    for slot in state.slots:
        if functions <= slot.item != FREE:
            groups[items[slot.item].group].ties_rate = 1 / len(groups)
    for slot in state.slots:
        if functions <= slot.item != FREE:
            groups[items[slot.item].group].ties_rate += slot.rate
    best, way, rate, steepest = -1, 0.0, 0.0, (_FLAT * state.counts.scale) ** 2
    for s, slot in enumerate(state.slots):
        up, down = slot.rate, -slot.rate
        if slot.item < functions:
            own = _price(model, state, items[slot.item].piece)
            up, down = up + _price(model, state, slot.up) - own, down - _price(model, state, slot.down) + own
        elif slot.item != FREE:
            up = groups[items[slot.item].group].ties_rate
        least = min(up, down)
        if least < 0 and least * least > steepest * slot.length:
            best, way, rate, steepest = s, 1.0 if up < down else -1.0, least, least * least / slot.length
    return best, way, rate


@inner
def _set_piece(model: Model, state: State, item: int, piece: int) -> None:
    change = _price(model, state, piece) - _price(model, state, state.items[item].piece)
    state.items[item].piece = piece
    _add_normal(model, state, item, change, state.vectors[0])


@inner
def _set_key(model: Model, state: State, item: int) -> None:
    group, share = state.groups[state.items[item].group], 1 / len(state.groups)
    _add_normal(model, state, item, share, state.vectors[0])
    _add_normal(model, state, group.key, -share, state.vectors[0])
    group.key = item


@inner
def _release(model: Model, state: State, s: int, way: float) -> None:
    """Free the slot, and turn its direction the way to go."""
    slot, items, direction, functions = (
        state.slots[s],
        state.items,
        state.directions[s],
        len(model.first_pieces),
    )
    item, slot.item = slot.item, FREE
    if item < functions:
        _set_piece(model, state, item, slot.up if way > 0 else slot.down)
    elif item != FREE:
        state.groups[items[item].group].ties -= 1
        if way > 0:
            _set_key(model, state, item)
            for t, other in enumerate(state.slots):
                if functions <= other.item != FREE and items[other.item].group == items[item].group:
                    for j in range(len(direction)):
                        direction[j] += state.directions[t, j]
    if item != FREE:
        items[item].in_slot = 0
    for j in range(len(direction)):
        direction[j] *= way


@inner
def _kink_time(knots: Floats, piece: int, value: float, rate: float) -> float:
    """A little late, so that of kinks that coincide the one that is met most squarely comes first."""
    return (max(knots[piece + 1] - value if rate > 0 else value - knots[piece], 0.0) + _KINK) / abs(rate)


@inner
def _find_rival(items: NDArray[Any], group: Any, values: Floats, rates: Floats, least: float) -> None:
    place, height, rate, group.time = group.first, values[group.key], rates[group.key], np.inf
    while place != NONE:
        gain = rates[place] - rate
        is_rival = (gain > least + _FLAT * abs(rate)) & (items[place].in_slot == 0)
        time = (max(height - values[place], 0.0) + _KINK) / gain if is_rival else np.inf
        group.rival = place if time < group.time else group.rival
        group.time, place = min(time, group.time), items[place].next


@inner
def _sift(events: NDArray[Any], count: int, place: int) -> None:
    """Down a heap."""
    time, item = events[place].time, events[place].item
    while 2 * place + 1 < count:
        child = 2 * place + 1
        child += child + 1 < count and events[child + 1].time < events[child].time
        if events[child].time >= time:
            break
        events[place], place = events[child], child
    events[place].time, events[place].item = time, item


@inner
def _line_search(model: Model, state: State, s: int, slope: float) -> tuple[int, float]:
    """Pass kinks while the objective falls. Gives the item at whose kink it stops, or -1, and the step."""
    items, groups, events, values, rates = state.items, state.groups, state.events, state.values, state.rates
    direction, functions, count = state.directions[s], len(model.first_pieces), 0
    size, own, least = (
        len(direction),
        rates[len(direction) : state.counts.items],
        _FLAT * np.sqrt(_dot(direction, direction)),
    )
    for k in range(len(own)):
        own[k] = 0.0
    for j in range(size):
        factor = rates[j] = direction[j]
        if factor != 0:
            row = state.table[j, size:]
            for k in range(len(own)):
                own[k] += factor * row[k]
    for item in range(functions):
        if abs(rates[item]) > 10 * least and not items[item].in_slot:
            events[count].time = _kink_time(model.knots, items[item].piece, values[item], rates[item])
            events[count].item, count = item, count + 1
    least *= 10 * state.counts.scale
    for g, group in enumerate(groups):
        _find_rival(items, group, values, rates, least)
        events[count].time, events[count].item = group.time, functions + g
        count += group.time < np.inf
    for place in range(count // 2, -1, -1):
        _sift(events, count, place)
    flat = 1e-6 * slope
    while count and events[0].time < np.inf:
        item = events[0].item
        if item < functions:
            piece, rate = items[item].piece, rates[item]
            beyond = piece + 1 if rate > 0 else piece - 1
            slope += rate * (_price(model, state, beyond) - _price(model, state, piece))
            if slope >= flat:
                return item, max((model.knots[max(piece, beyond)] - values[item]) / rate, 0.0)
            _set_piece(model, state, item, beyond)
            events[0].time = _kink_time(model.knots, beyond, values[item], rate)
        else:
            group = groups[item - functions]
            gain = rates[group.rival] - rates[group.key]
            slope += gain / len(groups)
            if slope >= flat or group.ties:
                return group.rival, max((values[group.key] - values[group.rival]) / gain, 0.0)
            _set_key(model, state, group.rival)
            _find_rival(items, group, values, rates, least)
            events[0].time = group.time
        _sift(events, count, 0)
    return -1, 0.0


@inner
def _enter(model: Model, state: State, s: int, item: int) -> None:
    slot, directions, gradient, normal = state.slots[s], state.directions, state.vectors[0], state.vectors[1]
    own, size = state.vectors[2], len(normal)  # a copy, or the loop over all could not be vectorised
    for j in range(size):
        normal[j] = 0.0
    _add_normal(model, state, item, 1.0, normal)
    slot.item, state.items[item].in_slot = item, 1
    if item < len(model.first_pieces):
        kink = model.knots[state.items[item].piece + (state.rates[item] > 0)]
        slot.down, slot.up = _sides(model, item, kink)
    else:
        group = state.groups[state.items[item].group]
        group.ties += 1
        _add_normal(model, state, group.key, -1.0, normal)
    pivot = _dot(directions[s], normal)
    for j in range(size):
        # A variable's own entry becomes exactly 1, so that the other directions get exact zeros.
        own[j] = directions[s, j] = directions[s, j] / pivot
    for t, other in enumerate(state.slots):
        row, rate, length = directions[t], 0.0, 0.0
        factor = 0.0 if t == s else row[item] if item < size else _dot(row, normal)
        for j in range(size):
            entry = row[j] = row[j] - factor * own[j]
            rate, length = rate + entry * gradient[j], length + entry * entry
        other.rate, other.length = rate, length


_I, _F, _M = types.int64[::1], types.float64[::1], types.float64[:, ::1]
_SLOTS, _ITEMS, _GROUPS, _EVENTS = (from_dtype(kind)[::1] for kind in (SLOT, ITEM, GROUP, EVENT))
_SIGNATURE = types.boolean(
    types.NamedTuple([_F, _M, _I, _F, _F, _F, _M, _I], Model),
    types.NamedTuple(
        [_M, _SLOTS, _F, _M, _M, _F, _F, _F, _ITEMS, _GROUPS, _EVENTS, from_dtype(COUNTS)], State
    ),
    *(types.int64, types.int64, _F, _F),
)


@compiled([_SIGNATURE], tolerances.__file__, _nrt=False, no_cfunc_wrapper=True)
def minimise(
    model: Model, state: State, depth: int, most_pivots: int, duals: Floats, weights: Floats
) -> bool:
    """Says if `x` became a minimum. The rows' `duals` and the cuts' `weights` must come as zeros.

    Between solves, a tie's item is its cut's number past the rows, and `up` its key's.
    """
    items, groups, slots, counts, x = state.items, state.groups, state.slots, state.counts, state.x
    functions, size, is_first = len(model.first_pieces), len(x), True
    counts.items, counts.pivots = functions, 0
    for group in groups:
        group.key, group.first, group.ties = NONE, NONE, 0
    for item in range(functions):
        items[item].in_slot = 0
        for j in range(size if item >= size else 0):
            state.table[j, item] = model.rows[item - size, j]
    for slot in slots:
        if slot.item < functions:
            items[slot.item].in_slot = 1
    while _survey(model, state, depth, is_first):
        _gradient(model, state)
        is_first = False
        while True:
            s, way, slope = _steepest(model, state)
            if s < 0:
                break
            _release(model, state, s, way)
            item, step = _line_search(model, state, s, slope)
            counts.pivots += 1
            if item < 0 or counts.pivots > most_pivots:
                return False
            for k in range(counts.items):
                state.values[k] += step * state.rates[k]
            _enter(model, state, s, item)
        for j in range(size):
            x[j] = state.values[j]
    for group in groups:
        weights[items[group.key].piece] = 1 / len(groups)
    for slot in slots:
        if size <= slot.item < functions:
            duals[slot.item - size] = slot.rate - _price(model, state, items[slot.item].piece)
        elif functions <= slot.item != FREE:
            cut, slot.up = items[slot.item].piece, items[groups[items[slot.item].group].key].piece
            weights[cut], slot.item = -slot.rate, functions + cut
            weights[slot.up] += slot.rate
    return True
