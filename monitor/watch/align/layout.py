"""The aligner's records. The fields of a *_STATE dtype come first in their record, and are what is saved."""

import numpy as np

from monitor.nominal.sensor.error_codes import MOST_CODES
from monitor.nominal.sensor.pace import PACE_FIELDS, PACE_STATE_FIELDS

NEVER_US = -(2**61)
# A time that no settling can follow. Times in microseconds are exact as doubles until the year 2255.
NOT_HOLDING_US = 2.0**62
# A watch's `pause`. From FIRST_SERIES_PAUSE on there are two for each series: it is unmet, and it has no value.
NOT_PAUSED, SETTLING, FIRST_SERIES_PAUSE = 0, 1, 2

WATCH_STATE = np.dtype(
    [
        ("row_us", "<i8"),  # the latest row whose run conditions were judged
        ("resumed_us", "<i8"),  # the first row after the latest silence
        ("released_us", "<i8"),  # the latest row
        ("pause", "<i8"),
    ]
)
WATCH = np.dtype(
    [
        *WATCH_STATE.descr,
        ("members", "i8"),
        ("series", "i8"),  # one for each member, then one for each run condition
        ("grouped", "i8"),  # how many of the first series are a group's channels; 0 if it is no group
        ("wait_us", "i8"),
        ("settle_us", "i8"),
    ]
)

SERIES_STATE = np.dtype(
    [
        ("held", "<i8"),  # how many of its samples later rows may need
        ("reported_us", "<i8"),  # its latest sample
        ("good_us", "<i8"),  # its latest good sample before those held, or else the watch's start
        ("missed_us", "<i8"),  # how far the others had reported when it was found silent; NEVER_US if it is not
        ("silent_after_us", "<i8"),  # how long after that a group still waits for it
        ("previous_us", "<i8"),  # the latest good sample as it was read, for the next rate; NEVER_US if none
        ("previous", "<f8"),
        *PACE_STATE_FIELDS,
    ]
)
SERIES = np.dtype(
    [
        *SERIES_STATE.descr,
        ("held_at", "i8"),  # where its held samples lie
        ("room", "i8"),  # and how many fit there
        ("start", "i8"),  # during a step: where its held and new samples lie in the buffer
        ("stop", "i8"),
        ("member", "i8"),  # whose samples it takes
        ("max_age_us", "i8"),
        ("optional", "?"),  # a row is complete without it
        ("is_rate", "?"),
        ("holds", "u1", 3),  # a run condition, for a value below, at and above `limit`
        ("code_count", "u1"),
        ("arrived", "?"),  # during a step: whether it got a new sample
        ("padding", "u1"),
        ("turn", "f8"),  # 0 unless it is an angle
        ("middle", "f8"),
        ("limit", "f8"),
        ("reset_step", "f8"),
        *PACE_FIELDS,
        ("codes", "f8", MOST_CODES),
    ]
)

# NaN for a bad sample, which only a watch's first series keeps. A run condition keeps the time since which it has held.
HELD = np.dtype([("time_us", "<i8"), ("value", "<f8")])
