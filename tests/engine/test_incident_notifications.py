"""A route hears when an incident opens, when it gets clearly worse and when it ends."""

import pytest

from monitor.engine.actor import LOCAL_USER
from tests.engine.episodes import add_channels, deliveries, episode, record, titles

URL = "json://127.0.0.1:9"  # nothing is sent: the tests read the outbox
PUMPS = [f"pump {n}/flow" for n in range(6)]
OPENED, WORSE = (f"pump: incident 1 {what}, medium priority" for what in ("opened", "is worse"))
ENDED = "pump: incident 1 has ended"


@pytest.fixture
def routed(make_site):
    def make(*routes):
        notify = [{"name": "shift", "url": URL} | route for route in routes or [{}]]
        site = make_site(notify=notify, public_url="http://127.0.0.1:8501")
        add_channels(site, ["pump/a", "pump/b", "pump/c", *PUMPS])
        return site

    return make


@pytest.fixture
def site(routed):
    return routed()


@pytest.fixture
def opened(site):
    record(site, episode("pump/a", 100))
    assert titles(site) == [OPENED]
    return site


def test_many_alarms_give_one_opening_and_one_end_across_crashes(opened):
    record(opened, episode("pump/b", 110))
    opened.crash()
    record(opened, episode("pump/a", 100, 200), episode("pump/b", 110, 200))
    opened.wait(30)
    record(opened, episode("pump/c", 230, 240))
    opened.crash()
    opened.wait(59)
    assert titles(opened) == []
    opened.wait(2)
    opened.crash()
    opened.wait(100)
    (end,) = deliveries(opened)
    assert end.title == ENDED
    assert end.body == (
        "pump/a: 2 above nominal from 2025-01-01 00:01:35 UTC to 2025-01-01 00:03:20 UTC;"
        " pump/b and pump/c alarmed too.\nhttp://127.0.0.1:8501/incident?id=1"
    )


def test_the_end_does_not_wait_for_the_clock_once_the_samples_have_moved_on(opened):
    record(opened, episode("pump/a", 100, 200))
    opened.send([("pump/a", 260, 0.0)])
    assert titles(opened) == []
    opened.send([("pump/a", 261, 0.0)])
    assert titles(opened) == [ENDED]


def test_an_opening_that_has_not_gone_is_brought_up_to_date(site):
    record(site, episode("pump/a", 100, kind="stuck"))
    record(site, episode("pump/b", 101))
    record(site, episode("pump/c", 102))
    (opening,) = deliveries(site)
    assert opening.title == OPENED
    assert opening.body.startswith("pump/b: 2 above nominal since 2025-01-01 00:01:36 UTC; pump/a and pump/c alarmed")


def test_an_incident_that_is_over_when_it_is_found_gets_one_message(site):
    site.send([("pump/a", 900, 0.0)])
    record(site, episode("pump/a", 100, 200))
    site.wait(1000)
    assert titles(site) == ["pump: incident 1 opened and ended, medium priority"]


def test_a_shift_is_worse_each_time_it_doubles_but_not_within_ten_minutes(opened):
    told = []
    for seconds, bias in [(599, 4.0), (1, 4.0), (600, 7.9), (0, 8.0)]:
        opened.wait(seconds)
        record(opened, episode("pump/a", 100, bias=bias))
        told.append([one.body.splitlines()[0] for one in deliveries(opened)])
    doubled = ["Worse: the change on pump/a has at least doubled."]
    assert told == [[], doubled, [], doubled]


def test_a_fourfold_growth_does_not_wait(opened):
    record(opened, episode("pump/a", 100, bias=7.9))
    assert titles(opened) == []
    record(opened, episode("pump/a", 100, bias=8.0))
    assert titles(opened) == [WORSE]


def test_growth_in_steps_adds_up_and_a_chattering_alarm_is_no_news(opened):
    told = []
    for before, raised, bias in [(100, 1000, 2.0), (1000, 2000, 3.0), (2000, 3000, 4.0)]:
        opened.wait(1000)
        record(opened, episode("pump/a", before, raised), episode("pump/a", raised, bias=bias))
        told.append(titles(opened))
    assert told == [[], [], [WORSE]]


