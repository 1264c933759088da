"""A false alarm's stretch becomes nominal data, after a backtest."""

import numpy as np
import pytest

from monitor.core.errors import ConflictError
from monitor.engine.actor import LOCAL_USER
from testbed.pumps import pump
from tests.engine.assets import send, suspects, with_fault
from tests.engine.episodes import add_channels, episode, incidents, record, write
from tests.engine.site import at, noise


def judge(site, *verdicts):
    for incident, verdict in zip(incidents(site), verdicts, strict=True):
        site.engine.alarm_actions.judge_incident(incident.id, verdict, LOCAL_USER, replacing=incident.verdict)
    return [incident.id for incident in incidents(site)]


def expire(site, second):
    """Deletes the samples before it, as retention would."""

    def command(live, db, now_us):
        for tier in ("new", "sorted", "kept"):
            db.run(f"DELETE FROM samples_{tier} WHERE time_us < ?", at(second))
        return db.value("SELECT min(time_us) FROM samples")

    assert write(site, command) == at(second)


def harmless(frame, first):
    return with_fault(frame, "flow", first, first + 300, 2.5)


def test_an_asset_model_learns_a_false_alarm_and_still_finds_the_real_fault(make_site):
    site = make_site(assets={"grow": False})
    frame = with_fault(harmless(harmless(pump(3800), 1300), 2700), "bearing", 2100, 2250, 2)
    frame = with_fault(frame, "bearing", 3400, 3550, 2)
    send(site, frame[:2600])
    service, models = site.engine.false_alarms, site.engine.asset_models
    assert "has not been judged" in service.why_no_offer(1)
    false, real = judge(site, "false-alarm", "real-fault")
    assert service.why_no_offer(false) is None
    expire(site, 1000)  # the first nominal samples are then left only with the model
    offer = service.offer(false, LOCAL_USER)
    assert offer.changes.sentences == [
        "It would no longer raise this false alarm.",
        "It would still find 1 of 1 real fault.",
    ]
    assert len(offer.candidates[0].fit.nominal["pump/flow"]) == pytest.approx(1300, abs=60)
    assert models.status("pump").model == 1
    service.accept(offer, LOCAL_USER, "the bypass was open")
    newest = models.versions("pump")[0]
    assert (models.status("pump").model, newest.recipe.roles, len(newest.selection.spans())) == (2, {}, 2)
    done = site.engine.alarm_history.incident_evidence(false).actions[-1]
    assert (done.action, done.actor, done.note) == ("add to nominal data", LOCAL_USER.name, "the bypass was open")
    send(site, frame[2600:])
    assert suspects(site) == ["pump/flow", "pump/bearing", "pump/bearing"]
    assert "already" in service.why_no_offer(false)
    with pytest.raises(ConflictError, match="already"):
        service.accept(offer, LOCAL_USER)
    with pytest.raises(ConflictError, match="false alarm"):
        service.offer(real, LOCAL_USER)


def test_an_offer_that_would_miss_a_real_fault_is_taken_only_on_purpose(site):
    site.feed("flow", noise(2700, steps=[(1300, 1600, 2), (2100, 2400, 2)]))
    real, false = judge(site, "real-fault", "false-alarm")
    service, shares = site.engine.false_alarms, []
    offer = service.offer(false, LOCAL_USER, shares.append)
    assert (shares == sorted(shares), shares[-1]) == (True, 1)
    assert offer.changes.objections == [f"It would miss 1 real fault: incident {real}."]
    with pytest.raises(ConflictError, match="would miss 1 real fault"):
        service.accept(offer, LOCAL_USER)
    judge(site, "real-fault", "planned-change")
    with pytest.raises(ConflictError, match="has not been judged"):
        service.accept(offer, LOCAL_USER, despite_backtest=True)
    assert site.engine.fleet.watch("flow").model == 1
    judge(site, "real-fault", "false-alarm")
    service.accept(offer, LOCAL_USER, despite_backtest=True)
    assert "despite the backtest: It would miss" in site.engine.models.version("flow", 2).reason
    site.feed("flow", noise(600, seed=1, steps=[(100, 400, 2)]), first=2700)
    assert len(incidents(site)) == 2


def test_a_real_fault_whose_samples_are_gone_is_not_counted_as_found(site):
    site.feed("flow", noise(2700, steps=[(1300, 1600, 9), (2100, 2400, 2)]))
    real, false = judge(site, "real-fault", "false-alarm")
    expire(site, 1800)
    changes = site.engine.false_alarms.offer(false, LOCAL_USER).changes
    assert [one.id for one in changes.untested] == [real]
    assert not any("still find" in sentence for sentence in changes.sentences)
    assert any(f"could not be tried on incident {real}" in sentence for sentence in changes.sentences)


def test_a_shift_that_goes_on_is_refused_if_the_old_level_would_alarm(site):
    site.feed("flow", np.r_[noise(1300), noise(900, seed=1) + 30])
    (false,) = judge(site, "false-alarm")
    changes = site.engine.false_alarms.offer(false, LOCAL_USER).changes
    assert "It would raise 1 alarm at times that are quiet now." in changes.objections


def test_no_model_can_learn_from_a_silence(site):
    add_channels(site, ["pump/flow"])
    record(site, episode("pump/flow", 100, 200, kind="stale"))
    (false,) = judge(site, "false-alarm")
    assert "no model raised" in site.engine.false_alarms.why_no_offer(false)


def test_two_watches_get_their_models_together_or_not_at_all(make_site):
    site = make_site(assets={"learn": False})
    for seed, name in enumerate(("pump/flow", "pump/heat")):
        site.feed(name, noise(1600, seed, steps=[(1300, None, 2)]))
    (false,) = judge(site, "false-alarm")
    engine = site.engine
    stale = engine.false_alarms.offer(false, LOCAL_USER)
    engine.models.save(engine.models.fit("pump/heat", by=LOCAL_USER), LOCAL_USER)
    with pytest.raises(ConflictError, match="ask for it again"):
        engine.false_alarms.accept(stale, LOCAL_USER)
    offer = engine.false_alarms.offer(false, LOCAL_USER)
    assert offer.replacing == {"pump/flow": 1, "pump/heat": 2}
    engine.false_alarms.accept(offer, LOCAL_USER)
    assert not incidents(site)[0].active
