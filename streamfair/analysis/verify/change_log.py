"""The changes under audit, handed out pool by pool. Nothing in them is taken on trust."""

from collections import defaultdict, deque
from collections.abc import Iterable

import orjson

from streamfair.errors import StreamfairError
from streamfair.events.changes import LONG_LISTS, Change
from streamfair.events.rejections import quoted

Located = tuple[str, Change]
"""Where a change is, in words, and the change."""

_NAME_OR_NULL = (str, type(None))
_OF_A_PART = {"changes", "leaders", "part", "more", *LONG_LISTS}


class Violation(StreamfairError):
    """The log is not a true and fair record of the events."""

    @classmethod
    def of(cls, located: Located, what: str) -> "Violation":
        where, change = located
        return cls(f"pool {quoted(change['pool'])}, seq {change['seq']} ({where}): {what}")


class Fault(Exception):
    """What is wrong with a change, from a check that does not know where the change is."""


def shown(value: object) -> str:
    return "null" if value is None else quoted(value)


class ChangeLog:
    """Reads only as far as it must, so pools may be interleaved otherwise than their events."""

    def __init__(self, records: Iterable[tuple[str, bytes | None]]) -> None:
        self._records = iter(records)
        self._waiting: defaultdict[str, deque[Located]] = defaultdict(deque)
        self._unfinished: dict[str, tuple[Located, int]] = {}
        """Each pool's split change so far, and the number of its parts."""
        self.words: set[str] = set()
        """The fields, causes and allocators of all that has been read."""

    def peek(self, pool: str, skip: int = 0) -> Located | None:
        """The pool's next whole change, or a later one."""
        waiting = self._waiting[pool]
        while len(waiting) <= skip:
            if not self._read():
                return None
        return waiting[skip]

    def take(self, pool: str) -> Located:
        """Remove the change that `peek` has shown."""
        return self._waiting[pool].popleft()

    def leftover(self) -> Located | None:
        """A change that has not been taken, if there is any."""
        while not (found := next(filter(None, self._waiting.values()), None)) and self._read():
            pass
        return found[0] if found else None

    def _read(self) -> bool:
        for where, data in self._records:
            self._join((where, _parsed(where, data)))
            return True
        for located, _ in self._unfinished.values():
            raise Violation.of(located, "the log ends before the last part of this split change")
        return False

    def _join(self, located: Located) -> None:
        record = located[1]
        self.words.update(record, (str(record.get("cause")), str(record.get("allocator"))))
        whole, parts = self._unfinished.pop(record["pool"], (located, 0))
        if record.get("part", parts + 1) != parts + 1:
            raise Violation.of(located, f"part {parts + 1} of a split change should be here")
        if parts:
            if _head(whole[1]) != _head(record):
                raise Violation.of(whole, "the rest of this split change is missing")
            whole[1]["changes"] += record["changes"]
            for field in record.keys() & LONG_LISTS:
                whole[1].setdefault(field, []).extend(record[field])
            whole[1].setdefault("leaders", {}).update(record.get("leaders", {}))
        if record.get("more"):
            self._unfinished[record["pool"]] = (whole, parts + 1)
        else:
            self._waiting[record["pool"]].append(whole)


def _head(record: Change) -> Change:
    return {field: record[field] for field in record.keys() - _OF_A_PART}


def _parsed(where: str, data: bytes | None) -> Change:
    try:
        record: Change = orjson.loads(data or b"")
    except orjson.JSONDecodeError as error:
        raise Violation(f"{where}: broken JSON at character {error.pos + 1}") from None
    if not (
        type(record) is dict
        and type(record.get("pool")) is str
        and type(record.get("seq")) is int
        and type(record.get("changes")) is list
    ):
        raise Violation(f"{where}: this is no change, which has 'pool', 'seq' and 'changes'")
    if not all(map(_is_transfer, record["changes"])):
        raise Violation.of((where, record), "each of its 'changes' needs 'item', 'from' and 'to'")
    waiting = record.get("waiting", [])
    if type(waiting) is not list or not all(type(name) is str for name in waiting):
        raise Violation.of((where, record), "its 'waiting' is no list of items")
    for field in record.keys() & LONG_LISTS:
        if type(record[field]) is not list:
            raise Violation.of((where, record), f"its {field!r} is no list")
    leaders = record.get("leaders", {})
    if type(leaders) is not dict or not all(type(name) is str for name in leaders.values()):
        raise Violation.of((where, record), "its 'leaders' is no object from items to agents")
    return record


def _is_transfer(entry: object) -> bool:
    return (
        type(entry) is dict
        and type(entry.get("item")) is str
        and type(entry.get("from", 0)) in _NAME_OR_NULL
        and type(entry.get("to", 0)) in _NAME_OR_NULL
    )
