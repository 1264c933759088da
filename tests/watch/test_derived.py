import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import monitor
from monitor import InputError
from monitor.core.block import block_of
from monitor.core.times import SECOND_US
from monitor.watch.config import WatchConfig
from monitor.watch.fit.fitting import fit_watch, innovations
from monitor.watch.fitted import FittedWatch
from monitor.watch.watch_set import WatchSet
from testbed import wind_turbine
from tests.watch.streams import batches, readings

ROW = np.arange(5000)
NOISE = np.random.default_rng(0).normal(size=(4, 5000))
LOAD = 50 + 30 * np.sin(ROW / 150) + NOISE[0]
SPEED = np.where(ROW % 1000 < 700, 150.0, 0.0)
RUNNING = {"channel": "speed", "operator": ">", "value": 100}


def detect(columns, **settings):
    frame = pd.DataFrame(columns)
    return monitor.detect(frame[:2000], frame[2000:], **settings)


def run(fitted, parts, restart=False):
    bank, results = WatchSet(), []
    bank.put(7, fitted)
    for part in parts:
        results.append(bank.advance(block_of(part)))
        assert not results[-1].failures
        if restart:
            bank.put(7, fitted, bank.save(7))
    return results


def fit(data, **settings):
    nominal = {name: member[member.time_us < 2000 * SECOND_US] for name, member in data.items()}
    later = {name: member[member.time_us >= 2000 * SECOND_US] for name, member in data.items()}
    return fit_watch(WatchConfig.parse(settings), nominal), later


@pytest.mark.parametrize("noise", [NOISE[1], NOISE[1] * LOAD / 50], ids=["even", "uneven"])
def test_a_covariate_reveals_a_bias_that_the_load_would_hide(noise):
    columns = {"y": 0.01 * LOAD**2 + noise + 2 * (ROW >= 3500), "load": LOAD}
    assert detect(columns, channels=["y"]).alarms.empty
    (alarm,) = detect(columns, covariates=["load"]).alarms.itertuples()
    assert alarm.changed_at == pytest.approx(3500, abs=8)
    assert alarm.bias == pytest.approx(2, abs=0.2)
    assert pd.isna(alarm.cleared_at)


def test_a_long_stay_in_the_noisy_range_raises_no_alarm():
    load = np.where(ROW < 2000, LOAD, 78 + NOISE[0])
    columns = {"y": load + NOISE[1] * (load / 50) ** 2, "load": load}
    assert detect(columns, covariates=["load"], tolerance=0).alarms.empty


def test_a_covariate_beyond_its_nominal_range_pauses_the_watch_and_says_so():
    load = np.where(abs(ROW - 3000) < 200, 150, LOAD)
    columns = {"y": 0.01 * load**2 + NOISE[1], "load": load}
    found = detect(columns, covariates=["load"])
    assert found.alarms.empty
    (note,) = found.notes["y"]
    assert note.startswith("399 samples were not judged: load has left its nominal range of 1")
    fitted, later = fit({name: readings(v) for name, v in columns.items()}, channels=["y"], covariates=["load"])
    first, second, third = (progress.pauses for progress in run(fitted, batches(later, [2500, 3000]), restart=True))
    assert (first, third) == ({}, {7: None})
    assert second[7].startswith("out of range: load")


def test_a_stopped_machine_is_neither_biased_nor_stuck():
    since_start = ROW % 1000
    value = np.where(SPEED > 0, 10 + NOISE[1] - 8 * (since_start < 20) + 3 * (ROW >= 4300), 0)
    found = detect({"y": value, "speed": SPEED}, run_while=[RUNNING], settle="20s")
    assert found.alarms[["kind", "changed_at"]].to_numpy().tolist() == [["bias", pytest.approx(4300, abs=3)]]
    assert found.alarms["cleared_at"].isna().all()


