"""What the metrics say of the pools."""

import pytest

from tests.support.growth import opening


@pytest.mark.slow
def test_waiting_items_and_unfair_pools_are_counted_from_the_restore_on(embedded):
    service = embedded.serve()

    def shows(*counts):
        names = ("streamfair_waiting_items", "streamfair_unfair_pools")
        service.wait(lambda: tuple(map(service.metric, names)) == counts, counts)

    pinned = {"pool": "papers", "value": 1, "rules": {"pinned": ["agent-0"]}}
    service.ask(opening("desk", 1, allocator="rota", rules={"capacity": 1}), opening("papers", 2))
    service.ask(*({"pool": "desk", "item": name} for name in "abcd"))
    service.ask({**pinned, "item": "a"}, {**pinned, "item": "b"})
    shows(3, 1)

    for end in (service.kill, service.stop):  # from a journal, and from a snapshot
        end().start().ready()
        assert service.metric("streamfair_waiting_items", partition="0") == 3
        assert service.metric("streamfair_unfair_pools", partition="0") == 1

    service.ask(*({"type": "remove", "pool": pool, "item": "a"} for pool in ("desk", "papers")))
    shows(2, 0)
    service.ask({"type": "close", "pool": "desk"})
    shows(0, 0)
