"""Samples, each saved in the ways that people, Windows and spreadsheets save files."""

import csv
import gzip
import io
import json
import re
import unicodedata
from decimal import Decimal

import pytest

from streamfair.files import source
from tests.support.files import read, workbook

WIDE = "item,ana,bo,Zoë\ncafé,3,5.5,1200\nL2,0,1.25,7\nL3,4,2,1234.5\nL4,10,0.125,6\n"
SHARED = "item,value\ncafé,3\nL2,5.5\nL3,1200\nL4,1234.5\n"
LONG = "item,agent,value\ncafé,ana,3\ncafé,Zoë,5.5\nL2,ana,1200\nL2,Zoë,1234.5\n"
JSON_LINES = (
    '{"type":"open","agents":["ana","Zoë"]}\n'
    '{"item":"café","values":{"ana":3,"Zoë":5.50000000000000000001}}\n'
    '{"item":"a ] \\" , [ b","value":4}\n'
)
AGENTS = {WIDE: ("ana", "bo", "Zoë"), SHARED: ("a1", "a2"), LONG: ("ana", "Zoë")}


def items(*rows):
    return [{"item": item, **fields} for item, fields in rows]


def valued(*values):
    return {"values": dict(zip(values[::2], map(Decimal, values[1::2]), strict=True))}


EXPECTED = {
    WIDE: items(
        ("café", valued("ana", "3", "bo", "5.5", "Zoë", "1200")),
        ("L2", valued("ana", "0", "bo", "1.25", "Zoë", "7")),
        ("L3", valued("ana", "4", "bo", "2", "Zoë", "1234.5")),
        ("L4", valued("ana", "10", "bo", "0.125", "Zoë", "6")),
    ),
    SHARED: items(
        ("café", {"value": 3}),
        ("L2", {"value": 5.5}),
        ("L3", {"value": 1200}),
        ("L4", {"value": 1234.5}),
    ),
    LONG: items(
        ("café", valued("ana", "3", "Zoë", "5.5")), ("L2", valued("ana", "1200", "Zoë", "1234.5"))
    ),
}

