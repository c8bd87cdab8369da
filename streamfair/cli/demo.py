"""`streamfair demo`."""

import socket
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Annotated

from streamfair.cli.connection import secret
from streamfair.cli.options import option


def demo(
    http: Annotated[
        str | None, option("http", "Listen here (default: 127.0.0.1:8420, or a free port).")
    ] = None,
    pause_ms: Annotated[int, option("pause-ms", "The pause between events.", min=0)] = 250,
    stay: Annotated[
        bool, option("stay", "Keep the page up afterwards, as it does on a terminal.")
    ] = False,
) -> None:
    """Run the service, a simulated stream and a live subscriber in one. It keeps no files.

    Example: streamfair demo
    """
    from streamfair.demo.play import play
    from streamfair.service import daemon
    from streamfair.service.http.access import Listener

    listener = Listener.at(http or f"127.0.0.1:{_free_port(Listener.port)}", secret("TOKEN", None))
    stay = stay or (sys.stdin.isatty() and sys.stdout.isatty())
    daemon.configure_logging("error")
    with tempfile.TemporaryDirectory() as folder:
        daemon.run(partial(play, Path(folder), listener, pause_ms / 1000, stay), stop_seconds=5)


def _free_port(wanted: int) -> int:
    try:
        listener = socket.create_server(("127.0.0.1", wanted))
    except OSError:
        listener = socket.create_server(("127.0.0.1", 0))
    with listener:
        return int(listener.getsockname()[1])
