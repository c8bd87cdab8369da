"""Random streams of all events and rules, and a plain model that judges what is published.

The model knows a pool only from its events and changes. It shares nothing with the engine.
"""

import json
from collections import Counter
from dataclasses import dataclass, replace
from itertools import combinations, count, product
from math import ceil

from streamfair import fairness
from streamfair.engine import Engine, Rejected, snapshot
from streamfair.engine.event_types import read
from streamfair.events import changes

SKILLS = ["es", "fr"]
ZONES = ["x", "y", "z", None]
GROUPS = ["g", "h", "k"]
PALETTES = [[0, 1], [1], [0, 1, 2, 3], range(1, 10), range(90, 100), [1, 2, 30, 1000], [1, 10**30]]


@dataclass(frozen=True)
class Kind:
    """What a stream may use."""

    allocator: str = "steady"
    weights: bool = False
    eligibility: bool = False
    capacities: bool = False
    copies: bool = False
    signs: tuple = (1,)
    pins: bool = False
    """Also seeded holders, and capacities that fall below what an agent holds."""
    moves_max: int | None = None
    agents_max: int = 6
    items_max: int = 14
    zones: bool = False
    groups: bool = False
    """Also `prefer` on `rota`."""


PROMISED = {
    "goods, weights": Kind(weights=True),
    "goods, weights, who may hold what": Kind(weights=True, eligibility=True),
    "goods, weights, capacities": Kind(weights=True, capacities=True),
    "goods, copies": Kind(copies=True),
    "chores, weights": Kind(weights=True, signs=(-1,)),
    "goods and chores": Kind(signs=(1, -1)),
}


def zoned_kind(random, **fixed):
    """Like `any_kind`, with zones, groups or both."""
    zones, groups = random.choice([(True, False), (False, True), (True, True)])
    kind = any_kind(random, zones=zones, groups=groups)
    return replace(kind, **{"copies": kind.copies or zones} | fixed)


def any_kind(random, **fixed):
    switches = ["weights", "eligibility", "capacities", "copies", "pins"]
    kind = Kind(
        **{switch: random.random() < 0.6 for switch in switches},
        signs=random.choice([(1,), (1,), (-1,), (1, -1)]),
        moves_max=random.choice([None, None, None, 0, 2]),
    )
    return replace(kind, **fixed)


