"""Plans that are safe to run: small cases, and simulated clusters in waves."""

import json
from collections import Counter

import pytest

from tests.cli.test_clusters import planned
from tests.support.clusters import assignment, description, log_dirs
from tests.support.files import case
from tests.support.skewed import GB, skewed

AT = "{cases}/clusters/"
PAY = {f"pay-{number}": [1 + number % 3, 1 + (number + 1) % 3] for number in range(6)}
PAY_SIZES = dict.fromkeys(PAY, 1000)


def halves(name, ending="json"):
    return f"{AT}{name}-sizes.{ending} --from {AT}{name}-current.{ending} --format kafka"


def current(name):
    return replicas(json.loads(case(f"clusters/{name}-current.json")))


def replicas(document):
    return {f"{one['topic']}-{one['partition']}": one["replicas"] for one in document["partitions"]}


def refusal(done):
    assert (done.status, done.out) == (2, "")
    return done.err


# No replication factor changes unasked.


def test_a_gap_in_the_ids_is_refused_unless_the_factor_is_stated(assign):
    assert "skip broker 3" in refusal(assign(f"{AT}down-sizes.txt --format kafka"))
    plan = planned(assign(f"{AT}down-sizes.txt --format kafka --copies 3"))
    assert list(plan.values()) == [[1, 2, 4]] * 6


@pytest.mark.parametrize(
    ("sizes", "options", "sign"),
    [
        (log_dirs(PAY, PAY_SIZES), "--agents 1,2,3,4", "sizes lacks broker 4"),
        (log_dirs(PAY, PAY_SIZES).replace("1,2,3", "1,2,3,7"), "", "sizes lacks broker 7"),
        (log_dirs(PAY | {"pay-0": [1]}, PAY_SIZES), "", "unequal numbers of replicas"),
        (log_dirs(PAY | {"pay-0": []}, PAY_SIZES), "", "lacks partition 0 of 'pay'"),
    ],
    ids=["named", "asked", "unequal", "partition"],
)
def test_any_sign_of_an_unlisted_replica_is_refused(assign, sizes, options, sign):
    error = refusal(assign(f"sizes {options} --format kafka", sizes=sizes))
    assert sign in error
    assert "kafka-topics --describe" in error


def test_without_a_sign_the_summary_says_what_it_assumed(assign):
    done = assign("sizes --format kafka", sizes=log_dirs(PAY, PAY_SIZES, idle=[101]))
    assert {len(brokers) for brokers in planned(done).values()} == {2}
    assert "assumed: no broker is down" in done.err


@pytest.mark.parametrize("options", ["", "--agents 1,2,4"])
def test_partitions_in_a_reassignment_are_left_out_and_named(assign, options):
    done = assign(f"{halves('moving', 'txt')} {options}")
    assert planned(done).keys() <= {"orders-3", "orders-4", "orders-5"}
    assert {len(brokers) for brokers in planned(done).values()} == {3}
    assert "orders-0, orders-1, orders-2" in done.err
    assert ("3 is to go, but still holds 3 copies" in done.err) == bool(options)


def test_a_small_replica_gives_away_a_topic_that_is_moving_as_a_whole(assign):
    placed = {"t-0": [1, 2, 3], "t-1": [2, 1, 3]}
    head, _, last = log_dirs(placed, dict.fromkeys(placed, 9000), idle=[0]).rpartition(
        '"broker": 3'
    )
    sizes = f'{head}"broker": 3{last.replace("9000", "70")}'
    done = assign("sizes --from a --format kafka", sizes=sizes, a=assignment(placed))
    assert not planned(done)
    assert "under half the size" in done.err
    assert planned(assign("sizes --from a --format kafka", a=description(placed)))


def test_kafka_topics_is_read_as_the_assignment(assign):
    done = assign(f"{AT}describe.txt --format kafka")
    assert "orders-2" not in planned(done)
    assert "a reassignment is under way; plan again when it has ended: orders-2" in done.err


def test_a_dead_brokers_replicas_are_replaced_in_their_positions(assign):
    done = assign(f"{halves('dead', 'txt')} --agents-file {AT}dead-brokers.csv")
    before = replicas(json.loads(case("clusters/dead-current.txt").split("\n")[1]))
    assert planned(done) == {
        name: [5 if broker == 3 else broker for broker in brokers]
        for name, brokers in before.items()
        if 3 in brokers
    }
    assert "lacks broker 3: __consumer_offsets-0" in done.err


