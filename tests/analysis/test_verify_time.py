"""`verify` under the rules of time. Each story is written by hand, with a right and a wrong end."""

from datetime import timedelta

import pytest

from streamfair.analysis.model import calendars, timers
from streamfair.analysis.model.calendars import Schedule, instant
from streamfair.analysis.verify import Violation
from streamfair.analysis.verify.check_time import FIELDS
from streamfair.engine import time_events
from streamfair.engine.timing import Timers
from streamfair.events import changes as engine_changes
from tests.analysis.stories import change, check_story, desk, item, pool, remove, update, waits
from tests.analysis.test_compare import compared
from tests.analysis.wild import wild
from tests.support.audits import audit, log_of


def at(time):
    """On Monday, 4 January 2027, unless the time has a day of that month before it."""
    return f"2027-01-{time if 'T' in time else '04T' + time}Z"


def tick(time, **fields):
    return {"type": "tick", "at": at(time), **fields}


def answer(kind, name, agent):
    return {"type": kind, "item": name, "agent": agent}


def copy(text, **more):
    """ "Xa" is the copy of X that a has."""
    return {"item": text[0], "agent": text[1], **more}


def offer(text, until=None):
    return copy(text, within=30, **({"until": at(until)} if until else {}))


def says(entries="", time=None, **fields):
    return entries, fields | ({"at": at(time)} if time else {})


def ticked(time, entries="", **fields):
    return tick(time), says(entries, time, **fields)


def endings(time, right, wrong, **more):
    """A last tick. Each of its outcomes is the entries and the fields of its change."""
    return tick(time, **more), says(right[0], time, **right[1]), says(wrong[0], time, **wrong[1])


NOTHING = "", {}
OFFERS = desk(accept_within=30)
X_OFFERED = [
    (item("X", 1), says("X-a", offers=[offer("Xa")])),
    ticked("08:00:00", offers=[offer("Xa", "08:00:30")]),
]
LAPSE = says("Xab", missed=[copy("Xa")], offers=[offer("Xb", "08:01:00")])
Y_STARTS = [
    *X_OFFERED,
    (item("Y", 1, accept_within=False), "Y-b"),
    (item("Z", 1, only=[]), waits("", "Z")),
]
X_WAITS = [(item("X", needs=["es"]), waits("", "X")), ticked("08:00:00")]
WRAPPING_UP = [
    (item("X"), "X-a"),
    (remove("X"), "Xa-"),
    ticked("08:00:00", wrapping_up=[{"agent": "a", "until": at("08:01:00")}]),
]
FIRST_HOUR = {"UTC": "2027-01-04T08:00+00:00"}
AT_LIMIT = [(item("X"), "X-a"), ticked("08:00:00", local_hours=FIRST_HOUR)]
ONE_A_DAY = desk("a", per_period={"day": 1})
NEXT_DAY = {"local_hours": {"UTC": "2027-01-05T00:00+00:00"}}
A_WORKS_DAYS = [(update("a", hours="Mon-Fri 09:00-17:00"), says(off_duty=["a"]))]


def after(time, **rules):
    return {"after": time, "rules": rules}


