"""Conferences as events, and the best total that any assignment of them has."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, linprog, milp
from scipy.sparse import coo_array, eye, hstack, kron

from tests.support.datasets import bids


def aamas():
    """The AAMAS 2015 bids with 3 copies and capacity 10. A bid of 0 is an `except`."""
    reviewers, rows = bids()
    yield {"type": "open", "agents": reviewers, "rules": {"capacity": 10}}
    for number, row in enumerate(rows, start=1):
        values = dict(zip(reviewers, row, strict=True))
        barred = [reviewer for reviewer in reviewers if not values[reviewer]]
        yield {"item": f"p{number}", "values": values, "rules": {"copies": 3, "except": barred}}


def similarities(papers, reviewers, capacity, seed=0, floor=0.0):
    """Simulated scores of every paper for every reviewer, as a model of their topics gives them.

    A few topics draw most papers, and some reviewers score low on everything. What is below
    `floor` is 0.
    """
    random = np.random.default_rng(seed)
    popularity = 6 / np.arange(4, 64) / np.log(16)
    topics = [random.dirichlet(popularity, count) + 0.002 for count in (papers, reviewers)]
    of_papers, of_reviewers = (one / np.linalg.norm(one, axis=1)[:, None] for one in topics)
    scores = of_papers @ of_reviewers.T * random.beta(4, 2, reviewers)
    scores *= random.uniform(0.6, 1, scores.shape)
    names = [f"r{number}" for number in range(reviewers)]
    yield {"type": "open", "agents": names, "rules": {"capacity": capacity}}
    for number, row in enumerate(scores.tolist(), start=1):
        values = {name: score for name, score in zip(names, row, strict=True) if score >= floor}
        yield {"item": f"p{number}", "values": values, "rules": {"copies": 3}}


def total(papers, holders):
    return sum(paper["values"].get(one, 0) for paper in papers for one in holders[paper["item"]])


def programme(opening, papers):
    """The linear programme, as arguments for scipy. Pairs without a score add nothing to it."""
    seats = {name: len(papers) + seat for seat, name in enumerate(opening["agents"])}
    pairs = [
        (number, seats[name], score)
        for number, paper in enumerate(papers)
        for barred in [set(paper["rules"].get("except", ()))]
        for name, score in paper["values"].items()
        if name not in barred
    ]
    of_paper, of_reviewer, scores = map(np.array, zip(*pairs, strict=True))
    cells = np.concatenate([of_paper, of_reviewer]), np.tile(np.arange(len(pairs)), 2)
    limits = [paper["rules"]["copies"] for paper in papers]
    limits += [opening["rules"]["capacity"]] * len(seats)
    matrix = coo_array((np.ones(2 * len(pairs)), cells), shape=(len(limits), len(pairs)))
    return {"c": -scores, "A_ub": matrix.tocsr(), "b_ub": limits, "bounds": (0, 1)}


def best_total(programme):
    solved = linprog(**programme, method="highs")
    assert solved.success, solved.message
    return -solved.fun


def affinities(papers, reviewers, seed, floor=0.12):
    """A simulated matrix of scores. Three reviewers in ten fit nothing, and below `floor` is 0."""
    random = np.random.default_rng(seed)
    topics = [random.dirichlet([0.25] * 8, count) for count in (papers, reviewers)]
    of_papers, of_reviewers = (one / np.linalg.norm(one, axis=1)[:, None] for one in topics)
    scores = (of_papers @ of_reviewers.T) ** 2 * random.beta(2, 1.5, reviewers)
    scores *= random.uniform(0.55, 1, (papers, 1)) * random.uniform(0.7, 1, scores.shape)
    scores[:, random.random(reviewers) < 0.3] = 0
    return np.where(scores < floor, 0, scores.round(4))


def best_weakest(scores, minimum, copies=3, capacity=4):
    """The highest score that the weakest paper can have, by integer programming."""
    papers, reviewers = scores.shape
    of_paper = kron(eye(papers), np.ones((1, reviewers))).tocsr()
    of_reviewer = kron(np.ones((1, papers)), eye(reviewers))

    def rule(rows, weakest, least, most):
        return LinearConstraint(hstack([rows, np.full((rows.shape[0], 1), weakest)]), least, most)

    rules = [
        rule(of_paper, 0, copies, copies),
        rule(of_reviewer, 0, minimum, capacity),
        rule(of_paper.multiply(scores.ravel()), -1, 0, np.inf),
    ]
    pairs = [1] * scores.size
    bounds, costs = Bounds(0, [*pairs, np.inf]), [0] * scores.size + [-1]
    return -milp(costs, constraints=rules, integrality=[*pairs, 0], bounds=bounds).fun
