"""Prometheus metrics. Labels are partitions, webhooks and fixed words, never a pool or an agent."""

from contextlib import suppress

from prometheus_client import Counter, Gauge, Histogram

from streamfair.engine import Code
from streamfair.service.processor import Processor

EVENTS = Counter("streamfair_events", "Events that were accepted and made a change.")
MOVES = Counter("streamfair_moves", "Items that went from one agent to another.")
REPEATS = Counter("streamfair_repeats", "Redelivered events, which changed nothing.")
REJECTIONS = Counter("streamfair_rejections", "Events that were rejected.", ["code"])
FORWARDED = Counter("streamfair_forwarded", "Events sent on to their pool's home partition.")
FAILURES = Counter("streamfair_log_failures", "Failures of the log that led to a restore.")
STALLS = Counter("streamfair_stalls", "Times that a partition became unable to commit.")
STALLED_SECONDS = Gauge(
    "streamfair_stalled_seconds",
    "How long a partition has been unable to commit; 0 while it can.",
    ["partition"],
)
LAG = Gauge("streamfair_lag_events", "Events that wait to be applied.", ["partition"])
POOLS = Gauge("streamfair_pools", "Open pools.", ["partition"])
WAITING = Gauge("streamfair_waiting_items", "Items that wait for an agent.", ["partition"])
OLDEST_WAIT = Gauge(
    "streamfair_oldest_waiting_seconds",
    "How long the oldest item that nobody has taken on has waited, in pools with rules of time.",
    ["partition"],
)
LAPSES = Counter("streamfair_lapses", "Offers that were not accepted in time.")
EXPIRIES = Counter("streamfair_expiries", "Items that were dropped by 'expire_after'.")
ACCEPT_SECONDS = Histogram(
    "streamfair_accept_seconds",
    "Time from an offer to its accept.",
    buckets=[1, 2, 5, 10, 20, 30, 60, 300, 1800, 7200, 86400],
)
UNFAIR = Gauge("streamfair_unfair_pools", "Pools whose last change is unfair.", ["partition"])
MEMORY_BUDGET = Gauge("streamfair_memory_budget_bytes", "What this instance's pools may take.")
MEMORY_CHARGED = Gauge("streamfair_memory_charged_bytes", "What they take of that.")
MEMORY_REJECTIONS = Counter("streamfair_memory_rejections", "Events rejected for lack of memory.")
READY = Gauge("streamfair_ready", "1 while /readyz answers 200.")
SUBSCRIBERS = Gauge("streamfair_subscribers", "Open HTTP streams of changes.")
DROPPED = Counter("streamfair_dropped_subscribers", "Subscribers dropped for not reading.")
TOKENS_STALE = Gauge("streamfair_tokens_stale", "1 while the file of tokens cannot be read again.")
MQTT_SESSIONS_LOST = Counter("streamfair_mqtt_sessions_lost", "Sessions that the broker forgot.")
MQTT_LEFT_OUT = Counter("streamfair_mqtt_left_out", "Messages that no splitting made fit a packet.")
WEBHOOK_LAG = Gauge(
    "streamfair_webhook_lag_seconds",
    "How long the oldest change that is not delivered has waited.",
    ["webhook", "partition"],
)
WEBHOOK_DELIVERIES = Counter("streamfair_webhook_deliveries", "Changes it took.", ["webhook"])
WEBHOOK_FAILURES = Counter("streamfair_webhook_failures", "Requests that failed.", ["webhook"])
WEBHOOK_SKIPPED = Counter("streamfair_webhook_skipped", "Changes it kept refusing.", ["webhook"])
WEBHOOK_EXPIRED = Counter(
    "streamfair_webhook_expired", "Times that changes expired before delivery.", ["webhook"]
)
COMMIT_SECONDS = Histogram(
    "streamfair_commit_seconds",
    "Time to commit a batch.",
    buckets=[0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 30],
)
RECOVERY_SECONDS = Histogram(
    "streamfair_recovery_seconds", "Time to restore a partition.", buckets=[0.1, 1, 10, 60, 600]
)
SNAPSHOT_BYTES = Histogram(
    "streamfair_snapshot_bytes", "Size of each snapshot.", buckets=[10**n for n in range(3, 10)]
)

for _code in Code:  # so that the first rejection of each kind shows as a rise
    REJECTIONS.labels(_code)


def count(processor: Processor) -> None:
    """Add what the processor has done and committed since the last call."""
    counts = processor.take_counts()
    EVENTS.inc(counts.accepted)
    MOVES.inc(counts.moves)
    REPEATS.inc(counts.repeats)
    FORWARDED.inc(counts.forwarded)
    MEMORY_REJECTIONS.inc(counts.out_of_memory)
    for code, number in counts.rejections.items():
        REJECTIONS.labels(code).inc(number)
    for size in counts.snapshot_sizes:
        SNAPSHOT_BYTES.observe(size)
    LAPSES.inc(counts.lapses)
    EXPIRIES.inc(counts.expiries)
    for seconds in counts.accept_seconds:
        ACCEPT_SECONDS.observe(seconds)
    OLDEST_WAIT.labels(processor.partition).set_function(processor.clock.oldest_wait_seconds)
    POOLS.labels(processor.partition).set(len(processor.engine.pools))
    WAITING.labels(processor.partition).set(processor.totals.waiting_items)
    UNFAIR.labels(processor.partition).set(len(processor.totals.unfair_pools))


def forget_partition(partition: int) -> None:
    for gauge in (LAG, POOLS, WAITING, OLDEST_WAIT, UNFAIR):
        with suppress(KeyError):
            gauge.remove(partition)
