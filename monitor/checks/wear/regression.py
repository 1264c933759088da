"""Fits of many curves to binned values, under many kinds of noise at once.

The noise is white, plus a wander: a first-order process with some memory and some size. For each memory, one
rotation makes the noise independent at every size, so that each fit is a weighted sum.
"""

from dataclasses import dataclass

import numpy as np

from monitor.checks.wear.bins import Bins
from monitor.core.arrays import Floats

_MEMORIES, _SIZES = 7, 14
_LONGEST_MEMORY = 2.0  # histories; within one, that is a random walk
_WHITE_SHARE = 0.3  # the prior probability of no wander at all
_PRECISION = 1e-8  # of the sum of squares: a history without noise is still not known exactly


@dataclass(frozen=True)
class Fits:
    """Of `value = level + rise × curve`, by memory, size and curve."""

    log_evidence: Floats
    rise: Floats
    rise_sd: Floats
    noise_sd: Floats


class Regression:
    def __init__(self, bins: Bins) -> None:
        samples, root = bins.count.sum(), np.sqrt(bins.count)
        memories = np.geomspace(1.5 / samples, _LONGEST_MEMORY, _MEMORIES)
        spectra, axes = np.linalg.eigh(_wander(bins, memories) * np.outer(root, root))
        self._rotations = root[:, None] * axes
        # From where the wander shows in no direction to where the white noise shows in none.
        sizes = np.geomspace(1 / spectra[:, -1], 10 / np.maximum(spectra[:, 0], 1e-9), _SIZES - 1, axis=1)
        sizes = np.column_stack([np.zeros(_MEMORIES), sizes])
        self._weights = 1 / (1 + sizes[:, :, None] * spectra[:, None, :].clip(0))
        prior = np.append(_WHITE_SHARE, np.full(_SIZES - 1, (1 - _WHITE_SHARE) / (_SIZES - 1))) / _MEMORIES

        cycles, value = bins.cycles.T @ self._rotations, bins.value @ self._rotations
        weighted = self._weights[:, :, None, :] * cycles[:, None]
        gram = weighted @ cycles[:, None].swapaxes(2, 3)
        gram += 1e-9 * gram[:, :, :1, :1] * np.diag(np.arange(len(cycles[0])) > 0)
        factor = np.linalg.cholesky(gram)
        self._cycles = np.linalg.solve(factor, weighted)  # gives the coordinates of what the cycles explain
        self._levels, self._level_sd = np.linalg.solve(gram, weighted)[:, :, 0], np.linalg.inv(gram)[:, :, 0, 0] ** 0.5
        explained = np.einsum("msci,mi->msc", self._cycles, value)
        self._value = self._weights * value[:, None] - np.einsum("msc,msci->msi", explained, self._cycles)
        self._rotated_value = value
        self._squares = np.einsum("msi,mi->ms", self._value, value).clip(1e-300)
        self._freedom, self._range = len(bins.value) - bins.cycles.shape[1], np.ptp(bins.value)
        volume = np.log(self._weights).sum(axis=2) / 2 - np.log(np.diagonal(factor, axis1=2, axis2=3)).sum(axis=2)
        self.log_evidence = np.log(prior) + volume - self._freedom / 2 * np.log(self._squares)  # of no change

    def fit(self, curves: Floats) -> Fits:
        """`curves` has a column for each. A rise is taken to be of any size up to the range of the values."""
        rotated = self._rotations.swapaxes(1, 2) @ curves
        explained = self._cycles.reshape(_MEMORIES, -1, len(curves)) @ rotated
        explained = (explained**2).reshape(_MEMORIES, _SIZES, -1, curves.shape[1]).sum(axis=2)
        norm = (self._weights @ rotated**2 - explained).clip(1e-300)
        rise, squares = self._value @ rotated / norm, self._squares[:, :, None]
        left = (1 - rise**2 * norm / squares).clip(0) + _PRECISION
        noise_sd = np.sqrt(left * squares / (self._freedom - 1))
        rise_sd = noise_sd / np.sqrt(norm)
        gain = np.log(np.minimum(rise_sd / self._range, 1)) - self._freedom / 2 * np.log(left)
        return Fits(self.log_evidence[:, :, None] + gain, rise, rise_sd, noise_sd)

    def level(self, memory: np.ndarray, size: np.ndarray, rises: Floats) -> tuple[Floats, Floats]:
        """The level under each row of `rises`, and its sd in units of the noise's."""
        weights = np.einsum("mji,msi->msj", self._rotations, self._levels)[memory, size]
        plain = np.einsum("msi,mi->ms", self._levels, self._rotated_value)[memory, size]
        return plain - (weights * rises).sum(axis=1), self._level_sd[memory, size]


def _wander(bins: Bins, memories: Floats) -> Floats:
    """For each memory, the covariance of the bins' means of a first-order process of unit variance."""
    width = ((bins.end - bins.start) / memories[:, None]).clip(1e-4)
    share = -np.expm1(-width) / width
    gap = np.maximum(bins.start[:, None] - bins.end, bins.start - bins.end[:, None]).clip(0)
    covariance = np.exp(-gap / memories[:, None, None]) * share[:, :, None] * share[:, None, :]
    own = np.arange(len(gap))
    covariance[:, own, own] = 2 * (1 - share) / width
    return np.asarray(covariance)
