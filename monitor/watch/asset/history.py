"""The latest judged samples of each view, from which an alarm's size and an incident's suspect are told."""

import numpy as np

from monitor.core.arrays import Floats, Ints, Rows, kernel
from monitor.core.loops import count_through
from monitor.watch.asset.expect import ViewResiduals
from monitor.watch.asset.model import AssetWatch
from monitor.watch.asset.rows import AssetRows, AssetTables

KEPT = 256

_JUDGED = np.dtype([("time_us", "<i8"), ("expected", "<f8"), ("residual", "<f8"), ("level", "<f8"), ("using", "<i8")])


class History:
    """One asset's samples: those that are kept, and those of the present stretch."""

    def __init__(self, samples: Rows, counts: Ints, time_us: Ints, stretch: list[Rows]) -> None:
        self._kept = samples.reshape(-1, KEPT), counts, time_us
        expected, residual, level, using = (cells.reshape(len(counts), len(time_us)) for cells in stretch)
        self._stretch = expected, residual, level, using

    def between(self, view: int, start_us: int, end_us: int) -> Rows:
        """At most the last KEPT samples in that range, which ends within the stretch or later. Latest first."""
        return _between(*self._kept, *self._stretch, view, start_us, end_us)


class Histories(AssetTables):
    """Ask about a stretch first, and then `keep` it."""

    def __init__(self) -> None:
        super().__init__({}, {"samples": _JUDGED, "counts": "<i8"})

    def add(self, key: int, watch: AssetWatch) -> None:
        self.put(key, samples=len(watch.model.views) * KEPT, counts=len(watch.model.views))

    def of(self, rows: AssetRows, place: int, residuals: ViewResiduals) -> History:
        """Of the asset at that place among the rows' keys."""
        key, time_us = int(rows.keys[place]), rows.time_us[rows.starts[place] : rows.starts[place + 1]]
        first = int(self.tables["counts"].counts(rows.keys[:place]) @ np.diff(rows.starts[: place + 1]))
        own = slice(first, first + len(self.tables["counts"][key]) * len(time_us))
        stretch = [cells[own] for cells in (residuals.expected, residuals.residual, residuals.level, residuals.using)]
        return History(self.tables["samples"][key], self.tables["counts"][key], time_us, stretch)

    def keep(self, rows: AssetRows, residuals: ViewResiduals) -> None:
        samples, counts = self.records("samples", "counts")
        cells = residuals.expected, residuals.residual, residuals.level, residuals.using
        _keep(rows.series(self.tables["counts"]), samples, counts, rows.time_us, *cells)


@kernel
def _keep(
    series: Ints, samples: Rows, counts: Ints,
    time_us: Ints, expected: Floats, residual: Floats, level: Floats, using: Rows,
) -> None:  # fmt: skip
    for view, cell, row, rows, _ in series:  # the two tables grow in step, with KEPT samples for each count
        first, found = rows, 0
        while first and found < KEPT:
            first -= 1
            found += not np.isnan(level[cell + first])
        # As if all had been kept, so that the state does not depend on where the stream was cut.
        for k in range(first):
            counts[view] += not np.isnan(level[cell + k])
        for k in range(first, rows):
            if not np.isnan(level[cell + k]):
                sample = samples[view * KEPT + counts[view] % KEPT]
                sample.time_us, sample.using = time_us[row + k], using[cell + k]
                sample.expected, sample.residual, sample.level = expected[cell + k], residual[cell + k], level[cell + k]
                counts[view] += 1


@kernel
def _between(
    samples: Rows, counts: Ints, time_us: Ints, expected: Floats, residual: Floats, level: Floats, using: Rows,
    view: int, start_us: int, end_us: int,
) -> Rows:  # fmt: skip
    found, count = np.empty(KEPT, samples.dtype), 0
    for row in range(count_through(time_us, 0, len(time_us), end_us) - 1, -1, -1):
        if count == KEPT or time_us[row] < start_us:
            return found[:count]
        if not np.isnan(level[view, row]):
            sample = found[count]
            sample.time_us, sample.expected, sample.residual = time_us[row], expected[view, row], residual[view, row]
            sample.level, sample.using = level[view, row], using[view, row]
            count += 1
    for back in range(1, min(counts[view], KEPT - count) + 1):
        found[count] = samples[view, (counts[view] - back) % KEPT]
        if found[count].time_us < start_us:
            break
        count += 1
    return found[:count]
