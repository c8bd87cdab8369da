"""Short logs written by hand, each with a right and a wrong ending, for `verify` to tell apart."""

import pytest

from streamfair.analysis.verify import Violation
from tests.support.audits import audit


def pool(names="abc", allocator="steady", **rules):
    return {"type": "open", "agents": list(names), "allocator": allocator, "rules": rules}


def desk(names="abc", **rules):
    return pool(names, "rota", **rules)


def item(name, value=0, barred=None, **rules):
    rules |= {"except": list(barred)} if barred else {}
    worth = {"values": value} if isinstance(value, dict) else {"value": value}
    return {"type": "item", "item": name, **worth, "rules": rules}


def update(name, **rules):
    """Items are named in capitals."""
    return {"type": "update", "item" if name.isupper() else "agent": name, "rules": rules}


def remove(name, kind="remove"):
    return {"type": kind, "item": name}


def improve(moves):
    return {"type": "improve", "moves": moves}


def change(seq, event, outcome):
    """In `outcome`, "X-a Yab" says that X goes from nobody to a, and Y from a to b."""
    entries, fields = outcome if isinstance(outcome, tuple) else (outcome, {})
    about = {key: event[key] for key in ("item", "agent", "agents", "allocator") if key in event}
    for rule in ("copies", "priority", "paused"):
        if event.get("rules", {}).get(rule) not in (None, 1 if rule == "copies" else 0):
            about[rule] = event["rules"][rule]
    transfers = [
        {"item": name, "from": giver.strip("-") or None, "to": taker.strip("-") or None}
        for name, giver, taker in entries.split()
    ]
    head = {"v": 1, "pool": "default", "seq": seq, "cause": event["type"]}
    return head | about | fields | {"changes": transfers}


def waits(entries, *names):
    return entries, {"waiting": list(names)}


def unfair(entries, agent, envies, by):
    return entries, {"unfair": {"agent": agent, "envies": envies, "by": by}}


X_WITH_A = (item("X"), "X-a")


def told(opening, earlier, last, outcome):
    steps = [(opening, ""), *earlier, (last, outcome)]
    log = [change(seq, *step) for seq, step in enumerate(steps)]
    return audit([event for event, _ in steps], log)


def check_story(message, opening, earlier, last, right, wrong):
    assert told(opening, earlier, last, right).changes == len(earlier) + 2
    with pytest.raises(Violation, match=f"seq {len(earlier) + 1} .*{message}"):
        told(opening, earlier, last, wrong)
