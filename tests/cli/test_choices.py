"""`assign` for students and reviewers: supervisors, the lottery, and other tools' side files."""

import csv
import json
from collections import Counter

import pytest

from tests.support.datasets import dataset
from tests.support.files import case, read, workbook

CHOICES = "student,choice 1,choice 2\nann,Maps,Games\nbob,Chess,Games\ncat,Maps,Music\n"
MATCH = "--allocator match --capacity 1"
SAME_WISHES = f"{{cases}}/choices/same-wishes.csv {MATCH}"
BY_SUPERVISOR = "Supervisor,Capacity,Projects\nana,1,Maps;Chess\nbo,none,Games;Music\n"


@pytest.mark.parametrize(("aim", "ranks"), [("total", [111]), ("weakest", range(111, 116))])
def test_the_glasgow_students_of_2013_with_their_supervisors_caps(assign, aim, ranks):
    votes, staff = dataset("glasgow_2013.soi"), dataset("glasgow_2013_supervisors.csv")
    done = assign(f"{votes} --agents-file {staff} {MATCH} --aim {aim} --lottery 2013")
    orders = [row[3:].split(",") for row in votes.read_text().splitlines() if row[0] != "#"]
    chosen = {int(voter.split()[1]): int(project.split()[1]) for voter, project in done.pairs}
    assert len(set(chosen.values())) == 51
    assert sum(orders[at - 1].index(str(one + 1)) + 1 for at, one in chosen.items()) in ranks
    for _, capacity, projects in list(csv.reader(staff.read_text().splitlines()))[1:]:
        assert len({*map(int, projects.split())} & {*chosen.values()}) <= int(capacity)


@pytest.mark.parametrize(
    ("staff", "option"),
    [
        (BY_SUPERVISOR, ""),
        (workbook(BY_SUPERVISOR), ""),
        ("project,supervisor,Supervisor's cap\nMaps,ana,1\nChess,Ana,\nGames,bo,\nMusic,bo,\n", ""),
        ("project,zone,zone_capacity\nMaps,ana,1\nChess,ana,1\nGames,,\nMusic,,\n", ""),
        ("project,supervisor\nMaps,ana\nChess,ana\nGames,bo\nMusic,bo\n", "--zone-capacity ana=1"),
        (
            "project,advisor,cap\nMaps,ana,\nChess,ana,\nGames,bo,2\nMusic,bo,\n",
            "--zone-capacity 1",
        ),
    ],
    ids=["by supervisor", "workbook", "by project", "zones", "option", "both"],
)
def test_each_way_to_give_a_supervisors_cap(assign, staff, option):
    done = assign(f"choices --agents-file staff {MATCH} {option}", choices=CHOICES, staff=staff)
    projects = [project for _, project in done.pairs]
    assert sorted(projects) in (["Chess", "Games", "Music"], ["Games", "Maps", "Music"])
    assert "at the 'zone_capacity': ana (1 of 1)" in done.err


@pytest.mark.parametrize(
    ("staff", "message"),
    [
        (
            "project,supervisor,cap\nMaps,ana,1\nChess,ana,2\n",
            "line 3: an earlier line gives 'ana'",
        ),
        ("project,zone,supervisor,cap\nMaps,z,ana,1\n", "keep the one that has the caps"),
        ("project,supervisor,cap\nMaps,,1\n", "line 2: this row has a capacity for its supervisor"),
        ("project,supervisor,cap\nMaps,ana,two\n", "line 2: a zone's capacity is a whole number"),
        ("supervisor,capacity,projects\nana,1,Maps\nbo,1,Maps\n", "line 3: 'Maps' is on line 2"),
        ("supervisor,capacity,projects\nana,1,1 2\n", "names none of the agents"),
    ],
)
def test_caps_in_doubt_stop_the_run(assign, staff, message):
    done = assign(f"choices --agents-file staff {MATCH}", choices=CHOICES, staff=staff)
    assert (done.status, message in done.err) == (2, True), done.err


def test_a_list_of_supervisors_bars_no_project_that_it_lacks_and_needs_match(assign):
    files = {"choices": CHOICES, "staff": "supervisor,capacity,projects\nana,0,Maps;Chess;Mapz\n"}
    done = assign(f"choices --agents-file staff {MATCH}", **files)
    assert "not among the agents: 'Mapz'" in done.err
    assert "gives no supervisor for 'Games', 'Music'" in done.err
    assert "the agents lack room for 1" in done.err
    assert "in a zone that is at its 'zone_capacity'" in done.err
    assert "pass --allocator match" in (refused := assign("choices --agents-file staff")).err
    assert refused.status == 2


