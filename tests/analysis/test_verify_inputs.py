"""`verify` reads events as the service did: keys, envelopes, ignored rules, earlier releases."""

import json
import subprocess
import sys
from random import Random

import pytest

from streamfair.analysis.verify import Entry, Violation, verify
from streamfair.events.rules import KEYS
from tests.analysis.stories import change, desk, item, pool, update, waits
from tests.analysis.wild import wild
from tests.support.audits import as_bytes, audit, log_of
from tests.support.releases import exported

PAUSE, RESUME = (
    update("a", paused=paused) | {"idempotency_key": key}
    for key, paused in enumerate([True, False])
)


def log_with(*steps):
    return [change(seq, *step) for seq, step in enumerate(steps)]


def as_delivered(events, seed):
    """With keys and in envelopes, and some of them sent again."""
    random, sent = Random(seed), []
    for number, event in enumerate(events):
        keyed = event | {"idempotency_key": random.choice([number] * 9 + [0, [], None])}
        cloud = {"specversion": "1.0", "source": "/s", "id": str(number), "data": event}
        sent.append(random.choice([event, keyed, keyed, cloud, {"schema": {}, "payload": keyed}]))
        yield sent[-1] if number else keyed
        if random.random() < 0.3:
            yield random.choice(sent)


def test_a_keyed_event_that_is_applied_twice_is_caught():
    events = [desk("a"), PAUSE, RESUME, PAUSE, item("X"), PAUSE | {"agent": "b"}]
    report = audit(events, log_of(events))
    assert (report.changes, report.repeats, report.rejected) == (4, 1, 1)
    twice = log_with(*((event, "") for event in events[:4]), (item("X"), waits("", "X")))
    with pytest.raises(Violation, match=r"seq 3: no change for item 'X'.* pass --release-2"):
        audit(events, twice)
    assert audit(events, twice, release_2=True).changes == 5


def test_keys_outlast_a_close_and_a_rejection_leaves_none():
    close = {"type": "close", "idempotency_key": "c"}
    events = [PAUSE, desk("a"), PAUSE, close, desk("a"), close, PAUSE, item("X")]
    report = audit(events, log_of(events))
    assert (report.changes, report.repeats, report.rejected) == (5, 2, 1)


def test_random_deliveries_pass():
    repeats = 0
    for seed in range(6):
        events = list(as_delivered(wild(seed, "rota", zones=True), seed))
        events = [b"\0\0\0\0\1" * (at % 2) + as_bytes(one) for at, one in enumerate(events)]
        report = audit(events, log := log_of(events))
        assert report.changes == len(log) > 30
        repeats += report.repeats
    assert repeats > 50


def test_rules_that_the_service_ignored_are_not_held_against_the_log():
    events = [desk("ab"), item("X", 1, prefer="b"), item("Y", 1, group="g")]
    events += [{"type": "join", "agent": "c", "rules": {"per_group": 0, "minimum": 1}}]
    events += [{"type": "join", "agent": "c", "rules": {"sla": "gold"}}]
    events += [item("Z", 1, group="g", only=["c"]), item("W", 1, prefer="b", copies=2)]
    report = audit(events, log := log_of(events))
    assert (report.changes, report.rejected, log[-1]["changes"][0]["to"]) == (5, 2, "c")


def test_what_release_2_itself_made_of_later_events_passes(tmp_path):
    events = []
    for seed, allocator in enumerate(["steady", "rota"] * 4 + ["match"]):
        opening, *rest = wild(seed, allocator, zones=True)
        opening["rules"] = {"per_group": 1} if seed % 4 < 2 else {"capacity": 3}
        events += as_delivered([event | {"pool": str(seed)} for event in [opening, *rest]], seed)
    log = replayed(events, tmp_path, 2)
    assert audit(events, log, release_2=True).changes == len(log) > 60
    with pytest.raises(Violation, match="pass --release-2"):
        audit(events, log)


def with_some_rules(event, random):
    """With the rules of only some formats, and at times a bad one, as release 3 could ignore."""
    if not event.get("rules") or random.random() < (0.3 if event.get("type") == "open" else 0.7):
        return event
    formats = random.choice([(2, 3), (2, 3), (3,), (3, 4), (4,)])
    kept = {key: rule for key, rule in event["rules"].items() if KEYS[key].format in formats}
    kept.pop("agents", None)
    return event | {"rules": kept | random.choice([{}] * 4 + [{"zone": [1]}, {"gruop": "x"}])}


