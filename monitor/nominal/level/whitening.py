"""The autoregressive filter that turns a channel's levels into nearly independent innovations."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from monitor.core.arrays import Floats, Ints

MOST_LAGS = 12

_SAMPLES_PER_LAG = 20
_FITTED_ROWS = 200_000


def samples_since_gap(time_us: Ints, gap_us: int) -> Ints:
    """For each sample, how many came before it without a gap."""
    position = np.arange(len(time_us))
    after_gap = np.diff(time_us, prepend=time_us[:1]) > gap_us
    return position - np.maximum.accumulate(np.where(after_gap, position, 0))


def fit_filter(level: Floats, history: Ints) -> Floats:
    """Coefficients, latest lag first, with the order chosen by BIC. `history` is from `samples_since_gap`."""
    # No order may cost more than a quarter of the samples in refilling after gaps.
    most = min(MOST_LAGS, len(level) // _SAMPLES_PER_LAG, int(np.quantile(history, 0.25)))
    rows = sliding_window_view(level, most + 1)[history[most:] >= most][-_FITTED_ROWS:, ::-1]
    rows = rows - rows.mean(axis=0)
    products = rows.T @ rows
    total = products[0, 0]
    if most == 0 or total == 0:
        return np.empty(0)
    # The ridge keeps a noiseless ramp or sine solvable. The factor's leading blocks serve every order.
    factor = np.linalg.cholesky(products[1:, 1:] + 1e-10 * total * np.eye(most))
    explained = np.linalg.solve(factor, products[1:, 0])
    left = np.maximum(total - np.cumsum(np.r_[0, explained**2]), 1e-9 * total)
    order = int(np.argmin(len(rows) * np.log(left) + math.log(len(rows)) * np.arange(most + 1)))
    coefficients: Floats = np.linalg.solve(factor[:order, :order].T, explained[:order])
    # A filter whose coefficients sum to 1 would cancel a lasting bias altogether.
    return coefficients * min(1.0, (1 - 1 / len(level)) / max(coefficients.sum(), 0.5))


def apply_filter(level: Floats, history: Ints, coefficients: Floats) -> Floats:
    """The innovations of the samples that have a full history."""
    if len(level) == 0:
        return level
    return np.convolve(level, np.r_[1, -coefficients])[: len(level)][history >= len(coefficients)]
