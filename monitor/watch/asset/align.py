"""Aligns the channels of many assets: a row for each time at which any channel of an asset has a sample.

A row waits until the channels that are due have reported, but for no longer than the asset's `wait_us` of the data's
time. A sample that comes after its row has gone is late, and is not judged.
"""

from collections.abc import Iterator

import numpy as np

from monitor.core.arrays import Bools, Floats, Ints, Row, Rows, inlined, kernel
from monitor.core.by_key import runs_of
from monitor.core.loops import count_through, ranked
from monitor.core.state_parts import damaged, pack, part_of, unpack
from monitor.watch.asset.model import AssetWatch
from monitor.watch.asset.rows import AssetRows, AssetTables
from monitor.watch.routing import Samples

_FOREVER_US = 2**61
_SLOWER = 1.5  # times the asset's shortest period: such a channel is not waited for until it is nearly due
_NEARLY_DUE = 0.9  # of its period
# A stretch is kept within the processor's cache, unless that would leave a large asset very few rows at a time.
_CACHED_CELLS, _MOST_CELLS, _ENOUGH_ROWS = 60_000, 1_000_000, 1000

# After `silent_after_us` a channel is not waited for. That is 0 for one that the model does not use.
_CHANNEL = np.dtype([("period_us", "i8"), ("slow", "i8"), ("silent_after_us", "i8")])
# `fresh` counts a block's samples, and `reached_us` is how far they have moved the data's time.
_HEARD = np.dtype([(name, "<i8") for name in ("seen", "time_us", "step_us", "fresh", "reached_us")])
_PROGRESS = np.dtype([(name, "<i8") for name in ("started", "released_us")])
_HELD = np.dtype([("slot", "<i8"), ("time_us", "<i8"), ("value", "<f8")])


class AssetAligner(AssetTables):
    def __init__(self) -> None:
        super().__init__({"channels": _CHANNEL, "wait_us": np.int64}, {"heard": _HEARD, "progress": _PROGRESS})
        self._held: Rows = np.zeros(0, _HELD)  # the samples whose rows wait, by slot and time

    def add(self, key: int, watch: AssetWatch) -> None:
        bases = {n: profile.basis for n, profile in watch.model.profiles.items()}
        channels, shortest_us = np.zeros(len(watch.watches), _CHANNEL), min(b.period_us for b in bases.values())
        for n, basis in bases.items():
            channels[n] = basis.period_us, basis.period_us > _SLOWER * shortest_us, basis.max_age_us + watch.wait_us
        self.put(key, channels=channels, heard=len(channels), wait_us=np.array([watch.wait_us]), progress=1)

    def remove(self, key: int) -> None:
        if key in self.tables["channels"]:
            self._held = np.delete(self._held, self._held_of(key))
        super().remove(key)

    def save(self, key: int) -> bytes:
        held = self._held[self._held_of(key)].copy()
        held["slot"] -= self.tables["channels"].first(key)
        return pack({"tables": (1, super().save(key)), "held": (1, held.tobytes())})

    def restore(self, key: int, state: bytes | None) -> None:
        parts = unpack(state)
        super().restore(key, part_of(parts, "tables"))
        if len(saved := part_of(parts, "held") or b"") % _HELD.itemsize:
            raise damaged()
        held = np.frombuffer(saved, _HELD).copy()
        held["slot"] += self.tables["channels"].first(key)
        self._held = np.insert(self._held, self._held_of(key).start, held)

    def waiting(self) -> list[int]:
        """The assets that hold samples back."""
        keys = self.tables["channels"].keys()
        edges = self._held["slot"].searchsorted(self.runs(keys, "channels")[:, 0])
        return [int(key) for key in keys[edges[:, 0] < edges[:, 1]]]

    def advance(
        self, samples: Samples, finished: bool
    ) -> tuple[list[tuple[int, int, int]], Iterator[tuple[AssetRows, Floats]]]:
        """The late samples, as (key, channel, count); and the rows that are ready, with their channels' cells.

        NaN stands for no sample, and infinity for a bad one. With `finished`, no row waits.
        """
        served = self.tables["channels"].firsts(samples.watch) >= 0
        keys, given, held = samples.watch[served], samples.readings, self._held
        runs = self.runs(keys, "channels", "progress")
        counts = runs[:, 0, 1] - runs[:, 0, 0]
        slots = runs_of(runs[:, 0, 0], counts)
        held_spans = held["slot"].searchsorted(np.column_stack([slots, slots + 1]))
        channels, heard, waits_us, progress = self.records("channels", "heard", "wait_us", "progress")
        spans, time_us, values, late = _buffer(
            keys, runs, channels, heard, waits_us, progress, held, held_spans,
            samples.first[served], samples.starts, given.time_us, given.value, given.good, finished,
        )  # fmt: skip
        waits = spans[:, 2] - spans[:, 1]
        if len(held) or waits.any():
            places, new = runs_of(spans[:, 1], waits), np.empty(waits.sum(), _HELD)
            new["slot"], new["time_us"], new["value"] = np.repeat(slots, waits), time_us[places], values[places]
            others = np.delete(held, runs_of(held_spans[:, 0], held_spans[:, 1] - held_spans[:, 0]))
            held = np.concatenate([others, new])
            self._held = held[np.argsort(held["slot"], kind="stable")]
        return late, _stretches(keys, counts, spans, time_us, values)

    def _held_of(self, key: int) -> slice:
        first, count = self.tables["channels"].first(key), len(self.tables["channels"][key])
        return slice(*self._held["slot"].searchsorted([first, first + count]))


