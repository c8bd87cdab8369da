"""Each tuned allocator decides exactly as its literal version does."""

from itertools import combinations_with_replacement, pairwise, product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamfair.allocators import Table
from streamfair.allocators.paper.round_robin import two_pile
from streamfair.analysis import generate
from streamfair.fairness import is_ef1_under
from tests.support import literal
from tests.support.fitting import fitting_rows, history
from tests.support.pools import Watched

restore_points = st.sets(st.integers(0, 30), max_size=4)


@pytest.mark.parametrize("name", literal.ALGORITHMS)
@given(data=st.data(), restore_at=restore_points)
@pytest.mark.slow
def test_it_decides_as_its_literal_version_wherever_it_is_restored(name, data, restore_at):
    rows = data.draw(fitting_rows(name))
    assert history(name, rows, restore_at) == list(literal.ALGORITHMS[name](rows))


def test_contiguous_ef1_places_zeros_and_breaks_ties_literally_on_every_short_line():
    for values in product([0, 1, 3], repeat=6):
        rows = [[value] * 3 for value in values]
        assert history("contiguous-ef1", rows) == list(literal.contiguous_ef1(rows)), values


@pytest.mark.parametrize("kind", ["ratings", "heavy-tailed", "sparse", "rising", "falling"])
def test_contiguous_ef1_is_literal_on_long_blocks(kind):
    rows = [row * 4 for row in generate.rows(kind, 150, 1)]
    assert history("contiguous-ef1", rows, {50, 99}) == list(literal.contiguous_ef1(rows))


@given(st.lists(st.integers(0, 3), max_size=8), st.integers(1, 4))
def test_the_table_of_appendix_c_finds_the_earliest_of_the_most_even_cuts(values, agents):
    inner = combinations_with_replacement(range(len(values) + 1), agents - 1)
    best = max(
        ((0, *cuts, len(values)) for cuts in inner),
        key=lambda cuts: sorted(sum(values[start:end]) for start, end in pairwise(cuts)),
    )
    assert literal.leximin_table(values, agents)[-1] == best


VALUATIONS = {
    "capped": ({"cap": 9}, lambda values, tags: min(sum(values), 9)),
    "top-k": ({"k": 2}, lambda values, tags: sum(sorted(values)[-2:])),
    "coverage": ({}, lambda values, tags: len(set(tags))),
}
tagged_items = st.tuples(st.integers(0, 5), st.text("abcdefgh", max_size=3))


@pytest.mark.parametrize("valuation", VALUATIONS)
@pytest.mark.parametrize(("name", "agents"), [("greedy-identical", 3), ("contiguous-pair", 2)])
@settings(max_examples=40)
@given(items=st.lists(tagged_items, min_size=6, max_size=20), restore_at=restore_points)
def test_it_is_literal_and_ef1_under_any_valuation(name, agents, valuation, items, restore_at):
    options, formula = VALUATIONS[valuation]

    def worth(bundle):
        return formula([items[at][0] for at in bundle], "".join(items[at][1] for at in bundle))

    pool = Watched(agents, name, valuation={"name": valuation, **options})
    expected = literal.ALGORITHMS[name]([[value] * agents for value, _ in items], worth)
    for item, ((value, tags), owners) in enumerate(zip(items, expected, strict=True)):
        if item in restore_at:
            pool.restore()
        pool.send({"item": item, "value": value, "tags": list(tags)})
        assert pool.seats() == owners
        bundles = [[at for at in range(item + 1) if owners[at] == a] for a in range(agents)]
        assert is_ef1_under(worth, bundles)


@given(fitting_rows("two-pile"))
def test_two_pile_on_some_items_is_what_the_allocator_would_hold_had_only_they_arrived(rows):
    table = Table([str(agent) for agent in range(len(rows[0]))])
    for row in rows:
        table.append(row)
    chosen = range(0, len(rows), 2)
    expected = dict(zip(chosen, history("two-pile", rows[::2])[-1], strict=True))
    assert two_pile(table, chosen) == expected


def test_decimal_values_tie_exactly():
    pool = Watched(2, "contiguous-pair")
    for value in (0.1, 0.2, 1, 0.3):
        pool.add([value, value])
    assert pool.seats() == [0, 0, 0, 1]  # in floats 0.1 + 0.2 > 0.3, and the 1 would go right
