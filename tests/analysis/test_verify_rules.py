"""`verify` under rules. Each story is a log written by hand, with a right and a wrong ending."""

import pytest

from streamfair.analysis import generate
from streamfair.analysis.model import Dues
from streamfair.analysis.verify import Violation
from streamfair.analysis.verify.check_time import FIELDS
from streamfair.events import changes as engine_changes
from tests.analysis.stories import (
    X_WITH_A,
    check_story,
    desk,
    item,
    pool,
    remove,
    told,
    unfair,
    update,
    waits,
)
from tests.analysis.wild import wild
from tests.support.audits import audit, log_of

QUEUE = [
    (item("X"), "X-a"),
    (item("Y"), waits("", "Y")),
    (item("Z", priority=1), waits("", "Z")),
]
PINNED_TWICE = (
    pool(),
    [(item("X", 5, pinned=["a"]), "X-a")],
    item("Y", {"b": 3, "c": 2}, pinned=["a"]),
    unfair("Y-a", "b", "a", "3"),
)
SWAPPABLE = [(item("X", {"a": 1, "b": 2}), "X-a"), (item("Y", {"a": 2, "b": 1}), "Y-b")]

EAST = {"zone": "east"}
ZONED = {"a": EAST, "b": EAST, "c": {"zone": "west"}}
CHAT_WITH_A = (item("X", group="chat"), "X-a")

