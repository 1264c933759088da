"""Covariance matrices: whitening by them, and bounding one by another in every direction."""

import numpy as np

from monitor.core.arrays import Floats


def whitener_of(covariance: Floats) -> Floats:
    """W with W·covariance·Wᵀ = I."""
    return np.ascontiguousarray(np.linalg.inv(_root(covariance)))


def at_least(covariance: Floats, floor: Floats) -> Floats:
    return _bounded(covariance, floor, 1.0, np.inf)


def at_most(covariance: Floats, ceiling: Floats) -> Floats:
    return _bounded(covariance, ceiling, 0.0, 1.0)


def common_axes(covariance: Floats, other: Floats) -> tuple[Floats, Floats]:
    """Ratios and axes A, with other = A·Aᵀ and covariance = A·diag(ratios)·Aᵀ."""
    whitener = whitener_of(other)
    ratios, axes = np.linalg.eigh(whitener @ covariance @ whitener.T)
    return np.asarray(ratios, np.float64), np.asarray(_root(other) @ axes, np.float64)


def _bounded(covariance: Floats, bound: Floats, lowest: float, highest: float) -> Floats:
    ratios, axes = common_axes(covariance, bound)
    root = axes * np.sqrt(ratios.clip(lowest, highest))
    return np.asarray(root @ root.T)


def _root(covariance: Floats) -> Floats:
    # The ridge only undoes rounding, where channels are all but collinear.
    return np.asarray(np.linalg.cholesky(covariance + np.diag(1e-12 * np.diag(covariance))))
