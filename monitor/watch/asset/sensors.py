"""`stuck` and `bad-quality` for the channels of assets. While a machine stands, any sensor may hold still."""

import numpy as np

from monitor.checks.sensor import LIMITS, SENSOR_STATE, compile_limits, judge_sensors
from monitor.core.arrays import Bools, Floats, Ints, kernel
from monitor.watch.asset.alarms import AssetAlarm
from monitor.watch.asset.model import AssetWatch
from monitor.watch.asset.operating import STOPPED
from monitor.watch.asset.rows import AssetRows, AssetTables


class AssetSensorCheck(AssetTables):
    def __init__(self) -> None:
        super().__init__({"limits": LIMITS, "known": np.bool_}, {"sensors": SENSOR_STATE})

    def add(self, key: int, watch: AssetWatch) -> None:
        limits, known = np.zeros(len(watch.watches), LIMITS), np.zeros(len(watch.watches), np.bool_)
        for n, profile in watch.model.profiles.items():
            limits[n], known[n] = compile_limits(profile.habits), True
        self.put(key, limits=limits, known=known, sensors=len(limits))

    def advance(
        self, rows: AssetRows, running_us: Ints, measured: Floats, sound: Floats
    ) -> list[tuple[int, AssetAlarm]]:
        """By asset, the alarms that were raised or cleared. Blanks the frozen values among `sound`."""
        series, (limits, known, states) = rows.series(self.tables["limits"]), self.records("limits", "known", "sensors")
        spans, readings, places = rows.spans(series, measured, _to_judge(series, known, running_us, measured))
        usable, episodes = judge_sensors(limits, states, spans, readings, lambda slot: (slot, ""))
        sound[places[~usable]] = np.nan
        keys = [int(series[series[:, 0] == episode.watch][0, -1]) for episode in episodes]
        return [
            (key, AssetAlarm.of(episode, episode.watch - self.tables["limits"].first(key)))
            for key, episode in zip(keys, episodes, strict=True)
        ]


@kernel
def _to_judge(series: Ints, known: Bools, running_us: Ints, measured: Floats) -> Bools:
    present = np.zeros(len(measured), np.bool_)
    for slot, cell, row, rows, _ in series:
        for k in range(rows if known[slot] else 0):
            present[cell + k] = running_us[row + k] != STOPPED and not np.isnan(measured[cell + k])
    return present
