from monitor.engine.live.watches import LiveWatches
from tests.engine.site import noise


def test_silence_raises_stale_beside_an_active_alarm_and_data_clears_it(alarmed):
    alarmed.wait(59)
    assert len(alarmed.alarms()) == 1
    alarmed.wait(2)
    alarmed.wait(1000)
    assert [(alarm.kind, alarm.active) for alarm in alarmed.alarms()] == [("bias", True), ("stale", True)]
    alarmed.restart()
    alarmed.feed("pump/flow", [4.0], first=2800)
    assert [alarm.state for alarm in alarmed.alarms()] == ["unacknowledged", "returned"]


def test_imported_history_is_never_stale(site):
    site.feed("a", noise(1200), feed="history")
    site.wait(1e6)
    assert site.alarms() == []


def test_a_slow_channel_is_given_its_own_time(site):
    site.now_s = 1e6
    site.send([("slow", 600 * n, value) for n, value in enumerate(noise(1100))])
    site.wait(1500)
    assert site.alarms() == []
    site.wait(3000)
    assert site.state("slow") == "sensor-fault"


def test_a_gateway_that_sends_in_bursts_becomes_a_habit(site):
    for burst in range(8):
        site.feed("a", noise(300, burst), first=300 * burst)
        site.wait(300)
    assert len(site.alarms("stale")) == 2
    site.wait(700)
    assert len(site.alarms("stale")) == 3


def test_a_dropped_file_promises_the_next_one_after_as_long(site):
    site.feed("a", noise(3600), feed="drops")
    site.wait(3700)
    assert site.alarms() == []
    site.wait(8000)
    assert len(site.alarms("stale")) == 1


def test_time_that_the_server_was_down_or_starting_is_not_silence(site, monkeypatch):
    def slowly(watches, db, resume=LiveWatches.resume):
        site.now_s += 100
        resume(watches, db)

    site.feed("a", noise(100))
    monkeypatch.setattr(LiveWatches, "resume", slowly)
    site.now_s += 5000
    site.restart()
    site.wait(30)
    assert site.alarms() == []
    site.wait(40)
    assert len(site.alarms("stale")) == 1