# The message: the open, the earlier events with their changes, the last event, right, wrong.
STORIES = {
    "is a new offer or has a new deadline, but 'offers' does not list it": (
        *(OFFERS, [], *X_OFFERED[0], "X-a"),
    ),
    "'offers' lists .*, which is no new offer": (
        *(OFFERS, []),
        *(item("X", held_by=["a"]), "X-a", says("X-a", offers=[offer("Xa")])),
    ),
    '08:00:30Z","within":30} is a new offer': (
        *(OFFERS, X_OFFERED[:1], *X_OFFERED[1]),
        says("", "08:00:00", offers=[offer("Xa", "08:00:29")]),
    ),
    "'at' is '2027-01-04T08:00:01Z', but its event makes it": (
        *(OFFERS, X_OFFERED[:1], *X_OFFERED[1]),
        says("", "08:00:01", offers=[offer("Xa", "08:00:30")]),
    ),
    "is an offer whose time is up, but 'missed' does not list it": (
        *(OFFERS, X_OFFERED, *endings("08:00:30", LAPSE, NOTHING)),
    ),
    "'missed' lists .*, which is no offer whose time is up": (
        *(OFFERS, Y_STARTS, *endings("08:00:29.999", NOTHING, LAPSE)),
    ),
    "'missed' lists .*, which is no offer whose time": (
        *(OFFERS, Y_STARTS, *endings("08:00:30", NOTHING, LAPSE, grace=0.75)),
    ),
    "'missed' lists .*, which is no offer": (
        *(OFFERS, X_OFFERED),
        *endings("08:00:30", says(offers=[offer("Xa", "08:00:40")]), LAPSE, lost=10),
    ),
    '07:00:30Z","within":30} is a new offer': (
        *(OFFERS, X_OFFERED),
        *endings("07:00:00", says(offers=[offer("Xa", "07:00:30")]), NOTHING, rewind=True),
    ),
    "'X' is taken from 'a', but rota moves nothing": (
        *(OFFERS, Y_STARTS, *endings("08:00:29", NOTHING, says("Xac"))),
    ),
    "'X' stays with 'a', who has missed it": (
        *(OFFERS, X_OFFERED, *endings("08:00:30", LAPSE, ("", LAPSE[1]))),
    ),
    "'X' goes to 'a', who has missed it in this round": (
        *(OFFERS, X_OFFERED, *endings("08:00:30", LAPSE, ("Xa- X-a", LAPSE[1]))),
    ),
    "'X' is left without an owner, though 'a' is able": (  # the round begins again
        *(desk("a", accept_within=30), X_OFFERED),
        *endings(
            "08:00:30",
            says("Xa- X-a", missed=[copy("Xa")], offers=[offer("Xa", "08:01:00")]),
            says("Xa-", missed=[copy("Xa")], waiting=["X"]),
        ),
    ),
    "'Y' goes to 'a', but it is the turn of 'c'": (  # the lapse stays on a's account
        *(OFFERS, [*X_OFFERED, ticked("08:00:30", LAPSE[0], **LAPSE[1])]),
        *(item("Y", 1, accept_within=False), "Y-c", "Y-a"),
    ),
    "is accepted, but 'accepted' does not list it": (
        *(OFFERS, X_OFFERED),
        *(answer("accept", "X", "a"), says(accepted=[copy("Xa")]), ""),
    ),
    "is accepted, but": (
        *(OFFERS, X_OFFERED),
        *(update("X", pinned=True), says(accepted=[copy("Xa")]), ""),
    ),
    "'X' is taken from 'a', though 'b' has only an offer": (
        desk("ab", accept_within=30),
        [
            (item("X", copies=2), says("X-a X-b", offers=[offer("Xa"), offer("Xb")])),
            (answer("accept", "X", "a"), says(accepted=[copy("Xa")])),
        ],
        *(update("X", copies=1), "Xb-", "Xa-"),
    ),
    "\"a\" reaches its 'misses_max'": (
        *(desk(accept_within=30, misses_max=1), X_OFFERED),
        *endings("08:00:30", (LAPSE[0], LAPSE[1] | {"paused_for_missing": ["a"]}), LAPSE),
    ),
    "which does not reach a 'misses_max'": (
        *(desk(accept_within=30, misses_max=2), X_OFFERED),
        *endings("08:00:30", LAPSE, (LAPSE[0], LAPSE[1] | {"paused_for_missing": ["a"]})),
    ),
    "'X' goes to 'a', who is off duty": (desk(), A_WORKS_DAYS, item("X"), "X-b", "X-a"),
    "'on_duty' lists \"a\", which does not come on duty": (
        *(desk(), A_WORKS_DAYS, *endings("08:59:59", NOTHING, says(on_duty=["a"]))),
    ),
    '"a" goes off duty': (
        *(desk(), [*A_WORKS_DAYS, ticked("09:00:00", on_duty=["a"])]),
        *endings("17:00:00", says(off_duty=["a"]), NOTHING),
    ),
    "'Y' goes to 'a', who is wrapping up": (
        *(desk("a", wrap_up="1m"), WRAPPING_UP[:2]),
        *(item("Y"), waits("", "Y"), "Y-a"),
    ),
    "begins its wrap-up": (
        desk("a", wrap_up="1m"),
        WRAPPING_UP[:2],
        *WRAPPING_UP[2],
        says("", "08:00:00"),
    ),
    "which does not end a wrap-up": (
        *(desk("a", wrap_up="1m"), [*WRAPPING_UP, (item("Y"), waits("", "Y"))]),
        *endings("08:00:59", NOTHING, says("Y-a", wrapped_up=["a"])),
    ),
    "'Y' goes to 'a', who is at its 'per_period' limit": (
        *(ONE_A_DAY, [*AT_LIMIT, (remove("X"), "Xa-")]),
        *(item("Y"), waits("", "Y"), "Y-a"),
    ),
    "'Y' is left without an owner": (
        *(ONE_A_DAY, [*AT_LIMIT, (item("Y"), waits("", "Y"))]),
        *(remove("X", "cancel"), "Xa- Y-a", "Xa-"),
    ),
    "'Y' is left without an owner, though": (
        *(ONE_A_DAY, [*AT_LIMIT, (item("Y"), waits("", "Y"))]),
        *endings("05T00:00:00", ("Y-a", NEXT_DAY), ("", NEXT_DAY)),
    ),
    "'local_hours' is {}": (ONE_A_DAY, AT_LIMIT, *endings("05T00:00:00", ("", NEXT_DAY), NOTHING)),
    "has a step due, but 'escalated' does not list it": (
        *(desk(escalate=[after("2m", needs=None)]), X_WAITS),
        *endings("08:02:00", says("X-a", escalated=[{"item": "X"}]), NOTHING),
    ),
    "'X' is not with 'c', as its 'escalate' demands": (
        *(desk(escalate=[after("2m", needs=None, pinned=["c"])]), X_WAITS),
        *endings("08:02:00", *(says(to, escalated=[{"item": "X"}]) for to in ("X-c", "X-a"))),
    ),
    '"X" expires': (
        *(desk(expire_after="1h", escalate=[after("2h", needs=None)]), X_WAITS),
        *endings("11:00:00", says(expired=["X"]), NOTHING),
    ),
    "'expired' lists \"X\", which does not expire": (  # that would cut the offer short
        *(desk(accept_within=30, expire_after=10), X_OFFERED),
        *endings("08:00:10", says(overdue=["X"]), says("Xa-", overdue=["X"], expired=["X"])),
    ),
    "'X' is removed, yet goes to 'b'": (  # the step has set an expiry that is past by the lapse
        desk(accept_within=30, escalate=[after(10, expire_after=20)]),
        [*X_OFFERED, ticked("08:00:10", overdue=["X"])],
        *endings(
            "08:00:30",
            *(
                says(entries, missed=[copy("Xa")], escalated=[{"item": "X"}], expired=["X"])
                for entries in ("Xa-", "Xab")
            ),
        ),
    ),
    "'X' goes to 'b', though it is overdue and on offer": (
        desk("ab", accept_within=30, expire_after=10, agents={"b": {"paused": True}}),
        [
            (item("X", copies=2), says("X-a", offers=[offer("Xa")], waiting=["X"])),
            *(X_OFFERED[1], ticked("08:00:10", overdue=["X"])),
        ],
        *(update("b", paused=False), "", says("X-b", offers=[offer("Xb")])),
    ),
    "'X' goes to 'a', who is in its 'except'": (  # a step does not undo a decline
        desk("a", accept_within=30, escalate=[after(10, **{"except": None})]),
        [*X_OFFERED, ticked("08:00:10", overdue=["X"])],
        answer("decline", "X", "a"),
        says("Xa-", escalated=[{"item": "X"}], waiting=["X"]),
        says("Xa- X-a", escalated=[{"item": "X"}], offers=[offer("Xa")]),
    ),
    '"a" ends its wrap-up': (
        *(desk("a", wrap_up="1m"), WRAPPING_UP),
        *(update("a", wrap_up=0), says(wrapped_up=["a"]), ""),
    ),
    "'expired' lists": (pool(), [], item("X"), "X-a", says("X-a", expired=["X"])),
    "'paused_agents' is .., but its event makes it": (
        *(pool(), []),
        {"type": "update", "agents": ["a", "c"], "rules": {"paused": True}},
        *(says(paused=False, paused_agents=["a", "c"]), says(paused=False)),
    ),
}


