"""Webhooks: every change at least once, in order for each pool, whatever fails."""

import asyncio
import json
import re
import ssl
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, aclosing, asynccontextmanager, closing
from itertools import count

import pytest
import trustme
from aiohttp import web
from prometheus_client import REGISTRY
from standardwebhooks import Webhook
from structlog.testing import capture_logs

from streamfair.errors import BadInput
from streamfair.events import changes
from streamfair.logs import sqlite
from streamfair.service import endpoints, feed
from streamfair.service.webhooks import posting
from streamfair.state import webhook_cursors
from tests.service.test_instances import share_out
from tests.support import in_process
from tests.support.in_process import until
from tests.support.manual import BLOCK, ROOT
from tests.support.processes import end, free_port
from tests.support.service import environment, run
from tests.support.streams import arrivals, chunks, mixed, replayed
from tests.support.webhooks import SECRET, Receiver, entry, write_file

_names = (f"hook-{number}" for number in count())


@pytest.fixture
def receivers():
    with ExitStack() as stack:
        yield lambda *given, **named: stack.enter_context(closing(Receiver(*given, **named)))


@pytest.fixture
def name():
    """Metrics last for the whole process, so each test has a name of its own for its webhook."""
    return next(_names)


@pytest.fixture
def serving(tmp_path, name, monkeypatch):
    """The embedded service in this process, with quick retries. It gives a function to send by."""
    monkeypatch.setattr(posting, "FIRST_PAUSE_SECONDS", 0.005)
    monkeypatch.setattr(posting, "PAUSE_SECONDS_MAX", 0.05)
    monkeypatch.setattr(sqlite, "IDLE_SECONDS", 0.02)

    @asynccontextmanager
    async def serve(url=None, others="", retain_bytes=1 << 30, **fields):
        path = tmp_path / "webhooks.toml"
        path.write_text((entry(tmp_path, name, url, **fields) if url else "") + others)
        async with in_process.serving(
            tmp_path, retain_bytes, webhooks=endpoints.read(path)
        ) as client:
            yield lambda events: client.ask(*events)

    return serve


def metric(what, name, **labels):
    return REGISTRY.get_sample_value(f"streamfair_webhook_{what}", {"webhook": name, **labels}) or 0


def seqs(requests):
    return [request.change["seq"] for request in requests]


