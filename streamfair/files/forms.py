"""Tells JSON Lines, other JSON, tables, workbooks and other tools' files apart by what is in them.

What reads anything but JSON is imported when it is needed, so that JSON starts without it.
"""

import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, compress, islice, tee
from typing import TYPE_CHECKING

from streamfair.errors import BadInput
from streamfair.events import envelopes, framing
from streamfair.files import grid, json_events, source
from streamfair.files.grid import Grid
from streamfair.files.options import Numbered, ReadOptions, Remarks

if TYPE_CHECKING:
    from streamfair.files.clusters.listings import ClusterListing
    from streamfair.files.side_files.editing import Editable
    from streamfair.files.side_files.pairs import Pairs

_DOCUMENT = re.compile(rb'\s*(\[\s*[{\]]|\{[ \t]*\n\s*")')
_EVENT = re.compile(rb'\s*\{\s*["}]')
_TWO_CHARACTERS = re.compile(rb"\s*\S\s*\S")
_CONTROL = re.compile(rb"[\x01-\x08]")
_JSON_NAME = re.compile(r"\.(jsonl?|ndjson)(\.gz)?$", re.IGNORECASE)
_REGISTRY_HEADER = re.compile(rb"(?<=\n)%b(?=\{)" % framing.HEADER.pattern, re.DOTALL)
_UNFINISHED_HEADER = re.compile(rb"(?<=\n)[\x00\x01\x03].{0,17}\Z", re.DOTALL)

_OPENING_BYTES = 1 << 16
"""How far into a file the signs of another tool's form are looked for."""
_LOG_LINES = re.compile(
    rb"(?:\s*(?:\[\d{4}-|SLF4J|WARN|Warning|Picked up|Defaulted |GET |#|//|```)[^\n]*\n)*\s*"
)
"""What Java, kubectl, a search cluster's console or a person may put before a tool's output."""
_KAFKA_WORDS = re.compile(
    rb"^(Current partition replica assignment|Proposed partition reassignment"
    rb"|Querying brokers for log dir|Received log directory information)",
    re.MULTILINE,
)
_KAFKA_JSON = re.compile(
    rb'\{\s*("version"\s*:[^,]*,\s*)?"(partitions|brokers)"\s*:\s*\[\s*'
    rb'(\]|\{\s*"(topic|partition|replicas|log_dirs|broker|logDirs)")'
)
_KAFKA_TOPICS = re.compile(
    rb"^[ \t\xc2\xa0]*Topic:[ \xc2\xa0]*[\w.-]+[\s\xc2\xa0]+(TopicId|PartitionCount|Partition):",
    re.MULTILINE,
)
_ITEM_KEY = re.compile(rb'"(item|type)"\s*:')
_CAT_JSON = re.compile(rb'\[\s*\{[^{}]*"(prirep|pr|primaryOrReplica)"\s*:')
_CAT_TEXT = re.compile(
    rb"^ *(?:[^\s,;|]+ +\d+ +[prs] +(?:STARTED|RELOCATING|INITIALIZING|UNASSIGNED)\b"
    rb"|(?:[\w.]+ +)*(?:shard +(?:[\w.]+ +)*prirep|prirep +(?:[\w.]+ +)*shard)\b)",
    re.MULTILINE,
)
_PREFLIB = re.compile(rb"\s*(#[^\n]*\n\s*)*?# *(FILE NAME|DATA TYPE|NUMBER ALTERNATIVES) *:")
_OLD_PREFLIB = re.compile(rb"\s*(\d{1,6}) *\n *[01] *,")
_OLD_PREFLIB_COUNTS = re.compile(rb" *\d+ *, *\d+ *, *\d+ *")
_PREFLIB_NAME = re.compile(r"\.[st]o[ci](\.gz)?$", re.IGNORECASE)


def read_events(
    path: str,
    options: ReadOptions,
    *,
    on_note: Callable[[str], None] = warnings.warn,
    on_progress: Callable[[int], None] | None = None,
    on_summary: Callable[[str], None] | None = None,
) -> Iterator[Numbered]:
    """Yield each event of a file, or of standard input for `-`, with the number of its line.

    Raises `BadInput`, possibly after some events. `on_note` hears of whatever is left out, such as
    a row of totals; `on_progress` of the bytes read so far; and `on_summary`, after a table's last
    event, how the table was read.
    """
    yield from Reader(path, on_note, on_progress, on_summary).events(options)


