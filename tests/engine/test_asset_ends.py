"""What becomes of an asset's incident and its last rows when a watch or the data stops."""

import pytest

from monitor.engine.actor import LOCAL_USER
from testbed.pumps import pump
from tests.engine.assets import incidents, send, with_fault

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
