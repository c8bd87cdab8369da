"""A real Apache Kafka broker, from Maven Central, as a child process on loopback."""

import os
import shutil
import signal
import subprocess
import uuid
from base64 import urlsafe_b64encode
from pathlib import Path
from tempfile import TemporaryDirectory

from filelock import FileLock

from tests.support.processes import end, free_port, listening, wait_until

VERSION = os.environ.get("KAFKA_VERSION", "4.4.0")
JARS = (Path(__file__).parents[3] / ".cache" / f"kafka-{VERSION}").resolve()
CLASSES = Path(f"{JARS}.jsa")
"""The broker's classes as Java has parsed them. If this is missing or outdated, Java ignores it."""


class Missing(Exception):
    pass


def fetch():
    """Download the broker's jars, once."""
    needed = {"java": "Java 17 or later"} | ({} if JARS.exists() else {"mvn": "Maven"})
    if missing := [f"{name} ({tool})" for tool, name in needed.items() if not shutil.which(tool)]:
        raise Missing(
            f"Kafka needs {' and '.join(missing)} on the PATH. Install that, or set "
            "STREAMFAIR_TEST_KAFKA to the HOST:PORT of an existing broker."
        )
    if JARS.exists():
        return
    JARS.parent.mkdir(exist_ok=True)
    with FileLock(f"{JARS}.lock"):
        if not JARS.exists():
            command = ["mvn", "-B", "-q", "-f", Path(__file__).with_name("pom.xml")]
            settings = [f"-Dkafka.version={VERSION}", f"-DoutputDirectory={JARS}.partial"]
            subprocess.run([*command, *settings, "dependency:copy-dependencies"], check=True)
            Path(f"{JARS}.partial").rename(JARS)


def archive_classes():
    """Write `CLASSES`, once, which spares each later broker a third of its start."""
    if CLASSES.exists():
        return
    with TemporaryDirectory(dir=JARS.parent) as folder, Broker(folder) as broker:
        broker.format()
        written = Path(folder, CLASSES.name)
        broker.launch(f"-XX:ArchiveClassesAtExit={written}").wait().stop()
        if written.exists():  # Not every Java can write one.
            written.replace(CLASSES)


class Broker:
    """Broker and controller in one process. `settings` add to, or replace, its properties."""

    def __init__(
        self, folder, port=None, controller_port=None, settings=None, quick_start=True, heap="1g"
    ):
        fetch()
        self.folder = Path(folder)
        self.port = port or free_port()
        self.hosts = f"127.0.0.1:{self.port}"
        self.process = None
        self._log = self.folder / "broker.log"
        self._controller = f"127.0.0.1:{controller_port or free_port()}"
        self._java = ["java", f"-Xmx{heap}", "-XX:+UseSerialGC", "-cp", f"{JARS}/*"]
        if quick_start:  # half the start-up time, at the cost of top speed
            self._java += ["-XX:TieredStopAtLevel=1", "-XX:+UnlockDiagnosticVMOptions"]
            self._java += ["-XX:-BytecodeVerificationRemote"]
            self._java += [f"-XX:SharedArchiveFile={CLASSES}"] if CLASSES.exists() else []
        self.settings = {**self._defaults(), **(settings or {})}

    def _defaults(self):
        return {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.bootstrap.servers": self._controller,
            "controller.listener.names": "CONTROLLER",
            "listeners": f"PLAINTEXT://{self.hosts},CONTROLLER://{self._controller}",
            "advertised.listeners": f"PLAINTEXT://{self.hosts},CONTROLLER://{self._controller}",
            "log.dirs": self.folder / "data",
            "auto.create.topics.enable": "false",
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 1000,
            "broker.session.timeout.ms": 4000,
            "broker.heartbeat.interval.ms": 500,
            "offsets.topic.num.partitions": 1,
            "offsets.topic.replication.factor": 1,
            "transaction.state.log.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "log.cleaner.backoff.ms": 200,
            "log.cleaner.dedupe.buffer.size": 16 << 20,
            "log.index.size.max.bytes": 1 << 20,
        }

    def format(self, *options):
        """As a cluster of its own, unless the options name one."""
        cluster = urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        if not any(option.startswith("--cluster-id") for option in options):
            options = ("--standalone", f"--cluster-id={cluster}", *options)
        command = ["kafka.tools.StorageTool", "format", "-c", self._write_settings(), *options]
        done = subprocess.run([*self._java, *command], capture_output=True, text=True)
        assert done.returncode == 0, (done.stderr + done.stdout)[-2000:]

    def start(self, *format_options):
        if not (self.folder / "data").exists():
            self.format(*format_options)
        return self.launch().wait()

    def launch(self, *java_options):
        if self._log.exists():
            self._log.rename(self._log.with_suffix(f".{self.process.pid}.log"))
        with self._log.open("w") as output:
            command = [*self._java, *java_options, "kafka.Kafka", self._write_settings()]
            self.process = subprocess.Popen(command, stdout=output, stderr=output)
        return self

    def wait(self):
        def started():
            assert self.process.poll() is None, self.output[-3000:]
            return "Kafka Server started" in self.output and listening(self.port)

        wait_until(started, "Kafka to start", seconds=180)
        return self

    @property
    def output(self):
        return self._log.read_text()

    def add_listener(self, protocol):
        """Also listen with this security protocol, from the next start. Returns the address."""
        hosts = f"127.0.0.1:{free_port()}"
        for name in ("listeners", "advertised.listeners"):
            self.settings[name] += f",{protocol}://{hosts}"
        self.settings["listener.security.protocol.map"] = (
            f"PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,{protocol}:{protocol}"
        )
        return hosts

    def debug(self, logger):
        """Have this logger's debug lines in the output, from the next start."""
        self._java.append(f"-Dorg.slf4j.simpleLogger.log.{logger}=debug")

    def move(self, port):
        """Listen on another port from the next start."""
        old, self.port, self.hosts = self.hosts, port, f"127.0.0.1:{port}"
        for name in ("listeners", "advertised.listeners"):
            self.settings[name] = self.settings[name].replace(old, self.hosts)

    def kill(self):
        end(self.process)

    def stop(self):
        self.process.terminate()
        self.process.wait(120)

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def _write_settings(self):
        self.folder.mkdir(parents=True, exist_ok=True)
        lines = (f"{key}={value}\n" for key, value in self.settings.items() if value is not None)
        (properties := self.folder / "server.properties").write_text("".join(lines))
        return properties

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
