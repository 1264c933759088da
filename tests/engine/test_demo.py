import pytest

from monitor.core.errors import InputError, NotFoundError
from monitor.core.times import SECOND_US
from monitor.engine.demo import Demo, DemoPlant
from monitor.engine.engine import Engine
from monitor.store.alarms import AlarmFilter
from testbed.server import START_US


class Running:
    def __init__(self, home):
        self.now_us = START_US
        self.engine = Engine(home, clock=lambda: self.now_us)
        self.demo = Demo(self.engine)

    def alarms_in(self, seconds):
        """Those raised while this much time passes."""
        known = self.engine.alarm_history.count()
        self.now_us += seconds * SECOND_US
        self.demo.catch_up()
        return self.engine.alarm_history.alarms(offset=known)


@pytest.fixture
def plant(tmp_path):
    running = Running(tmp_path)
    with running.engine:
        yield running


def test_the_demo_raises_its_faults_and_nothing_else(plant):
    *past, live = DemoPlant.load().fault
    history = plant.engine.alarm_history.alarms()
    assert sorted(alarm.watch for alarm in history) == sorted(fault.watch or fault.channel for fault in past)
    assert {alarm.state for alarm in history} == {"closed", "returned", "acknowledged"}
    assert [alarm.diagnosis.suspect for alarm in history if alarm.active] == ["sensor vessel/temperature"]
    assert {watch.state for watch in plant.engine.fleet.watches()} == {"normal", "off", "returned", "alarm"}
    assert [alarm.channel for alarm in plant.alarms_in(50)] == [live.channel]
    assert plant.alarms_in(8 * 3600) == []


@pytest.mark.parametrize(("kind", "size_sd"), [("step", 4.0), ("drift", -4.0)])
def test_a_fault_in_any_channel_is_found_and_clears_once_removed(plant, kind, size_sd):
    for channel in plant.demo.faults():
        plant.demo.remove(channel)
    plant.alarms_in(600)
    # One of the group's pair at a time: both together would move as demand does.
    channels = [channel for channel in plant.demo.channels if channel != "filter/flow"]
    faults = {channel: plant.demo.inject(channel, kind, size_sd) for channel in channels}
    assert plant.demo.faults() == faults
    biases = {alarm.channel: alarm.bias for alarm in plant.alarms_in(300) if alarm.active}
    assert {channel: biases.get(channel) for channel in channels} == pytest.approx(
        {channel: fault.size for channel, fault in faults.items()}, rel=0.35
    )
    for channel in channels:
        plant.demo.remove(channel)
    plant.alarms_in(900)
    assert plant.engine.alarm_history.alarms(AlarmFilter(states=("unacknowledged", "acknowledged"))) == []
    with pytest.raises(NotFoundError):
        plant.demo.inject("compressor/load", kind)
    with pytest.raises(InputError):
        plant.demo.inject(channels[0], kind, float("nan"))
