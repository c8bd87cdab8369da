"""What the tools of Kafka, Elasticsearch and OpenSearch list, and the plans that go back."""

import json
import re

import pytest

from streamfair.events.rules import AgentRules
from streamfair.files import BadInput, ReadOptions
from streamfair.files.clusters.plans import ClusterPlan, PlanOptions, in_units
from streamfair.files.clusters.waves import Node, Target
from streamfair.files.forms import Reader
from tests.support.clusters import assignment, description, log_dirs
from tests.support.files import case, read, saved

CAT = case("cat-shards.txt")
ROWS = CAT.split("\n", 1)[1]
KEYS = ["index", "shard", "prirep", "state", "docs", "store", "ip", "node"]
ENTRIES = [dict.fromkeys(KEYS) | dict(zip(KEYS, row.split(None, 7))) for row in ROWS.splitlines()]  # noqa: B905
SHARDS = {
    "logs-1/0": (["n1", "n2"], 0, 1_288_490_189),
    "logs-1/1": (["n3", "n2"], 0, 1003 << 20),
    "logs-2/0": (["n1"], 1, 208),
}
PLACED = {"a-b-0": [2, 1], "a-b-1": [1, 3], "c-0": [3, 2]}
SIZES = {"a-b-0": 100, "a-b-1": 200, "c-0": 5}


@pytest.fixture
def listed(tmp_path):
    def listing(content, earlier=None):
        reader = Reader(saved(tmp_path, content), on_note=listing.notes.append)
        list(reader.events(ReadOptions(from_file=earlier and saved(tmp_path, earlier, "from"))))
        return reader.listing

    listing.notes = []
    return listing


def shards(listing):
    return {name: (one.nodes, one.unassigned, one.size) for name, one in listing.shards.items()}


@pytest.mark.parametrize(
    "text",
    [
        CAT,
        ROWS,
        "".join(reversed(ROWS.splitlines(keepends=True))),
        "GET _cat/shards?v\n#! this request accesses system indices\n" + CAT,
        CAT.replace("\n", "\r\n").encode("utf-16"),
        CAT.replace("store", "store dataset").replace("b 192", "b 9gb 192"),
        ROWS.replace("b 192", "b 9gb 192"),
        CAT.replace("1.2gb", "1288490189").replace("208b", "208"),
        CAT.replace("192.0.2.1", "x.x.x.x").replace("192.0.2.2", "2001:db8::2"),
        CAT.replace("node", "node unassigned.reason").replace("UNASSIGNED", "UNASSIGNED NODE_LEFT"),
        json.dumps(ENTRIES),
        f"```json\n{json.dumps(ENTRIES)}\n```\n",
        f"```\n{CAT}```\n",
        json.dumps(ENTRIES, indent=2),
    ],
)
def test_every_form_of_cat_shards_reads_alike(listed, text):
    assert shards(listed(text)) == SHARDS


def test_names_with_spaces_beside_blank_cells(listed):
    listing = listed(
        "index shard prirep state        docs store ip        node\n"
        "a     0     r      INITIALIZING            192.0.2.2 Iron Man 2\n"
        "a     0     p      RELOCATING      1   2kb 192.0.2.1 node 1 -> 192.0.2.3 Qx7v The Thing\n"
        "a     1     p      STARTED                 192.0.2.1 node 1\n"
        "b     0     p      UNASSIGNED\n"
    )
    assert shards(listing) == {
        "a/0": (["The Thing", "Iron Man 2"], 0, 2048),
        "a/1": (["node 1"], 0, 2048),
        "b/0": ([], 1, 0),
    }
    assert "no size is given for a/1, b/0" in listed.notes[0]


def test_chosen_columns_in_any_order(listed):
    listing = listed("node store shard index prirep\nnode 1 3kb 0 a p\nnode 2 3kb 0 a r\n")
    assert shards(listing) == {"a/0": (["node 1", "node 2"], 0, 3072)}


def test_a_listing_becomes_a_level_pool_that_starts_where_the_cluster_is(tmp_path):
    opening, *events = read(tmp_path, CAT).events
    assert (opening["allocator"], opening["agents"]) == ("level", ["n1", "n2", "n3"])
    assert [(event.get("type"), event["item"], event["rules"]) for event in events] == [
        (None, "logs-1/0", {"copies": 2, "group": "logs-1", "held_by": ["n1", "n2"]}),
        (None, "logs-1/1", {"copies": 2, "group": "logs-1", "held_by": ["n3", "n2"]}),
        (None, "logs-2/0", {"copies": 1, "group": "logs-2", "held_by": ["n1"]}),
        ("update", "logs-2/0", {"copies": 2}),
    ]


