"""`monitor.time_to_limit`: when a series that wears will reach a limit."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import pandas as pd

from monitor.checks.wear.forecast import find_trend
from monitor.core.errors import InputError
from monitor.offline.tables import read_table


@dataclass(frozen=True)
class TimeToLimit:
    """Times in the series' own zone. The limit is reached between `earliest` and `latest` four times in five."""

    earliest: Any
    likely: Any
    latest: Any | None  # None if the limit may never be reached


def time_to_limit(series: pd.Series, limit: float) -> TimeToLimit | None:
    """When the trend of a series, which is indexed by time, will reach `limit`. None without a trend toward it.

    It follows wear that is straight or quickens, rising or falling. Noise, slow wander, a daily cycle and a step are
    no trend. If the trend has passed the limit already, all three times are that of the last value.

    >>> import numpy as np
    >>> days = np.arange(70)
    >>> wear = pd.Series(2 + 6 * (days / 100) ** 2, pd.date_range("2025-01-01 12:00", periods=70, freq="D"))
    >>> print(time_to_limit(wear, 8).likely.date())
    2025-04-11
    """
    if not isinstance(series, pd.Series):
        raise InputError(f"series must be a pandas Series that is indexed by time, not {type(series).__name__}")
    if not isinstance(limit, Real) or not math.isfinite(limit):
        raise InputError(f"limit must be a finite number, not {limit!r}")
    table = read_table(series.to_frame("series"), {"series": "series"}, "series")
    if len(series) and not table.has_times:
        raise InputError(f"series must be indexed by time, but its index holds {series.index.dtype}")
    readings = table.readings["series"]
    trend = find_trend(readings.time_us, readings.value)
    if not (forecast := trend and trend.reaches(float(limit))):
        return None
    times_us = forecast.earliest_us, forecast.likely_us, forecast.latest_us
    return TimeToLimit(*(None if time_us is None else _label(series.index, time_us) for time_us in times_us))


def _label(index: pd.Index, time_us: int) -> pd.Timestamp | pd.Timedelta:
    if isinstance(index, pd.TimedeltaIndex):
        return pd.Timedelta(time_us, "us")
    zone = getattr(index, "tz", None) or getattr(index[0], "tzinfo", None)
    return pd.Timestamp(time_us, unit="us", tz=zone)