def test_what_release_3_itself_made_of_later_events_passes(tmp_path):
    timed = desk("ab", accept_within=1)
    events = [timed, item("X"), {"type": "tick", "at": "2027-01-04T08:00:00Z"}]
    events += [{"type": "decline", "item": "X", "agent": "a"}]
    events += [{"type": "update", "agents": ["a", "b"], "rules": {"paused": True}}]
    events += [{"type": "join", "agent": "c", "rules": {"zone": [1], "per_group": 0}}]
    events += [item("Y", only=["c"], group="g"), item("Z", group="g", prefer="b")]
    events += [b"\3\0" + b"a schema's UUID." + as_bytes(item("G"))]
    events += [pool("ab", "level", aim=None, per_group=0) | {"pool": "null"}]
    events += [item("X", group="g") | {"pool": "null"}]
    for seed, allocator in enumerate(["steady", "rota", "match", "level"] * 4):
        random, stream = Random(seed), wild(seed, allocator, 40, newest=True)
        own = [with_some_rules(event, random) | {"pool": str(seed)} for event in stream]
        events += as_delivered(own, seed)
    log = replayed(events, tmp_path, 3)
    assert [json.loads(line)["cause"] for line in log[:6]] == [
        "open",
        "item",
        "join",
        "item",
        "item",
        "open",
    ]
    assert audit(events, log, release_3=True).changes == len(log) > 150
    with pytest.raises(Violation, match="pass --release-3"):
        audit(events, log)


def test_a_pool_is_held_to_the_rules_of_time_from_its_upgrade_to_release_4():
    first, second = item("X", accept_within=5), item("Y", accept_within=5)
    events, options = [desk("a"), first, second], {"release_4_from": {"default": 2}}
    offer = {"offers": [{"item": "Y", "agent": "a", "within": 5}]}
    steps = (events[0], ""), (first, "X-a")
    assert audit(events, log_with(*steps, (second, ("Y-a", offer))), **options).changes == 3
    with pytest.raises(Violation, match=r"seq 2 .*but 'offers' does not list it$"):
        audit(events, log_with(*steps, (second, "Y-a")), **options)


def test_release_3_took_no_key_from_a_records_headers():
    resume = update("a", paused=False)
    events = [(desk("a"), None), (PAUSE, update("a", paused=True)), (resume, None)]
    events.append(events[1])
    entries = [Entry("", as_bytes(data), None, bare and as_bytes(bare)) for data, bare in events]
    log = [("", as_bytes(one)) for one in log_with(*((event, "") for event, _ in events))]
    assert verify(entries, log, release_3=True).changes == 4
    with pytest.raises(Violation, match=r"no event accounts for .* pass --release-3"):
        verify(entries, log)


def test_a_pool_is_held_to_the_later_rules_from_its_upgrade_to_release_3():
    opening, first, second = pool("ab", per_group=0), item("X", group="g"), item("Y", group="g")
    events = [opening, first, item("R", group="g", copies=2), update("b", per_group=0), second]
    steps = (opening, ""), (first, "X-a"), (events[3], "")
    options = {"release_3_from": {"default": 2}}
    report = audit(events, log_with(*steps, (second, "Y-a")), **options)
    assert (report.changes, report.rejected) == (4, 1)
    with pytest.raises(Violation, match=r"past its 'per_group' of 0 for 'g' with it$"):
        audit(events, log_with(*steps, (second, "Y-b")), **options)


def replayed(events, folder, release):
    """The log that an earlier release, out of the git history, makes of these events."""
    command = [sys.executable, "-m", "streamfair", "replay", "-"]
    lines, settings = b"\n".join(map(as_bytes, events)), exported(folder, release)
    done = subprocess.run(command, input=lines, capture_output=True, cwd=folder, env=settings)
    return done.stdout.splitlines()


def test_a_log_of_release_1_is_read_with_its_meaning_on_request():
    events = [pool("ab", capacity=0), item("X", 1, "a"), update("X", only=["b"])]
    log = [change(0, events[0], ""), change(1, events[1], "X-a")]
    report = audit(events, log, ignore_rules=True)
    assert (report.changes, report.rejected) == (2, 1)
    with pytest.raises(Violation, match=r"who is in its 'except'\. If .* pass --ignore-rules"):
        audit(events, log)


def test_what_release_1_itself_made_of_events_with_rules_passes(tmp_path):
    events = [event | {"pool": str(seed)} for seed in range(6) for event in wild(seed, "steady")]
    log = replayed(events, tmp_path, 1)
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


def test_a_key_that_lasts_until_close_is_forgotten_then():
    pause = PAUSE | {"idempotency_key": "until-close:1"}
    events = [desk("a"), pause, {"type": "close"}, desk("a"), pause, pause]
    report = audit(events, log_of(events))
    assert (report.changes, report.repeats) == (5, 1)
