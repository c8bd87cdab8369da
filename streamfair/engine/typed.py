"""Events as typed values. `reading` makes them, and `open` is read into `Terms`.

Their form has been checked, but nothing that depends on the pool. Numbers are still as the parser
gave them, because the pool's precision decides how they are rounded.
"""

from dataclasses import dataclass
from typing import Any

RuleChanges = dict[str, Any]
"""The rules that an event lists, by the fields of `ItemRules` or `AgentRules`."""


@dataclass(slots=True)
class Offer:
    """What an event says of an item."""

    cause: str
    item: str
    values: dict[str, Any] | None
    value: Any
    wanted_by: list[str] | None
    tags: Any
    """Read only by a pool whose valuation uses them."""
    rules: RuleChanges | None
    source: bytes
    """The event as it came, for a number whose last digits matter."""


@dataclass(slots=True)
class Arrival(Offer):
    """`item` or `reopen`."""

    held_by: tuple[str, ...] = ()


@dataclass(slots=True)
class Scored:
    """An `item` with `values` and no more. Most events are, so it is kept small."""

    item: str
    values: dict[str, Any]
    source: bytes
    cause = "item"

    def in_full(self) -> Arrival:
        return Arrival("item", self.item, self.values, None, None, None, None, self.source)


@dataclass(slots=True)
class ItemUpdate(Offer):
    merge: bool = False


@dataclass(slots=True)
class Removal:
    """`remove` or `cancel`."""

    cause: str
    item: str


@dataclass(slots=True)
class Join:
    agent: str
    weight: int
    values: dict[str, Any]
    rules: RuleChanges | None
    cause = "join"


@dataclass(slots=True)
class Leave:
    agent: str
    cause = "leave"


@dataclass(slots=True)
class AgentUpdate:
    agent: str
    rules: RuleChanges
    cause = "update"


@dataclass(slots=True)
class Reweigh:
    weights: dict[str, int]
    cause = "weights"


@dataclass(slots=True)
class Improve:
    moves: int
    envy_only: bool
    cause = "improve"


@dataclass(slots=True)
class Close:
    cause = "close"


Typed = (
    Scored | Arrival | ItemUpdate | Removal | Join | Leave | AgentUpdate | Reweigh | Improve | Close
)
