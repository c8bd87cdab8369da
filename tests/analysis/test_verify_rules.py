"""`verify` under rules. Each story is a log written by hand, with a right and a wrong ending."""

import subprocess
import sys

import pytest

from streamfair.analysis import generate
from streamfair.analysis.model import Dues
from streamfair.analysis.verify import Violation
from streamfair.events import changes as engine_changes
from tests.analysis.wild import wild
from tests.support.audits import as_bytes, audit, log_of
from tests.support.release_1 import exported


def pool(agents="abc", allocator="steady", **rules):
    return {"type": "open", "agents": list(agents), "allocator": allocator, "rules": rules}


def desk(agents="abc", **rules):
    return pool(agents, "rota", **rules)


def item(name, value=0, barred=None, **rules):
    rules |= {"except": list(barred)} if barred else {}
    worth = {"values": value} if isinstance(value, dict) else {"value": value}
    return {"type": "item", "item": name, **worth, "rules": rules}


def update(name, **rules):
    """Items are named in capitals."""
    return {"type": "update", "item" if name.isupper() else "agent": name, "rules": rules}


def remove(name, kind="remove"):
    return {"type": kind, "item": name}


def change(seq, event, outcome):
    """In `outcome`, "X-a Yab" says that X goes from nobody to a, and Y from a to b."""
    entries, fields = outcome if isinstance(outcome, tuple) else (outcome, {})
    about = {key: event[key] for key in ("item", "agent", "agents", "allocator") if key in event}
    for rule in ("copies", "priority", "paused"):
        if event.get("rules", {}).get(rule) not in (None, 1 if rule == "copies" else 0):
            about[rule] = event["rules"][rule]
    transfers = [
        {"item": name, "from": giver.strip("-") or None, "to": taker.strip("-") or None}
        for name, giver, taker in entries.split()
    ]
    head = {"v": 1, "pool": "default", "seq": seq, "cause": event["type"]}
    return head | about | fields | {"changes": transfers}


def waits(entries, *names):
    return entries, {"waiting": list(names)}


def unfair(entries, agent, envies, by):
    return entries, {"unfair": {"agent": agent, "envies": envies, "by": by}}


X_WITH_A = (item("X"), "X-a")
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

# The message: the open, the earlier events with their changes, the last event, right, wrong.
STORIES = {
    "'X' goes to 'a', who is in its 'except'": (pool(), [], item("X", 1, "a"), "X-b", "X-a"),
    "'X' goes to 'a', who is not in its 'only'": (pool(), [], item("X", only=["c"]), "X-c", "X-a"),
    "who lacks the skill 'es'": (
        *(pool(agents="ab"), [(update("b", skills=["es"]), "")]),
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


def told(opening, earlier, last, outcome):
    steps = [(opening, ""), *earlier, (last, outcome)]
    log = [change(seq, *step) for seq, step in enumerate(steps)]
    return audit([event for event, _ in steps], log)


@pytest.mark.parametrize("message", STORIES)
def test_the_right_ending_passes_and_the_wrong_one_is_caught(message):
    opening, earlier, last, right, wrong = STORIES[message]
    assert told(opening, earlier, last, right).changes == len(earlier) + 2
    with pytest.raises(Violation, match=f"seq {len(earlier) + 1} .*{message}"):
        told(opening, earlier, last, wrong)


def test_the_bound_is_checked_even_if_the_choice_is_let_through(monkeypatch):
    monkeypatch.setattr(Dues, "next_up", lambda self, item, able, slack: able[0])
    earlier = [(item("X", 1), "X-a"), (item("Y", 1), "Y-a")]
    with pytest.raises(Violation, match=r"seq 3 .*'a' is 1\.5 from its due, past the bound of 1"):
        told(desk("ab"), earlier, item("Z", 1), "Z-a")


def test_a_log_of_release_1_is_read_with_its_meaning_on_request():
    events = [pool("ab", capacity=0), item("X", 1, "a"), update("X", only=["b"])]
    log = [change(0, events[0], ""), change(1, events[1], "X-a")]
    report = audit(events, log, ignore_rules=True)
    assert (report.changes, report.rejected) == (2, 1)
    with pytest.raises(Violation, match=r"who is in its 'except'\. If .* pass --ignore-rules"):
        audit(events, log)


def test_what_release_1_itself_made_of_events_with_rules_passes(tmp_path):
    settings = exported(tmp_path)
    events = [event | {"pool": str(seed)} for seed in range(6) for event in wild(seed, "steady")]
    command = [sys.executable, "-m", "streamfair", "replay", "-"]
    lines = b"\n".join(map(as_bytes, events))
    done = subprocess.run(command, input=lines, capture_output=True, cwd=tmp_path, env=settings)
    log = done.stdout.splitlines()
    assert audit(events, log, ignore_rules=True).changes == len(log) > 100


def test_a_pool_that_was_upgraded_is_held_to_its_rules_from_then_on():
    steps = [(pool("ab", capacity=0), ""), (item("X", 1, "a"), "X-a"), (item("Y", 0, "b"), "Y-b")]
    events, log = [event for event, _ in steps], [change(at, *s) for at, s in enumerate(steps)]
    assert audit(events, log, rules_from={"default": 3}).changes == 3
    with pytest.raises(Violation, match=r"seq 2 .*who is in its 'except'$"):
        audit(events, log, rules_from={"default": 2})


def test_a_producers_own_rules_need_no_option():
    events = [pool("ab"), item("X", 1) | {"rules": "vip"}]
    events += [item("Y", 1) | {"rules": {"routing_table": 7}}]
    assert audit(events, log_of(events)).changes == 3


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
