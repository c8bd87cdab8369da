import pytest

from streamfair.words import brief, rounded


@pytest.mark.parametrize(
    ("amount", "in_a_sentence", "in_a_table"),
    [
        ("0", "0", "0"),
        ("0.000012345", "0.0000123", "0.0000123"),
        ("-6.666", "-6.67", "-6.67"),
        ("100", "100", "100"),
        ("1481.25", "1,481.25", "1,481"),
        ("999999.9", "999,999.9", "1M"),
        ("-1234567890", "-1,234,567,890", "-1.23G"),
        ("999900000000", "999,900,000,000", "1T"),
        ("5" + "0" * 21, "5" + ",000" * 7, "5,000E"),
    ],
)
def test_an_amount_has_the_digits_that_a_person_reads(amount, in_a_sentence, in_a_table):
    assert (rounded(amount), brief(amount)) == (in_a_sentence, in_a_table)
