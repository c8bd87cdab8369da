"""Tells envy that a trade between two agents could ease from envy that the rules have fixed.

Pins, unequal zones and group limits can leave a pool unfair for good. Searching it again at every
event would be in vain, and that envy, being the largest, would hide the envy that can be mended,
such as that between two nodes of one zone.

The test looks only at a small sample of the two bundles, so it takes no longer in a large pool. It
reads nothing but the board and the event's item, so a restored pool gets the same answers.
"""

from collections.abc import Sequence

from streamfair.allocators.base import Move
from streamfair.allocators.steady.repair_trades import sample
from streamfair.allocators.steady.turn import Turn

_SAMPLED = 4
"""So many of a bundle's newest items are looked at, and so many older ones."""


class Tradable:
    """Its answers hold until the board changes."""

    def __init__(self, turn: Turn) -> None:
        self._turn, self._board = turn, turn.board
        self._movables: dict[tuple[int, str | None], list[int]] = {}

    def pair(self, envious: int, envied: int) -> bool:
        """Whether the envious agent could get a good from the other, or hand it a chore."""
        return self._eases(envious, envied, envious, 1) or (
            self._board.rules.chores and self._eases(envious, envious, envied, -1)
        )

    def after_event(self) -> bool:
        """Whether the worst envy is tradable, or any that involves an agent the event touched."""
        turn, board = self._turn, self._board
        worst = turn.envies.worst()
        if worst and self.pair(worst.agent, worst.envied):
            return True
        touched = {agent for _, agent, _ in board.undo_log}
        if turn.item is not None:
            touched.update(board.holders[turn.item] or ())
        return any(
            self.pair(agent, other) for agent, other, _ in turn.ledger.envies_around(touched)
        )

    def may_end_all(self) -> bool:
        """Whether the worst envy is tradable, or so small that a third agent's trade may end it."""
        board, worst = self._board, self._turn.envies.worst()
        if worst is None or self.pair(worst.agent, worst.envied):
            return True
        return any(
            abs(board.value(item, worst.agent)) >= worst.amount and board.may_move(item, holder)
            for holder in (worst.agent, worst.envied)
            for item in _few(board.bundles[holder])
        )

    def _eases(self, envious: int, giver: int, taker: int, sign: int) -> bool:
        """`sign` is 1 for goods and -1 for chores. A full taker gives a smaller one in return."""
        turn, board = self._turn, self._board
        for item in self._movable(giver, taker):
            if (relief := sign * board.value(item, envious)) <= 0:
                continue
            move = Move(item, giver, taker)
            if board.is_able(item, taker, giver) or any(
                sign * board.value(back, envious) < relief
                and board.may_move(back, taker)
                and turn.allows((move, Move(back, taker, giver)))
                for back in _few(turn.items_in_return(move))
            ):
                return True
        return False

    def _movable(self, giver: int, taker: int) -> list[int]:
        """A sample of the giver's items, less those that cannot go to the taker's zone."""
        board, zone = self._board, self._board.agent_rules[taker].zone
        if (giver, zone) not in self._movables:
            items, latest = _few(board.bundles[giver]), self._turn.item
            if latest is not None and giver in (board.holders[latest] or ()):
                items.append(latest)
            self._movables[giver, zone] = [
                item
                for item in items
                if board.may_move(item, giver)
                and (zone is None or board.zone_room(item, taker, giver) > 0)
            ]
        return self._movables[giver, zone]


def _few(items: Sequence[int]) -> list[int]:
    return sample(items, _SAMPLED, _SAMPLED)
