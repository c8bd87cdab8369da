"""`match` on random streams of all events and rules, beside a linear programme of each pool."""

from collections import Counter
from random import Random

import numpy as np
import pytest
from scipy.optimize import linprog

from streamfair.allocators.match import flow, problem
from tests.support import ruled

ENOUGH = 1000


class MatchScript(ruled.Script):
    """Adds minimums and an aim, and often sends a full `improve` twice."""

    aim = "weakest"

    def __init__(self, random, kind):
        super().__init__(random, kind)
        self.opening["rules"]["aim"] = self.aim
        self.planned = []

    def agent_rules(self, held=0):
        minimum = {"minimum": self.random.randint(0, 3)} if self.maybe(0.3) else {}
        return super().agent_rules(held) | minimum

    def item_update(self):
        event = super().item_update()
        return event | self.worth() if self.maybe(0.3) else event

    def event(self):
        if not self.planned and self.maybe(0.1):
            self.planned = [{"type": "improve", "moves": ENOUGH + again} for again in (1, 0)]
        event = self.planned.pop() if self.planned else super().event()
        if event["type"] == "improve" and event["moves"] < ENOUGH and self.maybe(0.3):
            event["envy_only"] = True
        return event


@pytest.fixture(params=["all pairs listed", "through hubs"])
def listing(request, monkeypatch):
    if request.param == "through hubs":
        monkeypatch.setattr(problem, "SMALL_POOL_PAIRS", 0)


@pytest.fixture
def play(monkeypatch):
    def play(seed, aim, events=45):
        """Yield the model, the holders before each event, the event and its change."""
        monkeypatch.setattr(ruled, "Script", MatchScript)
        monkeypatch.setattr(MatchScript, "aim", aim)
        random, before = Random(seed), {}
        draw = ruled.zoned_kind if seed % 2 else ruled.any_kind
        for model, event, change in ruled.play(random, draw(random, allocator="match"), events):
            yield model, before, event, change
            before = {item: list(held) for item, held in model.holders.items()}

    return play


def excess(model, holders):
    held = [(item, agent) for item in holders for agent in holders[item]]
    zones = {(item, model.zone(agent)) for item, agent in held}
    groups = {(model.group(item), agent) for item, agent in held}
    rooms = [model.room(agent, holders) for agent in model.agents]
    rooms += [model.zone_room(*zone, holders) for zone in zones]
    rooms += [model.group_room(*group, holders) for group in groups]
    return -sum(room for room in rooms if room < 0)


def minimums(model):
    return {a: one.get("minimum", 0) for a, one in model.agents.items() if not one["paused"]}


def shortfall(model, holders):
    return sum(max(due - len(model.bundle(a, holders)), 0) for a, due in minimums(model).items())


def scores(model, holders):
    return [sum(model.value(item, agent) for agent in holders[item]) for item in holders]


def placed(model, holders):
    return Counter(model.items[i].get("priority", 0) for i in holders for _ in holders[i])


def lost(change):
    return sum(entry["from"] is not None for entry in change["changes"])


def fixed_holders(model):
    return {i: [a for a in held if model.is_fixed(i, a)] for i, held in model.holders.items()}


