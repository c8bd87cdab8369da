"""`--copies`, `--capacity`, `--except` and the file of agents, written into the events' rules.

What an event says itself outranks them, but for `except`, to which they add.
"""

from collections.abc import Iterable, Iterator

from streamfair.events.changes import to_json
from streamfair.events.parsing import EVENT_BYTES_MAX, Event
from streamfair.events.rejections import quoted
from streamfair.files import editing
from streamfair.files.editing import Editable, KnownPools, names, part
from streamfair.files.names import Names
from streamfair.files.options import ReadOptions, Remarks
from streamfair.files.side_files import AgentsFile, Pairs


class RuleApplier:
    def __init__(
        self, options: ReadOptions, agents: AgentsFile, barred: Pairs | None, remarks: Remarks
    ) -> None:
        self._options, self._agents, self._barred, self._remarks = options, agents, barred, remarks
        self._listed = Names(agents.rules)
        self._skills = Names(s for rules in agents.rules.values() for s in names(rules, "skills"))
        self._needed: set[str] = set()
        self._pools = KnownPools()

    def apply(self, events: Iterable[Editable]) -> Iterator[Editable]:
        for line, event in events:
            kind, later = editing.kind_of(event), []
            if isinstance(event, dict):
                if kind == "open":
                    self._open(event)
                elif kind == "join":
                    self._join(event)
                elif kind in ("item", "reopen", "update") and "item" in event:
                    self._item(line, event)
                self._pools.follow(event)
                if kind == "open":
                    later = _overflow(event)
                    if self._barred:
                        self._barred.check_order(self._pools[editing.pool_of(event)].agents)
            yield line, event
            yield from ((line, update) for update in later)
        if self._barred:
            self._barred.note_unknown()
        if not self._pools and (self._options.capacity is not None or self._agents.rules):
            file = self._remarks.file
            self._remarks.on_note(f"{file} opens no pool, so no agent's capacity or skills are set")

    def _open(self, event: Event) -> None:
        rules, weights = part(event, "rules"), part(event, "weights")
        if self._options.capacity is not None:
            rules.setdefault("capacity", self._options.capacity)
        if self._options.has_chores:
            rules["chores"] = True
        described = part(rules, "agents")
        for agent in names(event, "agents"):
            for listed in self._listed.meant(agent):
                if own := self._agents.rules[listed] | part(described, agent):
                    described[agent] = own
                if listed in self._agents.weights:
                    weights.setdefault(agent, self._agents.weights[listed])
        _put(rules, "agents", described)
        _put(event, "weights", weights)
        _put(event, "rules", rules)

    def _join(self, event: Event) -> None:
        for listed in self._listed.meant(str(event.get("agent"))):
            _put(event, "rules", self._agents.rules[listed] | part(event, "rules"))
            if listed in self._agents.weights:
                event.setdefault("weight", self._agents.weights[listed])

    def _item(self, line: int, event: Event) -> None:
        rules, item, pool = part(event, "rules"), str(event["item"]), editing.pool_of(event)
        is_update = event.get("type") == "update"
        if self._options.copies is not None and not is_update:
            rules.setdefault("copies", self._options.copies)
        own = rules.get("except", None if is_update else [])
        if self._barred and isinstance(own, list):
            known = self._pools.get(pool)
            more = self._barred.agents(self._barred.of(pool, item), item, known)
            _put(rules, "except", own + [agent for agent in more if agent not in own])
        for skill in names(rules, "needs"):
            self._check_skill(line, skill)
        _put(event, "rules", rules)

    def _check_skill(self, line: int, skill: str) -> None:
        if skill not in self._needed and skill not in self._skills:
            self._needed.add(skill)
            for other in self._skills.meant(skill):
                text = f"nobody has the skill {quoted(skill)}; did you mean {quoted(other)}?"
                self._remarks.note(line, text)


def _put(holder: Event, name: str, value: object) -> None:
    if value:
        holder[name] = value


def _overflow(opening: Event) -> list[Event]:
    """Take the agents' own rules out of an `open` that they make too large, to follow it."""
    if not part(part(opening, "rules"), "agents") or len(to_json(opening)) <= EVENT_BYTES_MAX:
        return []
    described = opening["rules"].pop("agents")
    return [editing.following(opening, "update", agent=a, rules=described[a]) for a in described]
