from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import monitor
from monitor.core.errors import ConflictError, NotFoundError
from monitor.engine.actor import LOCAL_USER
from monitor.engine.live import learning, learning_data, state
from monitor.store import samples
from monitor.watch.config import WatchConfig
from monitor.watch.fit import request
from testbed.server import wait_until
from tests.engine.site import at, noise, span

STEPS = [(1400, 1700, 3), (2100, None, -3)]


def outcome(site, watch):
    scores = site.engine.charts.scores(watch, span(0, 1e5), points=10**6)
    alarms = [(a.kind, a.raised_us, a.changed_us, a.cleared_us, a.bias) for a in site.alarms() if a.watch == watch]
    return alarms, {name: frame.fillna(0).to_numpy().tolist() for name, frame in scores.items()}


def test_a_channel_learns_from_its_first_thousand_samples_and_watches_the_next(site):
    values = noise(1001)
    site.feed("a", values[:999])
    assert (site.state("a"), site.engine.fleet.watch("a").learned_samples) == ("learning", 999)
    site.feed("a", values[999:], first=999)
    assert site.state("a") == "normal"
    assert np.array_equal(site.engine.models.nominal("a", 1)["a"].value, values[:1000])


def test_the_engine_raises_what_detect_does(site):
    values = noise(2400, steps=STEPS)
    site.feed("a", values)
    frame = pd.DataFrame({"a": values}, pd.date_range("2025-01-01", periods=2400, freq="s", tz="UTC"))
    expected = monitor.detect(frame[:1000], frame[1000:]).alarms
    assert len(expected) == 2
    assert [(a.raised_us * 1000, a.bias) for a in site.alarms()] == [
        (a.raised_at.value, a.bias) for a in expected.itertuples()
    ]
    assert set(outcome(site, "a")[1]) == {"glr", "change-time", "sequential-em"}


@pytest.mark.parametrize("interruption", ["restart", "crash"])
def test_results_do_not_depend_on_batches_or_restarts(make_site, interruption):
    columns = {"a": noise(2400, 1, STEPS), "b": noise(2400, 2)}
    rows = [(name, second, values[second]) for second in range(2400) for name, values in columns.items()]
    whole, cut = make_site(), make_site()
    for site in (whole, cut):
        site.send(rows[:2])
        site.engine.fleet.create("pair", WatchConfig(channels=("a", "b")), LOCAL_USER)
    whole.send(rows[2:])
    edges = [2, 1999, 2001, 2790, 2803, 2812, 2850, 3399, 3410, 4205, 4230, 4800]
    for first, end in pairwise(edges):
        cut.send(rows[first:end])
        getattr(cut, interruption)()
    for watch in ("a", "pair"):
        assert len(outcome(whole, watch)[0]) == 2
        assert outcome(cut, watch) == outcome(whole, watch)


@pytest.mark.parametrize("silent", ["a", "c"])
def test_a_group_goes_on_without_a_silent_member_across_a_restart(site, silent):
    values = {"a": noise(3000, 1), "b": noise(3000, 2, [(2700, None, 5)]), "c": noise(3000, 3)}
    site.send([(name, 0, own[0]) for name, own in values.items()])
    site.engine.fleet.create("trio", WatchConfig(channels=("a", "b", "c")), LOCAL_USER)
    for first, end in pairwise([1, 1200, 1400, 2000, 2500, 2800]):
        talking = [name for name in values if name != silent or first < 1200]
        site.send([(name, second, values[name][second]) for second in range(first, end) for name in talking])
        if end == 2000:
            site.restart()
    (alarm,) = [alarm for alarm in site.alarms("bias") if alarm.watch == "trio"]
    assert (alarm.channel, alarm.changed_us) == ("b", at(2700))


def test_results_do_not_depend_on_when_the_fit_was_made(make_site, monkeypatch):
    values = noise(2400, steps=STEPS)
    prompt, delayed = make_site(), make_site()
    prompt.feed("a", values)
    with monkeypatch.context() as patch:
        patch.setattr(state.LiveState, "learn", lambda *_, **__: None)
        delayed.feed("a", values[:2300])
    monkeypatch.setattr(learning_data, "READ_WHOLE", 300)
    monkeypatch.setattr(samples, "CHUNK_SAMPLES", 400)
    delayed.feed("a", values[2300:], first=2300)
    assert outcome(delayed, "a") == outcome(prompt, "a")


