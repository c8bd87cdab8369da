"""The schemas, the OpenAPI and the AsyncAPI document, against a real service's traffic."""

import json
import re
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml
from jsonschema import Draft202012Validator
from openapi_spec_validator import validate
from referencing import Registry, Resource
from referencing.jsonschema import DRAFT202012

from streamfair.analysis import generate
from streamfair.engine import Code
from streamfair.service.http.server import application
from tests.support import timed_desk, unruly
from tests.support.service import run
from tests.support.streams import encoded, mixed

API = Path(__file__).parents[2] / "docs/api"
DOCUMENTS = {path.name: yaml.safe_load(path.read_text()) for path in API.iterdir()}
OPENAPI, ASYNCAPI = DOCUMENTS["openapi.yaml"], DOCUMENTS["asyncapi.yaml"]
REGISTRY = Registry().with_resources(
    (name, Resource(document, DRAFT202012)) for name, document in DOCUMENTS.items()
)

GOOD = [
    *mixed(pools=3, items=12),
    {"type": "open", "pool": 7, "agents": ["a", 2], "weights": {"a": "1.5"}, "precision": 2},
    {"pool": 7, "item": 1, "value": "1e30", "wanted_by": [2]},
    {"type": "join", "pool": 7, "agent": "c", "weight": 2, "values": {"1": 3}},
    {"type": "close", "pool": 7},
    {
        "type": "open",
        "pool": "t",
        "agents": ["a"],
        "allocator": "greedy-identical",
        "valuation": "coverage",
    },
    {"pool": "t", "item": "x", "tags": ["north"]},
    *generate.events("cluster", 12, 6, pool="cluster"),
    *generate.events("conference", 6, 8, pool="papers", shape=generate.Shape(minimum=1)),
    {"pool": "cluster", "item": "keyed", "idempotency_key": "k1", "rules": {"group": "logs"}},
    *({**event, "pool": kind} for kind in unruly.KINDS for _, event, _ in unruly.play(kind, 70)),
    *({**event, "pool": "timed"} for event in timed_desk.EVENTS),
    {"type": "open", "pool": "r", "agents": ["a"], "allocator": "rota", "rules": {"slack": 0.5}},
    {"pool": "r", "item": "x", "value": 2, "values": {"a": 1}, "rules": {"copies": 2}},
    {
        "type": "open",
        "pool": "s",
        "agents": ["a", "b"],
        "rules": {"agents": {"a": {"capacity": 1}}},
    },
    *({"pool": "s", "item": item, "rules": {"held_by": ["a"]}} for item in "xy"),
    {"type": "update", "pool": "s", "item": "x", "values": {"a": 2}, "merge": True},
    {"type": "improve", "pool": "s", "moves": 5, "envy_only": True},
    {"pool": "s", "item": "z", "rules": {"needs": ["es"]}},
]
MALFORMED = [
    {"type": "itme"},
    {"type": "open", "agents": []},
    {"pool": "pool-0", "item": "y", "value": "lots"},
    {"pool": "pool-0", "item": "y", "value": 2**63},
    {"pool": "s", "item": "new", "rules": {"exept": ["a"]}},
    {"pool": "s", "item": "new", "rules": {"copies": 0}},
    {"pool": "s", "item": "new", "rules": {"only": "a"}},
    {"pool": "s", "type": "update", "item": "x", "agent": "a", "rules": {"priority": 1}},
    {"pool": "s", "type": "update", "item": "x", "rules": {"held_by": ["a"]}},
    {"pool": "s", "type": "update", "agent": "a", "rules": {"capacity": -1}},
    {"pool": "s", "type": "improve"},
    {"type": "open", "pool": "new", "agents": ["a"], "rules": {"paused": True}},
    {"pool": "pool-0", "type": "join", "agent": "z", "weight": 0},
]
ASKED_ABOUT = [("pool-2", "a4", "g1"), ("r", "a", "x"), ("s", "b", "z"), ("timed", "ana", "T3")]
PREVIEW = "/pools/{pool}/preview"
TRIED = [{"item": "z", "rules": {"needs": ["es"]}}, {"type": "leave", "agent": "a"}, {"type": "x"}]


def validator(reference):
    return Draft202012Validator({"$ref": reference}, registry=REGISTRY)


