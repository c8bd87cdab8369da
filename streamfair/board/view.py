"""What code outside the board, the engine and the allocators may know of a pool.

Agents go by their seats and items by their numbers, as on the `Board`. A view copies nothing, so it
follows the pool until the pool's `revision` changes; after that, take a new one from `Pool.view`.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from heapq import nsmallest
from itertools import zip_longest
from typing import Final, Protocol

from streamfair.board import rows
from streamfair.board.board import Board
from streamfair.events.rules import AgentRules, ItemRules
from streamfair.events.scale import Scale


class Names(Protocol):
    """The part of the engine's `Inventory` that a view reads."""

    @property
    def ids(self) -> Sequence[str]: ...
    @property
    def numbers(self) -> Mapping[str, int]: ...
    @property
    def removed(self) -> Collection[str]: ...
    @property
    def departed(self) -> Collection[str]: ...
    @property
    def format(self) -> int: ...


class PoolView:
    def __init__(self, board: Board, names: Names, scale: Scale) -> None:
        self._board, self._names = board, names
        self.scale: Final = scale
        self.rules: Final = board.rules
        self.internals: Final[object] = board
        """For `Report.board`. Code outside the core cannot name its type, and so cannot use it."""

        self.seats: Final[Mapping[str, int]] = board.seats
        """The agents that are in the pool, in order of joining."""
        self.weights: Final[Sequence[int]] = board.raw_weights
        """By seat, in billionths. A seat that an agent has left has 0."""
        self.agent_rules: Final[Sequence[AgentRules]] = board.agent_rules
        self.bundles: Final[Sequence[Sequence[int]]] = board.bundles

        self.numbers: Final = names.numbers
        """The items that are in the pool, in order of arrival."""
        self.ids: Final = names.ids
        """The name of each item, by its number."""
        self.item_rules: Final[Mapping[int, ItemRules]] = board.item_rules
        """Only of the items that have any. `rules_of` answers for every item."""

        # The board's own answers, without the cost of a second call.
        self.value: Final = board.value
        self.size: Final = board.size
        self.rules_of: Final = board.rules_of
        self.lacking: Final = board.lacking
        self.room: Final = board.room
        self.group_room: Final = board.group_room
        self.zone_places: Final = board.zone_places
        self.size_limit: Final = board.size_limit
        self.space: Final = board.space
        self.zone_limit: Final = board.zone_limit
        self.obstacle: Final = board.obstacle
        self.may_hold: Final = board.may_hold
        self.may_move: Final = board.may_move

    @property
    def format(self) -> int:
        """The lowest format version that can store the pool."""
        return self._names.format

    def name(self, seat: int) -> str:
        return self._board.agents[seat] or ""

    def active(self) -> list[int]:
        """The agents that are not paused."""
        return self._board.active()

    def is_full(self, seat: int) -> bool:
        return self.room(seat) <= 0

    def has_zones(self) -> bool:
        return bool(self._board.zone_sizes)

    def has_left(self, agent: str) -> bool:
        return agent in self._names.departed

    def was_removed(self, item: str) -> bool:
        return item in self._names.removed

    def holders(self, item: int) -> Sequence[int]:
        return self._board.holders[item] or ()

    def named_values(self, item: int) -> Iterable[tuple[int, int]]:
        """Each seat for which the item has a value of its own, with that value."""
        return rows.named(self._board.rows[item])

    def default_value(self, item: int) -> int:
        """What the item is worth to the agents that `named_values` leaves out."""
        return self._board.default_values[item]

    def sum_values(self, items: Iterable[int]) -> tuple[int, Mapping[int, int]]:
        """What these are worth together to any agent, and by seat what to add to that."""
        board, common, extras, dense = self._board, 0, defaultdict[int, int](int), []
        for item in items:
            if isinstance(row := board.rows[item], dict):
                common += (default := board.default_values[item])
                for seat, value in row.items():
                    extras[seat] += value - default
            else:
                dense.append(row)
        for seat, column in enumerate(zip_longest(*dense, fillvalue=0)):
            extras[seat] += sum(column)
        return common, extras

    def tags(self, item: int) -> Sequence[str]:
        return self._board.details.get(item, rows.NO_DETAILS).tags

    def waiting(self, most: int | None = None) -> list[int]:
        """The items that lack a copy, in order of service: all, or the first few."""
        queue = self._board.queue
        if most is None:
            return queue.in_order()
        return [item for _, item in nsmallest(most, (entry[0] for entry in queue.places.values()))]

    def count_waiting(self) -> int:
        return len(self._board.queue.places)
