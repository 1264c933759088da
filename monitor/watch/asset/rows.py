"""The align stage: channels that are sampled at different times, as the rows of one matrix; and the way back."""

from collections.abc import Iterator, Sequence

import numpy as np

from monitor.core.arrays import Bools, Floats, Ints
from monitor.core.readings import Readings

_BLOCK_CELLS = 60_000  # so that a block stays in the processor's cache; a power of two would collide there
_FEWEST_ROWS = 1000


def times_of(columns: Sequence[Readings]) -> Ints:
    """Every time at which a channel has a sample."""
    time_us = max((column.time_us for column in columns), key=len)
    others = [column.time_us for column in columns if not np.array_equal(column.time_us, time_us)]
    return np.unique(np.concatenate([time_us, *others])) if others else time_us


def rows_of(time_us: Ints, columns: Sequence[Readings]) -> Iterator[tuple[Ints, Floats]]:
    """Blocks with a row for each of `time_us`, which hold every sample's time, and a column for each channel.

    NaN stands for no sample, and infinity for a bad one.
    """
    size = max(_FEWEST_ROWS, _BLOCK_CELLS // len(columns))
    for start in range(0, len(time_us), size):
        own_us = np.array(time_us[start : start + size])
        values = np.full((len(own_us), len(columns)), np.nan)
        for n, column in enumerate(columns):
            first, end = column.time_us.searchsorted((own_us[0], own_us[-1] + 1))
            rows = slice(None) if end - first == len(own_us) else own_us.searchsorted(column.time_us[first:end])
            values[rows, n] = np.where(column.good[first:end], column.value[first:end], np.inf)
        yield own_us, values


def as_spans(time_us: Ints, values: Floats, present: Bools) -> tuple[Ints, Readings]:
    """The `present` entries of each row of `values`, as the span (slot, start, stop) that a check takes."""
    counts = np.count_nonzero(present, axis=1)
    ends, own = np.cumsum(counts), values[present]
    spans = np.column_stack([np.arange(len(ends)), ends - counts, ends])
    return spans, Readings(np.broadcast_to(time_us, values.shape)[present], own, np.isfinite(own))
