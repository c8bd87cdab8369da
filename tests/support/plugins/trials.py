"""Plug-ins that misbehave. A service under test has this folder on its path."""

import os
import time
from pathlib import Path

from streamfair.allocators.paper.layers import Layers

UNLUCKY = 13 * 10**9


class Touchy(Layers):
    """Raises on an item that its first agent values at 13, after it has changed its own state."""

    def add(self, item, values):
        owners = super().add(item, values)
        if values[0] == UNLUCKY:
            raise RuntimeError("unlucky")
        return owners


class Slow(Layers):
    """Keeps the processor busy, on an item or a restore, while the file TRIAL_GATE exists."""

    def __init__(self, table, state=None):
        if table.owners:
            _spin()
        super().__init__(table, state)

    def add(self, item, values):
        _spin()
        return super().add(item, values)


def _spin():
    gate = Path(os.environ["TRIAL_GATE"])
    while gate.exists():
        gate.with_suffix(".reached").touch()
        until = time.monotonic() + 0.2
        while time.monotonic() < until:
            pass
