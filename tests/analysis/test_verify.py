from copy import deepcopy
from itertools import chain, zip_longest

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamfair import fairness
from streamfair.allocators.registry import ALLOCATORS
from streamfair.analysis import generate
from streamfair.analysis.verify import Violation
from streamfair.engine import Pool
from streamfair.errors import StreamfairError
from streamfair.events import changes as engine_changes
from tests.support.audits import audit, log_of
from tests.support.pools import Watched, item_events, opening

BUILT_IN = [
    name for name in ALLOCATORS.names() if "streamfair." in ALLOCATORS.load(name).__module__
]
LIVING = generate.Churn(live=12, joins=2, leaves=2, reweighs=2)


def moves_in(log):
    return sum(None not in (t["from"], t["to"]) for change in log for t in change["changes"])


def passes(events, **settings):
    log = log_of(events, **settings)
    report = audit(events, log)
    assert report.changes == sum(not change.get("more") for change in log)
    assert report.moves == moves_in(log)
    return report


@pytest.mark.parametrize("allocator", BUILT_IN)
def test_every_allocators_log_passes(allocator):
    traits = ALLOCATORS.load(allocator).traits
    kind = "correlated" if traits.values == "additive" else traits.values
    assert passes(list(generate.events(kind, 80, traits.agents or 4, allocator=allocator))).pools


def test_no_allocator_runs(monkeypatch):
    events = list(generate.events("uniform", 30, 3, churn=LIVING))
    log = log_of(events)
    monkeypatch.delattr(Pool, "ready")
    assert audit(events, log).changes == len(log)


def test_a_long_living_stream_passes_although_its_items_are_renumbered():
    assert passes(list(generate.events("near-identical", 700, 3, churn=LIVING))).moves


def test_pools_may_be_interleaved_in_any_way_and_changes_split(monkeypatch):
    monkeypatch.setattr(engine_changes, "RECORD_BYTES_MAX", 21_000)
    streams = [
        list(generate.events("rising", 900, 2, churn=generate.Churn(joins=1, leaves=2), pool=pool))
        for pool in ("p" * 250, "q")
    ]
    for stream in streams:
        stream += [{"type": "join", "pool": stream[0]["pool"], "agent": "z"}]
        stream += [{**stream[-1], "type": "leave", "agent": agent} for agent in ("a1", "a2", "a3")]
    logs = list(map(log_of, streams))
    assert any(change.get("more") for change in logs[0])
    mixed = [change for change in chain(*zip_longest(*logs[::-1])) if change]
    assert audit(streams[0] + streams[1], mixed).moves == moves_in(mixed)

    first = next(at for at, change in enumerate(logs[0]) if change.get("more"))
    for log, message in [
        (logs[0][: first + 1], "ends before the last part"),
        (logs[0][:first] + logs[0][first + 1 :], "part 1 of a split change should be here"),
        (logs[0][: first + 1] + logs[0][first:], "part 2 of a split change should be here"),
    ]:
        with pytest.raises(Violation, match=message):
            audit(streams[0], log)


def test_repeats_rejections_and_reopening_take_no_change():
    first, second = opening(2), opening(["x", "y"], "layers", precision=30)
    item, close = {"item": 7, "value": 0.1}, {"type": "close"}
    events = [item, first, first, second, b"{", item, item, {"item": 7, "value": 2}, close, close]
    events += [item, second, {"item": "fine", "values": {"x": 1e-25}}, item, {"type": "dance"}]
    report = passes(events)
    assert (report.changes, report.repeats, report.rejected) == (6, 3, 6)
    assert report.pools == {"EF1 by steady": 1, "EF1 by layers": 1}


def test_events_without_an_open_take_the_agents_of_the_log():
    events = [{"item": "bad"}, *item_events("ab", [[3, 1], [5, 2], [4, 4]])]
    events += [{"type": "close"}, events[1], opening(["a", "b"], "layers"), events[2]]
    report = passes(events, agents=("a", "b"), allocator="layers")
    assert (report.changes, report.repeats, report.rejected) == (8, 1, 1)


def test_an_item_before_its_open_does_not_pass_for_the_opening():
    items = [{"item": name, "value": 1, "tags": [tag]} for name, tag in ["wa", "xa", "yb", "zc"]]
    passes([*items, opening(2, "greedy-identical", valuation="coverage"), *items[:1], *items[2:]])


def test_items_lost_from_the_start_of_a_log_without_an_open_are_missed():
    events = item_events("ab", [[1, 1]] * 3)
    with pytest.raises(Violation, match=r"no change for item 'g1' \(event 1\)"):
        audit(events, log_of(events[1:], agents=("a", "b")))


