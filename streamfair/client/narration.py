"""A change in words, a line at a time."""

from collections.abc import Iterator

from streamfair.client.messages import Change
from streamfair.views.explanation import about_unfairness
from streamfair.words import joined, listed


def narrate(change: Change, allocator: str | None = None) -> Iterator[str]:
    """What `unfair` means depends on the pool's allocator, which only its `open` change names."""
    for at, line in enumerate(_lines(change, allocator)):
        yield f"{change.seq:>5}  {change.cause:<8}{line}" if at == 0 else f"{'':15}{line}"


def _lines(change: Change, allocator: str | None) -> Iterator[str]:
    record, item = change.record, change.record.get("item")
    arrived = item if change.cause in ("item", "reopen") else None
    removed = item if change.cause in ("remove", "cancel") else None
    timed = list(_about_time(change))
    if subject := _subject(change, silent=not (change.transfers or timed)):
        yield subject
    for one in change.transfers:
        giver = one.giver or ("new" if one.item == arrived else "waiting")
        taker = one.taker or ("removed" if one.item == removed else "nobody")
        yield f"{one.item}: {giver} -> {taker}"
    yield from timed
    if leaders := change.leaders:
        yield f"leaders: {listed([f'{agent} of {item}' for item, agent in leaders.items()])}"
    if change.waiting:
        yield f"waiting: {listed(change.waiting)}"
    if change.why:
        yield f"why: {change.why}"
    if change.unfair:
        yield f"unfair: {about_unfairness(allocator, record['unfair'])}"


def _subject(change: Change, silent: bool) -> str | None:
    """What the event is about, unless the lines that follow show that."""
    record, item = change.record, change.record.get("item")
    if change.cause == "accept":
        return None
    if "agent" in record:
        return str(record["agent"]) + (" is paused" if record.get("paused") else "")
    if change.cause == "open":
        return f"{record['allocator']} with {listed(record['agents'])}"
    if "agents" in record:
        paused = record.get("paused_agents")
        return listed(record["agents"]) + (f"; paused: {listed(paused)}" if paused else "")
    if "copies" in record:
        return f"{item} has {record['copies']:,} copies"
    if change.at:
        return str(record["at"])
    return (item or "nothing moves") if silent and item not in change.waiting else None


def _about_time(change: Change) -> Iterator[str]:
    record = change.record
    for field in ("on_duty", "off_duty", "wrapped_up", "paused_for_missing", "overdue", "expired"):
        if field in record:
            yield f"{field.replace('_', ' ')}: {joined(record[field])}"
    for one in record.get("wrapping_up", ()):
        yield f"{one['agent']} is wrapping up until {one['until']}"
    for one in record.get("accepted", ()):
        yield f"{one['agent']} takes {one['item']} on"
    for item, agent in change.missed:
        yield f"{agent} missed {item}"
    if escalated := record.get("escalated"):
        yield f"escalated: {joined([one['item'] for one in escalated])}"
    for one in record.get("offers", ()):
        end = f"until {one['until']}" if "until" in one else f"for {one['within']:g} s"
        yield f"{one['item']} is offered to {one['agent']} {end}"
