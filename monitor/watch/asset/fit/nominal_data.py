"""An asset's nominal data while it is being fitted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from monitor.core.arrays import Floats, Ints
from monitor.core.readings import Readings
from monitor.watch.asset.clock import local_us
from monitor.watch.asset.features import calendar_features, features_at
from monitor.watch.asset.model import Profile


def times_of(columns: Sequence[Readings]) -> Ints:
    """Every time at which a channel has a sample."""
    time_us = max((column.time_us for column in columns), key=len)
    others = [column.time_us for column in columns if not np.array_equal(column.time_us, time_us)]
    return np.unique(np.concatenate([time_us, *others])) if others else time_us


@dataclass
class NominalData:
    """Entries are by channel, for those that have enough samples. Cleaning replaces them as it leaves samples out."""

    profiles: dict[int, Profile]
    series: dict[int, Readings]  # the sound samples, stops included: rates for counters, angles about their centre
    zone: str | None  # None for data without times
    time_us: Ints  # of every row
    running_us: Ints  # at each row, for how long the machine has run; −1 while it is stopped

    def features(self, channel: int, at_us: Ints) -> tuple[Floats, Floats]:
        series = self.series[channel]
        return features_at(self.profiles[channel].basis, series.time_us, series.value, at_us)

    def calendar(self, at_us: Ints) -> Floats:
        return calendar_features(local_us(at_us, self.zone))

    def running_for_us(self, channel: int) -> Ints:
        """At each of that channel's samples."""
        return self.running_us[np.searchsorted(self.time_us, self.series[channel].time_us)]
