"""What holds for the report of every allocator."""

import json
from contextlib import suppress
from random import Random

import pytest

from streamfair.cli.report import AssignReport
from streamfair.engine import Engine, Rejected
from streamfair.views.allocation import allocation
from streamfair.views.explanation import explain, explain_item
from streamfair.views.overview import Overview
from tests.docs.test_api_documents import OPENAPI, validator
from tests.support import unruly

SCHEMAS = OPENAPI["components"]["schemas"]
ALLOCATION = "paths/~1pools~1{pool}/get/responses/200/content/application~1json/schema"


def pools(allocator):
    """One pool after each of many random events, with zones and groups added to them."""
    engine, luck = Engine(), Random(0)
    for _, event, _ in unruly.play("goods", 150):
        rules = dict(event.get("rules", {}))
        if event["type"] == "open":
            event, rules = {**event, "allocator": allocator}, {"capacity": 6, "per_group": 3}
        elif event["type"] == "reopen":
            rules["group"] = luck.choice("gh")
        elif event["type"] in ("join", "update") and "agent" in event:
            rules["zone"] = luck.choice("xy")
        with suppress(Rejected):
            yield engine.apply(json.dumps({**event, "rules": rules or None}).encode())[0]


def described(schema):
    schema = SCHEMAS[schema["$ref"].split("/")[-1]] if "$ref" in schema else schema
    return set(schema["properties"]).union(*map(described, schema.get("allOf", ())))


@pytest.mark.parametrize("allocator", ["steady", "rota", "match", "level"])
def test_every_view_of_a_changing_pool_agrees_with_the_others_and_with_the_api(allocator):
    kept = None
    for at, pool in enumerate(pools(allocator)):
        kept = kept or Overview(pool)
        overview, report = kept.read(worst_first=True), AssignReport(pool)
        agents = {agent: explain(pool, agent) for agent in pool.view.seats}
        items = [explain_item(pool, item) for item in pool.view.numbers]
        for row, drawn in zip(overview["shares"], overview["page"]["rows"], strict=True):
            explained = agents[row["agent"]] | {"items": len(agents[row["agent"]]["bundle"])}
            assert row == {field: explained[field] for field in row}
            assert len(drawn["bars"]) == max(len(overview["page"]["columns"]), 1)
        assert report.document()["values"] == {name: one["value"] for name, one in agents.items()}
        assert list(report.summary())[-1].startswith("unfair: ") == bool(pool.unfair)
        if overview["envy"] is not None:
            envies = [envy for one in agents.values() for envy in one["envies"]]
            assert all(envy["without"] for envy in envies) == (not pool.unfair)
        if at % 30:
            continue
        validator(f"openapi.yaml#/{ALLOCATION}").validate({**allocation(pool), "epoch": 0})
        for name, documents in [("Explanation", agents.values()), ("ItemExplanation", items)]:
            for document in documents:
                validator(f"openapi.yaml#/components/schemas/{name}").validate(document)
                assert document.keys() <= described(SCHEMAS[name])
    assert at > 60
