"""A table that an option names. It is read whole, and may be saved in any way that FILE may."""

from collections.abc import Callable
from itertools import islice

from streamfair.errors import BadInput
from streamfair.files import grid, source
from streamfair.files.options import Remarks
from streamfair.files.tables import sheet
from streamfair.files.tables.sheet import Sheet


def read_sheet(
    path: str,
    encoding: str | None,
    is_header: Callable[[list[str]], bool],
    on_note: Callable[[str], None],
    content: bytes | None = None,
) -> Sheet | None:
    """None if the file is empty. In a workbook, the sheet is the one with such a header."""
    remarks = Remarks(source.name_of(path), on_note)
    file, title = source.with_sheet(path)
    content = b"".join(source.chunks(file, None)) if content is None else content
    if content.startswith(source.ZIP_START):
        from streamfair.files.workbooks import workbook

        cells = workbook.read(
            iter([content]), title, lambda rows: any(map(is_header, rows)), remarks
        )
    else:
        if content.lstrip().startswith((b'{"', b"[{")):
            raise BadInput(f"{remarks.file} is JSON; give a table, as CSV or .xlsx")
        utf8 = source.as_utf8(iter([content]), None if _is_utf8(content) else encoding, remarks)
        lines = source.lines(source.with_newlines(utf8))
        opening = list(islice(lines, grid.OPENING_ROWS_MAX))
        cells = grid.of_text(opening, lines, grid.likeliest_separator(opening), remarks)
    headers = (at for at, row in enumerate(cells.opening) if is_header(row))
    first = next(headers, _first_row(cells.opening))
    return None if first is None else sheet.read(cells, first, is_header)


def _first_row(opening: list[list[str]]) -> int | None:
    """A title that is read as a row gets a note, but a conflict that is taken for one is lost."""
    first = sheet.start_of(opening)
    while first and sum(map(bool, opening[first - 1])) > 1:
        first -= 1
    return first


def _is_utf8(content: bytes) -> bool:
    """`--encoding` is for the main file, and streamfair's own output is UTF-8 whatever that is."""
    try:
        return "\0" not in content.decode()
    except UnicodeDecodeError:
        return False
