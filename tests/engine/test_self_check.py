"""The monitor tells of its own troubles: once, with an all-clear, and not for a blip."""

import shutil

import pytest

from monitor.engine.actor import LOCAL_USER
from monitor.engine.live.replays import Replays
from monitor.engine.live.writer import Writer
from monitor.store.alarms import AlarmFilter
from monitor.watch.asset.episodes import AssetEpisodes
from monitor.watch.fit import request
from monitor.watch.results import StepResult
from monitor.watch.watch_set import WatchSet
from testbed.webhook import webhook
from tests.asset.machines import pump
from tests.engine.assets import send, with_fault
from tests.engine.episodes import write
from tests.engine.site import noise
from tests.engine.test_unjudged import send_late


@pytest.fixture
def hook():
    with webhook() as server:
        yield server


@pytest.fixture
def site(make_site, hook):
    return make_site(notify=[{"name": "hook", "url": hook.url}])


def heard(site, hook, seconds, each_step=lambda: None):
    """The titles and bodies that the webhook gets in that time."""
    before = len(hook.calls)
    for _ in range(0, seconds, 10):
        each_step()
        site.engine.notifier.send_due()
        site.now_s += 10
    return [call[1:] for call in hook.calls[before:]]


def titles(*arguments):
    return [title for title, _ in heard(*arguments)]


def fail_to_learn(site, monkeypatch, names):
    with monkeypatch.context() as patch:
        patch.setattr(request, "fit_watch", lambda *_: 1 / 0)
        site.send([(name, n, value) for n, value in enumerate(noise(1010)) for name in names], "history")


def break_once(site, name):
    """Its watch fails on one more sample, and is sound when it has been started again."""
    watch, advance = site.engine.fleet.watch(name), WatchSet.advance

    def broken(*_):
        patch.setattr(WatchSet, "advance", advance)
        return StepResult(failures={watch.id: "it broke"})

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(WatchSet, "advance", broken)
        site.feed(name, [0.0], first=watch.samples)


def test_a_failed_watch_is_told_once_across_crashes_and_so_is_its_recovery(site, hook, monkeypatch):
    fail_to_learn(site, monkeypatch, ["a"])
    assert heard(site, hook, 10) == []
    site.crash()
    ((title, body),) = heard(site, hook, 30)
    assert title == 'biaswatch: The watch "a" has failed'
    assert "ZeroDivisionError" in body
    assert "has not rebuilt itself" in body
    site.crash()
    assert heard(site, hook, 100) == []
    assert [(one.kind, one.subject) for one in site.engine.site_status().troubles] == [("watch", "a")]
    site.engine.fleet.switch("a", True, LOCAL_USER)
    assert (heard(site, hook, 30), site.engine.site_status().troubles) == ([], [])
    site.crash()
    ((title, body),) = heard(site, hook, 200)
    assert title == 'biaswatch: The failure of the watch "a" is over'
    assert body.endswith("It is judging again.")


def test_switching_a_failed_watch_off_is_not_told_as_a_recovery(site, hook, monkeypatch):
    fail_to_learn(site, monkeypatch, ["a"])
    heard(site, hook, 30)
    site.engine.fleet.switch("a", False, LOCAL_USER)
    assert heard(site, hook, 100)[0][1].endswith("It is switched off, and judges nothing.")


def test_a_failure_that_was_mended_at_once_is_one_message_however_often_it_recurs(site, hook):
    site.feed("a", noise(1100))
    break_once(site, "a")
    site.crash()
    ((title, body),) = heard(site, hook, 200, lambda: break_once(site, "a"))
    assert title == 'biaswatch: The watch "a" has failed'
    assert body == "At 2025-01-02 03:46:40 UTC: it broke. It has rebuilt itself from the stored samples."
    site.crash()
    assert heard(site, hook, 100) == []
    break_once(site, "a")
    assert titles(site, hook, 20) == [title]


def test_many_failures_share_a_message_on_the_routes_that_take_them(make_site, hook, monkeypatch):
    own = {"all": {}, "fans": {"assets": ["fan"]}, "urgent": {"priority": "high"}}
    routes = [{"name": name, "url": f"{hook.url}/{name}", **more} for name, more in own.items()]
    site = make_site(notify=routes, assets={"learn": False})
    fail_to_learn(site, monkeypatch, ["fan/speed", *(f"pump/{n}" for n in range(29))])
    heard(site, hook, 100)
    assert [call[:2] for call in hook.calls] == [
        ("/all", "biaswatch: 30 watches have failed"),
        ("/fans", 'biaswatch: The watch "fan/speed" has failed'),
    ]
    assert hook.calls[0][2].endswith("and 10 more")


