"""`match`: values are scores of how well a pair fits, and no item is to be left with poor holders.

The aims, in order: the rules, placing every copy, the agents' minimums, the lowest scores of items
(unless the pool's `aim` is "total"), the total, even loads, and few moves.

An arrival simply takes its best able agents. `improve`, and an event that sets copies free, go to
`planning`, which solves minimum-cost flows. It is imported only then, since numpy is slow to load.
What a `Match` keeps between events only saves time, so one built anew decides the same.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from heapq import heapify, heappop
from itertools import groupby
from typing import ClassVar

from streamfair.allocators import chains
from streamfair.allocators.base import Allowance, BoardAllocator
from streamfair.allocators.match import footprint
from streamfair.allocators.match.report import MatchReport
from streamfair.allocators.protocol import Traits
from streamfair.board import Board, ItemRules, rows


class Match(BoardAllocator):
    name = "match"
    traits: ClassVar[Traits] = Traits(
        guarantee="score", values="mixed", living=True, rules=True, may_displace=True
    )
    format = 3
    report = MatchReport

    def __init__(self, board: Board) -> None:
        self._board = board
        self._searched: set[int] | None = None
        """If the queue was last served in vain: the agents that its chains could reach."""

    @classmethod
    def footprint(cls, board: Board) -> int:
        return footprint.of_pool(board)

    @classmethod
    def growth(cls, board: Board, values: int, rules: ItemRules) -> int:
        return footprint.of_arrival(board, values, rules)

    def arrive(self, item: int, seeded: bool) -> None:
        self.why, self._searched = "", None
        self._hand_out(item, set())
        if self.why and self._board.rules.zone_capacity is not None:
            self._serve()  # the chain may have relieved an agent that was over its capacity

    def settle(self, cause: str, item: int | None) -> None:
        board = self._board
        self.why = ""
        if cause == "update" and item is not None and self._opens_no_chain(item):
            return
        self._searched = None
        taken = [one for one, agent, before in board.undo_log if self._has_lost(one, agent, before)]
        if board.free and any(map(board.lacking, taken)):
            from streamfair.allocators.match import planning

            room_made = planning.place_together(board, self._serve)
            self._searched = None
            self.why = "the copies that came free went where they fit best"
            self.why += f", and {chains.WHY}" if room_made else ""
        if board.queue.places:
            self._serve()
        if taken and not self.why and cause == "update":
            self.why = "the update took a copy from its holder"

    def improve(self, allowance: Allowance) -> None:
        self.why = ""
        if allowance.moves:
            from streamfair.allocators.match import planning

            self.why = planning.improve(self._board, allowance, self._serve)
            self._searched = None

    def _opens_no_chain(self, item: int) -> bool:
        """Whether an update of this item, such as lifting its pin, is of no use to the queue."""
        board = self._board
        if self._searched is None or board.group_bundles or board.lacking(item):
            return False
        # An update may take the item's copies and give them back.
        holders, earlier = (
            board.holders[item] or (),
            board.undo_log[0][2] if board.undo_log else None,
        )
        is_same = earlier in (None, holders) and all(one == item for one, _, _ in board.undo_log)
        return is_same and self._searched.isdisjoint(holders)

    def _has_lost(self, item: int, agent: int, before: tuple[int, ...]) -> bool:
        holders = self._board.holders[item]
        return holders is not None and agent in before and agent not in holders

    def _serve(self) -> None:
        for item in self._board.before:
            self._board.requeue(item)
        latest = chains.DeadEnds()

        def hand_out(item: int, dead_ends: chains.DeadEnds) -> None:
            nonlocal latest
            self._hand_out(item, latest := dead_ends)

        served = chains.serve_queue(self._board, hand_out)
        self._searched = None if served else {agent for agent, _ in latest}

    def _hand_out(self, item: int, dead_ends: chains.DeadEnds) -> None:
        board, takers = self._board, self._best_able(item)
        while board.lacking(item) and board.free:
            if (taker := next(takers, None)) is not None:
                board.give(item, taker)
            elif chains.make_room(board, item, dead_ends):
                self.why, takers = self.why or chains.WHY, self._best_able(item)
            else:
                return

    def _best_able(self, item: int) -> Iterator[int]:
        """The able agents, the highest value first. Those that the row names often suffice."""
        board, row, free = self._board, self._board.rows[item], self._board.free
        default, only = board.default_values[item], board.rules_of(item).only
        if only is None and len(free) > len(row):
            keen = {a: value for a, value in rows.named(row) if value > default and a in free}
            yield from self._able_by_value(item, keen, keen.__getitem__)
        names_all = not isinstance(row, dict) and len(row) == len(board.agents)
        value = row.__getitem__ if names_all else partial(board.value, item)
        yield from self._able_by_value(item, free if only is None else board.able(item), value)

    def _able_by_value(
        self, item: int, agents: Iterable[int], value: Callable[[int], int]
    ) -> Iterator[int]:
        """Of equal values, an agent under its minimum goes first, and then the least loaded."""
        board = self._board
        bundles, rules, weights = board.bundles, board.agent_rules, board.weights
        for _, equals in groupby(sorted(agents, key=value, reverse=True), value):
            loads = [
                (held >= rules[agent].minimum, (2 * held + 1) / weights[agent], agent)
                for agent in equals
                for held in [len(bundles[agent])]
            ]
            heapify(loads)
            while loads:
                if board.obstacle(item, agent := heappop(loads)[2]) is None:
                    yield agent


def best_total(board: Board) -> int:
    """The highest total, in the pool's units, of any assignment that places as many copies.

    It keeps the hard rules and the pins, on the board of any allocator, and changes nothing.
    """
    from streamfair.allocators.match import planning

    return planning.best_total(board)
