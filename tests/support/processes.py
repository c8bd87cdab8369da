"""Child processes on loopback, and waiting for things to happen."""

import os
import shutil
import socket
import sys
import time
from collections import deque
from pathlib import Path

import pytest

RESERVED_MAX = 100
"""More ports than any test needs at once. Each takes an open file, so the oldest are given up."""
_reserved = deque()


def free_port():
    """A port that stays ours before its server starts, and while that restarts.

    We keep a socket bound to it, so the system gives it to no other server or connection. As
    that socket does not listen, connections are refused, and Linux lets a server bind beside it
    with SO_REUSEADDR, which asyncio, Java and Mosquitto all set. Other systems do not allow that,
    so there the port is only known to be free now.
    """
    holder = socket.socket()
    holder.bind(("127.0.0.1", 0))
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    _, port = holder.getsockname()
    _reserved.append(holder)
    if len(_reserved) > RESERVED_MAX or sys.platform != "linux":
        _reserved.popleft().close()
    return port


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_until(condition, what, seconds=90):
    """Return the first true result of `condition`. The deadline only keeps a failure short."""
    deadline, pause = time.monotonic() + seconds, 0.01
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what() if callable(what) else what}")
        time.sleep(pause)
        pause = min(pause * 1.3, 0.1)
    return result


def end(process):
    if process is not None and process.poll() is None:
        process.kill()
        process.wait()


def missing(what):
    """Without a broker or a tool, a test is skipped with the reason. In CI it fails."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"missing: {what}")


def tool(name):
    """Its path, also where `tests/get-tools` or Debian put things that are not on the PATH."""
    folders = [os.environ["PATH"], "/usr/sbin", str(Path(__file__).parents[2] / ".cache/bin")]
    return shutil.which(name, path=os.pathsep.join(folders)) or missing(name)
