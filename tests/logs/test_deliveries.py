import pytest

from streamfair.logs.deliveries import HEADER, WINDOW_MIN, Deliveries, headers
from streamfair.logs.protocol import Record


def sent(packet_id, value=b"pause", again=False):
    return Record(value, headers=headers(packet_id, again))


def test_only_a_marked_event_with_the_same_id_and_bytes_has_come_before():
    deliveries = Deliveries()
    deliveries.add(sent(7))
    assert deliveries.has(sent(7, again=True))
    for other in (sent(7), sent(8, again=True), sent(7, b"resume", True), Record(b"pause")):
        assert not deliveries.has(other)


def test_the_window_moves_on_where_ids_come_round():
    deliveries, ids = Deliveries(), [*range(65_400, 65_536), *range(1, 50)]
    for packet_id in ids:
        deliveries.add(sent(packet_id))
    assert [one for one in ids if deliveries.has(sent(one, again=True))] == ids[-WINDOW_MIN:]


@pytest.mark.parametrize("value", [None, b"", b" again", b"-1", b"\xff", b"9" * 5000])
def test_a_header_that_is_not_ours_is_ignored(value):
    deliveries, record = Deliveries(), Record(b"pause", headers=[(HEADER, value)])
    deliveries.add(record)
    assert not deliveries.has(record)
    assert not deliveries.latest


def test_a_large_batch_is_remembered_whole_and_forgotten_later():
    deliveries = Deliveries()
    for packet_id in range(1, 601):
        deliveries.add(Record(b"pause", headers=headers(packet_id, False, window=728)))
    assert deliveries.has(sent(1, again=True))
    deliveries.add(sent(601))
    assert len(deliveries.latest) == WINDOW_MIN
