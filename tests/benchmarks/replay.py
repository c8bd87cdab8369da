"""`streamfair replay` beside a loop that only parses and writes, and beside the last release.

Each is a whole process. Its time on the `open` event alone is its start-up, and is taken off.
"""

import subprocess
import sys
from functools import partial
from random import Random

import orjson

from tests.benchmarks import rigs
from tests.benchmarks.measure import medians, report, seconds
from tests.support import releases
from tests.support.service import COMMAND

REPEATS = 5


def scores(items, agents, named=None, draw=Random.random):
    """Simulated: an `open`, and items with a score for so many agents, or for all."""
    random, names = Random(0), [f"a{number}" for number in range(1, agents + 1)]
    yield orjson.dumps({"type": "open", "agents": names})
    for number in range(items):
        values = {name: draw(random) for name in (random.sample(names, named) if named else names)}
        yield orjson.dumps({"type": "item", "item": f"g{number}", "values": values})


def less_start_up(folder, command, env=None):
    def timed(name):
        with (folder / "out").open("wb") as output:
            options = {"stdout": output, "check": True, "cwd": folder, "env": env}
            return seconds(partial(subprocess.run, [*command, name], **options))

    return timed("events.jsonl") - timed("opening.jsonl")


def compare(what, lines, at_most=None):
    """Without a limit of its own, the limit is the last release."""
    lines = list(lines)
    with rigs.folder() as folder:
        (folder / "opening.jsonl").write_bytes(lines[0] + b"\n")
        (folder / "events.jsonl").write_bytes(b"\n".join([*lines, b""]))
        replay = partial(less_start_up, folder, [*COMMAND, "replay"])
        trials = [
            replay,
            partial(less_start_up, folder, [sys.executable, rigs.PEERS / "parse_loop.py"]),
        ]
        if at_most is None:
            trials.append(partial(replay, releases.exported(folder)))
        ours, loop, *released = medians(*trials, repeats=REPEATS)
    each = f"{1e6 * ours / len(lines):,.1f} us an event; the loop {1e6 * loop / len(lines):,.1f}"
    report(f"replay over the loop, {what}", ours / loop, at_most=at_most, detail=each)
    for theirs in released:
        report(f"replay over the last release's, {what}", ours / theirs, at_most=1)


def main():
    compare("10 agents, integers", scores(150_000, 10, draw=lambda one: one.randint(1, 1000)))
    compare("10 agents, full-length floats", scores(150_000, 10), at_most=10)
    compare("200 agents, the same", scores(20_000, 200), at_most=6)
    compare("1,000 agents, the same", scores(5000, 1000), at_most=5)
    compare("2,000 agents, 20 named in each item", scores(40_000, 2000, named=20), at_most=25)


if __name__ == "__main__":
    main()
