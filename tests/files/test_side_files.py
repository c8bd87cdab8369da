"""`--copies`, `--capacity`, `--except`, `--agents-file` and `--from`, as events."""

from datetime import date, timedelta

import pytest

from streamfair.events.parsing import EVENT_BYTES_MAX
from streamfair.files import BadInput, ReadOptions
from streamfair.files.side_files.agents_file import read_agents
from streamfair.files.side_files.pairs import read_pairs
from tests.support.files import case, read, saved, workbook

BIDS = "item,Ana Lee,bo,cy\np1,1,2,3\np2,3,2,1\n"


def rules(found):
    return [event.get("rules") for event in found.events]


def test_scores_and_conflicts_without_headers(tmp_path):
    conflicts = case("conflicts-no-header.csv")
    found = read(
        tmp_path, case("scores-no-header.csv"), except_file=conflicts, copies=2, capacity=1
    )
    assert rules(found) == [{"capacity": 1}, {"copies": 2, "except": ["~Ana_A1"]}, {"copies": 2}]
    assert not found.notes


def test_json_takes_the_options_too_but_its_own_rules_and_digits_stand(tmp_path):
    events = (
        '{"type":"open","agents":["a","b"],"rules":{"capacity":9}}\n{broken\n'
        f'{{"item":7,"values":{{"a":1.10,"b":{10**30}}},"rules":{{"copies":1,"except":["a"]}}}}\n'
        '{"type":"join","agent":"c"}\n{"type":"update","item":7,"rules":{"except":[]}}\n'
    )
    roster = "agent,weight,skills\nc,2,es\n"
    found = read(tmp_path, events, copies=2, capacity=1, except_file="7,b", agents_file=roster)
    assert [data.decode() for data in found.data] == [
        *events.replace('["a"]', '["a","b"]').splitlines()[:3],
        '{"type":"join","agent":"c","rules":{"skills":["es"]},"weight":"2"}',
        '{"type":"update","item":7,"rules":{"except":["b"]}}',
    ]


@pytest.mark.parametrize(
    "conflicts",
    [
        "p1,bo\n",
        "p1,bo,-1\np2,bo,0\n",
        "reviewer,paper\nbo,p1\n",
        "paper,title,email,conflicttype\np1,Cats,bo,Advisor\np2,Dogs,bo,\n",
        "pool,item,agent\ndefault,p1,bo\nother,p2,bo\n",
    ],
)
def test_forms_of_conflicts(tmp_path, conflicts):
    assert rules(read(tmp_path, BIDS, except_file=conflicts)) == [None, {"except": ["bo"]}, None]


def test_a_near_miss_still_bars_and_is_named_and_so_are_strangers(tmp_path):
    found = read(tmp_path, BIDS, except_file="P1,ana  lee\np2,zed\np9,bo\n")
    assert rules(found) == [None, {"except": ["Ana Lee"]}, None]
    assert [note.split("except_file, ")[1] for note in found.notes] == [
        "line 1: 'P1' is taken to be 'p1'",
        "line 1: 'ana  lee' is taken to be 'Ana Lee'",
        "line 3: left out, as not among the items: 'p9'",
        "line 2: left out, as not among the agents: 'zed'",
    ]


def test_the_encoding_of_the_main_file_does_not_spoil_a_side_file_in_utf8(tmp_path):
    table = "item,Łuk,b\nx,1,2\n".encode("cp1250")
    for conflicts in ("x,Łuk".encode(), "x,Łuk".encode("cp1250")):
        found = read(tmp_path, table, encoding="cp1250", except_file=conflicts)
        assert rules(found)[1] == {"except": ["Łuk"]}


