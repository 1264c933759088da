"""Whitening, the guard, the tolerance and what the report says of them."""

import numpy as np
import pytest
from scipy.signal import lfilter

from monitor.core.errors import InputError
from monitor.core.readings import Readings
from monitor.nominal.level.whitening import fit_filter, samples_since_gap
from monitor.nominal.sensor.profile import learn_sensor_profile
from monitor.watch.fit.fitting import innovations
from monitor.watch.fitted import FittedWatch
from testbed.noises import NINE
from tests.watch.streams import detect, fit, noise, plateaus, readings


def finding(fitted, topic):
    return next(finding for finding in fitted.report.findings if finding.topic == topic)


@pytest.mark.parametrize("coefficients", [(), (0.9,), (1.2, -0.5), (0.3, 0, 0, 0.4)])
def test_the_filter_finds_its_order_and_whitens(coefficients):
    values = 50 + lfilter([2], np.r_[1, np.negative(coefficients)], noise(8000))
    fitted = fit(values)
    assert fitted.model.channel.coefficients == pytest.approx(coefficients, abs=0.04)
    assert fitted.gain[0, 0] == pytest.approx(1 - sum(coefficients), abs=0.04)
    left = innovations(fitted, {"a": readings(values)})[:, 0]
    assert np.corrcoef(left, noise(8000)[len(coefficients) :])[0, 1] > 0.998
    assert fitted.mixture.covariance[0, 0] == pytest.approx(4, rel=0.05)


def test_the_filter_does_not_reach_across_gaps():
    values = NINE["AR(0.9)"](40_000, np.random.default_rng(0))
    kept = np.flatnonzero(np.arange(40_000) % 200 < 20)
    assert fit_filter(values[kept], samples_since_gap(kept, 10)) == pytest.approx([0.9], abs=0.02)


def test_huge_outliers_in_the_nominal_data_do_not_blind_it():
    nominal = noise(2000)
    nominal[[300, 900, 1500]] = 1e9, -9999, 1e300
    assert fit(nominal).tolerance < 1.3 * fit(noise(2000)).tolerance
    assert len(detect(nominal, noise(300, 1) + 1.5).alarms) == 1


@pytest.mark.parametrize("detector", ["change-time", "sequential-em"])
@pytest.mark.parametrize("kind", ["Gaussian", "bimodal"])
@pytest.mark.parametrize("size", [8, 15, 1000])
def test_a_nominal_outlier_does_not_hide_a_shift_to_its_own_value(size, kind, detector):
    values = NINE[kind](2100, np.random.default_rng(0))
    values[[300, 900]] = size
    (alarm,) = detect(values[:2000], values[2000:] + size, detector=detector).alarms.itertuples()
    assert alarm.raised_at < 10


def test_a_stop_within_the_nominal_range_is_left_out_and_reported():
    fitted = fit(noise(2000) + plateaus((100, 800), (20, 150), (100, 1050)))
    assert fitted.tolerance < 0.7
    assert fitted.bands[0].level == pytest.approx(100, abs=0.1)
    assert any(f.level == "warning" and "left out" in f.text for f in fitted.report.findings)


def test_stops_that_recur_widen_the_tolerance_and_the_model_says_so():
    fitted = fit(noise(4000) + np.tile(plateaus((100, 350), (20, 60), (100, 390)), 5))
    assert fitted.tolerance > 20
    assert finding(fitted, "tolerance").level == "untrusted"


def test_a_constant_channel_is_watched():
    found = detect(np.full(1000, 5.0), plateaus((5, 2000), (6, 100)))
    assert "constant" in finding(found.watches["a"], "constant").text
    (alarm,) = found.alarms.itertuples()
    assert (alarm.kind, alarm.changed_at, alarm.bias) == ("bias", 2000, pytest.approx(1))


@pytest.mark.parametrize("density", ["gaussian", "gmm", "kde", "gce"])
def test_a_channel_that_seldom_leaves_one_value_is_usable(density):
    values = np.where(np.random.default_rng(0).random(21_000) < 0.03, 20.5, 20.0)
    found = detect(values[:1000], np.r_[values[1000:], values[:200] + 1], density=density)
    assert found.watches["a"].mixture.covariances.min() >= 0.99 * 0.3**2
    assert list(found.alarms["changed_at"]) == [20_000]


def test_a_grid_is_seen_behind_the_jitter_of_a_logger():
    rng = np.random.default_rng(0)
    values = (32 + 0.45 * noise(1000)).round() + rng.choice([0, 0, 0.001, -0.0012, 0.0015], 1000)
    assert fit(values).mixture.covariances.min() > 0.55**2


@pytest.mark.parametrize("values", [np.arange(1000.0), np.cumsum(np.abs(noise(1000))), np.arange(1000) + noise(1000)])
def test_a_ramp_or_a_counter_is_not_trusted_and_its_rate_is_offered(values):
    report = fit(values).report
    assert "no steady level" in report.distrust
    assert "rate" in report.distrust
    assert report.offers_rate


@pytest.mark.parametrize("kind", NINE)
def test_healthy_noise_is_trusted_and_survives_json(kind):
    fitted = fit(NINE[kind](4000, np.random.default_rng(0)))
    assert fitted.report.distrust is None
    assert not fitted.report.offers_rate
    assert {"tolerance", "threshold", "smallest-bias", "held-out"} <= {f.topic for f in fitted.report.findings}
    assert FittedWatch.model_validate_json(fitted.model_dump_json()) == fitted


@pytest.mark.parametrize("settings", [{}, {"tolerance": 0}, {"tolerance": 2}, {"detector": "glr"}])
def test_the_smallest_bias_is_about_where_it_starts_to_notice(settings):
    smallest = fit(noise(2000), **settings).report.smallest_bias
    centre = noise(2000).mean()
    assert detect(noise(2000), centre + noise(3000, 1) + 0.3 * smallest, **settings).alarms.empty
    assert len(detect(noise(2000), centre + noise(3000, 1) + 1.5 * smallest, **settings).alarms) == 1


def test_fifty_samples_are_enough_and_forty_nine_are_not():
    assert finding(fit(noise(50)), "samples").level == "warning"
    with pytest.raises(InputError, match='"a" has 49 usable nominal samples'):
        fit(np.r_[noise(49), np.nan])


def test_one_outage_is_no_habit_but_nightly_silence_is():
    def longest_gap_s(silences):
        steps_s = np.ones(1000, np.int64)
        steps_s[silences] = 3600
        return learn_sensor_profile(
            Readings(np.cumsum(steps_s) * 10**6, noise(1000), np.ones(1000, bool))
        ).longest_gap_s

    assert (longest_gap_s([500]), longest_gap_s([200, 400, 600, 800])) == (1, 3600)
