"""The `rules` of an event, for type checkers and editors. At run time they are dictionaries."""

from collections.abc import Mapping, Sequence, Set
from datetime import date, timedelta
from typing import Literal, TypedDict

from streamfair.client.messages import Number

Names = Sequence[str] | Set[str]
Duration = Number | timedelta
"""Seconds, or text such as "90s", "5m", "2h" or "3d"."""
TimeLimit = Duration | Literal[False] | None
"""On an item, False lifts the pool's limit."""
PeriodLimits = Mapping[Literal["hour", "day", "week", "month"], int]


class Escalation(TypedDict):
    after: Duration
    rules: "ItemRules"


# In this form because `except` is a keyword. In an update, None resets a rule.
ItemRules = TypedDict(
    "ItemRules",
    {
        "only": Names | None,
        "except": Names | None,
        "needs": Names | None,
        "copies": int | None,
        "priority": int | None,
        "pinned": bool | Names | None,
        "held_by": Names,
        "group": str | None,
        "prefer": Sequence[str | Names] | None,
        "accept_within": TimeLimit,
        "escalate": Sequence[Escalation] | None,
        "expire_after": TimeLimit,
    },
    total=False,
)


class _WorkingTime(TypedDict, total=False):
    misses_max: int | None
    wrap_up: Duration | None
    hours: str | None
    away: Sequence[str | date] | None
    timezone: str | None
    per_period: PeriodLimits | None


class AgentRules(_WorkingTime, total=False):
    capacity: int | None
    skills: Names | None
    paused: bool | None
    zone: str | None
    per_group: int | Mapping[str, int] | None
    minimum: int | None
    size_max: Number | None
    leads: bool | None


class PoolRules(_WorkingTime, total=False):
    capacity: int | None
    agents: Mapping[str, AgentRules]
    chores: bool
    moves_max: int | None
    slack: Number
    per_zone: int | None
    per_group: int | Mapping[str, int] | None
    minimum: int
    aim: Literal["weakest", "total", "counts", "size"]
    tolerance: Number
    size_max: Number | None
    keep_leaders: bool
    zone_capacity: int | Mapping[str, int] | None
    lottery: str | None
    accept_within: TimeLimit
    escalate: Sequence[Escalation] | None
    expire_after: TimeLimit
    clock: Literal["service", "events"]
