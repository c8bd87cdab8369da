"""Events through the engine, and a log through `verify`."""

import json
from contextlib import suppress

from streamfair.analysis.verify import Entry, verify
from streamfair.engine import Engine, Rejected, Settings


def as_bytes(record):
    return record if isinstance(record, bytes) else json.dumps(record).encode()


def log_of(events, **settings):
    engine, records = Engine(Settings(**settings)), []
    for event in events:
        with suppress(Rejected):
            records += engine.apply(as_bytes(event))[1]
    return list(map(json.loads, records))


def audit(events, log, **options):
    return verify(
        (Entry(f"event {at}", as_bytes(event)) for at, event in enumerate(events, start=1)),
        ((f"change {at}", as_bytes(change)) for at, change in enumerate(log, start=1)),
        **options,
    )
