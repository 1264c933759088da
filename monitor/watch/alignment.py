"""Rows for a watch over channels that are sampled at different times.

There is a row at each sample of the first channel. Every other channel gives its latest good sample at or before
that time, unless it is older than that channel's `max_age`. A row is released when all channels have reported up to
its time; or, if it is complete, when any has reported `wait` beyond it. Samples that arrive in time order, or less
than `wait` out of it, therefore give the same rows however they are cut into batches.

A group goes on without a channel that has had no good sample for long. If that is the first, the next sets the pace.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from pydantic import Field

from monitor.arrays import Bools, Floats, Ints
from monitor.nominal.angles import circular_mean, turn_of, unwrapped
from monitor.nominal.error_codes import find_error_codes
from monitor.nominal.habits import without_codes
from monitor.nominal.pace import SLOWER, Pace, Pacer, learn_pace
from monitor.nominal.rates import learn_reset_step, rates, without_dropouts
from monitor.nominal.readings import Readings, ReadingsByChannel
from monitor.records import Record
from monitor.times import SECOND_US, duration_us
from monitor.watch.config import WatchConfig
from monitor.watch.run_conditions import NOT_HOLDING_US, holding_since_us, unmet_in_words

_BACKLOG = 1000  # samples kept of each channel while another lags behind
_NEVER_US = -(2**61)
_FOREVER_US = 2**60
_ABSENT_AGES = 5  # times its `max_age`, after which a group's channel is absent. Shorter holes are only skipped
_PATIENCE_US = 900 * SECOND_US  # how long a group waits for a channel that sends nothing; a gateway's usual upload


class Angle(Record):
    middle: float  # its values are brought within half a turn of this
    turn: float


class Alignment(Record):
    """What the nominal data says about the timing and the special values of a watch's channels."""

    max_age_us: tuple[int, ...]  # for each of WatchConfig.members
    reset_steps: tuple[float, ...] = ()  # for each of WatchConfig.channels, when their rates are watched
    paces: tuple[Pace, ...] = ()  # likewise
    error_codes: dict[str, tuple[float, ...]] = Field(default_factory=dict)  # by channel or covariate
    angles: dict[str, Angle] = Field(default_factory=dict)  # by channel


@dataclass(frozen=True)
class Rows:
    """A column for each of WatchConfig.members, NaN where it has no value. With `rate`, channels are per second."""

    time_us: Ints
    values: Floats
    sampled_us: Ints  # when each of those values was read
    running: Bools  # the run conditions hold, and have settled
    absent: Bools  # the channels of a group that it does without

    def __len__(self) -> int:
        return len(self.time_us)

    def __getitem__(self, rows: slice | Bools) -> "Rows":
        return Rows(*(column[rows] for column in vars(self).values()))

    @property
    def usable(self) -> Bools:
        return np.asarray(self.running & np.isfinite(self.values).all(axis=1))

    @property
    def partly_usable(self) -> Bools:
        """Usable but for absent channels."""
        return np.asarray(self.running & (np.isfinite(self.values) | self.absent).all(axis=1))


class _Held(Record):
    """One channel's samples that later rows may need. None stands for a bad one."""

    time_us: tuple[int, ...] = ()
    value: tuple[float | None, ...] = ()
    reported_us: int = _NEVER_US
    latest_good: tuple[int, float] | None = None  # as it was read, for the next rate
    pacer: str = ""  # the state of its Pacer, in hexadecimal
    good_us: int | None = None  # of the latest good sample before those held, or else the watch's start
    missed_us: int | None = None  # how far the others had reported when this channel was found silent
    patience_us: int = _PATIENCE_US


class AlignerState(Record):
    version: Literal[1] = 1
    held: tuple[_Held, ...]  # the members, then for each run condition the time since which it has held
    row_us: int = _NEVER_US
    resumed_us: int = _NEVER_US
    pause: str | None = None
    released_us: int = _NEVER_US  # the latest row


