"""The rows of one sheet of a workbook, as the person who saved it sees them.

openpyxl streams a sheet's cells, but in that mode says nothing of what is merged, hidden, a row of
totals or a formula that was never computed. A first pass over the sheet's XML finds those.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import IO, Any, NamedTuple, Self
from xml.etree.ElementTree import Element

from openpyxl.utils.cell import coordinate_to_tuple, get_column_letter, range_boundaries
from openpyxl.utils.datetime import to_excel
from openpyxl.xml.constants import SHEET_MAIN_NS
from openpyxl.xml.functions import iterparse

from streamfair.events.rejections import quoted
from streamfair.files import source
from streamfair.files.grid import Duration, Faulty, Formatted, Hidden, Row, Stored
from streamfair.files.options import Remarks
from streamfair.files.workbooks import number_formats

_ROW, _COLUMN, _MERGE, _FORMULA, _VALUE = (
    f"{{{SHEET_MAIN_NS}}}{name}" for name in ("row", "col", "mergeCell", "f", "v")
)
_COLUMNS_MAX = 1 << 14
_ESCAPES = re.compile(r"(?:_x[0-9A-Fa-f]{4}_)+")
_COLUMN_SUM = re.compile(r"(?:SUM\(|SUBTOTAL\(\d+,)\$?([A-Z]+)\$?\d+:\$?\1\$?(\d+)\)")
_DAY_59_OR_60 = date(1900, 2, 28)
"""Excel counts a 29 February 1900, which openpyxl gives as the day before."""
_UNCOMPUTED = (
    "has a formula that was never computed; "
    "open the workbook in a spreadsheet, recalculate it and save it"
)


class Area(NamedTuple):
    """A range of cells. Lines count from 1, and columns from 0."""

    lines: range
    columns: range

    @classmethod
    def of(cls, reference: str) -> Self:
        left, top, right, bottom = range_boundaries(reference)
        if not (left and top and right and bottom):
            raise ValueError(f"{reference} is no range of cells")
        return cls(range(top, bottom + 1), range(left - 1, right))


@dataclass
class Markup:
    """What a sheet says of its cells besides their values."""

    merged: list[Area] = field(default_factory=list)
    hidden: Hidden = field(default_factory=Hidden)
    totals: dict[int, range] = field(default_factory=dict)
    """By line, the columns that hold totals."""
    uncomputed: dict[int, list[int]] = field(default_factory=lambda: defaultdict(list))
    """By line, the columns of the formulas that have no result."""
    filled_columns: set[int] = field(default_factory=set)
    """The columns that hold anything. Any other one only makes a merged cell wider."""


class MarkupReader:
    """`recalculates` says that the workbook asks to be computed when it is next opened.

    Libraries that write formulas ask for that, and store 0 or nothing as each result, unless the
    program gave them one. So there a 0 is believed only in a column that has other results too.
    """

    def __init__(self, recalculates: bool, declared_totals: Iterable[Area]) -> None:
        self._recalculates = recalculates
        self._markup = Markup()
        self._markup.totals = {area.lines[-1]: area.columns for area in declared_totals}
        self._zeros: list[tuple[int, int]] = []
        self._columns_with_results: set[int] = set()

    def read(self, xml: IO[bytes]) -> Markup:
        markup, line = self._markup, 0
        for _, element in iterparse(xml):
            if element.tag == _ROW:
                line = int(float(element.get("r", line + 1)))
                self._read_row(line, element)
                element.clear()
            elif element.tag == _COLUMN and _is_hidden(element, "width"):
                last = min(int(element.get("max")), _COLUMNS_MAX)
                markup.hidden.columns.update(range(max(int(element.get("min")), 1) - 1, last))
            elif element.tag == _MERGE:
                markup.merged.append(Area.of(element.get("ref")))
        for line, at in self._zeros:
            if at not in self._columns_with_results:
                markup.uncomputed[line].append(at)
        return markup

    def _read_row(self, line: int, row: Element) -> None:
        markup = self._markup
        if _is_hidden(row, "ht"):
            markup.hidden.lines.add(line)
        formulas, has_typed_number, at = {}, False, -1
        for cell in row:
            at = coordinate_to_tuple(cell.attrib["r"])[1] - 1 if "r" in cell.attrib else at + 1
            if len(cell):
                markup.filled_columns.add(at)
            if cell.find(_FORMULA) is not None:
                formulas[at] = cell
            elif cell.get("t", "n") == "n" and cell.findtext(_VALUE):
                has_typed_number = True
        if not has_typed_number and any(_sums_column(c, line, at) for at, c in formulas.items()):
            markup.totals.setdefault(line, range(_COLUMNS_MAX))
        for at, cell in formulas.items():
            if at not in markup.totals.get(line, ()):
                self._read_result(line, at, cell)

    def _read_result(self, line: int, at: int, cell: Element) -> None:
        result, kind = cell.findtext(_VALUE), cell.get("t", "n")
        if not result and kind not in ("str", "inlineStr"):
            self._markup.uncomputed[line].append(at)
        elif self._recalculates and kind in ("n", "str") and result in (None, "", "0"):
            self._zeros.append((line, at))
        else:
            self._columns_with_results.add(at)


def _is_hidden(element: Element, size: str) -> bool:
    return element.get("hidden") in ("1", "true") or element.get(size) in ("0", "0.0")


def _sums_column(cell: Element, line: int, at: int) -> bool:
    """Whether the cell adds up cells above it."""
    match = _COLUMN_SUM.fullmatch(cell.findtext(_FORMULA) or "")
    return match is not None and match[1] == get_column_letter(at + 1) and int(match[2]) < line


def text_of(cell: Any) -> str:
    """An openpyxl cell as text, of a subclass of `str` where a reader must know more of it."""
    value = cell.value
    if value is None:
        return ""
    if cell.data_type == "e":
        return Faulty(value, f"cell {cell.coordinate} holds the error {value}; mend or clear it")
    if isinstance(value, str):
        return source.cleaned(_ESCAPES.sub(_unescaped, value)).strip()
    if type(value) in (int, float):
        stored = repr(value).removesuffix(".0")
        if not cell.has_style or cell.number_format == "General":
            return Stored(stored)
        return Formatted(stored, number_formats.shown_number(stored, cell.number_format))
    if isinstance(value, bool):
        return str(value).upper()
    # openpyxl gives 36 hours under `h:mm` or `d:hh:mm` as a date in 1900, or in 1904.
    is_early = isinstance(value, datetime) and value.year < 1910
    if is_early or isinstance(value, time | timedelta):
        days = to_excel(value, cell.parent.parent.epoch)  # type: ignore[no-untyped-call]
        seconds = Decimal(round(days * 86_400_000)) / 1000
        is_time = number_formats.is_time(cell.number_format, seconds / 86_400)
        if is_time and is_early and value.date() == _DAY_59_OR_60:
            remedy = "is 59 or 60 days long, which cannot be told; give it the format [h]:mm"
            return Faulty(str(value), f"cell {cell.coordinate} {remedy}")
        if is_time or not is_early:
            shown = number_formats.shown_time(seconds, cell.number_format if is_time else "h:mm:ss")
            return Duration(shown, f"{seconds:f}")
    return str(value).removesuffix(" 00:00:00")


def _unescaped(escapes: re.Match[str]) -> str:
    """Each `_xHHHH_` is a UTF-16 code unit."""
    return bytes.fromhex(re.sub("[_x]", "", escapes[0])).decode("utf-16-be", "replace")


def as_seen(rows: Iterable[Row], markup: Markup, remarks: Remarks) -> Iterator[Row]:
    """The rows with merged cells filled in, uncomputed formulas marked, and totals blanked."""
    starting = defaultdict(list)
    for area in markup.merged:
        starting[area.lines[0]].append(area)
    merged: list[tuple[Area, str]] = []
    for line, cells in rows:
        for at in markup.uncomputed.get(line, ()):
            _put(cells, at, Faulty("0", f"cell {get_column_letter(at + 1)}{line} {_UNCOMPUTED}"))
        merged = [(area, value) for area, value in merged if line in area.lines]
        merged += [(area, _get(cells, area.columns[0])) for area in starting.get(line, ())]
        if merged and any(cells):
            _fill((line, cells), merged, markup.filled_columns, remarks)
        if totals := markup.totals.get(line):
            cells = ["" if at in totals else cell for at, cell in enumerate(cells)]
            remarks.note(line, "this row is left out, as it holds totals")
        yield line, cells


def _fill(row: Row, merged: list[tuple[Area, str]], filled: set[int], remarks: Remarks) -> None:
    """A row that is nothing but one wide cell is a title or a section's heading, and is blanked."""
    line, cells = row
    for area, value in merged:
        _put(cells, area.columns[0], value)
    is_alone = sum(map(bool, cells)) == 1
    for area, value in merged:
        columns = [at for at in area.columns[1:] if at in filled]
        if value and columns and is_alone:
            remarks.note(line, f"{quoted(value)} is left out, as a heading across the table")
            cells.clear()
            return
        for at in columns:
            _put(cells, at, value)


def join_header(opening: list[Row], merged: Sequence[Area]) -> None:
    """Make one header of two rows, where `Reviewers` is merged above `ana` and `bo`.

    It is told from a header and its first row in that the first heading has nothing below it.
    """
    for at in range(len(opening) - 1):
        (line, upper), (_, lower) = opening[at : at + 2]
        headings = [column for column, cell in enumerate(upper) if cell]
        if len(headings) < 2 or not any(lower):
            continue  # a title
        groups = [a.columns for a in merged if a.lines[-1] == line and len(a.columns) > 1]
        is_grouped = any(all(_get(lower, column) for column in group) for group in groups)
        is_text = not any(isinstance(cell, Stored) for cell in upper)
        if is_grouped and is_text and _get(lower, headings[0]) in ("", upper[headings[0]]):
            for column in headings:
                _put(lower, column, _get(lower, column) or upper[column])
            upper.clear()
        return


def _get(cells: list[str], at: int) -> str:
    return cells[at] if at < len(cells) else ""


def _put(cells: list[str], at: int, value: str) -> None:
    cells.extend([""] * (at + 1 - len(cells)))
    cells[at] = value
