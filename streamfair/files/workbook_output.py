"""A workbook in which a user's text stays text."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, BinaryIO

from streamfair.errors import BadInput

_ROWS_MAX = 1 << 20
_WIDTH_MAX = 80
_NOT_XML = re.compile("[\0-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
"""What the format writes as `_xHHHH_`, and the start of text that would be taken for that."""


def write_workbook(sheets: Mapping[str, Sequence[Sequence[object]]], out: BinaryIO) -> None:
    """Each sheet's first row is its header. No text becomes a formula, a number or a date."""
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
        cell = WriteOnlyCell(sheet, _NOT_XML.sub(lambda char: f"_x{ord(char[0]):04X}_", value))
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
