"""The commands, tried as a new user would."""

import json
import re
import shlex
import subprocess
from contextlib import closing

import pytest

from tests.support.commands import every_command
from tests.support.files import CASES, saved
from tests.support.processes import free_port
from tests.support.service import COMMAND, Site, after, environment, run
from tests.support.streams import arrivals, encoded, replayed

TABLE = "item,ana,bo\nhouse,10,10\n=1+1,2,3\n"
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with closing(Site(tmp_path_factory.mktemp("commands"))) as site:
        yield site.serve()


@pytest.fixture
def there(service):
    return lambda *arguments, **settings: run(
        *arguments, env={"STREAMFAIR_URL": service.url}, **settings
    )


@pytest.mark.parametrize("name", every_command())
def test_help_has_an_example_and_every_option_a_variable(name):
    command = every_command()[name]
    (example,) = re.findall(r"Example: (streamfair .*)", command.help)
    assert example.startswith(f"streamfair {name}")
    options = {flag: one for one in command.params for flag in one.opts if flag.startswith("--")}
    assert set(re.findall(r"--[a-z-]+", example.split("|")[0])) <= options.keys()
    for flag, option in options.items():
        assert option.envvar == "STREAMFAIR_" + flag[2:].upper().replace("-", "_")


def test_help_prints_the_example():
    assert "Example: streamfair tail" in run("tail", "--help").stdout
    assert "Example: streamfair demo" in run("--help").stdout


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("replay missing.csv", 2, "missing.csv"),
        ("replay", 2, "name a file"),
        ("replay - --agents 2 --allocator layer", 2, "did you mean 'layers'?"),
        ("replay - --agents a,,b", 2, "distinct names"),
        ("send missing.csv --url {closed}", 2, "missing.csv"),
        ("show p --url {closed}", 1, "is 'streamfair serve' running"),
        ("tail --url {closed}", 1, "is 'streamfair serve' running"),
        ("show p --url ftp://x", 2, "address is like"),
        ("show p --kafka {closed}", 1, "cannot reach Kafka"),
        ("replay --kafka {closed}", 1, "cannot reach Kafka"),
        ("show p --kafka http://{closed}", 2, "write HOST:PORT"),
        ("show p --kafka {closed} --prefix 'a b'", 2, "cannot name a topic"),
        ("show p --kafka {closed} --kafka-ca missing.pem", 2, "missing.pem"),
        ("show p --token-file missing", 2, "cannot read missing"),
        ("show nope --url {open}", 1, "there is no pool 'nope'"),
        ("serve --http nowhere", 2, "write HOST:PORT"),
        ("serve --data x --kafka {closed}", 2, "not both"),
        ("serve --agents 3 --allocator contiguous-pair", 2, "exactly 2 agents"),
        ("snapshot import missing", 2, "cannot read missing"),
        ("snapshot export p --data missing", 2, "holds no embedded log"),
        ("demo --http {open}", 1, "cannot listen"),
    ],
)
@pytest.mark.slow
def test_a_mistake_gets_one_helpful_line(service, tmp_path, arguments, status, words):
    places = {"closed": f"127.0.0.1:{free_port()}", "open": f"127.0.0.1:{service.port}"}
    done = run(*shlex.split(arguments.format(**places)), cwd=tmp_path)
    (line,) = done.stderr.splitlines()
    assert (done.returncode, done.stdout) == (status, "")
    assert words in line
    assert list(tmp_path.iterdir()) == []


def test_replay_goes_on_after_a_rejection_and_exits_1():
    events = arrivals("p", 3)
    lines = encoded([*events[:2], b"{broken", *events[2:]])
    done = run("replay", "-", stdin=b"\n".join(lines).decode())
    assert (done.returncode, done.stdout.encode().splitlines()) == (1, replayed(events)["p"])
    assert json.loads(done.stderr)["source"] == {"file": "-", "line": 3}


def test_send_reports_each_rejection_by_line_and_exits_1(there):
    opening, item = arrivals("rejecting", 1)
    lines = encoded([opening, b"{broken", item, item, {**item, "values": {"zed": 1}}])
    done = there("send", "-", stdin=b"\n".join(lines).decode())
    assert done.returncode == 1
    assert [line.split(": ")[1:3] for line in done.stderr.splitlines()] == [
        ["line 2", "invalid_json"],
        ["line 5", "unknown_agent"],
        ["2 accepted, 2 rejected, 1 repeated"],
    ]


