"""The other kernels of alignment: the rows that the buffered samples release, and the samples to hold after that."""

import numpy as np

from monitor.core.arrays import Bools, Floats, Ints, Row, Rows, inlined, kernel
from monitor.core.loops import sort
from monitor.watch.align.intake import ABSENT_AGES, newest_report_us
from monitor.watch.align.layout import FIRST_SERIES_PAUSE, NEVER_US, NOT_HOLDING_US, NOT_PAUSED, SETTLING

BACKLOG = 1000  # samples held of each channel while another lags behind


@kernel
def row_times(watches: Rows, series: Rows, jobs: Ints, buffer: Rows) -> tuple[Ints, Ints, Bools, Bools]:
    """The rows that are not yet released: where each job's start, their times, and which lack the first channel.

    Also for each job, whether a channel of its group may be absent from a row.
    """
    starts, may_lack = np.zeros(len(jobs) + 1, np.int64), np.zeros(len(jobs), np.bool_)
    time_us, leaderless = np.empty(len(buffer), np.int64), np.zeros(len(buffer), np.bool_)
    for job in range(len(jobs)):
        watch, first, end = watches[jobs[job, 0]], jobs[job, 1], starts[job]
        for k in range(series[first].start, series[first].stop):
            time_us[end] = buffer[k].time_us
            end += 1
        if watch.grouped and _may_lack_a_channel(watch, series, first, buffer):
            may_lack[job] = True
            stand_ins_us = _stand_in_times(watch, series, first, buffer)
            own, end = end - starts[job], starts[job]
            marked = np.empty(own + len(stand_ins_us), np.int64)  # twice each time, and 1 more for a stand-in
            for k in range(len(marked)):
                marked[k] = 2 * time_us[end + k] if k < own else 2 * stand_ins_us[k - own] + 1
            sort(marked)
            for mark in marked:
                if end == starts[job] or mark >> 1 != time_us[end - 1]:
                    time_us[end] = mark >> 1
                    end += 1
                leaderless[end - 1] |= mark & 1 == 1
        starts[job + 1] = end
    return starts, time_us, leaderless, may_lack


@inlined
def _may_lack_a_channel(watch: Row, series: Rows, first: int, buffer: Rows) -> bool:
    """A quick test that spares a live group, whose blocks are short, the search for absent channels."""
    newest_us = newest_report_us(watch, series, first)
    for n in range(watch.grouped):
        own = series[first + n]
        oldest_us = own.good_us if n == 0 else buffer[own.start].time_us if own.start < own.stop else NEVER_US
        if (newest_us - oldest_us) // ABSENT_AGES > own.max_age_us or (n > 0 and oldest_us > watch.released_us):
            return True
    return False


@kernel
def _stand_in_times(watch: Row, series: Rows, first: int, buffer: Rows) -> Ints:
    """The times of the samples of a group's later channels at which all the channels before are absent."""
    found_us, count = np.empty(series[first + watch.grouped - 1].stop - series[first].stop, np.int64), 0
    for n in range(first + 1, first + watch.grouped):
        start = count
        for k in range(series[n].start, series[n].stop):
            if buffer[k].time_us > watch.released_us:
                found_us[count] = buffer[k].time_us
                count += 1
        for earlier in range(first, n):
            other, stop, count = series[earlier], count, start
            cursor, good_us = other.start, other.good_us
            for k in range(start, stop):
                while cursor < other.stop and buffer[cursor].time_us <= found_us[k]:
                    good_us = good_us if np.isnan(buffer[cursor].value) else buffer[cursor].time_us
                    cursor += 1
                if (found_us[k] - good_us) // ABSENT_AGES > other.max_age_us:
                    found_us[count] = found_us[k]
                    count += 1
    return found_us[:count]


@kernel
def release(
    watches: Rows,
    series: Rows,
    jobs: Ints,
    buffer: Rows,
    candidates: tuple[Ints, Ints, Bools, Bools],
    finished: bool,
) -> tuple[Ints, Ints, Floats, Ints, Bools, Bools, Bools]:
    """The fields of `AlignedRows` from `spans` on, and whether each job's pause changed. With `finished`, no row waits.

    `candidates` is from `row_times`. Each series' `start` moves past the samples that no later row needs.
    """
    starts, candidate_us, leaderless, may_lack = candidates
    size = widest = 0
    for job in range(len(jobs)):
        size += (starts[job + 1] - starts[job]) * watches[jobs[job, 0]].members
        widest = max(widest, watches[jobs[job, 0]].series)
    spans, repaused = np.empty((len(jobs), 4), np.int64), np.empty(len(jobs), np.bool_)
    time_us, running = np.empty(starts[-1], np.int64), np.empty(starts[-1], np.bool_)
    # A row's run conditions are written behind its members, and the next row overwrites them.
    size += widest
    values, sampled_us, absent = np.empty(size), np.empty(size, np.int64), np.empty(size, np.bool_)
    cursors = np.empty(widest, np.int64)
    out = cell = 0
    for job in range(len(jobs)):
        watch, first = watches[jobs[job, 0]], jobs[job, 1]
        spans[job, 0], spans[job, 2], spans[job, 3] = out, cell, watch.members
        pause, newest_us = watch.pause, newest_report_us(watch, series, first)
        all_reported_us, forgotten_us = _horizons_us(watch, series, first, buffer)
        for n in range(watch.series):
            cursors[n] = series[first + n].start
        row, stop = starts[job], starts[job + 1]
        while row < stop:
            now_us, whole = candidate_us[row], True
            for n in range(watch.series):
                own, cursor = series[first + n], cursors[n]
                while cursor < own.stop and buffer[cursor].time_us <= now_us:
                    cursor += 1
                cursors[n] = cursor
                latest_us = buffer[cursor - 1].time_us if cursor > own.start else NEVER_US
                fresh = cursor > own.start and now_us - latest_us <= (own.max_age_us if n else 0)
                values[cell + n] = buffer[cursor - 1].value if fresh else np.nan
                sampled_us[cell + n] = latest_us if fresh else NEVER_US
                whole &= fresh
                silence_us = now_us - (latest_us if cursor > own.start else own.good_us)
                absent[cell + n] = may_lack[job] and n < watch.grouped and silence_us // ABSENT_AGES > own.max_age_us
            sampled_us[cell], absent[cell] = now_us, leaderless[row]
            overdue = now_us + watch.wait_us < newest_us
            ready = finished or now_us <= all_reported_us or row < stop - BACKLOG or now_us < forgotten_us
            if not ready and not (overdue and _is_complete(watch, series, first, values, cell, now_us, newest_us)):
                if overdue:
                    watch.pause = _pause(watch, series, first, values, absent, cell, False, True)
                break
            runs = watch.series == watch.members or _is_running(watch, series[first], values, cell, now_us)
            # One bad sample of the first channel is skipped, and is no reason to call the watch paused.
            if not (np.isnan(values[cell]) and not absent[cell] and runs):
                fine = whole and runs
                watch.pause = NOT_PAUSED if fine else _pause(watch, series, first, values, absent, cell, True, runs)
            time_us[out], running[out], watch.released_us = now_us, runs, now_us
            row, out, cell = row + 1, out + 1, cell + watch.members
        _forget(watch, series, first, buffer, candidate_us[row] if row < stop else -NEVER_US)
        spans[job, 1], repaused[job] = out, watch.pause != pause
    return spans, time_us[:out], values[:cell], sampled_us[:cell], running[:out], absent[:cell], repaused


