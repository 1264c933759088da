"""What the routes hear of alarms that a replay finds, withdraws or restores."""

import pytest

from testbed.webhook import webhook
from tests.engine import episodes
from tests.engine.site import noise
from tests.engine.test_self_check import heard, titles

PER = pytest.mark.parametrize(("per", "subject"), [("incident", "a: incident 1"), ("alarm", "a: bias alarm")])


@pytest.fixture
def hook():
    with webhook() as server:
        yield server


@pytest.fixture
def site(make_site, hook, per):
    site = make_site(notify=[{"name": "hook", "url": hook.url, "per": per}])
    site.feed("a", noise(1200))
    return site


def raise_false_alarm(site):
    """Only the high half of some healthy noise arrives. Returns the rest."""
    rows = [("a", 1200 + n, value) for n, value in enumerate(noise(200, 1))]
    rows.append(("a", 1400, 1.0))
    site.send([row for row in rows if row[2] > 0.5])
    assert len(site.alarms()) == 1
    return [row for row in rows if row[2] <= 0.5]


def fill_in(site, rest):
    site.send(rest)
    site.settle()
    assert site.alarms() == []


@PER
def test_what_is_found_late_says_so(site, hook, subject):
    site.feed("a", noise(100, 1), first=1500)
    site.feed("a", noise(300, 2, steps=[(100, 150, 10)]), first=1200)
    site.settle()
    ((title, body), *_) = heard(site, hook, 20)
    assert (title.startswith(subject), title.endswith("medium priority, found late")) == (True, True)
    assert "came after newer ones" in body


@PER
def test_a_route_that_heard_of_it_is_told_once_that_it_is_withdrawn(site, hook, subject):
    rest = raise_false_alarm(site)
    (opened,) = titles(site, hook, 20)
    assert "late" not in opened
    fill_in(site, rest)
    site.crash()
    assert titles(site, hook, 100) == [f"{subject} is withdrawn"]
    assert episodes.write(site, lambda live, db, now_us: db.value("SELECT count(*) FROM told")) == 0


@pytest.mark.parametrize("per", ["incident", "alarm"])
def test_what_is_withdrawn_before_it_was_sent_is_never_sent(site, hook):
    fill_in(site, raise_false_alarm(site))
    assert heard(site, hook, 20) == []
    assert site.engine.notifier.statuses()[0].waiting == 0


@pytest.mark.parametrize("per", ["incident", "alarm"])
def test_an_alarm_that_is_restored_is_told_again(site, hook):
    told = []
    for first, level, ids in ((1202, 1.2, [1]), (1201, -1.2, []), (1200, 3, [1])):  # a third of the samples each time
        site.send([("a", first + 3 * n, level + 0.1 * value) for n, value in enumerate(noise(100, first))])
        site.settle()
        assert [alarm.id for alarm in site.alarms()] == ids
        told += titles(site, hook, 20)
    assert [title.rpartition(" ")[2] for title in told] == ["priority", "withdrawn", "priority"]


@pytest.mark.parametrize("per", ["incident"])
def test_an_incident_that_keeps_an_alarm_is_not_withdrawn_and_still_ends(site):
    episodes.add_channels(site, ["pump/a", "pump/b"])
    episodes.record(site, episodes.episode("pump/a", 100))
    episodes.record(site, episodes.episode("pump/b", 110), history=True)
    assert episodes.titles(site) == ["pump: incident 1 opened, medium priority"]
    first = site.alarms()[0]
    episodes.write(site, lambda live, db, now_us: live.alarms.withdraw(first, now_us, "not found"))
    assert episodes.titles(site) == []
    episodes.record(site, episodes.episode("pump/b", 110, 200), history=True)
    site.wait(100)
    assert "pump: incident 1 has ended" in episodes.titles(site)
