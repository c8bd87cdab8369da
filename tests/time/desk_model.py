"""A timed desk in the plainest way: every tick looks at everything. Times are in whole seconds.

The model leaves the choice among the agents who are next up to the change that it is shown.
"""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

HOURS = {
    None: lambda wall: wall.date(),
    "Mon-Fri 09:00-17:00": lambda wall: wall.weekday() < 5 and 9 <= wall.hour < 17 and wall.date(),
    "22:00-10:00": lambda wall: not 10 <= wall.hour < 22 and (wall - timedelta(hours=10)).date(),
}
"""For a time on the wall clock, the day on which its shift began, if it is in one."""
PERIODS = {"hour": "%F %H %z", "day": "%F", "week": "%G %V", "month": "%Y %m"}


def text(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat().replace("+00:00", "Z")


@dataclass
class Agent:
    rules: dict
    off_duty: bool = False
    wrapping: bool = False
    wrap_since: int | None = None
    misses: int = 0
    given: list = field(default_factory=list)
    """For each hand-out that counts: its item while that is held, and its periods once dated."""


@dataclass
class Item:
    rules: dict
    since: int | None = None
    taken_on: bool = False
    waited: int = -1
    steps_done: int = 0
    holders: dict = field(default_factory=dict)
    """By agent: the start and the length of its offer, or None once it has taken the item on."""
    passed_over: list = field(default_factory=list)


class Desk:
    def __init__(self, opening):
        self.rules, self.now, self.at = opening["rules"], None, None
        self.agents, self.items, self.said = {}, {}, {}
        for name in opening["agents"]:
            self.join({"agent": name, "rules": self.rules["agents"].get(name, {})})

    def follow(self, event, change):
        """Carry out an event, and return the fields of time that its change must have."""
        self.said, self.at = {}, None
        getattr(self, event["type"])(event)
        for one in change["changes"] if change else ():
            if one["to"] and one["to"] not in self.items[one["item"]].holders:
                assert one["to"] in self.next_up(self.items[one["item"]]), one
                self.hand_out(one["item"], one["to"], forced=False)
        for name, item in self.items.items():
            assert len(item.holders) == item.rules.get("copies", 1) or not self.next_up(item), name
        if self.at is not None:
            self.date_hand_outs()
        return self.said

    def holders(self):
        return {name: sorted(item.holders) for name, item in self.items.items()}

    def offers(self):
        return {
            (name, agent): None if offer[0] is None else text(sum(offer))
            for name, item in self.items.items()
            for agent, offer in item.holders.items()
            if offer
        }

    def rule(self, item, key):
        return self.rules.get(key) if item.rules.get(key) is None else item.rules[key]

    def may_hold(self, item, name):
        skilled = set(item.rules.get("needs") or ()) <= {*self.agents[name].rules.get("skills", ())}
        return skilled and name not in item.rules.get("except", ())

    def next_up(self, item):
        def is_able(name, agent):
            held = sum(name in other.holders for other in self.items.values())
            away = agent.rules.get("paused") or agent.off_duty or agent.wrapping
            limits = (agent.rules.get("per_period") or {}).items()
            spent = any(
                sum(dates is None or period in dates for _, dates in agent.given) >= limit
                for period, limit in limits
            )
            return not (away or spent or name in item.holders) and held < agent.rules["capacity"]

        able = {
            n for n, agent in self.agents.items() if is_able(n, agent) and self.may_hold(item, n)
        }
        if self.is_overdue(item):
            return set()
        return able - {*item.passed_over} or able - {*item.passed_over[-1:]} or able

    def is_overdue(self, item):
        marks = [step["after"] for step in (self.rule(item, "escalate") or [])[item.steps_done :]]
        marks.append(self.rule(item, "expire_after") or 10**12)
        return item.holders and not item.taken_on and min(marks) <= item.waited

    def hand_out(self, name, agent, forced):
        item = self.items[name]
        within = not forced and self.rule(item, "accept_within")
        item.holders[agent] = (self.at, within) if within else None
        item.taken_on |= not within
        if agent in item.passed_over and not forced:
            item.passed_over.clear()
        if self.agents[agent].rules.get("per_period"):
            self.agents[agent].given.append([name, None])

    def take(self, name, agent, counts=False):
        del self.items[name].holders[agent]
        given = self.agents[agent].given
        given[:] = [[None if one == name else one, d] for one, d in given if counts or one != name]

    def say(self, field, entry):
        self.said.setdefault(field, []).append(entry)

    def wall(self, agent):
        return datetime.fromtimestamp(self.now, ZoneInfo(agent.rules.get("timezone", "UTC")))

    def days_off(self, agent):
        return {*(self.rules.get("away") or ()), *(agent.rules.get("away") or ())}

    def date_hand_outs(self):
        for agent in self.agents.values():
            present = {period: self.wall(agent).strftime(form) for period, form in PERIODS.items()}
            for one in agent.given:
                one[1] = dict(present.items() & (present if one[1] is None else one[1]).items())

    # The events.

    def item(self, event):
        self.items[event["item"]] = Item(dict(event["rules"]))
        for agent in event["rules"].get("held_by", ()):
            self.hand_out(event["item"], agent, forced=True)

    def remove(self, event):
        for name, offer in list(self.items[event["item"]].holders.items()):
            agent = self.agents[name]
            if event["type"] == "remove" and not offer and agent.rules.get("wrap_up"):
                agent.wrapping, agent.wrap_since = True, None
            self.take(event["item"], name, counts=event["type"] == "remove")
        del self.items[event["item"]]

    cancel = remove

    def accept(self, event):
        item = self.items[event["item"]]
        item.holders[event["agent"]], item.taken_on = None, True
        self.agents[event["agent"]].misses = 0
        self.say("accepted", {"item": event["item"], "agent": event["agent"]})

    def decline(self, event):
        rules = self.items[event["item"]].rules
        rules["except"] = [*rules.get("except", ()), event["agent"]]
        self.take(event["item"], event["agent"])
        self.agents[event["agent"]].misses = 0
        self.escalate_or_expire(event["item"])

    def join(self, event):
        shared = {key: value for key, value in self.rules.items() if key != "away"}
        agent = self.agents[event["agent"]] = Agent(shared | event["rules"])
        if agent.rules.get("hours") or self.days_off(agent):
            agent.off_duty = True
            self.say("off_duty", event["agent"])

    def leave(self, event):
        for name, item in self.items.items():
            if event["agent"] in item.holders:
                self.take(name, event["agent"])
        del self.agents[event["agent"]]

    def update(self, event):
        for name in event["agents"]:
            agent = self.agents[name]
            old, agent.rules = agent.rules, agent.rules | event["rules"]
            if old.get("paused") and not agent.rules["paused"]:
                agent.misses = 0
            if old.get("hours") != agent.rules.get("hours"):
                off_duty = bool(agent.rules["hours"] or self.days_off(agent))
                if off_duty != agent.off_duty:
                    self.say("off_duty" if off_duty else "on_duty", name)
                agent.off_duty = off_duty

    def tick(self, event):
        at = int(datetime.fromisoformat(event["at"]).timestamp())
        if self.now is not None and self.now - 86_400 <= at < self.now and not event.get("rewind"):
            return
        self.now = self.at = at
        self.date_hand_outs()
        for name, agent in self.agents.items():
            self.tell_time(name, agent, at - event.get("grace", 0))
        for name, item in self.items.items():
            item.since = at if item.since is None else min(item.since, at)
            for agent in filter(item.holders.get, self.agents):
                since, within = item.holders[agent]
                since = at if since is None else min(since + event.get("lost", 0), at)
                item.holders[agent] = since, within
                if since + within + event.get("grace", 0) <= at:
                    self.lapse(name, agent)
        for name, item in list(self.items.items()):
            item.waited = max(item.waited, at - event.get("grace", 0) - item.since)
            self.escalate_or_expire(name)

    def tell_time(self, name, agent, due_by):
        shift = HOURS[agent.rules.get("hours")](self.wall(agent))
        off_duty = not shift or shift.isoformat() in self.days_off(agent)
        if off_duty != agent.off_duty:
            self.say("off_duty" if off_duty else "on_duty", name)
        agent.off_duty = off_duty
        if agent.wrapping:
            agent.wrap_since = min(self.now, agent.wrap_since or self.now)
            if agent.wrap_since + agent.rules["wrap_up"] <= due_by:
                agent.wrapping = False
                self.say("wrapped_up", name)

    def lapse(self, name, holder):
        agent = self.agents[holder]
        self.take(name, holder)
        self.items[name].passed_over.append(holder)
        self.say("missed", {"item": name, "agent": holder})
        if agent.off_duty:
            return
        agent.misses += 1
        if agent.misses >= agent.rules.get("misses_max", 10**9) and not agent.rules.get("paused"):
            agent.rules["paused"] = True
            self.say("paused_for_missing", holder)

    def escalate_or_expire(self, name):
        item, before = self.items[name], self.items[name].steps_done
        if item.taken_on or item.holders:
            return
        expiry = self.rule(item, "expire_after") or 10**12
        for step in (self.rule(item, "escalate") or [])[before:]:
            if step["after"] <= min(item.waited, expiry) and not item.taken_on:
                item.rules |= step["rules"]
                item.steps_done += 1
                for agent in step["rules"].get("pinned", ()):
                    if agent in self.agents and self.may_hold(item, agent):
                        self.hand_out(name, agent, forced=True)
        if item.steps_done > before:
            self.say("escalated", name)
        if item.waited >= expiry and not item.taken_on:
            del self.items[name]
            self.say("expired", name)
