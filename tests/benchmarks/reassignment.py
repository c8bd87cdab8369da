"""A real Kafka cluster gains a broker: the plan of `assign` beside that of Kafka's `--generate`.

Five brokers in three racks hold topics of unequal size, as Kafka itself placed them, and a sixth
starts. Only Kafka's own tools read the cluster and carry out the plan. It takes one to three
minutes, and as Kafka places new topics at random, the figures differ a little from run to run.
"""

import json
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


def describe(title, placed, before, sizes):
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


def main():
    fetch_tools()
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        cluster = Cluster(folder := Path(name), stack)
        *founders, joiner = RACKS
        cluster.start(founders)
        cluster.fill()
        cluster.start([joiner])
        log_dirs, generated = cluster.tool("LogDirsCommand", "--describe"), cluster.generate()
        racks = "broker,rack\n" + "".join(f"{node},{rack}\n" for node, rack in RACKS.items())
        for file, text in ("sizes", log_dirs), ("current", generated), ("racks", racks):
            (folder / file).write_text(text)
        files = [folder / "sizes", "--from", folder / "current", "--agents-file", folder / "racks"]
        done = run("assign", *files, "--format", "kafka", "--output", plan := folder / "plan.json")
        assert done.returncode == 0, done.stderr
        print(done.stderr.replace(f"{folder}/", ""))

        planned = replicas(json.loads(plan.read_text()))
        cluster.reassign("--execute", "--reassignment-json-file", plan)

        def is_verified():
            answer = cluster.reassign("--verify", "--reassignment-json-file", plan)
            return answer.count("is completed") == len(planned)

        wait_until(is_verified, "--verify to find every partition done", seconds=300)
        before, proposed = map(replicas, documents(generated))
        after, sizes = replicas(documents(cluster.generate())[0]), sizes_in(log_dirs)
        assert after == before | planned
        print(f"A broker's share is {COPIES * sum(sizes.values()) / len(RACKS) / 1e6:.1f} MB")
        describe("Before", before, before, sizes)
        describe("Kafka's --generate", proposed, before, sizes)
        describe("assign, executed and verified", after, before, sizes)


if __name__ == "__main__":
    main()
