"""Rules through `Pool`, `Mirror`, `Client` and the commands that look at a service."""

import json
import subprocess
import sys
from contextlib import closing
from decimal import Decimal
from operator import methodcaller

import pytest

from streamfair import Client, Mirror, NotFound, Pool, Rejected, StreamfairError, Unfair
from streamfair.views.allocation import allocation
from tests.support import unruly
from tests.support.service import Site, run

DESK = [
    {"type": "open", "agents": ["ana", "bo"], "allocator": "rota", "rules": {"capacity": 1}},
    {"item": "T1", "rules": {"copies": 3}},
    {"item": "T2"},
    {"item": "T3", "rules": {"priority": 1}},
]
PINNED = [
    {"type": "open", "agents": ["ana", "bo"]},
    *({"item": item, "value": 2.5, "rules": {"pinned": ["ana"]}} for item in "xy"),
]


def into(pool, events):
    return [{**event, "pool": pool} for event in events]


def test_a_desk_in_process():
    desk = Pool(["ana", "bo"], "rota", rules={"capacity": 1, "agents": {"ana": {"skills": ["es"]}}})
    desk.add("T1")
    assert desk.add("T2", rules={"needs": ["es"]}).waiting == ("T2",)
    desk.update_agent("bo", rules={"paused": True})
    desk.add("T3", {"bo": 1}, value=5)
    desk.update_item("T3", rules={"priority": 1})
    assert (desk.owners, desk.waiting) == ({"T1": "ana"}, ["T3", "T2"])

    desk.cancel("T1")
    desk.join("cy", rules={"skills": ("es",)})

    assert (desk.owners, desk.waiting) == ({"T2": "cy", "T3": "ana"}, [])
    assert desk.explain("ana")["received"] == "5"
    assert desk.add("T1") is None
    assert "reopen" in desk.note
    assert desk.reopen("T1").waiting == ("T1",)
    assert desk.note is None


def test_papers_in_process():
    papers = Pool(["ana", "bo", "cy"], rules={"moves_max": 0})
    papers.add("P1", {"ana": 3, "bo": 2}, rules={"copies": 2, "except": ["cy"]})
    assert papers.holders == {"P1": ["ana", "bo"]}
    papers.add("P2", {"ana": 1, "cy": 4}, rules={"held_by": ["ana"]})
    change = papers.add("P3", {"ana": 1, "cy": 4.5}, rules={"held_by": ["ana"]})
    assert papers.unfair == change.unfair == Unfair("cy", "ana", Decimal(4))
    papers.update_item("P2", {"cy": 3}, merge=True)
    assert (papers.unfair.by, papers.explain("ana")["value"]) == (3, "5")

    assert len(papers.improve(1, envy_only=True).moves) == 1

    assert papers.unfair is None


@pytest.mark.parametrize("allocator", ["steady", "rota", "layers"])
def test_a_loaded_pool_decides_as_the_saved_one(allocator, tmp_path):
    pool = Pool(["ana", "bo", "cy"], allocator, name="p")
    rules = None if allocator == "layers" else {"copies": 2}

    def add(pool, numbers):
        return [pool.add(f"g{n}", {"ana": n % 7, "bo": n % 5}, rules=rules) for n in numbers]

    add(pool, range(20))
    pool.save(tmp_path / "p")
    loaded = Pool.load(str(tmp_path / "p"))

    assert add(loaded, range(15, 40)) == add(pool, range(15, 40))
    assert (loaded.owners, loaded.holders, loaded.moves) == (pool.owners, pool.holders, pool.moves)


def test_a_failed_save_leaves_the_earlier_file_and_a_cut_one_is_refused(tmp_path, monkeypatch):
    pool, path = Pool(["ana"]), tmp_path / "p"
    pool.save(path)
    pool.add("x", 1)
    monkeypatch.setattr("os.fsync", lambda _: open("/no/such/folder"))  # noqa: PTH123, SIM115
    with pytest.raises(FileNotFoundError):
        pool.save(path)
    assert (list(tmp_path.iterdir()), Pool.load(path).owners) == ([path], {})

    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(StreamfairError, match="checksum"):
        Pool.load(path)


@pytest.mark.slow
def test_a_type_checker_knows_the_rules(tmp_path):
    (tmp_path / "use.py").write_text(
        "from streamfair import Client, Pool\n"
        "pool = Pool(['a'], rules={'agents': {'a': {'skills': ['es']}}})\n"
        "pool.add('x', rules={'except': ['a'], 'pinned': True})\n"
        "pool.add('x', rules={'exept': ['a']})\n"
        "pool.update_agent('a', rules={'paused': 'yes'})\n"
        "sent = Client().pool('p').add('x', rules={'copies': 'two'})\n"
    )
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "use.py"]
    said = subprocess.run(command, capture_output=True, text=True).stdout
    assert [line.split(":")[1] for line in said.splitlines() if ": error" in line] == list("456")


@pytest.mark.parametrize("kind", unruly.KINDS)
def test_mirrors_from_any_point_equal_the_pool(kind):
    mirrors, longest_line = [Mirror("default")], 0
    for pool, _, records in unruly.play(kind, 400):
        shown = json.loads(json.dumps(allocation(pool)))
        for mirror in mirrors:
            for record in records:
                mirror.apply(record)
            for field in ("seq", "agents", "owners", "holders", "waiting"):
                assert getattr(mirror, field) == shown[field]
            assert mirror.unfair == Unfair.read(shown["unfair"])
            assert set(mirror.bundle("bo")) == {
                item for item, holders in pool.holders().items() if "bo" in holders
            }
        mirrors[1:] = [*mirrors[1:][-10:], Mirror("default")]
        mirrors[-1].load(shown)
        longest_line = max(longest_line, len(shown["waiting"]))
    assert longest_line > 3


