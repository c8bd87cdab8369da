"""`rota`: the figures of docs/rota.md on how near it stays to due. They are counts."""

import os
from itertools import product

from streamfair.analysis.baselines import BASELINES
from tests.benchmarks.measure import report
from tests.support.audits import audit
from tests.support.rota_adversary import Adversary
from tests.support.rota_calls import calls
from tests.support.rota_trial import Trial, flights


def on_the_flights():
    if "STREAMFAIR_DATASETS" not in os.environ:
        print("The flights are left out: STREAMFAIR_DATASETS is not set")
        return
    rows = flights()
    kinds = [("rota", False, 1.5), ("rota", True, 3.5), *((one, False, None) for one in BASELINES)]
    for (allocator, preferences, most), agents in product(kinds, (5, 20, 100)):
        figures = Trial(rows, agents, preferences, allocator).run()
        what = f"{allocator}{' with preferences' * preferences}, flights, {agents} agents: from due"
        detail = f"{figures.liking:.1%} of the keenest, {figures.longest_run} in a row"
        report(what, figures.furthest, at_most=most, detail=detail)


def on_calls():
    for capacity, absence in product((1, None), ("paused", "left")):
        furthest = audit(*calls(10, capacity=capacity, absence=absence)).furthest_from_due
        what = f"rota, simulated calls, capacity {capacity}, {absence} between shifts: from due"
        report(what, float(furthest), at_most=2)


def against_an_adversary():
    for agents, slack in product((2, 3, 6, 10), (None, 2)):
        adversary = Adversary(agents, seed=agents, slack=slack, weighted=True)
        for _ in range(3000):
            adversary.attack()
        what = f"rota under attack, {agents} agents, slack {slack or 0}: from due"
        report(what, float(adversary.furthest), at_most=(agents - 1) * (1 + (slack or 0) // 2))


def main():
    on_the_flights()
    on_calls()
    against_an_adversary()


if __name__ == "__main__":
    main()
