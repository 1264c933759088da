import numpy as np
import pandas as pd
import pytest

import monitor
from monitor import InputError, StateSpace
from monitor.core.block import block_of
from monitor.core.readings import Readings
from monitor.core.times import SECOND_US
from monitor.watch.fit.fitting import innovations
from monitor.watch.fitted import FittedWatch
from monitor.watch.watch_set import WatchSet
from tests.statespace.plants import ONE_SENSOR, TWO_SENSORS, VESSEL, vessel_run

ROWS = 1500
ROW = np.arange(ROWS)
FOULED = StateSpace(**VESSEL | {"Bu": [[0.07], [0]]}, C=[[0, 1]], R=[[0.01]])
NOISY = StateSpace(**VESSEL, C=[[0, 1]], R=[[0.09]])


def during(start, stop=ROWS):
    return ((start <= ROW) & (stop > ROW)).astype(float)


def at_operating_point(system):
    return {name: getattr(system, name) for name in ("A", "Bu", "C", "Q", "R")} | {"input_offset": [50]}


def watch(system=ONE_SENSOR, offset=0.0, lost_heat=0.0, options=None, change=None, **settings):
    """With the true matrices unless `options` says otherwise, which is quicker than identifying them."""
    data = vessel_run(system, ROWS, seed=1, lost_heat=lost_heat)
    data["contents"] += offset
    options = {"matrices": at_operating_point(system)} | (options or {})
    nominal = vessel_run(system, 1000, seed=0)
    return monitor.detect(nominal, change(data) if change else data, inputs=["heater"], state_space=options, **settings)


def only_alarm(result):
    assert len(result.episodes) == 1, result.alarms
    return result.alarms.iloc[0], result.episodes[0].diagnosis


def topics(result, *levels):
    return [(f.topic, f.text) for report in result.reports.values() for f in report.findings if f.level in levels]


@pytest.mark.parametrize("system", [ONE_SENSOR, TWO_SENSORS])
@pytest.mark.parametrize("options", [{}, {"matrices": None}])
def test_a_sensor_offset_is_one_alarm_from_onset_to_end(system, options):
    alarm, diagnosis = only_alarm(watch(system, offset=-during(300, 1000), options=options))
    assert (alarm.channel, alarm.kind, alarm.changed_at, diagnosis.suspect) == (
        "contents",
        "bias",
        300,
        "sensor contents",
    )
    assert alarm.raised_at <= 305
    assert 1000 <= alarm.cleared_at <= 1010
    assert alarm.bias == pytest.approx(-1, abs=0.08)
    assert alarm.statistic > alarm.threshold


@pytest.mark.parametrize("system", [ONE_SENSOR, TWO_SENSORS])
def test_a_weak_heater_is_put_down_to_the_input(system):
    alarm, diagnosis = only_alarm(watch(system, lost_heat=4 * during(300)))
    assert diagnosis.suspect == "input heater"
    assert (diagnosis.shares[0].channel, diagnosis.shares[0].bias) == ("heater", pytest.approx(-4, abs=0.2))
    assert alarm.bias == pytest.approx(-2, abs=0.1)
    assert abs(alarm.changed_at - 300) <= 2
    assert pd.isna(alarm.cleared_at)


@pytest.mark.parametrize(
    "options",
    [{"test": "window"}, {"test": "parity"}, {"robust": True}, {"degree": 1}, {"unknown_scale": True}, {"window": 10}],
    ids=str,
)
def test_every_form_of_the_test_raises_and_clears(options):
    alarm, diagnosis = only_alarm(watch(TWO_SENSORS, offset=2 * during(300, 1000), options=options))
    assert diagnosis.suspect == "sensor contents"
    assert 300 < alarm.raised_at < 330
    assert 1000 < alarm.cleared_at < 1040
    assert alarm.bias == pytest.approx(2, abs=0.1)


def test_a_slow_drift_is_one_alarm_whose_bias_follows():
    alarm, diagnosis = only_alarm(watch(TWO_SENSORS, offset=0.002 * np.maximum(ROW - 300, 0)))
    assert diagnosis.suspect == "sensor contents"
    assert alarm.raised_at < 500
    assert alarm.bias == pytest.approx(2.4, abs=0.2)


