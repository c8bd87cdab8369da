"""Telling an event that an MQTT broker sends again from one that a producer sends twice.

After a crash the broker sends again what we had not acknowledged, stored or not, under the same
packet id and marked as a duplicate. The bridge stores both facts in a header. Whoever reads a
partition skips a marked event if one of the latest had the same packet id and the same bytes.
"""

from hashlib import blake2b

from streamfair.logs.protocol import Headers, Record

HEADER = "streamfair-mqtt"
WINDOW = 128
"""How many messages a broker may leave unacknowledged. Mosquitto's default is 20."""
_PACKET_IDS = 65_535
_AGAIN = b" again"


def headers(packet_id: int, again: bool) -> Headers:
    return [(HEADER, b"%d%b" % (packet_id, _AGAIN if again else b""))]


class Deliveries:
    """Of one partition."""

    def __init__(self, latest: dict[str, int] | None = None) -> None:
        self.latest = latest or {}
        """Packet id to the digest of its event, oldest first."""
        self.changed = False

    def has(self, record: Record) -> bool:
        packet_id, again = _delivery(record)
        return again and self.latest.get(packet_id) == _digest(record)

    def add(self, record: Record) -> None:
        packet_id, _ = _delivery(record)
        if not packet_id:
            return
        latest, self.changed = self.latest, True
        latest.pop(packet_id, None)
        latest[packet_id] = _digest(record)
        # Ids come round again, so one that is far behind must not stay in a quiet partition.
        while (int(packet_id) - int(oldest := next(iter(latest)))) % _PACKET_IDS >= WINDOW:
            del latest[oldest]


def _delivery(record: Record) -> tuple[str, bool]:
    """The packet id, or "" for an event that came another way; and whether it is marked."""
    for name, value in record.headers:
        if name == HEADER and value:
            digits = value.removesuffix(_AGAIN)
            if digits.isdigit() and len(digits) <= 5:
                return str(int(digits) % _PACKET_IDS), digits != value
    return "", False


def _digest(record: Record) -> int:
    return int.from_bytes(blake2b(record.value or b"", digest_size=6).digest())
