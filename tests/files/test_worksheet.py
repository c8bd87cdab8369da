"""What is read from a sheet is what the person sees on it."""

import io
from datetime import time, timedelta

import openpyxl
import pytest

from streamfair.files import BadInput
from streamfair.files.workbooks.number_formats import shown_number
from tests.support.files import CASES, case, edited, read

TEAM = ("ana", "bo")
BIDS = "item,ana,bo\nx,1,2\ny,3,4\n"


def book(name):
    return (CASES / f"{name}.xlsx").read_bytes()


def sheet(*rows, merged=(), hidden=(), formats=None):
    """`hidden` holds the numbers of rows and the letters of columns; `formats` is by cell."""
    new, out = openpyxl.Workbook(), io.BytesIO()
    page = new.active
    for row in rows:
        page.append(row)
    for area in merged:
        page.merge_cells(area)
    for one in hidden:
        (page.row_dimensions if isinstance(one, int) else page.column_dimensions)[one].hidden = True
    for cell, number_format in (formats or {}).items():
        page[cell].number_format = number_format
    new.save(out)
    return out.getvalue()


def with_results(content, *results):
    def stored(xml):
        for result in results:
            xml = xml.replace(b"<v />", b"<v>%d</v>" % result, 1)
        return xml

    return edited(content, stored)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("formula-conflict", "line 2: cell D2 has a formula that was never computed"),
        ("formula-unstored", "line 2: cell B2 has a formula that was never computed"),
        ("error-agent", "line 4: cell B4 holds the error #N/A"),
        ("error-conflict", "line 2: cell D2 holds the error #N/A"),
    ],
)
def test_a_cell_without_a_result_stops_the_run(tmp_path, name, message):
    with pytest.raises(BadInput, match=message):
        read(tmp_path, book(name))


@pytest.mark.parametrize(
    ("option", "content", "message"),
    [
        ("except_file", book("formula-conflict"), "cell D2 has a formula"),
        ("except_file", book("error-conflict"), "cell D2 holds the error"),
        ("except_file", "item,agent,conflict\nx,ana,#N/A\n", "'conflict' holds the spreadsheet"),
        ("from_file", book("error-agent"), "cell B4 holds the error"),
        ("agents_file", sheet(["agent", "paused"], ["ana", "#REF!"]), "cell B2 holds the error"),
        ("agents_file", sheet(["agent", "capacity"], ["ana", "=2"]), "cell B2 has a formula"),
    ],
    ids=range(6),
)
def test_so_does_one_in_a_side_file(tmp_path, option, content, message):
    with pytest.raises(BadInput, match=message):
        read(tmp_path, BIDS, **{option: content})


def test_so_does_one_in_the_header_or_saved_as_csv(tmp_path):
    with pytest.raises(BadInput, match="cell C1 holds the error #REF!"):
        read(tmp_path, sheet(["item", "ana", "#REF!"], ["x", 1, 2]))
    with pytest.raises(BadInput, match="line 2: 'agent' holds the spreadsheet error #N/A"):
        read(tmp_path, "item,agent,value\nx,#N/A,1\n")


def test_a_column_that_is_not_used_may_hold_anything(tmp_path):
    rows = ["item", "agent", "value", "check"], ["x", "a", 1, "#N/A"], ["x", "b", 2, "=C3"]
    assert read(tmp_path, sheet(*rows, ["Total", None, "=C2+C3"])).values == {"x": {"a": 1, "b": 2}}


def test_a_zero_is_a_result_beside_other_results_or_once_a_spreadsheet_has_saved_it(tmp_path):
    content = sheet(["item", "a"], ["x", "=1-1"], ["y", "=1+1"])
    assert read(tmp_path, with_results(content, 0, 2)).values == {"x": {"a": 0}, "y": {"a": 2}}
    saved = edited(book("formula-conflict"), lambda x: x.replace(b'fullCalcOnLoad="1"', b""), None)
    assert read(tmp_path, saved).values["P1"] == {"ana": 9, "bo": 1}


