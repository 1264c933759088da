"""The few rows of detector output that a chart needs at a distance: the extremes of each stretch of 64.

Of scores they are the rows with the lowest and the highest statistic. Of expectations they are the same for the
residual and for the expected value, and the last row, which also carries the stretch's medians. What is kept depends
on where a watch was begun and closed, and not on how its output is cut into blocks.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from monitor.core.arrays import Floats, Ints, Row, Rows, inlined, kernel
from monitor.core.block import run_starts
from monitor.core.by_key import RecordsByKey, restore_fields, save_fields
from monitor.core.state_parts import Parts, part_of
from monitor.core.times import SECOND_US
from monitor.watch.results import Expectations, Scores, StepResult

# Rows. A chart of 1,500 points then has a stretch for each of its buckets from 48,000 samples on.
STRETCH = 64
NEVER_US = np.iinfo(np.int64).min
_LARGEST_REAL = 3e38  # a double beyond a float's range is kept as this
_GAP_STEPS = 1.5  # between two scores, a step of so many usual ones may have passed over a sample
_STEP_MEMORY = 8  # steps

REALS = ("statistic", "bias", "bias_sd", "beta")
# In one row of each stretch, `stands_for` is the length of the stretch. In its others it is 0.
SCORE = np.dtype(
    [
        *((name, "<i8") for name in ("time_us", "onset_us")),
        *((name, "<f4") for name in REALS),
        *((name, "<i4") for name in ("watch", "about", "stands_for")),
    ],
    align=True,
)
EXPECTATION = np.dtype(
    [
        ("time_us", "<i8"),
        *((name, "<f8") for name in ("observed", "expected")),
        *((name, "<f4") for name in ("median_residual", "median_size")),  # NaN unless the row stands for several
        *((name, "<i4") for name in ("watch", "about", "stands_for")),
    ],
    align=True,
)

_LOW, _HIGH, _LAST = range(3)  # of the rows that an open stretch holds; expectations have two more
_LEAST_EXPECTED, _MOST_EXPECTED = 3, 4
_OPEN_SCORES = np.dtype(
    [
        ("count", "<i8"),
        ("has_last", "<i8"),
        *((name, "<i8", 3) for name in ("time_us", "onset_us", "about")),
        ("reals", "<f4", (3, len(REALS))),
    ]
)
_OPEN_EXPECTATIONS = np.dtype(
    [
        ("count", "<i8"),
        ("time_us", "<i8", 5),
        *((name, "<f8", 5) for name in ("observed", "expected")),
        ("residuals", "<f4", STRETCH),
    ]
)
_SAVED = np.dtype(
    [
        ("after_us", "<i8"),  # up to here is only a warm-up
        ("output_us", "<i8"),  # of the last row since
        ("scored_from_us", "<i8"),  # it has scored each sample from here to `scored_us`, if this is not NEVER_US
        ("scored_us", "<i8"),
        ("step_us", "<i8"),  # a recent mean of the steps between its scores, at most the period
    ]
)
_WATCH = np.dtype([*_SAVED.descr, *((name, "<i8") for name in ("period_us", "alarming", "members", "changed"))])
_EXPECTATIONS = "expectations"


@dataclass
class Kept:
    """Rows for the store."""

    scores: defaultdict[str, list[Rows]] = field(default_factory=lambda: defaultdict(list))  # SCORE, by detector
    expectations: list[Rows] = field(default_factory=list)
    scored: list[Ints] = field(default_factory=list)  # a watch, and the first and last of samples that all have a score


@dataclass(frozen=True)
class Latest:
    """Where watches stand."""

    watch: Ints
    output_us: Ints
    scored_from_us: Ints
    score: Rows  # the last of the detector that raises its alarms; its time is NEVER_US if there has been none


class Extremes:
    def __init__(self) -> None:
        self._watches, self._expectations = RecordsByKey(_WATCH), RecordsByKey(_OPEN_EXPECTATIONS)
        self._scores: dict[str, RecordsByKey] = {}
        self._kept = Kept()

    def __contains__(self, watch: int) -> bool:
        return watch in self._watches

    def begin(self, watch: int, after_us: int, alarming: str, period_s: float, members: int) -> None:
        """Rows up to `after_us` are not kept. `alarming` is the detector whose scores say that a sample was judged."""
        if watch in self._watches:
            self.remove(watch)
        self._table(alarming)
        period_us = round(min(period_s * SECOND_US, 2**61))
        fixed = period_us, list(self._scores).index(alarming), members
        self._watches.put(watch)[0] = after_us, after_us, NEVER_US, NEVER_US, period_us, *fixed, False

    def remove(self, watch: int) -> None:
        for table in (self._watches, self._expectations, *self._scores.values()):
            table.remove(watch)

    def save(self, watch: int) -> Parts:
        tables = {**self._scores, _EXPECTATIONS: self._expectations}
        parts = {name: (1, table[watch].tobytes()) for name, table in tables.items() if watch in table}
        return parts | {"": (1, save_fields(self._watches[watch], _SAVED))}

    def restore(self, watch: int, parts: Parts) -> None:
        """Of a watch that has been begun."""
        for name in parts:
            saved = part_of(parts, name) or b""
            if name == _EXPECTATIONS:
                self._expectations.restore(watch, int(self._watches[watch]["members"][0]), saved)
            elif name:
                self._table(name).restore(watch, 1, saved)
            else:
                restore_fields(self._watches[watch], _SAVED, saved)

    def output_us(self, watch: int) -> int:
        """The time of its last row, or else the time after which it began."""
        return int(self._watches[watch]["output_us"][0])

    def add(self, result: StepResult) -> None:
        """Rows of watches that were not begun are passed over."""
        for scores in result.scores:
            self._add_scores(scores, self._runs(scores.watch, self._table(scores.detector)))
        for expectations in result.expectations:
            self._add_expectations(expectations, self._runs(expectations.watch, self._expectations))

    def close(self, watches: Iterable[int]) -> None:
        """End their open stretches, so that all rows so far are accounted for."""
        keys, none, no_reals = np.fromiter(watches, np.int64), np.zeros(0, np.int64), np.zeros(0)
        for name, table in self._scores.items():
            if len(runs := self._closing(keys, table)):
                self._add_scores(Scores(name, none, none, no_reals, no_reals, no_reals, no_reals, none, none), runs)
        if len(runs := self._closing(keys, self._expectations)):
            self._add_expectations(Expectations(none, none, none, no_reals, no_reals), runs)
        self._watches.records["changed"][self._watches.firsts(keys)] = True

    def take(self) -> Kept:
        """The rows of the stretches that have ended since it was last called."""
        kept, self._kept = self._kept, Kept()
        return kept

    def take_latest(self, watches: Iterable[int] | None = None) -> Latest:
        """Of these watches, or of all that have changed since it was last called."""
        keys = self._watches.keys() if watches is None else np.fromiter(watches, np.int64)
        if watches is None:
            keys = keys[self._watches.records["changed"][self._watches.firsts(keys)] != 0]
        places, records = self._watches.firsts(keys), self._watches.records
        records["changed"][places] = False
        score, alarming = np.zeros(len(keys), SCORE), records["alarming"][places]
        score["time_us"] = NEVER_US
        for number, table in enumerate(self._scores.values()):
            slots = table.firsts(keys)
            own = np.flatnonzero((alarming == number) & (slots >= 0) & (table.records["has_last"][slots] != 0))
            for name in ("time_us", "onset_us", "about"):
                score[name][own] = table.records[name][slots[own], _LAST]
            for n, name in enumerate(REALS):
                score[name][own] = table.records["reals"][slots[own], _LAST, n]
        return Latest(keys, records["output_us"][places], records["scored_from_us"][places], score)

    def _table(self, detector: str) -> RecordsByKey:
        if detector not in self._scores:
            self._scores[detector] = RecordsByKey(_OPEN_SCORES)
            self._kept.scores[detector] = []  # so that the store knows of it before a stretch has ended
        return self._scores[detector]

    def _runs(self, watch: Ints, table: RecordsByKey) -> Ints:
        """For the rows of each watch: its key, its record, its first open stretch, and where they start and stop."""
        starts = run_starts(watch)
        keys = watch[starts[:-1]]
        places = self._watches.firsts(keys)
        for key in keys[(places >= 0) & (table.firsts(keys) < 0)].tolist():
            table.put(key, int(self._watches[key]["members"][0]) if table is self._expectations else 1)
        runs = np.column_stack([keys, places, table.firsts(keys), starts[:-1], starts[1:]])
        return runs if places.min(initial=0) >= 0 else runs[places >= 0]

    def _closing(self, keys: Ints, table: RecordsByKey) -> Ints:
        """A run with no rows closes its watch's stretches."""
        keys = keys[table.firsts(keys) >= 0]
        return np.column_stack([keys, self._watches.firsts(keys), table.firsts(keys), 0 * keys, 0 * keys])

    def _add_scores(self, scores: Scores, runs: Ints) -> None:
        count, number = len(scores.watch), list(self._scores).index(scores.detector)
        rows, spans = np.empty(3 * (count // STRETCH + len(runs)), SCORE), np.empty((count + len(runs), 3), np.int64)
        given: list[Any] = [runs, number, self._watches.records, self._scores[scores.detector].records]
        given += [np.ascontiguousarray(own, np.int64) for own in (scores.time_us, scores.onset_us, scores.about)]
        given += [*(np.ascontiguousarray(getattr(scores, name), np.float64) for name in REALS), rows, spans]
        kept, ended = _keep_scores(*given)
        if kept:
            self._kept.scores[scores.detector].append(rows[:kept].copy())
        if ended:
            self._kept.scored.append(spans[:ended].copy())

    def _add_expectations(self, given: Expectations, runs: Ints) -> None:
        strands = int(self._expectations.counts(runs[:, 0]).sum())
        rows = np.empty(5 * (len(given.watch) // STRETCH + strands), EXPECTATION)
        about, time_us = (np.ascontiguousarray(own, np.int64) for own in (given.about, given.time_us))
        observed, expected = (np.ascontiguousarray(own, np.float64) for own in (given.observed, given.expected))
        tables = self._watches.records, self._expectations.records
        if kept := _keep_expectations(runs, *tables, about, time_us, observed, expected, rows):
            self._kept.expectations.append(rows[:kept].copy())


def as_real(values: Floats) -> Rows:
    """As the store keeps a score."""
    return np.clip(values, -_LARGEST_REAL, _LARGEST_REAL, out=np.empty(len(values), np.float32))


@inlined
def _real(value: float) -> float:
    return _LARGEST_REAL if value > _LARGEST_REAL else -_LARGEST_REAL if value < -_LARGEST_REAL else value


@kernel
def _keep_scores(
    runs: Ints, detector: int, watches: Rows, stretches: Rows,
    time_us: Ints, onset_us: Ints, about: Ints, statistic: Floats, bias: Floats, bias_sd: Floats, beta: Floats,
    rows: Rows, spans: Ints,
) -> tuple[int, int]:  # fmt: skip
    """Returns how many of `rows` and of `spans` it has filled."""
    kept = ended = 0
    for n in range(len(runs)):
        key, watch, stretch, start, stop = (
            runs[n, 0],
            watches[runs[n, 1]],
            stretches[runs[n, 2]],
            runs[n, 3],
            runs[n, 4],
        )
        closing = start == stop
        while start < stop and time_us[start] <= watch.after_us:
            start += 1
        if watch.alarming == detector:
            ended = _follow_scored(watch, key, time_us, start, stop, closing, spans, ended)
        if start < stop:
            watch.output_us = max(watch.output_us, time_us[stop - 1])
        while True:
            end = min(stop, start + STRETCH - stretch.count)
            low = high = -1
            least, most = stretch.reals[_LOW, 0], stretch.reals[_HIGH, 0]
            if start < end and stretch.count == 0:
                low = high = start
                least = most = np.float32(_real(statistic[start]))
            for row in range(start, end):
                value = np.float32(_real(statistic[np.uint64(row)]))
                low, least = (row, value) if value < least or least != least else (low, least)
                high, most = (row, value) if value > most or most != most else (high, most)
            for which in range(3):
                row = low if which == _LOW else high if which == _HIGH else end - 1
                if row >= 0:
                    stretch.time_us[which], stretch.onset_us[which] = time_us[row], onset_us[row]
                    stretch.about[which], stretch.has_last = about[row], 1
                    stretch.reals[which, 0], stretch.reals[which, 1] = _real(statistic[row]), _real(bias[row])
                    stretch.reals[which, 2], stretch.reals[which, 3] = _real(bias_sd[row]), _real(beta[row])
            stretch.count += end - start
            if stretch.count == STRETCH or (closing and stretch.count):
                kept = _give_scores(stretch, key, 3 if closing else 2, rows, kept)
            if (start := end) == stop:
                break
        watch.changed = 1
    return kept, ended


@inlined
def _follow_scored(
    watch: Row, key: int, time_us: Ints, start: int, stop: int, closing: bool, spans: Ints, ended: int
) -> int:
    first_us, last_us, step_us = watch.scored_from_us, watch.scored_us, watch.step_us
    for row in range(start, stop + closing):
        if first_us != NEVER_US and (closing or time_us[row] - last_us > _GAP_STEPS * step_us):
            spans[ended, 0], spans[ended, 1], spans[ended, 2] = key, first_us, last_us
            first_us, ended = NEVER_US, ended + 1
        if not closing:
            if last_us != NEVER_US and time_us[row] - last_us != step_us:
                change_us = min(time_us[row] - last_us - step_us, step_us + _STEP_MEMORY)
                step_us = min(step_us + change_us // _STEP_MEMORY, watch.period_us)
            last_us = time_us[row]
            first_us = last_us if first_us == NEVER_US else first_us
    watch.scored_from_us, watch.scored_us, watch.step_us = first_us, last_us, step_us
    return ended


@inlined
def _is_repeat(stretch: Row, which: int) -> bool:
    repeat = False
    for other in range(which):
        repeat |= stretch.time_us[other] == stretch.time_us[which]
    return repeat


@inlined
def _give_scores(stretch: Row, key: int, count: int, rows: Rows, kept: int) -> int:
    for which in range(count):
        if not _is_repeat(stretch, which):
            row, kept = rows[kept], kept + 1
            row.watch, row.about, row.stands_for = key, stretch.about[which], stretch.count * (which == _LOW)
            row.time_us, row.onset_us = stretch.time_us[which], stretch.onset_us[which]
            row.statistic, row.bias = stretch.reals[which, 0], stretch.reals[which, 1]
            row.bias_sd, row.beta = stretch.reals[which, 2], stretch.reals[which, 3]
    stretch.count = 0
    return kept


@kernel
def _keep_expectations(
    runs: Ints,
    watches: Rows,
    stretches: Rows,
    about: Ints,
    time_us: Ints,
    observed: Floats,
    expected: Floats,
    rows: Rows,
) -> int:
    """Returns how many of `rows` it has filled."""
    kept = 0
    for n in range(len(runs)):
        key, watch, closing = runs[n, 0], watches[runs[n, 1]], runs[n, 3] == runs[n, 4]
        for row in range(runs[n, 3], watch.members if closing else runs[n, 4]):
            member = row if closing else about[row]
            stretch = stretches[runs[n, 2] + member]
            if not closing and time_us[row] > watch.after_us:
                _take_expectation(stretch, time_us[row], observed[row], expected[row])
                watch.output_us, watch.changed = max(watch.output_us, time_us[row]), 1
            if stretch.count == STRETCH or (closing and stretch.count):
                kept = _give_expectations(stretch, key, member, rows, kept)
    return kept


@inlined
def _take_expectation(stretch: Row, time_us: int, observed: float, expected: float) -> None:
    residual = observed - expected
    for which in range(5):
        was = stretch.observed[which] - stretch.expected[which] if which < _LAST else stretch.expected[which]
        now = residual if which < _LAST else expected
        further = now < was if which in (_LOW, _LEAST_EXPECTED) else now > was
        if further or which == _LAST or stretch.count == 0 or was != was:
            stretch.time_us[which], stretch.observed[which], stretch.expected[which] = time_us, observed, expected
    stretch.residuals[stretch.count] = _real(residual)
    stretch.count += 1


@inlined
def _give_expectations(stretch: Row, key: int, member: int, rows: Rows, kept: int) -> int:
    for which in range(5):
        if not _is_repeat(stretch, which):
            row, kept = rows[kept], kept + 1
            row.watch, row.about, row.time_us = key, member, stretch.time_us[which]
            row.observed, row.expected = stretch.observed[which], stretch.expected[which]
            row.stands_for, row.median_residual, row.median_size = 0, np.nan, np.nan
            if row.time_us == stretch.time_us[_LAST]:
                row.stands_for = stretch.count
                row.median_residual, row.median_size = _medians(stretch.residuals, stretch.count)
    stretch.count = 0
    return kept


@inlined
def _medians(values: Rows, count: int) -> tuple[float, float]:
    """Of the first values that are numbers, and of their sizes. It sorts them in place."""
    median = size = np.nan
    for turn in range(2):
        held = 0
        for n in range(count):
            value, place = abs(values[n]) if turn else values[n], held
            if value == value:
                while place and values[place - 1] > value:
                    values[place], place = values[place - 1], place - 1
                values[place], held = value, held + 1
        count, median = held, size
        size = values[(held - 1) // 2] / 2 + values[held // 2] / 2 if held else np.nan
    return median, size
