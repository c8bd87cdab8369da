"""The manual's examples work as printed. `test_install` follows the guides."""

import re

import pytest

from streamfair.engine import Code
from tests.support.commands import every_command
from tests.support.manual import GUIDES, ROOT, run_examples
from tests.support.processes import tool

PAGES = {path.name: path for path in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]}


@pytest.mark.parametrize(
    "page",
    sorted(
        name
        for name in PAGES.keys() - {"clients.md", *(guide.name for guide in GUIDES)}
        if re.search("```(python|console|json)", PAGES[name].read_text())
    ),
)
def test_examples(page, tmp_path):
    run_examples(PAGES[page].read_text(), tmp_path, shell_too=False)


def test_the_recipes_for_clients(on_kafka, kafka, mqtt, tmp_path):
    """Only the ports and the prefix are replaced, by this test's own."""
    for name in ("curl", "mosquitto_pub", "mosquitto_sub"):
        tool(name)
    service, text = on_kafka.serve("--mqtt", mqtt.url), PAGES["clients.md"].read_text()
    for printed, own in [
        ("http://127.0.0.1:8420", service.url),
        ("127.0.0.1:9092", kafka.hosts),
        ("-p 1883", f"-p {mqtt.port}"),
        ('"streamfair.', f'"{kafka.prefix}.'),
        ("-t streamfair/", f"-t {kafka.prefix}/"),
        ("```sh\n", f"```sh\nexport STREAMFAIR_URL={service.url}\n"),
    ]:
        text = text.replace(printed, own)
    run_examples(text, tmp_path, shell_too=True)
    assert len(service.get("/pools").json["pools"]) == 5


@pytest.mark.parametrize("page", sorted(PAGES))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page].read_text()):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings
            ]


def test_every_setting_and_code_is_documented_and_no_option_is_made_up():
    deployment = PAGES["deployment.md"].read_text()
    for option in every_command()["serve"].params:
        assert f"`{option.opts[0]}" in deployment
    for code in Code:
        assert f"`{code}`" in PAGES["events.md"].read_text()
    real = {
        flag for command in every_command().values() for one in command.params for flag in one.opts
    }
    for page in PAGES.values():
        assert set(re.findall(r"`(--[a-z0-9-]+)", page.read_text())) <= real | {
            "--data-binary",
            "--help",
        }
