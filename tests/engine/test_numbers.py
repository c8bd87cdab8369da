import json
from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamfair.engine import Engine, Rejected
from streamfair.events.scale import Scale


def units(*written, precision=9):
    """What the engine makes of these JSON texts, as one item's values."""
    engine = Engine()
    agents = [f"a{at}" for at in range(len(written))]
    opening = {"type": "open", "agents": agents, "precision": precision, "allocator": "layers"}
    engine.apply(json.dumps(opening).encode())
    values = ",".join(f'"{agent}":{text}' for agent, text in zip(agents, written, strict=True))
    pool, _ = engine.apply(f'{{"item":"x","values":{{{values}}}}}'.encode())
    return list(pool.board.row(0))


def test_a_tenth_and_two_tenths_are_three_tenths():
    first, second, third = units("0.1", "0.2", "0.3")
    assert first + second == third


@pytest.mark.parametrize(
    ("written", "precision", "expected"),
    [
        ("0.5", 0, 0),
        ("1.5", 0, 2),
        ("2.5", 0, 2),
        ("2.675", 2, 268),
        ("0.0000000025", 9, 2),
        ("0.00000000250000000000000000001", 9, 3),
        ("12345678901.123456789", 9, 12345678901123456789),
        ("9223372036854775807", 0, 2**63 - 1),
        ("9223372036854775807.4", 0, 2**63 - 1),
        ("1e-99999999999999999999", 9, 0),
        ('"1e3"', 0, 1000),
        (f'"{"9" * 200}"', 100, (10**200 - 1) * 10**100),
    ],
)
def test_a_value_is_rounded_once_half_to_even(written, precision, expected):
    assert units(written, precision=precision) == [expected]
    assert units(written, "0", precision=precision) == [expected, 0]


decimals = st.builds(
    lambda digits, places: str(Decimal(digits).scaleb(-places)),
    st.integers(0, 10**18) | st.integers(0, 9999).map(lambda number: 10 * number + 5),
    st.integers(0, 20),
)


@settings(max_examples=400)
@given(st.lists(decimals, min_size=1, max_size=4), st.sampled_from([0, 2, 9, 15, 30]))
def test_bare_and_quoted_numbers_equal_exact_fractions(written, precision):
    exact = [round(Fraction(text) * 10**precision) for text in written]
    assert units(*written, precision=precision) == exact
    assert units(*(f'"{text}"' for text in written), precision=precision) == exact


@pytest.mark.parametrize("written", [str(2**63), str(2**64), str(10**30), "1e19", "-1e19", "1e308"])
def test_a_bare_number_from_2_to_the_63_is_rejected_with_advice(written):
    with pytest.raises(Rejected, match="quote it"):
        units(written, "1")


@pytest.mark.parametrize(
    "written",
    [
        "true",
        "null",
        "[1]",
        '""',
        '"NaN"',
        '"1_0"',
        '" 1"',
        '"\u0661"',
        '"1e999"',
        f'"{"1" * 201}"',
    ],
)
@pytest.mark.parametrize("beside", ["1", "1.5"])
def test_anything_else_is_no_value(written, beside):
    with pytest.raises(Rejected, match="invalid_value"):
        units(written, beside)


@given(st.integers(-(10**30), 10**30), st.integers(0, 12))
def test_text_reads_back(number, precision):
    scale = Scale(precision)
    assert scale.units(scale.text(number)) == number


@pytest.mark.parametrize("written", ["-1", "-0.5", '"-1"', r'"\u002d1"'])
def test_a_negative_value_is_seen_however_it_is_written(written):
    with pytest.raises(Rejected, match="negative"):
        units("1", written)
