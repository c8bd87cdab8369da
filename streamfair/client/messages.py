"""Changes and outcomes as typed values, and events as bytes."""

import json
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Any, Literal

from streamfair.events import framing
from streamfair.events.envelopes import unwrap

Event = Mapping[str, Any] | bytes
"""An event as a dictionary, or as JSON that is already written."""
Number = int | float | str | Decimal
_OF_THE_OUTCOME = frozenset(["status", "owner", "holders", "waits", "note"])


def encode(event: Event) -> bytes:
    """JSON on one line. A `Decimal` goes as a string, so that it keeps every digit."""
    if isinstance(event, bytes):
        if event.startswith(framing.FIRST_BYTES):  # A header may hold the byte of a line end.
            event = unwrap(event)
        return event.replace(b"\n", b" ").replace(b"\r", b" ")
    return json.dumps(event, separators=(",", ":"), default=_plain).encode()


def _plain(value: object) -> object:
    if isinstance(value, Decimal):
        return str(value)
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, timedelta):
        return f"{value.total_seconds():.3f}"
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, Set):
        return sorted(value)
    if isinstance(value, Sequence) and not isinstance(value, bytes | bytearray):
        return list(value)
    raise TypeError(f"an event cannot hold a {type(value).__name__}")


def _instant(text: str | None) -> datetime | None:
    return None if text is None else datetime.fromisoformat(text)


@dataclass(frozen=True, slots=True)
class Transfer:
    item: str
    giver: str | None
    """None for a copy that is new or was waiting."""
    taker: str | None
    """None for a copy that is removed or must wait."""


@dataclass(frozen=True, slots=True)
class Offer:
    """A hand-out that lapses unless its agent accepts it in time."""

    item: str
    agent: str
    within: timedelta
    until: datetime | None
    """None until a tick has started it. An outage can move it later."""

    @classmethod
    def read(cls, fields: Mapping[str, Any]) -> "Offer":
        within = timedelta(seconds=fields["within"])
        return cls(fields["item"], fields["agent"], within, _instant(fields.get("until")))


@dataclass(frozen=True, slots=True)
class Unfair:
    """The largest envy in a pool that is not EF1 under its rules.

    On `level`, `agent` is the most loaded node, `envies` the least, and `by` their difference.
    """

    agent: str
    envies: str
    by: Decimal
    """In `agent`'s values, with the one item already dropped."""

    @classmethod
    def read(cls, fields: Mapping[str, str] | None) -> "Unfair | None":
        return cls(fields["agent"], fields["envies"], Decimal(fields["by"])) if fields else None


@dataclass(frozen=True, slots=True)
class Change:
    """All that one event did to its pool."""

    pool: str
    seq: int
    cause: str
    transfers: tuple[Transfer, ...]
    why: str | None
    record: Mapping[str, Any] = field(repr=False)
    """The change as it was published, with its parts joined."""

    @classmethod
    def read(cls, record: Mapping[str, Any]) -> "Change":
        transfers = tuple(
            Transfer(one["item"], one["from"], one["to"]) for one in record["changes"]
        )
        pool, seq, cause = record["pool"], record["seq"], record["cause"]
        return cls(pool, seq, cause, transfers, record.get("why"), record)

    @property
    def moves(self) -> tuple[Transfer, ...]:
        return tuple(one for one in self.transfers if None not in (one.giver, one.taker))

    @property
    def waiting(self) -> tuple[str, ...]:
        """The items that began to wait in this event."""
        return tuple(self.record.get("waiting", ()))

    @property
    def leaders(self) -> Mapping[str, str]:
        """On `level`, each item of several copies whose leader is new, to that leader."""
        return dict(self.record.get("leaders", {}))

    @property
    def unfair(self) -> Unfair | None:
        return Unfair.read(self.record.get("unfair"))

    @property
    def at(self) -> datetime | None:
        """The time, if the event is a tick."""
        return _instant(self.record.get("at"))

    @property
    def offers(self) -> tuple[Offer, ...]:
        """The offers that are new, and those that have a new deadline."""
        return tuple(map(Offer.read, self.record.get("offers", ())))

    @property
    def missed(self) -> tuple[tuple[str, str], ...]:
        """The item and the agent of each offer that has lapsed."""
        return tuple((one["item"], one["agent"]) for one in self.record.get("missed", ()))

    @property
    def expired(self) -> tuple[str, ...]:
        """The items that `expire_after` has dropped."""
        return tuple(self.record.get("expired", ()))

    @property
    def paused_for_missing(self) -> tuple[str, ...]:
        return tuple(self.record.get("paused_for_missing", ()))


@dataclass(frozen=True, slots=True)
class Outcome:
    """What became of one event."""

    status: Literal["accepted", "repeat", "rejected"]
    change: Change | None = None
    owner: str | None = None
    """The first of `holders`."""
    code: str | None = None
    reason: str | None = None
    holders: tuple[str, ...] = ()
    """Who has the event's item, if it was added, reopened or updated, or the event is a repeat."""
    waits: bool = False
    """Whether a copy of that item has no holder."""
    note: str | None = None
    """Advice for the sender: its `rules` were ignored, or a repeat may not be meant as one."""

    @classmethod
    def read(cls, answer: Mapping[str, Any]) -> "Outcome":
        change, owner = None, answer.get("owner")
        if answer["status"] == "accepted":
            change = Change.read({k: v for k, v in answer.items() if k not in _OF_THE_OUTCOME})
        return cls(
            answer["status"],
            change,
            owner,
            answer.get("code"),
            answer.get("reason"),
            tuple(answer.get("holders", () if owner is None else [owner])),
            answer.get("waits", False),
            answer.get("note"),
        )

    @property
    def unfair(self) -> Unfair | None:
        """As its change says; None if it made none."""
        return self.change.unfair if self.change else None
