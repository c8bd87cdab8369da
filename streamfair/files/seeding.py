"""`--from`: events that start a pool from an existing assignment, and so move little.

Held items go first, each with just the copies that it has holders for. Only when all of those are
in place are the missing copies and the new items handed out, so that none of them takes the room
of an item that someone holds already.
"""

from collections.abc import Iterable, Iterator

from streamfair.engine.events import Event
from streamfair.engine.rejections import quoted
from streamfair.files import drafts
from streamfair.files.drafts import Draft, Team, Teams, names, part
from streamfair.files.pairs import Pairs


class Seeding:
    def __init__(self, held: Pairs, mend: bool) -> None:
        self._held, self._mend = held, mend
        self._teams = Teams()
        self._updates: list[Draft] = []
        self._newcomers: list[Draft] = []
        self._seeded: dict[str, Event] = {}
        """An event of each open pool that has been given holders."""

    def apply(self, events: Iterable[Draft]) -> Iterator[Draft]:
        line = 1
        for line, event in events:
            kind = drafts.kind_of(event)
            if isinstance(event, dict) and kind == "item":
                if not self._seed(line, event):
                    self._newcomers.append((line, event))
                    continue
            elif isinstance(event, dict):
                if kind != "open":
                    yield from self._put_off()
                self._follow(event)
            yield line, event
        yield from self._put_off()
        self._held.note_unknown()
        for pool, event in self._seeded.items():
            if self._mend and _allocator(self._teams.get(pool)) == "steady":
                yield line, drafts.following(event, "improve", envy_only=True)

    def _follow(self, event: Event) -> None:
        self._teams.follow(event)
        if event["type"] == "open":
            self._held.check_order(self._teams[drafts.pool_of(event)].agents)
        elif event["type"] == "close":
            self._seeded.pop(drafts.pool_of(event), None)

    def _put_off(self) -> list[Draft]:
        events, self._updates, self._newcomers = self._updates + self._newcomers, [], []
        return events

    def _seed(self, line: int, event: Event) -> bool:
        """Give the item its holders, if it has any left."""
        pool, item, rules = drafts.pool_of(event), str(event.get("item")), part(event, "rules")
        team, pairs = self._teams.get(pool), self._held.of(pool, item)
        pairs = [pair for pair in pairs if pair.item == item] or pairs
        if not pairs or "held_by" in rules:
            return "held_by" in rules
        earlier = len({pair.agent or pair.line for pair in pairs})
        if earlier > 1:
            event["rules"] = rules = {"copies": earlier, **rules}
        holders = []
        for agent in self._held.agents(pairs, item, team):
            if _may_hold(agent, event, team):
                holders.append(agent)
            else:
                text = f"{quoted(agent)} may not hold {quoted(item)} any more"
                self._held.remarks.note(pairs[0].line, text)
        if not holders:
            return False
        later = {"copies": rules.get("copies", 1)} if rules.get("copies", 1) != len(holders) else {}
        if isinstance(rules.get("pinned"), list):
            later["pinned"] = rules.pop("pinned")
        if later:
            update = drafts.following(event, "update", item=event.get("item"), rules=later)
            self._updates.append((line, update))
        event["rules"] = {**rules, "copies": len(holders), "held_by": holders}
        self._seeded[pool] = event
        return True


def _allocator(team: Team | None) -> object:
    """None for a pool that was opened elsewhere."""
    return team and (team.opening.get("allocator") or "steady")


def _may_hold(agent: str, item: Event, team: Team | None) -> bool:
    rules = part(item, "rules")
    if rules.get("only") is not None and agent not in names(rules, "only"):
        return False
    if _allocator(team) == "rota" and agent not in (names(item, "wanted_by") or [agent]):
        return False
    if team and not (agent in team.skills and {*names(rules, "needs")} <= {*team.skills[agent]}):
        return False
    return agent not in names(rules, "except")
