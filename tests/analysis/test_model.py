"""The model's incremental answers against plain ones, while copies are moved about at random."""

import json
from collections import defaultdict
from decimal import Decimal
from random import Random

import pytest

from streamfair import fairness
from streamfair.analysis.model import EnvyTracker, EventReader
from streamfair.analysis.verify.check_placement import Chains
from tests.analysis.wild import wild


def walk(seed, watch):
    """Yield the model and its watcher after each event, and after some arbitrary transfers."""
    stream = wild(seed, "steady", 90, zones=seed % 2)
    opening, *events = json.loads(json.dumps(stream), parse_float=Decimal)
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
                able = [
                    a for a in model.agents.values() if model.fits(item, None, a) and not a.full
                ]
                assert not (item.waits and able)
    assert waited > 1000


def more_copies_fit(model):
    """Search the whole residual network of the flow. What is over a limit can only give."""
    edges = defaultdict(list)

    def edge(start, end, flow, limit):
        if flow < limit:
            edges[start].append(end)
        if flow:
            edges[end].append(start)

    for item in model.items.values():
        edge("source", item, 0, item.copies - len(item.holders))
        for agent in model.agents.values():
            zone, group = (item, agent.zone or agent), (agent, item.group)
            in_zone = sum((holder.zone or holder) == zone[1] for holder in item.holders)
            crowded = in_zone > model.zone_limit(item.copies)
            edge(item, zone, in_zone, model.zone_limit(item.copies))
            if item.open_to(agent) and not (crowded or agent.over_capacity):
                edges[zone] += [group] * (agent.room_in(item.group) >= 0)
            if agent in item.holders and item.movable_from(agent):
                edges[group].append(zone)
    for agent in model.agents.values():
        edge(agent, "sink", 0, not agent.full)
        for group in {item.group for item in model.items.values()}:
            edge((agent, group), agent, 1, 1 + agent.room_in(group))
    seen, front = set(), {"source"}
    while front:
        seen |= front
        front = {end for start in front for end in edges[start]} - seen
    return "sink" in seen


@pytest.mark.slow
def test_a_chain_is_found_exactly_when_there_is_one():
    found = 0
    for seed in range(150):
        for model, chains in walk(seed, Chains):
            chain = chains.find()
            assert bool(chain) == (bool(model.queue) and more_copies_fit(model))
            giver = None
            for item, taker in chain or ():
                assert item.open_to(taker)
                model.transfer(item, giver, taker)
                giver = taker
            assert not any(taker.over_capacity for _, taker in chain or ())
            assert not any(model.exceeds_limit(item, taker) for item, taker in chain or ())
            found += bool(chain)
    assert found > 30
