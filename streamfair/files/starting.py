"""`--from`: events that start a pool from an earlier assignment, and so move little.

Held items go first, each with just the copies that it has holders for. Only when all of those are
in place are the missing copies and the new items handed out, so that none of them takes the room
of an item that someone holds already.

To *keep* the earlier pairs, they arrive pinned. An `improve` can then rearrange nothing but the
new copies. Last the pins are lifted, which lets a chain of moves make room for a copy that still
waits. An allocator that would go on to move items for fairness is opened with `moves_max` 0.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field

import orjson

from streamfair.events.changes import to_json
from streamfair.events.parsing import Event
from streamfair.events.rejections import quoted
from streamfair.events.rules import ItemRules
from streamfair.files import editing
from streamfair.files.editing import Editable, KnownPool, KnownPools, names, part
from streamfair.files.options import ReadOptions
from streamfair.files.side_files import Pairs
from streamfair.words import counted, listed

_MOVES_MAX = 10**9
_ONCE = "streamfair: the improve that follows --from"
"""An idempotency key. If the file is sent again, the pins are gone, so it must not run again."""


@dataclass(eq=False)
class _Item:
    line: int
    event: Event
    holders: list[str]
    """Those of its earlier holders that it starts with."""
    loose: set[str] = field(default_factory=set)
    """The holders that are over a limit, and that the allocator is left to relieve."""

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


class Starter:
    def __init__(self, earlier: Pairs, options: ReadOptions, planning: bool) -> None:
        """If `planning`, the caller goes on to level the pool itself, with its own `improve`."""
        self._earlier, self._options, self._planning = earlier, options, planning
        self._pools = KnownPools()
        self._items: list[_Item] = []
        """The items since the last event that was neither an item nor an `open`."""
        self._started: dict[str, Event] = {}
        """An event of each open pool that has been given holders."""
        self._with_gaps: set[str] = set()
        """The pools in which the allocator has a copy to place or to move."""
        self._unpinning: dict[str, dict[str, Editable]] = defaultdict(dict)
        """By pool and item, the `update` that takes our pins off again."""

    def apply(self, events: Iterable[Editable]) -> Iterator[Editable]:
        line = 1
        for line, event in events:
            kind = editing.kind_of(event)
            if isinstance(event, dict) and kind == "item":
                if "held_by" not in part(event, "rules"):
                    self._items.append(_Item(line, event, self._holders(event)))
                    continue
            elif isinstance(event, dict):
                if kind != "open":
                    yield from self._flush()
                yield from self._follow(event)
            yield line, event
        yield from self._flush(last=True)
        self._earlier.check_matched()
        self._earlier.note_unknown()
        for pool, event in self._started.items():
            yield from self._ending(line, pool, event)

    def _keeps(self, pool: str) -> bool:
        allocator = _allocator(self._pools.get(pool))
        by_default = allocator == "match" or (allocator == "level" and self._planning)
        return (self._options.keep or by_default) and allocator != "rota"  # which never moves any

    def _follow(self, event: Event) -> Iterator[Editable]:
        """Take account of an event that is no item, and yield what must go before it."""
        self._pools.follow(event)
        pool = editing.pool_of(event)
        if event["type"] == "open":
            self._earlier.check_order(self._pools[pool].agents)
            has_rules = isinstance(event.get("rules") or {}, dict)
            if self._keeps(pool) and has_rules and _allocator(self._pools[pool]) != "match":
                event["rules"] = {**part(event, "rules"), "moves_max": 0}
        elif event["type"] == "close":
            self._started.pop(pool, None)
            self._unpinning.pop(pool, None)
        elif unpinning := self._unpinning[pool].pop(str(event.get("item")), None):
            yield unpinning

    def _ending(self, line: int, pool: str, event: Event) -> Iterator[Editable]:
        allocator, mend = _allocator(self._pools.get(pool)), self._options.mend
        if not self._keeps(pool):
            if mend and allocator == "steady":
                yield line, editing.following(event, "improve", moves=_MOVES_MAX, envy_only=True)
        elif allocator is None:
            self._earlier.remarks.on_note(
                f"pool {quoted(pool)} is not opened here, so --keep leaves its pairs pinned"
            )
        else:
            if mend and pool in self._with_gaps:
                fields = {"moves": _MOVES_MAX, "idempotency_key": _ONCE}
                yield line, editing.following(event, "improve", **fields)
            yield from self._unpinning[pool].values()

    def _holders(self, event: Event) -> list[str]:
        """Those that may still hold the item. One that says nothing of copies keeps its own."""
        pool, item = editing.pool_of(event), str(event.get("item"))
        known, pairs = self._pools.get(pool), self._earlier.of(pool, item)
        pairs = [pair for pair in pairs if pair.item == item] or pairs
        if (earlier := len({pair.agent or pair.line for pair in pairs})) > 1:
            event["rules"] = {"copies": earlier, **part(event, "rules")}
        holders = []
        for agent in self._earlier.agents(pairs, item, known):
            if _may_hold(agent, event, known):
                holders.append(agent)
            else:
                text = f"{quoted(agent)} may not hold {quoted(item)} any more"
                self._earlier.remarks.note(pairs[0].line, text)
        return holders

    def _flush(self, last: bool = False) -> Iterator[Editable]:
        items, self._items = self._items, []
        by_pool = defaultdict(list)
        for item in items:
            by_pool[editing.pool_of(item.event)].append(item)
        for pool, its_items in by_pool.items():
            if known := self._pools.get(pool):
                _Limits(known, its_items, self._earlier).enforce(self._keeps(pool))
            if any(item.copies != len(item.firm_holders) for item in its_items):
                self._with_gaps.add(pool)
        later: list[Editable] = []
        for item in (item for item in items if item.holders):
            self._started[pool := editing.pool_of(item.event)] = item.event
            may_move = not last or pool in self._with_gaps or pool not in self._pools
            if rest := self._give_holders(item, pin=may_move and self._keeps(pool)):
                later.append(_update(item, rest))
            yield item.line, item.event
        yield from later
        yield from ((item.line, item.event) for item in items if not item.holders)

    def _give_holders(self, item: _Item, pin: bool) -> Event:
        """Write the holders into the item's event. Return the rules that must wait until later."""
        rules, pool = item.rules, editing.pool_of(item.event)
        rest = {} if item.copies == len(item.holders) else {"copies": item.copies}
        own_pins, listed_pins = rules.get("pinned"), names(rules, "pinned")
        if isinstance(own_pins, list):
            rest["pinned"] = rules.pop("pinned")
        if pin and not (own_pins is True and not rest):
            rules["pinned"] = item.firm_holders
            if listed_pins:
                rest["pinned"] = list(dict.fromkeys([*listed_pins, *item.firm_holders]))
            unpinning = _update(item, {"pinned": own_pins or False})
            self._unpinning[pool][str(item.event.get("item"))] = unpinning
        item.event["rules"] = {**rules, "copies": len(item.holders), "held_by": item.holders}
        return rest


