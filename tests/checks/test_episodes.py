"""One alarm for each episode, with the right onset, bias and end."""

import numpy as np
import pandas as pd
import pytest

from monitor.checks.shift.follower import EpisodeFollower
from monitor.checks.shift.rules import EpisodeRules
from monitor.checks.shift.table import DETECTORS
from testbed.noises import NINE
from tests.watch.streams import alarms_on, detect, noise, plateaus

SEEDS = range(5)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("detector", DETECTORS)
def test_a_lasting_step_is_one_alarm_active_to_the_end(detector, seed):
    (alarm,) = alarms_on(plateaus((0, 200), (3, 5000)), seed, detector=detector).itertuples()
    assert 200 <= alarm.raised_at <= 230
    assert abs(alarm.changed_at - 200) <= 5
    assert pd.isna(alarm.cleared_at)
    assert alarm.bias == pytest.approx(3, abs=0.2)
    assert alarm.statistic >= alarm.threshold
    assert 0 <= alarm.beta < 0.01


def test_a_fall_is_found_as_fast_as_a_rise():
    values = noise(2400) + plateaus((0, 2200), (3, 200))
    rise, fall = (detect(sign * values[:2000], sign * values[2000:]).alarms for sign in (1, -1))
    assert list(fall["raised_at"]) == list(rise["raised_at"])
    assert fall["bias"][0] == pytest.approx(-rise["bias"][0])


@pytest.mark.parametrize("kind", NINE)
def test_it_clears_when_the_level_returns_and_keeps_its_bias(kind):
    values = NINE[kind](5200, np.random.default_rng(0)) + plateaus((0, 4200), (12, 400), (0, 600))
    (alarm,) = detect(values[:4000], values[4000:]).alarms.itertuples()
    assert (alarm.changed_at, alarm.raised_at) == (200, pytest.approx(203, abs=3))
    assert 600 <= alarm.cleared_at <= 620
    assert alarm.bias == pytest.approx(values[4200:4600].mean() - values[:4000].mean(), abs=0.3)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("first", "second"), [(3, -3), (3, 7), (9, 4), (1000, 3)])
def test_a_second_shift_is_reported_with_its_own_onset(first, second, seed):
    one, two = alarms_on(plateaus((0, 200), (first, 300), (second, 300)), seed).itertuples()
    assert 500 <= one.cleared_at <= two.raised_at <= 540
    assert abs(two.changed_at - 500) <= 3
    assert (one.bias, two.bias) == pytest.approx((first, second), abs=0.3)


@pytest.mark.parametrize(("height", "length"), [(8, 20), (8, 60), (5, 300), (30, 3000), (1000, 100)])
def test_a_ramp_that_levels_off_is_one_alarm_whose_bias_grows(height, length):
    for seed in SEEDS:
        shape = np.r_[np.zeros(100), np.linspace(0, height, length), np.full(700, height)]
        (alarm,) = alarms_on(shape, seed).itertuples()
        assert alarm.bias == pytest.approx(height, abs=0.3)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("tolerance", ["auto", 1.0, 4.0])
def test_a_level_that_hovers_at_the_tolerance_is_one_alarm(tolerance, seed):
    level = detect(noise(2000, seed), [], tolerance=tolerance).watches["a"].tolerance
    assert len(alarms_on(plateaus((0, 100), (level, 3600)), seed, tolerance=tolerance)) == 1


def test_hovering_at_a_set_tolerance_never_chatters():
    assert max(len(alarms_on(plateaus((0, 100), (1, 3600)), seed, tolerance=1)) for seed in range(60)) == 1


@pytest.mark.parametrize("seed", SEEDS)
def test_a_bias_below_the_tolerance_raises_nothing_even_with_a_spike(seed):
    shape = plateaus((0, 100), (4, 2000), (1e6, 1), (4, 2000))
    assert alarms_on(shape, seed, tolerance=5).empty


@pytest.mark.parametrize("kind", ["Gaussian", "bimodal", "AR(0.9)"])
@pytest.mark.parametrize("spike", [1000, -1e308])
def test_a_lone_spike_is_no_bias_but_a_gross_shift_alarms_within_five_samples(kind, spike):
    values = NINE[kind](2600, np.random.default_rng(0))
    values[2100] = spike
    values[2400:] += 1000
    (alarm,) = detect(values[:2000], values[2000:]).alarms.itertuples()
    assert 400 <= alarm.raised_at < 405
    assert alarm.bias == pytest.approx(1000, abs=1)


def test_a_spike_neither_clears_an_alarm_nor_moves_its_bias():
    (alarm,) = alarms_on(plateaus((0, 100), (3, 200), (-1e6, 1), (3, 200))).itertuples()
    assert pd.isna(alarm.cleared_at)
    assert alarm.bias == pytest.approx(3, abs=0.2)


def test_em_knows_the_bias_better_than_a_mean_does():
    errors = []
    for seed in range(20):
        values = NINE["bimodal"](2100, np.random.default_rng(seed))
        bias = detect(values[:2000], values[2000:] + 1.3).alarms["bias"][0]
        errors.append((bias - 1.3, values[2000:].mean()))
    by_em, by_mean = np.sqrt(np.mean(np.square(errors), axis=0))
    assert by_em < by_mean / 2


@pytest.mark.parametrize("step", [0.7, 1.1, 3.0, 5.3, 7.7, 10.0])
def test_narrow_modes_leave_no_blind_spot_between_the_shifts_of_the_grid(step):
    rng = np.random.default_rng(0)
    values = rng.choice([-1, 1], 2300) + rng.normal(0, 0.03, 2300)
    assert len(detect(values[:2000], values[2000:] + step).alarms) == 1


def test_any_detector_can_use_the_rules_and_be_restored():
    rules = EpisodeRules(threshold=10, tolerance=0, window=0, level_sd=1, long_run_sd=1)
    level, rows = noise(400) + plateaus((0, 100), (5, 100), (0, 200)), np.arange(400)
    statistic = np.where((rows >= 103) & (rows < 200), 20.0, 0.0)
    columns = (rows, level, statistic, np.ones(400), rows - 99, np.full(400, 100))
    follower = EpisodeFollower(7, "a", rules)
    first = follower.follow(*columns)
    assert (first.rows, first.raised, first.active.changed_us) == (104, True, 100)
    second = EpisodeFollower(7, "a", rules, follower.save()).follow(*(column[104:] for column in columns))
    assert (second.active, second.cleared.raised_us) == (None, 103)
    assert 200 <= second.cleared.cleared_us < 210
