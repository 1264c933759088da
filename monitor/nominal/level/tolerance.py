"""The `auto` tolerance: how far a healthy level wanders."""

import math
from dataclasses import dataclass

import numpy as np

from monitor.core.arrays import Floats

LONGEST_WINDOW = 512

_WINDOWS_IN_NOMINAL = 32
_WANDER_SD = 3.5
_LONGEST_EXCESS_WINDOW = 128
_SHORTEST_SWING = 2
_SWING_MARGIN = 1.15  # the next swings may be larger than those seen; chosen on the pumps of the BATADAL network
_MOST_WIDENING = 4.0  # likewise
_FEWEST_WINDOWS = 8


@dataclass(frozen=True)
class Wander:
    window: int  # samples in a mean
    sd: float  # of those means
    tolerance: float


def measure_wander(level: Floats) -> Wander:
    """`level` is a healthy series about its centre, in any unit."""
    window = wander_window(len(level))
    means = moving_mean(level, window)
    variance = float(means.var())
    if variance == 0:
        return Wander(window, 0.0, 0.0)
    alike = float(np.clip(1 - np.mean((means[window:] - means[:-window]) ** 2) / (2 * variance), 0, 1))
    independent = max(len(level) / window * (1 - alike) / (1 + alike), 2)
    # Few independent means understate the wander and misplace the centre, and the more so the slower it is.
    doubt = (independent + 1) / (independent - 1)
    return Wander(window, math.sqrt(variance), _WANDER_SD * doubt * math.sqrt(variance))


def covering_swings(wander: Wander, level: Floats, largest_mean: float) -> tuple[Wander, float] | None:
    """A wander that the shorter means of `level` keep within too, and the farthest of those.

    A mean of m levels may stray by the tolerance times √(window / m), but no further than `largest_mean`. The window
    grows before the tolerance does, so that a small bias that lasts is still found. None if the means keep within
    `wander` already, or stray so far that they are faults or stops.
    """
    counts = np.unique(np.geomspace(_SHORTEST_SWING, wander.window, 12).round().astype(np.int64))
    peaks = np.array([np.abs(moving_mean(level, count)).max() for count in counts])
    allowed = np.maximum(np.minimum(wander.tolerance * np.sqrt(wander.window / counts), largest_mean), wander.tolerance)
    if (peaks <= allowed).all():
        return None
    peaks *= _SWING_MARGIN
    product = max(float((peaks**2 * counts).max()), wander.tolerance**2 * wander.window)  # tolerance² × window
    longest = max(min(len(level) // _FEWEST_WINDOWS, LONGEST_WINDOW), wander.window)
    window = min(max(int(product / wander.tolerance**2), wander.window), longest)
    sd = wander.sd * math.sqrt(wander.window / window)
    tolerance = math.sqrt(product / window)
    return (
        (Wander(window, sd, tolerance), float(peaks.max())) if tolerance < _MOST_WIDENING * wander.tolerance else None
    )


def excess_wander(innovations: Floats) -> float:
    """By what factor long sums of innovations vary more than those of independent ones; 1 unless clearly more."""
    window = min(wander_window(len(innovations)), _LONGEST_EXCESS_WINDOW)
    tamed = innovations.clip(-4, 4)
    ratio = window * float(moving_mean(tamed, window).var()) / max(float(tamed.var()), 1e-9)
    return ratio if ratio > 1 + 3 * math.sqrt(4 * window / (3 * len(tamed))) else 1.0


def wander_window(samples: int) -> int:
    return min(max(samples // _WINDOWS_IN_NOMINAL, 4), LONGEST_WINDOW)


def moving_mean(series: Floats, window: int) -> Floats:
    """One value for each full window."""
    totals = np.cumsum(np.r_[0, series - series[0]])
    return np.asarray(series[0] + (totals[window:] - totals[:-window]) / window)
