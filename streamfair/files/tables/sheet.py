"""A table's header and its rows, without the titles, blank rows and totals around them."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, islice

from streamfair.errors import BadInput
from streamfair.events.rejections import quoted
from streamfair.files.grid import (
    SEPARATORS,
    Duration,
    Faulty,
    Formatted,
    Grid,
    Hidden,
    Row,
    Stored,
    cells_of,
)
from streamfair.files.names import folded
from streamfair.files.numbers import readings
from streamfair.files.options import Remarks
from streamfair.files.tables import headings
from streamfair.words import listed

_TITLES_MAX = 10
"""Rows as wide as the table that may stand above its header."""
_ERRORS = frozenset(
    ["#N/A", "#NV", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"]
)
"""What a spreadsheet's errors become when it is saved as CSV."""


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
    hidden: Hidden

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

    def visible(self, columns: Iterable[int]) -> list[int]:
        """Those of the columns that are not hidden; or all of them, if all are."""
        columns = list(columns)
        return [at for at in columns if at not in self.hidden.columns] or columns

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
        self.rows = _without_totals(
            self.rows, key, self.header[-1:] == [headings.MARGIN], self.remarks
        )

    def use(
        self,
        texts: Collection[int],
        values: Collection[int] = (),
        counts: Collection[int] = (),
        *,
        pairs: bool = False,
    ) -> None:
        """Say which columns are read, and as what. From here on, an error in one stops the run.

        Hidden rows are left out, unless each row is one of `pairs`: to leave out a pair would drop
        a score or a conflict of an item that is in plain view.
        """
        if self.separator is not None:
            self.rows = self._without_errors(self.rows, texts)
            return
        used = {*texts, *values, *counts}
        hidden = [at for at in sorted(self.hidden.columns) if at < len(self.header)]
        unused = [at for at in hidden if at not in used and self.header[at]]
        self.leave_out(unused, "as hidden columns")
        if names := self.names(at for at in hidden if at in used):
            self.remarks.note(self.line, f"hidden columns that are read: {listed(names)}")
        rows = self._as_shown(self._noting_hidden(self.rows, pairs), texts, sorted(used))
        self.rows = self._in_seconds(rows, values)

    def _without_errors(self, rows: Iterator[Row], texts: Collection[int]) -> Iterator[Row]:
        for row in rows:
            for at in texts:
                if row[1][at] in _ERRORS:
                    cause = f"{self.names([at])[0]} holds the spreadsheet error {row[1][at]}"
                    raise self.remarks.error(row[0], f"{cause}; mend or clear it")
            yield row

    def _noting_hidden(self, rows: Iterator[Row], are_read: bool) -> Iterator[Row]:
        lines = []
        for row in rows:
            if is_hidden := row[0] in self.hidden.lines:
                lines.append(row[0])
            if are_read or not is_hidden:
                yield row
        if lines:
            what = "hidden rows that are read" if are_read else "left out, as hidden rows"
            self.remarks.note(lines[0], f"{what}: {listed(list(map(str, lines)))}")

    def _as_shown(
        self, rows: Iterator[Row], texts: Collection[int], used: Sequence[int]
    ) -> Iterator[Row]:
        for line, cells in rows:
            _check_cells(line, (cells[at] for at in used), self.remarks)
            for at in texts:
                cells[at] = shown(cells[at])
            yield line, cells

    def _in_seconds(self, rows: Iterator[Row], values: Collection[int]) -> Iterator[Row]:
        duration: Duration | None = None
        number: str | None = None
        for line, cells in rows:
            for at in values:
                if isinstance(cell := cells[at], Duration):
                    if duration is None:
                        duration, text = cell, f"{quoted(cell)} is {cell.seconds}"
                        self.remarks.note(line, f"durations are read as seconds: {text}")
                    cells[at] = Stored(cell.seconds)
                elif isinstance(cell, Stored) and cell != "0":
                    number = number or cell
            if duration and number:
                cause = f"the values mix durations, as {duration}, with bare numbers, as {number}"
                raise self.remarks.error(line, f"{cause}; give them all one format")
            yield line, cells

    def blank(self, line: int, what: str) -> BadInput:
        return self.remarks.error(line, f"the {what} is blank; fill it in on every row")

    def error(self, cause: str) -> BadInput:
        return self.remarks.error(self.line, cause)


