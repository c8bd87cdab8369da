"""What events would do to a pool. They are applied to a copy, and answered as a sender is."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import orjson

from streamfair.engine import Engine, Pool, Rejected, Settings, snapshot
from streamfair.engine.pool import Room
from streamfair.errors import BadInput
from streamfair.events.rejections import quoted
from streamfair.logs import replies
from streamfair.logs.replies import Outcome


def copy_of(pool: Pool | None) -> list[bytes]:
    """A snapshot holds all that decides a pool's changes, and shares nothing with the pool."""
    return list(snapshot.dump(pool)) if pool else []


def outcomes(
    name: str,
    copy: Sequence[bytes],
    events: Iterable[bytes],
    settings: Settings | None = None,
    pools_elsewhere: int = 0,
    room: Room | None = None,
    on_other_pool: Callable[[str], None] = lambda name: None,
) -> Iterator[Outcome]:
    """Events that name no pool are for this one. Raises `BadInput` for one that names another."""

    def admit(named: str) -> None:
        if named != name:
            on_other_pool(named)
            raise BadInput(
                f"event {index + 1} is for pool {quoted(named)}, "
                f"but this is a preview of {quoted(name)}"
            )

    engine, collector = Engine(settings, admit, room=room), replies.Collector()
    engine.pools_elsewhere = pools_elsewhere
    if copy:
        engine.adopt(snapshot.load(copy))
    for index, event in enumerate(events):
        try:
            pool, records = engine.apply(event, name.encode())
            status, records = replies.answer(engine.latest, pool, records)
        except Rejected as rejected:
            source = {"file": "preview", "line": index + 1}
            status, records = b"rejected", [rejected.record(event, source)]
        for record in records:
            collector.take(orjson.loads(replies.line(index, status, record)))
        yield collector.outcomes.pop(index)
