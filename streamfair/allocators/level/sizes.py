"""Trades that level the sizes, and leave every count as level as it is.

A trade is one or more swaps, or one move where the counts allow it. Each lowers the sum of the
squared distances from the shares, so trading ends. Of the trades between two nodes, the one that
gains most for its bytes is made.
"""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import chain, islice
from math import inf

from streamfair.allocators.base import Move
from streamfair.allocators.level.plan import Plan
from streamfair.allocators.level.quota import Quota

WHY = "the sizes were levelled"
_COPIES_WEIGHED, _COPIES_WEIGHED_WHEN_DRIFTING, COPIES_WEIGHED_BRIEFLY = 300, 100, 16
_PARTNERS_WEIGHED = 4
_FEW_NODES = 16
"""While more are far from their shares, each takes the first partner that has a trade."""
_PARTNERS_MAX = 24
BYTES_PER_GAIN_MAX = 20
"""A swap of two copies that are nearly the same size is not worth its traffic."""
_PER_TRADE = 0.2
"""Each trade counts as this part of the gap in bytes, so that a few large beat many tiny ones."""
_INSIDE, INSIDE_WHEN_DRIFTING = 0.02, 0.2
"""The part of `tolerance` by which a node that must trade comes inside its limit. When sizes have
drifted they may drift further, and the node should not have to trade again at the next update."""

Offer = tuple[int, int, int]
"""A copy's size, the price of moving it, and its item."""
_NOTHING: Offer = 0, 0, -1
Offers = dict[str | None, list[Offer]]
Swap = tuple[Offer, Offer]
"""What goes to the lighter node, and what comes back."""
Trade = tuple[float, list[Move]]
"""The gain for each byte, and the moves."""


