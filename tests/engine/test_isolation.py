"""One bad sample, text, watch or batch costs no other, and a watch that cannot see does not look healthy."""

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from monitor.core.errors import InputError, UnavailableError
from monitor.engine.actor import LOCAL_USER
from monitor.engine.live import state, writer
from monitor.sources.batch import Rejection
from monitor.store import samples
from monitor.watch.config import WatchConfig
from monitor.watch.results import StepResult
from monitor.watch.selection import Selection, Span
from monitor.watch.watch_set import WatchSet
from testbed.server import wait_until
from tests.engine.site import START_US, at, batch_of, noise, span


def send_bad(site, channel, first, count):
    site.send([(channel, first + n, np.nan, False) for n in range(count)])


def test_broken_unicode_in_a_reason_or_unit_costs_no_sample(site):
    batch = replace(batch_of([("a", 1, 1.0)]), units={"a": "\udcb0C"}, rejected=(Rejection(1, '"\ud800" is odd'),))
    assert site.engine.inflow.ingest(batch, "test").stored == 1
    assert site.engine.inflow.rejections()[0].reason == '"\\ud800" is odd'


@pytest.mark.filterwarnings("ignore:overflow")
def test_extreme_values_stop_neither_intake_nor_retention(make_site):
    site = make_site(retention={"samples": "1min", "rollup_period": "1min"})
    wild = noise(1500)
    wild[1100:1200], wild[1200:1220] = np.linspace(1e308, 1.7e308, 100), -1.7e308
    columns = {"wild": wild, "huge": noise(1500) * 1e307, "tiny": noise(1500) * 1e-320, "sound": noise(1500)}
    assert site.send([(name, n, own[n]) for name, own in columns.items() for n in range(1500)]).stored == 6000
    site.engine.tidy()
    site.crash()
    assert (site.state("sound"), site.engine.problem()) == ("normal", None)
    assert [alarm for alarm in site.alarms("bias") if alarm.watch == "wild"]
    assert np.isfinite(site.engine.charts.rollups("wild", span(0, 1500))["mean"]).all()


def test_a_batch_that_cannot_be_stored_does_not_take_its_neighbours_along(site, monkeypatch):
    append, held, go = samples.append_samples, threading.Event(), threading.Event()
    monkeypatch.setattr(samples, "append_samples", lambda db, new: 1 / 0 if 13 in new["value"] else append(db, new))
    with ThreadPoolExecutor(4) as pool:
        pool.submit(site.engine._context.write, lambda *_: (held.set(), go.wait(60)))
        held.wait(60)
        sent = [pool.submit(site.send, [(f"c{value}", 0, value)]) for value in (12, 13, 14)]
        wait_until(lambda: site.engine.inflow.backlog().samples == 3, 60)
        go.set()
    assert isinstance(sent[1].exception(), UnavailableError)
    assert (sent[0].result().stored, sent[2].result().stored) == (1, 1)


def test_a_command_that_is_refused_halfway_leaves_nothing_in_memory(site):
    def command(live, db, now_us):
        live.channels.register(["ghost"])
        raise InputError("no")

    with pytest.raises(InputError):
        site.engine._context.write(command)
    site.feed("a", [1.0])
    assert ([channel.name for channel in site.engine.fleet.channels()], site.engine.problem()) == (["a"], None)


def test_a_model_that_cannot_be_started_stops_only_its_watch(site, monkeypatch):
    put = WatchSet.put
    monkeypatch.setattr(WatchSet, "put", lambda bank, key, *rest: put(bank, key, *rest) if key else 1 / 0)
    site.send([(name, n, value) for n, value in enumerate(noise(1100)) for name in "ab"])
    assert (site.state("a"), site.state("b")) == ("failed", "normal")


def test_a_watch_that_is_retried_judges_the_batch_on_which_it_failed(site, monkeypatch):
    values = noise(2000, steps=[(1400, 1600, 4)])
    site.feed("a", values[:1200])
    with monkeypatch.context() as patch:
        patch.setattr(WatchSet, "advance", lambda *_: StepResult(failures={0: "broken"}))
        site.feed("a", values[1200:], first=1200)
    assert site.state("a") == "failed"
    site.engine.fleet.switch("a", True, LOCAL_USER)
    assert [alarm.state for alarm in site.alarms()] == ["returned"]
    times_us = site.engine.charts.scores("a", span(0, 2000), points=10**6)["change-time"]["time_us"]
    assert times_us.tolist() == [at(n) for n in range(1000, 2000)]


