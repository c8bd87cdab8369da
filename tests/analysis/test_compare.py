import json
from collections import Counter, defaultdict
from fractions import Fraction
from itertools import count

import pytest

from streamfair import Mirror
from streamfair.analysis import compare as trials
from streamfair.analysis import generate, results
from streamfair.engine import Engine, Rejected
from tests.analysis.wild import wild
from tests.support.audits import audit, log_of
from tests.support.files import CASES
from tests.support.pools import Watched, item_events, opening


def compared(events, *allocators, **options):
    numbered = enumerate((json.dumps(event).encode() for event in events), start=1)
    return trials.compare(numbered, allocators, **options)


@pytest.mark.parametrize("allocator", ["layers", "contiguous-sweep"])
def test_the_figures_are_those_of_the_published_changes(allocator):
    values = list(generate.rows("correlated", 60, 3))
    watched, bursts = Watched(3, allocator), []
    for row in values:
        bursts.append(len(watched.add(row)[0]["changes"]) - 1)
    seen = [[0] * 3 for _ in range(3)]
    for row, owner in zip(values, watched.seats(), strict=True):
        for agent, value in enumerate(row):
            seen[agent][owner] += value

    events = generate.events("correlated", 60, 3, allocator="round-robin")
    (outcome,) = compared(events, allocator).outcomes
    assert (outcome.moves, outcome.largest_burst) == (sum(bursts), max(bursts))
    assert outcome.figures["total_value"] == sum(seen[agent][agent] for agent in range(3))
    assert outcome.figures["worst_envy"] == max(
        max(view) - view[agent] for agent, view in enumerate(seen)
    )
    assert dict(outcome.curve)[31] == sum(bursts[:30])


def test_pools_add_up_and_a_closed_one_counts_as_it_ended():
    once = list(generate.events("rising", 30, 2))
    other = [{**event, "pool": "other"} for event in once]
    (single,) = compared(once, "layers").outcomes
    (triple,) = compared([*once, *other, {"type": "close"}, *once], "layers").outcomes
    assert (triple.moves, triple.figures["total_value"]) == (
        3 * single.moves,
        3 * single.figures["total_value"],
    )
    assert (triple.largest_burst, triple.figures["worst_envy"]) == (
        single.largest_burst,
        single.figures["worst_envy"],
    )


def test_value_follows_the_valuation_and_envy_the_weights():
    capped = [opening(1, valuation={"name": "capped", "cap": 2.5}), {"item": "x", "value": 9}]
    assert compared(capped, "greedy-identical").outcomes[0].figures["total_value"] == Fraction(5, 2)
    weighted = [opening(2, weights={"a2": 3}), *item_events(["a1", "a2"], [[100, 1]])]
    assert compared(weighted, "steady").outcomes[0].figures["worst_envy"] == 3


def test_on_a_living_stream_only_steady_fits():
    events = generate.events("uniform", 30, 3, churn=generate.Churn(live=10, joins=1))
    comparison = compared(events, "layers", "steady")
    assert [outcome.status for outcome in comparison.outcomes] == ["unfit", "finished"]
    assert results.as_table(comparison)[-2:] == ["  line 12: cannot honour 'remove'", "    layers"]


@pytest.mark.parametrize(
    ("agents", "fitting", "rejected"), [(2, "envy-balancing", 0), (3, "steady", 1)]
)
def test_a_negative_value_is_a_chore_if_any_allocator_can_take_it(agents, fitting, rejected):
    events = [opening(agents), {"item": "x", "value": -1}, {"item": "y", "value": 1}]
    (outcome,) = results.ranked(compared(events, "steady", "envy-balancing"))
    assert (outcome.allocator, outcome.rejected) == (fitting, rejected)


def test_an_allocator_over_budget_is_stopped_and_shown_as_unfinished(monkeypatch):
    monkeypatch.setattr(trials.time, "perf_counter", count().__next__)  # one second an event
    progress = []
    comparison = compared(
        generate.events("rising", 50, 2),
        "round-robin",
        budget_seconds=19.5,
        on_progress=lambda *told: progress.append(told),
    )
    (entry,) = json.loads(results.as_json(comparison))["allocators"]
    assert (entry["finished"], entry["events"], entry["total_value"]) == (False, 20, None)
    table = results.as_table(comparison)
    assert f"{entry['moves']}+" in table[1]
    assert table[-1] == "  round-robin: after 20 of 51 events"
    assert progress[-1] == ("round-robin", 19, 51)


def test_a_desk_gets_the_baselines_and_they_drift():
    events = list(generate.events("desk", 300, 6))
    found = {outcome.allocator: outcome for outcome in results.ranked(compared(events))}
    assert list(found) == ["rota", "turns", "fewest-open", "steady"]
    assert [bool(outcome.moves) for outcome in found.values()] == [False, False, False, True]
    rota, *others = (outcome.figures["furthest_from_due"] for outcome in found.values())
    assert rota == audit(events, log_of(events)).furthest_from_due < min(others) / 2


