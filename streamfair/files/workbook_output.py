"""A workbook in which a user's text stays text."""

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, BinaryIO

from streamfair.errors import BadInput

_ROWS_MAX = 1 << 20
_WIDTH_MAX = 80
_CELL_CHARACTERS_MAX = 32_767
_CUT = " … (cut here, as a cell holds no more)"
_NOT_XML = re.compile("[\0-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
"""What the format writes as `_xHHHH_`, and the start of text that would be taken for that."""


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
