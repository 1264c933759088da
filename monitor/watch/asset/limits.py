"""Plain high and low limits on a channel's own values."""

import numpy as np

from monitor.core.arrays import Floats, Ints, Rows
from monitor.watch.asset.alarms import AssetAlarm
from monitor.watch.asset.model import FittedAsset
from monitor.watch.asset.spells import Spells

DELAY = 3  # samples, to raise and to clear

_DEAD_BAND_SD = 3.0  # of the channel's noise, so that a value which sits at its limit is one alarm


class LimitCheck:
    def __init__(self, asset: FittedAsset) -> None:
        sides = [(n, side, getattr(c.limits, side)) for n, c in enumerate(asset.channels) for side in ("high", "low")]
        self._limits = [(n, side, limit) for n, side, limit in sides if limit is not None]
        noise = {n: profile.jitter for n, profile in asset.profiles.items() if profile.role != "counter"}
        self._bands = [_DEAD_BAND_SD * noise.get(n, 0.0) for n, _, _ in self._limits]
        self._codes = {n: profile.habits.error_codes for n, profile in asset.profiles.items()}
        self._spells = Spells([(DELAY, 0, DELAY)] * len(self._limits))
        self.state: dict[str, Rows] = {**self._spells.state, "values": np.zeros(len(self._limits))}

    def advance(self, time_us: Ints, values: Floats) -> list[AssetAlarm]:
        """The alarms that ended in this block, and those that go on. Each keeps the value that raised it."""
        if not self._limits:
            return []
        beyond = np.empty((len(self._limits), len(time_us)))
        for row, (n, side, limit) in enumerate(self._limits):
            good = np.isfinite(values[:, n]) & ~np.isin(values[:, n], self._codes.get(n, ()))
            beyond[row] = np.where(good, (values[:, n] - limit) * (1 if side == "high" else -1), np.nan)
        alarms, calm = [], beyond <= -np.array(self._bands)[:, None]
        for spell in self._spells.advance(time_us, beyond > 0, calm, interrupts=beyond <= 0):
            n, side, limit = self._limits[spell.condition]
            if spell.raised_us >= time_us[0]:
                self.state["values"][spell.condition] = values[time_us.searchsorted(spell.raised_us), n]
            value = float(self.state["values"][spell.condition])
            times = {"raised_us": spell.raised_us, "changed_us": spell.start_us, "cleared_us": spell.cleared_us}
            numbers = {
                "bias": value - limit,
                "statistic": value,
                "threshold": limit,
                "observed": value,
                "expected": limit,
            }
            alarms.append(AssetAlarm.parse({"channel": n, "kind": side} | times | numbers))
        return alarms
