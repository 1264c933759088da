"""A simulated pump under changing load: what is a fault, which part it is, and what is no fault."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import monitor
from tests.asset.machines import NOMINAL, ONSET, ROWS, diagnose, duty, lagged, pump, row, shifted, stops, timed, wander

ROW = np.arange(ROWS)
seeds = pytest.mark.parametrize("seed", range(3))


@cache
def model(seed):
    return monitor.fit_asset(pump(seed)[:NOMINAL])


def judged(seed, frame):
    return model(seed).diagnose(frame[NOMINAL:])


def active(result):
    return result.alarms[result.alarms["cleared_at"].isna()].set_index("channel")


@seeds
def test_a_healthy_pump_is_quiet_and_its_drivers_are_found(seed):
    frame = pump(seed)
    result = judged(seed, frame)
    assert result.alarms.empty
    assert [name for name, role in model(seed).roles.items() if role == "driver"] == ["load", "ambient"]
    assert (frame[NOMINAL:] - result.expected).std()["current"] < 1.0  # the sensors' noise comes to 0.92


@seeds
@pytest.mark.parametrize(("channel", "bias"), [("current", 4), ("bearing A", 2), ("load", 8), ("vibration", -0.3)])
def test_a_bias_far_inside_the_swings_is_one_incident_on_its_channel(seed, channel, bias):
    frame = shifted(pump(seed), **{channel: bias})
    result = judged(seed, frame)
    (incident,) = result.incidents.itertuples()
    assert incident.suspect == channel
    assert abs(row(frame, incident.changed_at) - ONSET) <= 3
    assert ONSET < row(frame, incident.raised_at) < ONSET + 30
    assert list(active(result).index) == [channel]
    alarm = active(result).loc[channel]
    assert alarm["bias"] == pytest.approx(bias, rel=0.1)
    assert alarm["statistic"] >= alarm["threshold"] > 0 <= alarm["beta"] < 0.1


def test_an_incident_waits_half_its_length_after_its_fault_and_a_later_fault_is_another():
    frame = shifted(shifted(pump(0), 4500, 4600, current=6), 5000, 5800, vibration=0.8)
    incidents = judged(0, frame).incidents
    assert list(incidents["suspect"]) == ["current", "vibration"]
    assert [row(frame, end) for end in incidents["cleared_at"]] == pytest.approx([4600 + 50, 5800 + 128], abs=10)


@seeds
def test_twins_that_fail_together_are_found(seed):
    result = judged(seed, shifted(pump(seed), bearing_A=4, bearing_B=4))
    (incident,) = result.incidents.itertuples()
    assert model(seed).inputs["bearing A"][0] == "bearing B"
    assert incident.suspect.startswith("bearing")
    assert "moved with it" in incident.finding
    assert list(active(result).loc[["bearing A", "bearing B"], "bias"]) == pytest.approx([4, 4], rel=0.15)


def test_two_channels_that_only_explain_each_other_are_both_named():
    rng = np.random.default_rng(0)
    load = duty(rng)
    frame = timed({"load": load + rng.normal(0, 0.3, ROWS), "current": 3 * load + rng.normal(0, 1, ROWS)})
    (incident,) = diagnose(shifted(frame, current=8)).incidents.itertuples()
    assert (incident.suspect, incident.rivals) == ("current", ["load"])
    assert "a fault of load would explain it equally well" in incident.finding


@seeds
def test_a_failure_that_worsens_and_spreads_keeps_its_onset_and_suspect(seed):
    frame = pump(seed)
    frame["vibration"] += np.maximum(ROW - 4500, 0) * 1e-3
    frame = shifted(shifted(frame, 5400, bearing_A=15), 5900, current=30)
    (early,), (late,) = (judged(seed, part).incidents.itertuples() for part in (frame[:5000], frame))
    assert (late.changed_at, late.raised_at, late.suspect) == (early.changed_at, early.raised_at, "vibration")
    assert {"vibration", "bearing A", "current"} <= set(late.channels)
    assert 4450 < row(frame, late.changed_at) < row(frame, late.raised_at) < 4750


@seeds
@pytest.mark.parametrize("since", [0, 4500], ids=["also in the nominal data", "never seen before"])
def test_a_stop_is_no_fault_and_is_said_not_to_be_judged(seed, since):
    stopped = stops() & (since < ROW)
    result = diagnose(pump(seed, lambda load: load * ~stopped))
    assert result.alarms.empty
    assert ((result.states == "stopped") == stopped[NOMINAL:]).all()
    assert result.expected[stopped[NOMINAL:]].isna().all(axis=None)
    assert (result.notices["channel"].isna() & (result.notices["kind"] == "not-judged")).sum() == 4 - bool(since)


@seeds
def test_a_fault_is_one_incident_through_the_stops(seed):
    (incident,) = diagnose(shifted(pump(seed, lambda load: load * ~stops()), bearing_A=4)).incidents.itertuples()
    assert (incident.suspect, pd.isna(incident.cleared_at)) == ("bearing A", True)


def test_a_load_sensor_that_falls_to_zero_is_no_stop():
    frame = pump(0, lambda load: load * ~stops())
    frame.loc[frame.index[ONSET : ONSET + 300], "load"] = 0
    assert list(diagnose(frame).incidents["suspect"]) == ["load"]


def test_the_surge_of_a_start_is_no_fault():
    rng, age = np.random.default_rng(0), ROW % 700
    running = ~stops()
    surge = 40 * np.exp(-age / 8) * rng.uniform(0.2, 2, 10)[ROW // 700]
    columns = {"speed": 1500 + rng.normal(0, 3, ROWS), "current": 80 + surge + rng.normal(0, 1, ROWS)}
    frame = timed({name: values * running for name, values in columns.items()})
    result = diagnose(frame)
    assert result.alarms.empty
    assert set(result.states[age[NOMINAL:] < 8]) == {"starting"}
    assert list(diagnose(shifted(frame, 5000, 5400, current=4)).incidents["suspect"]) == ["current"]


@seeds
def test_a_load_beyond_the_nominal_range_is_a_notice(seed):
    frame = pump(seed, lambda load: load + 50 * ((ROW >= ONSET) & (ROW < 5800)))
    result = judged(seed, frame)
    assert result.alarms.empty
    notice = result.notices.query("channel == 'load'").iloc[0]
    assert (notice["kind"], row(frame, notice["start"])) == ("unfamiliar", pytest.approx(ONSET, abs=120))


def missing(load):
    return load.where(ROW < 4500)


def flat(load):
    return load.where(ROW < 4500, load.iloc[4500])


def failed(load):
    return load + 30 * (ROW >= 4500)


def in_error(load):
    return load.where(ROW < 4500, -9999 + ROW % 2)


@seeds
@pytest.mark.parametrize("trouble", [missing, flat, failed, in_error])
def test_trouble_with_an_input_neither_alarms_nor_blinds_the_others(seed, trouble):
    frame = pump(seed)
    frame["load"] = trouble(frame["load"])
    assert set(active(judged(seed, frame)).index) <= {"load"}
    alarm = active(judged(seed, shifted(frame, vibration=0.5))).loc["vibration"]
    assert (row(frame, alarm["changed_at"]), alarm["bias"]) == (
        pytest.approx(ONSET, abs=5),
        pytest.approx(0.5, rel=0.2),
    )


def test_a_silent_channel_gets_a_notice_whether_or_not_its_column_is_there():
    frame = pump(0)
    for data in (frame.assign(flow=np.nan), frame.drop(columns="flow")):
        (notice,) = judged(0, data).notices.itertuples()
        assert (notice.channel, notice.kind, notice.start) == ("flow", "not-judged", frame.index[NOMINAL])
        assert pd.isna(notice.end)


def test_an_alarm_is_not_cleared_by_the_loss_of_what_shows_it():
    frame = shifted(pump(0), current=5)[["load", "current"]]
    frame.loc[frame.index[5500:], "load"] = np.nan
    result = diagnose(frame)
    assert not (result.incidents["cleared_at"] < frame.index[5600]).any()


@seeds
def test_channels_may_be_sampled_at_different_times(seed):
    frame = shifted(pump(seed), current=8)
    rates = {"ambient": 10, "bearing A": 3, "flow": 2}
    columns = {name: own[:: rates.get(name, 1)].shift(7 * n, "s") for n, (name, own) in enumerate(frame.items())}
    apart = pd.DataFrame(columns)
    result = monitor.fit_asset(apart[: frame.index[NOMINAL]]).diagnose(apart[frame.index[NOMINAL] :])
    (incident,) = result.incidents.itertuples()
    assert incident.suspect == "current"
    assert abs(incident.changed_at - frame.index[ONSET]) < pd.Timedelta("5min")


@seeds
@pytest.mark.parametrize(("rows", "topic"), [((1000, 1300), "outliers"), ((0, 1000), "step")])
def test_an_old_fault_or_level_is_left_out_and_reported(seed, rows, topic):
    frame = shifted(shifted(pump(seed), *rows, pressure=1.5), pressure=0.3)
    fitted = monitor.fit_asset(frame[:NOMINAL])
    findings = {finding.topic: finding for finding in fitted.reports["pressure"].findings}
    assert "left out" in findings[topic].text
    assert "raises" in findings["nominal-alarms"].text
    assert findings["nominal-alarms"].level != "ok"
    assert list(fitted.diagnose(frame[NOMINAL:]).incidents["suspect"]) == ["pressure"]


@seeds
def test_an_output_that_lags_far_behind_its_input_is_explained(seed):
    rng = np.random.default_rng(seed)
    fuel = duty(rng)
    frame = timed({"steam": lagged(np.roll(fuel, 3), 60) + rng.normal(0, 0.2, ROWS), "fuel": 5 * fuel})
    fitted = monitor.fit_asset(frame[:NOMINAL])
    assert fitted.roles == {"steam": "signal", "fuel": "driver"}
    assert fitted.diagnose(frame[NOMINAL:]).alarms.empty
    assert list(fitted.diagnose(shifted(frame, steam=3)[NOMINAL:]).incidents["suspect"]) == ["steam"]


def test_a_gap_that_ends_as_the_load_changes_is_no_fault_of_a_channel_that_lags():
    rng = np.random.default_rng(0)
    load = np.repeat(rng.uniform(40, 90, ROWS // 50), 50)
    frame = timed({"load": load, "current": 1.5 * load, "oil": 0.4 * lagged(load, 10)})
    frame += rng.normal(0, 0.1, frame.shape)
    assert diagnose(frame[(ROW < NOMINAL) | (ROW % 150 < 120)]).alarms.empty


def season(seed, rows=20_000):
    """Nearly five months of a year, at ten minutes."""
    steps = np.arange(rows)
    water = 10 * np.sin(steps * 2 * np.pi / 52_560 - 0.3) + np.random.default_rng(seed).normal(0, 0.3, rows)
    return timed({"water": water}, "10min")


@seeds
def test_a_season_is_a_notice_and_a_sudden_fault_within_it_is_found(seed):
    frame = season(seed)
    calm = diagnose(frame)
    assert (len(calm.alarms), list(calm.notices["kind"])) == (0, ["drift"])
    (incident,) = diagnose(shifted(frame, 12_000, water=-3)).incidents.itertuples()
    assert row(frame, incident.changed_at) == 12_000


def test_wear_outruns_a_season():
    frame = season(0)
    frame["water"] += np.maximum(np.arange(len(frame)) - 12_000, 0) * 0.01
    (incident,) = diagnose(frame).incidents.itertuples()
    assert 12_000 < row(frame, incident.raised_at) < 12_500
    assert pd.isna(incident.cleared_at)


@seeds
def test_a_step_in_a_smooth_channel_is_found_though_it_wanders_further(seed):
    rng = np.random.default_rng(seed)
    frame = timed({"oil": lagged(wander(rng, ROWS, 300), 60) + rng.normal(0, 0.005, ROWS)})
    assert diagnose(frame).alarms.empty
    frame = shifted(frame, oil=0.5)
    (alarm,) = diagnose(frame).alarms.itertuples()
    assert row(frame, alarm.changed_at) == pytest.approx(ONSET, abs=3)
    # A step is measured over five samples, in which the healthy signal moves too.
    assert alarm.bias == pytest.approx(0.5, abs=3 * frame["oil"][:NOMINAL].diff(5).std())


@seeds
def test_noise_that_spreads_to_other_residuals_is_put_down_to_its_source(seed):
    frame = pump(seed)
    frame["current"] += np.random.default_rng(9).normal(0, 3, ROWS) * (ROW >= ONSET)
    result = judged(seed, frame)
    assert list(result.incidents["suspect"]) == ["current"]
    assert active(result).loc["current", "kind"] == "noise"


@pytest.mark.parametrize(("memory", "by_chance"), [(1, 0), (100, 1)])
def test_unrelated_channels_get_no_inputs(memory, by_chance):
    """Thirty that wander so slowly have some ten independent values each, and one may well be matched by chance."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({n: wander(rng, 2600, memory) for n in range(120 if memory == 1 else 30)})
    frame.loc[2300:, 7] += 10
    fitted = monitor.fit_asset(frame[:2000])
    assert sum(map(bool, fitted.inputs.values())) <= by_chance
    assert list(fitted.diagnose(frame[2000:]).incidents["suspect"]) == [7]