def learn_alignment(config: WatchConfig, nominal: ReadingsByChannel) -> Alignment:
    """`auto` holds a sample for three of its channel's usual steps, or half as long again as its long ones."""
    measured = (*config.channels, *config.covariates, *config.inputs)
    good = {name: (readings := nominal.get(name, Readings.empty()))[readings.good] for name in config.members}
    sensed = (*config.channels, *config.covariates) if config.method == "guarded" else ()
    codes = {name: found for name in sensed if (found := find_error_codes(good[name].value))}
    values = {name: good[name].value[~np.isin(good[name].value, codes.get(name, ()))] for name in config.channels}
    turns = {name: turn_of(own, config.angle_of(name)) for name, own in values.items() if len(own)}
    angles = {name: Angle(middle=circular_mean(values[name], turn), turn=turn) for name, turn in turns.items() if turn}
    pace_us = good[config.channels[0]].time_us

    def max_age_us(name: str) -> int:
        if config.max_age != "auto" and name != config.channels[0]:
            return duration_us(config.max_age)
        steps_us = np.diff(good[name].time_us)
        # A state such as "running" is often sent only when it changes.
        if name not in measured or not len(steps_us):
            return _FOREVER_US
        # One that is sampled together with the first would soon disagree with it, so it may miss just one sample.
        if name != config.channels[0] and np.isin(pace_us, good[name].time_us).sum() > 0.9 * len(pace_us):
            return int(1.5 * np.median(steps_us))
        return int(max(3 * np.median(steps_us), 1.5 * np.quantile(steps_us, 0.98, method="lower")))

    return Alignment(
        max_age_us=tuple(map(max_age_us, config.members)),
        reset_steps=tuple(
            0.0 if name in angles else learn_reset_step(own) for name, own in values.items() if config.rate
        ),
        paces=tuple(
            learn_pace(good[name].time_us) if len(good[name]) > 1 else Pace() for name in config.channels if config.rate
        ),
        error_codes=codes,
        angles=angles,
    )


def align(config: WatchConfig, alignment: Alignment, readings: ReadingsByChannel, finished: bool = True) -> Rows:
    """The rows of a whole stretch of data."""
    return Aligner(config, alignment).advance(readings, finished)


