"""Takes an allocator's turn by repeating what a published change says, so that none runs."""

from collections.abc import Callable

from streamfair.engine.inventory import Inventory
from streamfair.events.changes import Change
from streamfair.events.rejections import quoted


class Mismatch(Exception):
    """A change on record cannot be the outcome of its event."""


class Recorded:
    why = ""
    envy = None

    def __init__(self, inventory: Inventory, fetch: Callable[[], Change]) -> None:
        self._inventory, self._fetch = inventory, fetch
        self.change: Change = {}

    def place(self, item: int) -> int | None:
        board, self.change = self._inventory.board, self._fetch()
        if len(entries := self.change["changes"]) != 1 or "unfair" in self.change or board.accounts:
            return None
        taker = board.seats.get(entries[0]["to"])
        new = entries[0]["item"] == self._inventory.ids[item]
        return taker if new and taker in board.free else None

    def arrive(self, item: int, seeded: bool) -> None:
        self._repeat()

    def settle(self, cause: str, item: int | None) -> None:
        self._repeat()

    def improve(self, moves_max: int, envy_only: bool, seq: int) -> None:
        self._repeat()

    def _repeat(self) -> None:
        """What the rules force is on the board already, and the record has it too."""
        self.change = self.change or self._fetch()
        board = self._inventory.board
        forced = {item: holders for item, _, holders in reversed(board.trail)}
        lost: set[tuple[int, int | None]] = set()
        for transfer in self.change["changes"]:
            item = self._item(transfer["item"])
            holders, giver = board.holders[item], board.seats.get(transfer["from"])
            lost.add((item, giver))
            if holders and giver is not None and giver in holders:
                board.take(item, giver)
            if transfer["to"] is not None:
                taker = self._seat(transfer["to"])
                if holders is None:
                    raise Mismatch(f"item {quoted(transfer['item'])} is removed, yet has a taker")
                if taker not in holders:
                    board.hand_out(item, taker)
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