def test_many_watches_learn_in_worker_processes_with_the_same_results(make_site, monkeypatch):
    columns = {name: noise(2400, seed, STEPS) for seed, name in enumerate("abcde")}
    rows = [(name, second, values[second]) for second in range(2400) for name, values in columns.items()]
    inline, away = make_site(), make_site()
    inline.send(rows)
    monkeypatch.setattr(learning, "FITS_INLINE", 2)
    monkeypatch.setattr(learning, "FITS_AT_ONCE", 3)
    monkeypatch.setattr(request, "fit_watch", None)  # so that only another process can fit
    away.send(rows[:6000])
    away.engine.fleet.switch("e", False, LOCAL_USER)
    away.send(rows[6000:])
    wait_until(lambda: not away.engine.fleet.counts()["learning"], 300)
    assert [outcome(away, name) for name in "abcd"] == [outcome(inline, name) for name in "abcd"]
    assert away.state("e") == "off"


def test_a_fit_that_fails_stops_that_watch_visibly_and_no_other(site, monkeypatch):
    fit_watch = request.fit_watch
    with monkeypatch.context() as patch:
        patch.setattr(
            request, "fit_watch", lambda config, nominal: 1 / 0 if "a" in nominal else fit_watch(config, nominal)
        )
        values = noise(1700, steps=[(1500, None, 4)])
        site.send([(name, second, value) for second, value in enumerate(values) for name in "ab"])
    assert (site.state("a"), site.state("b")) == ("failed", "alarm")
    assert "ZeroDivisionError" in site.engine.fleet.watch("a").note
    site.engine.fleet.switch("a", True, LOCAL_USER)
    assert site.state("a") == "alarm"


def test_a_new_watch_judges_the_history_after_its_nominal_range(site):
    load = np.random.default_rng(5).uniform(0, 100, 1500)
    heat = 0.5 * load + noise(1500, steps=[(1200, None, 4)])
    site.send([row for n in range(1500) for row in (("m/load", n, load[n]), ("m/heat", n, heat[n]))])
    config = WatchConfig(channels=("m/heat",), covariates=("m/load",))
    site.engine.fleet.create("m/heat given load", config, LOCAL_USER, span(0, 799))
    (alarm,) = [alarm for alarm in site.alarms() if alarm.watch == "m/heat given load"]
    assert alarm.channel == "m/heat"
    assert abs(alarm.changed_us - at(1200)) <= 5e6
    seen = site.engine.charts.expectations(alarm.watch, span(1300, 1499))["m/heat"]
    assert (seen["observed"] - seen["expected"]).mean() == pytest.approx(4, abs=0.4)
    with pytest.raises(ConflictError):
        site.engine.fleet.create("m/heat", config, LOCAL_USER)
    with pytest.raises(NotFoundError, match="m/speed"):
        site.engine.fleet.create("other", config.changed(covariates=("m/speed",)), LOCAL_USER)


def test_a_run_flag_sent_only_on_change_holds_from_before_the_nominal_range(site):
    site.send([("m/on", 0, 1.0)])
    site.feed("m/heat", noise(2500, steps=[(1500, None, 4)]), first=10)
    config = WatchConfig.parse(
        {"channels": ["m/heat"], "run_while": [{"channel": "m/on", "operator": ">", "value": 0}]}
    )
    site.engine.models.save(site.engine.models.fit("m/heat", config, by=LOCAL_USER), LOCAL_USER)
    assert site.state("m/heat") == "alarm"


def test_a_watch_that_is_off_stores_samples_and_raises_nothing(alarmed):
    alarmed.engine.fleet.switch("pump/flow", False, LOCAL_USER, "sensor removed")
    alarmed.feed("pump/flow", noise(600, 1, [(0, 300, -9)]), first=1700)
    alarmed.wait(3600)
    assert (alarmed.state("pump/flow"), [alarm.state for alarm in alarmed.alarms()]) == ("off", ["closed"])
    alarmed.engine.fleet.switch("pump/flow", True, LOCAL_USER)
    assert (alarmed.state("pump/flow"), len(alarmed.alarms())) == ("normal", 1)
    assert alarmed.engine.fleet.channel("pump/flow").samples == 2300


def test_charts_keep_a_spike_and_break_at_a_gap(site):
    values = noise(20_000)
    values[12_345] = 99
    site.feed("a", values[:15_000])
    site.feed("a", values[15_000:], first=40_000)
    frame = site.engine.charts.signal("a", span(0, 50_000), points=400)[0]
    assert len(frame) < 400
    assert frame.loc[frame["value"].idxmax(), "time_us"] == at(12_345)
    assert frame.loc[frame["value"].isna(), "time_us"].tolist() == [at(14_999) + 1]
    assert site.engine.fleet.sparklines(site.engine.fleet.watches(), 5)["a"].tolist() == values[-5:].tolist()
