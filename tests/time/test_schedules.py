"""Durations, hours and periods, with night shifts and both changes of summer time."""

from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import pairwise
from random import Random
from zoneinfo import ZoneInfo

import pytest

from streamfair import Rejected
from streamfair.events import schedules, times
from streamfair.events.schedules import Schedule


def instant(text):
    return times.read_instant(text, "at")


def shifts(hours, start, count=1, zone="Europe/Oslo", away=()):
    """The next so many shifts, each as its two ends in UTC."""
    schedule, at, ends = Schedule(hours, frozenset(away), zone), instant(start), []
    while len(ends) < 2 * count and (at := schedule.duty(at).until):
        if ends or schedule.duty(at).on:
            ends.append(times.instant_text(at)[5:16])
    return ends


@pytest.mark.parametrize(
    ("given", "milliseconds"),
    [
        (30, 30_000),
        ("90s", 90_000),
        ("1h30m", 5_400_000),
        ("1.5 h", 5_400_000),
        ("45", 45_000),
        (Decimal("0.25"), 250),
        ("3d", 259_200_000),
    ],
)
def test_durations(given, milliseconds):
    assert times.read_duration(given, "after") == milliseconds
    assert times.read_duration(times.duration_text(milliseconds), "after") == milliseconds


@pytest.mark.parametrize("given", [0, -1, True, "", "5 minutes", "1M", "-5s", [], 10**30, "99999d"])
def test_what_is_no_duration_gets_an_example(given):
    with pytest.raises(Rejected, match='like "90s"'):
        times.read_duration(given, "after")


@pytest.mark.parametrize(
    ("hours", "start", "ends"),
    [
        # Summer time begins in Oslo on 28 March 2027 at 01:00 UTC, and ends on 31 October likewise.
        ("Sat 22:00-06:00", "2027-03-27T00:00Z", ["03-27T21:00", "03-28T04:00"]),
        ("Sat 22:00-06:00", "2027-10-30T00:00Z", ["10-30T20:00", "10-31T05:00"]),
        ("Sun 02:30-04:00", "2027-03-27T00:00Z", ["03-28T01:00", "03-28T02:00"]),
        ("Sat 22:00-02:30", "2027-03-27T00:00Z", ["03-27T21:00", "03-28T01:00"]),
        ("Sun 02:30-04:00", "2027-10-30T00:00Z", ["10-31T00:30", "10-31T03:00"]),
        ("Sat 22:00-02:30", "2027-10-30T00:00Z", ["10-30T20:00", "10-31T00:30"]),
        ("Fri-Mon", "2027-01-05T00:00Z", ["01-07T23:00", "01-11T23:00"]),
        (
            "mon 9:00 \N{EN DASH} 12:00, 12:00-24:00",
            "2027-01-03T00:00Z",
            ["01-04T08:00", "01-04T23:00"],
        ),
    ],
)
def test_shifts(hours, start, ends):
    assert shifts(hours, start) == ends


def test_a_shift_that_has_ended_does_not_begin_again_in_the_repeated_hour():
    schedule = Schedule("Sat 22:00-02:30", frozenset(), "Europe/Oslo")
    assert not schedule.duty(instant("2027-10-31T02:10+01:00")).on


def test_a_day_off_takes_the_whole_night_shift_that_begins_on_it():
    found = shifts("22:00-06:00", "2027-01-04T12:00Z", 2, "UTC", ["2027-01-05/2027-01-06"])
    assert found == ["01-04T22:00", "01-05T06:00", "01-07T22:00", "01-08T06:00"]


def test_a_day_off_in_the_far_future_and_none_at_all():
    now = instant("2027-01-04T12:00Z")
    far = Schedule(None, frozenset(["8999-03-01"]), "UTC").duty(now)
    assert far == (True, instant("8999-03-01T00:00Z"))
    assert Schedule("Mon-Sun", frozenset(["2026-01-01"]), "UTC").duty(now) == (True, None)


@pytest.mark.parametrize("zone", ["Europe/Oslo", "America/Santiago", "Australia/Lord_Howe"])
def test_duty_and_periods_equal_a_walk_along_the_wall_clock(zone):
    luck, where = Random(zone), ZoneInfo(zone)
    days = [datetime(2027, 1, 1, tzinfo=UTC) + timedelta(days=n) for n in range(365)]
    jumps = [a for a, b in pairwise(days) if a.astimezone(where).dst() != b.astimezone(where).dst()]
    assert len(jumps) == 2
    for jump in jumps * 4:
        start, end = luck.sample([0, 30, 90, 120, 150, 180, 1350, 1380, 1410], 2)
        hours = "-".join(f"{minute // 60}:{minute % 60:02}" for minute in (start, end))
        schedule, reached, states = Schedule(hours, frozenset(), zone), datetime.min, []
        for moment in (jump + timedelta(minutes=30 * n) for n in range(-48, 96)):
            wall = moment.astimezone(where)
            reached = max(reached, wall.replace(tzinfo=None))
            minute = 60 * reached.hour + reached.minute
            on = (minute - start) % 1440 < (end - start) % 1440
            states.append((times.instant_of(moment), on, wall))
        for (at, on, wall), (later, still, next_wall) in pairwise(states):
            duty = schedule.duty(at)
            assert duty.on == on
            assert duty.until == later if on != still else duty.until >= later
            ends = schedules.period_end(zone, "day", at) == later
            assert ends == (next_wall.date() > wall.date())


@pytest.mark.parametrize(
    ("period", "end"),
    [
        ("hour", "01-31T18:30"),
        ("day", "01-31T18:30"),
        ("week", "01-31T18:30"),
        ("month", "01-31T18:30"),
    ],
)
def test_periods_end_by_the_local_clock(period, end):
    last = instant("2027-01-31T23:59:59+05:30")  # a Sunday
    assert times.instant_text(schedules.period_end("Asia/Kolkata", period, last))[5:16] == end
    names = (
        schedules.local_hour("Asia/Kolkata", at) for at in (last - 3_000_000, last, last + 1000)
    )
    early, late, following = (schedules.period_name(period, name) for name in names)
    assert early == late != following