def test_of_the_two_assignments_that_generate_prints_the_current_one_is_read(listed):
    text = (
        'SLF4J: Failed to load class "org.slf4j.impl.StaticLoggerBinder".\n'
        f"Current partition replica assignment\n{assignment(PLACED)}\n\n"
        f"Proposed partition reassignment configuration\n{assignment({'c-0': [7, 8]})}\n"
    )
    pretty = json.dumps(json.loads(assignment(PLACED)), indent=2)
    for form in text, pretty, assignment(PLACED):
        found = {name: list(map(int, one.nodes)) for name, one in listed(form).shards.items()}
        assert found == PLACED


def test_every_form_of_kafka_topics_reads_as_the_assignment(listed):
    text = description(PLACED)
    before_kafka_2 = re.sub(
        r"(Count|Factor|Configs): ",
        r"\1:",
        re.sub(r"\t(TopicId|Elr).*?(?=\tPartitionC|\n)", "", text),
    )
    pasted, rows = text.replace("\t", "    "), re.sub(r"(?m)^Topic.*\n", "", text)
    from_a_page = pasted.replace(" ", "\xa0")
    for form in (
        text,
        before_kafka_2,
        pasted,
        from_a_page,
        rows,
        f"$ kafka-topics.sh --describe\n{text}",
    ):
        assert shards(listed(form)) == shards(listed(assignment(PLACED)))


def test_kafka_topics_tells_what_is_moving_offline_or_down(listed):
    listing = listed(
        "Topic: t Partition: 0 Leader: 1 Replicas: 1,3,2 Isr: 1,2 Adding Replicas: 3 "
        "Removing Replicas: 2\n"
        "Topic: t Partition: 1 Leader: none Replicas: 4 Isr: 4\n"
        "Topic: t Partition: 2 Leader: 2 Replicas: 4,2 Isr: 2 Adding Replicas: Removing Replicas:\n"
    )
    moving, offline, behind = listing.shards.values()
    assert (moving.nodes, "under way" in moving.held_back) == (["1", "3"], True)
    assert "no leader" in offline.held_back
    assert (behind.held_back, behind.behind, listing.down) == (None, ["4"], ["4"])


def test_sizes_and_leaders_are_joined_whichever_is_the_file(listed):
    halves = log_dirs(PLACED, SIZES, idle=[10]), assignment(PLACED)
    for listing in listed(*halves), listed(*reversed(halves)):
        assert listing.nodes == ["1", "2", "3", "10"]
        assert shards(listing) == {
            name: (list(map(str, PLACED[name])), 0, SIZES[name]) for name in PLACED
        }


def test_a_replica_on_its_way_to_another_disk_is_not_counted(listed):
    future = '[{"partition": "c-0", "size": 9, "isFuture": true}, {"partition'
    assert shards(listed(log_dirs(PLACED, SIZES).replace('[{"partition"', future + '"', 1))) == (
        shards(listed(log_dirs(PLACED, SIZES)))
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CAT + "logs-3 0 p STAR", "line 8: this is no row"),
        (CAT + "logs-2 0 r STARTED 0 1b 192.0.2.1 n1", "two copies on 'n1'"),
        (CAT + "logs-2 0 p STARTED 0 1b 192.0.2.1 n9", "two primaries"),
        (CAT + "logs-3 0 p STARTED 0 1b", "its node is missing"),
        (CAT + "logs-3 0 p RELOCATING 0 1b 192.0.2.1 n1 -> 192.0.2.2", "does not say where"),
        ("a 0 p STARTED n1 3kb\n", "add ?v for a header"),
        ("index shard prirep node sc\na 0 p node 1 7\n", "format=json"),
        ("index shard prirep state\na 0 p STARTED\n", "'node' is missing"),
        (CAT.split("\n")[0], "lists no shard"),
        (json.dumps(ENTRIES)[:-9], "cut off"),
        ("Querying brokers for log directories information\n", "not their JSON"),
        (
            f"Proposed partition reassignment configuration\n{assignment(PLACED)}",
            "give the current",
        ),
        (description(PLACED)[:-40], "no whole line"),
        (
            description(PLACED).rsplit("\tTopic:", 1)[0],
            "'c' has 1 partitions, but the file lists 0",
        ),
        (description(PLACED).replace("Replicas: 2,1", "Replicas: 2,x"), "holds numbers"),
        (assignment({"a-0": [1, 1]}), "different brokers"),
        ('{"partitions":[{"topic":"a","partition":0}]}', "'replicas'"),
        ('{"partitions":[{"topic":"a","partition":0,"replicas":7}]}', "not as Kafka's tools"),
    ],
)
def test_a_listing_in_doubt_is_refused(listed, text, message):
    with pytest.raises(BadInput) as error:
        listed(text)
    assert message in str(error.value)


