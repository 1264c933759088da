import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import monitor
from monitor import InputError
from testbed.groups import DETECTORS, NOISES, false_alarms_over_budget

NOMINAL = 2000


def healthy(noise="Gaussian", size=4000, seed=0):
    return pd.DataFrame(NOISES[noise](np.random.default_rng(seed), size, 3), columns=list("abc"))


def watch(frame, nominal=NOMINAL, **settings):
    return monitor.detect(frame[:nominal], frame[nominal:], groups={"g": list(frame)}, **settings)


def biases(found, alarm=0):
    return found.shares[found.shares["alarm"] == alarm].set_index("channel")["bias"].sort_index().to_numpy()


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("noise", ["Gaussian", "two modes", "slow common load"])
def test_one_drifting_sensor_is_found_and_named_against_its_neighbours(noise, detector):
    frame = healthy(noise)
    frame.loc[2500:3199, "b"] -= 0.8
    found = watch(frame, detector=detector)
    (alarm,) = found.alarms.itertuples()
    assert 2500 <= alarm.raised_at < 2560
    assert abs(alarm.changed_at - 2500) <= 15
    assert 3200 < alarm.cleared_at < 3300
    assert found.episodes[0].channel == "b"
    assert_allclose(biases(found), [0, -0.8, 0], atol=0.12)
    assert found.shares["share"].sum() == pytest.approx(1)
    assert found.shares["share"].iloc[0] > 0.9


def test_a_shift_of_several_channels_is_shared_out_in_their_own_units():
    frame = healthy()
    frame.loc[2500:] += [2, 0, -1]
    found = watch(frame * [1e-6, 1, 1e3] + [0, 5, 1e9])
    assert_allclose(biases(found) / [1e-6, 1, 1e3], [2, 0, -1], atol=0.12)
    assert found.shares["share"].tolist() == pytest.approx([0.8, 0.2, 0], abs=0.05)


def test_two_channels_cannot_always_say_which_of_them_moved():
    frame = healthy()[["a", "b"]]
    frame["b"] = frame["a"] + 0.02 * frame["b"]
    frame.loc[2500:, "a"] += 0.02
    assert "would explain this about as well" in watch(frame).episodes[0].diagnosis.notes[0]


@pytest.mark.parametrize("second", [[0, 3, 0], [-6, 0, 0], [3, 0, 0]], ids=["other channel", "reversal", "doubling"])
def test_a_second_shift_gets_an_alarm_of_its_own(second):
    frame = healthy()
    frame.loc[2500:, "a"] += 3
    frame.loc[3000:] += second
    alarms = watch(frame).alarms
    assert alarms["changed_at"].tolist() == pytest.approx([2500, 3000], abs=5)
    assert alarms["cleared_at"].isna().tolist() == [False, True]


def test_a_fault_that_swings_about_is_one_alarm():
    frame = healthy()
    frame.loc[2500:2999, "a"] += 6 * np.sign(np.sin(np.arange(500) / 8 + 0.1))
    assert watch(frame).alarms["cleared_at"].tolist() == [pytest.approx(3020, abs=20)]


@pytest.mark.parametrize("tolerance", ["auto", 0])
@pytest.mark.parametrize("noise", ["Gaussian", "AR 0.9", "two modes"])
def test_a_spike_raises_nothing_and_a_huge_step_is_found_at_once(noise, tolerance):
    frame = healthy(noise)
    frame.loc[2300, "a"] = 1e300
    frame.loc[3000:, "c"] += 1000
    (alarm,) = watch(frame, tolerance=tolerance).alarms.itertuples()
    assert 3000 <= alarm.raised_at < 3005
    assert alarm.bias == pytest.approx(1000, abs=1)


def test_each_channel_has_its_own_tolerance():
    frame = healthy()
    frame.loc[2200:2700, "a"] += 1
    frame.loc[3200:, "b"] += 1
    found = watch(frame, tolerances=[2, 0.5, 2])
    assert [episode.channel for episode in found.episodes] == ["b"]
    assert watch(frame, tolerance=2).alarms.empty


def test_constant_and_twin_channels_do_no_harm():
    frame = healthy().assign(b=5.0, c=lambda f: 2 * f["a"])
    assert watch(frame).alarms.empty
    frame.loc[3000:, "b"] = 6.0
    found = watch(frame)
    assert_allclose(biases(found), [0, 1, 0], atol=0.15)
    assert any(finding.text.startswith("b: ") for finding in found.reports["g"].findings if finding.topic == "constant")


def test_a_frozen_member_is_stuck_and_no_bias():
    frame = healthy()
    frame.loc[2500:3000, "c"] = 2.0
    assert watch(frame).alarms[["channel", "kind", "changed_at"]].to_numpy().tolist() == [["c", "stuck", 2500]]


@pytest.mark.parametrize(("density", "tolerance"), [("gmm", "auto"), ("gaussian", 0), ("kde", 0), ("gce", 0)])
def test_old_faithful_as_a_stream(reference, density, tolerance):
    geyser = pd.read_csv(reference / "data/faithful/faithful.csv").iloc[:, -2:].astype(float)
    assert watch(geyser, 222, density=density, tolerance=tolerance).alarms.empty
    geyser.loc[222:] += [0.5, -2]
    found = watch(geyser, 222, density=density, tolerance=tolerance)
    assert found.alarms["changed_at"].tolist() == pytest.approx([222], abs=3)
    assert found.shares.loc[0, "channel"] == "eruptions"
    assert found.shares.loc[0, "bias"] == pytest.approx(0.5, abs=0.25)


@pytest.mark.parametrize("noise", ["Student-t(3)", "AR 0.9"])
def test_false_alarms_keep_to_the_budget(noise):
    ratios = false_alarms_over_budget(noise, 3, 1000, fits=3, rows=20_000, every=2000)
    assert 0.1 < ratios.max() <= 1.5


def test_a_chosen_threshold_comes_with_the_rate_it_brings():
    found = watch(healthy(size=42_000), threshold=10.0, tolerance=0)
    assert 0.25 < found.watches["g"].alarming.false_alarm_every * len(found.alarms) / 40_000 < 2


@pytest.mark.parametrize(
    ("frame", "settings", "message"),
    [
        (healthy(), {"method": "paper"}, "for single channels"),
        (healthy(), {"detector": "window-glr"}, "not a detector of a group"),
        (healthy(), {"tolerances": [1, 2]}, "one number for each"),
        (healthy().assign(c=np.nan), {}, '"c" has no value in 2,000'),
        (pd.DataFrame(np.eye(70, 20)), {"nominal": 60}, "needs at least 100 nominal rows"),
    ],
)
def test_a_group_that_cannot_be_fitted_says_why(frame, settings, message):
    with pytest.raises(InputError, match=message):
        watch(frame, **settings)
