"""Tokens with only the rights that they need."""

import http.client
import json
import re
import tomllib
from contextlib import closing
from hashlib import sha256
from types import SimpleNamespace

import pytest

from streamfair.cli.token import Right, token
from streamfair.errors import BadInput
from streamfair.service.http.access import Listener
from streamfair.service.http.server import NEEDS, application
from streamfair.service.http.tokens import Tokens
from tests.service.test_http import next_event
from tests.service.test_instances import share_out
from tests.support.service import Site
from tests.support.streams import encoded

ALL_RIGHTS = {"STREAMFAIR_TOKEN": "admin"}
OPEN_TO_ALL = {"/", "/page/{name}", "/healthz", "/readyz"}


def entry(name, pools, right="read", secret=None):
    """The token is the same as its name, unless there is a `secret`."""
    digest = sha256((secret or name).encode()).hexdigest()
    fields = {"name": name, "sha256": digest, "pools": pools, "right": right}
    return "[[token]]\n" + "".join(f"{key} = {json.dumps(fields[key])}\n" for key in fields)


FILE = entry("wall", ["desk*"]) + entry("crm", ["desk*"], "write") + entry("scraper", ["*"])


def bearer(name):
    return {"Authorization": f"Bearer {name}"}


def opening(pool):
    return {"type": "open", "pool": pool, "agents": ["ana", "bo"]}


def post(service, name, *events):
    return service.request("POST", "/events?wait=true", b"\n".join(encoded(events)), bearer(name))


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tokens")
    (folder / "tokens.toml").write_text(FILE)
    with closing(Site(folder)) as site:
        service = site.serve("--tokens", "tokens.toml", env=ALL_RIGHTS)
        service.tokens = folder / "tokens.toml"
        for pool in ("desk", "payroll", "default", "DESK-payroll"):
            item = {"pool": pool, "item": "x", "value": 1}
            service.ask(opening(pool), item, item | {"value": 2})
        service.ask({"pool": ["payroll"]})
        yield service


def test_every_route_has_a_right_and_keeps_a_token_to_its_pools(service):
    app = application(SimpleNamespace())
    for route in app.router.routes():
        template = route.resource.canonical
        assert route in app[NEEDS], f"{template} has no right"
        if template in OPEN_TO_ALL:
            continue

        def call(name, pool, method=route.method, template=template):
            path = template.format(pool=pool, agent="ana", item="x") + "?follow=false"
            body = json.dumps(opening(pool)) if method == "POST" else None
            return service.request(method, path, body, bearer(name))

        assert call("", "desk").status == call("guess", "desk").status == 401, template
        assert call("admin", "payroll").status < 300, template
        for name in ("wall", "crm"):
            other = call(name, "payroll")
            if route.method == "GET" and template in ("/pools", "/changes", "/rejects"):
                assert (b'"desk"' in other.body, b"payroll" in other.body) == (True, False)
            else:
                assert other.status == 403, template
            refused = template == "/metrics" or (template, name) == ("/events", "wall")
            assert call(name, "desk").status in ((403,) if refused else (200, 202)), template
    assert service.get("/metrics", bearer("scraper")).status == 200


@pytest.mark.parametrize(
    "event",
    [
        {"pool": "payroll", "type": "close"},
        {"type": "close"},
        {"pool": ["desk"], "type": "close"},
        b'{"pool":"desk","type":"close","pool":"payroll"}',
        b'\0\0\0\0\1{"pool":"payroll","type":"close"}',
        {"pool": "desk", "schema": None, "payload": {"pool": "payroll", "type": "close"}},
        {"pool": "desk", "specversion": "1.0", "data": {"type": "close"}},
    ],
    ids=str,
)
def test_one_event_for_another_pool_stores_none(service, event):
    response = post(service, "crm", opening("desk-new"), event)
    assert (response.status, "crm may not write event 2" in response.json["error"]) == (403, True)
    service.ask(opening("desk"))
    assert service.status("/pools/desk-new") == 404


def test_a_wrapped_event_for_its_own_pool_is_taken(service):
    event = {"specversion": "1.0", "data": {"pool": "desk", "item": "wrapped", "value": 1}}
    assert post(service, "crm", event).json["status"] == "accepted"


def test_a_preview_cannot_reach_another_pool_through_its_events(service):
    event = json.dumps({"pool": "payroll", "type": "leave", "agent": "ana"})
    assert service.request("POST", "/pools/desk/preview", event, bearer("wall")).status == 403


def test_no_suggestion_names_a_pool_that_the_token_may_not_read(service):
    stray = {"pool": "desk-payroll", "item": "x"}
    for name, told in [("admin", True), ("crm", False)]:
        answers = [
            post(service, name, stray),
            service.get("/rejects?limit=1", bearer(name)),
            service.get("/pools/desk-payroll", bearer(name)),
            service.get("/pools?like=desk-payroll", bearer(name)),
        ]
        assert [b"DESK" in answer.body for answer in answers] == [told] * 4


