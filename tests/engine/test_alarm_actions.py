import pytest

from monitor.core.errors import ConflictError, InputError, NotFoundError
from monitor.core.times import SECOND_US
from monitor.engine.actor import LOCAL_USER, Actor
from monitor.sources.json_samples import LONGEST_UNIT
from monitor.store.alarms import AlarmFilter
from tests.engine.site import START_US, noise, span

DAY, NIGHT = Actor("day shift", "engineer"), Actor("night shift", "engineer")


def recover(site):
    site.feed("pump/flow", noise(200, 9), first=1700)


def test_the_second_to_acknowledge_overwrites_nothing(alarmed):
    alarmed.engine.alarm_actions.acknowledge([1], DAY, "on my way")
    (alarm,) = alarmed.engine.alarm_actions.acknowledge([1], NIGHT, "me too")
    alarmed.feed("pump/flow", [4.0], first=1700)
    assert (alarm.state, alarmed.alarms()[0].acknowledged_by) == ("acknowledged", "day shift")
    actions = alarmed.engine.alarm_history.evidence(1).actions
    assert [(a.actor, a.action, a.note) for a in actions] == [
        ("day shift", "acknowledge", "on my way"),
        ("night shift", "comment", "me too"),
    ]


def test_evidence_reaches_back_before_the_onset_where_times_count_from_1970(site):
    site.feed("undated", noise(1700, steps=[(1500, None, 4)]), first=-START_US // SECOND_US, feed="history")
    evidence = site.engine.alarm_history.evidence(1)
    assert site.engine.fleet.channel("undated").first_us == 0
    assert evidence.span.start_us < evidence.alarm.changed_us - 50 * SECOND_US


def test_any_unit_that_a_sender_may_give_can_be_set_by_hand(alarmed):
    unit = "u" * LONGEST_UNIT
    alarmed.engine.fleet.set_unit("pump/flow", unit, DAY)
    assert alarmed.engine.fleet.channel("pump/flow").unit == unit
    with pytest.raises(InputError, match="at most 64"):
        alarmed.engine.fleet.set_unit("pump/flow", unit + "u", DAY)


def test_an_unknown_alarm_fails_the_whole_acknowledgement(alarmed):
    with pytest.raises(NotFoundError, match="no alarm 7"):
        alarmed.engine.alarm_actions.acknowledge([1, 7], DAY)
    assert alarmed.alarms()[0].state == "unacknowledged"


def test_a_cleared_alarm_waits_to_be_seen(alarmed):
    recover(alarmed)
    assert alarmed.state("pump/flow") == "returned"
    assert alarmed.engine.alarm_actions.acknowledge([1], DAY)[0].state == "closed"
    assert alarmed.state("pump/flow") == "normal"


def test_a_verdict_or_priority_given_meanwhile_is_not_overwritten(alarmed):
    alarmed.engine.alarm_actions.judge(1, "real-fault", DAY)
    with pytest.raises(ConflictError):
        alarmed.engine.alarm_actions.judge(1, "false-alarm", NIGHT)
    assert alarmed.engine.alarm_actions.judge(1, "false-alarm", NIGHT, replacing="real-fault").verdict == "false-alarm"
    alarmed.engine.fleet.set_priority("pump/flow", "high", DAY, replacing="medium")
    with pytest.raises(ConflictError):
        alarmed.engine.fleet.set_priority("pump/flow", "low", NIGHT, replacing="medium")
    assert alarmed.alarms()[0].priority == "high"


def test_shelving_expires_and_the_alarm_comes_back(alarmed):
    alarmed.engine.alarm_actions.shelve("pump/flow", DAY, "known leak", "30s")
    with pytest.raises(ConflictError, match="day shift"):
        alarmed.engine.alarm_actions.shelve("pump/flow", NIGHT, "noisy", "1h")
    alarmed.restart()
    alarmed.wait(29)
    assert (alarmed.state("pump/flow"), alarmed.engine.fleet.watch("pump/flow").note) == ("shelved", "known leak")
    alarmed.wait(2)
    assert (alarmed.state("pump/flow"), alarmed.alarms()[0].suppressed) == ("alarm", None)


def test_what_happens_out_of_service_is_kept_but_calls_nobody(site):
    values = noise(2000, steps=[(1500, 1700, 5)])
    site.feed("hall/pump/flow", values[:1200])
    site.feed("hallway/flow", values[:1200])
    site.engine.alarm_actions.take_out_of_service("hall", DAY, "overhaul")
    site.feed("hall/pump/flow", values[1200:], first=1200)
    assert (site.state("hall/pump/flow"), site.state("hallway/flow")) == ("out-of-service", "normal")
    site.engine.alarm_actions.return_to_service("hall", DAY)
    assert [(a.state, a.suppressed, a.notified) for a in site.alarms()] == [("closed", "out-of-service", False)]
    assert site.state("hall/pump/flow") == "normal"


@pytest.mark.parametrize(
    ("watch", "reason", "duration", "error"),
    [("pump/flow", " ", "1h", InputError), ("pump/flow", "x", "soon", InputError), ("pump", "x", "1h", NotFoundError)],
)
def test_shelving_needs_a_watch_a_reason_and_an_end(alarmed, watch, reason, duration, error):
    with pytest.raises(error):
        alarmed.engine.alarm_actions.shelve(watch, DAY, reason, duration)


@pytest.mark.parametrize(
    ("wanted", "found"),
    [
        ({"asset": "pump"}, 1),
        ({"asset": "pum"}, 0),
        ({"kinds": ["stale"]}, 0),
        ({"states": ["closed"], "text": "FLOW"}, 1),
        ({"text": "50% seal'"}, 1),
        ({"text": "%%"}, 0),
        (dict(span(1600, 1601)), 1),
        (dict(span(1850, 1900)), 0),
    ],
)
def test_history_filters(alarmed, wanted, found):
    recover(alarmed)
    alarmed.engine.alarm_actions.acknowledge([1], LOCAL_USER, "the 50% Seal' leaks")
    wanted = AlarmFilter.parse(wanted)
    assert (
        len(alarmed.engine.alarm_history.alarms(wanted, "urgent", 10))
        == alarmed.engine.alarm_history.count(wanted)
        == found
    )


def test_shelving_leaves_earlier_alarms_in_the_load_and_keeps_later_ones_out(site):
    values = noise(2400, steps=[(1200, 1400, 6), (2000, None, 6)])
    site.feed("pump/flow", values[:1800])
    site.engine.alarm_actions.shelve("pump/flow", DAY, "Known", "1d")
    site.feed("pump/flow", values[1800:], 1800)
    earlier, later = site.engine.alarm_history.alarms()
    assert (earlier.suppressed, later.suppressed) == ("shelved", "shelved")
    load = site.engine.alarm_history.load
    assert (load(span(0, 1800)).alarms, load(span(1800, 2400)).alarms) == (1, 0)


def test_load_sets_observed_false_alarms_beside_the_promise(alarmed):
    alarmed.now_s += 42
    alarmed.engine.alarm_actions.acknowledge([1], DAY)
    alarmed.engine.alarm_actions.judge(1, "false-alarm", DAY)
    load = alarmed.engine.alarm_history.load(span(0, 7200))
    assert (load.per_hour, load.median_acknowledge_s, load.false_alarms, load.day_old) == (0.5, 42, 1, 1)
    assert load.promised_false_alarms == pytest.approx(700 / (365 * 86400), rel=0.01)