def test_a_broker_that_is_down_but_stays_gets_nothing(assign):
    done = assign(
        "sizes --from a --format kafka",
        a=assignment(PAY | {"x-0": [4, 1]}),
        sizes=log_dirs(PAY, PAY_SIZES),
    )
    assert all(4 not in brokers or name == "x-0" for name, brokers in planned(done).items())
    assert "nothing moves to or from broker 4" in done.err


def test_racks_that_differ_only_in_case_are_one_rack(assign):
    racks = "broker,rack\n1,east\n2,East\n3,west\n"
    done = assign("a --agents-file racks --keep --format kafka", a=assignment(PAY), racks=racks)
    assert all(3 in brokers for brokers in (PAY | planned(done)).values())


# No more moves than are needed.


@pytest.mark.parametrize(
    ("options", "after"),
    [
        ("--moves 2", "119gb to 301gb"),
        ("--moves 1", "20.0gb to 400gb"),
        ("--moves 2 --aim size", "200gb to 220gb"),
        ("--move-size 150gb --aim size", "120gb to 300gb"),
    ],
)
def test_a_full_disk_never_grows(assign, options, after):
    done = assign(f"{halves('full-disk')} {options}")
    assert f"size on a node: 20.0gb to 400gb before, {after} after" in done.err
    assert "moves_max" not in done.err
    assert ("--moves 1 allows no more" in done.err) == (options == "--moves 1")


def test_leaders_are_levelled_without_moving_data(assign):
    done = assign(halves("heavy-leaders"))
    assert len(planned(done)) == 2
    assert "leads: 2.00gb to 200gb before, 101gb after" in done.err
    after = current("one-leader") | planned(assign(f"{halves('one-leader')} --moves 0"))
    assert Counter(brokers[0] for brokers in after.values()) == {1: 4, 2: 4, 3: 4}
    assert not planned(assign(f"{halves('one-leader')} --keep"))


def test_keep_still_takes_the_lead_from_a_broker_that_may_not_have_it(assign):
    nodes = "broker,leads\n1,no\n2,\n3,yes\n"
    plan = planned(
        assign("a --agents-file nodes --keep --format kafka", a=assignment(PAY), nodes=nodes)
    )
    assert plan == {"pay-0": [2, 1], "pay-3": [2, 1]}
    done = assign("sizes --agents-file nodes --format kafka", sizes=log_dirs(PAY, PAY_SIZES))
    assert "'leads' is left out" in done.err


def test_keep_changes_only_what_is_forced_in_any_format(assign):
    before = current("replace")
    arguments = f"{halves('replace')} --agents-file {AT}replace-brokers.csv --keep"
    plan = planned(assign(arguments))
    assert plan.keys() == {name for name, brokers in before.items() if 3 in brokers}
    for name, brokers in plan.items():
        assert [old for old, new in zip(before[name], brokers, strict=True) if old != new] == [3]
    holders = json.loads(assign(f"{arguments} --format json").out)["holders"]
    assert {name: list(map(int, nodes)) for name, nodes in holders.items()} == before | plan


def test_a_broker_that_replaces_another_takes_all_its_replicas(assign):
    nodes = "broker,rack,replaces\n1,r1,\n2,r2,\n4,r1,\n5,r2,\n6,r0,\n9,r0,3\n"
    assert planned(assign(f"{halves('replace')} --agents-file nodes --keep", nodes=nodes)) == {
        name: [9 if broker == 3 else broker for broker in brokers]
        for name, brokers in current("replace").items()
        if 3 in brokers
    }


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("3,\n9,3", "leave out the row of '3'"),
        ("8,3\n9,3", "both '8' and '9'"),
    ],
)
def test_a_replacement_in_doubt_is_refused(assign, rows, message):
    nodes = f"broker,replaces\n1,\n2,\n{rows}\n"
    assert message in refusal(assign("a --agents-file nodes", a=assignment(PAY), nodes=nodes))


