"""Events that are sent twice, and events inside envelopes."""

import json
import zlib
from base64 import b64encode

import pytest

from streamfair import Pool
from streamfair.engine import Engine, Rejected, Settings, keys, snapshot
from streamfair.events.parsing import pool_of
from streamfair.state.recovery import recover
from tests.state.test_recovery import Kept, dumps
from tests.support.streams import encoded, replayed

OPEN = {"type": "open", "allocator": "rota", "agents": ["ana", "bo"]}


def pause(paused, key):
    return {"type": "update", "agent": "ana", "rules": {"paused": paused}, "idempotency_key": key}


def outcomes(*events, engine=None):
    engine, found = engine or Engine(), []
    for event in encoded(events):
        try:
            found.append("accepted" if engine.apply(event)[1] else "repeat")
        except Rejected as rejected:
            found.append(rejected.code)
    return found


def test_a_pause_that_comes_again_after_its_end_is_a_repeat():
    pool = Pool(["ana", "bo"], "rota")
    assert pool.update_agent("ana", rules={"paused": True}, idempotency_key="k1")
    assert pool.update_agent("ana", rules={"paused": False}, idempotency_key="k2")
    assert pool.update_agent("ana", rules={"paused": True}, idempotency_key="k1") is None
    pool.add("t1", rules={"only": ["ana"]})
    assert pool.owners == {"t1": "ana"}


def test_every_method_takes_a_key():
    pool = Pool(["ana", "bo"])
    calls = [
        ("add", ["x", 1], {}),
        ("update_item", ["x", 2], {}),
        ("remove", ["x"], {}),
        ("reopen", ["x", 1], {}),
        ("cancel", ["x"], {}),
        ("join", ["cy"], {}),
        ("update_agent", ["cy"], {"rules": {"capacity": 1}}),
        ("set_weights", [{"cy": 2}], {}),
        ("leave", ["cy"], {}),
        ("improve", [1], {}),
    ]
    for repeated in (False, True):
        for method, arguments, options in calls:
            change = getattr(pool, method)(*arguments, **options, idempotency_key=method)
            assert (change is None) == repeated, method


def test_other_content_is_a_conflict_but_order_and_unknown_fields_are_not():
    item = {"item": "x", "values": {"ana": 1, "bo": 2}, "idempotency_key": 7}
    same = {"idempotency_key": "7", "values": {"bo": 2, "ana": 1}, "item": "x", "type": "item"}
    same |= {"sent_at": 5, "weight": 3, "value": None, "rules": {"sla": "gold"}}
    others = [item | {"item": "y"}, item | {"rules": {"copies": 2}}, item | {"type": "reopen"}]
    assert outcomes(OPEN, item, same, *others)[1:] == ["accepted", "repeat", *["conflict"] * 3]


def test_a_repeat_by_state_has_its_key_remembered_and_a_rejection_does_not():
    late = {"type": "leave", "agent": "cy", "idempotency_key": "late"}
    events = [pause(False, "a"), pause(True, "b"), pause(False, "a")]
    events += [late, {"type": "join", "agent": "cy"}, late]
    assert outcomes(OPEN, *events)[1:] == [
        *("repeat", "accepted", "repeat"),
        *("unknown_agent", "accepted", "accepted"),
    ]


@pytest.mark.parametrize("key", ["", None, 1.5, ["k"], {"k": 1}, True, "k" * 257])
def test_a_key_that_is_no_id_is_ignored(key):
    assert outcomes(OPEN, pause(True, key), pause(False, key), pause(True, key)) == ["accepted"] * 4


def test_keys_outlast_a_close_so_that_an_old_one_cannot_close_the_next_pool():
    first, close = OPEN | {"idempotency_key": "o"}, {"type": "close", "idempotency_key": "c"}
    found = outcomes(first, close, first, OPEN, close, {"item": "x"})
    assert found == ["accepted", "accepted", "repeat", "accepted", "repeat", "accepted"]


def test_only_the_latest_keys_are_kept_and_they_count_as_memory(monkeypatch):
    monkeypatch.setattr(keys, "KEYS_MAX", 50)
    engine, sizes = Engine(), []
    outcomes(OPEN, engine=engine)
    for start in (100, 150, 200):
        sizes.append(engine.pools["default"].footprint)
        outcomes(*(pause(n % 2 == 0, n) for n in range(start, start + 50)), engine=engine)
    assert sizes[0] + 50 * 200 < sizes[1] == sizes[2]
    assert outcomes(pause(True, 200), pause(True, 198), engine=engine) == ["repeat", "accepted"]


