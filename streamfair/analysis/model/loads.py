"""What each node holds, by count, by size and in leaders, and what its share of that is."""

from bisect import bisect_left, insort
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction

from streamfair.analysis.model.holdings import Agent, Item, Model
from streamfair.events.changes import Transfer

Amount = Callable[[Agent], int]
"""How much of something a node has."""


class Loads:
    """The sizes that the nodes of a model hold. It must be made before the model has any item."""

    def __init__(self, model: Model) -> None:
        model.watchers.append(self)
        self._model = model
        self._sizes = Counter[Agent]()
        self._copies_by_size = Counter[int]()
        self._distinct_sizes = [0]

    @property
    def largest(self) -> int:
        """The size of the largest item that some node holds."""
        return self._distinct_sizes[-1]

    def size_of(self, agent: Agent) -> int:
        return self._sizes[agent]

    def on_copy(self, item: Item, holder: Agent, sign: int) -> None:
        self._sizes[holder] += sign * item.size
        if not self._copies_by_size[item.size]:
            insort(self._distinct_sizes, item.size)
        self._copies_by_size[item.size] += sign
        if not self._copies_by_size[item.size]:
            del self._copies_by_size[item.size]
            del self._distinct_sizes[bisect_left(self._distinct_sizes, item.size)]

    def on_agent(self, agent: Agent, revalued: bool) -> None:
        if self._model.agents.get(agent.name) is not agent:
            del self._sizes[agent]

    def active(self) -> list[Agent]:
        return [agent for agent in self._model.agents.values() if not agent.paused]

    def peers(self) -> list[list[Agent]]:
        zones = defaultdict(list)
        for agent in self.active():
            zones[agent.zone or agent].append(agent)
        return list(zones.values())


def count_of(group: str | None) -> Amount:
    """How many items of the group a node holds, or of all if none is given."""
    return lambda agent: len(agent.items) if group is None else agent.groups[group]


def from_share(
    peers: Sequence[Agent], amount: Amount
) -> Iterator[tuple[Agent, Fraction, Fraction]]:
    """Each node, its share by weight of what all the peers have, and how far above that it is."""
    total, weight = sum(map(amount, peers)), sum(agent.weight for agent in peers)
    for agent in peers:
        share = Fraction(total * agent.weight, weight)
        yield agent, share, amount(agent) - share


class HolderOrder:
    """The holders of each item by name, in the order in which a subscriber keeps them."""

    def __init__(self) -> None:
        self.holders: dict[str, list[str]] = {}

    def leader(self, item: str) -> str | None:
        return self.holders[item][0] if item in self.holders else None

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
