"""Puts a state-space watch's aligned rows on the even grid of time that its model steps along."""

from dataclasses import dataclass

import numpy as np

from monitor.core.arrays import Bools, Floats, Ints
from monitor.core.records import Record
from monitor.watch.align.rows import WatchRows
from monitor.watch.config import WatchConfig

_LONGEST_FILL = 32
_LARGEST_VALUE = 1e100  # its square must stay finite


class Grid(Record):
    """A short gap is bridged with the inputs held, if a change of theirs within it could hardly show."""

    period_us: float
    input_steps: tuple[float, ...]  # a large change of each input from one sample to the next
    harmless_steps: tuple[float, ...]  # the error in each, for one sample, that moves an output by its noise
    input_limits: tuple[tuple[float, float], ...]  # far beyond each one's nominal range


class LastRow(Record):
    time_us: int
    u: tuple[float, ...]


@dataclass(frozen=True)
class EvenRows:
    """NaN in `y` is a missing sample, and in `u` a break. With no inputs, `u` has one idle column to carry breaks."""

    time_us: Ints
    y: Floats
    u: Floats

    def __len__(self) -> int:
        return len(self.time_us)

    @property
    def measured(self) -> Bools:
        return np.asarray(np.isfinite(self.y).any(axis=1))

    @property
    def last(self) -> LastRow:
        return LastRow(time_us=int(self.time_us[-1]), u=tuple(self.u[-1].tolist()))


def on_grid(config: WatchConfig, grid: Grid, rows: WatchRows, last: LastRow | None = None) -> EvenRows:
    """Puts at least one row on the grid, and fills short gaps. An added row takes the time of the row after it."""
    m, k = len(config.channels), len(config.inputs)
    values = rows.values.clip(-_LARGEST_VALUE, _LARGEST_VALUE)
    y, u = values[:, :m], values[:, m : m + k] if k else np.zeros((len(rows), 1))
    broken = ~rows.running | np.isnan(u).any(axis=1)
    u[broken] = np.nan
    if k:
        # The first reading of an input that leaps far out of range is taken for a glitch. If it stays there, it counts.
        low, high = np.array(grid.input_limits).T
        earlier = np.vstack([last.u if last else u[0], u])
        inside = ((low <= earlier) & (earlier <= high)).all(axis=1)
        broken |= inside[:-1] & ~inside[1:]
    y[broken] = u[broken] = np.nan
    before_us = np.r_[last.time_us if last else rows.time_us[0], rows.time_us[:-1]]
    # A sample that another output lent to the row before is not a second measurement.
    y[:, 1:][(rows.sampled_us[:, 1:m] <= before_us[:, None]) & (before_us < rows.time_us)[:, None]] = np.nan
    missing = np.rint((rows.time_us - before_us) / grid.period_us).clip(1, _LONGEST_FILL + 2).astype(np.int64) - 1
    if not missing.any():
        return EvenRows(rows.time_us, np.ascontiguousarray(y), np.ascontiguousarray(u))
    held = np.vstack([last.u if last else u[0], u[:-1]])
    doubt = np.maximum(np.abs(u - held)[:, :k], grid.input_steps)
    bridged = (missing <= _LONGEST_FILL) & (missing[:, None] * doubt <= grid.harmless_steps).all(axis=1)
    held[~bridged] = np.nan
    places = np.repeat(np.arange(len(rows)), np.where(bridged, missing, np.minimum(missing, 1)))
    return EvenRows(
        np.insert(rows.time_us, places, rows.time_us[places]),
        np.ascontiguousarray(np.insert(y, places, np.nan, axis=0)),
        np.ascontiguousarray(np.insert(u, places, held[places], axis=0)),
    )
