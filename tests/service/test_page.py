"""The live page, in real Chromium."""

import pytest
from playwright.sync_api import expect

from streamfair.analysis import generate
from tests.service.test_tokens import entry
from tests.support.browser import browser_page
from tests.support.streams import arrivals

MARKUP = "<img src=x onerror=alert(1)>"
expect.set_options(timeout=60_000)

ORANGE_PIXELS = """(id) => {
  const canvas = document.getElementById(id);
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  return data.filter((red, at) => at % 4 === 0 && red > 180 && data[at + 2] < 60).length;
}"""


@pytest.fixture(scope="module")
def browser():
    with browser_page() as first:
        yield first.context.browser


@pytest.fixture
def page(browser):
    with browser.new_page() as page:
        troubles = []
        page.on("dialog", lambda dialog: (troubles.append("a script ran"), dialog.dismiss()))
        page.on("pageerror", troubles.append)
        page.on("request", lambda sent: "//127.0.0.1:" in sent.url or troubles.append(sent.url))
        yield page
        assert troubles == []


def test_it_shows_a_pool_live_and_ids_stay_text(site, page):
    service = site.serve()
    page.goto(service.url)
    expect(page.locator("#empty")).to_be_visible()
    opening = {"type": "open", "pool": MARKUP, "agents": [MARKUP, "bo"]}

    service.ask(
        opening, {"pool": MARKUP, "item": "=1+1", "value": 3}, {"pool": MARKUP, "item": MARKUP}
    )

    expect(page.locator("#changes")).to_contain_text(f"=1+1: new → {MARKUP}")
    expect(page.locator("#name")).to_have_text(MARKUP)
    expect(page.locator(".share")).to_have_text([f"{MARKUP}100.0%1 item", "bo0.0%0 items"])
    expect(page.locator("#rejects")).to_contain_text(MARKUP)
    assert page.locator("img").count() == 0
    assert page.evaluate(ORANGE_PIXELS, "envy") > 1000
    page.locator("#envy").hover(position={"x": 80, "y": 200})
    expect(page.locator("#envy-note")).to_contain_text(f"bo envies {MARKUP}")

    service.ask({"type": "leave", "pool": MARKUP, "agent": MARKUP})

    expect(page.locator("#facts")).to_contain_text("1 agent · 1 item · 1 move")
    assert page.evaluate(ORANGE_PIXELS, "envy") == 0
    assert page.evaluate(ORANGE_PIXELS, "moves") > 100


def test_it_draws_blocks_and_200_agents(embedded, page):
    service = embedded.serve()
    line = [{"pool": "line", "item": f"s{number}", "value": 1} for number in range(6)]
    opening = {"type": "open", "pool": "line", "agents": ["a", "b"], "allocator": "contiguous-ef1"}
    service.ask(opening, *line, *arrivals("wide", 300, "steady", agents=200))
    page.goto(service.url)
    expect(page.locator("#blocks div")).to_have_text(["as0 to s2", "bs3 to s5"])

    page.get_by_role("link", name="wide").click()

    expect(page.locator(".share")).to_have_count(200)
    expect(page.locator("#blocks-card")).to_be_hidden()


def test_a_desk_shows_its_queue_its_agents_and_their_accounts(embedded, page):
    service = embedded.serve()
    rules = {"capacity": 1, "agents": {"cy": {"paused": True, "skills": [MARKUP]}}}
    service.ask(
        {"type": "open", "agents": ["ana", "bo", "cy"], "allocator": "rota", "rules": rules},
        {"item": "T1", "value": 30},
        {"item": "T2", "rules": {"only": ["ana"]}},
        {"item": MARKUP + "/3", "rules": {"needs": [MARKUP], "priority": 2}},
    )
    page.goto(service.url)

    expect(page.locator("#facts")).to_contain_text("1 paused · 1 full · 3 open items · 2 waiting")
    expect(page.locator(".share")).to_have_text(
        [
            "anafull30 of 15 due1 of 1 open",
            "bo0 of 15 due0 of 1 open",
            "cypaused0 of 0 due0 of 1 open",
        ]
    )
    expect(page.locator("#waiting li")).to_contain_text(
        [f"{MARKUP}/3priority 2cy is paused; ana and bo lack the skill {MARKUP}", "T2ana is full"]
    )
    expect(page.locator("#envy")).to_be_hidden()
    page.locator("#waiting button").first.click()
    expect(page.locator("#sentences")).to_contain_text("It waits, at place 1")

    service.ask({"type": "update", "agent": "cy", "rules": {"paused": False}})

    expect(page.locator("#sentences")).to_contain_text(f"{MARKUP}/3 is held by cy")
    expect(page.locator("#changes li").first).to_contain_text(f"{MARKUP}/3: waiting → cy")
    expect(page.locator("#waiting li")).to_have_count(1)
    assert page.locator("img").count() == 0


