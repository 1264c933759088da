"""`stuck` and `bad-quality` are judged against the channel's own habits."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from monitor.checks.sensor import LIMITS, SENSOR_STATE, compile_limits, judge_sensors
from monitor.nominal.sensor.profile import learn_sensor_profile
from tests.watch.streams import detect, noise, readings


@pytest.mark.parametrize("last", [0.1, 3.0])
def test_a_frozen_value_is_stuck_and_not_a_bias(last):
    data = np.r_[noise(100, 1), np.full(500, last), noise(100, 2)]
    (alarm,) = detect(noise(2000), data).alarms.itertuples()
    assert (alarm.kind, alarm.changed_at) == ("stuck", 100)
    assert alarm.raised_at < 150
    assert 600 <= alarm.cleared_at < 605
    assert np.isnan(alarm.bias)


def test_a_frozen_value_far_from_the_level_is_a_bias_and_stuck_too():
    data = np.r_[noise(100, 1), np.full(500, 1000.0), noise(100, 2)]
    bias, stuck = detect(noise(2000), data).alarms.itertuples()
    assert (bias.kind, bias.changed_at, bias.bias) == ("bias", 100, pytest.approx(1000, abs=1))
    assert (stuck.kind, stuck.changed_at) == ("stuck", 100)
    assert 600 <= stuck.cleared_at <= bias.cleared_at < 620


def test_a_channel_that_was_often_flat_is_not_stuck():
    rng = np.random.default_rng(0)
    nominal = np.repeat(noise(200), rng.choice([1, 1, 30], 200))
    assert detect(nominal, np.full(500, np.median(nominal))).alarms.empty


def test_a_quantised_channel_may_repeat_itself_but_not_for_ever():
    data = np.r_[noise(50_000, 1).round(), np.zeros(500)]
    (alarm,) = detect(noise(2000).round(), data).alarms.itertuples()
    assert alarm.kind == "stuck"
    assert alarm.raised_at > 50_000


def test_a_bias_alarm_outlasts_a_stuck_sensor():
    data = np.r_[noise(200, 1) + 4, np.zeros(200)]
    alarms = detect(noise(2000), data).alarms
    assert list(alarms["kind"]) == ["bias", "stuck"]
    assert pd.isna(alarms["cleared_at"]).all()


def marked(n, *bad_ranges):
    good = np.ones(n, bool)
    for start, stop in bad_ranges:
        good[start:stop] = False
    return replace(readings(np.where(good, noise(n), 0)), good=good)


def judge_of(nominal):
    limits, state = np.array([compile_limits(learn_sensor_profile(nominal))], LIMITS), np.zeros(1, SENSOR_STATE)
    return lambda own: judge_sensors(limits, state, np.array([[0, 0, len(own)]]), own, lambda slot: (1, "a"))


def test_a_run_of_bad_samples_is_one_alarm_and_is_kept_from_the_detectors():
    faulty = marked(300, (20, 22), (100, 140), (141, 180))
    usable, (episode,) = judge_of(marked(500))(faulty)
    assert (usable == faulty.good).all()
    assert (episode.kind, episode.changed_us, episode.raised_us) == ("bad-quality", 100e6, 104e6)
    assert episode.cleared_us == 182e6


def test_bad_runs_that_are_a_habit_raise_nothing():
    judge = judge_of(marked(500, (50, 70), (300, 315)))
    assert judge(marked(300, (100, 130)))[1] == []
    assert len(judge(marked(300, (100, 200)))[1]) == 1
