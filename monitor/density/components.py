"""Compiled evaluation of a mixture's components."""

import math
from typing import NamedTuple

import numpy as np

from monitor.core.arrays import Floats, kernel
from monitor.core.loops import total_of

# A term this far below the largest does not change a sum of doubles.
NEGLIGIBLE = -40.0


class Components(NamedTuple):
    """Component k adds exp(log_peaks[k] − |whiteners[k]·(y − means[k])|² / 2) to the density."""

    log_peaks: Floats
    means: Floats
    whiteners: Floats  # inverse Cholesky factors, lower triangular


@kernel
def responsibilities(log_peaks: Floats, means: Floats, whiteners: Floats, point: Floats, out: Floats) -> float:
    """Write each component's share of the density at `point` to `out`, and return the log density."""
    count, dimension = means.shape
    top = -np.inf
    for k in range(count):
        distance = 0.0
        for i in range(dimension):
            white = 0.0
            for j in range(i + 1):
                white += whiteners[k, i, j] * (point[j] - means[k, j])
            distance += white * white
        out[k] = log_peaks[k] - 0.5 * distance
        top = max(top, out[k])
    total = 0.0
    for k in range(count):
        out[k] = math.exp(out[k] - top) if out[k] - top > NEGLIGIBLE else 0.0
        total += out[k]
    if total == 0.0:
        return np.nan if np.isnan(total_of(point)) else -np.inf
    for k in range(count):
        out[k] /= total
    return top + math.log(total)


@kernel
def log_density(log_peaks: Floats, means: Floats, whiteners: Floats, points: Floats) -> Floats:
    shares = np.empty(len(log_peaks))
    result = np.empty(len(points))
    for row in range(len(points)):
        result[row] = responsibilities(log_peaks, means, whiteners, points[row], shares)
    return result


@kernel
def location_scores(
    log_peaks: Floats, means: Floats, whiteners: Floats, points: Floats
) -> tuple[Floats, Floats, Floats]:
    """At each point the log density and its gradient with respect to a shift; and each component's total share."""
    count, dimension = means.shape
    shares, totals = np.empty(count), np.zeros(count)
    logs, scores = np.empty(len(points)), np.zeros(points.shape)
    for row in range(len(points)):
        logs[row] = responsibilities(log_peaks, means, whiteners, points[row], shares)
        for k in range(count):
            if shares[k] == 0.0:
                continue
            totals[k] += shares[k]
            for i in range(dimension):
                white = 0.0
                for j in range(i + 1):
                    white += whiteners[k, i, j] * (points[row, j] - means[k, j])
                for j in range(i + 1):
                    scores[row, j] += shares[k] * whiteners[k, i, j] * white
    return logs, scores, totals
