"""Saving a file and reading its events back."""

import csv
import io
import json
import zipfile
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from streamfair.files import ReadOptions, read_events

CASES = Path(__file__).parents[1] / "cases"
SHEET = "xl/worksheets/sheet1.xml"


@dataclass
class Found:
    lines: list
    data: list
    notes: list
    summaries: list

    @property
    def events(self):
        return [json.loads(data, parse_float=Decimal) for data in self.data]

    @property
    def values(self):
        """By item, its `values` or its one `value`."""
        return {e["item"]: e.get("values", e.get("value")) for e in self.events if "item" in e}

    def noted(self, text):
        return any(text in note for note in self.notes)


def saved(folder, content, name="input"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return str(path)


def read(folder, content, name="input", **options):
    """A side file is given by its content too."""
    notes, summaries = [], []
    for side in options.keys() & {"agents_file", "except_file", "from_file"}:
        options[side] = saved(folder, options[side], side)
    path = saved(folder, content, name)
    numbered = list(
        read_events(path, ReadOptions(**options), on_note=notes.append, on_summary=summaries.append)
    )
    return Found([line for line, _ in numbered], [data for _, data in numbered], notes, summaries)


def case(name):
    return (CASES / name).read_text()


def workbook(text=None, **sheets):
    """CSV as an .xlsx file, with numbers stored as numbers."""
    import openpyxl

    book, out = openpyxl.Workbook(write_only=True), io.BytesIO()
    for title, rows in (sheets or {"Sheet": text}).items():
        sheet = book.create_sheet(title)
        for row in csv.reader(rows.splitlines()) if isinstance(rows, str) else rows:
            sheet.append(list(map(_stored, row)) if isinstance(rows, str) else row)
    book.save(out)
    return out.getvalue()


def edited(content, change, part=SHEET):
    """The workbook with `change` applied to the bytes of one part, or of all for None."""
    out = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(content)) as old,
        zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if part in (name, None) else old.read(name))
    return out.getvalue()


def _stored(cell):
    try:
        return float(cell)
    except ValueError:
        return cell or None
