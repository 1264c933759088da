"""`monitor.detect`: its frames, labels and messages, and the public data sets."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import monitor
from testbed import real_sets
from testbed.noises import NINE
from tests.watch.streams import detect, noise, plateaus

FIELDS = ["channel", "kind", "raised_at", "cleared_at", "changed_at", "bias", "statistic", "threshold", "beta"]
STEPPED = noise(2400) + plateaus((0, 2100), (3, 100), (0, 100), (-3, 100))


def split(frame):
    return frame.iloc[:2000], frame.iloc[2000:]


def timed(values, **index):
    return pd.DataFrame({"a": values}, index=pd.date_range("2024-03-31", periods=len(values), freq="s", **index))


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(2400),
        pd.Index(np.arange(2400) * 7 + 2**60),
        pd.Index([f"row {n}" for n in range(2400)]),
        pd.date_range("2024-03-31 01:30", periods=2400, freq="s", tz="Europe/Berlin"),
        pd.date_range("2024", periods=2400, freq="min", unit="s"),
        pd.timedelta_range(0, periods=2400, freq="s", unit="ns"),
        pd.period_range("2024-01-01", periods=2400, freq="h"),
    ],
)
def test_alarms_carry_the_labels_of_the_index(index):
    alarms = monitor.detect(*split(pd.DataFrame({"a": STEPPED}, index=index)), 10**6).alarms
    by_row = monitor.detect(*split(pd.DataFrame({"a": STEPPED}))).alarms
    assert list(alarms.columns) == FIELDS
    assert list(alarms["raised_at"]) == list(index[by_row["raised_at"]])
    assert list(alarms["changed_at"]) == list(index[by_row["changed_at"]])
    assert alarms["cleared_at"][0] == index[by_row["cleared_at"][0]]
    assert pd.isna(alarms["cleared_at"][1])


@pytest.mark.parametrize("labels", [[0, 1], [("pump", "flow"), ("pump", "heat")], [1, "1"], ["", "a/b"]])
def test_column_labels_come_back_unchanged(labels):
    frame = pd.DataFrame({labels[0]: noise(2400, 1), labels[1]: STEPPED})
    found = monitor.detect(*split(frame))
    assert list(found.alarms["channel"]) == [labels[1]] * 2
    assert list(found.reports) == list(found.scores["channel"].unique()) == labels


@pytest.mark.parametrize("rows", [0, 100])
def test_no_alarm_is_an_empty_table_with_every_field(rows):
    found = monitor.detect(timed(noise(1000)), timed(noise(rows, 1)))
    assert (list(found.alarms.columns), len(found.alarms), len(found.scores)) == (FIELDS, 0, rows)


def test_values_that_are_no_numbers_are_skipped_and_counted():
    data = list(noise(400, 1) + plateaus((0, 300), (3, 100)))
    data[100:103] = np.nan, np.inf, ""
    found = detect(noise(2000), data)
    assert found.skipped == {"a": 3}
    assert list(found.alarms["changed_at"]) == [pytest.approx(300, abs=2)]


@pytest.mark.parametrize(("offset", "scale"), [(1e9, 1e-3), (0, 1e-9), (-1e30, 1e25)])
@pytest.mark.parametrize("kind", ["Gaussian", "bimodal", "AR(0.5)"])
def test_offset_and_scale_change_nothing(kind, offset, scale):
    values = NINE[kind](2400, np.random.default_rng(0)) + plateaus((0, 2100), (3, 150), (0, 150))
    plain, scaled = (detect(*np.split(v, [2000])).alarms for v in (values, offset + scale * values))
    assert len(plain) == 1
    pd.testing.assert_frame_equal(scaled.assign(bias=scaled["bias"] / scale), plain, rtol=0.01, atol=1e-3)


@pytest.mark.parametrize("kind", ["Gaussian", "AR(0.99)"])
def test_jitter_and_a_gap_of_six_hours_raise_nothing(kind):
    rng = np.random.default_rng(0)
    steps_s = rng.uniform(0.5, 3, 6000)
    steps_s[5000] = 6 * 3600
    values = np.r_[NINE[kind](5000, rng), NINE[kind](1000, rng)]
    frame = pd.DataFrame({"a": values}, index=pd.to_datetime(np.cumsum(steps_s), unit="s"))
    found = monitor.detect(frame[:4000], frame[4000:])
    assert found.alarms.empty
    assert len(found.scores) == 2000 - 2 * len(found.watches["a"].model.channel.coefficients)


def test_a_sensor_that_slows_down_for_good_is_still_watched():
    values = NINE["AR(0.9)"](2200, np.random.default_rng(0))
    slow = pd.DataFrame({"a": values[2000:] + 10}, index=pd.date_range("2025", periods=200, freq="h"))
    assert len(monitor.detect(timed(values[:2000]), slow).alarms) == 1


def test_rows_are_sorted_and_a_repeated_time_keeps_its_first_value():
    nominal, data = split(timed(STEPPED))
    muddled = pd.concat([data.sample(frac=1, random_state=0), data[:50] + 100])
    found = monitor.detect(nominal, muddled)
    pd.testing.assert_frame_equal(found.alarms, monitor.detect(nominal, data).alarms)
    assert found.skipped == {"a": 50}


def test_the_rate_is_a_duration_or_a_count():
    def every(frame, **settings):
        return monitor.detect(*split(frame), **settings).watches["a"].alarming.false_alarm_every

    assert every(timed(STEPPED)) == 365 * 86400
    assert every(pd.DataFrame({"a": STEPPED})) == 1e6
    assert {every(timed(STEPPED), false_alarm_every=v) for v in ("1d", timedelta(1), 86400, 8.64e4)} == {86400}


def test_a_tolerance_for_each_channel():
    frame = pd.DataFrame(dict.fromkeys("abc", STEPPED))
    assert set(monitor.detect(*split(frame), tolerance={"a": 5, "b": 1}).alarms["channel"]) == {"b", "c"}


def test_scores_show_the_statistic_that_raised_the_alarm():
    found = monitor.detect(*split(timed(STEPPED)))
    alarm = found.alarms.iloc[0]
    assert found.scores.loc[alarm["raised_at"], "statistic"] == alarm["statistic"]
    late = found.scores.iloc[190]
    assert abs(late["bias"] - 3) < 3 * late["bias_sd"] < 0.4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"nominal": [1, 2]}, "nominal must be a DataFrame"),
        ({"nominal": pd.DataFrame({"b": noise(99)})}, 'nominal has no column "a"'),
        ({"nominal": pd.DataFrame({"a": noise(30)})}, "at least 50"),
        ({"nominal": pd.DataFrame({"a": 1e-200 * noise(99)})}, "too near 0"),
        ({"nominal": pd.DataFrame({"a": 1e200 * noise(99)})}, "rescale them"),
        ({"nominal": timed(noise(99))}, "both be indexed by time"),
        ({"data": pd.DataFrame({"a": [1, "1.2.3"]})}, 'row 1, column "a": "1.2.3" is not a number'),
        ({"data": pd.DataFrame([[1, 2]], columns=["a", "a"])}, "more than one column"),
        ({"data": pd.DataFrame({"a": pd.date_range("2024", periods=3)})}, "times belong in the index"),
        ({"data": pd.DataFrame()}, "no column to watch"),
        ({"false_alarm_every": "1d"}, "not indexed by time"),
        ({"false_alarm_every": "soon"}, "false_alarm_every"),
        ({"false_alarm_every": float("nan")}, "false_alarm_every"),
        ({"tolerance": -1}, "tolerance"),
        ({"tolerance": {"b": 1}}, 'tolerance names "b"'),
        ({"detector": "cusum"}, "choose one of glr, change-time, sequential-em"),
        ({"run_while": ["a > 1"]}, "a run condition is"),
        ({"colour": "red"}, "colour"),
    ],
)
def test_bad_input_is_named(change, message):
    frame = pd.DataFrame({"a": noise(100)})
    with pytest.raises(monitor.InputError, match=message):
        monitor.detect(**{"nominal": frame, "data": frame} | change)


def bias_alarms(nominal, data):
    return monitor.detect(nominal, data).alarms.query("kind == 'bias'")


def test_the_failing_bearing_alarms_first_and_none_alarms_early(reference):
    channel, row = real_sets.bearing(reference, bias_alarms)
    assert channel == "Bearing 1"
    assert 500 <= row <= 560


def test_the_machine_temperature_alarms_in_its_windows(reference):
    windows, outside = real_sets.nab(reference, bias_alarms)
    assert windows >= 2
    assert outside <= 2
