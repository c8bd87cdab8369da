"""Restarts: from large snapshots, without the input, and never from damaged state."""

import pytest

from tests.support.service import run
from tests.support.streams import arrivals, chunks, replayed


@pytest.mark.slow
def test_a_snapshot_over_1_mib_is_restored_without_the_input(site):
    events = arrivals("big", 16_000, agents=10)
    service = site.serve()
    service.send(events[:14_000])
    service.reach(events[:14_000])
    service.stop()
    snapshot = [value for key, value in site.state().items() if "/pool/big/" in key]
    assert sum(map(len, snapshot)) > 1 << 20
    assert len(snapshot) > 2
    if site.kafka:  # the embedded log deletes each event as it is applied
        site.kafka.expire("events")

    service.start().ready().ask(*events[14_000:14_100])
    service.kill().start().ready().send(events[14_100:])

    site.assert_as_replayed(service, events)


DAMAGE = {
    "a flipped byte": ("/0", lambda value: value[:-9] + b"!" + value[-8:], "fails its checksum"),
    "a later format": ("/0", lambda value: value.replace(b":1,", b":99,", 1), "version 99"),
    "a lost snapshot": ("/0", lambda value: None, "damaged"),
    "a lost journal entry": ("/2", lambda value: None, "digest"),
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.slow
def test_damaged_state_stops_the_service_and_starts_no_empty_pool(site, damage):
    ending, spoil, words = DAMAGE[damage]
    events = arrivals("p", 2)
    service = site.serve()
    for event in events:
        service.ask(event)
    service.kill()
    key, value = next(pair for pair in site.state().items() if pair[0].endswith(f"/p{ending}"))
    site.overwrite(key, spoil(value))

    assert words in service.start().failure()

    site.overwrite(key, value)
    site.assert_as_replayed(service.start().ready(), events)


def test_a_pool_moves_from_the_embedded_log_to_kafka(embedded, on_kafka, tmp_path):
    events, file = arrivals("p", 60), tmp_path / "p.snapshot"
    source = embedded.serve()
    source.ask(*events[:40])
    live = run("snapshot", "export", "p", "--url", source.url).stdout
    source.stop()
    file.write_text(run("snapshot", "export", "p", "--data", embedded.data).stdout)
    assert file.read_text() == live

    imported = run("snapshot", "import", file, *on_kafka.log_arguments)

    assert imported.stderr == "streamfair: imported pool 'p' with 39 items, at seq 39\n"
    assert run("snapshot", "export", "p", *on_kafka.log_arguments).stdout == live
    assert "--replace" in run("snapshot", "import", file, *on_kafka.log_arguments).stderr
    target = on_kafka.serve()
    target.ask(*events)
    assert on_kafka.published(target)["p"] == replayed(events)["p"][40:]
    assert target.get("/pools/p/changes?follow=false").status == 410
    assert len(target.get("/pools/p/changes?follow=false&after=39").lines) == 21


@pytest.mark.slow
def test_a_backup_replaces_a_pool_and_a_cut_one_is_refused(embedded, tmp_path):
    first, second = chunks(arrivals("p", 19), 10)
    service = embedded.serve()
    service.ask(*first)
    backup = run("snapshot", "export", "p", "--url", service.url).stdout
    service.ask(*second)
    epoch = service.get("/pools/p").json["epoch"]
    restore = ["snapshot", "import", "-", "--data", embedded.data, "--replace"]
    assert "another streamfair process" in run(*restore, stdin=backup).stderr
    service.stop()

    assert run(*restore, stdin=backup[:-80]).returncode == 2
    assert run(*restore, stdin=backup).returncode == 0

    assert service.start().ready().get("/pools/p").json["seq"] == 9
    assert service.get(f"/pools/p/changes?after=9&epoch={epoch}").status == 410
