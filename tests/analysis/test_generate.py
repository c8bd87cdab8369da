import json
from collections import Counter, defaultdict
from hashlib import sha256

import pytest

from streamfair.analysis.generate import (
    FAMILIES,
    KINDS,
    SPECIAL_FAMILIES,
    Churn,
    Shape,
    events,
    rows,
)
from streamfair.engine import Engine
from streamfair.errors import BadInput


def played(stream):
    """Yield the pool after each event. A rejection raises."""
    engine = Engine()
    for event in stream:
        yield engine.apply(json.dumps(event).encode())[0]


def test_a_seed_gives_the_same_streams_everywhere():
    churn = Churn(live=9, joins=1, leaves=1, reweighs=1)
    streams = [list(events(kind, 40, 3, 7, churn=churn)) for kind in FAMILIES | SPECIAL_FAMILIES]
    assert sha256(json.dumps(streams).encode()).hexdigest()[:16] == "11055704fb1e1a9f"


@pytest.mark.parametrize("kind", FAMILIES)
def test_seeds_differ_and_agents_disagree(kind):
    first, second = (list(rows(kind, 50, 4, seed)) for seed in (0, 1))
    assert first != second
    assert any(len(set(row)) > 1 for row in first)
    assert min(map(min, first)) >= 0


@pytest.mark.parametrize("kind", KINDS)
def test_events_carry_the_values_of_rows_and_are_all_accepted(kind):
    allocator = "envy-balancing" if kind == "mixed" else "layers"
    *_, pool = played(events(kind, 300, 2, 5, allocator=allocator))
    table = pool.board
    held = [[value // pool.scale.one for value in table.row(item)] for item in table.items()]
    assert held == list(rows(kind, 300, 2, 5))


def test_the_correlated_family_is_hard_for_layers():
    *_, pool = played(events("correlated", 1000, 10, allocator="layers"))
    assert pool.moves == 23_851


def test_the_lower_bounds_are_the_papers():
    assert list(rows("lower-bound-identical", 2, 3)) == [[1, 1, 1]] * 2
    assert list(rows("lower-bound-propa", 7, 2)) == [
        *([[1, 0]] * 2 + [[0, 1]] * 2),
        *([[4, 0]] * 2 + [[0, 4]]),
    ]
    assert list(rows("lower-bound-ef1", 7, 2)) == [[1, 0]] * 3 + [[0, 1]] * 3 + [[4, 0]]
    period = [[0, 1]] * 4 + [[1, 0]] * 4
    assert list(rows("lower-bound-binary", 36, 2)) == [[1, 1]] * 18 + [[1, 0]] * 2 + period * 2


def test_values_that_a_float_would_round_are_strings():
    assert list(events("lower-bound-ef1", 300, 2))[-1]["values"] == {"a1": 0, "a2": str(4**49)}


@pytest.mark.parametrize("items", [3, 200])
def test_churn_happens_as_often_as_asked_and_keeps_so_many_items(items):
    churn = Churn(live=2, joins=4, leaves=5, reweighs=3)
    stream = list(events("uniform", items, ["x", "a3"], churn=churn, weights=[1, "2.5"], pool="p"))
    counts = {"open": 1, "item": items, "remove": items - 2, "join": 4, "leave": 5, "weights": 3}
    assert Counter(event["type"] for event in stream) == counts
    assert max(len(pool.inventory.numbers) for pool in played(stream)) == 2


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("unifrom", {}, "did you mean 'uniform'"),
        ("uniform", {"weights": [1]}, "3 agents need 3 weights"),
        ("uniform", {"weights": [1, 1, "x"]}, "'x' is not a number"),
        ("uniform", {"churn": Churn(leaves=3)}, "at most 2 agents can leave"),
        ("desk", {"shape": Shape(zones=2)}, "--zones is for a cluster"),
        ("cluster", {"shape": Shape(scores=2)}, "--scores is for a conference"),
        ("cluster", {"churn": Churn(live=5)}, "drop --live"),
        ("conference", {"shape": Shape(minimum=2), "allocator": "steady"}, "only match takes"),
        ("conference", {"shape": Shape(capacity=1, minimum=2)}, "above --capacity"),
        ("lower-bound-binary", {}, "exactly 2 agents"),
        ("lower-bound-identical", {"churn": Churn(live=5)}, "fixed run of arrivals"),
        ("lower-bound-ef1", {}, "outgrow 200 digits; with 3 agents ask for at most 1890 items"),
    ],
)
def test_an_impossible_stream_is_refused_before_its_first_event(kind, options, message):
    with pytest.raises(BadInput, match=message):
        events(kind, 5000, 3, **options)


def test_a_cluster_has_topics_of_like_shards_on_even_zones():
    opening, *rest = events("cluster", 1500, 12, churn=Churn(joins=2))
    zones = [rules["zone"] for rules in opening["rules"]["agents"].values()]
    assert (opening["allocator"], Counter(zones)) == ("level", {"z1": 4, "z2": 4, "z3": 4})
    assert [event["rules"]["zone"] for event in rest if event["type"] == "join"] == ["z1", "z2"]
    topics = defaultdict(list)
    for shard in (event for event in rest if event["type"] == "item"):
        assert shard["rules"]["copies"] == 3
        topics[shard["rules"]["group"]].append(shard["value"])
    assert 50 < len(topics) < 70
    assert all(len(sizes) <= 50 and max(sizes) < 1.9 * min(sizes) for sizes in topics.values())
    assert max(map(min, topics.values())) > 10 * min(map(max, topics.values()))


def test_a_conference_with_a_minimum_is_for_match_and_has_the_same_papers():
    opening, *papers = events("conference", 20, 30, shape=Shape(minimum=4))
    assert (opening["allocator"], opening["rules"]) == ("match", {"capacity": 4, "minimum": 4})
    assert papers == list(events("conference", 20, 30))[1:]


def test_a_seed_gives_the_same_simulations_everywhere():
    churn = Churn(joins=1, leaves=1, reweighs=1)
    streams = [events("desk", 60, 4, 7, churn=churn), events("conference", 9, 20, 7)]
    streams.append(events("cluster", 60, 4, 7, churn=churn))
    digests = [sha256(json.dumps(list(stream)).encode()).hexdigest()[:8] for stream in streams]
    assert digests == ["b4ce7ed9", "03580988", "9628aac1"]