def test_a_channel_that_alarms_long_after_is_news(opened):
    record(opened, episode("pump/b", 110))
    opened.wait(600)
    assert titles(opened) == []
    record(opened, episode("pump/c", 700))
    assert [one.body.splitlines()[0] for one in deliveries(opened)] == ["Worse: pump/c has alarmed too."]


def test_a_graver_or_more_urgent_alarm_is_news_at_once(opened):
    record(opened, episode("pump/a", 101, kind="high"))
    assert titles(opened) == [WORSE]
    opened.engine.fleet.set_priority("pump/b", "high", LOCAL_USER)
    record(opened, episode("pump/b", 102))
    assert titles(opened) == ["pump: incident 1 is worse, high priority"]


def test_a_fault_that_returns_is_news_though_a_dead_sensor_has_kept_its_incident_open(site):
    record(site, episode("pump/a", 100, kind="stale"), episode("pump/b", 110, 120))
    assert titles(site) == [OPENED]
    record(site, episode("pump/b", 90_000))
    assert titles(site) == [WORSE]


def test_each_route_hears_of_the_alarms_that_it_takes_in_its_own_way(routed):
    site = routed(
        {"name": "all"},
        {"name": "each", "per": "alarm"},
        {"name": "urgent", "priority": "high"},
        {"name": "fans", "assets": ["fan"]},
    )
    site.engine.fleet.set_priority("pump/b", "high", LOCAL_USER)
    heard = []
    for found in (
        [episode("pump/a", 100)],
        [episode("pump/b", 110)],
        [episode("pump/a", 100, 200), episode("pump/b", 110, 200)],
    ):
        record(site, *found)
        site.wait(61)
        heard.append({one.route: one.event or one.alarm for one in deliveries(site)})
    assert heard == [
        {"all": "opened", "each": 1},
        {"all": "worse", "each": 2, "urgent": "opened"},
        {"all": "ended", "urgent": "ended"},
    ]


def test_history_tells_nobody(site):
    record(site, episode("pump/a", 100), history=True)
    record(site, episode("pump/a", 100, 200))
    site.wait(1000)
    assert titles(site) == []


def test_an_asset_out_of_service_calls_nobody_until_it_returns(site):
    site.engine.alarm_actions.take_out_of_service("pump", LOCAL_USER, "overhaul")
    record(site, episode("pump/a", 100), episode("pump/b", 110))
    assert titles(site) == []
    site.engine.alarm_actions.return_to_service("pump", LOCAL_USER)
    assert titles(site) == [OPENED]


def test_a_shelved_incident_neither_gets_worse_nor_ends_aloud(opened):
    opened.engine.alarm_actions.shelve_incident(1, LOCAL_USER, "known", "1d")
    opened.wait(1000)
    record(opened, episode("pump/a", 100, bias=9.0), episode("pump/b", 900))
    record(opened, episode("pump/a", 100, 1000), episode("pump/b", 900, 1000))
    opened.wait(1000)
    opened.wait(86_400)
    assert titles(opened) == []


def test_a_gateways_fault_is_one_message_though_its_assets_alarm_one_by_one(site):
    for name in PUMPS[:4]:
        record(site, episode(name, 160, kind="stale", onset=100))
    (opening,) = deliveries(site)
    assert opening.title == "Several assets: incident 3 opened, medium priority"
    assert opening.body.startswith("No data on 4 channels")
    site.wait(3000)
    record(site, episode(PUMPS[4], 3160, kind="stale", onset=100))
    assert titles(site) == []
    record(site, *(episode(name, 3160 if name == PUMPS[4] else 160, 4000, kind="stale") for name in PUMPS[:5]))
    site.wait(61)
    assert titles(site) == ["Several assets: incident 3 has ended"]


def test_a_route_that_heard_of_one_silent_asset_hears_once_that_it_is_the_gateway(site):
    told = []
    for name in PUMPS:
        record(site, episode(name, 160, kind="stale", onset=100))
        told += [title.partition(":")[0] for title in titles(site)]
    assert told == ["pump 0", "pump 1", "Several assets"]


def test_an_opening_is_kept_when_a_gateways_fault_takes_only_a_part_of_its_incident(site):
    record(site, episode("pump/a", 100), episode("pump/b", 160, kind="stale"))
    record(site, *(episode(name, 160, kind="stale") for name in PUMPS))
    assert [(one.incident, one.event) for one in deliveries(site)] == [(1, "opened"), (2, "opened")]