def test_events_that_a_limit_refused_need_to_be_allowed():
    events = [opening(2), *item_events(["a1"], [[1]] * 3), {"type": "remove", "item": "g1"}]
    events += [{**opening(1), "pool": "other"}]
    log = log_of(events, items_max=2, pools_max=1)
    for options in ({}, {"still_running": True}):
        with pytest.raises(Violation, match=r"item 'g3' .* is for remove 'g1'.* --allow-missing"):
            audit(events, log, **options)
    assert audit(events, log, allow_missing=True).unrecorded == 2
    assert audit(events, log[:2], still_running=True).unrecorded == 4


def test_a_pool_of_a_plug_in_that_is_not_installed_is_not_blamed():
    log = [{**log_of([opening(2)])[0], "allocator": "theirs"}]
    with pytest.raises(StreamfairError, match="cannot be audited without its plug-in") as raised:
        audit([opening(2, "theirs")], log)
    assert not isinstance(raised.value, Violation)


def transfer(item, giver, taker):
    return {"item": item, "from": giver, "to": taker}


def written(events, *transfers):
    """The events' true log, but with these transfers from seq 1 on."""
    log = log_of(events)
    for change, entries in zip(log[1:], transfers, strict=True):
        change["changes"] = [transfer(*entry) for entry in entries]
    return log


EVENTS = [
    opening(["a", "b"], "steady"),
    *item_events("ab", [[2.5, 2.5], [3, 3], [4, 4]]),
    {"type": "remove", "item": "g3"},
    {"type": "join", "agent": "c", "weight": 2},
    {"type": "leave", "agent": "b"},
    {"type": "weights", "weights": {"a": 3}},
    {"type": "close"},
]
LOG = written(
    EVENTS,
    [("g1", None, "a")],
    [("g2", None, "b")],
    [("g3", None, "b"), ("g2", "b", "a")],
    [("g3", "b", None), ("g1", "a", "b")],
    [],
    [("g1", "b", "c")],
    [],
    [],
)


def edit(seq, /, **fields):
    return lambda log: log[seq].update(fields)


def entry(seq, at, **fields):
    return lambda log: log[seq]["changes"][at].update({k.strip("_"): fields[k] for k in fields})


def add(seq, *fields):
    return lambda log: log[seq]["changes"].append(transfer(*fields))


def drop(seq, at):
    return lambda log: log[seq]["changes"].pop(at)


def drop_and_renumber(log):
    del log[5]
    for seq, change in enumerate(log):
        change["seq"] = seq


TAMPERING = {
    r"seq 3 \(change 3\): a gap: the next seq should be 2": lambda log: log.pop(2),
    "seq 1 .*: a gap: the next seq should be 0": lambda log: log.pop(0),
    "seq 2 .*: a repeat": lambda log: log.insert(2, log[2]),
    "seq 3 .*: a gap": lambda log: log.insert(2, log.pop(3)),
    r"seq 5: no change for join 'c' \(event 6\); .* is for leave 'b'": drop_and_renumber,
    "seq 8: no change for close .* ends too soon": lambda log: log.pop(),
    "seq 0: no change for open": lambda log: log.clear(),
    "seq 9 .*: no event accounts": lambda log: log.append({**log[1], "seq": 9}),
    "pool 'x', seq 0 .*: no event accounts": lambda log: log.insert(1, {**log[0], "pool": "x"}),
    "no change for item 'g2' .* is for item 'g9'": edit(2, item="g9"),
    "no change for item 'g2' .* is for remove": edit(2, cause="remove"),
    "'agents' is": edit(0, agents=["b", "a"]),
    "'allocator' is 'layers', but its event makes it 'steady'": edit(0, allocator="layers"),
    "seq 0 .*'weights' is": edit(0, weights={"a": "2", "b": "1"}),
    "'weight' is '5', but its event makes it '2'": edit(5, weight="5"),
    "seq 7 .*'weights' is": edit(7, weights={"a": "1"}),
    "it names 'leaders'": edit(1, leaders={"g1": "a"}),
    "'v' is 2": edit(1, v=2),
    "'g2' is taken from 'c', but its owner is 'b'": entry(3, 1, from_="c"),
    "'g2' goes to 'a', but has no copy free: it is with 'b'": entry(3, 1, from_=None),
    "'g1' is taken from 'b', but its owner is null": entry(1, 0, from_="b"),
    "'g3' is taken from 'a', but its owner is 'b'": entry(4, 0, from_="a"),
    "'g1' has 'from' equal to 'to'": add(2, "g1", "a", "a"),
    "'g2' is in the change twice": add(2, "g2", "b", "a"),
    "has no item 'g9'": add(2, "g9", None, "a"),
    "seq 5 .*has no item 'g3'": add(5, "g3", "b", "c"),
    "has no agent 'z'": entry(2, 0, to="z"),
    "seq 6 .*has no agent 'b'": add(6, "g2", "a", "b"),
    "seq 2 .*'g2' is left without an owner": drop(2, 0),
    "seq 2 .*'g1' is put back to wait": add(2, "g1", "a", None),
    "seq 6 .*'g1' stays with 'b', who has left": drop(6, 0),
    "'g3' is removed, yet keeps its owner": drop(4, 0),
    "'g3' is removed, yet goes to 'a'": entry(4, 0, to="a"),
    "a change for 'close' moves no items": add(8, "g1", "c", "a"),
    "a change for 'open' moves no items": add(0, "g1", None, "a"),
    "seq 2 .*not EF1: 'b' envies 'a' by 2.5 even": entry(2, 0, to="a"),
    "seq 4 .*not EF1: 'b' envies 'a' by 2.5 even": drop(4, 1),
    "seq 7 .*not EF1: 'a' envies 'c' by 3.75 even": add(7, "g2", "a", "c"),
    "change 3: broken JSON": lambda log: log.insert(2, b'{"v":1,"po'),
    "change 3: this is no change": edit(2, seq="2"),
    "needs 'item', 'from' and 'to'": lambda log: log[1]["changes"][0].pop("from"),
}


