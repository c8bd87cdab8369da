"""Durations and instants, as events and changes write them. Both are whole milliseconds inside.

An instant counts from 1970 in UTC. Nothing here reads a clock.
"""

import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import lru_cache

from streamfair.events.parsing import Imprecise
from streamfair.events.rejections import Code, Rejected, quoted

SECOND = 1000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
DURATION_MAX = 3660 * DAY
YEARS = range(1970, 9000)

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
_UNITS = {"d": DAY, "h": HOUR, "m": MINUTE, "s": SECOND, "ms": 1}
_NUMBER = r"[0-9]{1,12}(?:\.[0-9]{1,20})?"
_PART = re.compile(rf" *({_NUMBER}) *(ms|[dhms]) *")
_PARTS = re.compile(rf"(?:{_PART.pattern}){{1,5}}")
_SECONDS = re.compile(_NUMBER)


def read_duration(value: object, key: str, least: int = 1) -> int:
    """A number of seconds, or text such as "90s" or "1h30m"."""
    if type(value) is float:
        raise Imprecise
    milliseconds = _milliseconds(value)
    if milliseconds is None or not least <= milliseconds <= DURATION_MAX:
        bounds = f"{'above 0 and ' if least else ''}of at most 10 years"
        raise Rejected(
            Code.INVALID_EVENT,
            f'{key!r} is a duration {bounds}: a number of seconds, or text like "90s", "5m", '
            f'"2h" or "3d"; not {quoted(value)}',
        )
    return round(milliseconds)


def duration_text(milliseconds: int) -> str:
    """The shortest that `read_duration` takes, as in "1m30s"."""
    parts = []
    for unit, size in _UNITS.items():
        count, milliseconds = divmod(milliseconds, size)
        if count:
            parts.append(f"{count}{unit}")
    return "".join(parts) or "0s"


def in_seconds(milliseconds: int) -> float:
    """For JSON, in which a whole number of seconds has no point."""
    return milliseconds / SECOND if milliseconds % SECOND else milliseconds // SECOND


def read_instant(value: object, key: str) -> int:
    try:
        moment = datetime.fromisoformat(value.upper()) if isinstance(value, str) else None
    except ValueError:
        moment = None
    if moment is None or moment.tzinfo is None or moment.year not in YEARS:
        raise Rejected(
            Code.INVALID_EVENT,
            f'{key!r} is a time from 1970 on, with its offset, like "2027-01-04T08:00:00Z"; '
            f"not {quoted(value)}",
        )
    return instant_of(moment)


def instant_of(moment: datetime) -> int:
    return (moment - _EPOCH) // _MILLISECOND


def datetime_of(instant: int) -> datetime:
    return _EPOCH + instant * _MILLISECOND


@lru_cache(64)
def instant_text(instant: int) -> str:
    """RFC 3339 in UTC, with milliseconds only if there are any."""
    precision = "milliseconds" if instant % SECOND else "seconds"
    return datetime_of(instant).isoformat(timespec=precision).replace("+00:00", "Z")


def _milliseconds(value: object) -> int | Decimal | None:
    if isinstance(value, bool):
        return None
    if isinstance(value, int | Decimal):
        return value * SECOND if 0 <= value <= DURATION_MAX else None
    if not isinstance(value, str):
        return None
    if _SECONDS.fullmatch(value):
        return Decimal(value) * SECOND
    if _PARTS.fullmatch(value):
        return sum(Decimal(number) * _UNITS[unit] for number, unit in _PART.findall(value))
    return None
