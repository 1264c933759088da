import itertools

import pytest

from monitor.core.errors import InputError, NotFoundError
from monitor.core.times import SECOND_US
from monitor.engine.demo import SCRIPT, Demo
from monitor.engine.engine import Engine
from monitor.sources.batch import asset_of
from monitor.store.alarms import AlarmFilter
from monitor.store.notices import NoticeFilter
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


def test_the_demo_shows_its_faults_and_those_that_are_injected(tmp_path):
    plant = Running(tmp_path)  # once, since its models take seconds to learn
    with plant.engine:
        check_the_script(plant)
        check_injected_faults(plant)


def check_the_script(plant):
    engine, history = plant.engine, plant.engine.alarm_history
    assert [(one.suspect, one.state) for one in history.incidents()] == [
        ("cooling fan/vibration", "closed"),
        ("compressor/discharge temperature", "closed"),
        ("feed pump/vibration", "unacknowledged"),
        ("filter/pressure drop", "closed"),
        ("vessel/temperature", "closed"),
        ("booster pump/flow", "unacknowledged"),
    ]
    assert "stopped" in {notice.cause for notice in engine.asset_models.notices(NoticeFilter(asset="conveyor"))}
    dated = {name: outlook for name in engine.limits.of() if (outlook := engine.limits.outlook(name))}
    assert list(dated) == ["feed pump/vibration"]
    # From 2.6 at the usual speed, the scripted wear takes 13,860 s to reach 7.1, of which 9,000 have passed.
    assert (dated["feed pump/vibration"].likely_us - START_US) / SECOND_US == pytest.approx(4860, rel=0.1)
    # The model follows a part of this one's rise as a drift, which would hide that part in the residual.
    engine.limits.set("feed pump/bearing temperature", high=85, by=SCRIPT)
    warming = engine.limits.outlook("feed pump/bearing temperature")
    assert warming.earliest_us < START_US + 13_000 * SECOND_US < warming.latest_us
    (returned,) = plant.alarms_in(40)
    assert history.seen_before(returned.incident)[0].incident.verdict == "real-fault"
    later = {(alarm.asset, alarm.kind) for alarm in plant.alarms_in(4 * 3600)}
    assert ("feed pump", "high") in later
    assert {asset for asset, _ in later} <= {"feed pump", "booster pump", "cooling fan"}


def check_injected_faults(plant):
    for channel in plant.demo.faults():
        plant.demo.remove(channel)
    plant.alarms_in(900)
    assert not any(plant.engine.limits.outlooks().values())
    assert not any(map(plant.engine.limits.outlook, plant.engine.limits.of()))
    waiting, shares = list(plant.demo.channels), {}
    for kind, size_sd in itertools.cycle([("step", 6.0), ("drift", -6.0)]):
        # One of each machine at a time: together they might move as its load does.
        if not (channels := list({asset_of(channel): channel for channel in waiting}.values())):
            break
        faults = {channel: plant.demo.inject(channel, kind, size_sd) for channel in channels}
        assert plant.demo.faults() == faults
        # The conveyor may have stopped by the end.
        biases = {one.channel: one.bias for one in plant.alarms_in(300) if one.active or one.asset == "conveyor"}
        shares |= {channel: biases.get(channel, 0) / fault.size for channel, fault in faults.items()}
        for channel in channels:
            plant.demo.remove(channel)
            waiting.remove(channel)
        plant.alarms_in(900)
        assert plant.engine.alarm_history.alarms(AlarmFilter(states=("unacknowledged", "acknowledged"))) == []
    assert shares == pytest.approx(dict.fromkeys(plant.demo.channels, 1), rel=0.35)
    with pytest.raises(NotFoundError):
        plant.demo.inject("compressor/load", "step")
    with pytest.raises(InputError):
        plant.demo.inject("vessel/pressure", "step", float("nan"))
