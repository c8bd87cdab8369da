"""`improve`: trades that raise the total value and make no envy, the best gain for a move first.

A *wish* is a copy that another agent values more than its holder does. It is granted alone if that
agent has room. If it has none, or that would make envy, a second move comes with it: the agent
gives an item in return, or passes one on to a third, or the giver gets one from a third.

The work is counted, in units of about one value looked at, so the same pool always gets the same
answer. The count depends on what the values are, and not on how they are stored.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from heapq import heapify, heappop, heappush, nlargest
from itertools import chain, compress, islice

from streamfair.allocators.steady.draft import Draft, Move, Trade
from streamfair.allocators.steady.search import traders
from streamfair.board import rows

WORK_MAX = 150_000_000
_PASSES_MAX = 12
_WISHES_MAX = 500_000
_SUITORS = 24
"""For one item in one pass."""
_WINDOW = 32
_SECOND_MOVES_TRIED = 4

_Wish = tuple[int, bool, int, int, int]
"""The most that it can gain in two moves, negated; whether that is worked out; and the move."""


def raise_value(draft: Draft, seq: int) -> bool:
    """Whether anything moved. `seq` says where to begin, if the pool is too large to see whole."""
    improver = _Improver(draft)
    for number in range(_PASSES_MAX):
        if not improver.make_pass(seq + number):
            break
    return improver.clock > 0


class _Improver:
    def __init__(self, draft: Draft) -> None:
        self._draft, self._board = draft, draft.board
        self._active = draft.ledger.standings.active
        self._items = list(self._board.items())
        sample = self._items[:: len(self._items) // 64 + 1]
        self._width = sum(map(self._breadth, sample)) // (len(sample) or 1) + 8
        self._work_left = WORK_MAX
        self._fair = draft.envies.worst() is None
        self.clock = 0
        """Counts the trades made."""
        self._changed_at: dict[int, int] = {}
        self._refused_at: dict[Move, int] = {}
        self._takers: dict[int, list[int]] = {}
        self._likes: defaultdict[int, list[tuple[int, int, int]]] = defaultdict(list)

    def make_pass(self, salt: int) -> bool:
        draft, before = self._draft, self.clock
        wishes = self._wishes(salt) if draft.moves_left > 0 else []
        while wishes and draft.moves_left > 0 and self._work_left > 0:
            _, worked_out, *parts = heappop(wishes)
            move = Move(*parts)
            if not self._is_possible(move):
                continue
            if not worked_out and move.taker in self._board.free and self._try((move,)):
                continue
            options = self._with_second_move(move) if draft.moves_left > 1 else []
            if options and not worked_out:
                heappush(wishes, (-options[0][0], True, *move))
            elif not any(self._try(trade) for _, trade in options):
                self._refused_at[move] = self.clock
        return self.clock > before and self._work_left > 0

    def _wishes(self, salt: int) -> list[_Wish]:
        items = self._items
        self._takers, self._likes = {}, defaultdict(list)
        wishes: list[_Wish] = []
        start = salt * 0x9E3779B97F4A7C15 % (len(items) or 1)
        seen_max = self._work_left // 2 // self._width
        for item in islice(chain(items[start:], items[:start]), seen_max):
            self._work_left -= self._width
            wishes += self._wishes_for(item, salt)
            if len(wishes) >= _WISHES_MAX:
                break
        for agent, likes in self._likes.items():
            self._likes[agent] = nlargest(_WINDOW, likes)
        heapify(wishes)
        return wishes

    def _wishes_for(self, item: int, salt: int) -> Iterator[_Wish]:
        board = self._board
        holders = board.holders[item] or ()
        held = sorted((board.value(item, at), at) for at in holders if board.may_move(item, at))
        if not held:
            return
        least, first_giver = held[0]
        keener = [one for one in self._opinions(item, least) if board.may_take(item, one[1])]
        keener.sort(reverse=True)
        if len(keener) > _SUITORS:  # equals take turns from pass to pass
            turn = (item + salt * _SUITORS) % len(keener)
            keener = nlargest(_SUITORS, keener[turn:] + keener[:turn], key=lambda one: one[0])
        for value, taker in keener:
            self._likes[taker].append((value - least, item, first_giver))
            for old, giver in held:
                if value > old and not self._was_refused(Move(item, giver, taker)):
                    yield 2 * (old - value), False, item, giver, taker

    def _breadth(self, item: int) -> int:
        """How many active agents the item matters to."""
        return sum(map(bool, compress(self._board.row(item), self._active)))

    def _opinions(self, item: int, least: int) -> list[tuple[int, int]]:
        """Value and agent, for the active agents that value the item so much or more."""
        board, active = self._board, self._active
        row, plain = board.rows[item], board.plain[item]
        least = least or 1  # or every agent that a good does not name would be listed
        named = enumerate(board.row(item)) if plain >= least else rows.named(row)
        return [(value, agent) for agent, value in named if value >= least and active[agent]]

    def _with_second_move(self, move: Move) -> list[tuple[int, Trade]]:
        """The best few trades that begin with this move, each with its gain."""
        board, (item, giver, taker) = self._board, move
        gain, seconds = self._gain(move), []
        for other in _window(board.bundles[taker], item):
            if board.may_move(other, taker):
                seconds += [Move(other, taker, giver), *self._passed_on(other, taker, giver)]
        if taker in board.free:
            seconds += [
                Move(other, holder, giver) for _, other, holder in self._likes.get(giver, ())
            ]
        self._work_left -= 8 * len(seconds) + 16
        rated = [(gain + self._gain(second), second) for second in seconds]
        good = (
            (total, (move, second))
            for total, second in sorted(rated, reverse=True)
            if total > 0
            and second.item != item
            and self._is_possible(second)
            and not self._draft.wastes(second)
        )
        return list(islice(good, _SECOND_MOVES_TRIED))

    def _passed_on(self, item: int, holder: int, giver: int) -> list[Move]:
        """To the keenest agent with room, if there is one."""
        board = self._board
        if item not in self._takers:
            self._work_left -= self._width
            least = 1 if board.value(item, holder) >= 0 else 4 * board.value(item, holder)
            roomy = [one for one in self._opinions(item, least) if one[1] in board.free]
            able = (at for _, at in sorted(roomy, reverse=True) if board.may_take(item, at))
            self._takers[item] = list(islice(able, 4))
        takers = (at for at in self._takers[item] if at != giver and at in board.free)
        return [Move(item, holder, taker) for taker in islice(takers, 1)]

    def _gain(self, move: Move) -> int:
        return self._board.value(move.item, move.taker) - self._board.value(move.item, move.giver)

    def _is_possible(self, move: Move) -> bool:
        """But for room, which the other move of a trade may make."""
        board = self._board
        held = move.giver in (board.holders[move.item] or ())
        return held and board.may_take(move.item, move.taker) and board.room(move.taker) >= 0

    def _was_refused(self, move: Move) -> bool:
        changed = max(self._changed_at.get(agent, 0) for agent in move[1:])
        return self._refused_at.get(move, -1) >= changed

    def _try(self, trade: Trade) -> bool:
        draft, ledger, agents = self._draft, self._draft.ledger, traders(trade)
        self._work_left -= 8 * self._width * len(trade) + 100
        before = [] if self._fair else list(ledger.around(agents))
        mark = draft.make(trade)
        fits = all(self._board.room(move.taker) >= 0 for move in trade)
        if fits and before:
            after = list(ledger.around(agents))
            fits = sum(after) <= sum(before) and max(after, default=0) <= max(before)
        elif fits:
            fits = not any(ledger.around(agents))
        if not fits:
            self._board.undo(mark)
            return False
        draft.moves_left -= len(trade)
        draft.moved = True
        self.clock += 1
        self._changed_at.update(dict.fromkeys(agents, self.clock))
        return True


def _window(items: Sequence[int], offset: int) -> Sequence[int]:
    step = len(items) // _WINDOW + 1
    return items[offset % step :: step]