class Model:
    def __init__(self, opening):
        rules = opening["rules"]
        self.capacity, self.moves_max = rules.get("capacity"), rules.get("moves_max")
        self.per_zone, self.per_group = rules.get("per_zone"), rules.get("per_group")
        self.allocator = opening["allocator"]
        self.agents, self.items, self.holders, self.waiting = {}, {}, {}, set()
        for agent in opening["agents"]:
            self.seat(agent, opening["weights"][agent], rules["agents"][agent])

    def seat(self, agent, weight, rules):
        usual = {"capacity": self.capacity, "skills": [], "paused": False}
        usual |= {"zone": None, "per_group": self.per_group}
        self.agents[agent] = {**usual, **rules, "weight": weight}

    def value(self, item, agent):
        return int(self.items[item]["values"].get(agent, self.items[item]["plain"]))

    def may_hold(self, item, agent):
        rules = self.items[item]
        return (
            (rules.get("only") is None or agent in rules["only"])
            and agent not in (rules.get("except") or [])
            and set(rules.get("needs") or []) <= set(self.agents[agent]["skills"])
        )

    def pins(self, item):
        pinned = self.items[item].get("pinned")
        return pinned if isinstance(pinned, list) else []

    def copies(self, item):
        return self.items[item].get("copies", 1)

    def bundle(self, agent, holders=None):
        return [item for item, held in (holders or self.holders).items() if agent in held]

    def room(self, agent, holders=None):
        capacity = self.agents[agent]["capacity"]
        return 10**9 if capacity is None else capacity - len(self.bundle(agent, holders))

    def zone(self, agent):
        return self.agents[agent]["zone"] or ("alone", agent)

    def zone_room(self, item, zone, holders=None):
        zones = len(set(map(self.zone, self.agents)))
        limit = self.per_zone or ceil(self.copies(item) / zones)
        return limit - sum(self.zone(one) == zone for one in (holders or self.holders)[item])

    def group_room(self, group, agent, holders=None):
        limit = self.agents[agent]["per_group"]
        limit = limit.get(group) if isinstance(limit, dict) else limit
        if group is None or limit is None:
            return 10**9
        return limit - sum(self.group(one) == group for one in self.bundle(agent, holders))

    def group(self, item):
        return self.items[item].get("group")

    def is_fixed(self, item, agent):
        pinned = self.items[item].get("pinned") is True or agent in self.pins(item)
        return pinned or self.agents[agent]["paused"]

    def violations(self, holders=None):
        names = list(self.agents)
        shares = [
            fairness.Share(
                self.bundle(name, holders), one["weight"], one["capacity"], one["paused"]
            )
            for name, one in self.agents.items()
        ]
        found = fairness.ef1_violations_with_rules(
            shares,
            lambda item, at: self.value(item, names[at]),
            lambda item, at: self.may_hold(item, names[at]),
        )
        return ((names[one.agent], names[one.envied], ceil(one.amount)) for one in found)

    def write(self, event):
        kind, item, agent = event["type"], event.get("item"), event.get("agent")
        rules = event.get("rules", {})
        if kind in ("item", "reopen"):
            self.items[item], self.holders[item] = {"values": {}, "plain": 1}, []
        if kind in ("item", "reopen", "update") and item:
            self.items[item] |= self._worth(event) | rules
        elif kind == "update":
            self.agents[agent] |= rules
        elif kind in ("remove", "cancel"):
            del self.items[item]
        elif kind == "join":
            self.seat(agent, event["weight"], rules)
            for name, one in self.items.items():
                one["values"][agent] = event["values"].get(name, one["plain"])
        elif kind == "leave":
            del self.agents[agent]
        for name, weight in event.get("weights", {}).items():
            self.agents[name]["weight"] = weight
        for name, one in self.items.items():
            if pins := self.pins(name):
                one["pinned"] = [at for at in pins if at in self.agents and self.may_hold(name, at)]

    def _worth(self, event):
        if event.get("merge"):
            return {"values": self.items[event["item"]]["values"] | event["values"]}
        if "value" in event or "values" in event:
            return {"values": dict(event.get("values", {})), "plain": event.get("value", 0)}
        return {}

    def hear(self, event, change):
        """Apply an event and its change, and assert every rule."""
        self.write(event)
        for entry in change["changes"]:
            held = self.holders[entry["item"]]
            assert entry["to"] not in held
            if entry["from"] is None:
                held.append(entry["to"])
            else:
                at = held.index(entry["from"])
                held[at : at + 1] = [entry["to"]] if entry["to"] else []
        for item, leader in change.get("leaders", {}).items():
            self.holders[item].remove(leader)
            self.holders[item].insert(0, leader)
        for item in self.holders.keys() - self.items.keys():
            assert not self.holders.pop(item)
        self._check_entries(event, change)
        for item, held in self.holders.items():
            assert len(held) <= self.copies(item)
            assert all(agent in self.agents and self.may_hold(item, agent) for agent in held)
            assert set(self.pins(item)) <= set(held)
        waiting = {item for item in self.items if len(self.holders[item]) < self.copies(item)}
        assert change.get("waiting", []) == self.in_order(waiting - self.waiting)
        self.waiting = waiting

    def in_order(self, items):
        arrived = (item for item in self.items if item in items)
        return sorted(arrived, key=lambda item: -self.items[item].get("priority", 0))

    def _check_entries(self, event, change):
        seeded = event.get("rules", {}).get("held_by", [])
        for entry in change["changes"]:
            item, giver, taker = entry["item"], entry["from"], entry["to"]
            own = item == event.get("item")
            if taker and taker not in self.pins(item) and not (own and taker in seeded):
                assert not self.agents[taker]["paused"]
                assert self.room(taker) >= 0
                assert self.zone_room(item, self.zone(taker)) >= 0
                assert self.group_room(self.group(item), taker) >= 0
            staying = giver in self.agents and item in self.items and self.may_hold(item, giver)
            if staying and not (own and {"copies", "pinned"} & event.get("rules", {}).keys()):
                displaced = self.allocator == "match" and event["type"] == "improve"
                assert taker or displaced, "a placed copy was put back to wait"
                assert not self.is_fixed(item, giver)

    def can_place_more(self, by_chains):
        """Whether the flow of copies has an augmenting path, from a waiting item to room."""
        nodes = [("item", item) for item in self.waiting]
        for node in nodes:
            if node[0] == "agent" and self.room(node[1]) > 0:
                return True
            onward = self._forward(*node) + (self._back(*node) if by_chains else [])
            nodes += [one for one in dict.fromkeys(onward) if one not in nodes]
        return False

    def _forward(self, kind, name, detail=None):
        """The flow goes through item, (item, zone), (agent, group) and agent."""
        if kind == "item":
            zones = set(map(self.zone, self.agents))
            return [("zone", name, zone) for zone in zones if self.zone_room(name, zone) > 0]
        if kind == "zone" and self.zone_room(name, detail) >= 0:
            return [
                ("group", agent, self.group(name))
                for agent, rules in self.agents.items()
                if self.zone(agent) == detail and agent not in self.holders[name]
                if not rules["paused"] and self.may_hold(name, agent) and self.room(agent) >= 0
                if self.group_room(self.group(name), agent) >= 0
            ]
        return [("agent", name)] if kind == "group" and self.group_room(detail, name) > 0 else []

    def _back(self, kind, name, detail=None):
        """Against the flow: a copy leaves its holder, and perhaps its zone."""
        if kind == "zone":
            return [("item", name)]
        held = [] if kind == "item" else self.bundle(name)
        held = [one for one in held if kind == "agent" or self.group(one) == detail]
        return [("zone", one, self.zone(name)) for one in held if not self.is_fixed(one, name)]

    def allocations(self, sizes):
        """By brute force, every allocation within the rules. Nothing may be pinned."""
        choices = []
        for item, held in self.holders.items():
            fixed = [agent for agent in held if self.is_fixed(item, agent)]
            active = [agent for agent, rules in self.agents.items() if not rules["paused"]]
            able = [agent for agent in active if self.may_hold(item, agent)]
            counts = [size - len(fixed) for size in sizes(item) if size >= len(fixed)]
            choices.append([[*fixed, *some] for n in counts for some in combinations(able, n)])
        limits = {one: rules["capacity"] for one, rules in self.agents.items()}
        for choice in product(*choices):
            loads = Counter(agent for held in choice for agent in held)
            if all(limits[one] is None or load <= limits[one] for one, load in loads.items()):
                holders = dict(zip(self.holders, choice, strict=True))
                if self.is_within_limits(holders):
                    yield holders

    def is_within_limits(self, holders):
        return not any(
            one["zone"] or one["per_group"] is not None for one in self.agents.values()
        ) or all(
            self.zone_room(item, self.zone(agent), holders) >= 0
            and self.group_room(self.group(item), agent, holders) >= 0
            for item, held in holders.items()
            for agent in held
        )


