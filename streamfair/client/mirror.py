"""A copy of one pool's allocation, kept by its changes."""

import asyncio
from collections.abc import Mapping
from typing import Any

import orjson

from streamfair.client.messages import Change, Offer, Transfer, Unfair
from streamfair.errors import Gone
from streamfair.events.changes import Joiner


class Mirror:
    """`Client.mirror` keeps one live. With a consumer of your own, `apply` each record."""

    def __init__(self, pool: str) -> None:
        self.pool = pool
        self.seq = -1
        self.closed = False
        self._joiner = Joiner()
        self._changed = asyncio.Event()
        self.clear()

    @property
    def waiting(self) -> list[str]:
        """The items that lack a holder for some copy, in the order of service."""
        return sorted(
            self._lacking, key=lambda item: (-self._priorities.get(item, 0), self._arrivals[item])
        )

    def bundle(self, agent: str) -> list[str]:
        return [
            item
            for item, owner in self.owners.items()
            if owner == agent or agent in self.holders.get(item, ())
        ]

    def clear(self) -> None:
        """Forget the agents and the items, as when the pool closes."""
        self.agents: list[str] = []
        self.owners: dict[str, str] = {}
        """Each item that has a holder, to its first, which on `level` is its leader."""
        self.holders: dict[str, list[str]] = {}
        """Each item with several copies, to all who hold it."""
        self.unfair: Unfair | None = None
        self.offers: dict[tuple[str, str], Offer] = {}
        """The hand-outs that wait for an `accept`, by item and agent."""
        self.off_duty: set[str] = set()
        self._copies: dict[str, int] = {}
        self._priorities: dict[str, int] = {}
        self._lacking: set[str] = set()
        self._arrivals: dict[str, int] = {}
        self._arrived = 0

    def load(self, allocation: Mapping[str, Any]) -> None:
        """Start from a pool's present state, as `GET /pools/{pool}` gives it."""
        self.seq, self.closed = allocation["seq"], False
        self.agents, self.owners = list(allocation["agents"]), dict(allocation["owners"])
        self.holders = {item: list(all_) for item, all_ in allocation.get("holders", {}).items()}
        self.unfair = Unfair.read(allocation.get("unfair"))
        offers = map(Offer.read, allocation.get("offers", ()))
        self.offers = {(offer.item, offer.agent): offer for offer in offers}
        self.off_duty = set(allocation.get("off_duty", ()))
        self._copies = dict(allocation.get("copies", {}))
        self._priorities = dict(allocation.get("priorities", {}))
        self._lacking = set(allocation.get("waiting", ()))
        self._arrivals = {item: at for at, item in enumerate(in_order_of_arrival(allocation))}
        self._arrived = len(self._arrivals)
        self._joiner = Joiner()
        self._changed.set()

    def apply(self, record: bytes | str | Mapping[str, Any]) -> Change | None:
        """Return the change that this record completes, having applied it.

        Repeats and other pools' records are dropped. Raises `Gone` if a change was missed.
        """
        fields = dict(record) if isinstance(record, Mapping) else orjson.loads(record)
        reopens = self.closed and fields["seq"] == 0
        if fields["pool"] != self.pool or (fields["seq"] <= self.seq and not reopens):
            return None
        if fields["seq"] != self.seq + 1 and not reopens:
            raise Gone(f"pool {self.pool!r} went from seq {self.seq} to {fields['seq']}")
        whole = self._joiner.feed(fields)
        if whole is None:
            return None
        change = Change.read(whole)
        self._take(change)
        return change

    async def reach(self, seq: int) -> None:
        """Wait until the mirror holds change `seq`."""
        while self.seq < seq:
            self._changed.clear()
            await self._changed.wait()

    def _take(self, change: Change) -> None:
        record = change.record
        item = record.get("item")
        after = {} if item is None else {item: self._holders_of(item)}
        for transfer in change.transfers:
            if transfer.item not in after:
                after[transfer.item] = self._holders_of(transfer.item)
            _fold(after[transfer.item], transfer)
        for name, leader in change.leaders.items():
            holders = after[name] if name in after else self._holders_of(name)
            after[name] = [leader, *(agent for agent in holders if agent != leader)]
        match change.cause:
            case "open":
                self.agents = list(record["agents"])
            case "item" | "reopen" | "update" if item is not None:
                self._describe(item, record.get("copies", 1), record.get("priority", 0))
            case "remove" | "cancel":
                del after[record["item"]]
                self._forget(record["item"])
            case "join":
                self.agents.append(record["agent"])
            case "leave":
                self.agents.remove(record["agent"])
                self.off_duty.discard(record["agent"])
            case "close":
                self.clear()
        self._take_time(change, after)
        for name, holders in after.items():
            self._hold(name, holders)
        self.seq, self.closed, self.unfair = change.seq, change.cause == "close", change.unfair
        self._changed.set()

    def _take_time(self, change: Change, after: dict[str, list[str]]) -> None:
        """`after` has the holders of each item that the change is about, and is kept so."""
        record = change.record
        for one in change.transfers if self.offers else ():
            self.offers.pop((one.item, one.giver or ""), None)
        for entry in record.get("accepted", ()):
            self.offers.pop((entry["item"], entry["agent"]), None)
        self.offers |= {(offer.item, offer.agent): offer for offer in change.offers}
        self.off_duty.update(record.get("off_duty", ()))
        self.off_duty.difference_update(record.get("on_duty", ()))
        for entry in record.get("escalated", ()):
            after.setdefault(entry["item"], [])
            self._describe(entry["item"], entry.get("copies", 1), entry.get("priority", 0))
        for item in change.expired:
            after.pop(item, None)
            self._forget(item)

    def _holders_of(self, item: str) -> list[str]:
        if item in self.holders:
            return list(self.holders[item])
        return [self.owners[item]] if item in self.owners else []

    def _describe(self, item: str, copies: int, priority: int) -> None:
        if item not in self._arrivals:
            self._arrivals[item] = self._arrived
            self._arrived += 1
        for known, value, default in ((self._copies, copies, 1), (self._priorities, priority, 0)):
            if value == default:
                known.pop(item, None)
            else:
                known[item] = value

    def _hold(self, item: str, holders: list[str]) -> None:
        copies = self._copies.get(item, 1)
        if holders:
            self.owners[item] = holders[0]
        else:
            self.owners.pop(item, None)
        if copies > 1:
            self.holders[item] = holders
        else:
            self.holders.pop(item, None)
        (self._lacking.add if len(holders) < copies else self._lacking.discard)(item)

    def _forget(self, item: str) -> None:
        for known in (self.owners, self.holders, self._copies, self._priorities, self._arrivals):
            known.pop(item, None)
        self._lacking.discard(item)


def _fold(holders: list[str], transfer: Transfer) -> None:
    """A new holder comes last, and one that takes a copy over stands where the giver stood."""
    at = holders.index(transfer.giver) if transfer.giver in holders else len(holders)
    holders[at : at + 1] = [] if transfer.taker is None else [transfer.taker]


def in_order_of_arrival(allocation: Mapping[str, Any]) -> list[str]:
    """Every item: `owners` are in that order, and `unheld` has the places of the rest."""
    owned = iter(allocation["owners"])
    unheld = {place: item for item, place in allocation.get("unheld", {}).items()}
    places = range(len(allocation["owners"]) + len(unheld))
    return [unheld[place] if place in unheld else next(owned) for place in places]
