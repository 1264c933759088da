"""Unbroken runs of marked samples."""

import numpy as np

from monitor.core.arrays import Bools, Floats, Ints


def stretches(marked: Bools) -> tuple[Ints, Ints]:
    """Where each run starts, and its length."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    return edges[::2], edges[1::2] - edges[::2]


def equal_runs(values: Floats) -> tuple[Ints, Ints]:
    """Where each run of one value starts, and its length."""
    starts = np.flatnonzero(np.r_[len(values) > 0, values[1:] != values[:-1]])
    return starts, np.diff(starts, append=len(values))
