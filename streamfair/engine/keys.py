"""The `idempotency_key`s that a pool has accepted, each with a checksum of its event's content.

The checksum only tells a repeat from a conflict. Neither is applied, so if two contents ever had
the same one, the sender would miss a rejection and the pool would still be right.
"""

from collections import deque
from itertools import islice
from typing import Any
from zlib import crc32

import orjson

from streamfair.engine.compatibility import FORMAT, counts
from streamfair.engine.event_types import type_of
from streamfair.events.parsing import Event, Imprecise, identifier, parse_exactly
from streamfair.events.rejections import Rejected

KEYS_MAX = 100_000
UNTIL_CLOSE = "until-close:"
"""A key that begins so is forgotten when its pool is closed."""


class Keys:
    """The latest `KEYS_MAX`. They outlast a `close`, and go to the next pool of the same name."""

    def __init__(self) -> None:
        self.checksums: dict[str, int] = {}
        self.added = 0
        """How many have been added since this object was made."""
        self._order: deque[str] = deque()

    def add(self, key: str, checksum: int) -> None:
        self.checksums[key] = checksum
        self._order.append(key)
        self.added += 1
        if len(self._order) > KEYS_MAX:
            del self.checksums[self._order.popleft()]

    @property
    def next_to_go(self) -> str | None:
        """The key that one more would push out."""
        return self._order[0] if len(self._order) >= KEYS_MAX else None

    def pool_closed(self) -> None:
        for key in [key for key in self.checksums if key.startswith(UNTIL_CLOSE)]:
            del self.checksums[key]
        self._order = deque(self.checksums)

    def stored(self, count: int = KEYS_MAX) -> dict[str, int]:
        """The latest so many, oldest first."""
        if count >= len(self.checksums):
            return self.checksums
        return dict(reversed(list(islice(reversed(self.checksums.items()), count))))

    def restore(self, stored: dict[str, int]) -> None:
        for key, checksum in stored.items():
            if key in self.checksums:  # it was forgotten and came again within one commit
                self._order.remove(key)
                del self.checksums[key]
            self.add(key, checksum)


def key_of(event: Event, data: bytes) -> str | None:
    """None for a key that is no valid id, which is ignored like any unknown field."""
    try:
        return identifier(event["idempotency_key"], "idempotency_key")
    except Imprecise:
        return key_of(parse_exactly(data), data)
    except Rejected:
        return None


def checksum_of(event: Event) -> int:
    """The order of fields, nulls and unknown fields do not matter. Rejects an unknown type."""
    declared = type_of(event)
    content: list[Any] = [event.get("type") or "item", *map(event.get, declared.fields)]
    if "rules" in event and declared.takes_rules and counts(event["rules"], FORMAT):
        content.append(event["rules"])
    for field in declared.later_fields:
        if event.get(field) is not None:
            content.append({field: event[field]})
    return crc32(orjson.dumps(content, option=orjson.OPT_SORT_KEYS))