@pytest.mark.parametrize("batch", [1, 3, 50])
def test_keys_survive_a_crash_and_a_snapshot_even_those_of_repeats(batch):
    events = [OPEN, *(pause(n % 3 == 0, f"k{n}") for n in range(20))]
    kept = Kept(events, batch)
    _, (pool,) = recover(0, kept.state)
    assert dumps([pool]) == dumps(kept.shard.engine.pools.values())
    for restored in (pool, snapshot.load(list(snapshot.dump(pool)))):
        (engine := Engine()).adopt(restored)
        assert len(restored.keys.checksums) == 20
        assert set(outcomes(*events, engine=engine)) == {"repeat"}
    assert json.loads(next(snapshot.dump(pool)))["format"] == 2


DIGITS = '{"pool":"p","item":"x","values":{"ana":0.12345678901234567890125,"bo":1e-30}}'
OPENING = {"type": "open", "pool": "p", "agents": ["ana", "bo"], "precision": 30}
CLOUD = '"specversion":"1.0","type":"item","source":"/shop","id":"7"'
UUID = bytes(range(8, 24))
HEADERS = {
    "apicurio": b"\0" + (ord("{")).to_bytes(8),
    "guid": b"\1" + UUID,
    "glue": b"\3\0" + UUID,
}
COMPRESSED = b"\3\5" + UUID
WRAPPED = {
    **{name: header + DIGITS.encode() for name, header in HEADERS.items()},
    "glue with zlib": COMPRESSED + zlib.compress(DIGITS.encode()),
    "header": b"\0\0\0\0\n" + DIGITS.encode(),
    "connect": f'{{"schema":{{"a":{"[" * 20}{"]" * 20}}}, "payload" : {DIGITS} }}'.encode(),
    "connect without a schema": f'{{"payload":{DIGITS},"schema":null}}'.encode(),
    "connect's string": json.dumps({"schema": {"type": "string"}, "payload": DIGITS}).encode(),
    "cloud": f'{{\n "": 1, "note":"\\"data\\":{{}}", "data":{DIGITS},\n{CLOUD}}}'.encode(),
    "base64": f'{{{CLOUD},"data_base64":"{b64encode(DIGITS.encode()).decode()}"}}'.encode(),
    "cloud in a header": b"\0\0\0\1\2" + f'{{{CLOUD},"data":{DIGITS}}}'.encode(),
}


@pytest.mark.parametrize("data", WRAPPED.values(), ids=WRAPPED)
def test_an_event_in_an_envelope_is_that_event_with_every_digit(data):
    bare = [OPENING, DIGITS.encode()]
    assert pool_of(data) == "p"
    assert replayed([OPENING, data]) == replayed(bare)
    (pool,), (twin,) = (recover(0, Kept(one, batch=1).state)[1] for one in ([OPENING, data], bare))
    assert pool.board.rows == twin.board.rows == [[123456789012345678901250000000, 1]]


def test_a_cloud_events_source_and_id_are_its_key():
    def cloud(paused, number, source="/desk"):
        head = {"specversion": "1.0", "type": "shift", "source": source, "id": number}
        return head | {"data": pause(paused, None)}

    events = [cloud(True, "1"), cloud(False, "2"), cloud(True, "1"), cloud(False, "1")]
    events += [cloud(True, "1", "/" * 300), cloud(False, "3"), cloud(True, "1", "/" * 300)]
    assert outcomes(OPEN, *events)[1:] == [
        *("accepted", "accepted", "repeat", "conflict"),
        *("accepted", "accepted", "repeat"),
    ]


def test_an_event_with_fields_like_an_envelopes_is_still_itself():
    inner = {"item": "inner"}
    own = {"item": "x", "schema": 1, "payload": inner, "specversion": "1.0", "data": inner}
    assert b'"item":"x"' in replayed([OPEN, own])["default"][1]


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (b"\0\0\0\0\x07\x02p\x02x\x9a\x99", "probably Avro"),
        (b"\0\0\0\0\x07\0\n\x01p\x12\x01x", "probably Protobuf"),
        (HEADERS["guid"] + b"\0\n\x01p", "Schema Registry's header, and is probably Protobuf"),
        (HEADERS["apicurio"] + b"\x02p", "Apicurio.*Avro or Protobuf"),
        (COMPRESSED + zlib.compress(b"\x02p"), "Glue.*Avro or Protobuf"),
        (b"Obj\x01\x04\x16avro.schema", "probably Avro"),
        (b"\n\x01p\x12\x01x\x18\x01", "Avro or Protobuf"),
        (f'{{{CLOUD},"data_base64":"CgFwEgF4"}}'.encode(), "Avro or Protobuf"),
    ],
)
def test_a_binary_format_is_named_with_its_remedy(data, said):
    with pytest.raises(Rejected, match=f"{said}.*JSON Schema serializer"):
        Engine().apply(data)


