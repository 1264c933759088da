"""Times on a local clock, turned into UTC across clock changes."""

from datetime import UTC, timedelta, timezone, tzinfo

import numpy as np

from monitor.core.arrays import Bools, Ints
from monitor.core.times import DAY_US, MINUTE_US, from_us


def _offset_us(wall_us: int, zone: tzinfo, fold: int) -> int:
    offset = from_us(wall_us).replace(tzinfo=zone, fold=fold).utcoffset() or timedelta()
    return offset // timedelta(microseconds=1)


def _runs(values: Ints) -> tuple[list[int], Ints]:
    """The distinct values and each element's place among them; quick where equal values lie together."""
    starts = np.flatnonzero(np.concatenate(([True], values[1:] != values[:-1])))
    distinct, places = np.unique(values[starts], return_inverse=True)
    return distinct.tolist(), np.repeat(places, np.diff(starts, append=len(values)))


def to_utc(wall_us: Ints, zone: tzinfo | None) -> tuple[Ints, Ints]:
    """Each time's first and second reading. The first is less if it came twice, and greater if it never existed."""
    if zone is None or zone is UTC or not len(wall_us):
        return wall_us, wall_us
    if isinstance(zone, timezone):
        return (wall_us - _offset_us(0, zone, 0),) * 2
    days, day_of = _runs(wall_us // DAY_US)
    morning = np.array([_offset_us(day * DAY_US, zone, 0) for day in days])
    night = np.array([_offset_us((day + 1) * DAY_US - 1, zone, 1) for day in days])
    first = wall_us - morning[day_of]
    if (morning == night).all():
        return first, first
    second = first.copy()
    changing = (morning != night)[day_of]
    minutes, minute_of = _runs(wall_us[changing] // MINUTE_US)
    for fold, utc_us in enumerate((first, second)):
        offsets = np.array([_offset_us(minute * MINUTE_US, zone, fold) for minute in minutes])
        utc_us[changing] = wall_us[changing] - offsets[minute_of]
    return first, second


def second_time_round(time_us: Ints) -> Bools | None:
    """Which rows of one series belong to the second pass through a repeated hour, or None if nothing tells.

    The rows are in the file's order, oldest first. The second pass begins where the clock steps back; in a file
    that was sorted by local time, each time is there twice instead.
    """
    steps = np.diff(time_us)
    if (steps < 0).any():
        return np.arange(len(time_us)) > steps.argmin()
    if len(time_us) % 2 == 0 and not steps[::2].any() and steps[1::2].all():
        return np.tile([False, True], len(time_us) // 2)
    return None
