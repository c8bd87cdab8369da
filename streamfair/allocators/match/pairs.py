"""The pairs of an item and an agent that a flow may choose from, as arrays.

A pair's *key* is `item * seats + agent`. Keys are kept sorted, so the order of pairs is the same
whichever seats are vacant, and whether a row is stored dense or sparse.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from functools import cache
from zlib import crc32

import numpy as np

from streamfair.allocators.match import lottery
from streamfair.allocators.match.flow import Numbers, numbers, scrambled
from streamfair.board import Board, rows


class Pairs:
    """The values of some items. Reading them is slow, so all flows of one event share this."""

    def __init__(self, board: Board, items: Sequence[int], item_names: Sequence[str] = ()) -> None:
        """With `item_names`, the lots are those of the pool's lottery."""
        self.board, self.items, self.seats = board, items, max(len(board.agents), 1)
        self.skilled = cache(self._skilled)
        agents: list[int] = []
        values: list[int] = []
        for item in items:
            row = board.rows[item]
            agents += row if isinstance(row, dict) else range(len(row))
            values += row.values() if isinstance(row, dict) else row
        lengths = [len(board.rows[item]) for item in items]
        self._items = np.array(items, np.int64)
        both = numbers(values + [board.default_values[item] for item in items])
        named_values, self._defaults = both[: len(values)], both[len(values) :]
        keys = np.repeat(self._items, lengths) * self.seats + np.array(agents, np.int64)
        differs = np.flatnonzero(named_values != np.repeat(self._defaults, lengths))
        order = differs[np.argsort(keys[differs], kind="stable")]
        self.named: Numbers = keys[order]
        """The pairs whose value is not their item's default value."""
        self._values = named_values[order]
        self.agent_lots = np.array([crc32((name or "").encode()) for name in board.agents])
        """By seat, a number that breaks ties. It comes from the name, and an item's from its
        values, so that the order in which they came has no say."""
        self.item_lots = self._digests = self._digests_of_values()
        if item_names and (seed := board.rules.lottery) is not None:
            self.agent_lots = np.array(lottery.lots(seed, "agent", board.agents))
            self.item_lots = np.array(lottery.lots(seed, "item", item_names))

    def alike(self) -> list[list[int]]:
        """Each set of items that have the same values and rules, in the order of their lots."""
        board, digests = self.board, self._digests.tolist()
        shared = Counter(digests[item] for item in self.items)
        sets = defaultdict(list)
        for item in sorted(self.items, key=self.item_lots.__getitem__):
            if shared[digests[item]] > 1:
                default, named = board.default_values[item], rows.named(board.rows[item])
                own = {pair for pair in named if pair[1] != default and board.agents[pair[0]]}
                sets[default, frozenset(own), board.rules_of(item)].append(item)
        return [items for items in sets.values() if len(items) > 1]

    def count_distinct_values(self) -> int:
        return int(np.count_nonzero(np.diff(np.sort(self._values)))) + 1

    def _digests_of_values(self) -> Numbers:
        items, agents = np.divmod(self.named, self.seats)
        seated = np.array([name is not None for name in self.board.agents], bool)[agents]
        parts = scrambled((self._values % (1 << 60)).astype(np.int64) + self.agent_lots[agents])
        lots = np.zeros(len(self.board.holders), np.int64)
        lots[self._items] = (self._defaults % (1 << 60)).astype(np.int64)
        np.add.at(lots, items[seated], parts[seated])
        return scrambled(lots) >> 2

    def keys(self, agents_by_item: Iterable[tuple[int, Iterable[int]]]) -> Numbers:
        keys = [item * self.seats + agent for item, agents in agents_by_item for agent in agents]
        return np.array(keys, np.int64)

    def product(self, items: Collection[int], agents: Collection[int]) -> Numbers:
        starts = np.array(list(items), np.int64) * self.seats
        return np.add.outer(starts, np.array(list(agents), np.int64)).ravel()

    def listed(self, items: Iterable[int], rule: str) -> Numbers:
        """The pairs that the items name in `only`, or in `barred`."""
        seats, rules_of = self.board.seats, self.board.rules_of
        names = ((item, getattr(rules_of(item), rule) or ()) for item in items)
        return self.keys((item, [seats[a] for a in some if a in seats]) for item, some in names)

    def defaults(self, items: Numbers) -> Numbers:
        return self._defaults[np.searchsorted(self._items, items)]

    def values(self, keys: Numbers) -> Numbers:
        values, named = self.defaults(keys // self.seats), among(keys, self.named)
        values[named] = self._values[np.searchsorted(self.named, keys[named])]
        return values

    def allowed(self, keys: Numbers, items: Sequence[int]) -> Numbers:
        """`Board.may_hold` for each of these sorted keys, which belong to these items."""
        allowed = ~among(keys, np.sort(self.listed(items, "barred")))
        only = np.sort(self.listed(items, "only"))
        for item in items:
            rules = self.board.rules_of(item)
            if rules.needs or rules.only is not None:
                own = slice(*np.searchsorted(keys, [item * self.seats, (item + 1) * self.seats]))
                allowed[own] &= self.skilled(rules.needs)[keys[own] % self.seats]
                if rules.only is not None:
                    allowed[own] &= among(keys[own], only)
        return allowed

    def _skilled(self, needs: frozenset[str]) -> Numbers:
        return np.array([needs <= rules.skills for rules in self.board.agent_rules], bool)


def among(keys: Numbers, sorted_keys: Numbers) -> Numbers:
    """Like `numpy.isin`, which would sort both anew."""
    if not len(sorted_keys):
        return np.zeros(len(keys), bool)
    places = np.minimum(np.searchsorted(sorted_keys, keys), len(sorted_keys) - 1)
    return np.asarray(sorted_keys[places] == keys)


def union(*parts: Numbers) -> Numbers:
    keys = np.sort(np.concatenate(parts), kind="stable")
    return np.asarray(keys[np.diff(keys, prepend=-1) != 0])
