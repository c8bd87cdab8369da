"""Seeded streams of every event and every rule, for few agents and items so that they collide."""

import json
from contextlib import suppress
from datetime import datetime, timedelta
from random import Random

from streamfair.engine import Engine, Rejected

SKILLS = ("es", "fr")
ZONES = ("east", "west", 3)
GROUPS = ("chat", "mail", 7)
FEATURES = ("limits", "capacity", "copies", "pins", "pauses", "weights", "churn", "seeds", "plain")

STARTS = (
    "2027-01-04T07:59:00Z",
    "2027-01-31T22:50:00Z",  # a Sunday that ends a month
    "2027-03-27T23:30:00Z",  # Oslo's clocks go forward
    "2027-10-30T23:30:00Z",  # and back
    "2027-10-02T15:00:00Z",  # Lord Howe's go forward by half an hour
    "2027-09-05T03:30:00Z",  # Santiago's skip midnight
    "2027-04-04T02:30:00Z",  # and go back from it
)
TIMEZONES = ("Europe/Oslo", "UTC", "America/Santiago", "Australia/Lord_Howe", "Asia/Kathmandu")
HOURS = (
    "Mon-Fri 09:00-12:00,13:00-17:00; Sat 22:00-06:00",
    "Sat-Monday",
    "00:30-02:30,02:45-23:30",
    "02:15-00:00",
    "fri, sun: 23:15 - 2:10; Mon,Wed-Sun 2:10-24:00",
)
DURATIONS = (10, 30, "30s", "45", 0.5, "1m", "1m30s", "0.1h", "2h")


def wild(seed, allocator, length=60, zones=False, newest=False):
    """Each seed uses its own choice of the features. A few events are repeats or rejections.

    `zones` adds the rest of format 3: zones and groups, and the rules that only this allocator
    takes. `newest` adds those and all of format 4, which on `rota` includes time.
    """
    latest = _Timed if allocator == "rota" else _Newest
    kind = latest if newest else _Zoned if zones else _Wild
    return list(kind(seed, allocator).events(length))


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
        makers = self.makers()
        for number in range(length):
            makers[self.removal] = 12 if len(self.items) > self.live else 1
            make = self.random.choices(list(makers), list(makers.values()))[0]
            yield make(number) or self.arrival(number)

    def makers(self):
        """The method for each kind of event, with how often it is called."""
        makers = {self.arrival: 10, self.removal: 1, self.item_update: 3, self.agent_update: 3}
        makers[self.turnover] = 2 * ("churn" in self.features)
        makers[self.reweighing] = "weights" in self.features
        makers[self.improvement] = self.allocator != "rota"
        return makers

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


class _Newest(_Zoned):
    """An engine follows the stream, so that most answers can come from an agent that has a copy."""

    def __init__(self, seed, allocator):
        super().__init__(seed, allocator)
        self.features |= set(self.random.sample(["sizes", "leads", "zone_capacity", "lottery"], 2))
        self.engine = Engine()

    def events(self, length):
        for event in super().events(length):
            with suppress(Rejected):
                self.engine.apply(json.dumps(event).encode())
            yield event

    def makers(self):
        return super().makers() | {self.answer: 2}

    def on(self, allocator, feature, chance=0.3):
        return self.allocator == allocator and self.uses(feature, chance)

    def opening(self):
        event, random = super().opening(), self.random
        rules = event["rules"]
        if self.allocator == "level":
            rules["aim"] = random.choice([None, "counts", "size", "size"])
        if self.on("level", "sizes", 0.6):
            rules["size_max"] = random.choice([5, 12, 30])
        if self.on("level", "leads"):
            rules["keep_leaders"] = True
        if self.on("match", "zone_capacity", 0.9):
            by_zone = {str(zone): random.randint(0, 4) for zone in self.some(ZONES, 3, 1)}
            rules["zone_capacity"] = random.choice([1, 2, 4, by_zone])
        if self.on("match", "lottery", 0.9):
            rules["lottery"] = f"draw {random.randint(1, 9)}"
        return event

    def agent_rules(self):
        rules = super().agent_rules()
        if self.on("level", "sizes"):
            rules["size_max"] = self.random.choice([None, 0, 4, 9.5, 20])
        if self.on("level", "leads"):
            rules["leads"] = self.random.choice([False, False, True, None])
        return rules

    def agent_update(self, number):
        event = super().agent_update(number)
        if event and self.random.random() < 0.3:
            event["agents"] = [event.pop("agent"), *self.some(self.names, 3)]
        return event

    def improvement(self, number):
        event = super().improvement(number)
        if self.on("level", "sizes", 0.6):
            event["size"] = self.random.choice([0, 3, 7.5, 40])
            if self.random.random() < 0.5:
                del event["moves"]
        return event

    def answer(self, number):
        pool = self.engine.pools.get("default")
        holders = pool.holders() if pool else {}
        copies = [(item, agent) for item in holders for agent in holders[item]]
        if not copies:
            return None
        item, agent = self.random.choice(copies)
        agent = agent if self.random.random() < 0.9 else self.random.choice(self.names)
        kind = "accept" if self.random.random() < self.share_of_accepts else "decline"
        return {"type": kind, "item": item, "agent": agent}

    share_of_accepts = 0.1


