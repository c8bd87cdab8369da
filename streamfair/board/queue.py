"""The queue: the items that lack a copy, the highest priority first and then the earliest.

Items that the same agents may take are of one *kind*, and queue together. If the first of a kind
finds no taker, neither will the rest, so serving the queue takes time for each kind and not for
each item.
"""

from bisect import bisect_left, insort
from collections.abc import Callable, Iterator
from heapq import heapify, heappop, heappush

Skills = frozenset[str]
Audience = tuple[frozenset[str] | None, frozenset[str | None]]
"""The only agents that may take an item, if it says; and those that may not, or have it already."""
Place = tuple[int, int]
"""The priority, negated, and the item."""


class Queue:
    def __init__(self) -> None:
        self.places: dict[int, tuple[Place, Skills, Audience]] = {}
        """By waiting item."""
        self._queues: dict[Skills, dict[Audience, list[Place]]] = {}
        self._waited: dict[int, bool] = {}
        """For each item that has entered or left since `newcomers`, whether it waited before."""

    def in_order(self) -> list[int]:
        return [item for _, item in sorted(place for place, _, _ in self.places.values())]

    def enter(self, item: int, priority: int, needs: Skills, audience: Audience) -> None:
        self.leave(item)
        self._waited.setdefault(item, False)
        place = (-priority, item)
        self.places[item] = place, needs, audience
        insort(self._queues.setdefault(needs, {}).setdefault(audience, []), place)

    def leave(self, item: int) -> None:
        if item not in self.places:
            return
        self._waited.setdefault(item, True)
        place, needs, audience = self.places.pop(item)
        kinds = self._queues[needs]
        queue = kinds[audience]
        del queue[bisect_left(queue, place)]
        if not queue:
            del kinds[audience]
        if not kinds:
            del self._queues[needs]

    def newcomers(self) -> list[int]:
        """The items that have begun to wait since the last call, in order of service."""
        if not self._waited:
            return []
        waited, self._waited, places = self._waited, {}, self.places
        new = [places[item][0] for item in waited if item in places and not waited[item]]
        return [item for _, item in sorted(new)]

    def in_turn(self, skilled: Callable[[Skills], bool]) -> Iterator[int]:
        """Items in order of service. One that stays first of its kind holds back that kind."""
        heads = [
            (queue[0], queue)
            for needs, kinds in self._queues.items()
            if skilled(needs)
            for queue in kinds.values()
        ]
        heapify(heads)
        while heads:
            place, queue = heappop(heads)
            if queue and queue[0] == place:
                yield place[1]
            if queue and queue[0] != place:
                heappush(heads, (queue[0], queue))
