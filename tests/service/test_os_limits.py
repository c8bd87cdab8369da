"""The service under a small limit on open files, and on what other systems lack."""

import resource
import socket
import sys
from contextlib import ExitStack, closing

import pytest

from streamfair.logs import sqlite
from streamfair.service import os_limits
from tests.support.service import after, limited
from tests.support.streams import arrivals, replayed


@pytest.fixture
def held():
    """Somewhere to keep more connections than a shell's usual limit allows."""
    os_limits.raise_files_max()
    with ExitStack() as stack:
        yield stack


def test_more_subscribers_than_files_get_429_and_the_others_go_on(on_kafka, held):
    events = arrivals("p", 3)
    service = on_kafka.serve(command=limited("RLIMIT_NOFILE", 1024, 1024))
    service.ask(*events[:2])

    asked = [held.enter_context(closing(service.connect("GET", "/changes"))) for _ in range(500)]
    answers = [held.enter_context(connection.getresponse()) for connection in asked]

    assert sorted(answer.status for answer in answers) == [200] * 256 + [429] * 244
    assert b"open files" in next(answer for answer in answers if answer.status == 429).read()
    assert service.status("/healthz") == 200
    service.ask(*events[2:])
    for answer in answers:
        if answer.status == 200:
            records = (line[6:-1] for line in answer if line.startswith(b"data: "))
            assert [next(records) for _ in events] == replayed(events)["p"]
    assert "Too many open files" not in service.output


def test_connections_that_ask_nothing_do_not_lock_the_probes_out(embedded, held):
    service = embedded.serve(command=limited("RLIMIT_NOFILE", 128, 128))
    for _ in range(150):
        held.enter_context(socket.create_connection(("127.0.0.1", service.port)))
    assert service.status("/healthz") == 200
    assert service.ask(*arrivals("p", 0))[0]["status"] == "accepted"


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux shows another process's limits")
def test_a_soft_limit_on_files_is_raised(embedded):
    service = embedded.serve(command=limited("RLIMIT_NOFILE", 1024, 4096))
    assert resource.prlimit(service.process.pid, resource.RLIMIT_NOFILE) == (4096, 4096)
    assert "open files" not in service.output


def test_a_signal_stops_it_cleanly_where_the_loop_takes_no_handlers(embedded):
    as_on_windows = "import asyncio; del asyncio.SelectorEventLoop.add_signal_handler"
    service = embedded.serve(command=after(as_on_windows))
    assert '"stopped"' in service.stop().output.splitlines()[-1]


def test_sqlite_is_told_to_flush_past_the_drives_cache(tmp_path):
    with closing(sqlite._connect(tmp_path / "file")) as sql:
        flushing = [
            sql.execute(f"PRAGMA {name}").fetchone() for name in ("fullfsync", "synchronous")
        ]
    assert flushing == [(1,), (2,)]
