"""The likelihood-ratio test for a shift in one batch of independent samples."""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from monitor.core.arrays import Floats
from monitor.core.errors import InputError
from monitor.density.bias import estimate_bias
from monitor.density.mixture import Mixture
from monitor.density.samples import as_numbers, as_rows


@dataclass(frozen=True)
class GlrTest:
    statistic: float
    bias: Floats  # (d,)
    threshold: float
    beta: float  # the chance of missing a shift of this size with this many samples; not that of a false alarm
    changed: bool


def chi2_threshold(alpha: float, dof: int = 1) -> float:
    """What the log-ratio of one test on healthy samples exceeds with probability `alpha`."""
    if not 0 < alpha < 1:
        raise InputError(f"alpha must lie between 0 and 1, not {alpha}")
    return float(scipy.special.chdtri(dof, alpha)) / 2


def miss_probability(threshold: float, dof: int, noncentrality: ArrayLike) -> Floats:
    """β: the chance that the log-ratio stays under `threshold`, where the non-centrality is n·ΔᵀFΔ."""
    # Beyond this β is 0 to the last digit, and the series behind chndtr no longer converges.
    ceiling = (np.sqrt(2 * threshold) + 40) ** 2
    return np.asarray(scipy.special.chndtr(2 * threshold, dof, np.minimum(noncentrality, ceiling)))


def glr_test(mixture: Mixture, values: ArrayLike, alpha: float = 0.01) -> GlrTest:
    """Do `values`, of shape (n,) or (n, d), come from `mixture` or from a shifted copy of it?

    >>> test = glr_test(Mixture([1], [0], [1]), [0.8, 1.3, 0.9, 1.0] * 3)
    >>> test.changed, round(test.statistic, 2), test.bias.round(2)
    (True, 6.0, array([1.]))
    """
    if not isinstance(mixture, Mixture):
        raise InputError(
            f"the first argument must be a Mixture, such as fit_density gives, not {type(mixture).__name__}"
        )
    dimension = mixture.dimension
    threshold = chi2_threshold(alpha, dimension)
    given = as_numbers("values", values)
    rows = as_rows(given[None] if dimension > 1 and given.shape == (dimension,) else given, at_least=1)
    if rows.shape[1] != dimension:
        raise InputError(f"values must have shape (n, {dimension}) for this mixture, not {given.shape}")
    if not np.isfinite(mixture.logpdf(rows)).all():
        raise InputError("the values lie too far from this mixture for their likelihood to be computed")
    bias, statistic = estimate_bias(mixture, rows)
    beta = miss_probability(threshold, dimension, len(rows) * bias @ mixture.fisher_information() @ bias)
    return GlrTest(statistic, bias, threshold, float(beta), statistic >= threshold)
