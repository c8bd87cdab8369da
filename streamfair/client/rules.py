"""The `rules` of an event, for type checkers and editors. At run time they are dictionaries."""

from collections.abc import Mapping, Sequence
from typing import TypedDict

from streamfair.client.messages import Number

# In this form because `except` is a keyword. In an update, None resets a rule.
ItemRules = TypedDict(
    "ItemRules",
    {
        "only": Sequence[str] | None,
        "except": Sequence[str] | None,
        "needs": Sequence[str] | None,
        "copies": int | None,
        "priority": int | None,
        "pinned": bool | Sequence[str] | None,
        "held_by": Sequence[str],
    },
    total=False,
)


class AgentRules(TypedDict, total=False):
    capacity: int | None
    skills: Sequence[str] | None
    paused: bool | None


class PoolRules(TypedDict, total=False):
    capacity: int | None
    agents: Mapping[str, AgentRules]
    chores: bool
    moves_max: int | None
    slack: Number
