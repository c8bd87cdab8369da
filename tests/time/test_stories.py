"""What a desk's manager expects of the rules of time."""

import json
from collections import Counter
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise

import pytest

from streamfair import Pool, Rejected
from streamfair.engine import Engine
from streamfair.events import changes, schedules
from streamfair.state.recovery import recover
from tests.state.test_recovery import Kept, dumps
from tests.support.streams import encoded

MONDAY = datetime(2027, 1, 4, 9, tzinfo=UTC)


def at(**later):
    return MONDAY + timedelta(**later)


def desk(agents, /, **rules):
    return Pool(agents.split(), "rota", rules=rules)


def test_lapses_never_lift_a_real_conflict():
    pool, offered = desk("ana bo cy", accept_within="30s"), []
    pool.add("T1", rules={"except": ["cy"]})
    for lapses in range(6):
        pool.tick(at(seconds=30 * lapses))
        offered.append(pool.owner("T1"))
    assert offered == ["ana", "bo"] * 3


def test_a_new_round_does_not_begin_with_the_agent_that_has_just_missed_the_item():
    pool, offered = desk("ana bo cy di", accept_within="30s"), []
    pool.add("T1")
    for lapses in range(40):
        pool.tick(at(seconds=30 * lapses))
        offered.append(pool.owner("T1"))
    assert all(len({*offered[start : start + 4]}) == 4 for start in range(0, 40, 4))
    assert all(one != after for one, after in pairwise(offered))


@pytest.mark.parametrize("by_hours", [True, False])
def test_agents_who_start_together_share_the_backlog(by_hours):
    pool = desk("ana bo cy", **{"hours": "09:00-17:00"} if by_hours else {})
    if not by_hours:
        pool.update_agents(["ana", "bo", "cy"], rules={"paused": True})
    for number in range(12):
        pool.add(f"PR{number}")
    assert pool.owners == {}
    pool.tick(MONDAY) if by_hours else pool.update_agents(
        ["ana", "bo", "cy"], rules={"paused": False}
    )
    assert Counter(pool.owners.values()) == {"ana": 4, "bo": 4, "cy": 4}


def test_the_end_of_a_wrap_up_does_not_end_a_lunch():
    pool = desk("ana", capacity=1, wrap_up="1m")
    pool.add("C1"), pool.add("C2"), pool.remove("C1"), pool.tick(MONDAY)
    assert "ana is wrapping up" in pool.explain_item("C2")["why"]
    pool.update_agent("ana", rules={"paused": True})
    assert pool.tick(at(minutes=1)).record["wrapped_up"] == ["ana"]
    assert pool.waiting == ["C2"]


@pytest.mark.parametrize(
    "rules", [{"escalate": [{"after": 60, "rules": {"pinned": ["boss"]}}]}, {"expire_after": 60}]
)
def test_a_timer_takes_nothing_from_an_agent_who_has_just_got_it(rules):
    pool = desk("ana boss", capacity=1, agents={"boss": {"paused": True}}, **rules)
    pool.add("C1"), pool.add("C2"), pool.tick(MONDAY), pool.remove("C1")
    assert (pool.tick(at(seconds=61)), pool.next_tick, pool.owners) == (None, None, {"C2": "ana"})


def test_closed_tickets_count_towards_the_days_cap():
    pool, given = desk("a b", per_period={"day": 3}), Counter()
    for number in range(12):
        pool.add(number), pool.tick(at(minutes=number))
        given[pool.owner(str(number))] += 1
        pool.remove(number)
    assert given == {"a": 3, "b": 3, None: 6}
    pool.add("late"), pool.tick(at(hours=14))
    assert "Under 'per_period' it has had 3 of 3 today." in pool.explain("a")["text"]
    assert pool.next_tick == at(hours=15)
    assert pool.tick(at(hours=15)).transfers[0].item == "late"


def test_an_overdue_step_is_applied_when_the_offer_is_declined():
    steps = [{"after": 10, "rules": {"only": ["boss"]}}]
    pool = desk("ana bo boss", accept_within=30, escalate=steps)
    pool.add("T1"), pool.tick(MONDAY)
    assert pool.tick(at(seconds=10)).record["overdue"] == ["T1"]
    assert pool.owner("T1") == "ana"
    assert pool.decline("T1", "ana").offers[0].agent == "boss"
    assert pool.add("T1") is None


def test_an_item_whose_offers_overlap_expires_all_the_same():
    pool = desk("ana bo", accept_within=60, expire_after=120, agents={"bo": {"paused": True}})
    pool.add("T1", rules={"copies": 2}), pool.tick(MONDAY)
    pool.update_agent("bo", rules={"paused": False})
    for seconds in (30, 60, 90, 120):
        pool.tick(at(seconds=seconds))
    assert "as it is overdue" in pool.explain_item("T1")["why"]
    assert pool.tick(at(seconds=150)).expired == ("T1",)


