"""Runs an allocator of the plug-in protocol, the paper's among them, on a board.

The allocator sees a `Table` of its own: a dense copy, without vacant seats. Nothing that it does
to that reaches the pool; only its answers do.
"""

import gc
from collections.abc import Callable, Sequence
from contextlib import suppress
from sys import getsizeof
from types import FunctionType, ModuleType
from typing import Any, cast

from streamfair.allocators.base import BoardAllocator
from streamfair.allocators.protocol import Allocator, LivingAllocator, Owners
from streamfair.allocators.table import GONE, NOBODY, Table
from streamfair.allocators.valuations import Valuation
from streamfair.board import Board, ItemRules
from streamfair.board.rows import NO_DETAILS

_WHY_CHARACTERS_MAX = 1000
_CELL_BYTES = 12
_SAMPLE = 16
_DEPTH_MAX = 12


class PluginAdapter(BoardAllocator):
    format = 1

    def __init__(
        self,
        board: Board,
        kind: type[Allocator],
        new_valuation: Callable[[], Valuation],
        saved: list[Any],
    ) -> None:
        """Without a `saved` state, an allocator that is not a living one sees every item again."""
        self._board, self._kind, self._new_valuation = board, kind, new_valuation
        self._allocator: Allocator | None = None
        self._project()
        if not board.seats:
            return
        anew = not (saved or kind.traits.living) and board.holders
        self._allocator = kind(self.table, self._state_anew() if anew else next(iter(saved), None))

    @classmethod
    def footprint(cls, board: Board) -> int:
        """The table counts twice, because a new one is made before the old is dropped."""
        return 2 * _CELL_BYTES * len(board.rows) * (len(board.agents) + 1)

    @classmethod
    def growth(cls, board: Board, values: int, rules: ItemRules) -> int:
        return 5 * _CELL_BYTES * len(board.agents)

    def state_bytes(self) -> int:
        """About how much the plug-in holds besides its table."""
        counted_elsewhere = self._board, self._new_valuation, self.table, self.table.grid
        return _deep_size(self, set(map(id, counted_elsewhere)), _DEPTH_MAX)

    @property
    def why(self) -> str:  # type: ignore[override]
        with suppress(Exception):  # the moves are made by now, so this must not fail
            if self._allocator and (text := self._allocator.why):
                return text[:_WHY_CHARACTERS_MAX].encode(errors="replace").decode()
        return f"to keep {self._kind.traits.guarantee}"

    def saved(self) -> list[Any]:
        """The allocator's state in a list, or an empty list if it is to be rebuilt instead."""
        if self._allocator is not None and not self._kind.traits.living:
            with suppress(Exception):
                return [self._allocator.snapshot()]
        return []

    def arrive(self, item: int, seeded: bool) -> None:
        assert self._allocator is not None
        self._apply(self._allocator.add(item, self._append(item)))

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

    def _project(self) -> None:
        board = self._board
        self._seats = list(board.seats.values())
        weights = [board.weights[seat] for seat in self._seats]
        self.table = Table(list(board.seats), weights, self._new_valuation())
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


def _deep_size(thing: object, seen: set[int], depth: int) -> int:
    """Its size with all that it refers to, judging a long collection by a sample."""
    if id(thing) in seen or isinstance(thing, type | ModuleType | FunctionType):
        return 0
    seen.add(id(thing))
    parts = gc.get_referents(thing) if depth else []
    step = len(parts) // _SAMPLE | 1  # odd, so that it meets both the keys and the values of a dict
    sample = (_deep_size(part, seen, depth - 1) for part in parts[::step])
    return getsizeof(thing) + step * sum(sample)
