"""Calls a function in a child process, so that it cannot hold this process's Python lock.

The flow solver keeps that lock until it is done. For a large pool that is seconds, in which no
heartbeat would reach Kafka, and the instance would lose its partitions.
"""

import os
import pickle
import secrets
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import structlog

logger = structlog.get_logger()

_CHILD = """
import os, pickle, sys
answer = open(os.dup(1), "wb")
os.dup2(2, 1)
answer.write(sys.argv[1].encode() + pickle.dumps(pickle.load(sys.stdin.buffer)()))
answer.close()
os._exit(0)
"""
"""It keeps standard output for its answer. A marker shows where that begins, after any noise."""


def call(function: Callable[[], Any]) -> Any:
    """If no child can do it, the call is made here, since a replay must come to the same result."""
    try:
        return _in_child(function)
    except Exception as error:  # An error of the function's own is raised again below.
        logger.warning("computing without a child process", error=repr(error)[:200])
    return function()


def _in_child(function: Callable[[], Any]) -> Any:
    """`-S` keeps out `sitecustomize` and `.pth` files, by which monitoring agents get in."""
    marker = secrets.token_hex(16)
    path = [*sys.path, str(Path(__file__).parents[2])]  # An editable install is not on `sys.path`.
    child = subprocess.run(
        [sys.executable, "-P", "-S", "-c", _CHILD, marker],
        input=pickle.dumps(function),
        capture_output=True,
        check=False,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(path)},
    )
    _, found, answer = child.stdout.partition(marker.encode())
    if child.returncode or not found:
        raise ChildProcessError(f"no answer; the exit status was {child.returncode}")
    return pickle.loads(answer)
