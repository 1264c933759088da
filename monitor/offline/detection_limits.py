"""What any detector can hope for in non-Gaussian noise (Hendeby and Gustafsson, 2005).

With many samples, the Wald test and the GLR share a non-central χ² law. Noise enters it only through its Fisher
information, so a noise of relative accuracy Ψ counts as Gaussian noise of 1/Ψ times its variance.
"""

from dataclasses import dataclass
from typing import overload

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from monitor.core.arrays import Floats
from monitor.core.errors import InputError
from monitor.density.bias import estimate_bias
from monitor.density.glr_test import chi2_threshold, miss_probability
from monitor.density.mixture import Mixture
from monitor.density.samples import as_numbers
from monitor.statespace.checks import matrix, series


def intrinsic_accuracy(noise: Mixture) -> Floats:
    """The Fisher information of the noise about its own mean; shape (d, d)."""
    if not isinstance(noise, Mixture):
        raise InputError(f"the noise must be a Mixture, such as fit_density gives, not {type(noise).__name__}")
    return noise.fisher_information()


def relative_accuracy(noise: Mixture) -> float:
    """Ψ, the intrinsic accuracy times the variance: 1 for a Gaussian and more for anything else.

    In several dimensions it is the mean over the principal directions.

    >>> round(relative_accuracy(Mixture([0.9, 0.1], [0, 0], [1, 10])), 4)
    1.5092
    """
    return float(np.trace(intrinsic_accuracy(noise) @ noise.covariance)) / noise.dimension


@overload
def detection_probability(noncentrality: float, alpha: float = 0.01, dof: int = 1) -> float: ...
@overload
def detection_probability(noncentrality: Floats, alpha: float = 0.01, dof: int = 1) -> Floats: ...
def detection_probability(noncentrality: float | Floats, alpha: float = 0.01, dof: int = 1) -> float | Floats:
    """The chance that one test with false-alarm probability `alpha` finds a fault of non-centrality λ.

    >>> round(detection_probability(5.0), 3)
    0.367
    """
    given = as_numbers("the non-centrality", noncentrality)
    if not (given >= 0).all():
        raise InputError("the non-centrality must be zero or more")
    if not dof >= 1:
        raise InputError(f"dof is {dof}; it must be 1 or more")
    probability = 1 - miss_probability(chi2_threshold(alpha, dof), dof, given)
    return probability if given.ndim else float(probability)


def roc(noncentrality: float, alphas: ArrayLike, dof: int = 1) -> Floats:
    """The detection probability at each false-alarm probability."""
    return np.array(
        [detection_probability(noncentrality, alpha, dof) for alpha in as_numbers("alphas", alphas).ravel()]
    )


def needed_noncentrality(threshold: float, dof: int = 1, beta: float = 0.05) -> float:
    """The λ at which the log-ratio stays under `threshold` with probability `beta`."""
    if miss_probability(threshold, dof, 0.0) <= beta:
        return 0.0
    return float(special.chndtrinc(2 * threshold, dof, beta))


def bias_noncentrality(noise: Mixture, bias: ArrayLike, samples: float) -> float:
    """λ for a constant bias: Ψ·L·θ²/variance in one dimension."""
    information = intrinsic_accuracy(noise)
    theta = matrix("the bias", bias, noise.dimension, 1, "to match the noise")[:, 0]
    return float(samples * theta @ information @ theta)


def regression_noncentrality(noise: Mixture, regressors: ArrayLike, change: ArrayLike) -> float:
    """λ for a change θ of the coefficients in yₜ = φₜᵀθ + eₜ, with a row φₜᵀ for each sample."""
    theta = as_numbers("the change", change).ravel()
    shift = series("the regressors", regressors, len(theta), "coefficient") @ theta
    return float(shift @ shift * _scalar_information(noise))


@dataclass(frozen=True)
class WaldTest:
    estimate: Floats  # maximum likelihood
    covariance: Floats  # its Cramér-Rao bound
    statistic: float  # asymptotically χ², with a degree of freedom for each coefficient
    threshold: float
    changed: bool


def wald_test(noise: Mixture, values: ArrayLike, regressors: ArrayLike | None = None, alpha: float = 0.01) -> WaldTest:
    """Is θ zero in yₜ = φₜᵀθ + eₜ? Without `regressors`, θ is a constant bias of the noise's own dimension."""
    information = intrinsic_accuracy(noise)
    rows = matrix("values", series("values", values, noise.dimension, "dimension"))
    if not len(rows):
        raise InputError("there are no values to test")
    if regressors is None:
        estimate, information = estimate_bias(noise, rows)[0], len(rows) * information
    else:
        design = matrix("the regressors", regressors, rows=len(rows), why="one for each value")
        if np.linalg.matrix_rank(design) < design.shape[1]:
            raise InputError("the regressors are linearly dependent, so their coefficients cannot be told apart")
        information = design.T @ design * _scalar_information(noise)
        estimate = _likeliest_coefficients(noise, rows[:, 0], design)
    statistic, threshold = float(estimate @ information @ estimate), 2 * chi2_threshold(alpha, len(estimate))
    return WaldTest(
        estimate, np.asarray(np.linalg.inv(information), np.float64), statistic, threshold, statistic > threshold
    )


def _scalar_information(noise: Mixture) -> float:
    information = intrinsic_accuracy(noise)
    if noise.dimension != 1:
        raise InputError(f"a regression needs noise of one dimension, not {noise.dimension}")
    return float(information[0, 0])


def _likeliest_coefficients(noise: Mixture, values: Floats, design: Floats) -> Floats:
    """EM from the least-squares estimate: each step is a regression weighted by the components' precisions."""
    means, variances = noise.means[:, 0], noise.covariances[:, 0, 0]
    theta = np.linalg.lstsq(design, values - noise.mean[0], rcond=None)[0]
    for _ in range(200):
        residual = (values - design @ theta)[:, None] - means
        precision = special.softmax(noise.components.log_peaks - residual**2 / (2 * variances), axis=1) / variances
        weight, pull = precision.sum(axis=1), (precision * residual).sum(axis=1)
        step = np.linalg.solve(design.T * weight @ design, design.T @ pull)
        theta = theta + step
        if step @ design.T @ pull < 1e-14:
            break
    return np.asarray(theta, np.float64)
