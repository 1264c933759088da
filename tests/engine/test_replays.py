"""Every stored sample gets judged: late ones, older files, those ahead of the clock, and a new watch's history."""

from concurrent.futures import Future
from types import SimpleNamespace

import loky
import numpy as np
import pandas as pd
import pytest

from monitor.core.errors import ConflictError, InputError, NotFoundError
from monitor.engine.actor import LOCAL_USER
from monitor.engine.engine import Engine
from monitor.engine.live import learning, replays, starts, writer
from monitor.engine.live.replay import Replay
from monitor.engine.services.backup import restore, write_backup
from monitor.store.alarms import AlarmFilter
from monitor.watch.config import WatchConfig
from monitor.watch.results import StepResult
from monitor.watch.selection import Selection
from monitor.watch.watch_set import WatchSet
from testbed.pumps import duty, pump
from testbed.server import wait_until
from tests.engine.assets import bring_in, everything, healthy, scored_alone, second_of, send, timed, with_fault
from tests.engine.site import at, noise, span

FAULTY = noise(3000, steps=[(1500, 1700, 10)])


def found(site, **wanted):
    alarms = site.engine.alarm_history.alarms(AlarmFilter(**wanted))
    return sorted((a.kind, *map(second_of, (a.changed_us, a.raised_us, a.cleared_us))) for a in alarms)


def in_order(make_site, values):
    site = make_site()
    site.feed("a", values)
    return found(site)


def with_gap(site, values, first, end, feed="stream"):
    """Sends all but a stretch, and returns what sends that."""
    site.feed("a", values[:first])
    site.feed("a", values[end:], first=end)
    return lambda: site.feed("a", values[first:end], first=first, feed=feed)


def in_writer(site, command):
    """Runs a command without waiting for the replays that it asks for."""
    return site.engine._context.writer.do(command)


@pytest.fixture
def short_starts(monkeypatch):
    """Makes a history of some hundred samples a long one."""
    monkeypatch.setattr(starts, "MOST_AT_ONCE", 0)
    monkeypatch.setattr(starts, "WORTH_A_REPLAY", 300)
    monkeypatch.setattr(replays, "SLICE_S", 0)


def test_a_buffered_hour_gives_its_alarm_at_its_own_time_and_unasked(make_site):
    site = make_site()
    receipt = with_gap(site, FAULTY, 1400, 2000)()
    before = site.engine.fleet.watch("a")
    assert (receipt.late, before.state, before.last_us, site.alarms()) == (600, "waiting", at(2999), [])
    site.crash()
    site.now_s += 2
    wait_until(lambda: site.state("a") != "waiting", 60)
    (alarm,) = site.alarms()
    assert found(site) == in_order(make_site, FAULTY)
    assert (alarm.found_late, alarm.notified, site.state("a")) == (True, True, "returned")
    assert scored_alone(site, "a") == list(range(1000, 3000))


def test_february_after_march_gives_its_alarms_and_notifies_nobody(site):
    frame = timed(pd.DataFrame({"flow": noise(6000, steps=[(1500, 1700, 10), (5000, 5100, 10)])}))
    assert [bring_in(site, part).alarms for part in (frame[3000:], frame[:3000])] == [1, 1]
    march, february = site.alarms()
    assert (march.found_late, february.found_late, february.notified) == (False, True, False)
    assert at(1499) <= february.changed_us <= february.raised_us < at(1510) < at(1700) <= february.cleared_us
    assert scored_alone(site, "pump/flow") == [*range(3000), *range(4000, 6000)]  # the rest is nominal


def test_what_lies_before_a_chosen_nominal_range_is_judged(site):
    site.feed("a", FAULTY)
    site.engine.fleet.create("later", WatchConfig(channels=("a",)), LOCAL_USER, span(2000, 2999))
    ((_, changed, _, cleared),) = found(site, watch="later")
    assert abs(changed - 1500) <= 1
    assert 1700 <= cleared < 1800


