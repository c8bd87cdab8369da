"""Which nodes are compared with each other, and what each one's share is.

The package's docstring has the definitions. Nothing here changes until the nodes do.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import chain
from math import lcm

from streamfair.board import Board

Amounts = Sequence[int]
"""A count or a size for each seat."""


def among(amounts: Amounts, nodes: list[int]) -> Amounts:
    """The amounts of these nodes, which are in the order of their seats."""
    return amounts if len(nodes) == len(amounts) else [amounts[node] for node in nodes]


class Peers:
    """Nodes that divide an amount by weight: one full zone, or all the other nodes."""

    def __init__(self, board: Board, nodes: list[int], copies: int = 0, full: bool = False) -> None:
        self.nodes, self.full = nodes, full
        self.copies = copies
        """How many copies of each item they get together."""
        self.weight = sum(board.weights[node] for node in nodes)
        self.by_weight: dict[int, list[int]] = {}
        for node in nodes:
            self.by_weight.setdefault(board.weights[node], []).append(node)

    def total(self, amounts: Amounts) -> int:
        return sum(among(amounts, self.nodes))


class Split(list[Peers]):
    """Sets of peers that hold each node once."""

    def __init__(self, sets: Iterable[Peers]) -> None:
        super().__init__(peers for peers in sets if peers.nodes)
        self.of = {node: peers for peers in self for node in peers.nodes}


class Shares(list[tuple[list[int], int, int]]):
    """Lists of nodes that have equal shares, each with that share's numerator and denominator."""

    @classmethod
    def divided(cls, totals: Iterable[tuple[Peers, int]]) -> "Shares":
        return cls(
            (nodes, total * weight, peers.weight)
            for peers, total in totals
            for weight, nodes in peers.by_weight.items()
        )

    def exact(self) -> dict[int, Fraction]:
        return {node: Fraction(top, bottom) for nodes, top, bottom in self for node in nodes}

    def rounded(self) -> dict[int, float]:
        return {node: top / bottom for nodes, top, bottom in self for node in nodes}

    def are_near(self, amounts: Amounts, margin: int, billionths: int = 0) -> bool:
        """Whether every amount is within `margin` of its share, or so many billionths of it."""
        for nodes, top, bottom in self:
            held = among(amounts, nodes)
            off = max(max(held) * bottom - top, top - min(held) * bottom)
            if off > margin * bottom and off * 10**9 > top * billionths:
                return False
        return True

    def are_whole(self, counts: Amounts) -> bool:
        """Whether every count is its share, rounded up or down."""
        for nodes, top, bottom in self:
            held = among(counts, nodes)
            if max(held) > -(-top // bottom) or min(held) < top // bottom:
                return False
        return True


class Cluster:
    """The nodes that take part in the shares, in the order in which they joined."""

    def __init__(self, board: Board, nodes: list[int], whole: "Cluster | None" = None) -> None:
        """If the nodes are only part of a `whole` cluster, that decides which zones are full."""
        self._board, self.nodes, self._whole = board, nodes, whole
        self.everyone = Peers(board, nodes)
        self.leading = Peers(board, [node for node in nodes if board.agent_rules[node].leads])
        """The nodes that share the leaders."""
        zones: dict[str | int, list[int]] = {}
        for node in nodes:
            zones.setdefault(board.agent_rules[node].zone or node, []).append(node)
        self._zones = [Peers(board, members) for members in zones.values()]
        rules = board.agent_rules
        self._zones_with_paused = {one.zone for one in rules if one.paused and one.zone}
        self._splits: dict[int, Split] = {}
        self._mixed: tuple[set[int], Split] = set(), Split([self.everyone])

    def split(self, copies: int) -> Split:
        """For items with so many copies: each full zone, and then the other nodes."""
        if copies not in self._splits:
            sets = map(self._part_of, self._whole.split(copies)) if self._whole else None
            self._splits[copies] = Split(sets or self._divide(copies))
        return self._splits[copies]

    def _part_of(self, peers: Peers) -> Peers:
        nodes = sorted({*self.nodes}.intersection(peers.nodes))
        return Peers(self._board, nodes, peers.copies, peers.full)

    def _divide(self, copies: int) -> Iterator[Peers]:
        board, zones = self._board, self._zones
        per_zone = board.rules.per_zone or -(-copies // max(board.zone_count, 1))
        limits = {zone: min(per_zone, len(zone.nodes)) for zone in zones}
        left, weight = min(copies, sum(limits.values())), self.everyone.weight

        def is_full(zone: Peers) -> bool:
            over = left * zone.weight - limits[zone] * weight
            return over > 0 or (over == 0 and has_paused(zone))

        def has_paused(zone: Peers) -> bool:
            """Then its other nodes hold less than the zone does, so they have no peers outside."""
            return board.agent_rules[zone.nodes[0]].zone in self._zones_with_paused

        while full := list(filter(is_full, limits)):
            for zone in full:
                left, weight = left - limits[zone], weight - zone.weight
                yield Peers(board, zone.nodes, limits.pop(zone), full=True)
        yield Peers(board, sorted(node for zone in limits for node in zone.nodes), left)

    def shares(self, amounts: Amounts, copies: int, arriving: bool = False) -> Shares:
        """Of items with the same number of copies. If `arriving`, one more item is counted."""
        return Shares.divided(
            (peers, peers.total(amounts) + arriving * peers.copies) for peers in self.split(copies)
        )

    def leader_shares(self, amounts: Amounts) -> Shares:
        """By weight alone, among the nodes that may lead."""
        return Shares.divided([(self.leading, self.leading.total(amounts))])

    def mixed_shares(self, amounts: Amounts, by_copies: Mapping[int, Amounts]) -> Shares:
        """Of all items. `by_copies` has the same amounts for each number of copies."""
        if len(by_copies) == 1:
            return self.shares(amounts, next(iter(by_copies)))
        if len(split := self._mixed_split(set(by_copies))) <= 1:
            return Shares.divided([(self.everyone, self.everyone.total(amounts))])
        kinds = {copies: self.split(copies) for copies in by_copies}
        # Amounts for each unit of weight, all over one denominator, since fractions are slow.
        unit = lcm(self.everyone.weight, *(one.weight for one in chain(split, *kinds.values())))

        def rate(peers: Peers, some: Amounts) -> int:
            return peers.total(some) * unit // peers.weight

        def median(peers: Peers) -> int:
            zoned = sum(rate(kinds[one].of[peers.nodes[0]], by_copies[one]) for one in kinds)
            return sorted([rate(peers, amounts), rate(self.everyone, amounts), zoned])[1]

        return Shares(
            (nodes, share * weight, unit)
            for peers, share in zip(split, map(median, split), strict=True)
            for weight, nodes in peers.by_weight.items()
        )

    def _mixed_split(self, kinds: set[int]) -> Split:
        if kinds != self._mixed[0]:
            sets = (peers for copies in sorted(kinds) for peers in self.split(copies))
            full = {peers.nodes[0]: peers for peers in sets if peers.full}
            taken = {node for peers in full.values() for node in peers.nodes}
            rest = Peers(self._board, [node for node in self.nodes if node not in taken])
            self._mixed = kinds, Split([*full.values(), rest])
        return self._mixed[1]
