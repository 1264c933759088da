"""The Kalman filter that takes a measurement one component at a time (Kulikova, 2003).

With unit measurement noise, ln|Σ| = Σ ln αₖ and νᵀΣ⁻¹ν = Σ νₖ²/αₖ, so nothing is inverted. Any other R is whitened by
the Cholesky factor of its observed part, which is found again only when the set of observed components changes.
"""

import math
from dataclasses import dataclass

import numpy as np

from monitor.core.arrays import Bools, Floats, Ints, kernel

# The covariance is left alone once a step changes it by less than this share: the rest is rounding.
_SETTLED = 1e-14
_HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)


@dataclass(frozen=True)
class FilterState:
    """The prediction for the next row. Carrying it on gives the same output as one long run, to the bit."""

    x: Floats
    P: Floats
    # The observed components for which P has stopped changing; None while it still changes.
    settled_for: Bools | None = None


@dataclass(frozen=True)
class Filtered:
    log_likelihood: Floats  # (rows,); 0 where nothing was observed
    innovations: Floats  # (rows, outputs), independent and of unit variance under the model; NaN where missing
    predicted: Floats  # (rows, outputs), from the rows before
    state: FilterState


@kernel
def _whiten(R: Floats, C: Floats, cross: Floats, seen: Ints, root: Floats, Cw: Floats, G: Floats) -> bool:
    """Fill in R's Cholesky factor over `seen`, and C and the noises' cross-covariance whitened by it.

    Returns whether the factor is diagonal.
    """
    diagonal = True
    for i in range(len(seen)):
        for j in range(i + 1):
            total = R[seen[i], seen[j]]
            if not diagonal or j == i:
                for k in range(j):
                    total -= root[i, k] * root[j, k]
            root[i, j] = math.sqrt(total) if i == j else total / root[j, j]
            diagonal = diagonal and (i == j or total == 0.0)
        for a in range(C.shape[1]):
            c, g = C[seen[i], a], cross[a, seen[i]]
            for j in range(0 if diagonal else i):
                c -= root[i, j] * Cw[j, a]
                g -= root[i, j] * G[j, a]
            Cw[i, a], G[i, a] = c / root[i, i], g / root[i, i]
    return diagonal


@kernel
def _gains(P: Floats, Cw: Floats, count: int, after: Floats, gain: Floats, inverse_sd: Floats) -> float:
    """Each component's gain and 1/√α, and the covariance `after` them all. Returns Σ ln √α."""
    n = len(P)
    for a in range(n):
        for b in range(n):
            after[a, b] = P[a, b]
    log_sd = 0.0
    for k in range(count):
        alpha = 0.0
        for a in range(n):
            total = 0.0
            for b in range(n):
                total += after[a, b] * Cw[k, b]
            gain[k, a] = total
            alpha += total * Cw[k, a]
        alpha = 1.0 + max(alpha, 0.0)
        inverse_sd[k] = 1.0 / math.sqrt(alpha)
        log_sd += 0.5 * math.log(alpha)
        for a in range(n):
            gain[k, a] *= inverse_sd[k]
        for a in range(n):
            for b in range(n):
                after[a, b] -= gain[k, a] * gain[k, b]
    return log_sd


@kernel
def _decorrelate(A: Floats, W: Floats, Cw: Floats, G: Floats, count: int, Ad: Floats, Wd: Floats) -> None:
    """The dynamics that are left once the process noise's share in the measurement noise is taken out."""
    for a in range(len(A)):
        for b in range(len(A)):
            Ad[a, b], Wd[a, b] = A[a, b], W[a, b]
            for k in range(count):
                Ad[a, b] -= G[k, a] * Cw[k, b]
                Wd[a, b] -= G[k, a] * G[k, b]


@kernel
def _spread(Ad: Floats, Wd: Floats, W: Floats, after: Floats, work: Floats, P: Floats) -> bool:
    """P ← Ad·after·Adᵀ + Wd, unless that is P to within rounding. Returns whether it was."""
    n = len(P)
    for a in range(n):
        for b in range(n):
            total = 0.0
            for c in range(n):
                total += Ad[a, c] * after[b, c]
            work[a, b] = total
    settled = True
    for a in range(n):
        for b in range(a + 1):
            total = Wd[a, b]
            for c in range(n):
                total += work[a, c] * Ad[b, c]
            after[a, b] = after[b, a] = total
            size = (abs(P[a, a]) + W[a, a]) * (abs(P[b, b]) + W[b, b])
            settled = settled and (total - P[a, b]) ** 2 <= _SETTLED**2 * size
    for a in range(0 if settled else n):
        for b in range(n):
            P[a, b] = after[a, b]
    return settled