def test_an_alarm_that_is_not_found_again_is_withdrawn_and_keeps_what_people_did(site):
    values = noise(2000)
    site.feed("a", values[:1200])
    site.send([("a", second, 3.0 + values[second] / 4) for second in range(1200, 1900, 20)])
    (alarm,) = site.alarms("bias")
    site.engine.alarm_actions.acknowledge([alarm.id], LOCAL_USER, "looked at it")
    site.send([("a", second, values[second] - 0.15) for second in range(1200, 2000) if second % 20])
    site.settle()
    assert (site.alarms(), site.engine.alarm_history.incidents(), site.state("a")) == ([], [], "normal")
    (gone,) = site.engine.alarm_history.alarms(AlarmFilter(withdrawn=True))
    assert (gone.id, gone.acknowledged_by, gone.withdrawn_us) == (alarm.id, LOCAL_USER.name, at(site.now_s))
    actions = site.engine.alarm_history.evidence(alarm.id).actions
    assert [(one.action, one.note) for one in actions] == [
        ("acknowledge", "looked at it"),
        ("withdraw", "it is not found with the samples that came late"),
    ]
    with pytest.raises(ConflictError, match="withdrawn"):
        site.engine.alarm_actions.judge(alarm.id, "real-fault", LOCAL_USER)
    site.restart()
    site.feed("a", noise(100, 1) + 9, first=2000)
    assert [one.id for one in site.alarms()] == [alarm.id + 1]


def test_an_alarm_that_begins_earlier_keeps_its_id_acknowledgement_and_verdict(make_site):
    site, values = make_site(), noise(2000, steps=[(1500, None, 5)])
    fill = with_gap(site, values, 1400, 1800)
    (alarm,) = site.alarms("bias")
    site.engine.alarm_actions.acknowledge([alarm.id], LOCAL_USER)
    site.engine.alarm_actions.judge(alarm.id, "real-fault", LOCAL_USER)
    fill()
    site.settle()
    (same,) = site.alarms()
    assert (same.id, same.incident, same.state, same.verdict) == (
        alarm.id,
        alarm.incident,
        "acknowledged",
        "real-fault",
    )
    assert found(site) == in_order(make_site, values)
    site.feed("a", noise(300, 1), first=2000)
    assert [one.state for one in site.alarms()] == ["closed"]


def test_late_samples_are_judged_by_the_model_of_their_time(site):
    values = noise(4000, steps=[(1500, 1700, 5), (3500, 3700, 5)])
    site.feed("a", values[:1400])
    site.feed("a", values[2000:3000], first=2000)
    lenient = site.engine.fleet.watch("a").config.changed(tolerance=8)
    site.engine.models.save(site.engine.models.fit("a", lenient, by=LOCAL_USER), LOCAL_USER)
    site.feed("a", values[3800:], first=3800)
    site.send([("a", second, values[second]) for second in (*range(1400, 2000), *range(3000, 3800))])
    site.settle()
    assert [(one.model, round(second_of(one.changed_us), -1)) for one in site.alarms()] == [(1, 1500)]
    assert scored_alone(site, "a") == list(range(1000, 4000))


def test_what_came_while_a_watch_was_off_stays_unjudged(site):
    site.feed("a", FAULTY[:1200])
    site.engine.fleet.switch("a", False, LOCAL_USER)
    site.feed("a", FAULTY[2000:2500], first=2000)
    site.engine.fleet.switch("a", True, LOCAL_USER)
    site.feed("a", FAULTY[1200:2000], first=1200)
    site.settle()
    assert (site.alarms(), site.state("a")) == ([], "normal")


def test_a_trickle_of_late_samples_gives_few_replays(site, monkeypatch):
    with_gap(site, noise(2000), 1200, 1400)
    begun, begin = [], Replay.__init__
    monkeypatch.setattr(Replay, "__init__", lambda *given: (begun.append(site.now_s), begin(*given))[1])
    for second in range(1200, 1240):
        site.feed("a", [0.0], first=second)
        site.now_s += 3
        in_writer(site, lambda live, db, now_us: live.replay_some(db, now_us))
    assert 4 <= len(begun) <= 6
    assert max(np.diff(begun)) <= 33