def test_a_merged_cell_holds_for_its_whole_range(tmp_path):
    found = read(tmp_path, case("six-papers.csv"), agents_file=book("merged-capacity"))
    assert list(found.events[0]["rules"]["agents"].values()) == [{"capacity": 1}] * 3
    assert read(tmp_path, book("merged-papers")).values["P2"] == {"ana": 1, "bo": 9, "cy": 2}
    assert read(tmp_path, book("merged-header")).values["P1"] == {"ana": 9, "bo": 1}
    across = sheet(["item", "a", "b"], ["x", 5], merged=["B2:C2"])
    assert read(tmp_path, across).values == {"x": {"a": 5, "b": 5}}


@pytest.mark.parametrize(
    ("rows", "merged"),
    [
        ([["Item"], ["item", "ana", "bo"], ["Track A"], ["x", 1, 2]], ["A1:C1", "A3:C3"]),
        ([["paper", "Bids"], [None, "ana", "bo"], ["x", 1, 2]], ["B1:C1"]),
        ([["item", None, "ana", "bo"], ["x", None, 1, 2]], ["A1:B1", "A2:B2"]),
        ([["item", "ana", "bo"], ["x", 1, 2]], ["A2:A3", "B2:B3", "C2:C3"]),
    ],
    ids=["titles", "two-row header", "wide cells", "tall cells"],
)
def test_cells_merged_for_looks_add_nothing(tmp_path, rows, merged):
    events = read(tmp_path, sheet(*rows, merged=merged)).events
    assert events[1:] == [{"item": "x", "values": {"ana": 1, "bo": 2}}]


def test_hidden_agents_and_items_are_left_out_and_named(tmp_path):
    found = read(tmp_path, book("hidden-column"))
    assert found.values == {"P1": {"ana": 9, "bo": 1}, "P3": {"ana": 5, "bo": 4}}
    assert found.noted("left out, as hidden columns: 'old_score'")
    assert found.noted("left out, as hidden rows: 3")
    asked = read(tmp_path, book("hidden-column"), agents=("old_score",))
    assert asked.values["P1"] == {"old_score": 50}


def test_hiding_drops_no_conflict(tmp_path):
    header = ["paper", "reviewer", "old score", "score", "conflict"]
    content = sheet(header, ["x", "ana", 7, 1, "yes"], ["x", "bo", 7, 2], hidden=[2, "C", "E"])
    found = read(tmp_path, content)
    assert found.events[1] == {"item": "x", "values": {"bo": 2}, "rules": {"except": ["ana"]}}
    assert found.noted("hidden columns that are read: 'conflict'")
    assert found.noted("hidden rows that are read: 2")
    assert read(tmp_path, BIDS, except_file=content).events[1]["rules"] == {"except": ["ana"]}


def test_an_id_is_what_the_cell_shows_and_a_value_what_it_stores(tmp_path):
    found = read(tmp_path, book("padded-ids"), except_file=case("padded-ids-except.csv"))
    assert (found.events[1]["item"], found.events[1]["rules"]) == ("007", {"except": ["ana"]})
    formats = {"B1": '"R"00', "A2": "h:mm", "B2": '0" pts"'}
    content = sheet(["item", 1], [time(9), 2.5], formats=formats)
    assert read(tmp_path, content).values == {"9:00": {"R01": 2.5}}
    pairs = sheet([7, "bo"], formats={"A1": "000"})
    assert read(tmp_path, book("padded-ids"), from_file=pairs).events[1]["rules"]["held_by"] == [
        "bo"
    ]


def test_a_conflict_whose_id_has_lost_its_zeros_stops_the_run(tmp_path):
    with pytest.raises(BadInput, match="line 1: is '7' the item '007'"):
        read(tmp_path, book("padded-ids"), except_file="7,ana\n")
    with pytest.raises(BadInput, match=r"line 1: is '2\.0' the agent '02'"):
        read(tmp_path, "item,01,02\nx,1,1\n", except_file="x,2.0\n")


