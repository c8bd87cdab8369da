"""Tables under other headings or none, and cells that are not plain numbers."""

import io
import os
import sys
from decimal import Decimal
from itertools import islice

import pytest

from streamfair.files import BadInput, ReadOptions, read_events
from streamfair.files.tables import long_form
from tests.support.files import case, read

TEAM = ("ana", "bo")
PAIRS = [{"item": "x", "values": {"ana": 1, "bo": 2}}]


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ("paper_id,reviewer_email,affinity\nx,ana,1\nx,bo,2\n", {}),
        ("Score,Referee,Submission #\n1,ana,x\n2,bo,x\n", {}),
        ("item,who,pts\nx,ana,1\nx,bo,2\n", {}),
        ("item,reviewer,pts\nx,ana,1\nx,bo,2\n", {}),
        ("item,reviewer,value\nx,ana,1\nx,bo,2\n", {"agents": TEAM}),
        ("paper,title,email,bid\nx,On cats,ana,1\nx,On cats,bo,2\n", {}),
        ("Paper ID,ana,bo\nx,1,2\n", {}),
        ("Bids for the paper round\nPaper,2026\n\npaper,ana,bo\nx,1,2\n", {}),
        ("thing,ana,bo\nx,1,2\n", {"columns": {"item": "Thing"}}),
        (",ana,bo\nx,1,2\n", {"columns": {"item": "1"}}),
        (",x\nana,1\nbo,2\n", {"columns": {"agent": "1"}}),
        ("ana,x,1\nbo,x,2\n", {"columns": {"agent": "1", "item": "2", "value": "3"}}),
        ("a,b,c\nana,x,1\nbo,x,2\n", {"columns": {"agent": "1", "item": "2", "value": "3"}}),
        ("x,ana,one\nx,bo,two\n", {"words": {"One": "1", "two": "2"}}),
        ("item,ana,bo\nx,one,\n", {"words": {"one": "1", "blank": "2"}}),
        ("item,ana,bo\nx,-1,-2\n", {"chores": True}),
    ],
)
def test_many_ways_to_say_the_same(tmp_path, table, options):
    opening, *items = read(tmp_path, table, **options).events
    assert (opening["agents"], items) == (list(TEAM), PAIRS)


@pytest.mark.parametrize(
    ("table", "options", "items"),
    [
        ("item,owner,ana,bo\nx,cy,1,2\nx,cy,1,2\n", {}, PAIRS * 2),
        ("item,reviewer,ana,bo\nx,cy,1,2\nx,cy,1,2\n", {}, PAIRS * 2),
        ("item,bidder,seller\nx,1,2\n", {}, [{"item": "x", "values": {"bidder": 1, "seller": 2}}]),
        ("item,Price,bo\nx,1,\n", {}, [{"item": "x", "values": {"Price": 1}}]),
        ("item,copies,bo\nx,1,2\n", {}, [{"item": "x", "values": {"copies": 1, "bo": 2}}]),
        ("item,score\nx,1\n", {"agents": ("score",)}, [{"item": "x", "values": {"score": 1}}]),
        ("item,value,email\nx,1,c@d\n", {"agents": TEAM}, [{"item": "x", "value": 1}]),
        ("item,value,email\nx,1,c@d\n", {"opened_elsewhere": True}, [{"item": "x", "value": 1}]),
        ("lead,email,score\nx,c@d,1\n", {"opened_elsewhere": True}, [{"item": "x", "value": 1}]),
        ("item,value,reviewer\nx,1,cy\n", {"opened_elsewhere": True}, [{"item": "x", "value": 1}]),
        ("item,value,priority\nx,1,5\n", {"agents": TEAM}, [{"item": "x", "value": 1}]),
    ],
)
def test_a_heading_that_may_be_an_agent_or_anyones_column_stays_one(
    tmp_path, table, options, items
):
    assert [e for e in read(tmp_path, table, **options).events if "item" in e] == items


