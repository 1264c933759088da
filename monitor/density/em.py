"""EM for a Gaussian mixture, on cells of samples."""

import math

import numpy as np

from monitor.core.arrays import Floats, kernel
from monitor.core.loops import total_of

# No component is narrower than this share of the data's spread.
_NARROWEST = 1e-4
# Below this share of a variance, what is left of it would not survive being stored as a covariance.
_ROUNDING = 1e-12


@kernel
def floored_cholesky(covariance: Floats, floors: Floats, factor: Floats) -> None:
    """Write a Cholesky factor whose diagonal is at least `floors`, so that it exists for singular data too."""
    for i in range(len(floors)):
        for j in range(i + 1):
            rest = covariance[i, j]
            for m in range(j):
                rest -= factor[i, m] * factor[j, m]
            if i == j:
                factor[i, i] = math.sqrt(max(rest, floors[i] ** 2, _ROUNDING * covariance[i, i]))
            else:
                factor[i, j] = rest / factor[j, j]


@kernel
def _log_terms(points: Floats, variances: Floats, mean: Floats, factor: Floats, log_weight: float, out: Floats) -> None:
    """One component's weighted log density, averaged over each cell. Points are columns."""
    dimension, size = points.shape
    white = np.empty((dimension, size))
    out[:] = log_weight - dimension * math.log(2 * math.pi) / 2
    for i in range(dimension):
        for n in range(size):
            white[i, n] = points[i, n] - mean[i]
        for j in range(i):
            for n in range(size):
                white[i, n] -= factor[i, j] * white[j, n]
        inverse, log_sd = 1 / factor[i, i], math.log(factor[i, i])
        for n in range(size):
            white[i, n] *= inverse
            out[n] -= log_sd + 0.5 * (white[i, n] ** 2 + variances[i, n] * inverse**2)


@kernel
def _normalise(terms: Floats, counts: Floats) -> float:
    """Turn log terms into the number of each cell's samples that each component takes; return the log-likelihood."""
    likelihood = 0.0
    for n in range(len(counts)):
        top, total = -np.inf, 0.0
        for k in range(len(terms)):
            top = max(top, terms[k, n])
        for k in range(len(terms)):
            terms[k, n] = 1.0 if terms[k, n] == top else math.exp(max(terms[k, n] - top, -60.0))
            total += terms[k, n]
        for k in range(len(terms)):
            terms[k, n] *= counts[n] / total
        likelihood += counts[n] * (top + math.log(total))
    return likelihood


@kernel
def _moments(points: Floats, variances: Floats, taken: Floats, mean: Floats, covariance: Floats) -> float:
    dimension, size = points.shape
    total = 0.0
    for n in range(size):
        total += taken[n]
    for i in range(dimension):
        first = within = 0.0
        for n in range(size):
            first += taken[n] * points[i, n]
            within += taken[n] * variances[i, n]
        mean[i] = first / total
        for j in range(i + 1):
            second = within if i == j else 0.0
            for n in range(size):
                second += taken[n] * (points[i, n] - mean[i]) * (points[j, n] - mean[j])
            covariance[i, j] = second / total
    return total


@kernel
def improve(
    counts: Floats,
    points: Floats,
    variances: Floats,
    spreads: Floats,
    floors: Floats,
    weights: Floats,
    means: Floats,
    factors: Floats,
    iterations: int,
    tolerance: float,
) -> float:
    """Run EM in place until an iteration gains less than `tolerance`; return the log-likelihood.

    A cell's variances are used as if its component were diagonal, which is exact in one dimension.
    """
    count, dimension = means.shape
    terms = np.empty((count, len(counts)))
    covariance, lowest = np.empty((dimension, dimension)), np.empty(dimension)
    size, before, likelihood = total_of(counts), -np.inf, -np.inf
    for iteration in range(iterations + 1):
        for k in range(count):
            _log_terms(points, variances, means[k], factors[k], math.log(weights[k]), terms[k])
        likelihood = _normalise(terms, counts)
        if iteration == iterations or abs(likelihood - before) < tolerance:
            break
        before = likelihood
        for k in range(count):
            taken = _moments(points, variances, terms[k], means[k], covariance)
            weights[k] = taken / size
            # A few samples that happen to lie close together must not earn a spike of their own.
            narrowing = max(1 / max(1.0, taken / dimension) ** 2, _NARROWEST)
            for i in range(dimension):
                lowest[i] = max(floors[i], spreads[i] * narrowing)
            floored_cholesky(covariance, lowest, factors[k])
    return likelihood