@pytest.mark.parametrize("message", STORIES)
def test_the_right_ending_passes_and_the_wrong_one_is_caught(message):
    check_story(message, *STORIES[message])


@pytest.mark.parametrize("allocator", ["steady", "rota", "match", "level"])
def test_an_item_that_was_declined_leaves_its_holder_for_good(allocator):
    opening, declined = pool("ab", allocator), answer("decline", "X", "a")
    earlier = [(item("X", held_by=["a"]), "X-a")]
    check_story("'X' stays with 'a'", opening, earlier, declined, "Xab", "")
    last, earlier = {"type": "leave", "agent": "b"}, [*earlier, (declined, "Xab")]
    opening["rules"]["capacity"] = 5
    check_story("in its 'except'", opening, earlier, last, waits("Xb-", "X"), "Xba")


def test_an_opening_must_say_who_is_off_duty():
    opening = desk("a", away=["2027-05-17"])
    assert audit([opening], [change(0, opening, says(off_duty=["a"]))]).changes == 1
    with pytest.raises(Violation, match=r'seq 0 .*"a" goes off duty'):
        audit([opening], [change(0, opening, "")])


def tampered(value):
    """Each way of spoiling a field: without it, or with one entry lost, doubled or altered."""
    yield None
    if isinstance(value, list):
        yield from (value[1:], value + value[:1], [*value, "nobody"], "no list")
        if isinstance(first := value[0], dict):
            yield from ([first | {key: 7}, *value[1:]] for key in first)
    else:
        yield (
            dict.fromkeys(value, "2026-01-01T00:00+00:00")
            if isinstance(value, dict)
            else at("00:00:01")
        )


