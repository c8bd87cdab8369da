"""Which pairs of an earlier assignment stay, where not all can.

`enforce_limits` takes out those that break a limit. `make_room` finds the fewest that must give way
for as many copies as possible to be placed, by trying the items out in a `match` pool of its own.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from operator import itemgetter
from typing import NamedTuple

import orjson

from streamfair.allocators.registry import DEFAULT_ALLOCATOR
from streamfair.board.view import PoolView
from streamfair.engine import Engine, Pool
from streamfair.engine.starting_board import StartingBoard
from streamfair.events.changes import to_json
from streamfair.events.parsing import WHOLE_MAX, Event
from streamfair.events.rejections import Rejected, quoted
from streamfair.events.rules import Obstacle, PoolRules, declared
from streamfair.files import rule_text
from streamfair.files.options import Remarks
from streamfair.files.side_files.editing import KnownPool, names, part
from streamfair.words import counted, listed

_TRIAL_ALLOCATOR = "match"
"""The one that finds the best assignment exactly."""


@dataclass(eq=False)
class Item:
    line: int
    event: Event
    allowed: list[str]
    """Its earlier holders that may still hold it, whoever holds what else."""
    holders: list[str] = field(init=False)
    """Those of them that it starts with."""
    loose: set[str] = field(default_factory=set)
    """The holders that are over a limit, and that the allocator is left to relieve."""

    def __post_init__(self) -> None:
        self.holders = list(self.allowed)

    @property
    def name(self) -> str:
        return str(self.event.get("item"))

    @property
    def rules(self) -> Event:
        return part(self.event, "rules")

    @property
    def copies(self) -> object:
        return self.rules.get("copies", 1)

    @property
    def firm_holders(self) -> list[str]:
        return [agent for agent in self.holders if agent not in self.loose]

    def is_pinned_to(self, agent: str) -> bool:
        return self.rules.get("pinned") is True or agent in names(self.rules, "pinned")

    @property
    def has_spare_holders(self) -> bool:
        return isinstance(self.copies, int) and len(self.holders) > self.copies

    def value_to(self, agent: str) -> float:
        try:
            worth = orjson.loads(to_json(_own_values(self)))
            return float(part(worth, "values").get(agent, worth.get("value", 0)))
        except (TypeError, ValueError):
            return 0


class Conduct(NamedTuple):
    """What `--from` must know of a pool's allocator. All is false for a pool opened elsewhere."""

    moves_items: bool = False
    """If not, the earlier pairs are work in hand, and stay whatever the limits say."""
    moves_for_fairness: bool = False
    """Whether it does so unasked, which the rule `moves_max` can stop."""
    has_sizes: bool = False
    """Whether a value is a size. A copy is then data, which stays until it has somewhere to go."""


def conduct_of(known: KnownPool | None) -> Conduct:
    name = str(known and (known.opening.get("allocator") or DEFAULT_ALLOCATOR))
    if not (known and (traits := rule_text.traits_of(name)) and traits.rules):
        return Conduct()
    takes_moves_max = declared(PoolRules)["moves_max"].suits(name, 1)
    return Conduct(traits.moves_items, takes_moves_max, traits.takes_sizes)


_Pair = tuple[Item, str]
_RULE_OF = {
    Obstacle.ZONE_FULL: "per_zone",
    Obstacle.GROUP_FULL: "per_group",
    Obstacle.NO_SPACE: "size_max",
    Obstacle.ZONE_AT_CAPACITY: "zone_capacity",
}


def enforce_limits(known: KnownPool, items: list[Item], remarks: Remarks, keeping: bool) -> None:
    """Take out the earlier pairs that are beyond a limit, or beyond their item's `copies`.

    The engine would let them stand, as it does any `held_by`. What it is going to reject, whether
    the pool or an item, is left as it is.
    """
    conduct = conduct_of(known)
    if conduct.moves_items and (keeping or not conduct.has_sizes):
        with suppress(Rejected):
            _Limits(known, items, remarks).enforce(keeping)