class _Timed(_Newest):
    """Some pools get their first rule of time late, and a few never do."""

    share_of_accepts = 0.6

    def __init__(self, seed, allocator):
        super().__init__(seed, allocator)
        rules = ("offers", "misses", "wrap_up", "hours", "away", "periods", "escalate", "expiry")
        self.features |= {rule for rule in rules if self.random.random() < 0.6}
        self.now = datetime.fromisoformat(self.random.choice(STARTS))
        self.gaps = self.random.choice([[1, 10, 30, 45], [0.25, 30, 900, 1800], [30, 3600, 50_000]])
        self.in_step = False

    def makers(self):
        return super().makers() | {self.answer: 5, self.tick: 14}

    def opening(self):
        event = super().opening()
        if self.random.random() < 0.85:
            event["rules"] |= self.agent_times(0.7) | self.item_times(0.8)
        else:
            event["rules"]["agents"] = None
        return event

    def agent_rules(self):
        return super().agent_rules() | self.agent_times(0.2)

    def item_rules(self):
        return super().item_rules() | self.item_times(0.15)

    def agent_times(self, chance):
        random, rules = self.random, {}
        if self.uses("misses", chance):
            rules["misses_max"] = random.choice([None, 1, 2, 3, 5])
        if self.uses("misses", 0.4) and chance < 0.5:
            rules["paused"] = False
        if self.uses("wrap_up", chance):
            rules["wrap_up"] = random.choice([None, 0, *DURATIONS])
        if self.uses("hours", chance):
            rules["hours"] = random.choice([None, *HOURS])
        if self.uses("away", chance / 2):
            first, last = sorted(self.now.date() + timedelta(random.randint(-1, 3)) for _ in "ab")
            rules["away"] = random.choice([None, [], str(last), [f"{first}/{last}"]])
        if self.uses("periods", chance):
            periods = self.some(["hour", "day", "week", "month"], 2)
            rules["per_period"] = {
                period: random.choice([None, 0, 1, 2, 3, 6]) for period in periods
            }
        if self.features & {"hours", "away", "periods"} and random.random() < chance:
            rules["timezone"] = random.choice([None, *TIMEZONES, *TIMEZONES[:1] * 2])
        return rules

    def item_times(self, chance):
        random, rules = self.random, {}
        if self.uses("offers", chance):
            rules["accept_within"] = random.choice([None, False, *DURATIONS])
        if self.uses("expiry", chance):
            rules["expire_after"] = random.choice([None, False, "5m", "1d", *DURATIONS])
        if self.uses("escalate", chance) and not self.in_step:
            afters = self.some([0, 20, "1m", "3m", "1h"], 3)
            rules["escalate"] = [{"after": after, "rules": self.step()} for after in afters]
        return rules

    def step(self):
        self.in_step = True
        rules = self.item_rules() or {"priority": self.random.randint(0, 3)}
        self.in_step = False
        return rules | (
            {"pinned": self.some(self.names, 2, 1)} if self.random.random() < 0.2 else {}
        )

    def tick(self, number):
        random, event = self.random, {"type": "tick"}
        if random.random() < 0.06:
            self.now -= timedelta(seconds=random.choice([5, 4000, 90_000]))
            event["rewind"] = random.random() < 0.6
        else:
            self.now += timedelta(seconds=random.choice([0, *self.gaps]))
        for field in ("grace", "lost"):
            if random.random() < 0.12:
                event[field] = random.choice([0.75, 10, "1m"])
        return event | {"at": self.now.isoformat()}
