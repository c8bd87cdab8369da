"""A simulated conference of 10,000 reviewers and 10,000 papers on `match`, beside the bare solver.

Each paper has 100 scores, 3 copies and some conflicts, and each reviewer has room for 4. Each aim,
and the solver, has a process of its own. With the argument `steady`, that allocator runs instead,
which takes some minutes.
"""

import sys
from time import process_time

import orjson

from streamfair.analysis import generate
from streamfair.engine import Engine
from tests.benchmarks import rigs
from tests.benchmarks.measure import apart, peak_mb, report

SIZE, LATE, CAPACITY, COPIES = 10_000, 100, 4, 3
TIMES_THE_SOLVER_MAX = {"total": 10, "weakest": 20}


def allocated(path, allocator, rules):
    engine, (opening, *lines) = Engine(), path.read_bytes().splitlines()
    opening = orjson.loads(opening) | {"allocator": allocator}
    pool, _ = engine.apply(orjson.dumps(opening | {"rules": opening["rules"] | rules}))
    board, figures = pool.board, {}
    stages = {
        "placed": lines[:-LATE],
        "improved": [b'{"type":"improve","moves":1000000}'],
        "late": lines[-LATE:],
    }
    for stage, events in stages.items():
        started = process_time()
        for event in events:
            engine.apply(event)
        seconds = process_time() - started
        scores = [
            sum(board.value(item, one) for one in board.holders[item]) for item in range(SIZE)
        ]
        figures[stage] = seconds, sum(scores), min(scores) / pool.scale.one, pool.moves
    return figures, peak_mb()


def solved(path):
    """The solver's time for the scored pairs alone, and the best total in a pool's units."""
    import numpy as np
    from pylmcf import pylmcf_cpp

    opening, *papers = path.read_bytes().splitlines()[:-LATE]
    pool, _ = Engine().apply(opening)
    seats, arcs = pool.board.seats, []
    for number, paper in enumerate(map(orjson.loads, papers)):
        barred = paper["rules"].get("except", ())
        arcs += [
            (number, SIZE + seats[name], 1, pool.scale.one - round(score * pool.scale.one))
            for name, score in paper["values"].items()
            if name not in barred
        ]
    arcs += [(SIZE + seat, 2 * SIZE, CAPACITY, 0) for seat in range(SIZE)]
    supplies = np.array([COPIES] * SIZE + [0] * SIZE + [-COPIES * SIZE])
    *network, costs = np.array(arcs).T.copy()
    started = process_time()
    flow = pylmcf_cpp.lmcf(supplies, *network, costs)
    return process_time() - started, COPIES * SIZE * pool.scale.one - int(flow @ costs)


def main(allocator="match"):
    shape = generate.Shape(capacity=CAPACITY, copies=COPIES, scores=100)
    events = generate.events("conference", SIZE + LATE, SIZE, shape=shape)
    with rigs.folder() as folder:
        (path := folder / "events.jsonl").write_bytes(b"\n".join(map(orjson.dumps, events)))
        solver, best = apart(solved, path)
        for aim in TIMES_THE_SOLVER_MAX if allocator == "match" else [None]:
            figures, mb = apart(allocated, path, allocator, {"aim": aim} if aim else {})
            name = f"{allocator}, {aim}" if aim else allocator
            for stage in ("placed", "improved"):
                seconds, total, weakest, moves = figures[stage]
                report(
                    f"{name}: % of the best total, {stage}",
                    100 * total / best,
                    at_least=100 if (aim, stage) == ("total", "improved") else None,
                    detail=f"weakest paper {weakest:.2f}, {moves:,} moves, {seconds:.1f} s",
                )
            report(
                f"{name}: improving over the solver",
                figures["improved"][0] / solver,
                at_most=TIMES_THE_SOLVER_MAX.get(aim),
                detail=f"the solver took {solver:.2f} s",
            )
            report(f"{name}: MB at the most", mb, at_most=1000)
            report(f"{name}: ms for a late paper", 1e3 * figures["late"][0] / LATE)


if __name__ == "__main__":
    main(*sys.argv[1:])
