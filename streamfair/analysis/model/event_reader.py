"""What an event does to a model before any allocator has a say.

Events must have been accepted by the engine, and parsed exactly. So nothing is validated here, and
a `rules` with none of our keys can only be a producer's own.
"""

from collections.abc import Callable, Iterable
from fractions import Fraction
from itertools import count
from typing import Any

from streamfair.analysis.model.holdings import Agent, Effects, Item, Model
from streamfair.analysis.model.timers import AGENT_RULES, Fields, Timers, has_rule_of_time
from streamfair.events.scale import Scale

_WEIGHTS = Scale(9)
_PRECISION = 9
_SLACK = 2
_TOLERANCE = "0.05"


class EventReader:
    """Builds a model from an `open`, and applies each later event to it.

    The event's change then follows by `take_away`, `hand_out` and `finish`, which keep the timers
    in step. With `sized`, an item's `value` is its size and `wanted_by` means `only`, as on `rota`.
    """

    def __init__(self, opening: Fields, sized: bool, additive: bool = True) -> None:
        rules = _rules(opening)
        self.model = Model(rules.get("per_zone"), rules.get("zone_capacity"))
        self.scale = Scale(_given(opening, "precision", _PRECISION))
        self.moves_max: int | None = rules.get("moves_max")
        self.slack = _fraction(_given(rules, "slack", _SLACK))
        self.tolerance = _fraction(_given(rules, "tolerance", _TOLERANCE))
        self.aim: str = _given(rules, "aim", "weakest")
        self.lottery: str | None = _name(rules.get("lottery"))
        inherited = ("capacity", "per_group", "minimum", "size_max", *AGENT_RULES)
        self._newcomer = {key: rules.get(key) for key in inherited}
        """The rules of an agent that brings none of its own."""
        self.timers: Timers | None = None
        self._pool_rules = rules
        self._sized, self._additive = sized, additive
        self._numbers = count()
        self._handlers: dict[str, Callable[[Fields], None]] = {
            "item": self._arrive,
            "reopen": self._arrive,
            "remove": self._remove,
            "cancel": self._remove,
            "update": self._update,
            "join": self._join,
            "leave": self._leave,
            "weights": self._reweigh,
            "tick": self._tick,
            "accept": self._accept,
            "decline": self._decline,
        }
        weights, own_rules = _given(opening, "weights", {}), _given(rules, "agents", {})
        for listed in (rules, *own_rules.values()):
            self._keep_time(listed)
        for name in map(str, opening["agents"]):
            founder = {"agent": name, "weight": weights.get(name), "rules": own_rules.get(name)}
            self._join(founder)

    def read(self, event: Fields) -> Effects:
        effects = self.model.effects = Effects(event.get("type") or "item")
        if effects.kind in self._handlers:
            self._handlers[effects.kind](event)
        return effects

    def take_away(self, item: Item, holder: Agent) -> None:
        """The event's change takes a copy that the event itself has not released."""
        self.model.transfer(item, holder, None)
        if self.timers:
            self.timers.lose(item, holder)

    def in_turn_for(self, item: Item) -> list[Agent]:
        """The able agents, without those that are passed over for having missed the item."""
        able = list(self.model.able(item))
        return self.timers.in_round(item, able) if self.timers else able

    def hand_out(self, item: Item, taker: Agent) -> None:
        self.model.transfer(item, None, taker)
        if self.timers:
            self.timers.hand_out(item, taker, self.model.effects.sends(item, taker))

    def finish(self) -> None:
        """Call when the event's whole change has been carried out."""
        if self.timers:
            self.timers.finish()

    def _keep_time(self, rules: Fields) -> None:
        if self.timers is None and has_rule_of_time(rules):
            self.timers = Timers(self.model, self._pool_rules, self._set_item_rules)

    def _arrive(self, event: Fields) -> None:
        model, rules = self.model, _rules(event)
        self._keep_time(rules)
        item = Item(str(event["item"]), next(self._numbers), size=self.scale.one)
        model.effects.item = model.items[item.name] = item
        if not self._additive and event.get("tags") is not None:
            item.tags = tuple(sorted(set(map(str, event["tags"]))))
        elif not self._sized:
            item.default_value = self.scale.one
        self._set_item_rules(item, self._rules_of_item(event))
        self._set_values(item, event)
        model.enter(item)
        seeds = self._present(rules.get("held_by") or ())
        model.effects.seeded = bool(rules.get("held_by"))
        model.effects.sent_to = tuple(dict.fromkeys(item.pins + seeds))
        if self.timers:
            self.timers.arrive(item, rules)

    def _remove(self, event: Fields) -> None:
        model = self.model
        item = model.effects.item = model.items[str(event["item"])]
        if self.timers:
            self.timers.remove(item, done=model.effects.kind == "remove")
        model.remove(item)

    def _update(self, event: Fields) -> None:
        self._keep_time(rules := _rules(event))
        if event.get("item") is not None:
            self._update_item(self.model.items[str(event["item"])], event)
            return
        names = event["agents"] if event.get("agent") is None else [event["agent"]]
        for agent in self._present(names):
            self._update_agent(agent, rules)

    def _update_agent(self, agent: Agent, rules: Fields) -> None:
        self._set_agent_rules(agent, rules)
        self.model.alter(agent, revalued="skills" in rules)
        if "skills" in rules:
            for item in [item for item in agent.items if not item.limits.allow(agent)]:
                self._release(item, agent)

    def _update_item(self, item: Item, event: Fields) -> None:
        """Its holders let go while it changes, so that watchers see the old item leave."""
        model, holders = self.model, item.holders
        for holder in holders:
            model.transfer(item, holder, None)
        model.withdraw(item)
        self._set_item_rules(item, self._rules_of_item(event))
        self._set_values(item, event)
        model.enter(item)
        for holder in holders:
            model.transfer(item, None, holder)
            if not item.limits.allow(holder):
                self._release(item, holder)
        model.effects.item, model.effects.sent_to = item, item.pins
        if self.timers:
            self.timers.update_item(item, _rules(event))

    def _tick(self, event: Fields) -> None:
        if self.timers:
            self.timers.tick(self.timers.read_tick(event))

    def _accept(self, event: Fields) -> None:
        if self.timers:
            self.timers.accept(*self.copy_in(event))

    def _decline(self, event: Fields) -> None:
        item, agent = self.copy_in(event)
        item.declined_by |= {agent.name}
        self._update_item(item, {"rules": {"except": [*item.limits.barred, agent.name]}})
        if self.timers:
            self.timers.decline(item, agent)

    def copy_in(self, answer: Fields) -> tuple[Item, Agent]:
        """The item and the agent of an `accept` or a `decline`. Raises `KeyError` if gone."""
        return self.model.items[str(answer["item"])], self.model.agents[str(answer["agent"])]

    def _release(self, item: Item, holder: Agent) -> None:
        self.model.release(item, holder)
        if self.timers:
            self.timers.lose(item, holder)

    def _join(self, event: Fields) -> None:
        model, weight = self.model, _WEIGHTS.units(_given(event, "weight", 1))
        self._keep_time(_rules(event))
        agent = Agent(str(event["agent"]), next(self._numbers), weight)
        model.agents[agent.name] = agent
        self._set_agent_rules(agent, self._newcomer | _rules(event))
        for name, value in _given(event, "values", {}).items():
            if item := model.items.get(name):
                item.values[agent], agent.named_in[item] = self.scale.units(value), None
        model.alter(agent, revalued=True)

    def _leave(self, event: Fields) -> None:
        model = self.model
        agent = model.agents[str(event["agent"])]
        for item in list(agent.items):
            self._release(item, agent)
        if self.timers:
            self.timers.leave(agent)
        for item in agent.named_in:
            del item.values[agent]
        del model.agents[agent.name]
        model.alter(agent, revalued=True)

    def _reweigh(self, event: Fields) -> None:
        for agent in self._present(event["weights"]):
            agent.weight = _WEIGHTS.units(event["weights"][agent.name])
            self.model.alter(agent, revalued=False)

    def _set_agent_rules(self, agent: Agent, rules: Fields) -> None:
        agent.capacity = rules.get("capacity", agent.capacity)
        was_paused, agent.paused = agent.paused, bool(rules.get("paused", agent.paused))
        agent.per_group = rules.get("per_group", agent.per_group)
        agent.minimum = rules.get("minimum", agent.minimum) or 0
        agent.zone = _name(rules.get("zone", agent.zone))
        agent.leads = rules.get("leads", agent.leads) is not False
        if "size_max" in rules:
            size = rules["size_max"]
            agent.size_max = None if size is None else int(_fraction(size) * self.scale.one)
        if "skills" in rules:
            agent.skills = _names(rules["skills"])
        if self.timers:
            self.timers.update_agent(agent, rules, resumed=was_paused and not agent.paused)

    def _rules_of_item(self, event: Fields) -> Fields:
        """With the `only` that `wanted_by` stands for, where values are sizes."""
        rules, wanted_by = _rules(event), event.get("wanted_by")
        if wanted_by is None or not self._sized:
            return rules
        return rules | {"only": _names(wanted_by) & _names(_given(rules, "only", wanted_by))}

    def _set_item_rules(self, item: Item, rules: Fields) -> None:
        if "only" in rules:
            only = None if rules["only"] is None else _names(rules["only"])
            item.limits = item.limits._replace(only=only)
        if "except" in rules:
            item.limits = item.limits._replace(barred=_names(rules["except"]))
        if "needs" in rules:
            item.limits = item.limits._replace(needs=_names(rules["needs"]))
        item.copies = rules.get("copies", item.copies) or 1
        item.priority = rules.get("priority", item.priority) or 0
        item.group = _name(rules.get("group", item.group))
        if "prefer" in rules:
            tiers = (tier if isinstance(tier, list) else [tier] for tier in rules["prefer"] or ())
            item.prefer = tuple(map(_names, tiers))
        if "pinned" in rules:
            pinned = rules["pinned"]
            item.stays = pinned is True
            item.pins = self._present(pinned) if isinstance(pinned, list) else ()
        item.pins = tuple(filter(item.limits.allow, item.pins))

    def _set_values(self, item: Item, event: Fields) -> None:
        value, values, wanted_by = event.get("value"), event.get("values"), event.get("wanted_by")
        units = None if value is None else self.scale.units(value)
        item.size = item.size if units is None else abs(units)  # a chore is work too
        if wanted_by is not None and not self._sized:
            values = dict.fromkeys(map(str, wanted_by), 1 if value is None else value)
        elif units is not None and not self._sized:
            item.forget_values()
            item.default_value = units
        if values is not None:
            if not event.get("merge"):
                item.forget_values()
            for agent in self._present(values):
                item.values[agent] = self.scale.units(values[agent.name])
                agent.named_in[item] = None

    def _present(self, names: Iterable[object]) -> tuple[Agent, ...]:
        agents = self.model.agents
        return tuple(agents[name] for name in dict.fromkeys(map(str, names)) if name in agents)


def _given(fields: Fields, name: str, default: Any) -> Any:
    return default if fields.get(name) is None else fields[name]


def _rules(event: Fields) -> Fields:
    rules = event.get("rules")
    return rules if isinstance(rules, dict) else {}


def _fraction(number: object) -> Fraction:
    return Fraction(_WEIGHTS.units(number), _WEIGHTS.one)


def _name(name: object) -> str | None:
    return None if name is None else str(name)


def _names(names: Iterable[object] | None) -> frozenset[str]:
    return frozenset(map(str, names or ()))
