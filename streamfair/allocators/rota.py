"""`rota`: work that passes through, shared fairly over time and never moved. See docs/rota.md.

Each hand-out makes the able agents due a part of its size, and goes to the one that is then
furthest behind: Fagin and Williams's carpool rule, with sizes and weights. Nothing falls due to an
agent that is not able, so one that comes or comes back has nothing to catch up.
"""

from collections.abc import Sequence
from typing import ClassVar

from streamfair.allocators.protocol import Traits
from streamfair.board import Board
from streamfair.board.accounts import FINE_BITS, TOLERANCE, Group


class Rota:
    traits: ClassVar[Traits] = Traits(guarantee="share", living=True, rules=True)
    envy = None

    def __init__(self, board: Board) -> None:
        assert board.accounts is not None
        self._board, self._accounts = board, board.accounts
        self.why = ""

    def arrive(self, item: int, seeded: bool) -> None:
        self.why = ""
        self._serve(item)

    def settle(self, cause: str, item: int | None) -> None:
        self.why = ""
        board = self._board
        if board.line.places:
            for waiting in board.waiting_for(board.free):
                self._serve(waiting)

    def improve(self, moves_max: int, envy_only: bool, seq: int) -> None:
        raise NotImplementedError("the engine rejects 'improve' for rota")

    def choose(self, item: int, able: Sequence[int], group: Group) -> tuple[int, str]:
        """The place in `able` of the agent that takes a copy, and the reason."""
        accounts, board = group.accounts, self._board
        behind = [account.behind for account in accounts]
        contenders: Sequence[int] = range(len(able))
        reason = "was furthest behind its due"
        if board.rows[item]:
            slack = (board.rules.slack * self._accounts.largest << FINE_BITS) // 10**9
            least = max(behind) - slack - TOLERANCE
            wishes = {at: board.value(item, able[at]) for at in contenders if behind[at] >= least}
            keenest = max(wishes.values())
            contenders = [at for at, wish in wishes.items() if wish == keenest]
            if len(contenders) < len(wishes):
                reason = "was the keenest of those near enough to their turn"
        least = max(map(behind.__getitem__, contenders)) - TOLERANCE
        equals = [at for at in contenders if behind[at] >= least]
        if len(equals) == 1:
            return equals[0], reason
        return min(equals, key=lambda at: accounts[at].last), f"{reason}, and had waited longest"

    def _serve(self, item: int) -> None:
        board, accounts = self._board, self._accounts
        for _ in range(board.lacking(item)):
            able = board.able(item)
            if not able:
                return
            size = board.size(item)
            group = accounts.share(size, able, board.stakes)
            at, reason = self.choose(item, able, group) if len(able) > 1 else (0, "alone was able")
            accounts.credit(item, size, group, able[at])
            board.give(item, able[at])
            if len(self.why) < 500:
                self.why += f"{'; ' if self.why else ''}{board.agents[able[at]]} {reason}"