def test_a_sensor_that_fails_while_the_machine_runs_is_reported():
    value = np.where(SPEED > 0, NOISE[1], 0)
    value[2200:2400], value[3200:3300] = 1.5, np.nan
    fitted, later = fit({"y": readings(value), "speed": readings(SPEED)}, channels=["y"], run_while=[RUNNING])
    found = [(e.kind, e.changed_us // SECOND_US) for e in run(fitted, [later])[0].episodes]
    assert found == [("stuck", 2200), ("bad-quality", 3200)]


@pytest.mark.parametrize("later_rate", [13, 0])
def test_the_rate_of_a_counter_that_rolls_over_and_is_reset(later_rate):
    total = np.cumsum(np.random.default_rng(0).poisson(np.where(ROW < 4000, 10, later_rate)))
    counter = (total - np.where(ROW >= 3000, total[3000], 0)) % 4096
    assert "Watch its rate" in detect({"n": counter}).reports["n"].distrust
    found = detect({"n": counter}, rate=True)
    assert found.reports["n"].distrust is None
    (alarm,) = found.alarms.itertuples()
    assert (alarm.kind, alarm.changed_at) == ("bias", pytest.approx(4000, abs=15))
    assert alarm.bias == pytest.approx(later_rate - 10, abs=0.5)


def test_a_counter_with_a_perfectly_steady_rate_is_quiet():
    assert detect({"hours": 1e4 + ROW / 3600}, rate=True).alarms.empty


def test_a_run_condition_that_never_held_is_named():
    with pytest.raises(InputError, match="speed > 100 does not hold, or has not settled, in 2,000"):
        detect({"y": NOISE[1], "speed": 0 * SPEED}, run_while=[RUNNING])


def plant():
    """Two counters whose rates follow a load, all on their own clocks, with stops and a fault that comes and goes."""
    fault = 8 * ((ROW > 2300) & (ROW < 2600)) - 9 * (ROW > 3300)
    rates = [(LOAD + noise * LOAD / 30) * (SPEED > 0) for noise in NOISE[1:3]]
    return {
        "a": readings(np.cumsum(rates[0] + fault * (SPEED > 0))[:4000] % 9999),
        "b": readings(np.cumsum(rates[1])[:4000], ROW[:4000] - 0.3),
        "load": readings(np.where(ROW % 97 == 0, np.nan, LOAD)[:4000], ROW[:4000] - 0.1),
        "speed": readings(SPEED[:4000:20], ROW[:4000:20] - 0.5),
    }


@pytest.mark.parametrize("channels", [["a"], ["a", "b"]])
@pytest.mark.parametrize("seed", range(3))
def test_everything_combines_and_is_the_same_however_it_is_cut_or_restored(channels, seed):
    settings = {"covariates": ["load"], "run_while": [RUNNING], "settle": "3s", "rate": True}
    fitted, later = fit(plant(), channels=channels, **settings)
    stored = FittedWatch.model_validate_json(fitted.model_dump_json())
    assert stored == fitted
    rng = np.random.default_rng(seed)
    cuts = np.r_[rng.uniform(2000, 4000, 25), 2295 + rng.random() + np.arange(20)]
    whole, parts = run(fitted, [later]), run(stored, batches(later, cuts, {"load": 4}), restart=True)

    def episodes(results):
        return list({(e.kind, e.raised_us): e for progress in results for e in progress.episodes}.values())

    def column(results, detector, field):
        return np.concatenate([getattr(s, field) for p in results for s in p.scores if s.detector == detector])

    assert repr(episodes(parts)) == repr(episodes(whole))  # as text, since NaN is not equal to itself
    assert [(e.channel, round(e.bias), e.cleared_us is None) for e in episodes(whole)] == [("a", 8, 0), ("a", -9, 1)]
    for threshold in fitted.thresholds:
        for field in ("time_us", "statistic", "bias", "bias_sd", "beta", "onset_us", "about"):
            assert_array_equal(column(parts, threshold.detector, field), column(whole, threshold.detector, field))
    (expectations,) = whole[0].expectations
    faulty = (expectations.about == 0) & (expectations.time_us > 3300 * SECOND_US)
    assert (expectations.observed - expectations.expected)[faulty].mean() == pytest.approx(-9, abs=0.5)


@pytest.mark.parametrize("channels", [["a"], ["a", "b"]])
def test_the_mixture_describes_the_innovations(channels):
    data = {name: member[member.time_us < 2300 * SECOND_US] for name, member in plant().items()}
    fitted, _ = fit(data, channels=channels, covariates=["load"], run_while=[RUNNING], rate=True)
    assert_allclose(innovations(fitted, data).var(axis=0), np.diag(fitted.mixture.covariance), rtol=0.15)


def test_a_slow_channel_in_a_group_is_pointed_out():
    fitted, _ = fit({"a": readings(NOISE[0]), "b": readings(NOISE[1, ::10], ROW[::10])}, channels=["a", "b"])
    assert any("put b first" in finding.text for finding in fitted.report.findings if finding.level == "warning")


def test_damaged_state_is_refused():
    fitted, _ = fit({"y": readings(ROW)}, channels=["y"], rate=True)
    bank = WatchSet()
    bank.put(1, fitted)
    with pytest.raises(InputError, match="damaged"):
        bank.put(1, fitted, bank.save(1)[:-1])


def test_a_turbine_that_loses_a_tenth_of_its_power(reference):
    turbine = wind_turbine.read_turbine(reference)
    spring, winter = (turbine[months] for months in wind_turbine.NOMINAL.values())
    stretch = turbine["2018-08-23":"2018-09-05"]
    assert wind_turbine.first_loss(spring, stretch, ["wind"])[0] is None
    assert wind_turbine.first_loss(spring, stretch * [0.9, 1], ["wind"])[0] is not None
    assert "leave it out" in wind_turbine.first_loss(winter, stretch, ["wind"])[1].reports["power"].distrust
