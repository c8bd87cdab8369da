"""The routes, their guards and their bounds."""

import gzip
import json
import socket
from contextlib import ExitStack, closing
from urllib.parse import quote

import pytest

from streamfair.errors import BadInput
from streamfair.service.http.access import Listener
from tests.support.service import Site, run
from tests.support.streams import arrivals, encoded, replayed


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with closing(Site(tmp_path_factory.mktemp("http"))) as site:
        yield site.serve()


def opening(pool):
    return {"type": "open", "pool": pool, "agents": ["ana", "bo"]}


def next_event(stream):
    """The fields of the next server-sent event that has data."""
    fields = {}
    while (line := stream.readline().rstrip(b"\n")) or "data" not in fields:
        assert line or not stream.isclosed()
        name, _, value = line.partition(b": ")
        fields[name.decode()] = value
    return fields


def test_broken_json_names_its_line_and_stores_nothing(service):
    response = service.post([opening("broken"), b"", b'{"item":'])
    assert response.status == 400
    assert response.json["error"].startswith("line 3: broken JSON")
    assert service.ask(opening("broken"))[0]["status"] == "accepted"


@pytest.mark.parametrize(
    ("name", "dress", "headers"),
    [
        ("indented", lambda event: json.dumps(event, indent=2).encode(), {}),
        ("windows", lambda event: b"\xef\xbb\xbf" + encoded([event])[0] + b"\r\n\r\n", {}),
        ("gzip", lambda event: gzip.compress(encoded([event])[0]), {"Content-Encoding": "gzip"}),
    ],
)
def test_a_body_as_tools_write_it(service, name, dress, headers):
    response = service.request("POST", "/events?wait=true", dress(opening(name)), headers)
    assert response.json["status"] == "accepted"


def test_an_indented_event_survives_in_the_journal(embedded):
    service, events = embedded.serve(), arrivals("p", 2)
    for event in events:
        service.request("POST", "/events?wait=true", json.dumps(event, indent=2).encode())
    embedded.assert_as_replayed(service.kill().start().ready(), events)


def test_waiting_tells_who_gets_each_item(site):
    item = {"pool": "p", "item": 7, "values": {"bo": 2}}
    service = site.serve()

    _, placed, repeat, conflict = service.ask(opening("p"), item, item, {**item, "values": {}})

    assert (placed["status"], placed["seq"], placed["owner"]) == ("accepted", 1, "bo")
    assert placed["changes"] == [{"item": "7", "from": None, "to": "bo"}]
    assert (repeat["status"], repeat["item"], repeat["owner"]) == ("repeat", "7", "bo")
    assert (conflict["status"], conflict["code"]) == ("rejected", "conflict")
    counted = ("events_total", "repeats_total", "rejections_total", "moves_total")
    assert [service.metric(f"streamfair_{name}") for name in counted] == [2, 1, 1, 0]


def test_a_stream_resumes_goes_on_live_and_ends_with_the_pool(site):
    events = [*arrivals("p", 6), {"type": "close", "pool": "p"}]
    records, service = replayed(events)["p"], site.serve()
    service.ask(*events[:4])
    resumed = {"Last-Event-ID": "1"}

    with closing(service.connect("GET", "/pools/p/changes?after=0", None, resumed)) as connection:
        stream = connection.getresponse()
        assert stream.headers["Content-Type"] == "text/event-stream"
        received = [next_event(stream), next_event(stream)]
        service.ask(*events[4:])
        received += [next_event(stream) for _ in events[4:]]
        assert stream.read() == b""

    assert [(int(one["id"]), one["data"]) for one in received] == list(enumerate(records))[2:]
    assert service.get("/pools/p/changes?after=7").status == 204


def test_changes_that_kafka_no_longer_holds_are_410(on_kafka):
    service, events = on_kafka.serve(), arrivals("p", 10)
    service.ask(*events[:6])
    on_kafka.kafka.expire("changes")
    assert service.get("/pools/p/changes?follow=false").status == 410
    service.ask(*events[6:])
    assert service.get("/pools/p/changes?after=4").status == 410
    assert len(service.get("/pools/p/changes?after=5&follow=false").lines) == 5


@pytest.mark.parametrize("pool", ["a/b", "a b?c#d%2F", "{x}", "é\r\nSet-Cookie: x", ".."])
def test_any_id_can_name_a_pool_in_a_path(service, pool):
    service.ask(opening(pool))
    assert service.get(f"/pools/{quote(pool, safe='')}").json["pool"] == pool
    assert json.loads(run("show", pool, "--url", service.url).stdout)["pool"] == pool


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/pools/nope", 404),
        ("/pools/nope/changes", 404),
        ("/pools/known/agents/nope", 404),
        ("/pools/known/changes?after=soon", 400),
        ("/pools/known/changes?follow=maybe", 400),
        ("/pools/known/changes?after=5", 410),
        ("/rejects?limit=0", 400),
        ("/events", 405),
        ("/page/nope.js", 404),
    ],
)
def test_a_wrong_request_gets_its_reason_as_json(service, path, status):
    service.ask(opening("known"))
    response = service.get(path)
    assert (response.status, list(response.json)) == (status, ["error"])