@pytest.mark.parametrize(
    ("table", "options", "value"),
    [
        ("Shard,Size (GB),table\nx,7,users\n", {}, 7),
        ("lead,email,score\nx,c@d,7\n", {}, 7),
        ("shard,docs,ana,size\nx,100,2,7\n", {"allocator": "level"}, 7),
        ("x,7\n", {}, 7),
        ("item,miles\nx,7\n", {"columns": {"value": "miles"}}, 7),
        ("ticket,size\nx,large\n", {"words": {"large": "7"}}, 7),
        ("ticket,subject\nx,Help\n", {}, 1),
        ("ticket\nx\n", {}, 1),
        ("ticket,day\nx,7\n", {"columns": {"value": "none"}}, 1),
    ],
)
def test_one_value_for_all(tmp_path, table, options, value):
    found = read(tmp_path, table, agents=TEAM, **options)
    assert found.events[1:] == [{"item": "x", "value": value}]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ("name,ana,bo\nx,1,2\n", {}, "item=1 if each row is an item, agent=1 if"),
        ("x,1,2\ny,3,4\n", {}, "item=1,agent=2,value=3"),
        ("reviewer,ana,bo,note\npaper,,,new\nx,1,2,\n", {}, "'paper' stands where the first agent"),
        ("item,a,b\nx,1,2\n", {"allocator": "level"}, "level takes one size for each item"),
        ("x,1,2,3\n", {}, "item=1,agent=2,value=3"),
        ("reviewer,thing,score\nana,x,1\n", {}, "which column is the item"),
        ("id,paper,ana\n1,x,2\n", {}, r"which column is the item: 'id', 'paper'\?"),
        (case("preferences-export.csv"), {}, "--columns item=paper,agent=email,value=preference"),
        (case("bids-in-words.csv"), {}, "words: 'yes', 'conflict', 'maybe'.*--words"),
        ("item,ana\nx,yes\ny,no\n", {}, "--words"),
        ("item,score\nx,1\n", {}, "pass --agents"),
        ("item,miles\nx,1\n", {"agents": TEAM}, "--columns value=HEADING"),
        (
            "item,a\nx,1\n",
            {"columns": {"value": "b"}},
            "names 'b', but the columns are 'item', 'a'",
        ),
        ("item,a\nx,1\n", {"columns": {"cost": "a"}}, "--columns takes item, agent"),
        ("item,a\nx,1\n", {"columns": {"item": "a", "value": "2"}}, "one column twice"),
        ("item,a,b\nx,1,1\n", {"columns": {"conflict": "b"}}, "a row for each item and agent"),
        ("item,a\nx,1\n", {"words": {"yes": "much"}}, "a number or except for 'yes'"),
        (case("negative-score.csv"), {"negative": "stop"}, "line 2: .* -1 to 'ana'.*--negative"),
        ('{"item":"x"}', {"words": {"yes": "1"}}, "is JSON"),
        ('{"item":"x"}', {"negative": "zero"}, "is JSON"),
        ("item,agent,value,rules.copies\nx,a,1,2\nx,b,1,3\n", {}, "line 3: .* another 'copies'"),
    ],
)
def test_two_readings_get_the_option_that_settles_them(tmp_path, table, options, message):
    with pytest.raises(BadInput, match=message):
        read(tmp_path, table, **options)


@pytest.mark.parametrize(("cell", "value"), [("", {}), ("NaN", {"ana": "NaN"})])
def test_a_first_row_with_no_number_is_neither_a_title_nor_a_header(tmp_path, cell, value):
    found = read(tmp_path, f"x,ana,{cell}\nx,bo,2\ny,ana,3\ny,bo,4\n")
    assert (found.values["x"], found.events[0]["agents"]) == ({**value, "bo": 2}, list(TEAM))


def test_an_export_with_only_text_is_a_list_and_no_column_of_it_an_agent(tmp_path):
    export = "ticket,subject,language\nx,Help,es\ny,Hello,\n"
    assert read(tmp_path, export, agents=("a1", "a2")).events[1] == {"item": "x", "value": 1}
    with pytest.raises(BadInput, match="pass --agents"):
        read(tmp_path, export)
    with pytest.raises(BadInput, match="put the heading item above it"):
        read(tmp_path, "dishes\nlaundry\n", agents=TEAM)


def test_totals_under_the_agents_of_a_long_table_are_no_agent(tmp_path):
    assert read(tmp_path, "bidder,paper,bid\nana,x,1\nbo,x,2\nTotal,,3\n").events[1:] == PAIRS


