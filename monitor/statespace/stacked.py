"""The model over a window of L samples: Y = O x + Hu U + Hf F + noise."""

import numpy as np

from monitor.core.arrays import Floats
from monitor.statespace.model import StateSpace


def observability(A: Floats, C: Floats, length: int) -> Floats:
    blocks = [C]
    for _ in range(length - 1):
        blocks.append(blocks[-1] @ A)
    return np.vstack(blocks)


def polynomial_basis(length: int, degree: int) -> Floats:
    """Orthonormal columns: the discrete Chebyshev polynomials of degree 0 to `degree`."""
    q, r = np.linalg.qr(np.vander(np.linspace(-1, 1, length), degree + 1, increasing=True))
    return np.asarray(q * np.sign(np.diag(r)))


def signatures(A: Floats, B: Floats, C: Floats, D: Floats, profiles: Floats) -> Floats:
    """The stacked outputs when one signal follows one column of `profiles`: (L·outputs, signals, profiles)."""
    x, blocks = np.zeros((*B.shape, profiles.shape[1])), []
    for size in profiles:
        blocks.append(np.tensordot(C, x, 1) + D[..., None] * size)
        x = np.tensordot(A, x, 1) + B[..., None] * size
    return np.concatenate(blocks)


def as_the_filter_sees(system: StateSpace, Bf: Floats, Df: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """A, B, C and D of the system that leads from a fault to the settled filter's standardised innovations."""
    K, root = system.steady.gain, system.steady.root
    C, D = (np.asarray(np.linalg.solve(root, each), np.float64) for each in (system.C, Df))
    return system.A - K @ system.C, Bf - K @ Df, C, D


def each_channel(system: StateSpace) -> tuple[Floats, Floats]:
    """Bf and Df for an offset on each sensor, and then for each input acting as if it were higher than it reads."""
    return (
        np.hstack([np.zeros((system.states, system.outputs)), system.Bu]),
        np.hstack([np.eye(system.outputs), system.Du]),
    )


def range_basis(columns: Floats) -> Floats:
    """Orthonormal columns with the same range, whatever the scale of each."""
    norms = np.linalg.norm(columns, axis=0)
    if not norms.any():
        return np.zeros((len(columns), 0))
    left, singular, _ = np.linalg.svd(columns[:, norms > 0] / norms[norms > 0], full_matrices=False)
    return np.asarray(left[:, singular > 1e-9 * singular[0]])
