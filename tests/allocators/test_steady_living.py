"""Any run of events leaves a `steady` pool EF1, and a restore changes no decision."""

from collections import Counter

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from streamfair.allocators.steady import repair, repair_trades
from streamfair.analysis import generate
from streamfair.fairness import is_ef1
from tests.support.pools import Watched, pool_is_ef1

STYLES = [
    lambda random, age: random.randint(0, 1),
    lambda random, age: random.randint(0, 5),
    lambda random, age: random.randint(95, 100),
    lambda random, age: random.randint(1, 9) * 2**age,
    lambda random, age: random.randint(1, 9) * 2**age,
    lambda random, age: random.randint(0, 9) * 10 ** random.choice([0, 1, 18, 199]),
]
WEIGHTS = st.sampled_from([1, 2, 3, 10, 10**199])
STEPS = {"trade": "beyond one item", "fallback": "dealt again"}


class LivingPool(RuleBasedStateMachine):
    """Two pools get the same events, and only one of them is ever restored."""

    def __init__(self, reached):
        super().__init__()
        self.reached = reached
        self.values = {}
        self.named = 0

    @initialize(
        agents=st.integers(1, 6),
        style=st.sampled_from(STYLES),
        random=st.randoms(use_true_random=True),
        precision=st.sampled_from([0, 100]),
        weighted=st.booleans(),
    )
    def open(self, agents, style, random, precision, weighted):
        self.pool, self.twin = (Watched(agents, "steady", precision=precision) for _ in range(2))
        self.weights = dict.fromkeys(self.pool.agents, 1)
        self.value = lambda: style(random, self.named)
        self.random, self.weighted = random, weighted

    def send(self, kind, **event):
        changes = self.pool.send({"type": kind, **event})
        assert self.twin.send({"type": kind, **event}) == changes
        why = changes[0].get("why", "") if changes else ""
        self.reached.update((kind, step) for step, words in STEPS.items() if words in why)
        self.is_ef1()

    def new_name(self):
        self.named += 1
        return f"n{self.named}"

    @rule(count=st.integers(1, 6))
    def add(self, count):
        for _ in range(count):
            item = self.new_name()
            self.values[item] = {agent: self.value() for agent in self.weights}
            self.send("item", item=item, values=written(self.values[item]))

    @precondition(lambda self: self.values)
    @rule(count=st.integers(1, 3))
    def remove(self, count):
        """Items of one agent, since that is what makes it envious."""
        owner = self.pool.owners[self.random.choice(list(self.values))]
        items = [item for item in self.values if self.pool.owners[item] == owner]
        for item in self.random.sample(items, min(count, len(items))):
            del self.values[item]
            self.send("remove", item=item)

    @rule(weight=WEIGHTS)
    def join(self, weight):
        agent, column = self.new_name(), {item: self.value() for item in self.values}
        self.weights[agent] = weight if self.weighted else 1
        for item, value in column.items():
            self.values[item][agent] = value
        self.send("join", agent=agent, values=written(column), weight=str(self.weights[agent]))

    @precondition(lambda self: len(self.weights) > 1)
    @rule()
    def leave(self):
        agent = self.random.choice(list(self.weights))
        del self.weights[agent]
        self.send("leave", agent=agent)

    @precondition(lambda self: self.weighted)
    @rule(weight=WEIGHTS)
    def reweigh(self, weight):
        self.weights[self.random.choice(list(self.weights))] = weight
        self.send("weights", weights=written(self.weights))

    @rule()
    def restore(self):
        self.twin.restore()

    @invariant()
    def is_ef1(self):
        assert list(self.pool.owners) == list(self.values)
        rows = [[values[agent] for agent in self.weights] for values in self.values.values()]
        assert is_ef1(rows, self.pool.seats(), len(self.weights), list(self.weights.values()))


def written(numbers):
    return {name: str(number) for name, number in numbers.items()}


def steps_reached():
    reached = Counter()
    runs = settings(max_examples=100, stateful_step_count=40)
    run_state_machine_as_test(lambda: LivingPool(reached), settings=runs)
    return set(reached)


KINDS = ["item", "remove", "join", "weights"]
"""A leave seldom needs more than handing items on."""


@pytest.mark.slow
def test_every_event_leaves_the_pool_ef1():
    assert steps_reached() >= {(kind, "trade") for kind in KINDS}


@pytest.mark.slow
def test_without_the_search_levelling_keeps_ef1(monkeypatch):
    monkeypatch.setattr(repair_trades, "TRIED_MAX", 0)
    assert steps_reached() >= {("item", "trade"), ("remove", "trade"), ("join", "trade")}


@pytest.mark.slow
def test_without_any_repair_the_fallback_keeps_ef1(monkeypatch):
    """The repairs all but never fail, so the way to the fallback is to give them no budget."""
    monkeypatch.setattr(repair_trades, "TRIED_MAX", 0)
    monkeypatch.setattr(repair, "BULK_MOVES_MAX", 0)
    monkeypatch.setattr(repair, "LEVELLINGS_MAX", 0)
    assert steps_reached() >= {(kind, "fallback") for kind in KINDS}


@pytest.mark.parametrize("kind", ["near-identical", "ratings", "heavy-tailed", "rising", "falling"])
@pytest.mark.slow
def test_large_bundles_decide_alike_whether_or_not_they_were_rebuilt(kind):
    """These bundles are large enough to keep shortlists, and the table is compacted on the way."""
    churn = generate.Churn(live=200, joins=1, leaves=1, reweighs=1)
    _, *events = generate.events(kind, 700, 3, churn=churn)
    pool, twin = Watched(3, "steady"), Watched(3, "steady")
    for event in events:
        twin.pool.forget()
        assert pool.send(event) == twin.send(event)
    assert pool_is_ef1(pool.pool)
