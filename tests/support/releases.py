"""Earlier releases, out of the git history, to run beside this code with today's libraries."""

import io
import subprocess
import sys
import tarfile
from pathlib import Path

from tests.support.processes import missing, tool

COMMITS = {
    1: "88416085a4ca10d401c65d8cf7c9680da6f9b3de",
    2: "fc0faab336dffbab32f6c6b523ca16352eef6fc8",
    3: "af6119eab99d4e03f2f0f42c873746907b5c79de",
}
LAST = max(COMMITS)


def exported(folder, number=LAST):
    """The environment in which `python -m streamfair` is that release, outside a checkout."""
    command = [tool("git"), "archive", COMMITS[number], "streamfair"]
    archive = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True)
    if archive.returncode:
        missing(f"commit {COMMITS[number]} in the git history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(release := folder / f"release-{number}", filter="data")
    subprocess.run([sys.executable, "-m", "compileall", "-q", release], check=True)
    settings = {"PYTHONPATH": str(release)}
    where = [sys.executable, "-c", "import streamfair; print(streamfair.__file__)"]
    found = subprocess.check_output(where, cwd=folder, env=settings, text=True)
    assert found.startswith(str(release)), found
    return settings
