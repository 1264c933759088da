"""Notices, which are worth knowing and wake nobody; and why a channel is not being judged."""

import numpy as np

from monitor.core.arrays import Floats, Ints, Row, Rows, inlined, kernel
from monitor.nominal.sensor.pace import FASTER, SLOWER, USUAL
from monitor.watch.asset.expect import ViewResiduals
from monitor.watch.asset.model import AssetWatch
from monitor.watch.asset.operating import STOPPED
from monitor.watch.asset.rows import AssetRows, AssetTables
from monitor.watch.asset.spells import SPELL, follow_spell

# The kind of each cause. All but the last are a channel's, in the order of its spells.
KINDS = {
    "unjudged": "not-judged",
    "above": "unfamiliar",
    "below": "unfamiliar",
    "faster": "unfamiliar",
    "slower": "unfamiliar",
    "drift": "drift",
    "stopped": "not-judged",
}
PAUSES = (
    None,
    "stopped: the machine is not running",
    "settling: the machine has just started",
    "not judged: it is silent, frozen, in error or off, or too little is known of its inputs",
)

_CAUSES = tuple(KINDS)
_PER_CHANNEL = len(KINDS) - 1
_OUTSIDE = 0.05  # of the nominal range: about what a longer range of the same conditions would add
_DRIFT_BACK = 0.7  # of the size that is noticed, so that a drift at that size is one notice
_SILENT_AGES = 4  # some ten samples
# Samples and time to begin, and samples to end: slow to end, so that a condition at its edge is one notice.
_AT_ONCE, _BRIEF, _LASTING = (1, 0, 1), (3, 0, 50), (20, 0, 50)

_CHANNEL = np.dtype(
    [
        *[(name, "i8") for name in ("first_view", "known", "settle_us", "silent_after_us")],
        *[(name, "f8") for name in ("low", "high", "noticed")],  # NaN unless it drives, or drifts
    ]
)

# The asset's key; its channel, or −1 for the whole machine; the cause; its start; and its end.
Found = tuple[int, int, str, int, int | None]


class Notices(AssetTables):
    def __init__(self) -> None:
        super().__init__({"channels": _CHANNEL, "views": np.bool_}, {"spells": SPELL, "pauses": "<i8"})

    def add(self, key: int, watch: AssetWatch) -> None:
        asset, first_views = watch.model, watch.model.first_views
        channels = np.array([(-1, 0, 0, 0, np.nan, np.nan, np.nan)] * len(asset.channels), _CHANNEL)
        for n, profile in asset.profiles.items():
            view = asset.views[first_views[n]] if n in first_views else None
            room = _OUTSIDE * (profile.high - profile.low) if profile.drives and not profile.habits.turn else np.nan
            times_us = view.settle_us if view else 0, _SILENT_AGES * profile.basis.max_age_us
            noticed = view.drift.noticed if view and view.drift else np.nan
            channels[n] = first_views.get(n, -1), 1, *times_us, profile.low - room, profile.high + room, noticed
        count = len(channels)
        self.put(key, channels=channels, pauses=count, spells=_PER_CHANNEL * count + 1, views=len(asset.views))

    def advance(
        self, rows: AssetRows, running_us: Ints, sound: Floats, paces: Rows, residuals: ViewResiduals
    ) -> tuple[list[Found], list[tuple[int, int, int]]]:
        """The notices that began or ended; and the pauses that changed, as (key, channel, place in PAUSES)."""
        channels, spells, pauses = self.records("channels", "spells", "pauses")
        events, repaused = _advance(
            rows.keys, self.runs(rows.keys, "channels", "spells", "views"), channels, spells, pauses,
            rows.starts, rows.time_us, running_us, sound, paces, residuals.level, residuals.baseline,
        )  # fmt: skip
        found = [(key, n, _CAUSES[cause], start, None if on else end) for key, n, cause, start, end, on in events]
        return found, repaused


@kernel
def _advance(
    keys: Ints, runs: Ints, channels: Rows, spells: Rows, pauses: Ints,
    starts: Ints, time_us: Ints, running_us: Ints, sound: Floats, paces: Rows, levels: Floats, baselines: Floats,
) -> tuple[list[tuple[int, int, int, int, int, int]], list[tuple[int, int, int]]]:  # fmt: skip
    events, repaused, cell, view_cell = [(0, 0, 0, 0, 0, 0) for _ in range(0)], [(0, 0, 0) for _ in range(0)], 0, 0
    for a in range(len(keys)):
        machine, rows = spells[runs[a, 1, 1] - 1], starts[a + 1] - starts[a]
        for row in range(starts[a], starts[a + 1]):
            runs_now = running_us[row] != STOPPED
            if follow_spell(machine, _AT_ONCE, time_us[row], not runs_now, runs_now, runs_now):
                events.append((keys[a], -1, _PER_CHANNEL, machine.start_us, machine.since_us, machine.active))
        for n in range(runs[a, 0, 1] - runs[a, 0, 0]):
            slot, first = runs[a, 0, 0] + n, runs[a, 1, 0] + n * _PER_CHANNEL
            channel = channels[slot]
            for k in range(rows):
                row, place = starts[a] + k, view_cell + channel.first_view * rows + k
                level, drift = (levels[place], baselines[place]) if channel.first_view >= 0 else (np.nan, np.nan)
                sample = (time_us[row], running_us[row], sound[cell + k], paces[cell + k], level, abs(drift))
                turned = _follow(channel, spells, first, *sample)
                for cause in range(_PER_CHANNEL if turned else 0):
                    if turned >> cause & 1:
                        spell = spells[first + cause]
                        events.append((keys[a], n, cause, spell.start_us, spell.since_us, spell.active))
            settling = running_us[starts[a + 1] - 1] < channel.settle_us
            pause = 1 if machine.active else 2 if settling else 3 if spells[first].active else 0
            if pause != pauses[slot]:
                pauses[slot] = pause
                repaused.append((keys[a], n, pause))
            cell += rows
        view_cell += rows * (runs[a, 2, 1] - runs[a, 2, 0])
    return events, repaused


@inlined
def _follow(
    channel: Row, spells: Rows, first: int,
    time_us: int, running_us: int, value: float, pace: int, level: float, drift: float,
) -> int:  # fmt: skip
    """Takes one row of a channel. Returns a bit for each cause whose spell began or ended."""
    measured = not np.isnan(value)
    checked = measured and running_us != STOPPED and channel.known == 1  # all that is done for one without a view
    judged = not np.isnan(level) if channel.first_view >= 0 else checked
    due = not judged and running_us >= channel.settle_us
    turned = int(follow_spell(spells[first], (3, channel.silent_after_us, 1), time_us, due, judged, judged))
    if measured and running_us != STOPPED and channel.high >= channel.low:
        below, above = value <= channel.high, value >= channel.low
        turned |= follow_spell(spells[first + 1], _BRIEF, time_us, not below, below, below) << 1
        turned |= follow_spell(spells[first + 2], _BRIEF, time_us, not above, above, above) << 2
    usual = measured and pace == USUAL
    turned |= follow_spell(spells[first + 3], _LASTING, time_us, pace == FASTER, usual, usual) << 3
    turned |= follow_spell(spells[first + 4], _LASTING, time_us, pace == SLOWER, usual, usual) << 4
    back = drift < _DRIFT_BACK * channel.noticed
    return turned | follow_spell(spells[first + 5], _BRIEF, time_us, drift > channel.noticed, back, back) << 5