@pytest.mark.parametrize(
    ("stored", "number_format", "shown"),
    [
        ("1234", "00", "1234"),
        ("1234", "000\\-000", "001-234"),
        ("7", '[Red]"No; "#_);(#)', "No; 7"),
        ("1.1", "0.00", "1.10"),
        ("1.25", "0", "1.25"),
        ("7", '"P"General', "P7"),
        ("1234", "#,##0", "1234"),
        ("7", ";;;", "7"),
        ("-7", "000", "-007"),
        ("-7", "0;(0)", "(7)"),
        ("0", "0;(0)", "0"),
        ("0", '0;-0;"none";@', "none"),
        ("0", '#,##0;-#,##0;"-"??', "-"),
        ("7", "000;@", "007"),
        ("50", '[<10]"A"0;[<100]"B"0;"C"0', "B50"),
        ("500", '[<10]"A"0;[<100]"B"0;"C"0', "C500"),
        ("500", '[<10]"A"0;[<100]"B"0', "500"),
        ("-5", "[<10]00;000", "-05"),
        ("1", '[=1]"boss";0', "boss"),
        ("500", '[>100]"many";0', "500"),
        ("48", "[$€-2]\\ 0", "€ 48"),
    ],
)
def test_number_formats(stored, number_format, shown):
    assert shown_number(stored, number_format) == shown


def test_totals_are_left_out_in_any_language(tmp_path):
    found = read(tmp_path, book("totals-row"))
    assert list(found.values) == ["P1", "P2", "P3"]
    assert found.noted("line 5: this row is left out, as it holds totals")
    summed = sheet(["item", "a"], ["x", 1], ["y", 2], ["Yhteensä", "=SUM(B2:B3)"])
    assert list(read(tmp_path, summed).values) == ["x", "y"]


def test_durations_are_sizes_in_seconds(tmp_path):
    found = read(tmp_path, book("durations"), agents=TEAM)
    assert found.values == {"T1": 129_600, "T2": 5400, "T3": 10_800}
    assert found.noted("durations are read as seconds: '36:00' is 129600")
    wide = sheet(["task", "a", "b"], ["x", timedelta(minutes=1), 1.5], formats={"C2": "h:mm"})
    assert read(tmp_path, wide).values == {"x": {"a": 60, "b": 129_600}}
    with pytest.raises(BadInput, match="line 3: the values mix durations"):
        read(tmp_path, sheet(["item", "value"], ["x", time(1)], ["y", 45]), agents=TEAM)


def test_a_format_with_conditions_gives_the_id_that_the_cell_shows(tmp_path):
    ids = list(read(tmp_path, book("phone-ids"), agents=TEAM).values)
    assert ids[:4] == ["-7", "(555) 123-4567", "00001-2345", "123-45-6789"]


@pytest.mark.parametrize(
    ("days", "number_format", "shown"),
    [
        (2.25, "d:hh:mm", "2:06:00"),
        (0.25, "dd:hh:mm:ss", "00:06:00:00"),
        (61.5, 'd "days" h "hours"', "61 days 12 hours"),
        (-1.5, "d:hh:mm", "-1:12:00"),
        (2.25, '[<1]h:mm;d"d" h:mm', "2d 6:00"),
        (0.0625, "[mm]", "90"),
    ],
)
def test_a_duration_in_days_is_no_date(tmp_path, days, number_format, shown):
    formats = dict.fromkeys(["A2", "B2"], number_format)
    found = read(tmp_path, sheet(["item", "value"], [days, days], formats=formats), agents=TEAM)
    assert found.values == {shown: days * 86_400}


def test_dates_stay_dates_and_a_day_that_openpyxl_confuses_is_refused(tmp_path):
    assert list(read(tmp_path, book("day-durations"), agents=TEAM).values.values()) == [194_400]
    formats = {"A2": "m/d h:mm", "A3": "d hh:mm", "A4": "ddd"}
    dates = sheet(["item", "value"], [2.25, 1], [46_082, 1], [3, 1], formats=formats)
    ids = list(read(tmp_path, dates, agents=TEAM).values)
    assert ids == ["1900-01-02 06:00:00", "2026-03-01", "1900-01-03"]
    with pytest.raises(BadInput, match="cell B2 is 59 or 60 days long"):
        read(tmp_path, sheet(["item", "value"], ["x", 60.5], formats={"B2": "d:hh"}), agents=TEAM)


def test_a_time_of_day_beside_scores_is_no_agent(tmp_path):
    content = sheet(["item", "start", "a", "b"], ["x", time(9), 1, 2])
    assert read(tmp_path, content).values == {"x": {"a": 1, "b": 2}}
