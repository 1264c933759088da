"""What users do with asset models, and with the watches of their channels."""

import pytest

import monitor
from monitor.core.errors import ConflictError, InputError, NotFoundError
from monitor.engine.actor import LOCAL_USER
from monitor.engine.services.asset_modelling import NO_MODEL
from testbed.pumps import pump
from tests.engine.assets import healthy, incidents, scored, send, suspects, timed, with_fault
from tests.engine.site import span
from tests.engine.test_asset_learning import FAULTY, NAMES, as_diagnosed, status


@pytest.fixture
def faulty(site):
    """`pump/bearing` had a fault at second 1,400, and `pump/flow` has had one since 2,100. The last row is 2,199."""
    send(site, FAULTY[:2200])
    assert suspects(site) == ["pump/bearing", "pump/flow"]
    return site


def refit(site, selection=None, again=False, **recipe):
    models = site.engine.asset_models
    return models.save(models.fit("pump", selection, by=LOCAL_USER, **recipe), LOCAL_USER, judge_again=again)


def refit_watch(site, watch, selection=None, activate=True, **settings):
    config = site.engine.fleet.watch(watch).config.changed(**settings)
    candidate = site.engine.models.fit(watch, config, selection, by=LOCAL_USER)
    return site.engine.models.save(candidate, LOCAL_USER, activate=activate)


def versions(site):
    return [site.engine.fleet.watch(name).model for name in NAMES]


def test_a_refit_and_a_roll_back_keep_history_and_the_incident_that_goes_on(faulty):
    before, alarms = incidents(faulty), len(faulty.alarms())
    refit(faulty, healthy(200, 1300), settings={"false_alarm_every": "30d"})
    assert (status(faulty).model, versions(faulty)) == (2, [2] * 4)
    assert faulty.engine.fleet.watch("pump/flow").config.false_alarm_every == "30d"
    send(faulty, FAULTY[2200:2300])
    faulty.engine.asset_models.activate("pump", 1, LOCAL_USER, replacing=2)
    send(faulty, FAULTY[2300:])
    assert (incidents(faulty), len(faulty.alarms()), versions(faulty)) == (before, alarms, [1] * 4)
    assert faulty.engine.fleet.watch("pump/flow").config.false_alarm_every == "365d"
    assert scored(faulty, "pump/flow") == list(range(1000, 2400))
    with pytest.raises(ConflictError):
        faulty.engine.asset_models.activate("pump", 2, LOCAL_USER, replacing=2)
    with pytest.raises(NotFoundError):
        faulty.engine.asset_models.activate("pump", 3, LOCAL_USER)


def test_an_asset_of_plain_watches_gets_a_model_that_judges_what_is_stored_and_can_go_back(make_site):
    site = make_site(assets={"learn": False, "grow": False})
    frame = with_fault(FAULTY, "load", 1700, 1900, 200)
    send(site, frame)
    assert site.alarms()
    refit(site, healthy(0, 1199), again=True)
    assert incidents(site) == as_diagnosed(frame, 1200)
    assert scored(site, "pump/flow") == list(range(1200, 2400))
    site.engine.asset_models.activate("pump", NO_MODEL, LOCAL_USER)
    site.restart()
    assert (status(site).model, status(site).alone, versions(site)) == (None, NAMES, [1] * 4)


def test_judging_again_keeps_what_people_dealt_with_and_doubles_nothing(faulty):
    before, first = incidents(faulty), faulty.alarms()[0]
    faulty.engine.alarm_actions.acknowledge([first.id], LOCAL_USER, "Greased")
    refit(faulty, healthy(0, 1199), again=True)
    assert (suspects(faulty), incidents(faulty)[0]) == (["pump/bearing", "pump/flow"], before[0])
    assert (faulty.alarms()[0].id, faulty.alarms()[0].acknowledged_by) == (first.id, LOCAL_USER.name)
    assert faulty.alarms()[-1].model == 2


def test_roles_are_overridden_and_kept_until_they_are_taken_back(faulty):
    def role(version):
        return faulty.engine.asset_models.version("pump", version.version)[1].channels[1].profile.role

    found = role(faulty.engine.asset_models.versions("pump")[0])
    other = "driver" if found == "signal" else "signal"
    assert role(refit(faulty, roles={"pump/current": other})) == role(refit(faulty)) == other
    assert role(refit(faulty, roles={"pump/current": None})) == found
    for roles, message in (({"pump/x": "signal"}, "not a channel"), ({"pump/flow": "boss"}, "not a role")):
        with pytest.raises(InputError, match=message):
            refit(faulty, roles=roles)


def test_a_backtest_gives_the_incidents_and_stores_nothing(faulty):
    faulty.engine.alarm_actions.judge(faulty.alarms()[0].id, "real-fault", LOCAL_USER)
    before, fitted = faulty.alarms(), faulty.engine.asset_models.version("pump", 1)[1]
    found = faulty.engine.backtest_asset(fitted, NAMES, span(1000, 2199), by=LOCAL_USER)
    assert [incident.suspect for incident, _ in found.incidents] == suspects(faulty)
    assert (found.tally("real-fault"), faulty.alarms()) == ((1, 1), before)
    runnable = faulty.engine.models.runnable(faulty.engine.models.version("pump/flow", 1))
    one = faulty.engine.backtest("pump/flow", runnable, span(1000, 2199), by=LOCAL_USER)
    assert [a.raised_us for a in one.alarms] == [a.raised_us for a in before if a.watch == "pump/flow"]


