"""What `level` does at each event.

Free copies are placed first (`placement`). A join, a leave, new weights or `improve` then levels
the pool thoroughly (`rebalance`). Any other event does the same only for what is not near its
share, and only until it is. Last come the `leaders`. No choice depends on anything but the board,
so a `Level` that is built anew decides as this one would.
"""

from collections.abc import Mapping
from typing import ClassVar

from streamfair.allocators import chains
from streamfair.allocators.base import Allowance, BoardAllocator
from streamfair.allocators.level.leaders import Leaders
from streamfair.allocators.level.loads import Loads
from streamfair.allocators.level.placement import Placer
from streamfair.allocators.level.plan import Budget, Plan
from streamfair.allocators.level.rebalance import Faults, Rebalance, spare_fullest
from streamfair.allocators.level.report import LevelReport
from streamfair.allocators.protocol import Traits
from streamfair.board import Board, Holders, ItemRules

_NODE_BYTES = 1500
_ITEM_BYTES = 350
_GROUP_BYTES = 900
_TALLY_BYTES = 150
"""For each node and each value of `copies`."""


class Level(BoardAllocator):
    name = "level"
    traits: ClassVar[Traits] = Traits(
        guarantee="level",
        living=True,
        rules=True,
        takes_sizes=True,
        takes_values=False,
        has_leaders=True,
    )
    format = 3
    report = LevelReport

    def __init__(self, board: Board) -> None:
        self._board = board
        board.watcher = self._loads = Loads(board)
        self._leaders = Leaders(self._loads)
        self._placer = Placer(self._loads, self._leaders)
        self._keep_leaders = self._thorough = False
        self._take_stock()

    @classmethod
    def footprint(cls, board: Board) -> int:
        kinds = len({rules.copies for rules in board.item_rules.values()} | {1})
        nodes = len(board.agents) * (_NODE_BYTES + _TALLY_BYTES * kinds)
        return nodes + _ITEM_BYTES * len(board.holders) + _GROUP_BYTES * len(board.group_bundles)

    @classmethod
    def growth(cls, board: Board, values: int, rules: ItemRules) -> int:
        return _ITEM_BYTES + _GROUP_BYTES + _TALLY_BYTES * len(board.agents) * (rules.copies > 1)

    def arrive(self, item: int, seeded: bool) -> None:
        board = self._board
        self._keep_leaders, self._thorough, self._placer.made_room = seeded, False, False
        self._placer.hand_out(item, set())
        board.requeue(item)
        if not seeded and self._faults.sizes:  # while sizes are near, counts decide for a new item
            spare_fullest(Plan(self._loads, Budget(0), thorough=False, one_way=False))
        self._finish(Budget(0 if seeded else board.rules.moves_max), item, placed=False)

    def settle(self, cause: str, item: int | None) -> None:
        board = self._board
        pausing = cause == "update" and len(self._loads.cluster.nodes) < self._active
        self._keep_leaders, self._placer.made_room = pausing, False
        self._thorough = cause in ("join", "leave", "weights")
        if cause == "update" and item is not None and board.undo_log:
            former = board.undo_log[0][2]
            if len(former) > board.rules_of(item).copies:
                self._placer.shed(item, former)
        placed, one_way = self._placer.serve_queue(), cause == "update" and item is not None
        self._finish(Budget(0 if pausing else board.rules.moves_max), item, placed, one_way)
        if cause == "leave":
            handed_on = "the copies of the node that left were handed on"
            self.why = f"{handed_on}; {self.why}" if self.why else handed_on
        elif cause == "update" and not self.why:
            self.why = "the update took a copy from its holder"

    def improve(self, allowance: Allowance) -> None:
        self._keep_leaders, self._thorough, self._placer.made_room = False, True, False
        self._finish(Budget(allowance.moves, allowance.size), None, placed=False)

    def choose_leaders(self, earlier: Mapping[int, Holders]) -> Mapping[int, int]:
        return self._leaders.choose(earlier, self._keep_leaders, self._thorough)

    def _take_stock(self) -> None:
        self._faults, self._active = Faults.of(self._loads), len(self._loads.cluster.nodes)
        self.envy = self._loads.unfairness()

    def _finish(
        self, budget: Budget, item: int | None, placed: bool, one_way: bool = False
    ) -> None:
        """`placed` says whether copies have been handed on, or have left the queue."""
        reasons, old = [chains.WHY] * self._placer.made_room, self._faults
        self._take_stock()
        levels = self._thorough or (any(self._faults) and budget.moves != 0)
        if levels or placed:
            plan = Plan(self._loads, budget, self._thorough, one_way)
            if plan.has_new_copies:
                spare_fullest(plan)
            if levels:
                Rebalance(plan, self._placer, old, item).run()
            reasons += plan.reasons
            self._take_stock()
        self.why = "; ".join(reasons)
