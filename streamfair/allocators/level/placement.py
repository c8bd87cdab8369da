"""Which nodes take an item's free copies: those with fewest of its group, fewest in all, lightest.

Two liberties are taken between nodes that are equal by count. One that is short of leaders is
favoured, so that no other item's leader need change. And a further copy may go to a node that is a
little heavier, since nodes that always got the same items would stay a fixed team for ever.

With the aim "size", a copy goes to the lightest node on which it does not crowd its group.
"""

from collections.abc import Iterable, Iterator
from itertools import chain, islice, takewhile

from streamfair.allocators import chains
from streamfair.allocators.level.leaders import Leaders
from streamfair.allocators.level.loads import Loads
from streamfair.allocators.level.quota import rises
from streamfair.allocators.pseudorandom import scramble
from streamfair.board import Holders

_CHOICES = 3


class Placer:
    def __init__(self, loads: Loads, leaders: Leaders) -> None:
        self._board, self._loads, self._leaders = loads.board, loads, leaders
        self.made_room = False

    def serve_queue(self) -> bool:
        """Place all that can be of what waits, and say whether any could."""
        return bool(self._board.queue.places) and chains.serve_queue(self._board, self.hand_out)

    def hand_out(self, item: int, dead_ends: chains.DeadEnds) -> None:
        """Place as many of the item's copies as can be placed."""
        board, loads = self._board, self._loads
        if not (board.lacking(item) and board.free):
            return
        ranks, nodes = self._ranked(item)
        for peers in loads.cluster.split(board.rules_of(item).copies):
            if peers.full:
                members = set(peers.nodes)
                inside = [node for node in nodes if node in members]
                for _ in range(min(peers.copies, board.lacking(item))):
                    if (taker := self._best(item, ranks, inside)) is not None:
                        board.give(item, taker)
        while board.lacking(item) and board.free:
            if (taker := self._best(item, ranks, nodes)) is not None:
                board.give(item, taker)
            elif self._make_room(item, dead_ends):
                self.made_room = True
            else:
                return

    def _make_room(self, item: int, dead_ends: chains.DeadEnds) -> bool:
        """Chains count copies and not bytes, so one that passes a `size_max` is taken back."""
        board, mark = self._board, len(self._board.undo_log)
        if not chains.make_room(board, item, dead_ends, self._worth):
            return False
        takers = (node for _, node, holders in board.undo_log[mark:] if node not in holders)
        if not (fits := all(board.space(node) >= 0 for node in takers)):
            board.undo(mark)
        return fits

    def taker(self, item: int, giver: int, candidates: Iterable[int]) -> int | None:
        """Which of these nodes should take the giver's copy, if any is able to."""
        (ranks, nodes), members = self._ranked(item), set(candidates) - {giver}
        return self._best(item, ranks, [node for node in nodes if node in members], giver)

    def shed(self, item: int, former: Holders) -> None:
        """After an update to fewer copies, let the fullest of the former holders lose theirs."""
        board = self._board
        kept = [node for node in board.holders[item] or () if node in former[1:]]
        for giver in kept:
            if board.may_move(item, giver) and board.obstacle(item, giver, giver) is None:
                board.take(item, giver)
                _, nodes = self._ranked(item)
                able = (node for node in nodes if node in former and board.is_able(item, node))
                board.give(item, next(able))

    def _worth(self, item: int, node: int) -> float:
        return -self._loads.counts[node] / self._board.weights[node]

    def _ranked(self, item: int) -> tuple[dict[int, int], list[int]]:
        """The harm that a copy would do to its group on each node; and the nodes, best first."""
        loads, rules = self._loads, self._board.rules_of(item)
        nodes, size = loads.emptiest_first.copy(), self._board.size(item)
        if by_size := loads.by_size and size > 0:
            nodes.sort(key=lambda node: (loads.sizes[node] + size) / self._board.weights[node])
        if rules.group is None:
            return dict.fromkeys(loads.cluster.nodes, 0), nodes
        counts, arriving = loads.group_counts(rules.group), not self._board.holders[item]
        ranks = rises(loads.cluster.shares(counts, rules.copies, arriving), counts)
        if by_size:
            ranks = {node: max(rank, 0) for node, rank in ranks.items()}
        return ranks, sorted(nodes, key=ranks.__getitem__)

    def _best(
        self, item: int, ranks: dict[int, int], nodes: list[int], giver: int | None = None
    ) -> int | None:
        board, counts, sizes = self._board, self._loads.counts, self._loads.sizes
        weights, rules, holders = board.weights, board.agent_rules, board.holders[item] or ()
        rest: Iterator[int] = iter(nodes)
        # Most nodes that are not able are in a zone that has its copies, which is quick to tell.
        zoned = (one for one in holders if rules[one].zone is not None)
        if shut := {rules[one].zone for one in zoned if board.zone_room(item, one, giver) <= 0}:
            rest = (node for node in nodes if rules[node].zone not in shut)
        first = next((node for node in rest if board.is_able(item, node, giver)), None)
        if first is None or not holders or self._loads.by_size:
            return first
        standing = ranks[first], counts[first], weights[first]
        equals = takewhile(lambda one: (ranks[one], counts[one], weights[one]) == standing, rest)
        if board.lacking(item) == 1 and not any(map(short := self._leaders.short(), holders)):
            wanted = filter(short, chain([first], equals))
            return next((node for node in wanted if board.is_able(item, node, giver)), first)
        slack = max(board.size(item), sizes[first] * board.rules.tolerance // 10**9)
        light = takewhile(lambda node: sizes[node] <= sizes[first] + slack, equals)
        able = (node for node in light if board.is_able(item, node, giver))
        choices = [first, *islice(able, _CHOICES - 1)]
        return choices[scramble(item + len(holders)) % len(choices)]