@pytest.mark.parametrize(("ahead_s", "count", "feed"), [(540, 1, "stream"), (9 * 3600, 10, "history")])
def test_samples_ahead_of_the_clock_wait_for_their_time_and_hide_nothing(site, ahead_s, count, feed):
    site.now_s = 1200
    site.feed("a", noise(1200))
    first = 1200 + ahead_s
    assert site.feed("a", [0.5] * count, first=first, feed=feed).ahead == count
    site.crash()
    assert site.feed("a", [0.5] * count, first=first, feed=feed).duplicates == count
    assert (site.state("a"), site.engine.fleet.channel("a").samples) == ("waiting", 1200 + count)
    site.now_s = 1220
    site.feed("a", noise(20, 1) + 10, first=1200)
    (alarm,) = site.alarms()
    assert (alarm.raised_us < at(1210), alarm.found_late, alarm.notified) == (True, False, True)
    site.wait(ahead_s)
    assert (site.engine.fleet.unjudged().ahead, site.engine.fleet.watch("a").last_us) == (0, at(first + count - 1))
    assert site.engine.fleet.channel("a").samples == 1220 + count


def test_a_sender_whose_clock_is_ahead_is_judged_later_and_is_not_silent(site):
    site.now_s = 1200
    site.feed("a", noise(1200))
    for first in range(1200, 1500, 20):
        site.feed("a", noise(20, first) + 10, first=first + 120)
        site.wait(20)
    assert [(alarm.kind, alarm.notified) for alarm in site.alarms()] == [("bias", True)]


def test_a_long_history_is_judged_in_the_background_and_survives_a_crash(site, short_starts):
    values = noise(3200, steps=[(1500, 1700, 10), (3100, None, 10)])
    site.feed("a", values[:3000])

    def create(live, db, now_us):
        live.watches.add("again", WatchConfig(channels=("a",)))
        live.learn(db, now_us, inline=True)
        live.replay_some(db, now_us, live.replays.watches_of(None))
        live.replays.is_due = lambda now_us: False

    in_writer(site, create)
    site.feed("a", values[3000:3200], first=3000)
    status = site.engine.fleet.watch("again")
    assert (status.state, status.waiting, len(found(site, watch="a"))) == ("waiting", 2200, 2)
    site.crash()
    site.settle()
    assert found(site, watch="again") == found(site, watch="a")
    assert scored_alone(site, "again") == list(range(1000, 3200))
    assert [one.found_late for one in site.alarms()] == [False] * 4


def test_a_refit_in_the_background_takes_an_active_alarm_over(alarmed, short_starts):
    (before,) = alarmed.alarms()
    alarmed.engine.models.save(alarmed.engine.models.fit("pump/flow", by=LOCAL_USER), LOCAL_USER)
    assert [(one.id, one.raised_us, one.active) for one in alarmed.alarms()] == [(before.id, before.raised_us, True)]
    lenient = alarmed.engine.fleet.watch("pump/flow").config.changed(tolerance=8)
    alarmed.engine.models.save(alarmed.engine.models.fit("pump/flow", lenient, by=LOCAL_USER), LOCAL_USER)
    assert [(one.id, one.cleared_us) for one in alarmed.alarms()] == [(before.id, at(1699))]


def test_an_asset_gives_the_same_in_the_background_and_grows_alike(make_site, request):
    frame = pump(3600, load=np.r_[duty(1000, 0, 40, 65), duty(2600, 100, 40, 90)])
    table = timed(with_fault(frame, "flow", 3300, None, -15))
    at_once, later = make_site(), make_site()
    bring_in(at_once, table, 1000)
    request.getfixturevalue("short_starts")
    bring_in(later, table, 1000)
    expected, given = everything(at_once), everything(later)
    assert len(expected["versions"]) == 2
    assert expected["incidents"]
    for part in ("versions", "incidents", "alarms", "states", "series"):
        assert given[part] == expected[part], part


