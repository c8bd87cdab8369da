"""A real Kafka cluster gains a broker: the plan of `assign` beside that of Kafka's `--generate`.

Five brokers in three racks hold topics of unequal size, as Kafka itself placed them, and a sixth
starts. Only Kafka's own tools read the cluster and carry out the plan, which is in waves. Then the
cluster is listed during a reassignment, and with a broker stopped, and neither listing may lead to
a plan that changes a replication factor. It takes a few minutes, and as Kafka places new topics at
random, the figures differ a little from run to run.
"""

import json
import re
import subprocess
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from random import Random

from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient, NewTopic

from tests.support import kafka
from tests.support.processes import free_port, wait_until
from tests.support.service import run

RACKS = {1: "a", 2: "a", 3: "b", 4: "b", 5: "c", 6: "c"}
TOPICS = {
    "clicks": (24, 1500),
    "orders": (18, 600),
    "payments": (12, 300),
    "search": (9, 900),
    "audit": (6, 2500),
    "mail": (6, 50),
    "users": (3, 200),
    "idle": (12, 0),
}
"""How many partitions each has, and about how many kilobytes are in one."""
COPIES = 2
WAVE_LIMIT = 8
TOOLS = kafka.JARS.with_name(f"kafka-tools-{kafka.VERSION}")


def fetch_tools():
    if not TOOLS.exists():
        pom = Path(kafka.__file__).with_name("pom.xml")
        settings = [f"-Dkafka.version={kafka.VERSION}", f"-DoutputDirectory={TOOLS}.partial"]
        command = ["mvn", "-B", "-q", "-f", pom, "-Ptools", "dependency:copy-dependencies"]
        subprocess.run([*command, *settings], check=True)
        Path(f"{TOOLS}.partial").rename(TOOLS)