class _Limits:
    def __init__(self, known: KnownPool, items: list[Item], remarks: Remarks) -> None:
        self._remarks, self._has_sizes = remarks, conduct_of(known).has_sizes
        self._board = StartingBoard(known.opening, known.rules)
        self._numbers: dict[Item, int] = {}
        for item in items:
            if item.holders:
                with suppress(Rejected):
                    self._numbers[item] = self._board.add(item.event, item.holders)

    def enforce(self, keeping: bool) -> None:
        """Limits on where an item's copies lie come first, since mending them lowers loads too."""
        self._take_out(Obstacle.ZONE_FULL)
        self._take_out(Obstacle.GROUP_FULL)
        if keeping:  # otherwise the update that sets `copies` picks who stays
            for item in self._numbers:
                self._drop_spare(item)
        while broken := {self._broken_limit(pair) for pair in self._unfixed_pairs()} - {None}:
            # The board names only a pair's most lasting obstacle, so one can hide another.
            self._take_out(max(filter(None, broken), key=list(Obstacle).index))

    def _take_out(self, limit: Obstacle) -> None:
        pairs = [pair for pair in self._unfixed_pairs() if self._broken_limit(pair) is limit]
        loads = {agent: self._board.load_and_capacity(agent) for _, agent in pairs}
        pairs.sort(key=self._claim, reverse=True)
        taken = []
        for pair in self._fewest_bytes(pairs) if limit is Obstacle.NO_SPACE else reversed(pairs):
            if self._broken_limit(pair) is limit:
                self._release(*pair)
                taken.append(pair)
        if limit is Obstacle.FULL:
            kept = "" if self._has_sizes else "; it keeps those that it values most"
            for agent, (load, most) in loads.items():
                self._tell(f"gives {quoted(agent)} {load:,}, but its capacity is {most:,}{kept}")
        elif taken:
            shown = listed([f"{item.name} with {agent}" for item, agent in taken])
            rule = _RULE_OF.get(limit, str(limit))
            self._tell(f"has {counted(len(taken), 'pair')} beyond {rule!r}: {shown}")

    def _fewest_bytes(self, pairs: list[_Pair]) -> Iterator[_Pair]:
        """For each node in turn: its smallest copy that ends the excess, or else its largest."""
        by_agent = defaultdict(list)
        for item, agent in pairs:
            by_agent[agent].append((self._board.size(self._numbers[item]), item))
        for agent, held in by_agent.items():
            held.sort(key=itemgetter(0))
            while held and (excess := -self._board.space(agent)) > 0:
                at = bisect_left(held, excess, key=itemgetter(0))
                yield held.pop(min(at, len(held) - 1))[1], agent

    def _unfixed_pairs(self) -> Iterator[_Pair]:
        pairs = ((item, agent) for item in self._numbers for agent in item.firm_holders)
        return (pair for pair in pairs if not self._is_fixed(*pair))

    def _broken_limit(self, pair: _Pair) -> Obstacle | None:
        return self._board.broken_limit(self._numbers[pair[0]], pair[1])

    def _claim(self, pair: _Pair) -> tuple[object, ...]:
        """The pairs with the least claim give way.

        Those of an agent that has too many go first, which mends two limits with one pair. Then
        goes the lowest value, or the smallest size, which is the least data to move.
        """
        item, agent = pair
        fits = not self._board.is_overloaded(agent)
        return self._is_fixed(item, agent), fits, not item.has_spare_holders, item.value_to(agent)

    def _is_fixed(self, item: Item, agent: str) -> bool:
        return item.is_pinned_to(agent) or self._board.is_paused(agent)

    def _release(self, item: Item, agent: str) -> None:
        self._board.release(self._numbers[item], agent)
        if self._has_sizes:
            item.loose.add(agent)
        else:
            item.holders.remove(agent)

    def _drop_spare(self, item: Item) -> None:
        """Leave as many holders as the item has copies for, beside the pins of its own."""
        if isinstance(item.copies, int):
            room = item.copies - len({*names(item.rules, "pinned")} - {*item.holders})
            if 0 <= room < len(item.holders):
                by_claim = sorted(
                    item.holders,
                    key=lambda agent: (agent not in item.loose, self._claim((item, agent))),
                    reverse=True,
                )
                for agent in {*by_claim[room:]} - item.loose:
                    self._board.release(self._numbers[item], agent)
                item.holders = [agent for agent in item.holders if agent in by_claim[:room]]

    def _tell(self, text: str) -> None:
        self._remarks.on_note(f"{self._remarks.file} {text}")


