"""The vector autoregression that turns a group's levels into nearly independent innovations."""

import math

import numpy as np

from monitor.core.arrays import Floats, Ints, kernel
from monitor.nominal.level.whitening import MOST_LAGS, fit_filter

_ROWS_PER_COEFFICIENT = 12
_FITTED_ROWS = 50_000


def fit_group_filter(levels: Floats, history: Ints) -> Floats:
    """Matrices (lags, d, d), latest lag first: full ones, or each channel's own filter if BIC prefers that."""
    size, dimension = levels.shape
    own = [fit_filter(column, history) for column in levels.T]
    diagonal = np.zeros((max(map(len, own)), dimension, dimension))
    for channel, coefficients in enumerate(own):
        diagonal[: len(coefficients), channel, channel] = coefficients
    most = min(MOST_LAGS, size // (_ROWS_PER_COEFFICIENT * dimension), int(np.quantile(history, 0.25)))
    rows = np.flatnonzero(history >= max(most, len(diagonal)))[-_FITTED_ROWS:]
    lagged = np.concatenate([levels[rows - lag] for lag in range(max(most, len(diagonal)) + 1)], axis=1)
    lagged -= lagged.mean(axis=0)
    products = lagged.T @ lagged / len(rows)
    products += np.diag(1e-10 * np.diag(products) + 1e-20)  # so that constant and twin channels are solvable

    def bic(matrices: Floats) -> float:
        taps = np.concatenate([np.eye(dimension), *-matrices], axis=1)
        left = taps @ products[: taps.shape[1], : taps.shape[1]] @ taps.T
        return float(len(rows) * np.linalg.slogdet(left)[1] + math.log(len(rows)) * np.count_nonzero(matrices))

    def full(order: int) -> Floats:
        past = slice(dimension, (order + 1) * dimension)
        solution = np.linalg.solve(products[past, past], products[past, :dimension])
        return np.asarray(solution.reshape(order, dimension, dimension).mT)

    best = min([diagonal, *map(full, range(1, most + 1))], key=bic)
    # A filter with a root at 1 would cancel a lasting bias altogether.
    root = max(np.linalg.eigvals(best.sum(axis=0)).real.max(), 0.5)
    return np.ascontiguousarray(best * min(1.0, (1 - 1 / size) / root))


@kernel
def whiten_group(
    matrices: Floats,
    whitener: Floats,
    far_levels: Floats,
    wild: float,
    gap_us: int,
    lags: Floats,
    clock: Ints,
    time_us: Ints,
    levels: Floats,
) -> Floats:
    """The innovations; NaN in rows that fill the filter at the start or after a gap.

    `lags` has a row for each matrix, and a last one for how far the latest lag lay from its prediction, if that was
    wild. `clock` holds the count of filled lags, the latest time and the step before it.
    """
    order, dimension = len(matrices), levels.shape[1]
    innovations = np.full(levels.shape, np.nan)
    plain, without_spike = np.empty(dimension), np.empty(dimension)
    for row in range(len(levels)):
        step_us = time_us[row] - clock[1] if clock[0] else 0
        # A sensor that has slowed down for good makes one gap, not an endless series of them.
        if step_us > gap_us and step_us // 4 > clock[2]:
            clock[0] = 0
            lags[order, :] = 0.0
        clock[1], clock[2] = time_us[row], step_us
        if clock[0] < order:
            clock[0] += 1
        else:
            for i in range(dimension):
                plain[i], echo = levels[row, i], 0.0
                for lag in range(order):
                    for j in range(dimension):
                        plain[i] -= matrices[lag, i, j] * lags[lag, j]
                        echo += matrices[0, i, j] * lags[order, j] if lag == 0 else 0.0
                without_spike[i] = plain[i] + echo
            # Only the row after a wild one tells a spike, which must not echo through the lags, from a jump.
            size, size_without = whitened_length(whitener, plain), whitened_length(whitener, without_spike)
            for i in range(dimension):
                if size_without < size:
                    lags[0, i] -= lags[order, i]
                innovations[row, i] = without_spike[i] if size_without < size else plain[i]
                unexpected = (
                    min(max(levels[row, i], -far_levels[i]), far_levels[i]) - levels[row, i] + innovations[row, i]
                )
                lags[order, i] = unexpected if min(size, size_without) > wild else 0.0
        for lag in range(order - 1, -1, -1):
            for i in range(dimension):
                lags[lag, i] = lags[lag - 1, i] if lag else min(max(levels[row, i], -far_levels[i]), far_levels[i])
    return innovations


def colour(matrices: Floats, innovations: Floats, far_levels: Floats | None = None) -> Floats:
    """The levels that have these innovations. `far_levels` keeps them in bounds, in case the filter is not stable."""
    return _colour(matrices, innovations, np.full(innovations.shape[1], np.inf) if far_levels is None else far_levels)


@kernel
def _colour(matrices: Floats, innovations: Floats, far_levels: Floats) -> Floats:
    levels = innovations.copy()
    for row in range(len(levels)):
        for i in range(len(far_levels)):
            for lag in range(min(row, len(matrices))):
                for j in range(len(far_levels)):
                    levels[row, i] += matrices[lag, i, j] * levels[row - 1 - lag, j]
            if abs(levels[row, i]) > far_levels[i]:
                levels[row, i] = innovations[row, i]
    return levels


@kernel
def whitened_length(whitener: Floats, vector: Floats) -> float:
    total = 0.0
    for i in range(len(vector)):
        white = 0.0
        for j in range(len(vector)):
            white += whitener[i, j] * vector[j]
        total += white * white
    return math.sqrt(total)