# The message: the open, the earlier events with their changes, the last event, right, wrong.
STORIES = {
    "'X' goes to 'a', who is in its 'except'": (pool(), [], item("X", 1, "a"), "X-b", "X-a"),
    "'X' goes to 'a', who is not in its 'only'": (pool(), [], item("X", only=["c"]), "X-c", "X-a"),
    "who lacks the skill 'es'": (
        *(pool("ab"), [(update("b", skills=["es"]), "")]),
        *(item("X", needs=["es"]), "X-b", "X-a"),
    ),
    "'X' stays with 'a', who may no longer hold it": (
        *(pool(), [(item("X", pinned=["a"]), "X-a")]),
        *(update("X", only=["b"]), "Xab", ""),
    ),
    "'Y' goes to 'a', who is past its capacity of 1": (
        *(pool(capacity=1), [X_WITH_A]),
        *(item("Y"), "Y-b", "Y-a"),
    ),
    "'X' goes to 'a', who is paused": (
        *(pool(), [(update("a", paused=True), "")]),
        *(item("X"), "X-b", "X-a"),
    ),
    "'X' is taken from 'a', who is paused": (
        *(pool(), [X_WITH_A, (update("a", paused=True), "")]),
        *(item("Y"), "Y-b", "Y-b Xac"),
    ),
    "'X' is taken from 'a', who has it pinned": (
        *(pool(), [(item("X", pinned=True), "X-a")]),
        *(item("Y"), "Y-b", "Y-b Xac"),
    ),
    "'X' is not with 'c', as its 'pinned' demands": (
        *(pool(), [X_WITH_A, (update("c", paused=True), "")]),
        *(update("X", pinned=["c"]), "Xac", "Xab"),
    ),
    "'X' is not with 'c', as its 'held_by' demands": (
        *(pool(capacity=0), []),
        *(item("X", held_by=["c"]), "X-c", waits("", "X")),
    ),
    "'X' is not with 'b', as its 'pinned' demands": (  # `wanted_by` has lifted the old `only`
        *(desk(capacity=0), [(item("X", only=["a"]), waits("", "X"))]),
        *(update("X", pinned=["b"]) | {"wanted_by": ["b"]}, "X-b", ""),
    ),
    "'held_by' allows none": (pool(), [X_WITH_A], item("Y", held_by=["a"]), "Y-a", "Y-a Xab"),
    "'X' is in the change twice with 'a'": (pool(), [], item("X", copies=2), "X-a X-b", "X-a X-a"),
    "'X' goes to 'a', who holds it already": (
        *(pool(), [X_WITH_A]),
        *(update("X", copies=2), "X-b", "X-a"),
    ),
    "'X' goes to 'c', but has no copy free": (
        *(pool(), []),
        *(item("X", copies=2), "X-a X-b", "X-a X-b X-c"),
    ),
    "'X' has 2 holders, but 'copies' is 1": (
        *(pool(), [(item("X", copies=2, pinned=True), "X-a X-b")]),
        *(update("X", copies=1), "Xa-", ""),
    ),
    "'X' lacks a copy, though 'b' is able": (
        *(pool("ab"), []),
        *(item("X", copies=3), waits("X-a X-b", "X"), waits("X-a", "X")),
    ),
    "'Z' is left without an owner, though 'a' is able": (
        *(pool("a", capacity=1), QUEUE),
        *(remove("X"), "Xa- Z-a", "Xa-"),
    ),
    "'Y' goes to 'a' while 'Z', which is ahead of it, waits": (
        *(pool("a", capacity=1), QUEUE),
        *(update("a", capacity=2), "Z-a", "Y-a"),
    ),
    "'X' is put back to wait": (
        *(pool("a", capacity=1), [X_WITH_A]),
        *(item("Y", priority=1), waits("", "Y"), waits("Y-a Xa-", "X")),
    ),
    "'Z' waits, though moves make room: 'Z' to 'a', 'X' to 'b', 'Y' to 'c'": (
        *(pool(capacity=1, moves_max=0), [(item("X", 0, "c"), "X-a"), (item("Y"), "Y-b")]),
        *(item("Z", only=["a"]), "Z-a Xab Ybc", waits("", "Z")),
    ),
    "'X' begins to wait, but 'waiting' does not list it": (
        *(pool("a", capacity=5), [X_WITH_A]),
        *({"type": "leave", "agent": "a"}, waits("Xa-", "X"), "Xa-"),
    ),
    "'waiting' lists item 'Y', which does not begin": (
        *(pool("a", capacity=1), QUEUE),
        *(update("Y", priority=5), "", waits("", "Y")),
    ),
    "in the order of service": (
        *(pool("a", capacity=5), [X_WITH_A, (item("Y", priority=1), "Y-a")]),
        *({"type": "leave", "agent": "a"}, waits("Xa- Ya-", "Y", "X"), waits("Xa- Ya-", "X", "Y")),
    ),
    "'copies' is 1, but its event makes it 2": (
        *(pool(), []),
        *(item("X", copies=2), "X-a X-b", ("X-a X-b", {"copies": 1})),
    ),
    "does not say 'unfair': 'b' envies 'a' by 3": (*PINNED_TWICE, "Y-a"),
    "the largest envy is that 'b' envies 'a' by 3": (*PINNED_TWICE, unfair("Y-a", "c", "a", "2")),
    "'unfair' is .*'by': '4'": (*PINNED_TWICE, unfair("Y-a", "b", "a", "4")),
    "it says 'unfair', but the pool is EF1": (
        *(pool("ab"), [(item("X", 5, "b", pinned=["a"]), "X-a")]),
        *(item("Y", 5, pinned=["a"]), "Y-a", unfair("Y-a", "b", "a", "5")),
    ),
    "not EF1: 'a' envies 'b' by 2": (  # chores alone can always be fair, so saying so is no excuse
        *(pool("ab", chores=True), [(item("X", -2), "X-a")]),
        *(item("Y", -3), "Y-b", unfair("Y-a", "a", "b", "2")),
    ),
    "'moves_max' is 1, but moves for fairness number 2": (
        *(pool(moves_max=1), [X_WITH_A, (item("Y"), "Y-a"), (item("Z"), "Z-c")]),
        *({"type": "leave", "agent": "c"}, "Zca Xab", "Zca Xab Yab"),
    ),
    "'moves' is 1, but the moves number 2": (
        *(pool("ab"), SWAPPABLE),
        *({"type": "improve", "moves": 1}, "", "Xab Yba"),
    ),
    "'envy_only' moves items": (
        *(pool("ab"), SWAPPABLE),
        *({"type": "improve", "moves": 2, "envy_only": True}, "", "Xab Yba"),
    ),
    "'improve' has lost EF1": (
        *(pool("ab", moves_max=5), SWAPPABLE),
        *({"type": "improve", "moves": 2}, "Xab Yba", unfair("Xab", "a", "b", "1")),
    ),
    "'X' goes to 'b', whose zone 'east' is past the 'per_zone' of 1": (
        *(pool(agents=ZONED), []),
        *(item("X", copies=2), "X-a X-c", "X-a X-b"),
    ),
    "'X' goes to 'b', whose zone 'east' is past the 'per_zone' of 2": (
        *(desk("abcd", per_zone=2, agents=ZONED | {"d": EAST}), []),
        *(item("X", copies=4, only=list("abd")), waits("X-a X-b", "X"), waits("X-a X-d X-b", "X")),
    ),
    "'X' goes to 'a', whose zone 'east'": (  # a move is bound as a hand-out is, and a pin is not
        *(
            pool("abcd", agents=ZONED),
            [(item("Y", copies=2, pinned=["a", "b"]), "Y-a Y-b"), (item("X", copies=2), "X-b X-c")],
        ),
        *(item("Z"), "Z-c Xcd", "Z-c Xca"),
    ),
    "'X' lacks a copy, though 'b' is able to": (  # one zone is left, so it may have both copies
        *(pool(agents=ZONED), [(item("X", copies=2), "X-a X-c")]),
        *({"type": "leave", "agent": "c"}, "Xcb", waits("Xc-", "X")),
    ),
    "'Y' goes to 'a', who is past its 'per_group' of 1 for 'chat'": (
        *(
            pool(per_group={"chat": 1}),
            [(item("W", group="mail"), "W-a"), (item("V", group="mail"), "V-a"), CHAT_WITH_A],
        ),
        *(item("Y", group="chat"), "Y-b", "Y-a"),
    ),
    "'Y' is left without an owner, though 'a' is able": (
        *(
            desk("a", per_group=5, agents={"a": {"per_group": 1}}),
            [CHAT_WITH_A, (item("Y", group="chat"), waits("", "Y"))],
        ),
        *(update("X", group="mail"), "Y-a", ""),
    ),
    "'Y' waits, though moves make room: 'Y' to 'a', 'X' to 'b'": (
        *(pool(per_group=1, moves_max=0), [(item("W"), "W-a"), CHAT_WITH_A]),
        *(item("Y", group="chat", only=["a"]), "Y-a Xab", waits("", "Y")),
    ),
    "'X' goes to 'a', but its 'prefer' puts 'c' first": (
        *(desk(), [(update("b", paused=True), "")]),
        *(item("X", 1, prefer=["b", "c"]), "X-c", "X-a"),
    ),
    "'Y' goes to 'b', but it is the turn of 'c'": (  # within a tier, the furthest behind
        *(desk(), [(item("X", 1, prefer=["b"]), "X-b")]),
        *(item("Y", 1, prefer=[["b", "c"]]), "Y-c", "Y-b"),
    ),
    "'Y' goes to 'a', but it is the turn of 'd'": (  # several copies may go to any of equals
        *(desk("abcd"), [(item("X", 1, copies=2), "X-c X-a")]),
        *(item("Y", 1, copies=2), "Y-d Y-b", "Y-b Y-a"),
    ),
    "'X' is taken from 'a', but rota moves nothing": (
        *(desk(), [X_WITH_A]),
        *(item("Y"), "Y-b", "Y-b Xac"),
    ),
    "'Y' is served before 'Z'": (
        *(desk("a", capacity=1), QUEUE),
        *(update("a", capacity=3), "Z-a Y-a", "Y-a Z-a"),
    ),
    "'Z' goes to 'a', but it is the turn of 'b'": (  # b is behind; a has waited longer
        *(desk("ab"), [(item("X", 9), "X-a"), (item("Y", 1), "Y-b")]),
        *(item("Z", 1), "Z-b", "Z-a"),
    ),
    "'Y' goes to 'a', but it is the turn of 'b'": (  # they are level, and b has waited longer
        *(desk("ab"), [(item("X", 1, only=["a"]), "X-a")]),
        *(item("Y", 1), "Y-b", "Y-a"),
    ),
    "'Y' goes to 'b', but it is the turn of 'a'": (  # the cancel puts a back in front
        desk("ab"),
        [
            (item("W", 1), "W-a"),
            (item("V", 2), "V-b"),
            (item("X", 9), "X-a"),
            (remove("X", "cancel"), "Xa-"),
        ],
        *(item("Y", 1), "Y-a", "Y-b"),
    ),
    "'X' goes to 'a', but it is the turn of 'c'": (desk(), [], item("X", {"c": 1}), "X-c", "X-a"),
    "'Y' goes to 'c', but it is the turn of 'a'": (  # keen, but past the slack
        *(desk(slack=0), [(item("X", {"c": 1}), "X-c")]),
        *(item("Y", {"c": 1}), "Y-a", "Y-c"),
    ),
}