ANY_TEXT = {
    "clean": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "doubled cr": lambda text: text.replace("\n", "\r\r\n"),
    "mixed line ends": lambda text: text.replace("\n", "\r\n", 2),
    "no last line end": str.rstrip,
    "blank lines": lambda text: "\n" + text.replace("\n", "\n \t\n\n"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "gzip of utf-16": lambda text: gzip.compress(text.encode("utf-16")),
    "gzip in two members": lambda text: b"".join(
        gzip.compress(part.encode()) for part in (text[:25], text[25:])
    ),
}


def rewritten(text, change=lambda rows: rows, cell=lambda text: text, **dialect):
    out = io.StringIO()
    rows = [list(map(cell, row)) for row in csv.reader(text.splitlines())]
    csv.writer(out, **dialect).writerows(change(rows))
    return out.getvalue()


def grouped(thousands, mark):
    def written(cell):
        if not re.fullmatch(r"[\d.]+", cell):
            return cell
        return f"{Decimal(cell):,}".translate({ord(","): thousands, ord("."): mark})

    return written


def with_header(change):
    return lambda text: rewritten(text, lambda rows: [list(map(change, rows[0])), *rows[1:]])


def with_column(heading, cell):
    return lambda text: rewritten(
        text, lambda rows: [[*row, cell if at else heading] for at, row in enumerate(rows)]
    )


def with_totals(rows):
    return [*rows, ["Total", *["99"] * (len(rows[0]) - 1)]]


TABLES_ONLY = {
    "cp1252": lambda text: text.encode("cp1252"),
    "one line in cp1252": lambda text: text.encode().replace("é,3".encode(), b"\xe9,3"),
    "decomposed accents": lambda text: unicodedata.normalize("NFD", text),
    "one decomposed accent": lambda text: text.replace("é", "e\u0301", 1),
    "semicolons": lambda text: rewritten(text, delimiter=";"),
    "tabs": lambda text: rewritten(text, delimiter="\t"),
    "bars": lambda text: rewritten(text, delimiter="|"),
    "excel unicode text": lambda text: rewritten(text, delimiter="\t").encode("utf-16"),
    "sep line": lambda text: "sep=;\n" + rewritten(text, delimiter=";"),
    "all quoted": lambda text: rewritten(text, quoting=csv.QUOTE_ALL),
    "spaces": lambda text: text.replace(",", " , "),
    "space before quotes": lambda text: rewritten(text, quoting=csv.QUOTE_ALL).replace(",", ", "),
    "decimal commas": lambda text: rewritten(text, cell=grouped("", ","), delimiter=";"),
    "quoted decimal commas": lambda text: rewritten(text, cell=grouped("", ",")),
    "thousands commas": lambda text: rewritten(text, cell=grouped(",", ".")),
    "thousands points": lambda text: rewritten(text, cell=grouped(".", ","), delimiter=";"),
    "thousands spaces": lambda text: rewritten(text, cell=grouped("\u202f", ","), delimiter="\t"),
    "thousands apostrophes": lambda text: rewritten(text, cell=grouped("'", "."), delimiter=";"),
    "padded header": with_header(lambda name: f" {name}\u00a0"),
    "header case": with_header(lambda name: name.upper() if name in "item agent value" else name),
    "title": lambda text: "Leads, March; by region\n\n" + text,
    "title in brackets": lambda text: "[Draft] Leads,,,\n,,,\n" + text,
    "export details": lambda text: "Exported,2024-03-01\nItems,4\n# by the CRM\n" + text,
    "rows of separators": lambda text: text + ",,,\n,,,\n",
    "empty last column": with_column("", ""),
    "column of notes": with_column("Notes", "call back, soon"),
    "column of text": with_column("Region", "north"),
    "column of totals": with_column("Total", "99"),
    "row numbers": lambda text: rewritten(
        text, lambda rows: [[at - 1 if at else "", *row] for at, row in enumerate(rows)]
    ),
    "item last": lambda text: rewritten(text, lambda rows: [[*row[1:], row[0]] for row in rows]),
    "totals row": lambda text: rewritten(text, with_totals),
    "two files joined": lambda text: text.replace("L2", f"\ufeff{text.splitlines()[0]}\nL2", 1),
    "padding and end mark": lambda text: text.replace("L2", "L2\0") + "\x1a",
    "workbook": workbook,
    "workbook with a title and a margin": lambda text: workbook(
        ",March\n\n" + rewritten(text, lambda rows: [["", *row] for row in rows])
    ),
    "code fence": lambda text: f"```csv\n{text}```\n",
}

JSON_ONLY = {
    "array": lambda text: "[" + ",".join(text.splitlines()) + "]",
    "array, one a line": lambda text: "[\n" + ",\n".join(text.splitlines()) + ",\n]\n",
    "indented array": lambda text: "[\n" + ",\n".join(map(indented, text.splitlines())) + "\n]",
    "indented objects": lambda text: "\n".join(map(indented, text.splitlines())),
    "array in utf-16": lambda text: ("[" + ",\r\n".join(text.splitlines()) + "]").encode("utf-16"),
}


def indented(line):
    return line.replace("{", "{\n  ").replace(',"', ',\n  "').replace("}", "\n}")


@pytest.fixture(params=[1 << 18, 1], ids=["whole", "bytewise"])
def chunk_size(request, monkeypatch):
    monkeypatch.setattr(source, "_CHUNK_BYTES", request.param)


@pytest.mark.parametrize("sample", [WIDE, SHARED, LONG], ids=["wide", "shared", "long"])
@pytest.mark.parametrize("form", ANY_TEXT | TABLES_ONLY)
def test_a_table_reads_as_the_clean_one(tmp_path, chunk_size, sample, form):
    agents = AGENTS[sample] if sample is SHARED else ()
    found = read(tmp_path, (ANY_TEXT | TABLES_ONLY)[form](sample), agents=agents)
    assert found.events == [{"type": "open", "agents": list(AGENTS[sample])}, *EXPECTED[sample]]


OTHERS = {
    "other headings": LONG.replace("item,agent,value", "Paper ID,Reviewer,Score"),
    "no header": LONG.removeprefix("item,agent,value\n"),
    "agents as rows": "reviewer,café,L2\nana,3,1200\nZoë,5.5,1234.5\n",
}
NEED_A_HEADER = {
    *("padded header", "header case", "two files joined", "row numbers", "item last"),
    *("column of notes", "column of text", "column of totals"),
}


def forms_of(samples, without_header):
    return [
        pytest.param(sample, save, id=f"{name}, {form}")
        for name, sample in samples.items()
        for form, save in (ANY_TEXT | TABLES_ONLY).items()
        if (name != without_header or form not in NEED_A_HEADER)
        and (name, form) != ("agents as rows", "two files joined")  # it would cut the header
    ]


@pytest.mark.parametrize(("sample", "save"), forms_of(OTHERS, "no header"))
def test_other_tools_tables_read_as_the_long_one(tmp_path, sample, save):
    opening, *items = read(tmp_path, save(sample)).events
    assert (opening["agents"], items) == (["ana", "Zoë"], EXPECTED[LONG])


PAIRS = {"header": "item,agent\ncafé,Zoë\nL2,ana\n", "no header": "café,Zoë,-1\nL2,ana,-1\n"}


@pytest.mark.parametrize(("sample", "save"), forms_of(PAIRS, "no header"))
@pytest.mark.parametrize(("option", "rule"), [("except_file", "except"), ("from_file", "held_by")])
def test_pairs_read_as_the_clean_ones(tmp_path, sample, save, option, rule):
    items = read(tmp_path, LONG, **{option: save(sample)}).events[1:3]
    assert [item["rules"][rule] for item in items] == [["Zoë"], ["ana"]]


ROSTER = {"roster": "agent,weight,capacity,skills\nana,1234.5,3,café\nZoë,0.5,,\n"}


@pytest.mark.parametrize(("sample", "save"), forms_of(ROSTER, None))
def test_a_file_of_agents_reads_as_the_clean_one(tmp_path, sample, save):
    assert read(tmp_path, LONG, agents_file=save(sample)).events[0] == {
        "type": "open",
        "agents": ["ana", "Zoë"],
        "weights": {"ana": "1234.5", "Zoë": "0.5"},
        "rules": {"agents": {"ana": {"capacity": 3, "skills": ["café"]}}},
    }


@pytest.mark.parametrize("form", ANY_TEXT | JSON_ONLY)
def test_json_reads_as_the_clean_file(tmp_path, chunk_size, form):
    found = read(tmp_path, (ANY_TEXT | JSON_ONLY)[form](JSON_LINES))
    assert found.events == [json.loads(one, parse_float=Decimal) for one in JSON_LINES.splitlines()]
    assert not any(b"\n" in data or b"\r" in data for data in found.data)
    assert not found.notes