def test_bodies_are_bounded(service):
    assert service.post([{"item": "x", "note": "n" * (1 << 20)}]).status == 413
    announced = service.request("POST", "/events", b"", {"Content-Length": str(33 << 20)})
    assert announced.status == 413
    swelling = gzip.compress(b" " * (33 << 20))
    assert service.request("POST", "/events", swelling, {"Content-Encoding": "gzip"}).status == 413
    assert service.post([]).status == 400


@pytest.mark.parametrize("line_end", [b"\n", b"\r"])
def test_a_body_of_too_many_lines_is_told_the_limit(service, line_end):
    response = service.request("POST", "/events", (b"{}" + line_end) * 700_000)
    assert (response.status, "at most 500,000" in response.json["error"]) == (413, True)


def test_a_body_with_the_most_lines_and_bytes_is_taken(service):
    body = (b" " * 65 + b"\r\n") * 499_999 + encoded([opening("most")])[0] + b"\r\n"
    assert service.request("POST", "/events", body.ljust(32 << 20)).json == {"stored": 1}


def test_subscribers_are_bounded_and_one_that_leaves_makes_room(embedded):
    service = embedded.serve("--max-subscribers", 2)
    service.ask(opening("p"))
    with ExitStack() as subscribers:
        for _ in range(2):
            connection = subscribers.enter_context(closing(service.connect("GET", "/changes")))
            assert subscribers.enter_context(connection.getresponse()).status == 200
        assert service.get("/pools/p/changes").status == 429
    service.wait(lambda: service.metric("streamfair_subscribers") == 0, "them to be gone")


@pytest.mark.slow
def test_a_subscriber_that_stops_reading_is_dropped_and_can_resume(embedded):
    events = [
        opening("p"),
        *({"pool": "p", "item": f"{n:0250}", "value": 1} for n in range(20_000)),
    ]
    service = embedded.serve()
    service.ask(events[0])
    with socket.socket() as stalled:
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        stalled.connect(("127.0.0.1", service.port))
        stalled.sendall(b"GET /pools/p/changes HTTP/1.1\r\nHost: localhost\r\n\r\n")
        service.send(events[1:])
        service.wait(lambda: service.metric("streamfair_dropped_subscribers_total") == 1, "a drop")

    rest = service.get("/pools/p/changes?follow=false", {"Last-Event-ID": "3"})
    assert rest.body.splitlines() == replayed(events)["p"][4:]


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "https://other.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Host": "rebound.example"}, 403),
        ({"Host": "localhost:9", "Origin": "http://localhost:9"}, 202),
    ],
)
def test_without_a_token_no_other_site_may_call(service, headers, status):
    assert service.request("POST", "/events", b"{}", headers).status == status


def test_with_a_token_only_the_probes_and_the_page_are_open(embedded):
    service = embedded.serve(env={"STREAMFAIR_TOKEN": "s3cret-word"})
    for wrong in ("", "Bearer s3cret", "Basic s3cret-word", "Bearer é"):
        headers = {"Authorization": wrong}
        for path in ("/pools", "/pools/p/changes", "/changes", "/rejects", "/metrics", "/nope"):
            assert service.get(path, headers).status == 401
        assert service.request("POST", "/events", b"{}", headers).status == 401
        assert [service.get(path, headers).status for path in ("/healthz", "/readyz", "/")] == [
            200
        ] * 3
    assert service.get("/pools", {"Host": "any.example"}).status == 200
    assert "STREAMFAIR_TOKEN" in run("show", "--url", service.url).stderr
    assert (
        run("show", "--url", service.url, env={"STREAMFAIR_TOKEN": "s3cret-word"}).returncode == 0
    )
    assert "s3cret" not in service.output


@pytest.mark.parametrize("address", ["0.0.0.0:8420", "[::]:8420", "service.example:8420"])
def test_beyond_loopback_needs_a_token_or_consent(address):
    with pytest.raises(BadInput, match="STREAMFAIR_TOKEN"):
        Listener.at(address)
    assert Listener.at(address, "token").port == Listener.at(address, anonymous=True).port == 8420


def test_metrics_do_not_grow_with_pools(service):
    before = len(service.get("/metrics").body.splitlines())
    service.ask(*(event for number in range(20) for event in arrivals(f"m{number}", 2)))
    assert len(service.get("/metrics").body.splitlines()) == before
    for name in ("commit_seconds", "recovery_seconds", "snapshot_bytes"):
        assert service.metric(f"streamfair_{name}_count") > 0
