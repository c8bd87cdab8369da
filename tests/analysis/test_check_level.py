"""`verify` on `level`: logs with a right and a wrong ending, and the engine's own."""

import json
from collections import Counter

import pytest

from streamfair.analysis import generate
from streamfair.analysis.verify import Violation
from streamfair.events import changes as engine_changes
from tests.analysis.stories import check_story, improve, item, pool, remove, unfair, update, waits
from tests.analysis.wild import wild
from tests.support.audits import audit, log_of
from tests.support.files import case


def cluster(names="abc", **rules):
    return pool(names, "level", **rules)


def led(entries, **leaders):
    return entries, {"leaders": leaders}


def held(names, holder, size=1, **rules):
    return [(item(name, size, held_by=[holder], **rules), f"{name}-{holder}") for name in names]


def mirrored(name, first, second):
    outcome = led(f"{name}-{first} {name}-{second}", **{name: first})
    return item(name, 1, copies=2, held_by=[first, second]), outcome


JOIN = {"type": "join", "agent": "c"}
EAST = {"zone": "east"}
LOADED = (cluster("ab"), held("XY", "a", 4), item("Z", 4, held_by=["a"]))
TOO_MUCH = unfair("Z-a", "a", "b", "12")

STORIES = {
    "'a' now leads item 'X', but 'leaders' does not say so": (
        *(cluster(), []),
        *(item("X", copies=2), led("X-a X-b", X="b"), "X-a X-b"),
    ),
    "'c' now leads item 'X'": (  # a taker stands where the giver stood
        *(cluster(), [mirrored("X", "a", "b")]),
        *({"type": "leave", "agent": "a"}, led("Xac", X="b"), "Xac"),
    ),
    "'c' is to lead item 'X', but holds no copy": (
        *(cluster(), []),
        *(item("X", copies=2), led("X-a X-b", X="a"), led("X-a X-b", X="c")),
    ),
    "'leaders' names item 'X', which has no new leader": (
        *(cluster(), [mirrored("X", "a", "b")]),
        *(item("Y"), led("Y-c", X="b"), led("Y-c", X="a")),
    ),
    "'leaders' names item 'Y'": (cluster(), [], item("Y"), "Y-c", led("Y-c", Y="c")),
    "'X' is not led by the first in its 'held_by'": (
        *(cluster(), []),
        *(*mirrored("X", "b", "a"), led("X-b X-a", X="a")),
    ),
    "the leaders are not level: 'b' could lead 'X' for 'a'": (
        *(cluster("ab"), [mirrored("X", "a", "b"), mirrored("Y", "a", "b")]),
        *(improve(0), led("", Y="b"), ""),
    ),
    "does not say 'unfair': 'a' and 'b' are 12 apart": (*LOADED, TOO_MUCH, "Z-a"),
    "'unfair' is .*'by': '11'": (*LOADED, TOO_MUCH, unfair("Z-a", "a", "b", "11")),
    "'unfair' is {'agent': 'b'": (*LOADED, TOO_MUCH, unfair("Z-a", "b", "a", "12")),
    "it says 'unfair', but every node's size is near": (
        *(cluster("ab", tolerance=1), *LOADED[1:]),
        *("Z-a", TOO_MUCH),
    ),
    "it says 'unfair', but every node's": (  # c is a zone by itself, and must hold every item
        cluster("abcd", agents={"a": EAST, "b": EAST, "d": EAST}),
        [mirrored("X", "a", "c"), mirrored("Y", "b", "c")],
        *mirrored("Z", "d", "c"),
        ("Z-d Z-c", {"leaders": {"Z": "d"}} | unfair("", "c", "a", "2")[1]),
    ),
    "'X' moves, though every node was near its share": (
        *(cluster(), [*held("XY", "a", 0), *held("VW", "b", 0), *held("Z", "c", 0)]),
        *(remove("Z"), "Zc-", "Zc- Xac"),
    ),
    "the counts are not level: 'X' could go to 'c' from 'a'": (
        *(cluster("ab"), [*held("XY", "a"), *held("Z", "b")]),
        *(JOIN, "Xac", ""),
    ),
    "the counts of 'g' are not level": (
        *(cluster("ab"), [*held("XY", "a", group="g"), *held("VW", "b")]),
        *(improve(9), "Xab Vba", ""),
    ),
    "'a' ends up fuller than the fullest node was": (
        *(cluster("ab", aim="counts", tolerance=1), [*held("X", "a", 9), *held("VWY", "b")]),
        *(improve(1), "", "Vba"),
    ),
    "it moves a size of 8, which is past its 'size'": (
        *(cluster("ab", tolerance=1), held("VWXY", "a", 4)),
        *({"type": "improve", "size": 7}, "Vab", "Vab Wab"),
    ),
    "the sizes are not level: 'Y' could go to 'b' from 'a'": (
        *(cluster("ab", aim="size"), [*held("X", "a", 9), *held("Y", "a", 2)]),
        *(improve(9), "Yab", ""),
    ),
    "'Y' moves, though every node was near": (  # the counts are far apart, which is no reason
        *(cluster("ab", aim="size"), held("STUVWXYZ", "a", 0)),
        *(remove("Z"), "Za-", "Za- Yab"),
    ),
    "'a' stays past its 'size_max': 'X' could go to 'b'": (
        *(cluster("ab", agents={"a": {"size_max": 3}}), held("X", "a", 4)),
        *(improve(9), "Xab", ""),
    ),
    "'X' goes to 'a', who is past its 'size_max'": (
        *(cluster("ab", agents={"a": {"size_max": 3}}), []),
        *(item("X", 4), "X-b", "X-a"),
    ),
    "'a' leads 'X', but has 'leads' false": (
        *(cluster("ab"), [mirrored("X", "a", "b")]),
        *(update("a", leads=False), led("", X="b"), ""),
    ),
    "'Y' has a new leader, in spite of 'keep_leaders'": (
        *(cluster("ab", keep_leaders=True), [mirrored("X", "a", "b"), mirrored("Y", "a", "b")]),
        *(improve(0), "", led("", Y="b")),
    ),
    "'moves_max' is 0": (
        *(cluster("ab", moves_max=0), [*held("XY", "a"), *held("Z", "b")]),
        *(JOIN, "", "Xac"),
    ),
    "'Y' waits, though moves make room": (
        *(cluster(capacity=1), held("X", "a")),
        *(item("Y", 1, only=["a"]), "Y-a Xab", waits("", "Y")),
    ),
    "'X' goes to 'b', whose zone 'east' is past": (
        *(cluster(), [(update("a", **EAST), ""), (update("b", **EAST), "")]),
        *(item("X", copies=2), led("X-a X-c", X="a"), led("X-a X-b", X="a")),
    ),
}


