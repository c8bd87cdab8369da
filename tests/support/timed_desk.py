"""A short day on a desk, in which every rule of time has an effect."""

_RULES = {
    "clock": "events",
    "capacity": 1,
    "accept_within": "30s",
    "misses_max": 1,
    "wrap_up": "10s",
    "per_period": {"day": 9},
    "hours": "Mon-Fri 09:00-17:00",
}
_URGENT = {"escalate": [{"after": "5s", "rules": {"priority": 1}}], "expire_after": "2m"}


def _tick(time):
    return {"type": "tick", "at": f"2027-01-04T{time}Z"}


EVENTS = [
    {"type": "open", "allocator": "rota", "agents": ["ana", "bo", "cy"], "rules": _RULES},
    {"item": "T1"},
    _tick("09:00:00"),
    {"type": "decline", "item": "T1", "agent": "ana"},
    {"type": "accept", "item": "T1", "agent": "bo"},
    {"type": "remove", "item": "T1"},
    {"item": "T2", "rules": {"only": ["cy"], **_URGENT}},
    *map(_tick, ["09:00:01", "09:00:15", "09:00:40", "09:03:00", "17:00:00"]),
    {"type": "update", "agents": ["ana", "cy"], "rules": {"hours": None, "capacity": 2}},
    {"item": "T3"},
]
