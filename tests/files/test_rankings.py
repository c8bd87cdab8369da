import json

import pytest

from streamfair.files import BadInput, ReadOptions
from streamfair.files.options import Remarks
from streamfair.files.tables.preflib import Votes
from streamfair.files.tables.rankings import Ranking
from tests.support.files import case, read, workbook


def test_tied_choices_are_worth_the_same_and_what_is_not_listed_is_barred():
    rankings = [Ranking(4, "s1", [["a", "b"], ["c"]]), Ranking(5, "s2", [["c"]])]
    events = Votes(list("abcd"), rankings, Remarks("f", print)).events(ReadOptions())
    assert [json.loads(event) for _, event in events] == [
        {"type": "open", "agents": ["a", "b", "c", "d"]},
        {"item": "s1", "values": {"a": 2, "b": 2, "c": 1}, "rules": {"only": ["a", "b", "c"]}},
        {"item": "s2", "values": {"c": 2}, "rules": {"only": ["c"]}},
    ]


def test_a_form_gives_each_chooser_its_listed_projects_only(tmp_path):
    found = read(tmp_path, case("choices.csv"))
    assert found.events[0]["agents"] == ["robots", "maps", "games", "music"]
    assert found.events[2] == {
        "item": "s2",
        "values": {"robots": 3, "games": 2},
        "rules": {"only": ["robots", "games"]},
    }


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ("student,choice 1,choice 2\ns1,7,8\ns2,8\n", {}),
        ("item,Choice #2,Choice #1\ns1,8.0,7\ns2,,8\n", {}),
        ("Timestamp,Your name,1st choice,2nd choice\n9:00,s1,7,8\n9:05,s2,8,none\n", {}),
        ("ID,Email,Name,Preference 1,Preference 2\n1,s1,A,7,8\n2,s2,B,8,-\n", {}),
        ("Who?;Project [First choice];Project [Second choice]\ns1;7;8\ns2;8;8\ns1;7;8\n", {}),
        ("wer,a,b\ns1,7,8\ns2,8,\n", {"columns": {"choice 1": "a", "choice 2": "3"}}),
        (workbook("student,pref1,pref2\ns1,7,8\ns2,8\n"), {}),
    ],
    ids=range(7),
)
def test_numbered_projects_under_the_headings_that_forms_have(tmp_path, table, options):
    assert read(tmp_path, table, **options).values == {"s1": {"7": 2, "8": 1}, "s2": {"8": 2}}


def test_what_choosers_get_wrong_is_noted(tmp_path):
    found = read(tmp_path, "student,choice 1,choice 2\ns1,Maps,maps\ns2,,Maps\ns3,,\n")
    assert found.values == {"s1": {"Maps": 2}, "s2": {"Maps": 1}, "s3": {}}
    assert found.events[-1]["rules"] == {"only": []}
    assert found.noted("line 2: 'maps' is taken to be 'Maps'")
    assert found.noted("line 2: 's1' lists 'Maps' twice")
    assert found.noted("line 4: 's3' lists none of the agents")


def test_the_file_of_agents_lists_the_projects(tmp_path):
    projects = "project,places\nrobots,2\nmaps,1\ngames,1\nart,1\n"
    found = read(tmp_path, case("choices.csv"), agents_file=projects)
    assert found.events[0]["agents"] == ["robots", "maps", "games", "art"]
    assert found.events[0]["rules"]["agents"]["robots"] == {"capacity": 2}
    assert found.noted("line 4: left out, as not among the agents: 'music'")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("student,choice 1\ns1,a\nS1,b\n", "line 3: 'S1' has chosen on line 2 too"),
        ("student,choice 1\n,a\n", "line 2: the chooser is blank"),
        ("student,choice 1,1st choice\ns1,a,b\n", "have the same rank"),
        ("when,who,choice 1\nMonday,s1,a\n", "which column is the item"),
        ("choice 1,choice 2\na,b\n", "no column says who"),
        ("student,choice 1\ns1,\n", "nobody has made a choice"),
    ],
)
def test_choices_in_doubt_stop_the_run(tmp_path, table, message):
    with pytest.raises(BadInput, match=message):
        read(tmp_path, table)


def test_agents_that_are_called_like_choices_can_be_named(tmp_path):
    found = read(tmp_path, "item,pick 1,pick 2\nx,5,6\n", agents=("pick 1", "pick 2"))
    assert found.values == {"x": {"pick 1": 5, "pick 2": 6}}
