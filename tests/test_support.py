"""What all the other tests rely on: ports that nobody else can take, and forked commands."""

import errno
import signal
import socket
import subprocess
import sys

import pytest

from tests.support.forks import Fork
from tests.support.processes import free_port, listening
from tests.support.service import COMMAND, environment, run

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux can reserve a port")


def assert_reserved(port):
    """The system picks ports for others only among those to which a plain socket could bind."""
    assert not listening(port)
    with socket.socket() as other, pytest.raises(OSError, match=f"Errno {errno.EADDRINUSE}"):
        other.bind(("127.0.0.1", port))


@on_linux
def test_a_services_port_is_reserved_before_it_starts(embedded):
    service = embedded.service()
    assert_reserved(service.port)
    service.start().ready().kill().start().ready()


@on_linux
def test_a_port_stays_reserved_after_its_server_has_ended():
    with socket.create_server(("127.0.0.1", port := free_port())):
        pass
    assert_reserved(port)


@on_linux
def test_a_brokers_ports_are_reserved_before_it_starts(own_broker):
    own_broker.add_listener("SSL")
    client, controller, added = own_broker.settings["listeners"].split(",")
    for listener in (client, controller, added):
        assert_reserved(int(listener.rpartition(":")[2]))


@pytest.mark.parametrize(
    ("arguments", "stdin"),
    [
        (["replay", "-"], '{"type":"open","pool":"é","agents":["a"]}\n{"pool":"é"}\n'),
        (["replay", "missing.jsonl"], ""),
        (["serve", "--nonsense"], ""),
    ],
)
def test_a_forked_command_does_what_a_new_python_does(arguments, stdin, tmp_path):
    settings = {"input": stdin, "env": environment(), "cwd": tmp_path}
    new = subprocess.run([*COMMAND, *arguments], capture_output=True, text=True, **settings)

    fork = run(*arguments, stdin=stdin, cwd=tmp_path)

    assert (fork.returncode, fork.stdout, fork.stderr) == (new.returncode, new.stdout, new.stderr)


def test_a_forked_service_dies_of_sigkill(embedded):
    service = embedded.serve()
    assert isinstance(service.process, Fork)
    assert service.kill().process.returncode == -signal.SIGKILL
    assert not listening(service.port)


def test_a_variable_that_python_reads_as_it_starts_takes_effect():
    assert "import time:" in run("--version", env={"PYTHONPROFILEIMPORTTIME": "1"}).stderr
