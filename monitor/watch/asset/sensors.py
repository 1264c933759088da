"""`stuck` and `bad-quality` for all an asset's channels. While the machine stands, any sensor may hold still."""

from collections.abc import Iterable, Mapping

import numpy as np

from monitor.checks.sensor import LIMITS, SENSOR_STATE, compile_limits, judge_sensors
from monitor.core.arrays import Floats, Ints, Rows
from monitor.watch.asset.alarms import AssetAlarm
from monitor.watch.asset.model import Profile
from monitor.watch.asset.operating import STOPPED
from monitor.watch.asset.rows import as_spans


class SensorCheck:
    def __init__(self, profiles: Mapping[int, Profile]) -> None:
        self._channels = np.array(list(profiles))
        self._limits = np.array([compile_limits(profile.habits) for profile in profiles.values()], LIMITS)
        self.state: dict[str, Rows] = {"sensors": np.zeros(len(profiles), SENSOR_STATE)}
        self.active: Iterable[AssetAlarm] = ()

    def advance(self, time_us: Ints, running_us: Ints, measured: Floats, values: Floats) -> list[AssetAlarm]:
        """The alarms that ended in this block, and those that go on. Blanks the frozen ones among `values`."""
        own = np.ascontiguousarray(measured[:, self._channels].T)
        present = ~np.isnan(own) & (running_us != STOPPED)
        spans, readings = as_spans(time_us, own, present)
        usable, episodes = judge_sensors(self._limits, self.state["sensors"], spans, readings, lambda slot: (slot, ""))
        if not usable.all():
            slots, rows = np.divmod(np.flatnonzero(present)[~usable], len(time_us))
            values[rows, self._channels[slots]] = np.nan
        changed = [AssetAlarm.of(episode, int(self._channels[episode.watch])) for episode in episodes]
        alarms = list({alarm.key: alarm for alarm in (*self.active, *changed)}.values())
        self.active = [alarm for alarm in alarms if alarm.cleared_us is None]
        return alarms
