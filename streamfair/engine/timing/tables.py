"""Tables whose writes the board's rollback undoes, and that go into snapshots."""

from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from heapq import heapify, heappop, heappush
from itertools import islice
from typing import Any, Generic, NamedTuple, TypeVar

Copy = tuple[str, str]
"""An item and the agent that holds it."""
Key = TypeVar("Key", str, Copy)
Value = TypeVar("Value")
Undoing = list[Callable[[], object]]
_ENTRIES_PER_BLOCK = 5000


class Table(Generic[Key, Value]):
    def __init__(self, undoing: Undoing, restored: Callable[[Any], Value]) -> None:
        """`restored` makes a value of what JSON has made of it."""
        self.entries: OrderedDict[Key, Value] = OrderedDict()
        """Oldest first. During an event, write it only through `put`."""
        self._undoing, self._restored = undoing, restored

    def put(self, key: Key, value: Value | None) -> None:
        """None deletes the entry, if there is one."""
        if (old := self.entries.get(key)) is not value:
            self._undoing.append(partial(self._store, key, old))
            self._store(key, value)

    def blocks(self) -> Iterator[list[tuple[Key, object]]]:
        """The entries as JSON data, for the lines of a snapshot."""
        entries = iter(self.entries.items())
        while block := list(islice(entries, _ENTRIES_PER_BLOCK)):
            yield [(key, tuple(one) if isinstance(one, tuple) else one) for key, one in block]

    def load(self, entries: Iterable[tuple[Any, Any]]) -> None:
        for key, value in entries:
            self._store(key if isinstance(key, str) else tuple(key), self._restored(value))  # type: ignore[arg-type]

    def _store(self, key: Key, value: Value | None) -> None:
        if value is None:
            del self.entries[key]
        else:
            self.entries[key] = value


class Timer(NamedTuple):
    since: int | None
    """None until a tick starts it."""
    length: int | None
    """None if it only tells how long something has lasted."""

    @property
    def due(self) -> int | None:
        return None if self.since is None or self.length is None else self.since + self.length


class TimerTable(Table[Key, Timer]):
    """Finds the timers that are due without a look at the rest."""

    def __init__(self, undoing: Undoing) -> None:
        super().__init__(undoing, Timer._make)
        self.unstarted: dict[Key, None] = {}
        self._heap: list[tuple[int, Key]] = []
        """When each timer is due. An entry is left behind when its timer changes or goes."""

    def first_due(self) -> int | None:
        heap, entries = self._heap, self.entries
        while heap:
            due, key = heap[0]
            if key in entries and entries[key].due == due:
                return due
            heappop(heap)
        return None

    def take_due(self, at: int) -> set[Key]:
        """The caller must `put` each of these anew, or delete it."""
        keys = set()
        while (due := self.first_due()) is not None and due <= at:
            keys.add(heappop(self._heap)[1])
        return keys

    def start(self, at: int) -> list[Key]:
        """Start the timers that wait for a tick, and return them."""
        keys = list(self.unstarted)
        self.unstarted.clear()  # A dictionary that is emptied key by key stays slow to go through.
        for key in keys:
            self.put(key, Timer(at, self.entries[key].length))
        return keys

    def delay(self, by: int, at: int) -> list[Key]:
        """Move each start later, but to no later than `at`. Return the timers that changed."""
        keys = []
        for key, (since, length) in list(self.entries.items()):
            if since is not None and (moved := min(since + by, at)) != since:
                self.put(key, Timer(moved, length))
                keys.append(key)
        return keys

    def _store(self, key: Key, value: Timer | None) -> None:
        entries = self.entries
        if value is not None and value.since is None:
            entries[key], self.unstarted[key] = value, None
            return
        self.unstarted.pop(key, None)
        if value is None:
            del entries[key]
            return
        entries[key] = value
        if (due := value.due) is not None:
            heappush(self._heap, (due, key))
            if len(self._heap) > 2 * len(entries) + 64:
                self._heap = [(at, one) for one in entries if (at := entries[one].due) is not None]
                heapify(self._heap)
