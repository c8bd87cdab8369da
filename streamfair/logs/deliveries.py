"""Telling an event that an MQTT broker sends again from one that a producer sends twice.

After a crash the broker sends again what we had not acknowledged, stored or not, under the same
packet id and marked as a duplicate. The bridge stores both facts in a header. Whoever reads a
partition skips a marked event if one of the latest had the same packet id and the same bytes.

That is sound only if the broker does not reuse an id soon, which MQTT allows and HiveMQ does. So
the bridge stores the mark only once the broker has shown that it counts its ids up.

The header also says how many to remember. The broker's limit on messages in flight would not do,
because Mosquitto 2.0.11 sends far more than that to a client with a backlog.
"""

import re
from hashlib import blake2b

from streamfair.logs.protocol import Headers, Record

HEADER = "streamfair-mqtt"
WINDOW_MIN = 128
_PACKET_IDS = 65_535
_HEADER_VALUE = re.compile(rb"([0-9]{1,5}) ([0-9]{1,4})( again)?")


def headers(packet_id: int, again: bool, window: int = WINDOW_MIN) -> Headers:
    """`window` is how many of the latest messages the broker may not yet know to be stored."""
    return [(HEADER, b"%d %d%b" % (packet_id, window, b" again" if again else b""))]


class Deliveries:
    """The packet ids of the latest events that MQTT brought to one partition."""

    def __init__(self, latest: dict[str, int] | None = None) -> None:
        self.latest = latest or {}
        """Packet id to the digest of its event, oldest first."""
        self.changed = False

    def has(self, record: Record) -> bool:
        packet_id, _, again = _delivery(record)
        return again and self.latest.get(packet_id) == _digest(record)

    def add(self, record: Record) -> None:
        packet_id, window, _ = _delivery(record)
        if not packet_id:
            return
        latest, self.changed = self.latest, True
        latest.pop(packet_id, None)
        latest[packet_id] = _digest(record)
        # Ids come round again, so one that is far behind must not stay in a quiet partition.
        while (int(packet_id) - int(oldest := next(iter(latest)))) % _PACKET_IDS >= window:
            del latest[oldest]


def _delivery(record: Record) -> tuple[str, int, bool]:
    """The packet id, or "" for an event that came another way; the window; and the mark."""
    for name, value in record.headers:
        if name == HEADER and (parts := _HEADER_VALUE.fullmatch(value or b"")):
            window = max(int(parts[2]), WINDOW_MIN)
            return str(int(parts[1]) % _PACKET_IDS), window, bool(parts[3])
    return "", 0, False


def _digest(record: Record) -> int:
    return int.from_bytes(blake2b(record.value or b"", digest_size=6).digest())