def test_the_fewest_open_floods_a_newcomer_and_turns_ignore_sizes():
    events = [opening(2), *({"item": at, "value": 1 + 9 * (at % 2)} for at in range(20))]
    events += [
        {"type": "join", "agent": "new"},
        *({"item": f"n{at}", "value": 1} for at in range(9)),
    ]
    found = {outcome.allocator: outcome for outcome in compared(events).outcomes}
    assert (found["fewest-open"].figures["longest_run"], found["turns"].figures["longest_run"]) == (
        9,
        1,
    )
    assert (
        found["turns"].figures["furthest_from_due"]
        > 4
        > 1
        > found["rota"].figures["furthest_from_due"]
    )


def test_a_pool_whose_only_rule_is_slack_runs_on_steady():
    lines = (CASES / "slack-only.jsonl").read_text().splitlines()
    opening, *items = map(json.loads, lines)
    for first in (opening, opening | {"rules": None}):
        outcomes = compared([first, *items], "steady", "rota").outcomes
        assert [(one.status, one.rejected) for one in outcomes] == [("finished", 0)] * 2


def test_rules_for_one_allocator_are_dropped_wherever_they_stand():
    events = [
        opening(2, "rota"),
        {"item": "x", "value": 1, "rules": {"prefer": ["a2"], "copies": 2}},
    ]
    events += [{"type": "update", "item": "x", "rules": {"prefer": ["a1"]}}]
    events += [{"type": "update", "item": "x", "value": 3, "rules": {"prefer": None}}]
    for outcome in compared(events, "steady", "rota", "turns").outcomes:
        assert (outcome.rejected, outcome.figures["total_value"]) == (0, 6)


def test_an_allocator_that_would_ignore_a_rule_is_unfit_and_a_producers_own_harm_none():
    events = [opening(2, rules={"per_group": 1}), {"item": "x", "value": 1}]
    outcomes = compared(events, "layers", "steady").outcomes
    assert [outcome.status for outcome in outcomes] == ["unfit", "finished"]
    events = [opening(2), {"item": "x", "value": 1, "rules": {"group": ["few"]}}]
    events += [{"item": "y", "value": 1, "rules": {"group": "g"}}]
    outcomes = compared(events, "rota", "steady").outcomes
    assert [(one.status, one.rejected) for one in outcomes] == [("finished", 0)] * 2


def test_events_are_taken_out_of_their_envelopes():
    events = [opening(2), *item_events(["a1", "a2"], [[5, 5], [1, 1]])]
    wrapped = [{"schema": {}, "payload": json.dumps(event, indent=1)} for event in events]
    assert compared(wrapped, "layers").outcomes[0].figures["total_value"] == 6
    assert compared(wrapped, "contiguous-pair").outcomes[0].rejected == 0


def test_no_pool_can_be_opened_with_a_baseline():
    with pytest.raises(Rejected, match="unknown allocator 'turns'"):
        Engine().apply(json.dumps(opening(2, "turns")).encode())


@pytest.mark.parametrize("allocator", ["rota", "steady"])
def test_a_stream_of_every_event_and_rule_can_be_compared(allocator):
    for seed in range(5):
        outcomes = compared(wild(seed, allocator), allocator, "turns").outcomes
        assert outcomes[0].status == "finished"
        assert outcomes[0].figures["furthest_from_due"] is not None


def test_a_conference_shows_the_weakest_item():
    events = [opening(2, "match", rules={"capacity": 1, "minimum": 1, "aim": "weakest"})]
    events += [*item_events(["a1", "a2"], [[5, 0.5], [9, 2]])]
    events += [{"type": "update", "agent": "a1", "rules": {"minimum": 0}}]
    comparison = compared(events)
    found = {one.allocator: one.figures for one in results.ranked(comparison)}
    assert list(found) == ["steady", "rota", "match"]
    assert (found["match"]["total_value"], found["match"]["weakest_item"]) == (7, 2)
    assert "weakest item  total value" in results.as_table(comparison)[0]


def test_a_clusters_figures_are_those_of_the_published_changes():
    events = list(
        generate.events(
            "cluster",
            120,
            7,
            churn=generate.Churn(joins=2, leaves=1),
            shape=generate.Shape(zones=9),
        )
    )
    shards = {event["item"]: event for event in events if event["type"] == "item"}
    mirror, moved = Mirror("default"), 0
    for change in log_of(events):
        mirror.apply(change)
        moved += sum(shards[t["item"]]["value"] for t in change["changes"] if t["from"] and t["to"])
    counts, sizes, groups = Counter(), Counter(), defaultdict(Counter)
    for name, holders in mirror.holders.items():
        counts.update(holders)
        sizes.update(dict.fromkeys(holders, shards[name]["value"]))
        groups[shards[name]["rules"]["group"]].update(holders)

    def gap(amounts):
        return max(amounts.values()) - min(amounts[node] for node in counts)

    comparison = compared(events, "level")
    share, figures = Fraction(sizes.total(), len(sizes)), comparison.outcomes[0].figures
    assert {column.key: figures[column.key] for column in comparison.columns} == {
        "count_gap": gap(counts),
        "group_gap": max(map(gap, groups.values())),
        "size_off_percent": max(100 * abs(size - share) / share for size in sizes.values()),
        "leader_gap": gap(Counter(mirror.owners.values())),
        "size_moved": moved,
    }
    assert moved