@pytest.mark.parametrize("message", STORIES)
def test_the_right_ending_passes_and_the_wrong_one_is_caught(message):
    check_story(message, *STORIES[message])


def test_the_bound_is_checked_even_if_the_choice_is_let_through(monkeypatch):
    monkeypatch.setattr(Dues, "next_up", lambda self, item, able, slack: able[0])
    earlier = [(item("X", 1), "X-a"), (item("Y", 1), "Y-a")]
    with pytest.raises(Violation, match=r"seq 3 .*'a' is 1\.5 from its due, past the bound of 1"):
        told(desk("ab"), earlier, item("Z", 1), "Z-a")


@pytest.mark.parametrize("allocator", ["steady", "rota"])
def test_the_engine_passes_on_streams_of_every_event_and_rule(allocator):
    causes, waited, flagged = set(), 0, 0
    for seed in range(25):
        log = log_of(events := wild(seed, allocator))
        report = audit(events, log)
        assert report.changes == len(log)
        causes.update(change["cause"] for change in log)
        waited += sum("waiting" in change for change in log)
        flagged += report.unfair
    assert causes >= {"item", "update", "reopen", "cancel", "join", "leave", "weights"}
    assert waited > 25
    assert bool(flagged) == (allocator == "steady")


@pytest.mark.parametrize("allocator", ["steady", "rota"])
def test_the_engine_passes_on_streams_with_zones_and_groups(allocator):
    changes = 0
    for seed in range(12):
        log = log_of(events := wild(seed, allocator, zones=True))
        assert audit(events, log).changes == len(log)
        changes += len(log)
    assert changes > 500


