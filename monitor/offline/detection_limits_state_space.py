"""The limits of detection for a fault in a state-space model whose noises are not Gaussian."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from monitor.core.errors import InputError
from monitor.density.mixture import Mixture
from monitor.offline.detection_limits import relative_accuracy
from monitor.statespace import stacked
from monitor.statespace.model import StateSpace
from monitor.statespace.window import WindowTest


def state_space_noncentrality(
    system: StateSpace,
    length: int,
    fault: ArrayLike,
    Bf: ArrayLike | None = None,
    Df: ArrayLike | None = None,
    form: Literal["estimated", "parity"] = "estimated",
    process: float | Mixture = 1.0,
    measurement: float | Mixture = 1.0,
    state: float | Mixture | None = None,
) -> float:
    """λ of a constant fault over `length` samples, with each noise's covariance divided by its own Ψ.

    `estimated` knows the first state from earlier data, and `parity` projects it away. `process`, `measurement` and
    `state` give each Ψ, or the noise's density. `state` is that of the Kalman filter's error; if it is left out, the
    first state is known as well as the Cramér-Rao bound allows.
    """
    if form not in ("estimated", "parity"):
        raise InputError(f"form is {form!r}; choose from estimated, parity")
    psi_v, psi_e = _psi("process", process), _psi("measurement", measurement)
    s = system
    as_gaussian = StateSpace(s.A, s.C, s.Q / psi_v, s.R / psi_e, s.Bv, s.Bu, s.Du, s.N / math.sqrt(psi_v * psi_e))
    test = WindowTest(as_gaussian, length, Bf, Df, "parity" if form == "parity" else "kalman")
    noncentrality = test.noncentrality(fault)
    if form == "parity" or state is None:
        return noncentrality
    # Whitened as the filter does it, another P changes the covariance from I by a term within the signal space.
    A, B, C, D = stacked.as_the_filter_sees(as_gaussian, test.Bf, test.Df)
    O = stacked.observability(A, C, length)
    shift = stacked.signatures(A, B, C, D, np.ones((length, 1)))[:, :, 0] @ np.ravel(fault)
    covariance = np.eye(len(O)) + O @ (system.steady.P / _psi("state", state) - as_gaussian.steady.P) @ O.T
    return float(shift @ np.linalg.solve(covariance, shift))


def _psi(name: str, noise: float | Mixture) -> float:
    if isinstance(noise, Mixture):
        return relative_accuracy(noise)
    if not 1 - 1e-6 <= noise < math.inf:
        raise InputError(f"the relative accuracy of the {name} noise is {noise}; it must be 1 or more")
    return noise
