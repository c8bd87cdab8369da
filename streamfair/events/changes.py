"""Changes as they are published: JSON records, split when one would be too large."""

from collections.abc import Iterator, Sequence
from typing import Any

import orjson

Change = dict[str, Any]
Transfer = dict[str, str | None]
"""One entry of a change: `item`, `from` and `to`."""

RECORD_BYTES_MAX = 900_000
"""Leaves room for the key and the framing under Kafka's default limit of about 1 MB."""
LONG_LISTS = (
    *("waiting", "paused_agents", "offers", "accepted", "missed", "paused_for_missing"),
    *("escalated", "overdue", "expired", "on_duty", "off_duty", "wrapping_up", "wrapped_up"),
)
LONG_FIELDS = ("changes", *LONG_LISTS, "leaders")
"""These are spread over the parts of a change that is split."""
_NUMBERING_BYTES_MAX = 96


def to_json(document: object) -> bytes:
    """For JSON that is held in memory: each result of `orjson.dumps` occupies 4 KiB or more."""
    return b"%b" % orjson.dumps(document)  # the quickest way to copy it


def encode(change: Change) -> list[bytes]:
    """The records of one change. All but the last carry `more`.

    `changes` must be the last of its fields, which `is_first` and its like rely on.
    """
    whole = to_json(change)
    if len(whole) <= RECORD_BYTES_MAX:
        return [whole]
    parts = split(change, RECORD_BYTES_MAX)
    return list(map(orjson.dumps, numbered(parts))) if len(parts) > 1 else [whole]


def split(change: Change, bytes_max: int, long_fields: Sequence[str] = LONG_FIELDS) -> list[Change]:
    """Parts that each have all the short fields, and a slice of the long ones.

    They leave room to be `numbered`. A part is too large only if a single entry makes it so.
    """
    long = [name for name in long_fields if isinstance(change.get(name), list | dict)]
    head = {name: value for name, value in change.items() if name not in long}
    room = bytes_max - len(orjson.dumps(head)) - _NUMBERING_BYTES_MAX
    slices: list[dict[str, list[Any]]] = [{}]
    size = 0
    for name in long:
        for entry in change[name].items() if isinstance(change[name], dict) else change[name]:
            length = len(orjson.dumps(entry)) + 1
            if size and size + length > room:
                slices.append({})
                size = 0
            size += length + (0 if name in slices[-1] else len(name) + 6)
            slices[-1].setdefault(name, []).append(entry)
    parts = []
    for held in slices:
        transfers = held.pop("changes", [])
        others = {name: type(change[name])(entries) for name, entries in held.items()}
        parts.append({**head, **others, "changes": transfers})
    return parts


def numbered(parts: list[Change], first: int = 1, more: bool = False) -> Iterator[Change]:
    """With `more`, further parts of the change will follow these."""
    for number, part in enumerate(parts, start=first):
        yield part | {"part": number} | ({"more": True} if more or part is not parts[-1] else {})


def join(parts: Sequence[Change]) -> Change:
    """One change from its parts. Any of them may hold a slice of the fields that can be long."""
    whole = {field: value for part in parts for field, value in part.items()}
    for field in whole.keys() & {"changes", "agents", *LONG_LISTS}:
        whole[field] = [entry for part in parts for entry in part.get(field, ())]
    for field in whole.keys() & {"weights", "leaders"}:
        whole[field] = dict(pair for part in parts for pair in part.get(field, {}).items())
    return {field: value for field, value in whole.items() if field not in ("part", "more")}


def seq_of(record: bytes) -> int:
    """Read `seq` without parsing the record. Inside the pool's name, quotes are escaped."""
    start = record.index(b',"seq":') + 7
    return int(record[start : record.index(b",", start)])


def is_first(record: bytes) -> bool:
    return record.endswith((b"]}", b'"part":1,"more":true}'))


def is_last(record: bytes) -> bool:
    return not record.endswith(b'"more":true}')


def is_close(record: bytes) -> bool:
    return record.endswith(b',"cause":"close","changes":[]}')


class Joiner:
    """Puts split changes together again. Records of different pools may be interleaved."""

    def __init__(self) -> None:
        self._parts: dict[str, list[Change]] = {}

    def feed(self, record: Change) -> Change | None:
        """Return the whole change if this record completes one.

        A part that comes again, or without the ones before it, is dropped.
        """
        parts = self._parts.get(record["pool"], [])
        if parts and parts[0]["seq"] != record["seq"]:
            parts = []
        if record.get("part", len(parts) + 1) != len(parts) + 1:
            return None
        if record.get("more"):
            self._parts[record["pool"]] = [*parts, record]
            return None
        if not parts:
            return record
        del self._parts[record["pool"]]
        return join([*parts, record])
