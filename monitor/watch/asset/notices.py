"""Notices: what is worth knowing, and wakes nobody."""

from typing import Literal

import numpy as np

from monitor.core.arrays import Bools, Floats, Ints, Rows
from monitor.core.records import Record
from monitor.nominal.sensor.pace import FASTER, SLOWER, USUAL
from monitor.watch.asset.expect import Residuals
from monitor.watch.asset.model import FittedAsset
from monitor.watch.asset.operating import STOPPED
from monitor.watch.asset.spells import Spells

Cause = Literal["stopped", "unjudged", "above", "below", "faster", "slower", "drift"]
KINDS: dict[Cause, str] = {
    "stopped": "not-judged",
    "unjudged": "not-judged",
    "above": "unfamiliar",
    "below": "unfamiliar",
    "faster": "unfamiliar",
    "slower": "unfamiliar",
    "drift": "drift",
}

_OUTSIDE = 0.05  # of the nominal range: about what a longer range of the same conditions would add
_DRIFT_BACK = 0.7
_SILENT_AGES = 4  # some ten samples
# Samples and time to begin, and samples to end: slow to end, so that a condition at its edge is one notice.
_AT_ONCE, _BRIEF, _LASTING = (1, 0, 1), (3, 0, 50), (20, 0, 50)


class Notice(Record):
    channel: int | None  # None for the whole machine
    cause: Cause
    start_us: int
    end_us: int | None

    @property
    def key(self) -> tuple[int, int, str]:
        return self.start_us, -1 if self.channel is None else self.channel, self.cause


class Notices:
    def __init__(self, asset: FittedAsset) -> None:
        profiles, self._first_views = asset.profiles, asset.first_views
        self._drivers = [n for n, profile in profiles.items() if profile.drives and not profile.habits.turn]
        low, high = (np.array([getattr(profiles[n], end) for n in self._drivers])[:, None] for end in ("low", "high"))
        self._low, self._high = low - _OUTSIDE * (high - low), high + _OUTSIDE * (high - low)
        drifts = {v: drift for v in self._first_views.values() if (drift := asset.views[v].drift)}
        self._drifting, self._noticed = list(drifts), np.array([drift.noticed for drift in drifts.values()])[:, None]
        self._settle_us = np.zeros((len(asset.channels), 1), np.int64)
        for n, view in self._first_views.items():
            self._settle_us[n] = asset.views[view].settle_us
        self._unknown = [n for n in range(len(asset.channels)) if n not in profiles]
        everyone = range(len(asset.channels))
        patience_us = [_SILENT_AGES * profiles[n].basis.max_age_us if n in profiles else 0 for n in everyone]
        subjects: list[tuple[int | None, Cause, tuple[int, int, int]]] = [
            (None, "stopped", _AT_ONCE),
            *((n, "unjudged", (3, patience_us[n], 1)) for n in everyone),
            *((n, "above", _BRIEF) for n in self._drivers),
            *((n, "below", _BRIEF) for n in self._drivers),
            *((n, "faster", _LASTING) for n in everyone),
            *((n, "slower", _LASTING) for n in everyone),
            *((asset.views[v].channel, "drift", _BRIEF) for v in drifts),
        ]
        self._subjects, self._spells = subjects, Spells([rule for _, _, rule in subjects])
        self.state = self._spells.state

    def advance(
        self, time_us: Ints, running_us: Ints, values: Floats, paces: Rows, residuals: Residuals
    ) -> list[Notice]:
        """Those that ended in this block, and those that go on."""
        stopped, present = running_us == STOPPED, ~np.isnan(values.T)
        drivers = np.where(stopped, np.nan, values[:, self._drivers].T)
        drift, usual = np.abs(residuals.baseline[self._drifting]), present & (paces.T == USUAL)
        judged = present & ~stopped  # a channel without a view has only its sensor checked
        judged[list(self._first_views)] = ~np.isnan(residuals.level[list(self._first_views.values())])
        judged[self._unknown] = False
        conditions: list[tuple[Bools, Bools]] = [
            (stopped[None], ~stopped[None]),
            (~judged & (running_us >= self._settle_us), judged),
            (drivers > self._high, drivers <= self._high),
            (drivers < self._low, drivers >= self._low),
            (paces.T == FASTER, usual),
            (paces.T == SLOWER, usual),
            (drift > self._noticed, drift < _DRIFT_BACK * self._noticed),
        ]
        holds, calm = map(np.concatenate, zip(*conditions, strict=True))
        return [
            Notice(channel=channel, cause=cause, start_us=spell.start_us, end_us=spell.end_us)
            for spell in self._spells.advance(time_us, holds, calm)
            for channel, cause, _ in [self._subjects[spell.condition]]
        ]
