"""`zone_capacity` on `match`: small cases, and random pools beside an exact solver."""

from random import Random

import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from streamfair.allocators import chains
from streamfair.allocators.match import problem
from tests.support.matching import Pool

SUPERVISORS = {"a": {"zone": "x"}, "b": {"zone": "x"}, "c": {"zone": "y"}, "d": {"zone": "y"}}


def test_an_arrival_passes_over_an_agent_whose_zone_is_full():
    pool = Pool("abcd", own=SUPERVISORS, zone_capacity={"x": 1})
    pool.add("first", {"a": 9})
    assert pool.add("second", {"b": 9, "c": 1}) == [("second", None, "c")]


def test_another_agent_of_a_full_zone_makes_room_by_a_move_out_of_it():
    pool = Pool("abcde", own=SUPERVISORS, zone_capacity={"x": 1, "y": 1})
    pool.add("p", {"a": 9, "b": 8}, only=["a", "b", "d"])
    pool.add("q", {"c": 9}, only=["c", "e"])
    assert sorted(pool.add("r", {}, only=["b"])) == [
        ("p", "a", "d"),
        ("q", "c", "e"),
        ("r", None, "b"),
    ]
    assert pool.change["why"] == chains.WHY


def test_a_removal_gives_the_zones_place_to_an_item_that_waits_for_another_of_its_agents():
    pool = Pool("abcd", own=SUPERVISORS, zone_capacity=1)
    pool.add("p", {}, only=["a"])
    assert pool.add("q", {}, only=["b"]) == []
    assert ("q", None, "b") in pool.send(type="remove", item="p")


@pytest.mark.parametrize("aim", ["total", "weakest"])
def test_improve_relieves_a_zone_that_an_agent_has_joined_with_its_items(aim):
    pool = Pool("abc", own={"a": {"zone": "x"}}, zone_capacity={"x": 1}, aim=aim)
    pool.add("p", {"a": 9, "c": 1})
    pool.add("q", {"b": 9, "c": 5})
    assert pool.send(type="update", agent="b", rules={"zone": "x"}) == []
    assert pool.improve() == [("q", "b", "c")]


@pytest.mark.parametrize(("aim", "scores"), [("total", [1, 10]), ("weakest", [4, 4])])
def test_the_weakest_is_lifted_into_a_full_zone_by_a_move_from_another_of_its_agents(aim, scores):
    pool = Pool("abcd", own=SUPERVISORS, zone_capacity={"x": 1}, aim=aim)
    pool.add("p", {"a": 10, "c": 4}, only=["a", "c"])
    pool.add("q", {"b": 4, "d": 1}, only=["b", "d"])
    pool.improve()
    assert pool.scores() == scores


class Department:
    """A random pool with every limit that a flow has."""

    def __init__(self, seed):
        random, names = Random(seed), [f"a{at}" for at in range(9)]
        self.zone_capacity = {zone: random.randint(0, 5) for zone in "wxy"}
        self.agents = {
            name: {
                "zone": random.choice("wxyz"),
                "capacity": random.randint(1, 3),
                "minimum": random.choice([0, 0, 1]),
            }
            for name in names
        }
        self.items = {}
        for at in range(random.randint(4, 11)):
            named = random.sample(names, random.randint(2, 5))
            rules = {"copies": random.choice([1, 1, 2]), "group": random.choice("gh")}
            rules["only"] = named if random.random() < 0.7 else names
            self.items[f"i{at}"] = {name: random.randint(1, 6) for name in named}, rules

    def pool(self, **rules):
        limits = {"zone_capacity": self.zone_capacity, "per_zone": 1, "per_group": 2}
        pool = Pool(self.agents, own=self.agents, **limits, **rules)
        for item, (values, own) in self.items.items():
            only = own["only"] if len(own["only"]) < len(self.agents) else None
            pool.add(item, values, **own | {"only": only})
        return pool

    def figures(self, pool):
        """The copies that are placed, how much of the minimums is met, and the total."""
        loads = pool.loads()
        met = sum(min(loads[name], own["minimum"]) for name, own in self.agents.items())
        return loads.total(), met, sum(pool.scores())

    def optimum(self):
        """`figures` by integer programming. Each agent has one more variable, for its minimum."""
        pairs = [(item, name) for item, (_, own) in self.items.items() for name in own["only"]]
        counts = [self._counts(*pair) for pair in pairs]
        limits = {key: most for one in counts for key, most in one.items()}
        rows = [[key in one for one in counts] + [0] * len(self.agents) for key in limits]
        for name in self.agents:
            rows.append([-(a == name) for _, a in pairs] + [a == name for a in self.agents])
        gains = [10**6 + self.items[item][0].get(name, 0) for item, name in pairs]
        best = milp(
            [-gain for gain in gains + [10**3] * len(self.agents)],
            constraints=LinearConstraint(rows, ub=[*limits.values()] + [0] * len(self.agents)),
            integrality=1,
            bounds=Bounds(0, [1] * len(pairs) + [own["minimum"] for own in self.agents.values()]),
            options={"mip_rel_gap": 0},
        )
        placed, rest = divmod(round(-best.fun), 10**6)
        return placed, *divmod(rest, 10**3)

    def _counts(self, item, name):
        own, agent = self.items[item][1], self.agents[name]
        return {
            item: own["copies"],
            name: agent["capacity"],
            agent["zone"]: self.zone_capacity.get(agent["zone"], 99),
            (item, agent["zone"]): 1,
            (name, own["group"]): 2,
        }


@pytest.mark.parametrize("pairs_listed_max", [problem.SMALL_POOL_PAIRS, 0])
def test_arrivals_place_all_that_fits_and_the_total_is_the_optimum(monkeypatch, pairs_listed_max):
    monkeypatch.setattr(problem, "SMALL_POOL_PAIRS", pairs_listed_max)
    for department in map(Department, range(15)):
        best, pool, lifted = department.optimum(), department.pool(aim="total"), department.pool()
        assert department.figures(pool)[0] == best[0]
        pool.improve()
        assert department.figures(pool) == best
        lifted.improve()
        assert department.figures(lifted)[:2] == best[:2]
        assert lifted.scores()[0] >= pool.scores()[0]