class Cluster:
    """Broker 1 is the controller too."""

    def __init__(self, folder, stack):
        self.folder, port = folder, free_port()
        self.brokers = {}
        for node, rack in RACKS.items():
            broker = kafka.Broker(folder / str(node), controller_port=port, heap="256m")
            broker.settings |= {
                "node.id": node,
                "broker.rack": rack,
                "controller.quorum.bootstrap.servers": None,
                "controller.quorum.voters": f"1@127.0.0.1:{port}",
                "broker.session.timeout.ms": 60_000,
            }
            if node != 1:
                own = f"PLAINTEXT://{broker.hosts}"
                broker.settings |= {"process.roles": "broker", "listeners": own}
                broker.settings["advertised.listeners"] = own
            self.brokers[node] = stack.enter_context(broker)
        self.hosts = self.brokers[1].hosts

    def start(self, nodes):
        brokers = [self.brokers[node] for node in nodes]
        name = "--cluster-id=c3RyZWFtZmFpci10ZXN0cw"
        with ThreadPoolExecutor(2) as threads:
            list(threads.map(lambda broker: broker.format(name), brokers))
        for broker in [broker.launch() for broker in brokers]:
            broker.wait()

    def fill(self):
        settings, random = {"bootstrap.servers": self.hosts, "log_level": 0}, Random(0)
        admin, producer = AdminClient(settings), Producer(settings)
        topics = [NewTopic(name, count, COPIES) for name, (count, _) in TOPICS.items()]
        for created in admin.create_topics(topics).values():
            created.result()
        for name, (count, kilobytes) in TOPICS.items():
            for partition in range(count):
                for _ in range(round(kilobytes * random.uniform(0.7, 1.3) / 10)):
                    producer.produce(name, random.randbytes(10_000), partition=partition)
            assert producer.flush(120) == 0

    def tool(self, name, *arguments):
        java = ["java", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-cp", f"{TOOLS}/*"]
        command = [*java, f"org.apache.kafka.tools.{name}", "--bootstrap-server", self.hosts]
        done = subprocess.run([*command, *map(str, arguments)], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def reassign(self, *arguments):
        return self.tool("reassign.ReassignPartitionsCommand", *arguments)

    def describe(self):
        return self.tool("TopicCommand", "--describe")

    def log_dirs(self):
        return self.tool("LogDirsCommand", "--describe")

    def carry_out(self, plan):
        partitions = len(replicas(json.loads(plan.read_text())))
        self.reassign("--execute", "--reassignment-json-file", plan)

        def is_verified():
            answer = self.reassign("--verify", "--reassignment-json-file", plan)
            return answer.count("is completed") == partitions

        wait_until(is_verified, "--verify to find every partition done", seconds=300)

    def assign(self, *options, brokers=RACKS, **listings):
        """The first of the listings is the file, and any other goes to `--from`."""
        racks = "broker,rack\n" + "".join(f"{node},{RACKS[node]}\n" for node in brokers)
        for name, text in (listings | {"racks": racks}).items():
            (self.folder / name).write_text(text)
        file, *others = (self.folder / name for name in listings)
        files = [file, *(word for other in others for word in ("--from", other))]
        files += ["--agents-file", self.folder / "racks"]
        done = run("assign", *files, "--format", "kafka", *options)
        print(done.stderr.replace(f"{self.folder}/", ""))
        return done

    def generate(self):
        topics = self.folder / "topics.json"
        topics.write_text(json.dumps({"version": 1, "topics": [{"topic": one} for one in TOPICS]}))
        brokers = ",".join(map(str, RACKS))
        return self.reassign(
            "--generate", "--topics-to-move-json-file", topics, "--broker-list", brokers
        )


def documents(output):
    return [json.loads(line) for line in output.splitlines() if line.startswith("{")]


def replicas(document):
    return {(one["topic"], one["partition"]): one["replicas"] for one in document["partitions"]}


def sizes_in(log_dirs):
    return {
        (topic, int(number)): one["size"]
        for broker in documents(log_dirs)[0]["brokers"]
        for folder in broker["logDirs"]
        for one in folder["partitions"]
        for topic, number in [one["partition"].rsplit("-", 1)]
    }


def print_figures(title, placed, before, sizes):
    counts, loads, leaders, by_topic = Counter(), Counter(), Counter(), Counter()
    for key, brokers in placed.items():
        assert len({RACKS[broker] for broker in brokers}) == COPIES
        leaders[brokers[0]] += 1
        for broker in brokers:
            counts[broker] += 1
            loads[broker] += sizes[key] / 1e6
            by_topic[key[0], broker] += 1
    new = {key: len({*placed[key]} - {*before[key]}) for key in placed}
    gap = max(by_topic[t, a] - by_topic[t, b] for t in TOPICS for a in RACKS for b in RACKS)

    def span(totals):
        return "{:.0f} to {:.0f}".format(*(f(totals[one] for one in RACKS) for f in (min, max)))

    print(
        f"{title}: moves {sum(new.values())} copies, "
        f"{sum(sizes[key] * new[key] for key in new) / 1e6:.1f} MB. A broker has {span(counts)} "
        f"copies, {span(loads)} MB and {span(leaders)} leaders; a topic's counts differ by {gap}"
    )


def placement_in(description):
    rows = re.findall(r"Topic: (\S+)\tPartition: (\d+).*?\tReplicas: (\S+)", description)
    return {(topic, int(number)): list(map(int, ids.split(","))) for topic, number, ids in rows}


def gain_a_broker(cluster):
    log_dirs, generated = cluster.log_dirs(), cluster.generate()
    options = "--wave-limit", str(WAVE_LIMIT), "--output", cluster.folder / "plan.json"
    assert cluster.assign(*options, sizes=log_dirs, topics=cluster.describe()).returncode == 0
    before, proposed = map(replicas, documents(generated))
    now, sizes = before, sizes_in(log_dirs)
    for wave in sorted(cluster.folder.glob("plan-*.json")):
        planned = replicas(json.loads(wave.read_text()))
        arriving = Counter(one for key in planned for one in {*planned[key]} - {*now[key]})
        assert max(arriving.values()) <= WAVE_LIMIT
        cluster.carry_out(wave)
        now = now | planned
        assert placement_in(cluster.describe()) == now
        assert all(len({RACKS[one] for one in ids}) == len(ids) == COPIES for ids in now.values())
        print(f"{wave.name}: {arriving.total()} copies, executed and verified")
    print(f"A broker's share is {COPIES * sum(sizes.values()) / len(RACKS) / 1e6:.1f} MB")
    print_figures("Before", before, before, sizes)
    print_figures("Kafka's --generate", proposed, before, sizes)
    print_figures("assign", now, before, sizes)
    return now


def list_during_a_reassignment(cluster, placed):
    print("\nDuring a reassignment, with the broker that it fills to go:")
    key, slow = ("audit", 0), cluster.folder / "slow.json"
    taker = next(node for node in RACKS if node not in placed[key])
    entry = {"topic": "audit", "partition": 0, "replicas": [placed[key][0], taker]}
    slow.write_text(json.dumps({"version": 1, "partitions": [entry]}))
    cluster.reassign("--execute", "--reassignment-json-file", slow, "--throttle", 1000)
    sizes, topics, current = cluster.log_dirs(), cluster.describe(), cluster.generate()
    assert "Adding Replicas" in topics
    staying = [node for node in RACKS if node != taker]
    for listing in {"topics": topics}, {"current": current}:
        done = cluster.assign("--keep", brokers=staying, sizes=sizes, **listing)
        planned = replicas(json.loads(done.stdout))
        assert key not in planned
        assert {len(brokers) for brokers in planned.values()} == {COPIES}
    assert cluster.assign(sizes=sizes).returncode == 2
    cluster.reassign("--cancel", "--reassignment-json-file", slow)


def stop_a_broker(cluster):
    print("With broker 3 stopped, from the sizes alone:")
    cluster.brokers[3].stop()
    sizes, running = cluster.log_dirs(), [node for node in RACKS if node != 3]
    done = cluster.assign(brokers=running, sizes=sizes)
    assert (done.returncode, done.stdout, "skip broker 3" in done.stderr) == (2, "", True)
    print("And with the assignment:")
    plan = cluster.folder / "mend.json"
    options = "--keep", "--output", plan
    assert not cluster.assign(
        *options, brokers=running, sizes=sizes, topics=cluster.describe()
    ).returncode
    cluster.carry_out(plan)
    placed = placement_in(cluster.describe()).values()
    assert all(len(brokers) == COPIES and 3 not in brokers for brokers in placed)
    print(f"Executed and verified: every partition has {COPIES} replicas on running brokers")


def main():
    fetch_tools()
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        cluster = Cluster(Path(name), stack)
        *founders, joiner = RACKS
        cluster.start(founders)
        cluster.fill()
        cluster.start([joiner])
        list_during_a_reassignment(cluster, gain_a_broker(cluster))
        stop_a_broker(cluster)


if __name__ == "__main__":
    main()
