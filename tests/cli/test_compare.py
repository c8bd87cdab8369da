import json

import pytest

from tests.support.commands import on_terminal
from tests.support.files import saved
from tests.support.service import run

TABLE = "item,ana,bo,cy\nx,1,2,1\ny,2.5,3,2\nz,4,4,5\nw,9,7,8\n"


def test_the_table_and_the_json_tell_the_same():
    table, as_json = (run("compare", "-", *more, stdin=TABLE) for more in ([], ["--json"]))
    assert (table.returncode, table.stderr.count("\n"), as_json.returncode) == (0, 1, 0)
    assert "as a wide table" in table.stderr
    result = json.loads(as_json.stdout)
    rows = table.stdout.partition("\n\n")[0].splitlines()[1:]
    assert [(row.split()[0], int(row.split()[-5]), float(row.split()[-3])) for row in rows] == [
        (entry["allocator"], entry["moves"], entry["total_value"]) for entry in result["allocators"]
    ]
    assert {"steady", "layers", "two-pile"} < {row.split()[0] for row in rows}
    assert "needs exactly 2 agents" in result["unfit"]["envy-balancing"]


def test_rejected_events_are_named_after_the_table():
    done = run("compare", "-", "--allocators", "layers", stdin=TABLE + "v,1,oops,1\n")
    assert (done.returncode, done.stdout.splitlines()[1].split()[0]) == (1, "layers")
    assert "left out 1 of 6 events as rejected; the first, on line 6: 'oops'" in done.stderr


def test_events_for_no_open_pool_give_no_table_of_zeros():
    done = run("compare", "-", stdin='{"item":"x","value":1}')
    assert (done.returncode, done.stdout) == (1, "")
    assert "pass --agents" in done.stderr


def test_a_files_name_stays_text_in_the_plot(tmp_path):
    name, plot = r"$\oops{$ <b>.csv", tmp_path / "moves.svg"
    assert run("compare", saved(tmp_path, TABLE, name), "--plot", plot).returncode == 0
    assert r"$\oops{$ &lt;b&gt;.csv" in plot.read_text()
    assert "layers: " in plot.read_text()


def test_a_plot_without_its_extra_says_what_to_install(tmp_path):
    saved(tmp_path, "raise ImportError", "matplotlib.py")
    done = run("compare", "-", "--plot", "x.png", stdin=TABLE, env={"PYTHONPATH": str(tmp_path)})
    assert (done.returncode, done.stdout) == (2, "")
    assert "pip install matplotlib" in done.stderr


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("--allocators layer", "did you mean 'layers'"),
        ("--plot moves.txt", ".png, .svg or .pdf"),
        ("--plot absent/moves.png", "there is no folder absent"),
        ("--decimal x", "point or comma"),
    ],
)
def test_a_wrong_call_is_refused_before_any_work(call, message):
    done = run("compare", "-", *call.split(), stdin=TABLE)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr


def test_progress_goes_to_a_terminal_and_leaves_the_data_alone(tmp_path):
    printed, drawn = on_terminal(
        "compare", saved(tmp_path, TABLE), "--json", "--allocators", "layers"
    )
    assert json.loads(printed)["events"] == 5
    assert b"layers" in drawn


def test_a_rule_of_one_allocator_needs_no_allocator_option():
    done = run("compare", "-", "--minimum", "1", "--json", stdin=TABLE)
    assert {"match", "steady"} <= {
        one["allocator"] for one in json.loads(done.stdout)["allocators"]
    }
