"""The model's incremental answers against plain ones, while copies are moved about at random."""

import json
from decimal import Decimal
from random import Random

from streamfair import fairness
from streamfair.analysis.model import EnvyTracker, EventReader
from streamfair.analysis.verify.check_placement import Chains
from tests.analysis.wild import wild


def walk(seed, watch):
    """Yield the model and its watcher after each event, and after some arbitrary transfers."""
    opening, *events = json.loads(json.dumps(wild(seed, "steady", 90)), parse_float=Decimal)
    reader, random = EventReader(opening, sized=False), Random(seed)
    model, watcher = reader.model, watch(reader.model)
    for event in events:
        reader.read(event)
        for item in random.sample(list(model.items.values()), min(len(model.items), 2)):
            if item.holders and (takers := list(filter(item.open_to, model.agents.values()))):
                model.transfer(item, item.holders[0], random.choice(takers))
        while item := model.first_servable():
            model.transfer(item, None, random.choice(list(model.able(item))))
        yield model, watcher


def test_the_largest_envy_is_that_of_the_definition():
    verdicts = []
    for seed in range(60):
        for model, envies in walk(seed, EnvyTracker):
            agents = list(model.agents.values())
            found = fairness.ef1_violations_with_rules(
                [fairness.Share(a.items, a.weight, a.capacity, a.paused) for a in agents],
                lambda item, at, agents=agents: item.value(agents[at]),
                lambda item, at, agents=agents: item.limits.allow(agents[at]),
            )
            due = max(found, key=lambda envy: envy.amount, default=None)
            assert envies.largest() == (due and (agents[due.agent], agents[due.envied], due.amount))
            verdicts.append(due is None)
    assert 0.2 < sum(verdicts) / len(verdicts) < 0.8


def test_the_queue_misses_no_item_that_could_be_served():
    waited = 0
    for seed in range(30):
        for model, _ in walk(seed, Chains):
            for item in model.items.values():
                waited += item.waits
                able = [a for a in model.agents.values() if item.open_to(a) and not a.full]
                assert not (item.waits and able)
    assert waited > 1000


def room_can_be_made(model, item, seen):
    for agent in model.agents.values():
        if item.open_to(agent) and agent not in seen and not agent.over_capacity:
            seen.add(agent)
            movable = [own for own in agent.items if own.movable_from(agent)]
            if not agent.full or any(room_can_be_made(model, own, seen) for own in movable):
                return True
    return False


def test_a_chain_is_found_exactly_when_there_is_one():
    found = 0
    for seed in range(150):
        for model, chains in walk(seed, Chains):
            waiting = [item for item in model.items.values() if item.waits]
            chain = chains.find()
            assert bool(chain) == any(room_can_be_made(model, item, set()) for item in waiting)
            giver = None
            for item, taker in chain or ():
                assert item.open_to(taker)
                model.transfer(item, giver, taker)
                giver = taker
            assert not any(taker.over_capacity for _, taker in chain or ())
            found += bool(chain)
    assert found > 30
