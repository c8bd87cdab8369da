"""A change in words, a line at a time."""

from collections.abc import Iterator

from streamfair.client.messages import Change
from streamfair.views.explanation import about_unfairness
from streamfair.words import listed


def narrate(change: Change, allocator: str | None = None) -> Iterator[str]:
    """What `unfair` means depends on the pool's allocator, which only its `open` change names."""
    for at, line in enumerate(_lines(change, allocator)):
        yield f"{change.seq:>5}  {change.cause:<8}{line}" if at == 0 else f"{'':15}{line}"


def _lines(change: Change, allocator: str | None) -> Iterator[str]:
    record, item = change.record, change.record.get("item")
    arrived = item if change.cause in ("item", "reopen") else None
    removed = item if change.cause in ("remove", "cancel") else None
    if "agent" in record:
        yield record["agent"] + (" is paused" if record.get("paused") else "")
    elif change.cause == "open":
        yield f"{record['allocator']} with {listed(record['agents'])}"
    elif "copies" in record:
        yield f"{item} has {record['copies']:,} copies"
    elif not change.transfers and item not in change.waiting:
        yield "nothing moves" if item is None else item
    for one in change.transfers:
        giver = one.giver or ("new" if one.item == arrived else "waiting")
        taker = one.taker or ("removed" if one.item == removed else "nobody")
        yield f"{one.item}: {giver} -> {taker}"
    if leaders := change.leaders:
        yield f"leaders: {listed([f'{agent} of {item}' for item, agent in leaders.items()])}"
    if change.waiting:
        yield f"waiting: {listed(change.waiting)}"
    if change.why:
        yield f"why: {change.why}"
    if change.unfair:
        yield f"unfair: {about_unfairness(allocator, record['unfair'])}"
