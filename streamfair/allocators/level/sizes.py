"""Trades that level the sizes, and leave every count as level as it is.

A trade is a swap of two copies, or one move where the counts allow it. Each lowers the sum of the
squared distances from the shares, so trading ends. Of the trades between two nodes, the one that
gains most for its bytes is made.
"""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import islice
from math import inf

from streamfair.allocators.base import Move
from streamfair.allocators.level.plan import Plan
from streamfair.allocators.level.quota import Quota

_COPIES_WEIGHED = 300
_COPIES_WEIGHED_BRIEFLY = 16
_PARTNERS_WEIGHED = 4
_PARTNERS_MAX = 24
_BYTES_PER_GAIN_MAX = 20
"""A swap of two copies that are nearly the same size is not worth its traffic."""
_PER_TRADE = 0.2
"""Each trade counts as this part of the gap in bytes, so that a few large beat many tiny ones."""
_INSIDE, _INSIDE_WHEN_DRIFTING = 0.02, 0.2
"""The part of `tolerance` by which a node that must trade comes inside its limit. When sizes have
drifted they may drift further, and the node should not have to trade again at the next update."""

Offer = tuple[int, int, int]
"""A copy's size, the price of moving it, and its item."""
_NOTHING: Offer = 0, 0, -1
Trade = tuple[float, list[Move]]
"""The gain for each byte, and the moves."""


class Sizes:
    def __init__(self, plan: Plan) -> None:
        self._plan, loads = plan, plan.loads
        self._sizes = loads.sizes
        self._counts = Quota(loads.count_shares(plan.cluster), loads.counts)
        shares = loads.size_shares(plan.cluster).rounded()
        self._shares = {node: shares[node] for node in plan.nodes() if shares[node]}
        self._tolerance = plan.board.rules.tolerance / 10**9
        self._inside = self._tolerance * (_INSIDE if plan.thorough else _INSIDE_WHEN_DRIFTING)
        self._margin = 0 if plan.thorough else loads.largest

    def level(self) -> None:
        plan = self._plan
        far = [node for node in self._shares if self._beyond(node) > 0]
        while far and plan.can_move and plan.look():
            node = max(far, key=lambda node: abs(self._off(node)))
            trades = sorted(islice(self._trades(node), _PARTNERS_WEIGHED), reverse=True)
            traded = any(plan.make(moves, "the sizes were levelled") for _, moves in trades)
            if not traded:
                far.remove(node)
            far = [node for node in far if self._need(node) > 0]

    def _off(self, node: int) -> float:
        """How far above its share the node is, as a part of that share."""
        return self._sizes[node] / self._shares[node] - 1

    def _limit(self, node: int) -> float:
        return max(self._tolerance * self._shares[node], self._margin)

    def _beyond(self, node: int) -> float:
        return abs(self._sizes[node] - self._shares[node]) - self._limit(node)

    def _need(self, node: int) -> float:
        """How much the node has yet to shed or to gain."""
        return self._beyond(node) + self._inside * self._shares[node]

    def _trades(self, node: int) -> Iterator[Trade]:
        """The best with each partner, beginning with those furthest off on the other side."""
        plan, share, off = self._plan, self._shares[node], self._off(node)
        gaps = {other: (off - self._off(other)) * (1 if off > 0 else -1) for other in self._shares}
        least = (self._limit(node) / share) - self._inside
        partners = sorted((one for one in gaps if gaps[one] > least), key=lambda one: -gaps[one])
        pairs = ((node, other) if off > 0 else (other, node) for other in partners)
        for heavy, light in islice((p for p in pairs if self._may_trade(*p)), _PARTNERS_MAX):
            if plan.looks_left <= 0:
                return
            if trade := max(self._between(heavy, light, node), default=None):
                yield trade
            else:
                plan.learn_reach(heavy)

    def _may_trade(self, heavy: int, light: int) -> bool:
        return self._plan.may_reach(heavy, light) and self._plan.board.room(light) >= 0

    def _between(self, heavy: int, light: int, node: int) -> Iterator[Trade]:
        plan, shares = self._plan, self._shares
        even = (self._off(heavy) - self._off(light)) / (1 / shares[heavy] + 1 / shares[light])
        # To shift more than is needed costs bytes, and must be undone if the sizes change back.
        wanted = min(even, self._need(node))
        given, returned = self._offers(heavy, light), self._offers(light, heavy)
        if plan.board.room(heavy) < 0:
            returned = {}
        if light in plan.board.free and self._counts.allows(heavy, light):
            returned.setdefault(None, []).insert(0, _NOTHING)
        for group, offers in given.items():
            others = returned.get(group, [])
            for size, price, item in offers if others else ():
                at = bisect_left(others, (size - wanted,))
                for back, refund, other in {others[0], *others[max(at - 2, 0) : at + 2]}:
                    shift, traffic = size - back, max(price * size + refund * back, 0)
                    gain = min(shift, wanted, 2 * even - shift)
                    useful = 0 < shift < 1.9 * even and traffic <= _BYTES_PER_GAIN_MAX * shift
                    if useful and price + refund <= plan.moves_left:
                        moves = [Move(item, heavy, light), Move(other, light, heavy)]
                        yield gain / (traffic + wanted * _PER_TRADE), moves[: 1 + (other >= 0)]

    def _offers(self, giver: int, taker: int) -> dict[str | None, list[Offer]]:
        """The copies that could go, smallest first: by group, and under None if the group allows.

        Any copy can be swapped for one of its own group. Others must each keep their group level.
        """
        plan, board = self._plan, self._plan.board
        most = _COPIES_WEIGHED if plan.looks_left == inf else _COPIES_WEIGHED_BRIEFLY
        offers: dict[str | None, list[Offer]] = {}
        for item in plan.sample_on(giver, most):
            group = board.rules_of(item).group
            if plan.may_go(item, giver, taker):
                offer = board.size(item), plan.price(item, giver, taker), item
                if group is not None:
                    offers.setdefault(group, []).append(offer)
                if plan.keeps_group(item, giver, taker) and board.group_room(group, taker) > 0:
                    offers.setdefault(None, []).append(offer)
        return {group: sorted(some) for group, some in offers.items()}
