"""`verify` on `match`: logs with a right and a wrong ending, and the engine's own."""

from random import Random

import pytest

from streamfair.allocators import chains
from streamfair.analysis import generate
from tests.analysis.stories import check_story, improve, item, pool, remove, unfair, update, waits
from tests.analysis.wild import wild
from tests.support.audits import audit, log_of


def panel(names="abc", **rules):
    return pool(names, "match", **rules)


EAST = {"zone": "east"}
CROSSED = [
    (item("X", {"a": 3, "b": 2}), "X-a"),
    (item("Y", {"a": 9, "b": 1}), "Y-b"),
]
LOPSIDED = [  # swapping raises the total from 7 to 9, and lowers the weakest from 2 to 0
    (item("X", {"a": 5}), "X-a"),
    (item("Y", {"a": 9, "b": 2}), "Y-b"),
]
SUPERVISED = {"agents": {"a": EAST, "b": EAST}, "zone_capacity": {"east": 1}}
TWINS = [(item("X", {"a": 2, "b": 1}), "X-a"), (item("Y", {"a": 2, "b": 1}), "Y-b")]
SURPLUS = [(item("X", {"a": 1}), "X-a"), (item("Y", {"a": 9}), waits("", "Y"))]

STORIES = {
    "'X' goes to 'a', but 'c' is able and has a higher value": (
        *(panel(), []),
        *(item("X", {"a": 1, "b": 3, "c": 2}, copies=2), "X-b X-c", "X-b X-a"),
    ),
    "'X' goes to 'a', but 'c' is able": (  # an agent that is not named beats a negative score
        *(panel(), []),
        *(item("X", {"a": -1, "b": -2}), "X-c", "X-a"),
    ),
    "'X' goes to 'a', but 'b' is able": (  # c is the worst, but the other two share a zone
        *(panel(agents={"a": EAST, "b": EAST}), []),
        *(item("X", {"a": 2, "b": 3, "c": 1}, copies=2), "X-b X-c", "X-a X-c"),
    ),
    "'Y' is taken from 'b', but match moves only to make room": (
        *(panel("ab", capacity=1), CROSSED),
        *(remove("X"), "Xa-", "Xa- Yba"),
    ),
    "'X' is taken from 'a', but match moves only to make room": (
        *(panel(capacity=2), CROSSED[:1]),
        *(item("Y", only=["a"]), "Y-a", "Y-a Xab"),
    ),
    "'Y' waits, though moves make room": (
        *(panel(capacity=1), CROSSED[:1]),
        *(item("Y", only=["a"]), "Y-a Xab", waits("", "Y")),
    ),
    "'Y' goes to 'a' while 'Z', which is ahead of it, waits": (
        *(panel("a", capacity=1), [*SURPLUS, (item("Z", priority=1), waits("", "Z"))]),
        *(remove("X"), "Xa- Z-a", "Xa- Y-a"),
    ),
    "it says 'unfair', which is not for match": (
        *(panel(), []),
        *(item("X"), "X-a", unfair("X-a", "b", "a", "1")),
    ),
    "'moves' is 1, but the moves number 2": (
        *(panel("ab", capacity=1), CROSSED),
        *(improve(1), "", "Xab Yba"),
    ),
    "'X' is put back to wait$": (
        *(panel("a", capacity=1), SURPLUS[:1]),
        *(item("Y", {"a": 9}), waits("", "Y"), waits("Xa- Y-a", "X")),
    ),
    "'X' is put back to wait, but none of its priority takes its place": (
        *(panel("a", capacity=1), [*SURPLUS, (item("Z", 20, priority=-1), waits("", "Z"))]),
        *(improve(5), waits("Xa- Y-a", "X"), waits("Xa- Z-a", "X")),
    ),
    "'improve' lowers the total by 2": (
        *(panel("ab", capacity=1, aim="total"), [*LOPSIDED, (improve(2), "Xab Yba")]),
        *(improve(2), "", "Xba Yab"),
    ),
    "'improve' lowers the total by 7": (  # to lift the weakest it may, but not to sink it
        panel("abc", capacity=1),
        [*LOPSIDED, (improve(2), "Xab Yba"), (improve(2), "Xba Yab")],
        *(improve(2), "", "Xab Ybc"),
    ),
    "swapping 'Y' and 'X' would raise the total": (
        *(panel("ab", capacity=1, aim="total"), CROSSED),
        *(improve(2), "Xab Yba", ""),
    ),
    "'Y' would raise the total with 'a'": (
        *(panel("ab", capacity=1, aim="total"), [*CROSSED, (update("a", capacity=2), "")]),
        *(improve(2), "Yba", ""),
    ),
    "'X' could go to 'b', who is under its 'minimum'": (
        *(panel("ab", minimum=1), [CROSSED[0], (CROSSED[1][0], "Y-a")]),
        *(improve(2), "Xab", ""),
    ),
    "'Y' goes to 'b', whose zone is past its 'zone_capacity'": (
        *(panel(**SUPERVISED), CROSSED[:1]),
        *(item("Y", {"b": 9}), "Y-c", "Y-b"),
    ),
    "'Y' waits, though moves make room: 'Y' to 'b', 'X' to 'c'": (
        *(panel(**SUPERVISED), CROSSED[:1]),
        *(item("Y", only=["b"]), "Y-b Xac", waits("", "Y")),
    ),
    "'X' is taken from 'a', but match moves only to make room,": (  # the zone has room for both
        *(panel(**SUPERVISED | {"zone_capacity": 2}), CROSSED[:1]),
        *(item("Y", only=["b"]), "Y-b", "Y-b Xac"),
    ),
    "swapping 'Y' and 'X' would raise": (  # between two zones that are full
        *(panel("ab", zone_capacity=1, aim="total"), CROSSED),
        *(improve(2), "Xab Yba", ""),
    ),
    "moves items for no gain, and the pool has no 'lottery'": (
        *(panel("ab", capacity=1), TWINS),
        *(improve(2), "", "Xab Yba"),
    ),
    "further under their 'minimum'": (
        *(panel("ab", minimum=1), [CROSSED[0], (item("Y", {"a": 9}, held_by=["b"]), "Y-b")]),
        *(improve(1), "", "Yba"),
    ),
}


