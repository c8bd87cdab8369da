"""An endless stream of events that need no memory but that of their keys."""

from itertools import count


def pauses(pool, width=36):
    """The first agent pauses and resumes. Each key has `width` characters."""
    for number in count():
        about = {"type": "update", "pool": pool, "idempotency_key": f"{number:0{width}}"}
        yield about | {"agent": "agent-0", "rules": {"paused": number % 2 == 0}}