def test_an_asset_model_that_stops_is_told(site, hook, monkeypatch):
    frame = with_fault(pump(1, rows=1200).reset_index(drop=True), "flow", 1100, None, 30)
    site.send([(f"pump/{name}", n, value) for name in frame for n, value in frame[name][:1050].items()], "history")
    monkeypatch.setattr(AssetEpisodes, "advance", lambda *_: 1 / 0)
    send(site, frame[1050:])
    told = "\n".join(f"{title}\n{body}" for title, body in heard(site, hook, 100))
    assert told.count("ZeroDivisionError") == 1
    assert 'The asset model of "pump" has stopped' in told
    assert "watched alone" in told


def test_a_message_about_the_monitor_takes_no_incidents_place(site, hook):
    site.feed("a", noise(1100))
    break_once(site, "a")
    site.engine.notifier.send_due()
    site.feed("a", noise(100) + 4, first=1101)
    ((title, body),) = heard(site, hook, 20)
    assert title == 'biaswatch: The watch "a" has failed and a: incident 1 opened, medium priority'
    assert "rebuilt itself" in body
    assert "above nominal" in body


@pytest.fixture
def behind(make_site, hook, monkeypatch):
    """Its watches `0` to `9` get a replay only when the test says so."""
    monkeypatch.setattr(Replays, "is_due", lambda *_: False)
    site = make_site(notify=[{"name": "hook", "url": hook.url}], learn_samples=200)
    site.send([(str(name), n, value) for name in range(10) for n, value in enumerate(noise(300))], "history")
    return site


def work_off(site, name):
    write(site, lambda live, db, now_us: live.replay_some(db, now_us, {live.watches.ids[str(name)]}))


def test_a_growing_backlog_is_told_and_is_over_only_once_it_is_judged(behind, hook):
    seconds = iter(range(200, 300))
    told = titles(behind, hook, 160, lambda: send_late(behind, str((second := next(seconds)) % 2), 1, second))
    assert told == ["biaswatch: The backlog of samples to be judged is not shrinking"]
    behind.crash()
    work_off(behind, 0)
    assert heard(behind, hook, 100) == []
    behind.settle()
    assert titles(behind, hook, 100) == ["biaswatch: The backlog of samples has been judged"]


def test_a_backlog_that_is_being_worked_off_or_a_steady_trickle_is_no_trouble(behind, hook):
    for name in range(10):
        send_late(behind, str(name), 10, 200)
    for name in range(10):
        assert heard(behind, hook, 20) == []
        work_off(behind, name)
    for turn in range(16):  # each waits as long as replays may be put off
        work_off(behind, turn % 4)
        send_late(behind, str(turn % 4), 1, 250 + turn)
        assert heard(behind, hook, 10) == []


def test_a_slow_queue_is_told_unless_it_is_a_blip(site, hook, monkeypatch):
    def lag(seconds):
        monkeypatch.setattr(Writer, "lag_s", seconds)

    lag(20.0)
    assert heard(site, hook, 30) == []
    lag(0.1)
    assert heard(site, hook, 100) == []
    lags = iter([20.0, 0.1] * 10)  # the writer takes the whole queue at each turn
    assert titles(site, hook, 200, lambda: lag(next(lags))) == [
        "biaswatch: Samples come faster than they can be stored"
    ]
    assert titles(site, hook, 100) == ["biaswatch: Samples are stored without delay again"]


def test_senders_that_keep_being_turned_away_are_told_though_the_queue_is_short(site, hook):
    site.engine.inflow.note_refusal()
    assert heard(site, hook, 100) == []
    assert titles(site, hook, 200, site.engine.inflow.note_refusal) == [
        "biaswatch: Samples come faster than they can be stored"
    ]
    assert titles(site, hook, 100) == ["biaswatch: Samples are stored without delay again"]


def test_a_full_disk_is_told(site, hook, monkeypatch):
    full = shutil.disk_usage(site.home)._replace(free=0)
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda _: full)
        assert titles(site, hook, 100) == ["biaswatch: Samples are being refused"]
    assert titles(site, hook, 100) == ["biaswatch: Samples are taken again"]


@pytest.mark.parametrize("assets", [1, 20, 200])
def test_a_gateways_silence_takes_one_acknowledgement_and_gives_one_all_clear(site, hook, assets):
    names = [f"hall/pump {n % assets}/sensor {n}" for n in range(200)]
    history, waiting = site.engine.alarm_history, AlarmFilter(states=("unacknowledged", "returned"))
    site.send([(name, second, second % 3) for name in names for second in range(20)])
    (opened,) = titles(site, hook, 200, site.engine.tick)
    assert (history.count(waiting), site.engine.site_status().unacknowledged) == (200, 1)
    (incident,) = history.incidents()
    site.engine.alarm_actions.acknowledge_incidents([incident.id], LOCAL_USER)
    seconds = iter(range(220, 1000, 10))

    def resume():
        second = next(seconds)
        site.send([(name, second, 1.0) for name in (names[:100] if second == 220 else names)])
        site.engine.tick()

    assert titles(site, hook, 150, resume) == [opened.replace("opened, medium priority", "has ended")]
    assert (history.count(waiting), site.engine.site_status().unacknowledged) == (0, 0)
