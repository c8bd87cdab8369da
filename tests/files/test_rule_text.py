"""Zones, groups, tiers and the pool's rules, as columns and options."""

import pytest

from streamfair.engine import Engine
from streamfair.events.rules import PoolRules, declared
from streamfair.files import BadInput
from streamfair.files.options import option_of
from tests.support.files import read

TEAM = ("ana", "bo", "cy")
BIDS = "item,ana,bo\nx,1,2\n"


def rules(found):
    return [event.get("rules") for event in found.events]


def accepted(found):
    engine = Engine()
    for data in found.data:
        engine.apply(data)
    return found


@pytest.mark.parametrize(
    ("cell", "tiers"),
    [
        ("ana", ["ana"]),
        ("bo;cy", [["bo", "cy"]]),
        ("ana > bo|cy", ["ana", ["bo", "cy"]]),
        ('"[""ana"",[""bo"",""cy""]]"', ["ana", ["bo", "cy"]]),
    ],
)
def test_group_and_prefer_are_columns_of_items(tmp_path, cell, tiers):
    table = f'ticket,rules.group,rules.prefer\nx,"007, Mon",{cell}\n'
    found = accepted(read(tmp_path, table, agents=TEAM, allocator="rota"))
    assert rules(found)[1] == {"group": "007, Mon", "prefer": tiers}


def test_a_column_called_group_is_a_rule_only_when_that_is_said(tmp_path):
    table = "item,value,group\nx,1,chat\n"
    found = read(tmp_path, table, agents=TEAM, pool_rules={"per_group": "2"})
    assert rules(found) == [{"per_group": 2}, None]
    assert found.noted("to read 'group' as a rule, pass --columns group")
    assert found.noted("--per-group limits nothing, as no item has a group")
    named = read(tmp_path, table, agents=TEAM, columns={"group": "group"})
    assert rules(named)[1] == {"group": "chat"}
    assert read(tmp_path, "item,group,zone\nx,1,2\n").values == {"x": {"group": 1, "zone": 2}}


def test_the_file_of_agents_has_zones_minimums_and_limits_by_group(tmp_path):
    agents = 'agent,Rack,minimum,per_group\nana,01,2,"chat=2, mail=5"\nbo,eu,,3\n'
    found = read(tmp_path, BIDS, agents_file=agents, allocator="match")
    assert rules(found)[0]["agents"] == {
        "ana": {"zone": "01", "per_group": {"chat": 2, "mail": 5}, "minimum": 2},
        "bo": {"zone": "eu", "per_group": 3},
    }


def test_columns_that_mean_nothing_to_the_allocator_are_left_out(tmp_path):
    agents = "agent,rack,zone,track,group,minimum\nana,r1,eu,a,b,$500\nbo,r2,EU,a,b,2\n"
    found = accepted(read(tmp_path, BIDS, agents_file=agents))
    assert rules(found)[0] == {"agents": {"ana": {"zone": "eu"}, "bo": {"zone": "eu"}}}
    assert found.noted("'minimum' is left out, as steady does not take it")
    assert found.noted("line 3: 'EU' is taken to be 'eu'")
    assert rules(read(tmp_path, BIDS, agents_file=agents, allocator="envy-balancing"))[0] is None
    with pytest.raises(BadInput, match=r"line 2: .*'minimum'"):
        read(tmp_path, BIDS, agents_file=agents, allocator="match")


def test_pool_rules_reach_json_events_unless_those_say_otherwise(tmp_path):
    events = (
        '{"type":"open","pool":"a","agents":["x"],"rules":{"per_zone":2}}\n'
        '{"type":"open","pool":"b","agents":["x"],"allocator":"rota"}\n'
        '{"pool":"b","item":"t","value":1,"rules":{"group":"chat"}}\n'
    )
    given = {"per_zone": "1", "per_group": "chat=2,mial=5", "moves_max": "3"}
    found = accepted(read(tmp_path, events, pool_rules=given))
    limits = {"chat": 2, "mial": 5}
    assert rules(found)[:2] == [
        {"per_zone": 2, "per_group": limits, "moves_max": 3},
        {"per_zone": 1, "per_group": limits},
    ]
    assert found.noted("line 2: rota does not take --moves-max")
    assert found.noted("--per-zone limits nothing")
    assert found.notes[-1].endswith("has: 'mial'")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pool_rules": {"minimum": "2"}}, "steady does not take --minimum; .* --allocator match"),
        ({"pool_rules": {"aim": "best"}}, "--aim: 'aim' is 'weakest' or 'total'"),
        ({"pool_rules": {"per_group": "chat=2,5"}}, "--per-group: "),
        ({"pool_rules": {"per_group": "chat=2,chat=3"}}, "--per-group: "),
        ({"pool_rules": {"tolerance": "5"}}, "--tolerance: .* from 0 to 1"),
        ({"pool_rules": {"colour": "red"}}, "a pool's rules are"),
        ({"chores": True, "allocator": "rota"}, "drop --chores"),
    ],
)
def test_an_option_that_cannot_apply_stops_the_run(tmp_path, options, message):
    with pytest.raises(BadInput, match=message):
        read(tmp_path, BIDS, **options)


def test_a_chooser_whose_every_choice_is_barred_waits(tmp_path):
    found = read(tmp_path, "student,choice 1\ns1,a\ns2,b\n", except_file="s1,a\n")
    assert rules(accepted(found))[1] == {"only": [], "except": ["a"]}


def test_every_rule_of_a_pool_has_an_option():
    import typer

    from streamfair.cli.assign import assign

    app = typer.Typer()
    app.command()(assign)
    options = {name for one in typer.main.get_command(app).params for name in one.opts}
    assert set(map(option_of, declared(PoolRules))) <= options


@pytest.mark.parametrize(("chores", "sign"), [(False, 1), (True, -1)])
def test_on_match_a_negative_score_is_an_ordinary_value(tmp_path, chores, sign):
    table = "item,ana,bo\nx,-1,2\n"
    found = accepted(read(tmp_path, table, allocator="match", negative="stop", chores=chores))
    assert found.values == {"x": {"ana": -sign, "bo": 2 * sign}}
    assert (rules(found)[0], found.notes) == (None, [])
