"""The estimates against what Python allocates. The benchmark `memory` does it for a process."""

import json
import tracemalloc

import pytest

from streamfair.engine import Engine, snapshot
from tests.support.growth import SHAPES, opening

ENOUGH_BYTES = 1_000_000


@pytest.mark.parametrize("shape", SHAPES)
def test_a_footprint_covers_a_restore_and_the_events_asked_for_as_much(shape):
    asked = 0

    def room(pool, size):
        nonlocal asked
        asked += size

    engine, estimate = Engine(room=room), 0
    for number, event in enumerate(SHAPES[shape](), start=1):
        engine.apply(json.dumps(event).encode())
        if number.bit_count() == 1:
            estimate = sum(pool.footprint for pool in engine.pools.values())
            if estimate > ENOUGH_BYTES:
                break

    stored = [list(snapshot.dump(pool)) for pool in engine.pools.values()]
    tracemalloc.start()
    restored = [snapshot.load(lines) for lines in stored]
    for pool in restored:
        pool.ready()
    taken, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    taken += sum(len(line) for lines in stored for line in lines)

    assert 1.2 * taken < estimate < 8 * taken
    assert asked >= estimate


def test_what_a_plug_in_keeps_for_itself_counts():
    engine = Engine()
    engine.apply(json.dumps(opening("p", 2, allocator="layers")).encode())
    pool, _ = engine.apply(b'{"pool":"p","item":"a","value":1}')
    before = pool.footprint

    pool.allocator._allocator.cache = {number: bytes(1000) for number in range(1000)}

    assert pool.footprint - before > 1_000_000
