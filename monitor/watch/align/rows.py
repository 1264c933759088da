"""Aligned rows: those of one watch, and those of many in flat arrays."""

from dataclasses import dataclass

import numpy as np

from monitor.core.arrays import Bools, Floats, Ints
from monitor.core.by_key import runs_of


@dataclass(frozen=True)
class WatchRows:
    """A column for each of WatchConfig.members, NaN where it has no value. With `rate`, channels are per second."""

    time_us: Ints
    values: Floats
    sampled_us: Ints  # when each of those values was read
    running: Bools  # the run conditions hold, and have settled
    absent: Bools  # the channels of a group that it does without

    def __len__(self) -> int:
        return len(self.time_us)

    def __getitem__(self, rows: slice | Bools) -> "WatchRows":
        return WatchRows(*(column[rows] for column in vars(self).values()))

    @property
    def usable(self) -> Bools:
        return np.asarray(self.running & np.isfinite(self.values).all(axis=1))

    @property
    def partly_usable(self) -> Bools:
        """Usable but for absent channels."""
        return np.asarray(self.running & (np.isfinite(self.values) | self.absent).all(axis=1))


@dataclass(frozen=True)
class AlignedRows:
    """The fields of `WatchRows` for many watches, with each one's matrices laid out row after row."""

    watch: Ints
    spans: Ints  # for each watch: its first row, the end of its rows, its first cell, and its number of columns
    time_us: Ints
    values: Floats
    sampled_us: Ints
    running: Bools
    absent: Bools

    @staticmethod
    def empty() -> "AlignedRows":
        whole, flags = np.empty(0, np.int64), np.empty(0, np.bool_)
        return AlignedRows(whole, np.empty((0, 4), np.int64), whole, np.empty(0), whole, flags, flags)

    @staticmethod
    def of_one(rows: WatchRows) -> "AlignedRows":
        """As those of the watch with key 0."""
        spans = np.array([[0, len(rows), 0, rows.values.shape[1]]])
        return AlignedRows(np.zeros(1, np.int64), spans, *(column.ravel() for column in vars(rows).values()))

    def of(self, n: int) -> WatchRows:
        start, stop, cell, width = self.spans[n].tolist()
        cells = slice(cell, cell + (stop - start) * width)
        values, sampled_us = self.values[cells].reshape(-1, width), self.sampled_us[cells].reshape(-1, width)
        absent = self.absent[cells].reshape(-1, width)
        return WatchRows(self.time_us[start:stop], values, sampled_us, self.running[start:stop], absent)

    def first_column(self) -> Floats:
        """In each row, the value of its watch's first channel."""
        start, stop, cell, width = self.spans.T
        within = runs_of(np.zeros_like(start), stop - start)
        return np.asarray(self.values[np.repeat(cell, stop - start) + within * np.repeat(width, stop - start)])
