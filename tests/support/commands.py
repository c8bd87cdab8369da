"""The command line, as its own definitions describe it and as a terminal shows it."""

import os
import subprocess
from contextlib import suppress
from functools import cache

import pytest
import typer

from streamfair.cli import app
from tests.support.service import COMMAND, environment


@cache
def every_command():
    """Each command that does something, by its name as typed."""
    found = {}
    for name, command in typer.main.get_command(app).commands.items():
        inner = getattr(command, "commands", {"": command})
        found |= {f"{name} {last}".strip(): one for last, one in inner.items()}
    return found


def on_terminal(*arguments):
    """A little standard output, and what was drawn on standard error, which is a terminal."""
    screen, terminal = pytest.importorskip("pty").openpty()
    command, env = [*COMMAND, *arguments], environment(TERM="xterm")
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=env) as process:
        os.close(terminal)
        drawn = b""
        with suppress(OSError):  # how Linux says that the other end has closed
            while chunk := os.read(screen, 4096):
                drawn += chunk
        os.close(screen)
        return process.stdout.read(), drawn
