"""The maximum-likelihood shift of a batch from a mixture, by EM from several starts."""

from typing import NamedTuple

import numpy as np

from monitor.core.arrays import Floats
from monitor.density.components import location_scores, log_density
from monitor.density.mixture import Mixture

_SCREENED_ROWS = 200
_MOST_MODES = 12
_CLIMBS = 4


class BiasEstimate(NamedTuple):
    bias: Floats  # (d,)
    statistic: float  # Σ log p(y − bias) / p(y); never negative


def estimate_bias(mixture: Mixture, rows: Floats) -> BiasEstimate:
    """The best of the local maxima reached from no shift and from the most promising starts. `rows` is (n, d)."""
    starts = [np.zeros(mixture.dimension), *_promising_starts(mixture, rows)]
    bias, likelihood = max((climb(mixture, rows, start) for start in starts), key=lambda peak: peak[1])
    return BiasEstimate(bias, max(likelihood - _log_likelihood(mixture, rows), 0.0))


def climb(mixture: Mixture, rows: Floats, start: Floats, iterations: int = 200) -> tuple[Floats, float]:
    """EM from `start` to the nearest maximum: the bias there, and the log-likelihood.

    The M-step weights each component by its precision. Where components overlap much, as a KDE's do, its steps
    are far too short, so they are doubled for as long as that gains.
    """
    whiteners = mixture.components.whiteners
    precisions = whiteners.mT @ whiteners

    def examine(bias: Floats) -> tuple[float, Floats, float]:
        logs, scores, totals = location_scores(*mixture.components, np.ascontiguousarray(rows - bias))
        gradient = scores.sum(axis=0)
        step = np.linalg.solve(np.einsum("k,kij->ij", totals, precisions), gradient)
        return float(logs.sum()), step, float(gradient @ step)

    bias, stretch = start, 1.0
    likelihood, step, slope = examine(bias)
    for _ in range(iterations):
        if slope < 1e-10:
            break
        further = examine(bias + stretch * step)
        if further[0] > likelihood:
            bias, stretch = bias + stretch * step, 2 * stretch
            likelihood, step, slope = further
        elif stretch > 1:
            stretch = 1.0
        else:
            break
    return bias, likelihood


def _log_likelihood(mixture: Mixture, rows: Floats) -> float:
    return float(log_density(*mixture.components, np.ascontiguousarray(rows)).sum())


def _promising_starts(mixture: Mixture, rows: Floats) -> list[Floats]:
    """The shift of the mean, and the best of those that lay a typical sample on a component."""
    by_mean = rows.mean(axis=0) - mixture.mean
    if len(mixture.weights) == 1:
        return [by_mean]
    few = rows[:: -(-len(rows) // _SCREENED_ROWS)]
    ordered = few[np.argsort(few[:, 0])]
    anchors = [np.median(few, axis=0), *ordered[np.arange(1, 6, 2) * len(few) // 6]]
    by_position = np.argsort(mixture.means[:, 0])
    if len(by_position) > _MOST_MODES:
        shares = (np.arange(_MOST_MODES) + 0.5) / _MOST_MODES
        by_position = by_position[np.searchsorted(np.cumsum(mixture.weights[by_position]), shares)]
    starts = [anchor - mode for anchor in anchors for mode in mixture.means[by_position]]
    starts.sort(key=lambda start: -_log_likelihood(mixture, few - start))
    return [by_mean, *starts[:_CLIMBS]]