def test_history_is_judged_again_by_the_active_model_and_only_in_the_range(site):
    site.feed("a", noise(4000, steps=[(1500, 1700, 5), (3000, 3200, 5)]))
    first, second = site.alarms()
    site.engine.alarm_actions.acknowledge([first.id], LOCAL_USER)
    before = site.alarms()
    lenient = site.engine.fleet.watch("a").config.changed(tolerance=8)
    site.engine.models.save(site.engine.models.fit("a", lenient, by=LOCAL_USER), LOCAL_USER)
    assert site.alarms() == before
    done = site.engine.replays.judge_again(by=LOCAL_USER, watch="a", span=span(1200, 2000))
    assert (done.raised, done.withdrawn, done.kept, site.alarms()) == (0, 1, 0, [second])
    assert [(second_of(one.after_us + 1) // 1, one.model) for one in site.engine.replays.spans("a")] == [
        (999, 1),
        (1200, 2),
        (2000, 1),
        (3999, 2),
    ]
    site.engine.models.activate("a", 1, LOCAL_USER)
    done = site.engine.replays.judge_again(by=LOCAL_USER, watch="a")
    assert (done.raised, done.kept, site.alarms()) == (1, 1, before)
    assert scored_alone(site, "a") == list(range(1000, 4000))


def test_judging_an_asset_again_keeps_its_incidents_and_their_numbers(site):
    send(site, with_fault(pump(2000), "current", 1250, 1350, 10))
    (incident,) = site.engine.alarm_history.incidents()
    site.engine.alarm_actions.acknowledge(incident.alarms, LOCAL_USER)
    before = everything(site), site.engine.alarm_history.incidents()
    site.engine.replays.judge_again(by=LOCAL_USER, asset="pump")
    assert (everything(site), site.engine.alarm_history.incidents()) == before
    models = site.engine.asset_models
    models.save(models.fit("pump", healthy(0, 1100), by=LOCAL_USER), LOCAL_USER, judge_again=True)
    assert [(one.id, one.state) for one in site.engine.alarm_history.incidents()] == [(incident.id, "closed")]


@pytest.mark.parametrize(
    ("asked", "error", "words"),
    [
        ({"watch": "new"}, ConflictError, "still learning"),
        ({"watch": "a", "span": span(5000, 6000)}, InputError, "no samples in that range"),
        ({"asset": "a"}, NotFoundError, "no asset"),
        ({}, InputError, "either"),
    ],
)
def test_a_request_to_judge_again_that_cannot_be_met_says_why(site, asked, error, words):
    site.send([("new", 0, 1.0), *(("a", second, value) for second, value in enumerate(noise(1100)))])
    with pytest.raises(error, match=words):
        site.engine.replays.judge_again(by=LOCAL_USER, **asked)


def test_a_watch_that_fails_rebuilds_itself_and_misses_nothing(make_site, monkeypatch):
    site, advance = make_site(), WatchSet.advance
    site.feed("a", FAULTY[:1200])

    def fail_once(*_):
        monkeypatch.setattr(WatchSet, "advance", advance)
        return StepResult(failures={0: "broken"})

    monkeypatch.setattr(WatchSet, "advance", fail_once)
    site.feed("a", FAULTY[1200:], first=1200)
    assert (found(site), site.state("a")) == (in_order(make_site, FAULTY), "returned")


def test_a_replay_that_fails_is_no_all_clear(site, monkeypatch):
    with_gap(site, FAULTY, 1400, 2000)()
    monkeypatch.setattr(WatchSet, "advance", lambda *_: StepResult(failures={0: "broken"}))
    site.settle()
    status = site.engine.fleet.watch("a")
    assert (status.state, "from 2025-01-01T00:23:20Z on could not be judged: broken" in status.note) == ("failed", True)


def test_a_large_batch_among_live_samples_gives_one_receipt(make_site, monkeypatch):
    monkeypatch.setattr(writer, "PART_SAMPLES", 700)
    site = make_site()
    site.feed("a", FAULTY[:10])
    rows = [("a", second, FAULTY[second]) for second in reversed(range(3000))]
    receipt = site.send([*rows, ("a", 1500, 99.0), ("a", 10**6, 0.0)])
    assert (receipt.stored, receipt.duplicates, [one.index for one in receipt.rejected]) == (2990, 10, [3000, 3001])
    assert found(site) == in_order(make_site, FAULTY)


def test_a_channel_that_comes_long_after_its_covariate_is_judged(site):
    load = 3 * np.sin(np.arange(3000) / 40)
    heat = 2 * load + FAULTY
    site.send([(name, n, own[n]) for n in range(1000) for name, own in (("load", load), ("heat", heat))])
    site.engine.fleet.create("given", WatchConfig(channels=("heat",), covariates=("load",)), LOCAL_USER)
    site.feed("load", load[1000:], first=1000)
    site.feed("heat", heat[1000:], first=1000)
    assert site.state("given") == "waiting"
    site.settle()
    assert [round(changed, -1) for _, changed, _, _ in found(site, watch="given")] == [1500]


def test_older_samples_that_come_while_a_worker_fits_the_model_are_judged(site, monkeypatch):
    jobs = []
    workers = SimpleNamespace(submit=lambda attempt: (jobs.append((Future(), attempt)), jobs[-1][0])[1])
    monkeypatch.setattr(loky, "get_reusable_executor", lambda *_, **__: workers)
    monkeypatch.setattr(learning, "FITS_INLINE", 0)
    site.feed("a", FAULTY[1800:], first=1800)
    ((job, attempt),) = wait_until(lambda: jobs, 60)
    site.feed("a", FAULTY[:1800])
    site.now_s += 60
    in_writer(site, lambda live, db, now_us: live.replay_some(db, now_us))
    job.set_result(attempt())
    site.settle()
    assert [round(changed, -1) for _, changed, _, _ in found(site)] == [1500]


def test_a_command_does_not_wait_for_late_samples_that_came_after_it(site, monkeypatch):
    with_gap(site, noise(2000), 1200, 1400)
    seconds, conclude = iter(range(1200, 1210)), replays.Replays._conclude

    def and_another(self, db, run, now_us):
        conclude(self, db, run, now_us)
        site.now_s += 0.001
        self.note_late(np.array([0]), np.array([at(next(seconds))]), True, at(site.now_s))

    monkeypatch.setattr(replays.Replays, "_conclude", and_another)
    site.engine.replays.judge_again(by=LOCAL_USER, watch="a")
    assert (next(seconds), site.state("a")) == (1201, "waiting")


def test_a_replay_leaves_the_time_when_a_watch_was_off_and_its_two_alarms_as_they_are(site):
    values = noise(2600, steps=[(1500, None, 5), (1900, 2000, 50)])
    site.feed("a", values[:1200])
    site.engine.limits.set("a", high=30, by=LOCAL_USER)
    site.feed("a", values[1201:1800], first=1201)
    for on, first, end in ((False, 1800, 2100), (True, 2100, 2300)):
        site.engine.fleet.switch("a", on, LOCAL_USER)
        site.feed("a", values[first:end], first=first)
    site.feed("a", values[2301:], first=2301)
    before = [(one.id, one.kind, one.state) for one in site.alarms()]
    site.send([("a", second, values[second]) for second in (1200, 2300)])
    site.settle()
    assert [(one.id, one.kind, one.state) for one in site.alarms()] == before
    assert [state for *_, state in before] == ["closed", "unacknowledged"]


def test_a_first_model_judges_what_lies_between_its_ranges(make_site):
    site = make_site(learn_samples=5000)
    site.feed("a", FAULTY)
    ranges = Selection(include=(span(0, 999), span(2000, 2999)))
    site.engine.models.save(site.engine.models.fit("a", selection=ranges, by=LOCAL_USER), LOCAL_USER)
    assert [round(changed, -1) for _, changed, _, _ in found(site)] == [1500]


def test_samples_that_are_merged_into_the_nominal_range_are_judged(site):
    values = noise(2000, steps=[(520, 620, 10)])
    site.send([("b" if 500 <= second < 700 else "a", second, value) for second, value in enumerate(values)])
    site.engine.channel_changes.merge("b", "a", LOCAL_USER)
    assert [round(changed, -1) for _, changed, _, _ in found(site)] == [520]


def test_a_backup_holds_the_samples_that_wait_for_their_time(site, tmp_path):
    site.send([("a", site.now_s + ahead_s, 1.0) for ahead_s in (0, 60)])
    write_backup(site.home, site.engine.store_copy(LOCAL_USER), tmp_path / "backup.zip")
    restore(tmp_path / "backup.zip", tmp_path / "home")
    with Engine(tmp_path / "home", clock=lambda: at(site.now_s)) as copy:
        assert (copy.fleet.channel("a").samples, copy.fleet.unjudged().ahead) == (2, 1)
