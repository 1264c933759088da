"""Plain high and low limits on a channel's own values."""

import numpy as np

from monitor.alarms.kinds import HIGH, LOW
from monitor.core.arrays import Floats, Ints, Rows, kernel
from monitor.watch.asset.alarms import AssetAlarm
from monitor.watch.asset.model import AssetWatch
from monitor.watch.asset.rows import AssetRows, AssetTables
from monitor.watch.asset.screening import CODES, compile_codes, is_code
from monitor.watch.asset.spells import SPELL, follow_spell

_DELAY = 3  # samples, to raise and to clear
_DEAD_BAND_SD = 3.0  # of the channel's noise, so that a value which sits at its limit is one alarm

_LIMIT = np.dtype([("channel", "i8"), ("side", "f8"), ("limit", "f8"), ("band", "f8"), *CODES])


class LimitCheck(AssetTables):
    def __init__(self) -> None:
        super().__init__({"limits": _LIMIT, "channels": np.bool_}, {"spells": SPELL, "values": "<f8"})

    def add(self, key: int, watch: AssetWatch) -> None:
        limits = []
        for n, channel in enumerate(watch.model.channels):
            profile = channel.profile
            band = _DEAD_BAND_SD * profile.jitter if profile and profile.role != "counter" else 0.0
            sides = [(side, at) for side, at in ((1, channel.limits.high), (-1, channel.limits.low)) if at is not None]
            limits += [(n, side, limit, band, *compile_codes(profile)) for side, limit in sides]
        self.put(key, limits=np.array(limits, _LIMIT), spells=len(limits), values=len(limits))
        self.put(key, channels=len(watch.watches))

    def advance(self, rows: AssetRows, cells: Floats) -> list[tuple[int, AssetAlarm]]:
        """By asset, the alarms that were raised or cleared. Each keeps the value that raised it."""
        limits, spells, values = self.records("limits", "spells", "values")
        runs, alarms = self.runs(rows.keys, "limits", "channels"), []
        for n, slot, changed_us, raised_us, now_us, active, value in _advance(
            runs, limits, spells, values, rows.starts, rows.time_us, cells
        ):
            channel, side, limit = limits[slot][["channel", "side", "limit"]].item()
            times = {"raised_us": raised_us, "changed_us": changed_us, "cleared_us": None if active else now_us}
            numbers = {"statistic": value, "observed": value, "threshold": limit, "expected": limit}
            kind = HIGH.name if side > 0 else LOW.name
            alarm = AssetAlarm(channel=channel, kind=kind, bias=value - limit, **times, **numbers)
            alarms.append((int(rows.keys[n]), alarm))
        return alarms


@kernel
def _advance(
    runs: Ints, limits: Rows, spells: Rows, raising: Floats, starts: Ints, time_us: Ints, cells: Floats
) -> list[tuple[int, int, int, int, int, int, float]]:
    events, cell = [(0, 0, 0, 0, 0, 0, 0.0) for _ in range(0)], 0
    for n in range(len(runs)):
        rows = starts[n + 1] - starts[n]
        for slot in range(runs[n, 0, 0], runs[n, 0, 1]):
            limit, spell = limits[slot], spells[slot]
            for k in range(rows):
                value, now_us = cells[cell + limit.channel * rows + k], time_us[starts[n] + k]
                if not np.isfinite(value) or is_code(limit, value):
                    continue
                beyond = (value - limit.limit) * limit.side
                if follow_spell(spell, (_DELAY, 0, _DELAY), now_us, beyond > 0, beyond <= -limit.band, beyond <= 0):
                    raising[slot] = value if spell.active else raising[slot]
                    events.append((n, slot, spell.start_us, spell.raised_us, now_us, spell.active, raising[slot]))
        cell += rows * (runs[n, 1, 1] - runs[n, 1, 0])
    return events
