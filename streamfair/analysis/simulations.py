"""Simulated jobs that use rules: a help desk, a conference and a cluster.

Each stream is made as a producer would make it, without seeing who gets what.
"""

from bisect import bisect
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import accumulate, chain, count, islice
from random import Random

from streamfair.analysis.families import between
from streamfair.events.parsing import Event

DESK_CAPACITY = 5
COPIES = 3
SCORES = 100
ZONES = 3

_SKILLS = {"billing": 0.5, "spanish": 0.3, "legal": 0.15}
"""The part of the agents that has each. A third of that part of the tickets needs it."""
_RUSH = (0.5, 0.9, 1.3, 1.4, 1.1, 0.9, 1.1, 1.3, 1.2, 1.0, 0.8, 0.5)
"""How busy each hour of the desk's day is."""
_SHIFTS = (range(8), range(4, 12), range(2, 10))
_TICKETS_AN_AGENT_HOUR = 1.5
_URGENT, _CANCELLED, _REOPENED = 0.1, 0.02, 0.03


_REVIEWERS_A_FIELD = 150
_CONFLICTS_MAX = 5
_MAIN, _SIDE, _NEITHER = 1.0, 0.6, 0.25
"""How much a field means to a paper or a reviewer: each has a main one and a side one."""
_SHARDS_MAX = 50
_SHARD_SPREAD = 0.3
"""How far a shard's size strays from the usual size in its topic."""
_TOPIC_RATIO_MAX = 100


@dataclass(frozen=True)
class _Worker:
    skills: list[str]
    shift: range
    first_day_off: int
    holiday_week: int

    def works(self, hour: int) -> bool:
        """Two days of each week are free, and one week in ten."""
        day, hour = divmod(hour, len(_RUSH))
        free = (day - self.first_day_off) % 7 < 2 or day // 7 % 10 == self.holiday_week
        return hour in self.shift and not free


class Desk:
    """Tickets come and are closed, while agents with skills work in shifts.

    A ticket is closed after a time that depends on its size alone, even if it is still waiting.
    Time is counted in minutes during which the desk is open.
    """

    def __init__(self, agents: Sequence[str], seed: int) -> None:
        self._draw = Random(f"desk {seed}").random
        self._hired = count()
        self._workers = {agent: self._hire() for agent in agents}
        self._minutes_apart = 60 / (_TICKETS_AN_AGENT_HOUR * len(agents))
        self._now, self._hour = 0.0, 0
        self._agenda: list[tuple[float, int, Event]] = []
        """What is still to happen to the tickets, with its time and the ticket's number."""

    def rules(self) -> Event:
        """The agents' rules at the start."""
        return {agent: self._rules_of(worker) for agent, worker in self._workers.items()}

    def arrive(self, number: int) -> Iterator[Event]:
        """All that happens up to and including the next ticket's arrival."""
        self._now += 2 * self._draw() * self._minutes_apart / _RUSH[self._hour % len(_RUSH)]
        while (self._hour + 1) * 60 <= self._now:
            yield from self._until((self._hour + 1) * 60)
            yield from self._next_hour()
        yield from self._until(self._now)
        ticket = self._ticket(number)
        self._plan(number, ticket)
        yield ticket

    def join(self, agent: str) -> Event:
        worker = self._workers[agent] = self._hire()
        return {"type": "join", "agent": agent, "rules": self._rules_of(worker)}

    def leave(self, agent: str) -> Event:
        del self._workers[agent]
        return {"type": "leave", "agent": agent}

    def _hire(self) -> _Worker:
        """Shifts and free days go round, and each skill is sure to have someone early on."""
        draw, at = self._draw, next(self._hired)
        skills = [
            skill
            for place, (skill, part) in enumerate(_SKILLS.items())
            if draw() < part or place == at
        ]
        return _Worker(skills, _SHIFTS[at % len(_SHIFTS)], (1 + 2 * at) % 7, between(draw, 1, 9))

    def _rules_of(self, worker: _Worker) -> Event:
        return {"skills": worker.skills} | ({} if worker.works(self._hour) else {"paused": True})

    def _next_hour(self) -> Iterator[Event]:
        """The new shift comes before the old one goes."""
        self._hour += 1
        for working in (True, False):
            for agent, worker in self._workers.items():
                if worker.works(self._hour) == working != worker.works(self._hour - 1):
                    yield {"type": "update", "agent": agent, "rules": {"paused": not working}}

    def _until(self, minute: float) -> Iterator[Event]:
        while self._agenda and self._agenda[0][0] <= minute:
            yield heappop(self._agenda)[2]

    def _ticket(self, number: int) -> Event:
        """Its size is the minutes of work in it: 5 to 60, and mostly few."""
        draw = self._draw
        ticket: Event = {"type": "item", "item": f"t{number}"}
        ticket["value"] = 5 + round(55 * draw() * draw() * draw())
        rules: Event = {}
        if needs := [skill for skill, part in _SKILLS.items() if draw() < part / 3]:
            rules["needs"] = needs[-1:]
        if draw() < _URGENT:
            rules["priority"] = 1
        return ticket | {"rules": rules} if rules else ticket

    def _plan(self, number: int, ticket: Event) -> None:
        """A ticket is open for longer than its work takes, since customers are slow to answer."""
        fate, minutes = self._draw(), ticket["value"] * (1 + 4 * self._draw())
        closing = {"type": "cancel" if fate < _CANCELLED else "remove", "item": ticket["item"]}
        steps = [closing]
        if fate > 1 - _REOPENED:
            steps += [ticket | {"type": "reopen"}, closing]
        for at, step in enumerate(steps, start=1):
            heappush(self._agenda, (self._now + at * minutes, number, step))


