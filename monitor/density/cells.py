"""Nearby samples merged into cells, so that a fit costs the same however many there are."""

import heapq
from typing import NamedTuple

import numpy as np

from monitor.core.arrays import Floats


class Cells(NamedTuple):
    counts: Floats  # (m,)
    means: Floats  # (m, d)
    variances: Floats  # (m, d), of the samples within each cell

    @staticmethod
    def of_each(rows: Floats) -> "Cells":
        return Cells(np.ones(len(rows)), np.ascontiguousarray(rows), np.zeros(rows.shape))


def cells_by_rank(values: Floats, count: int) -> Cells:
    """About 1.5·`count` runs of sorted values: equal in number, but finer in the tails and cut at wide gaps."""
    ordered, size = np.sort(values), len(values)
    tail = np.geomspace(1, size / 16, count // 6).astype(np.int64)
    gaps = np.argpartition(np.diff(ordered), -(count // 6))[-(count // 6) :] + 1
    cuts = np.concatenate([np.arange(count) * size // count, tail, size - tail, gaps])
    starts = np.unique(np.searchsorted(ordered, ordered[cuts]))
    counts = np.diff(starts, append=size)
    means = np.add.reduceat(ordered, starts) / counts
    variances = np.add.reduceat((ordered - np.repeat(means, counts)) ** 2, starts) / counts
    return Cells(counts.astype(np.float64), means[:, None], variances[:, None])


def cells_by_splitting(rows: Floats, most: int, fine_sd: float = 0.0) -> Cells:
    """Halve the loosest cell along its widest axis, until there are `most` or all are tighter than `fine_sd`."""

    def entry(serial: int, members: Floats) -> tuple[float, int, Floats, Floats]:
        variances = members.var(axis=1)
        widest = variances.max()
        # The square root of the count leaves more cells for the tails than squared error alone would.
        looseness = widest * members.shape[1] ** 0.5 if widest > max(fine_sd**2, 1e-24) else 0.0
        return -looseness, serial, members, variances

    heap = [entry(0, np.ascontiguousarray(rows.T))]
    while len(heap) < most and heap[0][0] < 0:
        serial = 2 * len(heap)
        _, _, members, variances = heapq.heappop(heap)
        along = members[variances.argmax()]
        low = along < np.clip(along.mean(), np.nextafter(along.min(), np.inf), along.max())
        heapq.heappush(heap, entry(serial, np.compress(low, members, axis=1)))
        heapq.heappush(heap, entry(serial + 1, np.compress(~low, members, axis=1)))
    return Cells(
        np.array([float(members.shape[1]) for _, _, members, _ in heap]),
        np.array([members.mean(axis=1) for _, _, members, _ in heap]),
        np.array([variances for _, _, _, variances in heap]),
    )
