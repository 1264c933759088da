"""Checks on the values that a density is fitted to or tested on, and their scale."""

import numpy as np
from numpy.typing import ArrayLike

from monitor.core.arrays import Floats
from monitor.core.errors import InputError

SD_PER_MAD = 1.4826
LARGEST_VALUE = 1e150  # sums of squares must stay finite


def as_numbers(name: str, given: ArrayLike) -> Floats:
    """Always a copy."""
    try:
        array = np.asarray(given)
        if array.dtype.kind not in "cmM":
            return array.astype(np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold only numbers, in rows of equal length") from None
    raise InputError(f"{name} must hold real numbers, not values of type {array.dtype}")


def as_rows(values: ArrayLike, at_least: int) -> Floats:
    """Finite values of shape (n,) or (n, d), as (n, d)."""
    rows = as_numbers("values", values)
    if rows.ndim not in (1, 2) or 0 in rows.shape[1:]:
        raise InputError(f"values must have shape (n,) or (n, d), not {rows.shape}")
    if len(rows) < at_least:
        raise InputError(f"too few values: got {len(rows)}, need at least {at_least}")
    rows = np.ascontiguousarray(rows.reshape(len(rows), -1))
    bad = np.flatnonzero(~np.isfinite(rows).all(axis=1))
    if len(bad):
        raise InputError(
            f"values must be finite, but {len(bad)} of {len(rows)} rows hold NaN or infinity, "
            f"the first being row {bad[0]}; leave them out"
        )
    if np.abs(rows).max() > LARGEST_VALUE:
        raise InputError(f"values beyond {LARGEST_VALUE:g} cannot be squared; rescale them or leave them out")
    return rows


def robust_sd(values: Floats) -> float:
    """A standard deviation that outliers do not move; the plain one where most values are equal."""
    return float(SD_PER_MAD * np.median(np.abs(values - np.median(values))) or values.std())


def resolution(values: Floats) -> float:
    """The step between the levels of a quantised sensor; 0 if the values are continuous or constant."""
    levels, counts = np.unique(values, return_counts=True)
    # Counting levels, not samples, keeps one much-repeated value among continuous ones from passing as a grid.
    if len(levels) < 2 or np.mean(counts > 1) < 0.2:
        return 0.0
    steps = np.diff(levels)
    return float(np.quantile(steps, 0.25, method="lower"))


def constant_sd(level: float) -> float:
    """The width given to values that never vary: far below any real step, far above rounding."""
    return 1e-9 * (abs(level) or 1.0)