class Aligner:
    """Turns the members' readings into rows as they arrive. `pause` says why the latest row is not usable."""

    def __init__(self, config: WatchConfig, alignment: Alignment, state: AlignerState | None = None) -> None:
        self._config, self._members, self._reset_steps = config, config.members, alignment.reset_steps
        self._wait_us, self._settle_us = duration_us(config.wait), duration_us(config.settle)
        self._sources = (*self._members, *(condition.channel for condition in config.run_while))
        self._max_age_us = [alignment.max_age_us[self._members.index(name)] for name in self._sources]
        # A Kalman filter can do without one of its outputs.
        self._optional = np.arange(len(self._sources)) < (len(config.channels) if config.is_state_space else 0)
        self._codes, self._angles = alignment.error_codes, alignment.angles
        self._grouped = len(config.channels) if len(config.channels) > 1 and not config.is_state_space else 0
        state = state or AlignerState(held=(_Held(),) * len(self._sources))
        self._held = [_readings(held.time_us, held.value) for held in state.held]
        self._reported_us = [held.reported_us for held in state.held]
        self._latest_good = [held.latest_good for held in state.held]
        self._row_us, self._resumed_us, self.pause = state.row_us, state.resumed_us, state.pause
        self._released_us = state.released_us
        paces = alignment.paces or (Pace(),) * len(self._reset_steps)
        self._pacers = [Pacer(pace, bytes.fromhex(held.pacer)) for pace, held in zip(paces, state.held, strict=False)]
        # The state of an earlier release has no `good_us`.
        self._good_us = [held.reported_us if held.good_us is None else held.good_us for held in state.held]
        self._missed_us = [held.missed_us for held in state.held]
        self._patience_us = [held.patience_us for held in state.held]

    def save(self) -> AlignerState:
        held = (
            _Held(
                time_us=tuple(readings.time_us.tolist()),
                value=tuple(np.where(readings.good, readings.value.astype(object), np.array(None))),
                reported_us=self._reported_us[series],
                latest_good=self._latest_good[series],
                pacer=self._pacers[series].save().hex() if series < len(self._pacers) else "",
                good_us=self._good_us[series],
                missed_us=self._missed_us[series],
                patience_us=self._patience_us[series],
            )
            for series, readings in enumerate(self._held)
        )
        return AlignerState(
            held=tuple(held),
            row_us=self._row_us,
            resumed_us=self._resumed_us,
            pause=self.pause,
            released_us=self._released_us,
        )

    def stop_waiting(self) -> None:
        """Lets a group release the rows that wait for a silent channel, as at the end of a file."""
        self._patience_us = [0] * len(self._sources)

    def advance(self, readings: ReadingsByChannel, finished: bool = False) -> Rows:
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
        return Rows(time_us[:count], values[own], sampled_us[own], running, absent[own])

    def _note_arrivals(self, before_us: list[int]) -> None:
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

    def _may_lack_a_channel(self) -> bool:
        """A quick test that spares a live group, whose batches are short, the search for absent channels."""
        newest_us = max(self._reported_us)
        oldest_us = [self._good_us[0], *(held.time_us[0] if len(held) else _NEVER_US for held in self._held[1:])]
        return any(
            (newest_us - oldest_us[series]) // _ABSENT_AGES > self._max_age_us[series]
            or (series > 0 and oldest_us[series] > self._released_us)
            for series in range(self._grouped)
        )

    def _group_rows(self) -> tuple[Ints, Bools]:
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

    def _is_absent(self, series: int, time_us: Ints) -> Bools:
        held = self._held[series]
        good_us = held.time_us[held.good]
        latest_us = np.concatenate([[self._good_us[series]], good_us])[np.searchsorted(good_us, time_us, side="right")]
        return np.asarray((time_us - latest_us) // _ABSENT_AGES > self._max_age_us[series])

    def _take(self, series: int, new: Readings) -> None:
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

    def _as_rates(self, series: int, new: Readings, turn: float | None) -> Readings:
        # A rate over less than the nominal period would be noisier than the nominal ones.
        changes, due = self._pacers[series].advance(new.time_us)
        new, latest = new[due], self._latest_good[series]
        joined = Readings.joined([_readings([latest[0]], [latest[1]]), new]) if latest else new
        joined = without_dropouts(joined, self._reset_steps[series], self._max_age_us[series])
        if len(good := joined[joined.good]):
            self._latest_good[series] = int(good.time_us[-1]), float(good.value[-1])
        slower = np.concatenate([np.zeros(len(joined) - len(new), np.bool_), changes[due] == SLOWER])
        return rates(joined, self._reset_steps[series], self._max_age_us[series], turn, slower)[
            len(joined) - len(new) :
        ]

    def _column(self, series: int, time_us: Ints) -> tuple[Floats, Ints]:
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

    def _releasable(self, time_us: Ints, values: Floats) -> int:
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

    def _running(self, time_us: Ints, since_us: Floats) -> Bools:
        if not since_us.size:
            return np.ones(len(time_us), np.bool_)
        # The machine may have stood still through a silence, so it settles again after one.
        resumed = np.diff(time_us, prepend=self._row_us) > max(self._max_age_us[0], self._settle_us)
        resumed_us = np.maximum.accumulate(np.where(resumed, time_us, self._resumed_us))
        self._row_us, self._resumed_us = int(time_us[-1]), int(resumed_us[-1])
        return np.asarray(time_us - np.maximum(since_us.max(axis=1), resumed_us) >= self._settle_us)

    def _why_paused(self, row: Floats, running: bool) -> str | None:
        for condition, since_us in zip(self._config.run_while, row[len(self._members) :], strict=True):
            if since_us == NOT_HOLDING_US:
                return f"stopped: {unmet_in_words(condition)}"
        if len(lacking := np.flatnonzero(np.isnan(row[1:]) & ~self._optional[1:])):
            return f"waiting: no recent sample of {self._sources[lacking[0] + 1]}"
        return None if running else f"settling: for {self._config.settle} after a start"

    def _forget(self, time_us: Ints, released: int) -> None:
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


def _readings(time_us: Sequence[int], value: Sequence[float | None]) -> Readings:
    values = np.array(value, np.float64)
    return Readings(np.array(time_us, np.int64), values, np.isfinite(values))
