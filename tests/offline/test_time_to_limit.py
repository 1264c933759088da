import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag

import monitor
from monitor.checks.wear.bins import binned
from monitor.checks.wear.regression import _wander
from testbed.noises import gaussian
from testbed.wear import HEALTHY, NOISES, SHAPES, any_healthy, any_wear, covers, error, timed, wear


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def test_the_interval_holds_the_truth_about_four_times_in_five(rng):
    cases = [any_wear(shape, noise, rng) for shape in SHAPES for noise in NOISES for _ in range(5)]
    found = [monitor.time_to_limit(case.series, case.limit) for case in cases]
    assert 0.7 <= np.mean([*map(covers, found, cases)]) <= 0.95
    assert np.median([*map(error, found, cases)]) < 0.05


def test_healthy_channels_and_steps_get_no_date(rng):
    dates = [monitor.time_to_limit(any_healthy(kind, rng), 20) for kind in HEALTHY for _ in range(4)]
    assert sum(date is not None for date in dates) <= 2


def test_late_wear_is_followed_through_gaps_spikes_and_disorder_in_its_own_zone(rng):
    case = wear("quadratic", gaussian, 50_000, 0.95, 50, rng, in_time=True)
    series = case.series.mask(rng.random(50_000) < 0.3).mask(rng.random(50_000) < 0.002, -9999)
    series = series.drop(series.index[48_000:48_500]).tz_convert("Asia/Tokyo").sample(frac=1, random_state=0)
    found = monitor.time_to_limit(series, case.limit)
    assert error(found, case) < 0.1
    assert str(found.likely.tz) == "Asia/Tokyo"


def test_wear_after_a_repair_has_a_date(rng):
    found = monitor.time_to_limit(series := timed(np.arange(1700) % 1000 / 20 + gaussian(1700, rng)), 50)
    assert (found.likely - series.index[0]) / pd.Timedelta("5min") == pytest.approx(2000, abs=30)


def test_a_passed_limit_leaves_no_time_and_one_behind_or_beyond_reach_gives_no_date(rng):
    series = timed(np.linspace(0, 30, 500) + gaussian(500, rng)).tz_localize(None)
    assert set(vars(monitor.time_to_limit(series, 20)).values()) == {series.index[-1]}
    assert [monitor.time_to_limit(series, limit) for limit in (-10, 1e6)] == [None, None]
    warming = timed(30 * -np.expm1(-np.arange(500) / 150) + gaussian(500, rng))
    assert monitor.time_to_limit(warming, 35) is None


@pytest.mark.parametrize("values", [[], [1.0] * 100, [np.nan] * 100, np.arange(20.0), [1e308, -1e308] * 50])
def test_too_little_to_go_by_gives_no_date(values):
    assert monitor.time_to_limit(timed(np.array(values)), 200) is None


@pytest.mark.parametrize(
    ("series", "limit", "message"),
    [([1, 2], 3, "a pandas Series"), (pd.Series([1, 2]), 3, "by time"), (timed(np.ones(2)), np.nan, "finite")],
)
def test_a_mistake_is_named(series, limit, message):
    with pytest.raises(monitor.InputError, match=message):
        monitor.time_to_limit(series, limit)


def test_the_covariance_of_the_bins_is_that_of_means_of_samples():
    time = np.linspace(-1, 0, 2000)
    bins = binned(np.arange(2000), time, np.ones(2000))
    means = block_diag(*(np.full(int(count), 1 / count) for count in bins.count))
    plain = means @ np.exp(-np.abs(time[:, None] - time) / 0.05) @ means.T
    np.testing.assert_allclose(_wander(bins, np.array([0.05]))[0], plain, atol=0.005)
