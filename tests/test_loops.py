import numpy as np
import pytest

from monitor.core.loops import count_through, ranked, sort, total_of


@pytest.mark.parametrize("size", [1, 2, 3, 10, 97, 1000])
@pytest.mark.parametrize("levels", [1, 3, 10**6])
def test_they_agree_with_numpy(size, levels):
    values = np.random.default_rng(size).integers(-levels, levels, size)
    ordered = np.sort(values)
    assert total_of(values) == values.sum()
    assert [ranked(values.copy(), rank) for rank in range(size)] == ordered.tolist()
    start, stop = size // 3, size - size // 4
    for last in (ordered[0] - 1, *ordered[:: 1 + size // 20], ordered[-1] + 1):
        assert count_through(ordered, start, stop, last) == (ordered[start:stop] <= last).sum()
    sort(values)
    assert values.tolist() == ordered.tolist()
