"""The incidents that asset models give: stored as given, and carried over when a model is replaced or stops."""

from datetime import UTC

import pytest

from monitor.alarms.finding import finding
from monitor.engine.actor import LOCAL_USER
from tests.engine.episodes import (
    add_channels,
    episode,
    given,
    grouping,
    incidents,
    record,
    replace_model,
    titles,
    write,
)
from tests.engine.site import at

CHANNELS = ("pump/flow", "pump/heat", "pump/shake")
SHAKE = {"bias": 3.8, "observed": 7.9, "expected": 4.1}


@pytest.fixture
def site(make_site):
    site = make_site(notify=[{"name": "shift", "url": "json://127.0.0.1:9"}])
    add_channels(site, CHANNELS)
    return site


@pytest.fixture
def opened(site):
    """A model's incident has been open since second 100, and the route knows."""
    shake = episode("pump/shake", 100, incident=100, **SHAKE)
    record(site, given(100, shake), shake)
    assert titles(site) == ["pump: incident 1 opened, medium priority"]
    return site


def test_an_incident_is_stored_as_its_model_gave_it(site):
    site.engine.fleet.set_unit("pump/shake", "mm/s", LOCAL_USER)
    shake = episode("pump/shake", 100, incident=100, **SHAKE)
    record(site, given(100, shake, channels=["pump/flow", "pump/shake"], rivals=("pump/heat",)), shake)
    site.restart()
    (one,) = incidents(site)
    assert (one.raised_us, one.changed_us, one.cleared_us) == (at(100), at(93), None)
    assert (one.asset, one.suspect, one.channels) == ("pump", "pump/flow", ["pump/flow", "pump/shake"])
    assert one.finding(UTC) == (
        "pump/shake reads 7.90 mm/s where 4.10 mm/s is expected, since 2025-01-01 00:01:33 UTC;"
        " the likeliest cause is pump/flow; a fault of pump/heat would explain it equally well."
    )
    assert finding(one.lead, UTC) == "Reads 7.90 mm/s where 4.10 mm/s is expected, since 2025-01-01 00:01:35 UTC"


def test_an_incident_of_channels_without_an_asset_is_named_after_its_suspect(site):
    add_channels(site, ["flow", "heat"])
    heat = episode("heat", 100, incident=100)
    record(site, given(100, heat, channels=["flow", "heat"]), heat)
    assert titles(site) == ["flow: incident 1 opened, medium priority"]


def test_a_counters_figures_are_rates(site):
    site.engine.fleet.set_unit("pump/flow", "m3", LOCAL_USER)
    flow = episode("pump/flow", 100, incident=100, per_second=True, **SHAKE)
    record(site, given(100, flow), flow)
    assert site.alarms()[0].unit == "m3/s"
    assert "7.90 m3 a second where" in incidents(site)[0].finding(UTC)


def test_the_model_decides_what_is_one_incident_and_when_it_ends(opened):
    shake = episode("pump/shake", 100, 110, incident=100, **SHAKE)
    record(opened, given(100, shake), shake)
    opened.crash()
    opened.wait(3600)
    assert [(one.active, one.state) for one in incidents(opened)] == [(True, "unacknowledged")]
    late, next_one = episode("pump/heat", 900, 910, incident=100), episode("pump/flow", 925, incident=925)
    record(opened, given(100, shake, cleared=920), given(925, next_one), late, next_one)
    assert grouping(opened) == [["pump/shake", "pump/heat"], ["pump/flow"]]
    assert [one.cleared_us for one in incidents(opened)] == [at(920), None]
    assert titles(opened) == ["pump: incident 1 has ended", "pump: incident 2 opened, medium priority"]


def test_another_alarm_joins_an_open_incident_and_goes_on_alone_if_it_outlasts_it(opened):
    record(opened, episode("pump/flow", 120, 130), episode("pump/heat", 150, kind="stale"))
    assert grouping(opened) == [["pump/shake", "pump/flow", "pump/heat"]]
    assert incidents(opened)[0].channels == ["pump/shake"]
    shake = episode("pump/shake", 100, 200, incident=100, **SHAKE)
    record(opened, given(100, shake, cleared=220), shake)
    assert grouping(opened) == [["pump/shake", "pump/flow"], ["pump/heat"]]
    assert [one.cleared_us for one in incidents(opened)] == [at(220), None]
    assert titles(opened) == ["pump: incident 1 has ended"]
    record(opened, episode("pump/heat", 150, 400, kind="stale"))
    opened.wait(61)
    assert titles(opened) == ["pump: incident 2 has ended"]


