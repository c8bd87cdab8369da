"""What the engine asks of whatever decides on a `Board`: `steady`, `rota`, and its own adapters.

The engine first writes the event and what the rules force: evictions and pins. Then the allocator
has its turn, and gives and takes as it likes. The engine checks the result against the rules, and
takes everything back if one is broken. An allocator keeps nothing that the board does not
determine, so the engine may build a new one at any time.
"""

from typing import NamedTuple, Protocol


class Envy(NamedTuple):
    agent: int
    envied: int
    amount: int
    """Beyond one item, in the agent's own values, rounded up."""


class BoardAllocator(Protocol):
    @property
    def why(self) -> str:
        """The reason for the latest turn's moves, or on `rota` for its hand-outs."""

    @property
    def envy(self) -> Envy | None:
        """The worst that the latest turn has left, if the pool ought to be EF1 and is not."""

    def place(self, item: int) -> int | None:
        """The short way, for a new item without rules that one agent can simply take.

        Enter it in the allocator's books and name that agent, which the engine then gives it to.
        With None, `arrive` follows.
        """

    def arrive(self, item: int, seeded: bool) -> None:
        """Hand out the copies that the newest item lacks. If `seeded`, move none for fairness."""

    def settle(self, cause: str, item: int | None) -> None:
        """Serve the line, and regain the guarantee, after any other event but `improve`."""

    def improve(self, moves_max: int, envy_only: bool, seq: int) -> None:
        """Spend moves on envy, and then on value."""
