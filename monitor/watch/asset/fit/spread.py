"""How large a residual is, overall and by the expected value: noise often grows with load."""

from collections.abc import Callable

import numpy as np

from monitor.core.arrays import Floats

# Chosen on the tuning sets of the asset benchmark.
_BINS = 6
_SAMPLES_PER_BIN = 150
_SMALLEST_SCALE = 0.4  # where the noise all but vanishes, the errors of the model do not
_UNEVEN = 1.6
_CORE = 0.85


def typical_size(residual: Floats, kept: float = 0.98) -> float:
    """The root mean square, with all but the `kept` share pulled in."""
    sizes, place = np.abs(residual), int(kept * len(residual))
    return float(np.sqrt(np.mean(np.minimum(sizes, np.partition(sizes, place)[place]) ** 2)))


def core_size(residual: Floats) -> float:
    """A size that a few short faults do not move."""
    return typical_size(residual, _CORE)


def scale_curve(expected: Floats, residual: Floats, *sizes: Callable[[Floats], float]) -> tuple[Floats, Floats]:
    """Some expected values, and the residual's size at each over its size overall; flat unless it clearly varies.

    A ratio departs from 1 only as far as all the measures in `sizes` agree.
    """
    flat = np.zeros(1), np.ones(1)
    count = min(_BINS, len(residual) // _SAMPLES_PER_BIN)
    if count < 2 or np.ptp(expected) == 0 or not all(overall := [size(residual) for size in sizes]):
        return flat
    bins = np.array_split(np.argsort(expected), count)
    knots, first = np.unique([expected[rows[len(rows) // 2]] for rows in bins], return_index=True)
    ratios = np.array([[size(residual[bins[n]]) for size in sizes] for n in first]) / overall
    scales = np.maximum(np.clip(1.0, ratios.min(axis=1), ratios.max(axis=1)), _SMALLEST_SCALE)
    return (knots, scales) if scales.max() > _UNEVEN * scales.min() else flat
