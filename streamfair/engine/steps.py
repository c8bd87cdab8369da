"""What checking an event takes, and what it gives: a step for the pool to take, or a repeat."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, final

from streamfair.allocators.base import Allowance
from streamfair.engine.inventory import Inventory
from streamfair.engine.terms import Terms
from streamfair.engine.value_reader import ValueReader
from streamfair.events.changes import Change


@dataclass(slots=True)
class Context:
    """The parts of a pool against which an event is checked."""

    terms: Terms
    inventory: Inventory
    values: ValueReader
    seq: Callable[[], int]
    """Gives that of the pool's latest change."""
    items_max: int = sys.maxsize
    counts_memory: bool = False
    """Whether anyone asks for a step's `growth`."""
    recorded: Change | None = None
    """In recovery, the event's change. It stands in for the time-zone database."""


@dataclass(slots=True)
class Step:
    """An event that has been checked, and that the pool will take. Nothing has been written yet."""

    about: dict[str, Any]
    """The fields that describe the event in its change."""
    write: Callable[[], None]
    """Puts the event on the board, with whatever the rules force. This can be rolled back."""
    remember: Callable[[], None] | None = None
    """Updates the inventory, once nothing can fail."""
    item: int | None = None
    growth: int = 0
    """About how many bytes it adds."""
    allowance: Allowance | None = None
    """Only for an `improve`."""
    revises: bool = False
    """Whether it changes values, or who may hold what."""
    reseats: bool = False
    """Whether an agent joins or leaves."""
    taken_back: Sequence[tuple[int, int]] = ()
    """Items and seats, filled in by `write`. If one of these agents gets its item again, the change
    shows both the loss and the new hand-out."""
    note: str | None = None
    """What the sender ought to know."""


@final
@dataclass(frozen=True, slots=True)
class Repeat:
    """An event that has been checked, and would change nothing."""

    note: str | None = None
    """For a sender who may have meant something else."""
