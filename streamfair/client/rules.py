"""The `rules` of an event, for type checkers and editors. At run time they are dictionaries."""

from collections.abc import Mapping, Sequence, Set
from typing import Literal, TypedDict

from streamfair.client.messages import Number

Names = Sequence[str] | Set[str]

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
    },
    total=False,
)


class AgentRules(TypedDict, total=False):
    capacity: int | None
    skills: Names | None
    paused: bool | None
    zone: str | None
    per_group: int | Mapping[str, int] | None
    minimum: int | None
    size_max: Number | None
    leads: bool | None


class PoolRules(TypedDict, total=False):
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
