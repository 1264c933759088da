"""Kinds of signal that plants send, each with its right result. 2,000 rows are nominal and a change comes at 3,000."""

import numpy as np
import pandas as pd
import pytest

import monitor
from tests.asset.machines import diagnose, duty, timed, wander

ROWS = 5000
ROW = np.arange(ROWS)
AFTER = ROW >= 3000


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


def alarms(values, nominal=2000, freq="s", **settings):
    return diagnose(timed({"x": values}, freq), nominal, **settings).alarms


def one_bias(found):
    (alarm,) = found.itertuples()
    assert alarm.kind == "bias"
    return alarm.bias


def report(values, nominal=2000):
    return " ".join(finding.text for finding in monitor.fit_asset(timed({"x": values})[:nominal]).reports["x"].findings)


@pytest.mark.parametrize("code", [85, -127, -9999, 32767])
def test_an_error_code_is_named_and_hides_no_bias(rng, code):
    values = np.where(rng.random(ROWS) < 0.02, code, rng.normal(20, 0.2, ROWS) + AFTER)
    assert one_bias(alarms(values)) == pytest.approx(1, abs=0.05)
    assert f"The value {code} comes" in report(values)


def test_a_sensor_that_sends_only_its_code_is_bad(rng):
    values = np.where((rng.random(ROWS) < 0.02) | AFTER, 85, rng.normal(20, 0.2, ROWS))
    assert list(alarms(values)["kind"]) == ["bad-quality"]


@pytest.mark.parametrize("period_s", [1, 10, 120, 300])
def test_another_logging_period_is_a_notice_and_a_shift_is_still_found(rng, period_s):
    seconds = np.r_[np.arange(3000) * 60, 180_000 + np.arange(2000) * period_s]
    frame = pd.DataFrame({"x": wander(rng, seconds[-1] + 1, 600)[seconds]}, pd.to_datetime(seconds, unit="s"))
    result = diagnose(frame, 2000)
    assert result.alarms.empty
    assert ["logging period" in text for text in result.notices["text"]] == [True]
    frame.iloc[4000:] += 12
    assert one_bias(diagnose(frame[:4200], 2000).alarms) == pytest.approx(12, rel=0.3)
    assert diagnose(frame, 2000).alarms["cleared_at"].isna().tolist() == [True]


def test_an_angle_goes_the_short_way_round(rng):
    frame = timed({"x": (rng.normal(0, 5, ROWS) + 20 * AFTER) % 360})
    assert monitor.fit_asset(frame[:2000]).roles == {"x": "angle"}
    assert one_bias(diagnose(frame, 2000).alarms) == pytest.approx(20, abs=1.5)


def test_an_angle_that_has_not_wrapped_can_be_declared(rng):
    values = (rng.normal(345, 2, ROWS) + 20 * AFTER) % 360
    assert one_bias(alarms(values, roles={"x": "angle"})) == pytest.approx(20, abs=1)


def test_a_wind_that_comes_from_anywhere_is_no_fault(rng):
    veering = np.where(AFTER, 100 + 5 * wander(rng, ROWS, 20), 200 * wander(rng, ROWS, 150))
    assert alarms(veering % 360).empty


@pytest.mark.parametrize("rows", [10, 25])
def test_equal_values_far_from_the_level_are_a_shift(rng, rows):
    values = rng.normal(100, 1, ROWS) * ~(AFTER & (3000 + rows > ROW))
    assert one_bias(alarms(values)) == pytest.approx(-100, abs=1)


