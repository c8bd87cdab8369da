"""`--from`: events that start a pool from an existing assignment, and so move little.

Held items go first, each with just the copies that it has holders for. Only when all of those are
in place are the missing copies and the new items handed out, so that none of them takes the room
of an item that someone holds already.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import orjson

from streamfair.events.changes import to_json
from streamfair.events.parsing import Event
from streamfair.events.rejections import quoted
from streamfair.files import editing
from streamfair.files.editing import Editable, KnownPool, KnownPools, names, part
from streamfair.files.side_files import Pairs

_MOVES_MAX = 10**9


@dataclass
class _Seed:
    line: int
    event: Event
    holders: list[str]

    @property
    def copies(self) -> object:
        return part(self.event, "rules").get("copies", 1)

    def claim_of(self, agent: str) -> tuple[bool, bool, float]:
        """An agent with too many items gives up those on which it has the least claim."""
        pinned = part(self.event, "rules").get("pinned")
        is_pinned = pinned is True or (isinstance(pinned, list) and agent in pinned)
        is_spare = isinstance(self.copies, int) and len(self.holders) > self.copies
        written = part(self.event, "values").get(agent, self.event.get("value"))
        try:
            return is_pinned, not is_spare, float(orjson.loads(to_json(written)))
        except (TypeError, ValueError):
            return is_pinned, not is_spare, 0


class Seeding:
    def __init__(self, held: Pairs, mend: bool) -> None:
        self._held, self._mend = held, mend
        self._pools = KnownPools()
        self._seeds: list[_Seed] = []
        """The items since the last event that was neither an item nor an `open`."""
        self._seeded: dict[str, Event] = {}
        """An event of each open pool that has been given holders."""

    def apply(self, events: Iterable[Editable]) -> Iterator[Editable]:
        line = 1
        for line, event in events:
            kind = editing.kind_of(event)
            if isinstance(event, dict) and kind == "item":
                if "held_by" not in part(event, "rules"):
                    self._seeds.append(_Seed(line, event, self._holders(event)))
                    continue
            elif isinstance(event, dict):
                if kind != "open":
                    yield from self._flush()
                self._follow(event)
            yield line, event
        yield from self._flush()
        self._held.check_matched()
        self._held.note_unknown()
        for pool, event in self._seeded.items():
            if self._mend and _allocator(self._pools.get(pool)) == "steady":
                yield line, editing.following(event, "improve", moves=_MOVES_MAX, envy_only=True)

    def _follow(self, event: Event) -> None:
        self._pools.follow(event)
        if event["type"] == "open":
            self._held.check_order(self._pools[editing.pool_of(event)].agents)
        elif event["type"] == "close":
            self._seeded.pop(editing.pool_of(event), None)

    def _holders(self, event: Event) -> list[str]:
        """Those that may still hold the item. One that says nothing of copies keeps its own."""
        pool, item = editing.pool_of(event), str(event.get("item"))
        known, pairs = self._pools.get(pool), self._held.of(pool, item)
        pairs = [pair for pair in pairs if pair.item == item] or pairs
        if (earlier := len({pair.agent or pair.line for pair in pairs})) > 1:
            event["rules"] = {"copies": earlier, **part(event, "rules")}
        holders = []
        for agent in self._held.agents(pairs, item, known):
            if _may_hold(agent, event, known):
                holders.append(agent)
            else:
                text = f"{quoted(agent)} may not hold {quoted(item)} any more"
                self._held.remarks.note(pairs[0].line, text)
        return holders

    def _flush(self) -> Iterator[Editable]:
        self._fit_capacities()
        seeds, self._seeds = self._seeds, []
        later: list[Editable] = []
        for seed in (seed for seed in seeds if seed.holders):
            event, rules = seed.event, part(seed.event, "rules")
            rest = {} if seed.copies == len(seed.holders) else {"copies": seed.copies}
            if isinstance(rules.get("pinned"), list):
                rest["pinned"] = rules.pop("pinned")
            if rest:
                update = editing.following(event, "update", item=event.get("item"), rules=rest)
                later.append((seed.line, update))
            event["rules"] = {**rules, "copies": len(seed.holders), "held_by": seed.holders}
            self._seeded[editing.pool_of(event)] = event
            yield seed.line, event
        yield from later
        yield from ((seed.line, seed.event) for seed in seeds if not seed.holders)

    def _fit_capacities(self) -> None:
        """On `rota` the items are in work, and so stay even with an agent that has too many."""
        bundles = defaultdict(list)
        for seed in self._seeds:
            for agent in seed.holders:
                bundles[editing.pool_of(seed.event), agent].append(seed)
        for (pool, agent), bundle in bundles.items():
            known = self._pools.get(pool)
            rules = known.rules[agent] if known and _allocator(known) == "steady" else {}
            most = rules.get("capacity")
            if isinstance(most, int) and 0 <= most < len(bundle) and not rules.get("paused"):
                bundle.sort(key=lambda seed: seed.claim_of(agent), reverse=True)
                for seed in bundle[most:]:
                    if not seed.claim_of(agent)[0]:
                        seed.holders.remove(agent)
                self._held.remarks.on_note(
                    f"{self._held.remarks.file} gives {quoted(agent)} {len(bundle):,}, "
                    f"but its capacity is {most:,}; it keeps those that it values most"
                )


def _allocator(known: KnownPool | None) -> object:
    """None for a pool that was opened elsewhere."""
    return known and (known.opening.get("allocator") or "steady")


def _may_hold(agent: str, item: Event, known: KnownPool | None) -> bool:
    rules = part(item, "rules")
    if rules.get("only") is not None and agent not in names(rules, "only"):
        return False
    if _allocator(known) == "rota" and agent not in (names(item, "wanted_by") or [agent]):
        return False
    if known and agent not in known.rules:
        return False
    if known and not {*names(rules, "needs")} <= {*names(known.rules[agent], "skills")}:
        return False
    return agent not in names(rules, "except")