class Reader:
    def __init__(
        self,
        path: str,
        on_note: Callable[[str], None],
        on_progress: Callable[[int], None] | None = None,
        on_summary: Callable[[str], None] | None = None,
        planning: bool = False,
    ) -> None:
        """`planning` is for a caller that goes on to level the pool with its own `improve`."""
        self._file, self._sheet = source.with_sheet(path)
        self._remarks = Remarks(source.name_of(path), on_note)
        self._on_progress, self._on_summary, self._planning = on_progress, on_summary, planning
        self._live = source.size_of(self._file) is None
        self.listing: ClusterListing | None = None
        """The cluster, once the file or `--from` has turned out to list one."""
        self.successors: dict[str, str] = {}
        """By node that `--agents-file` says is replaced, the node that replaces it."""
        self._pairs: Pairs | None = None
        self.earlier_holders: dict[tuple[str, str], list[str]] = {}
        """By pool and item, who held it at the start. It fills as the events are read."""

    def events(self, options: ReadOptions) -> Iterator[Numbered]:
        files = [self._file, options.agents_file, options.except_file, options.from_file]
        if files.count("-") > 1:
            raise BadInput("only one file can be standard input")
        found = self._content(options)
        if options.keep and not (options.from_file or self.listing):
            raise BadInput("--keep holds the pairs of an earlier assignment; name it with --from")
        if options.adds_rules or self.listing:
            return self._with_rules(found, options)
        return self._as_events(found, options, "--agents")

    def _with_rules(self, found: "Content", options: ReadOptions) -> Iterator[Numbered]:
        from streamfair.files.side_files import agents_file, editing, pairs
        from streamfair.files.side_files.apply_rules import RuleApplier
        from streamfair.files.side_files.starting import Starter

        note, asker, listed = self._remarks.on_note, "--agents", agents_file.AgentsFile()
        if options.agents_file is not None:
            listed = agents_file.read_agents(options.agents_file, options, note)
            if not options.agents and listed.is_roster:
                options, asker = replace(options, agents=tuple(listed.rules)), "--agents-file"
        barred = None
        if options.except_file is not None:
            barred = pairs.read_pairs(options.except_file, options.encoding, note, True)
        is_listing, earlier = self.listing is not None, self._earlier(options)
        if listed.replaces:
            self._replace(listed.replaces, earlier, options)
        if self.listing and options.copies is None:
            self.listing.hold_back_likely_reassignments()
        if self.listing and is_listing:
            found = self.listing  # which may now have the sizes or leaders of --from
        elif self.listing:
            allocator = options.allocator or (None if options.has_chores else "level")
            agents = options.agents or tuple(self.listing.nodes)
            options = replace(options, allocator=allocator, agents=agents)
        events = editing.decoded(self._as_events(found, options, asker))
        events = RuleApplier(options, listed, barred, self._remarks).apply(events)
        if earlier:
            self._pairs, starter = earlier, Starter(earlier, options, self._planning)
            events, self.earlier_holders = starter.apply(events), starter.holders
        if options.keep and self._planning:  # a live pool would keep that rule for good
            events = _keeping_leaders(events)
        return editing.encoded(events)

    def listed_holders(self, pool: str, item: str) -> list[str]:
        """The item's earlier holders as they were written, with those that are to go."""
        pairs = self._pairs.of(pool, item) if self._pairs else []
        exact = [pair for pair in pairs if pair.item == item]
        return [pair.agent for pair in exact or pairs if pair.agent]

    def _replace(
        self, replaces: dict[str, str], pairs: "Pairs | None", options: ReadOptions
    ) -> None:
        """Give each new node the copies of the one that it replaces, each in its position.

        A file may have a column of this name for ends of its own, which gets only a note.
        """
        from streamfair.files.names import Names

        file, staying, note = options.agents_file, Names(options.agents), self._remarks.on_note
        is_level = options.allocator == "level" or (self.listing and not options.allocator)
        if pairs is None or not is_level:
            note(f"{file}: 'replaces' is left out, as it needs --allocator level and --from")
            return
        held = pairs.rename_agents({old: new for new, old in replaces.items()})
        for new, old in replaces.items():
            if old not in held:
                note(f"{file}: {new!r} replaces nobody, as {old!r} holds nothing; check the name")
            elif staying.meant(old):
                raise BadInput(f"{file}: {new!r} replaces {old!r}, so leave out the row of {old!r}")
            elif self.successors.setdefault(old, new) != new:
                raise BadInput(f"{file}: both {self.successors[old]!r} and {new!r} replace {old!r}")

    def _earlier(self, options: ReadOptions) -> "Pairs | None":
        """Who holds what at the start, by `--from` or else by the file's own listing."""
        from streamfair.files.clusters import listings
        from streamfair.files.side_files.pairs import read_pairs

        if (path := options.from_file) is not None:
            note = self._remarks.on_note
            remarks = Remarks(source.name_of(path), note)
            content, other = b"".join(source.chunks(source.with_sheet(path)[0], None)), None
            if not content.startswith(source.ZIP_START):
                other = _listing(*_as_text(iter([content]), None, remarks), remarks)
            if other is None:
                return read_pairs(path, options.encoding, note, False, content)
            self.listing = listings.combined(self.listing, other) if self.listing else other
        return self.listing.pairs() if self.listing else None

    def _as_events(self, found: "Content", options: ReadOptions, asker: str) -> Iterator[Numbered]:
        file = self._remarks.file
        if found is None:
            self._remarks.on_note(f"{file} is empty")
            return iter(())
        if isinstance(found, Grid):
            return self._of_table(found, options, asker)
        if isinstance(found, Iterator):
            return self._of_json(found, options, asker)
        if options.columns or options.words:
            raise BadInput(
                f"{file} is in another tool's form; --columns and --words are for tables"
            )
        if isinstance(found, list):
            return self._of_preflib(found, options)
        found.estimate_missing_sizes()
        if self._on_summary:
            self._on_summary(found.summary())
        return found.events(options, self._planning)

    def _of_json(
        self, events: Iterator[Numbered], options: ReadOptions, asker: str
    ) -> Iterator[Numbered]:
        file = self._remarks.file
        if options.columns or options.words or options.chores:
            raise BadInput(f"{file} is JSON; --columns, --words and --chores are for tables")
        if options.negative in ("zero", "except"):
            raise BadInput(f"{file} is JSON, for which --negative takes only chore")
        if options.pool or options.agents or options.allocator:
            return json_events.addressed(_unwrapped(events), options, self._remarks, asker)
        return _unwrapped(events) if options.adds_rules else events

    def _of_table(self, cells: Grid, options: ReadOptions, asker: str) -> Iterator[Numbered]:
        from streamfair.files.tables.table import Table

        table = Table(cells, options, asker, self._live and cells.separator is not None)
        yield from table.events()
        if self._on_summary:
            self._on_summary(table.summary())

    def _of_preflib(self, lines: list[str], options: ReadOptions) -> Iterator[Numbered]:
        from streamfair.files.tables import preflib

        votes = preflib.read(lines, self._remarks)
        yield from votes.events(options)
        if self._on_summary:
            self._on_summary(votes.summary())

    def _content(self, options: ReadOptions) -> "Content":
        remarks, item = self._remarks, options.columns.get("item")
        chunks = source.chunks(self._file, self._on_progress)
        start, chunks = source.peek(chunks, lambda start: len(start) >= 4)
        if start.startswith(source.ZIP_START):
            from streamfair.files.tables import sheet
            from streamfair.files.workbooks import workbook

            return workbook.read(
                chunks, self._sheet, lambda rows: sheet.has_header(rows, item), remarks
            )
        start, chunks = _as_text(chunks, options.encoding, remarks)
        if not start.strip():
            return None
        if listing := _listing(start, chunks, remarks):
            self.listing = listing
            return listing
        if _is_preflib(start, self._file):
            return list(source.decoded(source.lines(chunks), 1, remarks))
        if _DOCUMENT.match(start):
            return json_events.elements(chunks, remarks)
        lines = source.lines(chunks)
        seen, separator = self._preamble(lines, item)
        if separator is None and (
            _JSON_NAME.search(self._file) or _EVENT.match(seen[-1]) or start.lstrip()[:1] == b"{"
        ):
            return _not_blank(chain(seen, lines))
        if separator is None and _CONTROL.search(start[:1000]):
            framed = start.startswith((b"\0\0", b"\1", b"\3")) and envelopes.likely_format(start)
            likely = f": {framed}" if framed else ""
            raise remarks.error(
                1, f"this is not text, so neither a JSON event nor a header{likely}"
            )
        return grid.of_text(seen, lines, separator or grid.likeliest_separator(seen), remarks)

    def _preamble(self, lines: Iterator[bytes], item: str | None) -> tuple[list[bytes], str | None]:
        """Take lines up to an event or a sure header. For a header, give its separator too."""
        seen = []
        for line in islice(lines, grid.OPENING_ROWS_MAX):
            seen.append(line)
            if _EVENT.match(line):
                break
            if not line.lstrip().startswith(b"{"):
                from streamfair.files.tables import sheet

                if separator := sheet.separator_of_header(line, item, self._live):
                    return seen, separator
        return seen, None


