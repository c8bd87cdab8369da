"""`assign` on `match`, and `--keep`: starting from any tool's result, and only filling its gaps."""

import csv
import json
from collections import Counter
from dataclasses import dataclass
from random import Random

import numpy as np
import pytest
from scipy.optimize import linprog

from streamfair.engine import Engine
from streamfair.files import ReadOptions, read_events
from tests.support.datasets import dataset
from tests.support.files import case, read

EMERGENCY = "{cases}/emergency.csv --from {cases}/emergency-from.csv"


def test_where_room_is_short_the_best_papers_get_it(assign):
    done = assign("{cases}/surplus.csv --capacity 1 --allocator match --format json")
    assert json.loads(done.out)["total"] == "18"


@pytest.mark.parametrize(
    "options", ["--allocator match", "--allocator match --moves 0", "--keep", "--keep --no-improve"]
)
def test_emergency_reviews_are_added_and_none_is_taken_away(assign, options):
    earlier = {tuple(row.split(",")) for row in case("emergency-from.csv").split()[1:]}
    done = assign(f"{EMERGENCY} {options}")
    assert earlier <= set(done.pairs)
    assert (len(set(done.pairs) - earlier), all(agent for _, agent in done.pairs)) == (3, True)
    assert "pass --keep" not in done.err


def test_earlier_pairs_move_on_steady_which_names_keep_and_on_match_if_asked(assign):
    assert "moved 5 others\n" in (summary := assign(EMERGENCY).err)
    assert "pass --keep" in summary
    assert "moved 1 others\n" in assign(f"{EMERGENCY} --allocator match --moves 1").err


def test_those_who_did_not_bid_get_their_minimum(assign):
    done = assign(
        "{cases}/few-bids.csv --agents-file {cases}/few-bids-committee.csv --copies 3 "
        "--words yes=3,maybe=2 --allocator match --minimum 5"
    )
    loads = Counter(agent for _, agent in done.pairs)
    assert min(loads[name] for name in case("few-bids-committee.csv").split()[1:]) >= 5


def test_each_student_gets_a_listed_project(assign):
    choices = {row[0]: row[1:] for row in csv.reader(case("choices.csv").splitlines())}
    pairs = assign("{cases}/choices.csv --capacity 1 --allocator match").pairs
    assert all(project and project in choices[student] for student, project in pairs)
    assert sum(project == choices[student][0] for student, project in pairs) == 2


def test_the_glasgow_projects(assign):
    path = dataset("glasgow_projects.soi")
    orders = [row[3:].split(",") for row in path.read_text().splitlines() if row[0] != "#"]
    pairs = assign(f"{path} --allocator match --capacity 1 --aim total").pairs
    ranks = [
        orders[int(student.split()[1]) - 1].index(str(int(project.split()[1]) + 1))
        for student, project in pairs
    ]
    assert (len({project for _, project in pairs}), sum(5 - rank for rank in ranks)) == (35, 153)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [("table --keep", "name it with --from"), (f"{EMERGENCY} --keep --moves 2", "not both")],
)
def test_a_call_that_contradicts_itself(assign, arguments, message):
    done = assign(arguments, table="item,a\nx,1\n")
    assert (done.status, message in done.err) == (2, True)


@dataclass
class Conference:
    """Simulated, with an earlier result that names leavers and may break any limit."""

    seed: int

    def __post_init__(self):
        random = Random(self.seed)
        self.zones = {f"r{n}": f"z{random.randrange(4)}" for n in range(8)}
        self.capacity, self.scores, self.earlier = random.choice([3, 3, 4, 6]), {}, set()
        for paper in (f"p{n}" for n in range(11)):
            able = random.sample(list(self.zones), random.choice([2, 3, 4, 8]))
            self.scores |= {(paper, one): random.randint(1, 99) for one in able}
            if random.random() < 0.8:
                self.earlier |= {(paper, one) for one in random.sample([*able, "gone"], 2)}

    def files(self):
        papers = dict.fromkeys(paper for paper, _ in self.scores)
        items = []
        for paper in papers:
            values = {one: score for (of, one), score in self.scores.items() if of == paper}
            items.append({"item": paper, "values": values, "rules": {"only": list(values)}})
        return {
            "papers": "\n".join(map(json.dumps, items)),
            "people": "agent,zone\n" + "\n".join(map(",".join, self.zones.items())),
            "earlier": "item,agent\n" + "\n".join(map(",".join, sorted(self.earlier))),
        }

    def counts(self, pair):
        """Each count that a pair adds to, with its limit."""
        paper, one = pair
        return {paper: 2, one: self.capacity, (paper, self.zones[one]): 1}

    def merit(self, pairs):
        return len(pairs), len(pairs & self.earlier), sum(map(self.scores.get, pairs))

    def best(self):
        """By linear programming: the most copies, then the most earlier pairs, then the total."""
        pairs = list(self.scores)
        limits = {key: most for pair in pairs for key, most in self.counts(pair).items()}
        matrix = [[key in self.counts(pair) for pair in pairs] for key in limits]
        gains = [10**6 + 10**4 * (pair in self.earlier) + self.scores[pair] for pair in pairs]
        found = linprog(-np.array(gains), matrix, list(limits.values()), bounds=(0, 1))
        return self.merit({pair for pair, x in zip(pairs, found.x, strict=True) if x > 0.5})