@pytest.mark.parametrize("message", STORIES)
def test_the_right_ending_passes_and_the_wrong_one_is_caught(message):
    check_story(message, *STORIES[message])


def test_the_engine_passes_on_streams_of_every_event_and_rule():
    moves = 0
    for seed in [*range(6), 58, 145]:  # the last two relieve an agent that is over its capacity
        log = log_of(events := wild(seed, "match", zones=True))
        report = audit(events, log)
        assert report.changes == len(log)
        moves += report.moves
    assert moves > 5


def supervised(seed):
    """A stream of every event and rule, in a pool with capacities for zones and maybe a lottery."""
    (opening, *events), random = wild(seed, "match", zones=True), Random(seed)
    by_zone = {"east": random.randint(0, 3), "west": random.randint(1, 4)}
    opening["rules"]["zone_capacity"] = random.choice([1, 2, 3, by_zone, by_zone])
    opening["rules"]["lottery"] = random.choice([None, "seed"])
    for rules in opening["rules"]["agents"].values():
        rules.setdefault("zone", random.choice(["east", "west", None]))
    return [opening, *events]


def test_the_engine_passes_with_capacities_for_zones_and_a_lottery():
    reasons = set()
    for seed in range(12):
        log = log_of(events := supervised(seed))
        assert audit(events, log).changes == len(log)
        reasons.update(change.get("why") for change in log)
    assert chains.WHY in reasons


@pytest.mark.parametrize("aim", ["weakest", "total"])
def test_an_improved_conference_passes(aim):
    opening, *papers = generate.events("conference", 40, 30, shape=generate.Shape(minimum=3))
    opening["rules"]["aim"] = aim
    events = [opening, *papers, improve(1000), {"type": "leave", "agent": "a1"}]
    report = audit(events, log_of(events))
    assert (report.changes, dict(report.pools)) == (43, {"score by match": 1})
    assert report.moves > 10