@kernel
def _dot(matrix: Floats, row: int, vector: Floats) -> float:
    total = 0.0
    for a in range(len(vector)):
        total += matrix[row, a] * vector[a]
    return total


@kernel
def run_filter(  # noqa: C901  (one loop, so that the work arrays are made once)
    A: Floats, Bu: Floats, C: Floats, Du: Floats, W: Floats, R: Floats, cross: Floats, restart: Floats,
    y: Floats, u: Floats, limit: float, x: Floats, P: Floats, observed: Bools, settled: bool,
    log_likelihood: Floats, innovations: Floats, predicted: Floats,
) -> bool:  # fmt: skip
    """Advance `x`, `P` and `observed` in place over the rows. Returns whether P has settled.

    A row with a NaN input is a break: nothing is known of the state after it, and P becomes `restart`.
    Innovations are clipped at ±`limit` standard deviations.
    """
    m, n = C.shape
    root, Cw, G, gain = np.zeros((m, m)), np.empty((m, n)), np.empty((m, n)), np.empty((m, n))
    Ad, Wd, after, work = np.empty((n, n)), np.empty((n, n)), np.empty((n, n)), np.empty((n, n))
    inverse_sd, white, step, following = np.empty(m), np.empty(m), np.empty(n), np.empty(n)
    now = np.empty(u.shape[1])
    seen = np.empty(m, np.int64)
    count, constant, log_sd, diagonal, prepared, correlated = 0, 0.0, 0.0, True, False, cross.any()
    for t in range(len(y)):
        broken = False
        for i in range(len(now)):
            now[i] = u[t, i]
            broken = broken or not math.isfinite(now[i])
        if broken:
            for a in range(n):
                for b in range(n):
                    P[a, b] = restart[a, b]
            for i in range(m):
                innovations[t, i] = predicted[t, i] = np.nan
            log_likelihood[t], settled = 0.0, False
            continue
        for i in range(m):
            predicted[t, i] = _dot(C, i, x) + _dot(Du, i, now)
            innovations[t, i] = np.nan
            if math.isfinite(y[t, i]) != observed[i]:
                observed[i], prepared, settled = not observed[i], False, False
        if not prepared:
            count = 0
            for i in range(m):
                if observed[i]:
                    seen[count] = i
                    count += 1
            diagonal = _whiten(R, C, cross, seen[:count], root, Cw, G)
            _decorrelate(A, W, Cw, G, count if correlated else 0, Ad, Wd)
            constant = count * _HALF_LOG_TWO_PI
            for k in range(count):
                constant += math.log(root[k, k])
        if not (prepared and settled):
            log_sd = _gains(P, Cw, count, after, gain, inverse_sd)
            settled = settled or _spread(Ad, Wd, W, after, work, P)
        prepared = True

        squares = 0.0
        for a in range(n):
            step[a] = 0.0
        for k in range(count):
            total = y[t, seen[k]] - predicted[t, seen[k]]
            for j in range(0 if diagonal else k):
                total -= root[k, j] * white[j]
            white[k] = total / root[k, k]
        for k in range(count):
            raw = (white[k] - _dot(Cw, k, step)) * inverse_sd[k]
            innovation = min(max(raw, -limit), limit)
            if innovation != raw:
                white[k] += (innovation - raw) / inverse_sd[k]
            innovations[t, seen[k]] = innovation
            squares += innovation * innovation
            for a in range(n):
                step[a] += gain[k, a] * innovation
        log_likelihood[t] = 0.0 - squares / 2 - log_sd - constant

        for a in range(n):
            x[a] += step[a]
        for a in range(n):
            following[a] = _dot(A, a, x) + _dot(Bu, a, now)
        for k in range(count if correlated else 0):
            left = white[k] - _dot(Cw, k, step)
            for a in range(n):
                following[a] += G[k, a] * left
        for a in range(n):
            x[a] = following[a]
    return settled