@pytest.mark.parametrize("allocator", ["match --aim total", "match", "steady"])
def test_no_pair_moves_but_to_place_a_copy_and_gaps_are_filled_at_their_best(assign, allocator):
    for conference in map(Conference, range(12)):
        done = assign(
            f"papers --agents-file people --from earlier --keep --copies 2 --per-zone 1 "
            f"--capacity {conference.capacity} --allocator {allocator}",
            **conference.files(),
        )
        pairs = {pair for pair in done.pairs if pair[1]}
        counts = Counter(count for pair in pairs for count in conference.counts(pair).items())
        assert all(count <= most for (_, most), count in counts.items())
        aims = 3 if "total" in allocator else 2
        assert conference.merit(pairs)[:aims] == conference.best()[:aims]


@pytest.mark.parametrize("allocator", ["steady", "match", "rota", "level"])
def test_the_pool_is_left_with_its_own_pins_and_sending_again_moves_nothing(tmp_path, allocator):
    table = "item,value,rules.pinned\nw,1,\nx,2,yes\ny,3,c\nz,4,\nlate,5,\n"
    earlier = "w,a\nw,b\nx,a\nx,b\ny,a\nz,a\nz,gone\n"
    options = {"agents": ("a", "b", "c", "d"), "copies": 2, "allocator": allocator, "keep": True}
    events, engine = read(tmp_path, table, from_file=earlier, **options).data, Engine()
    (pool,) = {engine.apply(event)[0] for event in events}
    holders = pool.holders()
    assert [sorted(holders[item]) for item in "wxy"] == [["a", "b"], ["a", "b"], ["a", "c"]]
    assert "a" in holders["z"]
    pins = {item: pool.view.rules_of(number).pinned for item, number in pool.view.numbers.items()}
    assert pins == {"w": False, "x": True, "y": ("c",), "z": False, "late": False}
    for event in events:
        engine.apply(event)
    assert pool.holders() == holders


def test_after_a_close_the_same_file_fills_its_gaps_as_well_as_before(tmp_path):
    files = {
        "content": case("choices/again-scores.csv"),
        "from_file": case("choices/again-from.csv"),
    }
    events, engine = read(tmp_path, **files, allocator="match", capacity=1).data, Engine()
    for _ in range(2):
        for event in events:
            pool, _ = engine.apply(event)
        assert pool.holders() == {"P1": ["ana"], "P2": ["cy"], "P3": ["bo"]}
        assert not any(engine.apply(event)[1] for event in events)
        engine.apply(b'{"type":"close"}')


def test_earlier_pairs_beyond_a_zones_capacity_give_way(assign):
    done = assign(
        "table --agents-file people --from earlier --allocator match",
        table="item,a,b,c\nx,5,0,4\ny,0,9,1\n",
        people="project,supervisor,cap\na,ana,1\nb,ana,\nc,bo,\n",
        earlier="x,a\ny,b\n",
    )
    assert done.pairs == [("x", "c"), ("y", "b")]
    assert "has 1 pair beyond 'zone_capacity': x with a" in done.err


@pytest.mark.parametrize(("limit", "moved"), [("12", "m"), ("14", "s"), ("6", "l")])
def test_a_node_beyond_its_size_max_gives_up_the_least_that_is_enough(assign, limit, moved):
    done = assign(
        "table --agents-file nodes --from earlier --keep --allocator level",
        table="item,value\ns,1\nm,4\nl,10\n",
        nodes=f"node,size_max\na,{limit}\nb,\n",
        earlier="s,a\nm,a\nl,a\n",
    )
    assert [item for item, node in done.pairs if node == "b"] == [moved]


@pytest.mark.parametrize("allocator", ["steady", "match"])
def test_a_late_paper_takes_no_earlier_ones_place_but_the_urgent_gets_what_is_left(
    assign, allocator
):
    table = "item,value,rules.priority\nold,1,\nfine,9,\nurgent,2,5\nvital,3,7\n"
    call = f"table --agents a,b --capacity 1 --from earlier --keep --allocator {allocator}"
    pairs = assign(call, table=table, earlier="old,a\n").pairs
    assert pairs == [("fine", ""), ("old", "a"), ("urgent", ""), ("vital", "b")]


def test_the_gaps_are_filled_at_their_best_even_if_no_pair_stays(assign):
    call = "table --capacity 1 --from earlier --allocator match"
    done = assign(call, table="item,a,b\nx,5,4\ny,9,1\n", earlier="item,agent\nx,gone\n")
    assert done.pairs == [("x", "b"), ("y", "a")]


def test_a_pair_that_gives_way_counts_as_moved(assign):
    table = "item,value,rules.only\nold,1,\nlate,1,a\n"
    done = assign("table --agents a,b --capacity 1 --from x --keep", table=table, x="old,a\n")
    assert done.pairs == [("late", "a"), ("old", "b")]
    assert "1 of its pairs must move" in done.err
    assert "placed 1 anew, and moved 1 others" in done.err


def test_steady_gives_its_share_of_the_best_total_and_names_match_if_that_is_low(assign):
    low = assign("table", table="item,a,b\nw,9,1\nx,9,1\ny,9,1\nz,9,1\n").err
    assert "that is 55.5% of the best total, 36; if the values are scores" in low
    assert "100% of the best total, 18\n" in assign("table", table="item,a,b\nx,9,1\ny,1,9\n").err
    assert "best total" not in assign("table --chores").err


def test_keep_can_be_sent_again_to_a_level_pool_that_version_1_2_opened(tmp_path):
    (tmp_path / "shards.csv").write_text("shard,size\ns1,4\n")
    (tmp_path / "placed.csv").write_text("shard,node\ns1,a\n")
    options = ReadOptions(
        agents=("a", "b"), allocator="level", from_file=str(tmp_path / "placed.csv"), keep=True
    )
    _, opening = next(read_events(str(tmp_path / "shards.csv"), options))
    engine = Engine()
    engine.apply(b'{"type":"open","agents":["a","b"],"allocator":"level","rules":{"moves_max":0}}')
    assert not engine.apply(opening)[1]
