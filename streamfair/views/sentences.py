"""Explanations in words, the same for the command line and the page."""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any

from streamfair.words import counted, joined, listed

Told = Mapping[str, Any]
ENVIES_TOLD_MAX = 10


def about_agent(told: Told) -> Iterator[str]:
    agent, bundle = told["agent"], told["bundle"]
    load = counted(len(bundle), "open item" if "due" in told else "item")
    holds = f"{agent} holds {load} in {told['pool']} at seq {told['seq']}"
    yield f"{holds}: {listed(bundle)}" if bundle else f"{holds}."
    if "due" in told:
        yield _account(told)
    elif told.get("values_nothing"):
        yield from _how_to_give_values(told)
    else:
        yield _share(told)
        yield from _envies(told)
    yield from _rules_of_agent(told)


def about_item(told: Told) -> Iterator[str]:
    item, holders, missing = told["item"], told["holders"], told["missing"]
    held = f"is held by {joined(holders)}" if holders else "has no holder"
    yield f"{item} {held} in {told['pool']} at seq {told['seq']}."
    if told["pinned"]:
        to = "whoever gets it" if not holders else "them" if len(holders) > 1 else holders[0]
        yield f"It is pinned to {to if told['pinned'] is True else joined(told['pinned'])}."
    if missing:
        lack = f" for {missing:,} of its {told['copies']:,} copies" if told["copies"] > 1 else ""
        priority = f" with priority {told['priority']}" if told["priority"] else ""
        yield f"It waits{lack}, at place {told['place']:,} in the queue{priority}."
        yield f"Nobody is able to take it: {told['why']}."
        return
    if able := told["others"].get("able"):
        yield f"{joined(able['agents'], able['count'])} could also hold it."
    else:
        yield "Nobody else is able to take it."
    if told["obstacles"]:
        yield f"{'Of the rest' if able else 'Of the others'}, {told['obstacles']}."


def about_unfairness(unfair: Told) -> str:
    return f"{unfair['agent']} envies {unfair['envies']} by {unfair['by']} even without one item"


def _rules_of_agent(told: Told) -> Iterator[str]:
    agent, capacity = told["agent"], told.get("capacity")
    if told.get("paused"):
        yield f"{agent} is paused: it keeps what it has, gets nothing, and is compared with nobody."
    if capacity is not None and (room := capacity - len(told["bundle"])) > 0:
        yield f"{agent} has room for {room:,} more."
    elif capacity is not None:
        state = "full" if room == 0 else "over its capacity"
        yield f"{agent} is {state}: it may hold {counted(capacity, 'item')}."
    if "due" in told and (told["paused"] or told["full"]):
        yield "Nothing more becomes due to it until it is able to take an item again."
    if told.get("skills"):
        yield f"Its skills: {listed(told['skills'])}."


def _account(told: Told) -> str:
    received, due, behind = (_short(told[name]) for name in ("received", "due", "behind"))
    standing = "ahead" if behind.startswith("-") else "behind"
    balance = "level" if behind == "0" else f"{behind.lstrip('-')} {standing}"
    sizes = (
        "" if Decimal(told["received"]) == told["given"] else f" with a total size of {received}"
    )
    given = counted(told["given"], "item")
    return f"In all it has received {given}{sizes}. It is due {due}, so it is {balance}."


def _how_to_give_values(told: Told) -> Iterator[str]:
    agent = told["agent"]
    yield f"{agent} values nothing in the pool: to it, every item is worth 0."
    if told["takes_rules"]:
        yield (
            "Give it values in its 'join', or for each item in an 'update' with 'values' and "
            "'merge'. An agent that leaves loses its values; for a restart, set 'paused' instead."
        )
    else:
        yield "Name it in the 'values' of the items that it wants."


def _share(told: Told) -> str:
    worth = f"To {told['agent']} that is worth {told['value']}"
    if told["share"] is None or not 0 <= told["share"] <= 1:  # goods and chores offset each other
        return f"{worth}."
    whole = "all that it may hold" if told.get("restricted") else "all"
    share, even = _percent(told["share"]), _percent(told["fair_share"])
    return f"{worth}: {share} of {whole}; an even share is {even}."


def _envies(told: Told) -> Iterator[str]:
    agent, envies = told["agent"], told["envies"]
    if not envies and not told.get("paused"):
        yield f"{agent} envies nobody."
    if len(envies) > ENVIES_TOLD_MAX:
        envies = sorted(envies, key=lambda envy: (bool(envy["without"]), -Decimal(envy["by"])))
    for envy in envies[:ENVIES_TOLD_MAX]:
        start, item = f"{agent} envies {envy['agent']} by {envy['by']}", envy["without"]
        if item:
            yield f"{start}, but not without {item['owner']}'s {item['item']} ({item['value']})."
        elif told.get("takes_rules"):
            yield f"{start}. No one item ends that, so the pool is unfair for now."
        else:
            yield f"{start}. No one item ends that: this pool keeps {told['guarantee']}, not EF1."
    if len(envies) > ENVIES_TOLD_MAX:
        yield f"It envies {len(envies) - ENVIES_TOLD_MAX:,} more, each by less."


def _percent(part: float) -> str:
    """With thousands of agents, a share needs more digits."""
    return f"{part:.{1 if part == 0 or abs(part) >= 0.01 else 2 if abs(part) >= 0.001 else 3}%}"


def _short(amount: str) -> str:
    """A due has endless digits, of which people want two."""
    number = Decimal(amount)
    return f"{number:.2g}" if abs(number) < 1 else f"{number:,.2f}".rstrip("0").removesuffix(".")
