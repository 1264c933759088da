"""The first kernel of alignment: each series' new samples, converted and put behind those that it held."""

import numpy as np

from monitor.core.arrays import Bools, Floats, Ints, Row, Rows, inlined, kernel
from monitor.nominal.sensor.pace import FASTER, SLOWER, is_due, note_time
from monitor.nominal.sensor.rates import is_dropout, rate_of
from monitor.watch.align.layout import NEVER_US, NOT_HOLDING_US

ABSENT_AGES = 5  # times its `max_age`, after which a group's channel is absent. Shorter holes are only skipped


@kernel
def buffer_size(watches: Rows, series: Rows, jobs: Ints, starts: Ints) -> int:
    """A job is (the watch's record, its first series, the place of its first member in `starts`)."""
    size = 0
    for job in range(len(jobs)):
        for n in range(jobs[job, 1], jobs[job, 1] + watches[jobs[job, 0]].series):
            member = jobs[job, 2] + series[n].member
            size += series[n].held + starts[member + 1] - starts[member]
    return size


@kernel
def take(
    watches: Rows,
    series: Rows,
    held: Rows,
    jobs: Ints,
    starts: Ints,
    time_us: Ints,
    value: Floats,
    good: Bools,
    buffer: Rows,
) -> None:
    """Fills `buffer`, and gives each series its `start` and `stop` there. Samples out of time order are left out."""
    end = 0
    for job in range(len(jobs)):
        watch, first = watches[jobs[job, 0]], jobs[job, 1]
        newest_us = newest_report_us(watch, series, first)
        for n in range(watch.series):
            own = series[first + n]
            own.start = end
            for k in range(own.held_at, own.held_at + own.held):
                buffer[end].time_us, buffer[end].value = held[k].time_us, held[k].value
                end += 1
            row, stop = starts[jobs[job, 2] + own.member], starts[jobs[job, 2] + own.member + 1]
            while row < stop and time_us[row] <= own.reported_us:
                row += 1
            if row < stop:
                if n < watch.grouped and time_us[row] <= watch.released_us:
                    # It was late and not gone, so the group waits longer for it from now on.
                    own.silent_after_us = max(own.silent_after_us, 2 * (newest_us - time_us[row]))
                own.reported_us, own.missed_us = time_us[stop - 1], NEVER_US
                newest_us = max(newest_us, own.reported_us)
            for k in range(row, stop):
                is_kept, converted = _convert(own, time_us[k], value[k], good[k])
                if not is_kept or (time_us[k] <= watch.released_us if n == 0 else np.isnan(converted)):
                    continue
                if n >= watch.members:
                    before_us = buffer[end - 1].value if end > own.start else NOT_HOLDING_US
                    converted = _holding_since_us(own, time_us[k], converted, before_us)
                buffer[end].time_us, buffer[end].value = time_us[k], converted
                end += 1
            own.stop, own.arrived = end, row < stop
        if watch.grouped:
            _note_silences(watch, series, first, buffer, newest_us)


@inlined
def newest_report_us(watch: Row, series: Rows, first: int) -> int:
    newest_us = NEVER_US
    for n in range(first, first + watch.series):
        newest_us = max(newest_us, series[n].reported_us)
    return newest_us


@inlined
def _convert(own: Row, time_us: int, value: float, good: bool) -> tuple[bool, float]:
    """Whether the sample is taken, and its value or rate; NaN if it is bad."""
    for code in range(own.code_count):
        good = good and value != own.codes[code]
    if own.is_rate:
        return _as_rate(own, time_us, value, good)
    if good and own.turn:
        value -= own.turn * np.floor((value - own.middle) / own.turn + 0.5)
    return True, value if good else np.nan


@inlined
def _as_rate(own: Row, time_us: int, value: float, good: bool) -> tuple[bool, float]:
    # A rate over less than the nominal period would be noisier than the nominal ones.
    change = note_time(own, own, time_us)
    if change == FASTER and not is_due(own, own, time_us):
        return False, np.nan
    known, step_us = own.previous_us != NEVER_US, time_us - own.previous_us
    if not good or (known and is_dropout(own.previous, value, step_us, own.reset_step, own.max_age_us)):
        return True, np.nan
    # A longer step at a new logging period is no gap.
    known = known and (step_us <= own.max_age_us or change == SLOWER)
    rate = rate_of(value - own.previous, step_us, own.reset_step, own.turn) if known else np.nan
    own.previous_us, own.previous = time_us, value
    return True, rate


@inlined
def _holding_since_us(condition: Row, time_us: int, value: float, before_us: float) -> float:
    """When the condition began to hold. `before_us` is the answer for the sample before."""
    if not condition.holds[0 if value < condition.limit else 2 if value > condition.limit else 1]:
        return NOT_HOLDING_US
    return float(time_us) if before_us == NOT_HOLDING_US else before_us


@kernel
def _note_silences(watch: Row, series: Rows, first: int, buffer: Rows, newest_us: int) -> None:
    """The wait for a group's channel counts from the end of a block, as channels may be uploaded one after another."""
    oldest_us = newest_us
    for n in range(first, first + watch.series):
        if series[n].start < series[n].stop:
            oldest_us = min(oldest_us, buffer[series[n].start].time_us)
    for n in range(first, first + watch.grouped):
        own = series[n]
        silent = not own.arrived and (newest_us - own.reported_us) // ABSENT_AGES > own.max_age_us
        if silent and own.missed_us == NEVER_US:
            own.missed_us = newest_us
        if own.good_us == NEVER_US:
            own.good_us = oldest_us