if TYPE_CHECKING:
    Content = Grid | Iterator[Numbered] | ClusterListing | list[str] | None
    """A table, JSON events, a cluster's listing, the lines of a PrefLib file, or nothing."""


def _as_text(
    chunks: Iterator[bytes], encoding: str | None, remarks: Remarks
) -> tuple[bytes, Iterator[bytes]]:
    """Enough of the start to tell the form by, and the whole, as UTF-8 with LF for line ends."""
    chunks = _without_registry_headers(source.as_utf8(chunks, encoding, remarks))
    return source.peek(source.with_newlines(chunks), _shows_its_form)


def _shows_its_form(start: bytes) -> bool:
    """From a pipe, wait for no more than the first line that counts, since it may be an event."""
    rest = _past_log_lines(start)
    is_enough = b"\n" in rest or _DOCUMENT.match(rest) or len(start) >= _OPENING_BYTES
    return bool(is_enough and _TWO_CHARACTERS.match(start))


def _past_log_lines(start: bytes) -> bytes:
    logged = _LOG_LINES.match(start)
    return start[logged.end() if logged else 0 :][:_OPENING_BYTES]


def _listing(start: bytes, chunks: Iterator[bytes], remarks: Remarks) -> "ClusterListing | None":
    """The cluster that the file lists, if it does. If not, no chunk has been taken."""
    opening = _past_log_lines(start)
    if _ITEM_KEY.search(opening):
        return None
    is_kafka = _KAFKA_JSON.match(opening) or _KAFKA_WORDS.search(opening)
    is_json, is_description = _CAT_JSON.match(opening), _KAFKA_TOPICS.search(opening)
    if not (is_kafka or is_json or is_description or _CAT_TEXT.search(opening)):
        return None
    from streamfair.files.clusters import cat_shards, kafka_listings

    text = "".join(source.decoded(source.lines(chunks), 1, remarks))
    if is_kafka or is_description:
        read = kafka_listings.of_json if is_kafka else kafka_listings.of_description
    else:
        read = cat_shards.of_json if is_json else cat_shards.of_text
    return read(text, remarks)


