"""The manual's examples work as printed. A block marked `output` is what the one before prints."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from streamfair.engine import Code
from tests.support.commands import every_command
from tests.support.processes import tool
from tests.support.service import environment

ROOT = Path(__file__).parents[2]
PAGES = {path.name: path for path in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]}
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```\n(?:\n```output\n(.*?)^```\n)?", re.MULTILINE | re.DOTALL)


def run_examples(text, folder, shell_too):
    """`sh` blocks that install things or start a service are not for here."""
    settings = environment()
    settings["PATH"] = f"{Path(sys.executable).parent}:{settings['PATH']}"
    for language, code, output in BLOCK.findall(text):
        shell = ["bash", "-e", "-o", "pipefail", "-c"]
        if language == "console":
            lines = code.splitlines(keepends=True)
            command = [*shell, "".join(line[2:] for line in lines if line.startswith("$ "))]
            output = "".join(line for line in lines if not line.startswith("$ "))
        elif language == "json":
            command = [*shell, f"streamfair replay - <<'END'\n{code}END"]
        elif language == "python" or (language == "sh" and shell_too):
            command = [sys.executable, "-c", code] if language == "python" else [*shell, code]
        else:
            continue
        done = subprocess.run(
            command, capture_output=True, text=True, cwd=folder, env=settings, timeout=120
        )
        assert done.returncode == 0, code + done.stderr
        assert not output or done.stdout == output, code


@pytest.mark.parametrize(
    "page",
    sorted(
        name
        for name in PAGES.keys() - {"clients.md"}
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
    operations = PAGES["operations.md"].read_text()
    for option in every_command()["serve"].params:
        assert f"`{option.opts[0]}" in operations
    for code in Code:
        assert f"`{code}`" in PAGES["events.md"].read_text()
    real = {
        flag for command in every_command().values() for one in command.params for flag in one.opts
    }
    for page in PAGES.values():
        assert set(re.findall(r"`(--[a-z-]+)", page.read_text())) <= real | {
            "--data-binary",
            "--help",
        }
