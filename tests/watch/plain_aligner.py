"""The aligner's slow twin: one watch, in whole-array steps that follow the rules as they are worded."""

from dataclasses import replace

import numpy as np

from monitor.core.readings import Readings
from monitor.core.times import SECOND_US, duration_us
from monitor.nominal.sensor.angles import unwrapped, wrapped
from monitor.nominal.sensor.pace import SLOWER, Pacer
from monitor.nominal.sensor.profile import without_codes
from monitor.watch.align.rows import WatchRows

_BACKLOG, _ABSENT_AGES, _PATIENCE_US, _LONGEST_DROPOUT = 1000, 5, 900 * SECOND_US, 10
_NEVER_US, NOT_HOLDING_US = -(2**61), 2.0**62


class PlainAligner:
    def __init__(self, config, alignment):
        self._config, self._members, self._reset_steps = config, config.members, alignment.reset_steps
        self._wait_us, self._settle_us = duration_us(config.wait), duration_us(config.settle)
        self._sources = (*self._members, *(condition.channel for condition in config.run_while))
        self._max_age_us = [alignment.max_age_us[self._members.index(name)] for name in self._sources]
        # A Kalman filter can do without one of its outputs.
        self._optional = np.arange(len(self._sources)) < (len(config.channels) if config.is_state_space else 0)
        self._codes, self._angles = alignment.error_codes, alignment.angles
        self._grouped = len(config.channels) if len(config.channels) > 1 and not config.is_state_space else 0
        count = len(self._sources)
        self._held, self._pacers = [Readings.empty()] * count, [Pacer(pace) for pace in alignment.paces]
        self._reported_us, self._good_us = [_NEVER_US] * count, [_NEVER_US] * count
        self._latest_good, self._missed_us, self._patience_us = [None] * count, [None] * count, [_PATIENCE_US] * count
        self._row_us = self._resumed_us = self._released_us = _NEVER_US
        self.pause = None

    def stop_waiting(self):
        """Lets a group release the rows that wait for a silent channel, as at the end of a file."""
        self._patience_us = [0] * len(self._sources)

    def advance(self, readings, finished=False):
        """The rows that these readings release. With `finished`, no row waits."""
        before_us = self._reported_us.copy()
        for series, name in enumerate(self._sources):
            if name in readings:
                self._take(series, readings[name])
        time_us, absent = self._held[0].time_us, np.zeros((len(self._held[0]), len(self._sources)), np.bool_)
        if self._grouped:
            self._note_arrivals(before_us)
        if self._may_lack_a_channel():
            time_us, absent = self._group_rows()
        columns = [self._column(series, time_us) for series in range(len(self._sources))]
        values, sampled_us = (np.column_stack(part) for part in zip(*columns, strict=True))
        count = len(time_us) if finished else self._releasable(time_us, values)
        running = self._running(time_us[:count], values[:count, len(self._members) :])
        # One bad sample of the first channel is skipped, and is no reason to call the watch paused.
        if len(telling := np.flatnonzero(np.isfinite(values[:count, 0]) | absent[:count, 0] | ~running)):
            last = telling[-1]
            self.pause = self._why_paused(np.where(absent[last], 0.0, values[last]), running[last])
        if count < len(time_us) and time_us[count] + self._wait_us < max(self._reported_us):
            self.pause = self._why_paused(values[count], running=True)
        self._forget(time_us, count)
        own = slice(count), slice(len(self._members))
        return WatchRows(time_us[:count], values[own], sampled_us[own], running, absent[own])

    def _note_arrivals(self, before_us):
        newest_us = max(self._reported_us)
        for series in range(self._grouped):
            # The wait counts from the end of a batch, since the channels may be uploaded one after another.
            silence_us = newest_us - self._reported_us[series]
            if self._reported_us[series] > before_us[series]:
                self._missed_us[series] = None
            elif self._missed_us[series] is None and silence_us // _ABSENT_AGES > self._max_age_us[series]:
                self._missed_us[series] = newest_us
            if self._good_us[series] == _NEVER_US:
                self._good_us[series] = min((int(h.time_us[0]) for h in self._held if len(h)), default=newest_us)

    def _may_lack_a_channel(self):
        """A quick test that spares a live group, whose batches are short, the search for absent channels."""
        newest_us = max(self._reported_us)
        oldest_us = [self._good_us[0], *(held.time_us[0] if len(held) else _NEVER_US for held in self._held[1:])]
        return any(
            (newest_us - oldest_us[series]) // _ABSENT_AGES > self._max_age_us[series]
            or (series > 0 and oldest_us[series] > self._released_us)
            for series in range(self._grouped)
        )

    def _group_rows(self):
        """The time of each row that is not yet released, and the channels that are absent from it."""
        standby_us = np.empty(0, np.int64)
        for series in range(1, self._grouped):
            own_us = self._held[series].time_us[self._held[series].time_us > self._released_us]
            for earlier in range(series):
                if not len(own_us := own_us[self._is_absent(earlier, own_us)]):
                    break
            else:
                standby_us = np.union1d(standby_us, own_us)
        time_us = np.union1d(self._held[0].time_us, standby_us) if len(standby_us) else self._held[0].time_us
        absent = np.zeros((len(time_us), len(self._sources)), np.bool_)
        absent[np.searchsorted(time_us, standby_us), 0] = True
        for series in range(1, self._grouped):
            absent[:, series] = self._is_absent(series, time_us)
        return time_us, absent

    def _is_absent(self, series, time_us):
        held = self._held[series]
        good_us = held.time_us[held.good]
        latest_us = np.concatenate([[self._good_us[series]], good_us])[np.searchsorted(good_us, time_us, side="right")]
        return np.asarray((time_us - latest_us) // _ABSENT_AGES > self._max_age_us[series])

    def _take(self, series, new):
        new = new[new.time_us > self._reported_us[series]]
        if not len(new):
            return
        if series < self._grouped and new.time_us[0] <= self._released_us:
            # It was late and not gone, so the group waits longer for it from now on.
            self._patience_us[series] = max(
                self._patience_us[series], 2 * (max(self._reported_us) - int(new.time_us[0]))
            )
        self._reported_us[series] = int(new.time_us[-1])
        name = self._sources[series]
        new, angle = without_codes(new, self._codes.get(name, ())), self._angles.get(name)
        if series < len(self._reset_steps):
            new = self._as_rates(series, new, angle.turn if angle else None)
        elif angle and series < len(self._members):
            new = replace(new, value=unwrapped(new.value, angle.middle, angle.turn))
        new = new[new.good if series else new.time_us > self._released_us]
        held = self._held[series]
        if series >= len(self._members) and len(new):
            condition = self._config.run_while[series - len(self._members)]
            before_us = held.value[-1] if len(held) else NOT_HOLDING_US
            new = Readings(new.time_us, holding_since_us(condition, new, before_us), new.good)
        self._held[series] = Readings.joined([held, new])

    def _as_rates(self, series, new, turn):
        # A rate over less than the nominal period would be noisier than the nominal ones.
        changes, due = self._pacers[series].advance(new.time_us)
        new, latest = new[due], self._latest_good[series]
        joined = (
            Readings.joined([Readings(np.array(latest[:1]), np.array(latest[1:]), np.array([True])), new])
            if latest
            else new
        )
        joined = without_dropouts(joined, self._reset_steps[series], self._max_age_us[series])
        if len(good := joined[joined.good]):
            self._latest_good[series] = int(good.time_us[-1]), float(good.value[-1])
        slower = np.concatenate([np.zeros(len(joined) - len(new), np.bool_), changes[due] == SLOWER])
        return rates(joined, self._reset_steps[series], self._max_age_us[series], turn, slower)[
            len(joined) - len(new) :
        ]

    def _column(self, series, time_us):
        held = self._held[series]
        if series == 0:
            values = np.full(len(time_us), np.nan)
            values[np.searchsorted(time_us, held.time_us[held.good])] = held.value[held.good]
            return values, time_us
        if not len(held):
            return np.full(len(time_us), np.nan), np.full(len(time_us), _NEVER_US)
        latest = np.searchsorted(held.time_us, time_us, side="right") - 1
        fresh = (latest >= 0) & (time_us - held.time_us[latest] <= self._max_age_us[series])
        return np.where(fresh, held.value[latest], np.nan), np.where(fresh, held.time_us[latest], _NEVER_US)

    def _releasable(self, time_us, values):
        reported = time_us[:, None] <= np.array(self._reported_us)
        # A row that lacks a value is worth nothing as it is, so it may as well wait longer.
        newest_us, optional = max(self._reported_us), self._optional.copy()
        for series, missed_us in enumerate(self._missed_us[: self._grouped]):
            optional[series] = missed_us is not None and newest_us - missed_us >= self._patience_us[series]
        complete = (reported | np.isfinite(values) | optional).all(axis=1)
        waited = complete & (time_us + self._wait_us < newest_us)
        ready = reported.all(axis=1) | waited
        ready[:-_BACKLOG] = True
        for held in self._held[1 : self._grouped]:
            if len(held) > _BACKLOG:  # the samples of these rows are about to be forgotten
                ready |= time_us < held.time_us[-_BACKLOG]
        return len(ready) if ready.all() else int(ready.argmin())

    def _running(self, time_us, since_us):
        if not since_us.size:
            return np.ones(len(time_us), np.bool_)
        # The machine may have stood still through a silence, so it settles again after one.
        resumed = np.diff(time_us, prepend=self._row_us) > max(self._max_age_us[0], self._settle_us)
        resumed_us = np.maximum.accumulate(np.where(resumed, time_us, self._resumed_us))
        self._row_us, self._resumed_us = int(time_us[-1]), int(resumed_us[-1])
        return np.asarray(time_us - np.maximum(since_us.max(axis=1), resumed_us) >= self._settle_us)

    def _why_paused(self, row, running):
        for condition, since_us in zip(self._config.run_while, row[len(self._members) :], strict=True):
            if since_us == NOT_HOLDING_US:
                return f"stopped: {unmet_in_words(condition)}"
        if len(lacking := np.flatnonzero(np.isnan(row[1:]) & ~self._optional[1:])):
            return f"waiting: no recent sample of {self._sources[lacking[0] + 1]}"
        return None if running else f"settling: for {self._config.settle} after a start"

    def _forget(self, time_us, released):
        """Keep of each other channel the sample that the next row may hold, and all later ones."""
        pace = self._held[0]
        if released:
            self._released_us = int(time_us[released - 1])
        done = pace.time_us <= self._released_us
        self._good_us[0] = int(pace.time_us[done & pace.good].max(initial=self._good_us[0]))
        self._held[0] = pace[~done]
        next_us = pace.time_us[~done][0] if not done.all() else max(self._reported_us[0], self._released_us)
        if released < len(time_us):
            next_us = min(next_us, time_us[released])
        for series, held in enumerate(self._held[1:], 1):
            first = max(int(np.searchsorted(held.time_us, next_us, side="right")) - 1, len(held) - _BACKLOG, 0)
            self._held[series] = held[np.arange(first, len(held))]  # a copy, which lets the batch go


def without_dropouts(readings, reset_step, longest_step_us):
    """Marks as bad the zeros that a counter has just fallen to. Only its next value tells if that was a reset."""
    zero = readings.good & (readings.value == 0)
    if not reset_step or not zero.any():
        return readings
    rows = np.arange(len(readings))
    before = np.maximum.accumulate(np.where(readings.good & ~zero, rows, -1))
    lately = (readings.time_us - readings.time_us[before]) // _LONGEST_DROPOUT <= longest_step_us
    fell = (before >= 0) & (np.abs(readings.value[before]) > abs(reset_step))
    return Readings(readings.time_us, readings.value, readings.good & ~(zero & fell & lately))


@np.errstate(over="ignore")  # a step too large for a double gives no rate
def rates(readings, reset_step, longest_step_us, turn=None, slower=None):
    """Change per second since the good sample before. There is none across a reset, a rollover or a gap.

    The step to a sample that is marked as `slower` is a new logging period, and no gap.
    """
    good = np.flatnonzero(readings.good)
    steps, steps_us = np.diff(readings.value[good]), np.diff(readings.time_us[good])
    steps = wrapped(steps, turn) if turn else steps
    known = steps_us <= longest_step_us
    if slower is not None:
        known |= slower[good[1:]]
    if reset_step:
        known &= steps / reset_step < 1
    value = np.full(len(readings), np.nan)
    value[good[1:][known]] = steps[known] * SECOND_US / steps_us[known]
    return Readings(readings.time_us, value, np.isfinite(value))


_COMPARISONS = {
    ">": (np.greater, "is not above"),
    ">=": (np.greater_equal, "is below"),
    "<": (np.less, "is not below"),
    "<=": (np.less_equal, "is above"),
    "==": (np.equal, "is not"),
    "!=": (np.not_equal, "is"),
}


def holding_since_us(condition, good, before_us):
    """At each good sample of its channel, when the condition began to hold. `before_us` is that of the one before."""
    holds = _COMPARISONS[condition.operator][0](good.value, condition.value)
    held_before = np.concatenate([[before_us != NOT_HOLDING_US], holds[:-1]])
    starts_us = np.where(holds & ~held_before, good.time_us, before_us if held_before[0] else -np.inf)
    return np.where(holds, np.maximum.accumulate(starts_us), NOT_HOLDING_US)


def unmet_in_words(condition):
    return f"{condition.channel} {_COMPARISONS[condition.operator][1]} {condition.value:.12g}"
