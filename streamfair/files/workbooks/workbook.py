"""Opens an `.xlsx` workbook and picks its sheet. Its size is checked before any of it is parsed."""

import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from io import BytesIO
from itertools import chain, islice
from typing import Any

from openpyxl.cell.text import Text
from openpyxl.packaging.relationship import get_dependents, get_rels_path
from openpyxl.reader.excel import ExcelReader
from openpyxl.xml.constants import REL_NS, SHARED_STRINGS, SHEET_MAIN_NS
from openpyxl.xml.functions import fromstring, iterparse

from streamfair.errors import BadInput
from streamfair.events.rejections import quoted
from streamfair.files.grid import OPENING_ROWS_MAX, Grid, Row
from streamfair.files.names import folded
from streamfair.files.options import Remarks
from streamfair.files.workbooks import worksheet
from streamfair.files.workbooks.worksheet import Area, Markup, MarkupReader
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
_MARKUP = re.compile(rb"""[<:](f[ >/]|mergeCell|tablePart)| hidden=["'][1t]|(ht|width)=.0""")
"""Found in every sheet that has any `Markup`, so that the others are parsed only once."""
_MARKUP_BYTES_MAX = 16
_STRICT_NAMESPACES = {
    b"http://purl.oclc.org/ooxml/spreadsheetml/main": SHEET_MAIN_NS.encode(),
    b"http://purl.oclc.org/ooxml/officeDocument/relationships": REL_NS.encode(),
}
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
        with_markup = _inspect(content, remarks.file)
        book = _Book(_as_transitional(content), read_only=True, data_only=True, keep_links=False)
        book.read()
        sheet = _chosen(book.wb.worksheets, wanted, fits, remarks)
        markup = book.markup_of(sheet, with_markup)
    rows = _limited(worksheet.as_seen(_rows(sheet, remarks), markup, remarks), remarks)
    opening = list(islice(rows, OPENING_ROWS_MAX))
    worksheet.join_header(opening, markup.merged)
    cells = [list(cells) for _, cells in opening]
    return Grid(cells, lambda at: chain(opening[at:], rows), None, remarks, markup.hidden)


class _Book(ExcelReader):
    """What `load_workbook` uses, which also knows where the workbook's parts are."""

    def read_strings(self) -> None:
        """openpyxl's own drops `x005F_`, after which an escape and its literal text look alike."""
        manifest: Any = self.package
        if (part := manifest.find(SHARED_STRINGS)) is None:
            return
        with self.archive.open(part.PartName[1:]) as xml:
            for _, element in iterparse(xml):
                if element.tag == f"{{{SHEET_MAIN_NS}}}si":
                    text: Any = Text.from_tree(element)
                    self.shared_strings.append(text.content)
                    element.clear()

    def markup_of(self, sheet: Any, with_markup: set[str]) -> Markup:
        path = next(rel.target for one, rel in self.parser.find_sheets() if one.name == sheet.title)
        if path not in with_markup:
            return Markup()
        with self.archive.open(path) as xml:
            return MarkupReader(self._recalculates(), self._totals(path)).read(xml)

    def _recalculates(self) -> bool:
        """Read from the XML, because openpyxl gives True for a workbook that does not say."""
        book = fromstring(self.archive.read(self.parser.workbook_part_name))
        settings = book.find(f"{{{SHEET_MAIN_NS}}}calcPr")
        return settings is not None and settings.get("fullCalcOnLoad") in ("1", "true")

    def _totals(self, path: str) -> Iterator[Area]:
        """The sheet's tables that end with a row of totals."""
        links = get_rels_path(path)  # type: ignore[no-untyped-call]
        if links in self.valid_files:
            for rel in get_dependents(self.archive, links).find(f"{REL_NS}/table"):
                table = fromstring(self.archive.read(rel.target))
                if table.get("totalsRowCount", "0") != "0":
                    yield Area.of(table.attrib["ref"])


def _as_transitional(content: BytesIO) -> BytesIO:
    """Strict OOXML, for what is read here, differs from the usual kind only in its namespaces."""
    with zipfile.ZipFile(content) as archive:
        names = archive.namelist()
        if "_rels/.rels" not in names or b"purl.oclc.org" not in archive.read("_rels/.rels"):
            return content
        converted = BytesIO()
        with zipfile.ZipFile(converted, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as out:
            for name in names:
                part = archive.read(name)
                for strict, usual in _STRICT_NAMESPACES.items():
                    part = part.replace(strict, usual)
                out.writestr(name, part)
    return converted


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


def _inspect(content: BytesIO, file: str) -> set[str]:
    """Refuse what unpacks to too much, whatever it declares. Name the parts that have markup."""
    size, with_markup = content.tell(), set()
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
                    if _MARKUP.search(tail + chunk):
                        with_markup.add(part.filename)
                    count, tail = count + len(chunk), chunk[-_MARKUP_BYTES_MAX:]
            if count > part.file_size:
                raise zipfile.BadZipFile("a part is larger than it declares")
    return with_markup


def _chosen(sheets: Sequence[Any], wanted: str | None, fits: Fits, remarks: Remarks) -> Any:
    if wanted is not None:
        for sheet in sheets:
            if folded(sheet.title) == folded(wanted):
                return sheet
        titles = listed([quoted(sheet.title) for sheet in sheets])
        raise BadInput(f"{remarks.file}: there is no such sheet, only {titles}")
    openings = {
        sheet: [cells for _, cells in islice(_rows(sheet, remarks), OPENING_ROWS_MAX)]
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


def _rows(sheet: Any, remarks: Remarks) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs declare one cell, and others every cell there is
    numbered = enumerate((list(map(worksheet.text_of, row)) for row in sheet.rows), start=1)
    while True:
        with _guarded(remarks.file):
            batch = list(islice(numbered, OPENING_ROWS_MAX))
        if not batch:
            return
        yield from batch


def _limited(rows: Iterator[Row], remarks: Remarks) -> Iterator[Row]:
    count = 0
    for line, cells in rows:
        count += len(cells)
        if count > CELLS_MAX or line > ROWS_MAX:
            limits = f"{CELLS_MAX:,} cells or {ROWS_MAX:,} rows"
            raise remarks.error(line, f"the sheet spans more than {limits}; {_INSTEAD}")
        yield line, cells
