"""Repair for tiny pools with rules, where the only way to EF1 may lead through more envy.

It tries every way in one move, then in two, and so on, until a count of steps runs out.
"""

from collections.abc import Iterator

from streamfair.allocators.base import Move
from streamfair.allocators.steady.draft import Draft

COPIES_MAX = 24
AGENTS_MAX = 12
STEPS_MAX = 1000


def exhaust(draft: Draft, steps_max: int = STEPS_MAX) -> bool:
    """Make the pool EF1, or leave it as it was."""
    board = draft.board
    if len(board.seats) > AGENTS_MAX or sum(map(len, board.bundles)) > COPIES_MAX:
        return False
    walk = _Walk(draft, steps_max)
    for depth in range(1, min(COPIES_MAX, draft.moves_left) + 1):
        walk.tried, walk.cut_short = set(), False
        if walk.reaches_ef1(frozenset(), depth):
            return True
        if not walk.cut_short or walk.steps_left <= 0:
            break
    return False


class _Walk:
    def __init__(self, draft: Draft, steps_max: int) -> None:
        self._draft, self._board = draft, draft.board
        self._active = draft.board.active()
        self.steps_left = steps_max
        self.tried: set[frozenset[Move]] = set()
        self.cut_short = False

    def reaches_ef1(self, made: frozenset[Move], depth: int) -> bool:
        board = self._board
        overfull = sorted({move.taker for move in made if board.room(move.taker) < 0})
        if not overfull and self._draft.envies.worst() is None:
            return True
        if depth < max(len(overfull), 1):
            self.cut_short = True
            return False
        for move in list(self._next_moves(made, overfull)):
            further = made | {move}
            if further in self.tried or self.steps_left <= 0:
                continue
            self.tried.add(further)
            self.steps_left -= 1
            mark = self._draft.make([move])
            if self.reaches_ef1(further, depth - 1):
                return True
            board.undo(mark)
        return False

    def _next_moves(self, made: frozenset[Move], overfull: list[int]) -> Iterator[Move]:
        """One of these must be part of any way on."""
        board, envy = self._board, self._draft.envies.worst()
        arrived, left = {(one.item, one.taker) for one in made}, {one[:2] for one in made}
        for giver in overfull[:1] or self._active:
            for item in board.bundles[giver]:
                if (item, giver) in arrived or not board.may_move(item, giver):
                    continue
                for taker in self._active:
                    move = Move(item, giver, taker)
                    possible = board.may_take(item, taker) and (item, taker) not in left
                    if possible and (overfull or (envy and self._eases(move, *envy[:2]))):
                        yield move

    def _eases(self, move: Move, envious: int, envied: int) -> bool:
        """Filling an agent up helps too, since fewer items count then."""
        board, value = self._board, self._board.value(move.item, envious)
        if move.taker in (envious, envied) and board.agent_rules[move.taker].capacity is not None:
            return True
        if value > 0:
            return move.taker == envious or move.giver == envied
        return value < 0 and (move.giver == envious or move.taker == envied)
