"""What the ledger asks of a layout. Rows here are as `eligible_row` gives them.

A viewer's *claim* on a bundle is the rest of it, scaled by their two weights. Only a viewer whose
claim exceeds what it owns can envy the holder beyond one item.
"""

from collections.abc import Iterable, Sequence
from typing import Protocol

from streamfair.board import Board, Row


class LedgerLayout(Protocol):
    @property
    def risen(self) -> Iterable[tuple[int, int]]:
        """Values of the item last added, by viewer, with any that is a viewer's highest yet."""

    def pair(self, viewer: int, holder: int) -> tuple[int, int]:
        """The viewer's value for the best good in the bundle, or 0; and for the rest."""

    def add(self, holder: int, row: Row, default: int, guarded: bool) -> int | None:
        """Put an item in a bundle.

        If `guarded`, and another active agent that values the item would then claim more than it
        owns, change nothing and return such an agent.
        """

    def remove(self, holder: int, row: Row, default: int) -> None:
        """Take out an item that the board has taken out already."""

    def restate(self, viewer: int, views: Sequence[tuple[int, int]]) -> None:
        """Set what one viewer, who may be new, thinks of each bundle."""

    def possible_enviers(self, holder: int) -> Iterable[int]:
        """At least all the agents that envy this one beyond one item."""

    def possibly_envied(self, viewer: int, own: int) -> Iterable[int]:
        """At least all the agents that this one would envy beyond one item, if it owned so much."""

    def objectors(self, holder: int, gained: Row, lost: Row) -> Iterable[int]:
        """The active agents whose claims would rise above what they own, if the bundle got one
        good for another. Neither has a default value. Nothing is changed."""

    def top_scorer(self, row: Row, default: int) -> int | None:
        """The first of `ranked`, if any."""

    def ranked(self, row: Row, default: int) -> list[int]:
        """The agents that value an item above 0, by value over fullness, then turn, then seat."""

    def drop_envied(self, viewer: int, value: int, takers: list[int]) -> list[int]:
        """A quick filter: drops takers that `viewer` would envy if they got an item of this value.

        The rest still need the exact check.
        """


def in_order(board: Board, scores: Iterable[tuple[int, float]]) -> list[int]:
    """`ranked`, from agents and their scores."""
    interested = sorted(
        [(-score, board.turns[agent], agent) for agent, score in scores if score > 0]
    )
    return [agent for _, _, agent in interested]


def first_in_turn(board: Board, agents: list[int]) -> int:
    """Of agents with equal scores, the one that has been given least for its weight."""
    return min(sorted(agents), key=board.turns.__getitem__)