@pytest.mark.slow
def test_every_change_arrives_in_order_through_failures_hangs_and_kills(site, receivers):
    turns, released = count(), threading.Event()

    def unreliable(request):
        turn = next(turns)
        if turn == 20:
            released.wait(60)
        return {3: 500, 11: None, 20: None}.get(turn % 25, 200)

    receiver, events = receivers(unreliable).start(), mixed(pools=4, items=24)
    path = site.folder / "webhooks.toml"
    path.write_text(entry(site.folder, "desk", receiver.url + "?key=s3cret", timeout_seconds=1))
    service = site.serve("--webhooks", path)
    first, second, third, *rest = chunks(events, len(events) // 4)

    service.ask(*first)
    service.wait(lambda: "no answer within 1 s" in service.output, "the hang")
    released.set()
    service.ask(*second)
    service.kill().start().ready()
    receiver.stop()
    service.ask(*third)
    service.wait(lambda: "cannot connect" in service.output, "a refused connection")
    service.kill()
    receiver.start()
    service.start().ready().ask(*(event for portion in rest for event in portion))

    expected = replayed(events)
    total = sum(map(len, expected.values()))
    service.wait(lambda: len({one.body for one in receiver.taken}) == total, "every change")
    assert receiver.changes == expected
    assert len({request.id for request in receiver.requests}) == total
    service.wait(lambda: service.metric("streamfair_webhook_lag_seconds") == 0, "no lag")
    assert not re.search(f"s3cret|{SECRET[6:16]}|Traceback", service.output)


@pytest.mark.slow
def test_the_next_owner_goes_on_from_the_stored_cursor_with_the_same_ids(on_kafka, receivers):
    receiver = receivers(lambda request: 204 if request.change["seq"] < 4 else 503).start()
    settings = ["--partitions", 6, "--webhooks", write_file(on_kafka.folder, desk=receiver.url)]
    killed, survivor = services = [on_kafka.service(*settings).start() for _ in range(2)]
    share_out(*(service.ready() for service in services))
    pools = [arrivals(f"pool-{number}", 6) for number in range(12)]
    early, late = (
        [one for pool in pools for one in pool[part]] for part in (slice(4), slice(4, None))
    )

    def stored_backlogs():
        values = [value for key, value in on_kafka.state().items() if "/webhook/" in key]
        return sum(len(json.loads(value.splitlines()[1])["backlogs"]) for value in values)

    on_kafka.kafka.produce(early)
    killed.wait(lambda: len(receiver.taken) == len(early), "the early changes")
    killed.wait(lambda: stored_backlogs() == 0, "the cursors to be stored")
    on_kafka.kafka.produce(late)
    killed.wait(lambda: len({one.id for one in receiver.requests}) == len(early) + 12, "refusals")
    killed.kill()
    receiver.answer = lambda request: 204

    survivor.wait(lambda: receiver.changes == replayed(early + late), "every change")
    assert len({request.id for request in receiver.requests}) == len(early + late)
    assert seqs(receiver.taken).count(0) == 12


async def test_a_new_endpoint_starts_at_the_present_and_an_old_one_where_it_was(serving, receivers):
    receiver, events = receivers().start(), arrivals("desk", 8)
    async with serving() as send:
        await send(events[:3])
    async with serving(receiver.url, pools=["desk*"]) as send:
        await send([*arrivals("payroll", 2), *events[3:5]])
        await until(lambda: len(receiver.taken) == 2)
    async with serving() as send:
        await send(events[5:7])
    async with serving(receiver.url, pools=["desk*"]) as send:
        await send(events[7:])
        await until(lambda: 8 in seqs(receiver.taken))
    assert receiver.changes == {"desk": replayed(events)["desk"][3:]}


async def test_a_pool_that_is_opened_anew_repeats_its_bytes_but_not_its_ids(serving, receivers):
    receiver, events = receivers(), 2 * [*arrivals("p", 1), {"type": "close", "pool": "p"}]
    async with serving(receiver.url) as send:
        await send(events)
    async with serving(receiver.start().url):
        await until(lambda: len(receiver.taken) == 6)
    assert receiver.changes == replayed(events)


async def test_a_split_change_is_posted_whole(serving, receivers, monkeypatch):
    receiver = receivers()
    events = [*arrivals("p", 60, "steady"), {"type": "leave", "pool": "p", "agent": "a1"}]
    whole = list(map(json.loads, replayed(events)["p"]))
    monkeypatch.setattr(changes, "RECORD_BYTES_MAX", 400)
    monkeypatch.setattr("streamfair.logs.protocol.RECORD_BYTES_MAX", 400)
    monkeypatch.setattr("streamfair.engine.pool._in_one_record", list)
    monkeypatch.setattr(sqlite, "READ_BYTES", 100)
    async with serving(receiver.url) as send:
        await send(events)
    async with serving(receiver.start().url):
        await until(lambda: len(receiver.taken) == len(events))
    assert len(receiver.taken[-1].body) > 600
    assert [request.change for request in receiver.taken] == whole


async def test_a_refused_change_holds_up_only_its_own_pool(serving, receivers, name, monkeypatch):
    monkeypatch.setattr(feed, "RECENT_COMMITS_MAX", 2)
    receiver = receivers(lambda one: 400 if b'"pool":"stuck","seq":2,' in one.body else 204).start()
    stuck, other = arrivals("stuck", 9), arrivals("other", 9)
    async with serving(receiver.url) as send:
        for pair in zip(stuck, other, strict=True):
            await send(pair)
        await until(lambda: len(receiver.taken) == 12 and metric("failures_total", name) > 5)
        await until(lambda: metric("lag_seconds", name, partition="0") > 0)
    restarted = time.time()
    async with serving(receiver.url):
        await until(lambda: metric("lag_seconds", name, partition="0") > time.time() - restarted)
        assert len(receiver.taken) == 12
        receiver.answer = lambda request: 204
        await until(lambda: metric("lag_seconds", name, partition="0") == 0)
    assert (receiver.changes, metric("expired_total", name)) == (replayed(stuck + other), 0)
    assert len(receiver.taken) == len({request.id for request in receiver.requests}) == 20


async def test_with_refusals_max_it_is_skipped_with_a_trace_but_an_outage_is_not(
    serving, receivers, name
):
    outage = iter([503, 401, 404, 429, 302, None])
    receiver = receivers(lambda one: next(outage, 422 if one.change["seq"] == 1 else 204)).start()
    with capture_logs() as logged:
        async with serving(receiver.url, refusals_max=3) as send:
            await send(arrivals("p", 2))
            await until(lambda: len(receiver.taken) == 2)
    assert seqs(receiver.requests) == [0] * 7 + [1, 1, 1, 2]
    (trace,) = [line for line in logged if line["log_level"] == "error"]
    assert (trace["pool"], trace["seq"], trace["id"]) == ("p", 1, receiver.requests[7].id)
    assert metric("skipped_total", name) == 1


async def test_more_pools_than_can_be_stored_are_repeated_and_not_lost(
    serving, receivers, monkeypatch
):
    monkeypatch.setattr(webhook_cursors, "STORED_BACKLOGS_MAX", 3)
    receiver = receivers(lambda one: 503 if one.change["seq"] == 1 else 204).start()
    pools = [arrivals(f"pool-{number}", 2) for number in range(30)]
    async with serving(receiver.url) as send:
        for portion in chunks(pools, 2):
            await send([event for pool in portion for event in pool])
        await until(lambda: len(receiver.taken) == 16)
    receiver.answer = lambda request: 204
    async with serving(receiver.url):
        expected = replayed([event for pool in pools for event in pool])
        await until(lambda: receiver.changes == expected)


async def test_changes_that_expire_first_are_counted_and_the_rest_arrive(
    serving, receivers, name, monkeypatch
):
    monkeypatch.setattr(feed, "RECENT_COMMITS_MAX", 2)
    receiver = receivers()
    async with serving(receiver.url, retain_bytes=1000) as send:
        for portion in chunks(arrivals("p", 60), 5):
            await send(portion)
            await until(lambda: metric("failures_total", name))
        receiver.start()
        await until(lambda: 60 in seqs(receiver.taken))
    assert metric("expired_total", name) >= 1
    assert len(receiver.taken) < 61
    assert seqs(receiver.taken) == sorted(seqs(receiver.taken))


async def test_an_endpoint_that_hangs_delays_no_other(serving, receivers, tmp_path):
    released, events = threading.Event(), mixed(pools=20, items=4)
    hanging, quick = receivers(lambda _: released.wait(60) and None).start(), receivers().start()
    others = entry(tmp_path, "quick", quick.url)
    async with serving(hanging.url, others, timeout_seconds=600) as send:
        await send(events)
        await until(lambda: quick.changes == replayed(events))
        await until(lambda: len(hanging.requests) == posting.REQUESTS_MAX)
    released.set()


async def test_retry_after_holds_for_all_pools_and_no_redirect_is_followed(
    serving, receivers, name
):
    elsewhere, times = receivers().start(), []
    answers = iter([(307, {"Location": elsewhere.url}), (429, {"Retry-After": "0.3"})])
    receiver = receivers(lambda _: times.append(time.monotonic()) or next(answers, 204)).start()
    async with serving(receiver.url) as send:
        await send(arrivals("p", 1)[:1])
        await until(lambda: metric("failures_total", name) == 2)
        await send(arrivals("q", 1)[:1])
        await until(lambda: len(receiver.taken) == 2)
    assert (times[2] - times[1] >= 0.3, elsewhere.requests) == (True, [])


@pytest.mark.parametrize(
    ("header", "seconds"),
    [
        ("120", 120),
        ("Thu, 01 Jan 1970 00:02:00 GMT", 20),
        ("Thu, 01 Jan 1970 00:00:00 GMT", 0),
        ("9" * 400, 3600),
        *((nonsense, 0) for nonsense in ("", "soon", "-5", "nan", "1 Jan 99999999999 0:0 GMT")),
    ],
)
def test_retry_after_is_seconds_or_a_date(header, seconds):
    assert posting.retry_after_seconds(header, now=100) == seconds


@pytest.mark.parametrize("pause_seconds", [0, 60])
async def test_an_answer_without_end_is_cut_off(serving, name, pause_seconds, monkeypatch):
    monkeypatch.setattr(posting, "ANSWER_SECONDS_MAX", 0.05 if pause_seconds else 600)

    async def endless(request):
        await (answer := web.StreamResponse()).prepare(request)
        while True:
            await answer.write(b"x" * 10_000)
            await asyncio.sleep(pause_seconds)

    runner, port = web.ServerRunner(web.Server(endless, handler_cancellation=True)), free_port()
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", port).start()
    async with serving(f"http://127.0.0.1:{port}", timeout_seconds=600) as send:
        await send(arrivals("p", 2))
        await until(lambda: metric("deliveries_total", name) == 3)
    await runner.cleanup()


@pytest.mark.parametrize(
    ("host", "trusted", "taken"),
    [("127.0.0.1", True, True), ("127.0.0.1", False, False), ("other.example", True, False)],
)
async def test_certificates_are_checked(serving, receivers, tmp_path, name, host, trusted, taken):
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert(host).configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    receiver = receivers(tls=tls).start()
    with capture_logs() as logged:
        async with serving(receiver.url, **{"ca_file": "ca.pem"} if trusted else {}) as send:
            await send(arrivals("p", 1))
            await until(lambda: receiver.taken or metric("failures_total", name))
    assert (bool(receiver.requests), "is not trusted" in str(logged)) == (taken, not taken)


async def test_during_a_rotation_both_secrets_verify(serving, receivers, tmp_path):
    newer, receiver = "whsec_" + "bmV3ZXIgc2VjcmV0IQ", receivers().start()
    (tmp_path / "both").write_text(f"{newer}\r\n{SECRET}\r\n")
    async with serving(receiver.url, secret_file="both") as send:
        await send(arrivals("p", 1))
        await until(lambda: receiver.taken)
    request = receiver.taken[0]
    assert Webhook(newer + "==").verify(request.body, request.headers)["cause"] == "open"


@pytest.mark.parametrize(
    ("fields", "error"),
    [
        ({"url": "ftp://desk.example/s3cret"}, "line 7: 'url' takes an address"),
        ({"url": "https://desk.example:s3cret"}, "line 7: 'url' takes an address"),
        ({"secret_file": "whsec_s3cret"}, "line 8: 'secret_file' cannot be read: No such file"),
        ({"secret_file": "plain"}, "line 8: 'secret_file' must hold whsec_"),
        ({"secret": "whsec_s3cret"}, "line 9: 'secret' is unknown; did you mean 'secret_file'?"),
        ({"ca_file": "plain"}, "line 9: 'ca_file' is of no use"),
        ({"timeout_seconds": "5s"}, "line 9: 'timeout_seconds' takes a whole number"),
        ({"pools": "desk*"}, "line 9: 'pools' takes a list"),
    ],
)
def test_a_bad_file_is_refused_with_its_line_and_without_its_secrets(tmp_path, fields, error):
    (tmp_path / "plain").write_text("s3cret")
    path, fields = write_file(tmp_path, good="http://127.0.0.1"), {"url": "http://[::1]"} | fields
    path.write_text(path.read_text() + entry(tmp_path, "bad", **fields))
    with pytest.raises(BadInput, match=re.escape(f"{path}, {error}")) as refusal:
        endpoints.read(path)
    assert "s3cret" not in str(refusal.value)


def test_a_bad_file_stops_serve(tmp_path):
    (tmp_path / "hooks.toml").write_text('[[webhook]]\nname = "desk\n')
    done = run("serve", "--webhooks", "hooks.toml", cwd=tmp_path)
    assert (done.returncode, "hooks.toml, line 2: this is not TOML" in done.stderr) == (2, True)


async def test_the_receiver_in_the_manual_accepts_an_offer(tmp_path):
    pages = (ROOT / "docs" / page for page in ("webhooks.md", "guides/tickets.md"))
    manual = "".join(page.read_text() for page in pages).replace("8000", str(free_port()))
    blocks = {kind: text for kind, text, _ in BLOCK.findall(manual)}
    (tmp_path / "hook.secret").write_text(SECRET + "\n")
    (path := tmp_path / "webhooks.toml").write_text(blocks["toml"])
    async with in_process.serving(tmp_path, webhooks=endpoints.read(path)) as client:
        command = [sys.executable, "-c", blocks["py"].replace("http://127.0.0.1:8420", client.url)]
        receiver = subprocess.Popen(command, cwd=tmp_path, env=environment())
        try:
            await (desk := client.pool("desk")).open(["ana"], "rota", rules={"accept_within": "1h"})
            await desk.add("T1")
            async with asyncio.timeout(90), aclosing(client.changes("desk")) as following:
                accepted = await anext(one async for one in following if one.cause == "accept")
        finally:
            end(receiver)
    assert (accepted.record["item"], accepted.record["agent"]) == ("T1", "ana")
