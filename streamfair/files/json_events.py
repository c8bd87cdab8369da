"""JSON files: finding their events, and applying `--pool`, `--agents` and `--allocator` to them.

Neither step rewrites an event's own text, so no digit of a number changes.
"""

import codecs
import json
import re
from collections.abc import Iterator

from streamfair.events.envelopes import with_field
from streamfair.events.parsing import DEFAULT_POOL, Event, parse, pool_of
from streamfair.events.rejections import Rejected, quoted
from streamfair.files.options import Numbered, ReadOptions, Remarks
from streamfair.files.source import with_end

_ELEMENT_CHARACTERS_MAX = 8 << 20
"""Far more than the engine takes. Past this, an element is broken rather than unfinished."""
_GAP = re.compile(r"[\s,]*")
_BREAK = re.compile(r"\n\s*")
_FINDER = json.JSONDecoder(parse_int=str, parse_float=str)

_BACKSLASH = ord("\\")
_LEADING_POOL = re.compile(rb'\{(?:"(?:type|item)": ?"[^"]*", ?)*"pool": ?"([^"]*)"')


def elements(chunks: Iterator[bytes], remarks: Remarks) -> Iterator[Numbered]:
    """The events of an array, or of indented objects one after another, each on one line."""
    scanner = _Scanner(remarks)
    decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
    for chunk in with_end(chunks):
        yield from scanner.feed(decoder.decode(chunk, final=not chunk), last=not chunk)


class _Scanner:
    def __init__(self, remarks: Remarks) -> None:
        self._remarks = remarks
        self._text = ""
        self._at = 0
        self._line = 1
        self._in_array = False

    def feed(self, text: str, last: bool) -> Iterator[Numbered]:
        self._text, self._at = self._text[self._at :] + text, 0
        while self._find_element() and (end := self._end_of_element(last)):
            element = _BREAK.sub("", self._text[self._at : end])
            yield self._line, element.encode(errors="surrogateescape")
            self._advance(end)
        if last and self._in_array:
            raise self._remarks.error(self._line, "the JSON array has no end; is the file cut off?")

    def _find_element(self) -> bool:
        """Step over spaces, commas and the array's own brackets."""
        while True:
            gap = _GAP.match(self._text, self._at)
            assert gap is not None
            self._advance(gap.end())
            if not self._text.startswith("]" if self._in_array else "[", self._at):
                return self._at < len(self._text)
            self._in_array = not self._in_array
            self._at += 1

    def _end_of_element(self, last: bool) -> int | None:
        """None if more text may yet complete it."""
        try:
            end = _FINDER.raw_decode(self._text, self._at)[1]
        except RecursionError:
            raise self._remarks.error(self._line, "the JSON nests too deeply") from None
        except json.JSONDecodeError as error:
            if not last and len(self._text) - self._at < _ELEMENT_CHARACTERS_MAX:
                return None
            self._advance(error.pos)
            cause = error.msg.removesuffix(" at").removesuffix(" starting")
            raise self._remarks.error(self._line, f"broken JSON: {cause}") from None
        may_go_on = end == len(self._text) and self._text[-1].isdigit() and not last
        return None if may_go_on else end

    def _advance(self, to: int) -> None:
        self._line += self._text.count("\n", self._at, to)
        self._at = to


def addressed(
    events: Iterator[Numbered], options: ReadOptions, remarks: Remarks, asker: str
) -> Iterator[Numbered]:
    """The events with the options applied. As in the service, an item opens its pool if need be."""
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
    """Whether the event can be seen, without parsing it, to stay as it is. Most items can."""
    count = data.count
    if _BACKSLASH in data or count(b'"open"') or count(b'"close"'):
        return False
    if not (options.pool or options.agents):
        return True
    if not (mentions := count(b'"pool"')):
        return not options.pool and DEFAULT_POOL in opened
    named = _LEADING_POOL.match(data) if mentions == 1 else None
    return named is not None and named[1].decode(errors="replace") in opened


def _note_overruled(
    line: int, event: Event, options: ReadOptions, remarks: Remarks, asker: str
) -> None:
    own = event.get("allocator")
    if options.allocator and own not in (None, options.allocator):
        remarks.note(line, f"this 'open' names {quoted(own)}, so --allocator does not apply to it")
    if asker == "--agents" and options.agents and event.get("agents") != list(options.agents):
        remarks.note(line, "this 'open' names its agents, so --agents does not apply to it")
