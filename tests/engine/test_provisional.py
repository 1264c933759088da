"""Channels so slow that learning would take weeks."""

import numpy as np
import pandas as pd
import pytest

from monitor.engine.actor import LOCAL_USER
from monitor.engine.live import learning
from testbed.server import wait_until
from tests.engine.assets import bring_in, second_of, timed
from tests.engine.site import noise, span

HOUR, DAY = 3600, 86400
EVER = span(0, 1e9)


@pytest.fixture
def make_site(make_site):
    def make(**settings):
        site = make_site(**settings)
        site.now_s = 1e9
        return site

    return make


def feed(site, columns, cuts=(), period=HOUR, between=lambda: None):
    count = len(next(iter(columns.values())))
    for rows in np.split(np.arange(count), cuts):
        site.send([(name, n * period, values[n]) for n in rows.tolist() for name, values in columns.items()])
        between()


def topics(site, watch):
    active = site.engine.models.version(watch, site.engine.fleet.watch(watch).model)
    return [finding.topic for finding in active.fitted.report.findings]


def sizes(site, watch):
    return [model.fitted.report.samples for model in site.engine.models.versions(watch)][::-1]


def outcome(site, names):
    alarms = [(a.channel, a.kind, a.model, a.changed_us, a.raised_us, a.cleared_us, a.bias) for a in site.alarms()]
    models = {n: [(m.selection, m.fitted) for m in site.engine.models.versions(n)] for n in names}
    scores = {n: site.engine.charts.scores(n, EVER, points=10**7)["change-time"].to_csv() for n in names}
    return sorted(alarms), models, scores, {n: site.engine.fleet.watch(n).model for n in names}


@pytest.mark.parametrize("imported", [False, True])
@pytest.mark.parametrize(("names", "period"), [("x", DAY), ("x", HOUR), ("xyz", HOUR)])
def test_a_gross_fault_after_200_samples_alarms_and_is_not_learned(make_site, names, period, imported):
    site, columns = make_site(), {f"pump/{name}": noise(600, seed) for seed, name in enumerate(names)}
    columns["pump/x"][200:] += 20
    if imported:
        table = pd.DataFrame(columns, np.arange(600) * period).rename(columns=lambda name: name[-1])
        report = bring_in(site, timed(table))
        assert (report.alarms, sum("provisional" in note for note in report.notes)) == (1, 1)
    else:
        feed(site, columns, [49, 50, 199, 203, 230, 420], period)
    (alarm,) = site.alarms()
    assert (alarm.channel, second_of(alarm.changed_us), alarm.active) == ("pump/x", 200 * period, True)
    assert alarm.bias == pytest.approx(20, abs=1)
    assert second_of(alarm.raised_us) < 215 * period
    assert [sizes(site, name) for name in columns] == [[50, 100], [50, 100, 200, 400], [50, 100, 200, 400]][
        : len(names)
    ]
    assert "provisional" in topics(site, "pump/x")
    assert "provisional" in site.engine.fleet.watch("pump/x").note


def test_a_channel_that_learns_within_a_week_waits_as_ever_despite_one_long_gap(make_site):
    site = make_site()
    site.send([("a", 600 * n + DAY * (n > 20), value) for n, value in enumerate(noise(999))])
    assert (site.state("a"), sizes(site, "a")) == ("learning", [])


@pytest.mark.parametrize("values", [np.zeros(120), np.cumsum(5 + noise(120))], ids=["stopped", "counter"])
def test_data_on_which_a_model_would_alarm_for_nothing_gets_none(make_site, values):
    site = make_site()
    feed(site, {"a": values})
    assert (site.state("a"), site.alarms()) == ("learning", [])


def test_the_last_model_is_the_one_that_learning_always_gave(make_site):
    site, values = make_site(), noise(1300, steps=[(1100, None, 2)])
    feed(site, {"a": values}, [700])
    assert sizes(site, "a") == [50, 100, 200, 400, 800, 1000]
    assert "provisional" not in topics(site, "a")
    assert np.array_equal(site.engine.models.nominal("a", 6)["a"].value, values[:1000])
    assert [alarm.model for alarm in site.alarms()] == [6]


