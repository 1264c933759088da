"""Error codes, rest values, angles and steps are found in nominal values, and their look-alikes are not."""

import math

import numpy as np
import pytest
from scipy.signal import lfilter

from monitor.nominal.sensor.angles import circular_mean, find_turn, wrapped
from monitor.nominal.sensor.error_codes import find_error_codes
from monitor.nominal.sensor.rest import find_rest_value
from monitor.nominal.trends import later_level_start

ROWS = np.arange(2000)
ON = ROWS % 100 < 60


@pytest.fixture(params=range(10))
def rng(request):
    return np.random.default_rng(request.param)


def slow(rng, memory=0.98):
    return lfilter([math.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=3000))[1000:]


def ordinary(rng):
    noise = rng.normal(size=2000)
    return {
        "noise": noise,
        "rounded": noise.round(),
        "coarse": (0.3 * noise).round(),
        "rounded, slow": (3 * slow(rng)).round(),
        "rounded, heavy tails": rng.standard_t(3, 2000).round(),
        "coarse, blurred": (0.5 * noise).round() + rng.choice([0, 0, 0.001, -0.002], 2000) * (abs(noise) < 2),
        "counts": rng.poisson(0.7, 2000).astype(float),
        "clipped": noise.clip(0),
        "saturated": (90 + 10 * slow(rng)).clip(0, 100),
        "flag": (rng.random(2000) < 0.02).astype(float),
        "slow flag": ON.astype(float),
        "constant": np.full(2000, 5.0),
        "two modes": rng.choice([-2.8, 2.8], 2000) + 0.05 * noise,
        "uniform": rng.uniform(0, 360, 2000),
        "percentage": rng.uniform(0, 100, 2000),
        "saw-tooth": (ROWS * 3.1 % 358 + 0.2 * noise).clip(0, 360),
        "counter": np.cumsum(rng.poisson(3, 2000)) % 360.0,
        "frozen for a while": np.where((ROWS > 500) & (ROWS < 800), 0.3, noise),
    }


def test_ordinary_channels_have_no_code_rest_value_or_turn(rng):
    for name, values in ordinary(rng).items():
        assert (find_error_codes(values), find_rest_value(values), find_turn(values)) == ((), None, None), name


@pytest.mark.parametrize("code", [85, -127, -9999, 32767, 1.7e308])
def test_an_error_code_is_found_whatever_the_rest_does(rng, code):
    noise = rng.normal(size=2000)
    for values in (
        20 + 0.2 * noise,
        (20 + 0.5 * slow(rng)).round(),
        45 + 25 * np.sin(ROWS / 40) + 0.2 * noise,
        60 + 40 * np.sin(ROWS / 40) + 0.2 * noise,
        np.where(ON, 20 + 0.2 * noise, 0),
    ):
        assert find_error_codes(np.where(rng.random(2000) < 0.02, code, values)) == (code,)


def test_several_codes_are_found_and_so_are_dropouts_to_zero(rng):
    values = rng.choice([np.nan, 85, -127, 0], 2000, p=[0.85, 0.1, 0.03, 0.02])
    values = np.where(np.isnan(values), rng.normal(20, 0.2, 2000), values)
    assert find_error_codes(values) == (-127, 0, 85)
    assert find_rest_value(values) is None


def test_a_rest_value_lies_apart_or_at_the_edge(rng):
    running = rng.normal(900, 15, 2000)
    for rest, values in (
        (0, np.where(ON, running, 0)),
        (4, np.where(ON, running, 4)),
        (0, np.where(ON, -running, 0)),
        (0, np.where(ON, running.round(-1), 0)),
        (0, np.where(rng.random(2000) < 0.8, running, 0)),
        (0, (running * np.sin(ROWS / 20)).clip(0)),
        (0, np.where(rng.random(2000) < 0.02, -9999, np.where(ON, running, 0))),
    ):
        assert find_rest_value(values) == rest
        assert rest not in find_error_codes(values)


@pytest.mark.parametrize("turn", [360, 2 * math.pi])
@pytest.mark.parametrize("start", [0, -0.5])
def test_an_angle_that_wraps_is_found(rng, turn, start):
    noise = rng.normal(size=2000)
    for degrees in (5 * noise, (5 * noise).round(), 5 * noise - 12, 20 * noise, 90 * slow(rng)):
        assert find_turn((degrees / 360 % 1 + start) * turn) == turn


def test_a_channel_that_is_off_or_near_360_is_no_angle(rng):
    assert find_turn(np.where(ON, rng.normal(350, 3, 2000).clip(0, 360), 0)) is None


def test_angles_are_averaged_and_subtracted_the_short_way_round():
    assert circular_mean(np.array([340.0, 10]), 360) == pytest.approx(355)
    assert circular_mean(np.array([-160.0, 170]), 360) == pytest.approx(-175)
    assert wrapped(np.array([-340.0, 20, 350]), 360).tolist() == [20, 20, -10]


def test_the_later_level_starts_at_the_last_step(rng):
    noise = rng.normal(size=2000)
    assert later_level_start(noise[:500] + 20 * (ROWS[:500] >= 150)) == pytest.approx(150, abs=2)
    assert later_level_start(noise - 3 * (ROWS >= 1200)) == pytest.approx(1200, abs=5)
    assert later_level_start(noise + 20 * (ROWS >= 400) + 20 * (ROWS >= 1100)) == pytest.approx(1100, abs=2)


def test_what_is_no_lasting_step_is_not_cut_off(rng):
    noise = rng.normal(size=2000)
    habits = (noise + 20 * (ROWS // 400 % 2), noise + 20 * (abs(ROWS - 1100) < 200), noise + ROWS / 50)
    for values in (*ordinary(rng).values(), *habits, slow(rng), noise + 20 * (ROWS >= 1950)):
        assert later_level_start(values) == 0
