"""`--from`: events that start a pool from an earlier assignment, and so move little.

Held items go first, each with just the copies that it has holders for. Only when all of those are
in place are the missing copies and the new items handed out, so that none of them takes the room
of an item that someone holds already.

To *keep* the earlier pairs, they arrive pinned. An `improve` can then rearrange nothing but the
new copies, and last the pins are lifted. A pair that must give way to make room is left out from
the start; see `kept_pairs`. An allocator that would go on to move items for fairness is opened with
`moves_max` 0.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from streamfair.engine.keys import UNTIL_CLOSE
from streamfair.events.parsing import Event
from streamfair.events.rejections import quoted
from streamfair.events.rules import ItemRules
from streamfair.files.options import ReadOptions
from streamfair.files.side_files import editing
from streamfair.files.side_files.editing import Editable, KnownPool, KnownPools, names, part
from streamfair.files.side_files.kept_pairs import Item, conduct_of, enforce_limits, make_room
from streamfair.files.side_files.pairs import Pairs

_MOVES_MAX = 10**9
_ONCE = f"{UNTIL_CLOSE}--from"
"""An idempotency key. If the file is sent again the pins are gone, so the `improve` must not run
again. After a `close` the items arrive anew with their pins, and the pool has forgotten the key."""


class Starter:
    def __init__(self, earlier: Pairs, options: ReadOptions, planning: bool) -> None:
        """If `planning`, the caller goes on to level the pool itself, with its own `improve`."""
        self._earlier, self._options, self._planning = earlier, options, planning
        self.holders: dict[tuple[str, str], list[str]] = {}
        """By pool and item, the earlier holders against which moves are to be counted."""
        self._pools = KnownPools()
        self._items: list[Item] = []
        """The items since the last event that was neither an item nor an `open`."""
        self._started: dict[str, Event] = {}
        """An event of each open pool that has been given holders."""
        self._with_gaps: set[str] = set()
        """The pools in which the allocator has a copy to place or to move."""
        self._unpinning: dict[str, dict[str, Editable]] = defaultdict(dict)
        """By pool and item, the `update` that takes our pins off again."""
        self._in_use: set[str] = set()
        """The pools that have been sent an item."""
        self._waiting: list[Editable] = []
        """The copies for which there is no room. They come last, since each pin that is lifted
        would otherwise start another search for room."""

    def apply(self, events: Iterable[Editable]) -> Iterator[Editable]:
        line = 1
        for line, event in events:
            kind = editing.kind_of(event)
            if isinstance(event, dict) and kind == "item":
                if "held_by" not in part(event, "rules"):
                    self._items.append(Item(line, event, self._holders(event)))
                    continue
                self._in_use.add(pool := editing.pool_of(event))
                self.holders[pool, str(event.get("item"))] = names(event["rules"], "held_by")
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
        yield from self._waiting

    def _keeps(self, pool: str) -> bool:
        """Whether the earlier pairs must be pinned, to hold them while the gaps are filled."""
        if pool not in self._pools:
            return self._options.keep
        conduct = conduct_of(self._pools[pool])
        by_default = not conduct.moves_for_fairness or (conduct.has_sizes and self._planning)
        return conduct.moves_items and (self._options.keep or by_default)

    def _follow(self, event: Event) -> Iterator[Editable]:
        """Take account of an event that is no item, and yield what must go before it."""
        self._pools.follow(event)
        pool = editing.pool_of(event)
        if event["type"] == "open":
            self._earlier.check_order(self._pools[pool].agents)
            has_rules = isinstance(event.get("rules") or {}, dict)
            moves_for_fairness = conduct_of(self._pools[pool]).moves_for_fairness
            if self._keeps(pool) and has_rules and moves_for_fairness:
                event["rules"] = {**part(event, "rules"), "moves_max": 0}
        elif event["type"] == "close":
            self._started.pop(pool, None)
            self._unpinning.pop(pool, None)
        elif unpinning := self._unpinning[pool].pop(str(event.get("item")), None):
            yield unpinning

    def _ending(self, line: int, pool: str, event: Event) -> Iterator[Editable]:
        conduct, mend = conduct_of(self._pools.get(pool)), self._options.mend
        if not self._keeps(pool):
            if mend and conduct.moves_for_fairness and not conduct.has_sizes:
                yield line, editing.following(event, "improve", moves=_MOVES_MAX, envy_only=True)
        elif pool not in self._pools:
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
        unplaced = set[Item]()
        for pool, its_items in by_pool.items():
            if known := self._pools.get(pool):
                enforce_limits(known, its_items, self._earlier.remarks, self._keeps(pool))
                is_whole = last and pool not in self._in_use
                if is_whole and self._keeps(pool) and not conduct_of(known).has_sizes:
                    unplaced.update(self._make_room(known, its_items))
            for item in its_items:
                self.holders[pool, item.name] = item.allowed if self._keeps(pool) else item.holders
            if any(item.copies != len(item.firm_holders) for item in its_items):
                self._with_gaps.add(pool)
            if self._keeps(pool) and known:  # its gaps are improved even if no pair has stayed
                self._started[pool] = its_items[0].event
        self._in_use.update(by_pool)
        items = [item for item in items if item not in unplaced]
        later: list[Editable] = []
        for item in (item for item in items if item.holders):
            self._started[pool := editing.pool_of(item.event)] = item.event
            may_move = not last or pool in self._with_gaps or pool not in self._pools
            if rest := self._give_holders(item, pin=may_move and self._keeps(pool)):
                later.append(_update(item, rest))
            yield item.line, item.event
        yield from later
        yield from ((item.line, item.event) for item in items if not item.holders)

    def _make_room(self, known: KnownPool, items: list[Item]) -> Iterator[Item]:
        """Put off the copies that will wait, and yield the items of which all copies will."""
        if all(item.copies == len(item.holders) == len(item.allowed) for item in items):
            return
        pairs = sum(len(item.holders) for item in items)
        for item, placed in make_room(known, items).items():
            if placed:
                self._waiting.append(_update(item, {"copies": item.copies}))
                item.event["rules"] = {**item.rules, "copies": placed}
            else:
                self._waiting.append((item.line, item.event))
                yield item
        if moved := pairs - sum(len(item.holders) for item in items):
            remarks, why = self._earlier.remarks, "as a copy could not be placed otherwise"
            remarks.on_note(f"{remarks.file}: {moved:,} of its pairs must move, {why}")

    def _give_holders(self, item: Item, pin: bool) -> Event:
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
            self._unpinning[pool][item.name] = unpinning
        item.event["rules"] = {**rules, "copies": len(item.holders), "held_by": item.holders}
        return rest


def _update(item: Item, rules: Event) -> Editable:
    name = item.event.get("item")
    return item.line, editing.following(item.event, "update", item=name, rules=rules)


def _may_hold(agent: str, event: Event, known: KnownPool | None) -> bool:
    if known and agent not in known.rules:
        return False
    rules = part(event, "rules")
    lists = [names(rules, "only")] if rules.get("only") is not None else []
    if conduct_of(known).has_sizes and event.get("wanted_by") is not None:
        lists.append(names(event, "wanted_by"))
    only = frozenset(lists[0]).intersection(*lists) if lists else None
    needs = frozenset(names(rules, "needs"))
    skills = frozenset(names(known.rules[agent], "skills")) if known else needs
    return ItemRules(only, frozenset(names(rules, "except")), needs).obstacle(agent, skills) is None