def test_a_column_of_replaces_that_cannot_apply_gets_a_note(assign):
    done = assign("a --agents-file n", a=assignment(PAY), n="broker,replaces\n1,\n2,\n9,33\n")
    assert (done.status, "'33' holds nothing" in done.err) == (0, True)
    done = assign("t --agents-file n", t="item,a\nx,1\n", n="agent,replaces\na,the old desk\n")
    assert (done.status, "'replaces' is left out" in done.err) == (0, True)


@pytest.mark.parametrize("options", ["--keep", "--moves 0", "--aim size"])
def test_a_broker_past_its_size_max_is_relieved(assign, options):
    nodes = "broker,size_max\n1,350gb\n2,\n"
    done = assign(f"{halves('full-disk')} --agents-file nodes {options}", nodes=nodes)
    assert "forced: 100gb; for levelling" in done.err


def test_the_summary_says_when_the_aim_size_would_move_far_less(assign):
    placed = {f"{topic}-{at}": [node] for topic, node in [("a", 1), ("b", 2)] for at in range(8)}
    files = {"sizes": log_dirs(placed, dict.fromkeys(placed, GB)), "a": assignment(placed)}
    done = assign("sizes --from a --format kafka", **files)
    assert "forced: 0b; for levelling: 8.00gb" in done.err
    assert "--aim size would move far less" in done.err
    done = assign("sizes --from a --format kafka --aim size")
    assert not planned(done)
    assert "--aim size" not in done.err


def test_a_table_gets_the_same_summary_and_positions(assign):
    table, earlier = "shard,size\nx,5\ny,7\n", "shard,replica 1,replica 2\nx,old,b\ny,b,a\n"
    done = assign("t --allocator level --agents a,b --from e --keep", t=table, e=earlier)
    assert done.out.split() == ["item,agent", "x,a", "x,b", "y,b", "y,a"]
    assert "size to copy: 5 forced or new, and 0 for levelling" in done.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("sizes --move-size lots", "takes a size such as 500gb"),
        ("sizes --move-size 1gb --keep", "not both"),
        ("a --move-size 1gb", "needs the sizes"),
        ("a --size-max 1gb", "needs the sizes"),
        ("table --move-size 1", "steady does not take --move-size"),
        ("a --wave-limit 2", "add --format kafka"),
    ],
)
def test_options_that_cannot_apply_are_refused(assign, arguments, message):
    files = {"sizes": log_dirs(PAY, PAY_SIZES), "a": assignment(PAY), "table": "item,a,b\nx,1,2\n"}
    assert message in refusal(assign(arguments, **files))


# Elasticsearch and OpenSearch.


def cat(rows):
    """Each row is an index, a shard's number and size, and its nodes with the primary's first."""
    return "index shard prirep state store node\n" + "".join(
        f"{index} {number} {'r' if at else 'p'} STARTED {size}b {node}\n"
        for index, number, size, nodes in rows
        for at, node in enumerate(nodes)
    )


def moves(document):
    return [tuple(one["move"].values()) for one in json.loads(document)["commands"]]


def test_no_copy_goes_to_a_node_that_another_is_still_leaving(assign):
    done = assign(f"{AT}relocating.txt --agents-file {AT}relocating-nodes.csv --format reroute")
    assert {taker for *_, taker in moves(done.out)} == {"n3"}
    assert "plan again when it has: logs/0, logs/1, logs/7, logs/10" in done.err
    assert "another copy is still leaving n1" in done.err
    done = assign(f"{AT}relocating.txt --agents n1,n3,n4 --format reroute")
    assert ("logs", 0, "n2", "n4") in moves(done.out)


def test_sizes_without_a_unit_are_not_called_bytes(assign):
    done = assign(f"{AT}bare-gigabytes.txt --format reroute")
    assert len(moves(done.out)) == 1
    assert "the sizes have no unit" in done.err
    assert "0 to 78 before, 38 to 40 after" in done.err


def test_a_copy_leaves_a_full_node_before_another_arrives(assign):
    listing = cat([("a", 0, 9, ["old"]), ("a", 1, 1, ["n1"])])
    files = {"cat": listing, "barred": "item,agent\na/0,n2\n"}
    arguments = "cat --agents n1,n2 --except barred --format reroute"
    done = assign(arguments, **files)
    assert moves(done.out) == [("a", 1, "n1", "n2"), ("a", 0, "old", "n1")]
    assert "forced: 10b; for levelling: 0b" in assign(f"{arguments} --capacity 1").err