def test_an_event_with_fields_like_kafkas_is_an_event(tmp_path):
    line = '{"partitions":[{"topic":"a"}],"item":"x","value":1}'
    assert read(tmp_path, line).data == [line.encode()]


def plan(listing, lacking=(), zones=None, **changes):
    holders = {name: shard.nodes for name, shard in listing.shards.items()}
    for at, nodes in changes.items():
        holders[list(holders)[int(at[1:])]] = nodes.split()
    nodes = dict.fromkeys(node for nodes in holders.values() for node in nodes)
    nodes = {node: Node(AgentRules(zone=zone)) for node, zone in (nodes | (zones or {})).items()}
    return ClusterPlan(listing, holders, Target(nodes), PlanOptions(), lacking)


def written(made):
    (document,) = made.documents()
    return json.loads(document)


def test_kafkas_plan_has_only_what_changes_with_the_leader_first(listed, tmp_path):
    made = plan(listed(assignment(PLACED), log_dirs(PLACED, SIZES)), s0="1 2", s1="1 4")
    assert written(made) == json.loads(
        assignment({"a-b-0": [1, 2], "a-b-1": [1, 4]}, log_dirs=False)
    )
    assert list(made.summary()) == [
        "copies on a node: 0 to 2 before, 1 to 2 after",
        "size on a node: 0b to 300b before, 5b to 300b after",
        "leaders on a node: 0 to 1 before, 0 to 2 after",
        "size that a node leads: 0b to 200b before, 0b to 300b after",
        "to move: 1 copy, 200b of 610b (32.8%); a new preferred leader for 1 partition",
        "forced: 0b; for levelling: 200b",
        f"{tmp_path}/from lacks broker 4; is it running?",
        "assumed: no partition in the plan is being reassigned already",
    ]


def test_without_leaders_only_moves_are_planned_and_the_summary_warns(listed):
    made = plan(listed(log_dirs(PLACED, SIZES)), s0="2 1", s1="1 2")
    assert [one["replicas"] for one in written(made)["partitions"]] == [[1, 2]]
    *_, warning, assumption = made.summary()
    assert "the leaders of 1 partition in the plan are not known" in warning
    assert assumption.startswith("assumed: no broker is down")


def test_no_plan_drops_a_replica(listed):
    made = plan(listed(assignment(PLACED)), ["c-0"], s2="2")
    assert written(made)["partitions"] == []
    assert "a replica would be lost" in list(made.summary())[-1]
    one_down = log_dirs(PLACED | {"a-b-1": [1]}, SIZES)
    failed_disk = log_dirs(PLACED, SIZES).replace("null", '"KafkaStorageException"', 1)
    for sizes in one_down, failed_disk:
        with pytest.raises(BadInput, match="could change a replication factor"):
            plan(listed(sizes), s2="2 1").documents()
        assert b"[1,2]" in plan(listed(sizes, assignment(PLACED)), s2="1 2").documents()[0]


def test_reroute_moves_and_allocates_but_changes_no_primary(listed):
    made = plan(listed(CAT), s0="n2 n4", s1="n2 n3", s2="n3 n1")
    assert written(made)["commands"] == [
        {"allocate_replica": {"index": "logs-2", "shard": 0, "node": "n3"}},
        {"move": {"index": "logs-1", "shard": 0, "from_node": "n1", "to_node": "n4"}},
    ]
    assert "primaries on a node: 0 to 2 before, 0 to 1 after" in list(made.summary())


def test_reroute_keeps_each_move_in_its_zone(listed):
    zones = {"n1": "a", "n2": "b", "n4": "b", "n5": "a"}
    commands = written(plan(listed(CAT), zones=zones, s0="n4 n5"))["commands"]
    moves = {one["move"]["from_node"]: one["move"]["to_node"] for one in commands}
    assert moves == {"n1": "n5", "n2": "n4"}


def test_reroute_leaves_out_what_the_cluster_would_refuse(listed):
    lost = "logs-3 0 p UNASSIGNED\nlogs-3 0 r UNASSIGNED\n"
    made = plan(listed(CAT + lost), s0="n1 n2 n3", s1="n1 n2", s3="n1 n2")
    assert made.documents() == [b'{"commands":[]}\n']
    assert list(made.summary())[-3:] == [
        "not in the plan, as reroute cannot change the number of replicas: logs-1/0",
        "not in the plan, as a copy is still arriving; plan again when it has: logs-1/1",
        "not in the plan, as the primary is unassigned, which the cluster must mend: logs-3/0",
    ]


def test_sizes_are_written_as_they_are_read():
    sizes = [0, 1023, 1024, 1003 << 20, 1_288_490_189, 3 << 60]
    assert list(map(in_units, sizes)) == ["0b", "1023b", "1.00kb", "1003mb", "1.20gb", "3072pb"]
