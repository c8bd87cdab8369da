"""Endless simulated streams that each fill memory in a way of their own."""

import random
from functools import partial
from itertools import count


def names(agents):
    return [f"agent-{number}" for number in range(agents)]


def opening(pool, agents, **terms):
    return {"type": "open", "pool": pool, "agents": names(agents), **terms}


def empty_pools(agents):
    for number in count():
        yield opening(f"p{number}", agents)


def pools(agents, named, items=None, terms=None, top=99, id_length=8, more=lambda *_: {}):
    """Each item names so many agents, or with 0 has one value for all."""
    luck, everyone = random.Random(1), names(agents)
    for pool in map("p{}".format, count()):
        yield opening(pool, agents, **terms or {})
        for number in range(items) if items else count():
            values = {agent: luck.randint(1, top) for agent in luck.sample(everyone, named)}
            worth = {"values": values} if named else {"value": luck.randint(1, top)}
            yield {"pool": pool, "item": f"{number:0{id_length}}", **worth, **more(luck, everyone)}


def passing(events):
    """Each item is removed as soon as it has come."""
    for event in events():
        yield event
        if "item" in event:
            yield {"type": "remove", "pool": event["pool"], "item": event["item"]}


def joiners(items):
    """A pool that release 1 can read stores a value for every item and agent."""
    for event in pools(2, 0, items):
        yield event
        if event.get("item") == f"{items - 1:08}":
            for number in range(200):
                yield {"type": "join", "pool": event["pool"], "agent": f"joiner-{number}"}


def training(agents, skills):
    for event in pools(agents, 0, 1):
        yield event
        for agent in event.get("agents", ()):
            rules = {"skills": [f"skill-{number}" for number in range(skills)]}
            yield {"type": "update", "pool": event["pool"], "agent": agent, "rules": rules}


def notes(luck, everyone):
    return {"note": "n" * 10_000}


def conflicts(luck, everyone):
    return {"rules": {"copies": 3, "except": luck.sample(everyone, 10)}}


def a_few_able(luck, everyone):
    return {"rules": {"only": luck.sample(everyone, 20)}}


def all_but_two(luck, everyone):
    return {"rules": {"except": luck.sample(everyone, 2)}}


def on(allocator):
    return {"allocator": allocator}


def timed(**rules):
    steps = [{"after": "1h", "rules": {"priority": 1}}]
    return on("rota") | {"rules": {"accept_within": "1d", "escalate": steps, **rules}}


SHAPES = {
    "empty pools of 2,000 agents": partial(empty_pools, 2000),
    "empty pools of 2 agents": partial(empty_pools, 2),
    "pools of 40 agents and 3 items": partial(pools, 40, 40, 3),
    "small pools": partial(pools, 10, 10, 20),
    "small pools, long journals": partial(pools, 2, 2, 5, more=notes),
    "one value, 2 agents": partial(pools, 2, 0),
    "one value, 60 agents": partial(pools, 60, 0),
    "long ids": partial(pools, 2, 0, id_length=250),
    "dense, 10 agents": partial(pools, 10, 10),
    "dense, 60 agents, large values": partial(pools, 60, 60, top=10**15),
    "dense, 300 agents": partial(pools, 300, 300),
    "sparse, 2,000 agents": partial(pools, 2000, 20),
    "joiners": partial(joiners, 3000),
    "skills": partial(training, 50, 500),
    "copies and conflicts": partial(pools, 500, 10, more=conflicts),
    "waiting items": partial(pools, 5, 0, terms={"rules": {"capacity": 1}}),
    "rota": partial(pools, 20, 0, terms=on("rota")),
    "rota, a few able": partial(pools, 200, 0, terms=on("rota"), more=a_few_able),
    "rota, all but two able": partial(pools, 200, 0, terms=on("rota"), more=all_but_two),
    "open offers": partial(pools, 20, 0, terms=timed(per_period={"day": 10**9})),
    "items that wait to escalate": partial(pools, 20, 0, terms=timed(hours="Mon")),
    "timed pools of 3 agents": partial(pools, 3, 0, 1, timed(hours="Mon", away=["2027-05-17"])),
    "closed tickets": partial(passing, partial(pools, 20, 0, 20_000, on("rota"))),
    "layers": partial(pools, 10, 10, 1000, on("layers")),
    "greedy-identical": partial(pools, 10, 0, terms=on("greedy-identical")),
    "envy-balancing": partial(pools, 2, 2, terms=on("envy-balancing")),
    "contiguous-propa": partial(pools, 10, 0, 5000, on("contiguous-propa")),
}