def test_full_nodes_exchange_copies_in_one_wave(assign):
    listing = cat([("a", at, size, [f"n{at // 2}"]) for at, size in enumerate([60, 60, 40, 40])])
    done = assign("cat --capacity 2 --format reroute --wave-limit 1", cat=listing)
    assert [len(moves(wave)) for wave in done.out.splitlines()] == [2]
    assert "nodes swap shards of a" in done.err


# Waves.


@pytest.mark.parametrize("aim", ["counts", "size"])
@pytest.mark.parametrize("form", ["kafka", "reroute"])
def test_waves_keep_their_limit_and_every_rule_and_end_where_the_whole_plan_does(assign, form, aim):
    start = skewed(1, nodes=8, partitions=70, racks=4, copies=2)
    racks = {node: rack for node, rack in start.racks.items() if node != "1"}
    loads, keys = start.loads(), {name: name.rsplit("-", 1) for name in start.placed}
    size_max = round(1.25 * start.share)
    placed = {name: list(map(int, nodes)) for name, nodes in start.placed.items()}
    files = {
        "kafka": log_dirs(placed, start.sizes),
        "topics": description(placed),
        "reroute": cat((*keys[name], start.sizes[name], start.placed[name]) for name in keys),
        "racks": "node,rack\n" + "".join(f"{node},{rack}\n" for node, rack in racks.items()),
    }
    arguments = f"{form} --format {form} --agents-file racks --aim {aim} --size-max {size_max}"
    arguments += " --from topics" * (form == "kafka")

    def after(document, now):
        if form == "kafka":
            return now | {
                name: list(map(str, ids)) for name, ids in replicas(json.loads(document)).items()
            }
        now = dict(now)
        for index, number, giver, taker in moves(document):
            name = f"{index}-{number}"
            now[name] = [taker if node == giver else node for node in now[name]]
        return now

    whole, now = assign(arguments, **files), start.placed
    assert "--wave-limit" in whole.err
    waves = assign(f"{arguments} --wave-limit 2").out.splitlines()
    for wave in waves:
        before, now, traffic = now, after(wave, now), Counter()
        for name, nodes in now.items():
            assert len({start.racks[node] for node in nodes}) == len(nodes) == 2
            if takers := {*nodes} - {*before[name]}:
                traffic.update(("into", node) for node in takers)
                traffic.update(
                    ("out of", node) for node in {*before[name]} - {*nodes} | {before[name][0]}
                )
        assert max(traffic.values()) <= 2
        assert traffic["out of", "1"] or wave != waves[0]
        assert all(load <= max(size_max, loads[node]) for node, load in start.loads(now).items())
        loads = start.loads(now)
    assert len(waves) > 2
    assert now == after(whole.out, start.placed)


def test_a_missing_copy_comes_before_a_node_that_is_to_go_and_that_before_levelling(assign):
    rows = [("full", at, 9, ["n1"]) for at in range(4)] + [
        ("a", 0, 1, ["old"]),
        ("b", 0, 1, ["n1"]),
    ]
    listing = cat(rows) + "b 0 r UNASSIGNED\n"
    done = assign("cat --agents n1,n2 --format reroute --wave-limit 1", cat=listing)
    firsts = [
        next(iter(json.loads(wave)["commands"][0].values())) for wave in done.out.splitlines()
    ]
    assert [command["index"] for command in firsts[:3]] == ["b", "a", "full"]


def test_waves_go_to_numbered_files_and_never_beside_those_of_a_longer_plan(assign, tmp_path):
    arguments = "a --agents 1,2,4 --keep --format kafka --output plan.json --wave-limit"
    assert assign(f"{arguments} 1", a=assignment(PAY)).status == 0
    names = sorted(path.name for path in tmp_path.glob("plan*"))
    assert names == [f"plan-00{number}.json" for number in (1, 2, 3, 4)]
    first = (tmp_path / names[0]).read_text()
    assert "plan-003.json would pass for a wave" in refusal(assign(f"{arguments} 2"))
    assert (tmp_path / names[0]).read_text() == first
