"""Which pairs of an earlier assignment stay, where not all can.

`Limits` takes out those that break a limit. `make_room` finds the fewest that must give way for as
many copies as possible to be placed, by trying the items out in a `match` pool of its own.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import orjson

from streamfair.board.view import PoolView
from streamfair.engine import Engine, Pool
from streamfair.events.changes import to_json
from streamfair.events.parsing import WHOLE_MAX, Event
from streamfair.events.rejections import Rejected, quoted
from streamfair.files.editing import KnownPool, names, part
from streamfair.files.side_files import Pairs
from streamfair.words import counted, listed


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

    def claim_of(self, agent: str) -> tuple[bool, bool, float]:
        """Where a limit is broken, the pairs with the least claim give way."""
        is_spare = isinstance(self.copies, int) and len(self.holders) > self.copies
        written = part(self.event, "values").get(agent, self.event.get("value"))
        try:
            value = float(orjson.loads(to_json(written)))
        except (TypeError, ValueError):
            value = 0
        return self.is_pinned_to(agent), not is_spare, value


def allocator_of(known: KnownPool | None) -> object:
    """None for a pool that was opened elsewhere."""
    return known and (known.opening.get("allocator") or "steady")


_Pair = tuple[Item, str]
_Limit = Callable[[Item, str], tuple[Hashable, object]]
"""Which count a pair adds to, and the most that this count may be. No number is no limit."""


class Limits:
    """Takes out the earlier pairs that are beyond `copies`, `per_zone`, `per_group` or `capacity`.

    The engine would let them stand, as it does any `held_by`. So they do on `rota`, where the items
    are in work. On `level` a copy is data, which stays where it is until it has somewhere to go.
    """

    def __init__(self, known: KnownPool, items: list[Item], earlier: Pairs) -> None:
        self._items, self._remarks, self._agents = items, earlier.remarks, known.rules
        self._allocator, self._pool_rules = allocator_of(known), part(known.opening, "rules")
        self._zone_count = len(set(map(self._zone, self._agents)))
        self._loads = Counter(agent for item in items for agent in item.holders)

    def enforce(self, keeping: bool) -> None:
        if self._allocator not in ("steady", "match") and not keeping:
            return
        limits = {"per_zone": self._per_zone, "per_group": self._per_group}
        for rule, limit in limits.items():
            if pairs := list(self._take_out(limit)):
                shown = listed([f"{item.name} with {agent}" for item, agent in pairs])
                self._tell(f"has {counted(len(pairs), 'pair')} beyond {rule!r}: {shown}")
        if keeping:  # otherwise the update that sets `copies` picks who stays
            for item in self._items:
                self._drop_spare(item)
        loads = self._loads.copy()
        for agent in dict.fromkeys(agent for _, agent in self._take_out(self._capacity)):
            most = self._agents[agent]["capacity"]
            kept = "" if self._allocator == "level" else "; it keeps those that it values most"
            self._tell(
                f"gives {quoted(agent)} {loads[agent]:,}, but its capacity is {most:,}{kept}"
            )

    def _take_out(self, limit: _Limit) -> Iterator[_Pair]:
        counts: dict[tuple[Hashable, int], list[_Pair]] = defaultdict(list)
        for item in self._items:
            for agent in item.firm_holders:
                key, most = limit(item, agent)
                if isinstance(most, int) and most >= 0:
                    counts[key, most].append((item, agent))
        for (_, most), pairs in counts.items():
            if len(pairs) > most:
                pairs.sort(key=self._claim, reverse=True)
                for item, agent in pairs[most:]:
                    if not self._is_fixed(item, agent):
                        self._release(item, agent)
                        yield item, agent

    def _claim(self, pair: _Pair) -> tuple[object, ...]:
        """An agent that has too many gives way first, which mends two limits with one pair."""
        item, agent = pair
        _, capacity = self._capacity(item, agent)
        fits = not isinstance(capacity, int) or self._loads[agent] <= capacity
        _, is_needed, value = item.claim_of(agent)
        cost = -value if self._allocator == "level" else value  # there the value is a size
        return self._is_fixed(item, agent), fits, is_needed, cost

    def _is_fixed(self, item: Item, agent: str) -> bool:
        return item.is_pinned_to(agent) or bool(self._agents[agent].get("paused"))

    def _release(self, item: Item, agent: str) -> None:
        self._loads[agent] -= 1
        if self._allocator == "level":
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
                self._loads.subtract({*by_claim[room:]} - item.loose)
                item.holders = [agent for agent in item.holders if agent in by_claim[:room]]

    def _zone(self, agent: str) -> Hashable:
        zone = self._agents[agent].get("zone")
        return (agent,) if zone is None else str(zone)

    def _per_zone(self, item: Item, agent: str) -> tuple[Hashable, object]:
        if self._zone_count == len(self._agents) or not isinstance(item.copies, int):
            return None, None
        most = self._pool_rules.get("per_zone") or -(-item.copies // self._zone_count)
        return (item, self._zone(agent)), most

    def _per_group(self, item: Item, agent: str) -> tuple[Hashable, object]:
        limits = self._agents[agent].get("per_group", self._pool_rules.get("per_group"))
        if limits is None or (group := item.rules.get("group")) is None:
            return None, None
        return (agent, str(group)), limits.get(str(group)) if isinstance(limits, dict) else limits

    def _capacity(self, item: Item, agent: str) -> tuple[Hashable, object]:
        return agent, self._agents[agent].get("capacity")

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
    pool_rules = part(known.opening, "rules")
    rules = {"aim": "total", **{key: pool_rules.get(key) for key in ("per_zone", "per_group")}}
    opening = {"agents": list(known.rules), "allocator": "match", "precision": precision}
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
