"""Plain limits in a home, and the time left until one."""

import re
from itertools import pairwise

import numpy as np
import pytest

import monitor
from monitor.core.errors import InputError, NotFoundError
from monitor.engine.actor import LOCAL_USER
from monitor.engine.services import outlooks
from testbed.pumps import pump
from tests.engine.assets import bring_in, healthy, second_of, send, timed, with_fault
from tests.engine.episodes import titles
from tests.engine.site import at, noise

OIL = "pump/oil"


def limit(site, channel=OIL, **given):
    return site.engine.limits.set(channel, **given, by=LOCAL_USER, create=True)


def spells(found):
    """Each limit alarm's kind, and the seconds at which it began, was raised and cleared."""
    own = [one for one in found if one.kind in ("high", "low")]
    return sorted((one.kind, *map(second_of, (one.changed_us, one.raised_us, one.cleared_us))) for one in own)


def plain_rule(values, kind, at_value, delay, band):
    found, run, calm = [], [], 0
    for second, value in enumerate(values):
        beyond = value - at_value if kind == "high" else at_value - value
        if found and found[-1][3] is None:
            calm = 0 if beyond > 0 else calm + (beyond <= -band)
            if calm == delay:
                found[-1][3], run = second, []
        elif len(run := [*run, second] if beyond > 0 else []) == delay:
            found.append([kind, run[0], second, None])
            calm = 0
    return [*map(tuple, found)]


def judge_again(site, after_s):
    return site.engine._context.write(lambda live, db, now_us: live.limits.judge_again(db, 0, at(after_s)))


def test_alarms_follow_the_plain_rule_from_the_first_sample_whatever_the_batches_and_crashes(site):
    values = 2 * np.cos(np.arange(400) / 15) + 0.5 * noise(400)
    limit(site, low=-1.5, high=1, delay=4, dead_band=0.5)
    cuts = [0, 1, 2, 5, 17, 18, 19, 20, 95, 230, 231, 400]
    for first, end in pairwise(cuts):
        site.feed(OIL, values[first:end], first)
        if first in (1, 17, 95):
            site.crash()
    expected = plain_rule(values, "high", 1, 4, 0.5) + plain_rule(values, "low", -1.5, 4, 0.5)
    assert len(expected) > 7
    assert spells(site.alarms()) == expected == spells(judge_again(site, -1))


def test_judging_again_from_late_in_a_long_history_gives_the_same_alarms(site):
    limit(site, low=-1, high=1)
    site.feed(OIL, noise(11_000, steps=[(4000, 9000, 6)]))
    for second in (8000, 10_000):
        expected = [one for one in spells(site.alarms()) if one[3] is None or one[3] > second]
        assert len(expected) >= 3
        assert spells(judge_again(site, second)) == expected


def test_a_value_that_sits_at_its_limit_is_one_alarm_and_a_wild_one_does_not_hold_it(site):
    limit(site, high=80)
    site.feed(OIL, 80 + noise(150))
    site.crash()
    site.feed(OIL, [*(80 + noise(150, seed=1)), 1e30, -1e30, 1e30, *[60] * 40], 150)
    ((_, _, raised, cleared),) = spells(site.alarms())
    assert raised < 50
    assert 303 < cleared < 343


def test_a_clean_return_clears_after_the_delay_and_bad_samples_count_for_nothing(site):
    limit(site, high=80)
    site.send(
        [(OIL, n, value, value != 999) for n, value in enumerate([70, 999, 999, 999, 90, 90, 999, 90, 79, 79, 79])]
    )
    assert spells(site.alarms()) == [("high", 4, 7, 10)]


def test_a_new_limit_alarms_at_once_on_the_present_and_leaves_the_past_alone(make_site):
    site = make_site(notify=[{"name": "shift", "url": "json://127.0.0.1:9"}])  # the test reads the outbox
    site.feed(OIL, [95] * 10 + [70] * 10 + [90] * 10)
    limit(site, high=80)
    assert spells(site.alarms()) == [("high", 27, 29, None)]
    assert titles(site) == ["pump: incident 1 opened, medium priority"]
    assert "90.0, above its limit of 80.0" in site.engine.alarm_history.incidents()[0].finding(site.settings.zone)

    limit(site, low=10, high=80)
    assert spells(site.alarms()) == [("high", 27, 29, None)]
    site.feed(OIL, [90] * 10, 30)
    limit(site, high=85)
    assert [(alarm.threshold, alarm.state) for alarm in site.alarms()] == [(80, "closed"), (85, "unacknowledged")]
    site.feed(OIL, [90] * 10, 40)
    limit(site)
    site.restart()
    site.feed(OIL, [90] * 10, 50)
    assert spells(site.alarms()) == [("high", 27, 29, 39), ("high", 37, 39, 49)] == spells(judge_again(site, 0))
    assert spells(judge_again(site, 45)) == [("high", 37, 39, 49)]
    assert site.engine.limits.of() == {}


def test_late_samples_raise_the_alarm_that_they_show_and_withdraw_the_one_that_they_refute(site):
    limit(site, high=80)
    values = np.full(60, 70)
    values[10:15], values[[30, 32, 34]] = 90, 90
    late = {*range(8, 20), 31, 33}
    site.send([(OIL, n, value) for n, value in enumerate(values) if n not in late])
    assert spells(site.alarms()) == [("high", 30, 34, 37)]
    site.send([(OIL, n, values[n]) for n in late])
    site.settle()
    assert spells(site.alarms()) == [("high", 10, 12, 17)]


def test_a_limit_that_is_set_before_an_import_judges_all_of_the_file(site):
    limit(site, "pump/bearing", high=50)
    bring_in(site, timed(with_fault(with_fault(pump(1500), "bearing", 0, 5, 30), "bearing", 1400, None, 30)))
    site.settle()
    assert [alarm[:3] for alarm in spells(site.alarms())] == [("high", 0, 2), ("high", 1400, 1402)]


