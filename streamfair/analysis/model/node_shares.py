"""What each node holds, and what its share of that is, as `allocators.level` defines it."""

from bisect import bisect_left, insort
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import NamedTuple, TypeVar

from streamfair.analysis.model.holdings import Agent, Item, Model
from streamfair.events.changes import Transfer

Amounts = Counter[Agent]
"""How much of something each node has."""
Nodes = tuple[Agent, ...]
_Key = TypeVar("_Key")


class Peers(NamedTuple):
    """Nodes that are compared with each other in one amount."""

    nodes: Nodes
    amounts: Amounts
    rate: Fraction
    """A node's share for each unit of its weight."""

    def share(self, node: Agent) -> Fraction:
        return self.rate * node.weight

    def excess(self) -> dict[Agent, Fraction]:
        """How far each node is above its share."""
        return {node: self.amounts[node] - self.share(node) for node in self.nodes}

    def are_near(self, margin: int, tolerance: Fraction = Fraction()) -> bool:
        """Whether each is within the margin of its share, or within that fraction of it."""
        top, bottom = self.rate.as_integer_ratio()  # this runs at every event, so no fractions
        for node in self.nodes:
            distance = abs(self.amounts[node] * bottom - top * node.weight)
            if distance > margin * bottom and distance > tolerance * top * node.weight:
                return False
        return True


class Loads:
    """Leaves out the nodes that are paused. It must be made before the model has any item."""

    def __init__(self, model: Model) -> None:
        model.watchers.append(self)
        self._model = model
        self._counts: dict[int, Amounts] = {}
        self._sizes: dict[int, Amounts] = {}
        """Both by the `copies` of the items, since that decides which zones are full."""
        self._groups: dict[str, Counter[int]] = {}
        """How many copies of each group are held, likewise."""
        self._copies_by_size = Counter[int]()
        self._distinct_sizes = [0]
        self._full_zones: dict[int, list[Nodes]] = {}

    @property
    def largest(self) -> int:
        """The size of the largest item that some node holds."""
        return self._distinct_sizes[-1]

    @property
    def groups(self) -> Iterable[str]:
        return self._groups.keys()

    def on_copy(self, item: Item, holder: Agent, sign: int) -> None:
        _add(self._sizes.setdefault(item.copies, Amounts()), holder, sign * item.size)
        _add(self._counts.setdefault(item.copies, Amounts()), holder, sign)
        if not self._counts[item.copies]:
            del self._counts[item.copies], self._sizes[item.copies]
        if item.group is not None:
            _add(self._groups.setdefault(item.group, Counter()), item.copies, sign)
            if not self._groups[item.group]:
                del self._groups[item.group]
        if item.size not in self._copies_by_size:
            insort(self._distinct_sizes, item.size)
        _add(self._copies_by_size, item.size, sign)
        if item.size not in self._copies_by_size:
            del self._distinct_sizes[bisect_left(self._distinct_sizes, item.size)]

    def on_agent(self, agent: Agent, revalued: bool) -> None:
        self._full_zones.clear()

    def by_size(self) -> list[Peers]:
        return self._peers(self._sizes)

    def by_count(self) -> list[Peers]:
        return self._peers(self._counts)

    def in_group(self, group: str) -> list[Peers]:
        counts = Amounts({node: node.groups[group] for node in self._active()})
        return self._peers({max(self._groups[group]): counts})

    def by_weight_alone(self, led: Amounts) -> list[Peers]:
        """The nodes that may lead share the leaders by weight alone."""
        nodes = tuple(node for node in self._active() if node.leads)
        return [Peers(nodes, led, _rate(nodes, led))] if nodes else []

    def peak(self) -> Fraction:
        """The size of the fullest node, for each unit of its weight."""
        return max((Fraction(one.size, one.weight) for one in self._active()), default=Fraction())

    def full_zones(self, copies: int) -> list[Nodes]:
        """The zones whose weight would give them more copies of an item than they may have.

        Just as many is enough for a zone that has a paused node.
        """
        if copies not in self._full_zones:
            members = defaultdict(list)
            for node in self._active():
                members[node.zone or node].append(node)
            limit = self._model.zone_limit(copies) if members else 0
            room = {tuple(zone): min(limit, len(zone)) for zone in members.values()}
            left, full = min(copies, sum(room.values())), self._full_zones.setdefault(copies, [])
            short = {node.zone for node in self._model.agents.values() if node.paused and node.zone}
            while True:
                weight = sum(map(_weight, room))
                over = {zone: left * _weight(zone) - room[zone] * weight for zone in room}
                filled = [z for z, by in over.items() if by > 0 or (not by and z[0].zone in short)]
                if not filled:
                    break
                left -= sum(map(room.pop, filled))
                full += filled
        return self._full_zones[copies]

    def _active(self) -> Nodes:
        return tuple(node for node in self._model.agents.values() if not node.paused)

    def _divided(self, full: Iterable[Nodes]) -> list[Nodes]:
        """Each full zone, and then all other nodes together."""
        zones = list(dict.fromkeys(full))
        taken = {node for zone in zones for node in zone}
        rest = tuple(node for node in self._active() if node not in taken)
        return [*zones, rest] if rest else zones

    def _peers(self, by_copies: Mapping[int, Amounts]) -> list[Peers]:
        """Where items differ in `copies`, a share is the median of three readings of it."""
        sets = self._divided(zone for copies in by_copies for zone in self.full_zones(copies))
        if len(by_copies) == 1:
            (amounts,) = by_copies.values()
            return [Peers(nodes, amounts, _rate(nodes, amounts)) for nodes in sets]
        amounts = sum(by_copies.values(), Amounts())
        zoned: defaultdict[Agent, Fraction] = defaultdict(Fraction)
        for copies, some in by_copies.items():
            for nodes in self._divided(self.full_zones(copies)):
                rate = _rate(nodes, some)
                zoned.update((node, zoned[node] + rate) for node in nodes)
        readings = (
            (nodes, [_rate(nodes, amounts), _rate(self._active(), amounts), zoned[nodes[0]]])
            for nodes in sets
        )
        return [Peers(nodes, amounts, sorted(rates)[1]) for nodes, rates in readings]


