"""What each agent owns by its own values, and the *fullness* that its scores are divided by.

An agent's fullness is what it owns for its weight, plus an offset. The offset credits it with one
large item, or an empty bundle would win whatever comes. In a pool with a capacity, bundles are
small, and what costs value is being forced to serve an empty one late. So there the first item
counts for more and the later ones for less.
"""

import sys
from bisect import bisect_left, insort
from collections.abc import Callable, Iterable
from itertools import compress
from math import sqrt
from operator import floordiv

from streamfair.board import Board, rows

_SCALES_APART = 8
"""An agent whose largest value is this many times below the pool's has a scale of its own."""
_ROWS_AT_ONCE = 4096


class Scores:
    """The offsets depend on the largest values. Those are taken from all rows on the board.

    So a removed item counts until its gap is closed, which spares a removal from searching for the
    next largest.
    """

    def __init__(self, board: Board) -> None:
        self._board, self._weights = board, board.weights
        self.on_change: Callable[[int], None] | None = None
        self._capped = board.rules.capacity is not None
        self.own: list[int] = []
        self.chores: dict[int, list[int]] = {}
        """Each agent's own negative values, the worst first."""
        self.active: list[bool] = []
        self.fullness: list[float] = []
        """By agent. It is always above 0, so that it can be divided by."""
        self.weighted = False
        self._offsets: list[float] = []
        self._largest: list[int] = []
        self._largest_default = max(map(abs, board.default_values), default=0)
        self._top = self._heaviest = self._divisor = 0
        self._lowest: tuple[int, int] | None = None
        self._grow()
        for agent, bundle in enumerate(board.bundles):
            values = board.values(bundle, agent)
            self.own[agent] = sum(values)
            if board.rules.chores:
                self.chores[agent] = sorted(value for value in values if value < 0)
        self._find_largest()
        self.agents_changed(range(len(board.agents)), values_too=False)

    def add(self, agent: int, value: int) -> None:
        self.own[agent] = own = self.own[agent] + value
        if value < 0:
            insort(self.chores.setdefault(agent, []), value)
        if own < 0 or self.on_change or self._capped:
            self._restate(agent)
        else:  # what `_restate` would do, without the cost of its calls
            self.fullness[agent] = own / self._weights[agent] + self._offsets[agent]
        self._lowest = None

    def remove(self, agent: int, value: int) -> None:
        self.own[agent] -= value
        if value < 0:
            del self.chores[agent][bisect_left(self.chores[agent], value)]
        self._restate(agent)
        self._lowest = None

    def own_less_worst_chore(self, agent: int) -> int:
        """What the agent owns without its worst chore."""
        chores = self.chores.get(agent)
        return self.own[agent] - chores[0] if chores else self.own[agent]

    def benefit(self, agent: int, change: int) -> float:
        """What a change in the value of its bundle means to an agent: more, the less it has."""
        return change / self._level(agent, self.own[agent] + change // 2)

    def nobody_envies(self, holder: int, best: int, rest: int) -> bool:
        """True only if nobody who saw the holder's bundle like this could envy it."""
        if rest <= 0 and not self.chores:
            return True
        if self._lowest is None:
            own = self._least(self.own)
            own_less_worst_chore = (
                self._least(map(self.own_less_worst_chore, range(len(self.own))))
                if self.chores
                else own
            )
            self._lowest = own, own_less_worst_chore
        weight = self._weights[holder]
        return rest <= self._lowest[0] * weight or rest + best <= self._lowest[1] * weight

    def note_values(self, values: Iterable[tuple[int, int]], default: int = 0) -> None:
        """Take in a new row, or those of its values that might be an agent's largest."""
        largest, agents = self._largest, self._board.agents
        risen = [(at, abs(one)) for at, one in values if abs(one) > largest[at] and agents[at]]
        if not (risen or default):
            return
        top = self._top
        for agent, value in risen:
            largest[agent] = value
            top = max(top, value)
        if top > self._top or abs(default) > self._largest_default:
            self._largest_default = max(self._largest_default, abs(default))
            self._top = max(top, self._largest_default)
            self._set_offsets(range(len(agents)))
        elif risen:
            self._set_offsets(agent for agent, _ in risen)

    def agents_changed(self, agents: Iterable[int], values_too: bool) -> None:
        board, agents = self._board, list(agents)
        self._grow()
        for agent in agents:
            self.active[agent] = not board.agent_rules[agent].paused
            if board.agents[agent] is None:
                self._largest[agent] = 0
            elif values_too:
                values = (rows.value_in(row, 0, agent) for row in board.rows)
                self._largest[agent] = max(map(abs, values), default=0)
        before = self._top, self._heaviest, self._divisor
        self._top = max([self._largest_default, *self._largest])
        self._heaviest = max(self._weights, default=1)
        self._divisor = board.divisor
        self.weighted, self._lowest = self._heaviest > 1, None
        same = before == (self._top, self._heaviest, self._divisor)
        self._set_offsets(agents if same else range(len(self.own)))

    def _grow(self) -> None:
        for _ in range(len(self.own), len(self._board.agents)):
            self.own.append(0)
            self.active.append(False)
            self.fullness.append(1.0)
            self._offsets.append(1.0)
            self._largest.append(0)

    def _find_largest(self) -> None:
        board, largest = self._board, self._largest
        for start in range(0, len(board.rows), _ROWS_AT_ONCE):
            some, width = board.rows[start : start + _ROWS_AT_ONCE], len(largest)
            if not board.rules.chores and (cells := rows.joined(some, width)):
                some = [[max(cells[agent::width]) for agent in range(width)]]
            for row in filter(None, some):
                for agent, value in rows.named(row):
                    if abs(value) > largest[agent]:
                        largest[agent] = abs(value)

    def _set_offsets(self, agents: Iterable[int]) -> None:
        top = self._top or 1
        for agent in agents:
            own_scale = max(self._largest[agent], self._largest_default) * _SCALES_APART
            self._offsets[agent] = (own_scale if 0 < own_scale < top else top) / self._heaviest
            self._restate(agent)

    def _restate(self, agent: int) -> None:
        self.fullness[agent] = self._level(agent, self.own[agent])
        if self.on_change:
            self.on_change(agent)

    def _level(self, agent: int, own: int) -> float:
        """The fullness of an agent that owns so much.

        With chores it goes on falling, but never to 0, so one score serves goods and chores.
        """
        share, offset = own / self._weights[agent], self._offsets[agent]
        if own >= 0:
            return offset + (sqrt(2 * share) * sqrt(offset) if self._capped else share)
        return offset * (offset / (offset - share)) or sys.float_info.min

    def _least(self, amounts: Iterable[int]) -> int:
        """The least for its weight among the active agents, rounded down."""
        if self.weighted:
            amounts = map(floordiv, amounts, self._weights)
        return min(compress(amounts, self.active), default=0)
