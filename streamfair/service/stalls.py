"""Partitions that cannot commit: why, and since when, for `/readyz`, the log and the metrics."""

import time
from collections.abc import Mapping

import structlog
from prometheus_client import Counter, Gauge

STALLS = Counter("streamfair_stalls", "Times that a partition became unable to commit.")
STALLED_SECONDS = Gauge(
    "streamfair_stalled_seconds",
    "How long a partition has been unable to commit; 0 while it can.",
    ["partition"],
)
logger = structlog.get_logger()


class Stalls:
    def __init__(self) -> None:
        self.reasons: dict[int, str] = {}
        self._since: dict[int, float] = {}
        self._shown: set[int] = set()

    def update(self, obstacles: Mapping[int, str | None]) -> None:
        """Take what holds up each of the instance's partitions now, if anything does."""
        now = time.monotonic()
        for partition in self._shown - obstacles.keys():
            STALLED_SECONDS.remove(partition)
            self._since.pop(partition, None)
        for partition, reason in obstacles.items():
            if reason and partition not in self._since:
                self._since[partition] = now
                STALLS.inc()
            if reason and reason != self.reasons.get(partition):
                logger.warning("stalled", partition=partition, reason=reason)
            if not reason and partition in self._since:
                seconds = round(now - self._since.pop(partition), 1)
                logger.info("no longer stalled", partition=partition, seconds=seconds)
            STALLED_SECONDS.labels(partition).set(now - self._since.get(partition, now))
        self.reasons = {partition: reason for partition, reason in obstacles.items() if reason}
        self._shown = set(obstacles)
