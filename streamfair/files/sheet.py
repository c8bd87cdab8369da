"""A table's header and its rows, without the titles, blank rows and totals around them."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, islice

from streamfair.errors import BadInput
from streamfair.events.rejections import quoted
from streamfair.files import headings
from streamfair.files.grid import SEPARATORS, Grid, Row, cells_of
from streamfair.files.names import folded
from streamfair.files.numbers import readings
from streamfair.files.options import Remarks
from streamfair.words import listed

_TITLES_MAX = 10
"""Rows as wide as the table that may stand above its header."""


@dataclass
class Sheet:
    line: int
    """Of the header, or of the first row if there is none."""
    header: list[str]
    """All blank if there is none."""
    rows: Iterator[Row]
    """Each as long as the header."""
    separator: str | None
    remarks: Remarks

    def column(self, heading: str) -> int | None:
        """The one column with this heading, in any case."""
        found = [at for at, name in enumerate(self.header) if folded(name) == heading]
        if len(found) > 1:
            raise self.error(f"two columns are called {heading!r}")
        return found[0] if found else None

    def headed(self, kind: re.Pattern[str], columns: Iterable[int] | None = None) -> list[int]:
        """Those of the columns that have this kind of heading."""
        columns = range(len(self.header)) if columns is None else columns
        return [at for at in columns if headings.is_a(kind, self.header[at])]

    def peek(self, count: int) -> list[list[str]]:
        """The cells of the next rows, which stay to be read."""
        seen = list(islice(self.rows, count))
        self.rows = chain(seen, self.rows)
        return [cells for _, cells in seen]

    def names(self, columns: Iterable[int]) -> list[str]:
        return [quoted(self.header[at] or f"column {at + 1}") for at in columns]

    def leave_out(self, columns: Iterable[int], why: str) -> None:
        if names := self.names(columns):
            self.remarks.note(self.line, f"left out, {why}: {listed(names)}")

    def drop_totals(self, key: int) -> None:
        """A last row that is called Total, in this column, is not one of the table's."""
        self.rows = _without_totals(self.rows, key, self.remarks)

    def error(self, cause: str) -> BadInput:
        return self.remarks.error(self.line, cause)


def is_our_header(cells: Sequence[str], item: str | None = None) -> bool:
    """Whether the row has the heading `item`, or the one given for it, and another."""
    names = [folded(cell) for cell in cells if cell]
    wanted = (folded(item),) if item and not item.isdecimal() else headings.OUR_ITEM
    return len(names) > 1 and any(name in wanted for name in names)


def is_other_header(cells: Sequence[str]) -> bool:
    return any(map(headings.is_known, cells)) and not any(map(readings, cells))


def has_header(opening: Sequence[Sequence[str]], item: str | None) -> bool:
    return any(
        is_our_header(cells, item) or (sum(map(bool, cells)) > 1 and is_other_header(cells))
        for cells in opening
    )


def separator_of_header(line: bytes, item: str | None, live: bool) -> str | None:
    """The separator under which this line is a header, if the lines after it need not be seen.

    Another tool's heading may be part of a title. But a `live` source is not kept waiting for that.
    """
    for separator in SEPARATORS:
        cells = cells_of(line, separator)
        if has_header([cells], item) if live else is_our_header(cells, item):
            return separator
    return None


def start_of(opening: Sequence[Sequence[str]], item: str | None = None) -> int | None:
    """The row on which the table starts, which is its header if it has one."""
    for at, cells in enumerate(opening):
        if is_our_header(cells, item):
            return at
    widths = [len(_trimmed(cells)) for cells in opening]
    counts = Counter(filter(None, widths))
    usual = max(counts, key=lambda width: (counts[width], width), default=1)
    full = [at for at, width in enumerate(widths) if width >= usual][:_TITLES_MAX]
    for at in full:
        if is_other_header(opening[at]):
            return at
    return next((at for at in range(full[0]) if recurs(opening, at)), full[0]) if full else None


def recurs(opening: Sequence[Sequence[str]], at: int) -> bool:
    """Whether a name in this row comes again below it, as one in a title or a header does not."""
    row = opening[at]
    return sum(map(bool, row)) > 1 and any(
        cells != row and any(a and a == b for a, b in zip(row[:2], cells, strict=False))
        for cells in opening[at + 1 :]
        if sum(map(bool, cells)) > 2
    )


def read(grid: Grid, start: int, is_header: Callable[[list[str]], bool]) -> Sheet:
    remarks, rows = grid.remarks, grid.rows_from(start)
    line, first = next(rows)
    if has_header := is_header(first):
        header = _trimmed(first)
    else:
        header = [""] * max(len(_trimmed(cells)) for cells in [first, *grid.opening[start:]])
        rows = chain([(line, first)], rows)
    if any(cell.strip(" ,;") for cells in grid.opening[:start] for cell in cells):
        what = "the header" if has_header else "the first row"
        remarks.note(line, f"this is {what}; the lines above it are left out")
    return Sheet(line, header, _body(rows, header, grid), grid.separator, remarks)


def _trimmed(cells: Sequence[str]) -> list[str]:
    kept = list(cells)
    while kept and not kept[-1]:
        kept.pop()
    return kept


def _body(rows: Iterator[Row], header: list[str], grid: Grid) -> Iterator[Row]:
    width = len(header)
    for row in rows:
        cells = row[1]
        if not any(cells) or cells == ["```"]:  # the fence comes along from a chat or a README
            continue
        if len(cells) != width:
            _fit(row, header, grid)
        if cells != header:  # joined files repeat it
            yield row


def _fit(row: Row, header: list[str], grid: Grid) -> None:
    """Give the row the header's width. A workbook stores no empty cells at a row's end."""
    (line, cells), width = row, len(header)
    if len(cells) < width and grid.separator and any(header):
        raise grid.remarks.error(
            line,
            f"the header has {width} columns, but this row has {len(cells)}; "
            "give each a cell, even if empty",
        )
    if any(cells[width:]):
        advice = "quote any cell that holds the separator, such as a decimal comma"
        raise grid.remarks.error(
            line,
            f"the {'header names' if any(header) else 'table has'} {width} columns, but this row "
            f"has more; {advice if grid.separator else 'give each column a heading'}",
        )
    cells[width:] = [""] * (width - len(cells))


def _without_totals(rows: Iterator[Row], key: int, remarks: Remarks) -> Iterator[Row]:
    held: Row | None = None
    is_total = lru_cache(1)(headings.TOTAL.fullmatch)  # in a long table, ids come in runs
    for row in rows:
        if held:
            remarks.note(held[0], f"{quoted(held[1][key])} is not the last row, so it is kept")
            yield held
        held = row if is_total(row[1][key]) else None
        if not held:
            yield row
    if held:
        remarks.note(held[0], f"the last row, {quoted(held[1][key])}, is left out as the totals")
