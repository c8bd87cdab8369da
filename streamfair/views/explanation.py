"""Why things are as they are, for one agent or one item, and finding either by its name.

An explanation has fields for programs, and under `text` the same in sentences for people. What is
true under any allocator is written here, and the pool's `Report` adds the rest.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from itertools import islice
from typing import Any
from unicodedata import normalize

from streamfair.allocators.registry import ALLOCATORS, NotRegistered
from streamfair.allocators.reporting import Fields, Report
from streamfair.board.view import PoolView
from streamfair.engine import Pool
from streamfair.errors import NotFound
from streamfair.events import rules as declarations
from streamfair.events.rejections import near_miss
from streamfair.events.rules import AgentRules, Obstacle
from streamfair.events.scale import WEIGHT_SCALE
from streamfair.views import timing
from streamfair.views.envy_report import about_envy, report_of
from streamfair.words import counted, joined, listed

FOUND_MAX = 8
OTHERS_LISTED_MAX = 100
BARRED_NAMED_MAX = 3
"""More agents with the same obstacle are only counted in a sentence."""

ABLE = "able"
ByObstacle = dict[str, list[str]]
"""Agents under the name of an `Obstacle`, or under `ABLE`."""


def explain(pool: Pool, agent: str) -> Fields:
    """An agent's bundle and rules, and how it fares."""
    report, seat = report_of(pool), _seat_of(pool, agent)
    view, own = report.view, report.explain_agent(seat)
    rules, timed = view.agent_rules[seat], timing.of_agent(pool, seat)
    fields: Fields = {
        "pool": pool.name,
        "seq": pool.seq,
        "agent": agent,
        "guarantee": pool.terms.traits.guarantee,
        "takes_rules": pool.terms.traits.rules,
        "weight": WEIGHT_SCALE.text(view.weights[seat]),
        "capacity": rules.capacity,
        "skills": sorted(rules.skills),
        "paused": rules.paused,
        "full": view.is_full(seat),
        "zone": rules.zone,
        "per_group": rules.per_group,
        "full_groups": _full_groups(view, seat),
        "bundle": [view.ids[item] for item in view.bundles[seat]],
        "value": view.scale.text(report.value(seat)),
        "envies": [],
        **timed.fields,
        **own.fields,
    }
    limits = _about_limits(agent, rules, len(view.bundles[seat]))
    text = [_about_bundle(fields, report.item_noun), *own.sentences, *timed.sentences, *limits]
    text += declarations.sentences(rules)
    if fields["full_groups"]:
        text.append(f"It can take no more of {joined(fields['full_groups'])}.")
    return {**fields, "text": text}


def explain_item(pool: Pool, item: str) -> Fields:
    """Who holds an item, who else could, and what stops the rest; so also why it waits."""
    report, number = report_of(pool), _number_of(pool, item)
    view, own = report.view, report.explain_item(number)
    rules, missing = view.rules_of(number), view.lacking(number)
    others, timed = by_obstacle(view, number), timing.of_item(pool, number)
    others.get(ABLE, []).sort(key=lambda agent: -view.value(number, view.seats[agent]))
    fields = {
        "pool": pool.name,
        "seq": pool.seq,
        "item": item,
        "holders": list(map(view.name, view.holders(number))),
        "copies": rules.copies,
        "priority": rules.priority,
        "pinned": list(rules.pinned_to) or rules.pinned,
        "group": rules.group,
        "prefer": list(map(list, rules.prefer)),
        "per_zone": view.zone_limit(number) if view.has_zones() and rules.copies > 1 else None,
        "missing": missing,
        "place": view.waiting().index(number) + 1 if missing else None,
        "why": why_waiting(view, number, others) if missing else None,
        "obstacles": _about_obstacles(view, number, others),
        "others": {
            obstacle: {"count": len(agents), "agents": agents[:OTHERS_LISTED_MAX]}
            for obstacle, agents in others.items()
        },
        **timed.fields,
        **own.fields,
    }
    text = [
        *_about_holders(fields),
        *timed.sentences,
        *_about_zones(view, fields),
        *own.sentences,
        *declarations.sentences(rules),
    ]
    return {**fields, "text": [*text, *_about_others(fields)]}


def sentences_of(explanation: Mapping[str, Any]) -> list[str]:
    """A service of version 1.0 sends no `text`. It explains only agents, and only by envy."""
    return explanation.get("text") or [_about_bundle(explanation, "item"), *about_envy(explanation)]


def about_unfairness(allocator: str | None, unfair: Mapping[str, str]) -> str:
    """For a client, which knows at best the name of a pool's allocator."""
    report = None
    with suppress(NotRegistered):
        report = getattr(ALLOCATORS.load(allocator), "report", None) if allocator else None
    return (report or Report).about_unfairness(unfair)


def why_unfair(pool: Pool, report: Report) -> str | None:
    if not pool.unfair:
        return None
    reasons = report.why_unfair(pool.unfair)
    return f"Unfair: {report.about_unfairness(pool.unfair)}." + (
        f" In the way: {reasons}." if reasons else ""
    )


# Who could take a copy of an item, and what stops each of the rest.


