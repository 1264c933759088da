"""Placing rows in UTC, where that depends on the rows before them."""

from dataclasses import replace

import numpy as np

from monitor.core.arrays import Ints
from monitor.core.times import DAY_US
from monitor.sources.batch import TIME_RANGE_US
from monitor.sources.files.local_time import second_time_round, to_utc
from monitor.sources.files.remarks import Occurrences
from monitor.sources.files.spool import Rows, joined
from monitor.sources.files.time_text import NO_TIME, Times
from monitor.sources.files.timing import Timing


class Timeline:
    """Takes the chunks of one section in the file's order."""

    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self._counted: dict[int, int] = {}
        self._last_clock_us: int | None = None
        self._days = 0
        self._shift_us = 0
        self._direction = 0  # steps forward less steps back
        self._repeated: list[tuple[Rows, Ints]] = []

    def restart(self, start_us: int) -> None:
        """The rows from here on count from another start."""
        self._shift_us = start_us - self._timing.start_us
        self._counted, self._last_clock_us, self._days = {}, None, 0

    def count_off(self, series: Ints) -> Times:
        """Times for rows that have none: each series' rows are one period apart."""
        order = np.argsort(series, kind="stable")
        distinct, starts, sizes = np.unique(series[order], return_index=True, return_counts=True)
        before = np.array([self._counted.get(number, 0) for number in distinct.tolist()], dtype=np.int64)
        self._counted.update(zip(distinct.tolist(), (before + sizes).tolist(), strict=True))
        ranks = np.empty(len(series), dtype=np.int64)
        ranks[order] = np.arange(len(series)) + np.repeat(before - starts, sizes)
        elapsed_us = np.minimum(np.rint(ranks * self._timing.period_us), 1e18).astype(np.int64)
        return Times(self._timing.start_us + elapsed_us, True)

    def place(self, times: Times) -> tuple[Ints, Ints]:
        """Each row's first and second reading in UTC, as `to_utc` gives them; NO_TIME where there is none."""
        wall_us = self._over_midnight(times.wall_us) if self._timing.format == "clock" else times.wall_us
        if self._shift_us:
            wall_us = np.where(wall_us == NO_TIME, NO_TIME, wall_us + self._shift_us)
        known = (wall_us > TIME_RANGE_US[0] + DAY_US) & (wall_us < TIME_RANGE_US[1] - DAY_US)
        self._direction += int(np.sign(np.diff(wall_us[known][:1000])).sum())
        if known.all() and isinstance(times.zoned, bool):
            return (wall_us, wall_us) if times.zoned else to_utc(wall_us, self._timing.zone)
        first = np.where(known, wall_us, NO_TIME)
        second, local = first.copy(), known & np.logical_not(times.zoned)
        first[local], second[local] = to_utc(wall_us[local], self._timing.zone)
        return first, second

    def _over_midnight(self, clock_us: Ints) -> Ints:
        known = clock_us != NO_TIME
        if not known.any():
            return clock_us
        shown_us = clock_us[known]
        steps = np.diff(shown_us, prepend=shown_us[0] if self._last_clock_us is None else self._last_clock_us)
        direction = -1 if self._direction + np.sign(steps).sum() < 0 else 1
        days = self._days + direction * np.cumsum(direction * steps < -DAY_US // 2)
        self._days, self._last_clock_us = int(days[-1]), int(shown_us[-1])
        placed_us = clock_us.copy()
        placed_us[known] += days * DAY_US
        return placed_us

    def hold(self, rows: Rows, second_us: Ints) -> None:
        """Keep rows from an hour that came twice until all of them are known."""
        self._repeated.append((rows, second_us))

    def release(self, unsettled: Occurrences) -> Rows | None:
        if not self._repeated:
            return None
        rows = joined([rows for rows, _ in self._repeated])
        second_us = np.concatenate([second_us for _, second_us in self._repeated])
        time_us = rows.time_us.copy()
        # Clocks go back once a year, so times within a day of each other belong to the same change.
        days = np.unique(time_us // DAY_US)
        change = np.cumsum(np.diff(days, prepend=days[0]) > 1)[np.searchsorted(days, time_us // DAY_US)]
        groups = change * (rows.series.max() + 1) + rows.series
        order = np.argsort(groups, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
            members = members[::-1] if self._direction < 0 else members
            later = second_time_round(rows.time_us[members])
            if later is None:
                unsettled.add_lines(rows.line[members].tolist())
            else:
                time_us[members[later]] = second_us[members[later]]
        return replace(rows, time_us=time_us)