@inlined
def _horizons_us(watch: Row, series: Rows, first: int, buffer: Rows) -> tuple[int, int]:
    """Up to when all series have reported, and before when a group's samples are about to be forgotten."""
    all_reported_us, forgotten_us = -NEVER_US, NEVER_US
    for n in range(watch.series):
        own = series[first + n]
        all_reported_us = min(all_reported_us, own.reported_us)
        if 0 < n < watch.grouped and own.stop - own.start > BACKLOG:
            forgotten_us = max(forgotten_us, buffer[own.stop - BACKLOG].time_us)
    return all_reported_us, forgotten_us


@inlined
def _is_complete(watch: Row, series: Rows, first: int, values: Floats, cell: int, now_us: int, newest_us: int) -> bool:
    """A row that lacks a value is worth nothing as it is, so it may as well wait longer."""
    for n in range(watch.series):
        own = series[first + n]
        given_up = n < watch.grouped and own.missed_us != NEVER_US and newest_us - own.missed_us >= own.silent_after_us
        if now_us > own.reported_us and np.isnan(values[cell + n]) and not (own.optional or given_up):
            return False
    return True


@inlined
def _is_running(watch: Row, lead: Row, values: Floats, cell: int, now_us: int) -> bool:
    # The machine may have stood still through a silence, so it settles again after one.
    if now_us - watch.row_us > max(lead.max_age_us, watch.settle_us):
        watch.resumed_us = now_us
    watch.row_us = now_us
    settled = now_us - watch.resumed_us >= watch.settle_us
    for n in range(watch.members, watch.series):
        settled &= now_us - values[cell + n] >= watch.settle_us
    return bool(settled)


@inlined
def _pause(
    watch: Row, series: Rows, first: int, values: Floats, absent: Bools, cell: int, released: bool, runs: bool
) -> int:
    """Why this row is not usable. One that is `released` does without its absent channels."""
    for n in range(watch.members, watch.series):
        if values[cell + n] == NOT_HOLDING_US:
            return FIRST_SERIES_PAUSE + 2 * n
    for n in range(1, watch.series):
        if np.isnan(values[cell + n]) and not (series[first + n].optional or (released and absent[cell + n])):
            return FIRST_SERIES_PAUSE + 2 * n + 1
    return NOT_PAUSED if runs else SETTLING


@inlined
def _forget(watch: Row, series: Rows, first: int, buffer: Rows, next_row_us: int) -> None:
    """Leaves the first series its later samples, and each other one also the sample that the next row may hold."""
    lead = series[first]
    while lead.start < lead.stop and buffer[lead.start].time_us <= watch.released_us:
        if not np.isnan(buffer[lead.start].value):
            lead.good_us = max(lead.good_us, buffer[lead.start].time_us)
        lead.start += 1
    next_us = buffer[lead.start].time_us if lead.start < lead.stop else max(lead.reported_us, watch.released_us)
    next_us = min(next_us, next_row_us)
    for n in range(first + 1, first + watch.series):
        own = series[n]
        oldest, start = max(own.start, own.stop - BACKLOG), own.stop - 1
        while start > oldest and buffer[start].time_us > next_us:
            start -= 1
        own.start = max(start, oldest)


@kernel
def hold(watches: Rows, series: Rows, jobs: Ints, buffer: Rows, held: Rows) -> list[int]:
    """Copies what is left of each series in `buffer` to `held`. Returns the series that lack the room for it."""
    crowded = [0 for _ in range(0)]
    for job in range(len(jobs)):
        for n in range(jobs[job, 1], jobs[job, 1] + watches[jobs[job, 0]].series):
            own = series[n]
            own.held = own.stop - own.start
            if own.held > own.room:
                crowded.append(n)
                continue
            for k in range(own.held):
                held[own.held_at + k].time_us = buffer[own.start + k].time_us
                held[own.held_at + k].value = buffer[own.start + k].value
    return crowded
