"""Timers of one kind, kept so that finding those which are due costs no look at the others."""

from collections.abc import Hashable
from dataclasses import dataclass
from datetime import datetime, timedelta
from heapq import heapify, heappop, heappush
from itertools import count
from typing import Generic, TypeVar

Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True, slots=True)
class Countdown:
    since: datetime | None
    """None until a tick starts it."""
    length: timedelta | None
    """None if it has no end."""

    @property
    def until(self) -> datetime | None:
        return None if self.since is None or self.length is None else self.since + self.length


class Countdowns(Generic[Key]):
    def __init__(self) -> None:
        self.by_key: dict[Key, Countdown] = {}
        self.unstarted: dict[Key, None] = {}
        self._ends: list[tuple[datetime, int, Key, Countdown]] = []
        """A heap, which may still have countdowns that were ended or replaced."""
        self._pushes = count()

    def __contains__(self, key: Key) -> bool:
        return key in self.by_key

    def set(self, key: Key, since: datetime | None, length: timedelta | None) -> None:
        self.end(key)
        countdown = self.by_key[key] = Countdown(since, length)
        if since is None:
            self.unstarted[key] = None
        elif until := countdown.until:
            heappush(self._ends, (until, next(self._pushes), key, countdown))
        if len(self._ends) > 2 * len(self.by_key) + 100:
            self._ends = [entry for entry in self._ends if self.by_key.get(entry[2]) is entry[3]]
            heapify(self._ends)

    def resize(self, key: Key, length: timedelta | None) -> None:
        """Give a countdown another length, counted from the same start."""
        if length != self.by_key[key].length:
            self.set(key, self.by_key[key].since, length)

    def end(self, key: Key) -> bool:
        """Whether there was such a countdown."""
        self.unstarted.pop(key, None)
        return self.by_key.pop(key, None) is not None

    def start(self, at: datetime) -> list[Key]:
        """Start and return those that were waiting for a tick."""
        keys = list(self.unstarted)
        self.unstarted.clear()  # A dictionary that is emptied key by key stays slow to go through.
        for key in keys:
            self.set(key, at, self.by_key[key].length)
        return keys

    def postpone(self, by: timedelta, latest: datetime) -> list[Key]:
        """Let each begin so much later, but not after `latest`. Returns those that changed."""
        keys = []
        for key, old in list(self.by_key.items()):
            if old.since and (since := min(old.since + by, latest)) != old.since:
                self.set(key, since, old.length)
                keys.append(key)
        return keys

    def due(self, by: datetime) -> list[Key]:
        """Those that have run out. They stay until they are ended or set anew."""
        found = []
        while self._ends and self._ends[0][0] <= by:
            _, _, key, countdown = entry = heappop(self._ends)
            if self.by_key.get(key) is countdown:
                found.append(entry)
        for entry in found:
            heappush(self._ends, entry)
        return [key for _, _, key, _ in found]
