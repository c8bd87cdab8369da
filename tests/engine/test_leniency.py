"""A `rules` with a mistake is rejected, unless it can be a producer's own field on an item."""

import json

import pytest

from streamfair import Pool, Rejected
from streamfair.engine import Engine, Settings, snapshot
from streamfair.state import parts
from streamfair.state.recovery import recover
from tests.state.test_recovery import Kept, dumps
from tests.support.files import CASES
from tests.support.streams import encoded

MALFORMED = [
    ("item", {"group": ["g"]}, "takes a string or an integer"),
    ("item", {"group": "g" * 300}, "longer than 256"),
    ("item", {"group": "g", "sla": "gold"}, "unknown rule 'sla'"),
    ("item", {"prefer": "ana"}, "a list of agents or tiers"),
    ("item", {"prefer": [[["ana"]]]}, "takes a string or an integer"),
    ("item", {"prefer": ["Ana"]}, "did you mean 'ana'"),
    ("item", {"zone": "a"}, "is a rule of an agent"),
    ("join", {"zone": ""}, "'zone' is empty"),
    ("join", {"per_group": "two"}, "a number, or an object like"),
    ("join", {"per_group": {"chat": -1}}, "0 or more"),
    ("join", {"minimum": 2}, "opened with match"),
    ("open", {"per_zone": 0}, "1 or more"),
    ("open", {"aim": "best"}, "'weakest' or 'total' or 'counts' or 'size'"),
    ("open", {"aim": "total"}, "opened with match"),
    ("open", {"tolerance": 5}, "from 0 to 1"),
]
OPEN = {"type": "open", "allocator": "rota", "agents": ["ana", "bo"]}
EVENTS = {
    "item": {"item": "x"},
    "join": {"type": "join", "agent": "cy"},
    "open": OPEN | {"pool": "b"},
}


def applied(*events):
    engine = Engine()
    return [engine.apply(data) for data in encoded(events)][-1]


@pytest.mark.parametrize(("kind", "rules", "advice"), MALFORMED)
def test_a_malformed_rule_is_rejected_in_a_pool_of_format_3(kind, rules, advice):
    with pytest.raises(Rejected, match=advice):
        applied(OPEN | {"rules": {"per_zone": 1}}, EVENTS[kind] | {"rules": rules})


@pytest.mark.parametrize(("kind", "rules", "advice"), MALFORMED)
def test_in_an_older_pool_only_an_item_without_a_valid_rule_gets_a_note(kind, rules, advice):
    if kind == "item" and rules.get("group") != "g":
        pool, records = applied(OPEN, EVENTS[kind] | {"rules": rules})
        twin, plain = applied(OPEN, EVENTS[kind])
        assert (records, dumps([pool])) == (plain, dumps([twin]))
        assert pool.note.startswith("'rules' was ignored")
        assert advice in pool.note
        rules = rules | {"copies": 1}
    with pytest.raises(Rejected, match=advice):
        applied(OPEN, EVENTS[kind] | {"rules": rules})


def test_a_typo_drops_no_hard_rule():
    engine, rejected = Engine(), []
    for number, line in enumerate((CASES / "typo-drops-rules.jsonl").read_bytes().splitlines(), 1):
        try:
            pool, _ = engine.apply(line)
        except Rejected:
            rejected.append(number)
    assert rejected == [4, 5, 6]
    assert "did you mean 'group'" in pool.note


@pytest.mark.parametrize(
    "event",
    [
        OPEN | {"pool": "b", "rules": {"per_zon": 1}},
        {"type": "join", "agent": "cy", "rules": {"zome": "a", "zoen": "a"}},
    ],
)
def test_a_mistyped_key_of_a_pool_or_an_agent_is_rejected(event):
    with pytest.raises(Rejected, match="did you mean"):
        applied(OPEN, event)


def test_an_item_that_opens_its_pool_may_have_a_field_of_its_own():
    engine = Engine(Settings(agents=("ana",)))
    pool, records = engine.apply(b'{"item":"x","value":1,"rules":{"zone":"eu"}}')
    assert (len(records), pool.owners()) == (2, {"x": "ana"})


def test_a_journal_of_format_3_recovers_without_the_rules_that_were_ignored():
    """Version 1.2 ignored the whole of these, since `leads` was no rule yet."""
    opening = OPEN | {"allocator": "level"}
    join = {"type": "join", "agent": "cy"}
    kept = Kept([opening, join], batch=1)
    key = parts.part_key(0, "default", 1)
    lines = list(parts.lines([kept.state[key]]))
    (lines[1],) = encoded([join | {"rules": {"zone": "a", "leads": False}}])
    _, checksum = parts.join([kept.state[parts.part_key(0, "default", 0)]])
    (kept.state[key],), _ = parts.cut(lines, checksum, version=3)
    assert dumps(recover(0, kept.state)[1]) == dumps(kept.shard.engine.pools.values())


def test_rules_without_any_of_our_keys_get_a_note():
    pool = Pool(["ana"])
    for number, (rules, advice) in enumerate([("conflicts", "except"), ("gruop", "mean 'group'")]):
        assert pool.add(number, 1, rules={rules: "ana"}).transfers
        assert advice in pool.note
    pool.add("plain", 1)
    assert pool.note is None


def test_a_journal_with_ignored_and_applied_rules_recovers():
    events = [
        OPEN,
        {"item": "b", "rules": {"prefer": ["zed"]}},
        {"item": "a", "rules": {"group": "g"}},
    ]
    events += [{"type": "join", "agent": "zed", "rules": {"zone": "z", "per_group": {"g": 1}}}]
    kept = Kept(events, batch=1)
    (pool,) = recover(0, kept.state)[1]
    assert dumps([pool]) == dumps(kept.shard.engine.pools.values())
    assert json.loads(next(snapshot.dump(pool)))["format"] == 3
