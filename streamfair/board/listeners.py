"""What others keep beside the board: an allocator's own figures, and the engine's timers."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Protocol

from streamfair.events.rules import Obstacle


class Watcher(Protocol):
    """Keeps figures that follow from the board, and is told after each write.

    It is dropped after a rollback or a renumbering, and the allocator then builds a new one.
    """

    def gave(self, item: int, agent: int) -> None: ...

    def took(self, item: int, agent: int) -> None: ...

    def revalued(self, item: int) -> None:
        """An item that nobody holds at the moment has new values."""

    def agents_changed(self, agents: Iterable[int], *, values_too: bool) -> None:
        """These agents have joined or left, or have new rules or weights.

        With `values_too`, what they value or may hold has changed as well.
        """


class Books(Protocol):
    """Keeps figures that depend on the pool's past, such as `rota`'s accounts.

    They stay with the board and go into its snapshots. They are kept even while no allocator runs,
    as in recovery. Whatever they change during an event, they add its undoing to `Board.undoing`.
    """

    def seated(self) -> None:
        """An agent has got the next seat."""

    def weights_changed(self) -> None:
        """Agents have joined or left, or have new weights."""

    def handed_out(self, item: int, agent: int) -> None:
        """A copy is about to go to an agent that no allocator chose: by a pin, or in recovery."""

    def cancelled(self, item: int, agent: int) -> None:
        """A `cancel` is about to take this copy."""

    def released(self, item: int, agent: int) -> None:
        """The agent has lost this copy for good."""

    def renumber_items(self, numbers: Mapping[int, int]) -> None:
        """`numbers` has the new number of each item by its old one."""

    def renumber_seats(self, kept: Iterable[int]) -> None:
        """Only these seats are left, and are numbered from 0 in this order."""

    def head(self) -> dict[str, Any]:
        """Further keys for a snapshot's first line. Seats count as if none were vacant."""

    def blocks(self) -> Iterator[dict[str, Any]]:
        """Lines for the snapshot, which follow its items."""

    def load_head(self, head: Mapping[str, Any]) -> None: ...

    def load_block(self, block: Mapping[str, Any]) -> None: ...


class Availability(Protocol):
    """What the rules of time say of who can take an item now.

    It calls `Board.check_room` for an agent whose `obstacle` may have changed.
    """

    def obstacle(self, seat: int, holds: bool = False) -> Obstacle | None:
        """With `holds`, the agent's latest hand-out is left out of its count for the period."""

    def is_overdue(self, item: int) -> bool:
        """Whether its escalation or expiry waits for an open offer. It then gets no further one."""

    def next_up(self, item: int, able: list[int]) -> list[int]:
        """Of the able agents, those that have not missed the item in this round.

        If all have, a new round begins. The last to miss it is then left out, unless it is alone.
        """

    def handed_out(self, item: int, seat: int, forced: bool) -> None:
        """The agent has just got a copy. It is `forced` if the event named the agent."""
