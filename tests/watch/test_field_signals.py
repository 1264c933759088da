"""Signals as plants send them: error codes, stops, angles, steps, changes of period, and members that fall out."""

import math
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import monitor
from monitor.core.block import block_of
from monitor.core.errors import InputError
from monitor.core.times import SECOND_US
from monitor.engine.file_detection import FileDetection, judge
from monitor.watch.config import WatchConfig
from monitor.watch.fit.fitting import fit_watch
from monitor.watch.watch_set import WatchSet
from tests.watch.streams import batches, readings

ROW = np.arange(4000)
LATER = ROW >= 3000
ON = ROW % 100 < 60


@pytest.fixture(params=range(5))
def rng(request):
    return np.random.default_rng(request.param)


@pytest.fixture(scope="module", autouse=True)
def fits_shared():
    """Many tests differ only after the nominal data, and the same settings and data always give the same watch."""
    fitted = {}

    def fit_once(config, nominal):
        data = [(name, *(part.tobytes() for part in vars(own).values())) for name, own in nominal.items()]
        if (key := (config.model_dump_json(), *data)) not in fitted:
            fitted[key] = fit_watch(config, nominal)
        return fitted[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(import_module("monitor.offline.detect"), "fit_watch", fit_once)
        yield


def detect(columns, nominal=2000, seconds=None, **settings):
    frame = pd.DataFrame(columns if isinstance(columns, dict) else {"a": columns})
    if seconds is not None:
        frame.index = pd.to_datetime(seconds, unit="s")
    return monitor.detect(frame[:nominal], frame[nominal:], **settings)


def detect_group(columns, **settings):
    return detect(columns, groups={"g": list(columns)}, **settings)


def only_bias(found):
    (alarm,) = found.alarms[found.alarms["kind"] == "bias"].itertuples()
    return alarm


def said(found, topic, watch="a"):
    return " ".join(finding.text for finding in found.reports[watch].findings if finding.topic == topic)


def twins(rng):
    load = rng.normal(size=4000)
    return {name: load + 0.3 * rng.normal(size=4000) for name in "abc"}


def with_code(values, code, rng):
    return np.where(rng.random(len(values)) < 0.02, code, values)


@pytest.mark.parametrize("code", [85, -127, -9999, 32767])
def test_an_error_code_hides_no_shift_and_is_named(rng, code):
    found = detect(with_code(rng.normal(20, 0.2, 4000) + LATER, code, rng))
    (alarm,) = found.alarms.itertuples()
    assert (alarm.changed_at, alarm.bias) == (pytest.approx(3000, abs=2), pytest.approx(1, abs=0.05))
    assert f"value {code} " in said(found, "error-code")
    assert f"error code {code}" in found.notes["a"][0]


@pytest.mark.parametrize("settings", [{"groups": {"a": ["x", "y"]}}, {"covariates": {"x": ["y"]}}])
def test_error_codes_are_kept_from_groups_and_covariates(rng, settings):
    a, b, _ = twins(rng).values()
    found = detect({"x": with_code(a + 2 * LATER, 85, rng), "y": with_code(b, -9999, rng)}, **settings)
    (alarm,) = found.alarms.itertuples()
    assert alarm.bias == pytest.approx(2, abs=0.2)
    assert "y: The value -9999" in said(found, "error-code", alarm.channel)


def test_a_sensor_that_sends_only_its_error_code_is_not_healthy(rng):
    alarms = detect(np.where(LATER, 85, with_code(rng.normal(20, 0.2, 4000), 85, rng))).alarms
    assert alarms[["kind", "changed_at"]].to_numpy().tolist() == [["bad-quality", pytest.approx(3000, abs=2)]]


def relogged(rng, period_s, memory_s=600, count=20_000):
    """One healthy process, logged each 60 s for 3,000 samples and then at another period."""
    steps_s = np.r_[np.full(3000, 60), np.full(count, period_s)]
    values = [np.zeros(1)]
    for step_s, size in ((60, 3000), (period_s, count)):
        kept = math.exp(-step_s / memory_s)
        values.append(
            lfilter([math.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=size), zi=kept * values[-1][-1:])[0]
        )
    return np.cumsum(steps_s), np.concatenate(values[1:])


@pytest.mark.parametrize("memory_s", [20, 600, 3000])
@pytest.mark.parametrize("period_s", [1, 10, 40, 120, 600, 3600])
def test_a_new_logging_period_raises_nothing_and_is_noted(rng, period_s, memory_s):
    seconds, values = relogged(rng, period_s, memory_s)
    found = detect(values, seconds=seconds, false_alarm_every=10**7)  # these runs hold 2 million samples in all
    assert found.alarms.empty
    (note,) = found.notes["a"]
    assert note.startswith("The logging period changed from 1")


@pytest.mark.parametrize("period_s", [1, 10, 600])
def test_a_shift_is_found_at_a_new_logging_period(rng, period_s):
    seconds, values = relogged(rng, period_s)
    values[13_000:] += 5
    alarm = only_bias(detect(values, seconds=seconds))
    assert 0 <= alarm.raised_at.timestamp() - seconds[13_000] < 60 * max(period_s, 60)
    assert alarm.bias == pytest.approx(5, abs=1.2)


@pytest.mark.parametrize("period_s", [1, 10, 600])
def test_a_group_takes_a_new_logging_period_too(rng, period_s):
    (seconds, a), (_, b) = relogged(rng, period_s), relogged(rng, period_s)
    found = detect_group({"a": a, "b": a + b}, seconds=seconds)
    assert found.alarms.empty
    assert "period changed" in found.notes["g"][0]


@pytest.mark.parametrize("period_s", [1, 10, 600])
def test_a_rate_takes_a_new_logging_period_too(rng, period_s):
    seconds = relogged(rng, period_s)[0]
    counter = np.cumsum(rng.poisson(np.diff(seconds, prepend=0) * np.where(seconds < seconds[13_000], 2, 2.5)))
    alarm = only_bias(detect(counter, seconds=seconds, rate=True))
    assert alarm.raised_at.timestamp() >= seconds[13_000]
    assert alarm.bias == pytest.approx(0.5, abs=0.1)


def test_a_coarse_sensor_is_not_stuck_for_being_logged_faster(rng):
    seconds, values = relogged(rng, 1)
    held = values[np.searchsorted(seconds, seconds // 60 * 60)]
    assert detect(held.round(1), seconds=seconds).alarms.empty


def test_a_jittery_period_is_no_change(rng):
    for steps_s in (rng.uniform(30, 90, 4000), rng.exponential(60, 4000), rng.choice([60, 60, 60, 120], 4000)):
        found = detect(rng.normal(size=4000), seconds=np.cumsum(steps_s))
        assert found.notes == {}
        assert len(found.scores) >= 1990


def test_the_notes_on_a_file_tell_of_a_new_period(rng):
    seconds, values = relogged(rng, 10)
    whole, found = readings(values, seconds), FileDetection()
    found.fit("a", WatchConfig(channels=("a",)), {"a": whole[:2000]}, int(whole.time_us[1999]))
    judge(batches({"a": whole}, seconds[::5000]), ["a"], {"a": ""}, found)
    assert any("period changed" in doubt and "to 10 s" in doubt for doubt in found.doubts())


@pytest.mark.parametrize("turn", [360, 2 * math.pi])
@pytest.mark.parametrize("start", [0, -0.5])
@pytest.mark.parametrize("shift", [20, -20])
def test_an_angle_shifts_the_short_way_round(rng, turn, start, shift):
    found = detect(((rng.normal(0, 5, 4000) + shift * LATER) / 360 % 1 + start) * turn)
    (alarm,) = found.alarms.itertuples()
    assert alarm.bias * 360 / turn == pytest.approx(shift, abs=1)
    assert said(found, "angle")


@pytest.mark.parametrize(("angle", "turn"), [(True, 360), (["a"], 360), (True, 2 * math.pi), ("radians", 2 * math.pi)])
def test_an_angle_that_has_not_wrapped_can_be_declared(rng, angle, turn):
    (alarm,) = detect((rng.normal(350, 1, 4000) + 20 * LATER) % 360 * turn / 360, angle=angle).alarms.itertuples()
    assert alarm.bias * 360 / turn == pytest.approx(20, abs=0.5)


def test_an_angle_that_turns_right_round_is_one_alarm(rng):
    (alarm,) = detect((rng.normal(0, 5, 4000) + 180 * LATER) % 360).alarms.itertuples()
    assert abs(alarm.bias) == pytest.approx(180, abs=1)


@pytest.mark.parametrize(("heading", "angle"), [(0, False), (350, ["a"])])
def test_an_angle_may_be_a_member_of_a_group(rng, heading, angle):
    columns = {"b": rng.normal(1000, 300, 4000), "a": (rng.normal(heading, 2, 4000) + 20 * LATER) % 360}
    assert only_bias(detect_group(columns, angle=angle)).bias == pytest.approx(20, abs=1)


def test_only_a_watched_column_can_be_declared_an_angle():
    with pytest.raises(InputError, match='angle names "b", which is not watched'):
        detect({"a": ROW, "b": ROW}, channels=["a"], angle=["b"])


@pytest.mark.parametrize("rows", [10, 25])
def test_equal_values_far_from_the_level_are_a_shift(rng, rows):
    fallen, load = LATER & (3000 + rows > ROW), 40 * np.sin(ROW / 100)
    level = rng.normal(100, 1, 4000)
    for found, bias in (
        (detect(np.where(fallen, 0, level)), -100),
        (detect_group({"a": np.where(fallen, 0, level), "b": rng.normal(size=4000)}), -100),
        (detect({"a": np.where(fallen, 100, level + load), "load": load}, covariates=["load"]), -load[fallen].mean()),
    ):
        (alarm,) = found.alarms.itertuples()
        assert (alarm.kind, alarm.changed_at, alarm.bias) == ("bias", 3000, pytest.approx(bias, abs=2))


@pytest.mark.parametrize("first", [True, False])
def test_a_valve_that_stays_put_does_not_blind_its_group(rng, first):
    valve = {"valve": np.where(ROW < 2200, ROW // 20 % 2, 1)}
    others = {"a": rng.normal(size=4000) + 50 * LATER, "b": rng.normal(size=4000)}
    found = detect_group(valve | others if first else others | valve)
    alarm = found.alarms[found.alarms["kind"] == "bias"].iloc[-1]
    assert (alarm.changed_at, alarm.bias) == (3000, pytest.approx(50, abs=1))


@pytest.mark.parametrize("member", ["a", "c"])
@pytest.mark.parametrize("value", [0.5, np.nan])
@pytest.mark.parametrize("since", [2000, 2500, 2998])
def test_a_flat_or_missing_member_neither_blinds_its_group_nor_is_blamed(rng, member, value, since):
    columns = twins(rng)
    columns[member][since:] = value
    assert "bias" not in set(detect_group(columns).alarms["kind"])
    columns["b"] += 2 * LATER
    found = detect_group(columns)
    alarm = only_bias(found)
    assert 3000 <= alarm.raised_at < 3040
    assert alarm.bias == pytest.approx(2, abs=0.2)
    shares = found.shares.set_index("channel")["share"]
    assert shares["b"] > 0.95
    assert shares[member] == 0


def test_losing_the_shifted_member_clears_no_alarm(rng):
    columns = twins(rng)
    columns["c"] += 3 * (ROW >= 2500)
    columns["c"][3000:] = np.nan
    found = detect_group(columns)
    assert pd.isna(only_bias(found).cleared_at)
    assert "judged without c" in found.notes["g"][-1]


def run(fitted, parts, restoring=True):
    bank, episodes, scored = WatchSet(), {}, 0
    bank.put(0, fitted)
    for part in parts:
        progress = bank.advance(block_of(part))
        assert not progress.failures
        episodes |= {(episode.kind, episode.raised_us): episode for episode in progress.episodes}
        scored += sum(len(scores.time_us) for scores in progress.scores if scores.detector == "change-time")
        if restoring:
            bank.put(0, fitted, bank.save(0))
    for progress in [bank.finish()]:
        episodes |= {(episode.kind, episode.raised_us): episode for episode in progress.episodes}
        scored += sum(len(scores.time_us) for scores in progress.scores if scores.detector == "change-time")
    return repr(sorted(episodes.items())), scored


def fit_and_rest(by_channel, **settings):
    config = WatchConfig(channels=tuple(by_channel), **settings)
    fitted = fit_watch(config, {name: own[:2000] for name, own in by_channel.items()})
    return fitted, {name: own[2000:] for name, own in by_channel.items()}


@pytest.mark.parametrize("member", ["a", "c"])
def test_a_live_group_stops_waiting_for_a_silent_member(rng, member):
    columns = twins(rng)
    columns["b"] += 5 * (ROW >= 2300)
    fitted, later = fit_and_rest({name: readings(own, 60 * ROW) for name, own in columns.items()})
    later[member] = later[member][:100]
    bank = WatchSet()
    bank.put(0, fitted)
    for batch in batches(later, 60 * ROW[2000:2320]):
        if batch["b"].time_us[-1] < 60 * 2320 * SECOND_US and (episodes := bank.advance(block_of(batch)).episodes):
            break
    assert (episodes[0].kind, episodes[0].channel) == ("bias", "b")


def test_a_group_still_waits_for_a_member_that_is_uploaded_after_the_others(rng):
    fitted, later = fit_and_rest({name: readings(own, 60 * ROW) for name, own in twins(rng).items()})
    in_turn = [{name: own} for batch in batches(later, 60 * ROW[::500]) for name, own in batch.items()]
    assert run(fitted, in_turn) == run(fitted, [later]) == ("[]", 2000)


def test_results_do_not_depend_on_cuts_or_restarts(rng):
    seconds = np.cumsum(np.select([ROW < 2400, ROW < 2900, ROW < 3300], [60, 7, 300], 60))
    slow, columns = lfilter([1], [1, -0.8], rng.normal(size=4000)), twins(rng)
    columns["a"][2100:2300] = columns["a"][2100]
    columns["b"] += 3 * (ROW > 2200) + 3 * (ROW > 3500)
    group = {name: readings(own, seconds) for name, own in columns.items()}
    group |= {"a": group["a"][(ROW < 3400) | (ROW > 3700)], "c": group["c"][(ROW < 2250) | (ROW > 3100)]}
    counter = np.cumsum(rng.poisson(10 + 10 * LATER)) * ((ROW % 700 > 9) & (ROW < 3900))
    for by_channel, settings in (
        ({"a": readings(with_code(np.where(ON, 900 + slow + 30 * LATER, 0), -9999, rng), seconds)}, {}),
        ({"a": readings((slow + 180 * LATER) % 360, seconds)}, {}),
        ({"a": readings(counter, seconds)}, {"rate": True}),
        (group, {}),
    ):
        fitted, later = fit_and_rest(by_channel, **settings)
        cuts_s = rng.choice(later["a"].time_us, 60) / SECOND_US
        whole = run(fitted, [later])
        assert "bias" in whole[0]
        assert run(fitted, batches(later, cuts_s)) == whole


@pytest.mark.parametrize("rest", [0, 4])
def test_a_stop_is_neither_fitted_nor_judged_nor_stuck(rng, rest):
    running = ON & ~((ROW > 2200) & (ROW < 2900))
    found = detect(np.where(running, rng.normal(900, 15, 4000) + 150 * LATER, rest))
    (alarm,) = found.alarms.itertuples()
    assert (alarm.changed_at, alarm.bias) == (3000, pytest.approx(150, abs=5))
    assert pd.isna(alarm.cleared_at)
    assert f"exactly {rest} " in said(found, "rest")


def test_a_group_that_rests_together_is_judged_while_it_runs(rng):
    flow = (rng.normal(900, 15, 4000) + 150 * LATER) * ON
    found = detect_group({"flow": flow, "current": rng.normal(40, 1, 4000) * ON, "state": ON})
    (alarm,) = found.alarms.itertuples()
    assert alarm.bias == pytest.approx(150, abs=5)


def test_a_stop_is_a_fault_only_if_a_covariate_says_that_the_machine_should_run(rng):
    speed, weather = rng.normal(1400, 20, 4000) * ON, rng.normal(size=4000)
    flow = (speed / 10 + rng.normal(size=4000)) * ON * ~LATER
    assert 3000 <= detect({"a": flow, "speed": speed}, covariates=["speed"]).alarms["raised_at"].iloc[0] < 3010
    assert detect({"a": flow, "weather": weather}, covariates=["weather"]).alarms.empty


def test_a_machine_that_seldom_ran_raises_nothing_when_it_runs_and_is_not_trusted(rng):
    found = detect(rng.normal(36, 1, 4000) * (ROW % 1000 > 990))
    assert found.alarms.empty
    assert "too few to fit" in found.reports["a"].distrust


def test_the_pumps_of_a_water_network_are_quiet_on_their_nominal_data(reference):
    if not (path := reference / "data/assets/water_network.parquet").exists():
        pytest.skip("the water network is not among the public data")
    flows = pd.read_parquet(path)[:"2014-07-07 11:00"].filter(like="F_PU")
    assert monitor.detect(flows, flows).alarms.empty


def test_swings_of_the_nominal_data_raise_no_string_of_alarms_and_hide_no_shift(rng):
    level = np.where((ROW + rng.integers(-4, 5, 80).repeat(50)) % 50 < 13, 117, 96) + rng.normal(size=4000)
    assert len(detect(np.tile(level[:2000], 2), seconds=3600 * ROW).alarms) < 2
    alarms = detect(level + 15 * LATER, seconds=3600 * ROW).alarms
    assert (alarms["raised_at"] >= pd.Timestamp(3600 * 3000, unit="s")).any()


def test_after_a_step_in_the_nominal_data_the_later_level_is_fitted(rng):
    values = rng.normal(size=4000) + 20 * (ROW >= 150) + 30 * LATER
    for found, watch in (
        (detect(values, 500), "a"),
        (detect_group({"b": rng.normal(size=4000), "a": values}, nominal=500), "g"),
    ):
        (alarm,) = found.alarms.itertuples()
        assert (alarm.changed_at, alarm.bias) == (3000, pytest.approx(30, abs=0.5))
        assert "Only the later level is fitted" in said(found, "step", watch)
        assert found.reports[watch].distrust is None


def test_a_counter_that_reads_zero_for_a_while_has_no_rate_meanwhile(rng):
    counter = 5000.0 + np.cumsum(rng.poisson(10, 4000))
    assert detect(np.where(LATER & (ROW < 3010), 0, counter), rate=True).alarms.empty
    assert only_bias(detect(np.where(LATER, 0, counter), rate=True)).bias == pytest.approx(-10, abs=0.5)