def test_any_field_of_time_that_is_tampered_with_is_caught():
    untried = set(FIELDS)
    for seed in range(40):
        log = log_of(events := wild(seed, "rota", 40, newest=True))
        for seq, field in [(one["seq"], field) for one in log for field in sorted(FIELDS & {*one})]:
            for value in tampered(log[seq][field]) if field in untried else ():
                spoilt = [*log[:seq], dict(log[seq]), *log[seq + 1 :]]
                spoilt[seq][field] = value
                if value is None:
                    del spoilt[seq][field]
                with pytest.raises(Violation, match=f"seq {seq} .*'{field}'"):
                    audit(events, spoilt)
            untried.discard(field)
        if not untried:
            break
    assert not untried


@pytest.mark.parametrize(
    ("rules", "then", "work"),
    [
        ({"accept_within": 30}, tick("08:00:30"), "the offer of 'X' to 'a' lapses"),
        ({"capacity": 0, "expire_after": 30}, tick("08:00:30"), "item 'X' has a step or its"),
        ({"hours": "08:00-09:00"}, tick("09:00:00"), "'a' comes on duty or goes off it"),
        ({"per_period": {"hour": 1}}, tick("09:00:00"), "it changes the count of 'a'"),
    ],
)
def test_an_engine_that_sleeps_through_a_tick_is_caught(monkeypatch, rules, then, work):
    monkeypatch.setattr(Timers, "next_tick", lambda self, grace=0: None if self.now else 0)
    events = [desk("a", **rules), item("X"), tick("08:00:00"), then]
    with pytest.raises(Violation, match=f"after seq 2: the tick at .* no change, though {work}"):
        audit(events, log_of(events))


def test_an_engine_that_a_late_tick_sets_back_is_caught(monkeypatch):
    monkeypatch.setattr(time_events, "SETS_CLOCK_BACK_FROM", 0)
    events = [OFFERS, item("X"), tick("08:00:00"), tick("07:00:00")]
    with pytest.raises(Violation, match=r"seq 3 .*behind the pool's clock, so it is a repeat"):
        audit(events, log_of(events))


