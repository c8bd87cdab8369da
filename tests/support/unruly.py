"""A small pool under random events with every kind of rule, for tests of what is shown of it."""

import json
from contextlib import suppress
from random import Random

from streamfair.engine import Engine, Rejected

NAMES = ["ana", "bo", "cy", "di", "eli"]
KINDS = {
    "goods": ("steady", {"capacity": 4}, range(6)),
    "no moves": ("steady", {"moves_max": 0}, range(6)),
    "mixed": ("steady", {"capacity": 5, "chores": True}, range(-4, 4)),
    "rota": ("rota", {"capacity": 2}, range(1, 6)),
}


def play(kind, count, seed=0):
    """Yield the pool, an event that it accepted or took as a repeat, and the event's records."""
    allocator, rules, values = KINDS[kind]
    luck, engine = Random(seed), Engine()
    event = {"type": "open", "agents": NAMES[:4], "allocator": allocator, "rules": rules}
    for _ in range(count):
        with suppress(Rejected):
            pool, records = engine.apply(json.dumps(event).encode())
            yield pool, event, records
        event = _event(luck, values)


def _event(luck, values):
    item, agent = f"i{luck.randrange(18)}", luck.choice(NAMES)

    def some(most=3):
        return luck.sample(NAMES, luck.randint(1, most))

    def few(rules):
        return dict(luck.sample(sorted(rules.items()), luck.randint(1, 2)))

    of_item = {
        "only": luck.choice([some(), None]),
        "except": some(2),
        "needs": luck.choice([["es"], []]),
        "copies": luck.randint(1, 3),
        "priority": luck.randint(-1, 2),
        "pinned": luck.choice([True, False, some(1)]),
    }
    of_agent = {
        "capacity": luck.choice([None, 1, 3]),
        "skills": luck.choice([["es"], []]),
        "paused": luck.random() < 0.4,
    }
    named = {name: luck.choice(values) for name in some(5)}
    worth = luck.choice([{"value": luck.choice(values)}, {"values": named}])
    events = [
        (3, {"type": "item", "item": item, **worth}),
        (8, {"type": "reopen", "item": item, **worth, "rules": few(of_item)}),
        (3, {"type": "update", "item": item, "rules": few(of_item)}),
        (1, {"type": "update", "item": item, **worth}),
        (4, {"type": luck.choice(["remove", "cancel"]), "item": item}),
        (2, {"type": "update", "agent": agent, "rules": few(of_agent)}),
        (2, {"type": "join", "agent": agent, "rules": few(of_agent)}),
        (0.5, {"type": "leave", "agent": agent}),
        (0.5, {"type": "weights", "weights": {agent: luck.randint(1, 3)}}),
        (0.5, {"type": "improve", "moves": 3}),
    ]
    return luck.choices([event for _, event in events], [weight for weight, _ in events])[0]
