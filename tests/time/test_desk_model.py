"""Random timed desks against a plain model, with restores and rollbacks at random points."""

import json
from collections import Counter
from itertools import count
from random import Random

import pytest

from streamfair import Mirror, Rejected
from streamfair.engine import Engine, outcome, snapshot
from streamfair.state.recovery import recover
from streamfair.views.allocation import allocation
from streamfair.views.explanation import explain, explain_item
from tests.state.test_recovery import Kept, dumps
from tests.time.desk_model import HOURS, Desk, text

FIELDS = ["on_duty", "off_duty", "wrapped_up", "accepted", "missed", "paused_for_missing"]
FIELDS += ["escalated", "expired"]
FRIDAY = 1_806_048_000  # 26 March 2027 at 08:00 UTC. Summer time begins in Oslo on the Sunday.
ESCALATE = [
    {"after": 20, "rules": {"priority": 1}},
    {"after": 50, "rules": {"needs": None}},
    {"after": 130, "rules": {"pinned": ["a0"]}},
]
OF_ITEMS = {
    "accept_within": [10, 30, False],
    "expire_after": [45, 200, False],
    "escalate": [ESCALATE, ESCALATE[1:2], []],
}
OF_AGENTS = {
    "misses_max": [1, 3],
    "wrap_up": [5, 40],
    "hours": list(HOURS),
    "away": [["2027-03-27"], ["2027-03-29", "2027-04-01"]],
    "timezone": ["Europe/Oslo", "Asia/Kolkata"],
    "per_period": [{"hour": 2}, {"day": 3, "week": 6}, {"month": 8}],
}


def some(luck, choices, chance):
    return {key: luck.choice(values) for key, values in choices.items() if luck.random() < chance}


def opening(luck):
    own = {f"a{n}": some(luck, OF_AGENTS | {"skills": [["es"]]}, 0.25) for n in range(3)}
    rules = some(luck, OF_ITEMS, 0.7) | some(luck, OF_AGENTS, 0.3)
    rules |= {"capacity": luck.choice([1, 2]), "agents": own, "clock": "events"}
    return {"type": "open", "allocator": "rota", "agents": list(own), "rules": rules}


def events(luck, desk):
    """Each is valid for the desk as it then is."""
    now = FRIDAY
    for number in count():
        agents, roll = list(desk.agents), luck.random()
        held = [(name, agent) for name, item in desk.items.items() for agent in item.holders]
        if roll < 0.35:
            now += luck.choice([0, 3, 10, 10, 30, 30, 60, 1800, 6 * 3600, -5, 86_400])
            now -= 200_000 * (luck.random() < 0.02)
            extra = some(luck, {"grace": [1], "lost": [4, 100], "rewind": [True]}, 0.1)
            yield {"type": "tick", "at": text(now), **extra}
        elif roll < 0.6 or not held:
            more = {"needs": [["es"]], "copies": [2], "held_by": [[luck.choice(agents)]]}
            rules = some(luck, OF_ITEMS | more, 0.15)
            if "held_by" in rules:
                rules.pop("needs", None)
            yield {"type": "item", "item": f"T{number}", "rules": rules}
        elif roll < 0.9:
            item, agent = luck.choice(held)
            kind = luck.choice(["accept", "accept", "decline", "remove", "remove", "cancel"])
            if kind != "accept" or desk.items[item].holders[agent]:
                yield {"type": kind, "item": item, "agent": agent}
        elif roll < 0.97:
            rules = luck.choice(
                [{"paused": False}, {"paused": True}, {"hours": luck.choice([*HOURS])}]
            )
            yield {"type": "update", "agents": luck.sample(agents, 2), "rules": rules}
        elif len(agents) > 2 and luck.random() < 0.5:
            yield {"type": "leave", "agent": luck.choice(agents)}
        else:
            yield {"type": "join", "agent": f"b{number}", "rules": some(luck, OF_AGENTS, 0.3)}


def applied(engine, event):
    return engine.apply(json.dumps(event).encode())[1]


def fail_once(engine, event, monkeypatch):
    """The event fails at the last moment, and must leave the pool as it was."""
    before = sorted(map(json.dumps, allocation(engine.pools["default"]).items()))
    with monkeypatch.context() as patch:
        patch.setattr(outcome, "end_turn", None)
        try:
            assert applied(engine, event) == []
        except Rejected as rejected:
            assert rejected.code == "allocator_failed"  # noqa: PT017
    assert sorted(map(json.dumps, allocation(engine.pools["default"]).items())) == before


def play(seed, monkeypatch, steps=150):
    luck, seen = Random(seed), Counter()
    sent = [opening(luck)]
    desk, mirror, calm, troubled = Desk(sent[0]), Mirror("default"), Engine(), Engine()
    applied(troubled, sent[0])
    mirror.apply(*applied(calm, sent[0]))
    pool = calm.pools["default"]
    for _, event in zip(range(steps), events(luck, desk), strict=False):
        if luck.random() < 0.1:
            troubled.adopt(snapshot.load(list(snapshot.dump(troubled.pools["default"]))))
        if luck.random() < 0.1:
            fail_once(troubled, event, monkeypatch)
        records, now = applied(calm, event), desk.now
        assert applied(troubled, event) == records
        assert troubled.pools["default"].timers.next_tick() == pool.timers.next_tick()
        change = mirror.apply(*records).record if records else None
        due, said = (
            desk.follow(event, change),
            {k: v for k, v in (change or {}).items() if k in FIELDS},
        )
        if "escalated" in said:
            said["escalated"] = [one["item"] for one in said["escalated"]]
        assert said == due, event
        desk.now = desk.now if records else now  # a repeat does not move the pool's clock
        assert {item: sorted(all_) for item, all_ in pool.holders().items()} == desk.holders()
        offers = {
            copy: one.until and text(one.until.timestamp()) for copy, one in mirror.offers.items()
        }
        assert offers == desk.offers()
        assert mirror.off_duty == {name for name, one in desk.agents.items() if one.off_duty}
        assert (mirror.owners, mirror.waiting) == (pool.owners(), pool.waiting())
        seen.update(said.keys())
        sent.append(event)
    kept = Kept(sent, batch=7)
    assert dumps(recover(0, kept.state)[1]) == dumps([pool])
    assert all(explain(pool, agent)["text"] for agent in desk.agents)
    assert all(explain_item(pool, item)["text"] for item in desk.items)
    return seen


@pytest.mark.parametrize("first", range(0, 60, 20))
def test_the_engine_does_what_the_plain_model_does(first, monkeypatch):
    seen = sum((play(seed, monkeypatch) for seed in range(first, first + 20)), Counter())
    assert all(seen[field] > 5 for field in FIELDS), seen
