"""Ways in which a stretch of samples can fail to have one steady level.

All but the counter are judged on the medians of blocks, and against how much those wander, so that neither
outliers nor autocorrelation pass for a trend.
"""

from typing import NamedTuple

import numpy as np

from monitor.core.arrays import Floats
from monitor.density.samples import resolution, robust_sd

GROSS_CHANGE_SD = 5.0  # times the noise: a model fitted across such a change sees next to nothing

_RAMP_EXPLAINS = 0.9  # of the variance of the blocks' levels
_BEYOND_WANDER_SD = 6.0
_FEWEST_LATER = 50  # samples: what a fit needs
_SMALLEST_LATER_SHARE = 0.1  # less may as well be the start of a fault
_VISITED = 0.05  # of the earlier blocks: a level that so many of them held is not new


class Change(NamedTuple):
    size: float  # in the values' unit
    noise_sd: float  # of what the change does not explain
    position: int  # of the first sample after a step or a warm-up


def is_counter(values: Floats) -> bool:
    """It rises again and again, and falls only rarely and far, as at a reset."""
    steps = np.diff(values)
    rises, falls = steps[steps > 0], -steps[steps < 0]
    if len(rises) < 10 or len(falls) > len(rises) / 15:
        return False
    return not len(falls) or bool(falls.min() > 3 * np.median(rises))


def find_ramp(values: Floats) -> Change | None:
    """A steady rise or fall from end to end that is larger than the noise."""
    levels = _block_levels(values, 16)
    place = (np.arange(len(levels)) + 0.5) / len(levels) - 0.5
    size = float(place @ levels / (place @ place))
    if not levels.var() or (levels - size * place).var() > (1 - _RAMP_EXPLAINS) * levels.var():
        return None
    noise_sd = _noise_sd(values - size * np.linspace(0, 1, len(values)), values)
    return Change(size, noise_sd, 0) if abs(size) > noise_sd else None


def find_step(values: Floats) -> Change | None:
    """One lasting jump that is larger than the noise, and than the wander on either side of it."""
    count, shortest = len(values), max(len(values) // 40, 10)
    centred = values - np.median(values)
    tamed = np.clip(centred, *np.quantile(centred, [0.02, 0.98]))
    before = np.arange(shortest, count - shortest + 1)
    if not len(before):
        return None
    sums = np.cumsum(tamed - tamed.mean())[before - 1]
    position = int(before[np.argmax(sums**2 / (before * (count - before)))])
    size = float(tamed[position:].mean() - tamed[:position].mean())
    rest = tamed - size * (np.arange(count) >= position)
    noise_sd = _noise_sd(rest, values)
    sudden = tamed[position : position + shortest].mean() - tamed[position - shortest : position].mean()
    if abs(size) <= max(noise_sd, _BEYOND_WANDER_SD * _block_levels(rest, 40).std()) or sudden / size < 0.5:
        return None
    return Change(size, noise_sd, position)


def later_level_start(values: Floats, least_sd: float = 1.0) -> int:
    """Where the level that the values end on begins, if they stepped to it and had not held it before; else 0.

    A step counts if it exceeds `least_sd` times the noise.
    """
    fewest = max(_FEWEST_LATER, _SMALLEST_LATER_SHARE * len(values))
    if len(values) <= fewest or not _may_step(values):
        return 0
    start = 0
    # Earlier steps pass for wander and hide the last one, so shorter and shorter ends are searched too.
    for quarter in range(4):
        first = max(start, quarter * len(values) // 4)
        if len(values) - first <= fewest or not (step := find_step(values[first:])):
            continue
        if abs(step.size) <= least_sd * step.noise_sd:
            continue
        position = first + step.position
        level = np.median(values[position:])
        # The change may take some samples to complete.
        arrival = position + int(np.argmax((values[position:] - level) * np.sign(step.size) >= -2 * step.noise_sd))
        earlier = _block_levels(values[:position], 40) + np.median(values[:position])
        if len(values) - arrival >= fewest and np.mean(np.abs(earlier - level) < abs(step.size) / 4) <= _VISITED:
            start = arrival
    return start


def _may_step(values: Floats) -> bool:
    """A quick look that spares most series the search: whether some blocks differ far more than most neighbours."""
    levels = _block_levels(values, 40)
    return len(levels) > 2 and np.abs(levels[2:] - levels[:-2]).max() > 5 * np.median(np.abs(np.diff(levels)))


def find_warm_up(values: Floats) -> Change | None:
    """A start far from the level that the second half keeps."""
    levels = _block_levels(values, 40)
    settled = levels[len(levels) // 2 :]
    offsets = levels - settled.mean()
    noise_sd = _noise_sd(values[len(values) // 2 :], values)
    if abs(offsets[0]) <= max(noise_sd, _BEYOND_WANDER_SD * settled.std()):
        return None
    arrived = int(np.argmax(offsets * np.sign(offsets[0]) <= settled.std()))
    # The tail of an approach goes on under the noise for a while.
    return Change(-float(offsets[0]), noise_sd, (arrived + 1 + arrived // 4) * len(values) // len(levels))


def _block_levels(values: Floats, count: int) -> Floats:
    """Each block's mean less its extremes, about the overall median. A median would hop between two modes."""
    count = max(min(count, len(values) // 6), 2)
    length = len(values) // count
    starts = np.linspace(0, len(values) - length, count).astype(np.int64)
    blocks = np.sort(values[starts[:, None] + np.arange(length)], axis=1) - np.median(values)
    return np.asarray(blocks[:, length // 6 : length - length // 6].mean(axis=1))


def _noise_sd(rest: Floats, values: Floats) -> float:
    tamed = np.clip(rest, *np.quantile(rest, [0.02, 0.98]))
    many_levels = len(np.unique(values)) > 2  # the step between just two levels says nothing of the resolution
    return max(robust_sd(rest), float(tamed.std()), resolution(values) / 2 if many_levels else 0.0)
