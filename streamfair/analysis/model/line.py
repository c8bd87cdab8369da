"""The items that wait, in groups that the same agents are able to take.

A long line is nearly always few groups, such as all that need one skill. So asking whom an agent
could serve costs one look at each group, not one at each item.
"""

from bisect import bisect_left, insort
from collections.abc import Callable, Iterator
from heapq import heappop, heappush, heapreplace

from streamfair.analysis.model.parties import Agent, Item, Limits, Place

_Kind = tuple[Limits, tuple[Agent, ...]]


class Line:
    """An item's rules and holders must not change while it is in the line."""

    def __init__(self) -> None:
        self._groups: dict[_Kind, list[Item]] = {}
        self._suspects: list[tuple[Place, int, _Kind]] = []
        """A heap of the groups that some agent may have become able to serve."""
        self._suspected = 0

    def __bool__(self) -> bool:
        return bool(self._groups)

    def heads(self) -> Iterator[Item]:
        """The first item of each group."""
        return (group[0] for group in self._groups.values())

    def add(self, item: Item) -> None:
        insort(self._groups.setdefault(_kind(item), []), item, key=_place)
        self._suspect(item)

    def remove(self, item: Item) -> None:
        group = self._groups[_kind(item)]
        del group[bisect_left(group, item.place, key=_place)]
        if not group:
            del self._groups[_kind(item)]

    def offer(self, agent: Agent) -> None:
        """Note that the agent has come by room, or by a skill."""
        for item in self.heads():
            if item.open_to(agent):
                self._suspect(item)

    def first(self, servable: Callable[[Item], bool]) -> Item | None:
        """The first item that can be served. One that could not is tried again after an `offer`."""
        suspects = self._suspects
        while suspects:
            place, number, kind = suspects[0]
            group = self._groups.get(kind)
            if group and group[0].place != place:
                heapreplace(suspects, (group[0].place, number, kind))
            elif group and servable(group[0]):
                return group[0]
            else:
                heappop(suspects)
        return None

    def _suspect(self, item: Item) -> None:
        self._suspected += 1
        heappush(self._suspects, (item.place, self._suspected, _kind(item)))


def _kind(item: Item) -> _Kind:
    return item.limits, item.holders


def _place(item: Item) -> Place:
    return item.place
