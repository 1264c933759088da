"""The plain limits that an asset model was fitted with. Their dead band follows from the noise in its nominal data."""

import numpy as np

from monitor.alarms.kinds import HIGH, LOW
from monitor.core.arrays import Floats
from monitor.watch.asset.alarms import AssetAlarm
from monitor.watch.asset.model import AssetWatch
from monitor.watch.asset.rows import AssetRows, AssetTables
from monitor.watch.asset.screening import compile_codes
from monitor.watch.asset.spells import SPELL
from monitor.watch.limits import DEAD_BAND_SD, DELAY, LIMIT, NOISE, LimitStates, judge_limits


class LimitCheck(AssetTables):
    def __init__(self) -> None:
        super().__init__(
            {"limits": LIMIT, "owners": np.int64, "noises": NOISE, "channels": np.bool_},
            {"spells": SPELL, "values": "<f8"},
        )

    def add(self, key: int, watch: AssetWatch) -> None:
        limits, owners = [], []
        for n, channel in enumerate(watch.model.channels):
            profile = channel.profile
            band = DEAD_BAND_SD * profile.jitter if profile and profile.role != "counter" else 0.0
            sides = [(side, at) for side, at in ((1, channel.limits.high), (-1, channel.limits.low)) if at is not None]
            limits += [(side, limit, DELAY, band, *compile_codes(profile)) for side, limit in sides]
            owners += [n] * len(sides)
        self.put(key, limits=np.array(limits, LIMIT), owners=np.array(owners, np.int64), channels=len(watch.watches))
        self.put(key, spells=len(limits), values=len(limits), noises=len(limits))

    def advance(self, rows: AssetRows, cells: Floats) -> list[tuple[int, AssetAlarm]]:
        """By asset, the alarms that were raised or cleared. Each keeps the value that raised it."""
        slots, _, first_rows, lengths, keys = rows.series(self.tables["limits"]).T
        if not len(slots):
            return []
        limits, owners, *states = self.records("limits", "owners", "spells", "values", "noises")
        sizes = np.diff(rows.starts) * self.tables["channels"].counts(rows.keys)
        first_cells = np.repeat(sizes.cumsum() - sizes, self.tables["limits"].counts(rows.keys))
        spans = np.column_stack([slots, first_cells + owners[slots] * lengths, first_rows, lengths])
        assets, alarms = dict(zip(slots.tolist(), keys.tolist(), strict=True)), []
        for one in judge_limits(limits, LimitStates(*states), spans, rows.time_us, cells):
            side, limit = limits[one.slot][["side", "limit"]].item()
            times = {"raised_us": one.raised_us, "changed_us": one.changed_us, "cleared_us": one.cleared_us}
            kind = HIGH.name if side > 0 else LOW.name
            alarm = AssetAlarm(channel=int(owners[one.slot]), kind=kind, **times | one.figures(limit))
            alarms.append((assets[one.slot], alarm))
        return alarms
