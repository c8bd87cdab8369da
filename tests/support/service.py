"""The `streamfair` command as a process of its own."""

import http.client
import json
import os
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import cache
from itertools import zip_longest
from pathlib import Path
from tempfile import TemporaryFile

from prometheus_client.parser import text_string_to_metric_families

from tests.support.forks import ForkServer
from tests.support.processes import end, free_port, wait_until
from tests.support.streams import by_pool, encoded, replayed

COMMAND = [sys.executable, "-m", "streamfair"]


def after(code):
    """The command, in a Python that runs this code first."""
    return [sys.executable, "-c", f"{code}\nfrom streamfair.cli import main\nmain()"]


def limited(name, soft, hard):
    return after(f"import resource; resource.setrlimit(resource.{name}, ({soft}, {hard}))")


def environment(**added):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("STREAMFAIR_")}
    inherited.pop("PYTHONDONTWRITEBYTECODE", None)  # or each process would compile all again
    path = [Path(__file__).parents[2], Path(__file__).with_name("plugins")]
    return inherited | {"PYTHONPATH": os.pathsep.join(map(str, path))} | added


@cache
def _fork_server():
    return ForkServer(environment())


def launch(command, stdin, stdout, stderr, env, cwd):
    """Start a process. In a test, `COMMAND` is forked where that makes no difference to it.

    Benchmarks get a new Python, since they measure its start and its memory.
    """
    words = list(map(str, command))
    in_test = "PYTEST_CURRENT_TEST" in os.environ
    if in_test and words[: len(COMMAND)] == COMMAND and _fork_server().suits(env):
        return _fork_server().start(words[len(COMMAND) :], stdin, stdout, stderr, env, cwd)
    return subprocess.Popen(words, stdin=stdin, stdout=stdout, stderr=stderr, env=env, cwd=cwd)


def run(*arguments, stdin="", env=None, cwd=None):
    """Run a command to its end, with this text in a pipe as its standard input."""
    command, (reader, writer) = [*COMMAND, *arguments], os.pipe()
    with TemporaryFile("w+") as out, TemporaryFile("w+") as err:
        with os.fdopen(reader) as piped:
            process = launch(command, piped, out, err, environment(**env or {}), cwd or Path.cwd())
        try:
            with suppress(BrokenPipeError), os.fdopen(writer, "w") as pipe:
                pipe.write(stdin)
            status = process.wait(200)
        finally:
            end(process)
        out.seek(0)
        err.seek(0)
        return subprocess.CompletedProcess(command, status, out.read(), err.read())


@dataclass
class Response:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)

    @property
    def lines(self):
        return [json.loads(line) for line in self.body.splitlines()]


