"""What each node holds, kept up to date as the board changes, and whether that is near its share.

Every figure follows from the board alone, however the board came to be as it is.
"""

from bisect import bisect_left, insort
from collections import Counter
from collections.abc import Iterable, Sequence
from fractions import Fraction
from math import lcm
from typing import NamedTuple
from zlib import crc32

from streamfair.allocators.base import Envy
from streamfair.allocators.level.peers import Cluster, Shares, among
from streamfair.allocators.pseudorandom import scramble
from streamfair.board import Board

COUNT_MARGIN = 2
"""How far from its share a count is still near."""


class Share(NamedTuple):
    copies: Fraction
    size: Fraction
    """In the pool's units."""
    leaders: Fraction


class Loads:
    """A `Watcher`, once the allocator has put it on the board."""

    def __init__(self, board: Board) -> None:
        self.board = board
        self.by_size = board.rules.aim == "size"
        """Whether the pool levels sizes alone, and leaves the counts as they come."""
        self.counts = [0] * len(board.agents)
        self.sizes = [0] * len(board.agents)
        self._counts_by_copies: dict[int, list[int]] = {}
        self._sizes_by_copies: dict[int, list[int]] = {}
        self._copies_in_group: dict[str, dict[int, int]] = {}
        """How many copies each group has out, by the `copies` of their items."""
        self._copies_of_size: Counter[int] = Counter()
        self._largest: int | None = None
        self._changed_groups: set[str] = set()
        self._changed_items: set[int] = set()
        self._far_groups: set[str] = set()
        self._crowded: set[int] = set()
        self._unfairness: Envy | None = None
        self._judged: object = None
        """The figures from which `_unfairness` was worked out."""
        for node, bundle in enumerate(board.bundles):
            for item in bundle:
                self._count(item, node, 1)
        self._read_nodes()

    # What the board reports.

    def gave(self, item: int, agent: int) -> None:
        self._count(item, agent, 1)
        self._reorder(agent)

    def took(self, item: int, agent: int) -> None:
        self._count(item, agent, -1)
        self._reorder(agent)

    def revalued(self, item: int) -> None:
        """Nobody holds the item, so no load has changed."""

    def agents_changed(self, agents: Iterable[int], *, values_too: bool) -> None:
        by_copies = *self._counts_by_copies.values(), *self._sizes_by_copies.values()
        for amounts in (self.counts, self.sizes, *by_copies):
            amounts += [0] * (len(self.board.agents) - len(amounts))
        self._read_nodes()

    def _read_nodes(self) -> None:
        board = self.board
        self.cluster = Cluster(board, board.active())
        self._limited = [
            node for node in self.cluster.nodes if board.agent_rules[node].per_group is not None
        ]
        self._salts = {node: crc32(name.encode()) for name, node in board.seats.items()}
        self._keys = {node: self._key(node) for node in self.cluster.nodes}
        self.emptiest_first = sorted(self._keys, key=self._keys.__getitem__)
        """By count for their weight, and then by size."""
        self._changed_groups.update(board.group_bundles)
        self._changed_items.update(board.item_rules if board.zone_sizes else self._crowded)

    def _key(self, node: int) -> tuple[float, float, int, int]:
        """Nodes with equal loads get a new order at each count, so that they form no teams."""
        count, weight = self.counts[node], self.board.weights[node]
        shuffled = scramble(self._salts[node] + count)
        return (2 * count + 1) / weight, self.sizes[node] / weight, shuffled, node

    def place(self, item: int, node: int) -> int:
        """Puts the nodes in an order that is different for each item, and does not change."""
        return scramble(self._salts[node] + item)

    def _reorder(self, node: int) -> None:
        if node in self._keys:
            order, key = self.emptiest_first, self._keys.__getitem__
            del order[bisect_left(order, key(node), key=key)]
            self._keys[node] = self._key(node)
            insort(order, node, key=key)

    def _count(self, item: int, node: int, sign: int) -> None:
        size, rules = self.board.size(item), self.board.rules_of(item)
        copies = rules.copies
        self.counts[node] += sign
        self.sizes[node] += sign * size
        if copies not in self._counts_by_copies:
            self._counts_by_copies[copies] = [0] * len(self.counts)
            self._sizes_by_copies[copies] = [0] * len(self.counts)
        self._counts_by_copies[copies][node] += sign
        self._sizes_by_copies[copies][node] += sign * size
        if sign < 0 and not any(self._counts_by_copies[copies]):
            del self._counts_by_copies[copies], self._sizes_by_copies[copies]
        left = _add(self._copies_of_size, size, sign)
        if self._largest is not None and size >= self._largest:
            self._largest = size if left else None
        if (group := rules.group) is not None:
            _add(self._copies_in_group.setdefault(group, {}), copies, sign)
            if not self._copies_in_group[group]:
                del self._copies_in_group[group]
            self._changed_groups.add(group)
        if self.board.zone_sizes:
            self._changed_items.add(item)

    # Shares, and who is far from them.

    @property
    def largest(self) -> int:
        if self._largest is None:
            self._largest = max(self._copies_of_size, default=0)
        return self._largest

    def count_shares(self, cluster: Cluster) -> Shares:
        return cluster.mixed_shares(self.counts, self._counts_by_copies)

    def size_shares(self, cluster: Cluster) -> Shares:
        return cluster.mixed_shares(self.sizes, self._sizes_by_copies)

    def shares(self, leaders: Sequence[int]) -> dict[int, Share]:
        """Of each node that is not paused, by seat. `leaders` counts the items that each leads."""
        cluster = self.cluster
        each = self.count_shares(cluster), self.size_shares(cluster), cluster.leader_shares(leaders)
        counts, sizes, led = (one.exact() for one in each)
        led = dict.fromkeys(cluster.nodes, Fraction()) | led
        return {node: Share(counts[node], sizes[node], led[node]) for node in cluster.nodes}

    def peak(self, sizes: Sequence[int]) -> Fraction:
        """The size of the fullest node, for each unit of its weight."""
        by_weight = self.cluster.everyone.by_weight.items()
        peaks = (Fraction(max(among(sizes, nodes)), weight) for weight, nodes in by_weight)
        return max(peaks, default=Fraction())

    def tolerated_peak(self) -> Fraction:
        """The highest `peak` at which every node can still be within `tolerance`."""
        weights, shares = self.board.weights, self.size_shares(self.cluster)
        rates = (Fraction(top, bottom * weights[nodes[0]]) for nodes, top, bottom in shares)
        return max(rates, default=Fraction()) * (1 + Fraction(self.board.rules.tolerance, 10**9))

    def overfull(self) -> list[int]:
        """The nodes that hold more than their `size_max`, and are not paused."""
        board = self.board
        return [node for node in board.held_sizes if board.space(node) < 0 and node in self._keys]

    def group_counts(self, group: str) -> list[int]:
        counts = [0] * len(self.counts)
        for node, items in self.board.group_bundles.get(group, {}).items():
            counts[node] = len(items)
        return counts

    def group_copies(self, group: str) -> int:
        return max(self._copies_in_group.get(group, ()), default=1)

    def counts_are_near(self) -> bool:
        return self.count_shares(self.cluster).are_near(self.counts, COUNT_MARGIN)

    def far_groups(self) -> set[str]:
        """The groups in which some node's count is not near its share, or is over `per_group`."""
        while self._changed_groups:
            group = self._changed_groups.pop()
            (self._far_groups.add if self._is_far(group) else self._far_groups.discard)(group)
        return self._far_groups

    def _is_far(self, group: str) -> bool:
        board = self.board
        if any(board.group_room(group, node) < 0 for node in self._limited):
            return True
        held = board.group_bundles.get(group, {}).values()
        if self.by_size or self._is_sparse(held):
            return False
        counts = self.group_counts(group)
        shares = self.cluster.shares(counts, self.group_copies(group))
        return not shares.are_near(counts, COUNT_MARGIN)

    def _is_sparse(self, held: Iterable[list[int]]) -> bool:
        """With equal weights, no share is above the largest count, so small counts are all near."""
        equal = len(self.cluster.everyone.by_weight) == 1
        return equal and max(map(len, held), default=0) <= COUNT_MARGIN

    def crowded(self) -> set[int]:
        """The items that have more copies in a zone than `per_zone` allows."""
        board = self.board
        while self._changed_items:
            item = self._changed_items.pop()
            holders = board.holders[item] or ()
            shared = len({board.agent_rules[node].zone for node in holders}) < len(holders)
            if shared and any(board.zone_room(item, node) < 0 for node in holders):
                self._crowded.add(item)
            else:
                self._crowded.discard(item)
        return self._crowded

    def unfairness(self) -> Envy | None:
        """The nodes furthest above and below their shares, unless every node's size is near."""
        state = self.cluster, self.largest, self._sizes_by_copies
        if state != self._judged:
            shares, tolerance = self.size_shares(self.cluster), self.board.rules.tolerance
            are_near = shares.are_near(self.sizes, self.largest, tolerance)
            self._unfairness = None if are_near else self._extremes(shares)
            sizes = {copies: some.copy() for copies, some in self._sizes_by_copies.items()}
            self._judged = self.cluster, self.largest, sizes
        return self._unfairness

    def _extremes(self, shares: Shares) -> Envy:
        unit = lcm(*(bottom for _, _, bottom in shares))  # whole numbers are quicker than fractions
        ends = [
            (self.sizes[node] * unit - top * (unit // bottom), node)
            for nodes, top, bottom in shares
            for node in (pick(nodes, key=self.sizes.__getitem__) for pick in (max, min))
        ]
        (above, most), (below, least) = max(ends, key=lambda end: (end[0], -end[1])), min(ends)
        return Envy(most, least, -((below - above) // unit))


def _add(tally: dict[int, int], key: int, amount: int) -> int:
    """Return the new number, and keep no key whose number is 0."""
    tally[key] = number = tally.get(key, 0) + amount
    if not number:
        del tally[key]
    return number
