"""The latest judged samples of each view, from which an alarm's size and an incident's suspect are told."""

import numpy as np

from monitor.core.arrays import Floats, Ints, Rows, kernel
from monitor.watch.asset.expect import Residuals

KEPT = 256

_JUDGED = np.dtype([("time_us", "<i8"), ("expected", "<f8"), ("residual", "<f8"), ("level", "<f8"), ("using", "<i8")])


class History:
    """`show` a block, ask about times within it, and then `keep` it."""

    def __init__(self, views: int) -> None:
        self.state: dict[str, Rows] = {"samples": np.zeros((views, KEPT), _JUDGED), "counts": np.zeros(views, np.int64)}

    def show(self, time_us: Ints, residuals: Residuals) -> None:
        self._block = time_us, residuals.expected, residuals.residual, residuals.level, residuals.using

    def keep(self) -> None:
        _keep(self.state["samples"], self.state["counts"], *self._block)

    def between(self, view: int, start_us: int, end_us: int) -> Rows:
        """At most the last KEPT samples in that range, which ends within the block or later. Latest first."""
        return _between(self.state["samples"], self.state["counts"], *self._block, view, start_us, end_us)


@kernel
def _keep(
    samples: Rows, counts: Ints, time_us: Ints, expected: Floats, residual: Floats, level: Floats, using: Rows
) -> None:
    for view in range(len(counts)):
        first, found = len(time_us), 0
        while first and found < KEPT:
            first -= 1
            found += not np.isnan(level[view, first])
        for row in range(first, len(time_us)):
            if not np.isnan(level[view, row]):
                sample = samples[view, counts[view] % KEPT]
                sample.time_us, sample.expected, sample.residual = (
                    time_us[row],
                    expected[view, row],
                    residual[view, row],
                )
                sample.level, sample.using = level[view, row], using[view, row]
                counts[view] += 1


@kernel
def _between(
    samples: Rows, counts: Ints, time_us: Ints, expected: Floats, residual: Floats, level: Floats, using: Rows,
    view: int, start_us: int, end_us: int,
) -> Rows:  # fmt: skip
    found, count = np.empty(KEPT, samples.dtype), 0
    for row in range(np.searchsorted(time_us, end_us, side="right") - 1, -1, -1):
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
