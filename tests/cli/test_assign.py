"""`streamfair assign` on tables, and how it writes its result."""

import csv
import json
from collections import Counter

import openpyxl
import pytest

from tests.support.commands import on_terminal
from tests.support.datasets import bids
from tests.support.files import saved, workbook

TABLE = "item,ana,bo,cy\np1,3,1,2\np2,3,2,1\np3,1,3,2\n"
BEST_TOTAL = 4308
"""Of the AAMAS bids under `CONFERENCE`, by linear programming."""
CONFERENCE = "--copies 3 --capacity 10 --words 0=except"


def test_scores_and_conflicts_with_no_header(assign):
    done = assign("{cases}/scores-no-header.csv --except {cases}/conflicts-no-header.csv")
    assert done.pairs == [("Z9qe", "~Ana_A1"), ("k3Fa", "~Cy_C1")]


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("long-other-headings.csv", "p1:ana p2:bo p3:cy"),
        ("bids-in-words.csv --words yes=3,maybe=2,conflict=except", "1:ana 2:bo 3:cy"),
        ("agents-as-rows.csv", "car:ana house:ana piano:bo"),
        ("negative-score.csv --negative zero", "p1:bo p2:ana"),
        ("negative-score.csv --negative chore", "p1:bo p2:ana"),
        ("negative-score.csv --negative except --copies 3", "p1: p1:bo p1:cy p2:ana p2:bo p2:cy"),
    ],
)
def test_the_cases(assign, arguments, expected):
    done = assign("{cases}/" + arguments)
    assert (done.status, " ".join(map(":".join, done.pairs))) == (0, expected)


def test_an_export_honours_conflicts_and_negative_preferences(assign):
    call = "{cases}/preferences-export.csv --columns item=paper,agent=email,value=preference"
    two = {(item, agent[:2]) for item, agent in assign(f"{call} --negative chore --copies 2").pairs}
    assert {("1", "an"), ("1", "bo"), ("3", "bo"), ("3", "cy")} <= two
    assert ("1", "ana@example.org") in assign(f"{call} --negative chore").pairs


def test_nothing_goes_to_an_agent_that_does_not_want_it(assign):
    pairs = assign("{cases}/wanted-at-zero.csv --agents ana,bo,cy").pairs
    assert len(pairs) == 3
    assert not {("p1", "ana"), ("p2", "bo"), ("p3", "cy")} & set(pairs)


def test_a_column_that_became_an_agent_shows_in_the_first_line(assign):
    first = assign("{cases}/number-column.csv").err.splitlines()[0]
    assert "a wide table" in first
    assert "3 items, 3 agents (pages, ana, bo)" in first


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("{cases}/negative-score.csv", "zero (it is worth 0), except (the agent may not hold"),
        ("{cases}/bids-in-words.csv", "--words yes=3"),
        ("empty", "the table has a header and no rows"),
        ("table --output table --format csv", "would overwrite the input"),
        ("table --output out.pdf", "end out.pdf with .xlsx"),
        ("table --output out.xlsx --format csv", "the name of a workbook"),
        ("table --output nowhere/out.csv", "there is no folder nowhere"),
        ("table --no-improve --moves 3", "not both"),
    ],
)
def test_a_wrong_call_writes_nothing(assign, tmp_path, arguments, message):
    done = assign(arguments, table=TABLE, empty="item,ana,bo\n")
    assert (done.status, done.out) == (2, "")
    assert message in done.err
    assert {path.name for path in tmp_path.iterdir()} == {"table", "empty"}
    assert (tmp_path / "table").read_text() == TABLE


def test_a_rejected_row_is_named_and_the_rest_assigned(assign):
    done = assign("table", table=TABLE + "p4,n/a,1,1\n")
    assert (done.status, len(done.pairs)) == (1, 3)
    assert "table, line 5: invalid_value" in done.err
    assert done.err.endswith("without 1 rejected event\n")


def test_a_result_that_lacks_a_row_does_not_replace_the_earlier_one(assign, tmp_path):
    files = {"table": TABLE + "p4,n/a,1,1\n", "a.csv": "p4,bo\n"}
    assert assign("table --from a.csv --output a.csv", **files).status == 1
    assert (tmp_path / "a.csv").read_text() == "p4,bo\n"


def test_every_form_tells_the_same(assign, tmp_path):
    call = "table --copies 2 --capacity 2"
    pairs = assign(call, table=TABLE).pairs
    document = json.loads(assign(f"{call} --format json").out)
    _, *lines = assign(f"{call} --format table").out.replace(",", "").splitlines()
    assert assign(f"{call} --output out.xlsx").out == ""
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")

    assert len(set(pairs)) == 6
    assert sorted((i, a) for i, agents in document["holders"].items() for a in agents) == pairs
    assert sorted((item, line.split()[0]) for line in lines for item in line.split()[5:]) == pairs
    assert sorted(list(book["Assignment"].values)[1:]) == pairs
    assert sum(row[3] for row in list(book["Agents"].values)[1:]) == int(document["total"]) == 15


