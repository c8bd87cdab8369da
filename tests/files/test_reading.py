import gzip
import io
import json
import os
import sys
from itertools import islice

import pytest

from streamfair.errors import BadInput
from streamfair.files import ReadOptions, json_events, read_events
from tests.support.files import read, saved

OPEN = '{"type":"open","agents":["a","b"]}\n'
ITEM = '{"item":"x","value":1.10}\n'


@pytest.mark.parametrize("options", [{}, {"pool": "p", "agents": ("a",)}])
def test_broken_lines_are_passed_on_as_they_are(tmp_path, options):
    broken = [b"oops", b'{"item":"caf\xe9"}', b"[1]", b'{"item":']
    found = read(tmp_path, b"\n\n".join(broken), **options)
    assert (found.lines, found.data) == ([1, 3, 5, 7], broken)


def test_a_name_marks_a_file_with_no_good_line_as_json(tmp_path):
    assert read(tmp_path, "oops\n", name="events.JSONL").data == [b"oops"]


def test_pool_goes_to_events_that_name_none_and_no_digit_changes(tmp_path):
    found = read(tmp_path, ITEM + '{"pool":"own"}\n{"pool":null} \n{ }\n', pool='a "b"')
    assert [event["pool"] for event in found.events] == ['a "b"', "own", 'a "b"', 'a "b"']
    assert b"1.10" in found.data[0]


def test_agents_open_each_pool_at_its_first_item_and_again_after_a_close(tmp_path):
    events = f'{ITEM}{ITEM}{{"pool":7,"item":"y"}}\n{{"type":"close"}}\n{ITEM}'
    found = read(tmp_path, events, agents=("a",), allocator="layers")
    opens = [(n, e) for n, e in zip(found.lines, found.events, strict=True) if "agents" in e]
    opening = {"type": "open", "agents": ["a"], "allocator": "layers"}
    assert opens == [
        (line, {**opening, "pool": pool})
        for line, pool in [(1, "default"), (3, "7"), (5, "default")]
    ]


def test_allocator_fills_in_an_open_that_names_none(tmp_path):
    found = read(tmp_path, OPEN + ITEM, allocator="layers", agents=("a", "b"))
    assert [event.get("allocator") for event in found.events] == ["layers", None]
    assert not found.notes


def test_an_open_outranks_the_options_and_says_so(tmp_path):
    opening = OPEN.replace("}", ',"allocator":"two-pile"}')
    found = read(tmp_path, opening, allocator="layers", agents=("c",))
    assert found.data == [opening.strip().encode()]
    assert "line 1: this 'open' names 'two-pile', so --allocator" in found.notes[0]
    assert "--agents" in found.notes[1]


def test_elements_of_an_array_carry_their_lines(tmp_path):
    found = read(tmp_path, '[\n{"a":\n1},\n\n{"b":NaN}, 12\n]')
    assert (found.lines, found.data) == ([2, 5, 5], [b'{"a":1}', b'{"b":NaN}', b"12"])


def test_an_empty_file_is_noted(tmp_path):
    found = read(tmp_path, "\ufeff\r\n")
    assert (found.data, found.notes) == ([], [f"{tmp_path / 'input'} is empty"])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ('[\n{"a":1},\n{"b":}\n]', {}, "line 3: broken JSON"),
        ('[\n{"a":1},\n', {}, "line 3: the JSON array has no end"),
        ('[{"a":' + "[" * 100_000, {}, "line 1: the JSON nests too deeply"),
        (gzip.compress(ITEM.encode())[:-9], {}, "damaged or unfinished gzip"),
        (b"PK\x03\x04\x14\x00", {}, "save the sheet as CSV"),
        (bytes(range(256)) * 9, {}, "line 1: .* neither a JSON event nor a header"),
        ((OPEN + ITEM).encode("utf-16")[:-3], {}, "line 2: this is not utf-16-le"),
        (OPEN.encode() + b"\x81", {"encoding": "cp1252"}, "line 2: this is not cp1252"),
        (OPEN, {"encoding": "klingon"}, "unknown encoding 'klingon'"),
        (OPEN, {"encoding": "zlib"}, "unknown encoding 'zlib'"),
    ],
    ids=range(10),
)
def test_an_unreadable_file_says_why(tmp_path, content, options, message):
    with pytest.raises(BadInput, match=message):
        read(tmp_path, content, **options)


@pytest.mark.parametrize(("name", "cause"), [("nothing", "No such file"), ("", "Is a directory")])
def test_a_path_that_is_no_file(tmp_path, name, cause):
    with pytest.raises(BadInput, match=f"cannot read .*: {cause}"):
        list(read_events(str(tmp_path / name), ReadOptions()))


@pytest.mark.timeout(20)
@pytest.mark.parametrize(
    "sent",
    [
        (OPEN + ITEM).encode(),
        (OPEN + ITEM).replace("\n", "\r").encode(),
        (OPEN + ITEM).encode("utf-16"),
        f"[{OPEN},{ITEM}".encode(),
        b"item,a,b\nx,1.125,\n",
    ],
    ids=["lines", "cr", "utf-16", "array", "table"],
)
def test_standard_input_gives_each_event_while_the_pipe_is_still_open(monkeypatch, sent):
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb") as pipe, os.fdopen(writing, "wb", buffering=0) as feed:
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(pipe))
        feed.write(sent)
        opening, item = islice(read_events("-", ReadOptions()), 2)
    assert b'"open"' in opening[1]
    assert b'"x"' in item[1]


@pytest.mark.parametrize(
    "content",
    [ITEM * 100_000, "[" + ITEM.replace("\n", ",") * 100_000 + "]", "item,a\n" + "x,1\n" * 600_000],
    ids=["lines", "array on one line", "table"],
)
def test_a_large_file_is_not_read_ahead(tmp_path, content):
    progress = []
    events = read_events(saved(tmp_path, content), ReadOptions(), on_progress=progress.append)
    assert len(list(islice(events, 10))) == 10
    assert 0 < progress[-1] < len(content) / 5
    events.close()


@pytest.mark.parametrize("item", [ITEM, '{"type":"item","pool":"p","item":"x","value":1}\n'])
def test_the_options_do_not_parse_the_items_of_a_pool_that_is_open(tmp_path, monkeypatch, item):
    parsed = []
    monkeypatch.setattr(json_events, "parse", lambda data: parsed.append(data) or json.loads(data))
    escaped = item.replace("{", '{"x":0,').replace('"type":"item",', "")[:-2]
    closing = escaped + ',"type":"clos\\u0065"}\n'
    found = read(tmp_path, item * 50 + closing + item, agents=("a",), allocator="layers")
    assert len(parsed) == 3
    assert [line for line, e in zip(found.lines, found.events, strict=True) if "agents" in e] == [
        1,
        52,
    ]