def test_a_watch_that_is_off_has_no_limit_alarm_until_it_is_on_again(site):
    limit(site, high=80)
    site.feed(OIL, [90] * 5)
    site.engine.fleet.switch(OIL, False, LOCAL_USER)
    site.feed(OIL, [90] * 5, 5)
    site.engine.fleet.switch(OIL, True, LOCAL_USER)
    site.feed(OIL, [90] * 5, 10)
    assert spells(site.alarms()) == [("high", 0, 2, 4), ("high", 10, 12, None)]


def test_a_limit_joins_the_incident_of_an_asset_model_and_outlives_a_refit(site):
    frame = with_fault(pump(1500), "bearing", 1300, None, 30)
    limit(site, "pump/bearing", high=50, delay=1)
    for first, end in ((0, 1300), (1300, 1301), (1301, 1400)):
        send(site, frame[first:end])
    (incident,) = site.engine.alarm_history.incidents()
    assert (incident.origin, incident.kinds) == ("model", ["bias", "high"])
    models = site.engine.asset_models
    models.save(models.fit("pump", healthy(0, 1200), by=LOCAL_USER), LOCAL_USER, judge_again=True)
    send(site, frame[1400:])
    assert spells(site.alarms()) == [("high", 1300, 1300, None)]
    assert len(site.engine.alarm_history.incidents()) == 1


def test_the_limits_that_a_model_brings_become_the_homes_and_alarm_once(site):
    frame = with_fault(pump(1100), "bearing", 1050, None, 30)
    fitted = monitor.fit_asset(timed(frame[:1000]).add_prefix("pump/"), limits={"pump/bearing": {"high": 50}})._asset
    site.engine.asset_models.load("pump", fitted, healthy(0, 999), LOCAL_USER)
    send(site, frame[1000:1080])
    assert spells(site.alarms()) == [("high", 1050, 1052, None)]
    limit(site, "pump/bearing")
    site.restart()
    send(site, frame[1080:])
    assert (site.engine.limits.of(), spells(site.alarms())) == ({}, [("high", 1050, 1052, 1079)])


def test_limits_and_roles_are_copied_to_like_assets(site):
    models, limits = site.engine.asset_models, site.engine.limits
    for asset, frame in {"a": pump(1100), "b": pump(1100, 1), "new": pump(5), "small": pump(5, channels=2)}.items():
        send(site, frame, asset)
    models.save(models.fit("a", roles={"a/current": "driver"}, by=LOCAL_USER), LOCAL_USER)
    given, kept = limit(site, "a/bearing", high=70, delay=5), limit(site, "b/flow", low=1)
    assert limits.like_assets("a") == ["b", "new"]
    planned = limits.copy("a", by=LOCAL_USER, dry_run=True)
    assert (list(limits.of()), models.status("b").model) == (["a/bearing", "b/flow"], 1)
    assert limits.copy("a", by=LOCAL_USER) == planned
    assert limits.of() == {"a/bearing": given, "b/bearing": given, "b/flow": kept, "new/bearing": given}
    assert models.version("b", models.status("b").model)[0].recipe.roles == {"b/current": "driver"}
    assert planned[1].notes == ["The roles are not copied, since it has no asset model."]
    assert 'It has no channel "bearing".' in limits.copy("a", ["small"], by=LOCAL_USER)[0].notes


@pytest.mark.parametrize(
    "given",
    [{"low": 2, "high": 1}, {"high": float("nan")}, {"high": 1, "delay": 0}, {"low": 0, "high": 1, "dead_band": 1}],
)
def test_limits_that_make_no_sense_are_refused(site, given):
    with pytest.raises(InputError):
        limit(site, **given)
    with pytest.raises(NotFoundError):
        site.engine.limits.set(OIL, high=1, by=LOCAL_USER)
    assert site.engine.fleet.channels() == []


def test_the_time_left_allows_for_load_and_a_list_gets_it_in_turns(site, monkeypatch):
    frame = pump(2500, channels=6)
    usual = frame["vibration"].median()
    frame["vibration"] += 2 * (np.arange(2500).clip(1500) / 1500 - 1) ** 2  # 2 more at second 3,000
    send(site, frame)
    limit(site, "pump/vibration", low=0, high=usual + 2)
    limit(site, "pump/current", high=150)
    limits = site.engine.limits
    monkeypatch.setattr(outlooks, "BUDGET_S", 0)
    assert list(limits.outlooks()) == ["pump/vibration"]  # it is in alarm
    outlook = limits.outlook("pump/vibration")
    assert limits.outlooks() == {"pump/current": None, "pump/vibration": outlook}
    assert (outlook.side, outlook.at_usual_load, outlook.reached) == ("high", True, False)
    assert second_of(outlook.likely_us) == pytest.approx(3000, abs=75)
    assert np.interp(outlook.likely_us, outlook.fan.time_us, outlook.fan.middle) == pytest.approx(usual + 2, abs=0.02)
    assert re.fullmatch(r"about [\d.]+ minutes left \([\d.]+ to [\d.]+ minutes\)", outlook.phrase)
    limit(site, "pump/vibration", low=0)
    assert limits.outlooks(["pump/vibration"]) == {"pump/vibration": None}


def test_a_counter_in_an_asset_model_has_the_time_left_of_its_own_values(site):
    send(site, pump(1300).assign(hours=np.cumsum(1 + 0.1 * noise(1300))))
    limit(site, "pump/hours", high=2000)
    outlook = site.engine.limits.outlook("pump/hours")
    assert (second_of(outlook.likely_us), outlook.at_usual_load) == (pytest.approx(2000, abs=50), False)
