"""One Gaussian, and a mixture whose number of components is chosen by BIC. Both take standardised rows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from monitor.core.arrays import Floats
from monitor.density.cells import Cells, cells_by_rank
from monitor.density.em import floored_cholesky, improve
from monitor.density.mixture import Mixture
from monitor.density.samples import robust_sd

MOST_COMPONENTS = 10
_PATIENCE = 2  # counts of components that may fail in a row
_SEARCH_ROWS = 4000
_TRIAL_ITERATIONS = 8
_PARTING_SD = 0.9
_COLLINEAR_SD = 1e-6  # what is left to a column that the others explain wholly


class _Guess(NamedTuple):
    weights: Floats
    means: Floats
    factors: Floats

    def mixture(self) -> Mixture:
        order = np.argsort(self.means[:, 0], kind="stable")
        covariances = self.factors @ self.factors.mT
        return Mixture(self.weights[order] / self.weights.sum(), self.means[order], covariances[order])


@dataclass(frozen=True)
class _Problem:
    counts: Floats
    points: Floats
    variances: Floats
    spreads: Floats
    floors: Floats

    @staticmethod
    def of(cells: Cells, spreads: Floats, floors: Floats) -> "_Problem":
        return _Problem(cells.counts, cells.means.T.copy(), cells.variances.T.copy(), spreads, floors)

    def improve(self, guess: _Guess, iterations: int, tolerance: float) -> float:
        data = (self.counts, self.points, self.variances, self.spreads, self.floors)
        return improve(*data, *guess, iterations, tolerance)


def fit_gaussian(rows: Floats, floors: Floats) -> Mixture:
    """The maximum-likelihood mean and full covariance."""
    return _one_component(rows, floors).mixture()


def fit_gmm(rows: Floats, floors: Floats) -> Mixture:
    """Grow the mixture by splitting one component at a time, and keep the size with the best BIC."""
    size, dimension = rows.shape
    best = guess = _one_component(rows, floors)
    spreads = np.diag(guess.factors[0]) * np.array([min(robust_sd(column), 1.0) for column in rows.T])
    problem = _Problem.of(_search_cells(rows), spreads, floors)
    searched = problem.counts.sum()
    parameters = 1 + dimension + dimension * (dimension + 1) // 2
    price = parameters * math.log(searched) / 2
    best_score = problem.improve(guess, 0, 0.0) - price
    for count in range(2, min(MOST_COMPONENTS, size // (2 * parameters)) + 1):
        trials = [(problem.improve(trial, _TRIAL_ITERATIONS, 0.0), trial) for trial in _splits(guess)]
        guess = max(trials, key=lambda trial: trial[0])[1]
        score = problem.improve(guess, 300, 1e-5 * searched) - count * price
        if score > best_score:
            best, best_score = guess, score
        elif count - len(best.weights) >= _PATIENCE:
            break
    if len(best.weights) > 1:
        problem.improve(best, 300, 1e-7 * searched)
        _Problem.of(Cells.of_each(rows), spreads, floors).improve(best, 3 if dimension == 1 else 20, 1e-6 * size)
    return best.mixture()


def _one_component(rows: Floats, floors: Floats) -> _Guess:
    mean = rows.mean(axis=0)
    factor = np.zeros((len(mean), len(mean)))
    floored_cholesky((rows - mean).T @ (rows - mean) / len(rows), np.maximum(floors, _COLLINEAR_SD), factor)
    return _Guess(np.ones(1), mean[None], factor[None])


def _search_cells(rows: Floats) -> Cells:
    size, dimension = rows.shape
    if dimension == 1 and size > 200:
        return cells_by_rank(rows[:, 0], max(96, 3 * math.isqrt(size)))
    if size > _SEARCH_ROWS:
        rows = rows[np.random.default_rng(0).choice(size, _SEARCH_ROWS, replace=False)]
    return Cells.of_each(rows)


def _splits(guess: _Guess) -> Iterator[_Guess]:
    """Each component parted into a core and a skirt, and into two halves along each likely direction."""
    for k, (weight, mean, factor) in enumerate(zip(*guess, strict=True)):
        parts = [((0.85, 0.15), (mean, mean), (0.7 * factor, 2.0 * factor))]
        for direction in _PARTING_SD * _directions(factor):
            step = factor @ direction
            narrower = factor @ np.linalg.cholesky(np.eye(len(step)) - np.outer(direction, direction))
            parts.append(((0.5, 0.5), (mean - step, mean + step), (narrower, narrower)))
        others = np.arange(len(guess.weights)) != k
        for shares, means, factors in parts:
            yield _Guess(
                np.concatenate([guess.weights[others], weight * np.array(shares)]),
                np.concatenate([guess.means[others], means]),
                np.concatenate([guess.factors[others], factors]),
            )


def _directions(factor: Floats) -> Floats:
    """Whitened unit vectors: along the widest axis and, in few dimensions, with each coordinate."""
    if len(factor) == 1:
        return np.ones((1, 1))
    widest = np.linalg.svd(factor).Vh[:1]
    coordinates = factor / np.linalg.norm(factor, axis=1, keepdims=True)
    return np.concatenate([widest, coordinates]) if len(factor) <= 4 else widest
