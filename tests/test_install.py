"""Installed outside the checkout, with only its declared dependencies."""

import shutil
import subprocess
import sys

import pytest

from tests.support.manual import GUIDES, ROOT, follow_guide
from tests.support.processes import tool
from tests.support.streams import arrivals, encoded, replayed

ALONE = {"PYTHONPATH": ""}


def call(*command, **settings):
    done = subprocess.run(list(map(str, command)), capture_output=True, **settings)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


def wheel(source):
    call(sys.executable, "-m", "build", "--no-isolation", source)  # by way of the source archive
    return next(source.glob("dist/*.whl"))


def git_url(source):
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for step in (["init"], ["add", "."], ["commit", "-m", "Add everything"]):
        call(tool("git"), *identity, *step, cwd=source)
    return f"git+{source.as_uri()}"


@pytest.fixture(scope="session")
def target(tmp_path_factory):
    """An environment that the tests share, so that the dependencies are installed only once."""
    folder = tmp_path_factory.mktemp("environment")
    call(sys.executable, "-m", "venv", "--without-pip", folder)
    return folder


@pytest.mark.timeout(900)
@pytest.mark.parametrize("package", [wheel, git_url])
def test_it_runs_replay_serve_and_the_guides(package, target, embedded, on_kafka, tmp_path):
    source = tmp_path / "source"
    shutil.copytree(ROOT / "streamfair", source / "streamfair")
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, source)
    pip = [sys.executable, "-m", "pip", "--python", target / "bin/python"]
    call(*pip, "uninstall", "--yes", "streamfair")
    call(*pip, "install", "--no-compile", package(source))
    shutil.rmtree(source)
    command, events = target / "bin/streamfair", arrivals("p", 20, "steady")

    printed = call(command, "replay", "-", input=b"\n".join(encoded(events)), cwd=tmp_path)

    assert printed.splitlines() == replayed(events)["p"]
    assert list(target.glob("lib/*/site-packages/streamfair/py.typed"))
    for site in (embedded, on_kafka):
        service = site.serve(command=[command], env=ALONE)
        service.send(events)
        site.assert_as_replayed(service, events)
        assert service.status("/page/app.js") == 200
        for guide in GUIDES if site is embedded else ():
            follow_guide(guide, service, tmp_path, programs=target / "bin", **ALONE)
    assert {"tickets", "reviewers", "shards"} <= {folder.name for folder in tmp_path.iterdir()}
