"""Durations, instants, working hours and calendar periods, read apart from the engine's reading.

Instants are aware `datetime`s in UTC, so that adding a duration never meets summer time. All text
has been accepted by the engine, so nothing is validated here.
"""

import re
from collections.abc import Hashable, Iterator
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from functools import cache, lru_cache
from importlib.resources import files
from typing import NamedTuple
from zoneinfo import ZoneInfo

MILLISECOND = timedelta(milliseconds=1)
DAY = timedelta(days=1)

_SECOND = timedelta(seconds=1)
_MILLISECONDS = {"ms": 1, "": 1000, "s": 1000, "m": 60_000, "h": 3_600_000, "d": 86_400_000}
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")

_Shift = tuple[timedelta, timedelta]
"""Its start and its end on the wall clock, from the midnight of the day on which it begins."""


def duration(given: object) -> timedelta:
    """Seconds, or text such as "1h30m". Null and false are no time at all."""
    if isinstance(given, str):
        parts = re.findall(r"([0-9.]+) *([a-z]*)", given)
    else:
        parts = [(given or 0, "s")]
    return round(sum(Decimal(count) * _MILLISECONDS[unit] for count, unit in parts)) * MILLISECOND


def instant(text: str) -> datetime:
    """Time is kept in whole milliseconds."""
    moment = datetime.fromisoformat(text.upper()).astimezone(UTC)
    return moment.replace(microsecond=moment.microsecond // 1000 * 1000)


def as_published(moment: datetime) -> str:
    fraction = f".{moment.microsecond // 1000:03}" if moment.microsecond else ""
    return f"{moment:%Y-%m-%dT%H:%M:%S}{fraction}Z"


def local_hour(timezone: str, moment: datetime) -> str:
    """The hour on the wall clock, with its offset, which tells the two of a repeated hour apart."""
    text = moment.astimezone(_zone(timezone)).isoformat(timespec="minutes")
    return re.sub(r"(T\d\d):\d\d", r"\1:00", text)


def period_of(kind: str, hour: str) -> Hashable:
    """Something that is equal for all of the `local_hour`s in one hour, day, week or month."""
    day = datetime.fromisoformat(hour).date()
    monday = day - day.weekday() * DAY
    return {"hour": hour, "day": day, "week": monday, "month": day.replace(day=1)}[kind]


class Schedule(NamedTuple):
    hours: str | None
    away: frozenset[str]
    timezone: str

    def duty(self, moment: datetime) -> tuple[bool, datetime]:
        """Whether its agents are on duty, and a later moment before which that does not change."""
        today = moment.astimezone(_zone(self.timezone)).date()
        # Tomorrow has begun already if the clock has just been put back across midnight.
        shifts = [shift for day in (-1, 0, 1) for shift in _shifts_on(self, today + day * DAY)]
        edges = [edge for shift in shifts for edge in shift if edge > moment]
        unknown_from = _first_reached(self.timezone, datetime.combine(today + 2 * DAY, time()))
        return any(start <= moment < end for start, end in shifts), min([*edges, unknown_from])


@lru_cache(4096)
def _shifts_on(schedule: Schedule, day: date) -> list[tuple[datetime, datetime]]:
    """The shifts that begin on this day, which are none if it is a day off."""
    if any(days[:10] <= day.isoformat() <= days[-10:] for days in schedule.away):
        return []
    zone, midnight = schedule.timezone, datetime.combine(day, time())
    return [
        (_first_reached(zone, midnight + start), _first_reached(zone, midnight + end))
        for weekday, (start, end) in _weekly_shifts(schedule.hours or "Mon-Sun")
        if weekday == day.weekday()
    ]


def _weekly_shifts(hours: str) -> Iterator[tuple[int, _Shift]]:
    text = hours.lower().replace(" ", "").replace("\N{EN DASH}", "-")
    for part in filter(None, text.split(";")):
        times = re.findall(r"(\d+):(\d+)-(\d+):(\d+)", part) or [(0, 0, 24, 0)]
        for first, last in re.findall(r"([a-z]+)(?:-([a-z]+))?", part) or [("mon", "sun")]:
            since, until = _WEEKDAYS.index(first[:3]), _WEEKDAYS.index((last or first)[:3])
            for day in range(since, until + (1 if since <= until else 8)):
                yield from ((day % 7, _shift(*map(int, numbers))) for numbers in times)


def _shift(start_hour: int, start_minute: int, end_hour: int, end_minute: int) -> _Shift:
    start = timedelta(hours=start_hour, minutes=start_minute)
    end = timedelta(hours=end_hour, minutes=end_minute)
    return start, end if end > start else end + DAY


def _first_reached(timezone: str, wall: datetime) -> datetime:
    """When the wall clock first shows this time, or jumps over it."""
    zone = _zone(timezone)
    moment = wall.replace(tzinfo=zone).astimezone(UTC)  # for a skipped time, this is past the jump
    while (moment - _SECOND).astimezone(zone).replace(tzinfo=None) >= wall:
        moment -= _SECOND
    return moment


@cache
def _zone(name: str) -> ZoneInfo:
    """From the `tzdata` package and not from the system, as the service has it."""
    with files("tzdata").joinpath("zoneinfo", *name.split("/")).open("rb") as file:
        return ZoneInfo.from_file(file)
