"""Working hours, days off and calendar periods, in an agent's own time zone.

Shifts are worked out in *local minutes*: minutes on the wall clock since 1 January 1970. When
summer time begins or ends, a shift begins or ends as soon as the wall clock has first reached its
time. So a time that is skipped counts at the jump, and a time that comes twice counts once.

Time zones come from the `tzdata` package, so that every machine gives the same answers. Loading one
is the only reading of a file that the core does.
"""

import re
from bisect import bisect_left
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, tzinfo
from difflib import get_close_matches
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

from streamfair.events.parsing import identifier, whole_number
from streamfair.events.rejections import Code, Rejected, quoted
from streamfair.events.times import HOUR, SECOND, YEARS, datetime_of, instant_of

if TYPE_CHECKING:
    from importlib.resources.abc import Traversable

PERIODS = ("hour", "day", "week", "month")
HOURS_CHARACTERS_MAX = 1000
AWAY_MAX = 1000
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")

Week = tuple[tuple[tuple[int, int], ...], ...]
"""From Monday on, the shifts that begin on each day, as minutes from that day's midnight."""

_DAY = 24 * 60
_FIRST_DAY = date(1970, 1, 1)
_ALWAYS: Week = (((0, _DAY),),) * 7
_DAY_NUMBERS = {
    word.lower(): number for number, name in enumerate(WEEKDAYS) for word in (name, name[:3])
}
_DAYS_AND_TIMES = re.compile(r"([^0-9]*)(.*)", re.DOTALL)
_SHIFT = re.compile(r"([0-9]{1,2}):([0-5][0-9])-([0-9]{1,2}):([0-5][0-9])")
_DATES = re.compile(r"([0-9]{4}-[0-9]{2}-[0-9]{2})(?:/([0-9]{4}-[0-9]{2}-[0-9]{2}))?")


# Reading the rules.


def read_hours(value: object, key: str) -> str:
    try:
        if not isinstance(value, str) or len(value) > HOURS_CHARACTERS_MAX:
            raise ValueError(f"it is no text of at most {HOURS_CHARACTERS_MAX:,} characters")
        _week(text := " ".join(value.split()))
    except ValueError as error:
        example = '"Mon-Fri 09:00-12:00,13:00-17:00; Sat 22:00-06:00"'
        reason = f"{key!r} is like {example}; {quoted(value)} is not, since {error}"
        raise Rejected(Code.INVALID_EVENT, reason) from None
    return text


def read_away(value: object, key: str) -> frozenset[str]:
    entries: list[Any] = value if isinstance(value, list) else [value]
    if len(entries) > AWAY_MAX:
        raise Rejected(Code.LIMIT_EXCEEDED, f"{key!r} takes at most {AWAY_MAX:,} dates and ranges")
    for entry in entries:
        try:
            _days(entry if isinstance(entry, str) else "")
        except ValueError:
            example = '["2027-05-17","2027-07-05/2027-07-23"]'
            reason = f"{key!r} takes dates and ranges of dates like {example}; not {quoted(entry)}"
            raise Rejected(Code.INVALID_EVENT, reason) from None
    return frozenset(entries)


def read_period_limits(value: object, key: str) -> dict[str, int] | None:
    if not isinstance(value, dict) or not value.keys() <= set(PERIODS):
        example = '{"day":5,"week":20}'
        reason = f"{key!r} has limits by {', '.join(PERIODS)}, like {example}; not {quoted(value)}"
        raise Rejected(Code.INVALID_EVENT, reason)
    limited = (period for period in PERIODS if value.get(period) is not None)
    return {period: whole_number(value[period], key) for period in limited} or None


def read_zone_name(value: object, key: str) -> str:
    """Whether there is such a zone is for `check_zone` to say, which recovery does not ask."""
    if not isinstance(value, str) or not value:
        raise _no_zone(value, "")
    return identifier(value, key)


def check_zone(name: str) -> None:
    if zone(name) is None:
        known = {other.lower(): other for other in _zone_names()}
        known |= {other.rpartition("/")[2].lower(): other for other in sorted(_zone_names())}
        near = get_close_matches(name.lower().replace(" ", "_")[:40], sorted(known), 1, 0.85)
        raise _no_zone(name, f"; did you mean {known[near[0]]!r}?" if near else "")


def _no_zone(name: object, advice: str) -> Rejected:
    reason = f"""'timezone' is an IANA name like "Europe/Oslo", not {quoted(name)}{advice}"""
    return Rejected(Code.INVALID_EVENT, reason)


@lru_cache(1024)
def _week(hours: str) -> Week:
    """Raises `ValueError`. Without days it means every day, and without times the whole day."""
    week: list[list[tuple[int, int]]] = [[] for _ in WEEKDAYS]
    for part in filter(None, hours.replace(" ", "").replace("\N{EN DASH}", "-").split(";")):
        days, times = _DAYS_AND_TIMES.findall(part)[0]
        shifts = list(map(_shift, times.split(","))) if times else [(0, _DAY)]
        for span in (days.rstrip(":") or "Mon-Sun").split(","):
            for day in _weekdays(span):
                week[day] += shifts
    if not any(week):
        raise ValueError("it has no shift")
    return tuple(tuple(sorted(shifts)) for shifts in week)


def _weekdays(span: str) -> list[int]:
    ends = span.lower().split("-")
    if len(ends) > 2 or not all(end in _DAY_NUMBERS for end in ends):
        raise ValueError(f"{quoted(span)} is no day or range of days")
    first, last = _DAY_NUMBERS[ends[0]], _DAY_NUMBERS[ends[-1]]
    return [(first + later) % 7 for later in range((last - first) % 7 + 1)]