def test_an_empty_file_is_empty_whatever_the_options(tmp_path):
    assert read(tmp_path, "", words={"yes": "1"}).notes[0].endswith("is empty")


def test_agents_that_are_numbers_show_in_an_item_that_comes_again(tmp_path):
    assert read(tmp_path, "1,7,3\n1,8,4\n").values == {"1": {"7": 3, "8": 4}}


def test_an_export_keeps_its_conflicts_and_the_order_of_its_preferences(tmp_path):
    columns = {"item": "paper", "agent": "email", "value": "preference"}
    found = read(tmp_path, case("preferences-export.csv"), columns=columns, negative="chore")
    opening, first, _, third = found.events
    assert opening["rules"] == {"chores": True}
    assert first["values"] == {"ana@example.org": 20, "bo@example.org": -5}
    assert [item["rules"]["except"] for item in (first, third)] == [
        ["cy@example.org"],
        ["ana@example.org"],
    ]


@pytest.mark.parametrize("rows", ["x,a,3,\nx,a,,author\n", "x,a,3,X\nx,a,3,no\n"])
def test_a_conflict_outranks_a_bid_on_another_row(tmp_path, rows):
    item = read(tmp_path, f"item,agent,value,Conflict\n{rows}x,b,1,FALSE\nx,b,1,FALSCH\n").events[1]
    assert item == {"item": "x", "values": {"b": 1}, "rules": {"except": ["a"]}}


@pytest.mark.parametrize(
    ("options", "value", "rules"),
    [
        ({"negative": "zero"}, 0, None),
        ({"negative": "except"}, None, {"except": ["ana"]}),
        ({"negative": "chore"}, -1, None),
        ({"words": {"-1.0": "except"}}, None, {"except": ["ana"]}),
        ({"allocator": "envy-balancing"}, -1, None),
    ],
)
def test_what_a_negative_value_means(tmp_path, options, value, rules):
    found = read(tmp_path, case("negative-score.csv"), **options)
    assert (found.events[1]["values"].get("ana"), found.events[1].get("rules")) == (value, rules)
    assert not found.notes


def test_without_a_score_one_may_not_hold(tmp_path):
    found = read(tmp_path, "x,a,1\ny,a,0\ny,b,2\n", words={"blank": "except", "0": "except"})
    assert [item["rules"] for item in found.events[1:]] == [{"only": ["a"]}, {"only": ["b"]}]


def test_rule_columns(tmp_path):
    table = (
        "ticket,language,urgency,rules.copies,rules.pinned,rules.except\n"
        'x,"es, fr",high,2.0,ana,bo\ny,,-1E+00,,TRUE,\nz,,,many,,\n'
    )
    columns = {"needs": "language", "priority": "urgency"}
    found = read(tmp_path, table, agents=TEAM, columns=columns, words={"high": "5"})
    assert [item["rules"] for item in found.events[1:]] == [
        {"copies": 2, "priority": 5, "needs": ["es", "fr"], "except": ["bo"], "pinned": ["ana"]},
        {"priority": -1, "pinned": True},
        {"copies": "many"},
    ]


@pytest.mark.parametrize(
    ("table", "note"),
    [
        ("item,ana,bo\n", "line 1: the table has a header and no rows"),
        ("paper,reviewer,score\n", "line 1: the table has a header and no rows"),
        (
            "item,ana\nx,-1\ny,-2\n",
            "line 2: this item is worth -1 to 'ana'. Say what that means with --negative",
        ),
        (
            "item,ana\nx,1\ny,conflict\n",
            "line 3: 'conflict' has no value; give it one with --words",
        ),
        ("item,copies,ana\nx,1,1\n", "to read 'copies' as a rule, pass --columns copies"),
        ("pool,item,a\nDesk,x,1\ndesk,y,1\n", "'desk' is a pool of its own; did you mean 'Desk'?"),
    ],
)
def test_what_may_surprise_is_noted(tmp_path, table, note):
    (found,) = read(tmp_path, table).notes
    assert note in found


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("number-column.csv", "a column for each agent: 3 items, 3 agents (pages, ana, bo)"),
        ("agents-as-rows.csv", "a row for each agent: 3 items, 2 agents (ana, bo)"),
        ("long-other-headings.csv", "(ana, bo, cy); agent from 'reviewer', value from 'score'"),
        ("scores-no-header.csv", "item from column 1, agent from column 2, value from column 3"),
    ],
)
def test_the_summary_says_what_was_read(tmp_path, name, words):
    (summary,) = read(tmp_path, case(name)).summaries
    assert summary.endswith(words)


