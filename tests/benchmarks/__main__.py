"""`make bench`: the usual benchmarks, those that are named, or `all`. See docs/performance.md."""

import compileall
import importlib
import os
import platform
import sys

USUAL = [
    "rota",
    "reviews",
    "conference",
    "reassignment",
    "shards",
    "rules",
    "instructions",
    "kafka_throughput",
]
"""They cover the README's figures."""
OTHERS = [
    "timers",
    "webhooks",
    "replay",
    "kafka_latency",
    "restart",
    "recompute",
    "agents",
    "memory",
    "state_bytes",
    "embedded",
    "page",
    "scaling",
    "rota_scaling",
    "steady_scaling",
    "steady_unfair",
    "steady_moves",
    "steady_worst",
]
ALL = [*USUAL, *OTHERS]

if __name__ == "__main__":
    chosen = ALL if sys.argv[1:] == ["all"] else sys.argv[1:] or USUAL
    if unknown := set(chosen) - set(ALL):
        sys.exit(f"No benchmark {min(unknown)}; choose from: {' '.join(ALL)}")
    compileall.compile_dir("streamfair", quiet=1)  # as pip has done for the peers
    print(f"Python {platform.python_version()}, {os.cpu_count()} cores, {platform.machine()}")
    for name in chosen:
        print(f"\n== {name}", flush=True)
        importlib.import_module(f"tests.benchmarks.{name}").main()