@pytest.mark.parametrize(
    ("option", "content", "message"),
    [
        ("except_file", "bo,p1\n", "'bo' is an agent, but stands where the item should"),
        ("except_file", "p1,bo,2\n", r"line 1: --except takes -1 .* not '2'"),
        ("except_file", "p1,bo,1\np1,bo,-1\n", "line 1: 'p1' is both forced on 'bo' and barred"),
        ("agents_file", "zed,3\n", "names none of the agents"),
        ("agents_file", "bo,3\ncy,many\n", "line 2: a capacity is a whole number"),
        ("except_file", "p1,bo,cy\n", "each row should be an item and an agent"),
        ("except_file", "item,agent\np1,\n", "line 2: the agent is blank"),
        ("from_file", '{"holders":{}}', "is JSON"),
        ("from_file", "id,paper,reviewer\n1,p1,bo\n", "which column is the item"),
        ("from_file", "paper-1,bo\n", "none of its items, such as 'paper-1'"),
        ("agents_file", "", "lists no agents"),
        ("agents_file", "bo,3,es\n", "start it with a header"),
        ("agents_file", "agent,capcity\nbo,3\n", "is 'capcity' meant to be 'capacity'"),
        ("agents_file", "agent,capacity\nbo,2.5\n", "line 2: a capacity is a whole number"),
        ("agents_file", "agent,weight\nbo,0\n", "line 2: a weight is a number above 0"),
        ("agents_file", "agent\nbo\nBo\n", "line 3: 'Bo' is on line 2 too"),
        ("agents_file", "bo\nzed\n", "--agents-file names 'zed', but the columns are"),
    ],
)
def test_a_side_file_in_doubt_stops_the_run(tmp_path, option, content, message):
    with pytest.raises(BadInput, match=message):
        read(tmp_path, BIDS, **{option: content})


def test_the_file_of_agents_says_who_takes_part(tmp_path):
    roster = "Name,Max papers,Skills,Paused\ncy,none,es|fr,\nana lee,0,,yes\n"
    found = read(tmp_path, BIDS, agents_file=roster, capacity=4)
    assert found.events[0]["agents"] == ["cy", "ana lee"]
    assert rules(found)[0] == {
        "capacity": 4,
        "agents": {
            "cy": {"capacity": None, "skills": ["es", "fr"]},
            "ana lee": {"capacity": 0, "paused": True},
        },
    }
    assert found.notes[0].endswith("left out, as not in --agents-file: 'bo'")


def test_a_skill_that_nearly_matches_is_named(tmp_path):
    found = read(tmp_path, "item,rules.needs\nx,ES\n", agents_file="agent,skills\nbo,es\n")
    assert found.notes[0].endswith("nobody has the skill 'ES'; did you mean 'es'?")


def test_rules_too_large_for_the_open_follow_it(tmp_path):
    roster = "agent,skills\n" + "".join(f"r{n},{'s' * 250}|{'t' * 250}\n" for n in range(2000))
    found = read(tmp_path, "item,value\nx,1\n", agents_file=roster)
    assert max(map(len, found.data)) < EVENT_BYTES_MAX
    assert [event.get("agent") for event in found.events[1:-1]] == [f"r{n}" for n in range(2000)]


def test_held_items_come_first_then_missing_copies_then_new_items(tmp_path):
    table = "item,a,b,c\nnew,1,1,1\n=x,1,1,1\ny,1,1,1\nz,1,1,1\n"
    earlier = "item,agent\n'=x,a\n'=x,b\ny,gone\ny,c\nz,a\nz,\nwithdrawn,a\n"
    found = read(tmp_path, table, from_file=earlier, except_file="z,a", pool="p")
    assert [(e.get("type"), e.get("item"), e.get("rules")) for e in found.events[1:-1]] == [
        (None, "=x", {"copies": 2, "held_by": ["a", "b"]}),
        (None, "y", {"copies": 1, "held_by": ["c"]}),
        ("update", "y", {"copies": 2}),
        (None, "new", None),
        (None, "z", {"copies": 2, "except": ["a"]}),
    ]
    assert found.events[-1] == {"type": "improve", "pool": "p", "moves": 10**9, "envy_only": True}
    assert "'a' may not hold 'z' any more" in found.notes[0]


def test_an_assignment_with_a_column_for_each_holder(tmp_path):
    found = read(tmp_path, BIDS, from_file="Paper,Reviewer 1,Reviewer 2\np1,bo,cy\np2,bo,\n")
    assert [one["held_by"] for one in rules(found)[1:3]] == [["bo", "cy"], ["bo"]]


