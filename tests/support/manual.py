"""Running the manual's examples. A block marked `output` is what the one before prints."""

import re
import subprocess
import sys
from pathlib import Path

from tests.support.service import environment

ROOT = Path(__file__).parents[2]
GUIDES = sorted((ROOT / "docs/guides").glob("*.md"))
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```\n(?:\n```output\n(.*?)^```\n)?", re.MULTILINE | re.DOTALL)
OWN_BIN = Path(sys.executable).parent


def run_examples(text, folder, shell_too, programs=OWN_BIN, errors=subprocess.PIPE, **variables):
    """`sh` blocks that install things or start a service are not for here."""
    settings = environment(**variables)
    settings["PATH"] = f"{programs}:{settings['PATH']}"
    for language, code, output in BLOCK.findall(text):
        shell = ["bash", "-e", "-o", "pipefail", "-c"]
        if language == "console":
            lines = code.splitlines(keepends=True)
            command = [*shell, "".join(line[2:] for line in lines if line.startswith("$ "))]
            output = "".join(line for line in lines if not line.startswith("$ "))
        elif language == "json":
            command = [*shell, f"streamfair replay - <<'END'\n{code}END"]
        elif language == "python" or (language == "sh" and shell_too):
            command = [programs / "python", "-c", code] if language == "python" else [*shell, code]
        else:
            continue
        done = subprocess.run(
            command,
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
            cwd=folder,
            env=settings,
            timeout=120,
        )
        assert done.returncode == 0, code + (done.stderr or done.stdout)
        printed = re.sub(" +\n", "\n", done.stdout)
        assert not output or output in (done.stdout, printed), f"{code}\nprinted:\n{done.stdout}"


def follow_guide(guide, service, folder, **settings):
    """As a reader would, who sees both streams. The caller has installed, and serves."""
    text = re.sub(r"```sh\n(pip install \.|streamfair serve)\n```\n", "", guide.read_text())
    text = text.replace("http://127.0.0.1:8420", service.url)
    (folder := folder / guide.stem).mkdir()
    settings |= {"errors": subprocess.STDOUT, "STREAMFAIR_URL": service.url}
    run_examples(text, folder, shell_too=True, **settings)
