"""The aim "size": every node within `tolerance` of its share, for the fewest bytes.

If the budget does not reach that far, it is spent on the fullest nodes.
"""

from math import ceil, floor, inf

from streamfair.allocators.level.bounds import Bounds, Mover
from streamfair.allocators.level.plan import Plan
from streamfair.allocators.level.sizes import INSIDE_WHEN_DRIFTING, WHY, Sizes

_HALVINGS = 40


def level(plan: Plan) -> None:
    bounds = tolerated(plan)
    Mover(plan, bounds, WHY).move_new_copies()
    if plan.size_left < inf:
        Mover(plan, _affordable(plan, bounds), WHY).move()
    start, mover = plan.checkpoint(), Mover(plan, bounds, WHY)
    mover.move()
    if plan.moves_left <= 0 < start.moves_left and not _are_kept(plan, bounds):
        plan.restore(start)
        mover = Mover(plan, bounds, WHY)
        mover.move(in_few_moves=True)
    if plan.thorough:
        mover.take_back_needless_moves()
    if not _are_kept(plan, bounds):
        Sizes(plan, inside=0).level()


def tolerated(plan: Plan) -> dict[int, Bounds]:
    """The sizes within `tolerance`; or, unless the plan is thorough, those that are near."""
    board, loads, shares, bounds = plan.board, plan.loads, plan.size_shares(), {}
    for node in plan.nodes():
        share = shares[node]
        margin = share * board.rules.tolerance / 10**9
        if not plan.thorough:
            inside, margin = margin * INSIDE_WHEN_DRIFTING, max(margin, loads.largest)
            margin -= inside * (abs(loads.sizes[node] - share) > margin)
        high = floor(share + margin)
        bounds[node] = Bounds(min(ceil(share - margin), high), high)
    return bounds


def _are_kept(plan: Plan, bounds: dict[int, Bounds]) -> bool:
    return all(low <= plan.loads.sizes[node] <= high for node, (low, high) in bounds.items())


def _affordable(plan: Plan, bounds: dict[int, Bounds]) -> dict[int, Bounds]:
    """Upper bounds that the budget in bytes can reach, at one part of every node's share."""
    sizes, shares = plan.loads.sizes, plan.size_shares()

    def highs(part: float) -> dict[int, float]:
        return {node: max(bounds[node].high, ceil(part * shares[node])) for node in bounds}

    low, high = 1.0, max((sizes[node] / max(shares[node], 1) for node in bounds), default=1.0)
    for _ in range(_HALVINGS):
        part = (low + high) / 2
        above = sum(max(sizes[node] - most, 0) for node, most in highs(part).items())
        low, high = (part, high) if above > plan.size_left else (low, part)
    if all(most == bounds[node].high for node, most in highs(low).items()):
        return bounds
    return {node: Bounds(0, most) for node, most in highs(high).items()}
