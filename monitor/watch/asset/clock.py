"""The time on the plant's own clocks, which shifts and weekends follow."""

from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from monitor.core.arrays import Ints


def zone_name(zone: tzinfo | None) -> str:
    """A zone as it is stored: its name, or its offset in seconds if it has none."""
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    offset = zone.utcoffset(None) if zone else None
    return f"{offset.total_seconds():+.0f}" if offset else "UTC"


def zone_of(name: str) -> tzinfo:
    return timezone(timedelta(seconds=int(name))) if name[0] in "+-" else ZoneInfo(name)


def local_us(time_us: Ints, zone: str | None) -> Ints:
    if zone is None or zone == "UTC":
        return time_us
    times = pd.DatetimeIndex(time_us.astype("datetime64[us]"), tz="UTC")
    return np.array(times.tz_convert(zone_of(zone)).tz_localize(None).to_numpy().view(np.int64))
