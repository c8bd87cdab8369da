"""Envy that a trade of goods is sure to make, seen without making the trade.

Making a trade and taking it back costs some fifty times as much. No answer here proves a trade
fair: it says nothing of the traders' envy of each other, nor of chores and default values.
"""

from collections.abc import Collection

from streamfair.allocators.steady.ledger.eligible_values import eligible_row
from streamfair.allocators.steady.ledger.ledger import Ledger
from streamfair.board import Row
from streamfair.board.rows import UNNAMED


class EnvyPrecheck:
    """Holds only while items keep their values and rules."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._board = ledger, ledger.board
        self._has_chores = self._board.rules.chores
        self._rows: dict[int | None, tuple[Row, int]] = {None: (UNNAMED, 0)}

    def would_envy(self, agent: int, change: int, traders: Collection[int]) -> bool:
        """Whether the agent would envy one of the others, if what it owns changed by so much."""
        if change >= 0 or self._has_chores:
            return False
        ledger, weights = self._ledger, self._board.weights
        own, active = ledger.scores.own[agent] + change, ledger.scores.active
        return any(
            ledger.layout.pair(agent, other)[1] * weights[agent] > own * weights[other]
            and self._counts_all(agent, other, more=0)
            for other in ledger.layout.possibly_envied(agent, own)
            if other not in traders and active[other]
        )

    def objector(
        self, holder: int, gained: int, lost: int | None, traders: Collection[int]
    ) -> int | None:
        """One of the others that would envy the holder if it got an item, and lost another."""
        (new, new_default), (old, old_default) = self._row(gained), self._row(lost)
        if self._has_chores or new_default or old_default:
            return None
        for viewer in self._ledger.layout.objectors(holder, new, old):
            if viewer not in traders and self._counts_all(viewer, holder, more=lost is None):
                return viewer
        return None

    def first_unopposed(self, item: int, takers: list[int]) -> int | None:
        """The first of these that could get the item without an objector."""
        takers = takers[::-1]
        while takers:
            objector = self.objector(taker := takers.pop(), item, None, ())
            if objector is None:
                return taker
            if self._ledger.has_simple_envy(objector):  # it usually objects to others too
                value = self._board.value(item, objector)
                takers = self._ledger.layout.drop_envied(objector, value, takers)
        return None

    def _row(self, item: int | None) -> tuple[Row, int]:
        if item not in self._rows:
            assert item is not None
            self._rows[item] = eligible_row(self._board, item)
        return self._rows[item]

    def _counts_all(self, viewer: int, holder: int, more: int) -> bool:
        """Whether the viewer's capacity leaves none of the rest of the bundle out."""
        most = self._board.reach(viewer, holder)
        return most is None or most >= len(self._board.bundles[holder]) + more - 1