def _weight(nodes: Nodes) -> int:
    return sum(node.weight for node in nodes)


def _rate(nodes: Nodes, amounts: Amounts) -> Fraction:
    return Fraction(sum(amounts[node] for node in nodes), _weight(nodes))


def _add(tally: Counter[_Key], key: _Key, amount: int) -> None:
    """Keep no key whose number is 0, so that what has gone costs no memory."""
    tally[key] += amount
    if not tally[key]:
        del tally[key]


class HolderOrder:
    """The holders of each item by name, in the order in which a subscriber keeps them."""

    def __init__(self) -> None:
        self.holders: dict[str, list[str]] = {}

    def leader(self, item: str) -> str | None:
        return self.holders[item][0] if item in self.holders else None

    def led(self, model: Model) -> Amounts:
        """How many items of several copies each node leads."""
        items = (item for item in model.items.values() if item.copies > 1 and item.holders)
        return Amounts(model.agents[self.holders[item.name][0]] for item in items)

    def follow(self, entries: Iterable[Transfer], leaders: dict[str, str]) -> None:
        """A taker stands where the giver stood, or else last. Then new leaders go to the front."""
        for entry in entries:
            item, giver, taker = str(entry["item"]), entry["from"], entry["to"]
            holders = self.holders.setdefault(item, [])
            at = len(holders) if giver is None else holders.index(giver)
            holders[at : at + 1] = [] if taker is None else [taker]
            if not holders:
                del self.holders[item]
        for item, leader in leaders.items():
            self.holders[item].remove(leader)
            self.holders[item].insert(0, leader)
