"""Agents pick their best item left, the earliest on a tie, in time that follows the values."""

from collections import defaultdict
from collections.abc import Sequence

from streamfair.board import Board, rows


class Picker:
    """An agent's best is either its best named item, or the best of the others by default value."""

    def __init__(self, board: Board, items: Sequence[int]) -> None:
        """`items` must be in order of arrival."""
        self._board = board
        self.left = set(items)
        self._by_default = sorted(items, key=board.default_values.__getitem__, reverse=True)
        self._skips = list(range(len(items) + 1))
        """For each place in `_by_default`, a place from which on an item may be left."""
        self._places = {item: place for place, item in enumerate(self._by_default)}
        self._cursors: defaultdict[int, int] = defaultdict(int)
        self._named: defaultdict[int, list[int]] = defaultdict(list)
        """By agent, the best last."""
        for item in reversed(items):
            for agent, value in rows.named(board.rows[item]):
                if value != board.default_values[item] and board.may_hold(item, agent):
                    self._named[agent].append(item)
        for agent, named in self._named.items():
            named.sort(key=lambda item: board.value(item, agent))

    def best(self, agent: int) -> int | None:
        """Of the items left that the agent may hold."""
        board, named = self._board, self._named[agent]
        while named and named[-1] not in self.left:
            named.pop()
        choices = named[-1:] + self._best_unnamed(agent)
        return max(choices, key=lambda item: (board.value(item, agent), -item), default=None)

    def take(self, item: int) -> None:
        self.left.remove(item)
        self._skips[self._places[item]] += 1

    def _best_unnamed(self, agent: int) -> list[int]:
        board = self._board
        while (place := self._next_left(self._cursors[agent])) < len(self._by_default):
            item = self._by_default[place]
            if board.value(item, agent) == board.default_values[item] and board.may_hold(
                item, agent
            ):
                return [item]
            self._cursors[agent] = place + 1
        return []

    def _next_left(self, place: int) -> int:
        skips = self._skips
        while skips[place] != place:
            skips[place] = place = skips[skips[place]]
        return place
