import numpy as np
import pytest

from monitor.core.errors import ConflictError, InputError
from monitor.engine.actor import LOCAL_USER, Actor
from monitor.store.alarms import AlarmFilter
from monitor.watch.selection import Selection
from tests.engine.site import at, noise, span

WATCH = "pump/flow"


def refit(site, first, last, **settings):
    config = site.engine.fleet.watch(WATCH).config.changed(**settings)
    return site.engine.models.fit(WATCH, config, Selection(include=(span(first, last),)), by=LOCAL_USER)


def test_a_new_model_that_sees_the_fault_keeps_its_alarm(alarmed):
    (before,) = alarmed.engine.alarm_actions.acknowledge([1], LOCAL_USER)
    alarmed.engine.models.save(
        refit(alarmed, 0, 1400, false_alarm_every="1d"), Actor("engineer", "engineer"), "more data"
    )
    alarmed.restart()
    alarmed.feed(WATCH, noise(100, 3) + 4, first=1700)
    (after,) = alarmed.alarms()
    assert (after.state, after.raised_us, after.model) == ("acknowledged", before.raised_us, 1)
    assert alarmed.engine.alarm_history.evidence(1).model.fitted.config.false_alarm_every == "365d"
    newest = alarmed.engine.models.versions(WATCH)[0]
    assert (newest.version, newest.created_by, newest.reason) == (2, "engineer", "more data")
    alarmed.feed(WATCH, noise(200, 4), first=1800)
    assert [alarm.state for alarm in alarmed.alarms()] == ["closed"]


def test_refitting_on_the_fault_warns_and_rolling_back_sees_it_again(alarmed):
    candidate = refit(alarmed, 1520, 1699)
    assert "holds alarm 1" in candidate.warnings[0]
    assert refit(alarmed, 0, 1400).warnings == ()
    alarmed.engine.models.save(candidate, LOCAL_USER)
    assert [alarm.active for alarm in alarmed.alarms()] == [False]
    alarmed.engine.models.activate(WATCH, 1, LOCAL_USER, replacing=2)
    assert [alarm.active for alarm in alarmed.alarms()] == [False, True]
    times_us = alarmed.engine.charts.scores(WATCH, span(0, 2000))["change-time"]["time_us"]
    assert times_us.is_unique


def test_two_engineers_do_not_overwrite_each_other(alarmed):
    first, second = refit(alarmed, 0, 1200), refit(alarmed, 0, 1300)
    alarmed.engine.models.save(first, LOCAL_USER)
    with pytest.raises(ConflictError, match="version 2"):
        alarmed.engine.models.save(second, LOCAL_USER)
    assert alarmed.engine.models.save(second, LOCAL_USER, activate=False).version == 3
    assert alarmed.engine.fleet.watch(WATCH).model == 2


def test_excluded_ranges_stay_out_and_a_change_of_settings_keeps_the_data(alarmed):
    selection = Selection(include=(span(0, 499), span(400, 899)), exclude=(span(100, 199),))
    alarmed.engine.models.save(alarmed.engine.models.fit(WATCH, selection=selection, by=LOCAL_USER), LOCAL_USER)
    candidate = alarmed.engine.models.fit(
        WATCH, alarmed.engine.fleet.watch(WATCH).config.changed(density="kde"), by=LOCAL_USER
    )
    assert candidate.nominal[WATCH].time_us.tolist() == [at(n) for n in (*range(100), *range(200, 900))]


def test_a_range_too_short_or_too_long_is_refused(make_site):
    site = make_site(largest_nominal=500)
    site.feed(WATCH, noise(900))
    with pytest.raises(InputError, match="50"):
        refit(site, 0, 30)
    with pytest.raises(InputError, match="largest_nominal"):
        refit(site, 0, 899)


