"""The queue: the items that lack a copy, the highest priority first and then the earliest.

Items that the same agents may take are of one *kind*, and queue together. If the first of a kind
finds no taker, neither will the rest, so serving the queue takes time for each kind and not for
each item. A kind that more room would not help, such as one whose group is full, is *blocked*: it
takes no time at all until an agent, or an item of its group, changes.
"""

from bisect import bisect_left, insort
from collections.abc import Callable, Hashable, Iterator
from heapq import heapify, heappop, heappush

Skills = frozenset[str]
Kind = tuple[Skills, str | None, Hashable]
"""The skills that an item needs, its group, and all else that decides who may take it."""
Place = tuple[int, int]
"""The priority, negated, and the item."""


class Queue:
    def __init__(self) -> None:
        self.places: dict[int, tuple[Place, Kind]] = {}
        """By waiting item."""
        self.blocked: dict[str | None, dict[Kind, list[Place]]] = {}
        """By group."""
        self._unblocked: dict[Skills, dict[Kind, list[Place]]] = {}
        self.changed: dict[int, bool] = {}
        """For each item that has entered or left since `newcomers`, whether it waited before."""

    def in_order(self) -> list[int]:
        return [item for _, item in sorted(place for place, _ in self.places.values())]

    def enter(self, item: int, priority: int, kind: Kind) -> None:
        if item in self.places:
            self.leave(item)
        self.changed.setdefault(item, False)
        place = (-priority, item)
        self.places[item] = place, kind
        blocked = self.blocked and self.blocked.get(kind[1], {}).get(kind)
        insort(blocked or self._unblocked.setdefault(kind[0], {}).setdefault(kind, []), place)

    def leave(self, item: int) -> None:
        if item not in self.places:
            return
        self.changed.setdefault(item, True)
        place, kind = self.places.pop(item)
        waiting = self._unblocked.get(kind[0], {}).get(kind) or self.blocked[kind[1]][kind]
        del waiting[bisect_left(waiting, place)]
        if not waiting:
            self._take_out(kind)

    def block(self, item: int) -> None:
        """Leave this item's kind out of `in_turn` for now."""
        kind = self.places[item][1]
        waiting = self._take_out(kind)
        self.blocked.setdefault(kind[1], {})[kind] = waiting

    def unblock(self, group: str | None) -> None:
        for kind, waiting in self.blocked.pop(group).items():
            self._unblocked.setdefault(kind[0], {})[kind] = waiting

    def unblock_all(self) -> None:
        for group in list(self.blocked):
            self.unblock(group)

    def newcomers(self) -> list[int]:
        """The items that have begun to wait since the last call, in order of service."""
        waited, self.changed, places = self.changed, {}, self.places
        new = [places[item][0] for item in waited if item in places and not waited[item]]
        return [item for _, item in sorted(new)]

    def in_turn(self, skilled: Callable[[Skills], bool]) -> Iterator[int]:
        """Items in order of service. One that stays first of its kind holds back that kind."""
        heads = [
            (waiting[0], waiting)
            for needs, kinds in self._unblocked.items()
            if skilled(needs)
            for waiting in kinds.values()
        ]
        heapify(heads)
        while heads:
            place, waiting = heappop(heads)
            if waiting and waiting[0] == place:
                yield place[1]
            if waiting and waiting[0] != place:
                heappush(heads, (waiting[0], waiting))

    def _take_out(self, kind: Kind) -> list[Place]:
        needs, group, _ = kind
        if kind in self._unblocked.get(needs, ()):
            waiting = self._unblocked[needs].pop(kind)
            if not self._unblocked[needs]:
                del self._unblocked[needs]
        else:
            waiting = self.blocked[group].pop(kind)
            if not self.blocked[group]:
                del self.blocked[group]
        return waiting