def by_obstacle(view: PoolView, item: int) -> ByObstacle:
    """The agents that do not hold the item, each under the most lasting thing that stops it."""
    groups: ByObstacle = {obstacle: [] for obstacle in (ABLE, *Obstacle)}
    for name, seat in view.seats.items():
        groups[view.obstacle(item, seat) or ABLE].append(name)
    del groups[Obstacle.HOLDS]
    return {str(obstacle): names for obstacle, names in groups.items() if names}


def why_waiting(view: PoolView, item: int, others: ByObstacle) -> str:
    if not others:
        return "every agent holds a copy already" if view.seats else "the pool has no agents"
    return _about_obstacles(view, item, others)


def _about_obstacles(view: PoolView, item: int, others: ByObstacle) -> str:
    """As in "ana is full; 12 agents lack the skill es". Empty if nothing stops anyone."""
    return "; ".join(
        f"{_who(names)} {Obstacle(obstacle).clause(view.rules_of(item), len(names) > 1)}"
        for obstacle, names in others.items()
        if obstacle != ABLE
    )


def _full_groups(view: PoolView, seat: int) -> list[str]:
    """The groups of which the agent holds something, and as much as `per_group` allows."""
    if view.agent_rules[seat].per_group is None:
        return []
    groups = {view.rules_of(item).group for item in view.bundles[seat]}
    return sorted(group for group in groups if group and view.group_room(group, seat) <= 0)


def _who(names: list[str]) -> str:
    return joined(names) if len(names) <= BARRED_NAMED_MAX else counted(len(names), "agent")


# Sentences.


def _about_bundle(fields: Mapping[str, Any], item_noun: str) -> str:
    bundle, where = fields["bundle"], f"in {fields['pool']} at seq {fields['seq']}"
    holds = f"{fields['agent']} holds {counted(len(bundle), item_noun)} {where}"
    return f"{holds}: {listed(bundle)}" if bundle else f"{holds}."


def _about_limits(agent: str, rules: AgentRules, held: int) -> Iterator[str]:
    if rules.paused:
        yield f"{agent} is paused: it keeps what it has, gets nothing, and is compared with nobody."
    if rules.capacity is not None and (room := rules.capacity - held) > 0:
        yield f"{agent} has room for {room:,} more."
    elif rules.capacity is not None:
        state = "full" if room == 0 else "over its capacity"
        yield f"{agent} is {state}: it may hold {counted(rules.capacity, 'item')}."


def _about_holders(fields: Fields) -> Iterator[str]:
    holders, pinned = fields["holders"], fields["pinned"]
    held = f"is held by {joined(holders)}" if holders else "has no holder"
    yield f"{fields['item']} {held} in {fields['pool']} at seq {fields['seq']}."
    if pinned:
        to = "whoever gets it" if not holders else "them" if len(holders) > 1 else holders[0]
        yield f"It is pinned to {to if pinned is True else joined(pinned)}."


def _about_zones(view: PoolView, fields: Fields) -> Iterator[str]:
    if fields["per_zone"] is None:
        return
    zones = Counter(view.agent_rules[view.seats[agent]].zone for agent in fields["holders"])
    counts = [f"{zone} has {count:,}" for zone, count in zones.items() if zone is not None]
    limit = f"A zone may get {fields['per_zone']:,} of its {fields['copies']:,} copies"
    yield f"{limit}: {joined(counts)}." if counts else f"{limit}."


def _about_others(fields: Fields) -> Iterator[str]:
    if missing := fields["missing"]:
        lack = (
            f" for {missing:,} of its {fields['copies']:,} copies" if fields["copies"] > 1 else ""
        )
        priority = f" with priority {fields['priority']}" if fields["priority"] else ""
        yield f"It waits{lack}, at place {fields['place']:,} in the queue{priority}."
        yield f"Nobody is able to take it: {fields['why']}."
        return
    if able := fields["others"].get(ABLE):
        yield f"{joined(able['agents'], able['count'])} could also hold it."
    else:
        yield "Nobody else is able to take it."
    if fields["obstacles"]:
        yield f"{'Of the rest' if able else 'Of the others'}, {fields['obstacles']}."


# Finding agents and items by name.


def search(pool: Pool, text: str) -> dict[str, list[str]]:
    """The first agents and items that have the text in their names, in any case."""
    return {"agents": _found(pool.view.seats, text), "items": _found(pool.view.numbers, text)}


def _found(names: Collection[str], text: str) -> list[str]:
    sought = normalize("NFKC", text.strip()).casefold()
    others = (
        name for name in names if sought in normalize("NFKC", name).casefold() and name != text
    )
    exact = [text] if text in names else []
    return [*exact, *islice(others, FOUND_MAX - len(exact))]


def _seat_of(pool: Pool, agent: str) -> int:
    view = pool.view
    if agent in view.seats:
        return view.seats[agent]
    more = "; it has left" if view.has_left(agent) else near_miss(agent, view.seats)
    raise NotFound(f"pool {pool.name!r} has no agent {agent!r}{more}")


def _number_of(pool: Pool, item: str) -> int:
    view = pool.view
    if item in view.numbers:
        return view.numbers[item]
    removed = "; it was removed, and 'reopen' brings it back"
    more = removed if view.was_removed(item) else near_miss(item, view.numbers)
    raise NotFound(f"pool {pool.name!r} has no item {item!r}{more}")
