import io
import struct
import zipfile
from datetime import datetime
from decimal import Decimal

import openpyxl
import pytest

from streamfair.files import BadInput, ReadOptions, read_events, write_workbook
from streamfair.files.workbooks import workbook as reader
from tests.support.files import CASES, SHEET, edited, read, saved, workbook

BIDS = "item,a,b\nx,1,2\n"


def test_cells_are_read_as_they_are_stored(tmp_path):
    rows = [["item", "a", 7], [12, 1.234, "2,5"], [datetime(2026, 3, 1), 1e-7], ["007", None, 3.0]]
    assert read(tmp_path, workbook(Bids=rows), decimal=",").events[1:] == [
        {"item": "12", "values": {"a": Decimal("1.234"), "7": Decimal("2.5")}},
        {"item": "2026-03-01", "values": {"a": Decimal("1e-07")}},
        {"item": "007", "values": {"7": 3}},
    ]


def test_a_formula_gives_its_result_and_one_without_is_not_a_blank(tmp_path):
    content = workbook(Bids=[["item", "a", "b"], ["x", 1, "=1+1"]])
    with pytest.raises(BadInput, match="line 2: cell C2 has a formula that was never computed"):
        read(tmp_path, content)
    computed = edited(content, lambda xml: xml.replace(b"<v />", b"<v>2</v>"))
    assert read(tmp_path, computed).events[1]["values"] == {"a": 1, "b": 2}


def test_one_workbook_can_hold_every_table(tmp_path):
    sheets = {"Read me": "Hello", "Bids": BIDS, "Conflicts": "paper,reviewer\nx,a\n"}
    path, notes = saved(tmp_path, workbook(**sheets), "all.xlsx"), []
    with pytest.raises(BadInput, match=r"'Read me', 'Bids', 'Conflicts'; name one, .*xlsx#Bids"):
        list(read_events(path, ReadOptions()))
    with pytest.raises(BadInput, match="no such sheet, only 'Read me'"):
        list(read_events(f"{path}#Scores", ReadOptions()))
    _, item = read_events(f"{path}#bids", ReadOptions(except_file=path), on_note=notes.append)
    assert item[1].endswith(b'"rules":{"except":["a"]}}')
    assert notes == [f"{path}: of its sheets, only 'Conflicts' is read"]


def understated(content):
    """Make the archive's directory say that the sheet is small."""
    at = content.rindex(SHEET.encode()) - 46 + 24
    return content[:at] + struct.pack("<I", 1000) + content[at + 4 :]


def padded(xml):
    return xml + b" " * 20_000_000


def far_cells(xml):
    return xml.replace(b"</sheetData>", b'<row><c r="XFD9"/></row>' * 200 + b"</sheetData>")


ENTITIES = b'<!DOCTYPE w [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]>'


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda good: good + bytes(reader.BYTES_MAX), "is over 25 MB"),
        (lambda good: edited(good, padded), r"unpacks from [\d,]+ bytes to 20,0"),
        (lambda good: understated(edited(good, padded)), "damaged"),
        (lambda good: good[:-40], "damaged"),
        (lambda good: edited(good, lambda xml: xml[:-30]), "damaged"),
        (lambda good: edited(good, lambda xml: b"", "[Content_Types].xml"), "not an .xlsx"),
        (lambda good: edited(good, lambda xml: ENTITIES + xml), "damaged"),
        (lambda good: edited(good, lambda xml: xml.replace(b'r="2"', b'r="9999999999"')), "spans"),
        (lambda good: edited(good, far_cells), "spans more than"),
    ],
    ids=range(9),
)
def test_a_workbook_that_is_too_large_or_damaged_is_refused(tmp_path, monkeypatch, make, message):
    monkeypatch.setattr(reader, "CELLS_MAX", 2_000_000)
    monkeypatch.setattr(reader, "ROWS_MAX", 1000)
    with pytest.raises(BadInput, match=message):
        read(tmp_path, make(workbook(BIDS)))


def test_an_oversized_workbook_is_refused_before_it_is_parsed(tmp_path, monkeypatch):
    content = edited(workbook(BIDS), padded)
    monkeypatch.setattr(zipfile.ZipFile, "open", None)
    with pytest.raises(BadInput, match="unpacks from"):
        read(tmp_path, content)


def test_text_stays_text_and_comes_back_the_same(tmp_path):
    ids = ["=1+1", "+1", "@SUM(A1)", "#N/A", "007", "1e5", "2026-03-01", "a\x1bb", "_x001B_", "<b>"]
    out = io.BytesIO()
    write_workbook({"Items": [["item", "a"], *([item, 3] for item in ids)]}, out)
    _, *rows = openpyxl.load_workbook(out)["Items"].rows
    assert {(item.data_type, value.data_type) for item, value in rows} == {("s", "n")}
    assert b"<f>" not in zipfile.ZipFile(out).read(SHEET)
    assert [event["item"] for event in read(tmp_path, out.getvalue()).events[1:]] == ids


def test_text_too_long_for_a_cell_says_that_it_is_cut():
    out, notes = io.BytesIO(), []
    write_workbook({"S": [["a", "b"], ["x" * 32_767, "🐈" * 20_000]]}, out, on_note=notes.append)
    whole, cut = list(openpyxl.load_workbook(out)["S"].values)[1]
    assert whole == "x" * 32_767
    assert cut.endswith("as a cell holds no more)")
    assert len(cut.encode("utf-16-le")) <= 2 * 32_767
    assert len(notes) == 1
    assert "20,000 characters on the sheet 'S' is cut" in notes[0]


def test_escapes_in_shared_strings_are_decoded_once(tmp_path):
    escaped = b">a_x0020_b_x00e9__xD83D__xDC08__x005F_x0020_<"
    content = (CASES / "padded-ids.xlsx").read_bytes()
    content = edited(content, lambda xml: xml.replace(b">ana<", escaped), "xl/sharedStrings.xml")
    assert read(tmp_path, content).events[0]["agents"] == ["a bé🐈_x0020_", "bo"]


def test_strict_ooxml_is_read_like_the_usual_kind(tmp_path):
    def strict(xml):
        for name in (b"spreadsheetml/2006/main", b"officeDocument/2006/relationships"):
            new = b"purl.oclc.org/ooxml/" + name.replace(b"/2006", b"")
            xml = xml.replace(b"schemas.openxmlformats.org/" + name, new)
        return xml.replace(b"<workbook ", b'<workbook conformance="strict" ')

    usual = (CASES / "totals-row.xlsx").read_bytes()
    assert read(tmp_path, edited(usual, strict, None)) == read(tmp_path, usual)