_Pair = tuple[_Item, str]
_Limit = Callable[[_Item, str], tuple[Hashable, object]]
"""Which count a pair adds to, and the most that this count may be. No number is no limit."""


class _Limits:
    """Takes out the earlier pairs that are beyond `copies`, `per_zone`, `per_group` or `capacity`.

    The engine would let them stand, as it does any `held_by`. So they do on `rota`, where the items
    are in work. On `level` a copy is data, which stays where it is until it has somewhere to go.
    """

    def __init__(self, known: KnownPool, items: list[_Item], earlier: Pairs) -> None:
        self._items, self._remarks, self._agents = items, earlier.remarks, known.rules
        self._allocator, self._pool_rules = _allocator(known), part(known.opening, "rules")
        self._zone_count = len(set(map(self._zone, self._agents)))
        self._loads = Counter(agent for item in items for agent in item.holders)

    def enforce(self, keeping: bool) -> None:
        if self._allocator not in ("steady", "match") and not keeping:
            return
        limits = {"per_zone": self._per_zone, "per_group": self._per_group}
        for rule, limit in limits.items():
            if pairs := list(self._take_out(limit)):
                shown = listed([f"{item.event.get('item')} with {agent}" for item, agent in pairs])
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

    def _is_fixed(self, item: _Item, agent: str) -> bool:
        return item.is_pinned_to(agent) or bool(self._agents[agent].get("paused"))

    def _release(self, item: _Item, agent: str) -> None:
        self._loads[agent] -= 1
        if self._allocator == "level":
            item.loose.add(agent)
        else:
            item.holders.remove(agent)

    def _drop_spare(self, item: _Item) -> None:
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

    def _per_zone(self, item: _Item, agent: str) -> tuple[Hashable, object]:
        if self._zone_count == len(self._agents) or not isinstance(item.copies, int):
            return None, None
        most = self._pool_rules.get("per_zone") or -(-item.copies // self._zone_count)
        return (item, self._zone(agent)), most

    def _per_group(self, item: _Item, agent: str) -> tuple[Hashable, object]:
        limits = self._agents[agent].get("per_group", self._pool_rules.get("per_group"))
        if limits is None or (group := item.rules.get("group")) is None:
            return None, None
        return (agent, str(group)), limits.get(str(group)) if isinstance(limits, dict) else limits

    def _capacity(self, item: _Item, agent: str) -> tuple[Hashable, object]:
        return agent, self._agents[agent].get("capacity")

    def _tell(self, text: str) -> None:
        self._remarks.on_note(f"{self._remarks.file} {text}")


def _update(item: _Item, rules: Event) -> Editable:
    name = item.event.get("item")
    return item.line, editing.following(item.event, "update", item=name, rules=rules)


def _allocator(known: KnownPool | None) -> object:
    """None for a pool that was opened elsewhere."""
    return known and (known.opening.get("allocator") or "steady")


def _may_hold(agent: str, event: Event, known: KnownPool | None) -> bool:
    if known and agent not in known.rules:
        return False
    rules = part(event, "rules")
    lists = [names(rules, "only")] if rules.get("only") is not None else []
    if _allocator(known) in ("rota", "level") and event.get("wanted_by") is not None:
        lists.append(names(event, "wanted_by"))
    only = frozenset(lists[0]).intersection(*lists) if lists else None
    needs = frozenset(names(rules, "needs"))
    skills = frozenset(names(known.rules[agent], "skills")) if known else needs
    return ItemRules(only, frozenset(names(rules, "except")), needs).obstacle(agent, skills) is None
