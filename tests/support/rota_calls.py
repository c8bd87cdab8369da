"""A simulated call centre, as a producer that sees who takes each call would send it.

A call's size is its seconds, which are log-normal with a rare very long one. Each agent works some
days, from an hour of its own, and takes breaks. There are three kinds of call, and few agents know
the rarest.
"""

import json
from heapq import heapify, heappop, heappush
from itertools import count
from random import Random

from streamfair.engine import Engine

_KINDS = {"regular": (0.7, 1.0), "stocks": (0.2, 0.4), "internet": (0.1, 0.2)}
"""The part of the calls, and of the agents."""
_HOUR = 3600
_DAY = 24 * _HOUR


def calls(days, agents=24, capacity=1, absence="paused", seed=0):
    """The events and their changes. With `absence="left"`, agents join and leave for each shift."""
    random, apply, order = Random(seed), Engine().apply, count()
    skills = {
        f"a{at}": [kind for kind, (_, part) in _KINDS.items() if at == 0 or random.random() < part]
        for at in range(agents)
    }
    rules = {"capacity": capacity, "agents": {"night": {"skills": ["regular"]}}}
    opening = {"type": "open", "agents": ["night"], "allocator": "rota", "rules": rules}
    plan = [(-2, opening), *_arrivals(random, days, agents)]
    for agent, known in skills.items():
        plan += _presence(random, days, agent, known, absence)
    agenda = [(moment, next(order), event) for moment, event in plan]
    heapify(agenda)
    events, log, sizes = [], [], {}
    while agenda:
        now, _, event = heappop(agenda)
        events.append(event)
        if "value" in event:
            sizes[event["item"]] = event["value"]
        for change in map(json.loads, apply(json.dumps(event).encode())[1]):
            log.append(change)
            for entry in change["changes"]:
                if entry["to"] and entry["item"] in sizes:
                    ending = {"type": "remove", "item": entry["item"]}
                    heappush(agenda, (now + sizes.pop(entry["item"]), next(order), ending))
    return events, log


def _arrivals(random, days, agents):
    for number in range(days * agents * 40):
        moment = random.randrange(days) * _DAY + random.triangular(7, 24, 11) * _HOUR
        (kind,) = random.choices(list(_KINDS), [part for part, _ in _KINDS.values()])
        size = round(random.lognormvariate(4.8, 0.9))
        yield moment, {"item": f"c{number}", "value": size, "rules": {"needs": [kind]}}


def _presence(random, days, agent, skills, absence):
    def pause(paused):
        return {"type": "update", "agent": agent, "rules": {"paused": paused}}

    comes, goes = pause(False), pause(True)
    join = {"type": "join", "agent": agent, "rules": {"skills": skills}}
    if absence == "left":
        comes, goes = join, {"type": "leave", "agent": agent}
    else:
        yield -1, join | {"rules": {"skills": skills, "paused": True}}
    diligence = random.uniform(0.2, 0.9)
    for day in (day for day in range(days) if random.random() < diligence):
        start, length = day * _DAY + random.uniform(7, 16) * _HOUR, random.uniform(4, 8) * _HOUR
        rest = start + length * random.uniform(0.3, 0.7)
        yield from [(start, comes), (rest, pause(True)), (rest + 1800, pause(False))]
        yield start + length, goes
