"""What becomes of an asset's incident and its last rows when a watch or the data stops."""

import numpy as np
import pytest

from monitor.engine.actor import LOCAL_USER
from testbed.pumps import pump
from tests.engine.assets import bring_in, healthy, incidents, scored, send, suspects, timed, with_fault

FAULTY = with_fault(pump(1800), "bearing", 1200, None, 3)


def switch_off(site):
    site.engine.fleet.switch("pump/bearing", False, LOCAL_USER)


def accept(site):
    site.engine.models.accept_as_normal(site.alarms()[0].id, LOCAL_USER)


@pytest.mark.parametrize("action", [switch_off, accept])
def test_an_incident_ends_when_a_person_closes_its_only_alarm(site, action):
    send(site, FAULTY[:1300])
    action(site)
    send(site, FAULTY[1300:1600])
    assert [(suspect, cleared) for suspect, _, _, cleared in incidents(site)] == [("pump/bearing", 1299)]


def test_an_incident_goes_on_while_another_of_its_alarms_does(site):
    frame = with_fault(FAULTY, "flow", 1250, None, 8)
    send(site, frame[:1300])
    (before,) = site.engine.alarm_history.incidents()
    switch_off(site)
    send(site, frame[1300:1600])
    assert [(one.id, one.cleared_us) for one in site.engine.alarm_history.incidents()] == [(before.id, None)]


def with_ragged_end():
    """A fault in the last rows, which lack another channel."""
    frame = with_fault(pump(1300), "bearing", 1292, None, 20)
    frame.loc[1291:, "flow"] = np.nan
    return frame


def test_the_rows_that_wait_for_a_channel_are_judged_once_the_stream_has_stopped(site):
    send(site, with_ragged_end())
    site.wait(9)
    assert suspects(site) == []
    site.wait(2)
    assert suspects(site) == ["pump/bearing"]
    site.crash()
    send(site, with_fault(pump(1400), "bearing", 1292, None, 20)[1300:])
    assert (suspects(site), scored(site, "pump/bearing")[-200:]) == (["pump/bearing"], list(range(1200, 1400)))


def test_they_are_judged_at_the_end_of_an_import(site):
    assert bring_in(site, timed(with_ragged_end()), 1000).alarms == 1


def test_they_are_judged_after_a_refit(site):
    bring_in(site, timed(with_ragged_end()), 1000)
    models = site.engine.asset_models
    models.save(models.fit("pump", healthy(0, 899), by=LOCAL_USER), LOCAL_USER, "", True, True)
    assert scored(site, "pump/bearing")[-1] == 1299


def test_an_asset_whose_channels_come_one_after_another_says_that_it_has_no_model(site):
    for name, values in pump(1200).items():
        send(site, values.to_frame(name))
    assert "each is watched alone" in site.engine.asset_models.status("pump").note
