"""The trades that would raise the total value, for one copy at a time.

Each begins with the copy going to an agent that values it more. That agent may give an item in
return, or pass one on to a third; or a third makes up for the giver's loss.
"""

from array import array
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from heapq import nlargest
from itertools import chain, compress, islice
from operator import itemgetter

from streamfair.allocators.base import Move
from streamfair.allocators.pseudorandom import rotated
from streamfair.allocators.steady.ledger.envy_precheck import EnvyPrecheck
from streamfair.allocators.steady.turn import Trade, Turn, traders
from streamfair.board import rows

_TAKERS = 24
"""In one pass, a copy is offered to so many of those that value it most, and as many others."""
_RETURNS = 16
"""So many of a taker's items are considered for giving in return."""
_SPARES = 64
_TRADES = 32

_Option = tuple[int, int, tuple[int, int, int] | None]
"""A trade's rate, the copy's taker, and any second move. The *rate* is the gain in value for two
moves, so it is twice the gain of a single move."""


class ValueTrades:
    def __init__(self, turn: Turn, items: list[int]) -> None:
        self._turn, self._board, self._items = turn, turn.board, items
        self._precheck = EnvyPrecheck(turn.ledger)
        self._active = turn.ledger.scores.active
        sample = items[:: len(items) // 64 + 1]
        self._width = sum(map(self._breadth, sample)) // (len(sample) or 1) + 8
        self.look = min(self._width // 5, 30 + self._width // 100)
        """The work of one look at an item's row. Long rows are handled in bulk."""
        self.work = 0
        self._ranked: dict[int, array[int]] = {}
        self.begin_pass(0)

    def begin_pass(self, salt: int) -> None:
        """Where there is too much to weigh, each `salt` picks another sample."""
        self._salt = salt
        self._takers: dict[tuple[int, str | None], int | None] = {}
        self._spares: list[tuple[int, int, int]] | None = None

    def gain_bounds(self, item: int) -> Iterator[tuple[int, int]]:
        """Each holder of the item that values it less than another agent, and the best rate."""
        board, holders = self._board, self._board.holders[item] or ()
        self.work += 5
        best = next((agent for agent in self._ranking(item) if agent not in holders), None)
        if best is not None:
            for giver in holders:
                gain = board.value(item, best) - board.value(item, giver)
                if gain > 0 and board.may_move(item, giver):
                    yield giver, 2 * gain

    def trades(self, item: int, giver: int) -> Iterator[tuple[int, Trade]]:
        """The trades of a copy that are not sure to make envy, with their rates, the best first."""
        if giver not in (self._board.holders[item] or ()):
            return
        options = self._options(item, giver)
        if self._board.zone_sizes or self._board.group_bundles:
            # Zones and groups may bar all of the best options, so sift them before picking.
            options = (one for one in options if self._is_allowed(_trade(item, giver, one)))
        for option in nlargest(_TRADES, options, key=itemgetter(0)):
            trade = _trade(item, giver, option)
            affordable = len(trade) <= self._turn.moves_left
            if affordable and self._is_possible(trade) and self._looks_fair(trade):
                yield option[0], trade

    def _options(self, item: int, giver: int) -> Iterator[_Option]:
        value = self._board.value
        loss = value(item, giver)
        can_spare = self._can_spare(loss, giver)
        taker = self._taker(item, giver)
        if taker is not None and (gain := value(item, taker) - loss) > 0:
            if can_spare:
                yield 2 * gain, taker, None
            for cost, other, third in () if can_spare else self._spare_copies():
                relief = value(other, giver)
                if relief > 0 and (total := gain + relief - cost) > 0 and third != taker:
                    yield total, taker, (other, third, giver)
        for taker in self._valuing_more(item, loss):
            gain = value(item, taker) - loss
            others = self._sample(self._turn.items_in_return(Move(item, giver, taker)), _RETURNS)
            self.work += 2 + len(others)
            for other in others:
                left = gain - value(other, taker)
                if (total := left + value(other, giver)) > 0:
                    yield total, taker, (other, taker, giver)
                next_taker = self._taker(other, taker) if can_spare else None
                if next_taker is not None and (total := left + value(other, next_taker)) > 0:
                    yield total, taker, (other, taker, next_taker)

    def _ranking(self, item: int) -> Sequence[int]:
        """The active agents that may hold the item, those that value it most first."""
        if item not in self._ranked:
            board, row = self._board, self._board.rows[item]
            if board.default_values[item] or rows.has_negative(row):
                values = dict(enumerate(board.row(item)))
            else:  # Agents that value it at 0 can be left out, since they gain nothing.
                values = {agent: value for agent, value in rows.named(row) if value}
            agents = [agent for agent in sorted(values) if self._active[agent]]
            if board.rules_of(item).restricted:
                agents = [agent for agent in agents if board.may_hold(item, agent)]
            # They are rotated so that equals do not always come in one order.
            ranked = sorted(rotated(agents, item), key=values.__getitem__, reverse=True)
            self._ranked[item] = array("i", ranked)
            self.work += self._width // 2
        return self._ranked[item]

    def _valuing_more(self, item: int, than: int) -> list[int]:
        board, ranking = self._board, self._ranking(item)
        valuing_more = ranking[
            : bisect_left(ranking, -than, key=lambda one: -board.value(item, one))
        ]
        some = chain(valuing_more[:_TAKERS], self._sample(valuing_more[_TAKERS:], _TAKERS))
        return [agent for agent in some if agent not in (board.holders[item] or ())]

    def _taker(self, item: int, giver: int) -> int | None:
        """Who values it most, of those that could simply take it when this pass last looked."""
        able_among, key = self._turn.placer.able_among, self._copy(item, giver)
        taker = self._takers.get(key, -1)
        if taker is not None and not able_among(item, [taker], giver):
            self.work += 3 * self.look
            able = able_among(item, self._ranking(item), giver)
            self._takers[key] = taker = self._precheck.first_unopposed(item, able)
        return taker

    def _copy(self, item: int, holder: int) -> tuple[int, str | None]:
        """The copies of an item that are in one zone have the same possible takers."""
        return item, self._board.agent_rules[holder].zone

    def _spare_copies(self) -> list[tuple[int, int, int]]:
        """Value, item and holder of the copies that their holders would miss least."""
        if self._spares is None:
            board = self._board
            held = ((item, at) for item in self._items for at in board.holders[item] or ())
            copies = sorted((board.value(item, at), item, at) for item, at in held)
            self.work += len(copies)
            spare = (one for one in copies if self._can_spare(one[0], one[2]))
            self._spares = list(islice(spare, _SPARES))
        self.work += _SPARES // 2
        return self._spares

    def _can_spare(self, value: int, agent: int) -> bool:
        self.work += self.look
        return not self._precheck.would_envy(agent, -value, [agent])

    def _is_allowed(self, trade: Trade) -> bool:
        self.work += 4
        return self._turn.allows(trade)

    def _is_possible(self, trade: Trade) -> bool:
        """Whether the copies are still where they were, and the rules let them move so."""
        board = self._board
        held = all(giver in (board.holders[item] or ()) for item, giver, _ in trade)
        movable = held and all(board.may_move(item, giver) for item, giver, _ in trade)
        return movable and self._turn.allows(trade)

    def _looks_fair(self, trade: Trade) -> bool:
        value, precheck, agents = self._board.value, self._precheck, traders(trade)
        self.work += 10 + 2 * self.look
        changes = dict.fromkeys(agents, 0)
        for item, giver, taker in trade:
            changes[giver] -= value(item, giver)
            changes[taker] += value(item, taker)
        if any(precheck.would_envy(agent, change, agents) for agent, change in changes.items()):
            return False
        lost = {move.giver: move.item for move in trade}
        for item, giver, taker in trade:
            if precheck.objector(taker, item, lost.get(taker), agents) is not None:
                if taker not in lost:
                    self._takers.pop(self._copy(item, giver), None)
                return False
        return True

    def _breadth(self, item: int) -> int:
        """How many active agents the item matters to."""
        return sum(map(bool, compress(self._board.row(item), self._active)))

    def _sample(self, numbers: Sequence[int], size: int) -> Sequence[int]:
        step = len(numbers) // size + 1
        return numbers[self._salt % step :: step]


def _trade(item: int, giver: int, option: _Option) -> Trade:
    _, taker, second = option
    first = Move(item, giver, taker)
    return (first, Move(*second)) if second else (first,)