def test_a_valve_that_stays_put_blinds_nothing(rng):
    valve = np.where(ROW < 2500, ROW // 100 % 2, 1.0)
    frame = timed({"valve": valve, "x": rng.normal(size=ROWS) + 10 * valve + 50 * AFTER})
    assert monitor.fit_asset(frame[:2000]).roles["valve"] == "state"
    assert list(diagnose(frame, 2000).incidents["suspect"]) == ["x"]


def test_a_channel_that_is_exactly_zero_when_off_is_judged_while_on(rng):
    running = ROW // 150 % 3 > 0
    values = rng.normal(900, 15, ROWS)
    assert alarms(running * values).empty
    assert one_bias(alarms(running * (values + 150 * AFTER))) == pytest.approx(150, abs=5)


def test_after_a_step_in_the_nominal_data_the_later_level_is_fitted(rng):
    values = rng.normal(size=ROWS) + 20 * (ROW >= 150) + 30 * AFTER
    assert one_bias(alarms(values, 500)) == pytest.approx(30, abs=0.5)
    assert "the later level is fitted" in report(values, 500)


def test_a_flag_that_is_true_more_often(rng):
    assert one_bias(alarms(rng.random(ROWS) < 0.2 + 0.5 * AFTER)) == pytest.approx(0.5, abs=0.1)


def test_a_daily_cycle_is_expected(rng):
    values = 5 * np.sin(ROW * 2 * np.pi / 144) + rng.normal(0, 0.2, ROWS) + 2 * AFTER
    assert one_bias(alarms(values, 2016, "10min")) == pytest.approx(2, abs=0.05)


def test_weekends_are_expected_by_the_local_clock_through_a_change_to_summer_time(rng):
    times = pd.date_range("2025-02-17", periods=ROWS, freq="20min", tz="Europe/Berlin")
    day = np.sin((times.hour + times.minute / 60) * np.pi / 12).to_numpy()
    frame = pd.DataFrame({"x": 5 * day - 6 * (times.day_of_week >= 5) + rng.normal(0, 0.2, ROWS)}, times)
    assert diagnose(frame, 2016).alarms.empty
    frame.iloc[4000:] += 1
    assert one_bias(diagnose(frame, 2016).alarms) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("factor", [3, 0.2])
def test_a_spread_that_grows_or_dies_is_one_noise_alarm(rng, factor):
    frame = timed({"x": rng.normal(size=ROWS) * np.where(AFTER & (ROW < 4000), factor, 1)})
    (alarm,) = diagnose(frame, 2000).alarms.itertuples()
    onset, raised, cleared = frame.index.get_indexer([alarm.changed_at, alarm.raised_at, alarm.cleared_at])
    assert (alarm.kind, onset) == ("noise", pytest.approx(3000, abs=40))
    assert 3000 < raised < 3120
    assert 4000 < cleared < 4150
    assert alarm.statistic >= alarm.threshold


@pytest.mark.parametrize("period", [2.5, 8, 20, 50])
def test_an_oscillation_is_one_noise_alarm(rng, period):
    frame = timed({"x": rng.normal(size=ROWS) + 3 * AFTER * np.sin(ROW * 2 * np.pi / period)})
    result = diagnose(frame, 2000)
    # The first swing of a slow one cannot be told from a shift.
    later = result.alarms[
        (result.alarms["kind"] != "bias") | ~(result.alarms["cleared_at"] < frame.index[3000 + 2 * int(period)])
    ]
    assert list(later["kind"]) == ["noise"]
    assert period >= 20 or len(result.alarms) == 1


def test_a_counter_is_judged_by_its_rate_through_dropouts_and_resets(rng):
    load = duty(rng, ROWS)

    def frame(extra):
        total = 1e5 + np.cumsum(load / 10 + rng.normal(0, 0.1, ROWS) + extra * (ROW >= 4000))
        total[3000:3010] = 0
        total[3500:] -= total[3500]
        return timed({"load": load, "energy": total}, "s")

    fitted = monitor.fit_asset(frame(0)[:2000])
    assert (fitted.roles["energy"], fitted.inputs["energy"]) == ("counter", ["load"])
    assert fitted.diagnose(frame(0)[2000:]).alarms.empty
    (incident,) = fitted.diagnose(frame(1)[2000:]).incidents.itertuples()
    assert incident.suspect == "energy"
    assert "a second" in incident.finding


def test_a_constant_alarms_when_it_changes():
    assert monitor.fit_asset(timed({"x": np.full(100, 5.0)})).roles == {"x": "constant"}
    assert one_bias(alarms(5.0 + AFTER)) == 1


def test_a_channel_that_nothing_explains_is_watched_as_detect_watches_it(rng):
    frame = timed({"x": rng.normal(size=ROWS) + AFTER})
    found = diagnose(frame, 2000, false_alarm_every=10**6).alarms
    alone = monitor.detect(frame[:2000], frame[2000:], 3 * 10**6).alarms  # its share, as one of three checks
    # The two differ only in that a few of the loudest samples count for less here.
    same = ["channel", "kind", "cleared_at", "threshold"]
    pd.testing.assert_frame_equal(found[same], alone[same], rtol=1e-3)
    assert abs(found["raised_at"].item() - alone["raised_at"].item()) <= frame.index.freq
    assert found["bias"].item() == pytest.approx(alone["bias"].item(), rel=0.01)