def usual_capacity(papers: int, reviewers: int, copies: int) -> int:
    """Room for a quarter more reviews than are needed."""
    return max(1, -(-5 * papers * copies // (4 * reviewers)))


class Conference:
    """A matching model's scores of each paper for a few of the reviewers.

    Fields differ in size, and some draw more papers than they have reviewers for. Some papers
    appeal to everyone and some reviewers score well on everything, so the best choices collide.
    """

    def __init__(self, reviewers: Sequence[str], seed: int, scores: int, copies: int) -> None:
        self._draw = draw = Random(f"conference {seed}").random
        self._names, self._scores, self._copies = reviewers, min(scores, len(reviewers)), copies
        sizes = [1 / (rank + 5) for rank in range(max(4, len(reviewers) // _REVIEWERS_A_FIELD))]
        supply = list(accumulate(sizes))
        self._demand = list(accumulate(size * (0.6 + 0.8 * draw()) for size in sizes))
        self._fields = [self._two_fields(supply) for _ in reviewers]
        self._standing = [0.6 + 0.4 * draw() for _ in reviewers]
        self._panels: list[list[int]] = [[] for _ in sizes]
        for reviewer, fields in enumerate(self._fields):
            for field in fields:
                self._panels[field].append(reviewer)

    def paper(self, number: int) -> Event:
        """Its conflicts are among those who would suit it, as its authors' colleagues are."""
        draw, fields = self._draw, self._two_fields(self._demand)
        appeal = 0.4 + 0.6 * draw() * draw()
        scored = list(islice(self._candidates(fields), self._scores))
        values = {
            self._names[reviewer]: appeal * self._fit(fields, reviewer) * (0.5 + 0.5 * draw())
            for reviewer in sorted(scored)
        }
        spare = max(0, len(self._names) - 2 * self._copies)
        conflicts = scored[: min(between(draw, 1, _CONFLICTS_MAX), spare, len(scored) // 4)]
        rules: Event = {"copies": self._copies}
        if conflicts:
            rules["except"] = [self._names[reviewer] for reviewer in sorted(conflicts)]
        return {"type": "item", "item": f"p{number}", "values": values, "rules": rules}

    def _two_fields(self, running_sizes: list[float]) -> dict[int, float]:
        main, side = (bisect(running_sizes, self._draw() * running_sizes[-1]) for _ in range(2))
        return {side: _SIDE, main: _MAIN}

    def _fit(self, fields: dict[int, float], reviewer: int) -> float:
        theirs = self._fields[reviewer]
        shared = (part * theirs[field] for field, part in fields.items() if field in theirs)
        return max(shared, default=_NEITHER) * self._standing[reviewer]

    def _candidates(self, fields: dict[int, float]) -> Iterator[int]:
        """Every reviewer once: first some drawn from the paper's fields, then the rest."""
        draw, everyone = self._draw, range(len(self._names))
        *_, main = panels = [self._panels[field] or everyone for field in fields]
        sources = [main] * 6 + [panels[0]] * 3 + [everyone]
        picked = (sources[between(draw, 0, 9)] for _ in range(3 * self._scores))
        drawn = (source[between(draw, 0, len(source) - 1)] for source in picked)
        start, seen = between(draw, 0, len(everyone) - 1), set()
        for reviewer in chain(drawn, everyone[start:], everyone[:start]):
            if reviewer not in seen:
                seen.add(reviewer)
                yield reviewer


class Cluster:
    """Topics of 1 to 50 shards, on nodes that are dealt round the zones.

    Sizes are in megabytes. Between topics they are heavy-tailed: about one topic in x has shards x
    times as large as the smallest, up to 100 times.
    """

    def __init__(self, nodes: Sequence[str], seed: int, zones: int, copies: int) -> None:
        self._draw, self._copies = Random(f"cluster {seed}").random, copies
        self._members = Counter({f"z{at + 1}": 0 for at in range(zones)})
        self._zones: dict[str, str] = {}
        for node in nodes:
            self._settle(node)
        self._shards = self._every_shard()

    def rules(self) -> Event:
        """The nodes' rules at the start."""
        return {node: {"zone": zone} for node, zone in self._zones.items()}

    def arrive(self, number: int) -> Iterator[Event]:
        yield next(self._shards)

    def join(self, agent: str) -> Event:
        return {"type": "join", "agent": agent, "rules": {"zone": self._settle(agent)}}

    def leave(self, agent: str) -> Event:
        self._members[self._zones.pop(agent)] -= 1
        return {"type": "leave", "agent": agent}

    def _settle(self, node: str) -> str:
        """Put a new node in the zone that has the fewest."""
        zone = self._zones[node] = min(self._members, key=self._members.__getitem__)
        self._members[zone] += 1
        return zone

    def _every_shard(self) -> Iterator[Event]:
        draw = self._draw
        for topic in (f"topic{number}" for number in count(1)):
            usual = 100 / (1 - draw() * (1 - 1 / _TOPIC_RATIO_MAX))
            for shard in range(between(draw, 1, _SHARDS_MAX)):
                size = round(usual * (1 + (2 * draw() - 1) * _SHARD_SPREAD))
                rules = {"copies": self._copies, "group": topic}
                yield {"type": "item", "item": f"{topic}-{shard}", "value": size, "rules": rules}
