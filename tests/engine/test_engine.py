"""The contract for events in and changes out."""

import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamfair.engine import Engine, Rejected, Settings, inventory, snapshot
from streamfair.events import changes
from tests.support.pools import Watched
from tests.support.streams import encoded, mixed

ITEM = {"item": "x", "values": {"ana": 3, "bo": 5.5}}


@pytest.fixture
def pool():
    return Watched(["ana", "bo"])


def code_of(pool, event):
    before = list(snapshot.dump(pool.pool))
    with pytest.raises(Rejected) as caught:
        pool.engine.apply(*encoded([event]))
    assert list(snapshot.dump(pool.pool)) == before
    return caught.value.code


def test_changes_are_these_bytes():
    engine = Engine()
    events = [{"type": "open", "agents": ["ana", "bo"]}, ITEM, {"type": "leave", "agent": "bo"}]
    events += [{"type": "remove", "item": "x"}, {"type": "close"}]
    records = [record for event in encoded(events) for record in engine.apply(event, b"p")[1]]
    texts = [re.sub('"why":"[^"]+"', '"why":"WHY"', record.decode()) for record in records]
    assert [text.removeprefix('{"v":1,"pool":"p",') for text in texts] == [
        '"seq":0,"cause":"open","agents":["ana","bo"],"allocator":"steady","changes":[]}',
        '"seq":1,"cause":"item","item":"x","changes":[{"item":"x","from":null,"to":"bo"}]}',
        '"seq":2,"cause":"leave","agent":"bo","why":"WHY",'
        '"changes":[{"item":"x","from":"bo","to":"ana"}]}',
        '"seq":3,"cause":"remove","item":"x","changes":[{"item":"x","from":"ana","to":null}]}',
        '"seq":4,"cause":"close","changes":[]}',
    ]


@pytest.mark.parametrize(
    ("named", "key", "name"),
    [("p", b"k", "p"), (None, b"k", "k"), (None, None, "default"), (10**30, None, str(10**30))],
)
def test_the_pool_is_the_field_else_the_key_else_default(named, key, name):
    opening = {"type": "open", "pool": named, "agents": [1, "b"], "unknown": {"ignored": True}}
    pool, _ = Engine().apply(*encoded([opening]), key)
    assert (pool.name, pool.board.agents) == (name, ["1", "b"])