def test_a_token_is_rotated_and_the_old_one_loses_its_streams(service):
    def rewrite(text, until):
        service.tokens.write_text(text)
        service.wait(until, "the file to be read")

    def status(name):
        return service.get("/pools", bearer(name)).status

    rewrite(FILE + entry("old", ["desk"]), lambda: status("old") == 200)
    paths = [("old", "/changes"), ("old", "/pools/desk/changes"), ("wall", "/pools/desk/changes")]
    *revoked, kept = streams = [
        service.connect("GET", path, None, bearer(name)).getresponse() for name, path in paths
    ]
    assert [json.loads(next_event(one)["data"])["pool"] for one in streams] == ["desk"] * 3

    rewrite(FILE + "[[token]\n", lambda: service.metric("streamfair_tokens_stale") == 1)
    assert (status("old"), "tokens.toml, line 16" in service.output) == (200, True)
    rewrite(FILE + entry("old", ["desk"], secret="new"), lambda: status("new") == 200)

    assert (status("old"), service.metric("streamfair_tokens_stale")) == (401, 0)
    for stream in revoked:
        with pytest.raises((http.client.IncompleteRead, ConnectionError)):
            stream.read()
    service.ask({"pool": "desk", "item": "later", "value": 1})
    while b"later" not in next_event(kept)["data"]:
        pass
    kept.close()


def test_rights_hold_when_a_request_is_relayed(on_kafka, tmp_path):
    (tmp_path / "tokens.toml").write_text(FILE)
    settings = ["--partitions", 6, "--tokens", "tokens.toml"]
    services = [on_kafka.service(*settings, env=ALL_RIGHTS).start() for _ in range(2)]
    share_out(*(service.ready() for service in services))
    desks = [f"desk-{number}" for number in range(8)]
    services[0].ask(*map(opening, desks), *(opening(f"payroll-{number}") for number in range(8)))

    for service in services:
        service.wait(lambda service=service: service.status("/pools") == 200, "the owners")
        assert [one["pool"] for one in service.get("/pools", bearer("wall")).json["pools"]] == desks
        changes = service.get("/changes?follow=false", bearer("wall")).lines
        assert sorted(change["pool"] for change in changes) == desks
        for number, desk in enumerate(desks):
            assert service.get(f"/pools/{desk}", bearer("wall")).status == 200
            assert service.get(f"/pools/payroll-{number}", bearer("wall")).status == 403


def test_the_command_prints_an_entry_that_lets_its_token_in(tmp_path, capsys):
    token("wall-screen", 'desk*, "é\\😀', Right.WRITE)
    printed = capsys.readouterr()
    secret = printed.err.split()[-1]
    (path := tmp_path / "tokens.toml").write_text(FILE.rstrip() + printed.out)

    rights = Tokens(path).rights(secret)

    assert secret not in printed.out
    assert tomllib.loads(printed.out)["token"][0]["sha256"] == sha256(secret.encode()).hexdigest()
    assert (rights.name, rights.write) == ("wall-screen", True)
    assert [pool in rights.pools for pool in ("desk-2", '"é\\😀', "a-desk")] == [True, True, False]
    assert Listener.at("0.0.0.0:8420", tokens=Tokens(path)).needs_token


@pytest.mark.parametrize(
    ("old", "new", "error"),
    [
        ('"write"', '"admin"', 'line 10: \'right\' is "read" or "write"'),
        ('right = "write"', "", "line 6: 'right' is missing"),
        ('right = "write"', 'rights = "write"', "line 10: 'rights' is unknown; did you mean"),
        ('["*"]', '"*"', "line 14: 'pools' takes a list"),
        ('["*"]', "[]", "line 14: 'pools' takes a list"),
        ('"crm"', '"wall"', "line 7: 'name' is that of an earlier"),
        ('"crm"', '"c\\nm"', "line 7: 'name' has up to 64"),
        ('"crm"', "crm", "line 7: this is not TOML"),
        (sha256(b"crm").hexdigest(), "the-token-itself", "line 8: 'sha256' takes 64 hex digits"),
        (sha256(b"crm").hexdigest(), sha256(b"wall").hexdigest(), "line 8: 'sha256' is that of"),
        ('[[token]]\nname = "crm"', '[[tokens]]\nname = "crm"', "line 6: each entry begins with"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(tmp_path, old, new, error):
    (path := tmp_path / "tokens.toml").write_text(FILE.replace(old, new))
    with pytest.raises(BadInput, match=re.escape(f"{path}, {error}")) as refusal:
        Tokens(path)
    assert "itself" not in str(refusal.value)