def test_a_conference_can_be_sorted_and_searched_and_says_why_it_is_unfair(embedded, page):
    service = embedded.serve()
    service.ask(*generate.events("conference", 250, 200, shape=generate.Shape(scores=20)))
    page.goto(service.url)
    expect(page.locator(".share")).to_have_count(200)
    expect(page.locator("#unfair")).to_be_hidden()

    pins = {"values": {"a150": 1000}, "rules": {"pinned": ["a7"]}}
    service.ask(*({"item": f"prize-{number}", **pins} for number in range(3)))
    page.locator("#order").select_option("worst")

    expect(page.locator("#unfair")).to_contain_text("a150 envies a7")
    expect(page.locator("#unfair")).to_contain_text("are pinned")
    expect(page.locator(".share .name").first).to_have_text("a150")
    _, *widths = page.eval_on_selector_all(".bar i", "bars => bars.map(bar => bar.offsetWidth)")
    assert widths == sorted(widths)
    assert widths[0] < widths[-1]
    expect(page.locator("#facts")).not_to_contain_text("EF1")
    assert page.evaluate(ORANGE_PIXELS, "envy") >= 9
    page.locator("#sought").fill("PRIZE")
    expect(page.locator("#found button")).to_have_count(3)
    page.locator("#found button").last.click()
    expect(page.locator("#sentences")).to_contain_text("prize-2 is held by a7")
    page.locator("#sought").fill("a15")
    page.keyboard.press("Enter")
    expect(page.locator("#sentences")).to_contain_text("a15 holds")
    page.locator("#sought").fill("nobody")
    expect(page.locator("#found")).to_contain_text("No agent or item")


def test_it_asks_for_the_token_and_outlives_a_restart(embedded, page):
    service = embedded.serve(env={"STREAMFAIR_TOKEN": "s3cret"})
    service.ask(*arrivals("p", 3))
    page.goto(service.url)
    for token, status in [("guess", "wrong token"), ("s3cret", "● live")]:
        page.locator("#token").fill(token)
        page.keyboard.press("Enter")
        expect(page.locator("#status")).to_have_text(status)

    service.kill()
    expect(page.locator("#status")).to_have_text("no answer from the service")
    service.start().ready().ask(*arrivals("p", 4))

    expect(page.locator("#facts")).to_contain_text("4 items")


def test_a_match_pool_shows_its_weakest_items_and_who_is_under_the_minimum(embedded, page):
    service = embedded.serve()
    rules = {"agents": {MARKUP: {"minimum": 1}}}
    service.ask(
        {"type": "open", "agents": ["ana", MARKUP], "allocator": "match", "rules": rules},
        {"item": "good", "values": {"ana": 0.9}, "rules": {"held_by": ["ana"]}},
        {"item": f"{MARKUP}2", "values": {"ana": 0.1, MARKUP: 0.4}, "rules": {"held_by": ["ana"]}},
    )
    page.goto(service.url)

    expect(page.locator("#facts")).to_contain_text("match · total score 1 ·")
    weakest, under = page.locator("#listings .card").nth(0), page.locator("#listings .card").nth(1)
    expect(weakest.locator("li").first).to_have_text(
        f"{MARKUP}20.1best spare agent: {MARKUP} (0.4)"
    )
    expect(under.locator("li")).to_have_text([f"{MARKUP}0 of 1"])
    assert "env" not in page.locator("main").inner_text().lower()
    weakest.locator("button").first.click()
    expect(page.locator("#sentences")).to_contain_text("Its score is 0.1, from ana (0.1).")

    service.ask({"type": "improve", "moves": 5})

    expect(page.locator("#listings .card")).to_have_count(1)
    expect(page.locator("#facts")).to_contain_text("total score 1.3")
    assert page.locator("img").count() == 0


