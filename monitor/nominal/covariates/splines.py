"""Smooth functions of a few variables: a penalised cubic spline in each, and low-order products of each pair."""

from itertools import combinations

import numpy as np

from monitor.core.arrays import Floats, Rows, inlined

_SEGMENTS = 24
_SPLINES = _SEGMENTS + 3
_FOLDS = 5
_STRETCHES = 20
_SMOOTHINGS = 10.0 ** np.arange(-6.0, 3.0)


def design(places: Floats) -> Floats:
    """The basis functions at each row of `places`, whose columns lie between 0 and 1."""
    size, count = places.shape
    splines = np.zeros((size, count, _SPLINES))
    segment = np.minimum((places * _SEGMENTS).astype(np.int64), _SEGMENTS - 1)
    t = places * _SEGMENTS - segment
    s = 1 - t
    pieces = (s * s * s, 4 + t * t * (3 * t - 6), 4 + s * s * (3 * s - 6), t * t * t)
    for offset, piece in enumerate(pieces):
        np.put_along_axis(splines, segment[..., None] + offset, piece[..., None] / 6, axis=2)
    line = 2 * places - 1
    powers = (line, line * line - 1 / 3)
    products = [a[:, i] * b[:, j] for i, j in combinations(range(count), 2) for a in powers for b in powers]
    return np.column_stack([splines.reshape(size, count * _SPLINES), *products])


def basis_size(count: int) -> int:
    return count * _SPLINES + 2 * count * (count - 1)


@inlined
def sparse_basis(places: Floats, count: int, columns: Rows, basis: Floats) -> int:
    """One row of `design` for kernels, without its zeros: fills `basis` and its `columns`, and returns how many."""
    for i in range(count):
        segment = min(int(places[i] * _SEGMENTS), _SEGMENTS - 1)
        t = places[i] * _SEGMENTS - segment
        s = 1 - t
        basis[4 * i], basis[4 * i + 1] = s * s * s / 6, (4 + t * t * (3 * t - 6)) / 6
        basis[4 * i + 2], basis[4 * i + 3] = (4 + s * s * (3 * s - 6)) / 6, t * t * t / 6
        for offset in range(4):
            columns[4 * i + offset] = i * _SPLINES + segment + offset
    term = 4 * count
    for i in range(count):
        for j in range(i + 1, count):
            a, b = 2 * places[i] - 1, 2 * places[j] - 1
            bent_a, bent_b = a * a - 1 / 3, b * b - 1 / 3
            basis[term], basis[term + 1] = a * b, a * bent_b
            basis[term + 2], basis[term + 3] = bent_a * b, bent_a * bent_b
            for offset in range(4):
                columns[term + offset] = count * (_SPLINES - 4) + term + offset
            term += 4
    return term


def evaluate(basis: Floats, coefficients: Floats) -> Floats:
    """Unlike a matrix product, this rounds each row alike however many rows there are."""
    return np.asarray((basis * coefficients).sum(axis=1))


def raised(coefficients: Floats, constant: float) -> Floats:
    """The coefficients of the same function plus `constant`."""
    return np.asarray(coefficients + constant * (np.arange(len(coefficients)) < _SPLINES))


def roughness(count: int) -> Floats:
    """The penalty's matrix for `count` variables: on each spline's curvature, and lightly on the products."""
    bends = np.diff(np.eye(_SPLINES), 2, axis=0)
    penalty = np.eye(basis_size(count)) * 1e-3
    penalty[: count * _SPLINES, : count * _SPLINES] = np.kron(np.eye(count), bends.T @ bends)
    return penalty


def fit_smooth(basis: Floats, penalty: Floats, target: Floats, weights: Floats) -> Floats:
    """Weighted least squares, smoothed as much as best predicts held-out stretches of time.

    Stretches are held out, not single samples, because slow noise would else pass for an effect of a slow variable.
    """
    weights = weights / weights.sum()
    fold = np.arange(len(target)) * _STRETCHES // len(target) % _FOLDS
    parts = [(basis[fold == k].T * weights[fold == k], basis[fold == k], target[fold == k]) for k in range(_FOLDS)]
    grams = np.array([weighted @ rows for weighted, rows, _ in parts])
    moments = np.array([weighted @ values for weighted, _, values in parts])
    # The splines of each variable sum to 1, so without a ridge they could trade a constant.
    gram, moment = grams.sum(axis=0) + 1e-12 * np.eye(len(penalty)), moments.sum(axis=0)

    def held_out_error(smoothing: float) -> float:
        fits = np.linalg.solve(gram - grams + smoothing * penalty, (moment - moments)[..., None])[..., 0]
        return float(weights @ (target - evaluate(basis, fits[fold])) ** 2)

    return np.asarray(np.linalg.solve(gram + min(_SMOOTHINGS, key=held_out_error) * penalty, moment))