class Service:
    def __init__(self, folder, arguments, env=None, command=COMMAND):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.process = None
        self._output = folder / f"service-{self.port}.log"
        self._command = [
            *command,
            "serve",
            "--http",
            f"127.0.0.1:{self.port}",
            *map(str, arguments),
        ]
        # On a busy machine, a clean stop can take longer than the default allows.
        self._env = environment(**{"STREAMFAIR_STOP_SECONDS": "45"} | (env or {}))
        token = self._env.get("STREAMFAIR_TOKEN")
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}

    @property
    def output(self):
        return self._output.read_text()

    def start(self, *arguments):
        command, folder = [*self._command, *arguments], self._output.parent
        with Path(os.devnull).open() as nothing, self._output.open("a") as output:
            self.process = launch(command, nothing, output, output, self._env, folder)
        return self

    def ready(self):
        self.wait(lambda: self.status("/readyz") == 200, "readiness")
        return self

    def wait(self, condition, what):
        def checked():
            assert self.process.poll() is None, self.output
            return condition()

        return wait_until(checked, lambda: f"{what}\n{self.output[-3000:]}")

    def kill(self):
        end(self.process)
        return self

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        assert self.process.wait(60) == 0, self.output
        return self

    def failure(self):
        """Wait for it to exit with 1, and give its last line."""
        assert self.process.wait(90) == 1, self.output
        assert "Traceback" not in self.output
        return self.output.splitlines()[-1]

    def connect(self, method, path, body=None, headers=None):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=90)
        connection.request(method, path, body, self._headers | (headers or {}))
        return connection

    def request(self, method, path, body=None, headers=None):
        with closing(self.connect(method, path, body, headers)) as connection:
            response = connection.getresponse()
            return Response(response.status, response.headers, response.read())

    def get(self, path, headers=None):
        return self.request("GET", path, headers=headers)

    def status(self, path):
        with suppress(OSError, http.client.HTTPException):
            return self.get(path).status

    def post(self, events, query=""):
        return self.request("POST", f"/events{query}", b"\n".join(encoded(events)))

    def send(self, events):
        response = self.post(events)
        assert response.status == 202, response.body

    def ask(self, *events):
        response = self.post(events, "?wait=true")
        assert response.status == 200, response.body
        return response.lines

    def metric(self, name, **labels):
        families = text_string_to_metric_families(self.get("/metrics").body.decode())
        samples = [sample for family in families for sample in family.samples]
        return sum(
            s.value for s in samples if s.name == name and labels.items() <= s.labels.items()
        )

    def reach(self, events):
        """Wait until every pool has come as far as these events take it."""
        last = {pool: json.loads(records[-1]) for pool, records in replayed(events).items()}
        wanted = {pool: one["seq"] for pool, one in last.items() if one["cause"] != "close"}

        def reached():
            response = self.get("/pools")
            pools = response.json["pools"] if response.status == 200 else []
            return wanted.items() <= {pool["pool"]: pool["seq"] for pool in pools}.items()

        self.wait(reached, wanted)


class Site:
    """A log, and the services that have been started on it."""

    def __init__(self, folder, kafka=None):
        self.folder = folder
        self.kafka = kafka
        self.data = folder / "data"
        self.log_arguments = kafka.arguments if kafka else ["--data", self.data]
        self._services = []

    def service(self, *arguments, **settings):
        own = self.kafka.serve_arguments if self.kafka else []
        service = Service(self.folder, [*self.log_arguments, *own, *arguments], **settings)
        self._services.append(service)
        return service

    def serve(self, *arguments, **settings):
        return self.service(*arguments, **settings).start().ready()

    def client_arguments(self, service):
        return self.kafka.arguments if self.kafka else ["--url", service.url]

    def published(self, service):
        """Each pool's records, as a subscriber gets them: on Kafka, one that is not ours."""
        if self.kafka:
            return by_pool(record.value() for record in self.kafka.read("changes"))
        return by_pool(service.get("/changes?follow=false").body.splitlines())

    def state(self):
        """The stored keys and values of a service that is not running."""
        if self.kafka:
            latest = {record.key().decode(): record.value() for record in self.kafka.read("state")}
            return {key: value for key, value in latest.items() if value is not None}
        with closing(sqlite3.connect(self.data / "streamfair.db")) as database:
            return dict(database.execute("SELECT key, value FROM state"))

    def overwrite(self, key, value):
        """Damage the state. None deletes the key."""
        if self.kafka:
            self.kafka.put("state", int(key.split("/")[0]), key, value)
            return
        with closing(sqlite3.connect(self.data / "streamfair.db")) as database, database:
            database.execute("DELETE FROM state WHERE key = ?", [key])
            if value is not None:
                database.execute("INSERT INTO state VALUES (?, ?)", [key, value])

    def assert_as_replayed(self, service, events):
        service.reach(events)
        published, expected = self.published(service), replayed(events)
        assert published.keys() == expected.keys(), published.keys()
        for pool, records in expected.items():
            for got, wanted in zip_longest(published[pool], records):
                assert got == wanted, (got, wanted)

    def close(self):
        for service in self._services:
            service.kill()
