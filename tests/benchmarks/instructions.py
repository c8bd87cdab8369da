"""Processor instructions for each event of `streamfair replay`, beside two earlier versions.

A count hardly depends on what else the machine is doing, so a gain of 1% shows. It leaves out the
time spent waiting for memory. Start-up is taken off by counting a short replay too. Needs valgrind.
"""

import os
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.benchmarks import rigs
from tests.benchmarks.measure import report
from tests.support import releases
from tests.support.processes import tool
from tests.support.service import COMMAND

EVENTS, WARM_UP = 6000, 1000
STREAMS = {"integers": (2, "1.1", 1.1), "a desk with rules": (3, "1.2", 0.8)}
"""For each, the release to compare with, its version, and the ratio that is aimed at."""


def counted(lines, settings):
    with rigs.folder() as folder:
        (folder / "events.jsonl").write_bytes(b"\n".join([*lines, b""]))
        counter = [tool("valgrind"), "--tool=cachegrind", "--cache-sim=no"]
        done = subprocess.run(
            [*counter, "--cachegrind-out-file=counts", *COMMAND, "replay", "events.jsonl"],
            cwd=folder,
            env=os.environ | {"PYTHONHASHSEED": "0", "OPENBLAS_NUM_THREADS": "1"} | settings,
            capture_output=True,
            text=True,
            check=True,
        )
    return int(re.findall(r"I +refs: +([\d,]+)", done.stderr)[-1].replace(",", ""))


def for_an_event(lines, settings):
    with ThreadPoolExecutor(2) as threads:
        long, short = threads.map(counted, [lines, lines[:WARM_UP]], [settings] * 2)
    return (long - short) / (len(lines) - WARM_UP)


def main():
    for kind, (release, version, at_most) in STREAMS.items():
        lines = rigs.lines(EVENTS, kind=kind)
        ours = for_an_event(lines, {"PYTHONPATH": str(Path(__file__).parents[2])})
        with rigs.folder() as folder:
            theirs = for_an_event(lines, releases.exported(folder, release))
        what = f"instructions for an event over version {version}'s, {kind}"
        report(what, ours / theirs, at_most=at_most, detail=f"{ours:,.0f} and {theirs:,.0f}")


if __name__ == "__main__":
    main()
