"""What each innovation of a group says about a shift, as vectors that have mean 0 and covariance I in health.

In several dimensions no grid of shifts is affordable. Instead, |Σu|² / 2n stands in for the log-likelihood ratio of
n samples, maximised over the shift. With u the whitened innovation that is exact for a Gaussian. With u the whitened
gradient of the log density it is Rao's score test, which equals the ratio for small shifts of any density but can
miss large ones. So a density that is not Gaussian gets both views, and the higher is used.
"""

import math

import numpy as np
import scipy

from monitor.core.arrays import Floats, kernel
from monitor.core.records import Record, StoredArray
from monitor.density.components import location_scores
from monitor.density.mixture import Mixture
from monitor.nominal.group.model import GroupFit, fit_guarded_group
from monitor.nominal.group.scatter import at_least, whitener_of

_CLIPPED_SHARE = 0.005  # of Gaussian samples
_FOLDS = 3
_MOST_ROWS = 6000


class View(Record):
    """u = (whitener·x, cut to a length of `radius`) − offset."""

    whitener: StoredArray
    offset: StoredArray
    radius: float


class Evidence(Record):
    views: tuple[View, ...]  # of the innovation; then, unless the density is Gaussian, of the gradient

    def of(self, mixture: Mixture, innovations: Floats) -> Floats:
        """Shape (n, views·d)."""
        gradients = [location_scores(*mixture.components, innovations)[1]] if len(self.views) > 1 else []
        return self.through_views(innovations, *gradients)

    def through_views(self, *seen: Floats) -> Floats:
        parts = (_cut(view.whitener, view.radius, x) - view.offset for view, x in zip(self.views, seen, strict=True))
        return np.concatenate(list(parts), axis=1)


def learn_evidence(fit: GroupFit, kind: str) -> tuple[Evidence, Floats]:
    """Also returns the nominal data's evidence, each row as seen by a density that was fitted without it."""
    innovations, information = fit.innovations[-_MOST_ROWS:], fit.mixture.fisher_information()
    plain = _view(innovations, innovations, np.asarray(np.linalg.inv(information), np.float64))
    if len(fit.mixture.weights) <= 2:  # one Gaussian and the guard
        evidence = Evidence(views=(plain,))
        return evidence, evidence.through_views(innovations)
    # A flexible density looks much calmer on the samples that it was fitted to than on new ones.
    fold = np.arange(len(innovations)) * 5 * _FOLDS // len(innovations) % _FOLDS
    unseen = np.empty(innovations.shape)
    for k in range(_FOLDS):
        blind = fit_guarded_group(innovations[fold != k], kind, fit.floor_sd)
        unseen[fold == k] = location_scores(*blind.components, innovations[fold == k])[1]
    gradient = _view(unseen, location_scores(*fit.mixture.components, innovations)[1], information)
    evidence = Evidence(views=(plain, gradient))
    nominal = evidence.through_views(innovations, unseen)
    return evidence, nominal - nominal.mean(axis=0)


def _view(spread_by: Floats, centred_by: Floats, least_covariance: Floats) -> View:
    """Huber's estimate of scatter, so that outliers neither blunt the view nor count for much."""
    dimension = spread_by.shape[1]
    limit = float(scipy.special.chdtri(dimension, _CLIPPED_SHARE))
    # What the cut leaves of a Gaussian's variance.
    kept = float(scipy.special.chdtr(dimension + 2, limit)) + _CLIPPED_SHARE * limit / dimension
    radius, covariance = math.sqrt(limit / kept), at_least(np.cov(spread_by.T), least_covariance)
    for _ in range(12):
        whitener = whitener_of(covariance)
        cut = np.linalg.solve(whitener, _cut(whitener, radius, spread_by).T)
        covariance = at_least(np.cov(cut), kept * least_covariance)
    whitener = whitener_of(covariance)
    return View(whitener=whitener, offset=_cut(whitener, radius, centred_by).mean(axis=0), radius=radius)


@kernel
def _cut(whitener: Floats, radius: float, rows: Floats) -> Floats:
    size, dimension = rows.shape
    white = np.zeros((size, dimension))
    for row in range(size):
        squares = 0.0
        for i in range(dimension):
            for j in range(dimension):
                white[row, i] += whitener[i, j] * rows[row, j]
            squares += white[row, i] ** 2
        if squares > radius**2:
            for i in range(dimension):
                white[row, i] *= radius / math.sqrt(squares)
    return white
