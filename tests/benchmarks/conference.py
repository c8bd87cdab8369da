"""A simulated conference of 10,000 reviewers and 10,000 papers on `match`, beside the bare solver.

Each paper has 100 scores, 3 copies and some conflicts, and each reviewer has room for 4. Each aim,
and the solver, has a process of its own. With the argument `steady`, that allocator runs instead,
which takes some minutes.

Two smaller jobs follow: an `improve` of 10 moves beside a full one, and a dense table of scores.
"""

import sys
from functools import partial
from random import Random
from time import process_time

import orjson

from streamfair.analysis import generate
from streamfair.engine import Engine
from streamfair.files import ReadOptions, read_events
from tests.benchmarks import rigs
from tests.benchmarks.measure import apart, median_of_each, medians, peak_mb, report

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


def seconds_to_improve(events, aim, moves):
    engine, (opening, *papers) = Engine(), events
    opening = opening | {"allocator": "match", "rules": opening["rules"] | {"aim": aim}}
    for event in (opening, *papers):
        engine.apply(orjson.dumps(event))
    started = process_time()
    engine.apply(b'{"type":"improve","moves":%d}' % moves)
    return process_time() - started


def small_budget():
    shape = generate.Shape(capacity=CAPACITY, copies=COPIES, scores=60)
    events = list(generate.events("conference", 2600, 2000, shape=shape))
    for aim in TIMES_THE_SOLVER_MAX:
        few, full = medians(*(partial(seconds_to_improve, events, aim, n) for n in (10, 10**6)))
        detail = f"{few:.2f} s against {full:.2f}"
        report(f"match, {aim}: 10 moves over a full improve", few / full, at_most=1, detail=detail)


def seconds_before_and_in_improve(path):
    options = ReadOptions(allocator="match", copies=COPIES, capacity=6, pool_rules={"aim": "total"})
    engine, started = Engine(), process_time()
    for _, event in read_events(str(path), options):
        engine.apply(event)
    placed = process_time()
    engine.apply(b'{"type":"improve","moves":1000000}')
    return placed - started, process_time() - placed


def dense_table():
    """971 papers by 490 reviewers, as pandas writes floats and as numpy does."""
    random = Random(0)
    scores = [[random.random() ** 3 for _ in range(490)] for _ in range(971)]
    for writer, written in {"pandas": repr, "numpy": "{:.18e}".format}.items():
        rows = [["paper", *(f"r{at}" for at in range(490))]]
        rows += [[f"p{at}", *map(written, row)] for at, row in enumerate(scores)]
        with rigs.folder() as folder:
            (path := folder / "scores.csv").write_text("\n".join(map(",".join, rows)))
            before, improving = median_of_each(partial(seconds_before_and_in_improve, path))
        detail = f"{before:.2f} s against {improving:.2f}"
        report(
            f"a dense table from {writer}: reading and placing over improving",
            before / improving,
            detail=detail,
        )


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
    if allocator == "match":
        small_budget()
        dense_table()


if __name__ == "__main__":
    main(*sys.argv[1:])