class Script:
    """Draws the next event from the model's present state."""

    def __init__(self, random, kind):
        self.random, self.kind = random, kind
        self.palette = random.choice(PALETTES)
        self.numbers, self.gone, self.left = count(), [], []
        agents = [f"a{next(self.numbers)}" for _ in range(random.randint(2, kind.agents_max))]
        rules = {"agents": {agent: self.agent_rules() for agent in agents}}
        if kind.allocator == "steady":
            rules |= {"chores": -1 in kind.signs, "moves_max": kind.moves_max}
        if kind.capacities:
            rules["capacity"] = random.choice([None, 1, 2, 3])
        if kind.zones:
            rules["per_zone"] = random.choice([None, None, 1, 2])
        if kind.groups:
            rules["per_group"] = self.group_limits()
        weights = {agent: self.weight() for agent in agents}
        self.opening = {"type": "open", "agents": agents, "weights": weights, "rules": rules}
        self.opening |= {"allocator": kind.allocator, "precision": 0}
        self.model = Model(self.opening)

    def maybe(self, chance):
        return self.random.random() < chance

    def some(self, names, most=3):
        return self.random.sample(list(names), self.random.randint(0, min(most, len(names))))

    def weight(self):
        return self.random.randint(1, 3) if self.kind.weights else 1

    def number(self):
        return str(self.random.choice(self.palette) * self.random.choice(self.kind.signs))

    def worth(self):
        if self.maybe(0.25):
            return {"value": self.number()}
        density = self.random.choice([1, 1, 0.5, 0.1])
        return {"values": {one: self.number() for one in self.model.agents if self.maybe(density)}}

    def group_limits(self):
        by_group = {group: self.random.randint(0, 2) for group in self.some(GROUPS)}
        return self.random.choice([None, 1, 1, 2, by_group])

    def agent_rules(self, held=0):
        rules = {"paused": self.maybe(0.15)} if self.maybe(0.6) else {}
        if self.kind.eligibility and self.maybe(0.6):
            rules["skills"] = self.some(SKILLS)
        if self.kind.capacities and self.maybe(0.6):
            least = 0 if self.kind.pins else held
            rules["capacity"] = self.random.choice([None, least, least + 1, least + 2, least + 3])
        if self.kind.zones and self.maybe(0.7):
            rules["zone"] = self.random.choice(ZONES)
        if self.kind.groups and self.maybe(0.2):
            rules["per_group"] = self.group_limits()
        return rules

    def item_rules(self, arriving):
        kind, agents, rules = self.kind, list(self.model.agents), {}
        if kind.eligibility:
            drawn = {
                "only": self.some(agents + self.left, 4) or None,
                "except": self.some(agents + self.left, 2),
                "needs": self.some(SKILLS, 1),
            }
            rules |= {key: value for key, value in drawn.items() if self.maybe(0.35)}
        if kind.copies and self.maybe(0.6):
            rules["copies"] = self.random.randint(1, 3)
        if self.maybe(0.3):
            rules["priority"] = self.random.randint(-1, 1)
        if kind.pins and self.maybe(0.25):
            rules["pinned"] = self.random.choice([True, False, self.some(agents, 2)])
        elif kind.pins and arriving and self.maybe(0.15):
            rules["held_by"] = self.some(agents, 2)
        if kind.groups and self.maybe(0.7):
            rules["group"] = self.random.choice([*GROUPS, None])
        if kind.groups and kind.allocator == "rota" and self.maybe(0.3):
            rules["prefer"] = [*self.some(agents + self.left, 1), self.some(agents, 2)]
        return rules

    def event(self):
        model, random = self.model, self.random
        items, agents = list(model.items), list(model.agents)
        options = [self.arrival] * 8 * (len(items) < self.kind.items_max)
        options += [self.joining] * (len(agents) < self.kind.agents_max)
        if items:
            options += [self.removal, self.item_update] * 2
        if agents:
            options += [self.agent_update, self.agent_update, self.leaving, self.reweighing]
        if self.kind.allocator != "rota":
            options.append(lambda: {"type": "improve", "moves": random.choice([0, 1, 2, 50])})
        return random.choice(options)()

    def arrival(self):
        back = [item for item in self.gone if item not in self.model.items]
        head = {"type": "item", "item": f"g{next(self.numbers)}"}
        if back and self.maybe(0.2):
            head = {"type": "reopen", "item": self.random.choice(back)}
        return {**head, **self.worth(), "rules": self.item_rules(arriving=True)}

    def removal(self):
        self.gone.append(self.random.choice(list(self.model.items)))
        return {"type": self.random.choice(["remove", "cancel"]), "item": self.gone[-1]}

    def item_update(self):
        event = {"type": "update", "item": self.random.choice(list(self.model.items))}
        if self.maybe(0.4) and self.kind.allocator == "steady":
            event |= self.worth()
            return event | {"merge": "values" in event and self.maybe(0.3)}
        return event | {"rules": self.item_rules(arriving=False)}

    def agent_update(self):
        agent = self.random.choice(list(self.model.agents))
        rules = self.agent_rules(len(self.model.bundle(agent)))
        return {"type": "update", "agent": agent, "rules": rules}

    def joining(self):
        agent = self.left.pop() if self.left and self.maybe(0.5) else f"a{next(self.numbers)}"
        values = {item: self.number() for item in self.model.items if self.maybe(0.7)}
        event = {"type": "join", "agent": agent, "values": values, "weight": self.weight()}
        return event | {"rules": self.agent_rules()}

    def leaving(self):
        self.left.append(self.random.choice(list(self.model.agents)))
        return {"type": "leave", "agent": self.left[-1]}

    def reweighing(self):
        agent = self.random.choice(list(self.model.agents))
        return {"type": "weights", "weights": {agent: self.weight()}}


