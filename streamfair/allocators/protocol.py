"""What the engine asks of an allocator.

An allocator reads its pool's `Table` and answers with new owners; it never writes to the table.
It must be deterministic: no clock, no randomness, no I/O and no dependence on hash order.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Protocol

from streamfair.allocators.table import Table

Owners = Mapping[int, int]
"""Item to new owner. Items left out stay where they are; naming the present owner is harmless."""


@dataclass(frozen=True)
class Traits:
    """What an allocator takes and keeps. The engine rejects events outside these terms."""

    guarantee: Literal["EF1", "PROPa", "share", "score", "level"] = "EF1"
    """Plug-ins keep one of the first two. The rest are `rota`'s, `match`'s and `level`'s."""
    contiguous: bool = False
    values: Literal["identical", "restricted", "additive", "mixed"] = "additive"
    """Each class holds the ones before it; only `mixed` has negative values."""
    agents: int | None = None
    """The one number of agents it works for, if it has one."""
    any_valuation: bool = False
    """Whether it judges bundles by `Table.valuation` instead of adding values up."""
    living: bool = False
    """Whether it is a `LivingAllocator`."""
    rules: bool = False
    """Whether it is a `BoardAllocator`. That and the traits below are not open to plug-ins."""
    takes_sizes: bool = False
    """Whether an item's `value` is its `Board.size`, and `wanted_by` means `only`."""
    takes_values: bool = True
    """Whether an item or a joiner may have `values`, which differ from agent to agent."""
    moves_items: bool = True
    """Whether it makes room along chains, and takes `improve`."""
    explains_hand_outs: bool = False
    """Whether `why` is published for first placements too, and not only for moves."""
    may_displace: bool = False
    """Whether `improve` may send a placed copy back to the queue, to place another."""
    has_leaders: bool = False
    """Whether an item's first holder is its leader, which changes then publish."""


class Allocator(Protocol):
    """Places items as they arrive."""

    traits: ClassVar[Traits]
    why: str
    """The reason for the latest answer's moves. It is published with a change that has any."""

    def __init__(self, table: Table, state: Any = None) -> None:
        """Start on an empty table, or on a restored one with what `snapshot` returned for it."""

    def add(self, item: int, values: Sequence[int]) -> Owners:
        """Place the table's newest item, whose row is `values`, and name any that must move."""

    def snapshot(self) -> Any:
        """Return, as JSON data, whatever later decisions need that the table does not hold."""


class LivingAllocator(Allocator, Protocol):
    """Also honours removals, weights, and agents that come and go.

    It has no state of its own to save. The engine builds a new one from the table whenever it
    likes, with the items renumbered in their order, and that must not change any decision.
    """

    def remove(self, item: int) -> Owners:
        """Name the moves that keep the guarantee without `item`, which is still in the table."""

    def rebalance(self) -> Owners:
        """Regain the guarantee, as the first call on a table whose agents or weights changed.

        A leaver's items are owned by `NOBODY`, and each must be placed.
        """
