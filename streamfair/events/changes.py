"""Changes as they are published: JSON records, split when one would be too large."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import orjson

Change = dict[str, Any]
Transfer = dict[str, str | None]
"""One entry of a change: `item`, `from` and `to`."""
Entry = TypeVar("Entry")

RECORD_BYTES_MAX = 900_000
"""Leaves room for the key and the framing under Kafka's default limit of about 1 MB."""
LONG_LISTS = (
    *("waiting", "paused_agents", "offers", "accepted", "missed", "paused_for_missing"),
    *("escalated", "overdue", "expired", "on_duty", "off_duty", "wrapping_up", "wrapped_up"),
)
_LONG_FIELDS = (*LONG_LISTS, "leaders")
"""Besides `changes`, these are spread over the parts of a change that is split."""


def to_json(document: object) -> bytes:
    """For JSON that is held in memory: each result of `orjson.dumps` occupies 4 KiB or more."""
    return b"%b" % orjson.dumps(document)  # the quickest way to copy it


def encode(change: Change) -> list[bytes]:
    """The records of one change. All but the last carry `more`.

    `changes` must be the last of its fields, which `is_first` and its like rely on.
    """
    whole = to_json(change)
    if len(whole) <= RECORD_BYTES_MAX or not (change["changes"] or change.keys() & _LONG_FIELDS):
        return [whole]
    head = {
        field: value for field, value in change.items() if field not in {"changes", *_LONG_FIELDS}
    }
    room = RECORD_BYTES_MAX - len(orjson.dumps(head)) - 64
    records = [head | {"changes": part} for part in _split(change["changes"], room)]
    for field in LONG_LISTS:
        for part in _split(change.get(field, ()), room):
            records.append(head | {field: part, "changes": []})
    for pairs in _split(list(change.get("leaders", {}).items()), room):
        records.append(head | {"leaders": dict(pairs), "changes": []})
    for number, record in enumerate(records, start=1):
        record["part"] = number
    for record in records[:-1]:
        record["more"] = True
    return list(map(orjson.dumps, records))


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


def _split(entries: Sequence[Entry], bytes_max: int) -> Iterator[list[Entry]]:
    part: list[Entry] = []
    size = 0
    for entry in entries:
        length = len(orjson.dumps(entry)) + 1
        if part and size + length > bytes_max:
            yield part
            part, size = [], 0
        part.append(entry)
        size += length
    if part:
        yield part