def optimum(model, staying, before):
    """By scipy, aim after aim: the least shortfall, the best total, the least sum of squared loads
    by weight, and the fewest moves from `before`. Each priority keeps its number of placed copies.
    """
    agents, most = list(model.agents), len(model.items)
    pairs = [
        (item, agent)
        for item, held in model.holders.items()
        for agent in agents
        if agent in held or (model.may_hold(item, agent) and not model.agents[agent]["paused"])
    ]
    seats = [(agent, number) for agent in agents for number in range(most)]
    none = {item: [] for item in model.holders}

    def row(of_pair=lambda item, agent: 0, of_seat=lambda agent, number: 0):
        return [of_pair(*pair) for pair in pairs] + [of_seat(*seat) for seat in seats]

    def limit(key, room):
        for one in {key(*pair) for pair in pairs}:
            yield row(lambda *pair, one=one: key(*pair) == one), room(*one)

    limits = [
        *limit(lambda i, a: (i,), model.copies),
        *limit(lambda i, a: (a,), lambda a: model.room(a, none)),
        *limit(lambda i, a: (i, model.zone(a)), lambda *zone: model.zone_room(*zone, none)),
        *limit(lambda i, a: (model.group(i), a), lambda *group: model.group_room(*group, none)),
    ]
    counts = placed(model, model.holders)
    equal = [*limit(lambda i, a: (model.items[i].get("priority", 0),), counts.__getitem__)]
    equal += [(row(lambda i, a, b=b: a == b, lambda a, n, b=b: -(a == b)), 0) for b in agents]
    bounds = [(int(agent in staying[item]), 1) for item, agent in pairs] + [(0, 1)] * len(seats)
    due, figures = minimums(model), []
    for costs in (
        row(of_seat=lambda agent, number: -(number < due.get(agent, 0))),
        row(lambda item, agent: -model.value(item, agent)),
        row(of_seat=lambda agent, number: (2 * number + 1) * 6 // model.agents[agent]["weight"]),
        row(lambda item, agent: -(agent in before.get(item, ()))),
    ):
        solved = linprog(costs, *zip(*limits, strict=True), *zip(*equal, strict=True), bounds)
        figures.append(round(solved.fun))
        limits.append((costs, figures[-1]))
    met, total, squares, stayed = figures
    return sum(due.values()) + met, -total, squares, sum(map(len, before.values())) + stayed


def figures_of(model, change):
    loads = (len(model.bundle(a)) ** 2 * 6 // one["weight"] for a, one in model.agents.items())
    return (
        shortfall(model, model.holders),
        sum(scores(model, model.holders)),
        sum(loads),
        lost(change),
    )


def suits_scipy(model):
    values = [model.value(item, agent) for item in model.items for agent in model.agents]
    fits = any(model.holders.values()) and max(map(abs, values)) < 10**6
    return fits and not excess(model, model.holders)


def check_event(model, before, event, change, aim):
    after = model.holders
    assert "unfair" not in change
    if event["type"] != "improve":
        return
    if event["moves"] == ENOUGH + 1:
        assert not change["changes"], "a second improve moved something"
    if placed(model, before) == placed(model, after):
        assert lost(change) <= event["moves"]

        def merit(holders):
            ranked = sorted(scores(model, holders))
            last = [sum(ranked)] if aim == "total" else ranked[:1]
            last = [] if event.get("envy_only") else last
            return -excess(model, holders), -shortfall(model, holders), last

        assert merit(after) >= merit(before)
        assert merit(after) > merit(before) or not (event.get("envy_only") and lost(change))
    assert not placed(model, before) - placed(model, after)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.usefixtures("listing")
def test_the_aim_total_reaches_the_optimum_of_each_aim_in_turn(play, seed):
    for model, before, event, change in play(seed, "total"):
        check_event(model, before, event, change, "total")
        if event.get("moves") == ENOUGH and suits_scipy(model):
            assert figures_of(model, change) == optimum(model, fixed_holders(model), before)


@pytest.mark.parametrize("seed", range(100, 103))
@pytest.mark.usefixtures("listing")
def test_the_aim_weakest_keeps_the_rules_and_never_loses_ground(play, seed):
    for model, before, event, change in play(seed, "weakest"):
        check_event(model, before, event, change, "weakest")


@pytest.mark.parametrize("seed", range(200, 205))
def test_the_copies_of_a_leaver_are_placed_as_well_as_the_rules_allow(play, seed):
    for model, before, event, change in play(seed, "total"):
        if event["type"] == "leave" and model.bundle(event["agent"], before):
            others_moved = {entry["from"] for entry in change["changes"]} - {None, event["agent"]}
            if suits_scipy(model) and not others_moved:
                best = optimum(model, before, {})
                assert figures_of(model, change)[:3] == best[:3]


@pytest.mark.parametrize("aim", ["total", "weakest"])
@pytest.mark.usefixtures("listing")
def test_no_change_depends_on_which_optimum_the_solver_returns(play, monkeypatch, aim):
    def changes():
        return [change for _, _, _, change in play(301, aim)]

    def shuffled(supplies, tails, heads, capacities, costs):
        nodes, arcs = random.permutation(len(supplies)), random.permutation(len(tails))
        columns = (one[arcs] for one in (nodes[tails], nodes[heads], capacities, costs))
        found, potentials = solve(supplies[np.argsort(nodes)], *columns)
        differed.append(
            (found[np.argsort(arcs)] != solve(supplies, tails, heads, capacities, costs)[0]).any()
        )
        return found[np.argsort(arcs)], potentials[nodes]

    usual, solve, random, differed = changes(), flow.solve, np.random.default_rng(0), []
    monkeypatch.setattr(flow, "solve", shuffled)
    assert changes() == usual
    assert any(differed)
    monkeypatch.setattr(flow, "solve", solve)
    monkeypatch.setattr(flow, "_suits_cost_scaling", lambda nodes, arcs: True)
    assert changes() == usual