@pytest.mark.parametrize("message", STORIES)
def test_the_right_ending_passes_and_the_wrong_one_is_caught(message):
    check_story(message, *STORIES[message])


def test_the_engine_passes_on_streams_of_every_event_and_rule():
    unfair_changes = 0
    for seed in [*range(6), 53, 133]:  # the last two have a full node, and a pin beside a move
        log = log_of(events := wild(seed, "level", zones=True))
        report = audit(events, log)
        assert report.changes == len(log)
        unfair_changes += report.unfair
    assert unfair_changes > 10


def test_two_equal_nodes_end_level_beside_a_full_one():
    events = list(map(json.loads, case("verify-level.jsonl").splitlines()))
    log, loads = log_of(events), Counter()
    for entry in (entry for change in log for entry in change["changes"]):
        loads.update({entry["from"]: -1, entry["to"]: 1})
    assert loads["a1"] == loads["a2"] == 4
    assert audit(events, log).changes == len(events)


def test_a_simulated_cluster_passes_with_its_leaders_in_slices(monkeypatch):
    monkeypatch.setattr(engine_changes, "RECORD_BYTES_MAX", 22_000)
    churn, shape = generate.Churn(joins=1, leaves=1, reweighs=1), generate.Shape(copies=2)
    events = list(generate.events("cluster", 250, 4, churn=churn, shape=shape))
    events = [e | {"item": e["item"] + "-" * 240} if "item" in e else e for e in events]
    log = log_of(events)
    assert any("part" in change and "leaders" in change for change in log)
    assert audit(events, log).changes == len(events)
    log[1]["leaders"] = ["a1"]
    with pytest.raises(Violation, match="its 'leaders' is no object"):
        audit(events, log)


def test_a_swap_does_not_let_a_copy_jump_the_queue():
    events = list(map(json.loads, case("level-queue-order.jsonl").splitlines()))
    log = log_of(events)
    assert {"item": "g34", "from": None, "to": "a3"} not in log[-1]["changes"]
    assert audit(events, log).changes == len(events)
