"""Moves that keep the zones' rules, and that level each group's count and the total count."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, product

from streamfair.allocators.base import Move
from streamfair.allocators.level.placement import Placer
from streamfair.allocators.level.plan import Plan
from streamfair.allocators.level.quota import Quota, improvements
from streamfair.board import Board

_COPIES_WEIGHED = 24


def move_apart(plan: Plan, placer: Placer, items: Iterable[int]) -> None:
    """Move those copies of these items that are beyond `per_zone` or `per_group`."""
    board = plan.board
    for item in items:
        group = board.rules_of(item).group
        for giver in _fullest_first(plan, item):
            if plan.moves_left <= 0:
                return
            over = board.zone_room(item, giver) < 0 or board.group_room(group, giver) < 0
            if over and (taker := placer.taker(item, giver, board.free)) is not None:
                plan.make([Move(item, giver, taker)], "copies beyond a limit were moved apart")


def over_capacity(board: Board, nodes: Iterable[int]) -> Iterator[tuple[int, int]]:
    """Copies, as item and holder and the smallest first, while their node is over its capacity."""
    for node in (node for node in nodes if board.room(node) < 0):
        for item in sorted(board.bundles[node], key=board.size):
            if board.room(node) < 0 and board.may_move(item, node):
                yield item, node


def over_group_limit(board: Board, group: str) -> list[int]:
    """The group's items on the nodes that hold more of them than `per_group` allows."""
    held = sorted(board.group_bundles[group].items())
    return [item for node, items in held if board.group_room(group, node) < 0 for item in items]


def largest_first(board: Board) -> list[str]:
    """Groups of large items have the first choice of nodes, and the small even out the rest."""
    return sorted(board.group_bundles, key=lambda group: (-_usual_size(board, group), group))


def _usual_size(board: Board, group: str) -> float:
    held = board.group_bundles[group].values()
    return sum(board.size(items[0]) for items in held) / len(held)


def fill_zones(plan: Plan, placer: Placer) -> None:
    """A full zone holds less than its weight asks for at best, so it gets all that it may."""
    board = plan.board
    for item in sorted(board.item_rules):
        split = plan.cluster.split(board.item_rules[item].copies)
        for zone in (peers for peers in split if peers.full and plan.moves_left > 0):
            if sum(split.of.get(node) is zone for node in board.holders[item] or ()) < zone.copies:
                for giver in _fullest_first(plan, item):
                    spare = giver in split.of and not split.of[giver].full
                    if spare and (taker := placer.taker(item, giver, zone.nodes)) is not None:
                        plan.make([Move(item, giver, taker)], "the zones were levelled")


def _fullest_first(plan: Plan, item: int) -> list[int]:
    """The holders whose copy may move."""
    board = plan.board
    held = board.group_bundles.get(board.rules_of(item).group or "", {})

    def fullness(node: int) -> tuple[float, ...]:
        amounts = len(held.get(node, ())), plan.loads.counts[node], plan.loads.sizes[node]
        return *(amount / board.weights[node] for amount in amounts), node

    movable = (node for node in board.holders[item] or () if board.may_move(item, node))
    return sorted(movable, key=fullness, reverse=True)


class Counts:
    """Of the moves that would level a count, this picks those that help the sizes too."""

    def __init__(self, plan: Plan) -> None:
        self._plan, loads = plan, plan.loads
        self._total = Quota(loads.count_shares(plan.cluster), loads.counts, not plan.thorough)
        self._size_shares = plan.size_shares()
        self._mean_size = sum(loads.sizes) / max(sum(loads.counts), 1)
        self._group: str | None = None
        self._in_vain: set[tuple[int, int]] = set()

    def level_group(self, group: str) -> None:
        plan = self._plan
        counts = plan.loads.group_counts(group)
        shares = plan.cluster.shares(counts, plan.loads.group_copies(group))
        if not shares.are_whole(counts):
            quota = Quota(shares, plan.group_quota(group).counts, not plan.thorough)
            self._level(quota, group, "each group was spread over the nodes")

    def level_total(self) -> None:
        self._level(self._total, None, "the counts were levelled")

    def _level(self, quota: Quota, group: str | None, why: str) -> None:
        plan, self._group, self._in_vain = self._plan, group, set()
        large = group is not None and _usual_size(plan.board, group) > self._mean_size
        fullness = (lambda node: self._excess(node)[::-1]) if large else self._excess
        while plan.can_move:
            ways = improvements(quota, plan.nodes(), self._steps, fullness)
            if group is not None and plan.thorough and plan.keeps_ceiling:
                ways = chain(ways, self._swaps(quota, group))
            if not any(plan.make(moves, why) for moves in ways):
                return

    def _swaps(self, quota: Quota, group: str) -> Iterator[list[Move]]:
        """For takers that are at the ceiling: a copy of the group, for one of about its size."""
        plan, board, (gains, costs) = self._plan, self._plan.board, quota.gains_and_costs()
        nodes = plan.nodes() if plan.moves_left > 1 else []
        least, most = min(costs.values(), default=0), max(gains.values(), default=0)
        givers = [node for node in nodes if gains[node] > least]
        for giver, taker in product(givers, [node for node in nodes if costs[node] < most]):
            if gains[giver] <= costs[taker] or not plan.may_reach(giver, taker):
                continue
            given = [one for one in plan.copies_on(giver, group) if plan.may_go(one, giver, taker)]
            returned = sorted(
                (board.size(one), one)
                for one in (board.bundles[taker] if given else ())
                if board.rules_of(one).group != group
                if plan.may_go(one, taker, giver) and plan.keeps_group(one, taker, giver)
            )
            for item in given:
                at = bisect_left(returned, (board.size(item) - plan.space(taker),))
                for _, back in returned[at : at + _COPIES_WEIGHED]:
                    yield [Move(item, giver, taker), Move(back, taker, giver)]

    def _excess(self, node: int) -> tuple[float, float]:
        """How far the node is above its share of the count, and of the size."""
        return self._total.excess(node), self._plan.loads.sizes[node] - self._size_shares[node]

    def _steps(self, giver: int, takers: Sequence[int]) -> Iterator[Move]:
        plan = self._plan
        for taker in takers:
            if not plan.look():
                return
            if taker not in plan.board.free or (giver, taker) in self._in_vain:
                continue
            if taker != giver and plan.may_reach(giver, taker):
                if (item := self._pick(giver, taker)) is not None:
                    yield Move(item, giver, taker)
                else:
                    self._in_vain.add((giver, taker))
                    plan.learn_reach(giver)

    def _pick(self, giver: int, taker: int) -> int | None:
        """The cheapest copy, and of those the nearest to the size that would close both gaps."""
        plan, board, group = self._plan, self._plan.board, self._group
        space = plan.space(taker)
        movable = (
            item
            for item in plan.copies_on(giver, group)
            if plan.may_go(item, giver, taker)
            and plan.affords(item, giver, taker)
            and board.size(item) <= space
            and board.group_room(board.rules_of(item).group, taker) > 0
            and (group is not None or plan.keeps_group(item, giver, taker))
        )
        above, below = self._excess(giver), self._excess(taker)
        ideal = (above[1] - below[1]) / max(above[0] - below[0], 2)
        return min(
            islice(movable, _COPIES_WEIGHED),
            key=lambda item: (plan.price(item, giver, taker), abs(board.size(item) - ideal)),
            default=None,
        )
