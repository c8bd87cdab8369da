"""Seeded streams of every event and every rule, for few agents and items so that they collide."""

from random import Random

SKILLS = ("es", "fr")
ZONES = ("east", "west", 3)
GROUPS = ("chat", "mail", 7)
FEATURES = ("limits", "capacity", "copies", "pins", "pauses", "weights", "churn", "seeds", "plain")


def wild(seed, allocator, length=60, zones=False):
    """Each seed uses its own choice of the features. A few events are repeats or rejections.

    `zones` adds zones and groups, and the rules that only this allocator takes.
    """
    return list((_Zoned if zones else _Wild)(seed, allocator).events(length))


class _Wild:
    def __init__(self, seed, allocator):
        self.random = random = Random(f"{allocator} {seed}")
        self.allocator, self.sizes_only = allocator, allocator == "level"
        density = random.choice([0.25, 0.5, 0.9])
        self.features = {feature for feature in FEATURES if random.random() < density}
        signed = allocator in ("steady", "match")
        self.low, self.high = random.choice(
            [(0, 9), (0, 2), (-9, 0), (-5, 5)][: 4 if signed else 2]
        )
        self.names = [f"a{at}" for at in range(random.randint(2, 6))]
        self.agents, self.items, self.removed = list(self.names), [], []
        self.live = random.choice([4, 10, 40])

    def events(self, length):
        yield self.opening()
        makers = {self.arrival: 10, self.removal: 1, self.item_update: 3, self.agent_update: 3}
        makers[self.turnover] = 2 * ("churn" in self.features)
        makers[self.reweighing] = "weights" in self.features
        makers[self.improvement] = self.allocator != "rota"
        for number in range(length):
            makers[self.removal] = 12 if len(self.items) > self.live else 1
            make = self.random.choices(list(makers), list(makers.values()))[0]
            yield make(number) or self.arrival(number)

    def uses(self, feature, chance=0.3):
        return feature in self.features and self.random.random() < chance

    def some(self, choices, most=3, least=0):
        return self.random.sample(choices, min(len(choices), self.random.randint(least, most)))

    def opening(self):
        random = self.random
        rules = {"agents": {agent: self.agent_rules() for agent in self.agents}}
        if self.uses("capacity", 0.7):
            rules["capacity"] = random.randint(1, 4)
        if self.low < 0 and self.allocator == "steady":
            rules["chores"] = True
        if random.random() < 0.25 and self.allocator != "match":
            rules["slack" if self.allocator == "rota" else "moves_max"] = random.randint(0, 3)
        event = {"type": "open", "agents": list(self.agents), "allocator": self.allocator}
        if "weights" in self.features:
            event["weights"] = {agent: random.choice([1, 2, 3, 1.5]) for agent in self.agents}
        return event | {"rules": rules}

    def agent_rules(self):
        rules = {}
        if self.uses("limits", 0.6):
            rules["skills"] = self.some(SKILLS, 2)
        if self.uses("capacity"):
            rules["capacity"] = self.random.choice([None, 0, 1, 2, 3, 12])
        if self.uses("pauses", 0.6):
            rules["paused"] = self.random.random() < 0.4
        return rules

    def item_rules(self):
        random, rules = self.random, {}
        for rule, choices in [("only", self.names), ("except", self.names), ("needs", SKILLS)]:
            if self.uses("limits", 0.25):
                rules[rule] = random.choice([None, *[self.some(choices, 3, 1)] * 5, []])
        if self.uses("copies", 0.5):
            rules["copies"] = random.randint(1, 3)
        if self.uses("capacity"):
            rules["priority"] = random.randint(-1, 2)
        if self.uses("pins"):
            rules["pinned"] = random.choice([True, False, self.some(self.names, 2, 1)])
        return rules

    def values(self, keys):
        named = keys if self.random.random() < 0.6 else self.some(keys, 4)
        return {key: self.random.randint(self.low, self.high) for key in named}

    def worth(self):
        random, sized = self.random, {"value": self.random.randint(self.low, self.high)}
        if self.uses("plain", 0.6) or self.sizes_only:
            return sized | (
                {"wanted_by": self.some(self.names, 3, 1)} if random.random() < 0.2 else {}
            )
        if self.allocator == "rota":
            return random.choice([{}, sized, sized | {"values": self.values(self.names)}])
        return {"values": self.values(self.names)}

    def arrival(self, number):
        event = {"item": f"g{number}", **self.worth(), "rules": self.item_rules()}
        if self.removed and self.random.random() < 0.15:
            event |= {"type": "reopen", "item": self.removed.pop()}
        if self.uses("seeds", 0.15):
            event["rules"]["held_by"] = self.some(self.names, event["rules"].get("copies", 1), 1)
        self.items.append(event["item"])
        return event

    def removal(self, number):
        if not self.items:
            return None
        self.removed.append(self.items.pop(self.random.randrange(len(self.items))))
        return {
            "type": self.random.choice(["remove", "remove", "cancel"]),
            "item": self.removed[-1],
        }

    def item_update(self, number):
        if not self.items:
            return None
        event = {"type": "update", "item": self.random.choice(self.items)}
        if rules := self.item_rules():
            event["rules"] = rules
        if not rules or self.random.random() < 0.3:
            merged = {"values": self.values(self.names), "merge": True}
            event |= self.random.choice([self.worth(), self.worth() if self.sizes_only else merged])
        return event

    def agent_update(self, number):
        if self.agents and (rules := self.agent_rules()):
            return {"type": "update", "agent": self.random.choice(self.agents), "rules": rules}
        return None

    def turnover(self, number):
        agent = self.random.choice([*self.names, f"a{len(self.names)}"])
        if agent in self.agents:
            self.agents.remove(agent)
            return {"type": "leave", "agent": agent}
        self.agents.append(agent)
        self.names = sorted({*self.names, agent})
        event = {"type": "join", "agent": agent}
        if not self.sizes_only:
            event["values"] = self.values(self.items)
        return event | {"weight": 1 + self.uses("weights"), "rules": self.agent_rules()}

    def reweighing(self, number):
        weights = {agent: self.random.randint(1, 4) for agent in self.some(self.names, 3, 1)}
        return {"type": "weights", "weights": weights}

    def improvement(self, number):
        event = {"type": "improve", "moves": self.random.choice([1, 2, 5, 100])}
        return event | ({"envy_only": True} if self.random.random() < 0.3 else {})


