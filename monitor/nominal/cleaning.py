"""What a fit must see through in nominal data: wild values, excursions, and a grid behind a little jitter."""

import numpy as np

from monitor.core.arrays import Bools, Floats
from monitor.density.samples import resolution, robust_sd
from monitor.nominal.level.tolerance import moving_mean, wander_window
from monitor.nominal.stretches import stretches

_EXCURSION_SD = 6.0
_EDGE_SD = 2.5
_MOST_LEFT_OUT = 0.3
_HABITUAL = 4


def pull_in(values: Floats) -> Floats:
    """Limits values to a range well beyond the bulk, so that a few huge ones set neither the scale nor the filter."""
    spared = max(1, len(values) // 100)
    ordered = np.sort(values)
    low, high = ordered[spared], ordered[-1 - spared]
    return values.clip(low - (high - low), high + (high - low))


def find_excursions(values: Floats) -> Bools:
    """Marks the stretches in which the level went far from where it otherwise wanders, and came back.

    A stop or a fault within the nominal range would widen the tolerance until the watch saw nothing. But what
    happens again and again is a habit, and a level that does not come back may be the true one: neither is marked.
    """
    window = wander_window(len(values))
    marked = np.zeros(len(values), np.bool_)
    means = moving_mean(values, window)
    distance = np.abs(means - np.median(means))
    if window < 16 or np.median(distance) == 0:
        return marked
    # So few windows alone would now and then show less wander than the noise itself must cause.
    sd = max(robust_sd(means), float(np.diff(values).std() / np.sqrt(2 * window)))
    starts, lengths = stretches(distance > _EDGE_SD * sd)
    away = zip(starts, starts + lengths, strict=True)
    found = [(a, b) for a, b in away if a > 0 and b < len(means) and distance[a:b].max() > _EXCURSION_SD * sd]
    for start, stop in found:
        marked[start : stop + window - 1] = True
    return marked & (len(found) < _HABITUAL and marked.mean() <= _MOST_LEFT_OUT)


def effective_resolution(values: Floats) -> float:
    """The step of a quantised sensor, also where a logger's arithmetic has blurred its levels a little."""
    exact = resolution(values)
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) < 3 or counts.max() < 0.1 * len(values):
        return exact
    starts = np.flatnonzero(np.diff(levels, prepend=-np.inf) > values.std() / 4)
    sizes = np.add.reduceat(counts, starts)
    common = sizes >= max(3, 0.01 * len(values))
    if common.sum() < 2 or sizes[common].sum() < 0.9 * len(values):
        return exact
    offsets = levels - levels[0]
    centres = np.add.reduceat(counts * offsets, starts) / sizes
    blur = np.average(np.abs(offsets - np.repeat(centres, np.diff(starts, append=len(levels)))), weights=counts)
    step = float(np.diff(centres[common]).min())
    return max(exact, step) if blur < step / 25 else exact
