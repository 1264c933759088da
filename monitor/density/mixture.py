"""The Gaussian mixture: the one type that every density here has."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PlainSerializer, PlainValidator

from monitor.core.arrays import Floats
from monitor.core.errors import InputError
from monitor.density.components import Components, log_density
from monitor.density.fisher import fisher_information
from monitor.density.samples import as_numbers


class Mixture:
    """K Gaussians in d dimensions, with shapes (K,), (K, d) and (K, d, d). Its arrays are read-only.

    In one dimension the means and variances may also be given with shape (K,).

    >>> noise = Mixture([0.9, 0.1], [0, 0], [1, 10])
    >>> round(float((noise.fisher_information() @ noise.covariance)[0, 0]), 4)
    1.5092
    """

    def __init__(self, weights: ArrayLike, means: ArrayLike, covariances: ArrayLike) -> None:
        self.weights = as_numbers("weights", weights)
        self.means = as_numbers("means", means)
        self.covariances = as_numbers("covariances", covariances)
        if self.means.ndim == 1:
            self.means = self.means[:, None]
        if self.covariances.ndim == 1:
            self.covariances = self.covariances[:, None, None]
        self._check()
        for array in (self.weights, self.means, self.covariances):
            array.setflags(write=False)

    def _check(self) -> None:
        weights, means, covariances = self.weights, self.means, self.covariances
        if (
            means.ndim != 2
            or means.size == 0
            or weights.shape != means.shape[:1]
            or covariances.shape != (*means.shape, means.shape[1])
        ):
            raise InputError(
                "weights, means and covariances must have shapes (K,), (K, d) and (K, d, d), "
                f"not {weights.shape}, {means.shape} and {covariances.shape}"
            )
        # As lists, which is several times faster for the few numbers of a usual mixture.
        shares, spreads = weights.tolist(), covariances.ravel().tolist()
        if not all(map(math.isfinite, shares + means.ravel().tolist() + spreads)):
            raise InputError("weights, means and covariances must be finite")
        if min(shares) < 0:
            raise InputError("weights must not be negative")
        if abs(sum(shares) - 1) > 1e-6:
            raise InputError(f"weights must sum to 1, not {sum(shares):.7g}")
        if self.dimension == 1 and min(spreads) > 0:
            return
        sd = np.sqrt(np.abs(np.diagonal(covariances, axis1=1, axis2=2)))
        if (np.abs(covariances - covariances.mT) > 1e-8 * sd[:, :, None] * sd[:, None, :]).any():
            raise InputError("every covariance must be symmetric")
        try:
            _ = self._factors
        except np.linalg.LinAlgError:
            raise InputError("every covariance must be positive definite") from None

    @cached_property
    def _factors(self) -> Floats:
        return np.asarray(np.linalg.cholesky(self.covariances), np.float64)

    @property
    def dimension(self) -> int:
        return int(self.means.shape[1])

    @property
    def mean(self) -> Floats:
        """Shape (d,)."""
        return self.weights @ self.means

    @property
    def covariance(self) -> Floats:
        """Shape (d, d)."""
        offsets = self.means - self.mean
        within: Floats = np.einsum("k,kij->ij", self.weights, self.covariances)
        return within + (self.weights * offsets.T) @ offsets

    @cached_property
    def components(self) -> Components:
        """The form that kernels take."""
        with np.errstate(divide="ignore"):
            log_weights = np.log(self.weights)
        log_volumes = np.log(np.diagonal(self._factors, axis1=1, axis2=2)).sum(axis=1)
        log_peaks = log_weights - log_volumes - self.dimension * math.log(2 * math.pi) / 2
        return Components(log_peaks, self.means.copy(), np.ascontiguousarray(np.tril(np.linalg.inv(self._factors))))

    def logpdf(self, x: ArrayLike) -> Floats:
        """The log density at each point. `x` has shape (n, d) or (d,); in one dimension, also (n,) or ()."""
        points = as_numbers("x", x)
        if self.dimension == 1 and (points.ndim < 2 or points.shape[-1] != 1):
            points = points[..., None]
        if points.shape[-1:] != (self.dimension,):
            raise InputError(f"x must have shape (n, {self.dimension}) for this mixture, not {points.shape}")
        rows = np.ascontiguousarray(points.reshape(-1, self.dimension))
        return log_density(*self.components, rows).reshape(points.shape[:-1])[()]

    def fisher_information(self) -> Floats:
        """What one sample tells about a shift of the whole density; shape (d, d)."""
        return self._information.copy()

    @cached_property
    def _information(self) -> Floats:
        return fisher_information(self.weights, self._factors, self.components)

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """Shape (n, d)."""
        chosen = rng.choice(len(self.weights), size=n, p=self.weights / self.weights.sum())
        normal = rng.standard_normal((n, self.dimension))
        if self.dimension == 1:
            return np.asarray(self.means[chosen] + self._factors[chosen, 0] * normal)
        for k in np.unique(chosen):
            normal[chosen == k] = normal[chosen == k] @ self._factors[k].T
        return self.means[chosen] + normal

    def rescaled(self, scale: ArrayLike, shift: ArrayLike = 0.0) -> "Mixture":
        """The density of scale·y + shift; each is one number, or one for each dimension."""
        factor = np.broadcast_to(np.asarray(scale, np.float64), self.dimension)
        means = self.means * factor + np.asarray(shift, np.float64)
        return Mixture(self.weights, means, self.covariances * np.outer(factor, factor))

    def marginal(self, axis: int) -> "Mixture":
        """The density of one coordinate."""
        return Mixture(self.weights, self.means[:, axis], self.covariances[:, axis, axis])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mixture) and _as_lists(self) == _as_lists(other)

    def __hash__(self) -> int:
        return hash(tuple(self.weights))

    def __repr__(self) -> str:
        return f"Mixture(K={len(self.weights)}, d={self.dimension})"


def _as_lists(mixture: Mixture) -> dict[str, Any]:
    return {name: getattr(mixture, name).tolist() for name in ("weights", "means", "covariances")}


def _from_lists(stored: Mixture | Mapping[str, Any]) -> Mixture:
    if isinstance(stored, Mixture):
        return stored
    if not isinstance(stored, Mapping) or set(stored) != {"weights", "means", "covariances"}:
        raise InputError("a mixture is given by its weights, means and covariances")
    return Mixture(**stored)


# A Mixture as the field of a Record.
StoredMixture = Annotated[Mixture, PlainValidator(_from_lists), PlainSerializer(_as_lists)]
