"""A simulated conference of 10,000 reviewers and 10,000 papers, beside its linear programme.

Each paper has 100 scores, 3 copies and some conflicts, and each reviewer has room for 4. The engine
and scipy's HiGHS run one after the other, each in a process of its own.
"""

from collections import Counter
from statistics import mean

import orjson

from streamfair.analysis import generate
from streamfair.engine import Engine
from tests.benchmarks import rigs
from tests.benchmarks.measure import apart, elapsed, peak_mb, report

SIZE, LATE, CAPACITY = 10_000, 100, 4


def allocated(path):
    engine, (*lines, _) = Engine(), path.read_bytes().split(b"\n")
    figures, unfair = {}, Counter()

    def apply(*lines):
        for line in lines:
            unfair[bool(engine.apply(line)[0].unfair)] += 1

    figures["placing"] = elapsed(apply, *lines[:-LATE])
    (pool,) = engine.pools.values()
    figures["placed"], figures["first moves"] = pool.holders(), pool.moves
    figures["improving"] = elapsed(apply, b'{"type":"improve","moves":1000000}')
    figures["improved"], figures["moves"] = pool.holders(), pool.moves
    figures["late"] = mean(elapsed(apply, line) for line in lines[-LATE:])
    return figures | {"unfair": unfair[True], "waiting": len(pool.waiting()), "mb": peak_mb()}


def solved(path):
    from tests.support import reviewing  # scipy's memory must not count as the engine's

    opening, *papers = map(orjson.loads, path.read_bytes().splitlines()[:-LATE])
    programme, best = reviewing.programme(opening, papers), []
    return elapsed(lambda: best.append(reviewing.best_total(programme))), best[0]


def main():
    from tests.support.reviewing import total

    shape = generate.Shape(capacity=CAPACITY, copies=3, scores=100)
    events = list(generate.events("conference", SIZE + LATE, SIZE, shape=shape))
    with rigs.folder() as folder:
        (path := folder / "events.jsonl").write_bytes(b"\n".join([*map(orjson.dumps, events), b""]))
        ours, (highs, best) = apart(allocated, path), apart(solved, path)
    for stage, due, moves in (("placed", 90, "first moves"), ("improved", 95, "moves")):
        share = 100 * total(events[1:-LATE], ours[stage]) / best
        report(
            f"% of the best total, {stage}", share, at_least=due, detail=f"{ours[moves]:,} moves"
        )
    report("changes that were unfair", ours["unfair"], detail=f"{ours['waiting']} papers wait")
    report("MB at the most", ours["mb"], at_most=1000)
    times = f"{ours['placing']:.1f} s, HiGHS {highs:.1f} s"
    report("placing over HiGHS", ours["placing"] / highs, at_most=0.5, detail=times)
    report("improving over HiGHS", ours["improving"] / highs, detail=f"{ours['improving']:.1f} s")
    late = f"{1e3 * ours['late']:.2f} ms"
    report("HiGHS over one late paper", highs / ours["late"], at_least=10_000, detail=late)


if __name__ == "__main__":
    main()