def test_a_creeping_offset_on_a_slow_plant_with_a_noisy_sensor_is_found_and_ends_cleanly():
    slow = StateSpace(A=[[0.92, 0], [0.017, 0.983]], Bu=[[0.08], [0]], C=[[0, 1]], Q=np.diag([1e-3, 0]), R=0.0225)
    frame = vessel_run(slow, 5000, seed=0)
    frame.loc[4000:4599, "contents"] -= 0.6 * np.minimum(np.arange(600) / 60, 1)
    alarm, _ = only_alarm(monitor.detect(frame[:3600], frame[3600:], inputs=["heater"], state_space={}))
    assert 4000 < alarm.raised_at < 4080
    assert 4600 < alarm.cleared_at < 4630


def test_a_shift_to_the_other_side_is_a_second_alarm():
    alarms = watch(offset=during(300, 800) - during(800)).alarms
    assert alarms["changed_at"].tolist() == [300, 800]
    assert alarms["bias"].tolist() == pytest.approx([1, -1], abs=0.1)
    assert alarms["cleared_at"].isna().tolist() == [False, True]


@pytest.mark.parametrize("system", [ONE_SENSOR, TWO_SENSORS])
def test_a_second_fault_gets_its_own_alarm(system):
    result = watch(system, offset=during(200, 1300), lost_heat=6 * during(500, 900))
    assert [episode.diagnosis.suspect for episode in result.episodes] == ["sensor contents", "input heater"]
    assert result.alarms["cleared_at"].tolist() == pytest.approx([1305, 905], abs=10)


def test_spikes_raise_nothing_but_a_gross_shift_does_at_once():
    spikes = 1000 * during(300, 301) + 2 * during(500, 502) - during(700, 701) + 1e200 * during(900, 901)
    assert watch(offset=spikes).alarms.empty
    assert only_alarm(watch(offset=1000 * during(300)))[0].raised_at < 305


def test_a_glitch_of_an_input_raises_nothing_but_a_lasting_wild_reading_does():
    assert watch(change=lambda data: data.assign(heater=data["heater"] + 1e6 * during(300, 301))).alarms.empty
    _, diagnosis = only_alarm(watch(change=lambda data: data.assign(heater=data["heater"] + 1e3 * during(300))))
    assert diagnosis.suspect == "input heater"


def test_data_without_noise_starts_quietly():
    frame = vessel_run(ONE_SENSOR, 1000, seed=0)
    frame["contents"] = 45 + ONE_SENSOR.response(frame[["heater"]].to_numpy() - 50)
    frame.loc[900:, "contents"] += 0.1
    assert monitor.detect(frame[:700], frame[700:], inputs=["heater"], state_space={}).alarms[
        "changed_at"
    ].tolist() == [900]


def test_gaps_and_missing_outputs_raise_nothing_and_hide_nothing():
    def holed(data):
        data = data.set_axis(pd.date_range("2025-01-01", periods=ROWS, freq="s"))
        data.loc[ROW % 7 == 0, "jacket"] = np.nan
        return data[(ROW % 41 != 0) & ~during(200, 480).astype(bool)]

    nominal = vessel_run(TWO_SENSORS, 1000, seed=0).set_axis(pd.date_range("2024-01-01", periods=1000, freq="s"))
    data = vessel_run(TWO_SENSORS, ROWS, seed=1)
    data["jacket"] += during(1000)
    alarm, diagnosis = only_alarm(monitor.detect(nominal, holed(data), inputs=["heater"], state_space={}))
    assert (alarm.channel, diagnosis.suspect) == ("jacket", "sensor jacket")
    assert alarm.changed_at == pd.Timestamp("2025-01-01") + pd.Timedelta(seconds=1000)


def test_a_frozen_sensor_is_stuck_and_a_resting_input_is_not():
    def frozen(data):
        data.loc[600:, "contents"] = data.loc[599, "contents"]
        return data

    assert watch(change=frozen).alarms[["channel", "kind"]].to_numpy().tolist() == [["contents", "stuck"]]


