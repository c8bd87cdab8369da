"""`assign` and `send` on a cluster's own files. The larger clusters are simulated."""

import json
import os
from collections import Counter
from random import Random

import pytest

from tests.support.clusters import assignment, log_dirs
from tests.support.files import case

SMALL = {f"t-{number}": [1 + number % 2, 2 - number % 2] for number in range(6)}
FILES = {
    "current": assignment(SMALL),
    "sizes": log_dirs(SMALL, dict.fromkeys(SMALL, 1000), idle=[3]),
    "cat": case("cat-shards.txt"),
}


def planned(done):
    assert done.status == 0, done.err
    partitions = json.loads(done.out)["partitions"]
    return {f"{one['topic']}-{one['partition']}": one["replicas"] for one in partitions}


def test_a_moving_copy_counts_where_it_is_going_and_an_unassigned_one_is_placed(assign):
    document = json.loads(assign("cat --format json", **FILES).out)
    assert {item: set(nodes) for item, nodes in document["holders"].items()} == {
        "logs-1/0": {"n1", "n2"},
        "logs-1/1": {"n2", "n3"},
        "logs-2/0": {"n1", "n3"},
    }
    assert int(document["total"]) == 2 * (1_288_490_189 + (1003 << 20) + 208)
    done = assign("cat --format reroute")
    allocation = {"allocate_replica": {"index": "logs-2", "shard": 0, "node": "n3"}}
    assert json.loads(done.out) == {"commands": [allocation]}
    assert "primaries on a node: 0 to 2 before, 0 to 2 after" in done.err
    assert "leader" not in done.err


@pytest.mark.parametrize(("options", "moves"), [("", 4), ("--moves 1", 1), ("--keep", 0)])
@pytest.mark.parametrize("files", ["sizes --from current", "current --from sizes"])
def test_a_cluster_is_levelled_unless_held_back(assign, files, options, moves):
    plan = planned(assign(f"{files} {options} --format kafka", **FILES))
    assert sum(3 in brokers for brokers in plan.values()) == moves
    assert all(brokers != SMALL[name] and len(brokers) == 2 for name, brokers in plan.items())


def test_either_half_may_come_through_a_pipe(assign):
    end, start = os.pipe()
    os.write(start, FILES["current"].encode())
    os.close(start)
    piped = assign(f"sizes --from /dev/fd/{end} --format kafka", **FILES)
    os.close(end)
    assert planned(piped) == planned(assign("sizes --from current --format kafka"))


def test_keep_empties_a_broker_that_is_to_go_and_moves_nothing_else(assign):
    plan = planned(assign("current --agents 1,3,4 --keep --format kafka", **FILES))
    assert Counter(broker for brokers in plan.values() for broker in brokers) == {1: 6, 3: 3, 4: 3}


def test_fewer_copies_delete_followers_and_the_summary_says_so(assign):
    done = assign("current --copies 1 --format kafka", **FILES)
    assert planned(done) == {name: brokers[:1] for name, brokers in SMALL.items()}
    assert "to delete: 6 replicas" in done.err


def test_partitions_that_the_assignment_lacks_weigh_but_stay(assign):
    sizes = log_dirs(SMALL | {"big-0": [1, 2]}, dict.fromkeys([*SMALL, "big-0"], 9), idle=[3])
    done = assign("sizes --from current --format kafka", **FILES | {"sizes": sizes})
    assert "big-0" not in planned(done)
    assert "copies on a node: 0 to 7 before, 4 to 5 after" in done.err


@pytest.mark.parametrize("options", ["", "--keep"])
def test_copies_in_one_rack_are_moved_apart(assign, options):
    racks = "broker,rack\n1,a\n2,a\n3,b\n"
    plan = planned(assign(f"current --agents-file r {options} --format kafka", r=racks, **FILES))
    assert [sorted(brokers)[1] for brokers in plan.values()] == [3] * 6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("cat --format kafka", "use --format reroute"),
        ("table --format reroute", "needs a listing"),
        ("cat --from current", "--from is from Kafka"),
        ("current --agents 1,2,b3 --format kafka", "'b3' must be a number"),
    ],
)
def test_a_plan_that_cannot_be_written(assign, arguments, message):
    done = assign(arguments, table="item,a\nx,1\n", **FILES)
    assert (done.status, done.out, message in done.err) == (2, "", True)


def test_a_table_of_sizes_can_start_from_a_listing(assign):
    table = "partition,size\n" + "".join(f"{name},2gb\n" for name in SMALL)
    done = assign("table --from current --agents 1,2,3 --format kafka", table=table, **FILES)
    assert sum(3 in brokers for brokers in planned(done).values()) == 4
    assert "to move: 4 copies, 8.00gb of 24.0gb" in done.err


def test_send_starts_the_service_where_the_cluster_is(in_process, embedded):
    service = embedded.serve()
    for _ in "once", "again":
        assert in_process("send", f"sizes --from current --url {service.url}", **FILES).status == 0
    shown = json.loads(in_process("show", f"default --format json --url {service.url}").out)
    assert shown["holders"] == {name: list(map(str, SMALL[name])) for name in SMALL}


def test_a_join_and_a_leave_move_little_more_than_they_must(assign):
    random, sizes = Random(1), {}
    for topic in range(20):
        usual = 10**9 * random.paretovariate(1.5)
        for number in range(random.randint(1, 30)):
            sizes[f"t{topic}-{number}"] = round(usual * random.uniform(0.7, 1.3))
    placed = {name: [1 + at % 3, 4 + at % 3, 7 + at % 3] for at, name in enumerate(sizes)}

    def moved_bytes(brokers):
        racks = "node,rack\n" + "".join(f"{one},{min((one - 1) // 3, 2)}\n" for one in brokers)
        files = {"sizes": log_dirs(placed, sizes), "current": assignment(placed), "racks": racks}
        plan = planned(assign("sizes --from current --agents-file racks --format kafka", **files))
        moved = sum(sizes[name] * len({*plan[name]} - {*placed[name]}) for name in plan)
        placed.update(plan)
        return moved

    def load(broker):
        return sum(sizes[name] for name, brokers in placed.items() if broker in brokers)

    moved_bytes(range(1, 10))
    assert moved_bytes(range(1, 10)) == 0
    assert moved_bytes(range(1, 11)) <= 1.25 * sum(sizes.values()) / 4
    held = load(1)
    assert held <= moved_bytes(range(2, 11)) <= 1.25 * held
    for rack in (2, 3), (4, 5, 6), (7, 8, 9, 10):
        assert all(abs(load(one) * len(rack) / sum(sizes.values()) - 1) <= 0.05 for one in rack)
