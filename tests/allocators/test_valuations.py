import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamfair.allocators.registry import VALUATIONS
from streamfair.engine import Code, Rejected
from streamfair.events.scale import Scale
from tests.support.pools import Watched


def tally(name, **options):
    return VALUATIONS.load(name)(options, Scale(1).units).tally()


@pytest.mark.parametrize(
    ("name", "options", "growing", "shrinking"),
    [
        ("additive", {}, [30, 40, 90], [60, 50, 0]),
        ("capped", {"cap": "5.5"}, [30, 40, 55], [55, 50, 0]),
        ("top-k", {"k": 2}, [30, 40, 80], [60, 50, 0]),
        ("coverage", {}, [20, 20, 30], [20, 10, 0]),
    ],
)
def test_the_worth_of_a_bundle_as_it_grows_and_shrinks(name, options, growing, shrinking):
    bundle, seen = tally(name, **options), []
    for change in (bundle.add, bundle.remove):
        for item in [(30, ["x", "y"]), (10, ["y"]), (50, ["z"])]:
            change(*item)
            seen.append(bundle.worth)
    assert seen == growing + shrinking


@given(st.integers(1, 4), st.lists(st.tuples(st.booleans(), st.integers(0, 4)), min_size=20))
def test_top_k_follows_removals_in_any_order(count, steps):
    bundle, values = tally("top-k", k=count), []
    for removing, value in steps:
        if removing and value in values:
            values.remove(value)
            bundle.remove(value, ())
        else:
            values.append(value)
            bundle.add(value, ())
        assert bundle.worth == sum(sorted(values)[-count:])


@pytest.mark.parametrize(
    ("valuation", "advice"),
    [
        ("capped", "positive cap"),
        ({"name": "capped", "cap": -1}, "positive cap"),
        ({"name": "capped", "cap": "lots"}, "not a number"),
        ("top-k", "whole k"),
        ({"name": "top-k", "k": 0}, "whole k"),
        ({"name": "top-k", "k": 1.5}, "whole k"),
        ({"name": "top-k", "k": True}, "whole k"),
    ],
)
def test_bad_options_are_refused_with_advice(valuation, advice):
    with pytest.raises(Rejected, match=advice) as caught:
        Watched(2, "greedy-identical", valuation=valuation)
    assert caught.value.code == Code.INVALID_EVENT


def test_a_misspelt_valuation_gets_a_suggestion():
    with pytest.raises(Rejected, match="did you mean 'top-k'"):
        Watched(2, "greedy-identical", valuation="topk")


def test_a_decimal_cap_is_exact_and_survives_a_snapshot():
    pool = Watched(2, "greedy-identical", valuation={"name": "capped", "cap": 0.3})
    for value in (0.1, 5, 0.2, 1, 1):
        pool.restore()
        pool.add([value, value])
    assert pool.seats() == [0, 1, 0, 0, 0]


def test_items_need_no_value_under_coverage():
    pool = Watched(2, "greedy-identical", valuation="coverage")
    for item, tags in enumerate([["x", "y"], ["x"], ["x", "x"], ["z"], ["w"]]):
        pool.send({"item": item, "tags": tags})
    assert pool.seats() == [0, 1, 1, 1, 0]
