"""Runs an allocator of the plug-in protocol, the paper's among them, on a board.

The allocator sees a `Table` of its own: a dense copy, without vacant seats. Nothing that it does
to that reaches the pool; only its answers do.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, cast

from streamfair.allocators import NOBODY, Allocator, LivingAllocator, Owners, Table
from streamfair.allocators.table import GONE
from streamfair.board import Board
from streamfair.board.rows import NO_DETAILS
from streamfair.engine.terms import Terms

_WHY_CHARACTERS_MAX = 1000


class Tabled:
    envy = None

    def __init__(self, board: Board, terms: Terms, kind: type[Allocator], saved: list[Any]) -> None:
        """Without a `saved` state, an allocator that is not a living one sees every item again."""
        self._board, self._terms, self._kind = board, terms, kind
        self._allocator: Allocator | None = None
        self._answer: Owners = {}
        self._project()
        if not board.seats:
            return
        anew = not (saved or terms.traits.living) and board.holders
        self._allocator = kind(self.table, self._state_anew() if anew else next(iter(saved), None))

    @property
    def why(self) -> str:
        with suppress(Exception):  # the moves are made by now, so this must not fail
            if self._allocator and (text := self._allocator.why):
                return text[:_WHY_CHARACTERS_MAX].encode(errors="replace").decode()
        return f"to keep {self._terms.traits.guarantee}"

    def saved(self) -> list[Any]:
        """The allocator's state in a list, or an empty list if it is to be rebuilt instead."""
        if self._allocator is not None and not self._terms.traits.living:
            with suppress(Exception):
                return [self._allocator.snapshot()]
        return []

    def place(self, item: int) -> int | None:
        assert self._allocator is not None
        self._answer = self._allocator.add(item, self._append(item))
        agent = self._answer.get(item)
        if len(self._answer) > 1 or type(agent) is not int or not 0 <= agent < len(self._seats):
            return None
        self.table.owners[item] = agent
        return self._seats[agent]

    def arrive(self, item: int, seeded: bool) -> None:
        if item == len(self.table.owners):  # it has not been asked yet
            self.place(item)
        self._apply(self._answer)

    def settle(self, cause: str, item: int | None) -> None:
        if item is not None:
            owners = cast(LivingAllocator, self._allocator).remove(item)
            self._apply({other: agent for other, agent in owners.items() if other != item})
            self.table.owners[item] = GONE
            self.table.tags.pop(item, None)
            return
        self._project()
        self._allocator = self._kind(self.table, None) if self._seats else None
        if self._allocator:
            self._apply(cast(LivingAllocator, self._allocator).rebalance())

    def improve(self, moves_max: int, envy_only: bool, seq: int) -> None:
        raise NotImplementedError("the engine rejects 'improve' for these allocators")

    def _project(self) -> None:
        board = self._board
        self._seats = list(board.seats.values())
        weights = [board.weights[seat] for seat in self._seats]
        self.table = Table(list(board.seats), weights, self._terms.build_valuation())
        numbers = {seat: number for number, seat in enumerate(self._seats)}
        for item, holders in enumerate(board.holders):
            self._append(item)
            if holders != ():
                self.table.owners[item] = GONE if holders is None else numbers[holders[0]]

    def _append(self, item: int) -> Sequence[int]:
        row = self._board.row(item)
        row = list(row) if len(row) == len(self._seats) else [row[seat] for seat in self._seats]
        self.table.append(row, self._board.details.get(item, NO_DETAILS).tags)
        return row

    def _apply(self, owners: Owners) -> None:
        board, seats, table = self._board, self._seats, self.table
        for item, agent in owners.items():
            if type(item) is not int or not 0 <= item < len(board.holders):
                raise ValueError(f"there is no item {item!r}")
            if type(agent) is not int or not 0 <= agent < len(seats):
                raise ValueError(f"there is no agent {agent!r}")
        for item in sorted(owners):
            holders, taker = board.holders[item], seats[owners[item]]
            if holders is None:
                raise ValueError(f"there is no item {item!r}")
            table.owners[item] = owners[item]
            if not holders:
                board.give(item, taker)
            elif holders[0] != taker:
                board.move(item, holders[0], taker)

    def _state_anew(self) -> Any:
        table = self.table
        past = Table(table.agents, table.weights, table.valuation)
        allocator = self._kind(past, None)
        for item in table.items():
            past.append(table.row(item), table.tags.get(item, ()))
            for moved, agent in allocator.add(item, table.row(item)).items():
                past.owners[moved] = agent
        if past.owners != table.owners or NOBODY in past.owners:
            raise ValueError("it does not decide the earlier items as it did before")
        return allocator.snapshot()
