"""An item as agents see it in another's bundle: a good that one may not hold counts 0 to it."""

import sys
from bisect import bisect_left, insort
from collections.abc import Iterable, Sequence

from streamfair.board import Board, Row, rows

ANYONE = sys.maxsize
"""Stands for every agent that no item of a bundle names."""
SMALL_BUNDLE = 24
"""Up to this many items, looking at all of them is cheaper than keeping a shortlist."""


def eligible_value(board: Board, item: int, viewer: int) -> int:
    """The viewer's value for the item, but 0 for a good that it may not hold."""
    value = board.value(item, viewer)
    if value <= 0 or item not in board.item_rules:
        return value
    if viewer == ANYONE:
        return value if board.item_rules[item].allows(None, frozenset()) else 0
    return value if board.may_hold(item, viewer) else 0


def eligible_values(board: Board, items: Sequence[int], viewer: int) -> list[int]:
    if board.features["restricted"]:
        return [eligible_value(board, item, viewer) for item in items]
    return board.values(items, viewer)


def eligible_row(board: Board, item: int) -> tuple[Row, int]:
    """Everyone's `eligible_value` of the item, as a row and a default value."""
    row, default = board.rows[item], board.default_values[item]
    rules = board.item_rules.get(item)
    if rules is None or not rules.restricted:
        return row, default
    if rules.only is None and not rules.needs:
        barred = [board.seats[name] for name in rules.barred if name in board.seats]
        hidden = [seat for seat in barred if rows.value_in(row, default, seat) > 0]
    elif default <= 0:
        agents, own, obstacle = board.agents, board.agent_rules, rules.obstacle
        wanting = [seat for seat, value in rows.named(row) if value > 0]
        hidden = [seat for seat in wanting if obstacle(agents[seat], own[seat].skills)]
    else:
        assert isinstance(row, dict)
        names = board.seats if rules.only is None else rules.only & board.seats.keys()
        seats = {*row, *map(board.seats.__getitem__, names)}
        return {seat: value for seat in seats if (value := eligible_value(board, item, seat))}, 0
    if hidden:
        row = row.copy() if isinstance(row, dict) else row[:]
        for seat in hidden:
            row[seat] = 0
    return row, default


class Shortlists:
    """When a viewer's best item leaves a bundle, the next best comes from here.

    A shortlist has a viewer's highest values in a bundle. It is made on first need from an eighth
    of the bundle, so the scan that makes it is paid for by the many removals that use it up.
    """

    def __init__(self, board: Board) -> None:
        self._board = board
        self.by_holder: dict[int, dict[int, list[int]]] = {}

    def best(self, holder: int, viewer: int) -> int:
        """The viewer's value for the best good in the bundle, or 0."""
        highest = self.by_holder.get(holder, {}).get(viewer)
        if highest is None:
            highest = eligible_values(self._board, self._board.bundles[holder], viewer)
            if len(highest) <= SMALL_BUNDLE:
                return max([0, *highest])
            highest = sorted(highest)[-(len(highest) // 8) :]
            self.by_holder.setdefault(holder, {})[viewer] = highest
        return max(0, highest[-1])

    def bests(self, holder: int, viewers: list[int]) -> Iterable[tuple[int, int]]:
        """`best` for each viewer. A small bundle is read once for them all."""
        board, bundle = self._board, self._board.bundles[holder]
        if len(bundle) > SMALL_BUNDLE or len(viewers) < 2:
            return [(viewer, self.best(holder, viewer)) for viewer in viewers]
        bests = [0] * len(viewers)
        for item in bundle:
            bests = [*map(max, bests, rows.values_in(*eligible_row(board, item), viewers))]
        return zip(viewers, bests, strict=True)

    def add(self, holder: int, row: Row, default: int) -> None:
        longest = max(len(self._board.bundles[holder]) // 4, 2)
        for viewer, highest in self.by_holder[holder].items():
            if (value := rows.value_in(row, default, viewer)) >= highest[0]:
                insort(highest, value)
                if len(highest) > longest:
                    del highest[: len(highest) // 2]

    def remove(self, holder: int, row: Row, default: int) -> None:
        lists = self.by_holder[holder]
        for viewer, highest in list(lists.items()):
            if (value := rows.value_in(row, default, viewer)) >= highest[0]:
                del highest[bisect_left(highest, value)]
                if not highest:
                    del lists[viewer]

    def forget(self, viewer: int) -> None:
        for lists in self.by_holder.values():
            lists.pop(viewer, None)