def test_a_level_pool_shows_nodes_against_their_shares_with_zones_and_leaders(embedded, page):
    service = embedded.serve()
    rules = {"agents": {MARKUP: {"zone": MARKUP}, "n2": {"zone": "west"}}}
    service.ask(
        {"type": "open", "agents": [MARKUP, "n2"], "allocator": "level", "rules": rules},
        {"item": "s", "value": 2e9, "rules": {"copies": 2, "held_by": [MARKUP, "n2"]}},
        {"item": "t", "value": 1e9, "rules": {"copies": 3, "group": MARKUP}},
    )
    page.goto(service.url)

    expect(page.locator(".headings")).to_have_text("CopiesSizeLeaders")
    expect(page.locator(".share").last).to_have_text("n2west2 (share 2)3G (+0.0%)1 (share 1)")
    expect(page.locator("#listings li").first).to_have_text(f"{MARKUP}3G1 node, 2 copies")
    expect(page.locator("#waiting li")).to_contain_text([f"t{MARKUP}lacks 1 of 3 copies"])
    expect(page.locator("#changes")).to_contain_text(f"{MARKUP} leads s")
    expect(page.locator("#envy")).to_be_hidden()

    service.ask(*({"item": at, "value": 2e9, "rules": {"pinned": [MARKUP]}} for at in "xyz"))

    expect(page.locator("#unfair")).to_contain_text(f"{MARKUP} is the most loaded node and n2")
    assert page.locator("img").count() == 0


def test_a_timed_desk_shows_offers_and_who_is_off_duty(embedded, page):
    service = embedded.serve()
    own = {"ana": {"wrap_up": "5m", "per_period": {"day": 2}}, MARKUP: {"hours": "Sat"}}
    rules = {"clock": "events", "accept_within": "30s", "agents": own}
    monday = {"type": "tick", "at": "2027-01-04T09:00:00Z"}
    service.ask(
        {"type": "open", "agents": list(own), "allocator": "rota", "rules": rules},
        *[monday, {"item": "T1"}, {"item": "T2"}, {"item": "T3"}],
        *[{"type": "accept", "item": "T1", "agent": "ana"}, {"type": "remove", "item": "T1"}],
        monday,
    )
    page.goto(service.url)

    expect(page.locator("#listings li")).to_contain_text(["offered to ana until 09:00:30"])
    expect(page.locator("#changes")).to_contain_text("accept T1ana takes T1 on")
    expect(page.locator("#waiting li")).to_contain_text([f"{MARKUP} is off duty"])
    expect(page.locator(".share .badge")).to_have_text(["wrapping up", "at its limit", "off duty"])
    name = page.locator(".share .name").first
    assert name.evaluate("(name) => name.scrollWidth <= name.clientWidth"), "badges hide the name"

    page.locator(".share .name").last.click()

    expect(page.locator("#sentences")).to_contain_text("is off duty until Saturday")
    assert page.locator("img").count() == 0


def test_a_token_that_only_reads_can_ask_what_if_an_agent_left(embedded, page):
    (embedded.folder / "tokens.toml").write_text(entry("wall", ["desk*"]))
    service = embedded.serve("--tokens", "tokens.toml", env={"STREAMFAIR_TOKEN": "admin"})
    opening = {"type": "open", "agents": ["ana", MARKUP], "allocator": "rota"}
    items = [{"item": f"T{number}", "rules": {"held_by": ["ana"]}} for number in range(3)]
    desk = [{**opening, "rules": {"capacity": 3}}, *items, {"item": "T3"}]
    service.ask(*({**event, "pool": pool} for pool in ("desk", "payroll") for event in desk))
    page.goto(service.url)
    page.locator("#token").fill("wall")
    page.keyboard.press("Enter")
    expect(page.locator("#pools li")).to_have_count(1)

    page.locator("#shares").get_by_role("button", name="ana").click()
    page.get_by_role("button", name="What if it left?").click()

    summary = "If ana left, 2 items would go to 1 agent, and 1 item would wait."
    expect(page.locator("#preview-summary")).to_have_text(summary)
    expect(page.locator("#preview li")).to_have_text(["1 would waitT2", f"{MARKUP} gets 2T0, T1"])
    (outcome,) = service.ask({"pool": "desk", "item": "T4"})
    assert outcome["seq"] == 5
    expect(page.locator("#sentences")).to_contain_text("seq 5")
    expect(page.locator("#preview-note")).to_contain_text("at seq 4")
    page.locator("#sought").fill("T1")
    page.keyboard.press("Enter")
    expect(page.locator("#what-if")).to_be_hidden()
    expect(page.locator("#preview")).to_be_hidden()
