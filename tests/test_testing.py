import inspect
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from streamfair.allocators.registry import ALLOCATORS, VALUATIONS
from streamfair.engine import Engine
from streamfair.testing import NonConforming, check_allocator, check_valuation
from tests.support import broken_plugins
from tests.support.pools import pool_is_ef1

ROOT = Path(__file__).parent.parent


@pytest.mark.parametrize("name", ALLOCATORS.names())
@pytest.mark.slow
def test_every_allocator_conforms(name):
    check_allocator(name, streams=30)


@pytest.mark.parametrize(
    "options",
    [
        {"name": "additive"},
        {"name": "capped", "cap": 9},
        {"name": "top-k", "k": 1},
        {"name": "top-k", "k": 3},
        {"name": "coverage"},
    ],
    ids=str,
)
def test_every_valuation_conforms(options):
    check_valuation(options)


@pytest.fixture
def broken(tmp_path, monkeypatch):
    """Registers each class of `broken_plugins` under its own name, as an installed package does."""
    classes = [name for name, _ in inspect.getmembers(broken_plugins, inspect.isclass)]
    points = "".join(f"{name} = {broken_plugins.__name__}:{name}\n" for name in classes)
    package = tmp_path / "broken-1.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Name: broken\nVersion: 1\n")
    (package / "entry_points.txt").write_text(
        f"[streamfair.allocators]\n{points}[streamfair.valuations]\n{points}"
    )
    monkeypatch.syspath_prepend(tmp_path)
    for registry in (ALLOCATORS, VALUATIONS):  # each looks for plug-ins once, and remembers
        registry.names()
        monkeypatch.delattr(registry, "_plug_ins")
        monkeypatch.setattr(registry, "_loaded", {})


def test_the_plug_ins_that_the_faults_are_put_into_are_sound(broken):
    check_allocator("Poorest", streams=10)
    check_allocator("Living", streams=20)
    check_valuation({"name": "Sum"})


@pytest.mark.parametrize(
    ("name", "problem"),
    [
        ("Dealer", r"not EF1: a\d+ envies a\d+ by"),
        ("DisproportionateDealer", r"not PROPa: a\d+ is short by"),
        ("Scattered", "not contiguous"),
        ("AddsUpAnyValuation", "not EF1 under the pool's valuation"),
        ("TossesCoins", "a second run decided otherwise"),
        ("FollowsHashOrder", "another hash seed decided otherwise"),
        ("Forgetful", "a pool restored .* decided otherwise"),
        ("SavesASet", "did not return JSON data"),
        ("CannotRestart", "does not start from its snapshot"),
        ("LeavesItemsOut", "rejected: allocator_failed.*without an owner"),
        ("LeansOnItemNumbers", "a pool restored .* decided otherwise"),
    ],
)
def test_a_broken_allocator_is_caught(broken, name, problem):
    with pytest.raises(NonConforming, match=problem):
        check_allocator(name, streams=15)


@pytest.mark.parametrize(
    ("name", "last_event"), [("IgnoresRemovals", "remove"), ("IgnoresJoiners", "join")]
)
def test_a_living_allocator_is_judged_after_living_events(broken, name, last_event):
    with pytest.raises(NonConforming, match="not EF1") as caught:
        check_allocator(name)
    assert caught.value.events[-1]["type"] == last_event


def test_a_living_allocator_is_held_to_its_weights(broken):
    with pytest.raises(NonConforming, match="not EF1"):
        check_allocator("IgnoresWeights")


def test_what_an_allocator_writes_to_its_table_does_not_reach_the_pool(broken):
    check_allocator("WritesToTheTable", streams=15)


def test_the_events_of_a_failure_reproduce_it(broken):
    with pytest.raises(NonConforming) as caught:
        check_allocator("Dealer")
    engine, verdicts = Engine(), []
    for line in str(caught.value).splitlines()[1:]:
        verdicts.append(pool_is_ef1(engine.apply(line.encode())[0]))
    assert verdicts == [True] * (len(caught.value.events) - 1) + [False]


@pytest.mark.parametrize(
    ("name", "problem"),
    [
        ("HeadStart", "empty bundle"),
        ("TagsCost", "lowers the worth"),
        ("Halves", "not an integer"),
        ("NeverForgets", "depends on how it came about"),
        ("nonesuch", "unknown valuation"),
    ],
)
def test_a_broken_valuation_is_caught(broken, name, problem):
    with pytest.raises(NonConforming, match=problem):
        check_valuation({"name": name})


def test_the_suite_needs_no_test_framework():
    code = "import sys, streamfair.testing; print({'pytest', 'hypothesis'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.fixture(scope="module")
def with_example(tmp_path_factory):
    """Runs Python with the example plug-in installed, and returns what it prints."""
    folder = tmp_path_factory.mktemp("plugin")
    source = shutil.copytree(ROOT / "examples" / "plugin", folder / "source")
    options = ["--quiet", "--no-index", "--no-deps", "--no-build-isolation", "--target"]
    subprocess.check_call(
        [sys.executable, "-m", "pip", "install", *options, folder / "site", source]
    )
    shutil.rmtree(source / "streamfair_example")
    environment = os.environ | {"PYTHONPATH": str(folder / "site")}
    return lambda *arguments, **more: subprocess.check_output(
        [sys.executable, *arguments], cwd=source, env=environment, text=True, **more
    )


@pytest.mark.slow
def test_the_example_plug_in_conforms(with_example):
    assert with_example("check.py") == "longest-wait and best-per-tag conform\n"


@pytest.mark.parametrize(
    ("terms", "receivers"),
    [
        ({"allocator": "greedy-identical"}, "aabb"),
        ({"allocator": "longest-wait"}, "abaa"),
        ({"allocator": "greedy-identical", "valuation": "best-per-tag"}, "aaba"),
    ],
)
def test_an_open_event_can_name_the_example_plug_in(with_example, terms, receivers):
    events = [{"type": "open", "agents": ["a", "b"], **terms}] + [
        {"item": number, "value": value, "tags": tags}
        for number, (value, tags) in enumerate([(0, []), (3, ["x"]), (2, ["x", "y"]), (1, [])])
    ]
    lines = "\n".join(map(json.dumps, events))
    changes = with_example("-m", "streamfair", "replay", "-", input=lines).splitlines()[1:]
    assert "".join(json.loads(change)["changes"][0]["to"] for change in changes) == receivers
