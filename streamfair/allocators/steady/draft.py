"""One turn in the making: moves that are already on the board and can still be taken back."""

from collections.abc import Iterable

from streamfair.allocators.base import Move
from streamfair.allocators.steady.ledger import Envies, Ledger
from streamfair.allocators.steady.placement import Placer

Trade = tuple[Move, ...]


def traders(trade: Trade) -> frozenset[int]:
    return frozenset(agent for move in trade for agent in move[1:])


class Draft:
    def __init__(
        self,
        ledger: Ledger,
        envies: Envies,
        placer: Placer,
        moves_max: int | None,
        routine: bool,
        stuck: bool,
    ) -> None:
        self.board, self.ledger, self.envies, self.placer = ledger.board, ledger, envies, placer
        self.moves_left = 2**63 if moves_max is None else moves_max
        """For fairness. Moves that place a copy are free."""
        self.moved = False
        self.routine = routine
        """Whether the event is about one item, and not about agents or weights."""
        self.stuck = stuck
        """Whether this is one more routine event in a pool that was unfair already."""
        self.arrival = False
        """Whether the envy to be mended comes from a new item."""
        self.reasons: list[str] = []
        self.otherwise = ""
        """The reason if there is no other."""

    def make(self, moves: Iterable[Move]) -> int:
        """Return the mark to `undo` them by."""
        mark = len(self.board.trail)
        for move in moves:
            self.board.move(*move)
        return mark

    def moves_since(self, mark: int) -> int:
        return (len(self.board.trail) - mark) // 2

    def spend(self, mark: int, reason: str) -> None:
        """Count the moves since the mark as final."""
        if moves := self.moves_since(mark):
            self.moves_left -= moves
            self.moved = True
            self.reasons.append(reason)

    def complaint(self) -> str:
        """The worst envy, as a reason for moves."""
        envy = self.envies.worst()
        if envy is None:
            return ""
        envious, envied = (self.board.agents[agent] for agent in envy[:2])
        return f"{envious} would have envied {envied} beyond one item"

    def wastes(self, move: Move) -> bool:
        """Whether it takes a good from an agent that wants it to one that does not."""
        value = self.board.value
        return value(move.item, move.taker) <= 0 < value(move.item, move.giver)