def test_a_stopped_plant_is_not_judged():
    nominal, data = (vessel_run(ONE_SENSOR, ROWS, seed).assign(on=1.0) for seed in (0, 1))
    data.loc[500:799, ["on", "contents"]] = 0.0
    assert monitor.detect(nominal, data, inputs=["heater"], state_space={}, run_while=("on", ">", 0)).alarms.empty


def test_nothing_alarms_below_the_tolerance():
    assert watch(offset=0.8 * during(300), tolerance=1).alarms.empty
    assert only_alarm(watch(offset=1.5 * during(300), tolerance=1))[0].bias == pytest.approx(1.5, abs=0.1)


def test_units_and_offsets_do_not_matter():
    nominal, data = vessel_run(ONE_SENSOR, 1000, seed=0), vessel_run(ONE_SENSOR, ROWS, seed=1)
    data["contents"] += during(300, 900)
    plain, *others = (
        monitor.detect(a + b * nominal, a + b * data, inputs=["heater"], state_space={}).alarms
        for a, b in ((0, 1), (1e9, 1e-3), (0, 1e-9))
    )
    for alarms in others:
        assert alarms[["changed_at", "raised_at"]].equals(plain[["changed_at", "raised_at"]])


def test_only_the_unknown_scale_form_ignores_louder_noise():
    noise = np.random.default_rng(2).normal(size=ROWS) * during(300)
    assert len(watch(offset=noise).alarms) >= 1
    assert watch(offset=noise, options={"unknown_scale": True}).alarms.empty


@pytest.mark.parametrize("noise", ["gaussian", "student", "understated"])
def test_false_alarms_keep_to_the_budget(noise):
    frame = vessel_run(ONE_SENSOR, 22_000, seed=3)
    rng = np.random.default_rng(4)
    extra = {"gaussian": 0, "student": 0.1 * rng.standard_t(3, len(frame)), "understated": rng.normal(size=len(frame))}
    frame["contents"] += extra[noise]
    options = {"matrices": at_operating_point(ONE_SENSOR)}
    result = monitor.detect(frame[:2000], frame[2000:], 2000, 0, inputs=["heater"], state_space=options)
    assert len(result.alarms) <= 10
    assert ("noise" in dict(topics(result, "warning"))) == (noise != "gaussian")


def test_an_offset_on_an_integrator_stays_in_alarm_although_it_leaves_no_trace():
    tank, rng = StateSpace(A=1, C=1, Q=1e-3, R=1e-2, Bu=0.1), np.random.default_rng(0)
    flow = np.repeat(rng.normal(size=125), 20)
    frame = pd.DataFrame({"level": 100 + tank.simulate(2500, rng, flow)[:, 0], "flow": flow + 7})
    frame.loc[1300:2199, "level"] += 2
    result = monitor.detect(frame[:1000], frame[1000:], inputs=["flow"], state_space={"matrices": tank})
    alarm, diagnosis = only_alarm(result)
    assert (alarm.changed_at, diagnosis.suspect) == (1300, "sensor level")
    assert 2200 <= alarm.cleared_at <= 2210
    assert "show only as they begin" in dict(topics(result, "note"))["invisible"]
    assert result.watches["level"].model.matrices.input_offset == pytest.approx([7], abs=0.05)


def test_a_model_without_inputs_starts_afresh_after_a_gap():
    walk = StateSpace(A=1, C=1, Q=1e-2, R=1e-2)
    index = pd.date_range("2025-01-01", periods=20_000, freq="s")
    frame = pd.DataFrame(walk.simulate(20_000, np.random.default_rng(0)), index)
    data = pd.concat([frame[1000:1500], frame[-500:] + 5])
    assert monitor.detect(frame[:1000], data, state_space={"matrices": walk}).alarms.empty


