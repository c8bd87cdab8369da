"""Who and what is in a pool, by name, and what it remembers in order to know a repeat."""

from bisect import bisect_left, bisect_right
from collections import OrderedDict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from hashlib import blake2b
from itertools import product

import orjson

from streamfair.board import Board, Details, ItemRules, Row, compaction, rows
from streamfair.board.rows import NO_DETAILS
from streamfair.engine import compatibility
from streamfair.engine.timing import Timers
from streamfair.engine.timing.tables import Table
from streamfair.events.rejections import Code, Rejected, near_miss, quoted

REMEMBERED_MAX = 100_000
"""How many removed items, and how many agents that left, a pool remembers."""

_ALIKE_MAX = 256

Fingerprint = tuple[tuple[str, ...], str]
"""What is remembered of an item in order to tell a repeat from a conflict.

It is a list of agents, the *witnesses*, and a digest of their values and of the item's other
content. The witnesses are the agents that saw the item arrive and were still there when the
fingerprint was taken. In a wide pool they are only those of them that the item named, and the
digest begins with a plus.
"""


@dataclass(frozen=True, slots=True)
class Member:
    since: int = 0
    """The number of the first item that arrived with this agent present."""
    joined_with: str | None = None
    """The digest of its `join` event; a founder has none."""


def digest(*parts: Iterable[object]) -> str:
    """A short digest of sequences of integers and ids that is the same on every platform."""
    text = orjson.dumps([list(map(str, part)) for part in parts])
    return blake2b(text, digest_size=12).hexdigest()


