"""Tells JSON Lines, other JSON, tables and workbooks apart by what is in them.

What reads tables and rules is imported when it is needed, so that JSON starts without it.
"""

import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, compress, islice, tee

from streamfair.errors import BadInput
from streamfair.files import grid, json_events, source
from streamfair.files.grid import Grid
from streamfair.files.options import Numbered, ReadOptions, Remarks

_DOCUMENT = re.compile(rb'\s*(\[\s*[{\]]|\{[ \t]*\n\s*")')
_EVENT = re.compile(rb'\s*\{\s*["}]')
_TWO_CHARACTERS = re.compile(rb"\s*\S\s*\S")
_CONTROL = re.compile(rb"[\x01-\x08]")
_JSON_NAME = re.compile(r"\.(jsonl?|ndjson)(\.gz)?$", re.IGNORECASE)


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
    reader = _Reader(path, Remarks(source.name_of(path), on_note), on_progress, on_summary)
    yield from reader.with_rules(options) if options.adds_rules else reader.events(options)


class _Reader:
    def __init__(
        self,
        path: str,
        remarks: Remarks,
        on_progress: Callable[[int], None] | None,
        on_summary: Callable[[str], None] | None,
    ) -> None:
        self._file, self._sheet = source.with_sheet(path)
        self._remarks, self._on_progress, self._on_summary = remarks, on_progress, on_summary
        self._live = source.size_of(self._file) is None

    def with_rules(self, options: ReadOptions) -> Iterator[Numbered]:
        from streamfair.files import editing, side_files
        from streamfair.files.apply_rules import RuleApplier
        from streamfair.files.seeding import Seeding

        files = [self._file, options.agents_file, options.except_file, options.from_file]
        if files.count("-") > 1:
            raise BadInput("only one file can be standard input")
        note, asker, listed = self._remarks.on_note, "--agents", side_files.AgentsFile()
        if options.agents_file is not None:
            listed = side_files.read_agents(options.agents_file, options, note)
            if not options.agents:
                options, asker = replace(options, agents=tuple(listed.rules)), "--agents-file"
        barred, held = (
            None if path is None else side_files.read_pairs(path, options.encoding, note, barring)
            for path, barring in [(options.except_file, True), (options.from_file, False)]
        )
        events = editing.decoded(self.events(options, asker))
        events = RuleApplier(options, listed, barred, self._remarks).apply(events)
        return editing.encoded(Seeding(held, options.mend).apply(events) if held else events)

    def events(self, options: ReadOptions, asker: str = "--agents") -> Iterator[Numbered]:
        found = self._content(options)
        if found is None:
            self._remarks.on_note(f"{self._remarks.file} is empty")
            return iter(())
        if isinstance(found, Grid):
            return self._of_table(found, options, asker)
        if options.columns or options.words or options.chores:
            raise BadInput(
                f"{self._remarks.file} is JSON; --columns, --words and --chores are for tables"
            )
        if options.negative in ("zero", "except"):
            raise BadInput(f"{self._remarks.file} is JSON, for which --negative takes only chore")
        if options.pool or options.agents or options.allocator:
            return json_events.addressed(found, options, self._remarks, asker)
        return found

    def _of_table(self, cells: Grid, options: ReadOptions, asker: str) -> Iterator[Numbered]:
        from streamfair.files.tables import Table

        table = Table(cells, options, asker, self._live and cells.separator is not None)
        yield from table.events()
        if self._on_summary:
            self._on_summary(table.summary())

    def _content(self, options: ReadOptions) -> Grid | Iterator[Numbered] | None:
        remarks, item = self._remarks, options.columns.get("item")
        chunks = source.chunks(self._file, self._on_progress)
        start, chunks = source.peek(chunks, lambda start: len(start) >= 4)
        if start.startswith(source.ZIP_START):
            from streamfair.files import sheet, workbook

            return workbook.read(
                chunks, self._sheet, lambda rows: sheet.has_header(rows, item), remarks
            )
        chunks = source.with_newlines(source.as_utf8(chunks, options.encoding, remarks))
        start, chunks = source.peek(chunks, lambda start: bool(_TWO_CHARACTERS.match(start)))
        if not start.strip():
            return None
        if _DOCUMENT.match(start):
            return json_events.elements(chunks, remarks)
        lines = source.lines(chunks)
        seen, separator = self._preamble(lines, item)
        if separator is None and (
            _JSON_NAME.search(self._file) or _EVENT.match(seen[-1]) or start.lstrip()[:1] == b"{"
        ):
            return _not_blank(chain(seen, lines))
        if separator is None and _CONTROL.search(start[:1000]):
            raise remarks.error(1, "this is not text, so neither a JSON event nor a header")
        return grid.of_text(seen, lines, separator or grid.likeliest_separator(seen), remarks)

    def _preamble(self, lines: Iterator[bytes], item: str | None) -> tuple[list[bytes], str | None]:
        """Take lines up to an event or a sure header. For a header, give its separator too."""
        seen = []
        for line in islice(lines, grid.OPENING_ROWS_MAX):
            seen.append(line)
            if _EVENT.match(line):
                break
            if not line.lstrip().startswith(b"{"):
                from streamfair.files import sheet

                if separator := sheet.separator_of_header(line, item, self._live):
                    return seen, separator
        return seen, None


def _not_blank(lines: Iterator[bytes]) -> Iterator[Numbered]:
    """Built of iterators alone, so that a line of a clean file runs no Python code here."""
    kept, tested = tee(lines)
    return compress(enumerate(kept, start=1), map(bytes.strip, tested))