@pytest.mark.parametrize("names", [["a"], ["pump/x", "pump/y", "pump/z"]])
def test_neither_batches_nor_crashes_change_the_result(make_site, names):
    columns = {name: noise(420, seed) for seed, name in enumerate(names)}
    columns[names[0]] += noise(420, steps=[(110, 140, 20), (380, None, -9)]) - noise(420)
    whole, cut, crashed = (make_site(learn_samples=300) for _ in range(3))
    feed(whole, columns)
    feed(cut, columns, [49, 50, 51, 112, 124, 125, 126, 145, 170, 255, 290, 329, 330, 331, 332, 390])
    feed(crashed, columns, [120, 300, 331], between=crashed.crash)
    assert outcome(cut, names) == outcome(whole, names) == outcome(crashed, names)
    assert [(second_of(alarm.changed_us) / HOUR, alarm.active) for alarm in whole.alarms()] == [
        (110, False),
        (380, True),
    ]
    for version in whole.engine.models.versions(names[0]):
        assert whole.engine.models.nominal(names[0], version.version)[names[0]].value.max() < 5
    assert [bool(whole.engine.models.versions(name)[0].part) for name in names] == [len(names) > 1] * len(names)


def test_a_channel_in_alarm_keeps_it_when_its_asset_gets_a_model(make_site):
    columns = {f"pump/{name}": noise(400, seed) for seed, name in enumerate("xyz")}
    columns["pump/x"][280:] += 20
    whole, cut = make_site(learn_samples=300), make_site(learn_samples=300)
    feed(whole, columns)
    feed(cut, columns, [100, 285, 299, 300, 301, 350])
    assert outcome(cut, columns) == outcome(whole, columns)
    assert [(alarm.channel, alarm.active) for alarm in cut.alarms()] == [("pump/x", True)]
    assert ["provisional" in topics(cut, name) for name in columns] == [True, False, False]


@pytest.mark.parametrize("names", [["a"], ["pump/x", "pump/y"]])
def test_a_new_normal_is_watched_provisionally_too(make_site, names):
    site, columns = make_site(learn_samples=300), {name: noise(800, seed) for seed, name in enumerate(names)}
    columns[names[0]] += noise(800, steps=[(320, None, 10), (420, 450, 20)]) - noise(800)
    feed(site, {name: values[:350] for name, values in columns.items()})
    site.engine.models.accept_as_normal(site.alarms()[0].id, LOCAL_USER)
    feed(site, columns, [400, 460])
    assert [second_of(alarm.changed_us) / HOUR for alarm in site.alarms()] == [320, 420]
    newest = site.engine.models.versions(names[0])[0]
    assert ("provisional" in topics(site, names[0]), bool(newest.part)) == (False, len(names) > 1)


def test_fits_in_worker_processes_give_the_same(make_site, monkeypatch):
    columns = {name: noise(260, seed, [(200, None, 20)]) for seed, name in enumerate(["a", "pump/x", "pump/y"])}
    inline, away = make_site(), make_site()
    feed(inline, columns)
    monkeypatch.setattr(learning, "FITS_INLINE", 1)
    monkeypatch.setattr(learning, "WORKERS", 1)
    feed(away, columns, [70, 210])
    wait_until(lambda: [away.state(name) for name in columns] == ["alarm"] * 3, 120)
    assert outcome(away, columns) == outcome(inline, columns)


def test_an_import_that_brought_refits_can_be_undone(make_site):
    site, values = make_site(), noise(500)
    feed(site, {"pump/x": values[:60]})
    report = bring_in(site, timed(pd.DataFrame({"x": 3 * values[60:]}, np.arange(60, 500) * HOUR)))
    site.engine.imports.undo(report.id, LOCAL_USER)
    assert sizes(site, "pump/x") == [50]
    feed(site, {"pump/x": values[:240]})
    assert (sizes(site, "pump/x"), site.alarms()) == ([50, 100, 200], [])
