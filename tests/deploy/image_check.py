"""`make image-check`: build the image, and run it as the manual and docker-compose.yml say.

It needs Linux, and Docker or podman. The containers share this machine's network, in order to reach
a Kafka and a Mosquitto on loopback. So each listens on a port of loopback, and not on 0.0.0.0.
"""

import argparse
import json
import shlex
import subprocess
import tempfile
import uuid
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from urllib.request import Request, urlopen

import yaml

from tests.support.kafka import Broker
from tests.support.mosquitto import Mosquitto
from tests.support.processes import free_port, wait_until

ROOT = Path(__file__).parents[2]
TOKEN = uuid.uuid4().hex
DESK = [
    {"type": "open", "allocator": "rota", "agents": ["ana", "bo"], "rules": {"accept_within": 0.5}},
    {"type": "update", "agent": "bo", "rules": {"hours": "Mon-Sun", "timezone": "Europe/Oslo"}},
    {"item": "T1", "rules": {"escalate": [{"after": 0.5, "rules": {"pinned": ["bo"]}}]}},
]
"""It needs the service's clock and the image's time zones."""


class Containers:
    def __init__(self, command, run_options):
        self._command, self._run_options = command, run_options
        self.name = f"streamfair-check-{uuid.uuid4().hex[:8]}"

    def call(self, *arguments, check=True, **settings):
        done = subprocess.run(
            [*self._command, *arguments], capture_output=True, text=True, **settings
        )
        assert done.returncode == 0 or not check, done.stdout + done.stderr
        return done

    @contextmanager
    def running(self, command, *options, **environment):
        variables = [f"--env={name}={value}" for name, value in environment.items()]
        confined = ["--read-only", "--memory=512m", *self._run_options]
        self.call(
            "run",
            "--detach",
            "--name",
            self.name,
            *confined,
            *variables,
            *options,
            self.name,
            *command,
        )
        try:
            yield
        except BaseException:
            print(self.call("logs", self.name).stderr)
            raise
        finally:
            self.call("rm", "--force", self.name)


def get(address, path):
    request = Request(f"http://{address}{path}", headers={"Authorization": f"Bearer {TOKEN}"})
    with suppress(OSError), urlopen(request, timeout=10) as answer:
        return json.load(answer)


def send_desk(containers, address):
    """With the image's own command, to where the container's variables say.

    The offer must lapse, and the ticket escalate to bo.
    """
    send = ["streamfair", "send", "-", "--pool", "desk"]
    containers.call("exec", "-i", containers.name, *send, input="\n".join(map(json.dumps, DESK)))

    def escalated():
        pool = get(address, "/pools/desk")
        return pool and pool["owners"] == {"T1": "bo"} and not pool["offers"] and pool

    return wait_until(escalated, "the ticket to escalate")


def check_volume(containers):
    address = f"127.0.0.1:{free_port()}"
    how = ["serve", "--http", address], f"--volume={containers.name}:/data"
    with containers.running(*how, STREAMFAIR_TOKEN=TOKEN, STREAMFAIR_URL=f"http://{address}"):
        wait_until(lambda: get(address, "/pools"), "the service")
        before = send_desk(containers, address)
        containers.call("kill", containers.name)
    with containers.running(*how, STREAMFAIR_TOKEN=TOKEN):
        assert wait_until(lambda: get(address, "/pools/desk"), "the pool") == before
    print("A timed desk ran, and was whole on its volume after the container was killed.")


def check_compose(containers, folder):
    service = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]["streamfair"]
    with Broker(folder / "kafka") as kafka, closing(Mosquitto(folder)) as mqtt:
        address, subscriber = f"127.0.0.1:{free_port()}", mqtt.start().client("streamfair/#")
        own = {"0.0.0.0:8420": address, "mqtt://mosquitto": mqtt.url}
        command = [own.get(word, word) for word in service["command"]]
        probe = [
            word.replace("127.0.0.1:8420", address) for word in service["healthcheck"]["test"][1:]
        ]

        def is_healthy():
            return containers.call("exec", containers.name, *probe, check=False).returncode == 0

        with containers.running(command, STREAMFAIR_TOKEN=TOKEN, STREAMFAIR_KAFKA=kafka.hosts):
            wait_until(lambda: get(address, "/healthz"), "the service")
            assert not is_healthy()
            kafka.start()
            wait_until(is_healthy, "the health check to pass")
            seq = send_desk(containers, address)["seq"]
            wait_until(lambda: len(set(subscriber.payloads())) == seq + 1, "the changes on MQTT")
            containers.call("stop", "--time", "15", containers.name)
            status = containers.call("inspect", "--format", "{{.State.ExitCode}}", containers.name)
            assert status.stdout.strip() == "0"
    print("The command and the health check of docker-compose.yml ran on Kafka and Mosquitto.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--engine", default="docker", help="with any options before its command")
    parser.add_argument("--run-options", default="", help="more options for build and for run")
    options = parser.parse_args()
    more = ["--network=host", *shlex.split(options.run_options)]
    containers = Containers(shlex.split(options.engine), more)
    containers.call(
        "build", *more, "--file", ROOT / "deploy/Dockerfile", "--tag", containers.name, ROOT
    )
    print("The image was built.")
    with ExitStack() as stack:
        stack.callback(containers.call, "rmi", containers.name)
        stack.callback(containers.call, "volume", "rm", "--force", containers.name)
        check_volume(containers)
        check_compose(containers, Path(stack.enter_context(tempfile.TemporaryDirectory())))


if __name__ == "__main__":
    main()
