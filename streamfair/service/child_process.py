"""Calls a function in a child process, so that it cannot hold this process's Python lock.

The flow solver keeps that lock until it is done. For a large pool that is seconds, in which no
heartbeat would reach Kafka, and the instance would lose its partitions.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import Any

import structlog

logger = structlog.get_logger()

_CHILD = "import pickle, sys; pickle.dump(pickle.load(sys.stdin.buffer)(), sys.stdout.buffer)"


def call(function: Callable[[], Any]) -> Any:
    """If no child can do it, the call is made here, since a replay must come to the same result."""
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-c", _CHILD],
            input=pickle.dumps(function),
            capture_output=True,
            check=True,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )
    except (OSError, subprocess.CalledProcessError) as error:
        logger.warning("computing without a child process", error=str(error))
        return function()
    return pickle.loads(child.stdout)
