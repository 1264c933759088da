"""A mixture's Fisher information about a shift: E[s·sᵀ], with s the gradient of the log density."""

import numpy as np
import scipy

from monitor.core.arrays import Floats
from monitor.density.components import Components, location_scores

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(6)
_REACH_SD = 9
_MOST_POINTS = 2**15
_MOST_EVALUATIONS = 2e7  # points times components


def fisher_information(weights: Floats, factors: Floats, components: Components) -> Floats:
    """Exact for one Gaussian, good to 1e-6 in one dimension, and to about 1% in more."""
    if len(weights) == 1:
        return np.asarray(components.whiteners[0].T @ components.whiteners[0])
    # Centred, so that a large level costs no digits.
    centred = components._replace(means=components.means - weights @ components.means)
    if components.means.shape[1] == 1:
        points, lengths = _quadrature(centred.means[:, 0], factors[:, 0, 0])
        logs, scores, _ = location_scores(*centred, points)
        masses = lengths * np.exp(logs)
    else:
        points, masses = _quasi_random(weights, centred.means, factors)
        _, scores, _ = location_scores(*centred, points)
    information = (masses * scores.T) @ scores
    return np.asarray((information + information.T) / 2)


def _quadrature(means: Floats, sds: Floats) -> tuple[Floats, Floats]:
    """Gauss-Legendre panels, each narrower than every component that reaches it."""
    # Edges at multiples of a power of two coincide for like components, so a KDE needs few.
    steps = 2.0 ** np.floor(np.log2(sds / 2))[:, None]
    reach = np.arange(-4 * _REACH_SD, 4 * _REACH_SD + 1)
    edges = np.unique((np.round(means[:, None] / steps) + reach) * steps)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + _NODES)).reshape(-1, 1), (halves * _NODE_WEIGHTS).ravel()


def _quasi_random(weights: Floats, means: Floats, factors: Floats) -> tuple[Floats, Floats]:
    """Evenly spread draws from each component, and the probability that each stands for."""
    count, dimension = means.shape
    budget = min(_MOST_POINTS, max(_MOST_EVALUATIONS / count, 4096))
    # Light components get more than their share, because a narrow one can hold most of the information.
    pairs = np.ceil(budget / 4 * (weights + 1 / count)).astype(np.int64)
    normal = _even_normal(int(pairs.sum()), dimension)
    points, masses = [], []
    for k, draws in enumerate(np.split(normal, np.cumsum(pairs)[:-1])):
        if len(draws) > 4 * dimension:
            # With exactly unit covariance the result is exact for components that do not overlap.
            draws = np.linalg.solve(np.linalg.cholesky(draws.T @ draws / len(draws)), draws.T).T
        points.append(means[k] + np.concatenate([draws, -draws]) @ factors[k].T)
        masses.append(np.full(2 * len(draws), weights[k] / (2 * len(draws))))
    return np.concatenate(points), np.concatenate(masses)


def _even_normal(count: int, dimension: int) -> Floats:
    """A Kronecker sequence on the generalised golden ratio; plain draws in dimensions where it is no better."""
    if dimension > 8:
        return np.random.default_rng(0).standard_normal((count, dimension))
    ratio = 2.0
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    uniform = (0.5 + np.arange(1, count + 1)[:, None] * ratio ** -np.arange(1.0, dimension + 1)) % 1
    return np.asarray(scipy.special.ndtri(np.clip(uniform, 1e-12, 1 - 1e-12)))
