"""A new asset gets its model by itself, and every channel ends up watched."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import monitor
from monitor.engine.actor import LOCAL_USER
from monitor.engine.assets import learning as asset_learning
from monitor.engine.live import learning
from monitor.store import watches
from monitor.watch.asset.stage import AssetStages
from testbed.pumps import pump
from testbed.real_sets import bearing_frame
from testbed.server import wait_until
from tests.engine.assets import (
    bring_in,
    everything,
    healthy,
    incidents,
    notices,
    rows_of,
    scored,
    scored_alone,
    send,
    suspects,
    timed,
    with_fault,
)
from tests.engine.site import at, noise, span

FAULTY = with_fault(with_fault(pump(2400), "bearing", 1400, 1600, 2), "flow", 2100, None, -8)
NAMES = [f"pump/{name}" for name in FAULTY]


def status(site):
    return site.engine.asset_models.status("pump")


def as_diagnosed(frame, nominal_rows, first=None):
    frame = timed(frame).add_prefix("pump/")
    found = monitor.fit_asset(frame[:nominal_rows]).diagnose(frame[first or nominal_rows :]).incidents
    seconds = {
        name: [None if pd.isna(time) else (time - frame.index[0]).total_seconds() for time in found[name]]
        for name in ("changed_at", "raised_at", "cleared_at")
    }
    return list(zip(found["suspect"], *seconds.values(), strict=True))


def test_an_asset_has_its_model_once_its_channels_have_learned_and_each_keeps_its_watch(site):
    send(site, FAULTY[:999])
    assert (status(site).learning, set(site.engine.fleet.states().values())) == (True, {"learning"})
    send(site, FAULTY[999:1000])
    assert (status(site).model, status(site).judged) == (1, NAMES)
    send(site, FAULTY[1000:])
    assert suspects(site) == ["pump/bearing", "pump/flow"]
    assert incidents(site) == as_diagnosed(FAULTY, 1000)
    assert (site.state("pump/flow"), site.state("pump/current")) == ("alarm", "normal")
    assert site.engine.fleet.watch("pump/flow").bias == pytest.approx(-8, abs=1.5)
    assert set(site.engine.charts.scores("pump/flow", span(0, 2400))) == {"glr", "change-time", "sequential-em"}
    seen = site.engine.charts.expectations("pump/flow", span(2150, 2399))["pump/flow"]
    assert (seen["observed"] - seen["expected"]).mean() == pytest.approx(-8, abs=0.5)
    assert np.array_equal(site.engine.models.nominal("pump/flow", 1)["pump/flow"].value, FAULTY["flow"][:1000])
    assert site.engine.fleet.watch("pump/flow").config.false_alarm_every == "365d"


@pytest.mark.parametrize("interruption", ["restart", "crash"])
def test_results_do_not_depend_on_batches_or_restarts(make_site, interruption):
    whole, cut, rows = make_site(), make_site(), rows_of(FAULTY)
    whole.send(rows)
    for first, end in pairwise([0, 1, 3997, 3999, 4002, 4203, 5601, 5622, 5700, 6405, 6450, 8411, 8500, len(rows)]):
        cut.send(rows[first:end])
        getattr(cut, interruption)()
    assert len(incidents(whole)) == 2
    assert everything(cut) == everything(whole)


def test_a_fit_in_a_worker_process_gives_the_same_results(make_site, monkeypatch):
    inline, away = make_site(), make_site()
    send(inline, FAULTY)
    monkeypatch.setattr(learning, "FITS_INLINE", 2)
    monkeypatch.setattr(asset_learning, "fit_whole", None)  # so that only another process can fit
    send(away, FAULTY[:1100])
    send(away, FAULTY[1100:])
    wait_until(lambda: not away.engine.fleet.counts()["learning"], 300)
    assert everything(away) == everything(inline)


def test_the_bearing_file_streamed_gives_one_incident_on_bearing_1(make_site, reference):
    site, frame = make_site(learn_samples=300), bearing_frame(reference)
    frame = frame.set_axis((frame.index - frame.index[0]).total_seconds())
    site.now_s = frame.index[-1]
    for first in range(0, len(frame), 25):
        send(site, frame.iloc[first : first + 25], "rig")
    assert suspects(site) == ["rig/Bearing 1"]


@pytest.mark.parametrize("layout", ["wide", "long, by channel"])
def test_an_import_gives_the_incidents_of_diagnose(make_site, layout):
    site, table = make_site(assets={"grow": False}), timed(FAULTY)
    if layout != "wide":
        table = table.melt(var_name="tag", ignore_index=False)
    bring_in(site, table, 1200)
    assert site.engine.asset_models.versions("pump")[0].selection == healthy(0, 1199)
    assert len(incidents(site)) == 2
    assert incidents(site) == as_diagnosed(FAULTY, 1200)
    assert scored(site, "pump/flow") == list(range(1200, 2400))


def test_channels_of_no_asset_and_an_asset_of_one_channel_are_watched_alone(site):
    values = noise(1700, steps=[(1500, None, 4)])
    site.send([(name, second, value) for second, value in enumerate(values) for name in ("a", "b", "pump/flow")])
    assert set(site.engine.fleet.states().values()) == {"alarm"}
    assert (status(site).model, status(site).learning, status(site).alone) == (None, False, ["pump/flow"])


def test_a_slow_channel_and_one_that_appears_later_learn_alone_until_the_asset_is_refitted(make_site):
    site, frame = make_site(learn_samples=300), pump(1800)
    frame["slow"] = np.where(frame.index % 5, np.nan, noise(1800, 1, [(1600, None, 6)]))
    frame["new"] = np.where(frame.index < 1000, np.nan, noise(1800, 2, [(1600, None, 6)]))
    send(site, frame[:500])
    assert (status(site).judged, site.state("pump/slow")) == (NAMES, "learning")
    send(site, frame[500:])
    assert (site.state("pump/slow"), site.state("pump/new")) == ("alarm", "alarm")
    models = site.engine.asset_models
    models.save(models.fit("pump", healthy(1000, 1550), by=LOCAL_USER), LOCAL_USER)
    assert (status(site).alone, site.state("pump/slow"), site.state("pump/new")) == ([], "alarm", "alarm")
    assert len([alarm for alarm in site.alarms() if alarm.watch in ("pump/slow", "pump/new")]) == 2


def steady_pair():
    return pd.DataFrame({"a": noise(1700, 1, [(1500, None, 4)]), "b": noise(1700, 2), "c": noise(1700, 3)})


@pytest.mark.parametrize(
    ("settings", "note"),
    [
        ({"assets": {"learn": False}}, None),
        ({"detection": {"method": "paper"}}, None),
        ({"assets": {"most_channels": 2}}, "most_channels"),
    ],
)
def test_settings_may_leave_each_channel_to_a_model_of_its_own(make_site, settings, note):
    site = make_site(**settings)
    send(site, steady_pair())
    assert (status(site).model, status(site).judged, site.state("pump/a")) == (None, [], "alarm")
    assert note in status(site).note if note else not status(site).note


def test_if_the_fit_fails_each_channel_is_watched_alone(site, monkeypatch):
    monkeypatch.setattr(asset_learning, "fit_whole", lambda *_: 1 / 0)
    send(site, steady_pair())
    assert (site.state("pump/a"), site.state("pump/b"), status(site).model) == ("alarm", "normal", None)
    assert "ZeroDivisionError" in status(site).note


def test_if_the_model_fails_as_it_runs_its_channels_go_on_alone_and_miss_nothing(site, monkeypatch):
    frame = steady_pair()
    send(site, frame[:1400])
    with monkeypatch.context() as patch:
        advance = AssetStages.advance

        def failing(stages, samples, finished):
            result, key = advance(stages, samples, finished), int(samples.watch[0])
            return type(result)(failures={key: "broken"})

        patch.setattr(AssetStages, "advance", failing)
        send(site, frame[1400:1600])
    send(site, frame[1600:])
    assert (site.state("pump/a"), site.state("pump/b"), status(site).model) == ("alarm", "normal", None)
    assert "broken" in status(site).note
    assert scored_alone(site, "pump/b") == list(range(1000, 1700))


def test_a_damaged_state_costs_the_model_no_alarm(site):
    send(site, FAULTY[:2200])
    before = incidents(site)

    def damage(live, db, now_us):
        watches.save_states(db, [watches.SavedState(live.assets.rows.ids["pump"], 0, b"damaged", 0)])

    site.engine._context.write(damage)
    site.crash()
    send(site, FAULTY[2200:])
    assert (status(site).model, incidents(site), site.state("pump/flow")) == (1, before, "alarm")
    assert scored(site, "pump/flow") == list(range(1000, 2400))


def test_an_asset_that_was_watched_channel_by_channel_stays_so(make_site):
    site = make_site(assets={"learn": False})
    send(site, steady_pair()[["a"]])
    site.settings = site.settings.model_copy(update={"assets": site.settings.assets.changed(learn=True)})
    site.restart()
    send(site, steady_pair()[["b", "c"]])
    assert (status(site).model, status(site).judged, site.state("pump/b")) == (None, [], "normal")


def test_a_stopped_machine_is_not_shown_as_normal_and_gets_a_notice(site):
    frame = pump(1600)
    for first in (200, 600, 1500):
        frame.loc[first : first + 99, ["load", "current", "flow"]] = 0.0
    send(site, frame)
    assert {site.state(name) for name in NAMES} == {"paused"}
    (notice,) = [notice for notice in notices(site, "not-judged") if notice.channel is None]
    assert (notice.start_us, notice.end_us, notice.text) == (
        at(1500),
        None,
        "The machine is stopped, so it is not judged.",
    )


def test_channels_that_are_sampled_at_other_times_and_rates_learn_together_however_they_arrive(make_site):
    whole, cut = make_site(learn_samples=300), make_site(learn_samples=300)
    offsets = {name: n / 5 for n, name in enumerate(NAMES)}
    rows = [
        (name, second + offsets[name], value)
        for name, second, value in rows_of(FAULTY[1000:1500].reset_index(drop=True))
    ]
    rows = [row for row in rows if row[0] != "pump/current" or int(row[1]) % 3]
    whole.send(rows)
    for first, end in pairwise([0, *range(1090, 1110), len(rows)]):
        cut.send(rows[first:end])
    assert (status(whole).alone, suspects(whole)) == ([], ["pump/bearing"])
    assert everything(cut) == everything(whole)
