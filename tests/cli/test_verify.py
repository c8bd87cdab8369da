import gzip
import json

import pytest

from streamfair.analysis import generate
from tests.support.datasets import dataset
from tests.support.files import saved
from tests.support.service import run

TABLE = "item;value\nx;3\ny;2,5\nz;4\n"


def test_a_table_and_a_log_as_windows_saves_it(tmp_path):
    table = saved(tmp_path, TABLE + "z;4\nw;abc\n")
    log = run("replay", table, "--agents", 2, "--allocator", "contiguous-ef1").stdout
    done = run("verify", table, saved(tmp_path, gzip.compress(log.encode("utf-16")), "log"))
    assert done.returncode == 0
    assert "as a shared table" in done.stderr.splitlines()[-1]
    assert done.stdout.splitlines() == [
        "OK: 4 changes, 2 moves; EF1 in blocks by contiguous-ef1 (1 pool)",
        "Without a change: 1 repeat, 1 rejected event",
    ]


def test_a_violation_is_one_line_and_exit_1(tmp_path):
    table = saved(tmp_path, TABLE)
    log = run("replay", table, "--agents", "ana,bo").stdout
    done = run("verify", table, "-", stdin=log.replace('"to":"bo"', '"to":"ana"'))
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.partition("\n")[2] == (  # after the line that says what was read
        "streamfair: pool 'default', seq 2 (standard input, line 3): "
        "not EF1: 'bo' envies 'ana' by 2.5 even with one item dropped\n"
    )


def test_options_of_the_run_are_hinted_at_and_held_against_the_log(tmp_path):
    table = saved(tmp_path, "item,a,b\nx,1,2\n")
    log = run("replay", table, "--pool", "p", "--allocator", "layers").stdout
    assert "if the run had --pool" in run("verify", table, "-", stdin=log).stderr
    assert run("verify", table, "-", "--pool", "p", stdin=log).returncode == 0
    pinned = run("verify", table, "-", "--pool", "p", "--allocator", "steady", stdin=log)
    assert "'allocator' is 'layers'" in pinned.stderr


def test_keys_and_envelopes_are_read_as_replay_reads_them(tmp_path):
    pause = {"type": "update", "agent": "ana", "rules": {"paused": True}}
    events = [
        {"schema": {}, "payload": {"type": "open", "agents": ["ana"], "allocator": "rota"}},
        once := {"specversion": "1.0", "source": "/shifts", "id": "1", "data": pause},
        pause | {"rules": {"paused": False}},
        once,
    ]
    file = saved(tmp_path, "\n".join(map(json.dumps, events)), "events.jsonl")
    log = run("replay", file).stdout
    done = run("verify", file, "-", stdin=log)
    assert done.stdout.startswith("OK: 3 changes")
    assert done.stdout.endswith("Without a change: 1 repeat\n")
    assert "no event accounts" in run("verify", file, "-", "--release-2", stdin=log).stderr


def test_an_empty_log_verifies_nothing(tmp_path):
    done = run("verify", saved(tmp_path, TABLE), "-")
    assert done.returncode == 1
    assert "nothing was verified" in done.stderr


@pytest.mark.parametrize("call", ["one", "- -", "absent absent", "a b --release-3-from p"])
def test_a_wrong_call_is_one_line_and_exit_2(call):
    done = run("verify", *call.split())
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)


@pytest.mark.parametrize(
    ("allocator", "moves"),
    [
        ("greedy-restricted", 0),
        ("contiguous-propa", 93_389),
    ],
)
@pytest.mark.slow
def test_the_flights_verify(allocator, moves):
    flights = dataset("flights_jan2013.csv")
    log = run("replay", flights, "--agents", 8, "--allocator", allocator).stdout
    done = run("verify", flights, "-", stdin=log)
    assert done.stdout.startswith(f"OK: 27,005 changes, {moves:,} moves;")
    assert moves == 0 or moves == pytest.approx(7 * 27_004 / 2, rel=0.05)


def test_the_topics_of_a_cluster(on_kafka):
    kafka, churn = on_kafka.kafka, generate.Churn(live=8, joins=1)
    events = [e for pool in "pqr" for e in generate.events("rising", 20, 3, churn=churn, pool=pool)]
    service = on_kafka.serve()
    kafka.produce(events, kafka.producer(partitioner="consistent"))
    service.reach(events)
    service.stop()
    kafka.produce([{"pool": "p", "item": "late", "value": 1}])
    done = run("verify", *kafka.arguments)
    assert done.stdout.startswith(f"OK: {len(events)} changes"), done.stderr
    assert "1 valid event (refused, or not yet applied)" in done.stdout

    last = kafka.read("changes")[-1]
    kafka.put("changes", last.partition(), last.key(), last.value())
    done = run("verify", *kafka.arguments)
    assert done.returncode == 1
    assert f"seq {json.loads(last.value())['seq']} ({kafka.name('changes')}, part" in done.stderr

    kafka.expire("events")
    assert "retention has removed" in run("verify", *kafka.arguments).stderr
