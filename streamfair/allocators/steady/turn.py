"""The work on one event. Its moves are made on the board at once, and can still be taken back."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from streamfair.allocators.base import Move
from streamfair.allocators.steady.ledger import Envies, Ledger
from streamfair.allocators.steady.placement import Placer
from streamfair.board import Obstacle

Trade = tuple[Move, ...]
"""One move, or two that are made together: a swap, or a chain through a third agent."""


def traders(trade: Trade) -> frozenset[int]:
    return frozenset(agent for move in trade for agent in move[1:])


class Turn:
    def __init__(
        self,
        ledger: Ledger,
        envies: Envies,
        placer: Placer,
        moves_max: int | None,
        item: int | None,
        stuck: bool,
    ) -> None:
        self.board, self.ledger, self.envies, self.placer = ledger.board, ledger, envies, placer
        self.moves_left = 2**63 if moves_max is None else moves_max
        """How many more moves may be made for fairness. Those that place a copy do not count."""
        self.moved = False
        self.item = item
        """The item that the event is about, if it is not about agents or weights."""
        self.stuck = stuck
        """Whether the pool was unfair before the event. `improve` searches as if it was not."""
        self.arrival = False
        """Whether the envy to be mended comes from a new item."""
        self.reasons: list[str] = []
        self.default_reason = ""
        """What the change says of its moves if `reasons` stays empty."""

    def allows(self, trade: Trade) -> bool:
        """Whether every taker is able, once it has let go of what it gives in the same trade."""
        board, given_up = self.board, {move.giver: move.item for move in trade}
        for item, giver, taker in trade:
            obstacle = Obstacle.HOLDS if taker == giver else board.obstacle(item, taker, giver)
            if obstacle is None:
                continue
            if taker not in given_up or board.room(taker) < 0:
                return False
            if obstacle is Obstacle.GROUP_FULL:
                group = board.rules_of(given_up[taker]).group
                if group != board.rules_of(item).group or board.group_room(group, taker) < 0:
                    return False
            elif obstacle is not Obstacle.FULL:
                return False
        return True

    def items_in_return(self, move: Move) -> Sequence[int]:
        """The taker's items of which giving up one could make the move possible.

        If its group is full, that must be one of the same group.
        """
        board, (item, giver, taker) = self.board, move
        obstacle = board.obstacle(item, taker, giver)
        if obstacle is Obstacle.GROUP_FULL:
            return board.group_bundles.get(board.rules_of(item).group or "", {}).get(taker, ())
        return board.bundles[taker] if obstacle in (None, Obstacle.FULL) else ()

    def make(self, moves: Iterable[Move]) -> int:
        """Make the moves, and return the mark that `Board.undo` needs to take them back."""
        mark = len(self.board.undo_log)
        for move in moves:
            self.board.move(*move)
        return mark

    @contextmanager
    def trying(self, trade: Trade) -> Iterator[None]:
        """Make a trade for the length of a `with` block, in which the ledger shows its effect."""
        touched, mark = self.ledger.touched.copy(), self.make(trade)
        yield
        self.board.undo(mark)
        self.ledger.touched &= touched

    def moves_since(self, mark: int) -> int:
        return (len(self.board.undo_log) - mark) // 2

    def spend(self, mark: int, reason: str) -> None:
        """Keep the moves since the mark: take them from the budget, and note their reason."""
        if moves := self.moves_since(mark):
            self.moves_left -= moves
            self.moved = True
            self.reasons.append(reason)

    def envy_in_words(self) -> str:
        """The worst envy, as a reason for moves."""
        envy = self.envies.worst()
        if envy is None:
            return ""
        envious, envied = (self.board.agents[agent] for agent in envy[:2])
        return f"{envious} would have envied {envied} beyond one item"

    def wastes(self, move: Move) -> bool:
        """Whether the move takes a good from an agent that wants it to one that does not."""
        value = self.board.value
        return value(move.item, move.taker) <= 0 < value(move.item, move.giver)