def _keeping_leaders(events: "Iterator[Editable]") -> "Iterator[Editable]":
    for line, event in events:
        if isinstance(event, dict) and event.get("type") == "open":
            rules = event.get("rules") or {}
            if event.get("allocator") == "level" and isinstance(rules, dict):
                event["rules"] = {**rules, "keep_leaders": True}
        yield line, event


def _is_preflib(start: bytes, name: str) -> bool:
    """The older form has no mark, but begins with a count and then as many numbered names."""
    if old := _OLD_PREFLIB.match(start):
        counts = start.lstrip().split(b"\n")[int(old[1]) + 1 :][:1]
        return bool(_PREFLIB_NAME.search(name) or any(map(_OLD_PREFLIB_COUNTS.fullmatch, counts)))
    return bool(_PREFLIB.match(start[:_OPENING_BYTES]))


def _without_registry_headers(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """A dump of a topic has a schema registry's header before each line's JSON.

    They must go before the lines are split, since a schema's id may hold the byte of a line end.
    """
    last, held = b"\n", b""
    for chunk in filter(None, chunks):
        if held or any(byte in chunk for byte in framing.FIRST_BYTES):
            text = _REGISTRY_HEADER.sub(b"", last + held + chunk)
            unfinished = _UNFINISHED_HEADER.search(
                text, max(len(text) - framing.HEADER_BYTES_MAX, 1)
            )
            end = unfinished.start() if unfinished else len(text)
            last, held = text[end - 1 : end], text[end:]
            yield text[1:end]
        else:
            last = chunk[-1:]
            yield chunk
    yield held


def _unwrapped(events: Iterator[Numbered]) -> Iterator[Numbered]:
    """The engine takes envelopes off too, but an option must reach the event that is inside."""
    for line, data in events:
        is_wrapped = b'"payload"' in data or b'"specversion"' in data
        yield line, envelopes.unwrap(data).replace(b"\n", b" ") if is_wrapped else data


def _not_blank(lines: Iterator[bytes]) -> Iterator[Numbered]:
    """Built of iterators alone, so that a line of a clean file runs no Python code here."""
    kept, tested = tee(lines)
    return compress(enumerate(kept, start=1), map(bytes.strip, tested))