async def test_outcomes_explanations_and_a_mirror_through_the_service(site):
    service = site.serve()
    async with Client(kafka=site.kafka.cluster) if site.kafka else Client(service.url) as client:

        async def ask(**event):
            (outcome,) = await client.ask({"pool": "desk", **event})
            return outcome.status, outcome.owner, outcome.holders, outcome.waits

        _, several, waiting, _ = await client.ask(*into("desk", DESK))
        assert (several.owner, several.holders, several.waits) == ("ana", ("ana", "bo"), True)
        assert (waiting.owner, waiting.holders, waiting.change.waiting) == (None, (), ("T2",))
        assert not {"holders", "waits"} & several.change.record.keys()
        assert (await client.explain_item("desk", "T2"))["why"] == "ana and bo are full"

        async with client.mirror("desk") as mirror:
            assert (mirror.waiting, mirror.holders) == (["T3", "T1", "T2"], {"T1": ["ana", "bo"]})
            raised = {"type": "update", "item": "T1", "rules": {"priority": 2}}
            assert await ask(**raised) == ("accepted", "ana", ("ana", "bo"), True)
            assert await ask(**raised) == ("repeat", "ana", ("ana", "bo"), True)
            assert await ask(type="reopen", item="T2") == ("repeat", None, (), True)
            await ask(type="cancel", item="T1")
            assert await ask(type="cancel", item="T1") == ("repeat", None, (), False)
            await mirror.reach(5)
            assert (mirror.waiting, mirror.holders, len(mirror.owners)) == ([], {}, 2)

        pause = {"type": "update", "agent": "bo", "rules": {"paused": False}}
        removed, opened, paused = await client.ask(*into("desk", [DESK[1], DESK[0], pause]))
        assert (removed.status, opened.note, paused.note) == ("repeat", None, None)
        assert "was removed" in removed.note
        assert "reopen" in removed.note
        assert (await client.ask(*into("p", PINNED)))[-1].unfair == Unfair("bo", "ana", 2.5)
        for name in ("Desk", "DESK", "de sk", "desk "):
            with pytest.raises(NotFound, match="did you mean 'desk'"):
                await client.explain(name, "ana")


async def test_a_remote_pool_has_the_methods_of_a_pool_and_the_same_changes(embedded):
    calls = [
        methodcaller("add", "P1", {"ana": 3, "bo": 1}, rules={"copies": 2, "except": {"cy"}}),
        methodcaller("add", "P2", Decimal("2.5")),
        methodcaller("update_item", "P1", {"bo": 4}, merge=True),
        methodcaller("update_agent", "cy", rules={"paused": True}),
        methodcaller("join", "di", {"P1": 9}, 2, rules={"capacity": 1}),
        methodcaller("set_weights", {"ana": 3}),
        methodcaller("cancel", "P2"),
        methodcaller("add", "P2", 2.5),
        methodcaller("reopen", "P2", 1),
        methodcaller("leave", "bo"),
        methodcaller("improve", 5),
        methodcaller("remove", "P1"),
    ]
    local = Pool(["ana", "bo", "cy"], name="p", rules={"capacity": 2})
    async with Client(embedded.serve().url) as client:
        remote = client.pool("p")
        for status in ("accepted", "repeat"):
            assert (await remote.open(["ana", "bo", "cy"], rules={"capacity": 2})).status == status

        for call in calls:
            outcome = await call(remote)
            assert (outcome.change, outcome.note) == (call(local), local.note)

        with pytest.raises(Rejected, match="'except'") as raised:
            await remote.add("P3", rules={"exept": ["ana"]})
        assert (raised.value.code, raised.value.pool) == ("invalid_event", "p")
        await remote.close()
        assert await client.pools() == []


@pytest.fixture(scope="module")
def there(tmp_path_factory):
    with closing(Site(tmp_path_factory.mktemp("rules"))) as site:
        service = site.serve()
        service.ask(*into("desk", DESK), *into("pinned", PINNED))
        yield lambda *arguments: run(*arguments, "--url", service.url)


@pytest.mark.slow
def test_show_tells_of_copies_waiting_and_unfairness(there):
    assert there("show", "desk", "--format", "csv").stdout == (
        "item,agent\nT1,ana\nT1,bo\nT1,\nT2,\nT3,\n"
    )
    table = there("show", "desk", "--format", "table").stdout
    assert table.count("1 of 1") == 2
    assert "3 items waiting, in order of service: T3, T1, T2" in table
    assert "Unfair: bo envies ana by 2.5" in there("show", "pinned", "--format", "table").stdout
    _, desk, pinned = there("show", "--format", "table").stdout.splitlines()
    assert (desk.split()[-2:], pinned.split()[-1]) == (["3", "waiting"], "unfair")


def test_tail_tells_the_same_in_words(there):
    told = there("tail", "--no-follow", "--words").stdout
    for words in ("T1 has 3 copies", "T1: new -> bo", "waiting: T2", "unfair: bo envies ana"):
        assert words in told


@pytest.mark.slow
def test_explain_takes_an_item_too_and_names_what_was_meant(there):
    assert "place 1 in the queue with priority 1" in there("explain", "desk", "T3").stdout
    assert "has no item 'ana'" in there("explain", "desk", "ana", "--item").stderr
    for name, words in [("t3", "did you mean 'T3'?"), ("Ana", "'ana'?"), ("z", "no such item")]:
        done = there("explain", "desk", name)
        assert (done.returncode, words in done.stderr) == (1, True)