class Sizes:
    def __init__(self, plan: Plan, inside: float = _INSIDE) -> None:
        self._plan, loads = plan, plan.loads
        self._sizes = loads.sizes
        self._counts = Quota(loads.count_shares(plan.cluster), loads.counts)
        shares = plan.size_shares()
        self._shares = {node: shares[node] for node in plan.nodes() if shares[node]}
        tolerance = plan.board.rules.tolerance / 10**9
        self._inside = tolerance * (inside if plan.thorough else INSIDE_WHEN_DRIFTING)
        margin = 0 if plan.thorough else loads.largest
        self._limits = {node: max(tolerance * share, margin) for node, share in shares.items()}
        """How far from its share each node may be."""

    def level(self) -> None:
        self._trade([node for node in self._shares if self._beyond(node) > 0])

    def lower_to_ceiling(self) -> None:
        """Trade only for the nodes above the plan's ceiling, and only until they are under it."""
        plan, self._inside = self._plan, 0
        self._limits = {
            node: plan.size_at_ceiling(node) - one for node, one in self._shares.items()
        }
        self._trade([node for node in self._shares if min(self._off(node), self._beyond(node)) > 0])

    def _trade(self, far: list[int]) -> None:
        plan = self._plan
        while far and plan.can_move and plan.look():
            node = max(far, key=lambda node: abs(self._off(node)))
            partners = _PARTNERS_WEIGHED if len(far) <= _FEW_NODES else 1
            trades = sorted(islice(self._trades(node), partners), reverse=True)
            traded = any(plan.make(moves, WHY) for _, moves in trades)
            if not traded:
                far.remove(node)
            far = [node for node in far if self._need(node) > 0]

    def _off(self, node: int) -> float:
        """How far above its share the node is, as a part of that share."""
        return self._sizes[node] / self._shares[node] - 1

    def _beyond(self, node: int) -> float:
        return abs(self._sizes[node] - self._shares[node]) - self._limits[node]

    def _need(self, node: int) -> float:
        """How much the node has yet to shed or to gain."""
        return self._beyond(node) + self._inside * self._shares[node]

    def _trades(self, node: int) -> Iterator[Trade]:
        """The best with each partner, beginning with those furthest off on the other side."""
        plan, share, off = self._plan, self._shares[node], self._off(node)
        gaps = {other: (off - self._off(other)) * (1 if off > 0 else -1) for other in self._shares}
        least = max(self._limits[node] / share - self._inside, 0)
        partners = sorted((one for one in gaps if gaps[one] > least), key=lambda one: -gaps[one])
        pairs = ((node, other) if off > 0 else (other, node) for other in partners)
        for heavy, light in islice((p for p in pairs if self._may_trade(*p)), _PARTNERS_MAX):
            if plan.looks_left <= 0:
                return
            if trade := self._between(heavy, light, node):
                yield trade
            else:
                plan.learn_reach(heavy)

    def _may_trade(self, heavy: int, light: int) -> bool:
        return self._plan.may_reach(heavy, light) and self._plan.board.room(light) >= 0

    def _between(self, heavy: int, light: int, node: int) -> Trade | None:
        plan, shares = self._plan, self._shares
        even = (self._off(heavy) - self._off(light)) / (1 / shares[heavy] + 1 / shares[light])
        # To shift more than is needed costs bytes, and must be undone if the sizes change back.
        space = plan.space(light)
        wanted = min(even, self._need(node), space)
        given, returned = self._offers(heavy, light), self._offers(light, heavy)
        if plan.board.room(heavy) < 0:
            returned = {}
        swaps = self._many_swaps(given, returned, wanted)
        if light in plan.board.free and self._counts.allows(heavy, light):
            returned.setdefault(None, []).insert(0, _NOTHING)
        best: tuple[float, int, list[Swap]] = 0, 0, []
        for some in chain(swaps, _single_swaps(given, returned, wanted)):
            shift, traffic, price = map(sum, zip(*map(_effect, some), strict=True))
            useful = 0 < shift < 1.9 * even and traffic <= BYTES_PER_GAIN_MAX * shift
            affordable = price <= plan.moves_left and traffic <= plan.size_left
            if useful and affordable and shift <= space:
                gain = min(shift, wanted, 2 * even - shift)
                best = max(best, (gain / (max(traffic, 0) + wanted * _PER_TRADE), -price, some))
        moves = [Move(out[2], heavy, light) for out, _ in best[2]]
        moves += [Move(back[2], light, heavy) for _, back in best[2] if back is not _NOTHING]
        return (best[0], moves) if moves else None

    def _many_swaps(self, given: Offers, returned: Offers, wanted: float) -> list[list[Swap]]:
        """For a gap that no one swap closes: the best 2, 4, 8 and so on of large copies for small.

        A group takes part in one of them at most, since each was judged by itself.
        """
        swaps = [
            swap
            for group, offers in given.items()
            for swap in zip(reversed(offers), returned.get(group, ()), strict=False)
            if swap[0][0] > swap[1][0]
        ]
        swaps.sort(key=lambda swap: _effect(swap)[1] / _effect(swap)[0])
        rules_of, chosen, groups = self._plan.board.rules_of, [], set[str | None]()
        for swap in swaps:
            own = {rules_of(item).group for _, _, item in swap} - {None}
            if (shift := _effect(swap)[0]) <= wanted and groups.isdisjoint(own):
                chosen.append(swap)
                groups |= own
                wanted -= shift
        return [chosen[: 2 << power] for power in range(max(len(chosen) - 1, 0).bit_length())]

    def _offers(self, giver: int, taker: int) -> Offers:
        """The copies that could go, smallest first: by group, and under None if the group allows.

        Any copy can be swapped for one of its own group. Others must each keep their group level.
        """
        plan, board = self._plan, self._plan.board
        most = _COPIES_WEIGHED if plan.thorough else _COPIES_WEIGHED_WHEN_DRIFTING
        if plan.looks_left < inf:
            most = COPIES_WEIGHED_BRIEFLY
        offers: Offers = {}
        for item in plan.sample_on(giver, most):
            group = board.rules_of(item).group
            if plan.may_go(item, giver, taker):
                offer = board.size(item), plan.price(item, giver, taker), item
                if group is not None:
                    offers.setdefault(group, []).append(offer)
                if plan.keeps_group(item, giver, taker) and board.group_room(group, taker) > 0:
                    offers.setdefault(None, []).append(offer)
        return {group: sorted(some) for group, some in offers.items()}


def _single_swaps(given: Offers, returned: Offers, wanted: float) -> Iterator[list[Swap]]:
    """Each copy with the smallest that could come back, and with those that would close the gap."""
    for group, offers in given.items():
        if others := returned.get(group):
            for out in offers:
                at = bisect_left(others, (out[0] - wanted,))
                for back in {others[0], *others[max(at - 2, 0) : at + 2]}:
                    if back[0] < out[0]:
                        yield [(out, back)]


def _effect(swap: Swap) -> tuple[int, int, int]:
    """The size that it shifts, the bytes that it moves, and its price in moves."""
    (size, price, _), (back, refund, _) = swap
    return size - back, price * size + refund * back, price + refund