def test_named_directions_and_what_cannot_be_told_apart():
    directions = [
        {"name": "leak", "Bf": [0, -1]},
        {"name": "fouling", "Bf": [-0.1, 0]},
        {"name": "soot", "Bf": [-1, 0]},
    ]
    result = watch(TWO_SENSORS, lost_heat=4 * during(300), options={"directions": directions})
    _, diagnosis = only_alarm(result)
    assert diagnosis.suspect in ("fouling", "soot")
    assert "fits nearly as well" in diagnosis.notes[1]
    assert "fouling and soot" in dict(topics(result, "warning"))["indistinguishable"]


def test_a_direction_that_the_test_cannot_see_is_reported():
    s = StateSpace(A=np.diag([1.0, 0.5]), C=np.eye(2), Q=0.01 * np.eye(2), R=np.eye(2))
    frame = pd.DataFrame(s.simulate(400, np.random.default_rng(0)), columns=["a", "b"])
    result = monitor.detect(frame, frame, state_space={"matrices": s, "test": "parity"})
    assert dict(topics(result, "warning"))["invisible"].endswith("constant fault in: sensor a.")


def switching(faulty):
    def change(data):
        data.loc[400:999, "contents"] = vessel_run(faulty, ROWS, seed=1)["contents"]
        return data

    return change


FAULT_MODELS = [{"name": name, "matrices": at_operating_point(s)} for name, s in (("fouled", FOULED), ("noisy", NOISY))]


@pytest.mark.parametrize(("name", "faulty"), [("fouled", FOULED), ("noisy", NOISY)])
def test_the_likelihood_ratio_names_the_fault_model(name, faulty):
    result = watch(change=switching(faulty), options={"fault_models": FAULT_MODELS}, detector="likelihood-ratio")
    alarm, diagnosis = only_alarm(result)
    assert diagnosis.suspect == f"fault model {name}"
    assert 400 <= alarm.raised_at < 430
    assert 1000 <= alarm.cleared_at < 1080


def test_the_likelihood_ratio_is_quiet_on_healthy_data_with_spikes():
    spikes = 1000 * during(300, 301) - 5 * during(700, 701)
    assert watch(offset=spikes, options={"fault_models": FAULT_MODELS}, detector="likelihood-ratio").alarms.empty


def readings_of(frame, start=0, stop=None):
    part = frame[start:stop]
    time_us = part.index.to_numpy() * SECOND_US
    return {name: Readings(time_us, part[name].to_numpy(), part[name].notna().to_numpy()) for name in part}


def run(fitted, frame, cuts, restore=False):
    bank, episodes, rows = WatchSet(), {}, {}
    bank.put(7, fitted)
    for start, stop in zip([0, *cuts], [*cuts, None], strict=True):
        progress = bank.advance(block_of(readings_of(frame, start, stop)))
        assert not progress.failures
        episodes |= {(e.kind, e.channel, e.raised_us): repr(e) for e in progress.episodes}
        for part in (*progress.scores, *progress.expectations):
            columns = [column for column in vars(part).values() if isinstance(column, np.ndarray)]
            rows.setdefault(getattr(part, "detector", "expected"), []).extend(zip(*columns, strict=True))
        if restore:
            state, bank = bank.save(7), WatchSet()
            bank.put(7, FittedWatch.model_validate_json(fitted.model_dump_json()), state)
    return episodes, {name: sorted(found) for name, found in rows.items()}


@pytest.mark.parametrize("detector", ["window-glr", "likelihood-ratio"])
def test_the_output_is_the_same_however_the_stream_is_cut_or_restored(detector):
    fault = {"name": "noisy", "matrices": at_operating_point(TWO_SENSORS) | {"R": 0.1 * np.eye(2)}}
    fitted = watch(TWO_SENSORS, options={"fault_models": [fault]}, detector=detector).watches["contents"]
    rng = np.random.default_rng(0)
    frame = vessel_run(TWO_SENSORS, ROWS, seed=5, lost_heat=5 * during(500, 700))
    frame["contents"] += during(200, 900) + 50 * during(100, 101) + rng.normal(size=ROWS) * during(1100, 1300)
    frame = frame.mask(rng.random(frame.shape) < 0.01).drop(range(950, 990)).drop([20, 21])
    whole = run(fitted, frame, [])
    assert len(whole[0]) >= 2
    assert run(fitted, frame, sorted({*range(195, 230), *rng.integers(1, 1400, 100)})) == whole
    assert run(fitted, frame, sorted({201, 204, 210, 505, 950, *rng.integers(1, 1400, 10)}), restore=True) == whole