def test_a_step_that_sets_except_forgets_no_decline():
    steps = [{"after": 30, "rules": {"except": ["bo"]}}]
    pool = desk("ana bo", accept_within=60, escalate=steps)
    pool.add("T1"), pool.tick(MONDAY), pool.tick(at(seconds=30))
    assert pool.decline("T1", "ana").waiting == ("T1",)


def test_an_offer_that_lapses_after_the_shift_pauses_nobody():
    pool = desk("ana", accept_within=60, misses_max=1, hours="08:00-09:00")
    pool.add("T1"), pool.tick(at(seconds=-9))
    change = pool.tick(at(seconds=51))
    assert (change.missed, change.paused_for_missing) == ((("T1", "ana"),), ())


def test_subscribers_hear_of_a_wrap_up_that_is_changed():
    pool = desk("ana", wrap_up="5m")
    pool.add("T1"), pool.remove("T1"), pool.tick(MONDAY)
    (longer,) = pool.update_agent("ana", rules={"wrap_up": "20m"}).record["wrapping_up"]
    assert longer["until"] == "2027-01-04T09:20:00Z"
    assert pool.update_agent("ana", rules={"wrap_up": 0}).record["wrapped_up"] == ["ana"]


def test_a_cancel_frees_only_the_periods_that_counted_the_item():
    pool = desk("ana", per_period={"day": 9})
    pool.add("X"), pool.tick(MONDAY)
    pool.update_agent("ana", rules={"per_period": {"day": 9, "week": 1}})
    pool.add("Y"), pool.tick(MONDAY), pool.add("Z"), pool.cancel("X")
    assert pool.waiting == ["Z"]


def test_an_expired_item_is_a_repeat_if_it_is_sent_again_and_can_be_reopened():
    pool, rules = desk("ana", capacity=0), {"expire_after": timedelta(minutes=1)}
    pool.add("T1", rules=rules), pool.tick(MONDAY)
    assert pool.tick(at(minutes=1)).expired == ("T1",)
    assert pool.add("T1", rules=rules) is None
    assert pool.reopen("T1").waiting == ("T1",)


def test_an_update_sets_timers_that_count_from_the_arrival():
    pool = desk("ana", capacity=0, expire_after="1h")
    pool.add("T1"), pool.add("T2", rules={"expire_after": False}), pool.tick(MONDAY)
    pool.update_item("T1", rules={"expire_after": "5m"})
    assert pool.next_tick == at(minutes=5)
    assert pool.tick(at(days=9)).expired == ("T1",)


def test_a_pin_needs_no_accept_and_makes_an_open_offer_final():
    pool = desk("ana bo", accept_within=30)
    pool.add("T1", rules={"pinned": True}), pool.add("T2", rules={"held_by": ["bo"]})
    assert pool.offers == []
    (offer,) = pool.add("T3").offers
    change = pool.update_item("T3", rules={"pinned": [offer.agent]})
    assert change.record["accepted"] == [{"item": "T3", "agent": offer.agent}]
    assert (pool.offers, pool.next_tick) == ([], None)


def test_with_fewer_copies_the_agent_who_has_accepted_keeps_the_item():
    pool = desk("ana bo", accept_within=30)
    pool.add("T1", rules={"copies": 2}), pool.accept("T1", "bo")
    pool.update_item("T1", rules={"copies": 1})
    assert (pool.owners, pool.offers) == ({"T1": "bo"}, [])


def test_a_late_accept_is_rejected_and_a_second_one_is_a_repeat():
    pool = desk("ana bo", accept_within=30)
    pool.add("T1"), pool.tick(MONDAY)
    assert pool.tick(at(seconds=29.999)) is None
    pool.tick(at(seconds=30))
    with pytest.raises(Rejected, match=r"not_offered.*it is with 'bo'"):
        pool.accept("T1", "ana")
    assert pool.accept("T1", "bo")
    assert pool.accept("T1", "bo") is None


@pytest.mark.parametrize("allocator", ["steady", "rota", "match", "level"])
def test_a_decline_adds_to_the_conflicts_on_every_allocator(allocator, tmp_path):
    pool = Pool(["ana", "bo", "cy"], allocator)
    pool.add("x", 1, rules={"except": ["cy"]})
    first = pool.owner("x")
    (move,) = pool.decline("x", first).moves
    pool.save(tmp_path / "pool")
    pool = Pool.load(tmp_path / "pool")
    assert pool.decline("x", first) is None
    assert pool.add("x", 1, rules={"except": ["cy"]}) is None
    with pytest.raises(Rejected, match="not_offered"):
        pool.decline("x", "cy")
    assert pool.decline("x", move.taker).waiting == ("x",)


