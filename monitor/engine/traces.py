"""What charts need of a file's channels, gathered in bounded memory while the file is judged."""

import numpy as np
import pandas as pd

from monitor.core.arrays import Floats, Ints
from monitor.core.readings import Readings
from monitor.engine.services.charts import break_at_gaps
from monitor.reports.contents import Line

BUCKETS = 1200


class Thinned:
    """A series of which each bucket of time keeps its extremes, so that no spike is lost."""

    def __init__(self, span_us: int) -> None:
        self._bucket_us = span_us // BUCKETS + 1
        self._time_us, self._value = np.empty(0, np.int64), np.empty(0)

    def add(self, time_us: Ints, value: Floats) -> None:
        known = np.isfinite(value)
        time_us, value = np.append(self._time_us, time_us[known]), np.append(self._value, value[known])
        buckets = pd.Series(value).groupby(time_us // self._bucket_us)
        kept = np.union1d(buckets.idxmin().to_numpy(np.int64), buckets.idxmax().to_numpy(np.int64))
        self._time_us, self._value = time_us[kept], value[kept]

    def line(self) -> Line:
        frame = break_at_gaps(pd.DataFrame({"time_us": self._time_us, "value": self._value}), 2 * self._bucket_us)
        return Line(frame["time_us"].to_numpy(np.int64), frame["value"].to_numpy())


class Trace:
    """One channel's readings, what was expected, and their difference. Of a counter they are those of its rate."""

    def __init__(self, span_us: int, is_rate: bool) -> None:
        self.is_rate = is_rate
        self.judged = 0  # samples that were held against an expected value
        self.observed, self.expected, self.difference = (Thinned(span_us) for _ in range(3))

    def add_readings(self, readings: Readings) -> None:
        if not self.is_rate:
            self.observed.add(readings.time_us[readings.good], readings.value[readings.good])

    def add_judged(self, time_us: Ints, observed: Floats, expected: Floats) -> None:
        self.judged += int(np.isfinite(observed - expected).sum())
        self.expected.add(time_us, expected)
        self.difference.add(time_us, observed - expected)
        if self.is_rate:
            self.observed.add(time_us, observed)
