"""What a channel's residual shows to be no part of health: an earlier level, old faults, stops and starts."""

import numpy as np

from monitor.core.arrays import Bools, Floats, Ints
from monitor.nominal.level.tolerance import moving_mean, wander_window
from monitor.nominal.stretches import stretches
from monitor.nominal.trends import later_level_start
from monitor.watch.asset.fit.spread import core_size, typical_size
from monitor.watch.asset.operating import LONG_AGO_US

# Chosen on the tuning sets of the asset benchmark.
_BLOCKS = 32
_USUAL_BLOCK = 0.7  # the quantile of the blocks' peaks that stands for health; the rest may be faulty
_FAULT_PEAKS = 3.0
_FAULT_SD = 5.0  # of the residual: a smaller excursion is as likely to be a part of health that comes again
_SHORTEST_FAULT = 16
_MOST_LEFT_OUT = 0.25
_SPIKE_SD = 4.0
_FAR_FROM_REST = 0.2  # of the range
_FEWEST_FREE_RESTS = 3
_UNSETTLED = 2.0  # times the residual's size after a long run


def find_spikes(residual: Floats) -> Bools:
    centred = residual - np.median(residual)
    return np.asarray(np.abs(centred) > _SPIKE_SD * (typical_size(centred) or np.inf))


def find_faults(residual: Floats, smallest: float) -> tuple[int, Bools]:
    """How many first samples came before a step; and the lasting stretches far beyond what most of the range reaches.

    Neither counts unless it is of at least the `smallest` size.
    """
    if start := later_level_start(residual):
        before, after = residual[:start], residual[start:]
        sizes = [typical_size(part - np.median(part)) for part in (before, after)]
        if abs(np.median(after) - np.median(before)) <= max(_FAULT_PEAKS * max(sizes), smallest):
            start = 0
    marked = np.zeros(len(residual), np.bool_)
    later = residual[start:] - np.median(residual[start:])
    smallest = max(smallest, _FAULT_SD * core_size(later))
    bound = 3 * _FAULT_PEAKS * np.quantile(np.abs(later), 0.8)  # so that a few wild samples make no stretch
    for window in sorted({_SHORTEST_FAULT, max(wander_window(len(later)), _SHORTEST_FAULT)}):
        if len(later) < 8 * window or not bound:
            continue
        means = np.abs(moving_mean(later.clip(-bound, bound), window))
        peaks = np.maximum.reduceat(means, np.arange(_BLOCKS) * len(means) // _BLOCKS)
        usual = np.quantile(peaks, _USUAL_BLOCK)
        for first, length in zip(*stretches(means > usual), strict=True):
            if means[first : first + length].max() > max(_FAULT_PEAKS * usual, smallest) and length >= 1.5 * window:
                marked[start + first : start + first + length + window - 1] = True
    return start, marked & (marked.mean() <= _MOST_LEFT_OUT)


def rests_freely(values: Floats, expected: Floats, rest: float) -> bool:
    """Whether the channel was off again and again when nothing said so, as a turbine is for its service."""
    unforeseen = (values == rest) & (np.abs(expected - rest) > _FAR_FROM_REST * np.ptp(values))
    if np.ptp(expected) == 0:
        return bool((values == rest).any())
    lengths = stretches(unforeseen)[1]
    return bool((lengths > 2).sum() >= _FEWEST_FREE_RESTS and lengths.sum() > 0.02 * (values == rest).sum())


def settling_us(residual: Floats, running_us: Ints, period_us: int) -> int:
    """For how long after a start the residual is clearly larger than later, but at most a third of a usual run."""
    started = running_us < LONG_AGO_US
    ends_us = running_us[started][np.diff(running_us[started], append=-1) < 0]
    if not len(ends_us):
        return 0
    longest_us = np.median(ends_us) / 3
    late = residual[running_us >= longest_us]
    centre, settle_us, age_us = np.median(late), 0, period_us
    usual = typical_size(late - centre)
    while age_us <= longest_us:
        early = residual[(running_us >= (age_us // 2 if age_us > period_us else 0)) & (running_us < age_us)] - centre
        if len(early) and np.sqrt(np.mean(early**2)) > _UNSETTLED * usual:
            settle_us = age_us
        age_us *= 2
    return settle_us
