"""`--pool`, `--agents` and `--allocator`, applied to JSON events without rewriting their text."""

import re
from collections.abc import Iterator

import orjson

from streamfair.events.parsing import DEFAULT_POOL, Event, parse, pool_of
from streamfair.events.rejections import Rejected, quoted
from streamfair.files.options import Numbered, ReadOptions, Remarks

_BACKSLASH = ord("\\")
_LEADING_POOL = re.compile(rb'\{(?:"(?:type|item)": ?"[^"]*", ?)*"pool": ?"([^"]*)"')


def addressed(
    events: Iterator[Numbered], options: ReadOptions, remarks: Remarks, asker: str
) -> Iterator[Numbered]:
    """As in the service, it is an item that opens a pool which is not open."""
    opened: set[str | None] = {None}  # an event with a bad pool name opens nothing
    for line, data in events:
        if _needs_nothing(data, options, opened):
            yield line, data
            continue
        try:
            event = parse(data)
        except Rejected:
            yield line, data
            continue
        if event.get("pool") is None:
            pool: str | None = options.pool or DEFAULT_POOL
            data = with_field(data, "pool", options.pool)
        else:
            pool = event["pool"] if type(event["pool"]) is str else pool_of(data)
        kind = event.get("type")
        if kind == "open":
            opened.add(pool)
            _note_overruled(line, event, options, remarks, asker)
            if event.get("allocator") is None:
                data = with_field(data, "allocator", options.allocator)
        elif kind == "close" and pool is not None:
            opened.discard(pool)
        elif kind in ("item", None) and options.agents and pool not in opened:
            opened.add(pool)
            yield line, options.opening(pool, options.agents)
        yield line, data


def _needs_nothing(data: bytes, options: ReadOptions, opened: set[str | None]) -> bool:
    """Whether that shows without parsing, as it does for nearly every item of a clean file."""
    count = data.count
    if _BACKSLASH in data or count(b'"open"') or count(b'"close"'):
        return False
    if not (options.pool or options.agents):
        return True
    if not (mentions := count(b'"pool"')):
        return not options.pool and DEFAULT_POOL in opened
    named = _LEADING_POOL.match(data) if mentions == 1 else None
    return named is not None and named[1].decode(errors="replace") in opened


def with_field(data: bytes, field: str, value: str | None) -> bytes:
    """The field goes last, where it outranks a null of the same name."""
    if value is None:
        return data
    body = data.rstrip()[:-1].rstrip()
    comma = b"" if body.endswith(b"{") else b","
    return body + comma + orjson.dumps({field: value})[1:]


def _note_overruled(
    line: int, event: Event, options: ReadOptions, remarks: Remarks, asker: str
) -> None:
    own = event.get("allocator")
    if options.allocator and own not in (None, options.allocator):
        remarks.note(line, f"this 'open' names {quoted(own)}, so --allocator does not apply to it")
    if asker == "--agents" and options.agents and event.get("agents") != list(options.agents):
        remarks.note(line, "this 'open' names its agents, so --agents does not apply to it")