def make_room(known: KnownPool, items: list[Item]) -> dict[Item, int]:
    """Leave each item the holders that it has in the best assignment of this pool's items.

    The best one places the most copies, then keeps the most pairs, then serves the highest
    priorities, and then has the highest total. Returns how many copies it places of each item that
    has some left to wait. Usually all gaps can simply be filled, and then nothing is solved.
    """
    plain = _try_out(known, items, known.opening.get("precision"), _own_values)
    if plain is None:
        return {}
    items = [item for item in items if item.name in plain.view.numbers]
    holders = plain.holders()
    if not plain.waiting() and all({*item.allowed} <= {*holders[item.name]} for item in items):
        return {}
    best = _try_out(known, items, 0, _Bonuses(plain.view).values, improve=True)
    if best is None or len(holders := best.holders()) < len(items):
        return {}
    for item in items:
        item.holders = [agent for agent in item.allowed if agent in holders[item.name]]
    placed = {item: len(holders[item.name]) for item in items}
    return {item: count for item, count in placed.items() if count != item.copies}


def _own_values(item: Item) -> Event:
    return {key: item.event[key] for key in ("value", "values", "wanted_by") if key in item.event}


class _Bonuses:
    """Values in which an earlier pair outweighs all priorities, and a priority all real values."""

    def __init__(self, view: PoolView) -> None:
        self._view, items = view, view.numbers.values()
        copies = sum(view.rules_of(item).copies for item in items)
        priorities = sorted({view.rules_of(item).priority for item in items})
        values = [value for item in items for _, value in view.named_values(item)]
        largest = max(map(abs, [*values, *map(view.default_value, items)]))
        step = 2 * largest * copies + 1
        self._of_priority = {priority: rank * step for rank, priority in enumerate(priorities)}
        self._of_pair = step * ((len(priorities) - 1) * copies + 1)

    def values(self, item: Item) -> Event:
        view, number = self._view, self._view.numbers[item.name]
        base = self._of_priority[view.rules_of(number).priority]
        values = {view.name(seat): value for seat, value in view.named_values(number)}
        for agent in item.allowed:
            values[agent] = view.value(number, view.seats[agent]) + self._of_pair
        named = {"values": {agent: str(base + value) for agent, value in values.items()}}
        usual = base + view.default_value(number)
        return {"value": str(usual), **named} if usual else named


def _try_out(
    known: KnownPool,
    items: list[Item],
    precision: object,
    values_of: Callable[[Item], Event],
    improve: bool = False,
) -> Pool | None:
    """A `match` pool with the same hard rules, in which the items start with their holders.

    What is rejected here is left out, since the real pool will reject it too, and say why.
    """
    rules = {
        key: value
        for key, value in part(known.opening, "rules").items()
        if key in declared(PoolRules) and declared(PoolRules)[key].suits(_TRIAL_ALLOCATOR, value)
    }
    rules |= {"aim": "total", "minimum": 0}
    opening = {"agents": list(known.rules), "allocator": _TRIAL_ALLOCATOR, "precision": precision}
    events: list[Event] = [{"type": "open", **opening, "rules": rules}]
    for agent, own in known.rules.items():
        events.append({"type": "update", "agent": agent, "rules": {**own, "minimum": 0}})
    later = []
    for item in items:
        pins = item.holders if item.rules.get("pinned") is True else names(item.rules, "pinned")
        wanted = {"copies": item.copies, "pinned": pins}
        rules = {**item.rules, **wanted, **({"priority": 0} if improve else {})}
        name, values = {"item": item.event.get("item")}, values_of(item)
        # No one event can give both a value for most agents and other values for some.
        merged = values.pop("values") if values.keys() == {"value", "values"} else None
        arrival = [{**name, **values, "rules": rules}]
        if merged:
            arrival.append({"type": "update", **name, "values": merged, "merge": True})
        if item.holders:
            rules |= {"copies": len(item.holders), "held_by": item.holders, "pinned": False}
            events += arrival
            if pins or item.copies != len(item.holders):
                later.append({"type": "update", **name, "rules": wanted})
        else:
            later += arrival
    engine = Engine()
    for event in [*events, *later, *[{"type": "improve", "moves": WHOLE_MAX}] * improve]:
        with suppress(Rejected):
            engine.apply(to_json(event))
    return next(iter(engine.pools.values()), None)
