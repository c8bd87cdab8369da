"""Writing results. A user's text stays text in a spreadsheet, and a file is never half written."""

import csv
import os
import re
import stat
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, TextIO

from streamfair.errors import BadInput

# A spreadsheet set to another separator starts a new cell after a semicolon, a tab or a line end.
_BEFORE_FORMULA = re.compile(
    r"(?:^|(?<=[;\t\r\n]))(?=[\s\"]*[-=+@\uff1d\uff0b\uff0d\uff20])|^(?=[\t\r])"
)
_ROWS_MAX = 1 << 20
_WIDTH_MAX = 80
_CELL_CHARACTERS_MAX = 32_767
_CUT = " … (cut here, as a cell holds no more)"
_NOT_XML = re.compile("[\0-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
"""What the format writes as `_xHHHH_`, and the start of text that would be taken for that."""


def write_csv(rows: Iterable[Iterable[object]], out: TextIO) -> None:
    """Text that would start a formula gets an apostrophe before it. Numbers stay as they are."""
    writer = csv.writer(_Lines(out))
    for row in rows:
        writer.writerow(as_text(c) if isinstance(c, str) else c for c in row)


def as_text(cell: str) -> str:
    return _BEFORE_FORMULA.sub("'", cell)


class _Lines:
    """Ends rows with LF. The writer is left at CR LF, so that it quotes a cell with either."""

    def __init__(self, out: TextIO) -> None:
        self._out = out

    def write(self, row: str) -> None:
        self._out.write(row.removesuffix("\r\n") + "\n")


def write_workbook(
    sheets: Mapping[str, Sequence[Sequence[object]]],
    out: BinaryIO,
    *,
    on_note: Callable[[str], None] = warnings.warn,
) -> None:
    """Each sheet's first row is its header. No text becomes a formula, a number or a date.

    Text that is too long for a cell ends by saying that it is cut, and `on_note` hears of it.
    """
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    if any(len(rows) > _ROWS_MAX for rows in sheets.values()):
        raise BadInput(f"a sheet holds at most {_ROWS_MAX:,} rows; write CSV instead")
    book = Workbook(write_only=True)

    def cell_of(sheet: Any, value: Any, heading: bool) -> Any:
        if not isinstance(value, str):
            return value
        text = _NOT_XML.sub(lambda char: f"_x{ord(char[0]):04X}_", value)
        units = text.encode("utf-16-le", "replace")  # a spreadsheet counts an emoji as two
        if len(units) > 2 * _CELL_CHARACTERS_MAX:
            kept = units[: 2 * (_CELL_CHARACTERS_MAX - len(_CUT))]
            text = kept.decode("utf-16-le", "ignore") + _CUT
            on_note(
                f"a text of {len(value):,} characters on the sheet {sheet.title!r} is cut, as a "
                f"cell holds {_CELL_CHARACTERS_MAX:,}; CSV and JSON have no such limit"
            )
        cell = WriteOnlyCell(sheet, text)
        cell.data_type, cell.number_format = "s", "@"  # the format keeps it text through an edit
        if heading:
            cell.font = Font(bold=True)
        return cell

    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for number, column in enumerate(zip(*rows, strict=True), start=1):
            width = min(max(len(str(value)) for value in column) + 2, _WIDTH_MAX)
            sheet.column_dimensions[get_column_letter(number)].width = width
        for at, row in enumerate(rows):
            sheet.append([cell_of(sheet, value, heading=at == 0) for value in row])
    book.save(out)


def replace_file(path: str | os.PathLike[str], parts: Iterable[bytes]) -> None:
    """Write a temporary file beside the target, and rename it. Raises `OSError`.

    An existing file keeps its permissions, and its owner and group where we may set those. A
    symbolic link stays a link. A device or a pipe, such as /dev/stdout, is simply written to.
    """
    target = Path(path)
    earlier = target.stat() if target.exists() else None
    if earlier and not stat.S_ISREG(earlier.st_mode):
        with target.open("wb") as device:
            device.writelines(parts)
        return
    target = target.resolve()
    temporary = target.with_name(f".streamfair-{os.urandom(6).hex()}")
    try:
        # Nobody must be able to open it before it has the permissions of the earlier file.
        temporary.touch(0o600 if earlier else 0o666, exist_ok=False)
        with temporary.open("wb") as file:
            if earlier:
                _copy_access(earlier, temporary)
            file.writelines(parts)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def _copy_access(earlier: os.stat_result, file: Path) -> None:
    if hasattr(os, "chown"):
        for owner, group in (-1, earlier.st_gid), (earlier.st_uid, -1):
            with suppress(OSError):
                os.chown(file, owner, group)
    file.chmod(stat.S_IMODE(earlier.st_mode))