def test_the_summary_tells_what_waits_and_why(assign):
    done = assign("table --capacity 1 --except barred", table=TABLE + "p4,1,1,1\n", barred="p4,cy")
    assert (done.status, done.pairs[-1]) == (0, ("p4", ""))
    assert "assigned 3 of 4 items to 3 agents, 1 each" in done.err
    assert "the agents lack room for 1" in done.err
    assert "p4: ana and bo are full; cy is in its 'except'" in done.err


def test_the_summary_tells_of_unfairness(assign):
    done = assign("table", table="item,a,b,rules.pinned\nx,1,1,a\ny,1,1,a\n")
    assert "unfair: b envies a by 1" in done.err
    assert "pinned" in done.err


def test_on_rota_it_tells_what_each_has_received(assign):
    done = assign("{cases}/quick-close.jsonl --allocator rota --format json")
    assert set(json.loads(done.out)["received"].values()) == {"10"}
    assert "nobody is more than 0 from their due share" in done.err


def test_several_pools_come_back_through_from(assign):
    table = "pool,item,a,b\nnorth,x,1,2\nsouth,x,2,1\n"
    assert assign("table", table=table).out == "pool,item,agent\nnorth,x,b\nsouth,x,a\n"
    swapped = "pool,item,agent\nnorth,x,a\nsouth,x,b\n"
    assert assign("table --from swapped", swapped=swapped).out == swapped


def test_from_moves_only_for_fairness_unless_told_otherwise(assign):
    files = {"table": TABLE, "poor": "p1,bo\np2,cy\np3,ana\n", "unfair": "p1,bo\np2,bo\np3,bo\n"}
    assert "kept 3 where they were" in assign("table --from poor", **files).err
    assert "total value 8" in assign("table --from poor --moves 9").err
    assert "kept 1 where they were, placed 0 anew, and moved 2" in assign("table --from unfair").err
    assert "unfair: " in assign("table --from unfair --no-improve").err


@pytest.mark.parametrize("name", ["out.csv", "out.xlsx"])
def test_text_stays_text_and_the_result_can_be_started_from(assign, tmp_path, name):
    items, agent = ["=1+1", "+1", "-2+3", "@SUM(A1)", "007"], "=cmd|' /C calc'!A0"
    table = f"item,{agent}\n" + "".join(f"{item},1\n" for item in items)
    assert assign(f"table --capacity 4 --output {name}", table=table).status == 0
    if name == "out.csv":
        rows = list(csv.reader((tmp_path / name).read_text().splitlines()))
        assert not any(cell.startswith(tuple("=+-@")) for row in rows for cell in row)
    else:
        book = openpyxl.load_workbook(tmp_path / name)
        assert [row[0] for row in book["Assignment"].values][1:] == items
        assert "f" not in {cell.data_type for sheet in book for row in sheet for cell in row}
    again = assign(f"table --capacity 4 --from {name} --output {name}")
    assert "kept 4 where they were, placed 0 anew" in again.err


def test_progress_goes_to_a_terminal_and_leaves_the_data_alone(tmp_path):
    printed, drawn = on_terminal("assign", saved(tmp_path, TABLE))
    assert printed.startswith(b"item,agent\np1,")
    assert b"placing" in drawn
    assert b"improving" in drawn


@pytest.mark.slow
def test_the_aamas_bids(assign):
    reviewers, rows = bids()
    bid = {
        (f"p{paper}", reviewer): value
        for paper, row in enumerate(rows)
        for reviewer, value in zip(reviewers, row, strict=True)
    }
    book = workbook(
        Bids=[["paper", *reviewers], *([f"p{at}", *row] for at, row in enumerate(rows))]
    )
    long = "".join(f"{paper},{reviewer},{value}\n" for (paper, reviewer), value in bid.items())

    def checked(done):
        assert (done.status, len(set(done.pairs))) == (0, 3 * len(rows))
        assert all(bid[pair] for pair in done.pairs)
        assert max(Counter(reviewer for _, reviewer in done.pairs).values()) <= 10
        assert "nothing waits\nstreamfair: fair" in done.err
        return set(done.pairs)

    first = assign(f"book {CONFERENCE}", book=book)
    assert assign(f"long {CONFERENCE}", long=long).out == first.out
    before, placed = checked(first), checked(assign(f"long {CONFERENCE} --no-improve"))
    assert sum(map(bid.get, before)) >= 0.985 * BEST_TOTAL
    assert sum(map(bid.get, before)) > sum(map(bid.get, placed)) >= 0.9 * BEST_TOTAL

    gone, *rest = reviewers
    call = f"long {CONFERENCE} --agents {','.join(rest)} --from first"
    after = checked(assign(call, first=first.out))
    theirs = {pair for pair in before if pair[1] == gone}
    assert theirs <= before - after
    assert len(before - after) <= 1.1 * len(theirs)


def test_the_output_keeps_its_permissions(assign, tmp_path):
    (output := tmp_path / "out.csv").touch()
    output.chmod(0o666)
    assert assign("table --output out.csv", table=TABLE).status == 0
    assert (output.stat().st_mode & 0o777, output.read_text()[:10]) == (0o666, "item,agent")


def test_an_item_that_nobody_wants_any_more_waits(assign):
    done = assign("{cases}/wanted-by-nobody.jsonl --from {cases}/wanted-by-nobody-from.csv")
    assert (done.status, done.pairs) == (0, [("t1", "")])
