"""The rate of false alarms that is asked for is the one that comes, and it costs little delay."""

from functools import partial

import numba
import numpy as np
import pytest

from monitor.checks.shift.table import DETECTORS
from monitor.checks.thresholds import Tail
from testbed import delays, simulated
from testbed.noises import AWKWARD, NINE
from tests.watch.streams import alarms_on, detect, fit, noise


def watch(nominal, data, **settings):
    return detect(nominal["noise"].to_numpy(), data["noise"].to_numpy(), **settings).alarms


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("kind", NINE)
def test_false_alarms_keep_to_the_budget(kind, detector):
    method = partial(watch, false_alarm_every=10_000, tolerance=0, detector=detector)
    assert simulated.false_alarms(method, NINE[kind], fits=5, samples=60_000, seed=1) <= 1.5 * 30


@pytest.mark.parametrize(
    "settings", [{"detector": name} for name in DETECTORS] + [{"detector": "glr", "window": n} for n in (8, 128)]
)
def test_thresholds_are_not_needlessly_high(settings):
    method = partial(watch, false_alarm_every=2000, tolerance=0, **settings)
    assert 0.1 * 100 < simulated.false_alarms(method, NINE["Gaussian"], fits=4, samples=50_000, seed=2) < 1.2 * 100


@numba.njit
def first_crossing(threshold, series):
    for row in range(len(series)):
        total = 0.0
        for length in range(1, min(256, row + 1) + 1):
            total += series[row + 1 - length]
            if total**2 >= threshold * length:
                return row
    return None


def gaussian_glr(threshold):
    """Over the latest 256 onsets."""
    return partial(first_crossing, threshold)


@pytest.mark.parametrize(("kind", "limit"), [("Gaussian", 1.2), ("outliers", 0.35), ("bimodal", 0.35)])
def test_delay_beside_a_gaussian_glr_at_the_same_rate(kind, limit):
    rng = np.random.default_rng(3)
    peer = delays.tuned(gaussian_glr, NINE[kind](300_000, rng), 10_000)
    for step in (0.5, 1.0):
        series = delays.stepped(NINE[kind], step, 40, rng)
        own = delays.own_delay(NINE[kind], series, 10_000, rng, "change-time")
        assert own <= limit * delays.peer_delay(peer, series)


@pytest.mark.parametrize("threshold", ["chi2", 6.0])
@pytest.mark.parametrize("detector", DETECTORS)
def test_a_chosen_threshold_comes_with_the_rate_to_expect(detector, threshold):
    found = detect(noise(2000), noise(150_000, 1), threshold=threshold, tolerance=0, detector=detector)
    chosen = found.watches["a"].alarming
    assert chosen.value == pytest.approx(3.3174 if threshold == "chi2" else 6, abs=1e-4)
    assert 0.5 < len(found.alarms) * chosen.false_alarm_every / 150_000 < 2


def test_wander_that_no_tolerance_covers_raises_the_threshold():
    wandering = AWKWARD["wandering"](4000, np.random.default_rng(0))
    assert fit(wandering, tolerance=0).alarming.value > 1.5 * fit(wandering).alarming.value
    assert fit(noise(4000), tolerance=0).alarming.value == fit(noise(4000)).alarming.value


def test_a_spell_of_louder_noise_is_no_bias():
    loud = np.r_[np.zeros(100), 1.2 * noise(3000, 7)]
    assert sum(len(alarms_on(loud, seed)) for seed in range(10)) <= 1


def test_a_tail_is_extrapolated_to_rates_never_seen():
    tail = Tail.of(np.random.default_rng(0).exponential(2, 100_000), memory=100)
    assert 2 * np.log(1e7) * 0.95 < tail.threshold(1e7) < 2 * np.log(1e7) * 1.25
    assert tail.every(tail.threshold(1e7)) == pytest.approx(1e7)


def test_a_filter_fitted_to_few_samples_keeps_a_rare_rate():
    streams = (NINE["AR(0.9)"](101_000, np.random.default_rng(seed)) for seed in range(30))
    alarms = sum(len(detect(v[:1000], v[1000:], false_alarm_every=10**6, tolerance=0).alarms) for v in streams)
    assert alarms <= 6  # a budget of 3, with counting error