def test_a_sparse_table_gives_items_that_name_only_their_own_agents(tmp_path, monkeypatch):
    monkeypatch.setattr(long_form, "_BATCH_ROWS", 7)
    rows = [(f"p{(a + k) % 30}", f"r{a}", Decimal(k) / 4) for a in range(30) for k in range(3)]
    expected = {}
    for item, agent, value in rows:
        expected.setdefault(item, {})[agent] = value
    found = read(tmp_path, "".join(f"{item},{agent},{value}\n" for item, agent, value in rows))
    assert list(found.values.items()) == list(expected.items())


@pytest.mark.timeout(20)
def test_a_pipe_under_other_headings_and_with_rules_is_not_held_back(monkeypatch):
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb") as pipe, os.fdopen(writing, "wb", buffering=0) as feed:
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(pipe))
        feed.write(b"ticket,size\nx,3\n")
        _, item = islice(read_events("-", ReadOptions(agents=TEAM, copies=2)), 2)
    assert item == (2, b'{"item":"x","value":3,"rules":{"copies":2}}')


def test_a_word_for_blank_is_a_chore_like_any_other_value(tmp_path):
    found = read(tmp_path, case("blank-chore.csv"), agents=TEAM, chores=True, words={"blank": "2"})
    assert found.values == {"x": -5, "y": -2}


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (",bid,bid\nreviewer,ana,bo\npaper,,\nx,1,2\n", {}),
        (",bid,bid\n,ana,bo\npaper,,\nx,1,2\n", {}),
        (",bid\nitem,x\nagent,\nana,1\nbo,2\n", {}),
        (",,bid,bid\n,reviewer,ana,bo\npool,paper,,\n,x,1,2\n", {}),
        (",bid,bid\nwho,ana,bo\nthing,,\nx,1,2\n", {"columns": {"item": "thing"}}),
        ("reviewer,ana,bo\n\npaper,,\n\nx,1,2\n", {}),
        ("paper,ana,bo,All\nx,1,2,3\nAll,1,2,3\n", {}),
    ],
)
def test_a_pandas_pivot_is_read_the_right_way_round(tmp_path, table, options):
    assert read(tmp_path, table, **options).events[1:] == PAIRS


def test_a_first_row_without_values_is_no_part_of_a_pivots_header(tmp_path):
    assert list(read(tmp_path, case("pivot.csv")).values) == ["P1", "P2"]
    assert list(read(tmp_path, "item,a,b\ntask,,\nx,1,2\n").values) == ["task", "x"]
    assert read(tmp_path, "reviewer,x,y\nana,,\nbo,1,2\n").events[0]["agents"] == list(TEAM)


@pytest.mark.parametrize(
    ("table", "options", "value"),
    [
        ("shard,size\nx,208b\n", {"agents": TEAM}, 208),
        ("shard,index,store\nx,logs,1.2gb\n", {"agents": ("a1", "a2")}, 1288490189),
        ("x;1,5 KiB\n", {"agents": TEAM}, 1536),
        ("item;value\nx;1,500kb\ny;0,5kb\n", {"agents": TEAM}, 1536),
        ("item,value\nx,2kb\n", {"agents": TEAM, "chores": True}, -2048),
        ("item,value\nx,2b\n", {"agents": TEAM, "words": {"2B": "7"}}, 7),
        ("ticket,store\nx,12\n", {"agents": TEAM, "columns": {"value": "none"}}, 1),
        ("item,ana,bo\nx,1kb,2MB\ny,0,1b\n", {"agents": ("a1", "a2")}, {"ana": 1024, "bo": 2**21}),
        ("item,agent,value\nx,ana,1kb\nx,bo,3b\n", {}, {"ana": 1024, "bo": 3}),
        ("item,ana,bo,room\nx,1,2,12b\ny,1,2,14b\n", {}, {"ana": 1, "bo": 2}),
    ],
)
def test_sizes_with_units_are_bytes(tmp_path, table, options, value):
    assert read(tmp_path, table, **options).values["x"] == value