@pytest.mark.parametrize(
    ("columns", "allocator"), [("supervisor,room", "match"), ("supervisor,cap", "steady")]
)
def test_supervisors_are_no_zones_unless_a_cap_applies(tmp_path, columns, allocator):
    staff = f"agent,{columns}\na,ana,1\nb,ana,1\n"
    found = read(tmp_path, "item,a,b\nx,1,1\n", agents_file=staff, allocator=allocator)
    assert "rules" not in found.events[0]
    assert found.noted("match")


def test_the_summary_names_the_lottery_only_where_a_tie_was_decided(assign):
    assert "decided a tie, as for ann against cat; to draw lots" in assign(SAME_WISHES).err
    assert "pass --lottery" in assign(SAME_WISHES).err
    assert "--lottery" not in assign(f"{SAME_WISHES} --lottery x").err
    assert "--lottery" not in assign(f"{SAME_WISHES} --from earlier", earlier="cat,A\n").err
    assert "--lottery" not in assign(f"{{cases}}/choices/scores.csv {MATCH}").err


def test_with_a_lottery_each_student_can_win_wherever_the_row_stands(assign):
    header, *rows = case("choices/same-wishes.csv").splitlines()
    winners, turned = Counter(), "\n".join([header, *reversed(rows)])
    for seed in range(8):
        pairs = assign(f"{SAME_WISHES} --lottery {seed}").pairs
        assert assign(f"turned {MATCH} --lottery {seed}", turned=turned).pairs == pairs
        winners.update(student for student, project in pairs if project == "A")
    assert len(winners) == 3


@pytest.mark.parametrize("allocator", ["match", "steady"])
def test_the_files_of_openreviews_matcher(assign, allocator):
    done = assign(
        "{cases}/choices/scores.csv --except {cases}/choices/constraints.csv "
        f"--agents-file {{cases}}/choices/max-papers.csv --allocator {allocator} --format json"
    )
    result = json.loads(done.out)
    assert "P1" in result["bundles"]["bo"]
    assert "pinned: P1 with bo" in done.err
    assert "each row is read as agent,capacity" in done.err


@pytest.mark.parametrize("header", ["", "paper,reviewer,constraint\n"])
@pytest.mark.parametrize("allocator", ["match", "steady"])
def test_a_forced_pair_uses_up_a_quota_and_the_unlisted_take_the_default(assign, header, allocator):
    done = assign(
        f"scores --except rules --agents-file quotas --capacity 2 --allocator {allocator}",
        scores="P1,ana,9\nP1,bo,1\nP2,ana,1\nP2,cy,9\nP2,bo,2\nP3,ana,0\nP3,bo,9\n",
        rules=f"{header}P3,ana,1\nP2,cy,-1\nP1,bo,0\n",
        quotas="ana,1\ncy,5\n",
    )
    assert done.pairs[1:] == [("P2", "bo"), ("P3", "ana")]
    assert done.pairs[0] in [("P1", "bo"), ("P1", "cy")]


@pytest.mark.parametrize("allocator", ["match --no-improve", "steady"])
def test_a_papers_other_copies_leave_room_for_a_later_forced_pair(assign, allocator):
    done = assign(
        f"scores --except rules --copies 2 --capacity 1 --allocator {allocator}",
        scores="paper,a,b,c,d\nP1,1,9,2,1\nP2,1,1,1,2\n",
        rules="P1,a,1\nP2,b,1\n",
    )
    assert done.pairs == [("P1", "a"), ("P1", "c"), ("P2", "b"), ("P2", "d")]


def test_the_last_tie_of_an_imbued_order_is_not_ranked(tmp_path):
    filled_in = case("choices/filled-in.toc")
    assert read(tmp_path, filled_in).events == read(tmp_path, case("choices/filled-in.soi")).events
    own_ties = read(tmp_path, filled_in.replace("imbued", "original"))
    assert own_ties.values["voter 1"] == {"A": 4, "B": 3, "C": 3, "D": 3}


def test_the_summary_says_that_agents_with_hours_get_nothing_without_a_clock(assign):
    files = {"table": "item,value\nx,1\n", "staff": "agent,hours\na,Mon-Fri 09:00-17:00\n"}
    done = assign("table --agents-file staff --allocator rota", **files)
    assert "assign has no clock, so it takes 1 agent with 'hours'" in done.err
