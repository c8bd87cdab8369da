"""`improve`: moving copies apart that exceed a limit, and trades that raise the total value.

Those trades make no envy, and the best gain for a move comes first. The work is counted and not
timed, so the same pool always gets the same answer. The count depends on what the values are, and
not on how they are stored.
"""

from heapq import heapify, heappop, heappush

from streamfair.allocators import chains
from streamfair.allocators.pseudorandom import rotated, scatter
from streamfair.allocators.steady.turn import Trade, Turn, traders
from streamfair.allocators.steady.value_trades import ValueTrades

WORK_MAX = 100_000_000
"""The most work that one `improve` may do, in units of about a microsecond."""
_WORK_A_PERCENT = 40_000_000
"""A pass that gains less than a hundredth of the total for so much work is the last."""


def move_apart(turn: Turn) -> None:
    """Move the copies that are beyond `per_zone` or `per_group`, as far as the budget goes."""
    board, placer = turn.board, turn.placer
    for item, holder in chains.over_limits(board):
        if turn.moves_left <= 0:
            return
        mark, lacking = len(board.undo_log), board.lacking(item)
        board.take(item, _most_loaded_in_zone(turn, item, holder))
        if not board.has_taker(item):
            chains.make_room(board, item, set())
        elif placer.place_with_interested(item) > lacking and not placer.place_with_others(item):
            board.give(item, placer.candidates(item)[-1])
        if board.lacking(item) > lacking or turn.moves_since(mark) > turn.moves_left:
            board.undo(mark)
        else:
            turn.spend(mark, "copies beyond a zone's or a group's limit were moved apart")


def _most_loaded_in_zone(turn: Turn, item: int, holder: int) -> int:
    """Of too many copies in a zone, any may go. It is best taken from the agent that has most."""
    board, own, rules = turn.board, turn.ledger.scores.own, turn.board.agent_rules
    if board.group_room(board.rules_of(item).group, holder) < 0:
        return holder
    peers = [one for one in board.holders[item] or () if rules[one].zone == rules[holder].zone]
    movable = [one for one in reversed(peers) if board.may_move(item, one)]
    return max(movable, key=lambda one: abs(own[one]) / board.weights[one])


def raise_value(turn: Turn, seq: int) -> bool:
    """Make passes over the pool while they pay, and return whether anything moved.

    If the pool is too large for one pass to see whole, `seq` decides where it begins.
    """
    improver, own, moves = _Improver(turn), turn.ledger.scores.own, turn.moves_left
    while improver.can_go_on():
        total, work = sum(own), improver.trades.work
        improver.make_pass(seq := seq + 1)
        gain, spent = sum(own) - total, improver.trades.work - work
        if 100 * gain * _WORK_A_PERCENT <= abs(total) * spent:
            break
    return turn.moves_left < moves


class _Improver:
    def __init__(self, turn: Turn) -> None:
        self._turn, self._items = turn, list(turn.board.items())
        self._fair = turn.envies.worst() is None
        self.trades = ValueTrades(turn, self._items)

    def can_go_on(self) -> bool:
        return self._turn.moves_left > 0 and self.trades.work < WORK_MAX

    def make_pass(self, salt: int) -> None:
        """Give each copy one trade at most, in the order of what the copies might gain.

        A copy whose best trade gains far less than that goes back in the queue.
        """
        self.trades.begin_pass(salt)
        queue = self._queue(salt)
        while queue and self.can_go_on():
            _, item, giver = heappop(queue)
            for rate, trade in self.trades.trades(item, giver):
                if queue and 3 * rate < -2 * queue[0][0]:
                    heappush(queue, (-rate, item, giver))
                    break
                if self._try(trade):
                    break

    def _queue(self, salt: int) -> list[tuple[int, int, int]]:
        """A heap of copies by what they might gain. Making it may use half of the work left."""
        items, trades, queue = self._items, self.trades, []
        start, work_max = scatter(salt, len(items)), (trades.work + WORK_MAX) // 2
        for item in rotated(items, start):
            queue += [(-rate, item, giver) for giver, rate in trades.gain_bounds(item)]
            if trades.work > work_max:
                break
        heapify(queue)
        return queue

    def _try(self, trade: Trade) -> bool:
        """Make a trade, and take it back if it adds to the envy."""
        turn, ledger, agents = self._turn, self._turn.ledger, traders(trade)
        self.trades.work += (50 + 20 * self.trades.look) * len(trade)
        before = [] if self._fair else list(ledger.around(agents))
        mark = turn.make(trade)
        if before:
            after = list(ledger.around(agents))
            fits = sum(after) <= sum(before) and max(after, default=0) <= max(before)
        else:
            fits = not any(ledger.around(agents))
        if fits:
            turn.moves_left -= len(trade)
            turn.moved = True
        else:
            turn.board.undo(mark)
        return fits
