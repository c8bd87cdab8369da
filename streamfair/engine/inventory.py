"""Who and what is in a pool, by name, and what it remembers in order to know a repeat."""

from bisect import bisect_left, bisect_right
from collections import OrderedDict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from hashlib import blake2b

import orjson

from streamfair.board import NO_RULES, Board, Details, ItemRules, compaction, rows
from streamfair.board.rows import NO_DETAILS
from streamfair.events.rejections import Code, Rejected, near_miss, quoted

REMEMBERED_MAX = 100_000
"""How many removed items, and how many agents that left, a pool remembers."""
WIDE = 64
"""With more agents than this, a pool in format 2 remembers only the values that were named."""
_CELLS_IN_FORMAT_1_MAX = 1_000_000

Print = tuple[tuple[str, ...], str]
"""An item as it came: its witnesses, and the digest of their values and of its other content.

The witnesses are the agents that saw it arrive and were still there when the print was taken. In
a wide pool they are only those of them that it named, and the digest begins with a plus.
"""


@dataclass(frozen=True, slots=True)
class Member:
    since: int = 0
    """The number of the first item that arrived with this agent present."""
    joined_with: str | None = None
    """The fingerprint of its `join` event; a founder has none."""


def fingerprint(*parts: Iterable[object]) -> str:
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
        self.removed: OrderedDict[str, Print] = OrderedDict()
        """Oldest first."""
        self.originals: dict[str, Print] = {}
        """Of the items in the pool that are no longer as they came."""
        self.departed: dict[str, None] = {}
        self.format = 1
        """The lowest format version that can store the pool. It never falls."""
        self.inherited = False
        """Whether release 1 has stored the pool, and so may have ignored some `rules`."""
        self._witnesses: dict[int, tuple[str, ...]] = {}
        self._since: list[int] | None = None

    @property
    def ignored_rules(self) -> bool:
        """Whether an event that comes again may have rules that did not count the first time."""
        return self.inherited and self.format == 1

    def note_sparse_item(self) -> None:
        """Format 1 stores a value for every agent. Leave it once that comes to much."""
        agents, items = len(self.members), len(self.ids) + len(self.removed)
        if agents > WIDE and agents * items > _CELLS_IN_FORMAT_1_MAX and not self.inherited:
            self.format = 2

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

    def original(self, name: str) -> Print:
        """The print of an item in the pool as it first came."""
        return self.originals.get(name) or self.print_of(self.numbers[name])

    def print_of(self, item: int, rules: ItemRules | None = None) -> Print:
        board = self.board
        row, default = board.rows[item], board.default_values[item]
        rest = board.details.get(item, NO_DETAILS), rules or board.rules_of(item)
        if self.format > 1 and len(self.members) > WIDE:
            agents, members = board.agents, self.members
            named = {
                agent: value
                for seat, value in sorted(rows.named(row))
                if value != default and (agent := agents[seat]) and members[agent].since <= item
            }
            return tuple(named), _digest(list(named.values()), default, *rest)
        witnesses, values = self._saw(item), board.row(item)
        if len(board.agents) > len(self.members):
            values = [values[board.seats[agent]] for agent in witnesses]
        return witnesses, _digest(values[: len(witnesses)], None, *rest)

    def repeats(
        self, name: str, named: Mapping[str, int], default: int, details: Details, rules: ItemRules
    ) -> bool:
        """Whether a known item came with this same content, or has it now."""
        item = self.numbers.get(name)
        known = [self.removed[name]] if item is None else [self.original(name), self.print_of(item)]
        for witnesses, digest in known:
            wide = digest.startswith("+")
            values = [named.get(agent, default) for agent in witnesses]
            if _digest(values, default if wide else None, details, rules) != digest:
                continue
            # The first delivery cannot have named any other agent, unless that one had left.
            others = named.keys() - witnesses - self.departed.keys()
            if item is None:
                return not wide or all(named[agent] == default for agent in others)
            value, seats = self.board.value, self.board.seats
            return all(named[agent] == value(item, seats[agent]) for agent in others)
        return False

    def remove(self, name: str, original: Print) -> None:
        self.ids[self.numbers.pop(name)] = ""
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

    def tidy(self) -> bool:
        """Close the gaps, or the vacant seats, once they are the greater part. Whether it did."""
        items, agents = len(self.numbers), len(self.members)
        gaps = len(self.ids) - items > max(items, agents, 256)
        if gaps:
            self.close_gaps()
        vacancies = len(self.board.agents) - agents > max(agents, 16)
        if vacancies:
            compaction.close_vacancies(self.board)
        return gaps or vacancies

    def close_gaps(self) -> None:
        kept = list(self.numbers.values())
        for agent, member in self.members.items():
            if member.since:
                self.members[agent] = replace(member, since=bisect_left(kept, member.since))
        self.ids = list(self.numbers)
        self.numbers = dict(zip(self.ids, range(len(kept)), strict=True))
        self._since = None
        compaction.close_gaps(self.board)

    def _saw(self, item: int) -> tuple[str, ...]:
        if self._since is None:
            self._since, self._witnesses = [one.since for one in self.members.values()], {}
        count = bisect_right(self._since, item)
        if count not in self._witnesses:
            self._witnesses[count] = tuple(self.members)[:count]
        return self._witnesses[count]


def _digest(values: Sequence[int], default: int | None, details: Details, rules: ItemRules) -> str:
    """Without a default value, a size or rules, this is the digest that release 1 stored."""
    parts: list[Iterable[object]] = [values, details.tags]
    if details.size is not None:
        parts.append(["size", details.size])
    if rules is not NO_RULES and rules != NO_RULES:
        only = ["*"] if rules.only is None else ["", *sorted(rules.only)]
        parts += [only, sorted(rules.barred), sorted(rules.needs), sorted(rules.pinned_to)]
        parts.append([rules.copies, rules.priority, rules.pinned is True])
    return fingerprint(*parts) if default is None else "+" + fingerprint(*parts, [default])
