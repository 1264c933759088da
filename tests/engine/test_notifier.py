import pytest

from monitor.engine.actor import LOCAL_USER
from monitor.store.database import Store
from testbed.webhook import webhook
from tests.engine.site import noise

FAULTY = noise(1700, steps=[(1500, None, 4)])


@pytest.fixture
def hook():
    with webhook() as server:
        yield server


def after(site, seconds):
    site.now_s += seconds
    site.engine.notifier.send_due()


def test_alarms_are_routed_by_asset_and_priority_with_a_finding_and_a_link(make_site, hook):
    routes = [
        {"name": "pumps", "url": f"{hook.url}/pumps", "assets": ["pump*"], "per": "alarm"},
        {"name": "fans", "url": f"{hook.url}/fans", "assets": ["fan"]},
        {"name": "on call", "url": f"{hook.url}/urgent", "priority": "high"},
    ]
    site = make_site(notify=routes, public_url="http://127.0.0.1:8501/")
    site.feed("pump 1/seal/flow", FAULTY)
    after(site, 5)
    after(site, 5)
    ((path, title, body),) = hook.calls
    assert (path, title) == ("/pumps", "pump 1/seal/flow: bias alarm, medium priority")
    assert body.endswith(" above nominal since 2025-01-01 00:25:00 UTC\nhttp://127.0.0.1:8501/alarms?alarm=1")


def test_a_refused_notification_is_retried_with_back_off_across_a_crash(make_site, hook, caplog):
    site = make_site(notify=[{"name": "hook", "url": f"{hook.url}/s3cret-token"}])
    site.feed("a", FAULTY)
    hook.status = 500
    for _ in range(30):
        after(site, 4)
    (status,) = site.engine.notifier.statuses()
    assert (len(hook.calls), status.waiting, status.failed_attempts) == (5, 1, 5)
    assert "500" in status.error
    assert "s3cret" not in status.error + caplog.text + repr(site.settings)
    site.crash()
    hook.status = 200
    after(site, 100)
    after(site, 1000)
    assert (len(hook.calls), len(site.alarms()), site.engine.notifier.statuses()[0].error) == (6, 1, None)


@pytest.mark.parametrize(
    ("per", "assets", "title"),
    [("alarm", 1, "1,000 alarms"), ("incident", 50, "Several assets: incident 1 opened, medium priority")],
)
def test_a_thousand_channels_falling_silent_send_one_notification(make_site, hook, per, assets, title):
    site = make_site(notify=[{"name": "hook", "url": hook.url, "per": per}])
    for half in range(2):
        site.send([(f"c{half}-{n % assets}/{n}", second, 1.0) for n in range(500) for second in range(10)])
        site.now_s += 1.5
    for _ in range(70):
        site.wait(1)
        site.engine.notifier.send_due()
    assert [title for _, title, _ in hook.calls] == [title]


def test_a_shelved_alarm_is_sent_when_the_shelf_ends(make_site, hook):
    site = make_site(notify=[{"name": "hook", "url": hook.url}])
    site.feed("a", FAULTY[:1200])
    site.engine.alarm_actions.shelve("a", LOCAL_USER, "testing", "1h")
    site.feed("a", FAULTY[1200:], first=1200)
    after(site, 10)
    assert hook.calls == []
    site.engine.alarm_actions.unshelve("a", LOCAL_USER)
    after(site, 10)
    assert len(hook.calls) == 1


def test_a_test_message_reports_its_fate(make_site, hook):
    site = make_site(notify=[{"name": "good", "url": hook.url}, {"name": "typo", "url": "nosuch://user:s3cret@x"}])
    assert site.engine.notifier.send_test("good", by=LOCAL_USER) is None
    assert site.engine.notifier.send_test("typo", by=LOCAL_USER) == "its URL is not one that apprise understands"
    assert len(hook.calls) == 1


def test_the_heartbeat_is_regular_and_stops_while_samples_are_refused(make_site, hook, monkeypatch):
    site = make_site(notify=[{"name": "pulse", "url": hook.url, "heartbeat": "1h"}])
    for _ in range(5):
        after(site, 1800)
    assert [title for _, title, _ in hook.calls] == ["biaswatch is running"] * 3
    monkeypatch.setattr(Store, "shortage", lambda self: "the disk is full")
    after(site, 7200)
    assert len(hook.calls) == 3
