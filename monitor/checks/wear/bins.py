"""A channel's history as a few dozen means, which grow finer toward its end."""

from dataclasses import dataclass

import numpy as np
import scipy

from monitor.core.arrays import Floats, Ints
from monitor.core.times import DAY_US

BINS = 80
GRADING = 2.5  # wear in the last fiftieth of the samples still gets a fifth of the bins
_NODES = 4
_SPIKE_WINDOW = 9
_SPIKE_SD = 2.5
_DAILY_FROM_US = 1.25 * DAY_US  # in a shorter history, a daily cycle could pass for any trend


@dataclass(frozen=True)
class Bins:
    """Oldest first. Times run from -1 at the first sample to 0 at the last."""

    start: Floats
    end: Floats
    nodes: Floats  # the mean times of equal parts of each bin, over which a curve is averaged
    count: Floats
    value: Floats
    cycles: Floats  # columns: 1, and the harmonics of a day


def binned(time_us: Ints, value: Floats, count: Floats) -> Bins:
    """Each value is the mean of `count` samples."""
    span_us = float(time_us[-1] - time_us[0])
    time, before = (time_us - time_us[-1]) / span_us, np.append(0, np.cumsum(count))
    edges = np.unique(before.searchsorted(before[-1] * (1 - np.linspace(0, 1, BINS + 1) ** GRADING), "right") - 1)
    total = np.diff(before[edges])

    def mean(values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(values * count, edges[:-1]) / total)

    cuts = before[edges[:-1], None] + total[:, None] * np.linspace(0, 1, _NODES + 1)
    nodes = np.diff(np.interp(cuts, before, np.append(0, np.cumsum(time * count)))) * _NODES / total[:, None]
    cycles = [np.ones(len(total))]
    if span_us >= _DAILY_FROM_US and np.median(np.diff(time_us)) < DAY_US / 5:
        angle = 2 * np.pi * (time_us % DAY_US) / DAY_US
        cycles += [mean(wave(k * angle)) for k in (1, 2) for wave in (np.sin, np.cos)]
    return Bins(time[edges[:-1]], time[edges[1:] - 1], nodes, total, mean(value), np.column_stack(cycles))


def without_spikes(value: Floats) -> Floats:
    """Each value is kept near the median of its neighbours. Steps and slopes stay as they are."""
    reach = _SPIKE_WINDOW // 2

    def beyond(inward: Floats) -> Floats:
        edge = np.median(inward[: reach + 1])
        slope = (edge - np.median(inward[reach + 1 : 2 * reach + 2])) / (reach + 1)
        return np.asarray(edge + slope * (reach / 2 + np.arange(1, reach + 1)))

    padded = np.concatenate([beyond(value)[::-1], value, beyond(value[::-1])])
    middle = scipy.ndimage.median_filter(padded, _SPIKE_WINDOW)[reach:-reach]
    # The upper quartile, as most steps of a coarse sensor are 0. For Gaussian noise it is 1.63 sd.
    room = _SPIKE_SD * np.quantile(np.abs(np.diff(value)), 0.75) / 1.63
    return np.asarray(value.clip(middle - room, middle + room))


def after_last_jump(value: Floats) -> int:
    """Where the values are past their last sudden move by half their range, as at a repair. 0 if there is none."""
    middle = scipy.ndimage.median_filter(value, _SPIKE_WINDOW, mode="nearest")
    jumps = np.flatnonzero(np.abs(middle[_SPIKE_WINDOW:] - middle[:-_SPIKE_WINDOW]) > np.ptp(value) / 2)
    return int(jumps[-1]) + _SPIKE_WINDOW // 2 if len(jumps) else 0