def test_a_channel_s_tolerance_applies_to_its_residual_and_rolls_back_alone(faulty):
    refit_watch(faulty, "pump/flow", tolerance=20)
    assert (faulty.state("pump/flow"), versions(faulty), status(faulty).alone) == ("returned", [1, 1, 2, 1], [])
    refit_watch(faulty, "pump/bearing", false_alarm_every="1d")
    faulty.engine.models.activate("pump/flow", 1, LOCAL_USER)
    faulty.restart()
    assert (faulty.state("pump/flow"), versions(faulty)) == ("alarm", [1, 1, 1, 2])
    refit(faulty, settings={"false_alarm_every": "30d"})
    rates = [faulty.engine.fleet.watch(name).config.false_alarm_every for name in NAMES]
    assert rates == ["30d", "30d", "30d", "1d"]
    flow, bearing = (faulty.engine.models.versions(f"pump/{name}")[0].fitted for name in ("flow", "bearing"))
    assert bearing.alarming.false_alarm_every < flow.alarming.false_alarm_every / 30


def test_a_channel_s_version_that_is_only_saved_changes_nothing_until_it_is_activated(faulty):
    saved = refit_watch(faulty, "pump/flow", activate=False, tolerance=20)
    faulty.restart()
    assert (faulty.state("pump/flow"), status(faulty).model) == ("alarm", 1)
    faulty.engine.models.activate("pump/flow", saved.version, LOCAL_USER)
    assert (faulty.state("pump/flow"), status(faulty).model) == ("returned", 2)


def test_covariates_take_a_channel_out_of_the_asset_model_and_a_roll_back_brings_it_back(faulty):
    refit_watch(faulty, "pump/flow", covariates=("pump/load",))
    faulty.crash()
    send(faulty, FAULTY[2200:2300])
    assert (status(faulty).alone, faulty.state("pump/flow")) == (["pump/flow"], "alarm")
    faulty.engine.models.activate("pump/flow", 1, LOCAL_USER)
    send(faulty, FAULTY[2300:])
    assert (status(faulty).alone, faulty.engine.fleet.watch("pump/flow").config.covariates) == ([], ())
    assert suspects(faulty) == ["pump/bearing", "pump/flow"]
    assert len([alarm for alarm in faulty.alarms("bias") if alarm.watch == "pump/flow"]) == 1
    assert scored(faulty, "pump/current") == list(range(1000, 2400))


def test_a_channel_that_is_off_raises_nothing_and_the_others_go_on(site):
    send(site, FAULTY[:1300])
    site.engine.fleet.switch("pump/bearing", False, LOCAL_USER)
    send(site, FAULTY[1300:1800])
    refit(site)
    site.crash()
    assert (site.state("pump/bearing"), site.alarms()) == ("off", [])
    site.engine.fleet.switch("pump/bearing", True, LOCAL_USER)
    send(site, FAULTY[1800:])
    assert (site.state("pump/bearing"), suspects(site)) == ("normal", ["pump/flow"])
    assert scored(site, "pump/bearing")[-700:] == [*range(1200, 1300), *range(1800, 2400)]


def test_a_new_normal_is_learned_within_the_asset_model(site):
    frame = with_fault(with_fault(pump(3000), "bearing", 1200, None, 3), "bearing", 2800, None, 2)
    send(site, frame[:1400])
    site.engine.models.accept_as_normal(site.alarms("bias")[0].id, LOCAL_USER)
    send(site, frame[1400:2000])
    assert (site.state("pump/bearing"), site.state("pump/flow")) == ("learning", "normal")
    send(site, frame[2000:2800])
    assert (site.state("pump/bearing"), status(site).alone, len(incidents(site))) == ("normal", [], 1)
    send(site, frame[2800:])
    assert suspects(site) == ["pump/bearing"] * 2


def test_refitting_an_asset_refits_its_model_and_its_other_watches(faulty):
    refit_watch(faulty, "pump/flow", covariates=("pump/load",))
    outcomes = faulty.engine.models.refit_asset("pump", healthy(100, 1300), LOCAL_USER)
    assert {name: one.selection for name, one in outcomes.items()} == dict.fromkeys(NAMES, healthy(100, 1300))
    assert (status(faulty).model, status(faulty).alone, versions(faulty)) == (2, ["pump/flow"], [2, 2, 3, 2])


def test_a_model_that_was_fitted_elsewhere_is_loaded_before_any_sample(site):
    fitted = monitor.fit_asset(timed(FAULTY)[:1000].add_prefix("pump/"))._asset
    with pytest.raises(InputError, match="not of the asset"):
        site.engine.asset_models.load("fan", fitted, healthy(0, 999), LOCAL_USER)
    site.engine.asset_models.load("pump", fitted, healthy(0, 999), LOCAL_USER)
    assert "normal" not in site.engine.fleet.states().values()
    site.restart()
    send(site, FAULTY[1000:])
    assert incidents(site) == as_diagnosed(FAULTY, 1000)