def test_a_first_conflict_that_is_shorter_than_the_rest_is_no_title(tmp_path):
    found = read(tmp_path, BIDS, except_file="p1,bo.\np2,cy,-1\np2,bo,-1\n")
    assert rules(found)[1:] == [{"except": ["bo"]}, {"except": ["cy", "bo"]}]


@pytest.mark.parametrize(("allocator", "kept"), [("steady", ["y", "z"]), ("rota", ["x", "y", "z"])])
def test_too_many_held_items_are_cut_to_the_pinned_and_the_best(tmp_path, allocator, kept):
    table = "item,a,b,rules.pinned\nx,2,1,\ny,10.5,1,\nz,1,1,yes\n"
    found = read(tmp_path, table, from_file="x,a\ny,a\nz,a\n", capacity=2, allocator=allocator)
    assert [e["item"] for e in found.events if "held_by" in e.get("rules", ())] == kept


SHARDS = "item,value\nx,1\n"


def test_the_columns_of_nodes(tmp_path):
    roster = "node,size_max,leads,rack,replaces\na,2tb,false,r1,\nb,,yes,R1,Old 3\n"
    found = read(tmp_path, SHARDS, agents_file=roster, from_file="x,old 3\n", allocator="level")
    assert rules(found)[0]["agents"] == {
        "a": {"size_max": 2 << 40, "leads": False, "zone": "r1"},
        "b": {"zone": "r1"},
    }
    assert read_agents(saved(tmp_path, roster), ReadOptions(), print).replaces == {"b": "Old 3"}


@pytest.mark.parametrize("allocator", ["level", "steady"])
def test_an_older_files_own_column_with_the_name_of_a_rule_is_left_out(tmp_path, allocator):
    roster = "agent,leads,size_max,replaces\na,sales,XL,the old desk\nb,support,M,\n"
    found = read(tmp_path, SHARDS, agents_file=roster, allocator=allocator)
    assert rules(found)[0] is None
    assert found.noted("as 'leads' is yes or no, not 'sales'")


def test_a_slip_in_a_column_that_is_a_rule_stops_the_run(tmp_path):
    with pytest.raises(BadInput, match="line 3: 'leads' is yes or no, not 'flase'"):
        read(tmp_path, SHARDS, agents_file="agent,leads\na,yes\nb,flase\n", allocator="level")


def test_a_renamed_agent_keeps_its_position_and_holds_no_item_twice(tmp_path):
    pairs = read_pairs(saved(tmp_path, "x,a\nx,b\ny,A\ny,new\n"), None, print, False)
    assert pairs.rename_agents({"a": "new", "gone": "other"}) == {"a"}
    assert [[pair.agent for pair in pairs.of("p", item)] for item in "xy"] == [
        ["new", "b"],
        ["A", "new"],
    ]


@pytest.mark.parametrize(
    "roster", ["agent,hours,away\na,37.5,no\nb,40,yes\n", "agent,timezone\na,CET+1\nb,Pacific\n"]
)
def test_an_older_files_own_columns_of_time_are_left_out(tmp_path, roster):
    found = read(tmp_path, SHARDS, agents_file=roster, allocator="rota")
    assert rules(found)[0] is None
    assert found.noted("left out, as ")


@pytest.mark.parametrize(
    "roster", ["agent,timezone\na,UTC\nb,Europe/Olso\n", "agent,rules.hours\na,\nb,40\n"]
)
def test_a_bad_cell_in_a_column_of_time_that_is_ours_stops_the_run(tmp_path, roster):
    with pytest.raises(BadInput, match=r"line 3: '(timezone|hours)'"):
        read(tmp_path, SHARDS, agents_file=roster, allocator="rota")


def test_a_workbooks_date_and_duration_are_read_as_such(tmp_path):
    roster = workbook(
        Staff=[["agent", "away", "wrap_up"], ["a", date(2027, 7, 5), timedelta(0, 90)]]
    )
    found = read(tmp_path, SHARDS, agents_file=roster, allocator="rota")
    assert rules(found)[0]["agents"]["a"] == {"away": ["2027-07-05"], "wrap_up": "90"}
