from random import Random

import pytest

from streamfair.allocators.paper.contiguous_ef1 import Peaks


@pytest.mark.parametrize("given", [0, 15, 16, 255, 256, 4096])
def test_the_largest_of_any_stretch_whether_given_at_once_or_appended(given):
    random = Random(given)
    values = [random.randrange(10**6) for _ in range(4400)]
    peaks = Peaks(values[:given])
    for length in range(given + 1, len(values) + 1):
        peaks.append(values[length - 1])
        start, end = sorted(random.sample(range(length + 1), 2))
        assert peaks.largest(start, end) == max(values[start:end])
    assert peaks.largest(0, len(values)) == max(values)