def test_agents_that_are_not_named_value_an_item_at_zero(pool):
    pool.send({"item": 1, "values": {"bo": 2}})
    pool.send({"item": 2, "value": 4})
    pool.send({"item": 3, "value": 4, "wanted_by": ["ana"]})
    pool.send({"item": 4, "value": 4})
    pool.send({"type": "join", "agent": "cy", "values": {"4": 1}})
    board = pool.pool.board
    assert [[value // 10**9 for value in board.row(item)] for item in range(4)] == [
        [0, 2, 0],
        [4, 4, 4],
        [4, 0, 0],
        [4, 4, 1],
    ]


@pytest.mark.parametrize(
    ("event", "code"),
    [
        (b"[1]", "invalid_event"),
        (b'{"item":"\\ud800","value":1}', "invalid_json"),
        (b'{"item":"y","value":NaN}', "invalid_json"),
        ({"type": "itme"}, "invalid_event"),
        ({"type": ["item"]}, "invalid_event"),
        ({"value": 1}, "invalid_event"),
        ({"item": "", "value": 1}, "invalid_event"),
        ({"item": True, "value": 1}, "invalid_event"),
        ({"item": 1.5, "value": 1}, "invalid_event"),
        ({"item": "y"}, "invalid_event"),
        ({"item": "y", "values": [1, 2]}, "invalid_event"),
        ({**ITEM, "item": "y", "value": 1}, "invalid_event"),
        ({"item": "y", "value": 1, "wanted_by": ["zed"]}, "unknown_agent"),
        ({"item": "y", "values": {"ana": 1, "zed": 1}}, "unknown_agent"),
        ({"item": "y", "values": {"ana": 1, "bo": -0.5}}, "negative_value"),
        ({"item": "x", "values": {"ana": 3}}, "conflict"),
        ({"item": "é" * 129, "value": 1}, "limit_exceeded"),
        ({"item": "y", "value": 1, "note": "n" * (1 << 20)}, "limit_exceeded"),
        (b'{"item":"y","value":1,"n":' + b"[" * 16 + b"]" * 16 + b"}", "limit_exceeded"),
        (b'{"item":"y","value":1,"n":' + b'{"n":' * 900 + b"1" + b"}" * 901, "limit_exceeded"),
        ({"type": "open", "agents": ["bo", "ana"]}, "conflict"),
        ({"type": "open", "agents": ["ana", "ana"]}, "invalid_event"),
        ({"type": "open", "agents": "ana"}, "invalid_event"),
        ({"type": "open", "agents": list(range(20_001))}, "limit_exceeded"),
        ({"type": "open", "agents": ["a"], "precision": -1}, "invalid_event"),
        ({"type": "open", "agents": ["a"], "weights": {"a": 0}}, "invalid_value"),
        ({"type": "open", "agents": ["a"], "weights": {"b": 1}}, "unknown_agent"),
        ({"type": "open", "agents": ["a"], "allocator": "os:system"}, "unknown_allocator"),
        ({"type": "remove", "item": "nope"}, "unknown_item"),
        ({"type": "join", "agent": "ana"}, "conflict"),
        ({"type": "join", "agent": "cy", "values": {"nope": 1}}, "unknown_item"),
        ({"type": "join", "agent": "cy", "values": {"x": -1}}, "negative_value"),
        ({"type": "leave", "agent": "zed"}, "unknown_agent"),
        ({"type": "weights", "weights": {"zed": 2}}, "unknown_agent"),
        ({"type": "weights"}, "invalid_event"),
        ({"type": "close", "pool": "nope"}, "unknown_pool"),
    ],
    ids=lambda value: str(value)[:60],
)
def test_a_rejected_event_leaves_the_pool_untouched(pool, event, code):
    pool.send(ITEM)
    assert code_of(pool, event) == code


def test_events_at_the_limits_are_taken(pool):
    nested = json.loads("[" * 15 + "]" * 15)
    assert pool.send({"item": "é" * 128, "value": 1, "nested": nested})
    assert pool.engine.apply(b"\xef\xbb\xbf" + encoded([ITEM])[0])[1]
    assert pool.send({"type": "open", "pool": "wide", "agents": list(range(20_000))})


def test_the_limits_on_items_and_pools_are_settings():
    engine = Engine(Settings(items_max=1, pools_max=1, agents=("ana", "bo")))
    engine.apply(*encoded([ITEM]))
    assert engine.apply(*encoded([ITEM]))[1] == []
    for event, option in [({**ITEM, "item": "y"}, "items"), ({**ITEM, "pool": "q"}, "pools")]:
        with pytest.raises(Rejected, match=f"--max-{option}"):
            engine.apply(*encoded([event]))


@pytest.mark.parametrize("restored", [False, True])
def test_redelivery_is_harmless_whatever_has_happened_since(pool, restored):
    plain, gone = {"item": "plain", "value": 2}, {**ITEM, "item": "gone"}
    history = [
        {"type": "open", "agents": ["ana", "bo"], "allocator": "steady", "precision": 9},
        *(ITEM, plain, gone),
        {"type": "join", "agent": "cy", "values": {"x": 9, "plain": 7, "gone": 1}},
        {"item": "late", "values": {"bo": 1, "cy": 2}},
        {"type": "remove", "item": "gone"},
        {"type": "weights", "weights": {"ana": 2, "bo": 3}},
        {"type": "leave", "agent": "bo"},
    ]
    for event in history:
        pool.send(event)
    if restored:
        pool.restore()

    assert [pool.send(event) for event in history] == [[]] * len(history)
    assert pool.send({"item": "x", "values": {"bo": "5.50", "ana": 3.0}}) == []
    assert code_of(pool, {**gone, "values": {"ana": 4}}) == "conflict"
    assert code_of(pool, {"item": "x", "values": {"ana": 3, "cy": 1}}) == "conflict"
    assert pool.send({"type": "join", "agent": "bo"})[0]["seq"] == 9
    assert pool.send(ITEM) == pool.send(history[5]) == []


def test_only_the_last_removals_are_remembered_and_gaps_are_closed(pool, monkeypatch):
    monkeypatch.setattr(inventory, "REMEMBERED_MAX", 10)
    pool.send(ITEM)
    pool.send({"type": "join", "agent": "cy", "values": {"x": 1}})
    for number in range(600):
        pool.send({"item": number, "value": 1})
        pool.send({"type": "remove", "item": number})
    assert len(pool.pool.inventory.ids) < 300
    assert pool.send(ITEM) == pool.send({"item": 590, "value": 1}) == []
    assert pool.send({"item": 589, "value": 1})


def test_the_last_agent_leaves_only_an_empty_pool(pool):
    pool.send(ITEM)
    pool.send({"type": "leave", "agent": "ana"})
    assert code_of(pool, {"type": "leave", "agent": "bo"}) == "last_agent"
    pool.send({"type": "remove", "item": "x"})
    pool.send({"type": "leave", "agent": "bo"})
    pool.restore()
    assert code_of(pool, {"item": "y", "value": 1}) == "last_agent"
    pool.send({"type": "join", "agent": "cy"})
    assert pool.send({"item": "y", "value": 1})[0]["changes"][0]["to"] == "cy"


def test_a_closed_pool_opens_again_from_nothing(pool):
    pool.send(ITEM)
    pool.send({"type": "close"})
    assert pool.send({"type": "close"}) == []
    assert code_of(pool, ITEM) == "unknown_pool"
    assert pool.send({"type": "open", "agents": ["cy"]})[0]["seq"] == 0
    assert pool.pool.owners() == {}


def test_a_large_change_is_split_and_joins_again(monkeypatch):
    monkeypatch.setattr(changes, "RECORD_BYTES_MAX", 300)
    transfers = [{"item": f"g{number}", "from": "a", "to": "b"} for number in range(20)]
    records = changes.encode(
        {"v": 1, "pool": 'a","seq":9,', "seq": 7, "cause": "leave", "changes": transfers}
    )

    assert max(map(len, records)) <= 300
    assert [json.loads(record).get("more") for record in records[-2:]] == [True, None]
    assert [changes.is_first(record) for record in records[:2]] == [True, False]
    assert {changes.seq_of(record) for record in records} == {7}
    joiner = changes.Joiner()
    redelivered = [records[1], *records[:2], *records]
    *partial, whole = (joiner.feed(json.loads(record)) for record in redelivered)
    assert not any(partial)
    assert whole["changes"] == transfers


def test_snapshots_keep_sums_past_64_bits_and_refuse_other_formats():
    pool = Watched(2, "envy-balancing")
    pool.add([1, 2])
    pool.add([str(10**150), str(-(10**150))])
    pool.restore()
    assert list(pool.pool.board.row(1)) == [10**159, -(10**159)]
    head, *rest = snapshot.dump(pool.pool)
    with pytest.raises(snapshot.UnknownFormat, match="version 99"):
        snapshot.load([head.replace(b'"format":1', b'"format":99'), *rest])


@pytest.mark.parametrize(
    "original",
    [None, b"", b"\xff\xfe", b"\xed\xa0\x80", b"[" * 2000, b"\x00" * (2 << 20), b"NaN"],
    ids=lambda value: repr(value)[:20],
)
def test_a_rejection_can_be_published_whatever_the_original_held(original):
    with pytest.raises(Rejected) as caught:
        Engine().apply(original)
    record = caught.value.record(original, {"offset": 1})
    assert len(record) < changes.RECORD_BYTES_MAX
    assert {"code", "reason", "source", "original"} <= json.loads(record).keys()


FIELDS = (
    "type pool item value values wanted_by agent agents weight weights precision valuation tags"
)
anything = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.sampled_from(["a1", "g1", "1", ""]),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["a1", "a2", "g1", "name"]), inner, max_size=2)
    ),
    max_leaves=4,
)


@settings(max_examples=500)
@given(
    st.sampled_from(mixed(pools=1, items=8)),
    st.dictionaries(st.sampled_from([*FIELDS.split(), "allocator"]), anything, max_size=2),
)
def test_a_spoiled_event_is_applied_or_rejected_and_never_breaks_the_pool(event, spoiled):
    pool = Watched(4)
    pool.add([1, 2, 3, 4])
    before = list(snapshot.dump(pool.pool))
    try:
        applied, _ = pool.engine.apply(*encoded([{**event, "pool": None, **spoiled}]))
    except Rejected as rejected:
        assert rejected.code != "allocator_failed"  # noqa: PT017
        assert list(snapshot.dump(pool.pool)) == before
    else:
        lines = list(snapshot.dump(applied))
        assert list(snapshot.dump(snapshot.load(lines))) == lines


def test_a_pools_name_stays_text_in_the_short_form_of_a_change():
    pool = Watched(2, pool='100%d "%b')
    (change,) = pool.send({"pool": '100%d "%b', "item": "%s", "values": {"a1": 1, "a2": 2}})
    assert (change["pool"], change["item"]) == ('100%d "%b', "%s")