@pytest.mark.parametrize("allocator", ["steady", "rota", "match", "level"])
def test_the_engine_passes_on_streams_of_the_newest_events_and_rules(allocator):
    seen = set()
    for seed in range(25 if allocator == "rota" else 6):
        log = log_of(events := wild(seed, allocator, newest=True))
        assert audit(events, log).changes == len(log)  # also if an allocator has failed
        seen.update(word for change in log for word in (*change, change["cause"]))
    assert seen >= {"decline", "paused_agents", *(FIELDS if allocator == "rota" else ())}


@pytest.mark.parametrize(("kind", "allocator"), [("desk", "steady"), ("conference", None)])
def test_the_simulated_scenes_pass(kind, allocator):
    events = list(generate.events(kind, 150, 40, allocator=allocator))
    report = audit(events, log_of(events))
    assert (report.changes, report.rejected) == (len(events), 0)


def test_a_split_change_has_its_waiting_in_slices(monkeypatch):
    monkeypatch.setattr(engine_changes, "RECORD_BYTES_MAX", 21_000)
    events = [desk("a"), *(item(f"{'X' * 100}{number}", 1) for number in range(300))]
    events += [{"type": "leave", "agent": "a"}]
    log = log_of(events)
    assert sum(bool(change.get("waiting")) for change in log) > 1
    assert audit(events, log).changes == len(events)