def is_our_header(cells: Sequence[str], item: str | None = None) -> bool:
    """Whether the row has the heading `item`, or the one given for it, and another."""
    names = list(filter(None, cells))
    wanted = (folded(item),) if item and not item.isdecimal() else headings.OUR_ITEM
    # A wide table has a hundred rows of numbers to get past, and folding each would be slow.
    words = names if wanted[0][:1].isdigit() else [name for name in names if not name[0].isdigit()]
    return len(names) > 1 and any(folded(word) in wanted for word in words)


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
    for separator in (one for one in SEPARATORS if one.encode() in line):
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
        header, rows = _pivot_header(grid.opening[:start], header, rows)
        _check_cells(line, header, remarks)
    else:
        header = [""] * max(len(_trimmed(cells)) for cells in [first, *grid.opening[start:]])
        rows = chain([(line, first)], rows)
    if any(cell.strip(" ,;") for cells in grid.opening[:start] for cell in cells):
        what = "the header" if has_header else "the first row"
        remarks.note(line, f"this is {what}; the lines above it are left out")
    body = _body(rows, header, grid)
    return Sheet(line, list(map(shown, header)), body, grid.separator, remarks, grid.hidden)


def _pivot_header(
    above: Sequence[list[str]], header: list[str], rows: Iterator[Row]
) -> tuple[list[str], Iterator[Row]]:
    """The header and the rows after it, where pandas has spread a pivot's header over three rows:

        ,bid,bid
        reviewer,ana,bo
        paper,,

    The second row starts with the name of the columns, and only the third with that of the rows.
    """
    starts_here = _repeats_one_name(header)
    follows = starts_here or _repeats_one_name(next(filter(any, reversed(above)), []))
    corner = next(filter(None, header), "")
    if not (follows or headings.is_known(corner)):
        return header, rows
    rows = (row for row in rows if any(row[1]))
    seen = list(islice(rows, 2 if starts_here else 1))
    *_, upper, lower = [], header, *(_trimmed(cells) for _, cells in seen)
    width = len(lower)
    if 0 < width < len(upper) and all(lower) and not any(upper[: width - 1]):
        of_columns, of_rows = upper[width - 1], lower[-1]
        if headings.is_a(headings.ITEM, of_columns):
            is_pivot = headings.is_agent(of_rows)
        else:
            is_pivot = follows or headings.is_a(headings.ITEM, of_rows)
        if is_pivot:
            return lower + upper[width:], rows
    return header, chain(seen, rows)


def _repeats_one_name(cells: Sequence[str]) -> bool:
    names = [cell for cell in cells if cell]
    return len(names) > 1 and len(set(names)) == 1 and not cells[0]


def shown(cell: str) -> str:
    return cell.shown if isinstance(cell, Formatted) else str(cell)


def _check_cells(line: int, cells: Iterable[str], remarks: Remarks) -> None:
    for cell in cells:
        if isinstance(cell, Faulty):
            raise remarks.error(line, cell.cause)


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
    """Give the row the header's width. A workbook stores no empty cells at a row's end.

    In CSV a short row is a fault, unless all that it lacks is a chooser's last choices.
    """
    (line, cells), width = row, len(header)
    lacks_only_choices = all(map(headings.rank_of, header[len(cells) :]))
    if grid.separator and any(header) and not lacks_only_choices:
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


def _without_totals(
    rows: Iterator[Row], key: int, has_margins: bool, remarks: Remarks
) -> Iterator[Row]:
    held: Row | None = None

    @lru_cache(1)  # in a long table, ids come in runs
    def is_total(cell: str) -> bool:
        return bool(headings.TOTAL.fullmatch(cell)) or (has_margins and cell == headings.MARGIN)

    for row in rows:
        if held:
            remarks.note(held[0], f"{quoted(held[1][key])} is not the last row, so it is kept")
            yield held
        held = row if is_total(row[1][key]) else None
        if not held:
            yield row
    if held:
        remarks.note(held[0], f"the last row, {quoted(held[1][key])}, is left out as the totals")
