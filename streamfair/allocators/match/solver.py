"""The only call to the flow library, LEMON through pylmcf.

The library holds Python's lock until it is done. In the service, a large network would therefore
stop Kafka's heartbeats, and the instance would lose its partitions. So wherever other threads are
running, a large network goes to a child process, which runs this file as a script.
"""

import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

from numpy.typing import NDArray
from pylmcf import pylmcf_cpp

Solution = tuple[NDArray[Any], NDArray[Any]]
"""A cheapest flow, and the potentials of the nodes."""

CHILD_ARCS_MIN = 100_000
"""A smaller network is solved in about the time that a child process takes to start."""


def solve(network: tuple[NDArray[Any], ...], by_cost_scaling: bool) -> Solution:
    """`network` has the nodes' supplies, and the arcs' tails, heads, capacities and costs."""
    if len(network[1]) >= CHILD_ARCS_MIN and threading.active_count() > 1:
        # If the child cannot run, the answer must still be the one that a replay would give.
        with suppress(OSError, subprocess.CalledProcessError):
            return _solve_in_a_child(network, by_cost_scaling)
    return _solve_here(network, by_cost_scaling)


def _solve_here(network: tuple[NDArray[Any], ...], by_cost_scaling: bool) -> Solution:
    method = pylmcf_cpp.lmcf_cost_scaling if by_cost_scaling else pylmcf_cpp.lmcf
    flow, potentials = method(*network, return_potentials=True)
    return flow, potentials


def _solve_in_a_child(network: tuple[NDArray[Any], ...], by_cost_scaling: bool) -> Solution:
    child = subprocess.run(
        [sys.executable or "", "-P", __file__],
        input=pickle.dumps((network, by_cost_scaling)),
        capture_output=True,
        check=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
    )
    solution: Solution = pickle.loads(child.stdout)
    return solution


if __name__ == "__main__":
    pickle.dump(_solve_here(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