def test_an_incident_goes_on_under_a_new_model_and_is_not_notified_anew(opened):
    opened.wait(3600)
    shake, heat = episode("pump/shake", 104, incident=102, bias=9.0), episode("pump/heat", 102, incident=102)
    replace_model(opened, CHANNELS, 200, given(102, heat, channels=["pump/heat", "pump/shake"]), heat, shake)
    opened.crash()
    record(opened, given(102, heat, channels=["pump/heat", "pump/shake"]), heat, shake)
    (one,) = incidents(opened)
    assert (one.id, one.raised_us, one.changed_us, one.active) == (1, at(100), at(93), True)
    assert (one.suspect, one.alarms, titles(opened)) == ("pump/heat", [1, 2], [])
    shake, heat = episode("pump/shake", 104, 300, incident=102), episode("pump/heat", 102, 300, incident=102)
    record(opened, given(102, heat, cleared=330), heat, shake)
    assert [(one.id, one.cleared_us) for one in incidents(opened)] == [(1, at(330))]
    assert titles(opened) == ["pump: incident 1 has ended"]


def test_a_first_asset_model_takes_over_the_incident_of_plain_watches(site):
    record(site, episode("pump/shake", 100), episode("pump/flow", 110))
    assert len(titles(site)) == 1
    shake = episode("pump/shake", 103, incident=103, **SHAKE)
    replace_model(site, CHANNELS, 200, given(103, shake), shake)
    (one,) = incidents(site)
    assert (one.id, one.raised_us, one.alarms, one.origin, titles(site)) == (1, at(100), [1, 2], "model", [])


@pytest.mark.parametrize("waiting", [False, True])
def test_an_incident_that_the_new_model_does_not_see_ends(opened, waiting):
    if waiting:
        shake = episode("pump/shake", 100, 150, incident=100, **SHAKE)
        record(opened, given(100, shake), shake)
    replace_model(opened, CHANNELS, 200)
    assert [one.cleared_us for one in incidents(opened)] == [at(150 if waiting else 200)]
    opened.wait(61)
    assert titles(opened) == ["pump: incident 1 has ended"]


def test_a_new_model_for_a_watch_outside_the_asset_model_leaves_its_incident_alone(opened):
    replace_model(opened, ["pump/flow"], 200)
    shake = episode("pump/shake", 100, 210, incident=100, **SHAKE)
    record(opened, given(100, shake, cleared=240), shake)
    assert [(one.id, one.changed_us, one.cleared_us) for one in incidents(opened)] == [(1, at(93), at(240))]


def test_a_limit_alarm_of_an_asset_model_is_handed_over_like_its_others(site):
    high = episode("pump/heat", 100, kind="high", incident=100)
    record(site, given(100, high), high)
    high = episode("pump/heat", 150, kind="high", incident=150)
    replace_model(site, CHANNELS, 200, given(150, high), high)
    assert grouping(site) == [["pump/heat"]]


def test_the_incident_of_a_stopped_model_ends_with_its_alarms(opened):
    write(opened, lambda live, db, now_us: live.alarms.release_incidents("pump"))
    opened.restart()
    record(opened, episode("pump/flow", 150))
    record(opened, episode("pump/shake", 100, 200))
    assert [(one.id, one.active, one.alarms) for one in incidents(opened)] == [(1, True, [1, 2])]
    record(opened, episode("pump/flow", 150, 900))
    assert [(one.id, one.cleared_us, one.suspect) for one in incidents(opened)] == [(1, at(900), "pump/shake")]


def test_a_restarted_model_takes_its_released_incident_back(opened):
    write(opened, lambda live, db, now_us: live.alarms.release_incidents("pump"))
    shake = episode("pump/shake", 100, incident=100, **SHAKE)
    replace_model(opened, CHANNELS, 200, given(100, shake), shake)
    assert [(one.id, one.as_given) for one in incidents(opened)] == [(1, True)]
    assert titles(opened) == []