def test_expectations_show_the_offset_for_as_long_as_it_lasts():
    fitted = watch().watches["contents"]
    frame = vessel_run(ONE_SENSOR, ROWS, seed=1)
    frame["contents"] += during(300)
    _, _, time_us, observed, expected = np.array(run(fitted, frame, [])[1]["expected"]).T
    residual, late = observed - expected, time_us >= 300 * SECOND_US
    assert (residual[~late].mean(), residual[late].mean()) == pytest.approx((0, 1), abs=0.04)
    assert np.mean(np.abs(residual[~late]) < fitted.bands[0].high) > 0.98
    shifted = innovations(fitted, readings_of(frame, 400)).mean()
    assert shifted == pytest.approx(fitted.gain[0, 0], abs=0.02)


def test_a_damaged_state_is_refused():
    with pytest.raises(InputError, match="damaged"):
        WatchSet().put(1, watch().watches["contents"], b"\x01 not a state")


@pytest.mark.parametrize(
    ("options", "settings", "message"),
    [
        ({"matrices": TWO_SENSORS}, {}, "wrong shape: the model has 2 outputs .* but the watch has 1 output channel"),
        ({"matrices": "A = 1\nC = 1\nQ = 1\nR = 1"}, {}, "the model has 0 inputs .* the watch has 1 input channel"),
        ({"matrices": at_operating_point(ONE_SENSOR) | {"R": -1}}, {}, "R is not positive definite"),
        ({"test": "parity", "window": 3, "degree": 1}, {}, "window of 3 samples is too short for this model"),
        ({"directions": [{"name": "x", "Df": [1, 1]}]}, {}, "Df of 'x' has the wrong shape"),
        ({"directions": [{"name": "x"}]}, {}, "has no effect"),
        ({"fault_models": [{"name": "x", "matrices": TWO_SENSORS}]}, {}, "fault model 'x' has 2 outputs"),
        ({}, {"detector": "likelihood-ratio"}, "needs at least one fault model"),
        ({}, {"detector": "guess"}, "choose window-glr or likelihood-ratio"),
        (
            {
                "matrices": at_operating_point(FOULED),
                "fault_models": [{"name": "x", "matrices": at_operating_point(ONE_SENSOR)}],
            },
            {},
            "fits the nominal data better",
        ),
    ],
)
def test_mistakes_are_named(options, settings, message):
    with pytest.raises(InputError, match=message):
        watch(options=options, **settings)


def test_an_input_that_never_moved_is_named():
    frame = vessel_run(ONE_SENSOR, 40, seed=0).pipe(lambda run: pd.concat([run] * 5, ignore_index=True))
    with pytest.raises(InputError, match='the input "heater" never moved in the nominal range'):
        monitor.detect(frame, frame, inputs=["heater"], state_space={})
    given = monitor.detect(frame, frame, inputs=["heater"], state_space={"matrices": ONE_SENSOR})
    assert "never moved" in dict(topics(given, "warning"))["input"]


def test_the_hair_dryer(reference):
    frame = pd.DataFrame(np.loadtxt(reference / "data/daisy/dryer.dat"), columns=["heater", "air"])
    nominal, data = frame[:500], frame[500:]
    assert monitor.detect(nominal, data, inputs=["heater"], state_space={}).alarms.empty
    offset = frame["air"].std() / 2
    faulty = data.assign(air=data["air"] + offset * (data.index >= 700))
    alarm, diagnosis = only_alarm(monitor.detect(nominal, faulty, inputs=["heater"], state_space={}))
    assert (diagnosis.suspect, alarm.changed_at) == ("sensor air", 700)
    assert alarm.bias == pytest.approx(offset, rel=0.3)
    plain = monitor.detect(nominal[["air"]], faulty[["air"]]).alarms
    assert alarm.raised_at < min([705, *plain["raised_at"]])
