"""The sparse generalised cross-entropy estimate of Botev and Kroese (2011). It takes standardised rows.

For a bandwidth h the kernels' weights minimise ½λᵀCλ − λᵀφ over λ ≥ 0, and h is where they sum to 1.
"""

import math
from functools import cache

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import brentq, nnls
from scipy.spatial.distance import cdist

from monitor.core.arrays import Floats
from monitor.density.cells import cells_by_splitting
from monitor.density.kde import silverman_sd
from monitor.density.mixture import Mixture

MOST_CENTRES = 500
_PRUNED_WEIGHT = 1e-8
_RIDGE = 1e-10  # C is singular to rounding wherever centres lie close
_STEP = math.log(1.5)  # of the search over log h


class _Programme:
    """Candidate centres, and the samples that φ is summed over. In a large set both are cells of samples."""

    def __init__(self, rows: Floats, most_centres: int) -> None:
        self.size, self.dimension = rows.shape
        cells = cells_by_splitting(rows, 8 * most_centres)
        # A coarse cell's mean lies closer to its samples than they do to each other, which would make h too small.
        distances = cdist(cells_by_splitting(rows, most_centres).means, cells.means, "sqeuclidean")
        self._own_cells = np.unique(distances.argmin(axis=1))
        self.centres = cells.means[self._own_cells]
        self._counts, self._spreads = cells.counts, cells.variances.mean(axis=1)
        self._between = cdist(self.centres, self.centres, "sqeuclidean")
        self._to_cells = cdist(self.centres, cells.means, "sqeuclidean")

    def weights(self, h: float) -> Floats:
        # C and φ are both divided by the kernel's peak, which leaves the solution as it is.
        widths = h + self._spreads
        kernels = np.exp(-self._to_cells / (2 * widths)) * (h / widths) ** (self.dimension / 2)
        own = kernels[np.arange(len(kernels)), self._own_cells]
        phi = (kernels @ self._counts - own) / (self.size - 1)
        overlap = np.exp(-self._between / (4 * h)) + _RIDGE * np.eye(len(phi))
        factor = cholesky(overlap, lower=True)
        target = solve_triangular(factor, phi * 2 ** (self.dimension / 2), lower=True)
        return np.asarray(nnls(factor.T, target, maxiter=50 * len(phi))[0])


def fit_gce(rows: Floats, floors: Floats, most_centres: int = MOST_CENTRES) -> Mixture:
    programme = _Programme(rows, most_centres)
    h = _bandwidth(programme, narrowest=max(floors.min(), 1e-3) ** 2)
    weights = programme.weights(h)
    order = np.argsort(weights)
    kept = np.sort(order[np.cumsum(weights[order]) >= _PRUNED_WEIGHT])
    covariance = np.diag(np.maximum(h * rows.var(axis=0, ddof=1), floors**2))
    return Mixture(weights[kept] / weights[kept].sum(), programme.centres[kept], np.tile(covariance, (len(kept), 1, 1)))


def _bandwidth(programme: _Programme, narrowest: float) -> float:
    """Step from Silverman's bandwidth towards weights that sum to 1, then close in on the crossing."""

    @cache
    def excess(log_h: float) -> float:
        return float(programme.weights(math.exp(log_h)).sum() - 1)

    lowest = math.log(narrowest)
    here = max(2 * math.log(silverman_sd(programme.size, programme.dimension)), lowest)
    step = -_STEP if excess(here) > 0 else _STEP
    for _ in range(40):
        there = max(here + step, lowest)
        if excess(here) * excess(there) <= 0:
            return math.exp(brentq(excess, here, there, xtol=2e-3))
        here = there
    return math.exp(here)