def test_a_stray_tick_does_not_stop_the_pool_and_a_resent_one_cuts_no_offer_short():
    pool = desk("ana bo", accept_within=30)
    pool.add("T1"), pool.tick(MONDAY), pool.tick(MONDAY.replace(year=2099))
    assert pool.tick(at(seconds=5)).offers[0].until == at(seconds=35)
    assert pool.tick(at(hours=-1)) is None
    assert pool.tick(at(seconds=34)) is None
    assert pool.tick(at(seconds=35)).missed == (("T1", "bo"),)


def test_explanations_tell_the_local_time():
    own = {"bo": {"away": [date(2027, 1, 4), "2027-01-05/2027-01-08"]}}
    rules = {"hours": "Mon-Fri 09:00-17:00", "timezone": "Europe/Oslo", "expire_after": "1h"}
    pool = desk("ana bo", accept_within=30, agents=own, **rules)
    pool.add("T1")
    assert "ana is off duty until a tick has told the time." in pool.explain("ana")["text"]
    pool.tick(at(hours=-1))
    text = " ".join(pool.explain_item("T1")["text"] + pool.explain("bo")["text"])
    assert "It is offered to ana until 09:00:30 (2027-01-04, Europe/Oslo)." in text
    assert "it expires at 10:00:00" in text
    assert "bo is off duty until Monday 09:00 (2027-01-11, Europe/Oslo)." in text


@pytest.mark.parametrize(
    ("rules", "advice"),
    [
        ({"accept_within": "30 seconds"}, 'like "90s"'),
        ({"accept_within": 0}, "above 0"),
        ({"hours": "9-5"}, "Mon-Fri 09:00-12:00"),
        ({"hours": "Mon-Fry 09:00-17:00"}, "'Mon-Fry' is no day"),
        ({"hours": "09:00-09:00"}, "two different times"),
        ({"timezone": "oslo"}, "did you mean 'Europe/Oslo'"),
        ({"timezone": "../../etc/passwd"}, "IANA name"),
        ({"agents": {"ana": {"timezone": "Mars/Olympus"}}}, "IANA name"),
        ({"away": ["2027-07-23/2027-07-05"]}, "ranges of dates like"),
        ({"per_period": {"year": 5}}, "hour, day, week, month"),
        ({"escalate": [{"after": "2m"}]}, "takes steps like"),
        ({"escalate": [{"after": "2m", "rules": {"neds": None}}]}, "did you mean 'needs'"),
        ({"escalate": [{"after": "2m", "rules": {"pinned": ["bos"]}}]}, "is no agent"),
        ({"acept_within": 30}, "did you mean 'accept_within'"),
    ],
)
def test_a_bad_rule_is_one_rejection_with_advice(rules, advice):
    with pytest.raises(Rejected, match=advice):
        desk("ana", **rules)


def test_the_rules_are_strict_on_items_and_name_rota_elsewhere():
    with pytest.raises(Rejected, match='like "90s"'):
        desk("ana").add("x", rules={"expire_after": "soon"})
    with pytest.raises(Rejected, match="opened with rota"):
        Pool(["ana"]).add("x", 1, rules={"accept_within": 30})
    with pytest.raises(Rejected, match="opened with rota"):
        Pool(["ana"], "match", rules={"hours": "Mon"})
    with pytest.raises(Rejected, match="with its offset"):
        desk("ana").tick(datetime(2027, 1, 4))


def test_recovery_does_not_ask_the_time_zone_database(monkeypatch):
    rules = {"hours": "09:00-17:00", "per_period": {"day": 2}, "timezone": "Europe/Oslo"}
    events = [{"type": "open", "allocator": "rota", "agents": ["ana", "bo"], "rules": rules}]
    events += [{"type": "update", "agent": "bo", "rules": {"timezone": "Asia/Tokyo"}}]
    for hour in range(0, 72, 3):
        events += [{"item": hour}, {"type": "tick", "at": at(hours=hour).isoformat()}]
    kept = Kept(events, batch=1)
    assert kept.shard.store.pools["default"].parts > 30
    schedules._duty.cache_clear()
    monkeypatch.setattr(schedules, "zone", None)
    assert dumps(recover(0, kept.state)[1]) == dumps(kept.shard.engine.pools.values())


def test_a_change_with_very_many_offers_is_split_and_joined(monkeypatch):
    rules = {"accept_within": 30, "hours": "09:00-17:00"}
    events = [{"type": "open", "allocator": "rota", "agents": ["ana"], "rules": rules}]
    events += [{"item": number} for number in range(200)]
    whole, split, tick = Engine(), Engine(), b'{"type":"tick","at":"2027-01-04T09:00:00Z"}'
    for data in encoded(events):
        whole.apply(data), split.apply(data)
    (record,) = whole.apply(tick)[1]
    monkeypatch.setattr(changes, "RECORD_BYTES_MAX", 3000)
    parts = split.apply(tick)[1]
    assert max(map(len, parts)) <= 3000
    assert changes.join(list(map(json.loads, parts))) == json.loads(record)