@pytest.mark.parametrize("content", ["null", "7", "[]", '"text"', "[" * 1000 + "]" * 1000])
def test_an_envelope_without_an_event_is_one_rejection(content):
    with pytest.raises(Rejected):
        Engine().apply(f'{{"schema":null,"payload":{content}}}'.encode())


@pytest.mark.parametrize(
    ("data", "said"),
    [
        *((header + b'{"item":', "broken JSON") for header in HEADERS.values()),
        (COMPRESSED + zlib.compress(DIGITS.encode())[:-5], "Glue's header.*damaged"),
        (COMPRESSED + zlib.compress(b"{" + b" " * (8 << 20) + b"}"), "at most 1 MiB"),
    ],
    ids=range(5),
)
def test_bad_json_behind_a_header_is_not_called_avro(data, said):
    with pytest.raises(Rejected, match=said):
        Engine().apply(data)


def pool_of_key(key, engine=None):
    return (engine or Engine(Settings(agents=("ana",)))).apply(b'{"item":1,"value":1}', key)[0].name


@pytest.mark.parametrize(
    "key",
    [
        b'"leads"',
        b'"le\\u0061ds"',
        b'{"pool":"leads"}',
        b'{"schema":{"type":"string","optional":false},"payload":"leads"}',
        b'{"schema":{"doc":"%b"},"payload":{"pool":"leads"}}' % (b"x" * 2000),
        b'\0\0\0\0\xc8"leads"',
        b"\0\0\0\0\1\x0aleads",
        b"\0\0\0\0\1\2\x0aleads",
        *(header + b'"leads"' for header in HEADERS.values()),
        COMPRESSED + zlib.compress(b'"leads"'),
    ],
    ids=range(12),
)
def test_a_wrapped_key_names_the_pool_of_the_bare_one(key):
    assert pool_of_key(key) == pool_of(b"{}", key) == "leads"


@pytest.mark.parametrize(
    ("key", "name"),
    [
        (b'{"schema":null,"payload":7}', "7"),
        (b'{"schema":null,"payload":null}', "default"),
        (b'{"schema":null,"payload":{"id":7}}', '{"id":7}'),
        (b'{"id":7}', '{"id":7}'),
        (b'"a" and "b"', '"a" and "b"'),
        (b"{tag}", "{tag}"),
        ((7).to_bytes(8), "\0" * 7 + "\7"),
        (b"\0\0\0\0\1\xc8\x01" + b"x" * 100, "x" * 100),
    ],
)
def test_other_keys(key, name):
    assert pool_of_key(key) == name


def test_a_key_that_cannot_be_read_opens_no_pool_but_does_not_matter_beside_a_pool():
    protobuf = b"\0\0\0\0\1\0\n\x05leads"
    with pytest.raises(Rejected, match="send the key as a string"):
        pool_of_key(protobuf)
    assert pool_of(b'{"pool":"p"}', protobuf) == "p"


@pytest.mark.parametrize("name", ['"leads"', "\0\0\0\0\1\0\n\x05leads"])
def test_a_pool_that_is_named_like_a_wrapped_key_keeps_its_producer_even_through_a_close(name):
    engine, key = Engine(), name.encode()
    outcomes(OPEN | {"pool": name}, OPEN | {"pool": "leads"}, engine=engine)
    assert pool_of_key(key, engine) == name
    for event in encoded([{"type": "close"}, {"type": "close"}, OPEN]):
        assert engine.apply(event, key)[0].name == name
    assert engine.pools["leads"].seq == 0


def test_a_close_forgets_only_the_keys_that_ask_for_it():
    pauses = [pause(True, "until-close:1"), pause(False, "2")]
    found = outcomes(OPEN, *pauses, *pauses, {"type": "close"}, OPEN, *pauses)
    assert found[3:5] + found[7:] == ["repeat", "repeat", "accepted", "repeat"]