def test_the_log_that_is_tampered_with_passes_as_it_is():
    assert audit(EVENTS, LOG).moves == 3


@pytest.mark.parametrize("message", TAMPERING)
def test_tampering_is_caught(message):
    log = deepcopy(LOG)
    TAMPERING[message](log)
    with pytest.raises(Violation, match=message):
        audit(EVENTS, log)


@pytest.mark.parametrize(
    ("terms", "values", "owners", "message"),
    [
        ({"allocator": "contiguous-ef1"}, [1, 1, 1], "aba", "the items of 'a' are not one block"),
        ({"allocator": "contiguous-propa"}, [3, 3], "aa", "not PROPa: 'b' has 1.5 less"),
        ({"allocator": "envy-balancing"}, [-2, -3], "aa", "'a' envies 'b' by 2 even"),
        ({"weights": {"b": 3}}, [1, 1, 1], "aba", "'b' envies 'a' by 2 even"),
        (
            {"allocator": "greedy-identical", "valuation": {"name": "top-k", "k": 1}},
            [5, 3, 2, 5],
            "abba",
            "'b' envies 'a' by 2 even",
        ),
    ],
    ids=["contiguity", "propa", "chores", "weights", "valuation"],
)
def test_each_guarantee_is_held_against_the_log(terms, values, owners, message):
    events = [opening(["a", "b"], **terms), *item_events("ab", [[v, v] for v in values])]
    log = written(events, *([(f"g{at}", None, owner)] for at, owner in enumerate(owners, start=1)))
    with pytest.raises(Violation, match=f"seq {len(values)} .*{message}"):
        audit(events, log)


@given(st.sampled_from(list(generate.FAMILIES)), st.integers(0, 99), st.integers(3, 45), st.data())
def test_a_forged_move_in_a_living_pool_is_judged_as_fairness_judges_it(kind, seed, length, data):
    events = list(generate.events(kind, 30, 3, seed, churn=LIVING))[:length]
    watched = Watched(3)
    log = log_of(events[:1]) + [change for event in events[1:] for change in watched.send(event)]
    touched = {entry["item"] for entry in log[-1]["changes"]}
    forgeries = [
        transfer(item, owner, agent)
        for item, owner in watched.owners.items()
        for agent in watched.agents
        if item not in touched and agent != owner
    ]
    if forgeries:
        log[-1]["changes"].append(forged := data.draw(st.sampled_from(forgeries)))
        watched.owners[forged["item"]] = forged["to"]
    board, agents = watched.pool.board, watched.agents
    values = [[board.value(item, board.seats[one]) for one in agents] for item in board.items()]
    weights = [board.weights[board.seats[one]] for one in agents]
    envies = fairness.ef1_violations(values, watched.seats(), len(agents), weights)
    envy = max(envies, key=lambda envy: envy.amount, default=None)
    if envy is None:
        assert audit(events, log).changes == len(log)
    else:
        with pytest.raises(
            Violation, match=f"'{agents[envy.agent]}' envies '{agents[envy.envied]}'"
        ):
            audit(events, log)
