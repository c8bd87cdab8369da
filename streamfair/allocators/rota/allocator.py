"""Who takes the next copy on `rota`.

Each hand-out makes the able agents due a part of its size, and goes to the one that is then
furthest behind: Fagin and Williams's carpool rule, with sizes and weights. Nothing falls due to an
agent that is not able, so one that comes or comes back has nothing to catch up.
"""

from collections import Counter
from collections.abc import Iterable
from hashlib import blake2b
from itertools import compress
from typing import ClassVar

from streamfair.allocators.base import BoardAllocator
from streamfair.allocators.protocol import Traits
from streamfair.allocators.rota.accounts import FINE_BITS, SHARER_BYTES, TOLERANCE, Accounts
from streamfair.allocators.rota.report import RotaReport
from streamfair.board import Board, Holders, ItemRules, Row

_EXPLAINED_MAX = 20
_RECENT_ITEMS = 16
_KEENEST = "was the keenest of those near enough to their turn"


class Rota(BoardAllocator):
    name = "rota"
    traits: ClassVar[Traits] = Traits(
        guarantee="share",
        living=True,
        rules=True,
        takes_sizes=True,
        moves_items=False,
        explains_hand_outs=True,
    )
    format = 2
    report = RotaReport

    def __init__(self, board: Board) -> None:
        self._board, self._accounts = board, accounts_of(board)
        self._slack = (board.rules.slack << FINE_BITS) // 10**9

    @classmethod
    def new_books(cls, board: Board) -> Accounts:
        return Accounts(board)

    @classmethod
    def footprint(cls, board: Board) -> int:
        return accounts_of(board).footprint()

    @classmethod
    def growth(cls, board: Board, values: int, rules: ItemRules) -> int:
        return SHARER_BYTES * rules.copies * len(board.agents)

    def arrive(self, item: int, seeded: bool) -> None:
        self._serve((item,))

    def settle(self, cause: str, item: int | None) -> None:
        board = self._board
        self._serve(board.waiting_for(board.free) if board.queue.places else ())

    def _taker(self, item: int, able: list[int], behind: list[int], size: int) -> tuple[int, str]:
        """The first tier of `prefer` with an able agent narrows the choice, but not the dues."""
        if len(able) == 1:
            return able[0], "alone was able"
        for tier in self._board.rules_of(item).prefer:
            seats = set(map(self._board.seats.get, tier))
            if preferred := [at for at, agent in enumerate(able) if agent in seats]:
                if len(preferred) == 1:
                    return able[preferred[0]], "was preferred"
                able, behind = [able[at] for at in preferred], [behind[at] for at in preferred]
                taker, reason = self.choose(item, able, behind, size)
                return taker, f"{reason}, of those preferred"
        return self.choose(item, able, behind, size)

    def choose(self, item: int, able: list[int], behind: list[int], size: int) -> tuple[int, str]:
        """Which of several agents takes a copy, and why. `behind` counts the copy as due."""
        reason = "was furthest behind its due"
        if row := self._board.rows[item]:
            least = max(behind) - self._slack * max(size, self._accounts.largest) - TOLERANCE
            wishes = _wishes(row, able)
            keenest = max(wishes)
            if behind[wishes.index(keenest)] < least:
                keenest = max(compress(wishes, map(least.__le__, behind)))
            if wishes.count(keenest) == 1:
                return able[wishes.index(keenest)], _KEENEST
            keen = [at for at, wish in enumerate(wishes) if wish == keenest]
            if len(keen) < len(able):
                able, behind = [able[at] for at in keen], [behind[at] for at in keen]
                reason = _KEENEST
        ranked = sorted(behind)
        least, accounts = ranked[-1] - TOLERANCE, self._accounts.by_seat
        if ranked[-2] < least:
            return able[behind.index(ranked[-1])], reason
        equals = [able[at] for at, lag in enumerate(behind) if lag >= least]
        if holders := self._board.holders[item]:
            return self._newest_partner(equals, holders), f"{reason}, and varies the team"
        moments = [accounts[agent].last for agent in equals]
        return equals[moments.index(min(moments))], f"{reason}, and had waited longest"

    def _newest_partner(self, equals: list[int], holders: Holders) -> int:
        """Of equals for a further copy, one that shares fewest open items with the item's holders.

        Were these to go by the longest wait too, the agents would fall into fixed teams. A hash
        of the moment picks among those that are still equal, so teams vary without open items too.
        """
        board = self._board
        recent = (one for holder in holders for one in board.bundles[holder][-_RECENT_ITEMS:])
        shared = Counter(agent for one in recent for agent in board.holders[one] or ())
        fewest = min(shared[agent] for agent in equals)
        newest = [agent for agent in equals if shared[agent] == fewest]
        digest = blake2b(b"%d" % self._accounts.moment, digest_size=4).digest()
        return newest[int.from_bytes(digest) % len(newest)]

    def _serve(self, items: Iterable[int]) -> None:
        board, accounts, reasons = self._board, self._accounts, []
        for item in items:
            for _ in range(board.lacking(item)):
                if not (able := board.next_up(item)):
                    break
                size = board.size(item)
                behind = accounts.share(size, able)
                taker, reason = self._taker(item, able, behind, size)
                accounts.credit(item, taker, behind)
                board.hold(item, taker)
                if board.availability:
                    board.availability.handed_out(item, taker, False)
                reasons.append(f"{board.agents[taker]} {reason}")
        if len(reasons) > _EXPLAINED_MAX:
            reasons[_EXPLAINED_MAX:] = [f"and so on for {len(reasons) - _EXPLAINED_MAX:,} more"]
        self.why = "; ".join(reasons)


def accounts_of(board: Board) -> Accounts:
    assert isinstance(board.books, Accounts)
    return board.books


def _wishes(row: Row, able: list[int]) -> list[int]:
    if isinstance(row, dict):
        return [row.get(agent, 0) for agent in able]
    if len(row) == len(able) == able[-1] + 1:
        return list(row)
    return [row[agent] if agent < len(row) else 0 for agent in able]
