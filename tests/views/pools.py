import json

from streamfair.engine import Engine


def pool_after(*events):
    engine = Engine()
    for event in events:
        pool, _ = engine.apply(json.dumps(event).encode())
    return pool
