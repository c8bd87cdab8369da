"""The `streamfair` command as a real process, without the second that its imports take.

A server imports the package once, and forks for each command. The child takes the arguments,
environment, folder and standard streams that it is sent, and runs `python -m streamfair`. It has a
process id of its own, so it can be stopped, limited and killed.

The server is this file, run as a script. The children of one server share a hash seed, which
differs from that of the tests.
"""

import atexit
import gc
import json
import os
import runpy
import signal
import socket
import subprocess
import sys
import threading
import time
from importlib import import_module
from itertools import count

PRELOADED = [
    "rich.table",
    "streamfair.analysis.compare",
    "streamfair.analysis.verify",
    "streamfair.client.http",
    "streamfair.client.kafka",
    "streamfair.client.remote",
    "streamfair.logs.kafka.log",
    "streamfair.logs.sqlite",
    "streamfair.service.daemon",
]
READ_AFTER_IMPORTS = ("STREAMFAIR_", "TRIAL_", "PYTEST_")
"""How the names begin of the variables in which a child may differ from the server."""


class ForkServer:
    def __init__(self, env):
        self._env = env
        self._numbers = count()
        self._lock = threading.Lock()
        self._socket, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", __file__], stdin=theirs, stdout=subprocess.DEVNULL, env=env
            )
        atexit.register(self.close)

    def suits(self, env):
        """Whether a fork would behave as a new Python would in this environment."""
        differing = env.items() ^ self._env.items()
        return all(name.startswith(READ_AFTER_IMPORTS) for name, _ in differing)

    def start(self, arguments, stdin, stdout, stderr, env, cwd):
        """The three streams are open files."""
        request = {"arguments": arguments, "env": env, "cwd": os.fspath(cwd)}
        pid = self._ask(request, [stream.fileno() for stream in (stdin, stdout, stderr)])
        return Fork(self, pid, arguments)

    def exit_status(self, pid):
        """None while the child runs. Once this has given a status, the id may be used again."""
        return self._ask({"reap": pid})

    def close(self):
        """End the server, and with it the children that still run."""
        self._socket.close()
        self._process.wait()

    def _ask(self, request, files=()):
        with self._lock:
            _send(self._socket, request | {"number": (number := next(self._numbers))}, files)
            while True:  # A test that timed out may have left its answer unread.
                (answered, answer), _ = _receive(self._socket)
                if answered == number:
                    return answer


class Fork:
    """A child of the server, with the part of `subprocess.Popen` that controls a process."""

    def __init__(self, server, pid, arguments):
        self.pid, self.args, self.returncode = pid, arguments, None
        self._server = server
        self._lock = threading.Lock()

    def poll(self):
        with self._lock:
            if self.returncode is None:
                self.returncode = self._server.exit_status(self.pid)
            return self.returncode

    def wait(self, timeout=None):
        started = time.monotonic()
        while self.poll() is None:
            if timeout is not None and time.monotonic() - started > timeout:
                raise subprocess.TimeoutExpired(self.args, timeout)
            time.sleep(0.01)
        return self.returncode

    def send_signal(self, number):
        with self._lock:
            if self.returncode is None:
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _send(connection, message, files=()):
    body = json.dumps(message).encode()
    socket.send_fds(connection, [len(body).to_bytes(4)], files)
    connection.sendall(body)


def _receive(connection):
    size, files, _, _ = socket.recv_fds(connection, 4, 3)
    if not size:
        raise EOFError("the other end of the fork server's socket has ended")
    return json.loads(connection.recv(int.from_bytes(size), socket.MSG_WAITALL)), files


def _serve(connection):
    """Returns only in a child, with its request and its streams."""
    children = set()
    while True:
        try:
            request, files = _receive(connection)
        except (EOFError, ConnectionError, KeyboardInterrupt):
            for pid in children:
                os.kill(pid, signal.SIGKILL)
            sys.exit()
        if "reap" in request:
            ended, status = os.waitpid(request["reap"], os.WNOHANG)
            children.discard(ended)
            answer = os.waitstatus_to_exitcode(status) if ended else None
        elif pid := os.fork():
            children.add(pid)
            for file in files:
                os.close(file)
            answer = pid
        else:
            return request, files
        _send(connection, [request["number"], answer])


def _become(request, files):
    """Make this child what `python -m streamfair` would be, if it were started as requested."""
    for number, (name, file) in enumerate(zip(["stdin", "stdout", "stderr"], files, strict=True)):
        os.dup2(file, number)
        os.close(file)
        # A stream object remembers what kind of file it was opened on, so we need a new one.
        mode, old = "r" if name == "stdin" else "w", getattr(sys, name)
        new = os.fdopen(
            number, mode, -1, old.encoding, errors=old.errors, newline="\n", closefd=False
        )
        new.reconfigure(line_buffering=name == "stderr")
        new.buffer.raw.name = f"<{name}>"
        setattr(sys, name, new)
    os.chdir(request["cwd"])
    os.environ.clear()
    os.environ.update(request["env"])
    sys.path.insert(0, request["cwd"])
    sys.argv[1:] = request["arguments"]


def _run_command():
    """Exit as Python does, but without taking the modules apart, which would copy them all."""
    status = None

    @atexit.register  # It runs once threads have ended, and after the command's own handlers.
    def leave():
        if isinstance(status, int):
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(status)

    try:
        runpy.run_module("streamfair", run_name="__main__", alter_sys=True)
    except SystemExit as ending:
        status = ending.code
        raise


if __name__ == "__main__":
    gc.disable()
    # This imports every command, and what Typer imports only when it reads arguments.
    import_module("streamfair.cli").app(["--version"], standalone_mode=False)
    for module in PRELOADED:
        import_module(module)
    gc.freeze()  # or each child's collector would touch, and so copy, all of the server's memory
    gc.enable()
    with socket.socket(fileno=os.dup(0)) as tests:
        asked = _serve(tests)
    _become(*asked)
    _run_command()