def play(random, kind, events):
    """Yield the model, each accepted event and its change, having checked that

    - no rule is broken, and nothing waits that could be placed;
    - a pool that is restored at random points publishes the same bytes;
    - one that only follows the record, as recovery does, comes to the same state;
    - a rejected or repeated event changes nothing.
    """
    script = Script(random, kind)
    engines, opening = [Engine() for _ in range(3)], json.dumps(script.opening).encode()
    pool, twin, follower = (engine.apply(opening)[0] for engine in engines)
    for _ in range(events):
        event = script.event()
        data, before = json.dumps(event).encode(), list(snapshot.dump(pool))
        try:
            records = engines[0].apply(data)[1]
        except Rejected as rejected:
            assert rejected.code == "invalid_event", (rejected, event)  # noqa: PT017
            records = []
        if not records:
            assert list(snapshot.dump(pool)) == before
            continue
        if script.maybe(0.2):
            engines[1].adopt(twin := snapshot.load(list(snapshot.dump(twin))))
        assert engines[1].apply(data)[1] == records
        change = changes.join(list(map(json.loads, records)))
        follower.follow(read(event, data), lambda: change)  # noqa: B023
        assert list(snapshot.dump(follower)) == list(snapshot.dump(pool))
        script.model.hear(event, change)
        assert pool.holders() == script.model.holders
        assert pool.waiting() == script.model.in_order(script.model.waiting)
        assert not script.model.can_place_more(by_chains=kind.allocator != "rota")
        yield script.model, event, change