def _shift(text: str) -> tuple[int, int]:
    if match := _SHIFT.fullmatch(text):
        start, end = (60 * int(match[at]) + int(match[at + 1]) for at in (1, 3))
        if start < _DAY and end <= _DAY and start != end:
            return start, end if end > start else end + _DAY
    raise ValueError(f"{quoted(text)} is no range of two different times of day")


def _days(text: str) -> tuple[int, int]:
    """The first and the last day of a date or a range, counted from 1970. Raises `ValueError`."""
    if not (match := _DATES.fullmatch(text)):
        raise ValueError(text)
    first, last = date.fromisoformat(match[1]), date.fromisoformat(match[2] or match[1])
    if first > last or last.year not in YEARS:
        raise ValueError(text)
    return (first - _FIRST_DAY).days, (last - _FIRST_DAY).days


# Time zones.


@lru_cache(1024)
def zone(name: str) -> tzinfo | None:
    """None for a name that this installation does not know."""
    if name == "UTC":
        return UTC
    from zoneinfo import ZoneInfo

    if name not in _zone_names():
        return None
    with _database().joinpath("zoneinfo", *name.split("/")).open("rb") as file:
        return ZoneInfo.from_file(file, name)


@cache
def _zone_names() -> frozenset[str]:
    return frozenset(_database().joinpath("zones").read_text(encoding="utf-8").split())


def _database() -> "Traversable":
    from importlib.resources import files  # slow to import, and most pools have no time zone

    return files("tzdata")


def local_time(timezone: str, instant: int) -> datetime:
    return datetime_of(instant).astimezone(zone(timezone) or UTC)


def _first_reached(where: tzinfo, minute: int) -> int:
    """The first instant at which the wall clock shows this local minute, or a later one."""
    wall = datetime(1970, 1, 1) + timedelta(minutes=minute)
    first, second = (instant_of(wall.replace(tzinfo=where, fold=fold)) for fold in (0, 1))
    if first <= second:
        return first
    # The clock skips this minute, and jumps somewhere between these two readings of it.
    seconds = range(second, first + 1, SECOND)
    return seconds[bisect_left(seconds, minute, key=lambda at: _minute_shown(where, at))]


def _minute_shown(where: tzinfo, instant: int) -> int:
    wall = datetime_of(instant).astimezone(where)
    return (wall.date() - _FIRST_DAY).days * _DAY + 60 * wall.hour + wall.minute


def _minute_reached(where: tzinfo, instant: int) -> int:
    """The latest local minute so far, which stands still while the wall clock repeats an hour."""
    minute = _minute_shown(where, instant)
    while _first_reached(where, minute + 1) <= instant:
        minute += 1
    return minute


# Who is on duty.


class Duty(NamedTuple):
    on: bool
    until: int | None
    """When that next changes, if it ever does."""


@dataclass(frozen=True, slots=True)
class Schedule:
    """A day off removes the shifts that begin on it, so a night shift is never cut in half."""

    hours: str | None
    away: frozenset[str]
    timezone: str

    def duty(self, instant: int) -> Duty:
        """Nobody is on duty in a time zone that is not known here."""
        return _duty(self, instant)


@lru_cache(1024)
def _duty(schedule: Schedule, instant: int) -> Duty:
    """Many agents have the same schedule, and one tick asks for each of them."""
    if (where := zone(schedule.timezone)) is None:
        return Duty(False, None)
    week = _ALWAYS if schedule.hours is None else _week(schedule.hours)
    away = sorted(map(_days, schedule.away), reverse=True)
    on, until = _local_duty(week, away, _minute_reached(where, instant))
    return Duty(on, None if until is None else _first_reached(where, until))


def _local_duty(week: Week, away: list[tuple[int, int]], minute: int) -> Duty:
    """In local minutes. `away` has the ranges of days off, latest first, and is used up."""
    day = since = minute // _DAY - 1  # yesterday's night shift may not have ended
    end: int | None = None
    while True:
        while away and away[-1][0] <= day:
            day = since = max(day, away.pop()[1] + 1)
        for start, stop in week[(day + _FIRST_DAY.weekday()) % 7]:
            start, stop = day * _DAY + start, day * _DAY + stop
            if start > (minute if end is None else end):
                return Duty(False, start) if end is None else Duty(True, end)
            if stop > minute:
                end = max(stop, end or stop)
        day += 1
        if end is not None and day - since > 9:  # the week has no break, so only a day off is one
            if not away:
                return Duty(True, None)
            skipped = (away[-1][0] - day) // 7 * 7
            day, end = day + skipped, end + skipped * _DAY


# Calendar periods.


def local_hour(timezone: str, instant: int) -> str:
    """As in "2027-01-04T09:00+01:00". Which day, week and month it is follows from this text."""
    wall = local_time(timezone, instant)
    return f"{wall:%Y-%m-%dT%H}:00{wall.isoformat(timespec='minutes')[16:]}"


@lru_cache(256)
def period_name(period: str, hour: str) -> str:
    """The same text for every `local_hour` of one period. A week begins on Monday."""
    if period == "week":
        return "{}-W{}".format(*date.fromisoformat(hour[:10]).isocalendar())
    return {"hour": hour, "day": hour[:10], "month": hour[:7]}[period]


def period_end(timezone: str, period: str, instant: int) -> int:
    wall = local_time(timezone, instant)
    if period == "hour":
        return instant + HOUR - (instant_of(wall.replace(tzinfo=UTC)) % HOUR)
    following = {
        "day": wall.date() + timedelta(days=1),
        "week": wall.date() + timedelta(days=7 - wall.weekday()),
        "month": (wall.date().replace(day=28) + timedelta(days=4)).replace(day=1),
    }
    return _first_reached(wall.tzinfo or UTC, (following[period] - _FIRST_DAY).days * _DAY)
