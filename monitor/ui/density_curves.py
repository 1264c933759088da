"""The numbers behind a picture of a mixture over its data."""

import numpy as np
import scipy

from monitor.core.arrays import Floats
from monitor.density.mixture import Mixture
from monitor.density.samples import resolution

QQ_POINTS = 150
_HIDDEN_SHARE = 0.002  # at each end, so that a wild sample does not squeeze the rest into one bar


def bin_edges(values: Floats, mixture: Mixture) -> Floats:
    """Over the bulk of `values`. On a quantised sensor each bar holds the same number of levels."""
    low, high = np.quantile(values, [_HIDDEN_SHARE, 1 - _HIDDEN_SHARE])
    margin = 0.1 * (high - low) or 4 * float(np.sqrt(mixture.covariance[0, 0]))
    width = (high - low + 2 * margin) / int(np.clip(np.sqrt(len(values)) * 1.5, 15, 61))
    step = resolution(values)
    if step > width / 8:
        width = step * max(round(width / step), 1)
    centre = np.quantile(values, 0.5, method="lower") - (step or width) / 2
    return np.asarray(
        centre + width * np.arange((low - margin - centre) // width, (high + margin - centre) // width + 2)
    )


def component_densities(mixture: Mixture, x: Floats) -> Floats:
    """Each weighted component of a one-dimensional mixture at `x`; shape (K, n)."""
    sd = np.sqrt(mixture.covariances[:, 0])
    return np.asarray(
        mixture.weights[:, None] * np.exp(-(((x - mixture.means) / sd) ** 2) / 2) / sd / np.sqrt(2 * np.pi)
    )


def quantile_pairs(values: Floats, mixture: Mixture) -> tuple[Floats, Floats]:
    """The mixture's quantiles and the data's, at ranks that crowd into both tails and include the extremes."""
    count, ndtr, ndtri = len(values), scipy.special.ndtr, scipy.special.ndtri
    reach = -ndtri(0.5 / count)
    ranks = np.unique(np.rint(ndtr(np.linspace(-reach, reach, QQ_POINTS)) * count - 0.5).astype(np.int64))
    observed = np.sort(values)[ranks]
    means, sd = mixture.means[:, 0], np.sqrt(mixture.covariances[:, 0, 0])
    grid = np.union1d(np.linspace((means - 7 * sd).min(), (means + 7 * sd).max(), 300), observed)
    below = ndtr((grid[:, None] - means) / sd) @ mixture.weights
    # On the normal scale a tail is nearly straight, so a coarse grid is enough.
    return np.interp(ndtri((ranks + 0.5) / count), ndtri(below.clip(1e-15, 1 - 1e-15)), grid), observed


def pair_marginal(mixture: Mixture, axes: tuple[int, int]) -> Mixture:
    pair = list(axes)
    return Mixture(mixture.weights, mixture.means[:, pair], mixture.covariances[:, pair][:, :, pair])


def enclosed_shares(pair: Mixture, x: Floats, y: Floats) -> Floats:
    """At each point of the grid, the share of the mixture that lies where it is denser; shape (len(y), len(x))."""
    drawn = np.sort(pair.logpdf(pair.sample(2000, np.random.default_rng(0))))
    logs = pair.logpdf(np.stack(np.meshgrid(x, y), axis=-1))
    # Continued below the rarest draw, so that the outer contour is smooth.
    return np.interp(logs, np.r_[drawn[0] - 20, drawn], np.linspace(1, 0, len(drawn) + 1))
