"""A page of another site as a caller, in real Chromium."""

import json
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from streamfair.errors import BadInput
from streamfair.service.http.access import Listener
from tests.support.browser import browser_page
from tests.support.streams import arrivals, replayed

SUBSCRIBE = """(url) => {
  window.records = [];
  window.opened = 0;
  window.source = new EventSource(url);
  source.onopen = () => opened++;
  source.onmessage = (event) => records.push(event.data);
}"""
CALL = """async ([url, settings]) => {
  const response = await fetch(url, settings).catch(() => null);
  return response && [response.status, response.headers.get("Streamfair-Epoch")];
}"""


@pytest.fixture(scope="module")
def origin(tmp_path_factory):
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path_factory.mktemp("site"))
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture(scope="module")
def page(origin):
    with browser_page() as page:
        page.set_default_timeout(90_000)
        page.goto(origin)
        yield page


def test_an_event_source_lives_through_a_restore(embedded, page, origin, tmp_path):
    gate, events = tmp_path / "gate", arrivals("p", 5, "slow")
    service = embedded.serve("--allow-origin", origin, env={"TRIAL_GATE": str(gate)})
    service.ask(*events[:3])
    page.evaluate(SUBSCRIBE, f"{service.url}/pools/p/changes")
    page.wait_for_function("records.length === 3")
    service.stop()

    gate.touch()
    service.start().wait(gate.with_suffix(".reached").exists, "the restore to be under way")
    assert service.status("/pools/p/changes") == 503
    page.wait_for_function("opened >= 3 || source.readyState === EventSource.CLOSED")
    gate.unlink()
    service.ready().ask(*events[3:])

    page.wait_for_function("records.length >= 6 || source.readyState === EventSource.CLOSED")
    changes = list(map(json.loads, page.evaluate("records")))
    assert changes[1:] == list(map(json.loads, replayed(arrivals("p", 5))["p"][1:]))


def test_an_event_source_waits_for_room(embedded, page, origin):
    service = embedded.serve("--allow-origin", origin, "--max-subscribers", 1)
    service.ask(*arrivals("p", 1))
    other = service.connect("GET", "/changes")
    with other.getresponse():
        page.evaluate(SUBSCRIBE, f"{service.url}/changes")
        page.wait_for_function("opened >= 1 || source.readyState === EventSource.CLOSED")
        assert page.evaluate("records") == []
    other.close()

    page.wait_for_function("records.length === 2 || source.readyState === EventSource.CLOSED")
    assert len(page.evaluate("records")) == 2


def test_only_an_allowed_site_may_call_and_it_still_needs_the_token(embedded, page, origin):
    headers = {"Authorization": "Bearer s3cret", "Content-Type": "application/json"}
    post = {"method": "POST", "headers": headers, "body": json.dumps(arrivals("p", 0)[0])}
    service = embedded.serve(
        "--allow-origin", "https://other.example", env={"STREAMFAIR_TOKEN": "s3cret"}
    )

    def call(path, settings):
        return page.evaluate(CALL, [service.url + path, settings])

    assert call("/events?wait=true", post) is None
    assert service.get("/pools").json["pools"] == []

    service.kill().start("--allow-origin", f"https://other.example, {origin}/").ready()

    assert call("/events?wait=true", post) == [200, None]
    assert call("/pools/p/changes?follow=false", {"headers": headers}) == [200, "0"]
    assert call("/pools", {}) == [401, None]


@pytest.mark.parametrize("origins", ["*", "null", "app.example", "https://*.a", "https://a/page"])
def test_what_would_let_in_all_sites_or_none_is_refused(origins):
    with pytest.raises(BadInput, match="--allow-origin"):
        Listener.at("127.0.0.1:8420", origins=origins)
