"""Which flow to take when the best one needs more moves than `improve` was given.

A price on each move makes the cheapest flow move less, and such a flow is the best of all that move
no more than it does. We search for the price that just keeps to the budget. Many moves may drop out
at one price, so what is left of the budget goes to single cycles of the next flow beyond it.

Each price takes a flow of its own. So a small budget in a large pool first gets a *shortlist*: the
items that move at one price which is somewhat too low. The search then looks at those alone.
"""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from streamfair.allocators.match.flow import Flows, Numbers, times
from streamfair.allocators.match.problem import Problem

_PRICES_TRIED_MAX = 8
_SHORTLISTS_TRIED_MAX = 3
_SHORTLIST_MOVES_A_MOVE = 4
"""How many moves a shortlist's flow should make for each that the budget has, to leave a choice."""
_SHORTLIST_MOVES_MIN = 30


def shortlist(problem: Problem, flows: Flows, moves_max: int) -> set[int] | None:
    """The items among which the best few moves are likely to be. None if no price shows them."""
    moves, loss, gains = problem.moves(), problem.loss(), problem.single_gains()
    wanted = max(_SHORTLIST_MOVES_A_MOVE * moves_max, _SHORTLIST_MOVES_MIN)
    # A gain usually takes further moves, which make room and gain nothing.
    price = int(gains[wanted]) // 3 if len(gains) > wanted else 0
    for _ in range(_SHORTLISTS_TRIED_MAX if price else 0):
        flow = problem.chosen(flows.cheapest(loss + times(moves, price)))
        if (count := _cost(moves, flow) + problem.moves_base()) >= wanted:
            return problem.moved(flow)
        if count <= moves_max // 2:  # so few gain much that the best flow is probably near
            break
        price = price * 2 // 3
    return None


def within(
    problem: Problem, flows: Flows, needs: Sequence[Numbers], best: Numbers, moves_max: int
) -> Numbers:
    """`flows` are all that are cheapest by the costs in `needs`, and `best` is the one we want."""
    moves, loss = problem.moves(), problem.loss()
    allowed = moves_max - problem.moves_base()
    if _cost(moves, best) <= allowed:
        return best
    near, far = problem.chosen(flows.cheapest(moves).cheapest(loss)), best
    if _cost(moves, near) > allowed:
        return _part_way(flows, problem.present(), near, [*needs, loss], moves, allowed)
    beyond = [far]
    for _ in range(_PRICES_TRIED_MAX):
        gain, extra = _cost(loss, near) - _cost(loss, far), _cost(moves, far) - _cost(moves, near)
        if gain <= 0 or _cost(moves, near) == allowed:
            break
        priced = times(loss, extra) + times(moves, gain)
        between = problem.chosen(flows.cheapest(priced).cheapest(moves))
        if _cost(priced, between) == _cost(priced, near):
            break
        if _cost(moves, between) <= allowed:
            near = between
        else:
            beyond.append(far := between)
    ends = (_part_way(flows, near, end, [loss], moves, allowed) for end in reversed(beyond))
    return min(ends, key=lambda flow: _cost(loss, flow))


def _part_way(
    flows: Flows,
    start: Numbers,
    end: Numbers,
    aims: Sequence[Numbers],
    moves: Numbers,
    allowed: int,
) -> Numbers:
    """Add the cycles that gain most for a move, for as long as they fit."""
    offers = []
    for arcs, signs in flows.cycles(start, end):
        changes = [_cost(costs[arcs], signs) for costs in aims]
        if changes < [0] * len(aims):
            count = _cost(moves[arcs], signs)
            rates = [Fraction(change, max(count, 1)) for change in changes]
            offers.append((count > 0, rates, count, arcs, signs))
    flow, left = start.copy(), allowed - _cost(moves, start)
    for _, _, count, arcs, signs in sorted(offers, key=lambda offer: offer[:3]):
        if count <= left:
            flow[arcs] += signs
            left -= count
    return flow


def _cost(costs: Numbers, flow: Numbers) -> int:
    used = np.flatnonzero(flow)
    return sum(times(costs[used], flow[used]).tolist())