def test_the_new_normal_is_learned_from_the_onset(alarmed):
    alarmed.engine.models.accept_as_normal(1, LOCAL_USER, "new impeller")
    assert (alarmed.state(WATCH), alarmed.alarms()[0].verdict) == ("learning", "planned-change")
    assert alarmed.engine.fleet.watch(WATCH).learned_samples == pytest.approx(200, abs=3)
    alarmed.feed(WATCH, noise(1500, 7) + 4, first=1700)
    assert (alarmed.state(WATCH), len(alarmed.alarms())) == ("normal", 1)
    assert np.mean(alarmed.engine.models.nominal(WATCH, 2)[WATCH].value) == pytest.approx(4, abs=0.15)
    alarmed.feed(WATCH, noise(100, 8), first=3200)
    assert alarmed.alarms()[1].bias == pytest.approx(-4, abs=0.5)


def test_a_backtest_is_set_against_the_verdicts_and_stores_nothing(site):
    site.feed(WATCH, noise(3000, steps=[(1400, 1700, 2), (2400, 2700, 9)]))
    site.engine.alarm_actions.judge(1, "false-alarm", LOCAL_USER)
    site.engine.alarm_actions.judge(2, "real-fault", LOCAL_USER)
    before = site.alarms()
    active = site.engine.backtest(WATCH, site.engine.models.version(WATCH, 1).fitted, span(1000, 2999), by=LOCAL_USER)
    assert [(a.raised_us, a.cleared_us, a.verdict) for a in active.alarms] == [
        (a.raised_us, a.cleared_us, a.verdict) for a in before
    ]
    blunt = site.engine.backtest(WATCH, refit(site, 0, 999, tolerance=4.0).fitted, by=LOCAL_USER)
    assert (blunt.tally("real-fault"), blunt.tally("false-alarm"), blunt.samples) == ((1, 1), (0, 1), 3000)
    assert site.alarms() == before


def test_refitting_an_asset_goes_on_past_a_watch_that_cannot_be_fitted(alarmed):
    alarmed.feed("pump/new", noise(20), first=1600)
    alarmed.feed("pump/seal/heat", noise(700))
    outcomes = alarmed.engine.models.refit_asset("pump", Selection(include=(span(0, 600),)), LOCAL_USER)
    assert isinstance(outcomes["pump/new"], InputError)
    assert {s.name: s.model for s in alarmed.engine.fleet.watches()} == {
        WATCH: 2,
        "pump/new": None,
        "pump/seal/heat": 1,
    }


def test_densities_are_compared_on_the_same_samples(alarmed):
    selection, shares = Selection(include=(span(0, 599),), exclude=(span(100, 199),)), []
    config = alarmed.engine.fleet.watch(WATCH).config
    fits = alarmed.engine.models.compare(WATCH, config, selection, progress=shares.append, by=LOCAL_USER)
    assert {kind: (one.fitted.config.density, one.fitted.report.samples) for kind, one in fits.items()} == {
        kind: (kind, 500) for kind in ("gaussian", "gmm", "kde", "gce")
    }
    assert alarmed.engine.models.count(WATCH, selection) == 500
    assert shares == [0.25, 0.5, 0.75, 1.0]
    with pytest.raises(InputError, match="at least 50"):
        alarmed.engine.models.compare(WATCH, config, Selection(include=(span(0, 10),)), by=LOCAL_USER)


def test_an_assets_alarms_within_a_range_are_named_before_any_fit(alarmed):
    within, among = alarmed.engine.models.alarms_within, AlarmFilter(asset="pump")
    (warning,) = within(Selection(include=(span(0, 1699),)), among)
    assert "alarm 1 of pump/flow" in warning
    assert within(Selection(include=(span(0, 1699),), exclude=(span(1400, 1699),)), among) == ()


def test_the_store_tells_what_it_holds(alarmed):
    holdings = alarmed.engine.inflow.holdings()
    assert (holdings.channels, holdings.samples) == (1, 1700)
    assert holdings.size_bytes == sum(path.stat().st_size for path in alarmed.home.glob("biaswatch.duckdb*"))
