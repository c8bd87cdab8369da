"""What the engine asks of an allocator that works on the `Board` itself.

The engine first writes the event and what the rules force: evictions and pins. Then the allocator
has its turn, and gives and takes as it likes. The engine checks the result against the rules, and
takes everything back if one is broken. An allocator keeps nothing that the board and its books do
not determine, so the engine may build a new one at any time, as `kind(board)`.
"""

from collections.abc import Callable, Mapping, Sequence
from operator import call
from typing import Any, ClassVar, NamedTuple

from streamfair.allocators.protocol import Traits
from streamfair.allocators.reporting import Report
from streamfair.board import Board, Books, Holders, ItemRules

make_long_call: Callable[[Callable[[], Any]], Any] = call
"""Makes a call to a library that holds Python's lock for long. The core starts no process, so the
service replaces this with `child_process.call`."""


class Move(NamedTuple):
    item: int
    giver: int
    taker: int


class Envy(NamedTuple):
    """What a change publishes as `unfair`."""

    agent: int
    envied: int
    amount: int
    """In the pool's units."""


class Allowance(NamedTuple):
    """What an `improve` may spend."""

    moves: int
    size: int | None
    """The most total size that it moves, in the pool's units. Only with `takes_sizes`."""
    envy_only: bool
    seq: int
    """The pool's, so that one `improve` after another need not search in the same place."""
    item_names: Sequence[str]
    """By number, for lots that must not depend on the order of arrival."""


class BoardAllocator:
    name: ClassVar[str] = ""
    """What the declarations of rules call it."""
    traits: ClassVar[Traits]
    format: ClassVar[int]
    """The lowest format version that can store its pools."""
    report: ClassVar[type[Report] | None] = None
    """What people are told of its pools. None stands for the report on envy."""
    replays: ClassVar[bool] = False
    """Only for the engine's own adapter that repeats a published change, whatever the rules say."""

    why = ""
    """The reason for what the latest turn did."""
    envy: Envy | None = None
    """The worst that the latest turn has left, if the pool is not as fair as it ought to be."""

    @classmethod
    def new_books(cls, board: Board) -> Books | None:
        """For a new board that has no agents yet."""
        return None

    @classmethod
    def footprint(cls, board: Board) -> int:
        """The memory to allow for the allocator of this board, in bytes."""
        raise NotImplementedError

    @classmethod
    def growth(cls, board: Board, values: int, rules: ItemRules) -> int:
        """The most that a new item adds to `footprint`, if its row has so many values."""
        raise NotImplementedError

    def arrive(self, item: int, seeded: bool) -> None:
        """Hand out the copies that the newest item lacks. If `seeded`, move none for fairness."""
        raise NotImplementedError

    def settle(self, cause: str, item: int | None) -> None:
        """Serve the queue, and regain the guarantee, after any other event but `improve`."""
        raise NotImplementedError

    def improve(self, allowance: Allowance) -> None:
        """Spend moves on fairness, and unless `envy_only` then on value."""
        raise NotImplementedError

    def choose_leaders(self, earlier: Mapping[int, Holders]) -> Mapping[int, int]:
        """With `has_leaders`, the end of every turn: name the items' leaders that should change.

        `earlier` has the holders from before the event of each item that was given or taken. By
        now each move has replaced a holder where it stood, and first placements have come last.
        """
        raise NotImplementedError
