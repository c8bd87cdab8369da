"""Files of events in envelopes, and the engine's notes, in the commands that read files."""

import json
import zlib

import pytest

from streamfair.files import source
from tests.support.files import case, read

OPEN = '{"type":"open","agents":["ana","bo"]}\n'
ITEMS = ['{"item":"a","value":1.10}', '{"item":"b","value":2}', '{"item":"c","value":3}']


def connect(event):
    return f'{{"schema":{{"type":"struct"}},"payload":{event}}}\n'.encode()


def cloud(event):
    about = f'"specversion":"1.0","id":"{json.loads(event)["item"]}","source":"/s","type":"t"'
    return f'{{{about},"data":{event}}}\n'.encode()


def registry(schema):
    return lambda event: b"\0" + schema.to_bytes(4) + event.encode() + b"\n"


def framed(header):
    return lambda event: header + event.encode() + b"\n"


UUID = b"\n\r,\xff" * 4
OTHERS = [framed(b"\0" + (10).to_bytes(8)), framed(b"\1" + UUID), framed(b"\3\0" + UUID)]
WRAPPERS = [connect, cloud, registry(1), registry(10), registry(0x0D0A), registry(100_001)]


def test_the_case(assign):
    done = assign("{cases}/wrapped.jsonl")
    assert (done.status, [item for item, agent in done.pairs if agent]) == (0, ["a", "b"])


@pytest.mark.parametrize("wrap", WRAPPERS + OTHERS)
@pytest.mark.parametrize("command", ["assign", "replay"])
def test_options_reach_the_event_inside(in_process, command, wrap):
    files = {"wrapped": b"".join(map(wrap, ITEMS)), "bare": "\n".join(ITEMS), "held": "a,cy\n"}
    for options in "--agents 2", "--pool p --agents ana,bo,cy --copies 2 --from held":
        done = in_process(command, f"wrapped {options}", **files)
        assert (done.status, done.out) == (0, in_process(command, f"bare {options}").out)


@pytest.mark.parametrize("size", [1, 2, 3, 5, 7])
@pytest.mark.parametrize("wrap", [registry(10), *OTHERS])
def test_a_header_is_found_wherever_a_chunk_ends(tmp_path, monkeypatch, size, wrap):
    monkeypatch.setattr(source, "_CHUNK_BYTES", size)
    found = read(tmp_path, OPEN.encode() + b"".join(map(wrap, ITEMS)))
    assert (found.lines, found.data[1:]) == ([1, 2, 3, 4], [item.encode() for item in ITEMS])


def test_a_dump_of_avro_is_named(assign):
    done = assign("dump", dump=b"\0\0\0\0\x07\x04p1\x02\n")
    assert (done.status, "probably Avro" in done.err) == (2, True)


def test_a_dump_of_compressed_json_is_named(assign):
    done = assign("dump", dump=b"\3\5" + bytes(range(64, 80)) + zlib.compress(ITEMS[0].encode()))
    assert (done.status, "AWS Glue's header and compressed JSON" in done.err) == (2, True)


def test_derived_events_do_not_repeat_a_key(tmp_path):
    options = {"agents": ("ana", "bo"), "copies": 2, "from_file": "a,ana\nb,bo\n", "keep": True}
    events = read(tmp_path, b"".join(map(cloud, ITEMS)), **options).events
    keys = [event["idempotency_key"] for event in events if "idempotency_key" in event]
    assert len(keys) == len(set(keys))
    assert {"/s a", "/s b", "/s c"} <= set(keys)


@pytest.mark.parametrize("command", ["assign", "replay"])
def test_ignored_rules_get_a_note(in_process, command):
    done = in_process(command, "{cases}/misnamed-conflict.jsonl")
    assert (done.status, "ana" in done.out) == (0, True)
    assert "line 2: 'rules' was ignored, since 'conflicts' is no rule" in done.err


@pytest.mark.parametrize("key", ["owner", "owner{}"])
@pytest.mark.parametrize("command", ["assign", "replay"])
def test_a_note_on_every_event_neither_floods_nor_hides_a_later_one(in_process, command, key):
    items = [{"item": n, "value": 1, "rules": {key.format(n + 100_000): 1}} for n in range(200)]
    later = [{"type": "remove", "item": 0}, items[0]]
    done = in_process(command, "events", events=OPEN + "\n".join(map(json.dumps, items + later)))
    shown = done.err.count("was ignored")
    assert shown == (1 if key == "owner" else 10)
    assert "line 203: item '0' was removed" in done.err
    assert f"{200 - shown} more events had a note" in done.err


def test_send_takes_envelopes_and_shows_notes(in_process, embedded):
    url = embedded.serve().url
    dump = case("wrapped.jsonl").encode() + registry(10)('{"pool":"p","item":"c","value":1}')
    assert in_process("send", f"dump --url {url}", dump=dump).err.endswith("4 accepted\n")
    done = in_process("send", f"{{cases}}/misnamed-conflict.jsonl --url {url}")
    assert "line 2: 'rules' was ignored, since 'conflicts' is no rule" in done.err
