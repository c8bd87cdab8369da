import pytest

import streamfair
from streamfair.analysis import generate
from streamfair.views.explanation import explain
from streamfair.views.overview import Overview
from tests.support.pools import Watched


def test_an_explanation_names_the_item_that_ends_the_envy():
    pool = streamfair.Pool(["ana", "bo"], "round-robin")
    pool.add("house", 10)
    pool.add("bike", 2.5)
    pool.add("book", {"bo": 0, "ana": 1})
    assert pool.explain("ana")["envies"] == []
    explained = pool.explain("bo")
    assert (explained["bundle"], explained["value"], explained["share"]) == (["bike"], "2.5", 0.2)
    without = {"item": "house", "owner": "ana", "value": "10"}
    assert explained["envies"] == [{"agent": "ana", "value": "10", "by": "7.5", "without": without}]


def test_with_chores_the_item_may_be_ones_own():
    pool = streamfair.Pool(["ana", "bo"], "envy-balancing")
    pool.add("dishes", -3)
    (envy,) = pool.explain("ana")["envies"]
    assert envy["without"] == {"item": "dishes", "owner": "ana", "value": "-3"}


def test_under_propa_there_may_be_no_such_item():
    pool = streamfair.Pool(["ana", "bo", "cy"], "contiguous-propa")
    pool.add("first", 1)
    pool.add("second", 1)
    assert [envy["without"] for envy in pool.explain("ana")["envies"]] == [None]


@pytest.mark.parametrize("weights", [(), (1, 2, 3, 5)])
def test_under_ef1_every_envy_has_its_item(weights):
    opening, *events = generate.events("near-identical", 30, 4, weights=weights)
    pool, envies = Watched(4, weights=opening.get("weights")), []
    for event in events:
        pool.send(event)
        envies += [envy for agent in pool.agents for envy in explain(pool.pool, agent)["envies"]]
    assert len(envies) > 30
    assert all(pool.owners and envy["without"]["owner"] == envy["agent"] for envy in envies)


@pytest.mark.parametrize(
    ("kind", "terms", "churn"),
    [
        ("near-identical", {}, generate.Churn(live=20, joins=2, leaves=2, reweighs=1)),
        ("ratings", {"allocator": "layers"}, None),
        ("identical", {"allocator": "contiguous-ef1"}, None),
        (
            "identical",
            {"allocator": "contiguous-pair", "valuation": {"name": "top-k", "k": 3}},
            None,
        ),
    ],
)
def test_an_overview_kept_current_equals_a_fresh_one(kind, terms, churn):
    agents = 2 if "valuation" in terms else 4
    pool = Watched(agents, **terms)
    kept = Overview(pool.pool)
    for number, event in enumerate(list(generate.events(kind, 400, agents, churn=churn))[1:]):
        pool.send(event)
        if number % 7 == 0:
            listener = pool.pool.on_transfer
            assert kept.read() == Overview(pool.pool).read()
            pool.pool.on_transfer = listener
    assert sum(one["items"] for one in kept.read()["shares"]) == len(pool.owners)
    assert pool.moves