def _stretches(
    keys: Ints, counts: Ints, spans: Ints, time_us: Ints, values: Floats
) -> Iterator[tuple[AssetRows, Floats]]:
    """A block of channels that are never sampled together has far more cells than samples, so it goes in parts."""
    firsts = np.cumsum(counts) - counts
    while len(keys) and len(ready := np.flatnonzero(np.add.reduceat(spans[:, 1] - spans[:, 0], firsts))):
        width = int(counts[ready].sum())
        most_rows = max(_CACHED_CELLS // width, min(_MOST_CELLS // width, _ENOUGH_ROWS), 1)
        starts, row_us, cells = _take_rows(firsts[ready], counts[ready], most_rows, spans, time_us, values)
        yield AssetRows(keys[ready], starts, row_us), cells


@kernel
def _buffer(
    keys: Ints, runs: Ints, channels: Rows, heard: Rows, waits_us: Ints, progress: Rows, held: Rows, held_spans: Ints,
    first: Ints, starts: Ints, given_us: Ints, given: Floats, good: Bools, finished: bool,
) -> tuple[Ints, Ints, Floats, list[tuple[int, int, int]]]:  # fmt: skip
    """Each channel's held and new samples, in a span (start, first that must wait, stop); and the late ones."""
    time_us, values = np.empty(len(held) + len(given), np.int64), np.empty(len(held) + len(given))
    spans, late, place, end = np.empty((len(held_spans), 3), np.int64), [(0, 0, 0) for _ in range(0)], 0, 0
    for n in range(len(keys)):
        low, high, state = runs[n, 0, 0], runs[n, 0, 1], progress[runs[n, 1, 0]]
        for m in range(high - low):
            spans[place + m, 0], start, stop = end, starts[first[n] + m], starts[first[n] + m + 1]
            for k in range(held_spans[place + m, 0], held_spans[place + m, 1]):
                time_us[end], values[end] = held[k].time_us, held[k].value
                end += 1
            missed = count_through(given_us, start, stop, state.released_us) if state.started else 0
            if missed:
                late.append((keys[n], m, missed))
            for k in range(start + missed, stop):
                time_us[end], values[end] = given_us[k], given[k] if good[k] else np.inf
                end += 1
            spans[place + m, 2] = end
            own = heard[low + m]
            own.fresh = stop - start
            for k in range(max(start, stop - 2), stop):
                own.seen, own.time_us, own.step_us = 1, given_us[k], (given_us[k] - own.time_us) * own.seen
        own_spans, place = spans[place : place + high - low], place + high - low
        now_us = _now_us(channels[low:high], heard[low:high])
        ready_us = _ready_us(channels[low:high], heard[low:high], waits_us[runs[n, 1, 0]], now_us)
        _release(state, own_spans, time_us, _FOREVER_US if finished else ready_us)
    return spans, time_us, values, late


@kernel
def _now_us(channels: Rows, heard: Rows) -> int:
    """How far the data's time has come. A channel whose clock is ahead of the others' moves it by a period a sample."""
    times_us, seen = np.empty(len(heard), np.int64), 0
    for m in range(len(heard)):
        times_us[seen] = heard[m].time_us
        seen += heard[m].seen != 0
    now_us = middle_us = ranked(times_us[:seen], (seen - 1) // 2) if seen else -_FOREVER_US
    for m in range(len(channels)):
        own = heard[m]
        if own.fresh:
            own.reached_us = min(own.time_us, max(own.reached_us, middle_us) + own.fresh * channels[m].period_us)
        now_us = max(now_us, own.reached_us) if own.seen else now_us
        own.fresh = 0
    return int(now_us)


@inlined
def _ready_us(channels: Rows, heard: Rows, wait_us: int, now_us: int) -> int:
    """Up to when no more samples are expected."""
    ready_us = _FOREVER_US
    for m in range(len(channels)):
        channel, own = channels[m], heard[m]
        if channel.silent_after_us and not own.seen:
            ready_us = -_FOREVER_US
        elif channel.silent_after_us and now_us - own.time_us < channel.silent_after_us:
            quiet_us = int(_NEARLY_DUE * min(channel.period_us, own.step_us)) if channel.slow else 0
            ready_us = min(ready_us, own.time_us + quiet_us)
    return max(ready_us, now_us - wait_us - 1)


@inlined
def _release(state: Row, spans: Ints, time_us: Ints, ready_us: int) -> None:
    for span in spans:
        span[1] = span[0] + count_through(time_us, span[0], span[2], ready_us)
        if span[1] > span[0] and (not state.started or time_us[span[1] - 1] > state.released_us):
            state.started, state.released_us = 1, time_us[span[1] - 1]


@kernel
def _take_rows(
    firsts: Ints, counts: Ints, most_rows: int, spans: Ints, time_us: Ints, values: Floats
) -> tuple[Ints, Ints, Floats]:
    """The next rows of each asset. The start of each span moves past them."""
    starts, row_us = np.zeros(len(firsts) + 1, np.int64), np.empty(min(len(firsts) * most_rows, len(time_us)), np.int64)
    cursors, row, size = spans[:, 0].copy(), 0, 0
    for n in range(len(firsts)):
        now_us = -_FOREVER_US
        while row - starts[n] < most_rows:
            next_us = _FOREVER_US
            for m in range(firsts[n], firsts[n] + counts[n]):
                cursors[m] += cursors[m] < spans[m, 1] and time_us[cursors[m]] == now_us
                next_us = min(next_us, time_us[cursors[m]]) if cursors[m] < spans[m, 1] else next_us
            if next_us == _FOREVER_US:
                break
            row_us[row] = now_us = next_us
            row += 1
        starts[n + 1], size = row, size + (row - starts[n]) * counts[n]
    cells, cell = np.empty(size), 0
    for n in range(len(firsts)):
        for m in range(firsts[n], firsts[n] + counts[n]):
            cursor = spans[m, 0]
            for k in range(starts[n], starts[n + 1]):
                there = cursor < spans[m, 1] and time_us[cursor] == row_us[k]
                cells[cell] = values[cursor] if there else np.nan
                cursor, cell = cursor + there, cell + 1
            spans[m, 0] = cursor
    return starts, row_us[:row], cells
