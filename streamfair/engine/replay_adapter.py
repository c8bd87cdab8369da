"""Takes an allocator's turn by repeating what a published change says, so that none runs."""

from collections.abc import Callable, Mapping

from streamfair.allocators.base import Allowance, BoardAllocator
from streamfair.board import Holders
from streamfair.engine.inventory import Inventory
from streamfair.events.changes import Change
from streamfair.events.rejections import quoted


class Mismatch(Exception):
    """A change on record cannot be the outcome of its event."""


class ReplayAdapter(BoardAllocator):
    replays = True

    def __init__(self, inventory: Inventory, fetch: Callable[[], Change]) -> None:
        self._inventory, self._fetch = inventory, fetch
        self.change: Change = {}

    def arrive(self, item: int, seeded: bool) -> None:
        self._repeat()

    def settle(self, cause: str, item: int | None) -> None:
        self._repeat()

    def improve(self, allowance: Allowance) -> None:
        self._repeat()

    def choose_leaders(self, earlier: Mapping[int, Holders]) -> Mapping[int, int]:
        leaders = self.change.get("leaders", {})
        return {self._item(item): self._seat(agent) for item, agent in leaders.items()}

    def _repeat(self) -> None:
        """What the rules force is on the board already, and the record has it too."""
        self.change = self._fetch()
        board = self._inventory.board
        forced = (
            {item: held for item, _, held in reversed(board.undo_log)} if board.undo_log else {}
        )
        lost: set[tuple[int, int | None]] = set()
        # If an offer lapses and a pin gives the item to the same agent, both are on the board.
        takers = {(one["item"], one["to"]) for one in self.change["changes"]} if forced else ()
        for transfer in self.change["changes"]:
            item = self._item(transfer["item"])
            holders, giver = board.holders[item], board.seats.get(transfer["from"])
            lost.add((item, giver))
            regains = (transfer["item"], transfer["from"]) in takers
            if holders and giver is not None and giver in holders and not regains:
                board.take(item, giver)
            if transfer["to"] is not None:
                taker = self._seat(transfer["to"])
                if holders is None:
                    raise Mismatch(f"item {quoted(transfer['item'])} is removed, yet has a taker")
                if taker not in holders:
                    board.hand_out(item, taker, forced=False)
        for item, before in forced.items():  # `steady` may give a copy back that the rules took
            for agent in before:
                holders = board.holders[item]
                absent = holders is not None and agent not in holders and board.agents[agent]
                if absent and (item, agent) not in lost:
                    board.give(item, agent)

    def _item(self, name: str) -> int:
        if name not in self._inventory.numbers:
            raise Mismatch(f"the pool has no item {quoted(name)}")
        return self._inventory.numbers[name]

    def _seat(self, name: str) -> int:
        if name not in self._inventory.board.seats:
            raise Mismatch(f"the pool has no agent {quoted(name)}")
        return self._inventory.board.seats[name]
