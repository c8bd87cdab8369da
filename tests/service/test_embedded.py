"""What is particular to the log in a directory."""

import resource
import sqlite3
import subprocess
from contextlib import closing
from functools import partial

import pytest

from tests.support.service import run
from tests.support.streams import arrivals, chunks, mixed, replayed


def test_a_second_process_is_refused(embedded):
    embedded.serve()
    assert "another streamfair process is using" in embedded.service().start().failure()


def test_a_file_of_a_later_format_is_refused(embedded):
    service = embedded.serve().stop()
    with closing(sqlite3.connect(embedded.data / "streamfair.db")) as database:
        database.execute("PRAGMA user_version = 99")
    assert "format version 99 is unknown" in service.start().failure()


def test_a_file_that_is_no_database_is_refused(embedded):
    embedded.data.mkdir()
    (embedded.data / "streamfair.db").write_bytes(b"not a database, " * 100)
    assert "is damaged" in embedded.service().start().failure()


def test_emptied_state_is_not_taken_for_a_first_start(embedded):
    service = embedded.serve()
    service.ask(*arrivals("p", 3))
    service.stop()
    for key in embedded.state():
        embedded.overwrite(key, None)
    assert "is gone" in service.start().failure()


@pytest.mark.slow
def test_retention_bounds_the_disk_and_old_changes_are_gone(embedded):
    service = embedded.serve("--retain-mb", 1)
    close = {"type": "close", "pool": "busy"}
    busy = [{**e, "item": f"{n:0200}"} if n else e for n, e in enumerate(arrivals("busy", 1500))]
    service.ask(*arrivals("old", 3))
    sizes = []
    for _ in range(3):
        for _ in range(5):
            service.ask(*busy, close)
        service.stop()
        sizes.append((embedded.data / "streamfair.db").stat().st_size)
        service.start().ready()

    assert 15 * sum(map(len, replayed(busy)["busy"])) > 3 * max(sizes)
    assert sizes[2] < sizes[0] + (1 << 20)
    assert service.get("/pools/old/changes").status == 410
    assert service.get("/pools/old/changes?after=1&follow=false").status == 410
    assert service.get("/pools/old/changes?after=3&follow=false").status == 200
    assert "--after 3" in run("tail", "old", "--url", service.url).stderr


@pytest.mark.slow
def test_a_full_backlog_gives_429_and_stores_nothing(embedded, tmp_path):
    gate = tmp_path / "gate"
    gate.touch()
    service = embedded.serve("--backlog-mb", 1, env={"TRIAL_GATE": str(gate)})
    events = arrivals("p", 12_000, "slow")
    service.send(events)

    refused = service.post(arrivals("late", 1))

    assert (refused.status, refused.headers["Retry-After"]) == (429, "1")
    gate.unlink()
    service.reach(arrivals("p", 12_000))
    assert [pool["pool"] for pool in service.get("/pools").json["pools"]] == ["p"]
    assert service.post(arrivals("late", 1)).status == 202


@pytest.fixture(params=["a full file system", "a limit on file size"])
def small_disk(request, embedded):
    """A running service with 2 MB to write in, and a function that gives it more."""
    if request.param == "a limit on file size":
        if not hasattr(resource, "prlimit"):
            pytest.skip("only Linux can limit a running process")
        service = embedded.serve()
        limit = partial(resource.prlimit, service.process.pid, resource.RLIMIT_FSIZE)
        limit((2 << 20, resource.RLIM_INFINITY))
        yield service, lambda: limit((resource.RLIM_INFINITY,) * 2)
        return
    embedded.data.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o"]
    if subprocess.run([*mount, "size=2m", "tmpfs", embedded.data], capture_output=True).returncode:
        pytest.skip("mounting a small file system needs root")
    try:
        grow = [*mount, "remount,size=200m", "tmpfs", embedded.data]
        yield embedded.serve(), lambda: subprocess.run(grow, check=True)
    finally:
        embedded.close()
        subprocess.run(["umount", embedded.data], check=True)


@pytest.mark.slow
def test_a_full_disk_is_an_error_and_never_a_false_acknowledgement(embedded, small_disk):
    service, make_room = small_disk
    portions, stored = iter(chunks(mixed(pools=3, items=6000), 300)), []
    while (response := service.post(portion := next(portions))).status == 202:
        stored += portion

    assert response.status == 503
    assert "disk" in response.json["error"]
    assert service.status("/healthz") == 200
    make_room()
    embedded.assert_as_replayed(service.ready(), stored)
    service.send(portion)
    embedded.assert_as_replayed(service.kill().start().ready(), stored + portion)