@pytest.mark.parametrize("command", ["replay", "send", "assign"])
def test_an_id_that_was_removed_is_a_repeat_that_names_reopen(there, command):
    done = there(command, CASES / "reopened.jsonl", "--pool", "reopened")
    assert done.returncode == 0
    assert re.search("line 8: item 'C1' was removed.*reopen", done.stderr)


@pytest.mark.slow
def test_send_seeds_the_service_as_assign_does(there, tmp_path):
    table = saved(tmp_path, "item,a,b,c\n" + "".join(f"p{n},{n},3,{9 - n}\n" for n in range(9)))
    earlier = saved(tmp_path, "".join(f"p{n},{'ad'[n // 6]}\n" for n in range(8)), "earlier")
    options = [table, "--from", earlier, "--pool", "seeded", "--copies", 2]
    assigned = there("assign", *options).stdout
    for _ in "once", "again":
        assert there("send", *options).returncode == 0
        assert there("show", "seeded", "--format", "csv").stdout == assigned


@pytest.mark.parametrize("command", ["assign", "replay", "send", "compare", "verify"])
def test_every_command_that_reads_a_table_takes_its_options(command):
    flags = {flag for one in every_command()[command].params for flag in one.opts}
    assert {"--copies", "--capacity", "--except", "--agents-file", "--from", "--columns"} <= flags


@pytest.mark.parametrize("arguments", ["--help", "replay -", "assign -"])
def test_numpy_and_openpyxl_wait_until_they_are_needed(arguments):
    """`--help` imports every command."""
    barred = after("import sys; sys.modules.update(numpy=None, openpyxl=None)")
    done = subprocess.run(
        [*barred, *arguments.split()], input=TABLE.encode(), capture_output=True, env=environment()
    )
    assert done.returncode == 0, done.stderr
    assert (b"Usage" if arguments == "--help" else b"house") in done.stdout


def test_send_does_not_hold_back_a_slow_pipes_events(service):
    command = [*COMMAND, "send", "-", "--url", service.url]
    with subprocess.Popen(command, stdin=subprocess.PIPE, env=environment()) as sending:
        sending.stdin.write(b"\n".join([*encoded(events := arrivals("piped", 1)), b""]))
        sending.stdin.flush()
        service.reach(events)
    assert sending.returncode == 0


@pytest.mark.slow
def test_show_and_explain_keep_ids_as_text(there):
    there("send", "-", "--pool", "text", stdin=TABLE.replace("bo", f"[red]{MARKUP}\x1b[2J"))
    agent = f"[red]{MARKUP}\x1b[2J"

    assert json.loads(there("show", "text").stdout)["owners"] == {"house": "ana", "=1+1": agent}
    assert there("show", "text", "--format", "csv").stdout == (
        f"item,agent\nhouse,ana\n'=1+1,{agent}\n"
    )
    table = there("show", "text", "--format", "table").stdout
    assert f"[red]{MARKUP}\\x1b[2J" in table
    assert "text" in there("show", "--format", "table").stdout
    assert there("explain", "text", agent).stdout.endswith(
        "envies ana by 7, but not without ana's house (10).\n"
    )


@pytest.mark.parametrize("items", [5, 5000])
def test_tail_into_head_ends_quietly(service, items):
    service.ask(*arrivals(pool := f"head-{items}", items))
    tail = shlex.join([*COMMAND, "tail", pool, "--url", service.url])
    shell = ["bash", "-o", "pipefail", "-c", f"{tail} | head -n 2"]
    done = subprocess.run(shell, capture_output=True, env=environment(), timeout=60)
    assert (done.returncode, done.stderr, len(done.stdout.splitlines())) == (0, b"", 2)


def test_tail_after_a_seq_and_up_to_now(site):
    service, events = site.serve(), arrivals("p", 5)
    service.ask(*events, *arrivals("q", 1))
    tail = ["tail", "--no-follow", *site.client_arguments(service)]
    assert run(*tail, "p", "--after", 2).stdout.encode().splitlines() == replayed(events)["p"][3:]
    assert len(run(*tail).stdout.splitlines()) == 8


@pytest.mark.slow
def test_the_demo_shows_changes_and_leaves_no_files(tmp_path):
    done = run("demo", "--pause-ms", 0, "--http", f"127.0.0.1:{free_port()}", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    for words in (
        "http://127.0.0.1:",
        "simulated",
        "lead-1: new -> ",
        "why: ",
        "rejected",
        "Moves: ",
        "bo missed T2",
        "escalated: T3",
        "takes T3 on",
    ):
        assert words in done.stdout
    assert list(tmp_path.iterdir()) == []