class Inventory:
    """Names for the numbers on a `Board`. A gap has the empty name."""

    def __init__(self, board: Board, members: dict[str, Member]) -> None:
        self.board = board
        self.members = members
        """In the order of their seats."""
        self.ids: list[str] = []
        self.numbers: dict[str, int] = {}
        self.removed: OrderedDict[str, Fingerprint] = OrderedDict()
        """Oldest first."""
        self.originals: dict[str, Fingerprint] = {}
        """Of the items in the pool that are no longer as they came."""
        self.decliners: Table[str, tuple[str, ...]] = Table(board.undoing, tuple)
        """By item in the pool, the agents that have sent a `decline` for it."""
        self.departed: dict[str, None] = {}
        self.timers: Timers | None = None
        self.format = 1
        """The lowest format version that can store the pool. It never falls."""
        self.inherited = False
        """Whether version 1.0 has stored the pool, and so may have ignored some `rules`."""
        self._witnesses: dict[int, tuple[str, ...]] = {}
        self._since: list[int] | None = None
        self._alike: dict[object, tuple[Fingerprint, object, object]] = {}
        """Each with the objects whose `id` is in its key, so that no other can get that `id`."""

    @property
    def remembers_only_named(self) -> bool:
        """Whether a fingerprint leaves out the agents that an item does not name."""
        return len(self.members) > compatibility.WIDE and not compatibility.stores_every_value(
            self.format
        )

    @property
    def has_ignored_rules(self) -> bool:
        """Whether an event that comes again may have rules that were ignored the first time."""
        return self.inherited and self.format == 1

    def require_format(self, version: int) -> None:
        self.format = max(self.format, version)

    def keep_time(self) -> None:
        """Give the pool timers, if it has none yet. A rollback takes them away again."""
        if self.timers is None:
            self.set_timers(timers := Timers(self.board, self))
            self.board.undoing.append(lambda: self.set_timers(None))
            timers.begin()

    def set_timers(self, timers: Timers | None) -> None:
        self.timers = self.board.availability = timers

    def check_named(self, agents: Iterable[str]) -> None:
        """Reject an agent that is not in the pool and has not left it either."""
        for agent in agents:
            if agent not in self.members and agent not in self.departed:
                advice = near_miss(agent, self.members) or "; check the name, or let it join first"
                raise Rejected(Code.UNKNOWN_AGENT, f"the pool has no agent {quoted(agent)}{advice}")

    def number(self, name: str) -> int | None:
        """None for an item that was removed. Rejects one that is not known at all."""
        if name not in self.numbers and name not in self.removed:
            raise Rejected(Code.UNKNOWN_ITEM, f"the pool has no item {quoted(name)}")
        return self.numbers.get(name)

    def original(self, name: str) -> Fingerprint:
        """The fingerprint of an item in the pool as it first came."""
        if name in self.originals:
            return self.originals[name]
        board, item = self.board, self.numbers[name]
        if board.rows[item] or not self._since or item < self._since[-1]:
            return self.fingerprint(item)
        # Tickets name no agents and are much alike, so most have the fingerprint of an earlier one.
        details, rules = board.details.get(item), board.item_rules.get(item)
        alike = board.default_values[item], id(details), id(rules), self.format
        if alike not in self._alike:
            if len(self._alike) >= _ALIKE_MAX:
                self._alike.clear()
            self._alike[alike] = self.fingerprint(item), details, rules
        return self._alike[alike][0]

    def fingerprint(self, item: int, rules: ItemRules | None = None) -> Fingerprint:
        board = self.board
        row, default = board.rows[item], board.default_values[item]
        rest = board.details.get(item, NO_DETAILS), rules or board.rules_of(item)
        if self.remembers_only_named:
            agents, members = board.agents, self.members
            named = {
                agent: value
                for seat, value in sorted(rows.named(row))
                if value != default and (agent := agents[seat]) and members[agent].since <= item
            }
            return tuple(named), _item_digest(list(named.values()), default, *rest)
        witnesses, values = self._witnesses_of(item), board.row(item)
        if len(board.agents) > len(self.members):
            values = [values[board.seats[agent]] for agent in witnesses]
        return witnesses, _item_digest(values[: len(witnesses)], None, *rest)

    def repeats(
        self, name: str, named: Mapping[str, int], default: int, details: Details, rules: ItemRules
    ) -> bool:
        """Whether a known item came with this same content, or has it now."""
        item = self.numbers.get(name)
        known = (
            [self.removed[name]] if item is None else [self.original(name), self.fingerprint(item)]
        )
        stored_earlier = item is None or name in self.originals
        forms = compatibility.remembered_details(details) if stored_earlier else [details]
        for (witnesses, remembered), form in product(known, forms):
            wide = remembered.startswith("+")
            values = [named.get(agent, default) for agent in witnesses]
            if _item_digest(values, default if wide else None, form, rules) != remembered:
                continue
            # The first delivery cannot have named any other agent, unless that one had left.
            others = named.keys() - witnesses - self.departed.keys()
            if item is None:
                return not wide or all(named[agent] == default for agent in others)
            value, seats = self.board.value, self.board.seats
            return all(named[agent] == value(item, seats[agent]) for agent in others)
        return False

    def add(
        self, name: str, worth: tuple[Row, int, Details], rules: ItemRules, holders: Sequence[str]
    ) -> None:
        """Put a new item on the board, with the holders that its event names."""
        board, (row, default, details) = self.board, worth
        self.numbers[name] = item = board.append(row, default, details, rules)
        self.ids.append(name)
        if self.timers:
            self.timers.arrived(item)
        if holders:
            for agent in holders:
                board.hand_out(item, board.seats[agent], forced=True)
            board.before.clear()  # they are no part of the allocator's turn

    def rollback(self) -> None:
        """Take back all that was written since the board's last commit."""
        self.board.rollback()
        while len(self.ids) > len(self.board.holders):
            del self.numbers[self.ids.pop()]
        if self.timers:
            self.timers.forget_news()

    def remove(self, name: str, original: Fingerprint) -> None:
        item = self.numbers.pop(name)
        self.ids[item] = ""
        self.board.details.pop(item, None)
        self.decliners.entries.pop(name, None)
        self.originals.pop(name, None)
        self.removed[name] = original
        if len(self.removed) > REMEMBERED_MAX:
            self.removed.popitem(last=False)

    def admit(self, agent: str, member: Member) -> None:
        self.members[agent] = member
        self._since = None

    def release(self, agent: str) -> None:
        del self.members[agent]
        self._since = None
        self.departed[agent] = None
        if len(self.departed) > REMEMBERED_MAX:
            del self.departed[next(iter(self.departed))]

    def compact(self) -> bool:
        """Close the gaps, or the vacant seats, once they are the greater part. Whether it did."""
        items, agents = len(self.numbers), len(self.members)
        gaps, vacancies = len(self.ids) - items, len(self.board.agents) - agents
        if closes_gaps := gaps > 256 and gaps > items and gaps > agents:
            self.close_gaps()
        if closes_vacancies := vacancies > 16 and vacancies > agents:
            compaction.close_vacancies(self.board)
        return closes_gaps or closes_vacancies

    def close_gaps(self) -> None:
        kept = list(self.numbers.values())
        for agent, member in self.members.items():
            if member.since:
                self.members[agent] = replace(member, since=bisect_left(kept, member.since))
        self.ids = list(self.numbers)
        self.numbers = dict(zip(self.ids, range(len(kept)), strict=True))
        self._since = None
        compaction.close_gaps(self.board)

    def _witnesses_of(self, item: int) -> tuple[str, ...]:
        if self._since is None:
            self._since, self._witnesses = [one.since for one in self.members.values()], {}
            self._alike.clear()
        count = bisect_right(self._since, item)
        if count not in self._witnesses:
            self._witnesses[count] = tuple(self.members)[:count]
        return self._witnesses[count]


def _item_digest(
    values: Sequence[int], default: int | None, details: Details, rules: ItemRules
) -> str:
    parts: list[Iterable[object]] = [values, details.tags]
    if details.size is not None:
        parts.append(["size", details.size])
    if details.wanted_by:
        parts.append(["wanted_by", *sorted(details.wanted_by)])
    parts += compatibility.digested_item_rules(rules)
    return digest(*parts) if default is None else "+" + digest(*parts, [default])