def test_the_documents_are_well_formed_and_complete():
    validate(OPENAPI, base_uri=f"{API.as_uri()}/")
    for name in ("event", "change", "rejection"):
        Draft202012Validator.check_schema(DOCUMENTS[f"{name}.schema.json"])
    assert DOCUMENTS["rejection.schema.json"]["properties"]["code"]["examples"] == list(Code)
    routes = {route.canonical for route in application(SimpleNamespace()).router.resources()}
    assert routes - {"/", "/page/{name}"} == set(OPENAPI["paths"])


@pytest.mark.parametrize("event", MALFORMED, ids=json.dumps)
def test_the_event_schema_refuses_what_the_engine_refuses(event):
    assert not validator("event.schema.json").is_valid(event)


def test_replay_speaks_the_schemas():
    done = run("replay", "-", stdin=b"\n".join(encoded([*GOOD, *MALFORMED])).decode())
    changes = [json.loads(line) for line in done.stdout.splitlines()]
    rejections = [json.loads(line) for line in done.stderr.splitlines() if ": note: " not in line]
    assert len(rejections) == len(MALFORMED)
    for name, documents in [("event", GOOD), ("change", changes), ("rejection", rejections)]:
        for document in documents:
            validator(f"{name}.schema.json").validate(document)
    fields = set().union(*changes) | {"part", "more"}
    described = DOCUMENTS["change.schema.json"]["properties"]
    assert fields == set(described)
    assert {change["cause"] for change in changes} == set(described["cause"]["enum"])


def test_every_route_answers_as_the_openapi_document_says(site):
    service = site.serve()
    exchanges = [
        ("/events", "post", service.post([*GOOD, GOOD[-1], *MALFORMED], "?wait=true")),
        ("/events", "post", service.post(GOOD[-1:])),
        ("/events", "post", service.post([b"{"])),
        ("/pools/{pool}", "get", service.get("/pools/nope")),
        (PREVIEW, "post", service.request("POST", "/pools/s/preview", b"\n".join(encoded(TRIED)))),
    ]
    assert [one["status"] for one in exchanges[-1][2].lines] == ["repeat", "accepted", "rejected"]
    for path in OPENAPI["paths"].keys() - {"/events", PREVIEW}:
        for pool, agent, item in ASKED_ABOUT:
            response = service.get(path.format(pool=pool, agent=agent, item=item) + "?follow=false")
            assert response.status == 200
            exchanges.append((path, "get", response))
    for name, path in [("Explanation", "agents/{agent}"), ("ItemExplanation", "items/{item}")]:
        answers = [answer.json for at, _, answer in exchanges if at == "/pools/{pool}/" + path]
        assert set().union(*answers) == set(OPENAPI["components"]["schemas"][name]["properties"])

    for path, method, response in exchanges:
        place = f"paths/{path.replace('/', '~1')}/{method}/responses/{response.status}"
        if response.status >= 400:
            place = "components/responses/Error"
        kind = response.headers.get_content_type()
        content = REGISTRY.resolver().lookup(f"openapi.yaml#/{place}/content").contents[kind]
        for document in response.lines if "schema" in content else ():
            validator(f"openapi.yaml#/{place}/content/{kind.replace('/', '~1')}/schema").validate(
                document
            )


def test_every_channel_carries_what_the_asyncapi_document_says(on_kafka, kafka, mqtt):
    service, peer = on_kafka.serve("--mqtt", mqtt.url), mqtt.client("#")
    peer.publish(f"{kafka.prefix}/events", GOOD)
    service.reach(GOOD)
    service.ask({"pool": "nope", "item": "x", "value": 1})
    service.wait(lambda: len(peer.payloads()) == len(kafka.read("changes")), "the changes")
    traffic = [*peer.messages]
    for role in ("events", "changes", "rejects"):
        traffic += [(record.topic(), record.value()) for record in kafka.read(role)]

    matched = 0
    for channel in ASYNCAPI["channels"].values():
        address = re.sub(r"\{(pool|agent)\}", "[^/]+", channel["address"])
        (message,) = channel["messages"]
        schema = validator(f"asyncapi.yaml#/components/messages/{message}/payload")
        pattern = address.format(prefix=kafka.prefix).replace(".", r"\.")
        payloads = [payload for topic, payload in traffic if re.fullmatch(pattern, topic)]
        assert payloads, address
        for payload in payloads:
            schema.validate(json.loads(payload))
        matched += len(payloads)
    assert matched == len(traffic)
