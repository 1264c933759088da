from monitor.engine.actor import LOCAL_USER
from tests.engine.site import noise


def test_silence_counts_only_once_it_is_against_a_channels_habits(site):
    assert site.engine.site_status().last_arrival_us is None
    site.send([("tank/level", 3600 * hour, hour % 3) for hour in range(20)])
    site.wait(3600)
    assert not site.engine.site_status().silent
    site.wait(6 * 3600)
    assert site.engine.site_status().silent
    site.feed("pump/flow", noise(3))
    assert not site.engine.site_status().silent


def test_a_shelved_alarm_waits_for_nobody(alarmed):
    assert alarmed.engine.site_status().unacknowledged == 1
    alarmed.engine.alarm_actions.shelve("pump/flow", LOCAL_USER, "known", "1h")
    assert alarmed.engine.site_status().unacknowledged == 0
