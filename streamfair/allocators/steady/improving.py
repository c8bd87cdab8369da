"""`improve`: trades that raise the total value and make no envy, the best gain for a move first.

The work is counted and not timed, so the same pool always gets the same answer. The count depends
on what the values are, and not on how they are stored.
"""

from heapq import heapify, heappop, heappush
from itertools import chain

from streamfair.allocators.steady.draft import Draft, Trade, traders
from streamfair.allocators.steady.prospects import Prospects
from streamfair.allocators.steady.scatter import scatter

WORK_MAX = 100_000_000
"""A unit takes about a microsecond."""
_WORK_A_PERCENT = 40_000_000
"""A pass that gains less than a hundredth of the total for so much work is the last."""


def raise_value(draft: Draft, seq: int) -> bool:
    """Whether anything moved. `seq` says where to begin, if the pool is too large to see whole."""
    improver, own, moves = _Improver(draft), draft.ledger.standings.own, draft.moves_left
    while improver.can_go_on():
        total, work = sum(own), improver.prospects.work
        improver.make_pass(seq := seq + 1)
        gain, spent = sum(own) - total, improver.prospects.work - work
        if 100 * gain * _WORK_A_PERCENT <= abs(total) * spent:
            break
    return draft.moves_left < moves


class _Improver:
    def __init__(self, draft: Draft) -> None:
        self._draft, self._items = draft, list(draft.board.items())
        self._fair = draft.envies.worst() is None
        self.prospects = Prospects(draft, self._items)

    def can_go_on(self) -> bool:
        return self._draft.moves_left > 0 and self.prospects.work < WORK_MAX

    def make_pass(self, salt: int) -> None:
        """Give each copy one trade at most. One that is far below its hopes queues up again."""
        self.prospects.begin_pass(salt)
        queue = self._queue(salt)
        while queue and self.can_go_on():
            _, item, giver = heappop(queue)
            for rate, trade in self.prospects.trades(item, giver):
                if queue and 3 * rate < -2 * queue[0][0]:
                    heappush(queue, (-rate, item, giver))
                    break
                if self._try(trade):
                    break

    def _queue(self, salt: int) -> list[tuple[int, int, int]]:
        """As many copies as half of the work that is left allows."""
        items, prospects, queue = self._items, self.prospects, []
        start, work_max = scatter(salt, len(items)), (prospects.work + WORK_MAX) // 2
        for item in chain(items[start:], items[:start]):
            queue += [(-rate, item, giver) for giver, rate in prospects.hopes(item)]
            if prospects.work > work_max:
                break
        heapify(queue)
        return queue

    def _try(self, trade: Trade) -> bool:
        draft, ledger, agents = self._draft, self._draft.ledger, traders(trade)
        self.prospects.work += (50 + 20 * self.prospects.look) * len(trade)
        before = [] if self._fair else list(ledger.around(agents))
        mark = draft.make(trade)
        fits = all(draft.board.room(move.taker) >= 0 for move in trade)
        if fits and before:
            after = list(ledger.around(agents))
            fits = sum(after) <= sum(before) and max(after, default=0) <= max(before)
        elif fits:
            fits = not any(ledger.around(agents))
        if fits:
            draft.moves_left -= len(trade)
            draft.moved = True
        else:
            draft.board.undo(mark)
        return fits
