"""The rows of a sheet of an `.xlsx` workbook. Its size is checked before any of it is parsed."""

import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from datetime import datetime, time
from io import BytesIO
from itertools import chain, islice
from typing import Any

import openpyxl

from streamfair.errors import BadInput
from streamfair.events.rejections import quoted
from streamfair.files import source
from streamfair.files.grid import OPENING_ROWS_MAX, Grid, Row
from streamfair.files.names import folded
from streamfair.files.numbers import Stored
from streamfair.files.options import Remarks
from streamfair.words import listed

BYTES_MAX = 25_000_000
UNPACKED_BYTES_MAX = 250_000_000
RATIO_MAX = 100
"""Of the unpacked size to the file's. Real workbooks stay near 10."""
CELLS_MAX = 20_000_000
"""With the empty ones before a row's last, which cost time though the file does not hold them."""
ROWS_MAX = 1 << 20

_HARMLESS_BYTES = 2_000_000
_CHUNK_BYTES = 1 << 20
_FORMULA = re.compile(rb"[<:]f[ >]")
_ESCAPE = re.compile(r"_x(00[01][0-9A-F]|005F|FFF[EF])_")
_INSTEAD = "save the sheet as CSV"

Fits = Callable[[list[list[str]]], bool]
"""Whether a sheet that starts with these rows is the kind that is looked for."""


def read(chunks: Iterator[bytes], wanted: str | None, fits: Fits, remarks: Remarks) -> Grid:
    """The sheet that is `wanted`, else the only one with anything on it, or the only that fits."""
    content = BytesIO()
    for chunk in chunks:
        if content.write(chunk) and content.tell() > BYTES_MAX:
            raise BadInput(f"{remarks.file} is over {BYTES_MAX // 10**6} MB; {_INSTEAD}")
    with _guarded(remarks.file):
        has_formulas = _inspect(content, remarks.file)
        book = openpyxl.load_workbook(content, read_only=True, data_only=True, keep_links=False)
        sheet = _chosen(book.worksheets, wanted, fits, remarks)
        formulas = None
        if has_formulas:
            formulas = openpyxl.load_workbook(content, read_only=True, keep_links=False)
    rows = _rows(sheet, formulas[sheet.title] if formulas else None, remarks)
    opening = list(islice(rows, OPENING_ROWS_MAX))
    return Grid([list(c) for _, c in opening], lambda at: chain(opening[at:], rows), None, remarks)


@contextmanager
def _guarded(file: str) -> Iterator[None]:
    """openpyxl raises whatever its parsers do, and warns of styles that it would not write back."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except BadInput:
        raise
    except Exception as error:
        cause = quoted(error.args[0] if error.args else type(error).__name__)
        raise BadInput(
            f"{file} is not an .xlsx workbook, or is a damaged one ({cause}); {_INSTEAD}"
        ) from None


def _inspect(content: BytesIO, file: str) -> bool:
    """Refuse what unpacks to too much, whatever it declares. Tell whether it may have formulas."""
    size, has_formulas = content.tell(), False
    with zipfile.ZipFile(content) as archive:
        parts = archive.infolist()
        unpacked = sum(part.file_size for part in parts)
        if unpacked > min(max(size * RATIO_MAX, _HARMLESS_BYTES), UNPACKED_BYTES_MAX):
            raise BadInput(
                f"{file} unpacks from {size:,} bytes to {unpacked:,}. A workbook may unpack to "
                f"{RATIO_MAX} times its size, and to {UNPACKED_BYTES_MAX // 10**6} MB; {_INSTEAD}"
            )
        for part in parts:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile("an unusual compression")
            longer, tail = copy(part), b""
            longer.file_size += 1  # so that a part which holds more than it declares shows it
            with archive.open(longer) as stream:
                count = 0
                while chunk := stream.read(_CHUNK_BYTES):
                    has_formulas = has_formulas or bool(_FORMULA.search(tail + chunk))
                    count, tail = count + len(chunk), chunk[-2:]
            if count > part.file_size:
                raise zipfile.BadZipFile("a part is larger than it declares")
    return has_formulas


def _chosen(sheets: Sequence[Any], wanted: str | None, fits: Fits, remarks: Remarks) -> Any:
    if wanted is not None:
        for sheet in sheets:
            if folded(sheet.title) == folded(wanted):
                return sheet
        titles = listed([quoted(sheet.title) for sheet in sheets])
        raise BadInput(f"{remarks.file}: there is no such sheet, only {titles}")
    openings = {
        sheet: [cells for _, cells in islice(_rows(sheet, None, remarks), OPENING_ROWS_MAX)]
        for sheet in sheets
        if sheet.sheet_state == "visible"
    }
    filled = [sheet for sheet, opening in openings.items() if any(map(any, opening))]
    if len(filled) < 2:
        return (filled or sheets)[0]
    fitting = [sheet for sheet in filled if fits(openings[sheet])]
    if len(fitting) != 1:
        titles = listed([quoted(sheet.title) for sheet in filled])
        example = f"{remarks.file}#{(fitting or filled)[0].title}"
        raise BadInput(f"{remarks.file} has the sheets {titles}; name one, as in {example!r}")
    remarks.on_note(f"{remarks.file}: of its sheets, only {quoted(fitting[0].title)} is read")
    return fitting[0]


def _rows(sheet: Any, formulas: Any, remarks: Remarks) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs declare one cell, and others every cell there is
    values = sheet.values if formulas is None else _computed(sheet, formulas, remarks)
    numbered, count = enumerate(values, start=1), 0
    while True:
        with _guarded(remarks.file):
            batch = list(islice(numbered, OPENING_ROWS_MAX))
        if not batch:
            return
        for line, cells in batch:
            count += len(cells)
            if count > CELLS_MAX or line > ROWS_MAX:
                limits = f"{CELLS_MAX:,} cells or {ROWS_MAX:,} rows"
                raise remarks.error(line, f"the sheet spans more than {limits}; {_INSTEAD}")
            yield line, ["" if cell is None else _text(cell) for cell in cells]


def _computed(sheet: Any, formulas: Any, remarks: Remarks) -> Iterator[list[object]]:
    """A formula that no spreadsheet has computed stays a formula, lest it pass for a blank."""
    formulas.reset_dimensions()
    told = False
    for line, (cells, written) in enumerate(zip(sheet.rows, formulas.values, strict=True), 1):
        values = [cell.value for cell in cells]
        for at, formula in enumerate(written):
            if formula is not None and values[at] is None and cells[at].data_type != "str":
                values[at] = formula
                if not told:
                    advice = "open the workbook in a spreadsheet and save it"
                    remarks.note(line, f"a formula has no stored result; {advice}")
                told = True
        yield values


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return Stored(repr(cell).removesuffix(".0"))
    if isinstance(cell, str):
        return source.cleaned(_ESCAPE.sub(lambda code: chr(int(code[1], 16)), cell)).strip()
    if isinstance(cell, datetime) and cell.time() == time():
        return cell.date().isoformat()
    return str(cell)