class _Zoned(_Wild):
    def __init__(self, seed, allocator):
        super().__init__(seed, allocator)
        self.features |= set(self.random.sample(["zones", "groups", "copies", "prefer"], 3))

    def group_limit(self):
        by_group = {str(group): self.random.randint(0, 2) for group in self.some(GROUPS, 3, 1)}
        return self.random.choice([1, 1, 2, by_group, None])

    def opening(self):
        event = super().opening()
        if self.uses("zones"):
            event["rules"]["per_zone"] = self.random.randint(1, 2)
        if self.uses("groups", 0.7):
            event["rules"]["per_group"] = self.group_limit()
        if self.allocator == "match":
            event["rules"]["aim"] = self.random.choice(["total", "weakest"])
            event["rules"]["minimum"] = self.random.choice([0, 0, 1])
        if self.allocator == "level":
            event["rules"]["tolerance"] = self.random.choice([None, 0, 0.3])
        return event

    def agent_rules(self):
        rules = super().agent_rules()
        if self.uses("zones", 0.8):
            rules["zone"] = self.random.choice([*ZONES, *ZONES[:2], None])
        if self.uses("groups", 0.2):
            rules["per_group"] = self.group_limit()
        if self.allocator == "match" and self.random.random() < 0.2:
            rules["minimum"] = self.random.choice([None, 0, 1, 3])
        return rules

    def item_rules(self):
        rules = super().item_rules()
        if self.uses("groups", 0.7):
            rules["group"] = self.random.choice([*GROUPS, *GROUPS[:1], None])
        if self.allocator == "rota" and self.uses("prefer", 0.4):
            first, *rest = self.some(self.names, 3, 1)
            rules["prefer"] = self.random.choice([[first, rest] if rest else [first], None])
        return rules
