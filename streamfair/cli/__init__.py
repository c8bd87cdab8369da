"""The `streamfair` command. Each subcommand is a thin function in a module of its name."""

import atexit
import gc
import logging
import os
import sys
from collections.abc import Callable, Sequence
from functools import wraps
from importlib import import_module
from typing import Any

import typer

from streamfair.cli.terminal import tell
from streamfair.errors import BadInput, StreamfairError
from streamfair.service.os_limits import collect_garbage_less_often

_COMMANDS = (
    "demo",
    "assign",
    "serve",
    "send",
    "tail",
    "show",
    "explain",
    "replay",
    "verify",
    "compare",
    "generate",
    "token",
    "snapshot",
)


def _quiet_on_broken_pipe(command: Callable[..., None]) -> Callable[..., None]:
    """A reader that has had enough, as `head` has, is no failure."""

    @wraps(command)
    def run(**given: Any) -> None:
        try:
            command(**given)
            sys.stdout.flush()
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    return run


def _group(description: str, example: str, *commands: Callable[..., None]) -> typer.Typer:
    group = typer.Typer(
        help=f"{description}\n\nExample: {example}",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    for command in commands:
        group.command(command.__name__.rstrip("_"))(_quiet_on_broken_pipe(command))
    return group


def _application(names: Sequence[str]) -> typer.Typer:
    """The program with these commands. Importing and declaring each one takes time."""
    modules = {name: import_module(f"{__name__}.{name}") for name in names}
    snapshot = modules.pop("snapshot", None)
    app = _group(
        "Keep a stream of items fairly shared among agents, moving as few as possible.",
        "streamfair demo",
        *(getattr(module, name) for name, module in modules.items()),
    )
    app.callback()(_root)
    if snapshot:
        group = _group(
            "Back a pool up, or move it to another log.",
            "streamfair snapshot export leads > leads.snapshot",
            snapshot.export,
            snapshot.import_,
        )
        app.add_typer(group, name="snapshot")
    return app


def __getattr__(name: str) -> typer.Typer:
    """`app` is the whole program."""
    if name != "app":
        raise AttributeError(name)
    return _application(_COMMANDS)


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"streamfair {version('streamfair')}")
        raise typer.Exit


def _root(
    version: bool = typer.Option(False, "--version", help="Print it.", callback=_version),
) -> None:
    # aiokafka logs each retry. A command reports the failure once, in its own words.
    logging.getLogger("aiokafka").setLevel(logging.FATAL)


def main() -> None:
    collect_garbage_less_often()
    atexit.register(gc.freeze)  # Python need not search all objects for cycles as it exits.
    asked = [name for name in sys.argv[1:2] if name in _COMMANDS]
    try:
        _application(asked or _COMMANDS)(prog_name="streamfair")
    except StreamfairError as error:
        tell(str(error))
        sys.exit(2 if isinstance(error, BadInput) else 1)