def test_an_active_alarm_does_not_hide_that_its_watch_has_failed(alarmed, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(WatchSet, "advance", lambda *_: StepResult(failures={0: "broken"}))
        alarmed.feed("pump/flow", noise(300, 1), first=1700)
    assert (alarmed.state("pump/flow"), [alarm.active for alarm in alarmed.alarms()]) == ("failed", [True])
    alarmed.engine.fleet.switch("pump/flow", True, LOCAL_USER)
    (alarm,) = alarmed.alarms()
    assert at(1700) <= alarm.cleared_us < at(1900)


def test_a_clock_task_that_keeps_failing_is_a_problem(site, monkeypatch):
    monkeypatch.setattr(state.LiveState, "tick", lambda *_: 1 / 0)
    own = site.engine._context.writer

    def keep_house(*_):
        own._ticking, own._ticked_s = True, 0.0

    own.do(keep_house)
    own.do(lambda *_: None)
    assert "ZeroDivisionError" in site.engine.problem()


def test_a_long_catch_up_is_not_a_stall(site, monkeypatch):
    site.feed("a", noise(2000))
    own, advance, problems = site.engine._context.writer, WatchSet.advance, []

    def slowly(*arguments):
        problems.append(own.problem())
        own._turned_s -= 0.6 * writer.STALLED_S
        return advance(*arguments)

    monkeypatch.setattr(samples, "CHUNK_SAMPLES", 300)
    monkeypatch.setattr(WatchSet, "advance", slowly)
    site.engine.fleet.create("again", WatchConfig(channels=("a",)), LOCAL_USER)
    assert problems == [None] * 4


def test_a_nominal_range_may_end_at_time_zero(site):
    site.feed("a", noise(900), first=-START_US // 10**6 - 499)
    site.engine.fleet.create("early", WatchConfig(channels=("a",)), LOCAL_USER, Span(start_us=-(10**9), end_us=0))
    assert len(site.engine.models.nominal("early", 1)["a"]) == 500


def test_every_watch_of_a_silent_channel_shows_it(site):
    site.feed("a", noise(1200))
    site.engine.fleet.create("again", WatchConfig(channels=("a",)), LOCAL_USER)
    site.wait(100)
    assert (site.state("a"), site.state("again")) == ("sensor-fault", "paused")
    assert "No data" in site.engine.fleet.watch("again").note
    site.feed("a", [0.0], first=1300)
    assert site.state("again") == "normal"


def test_a_silence_ends_for_a_watch_that_no_longer_reads_the_channel(site):
    site.send([(name, n, value) for seed, name in enumerate("ab") for n, value in enumerate(noise(1200, seed))])
    site.engine.fleet.create("a given b", WatchConfig(channels=("a",), covariates=("b",)), LOCAL_USER)
    site.engine.fleet.switch("b", False, LOCAL_USER)
    site.wait(100)
    assert [alarm.active for alarm in site.alarms() if alarm.channel == "b"] == [True]
    site.engine.models.save(
        site.engine.models.fit("a given b", WatchConfig(channels=("a",)), by=LOCAL_USER), LOCAL_USER
    )
    site.wait(1)
    assert [alarm.active for alarm in site.alarms() if alarm.channel == "b"] == [False]


def test_bad_quality_is_an_alarm_while_a_channel_still_learns(site):
    site.feed("a", noise(100))
    send_bad(site, "a", 100, 29)
    site.wait(1)
    assert site.alarms() == []
    for first in (129, 130):
        send_bad(site, "a", first, 1)
        site.wait(1)
        site.crash()
    (alarm,) = site.alarms()
    assert (alarm.kind, alarm.changed_us, site.state("a")) == ("bad-quality", at(100), "sensor-fault")
    site.feed("a", noise(5), first=131)
    assert [alarm.cleared_us for alarm in site.alarms()] == [at(131)]


def test_a_first_model_leaves_no_alarm_that_nothing_could_clear(site):
    site.feed("a", noise(300))
    send_bad(site, "a", 300, 50)
    site.wait(1)
    candidate = site.engine.models.fit("a", selection=Selection(include=(span(0, 299),)), by=LOCAL_USER)
    site.engine.models.save(candidate, LOCAL_USER)
    assert [alarm.active for alarm in site.alarms("bad-quality")] == [True]
    site.feed("a", noise(10), first=350)
    assert [alarm.active for alarm in site.alarms("bad-quality")] == [False]