@pytest.mark.parametrize(
    ("hours", "away", "start", "end"),
    [
        ("Sat 22:00-06:00", (), "2027-03-27T21:00Z", "2027-03-28T04:00Z"),  # 7 hours
        ("Sat 22:00-06:00", (), "2027-10-30T20:00Z", "2027-10-31T05:00Z"),  # 9 hours
        ("Sun 02:30-04:00", (), "2027-03-28T01:00Z", "2027-03-28T02:00Z"),  # 02:30 is skipped
        ("Sun 01:00-02:30", (), "2027-10-30T23:00Z", "2027-10-31T00:30Z"),  # or comes twice
        ("22:00-06:00", ("2027-01-05",), "2027-01-04T21:00Z", "2027-01-05T05:00Z"),
        ("Sunday-mon", ("2027-01-01/2027-01-03",), "2027-01-03T23:00Z", "2027-01-04T23:00Z"),
    ],
)
def test_a_shift_in_oslo_begins_and_ends_as_the_manual_says(hours, away, start, end):
    schedule, moment = Schedule(hours, frozenset(away), "Europe/Oslo"), calendars.MILLISECOND
    start, end = instant(start), instant(end)
    assert schedule.duty(start - moment) == (False, start)
    assert schedule.duty(start) == schedule.duty(end - moment) == (True, end)
    assert not schedule.duty(end)[0]
    assert not schedule.duty(end + timedelta(minutes=45))[0]


def test_a_tick_looks_at_no_timer_that_is_not_due(monkeypatch):
    looks, rule = [], timers.Timers._rule
    monkeypatch.setattr(timers.Timers, "_rule", lambda *given: looks.append(1) or rule(*given))

    def looks_in_ticks(pending):
        events = [desk("ab", accept_within="9d", expire_after="10d")]
        events += [*(item(f"P{n}") for n in range(pending)), item("X", accept_within=1)]
        counts = []
        for ticks in (1, 20):
            played = events + [tick(f"08:00:{second:02}") for second in range(ticks)]
            looks.clear()
            audit(played, log_of(played))
            counts.append(len(looks))
        return counts[1] - counts[0]

    assert looks_in_ticks(200) == looks_in_ticks(2) > 0


def test_a_split_change_has_its_lists_of_time_in_slices(monkeypatch):
    monkeypatch.setattr(engine_changes, "RECORD_BYTES_MAX", 21_000)
    events = [OFFERS, *(item(f"{'X' * 100}{number}") for number in range(200))]
    events += [tick("08:00:00"), tick("08:00:30")]
    log = log_of(events)
    assert sum("missed" in record for record in log) > 1
    assert audit(events, log).changes == len(events)


def test_compare_plays_a_timed_log_through_the_baselines_too():
    for seed in range(4):
        events = wild(seed, "rota", newest=True)
        events[0]["rules"]["accept_within"] = "1h" if seed % 2 else 30
        outcomes = {outcome.allocator: outcome for outcome in compared(events).outcomes}
        assert (
            outcomes["rota"].figures["furthest_from_due"]
            == audit(events, log_of(events)).furthest_from_due
        )
        assert outcomes["turns"].status == outcomes["fewest-open"].status == "finished"
        assert "rota" in outcomes["steady"].reason


def test_in_a_comparison_an_answer_comes_from_whoever_has_the_offer():
    events = [desk("ab", accept_within=30), item("V", 9), item("W", 1), item("X", 1)]
    events += [answer("accept", "V", "a"), answer("accept", "W", "b"), tick("08:00:00")]
    late, timely = answer("accept", "X", "a"), answer("accept", "X", "b")  # `turns` gave X to a
    for last, lapses in [(timely, 0), (late, 1)]:
        for outcome in compared([*events, last, tick("08:00:30")], "rota", "turns").outcomes:
            assert (outcome.status, outcome.rejected, outcome.moves) == ("finished", 0, lapses)
