"""The linear state-space model."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from monitor.core.arrays import Floats
from monitor.core.errors import InputError
from monitor.core.plurals import counted
from monitor.statespace.checks import covariance, matrix, series
from monitor.statespace.filter import Filtered, FilterState, run_filter

# A pole closer than this to the unit circle counts as an integrator.
_STABILITY_MARGIN = 1e-6
# The variance of an unknown state over the noise's. The wider suits quiet sensors, but costs the first rows digits.
_WIDE, _DIFFUSE = 1e6, 1e10


@dataclass(frozen=True)
class SteadyState:
    """What the filter settles to when every output is observed."""

    P: Floats  # covariance of the predicted state
    covariance: Floats  # Σ, of the innovations
    root: Floats  # Σ's lower Cholesky factor
    gain: Floats  # K in x̂⁺ = A x̂ + Bu u + K (y − ŷ)


class StateSpace:
    """x⁺ = A x + Bu u + Bv v and y = C x + Du u + e, with cov(v) = Q, cov(e) = R and cov(v, e) = N.

    `Bv` defaults to the identity and `N` to zero. Without `Bu` and `Du` there are no inputs.

    >>> model = StateSpace(A=[[0.0]], C=[[1.0]], Q=[[0.5]], R=[[0.5]])
    >>> model.log_likelihood([0.0, 1.0, float("nan")]).round(3).tolist()
    [-0.919, -1.419, 0.0]
    """

    def __init__(
        self,
        A: ArrayLike,
        C: ArrayLike,
        Q: ArrayLike,
        R: ArrayLike,
        Bv: ArrayLike | None = None,
        Bu: ArrayLike | None = None,
        Du: ArrayLike | None = None,
        N: ArrayLike | None = None,
    ) -> None:
        self.A = matrix("A", A)
        n = self.states = len(self.A)
        if self.A.shape != (n, n) or not self.A.size:
            raise InputError(f"A has the wrong shape: it is {n}×{self.A.shape[1]} and must be square")
        per_state = f"as A has {counted(n, 'state')}"
        self.C = matrix("C", C, columns=n, why=per_state)
        m = self.outputs = len(self.C)
        if not m:
            raise InputError("C has the wrong shape: it needs a row for each output, and has none")
        per_output = f"as C has {counted(m, 'output')}"
        self.Bv = np.eye(n) if Bv is None else matrix("Bv", Bv, rows=n, why=per_state)
        q = self.Bv.shape[1]
        per_noise = per_state if Bv is None else f"as Bv has {counted(q, 'column')}"
        self.Q = covariance("Q", matrix("Q", Q, q, q, per_noise), singular=True)
        self.R = covariance("R", matrix("R", R, m, m, per_output))
        self.N = np.zeros((q, m)) if N is None else matrix("N", N, q, m, "to match Q and R")
        if N is not None:
            covariance("[[Q, N], [Nᵀ, R]]", np.block([[self.Q, self.N], [self.N.T, self.R]]), singular=True)
        self.Bu, self.Du = self.entry_matrices("Bu", Bu, "Du", Du)
        self.inputs = self.Bu.shape[1]
        self.W = self.Bv @ self.Q @ self.Bv.T  # the process noise as the state sees it
        self.W = (self.W + self.W.T) / 2
        self.cross = self.Bv @ self.N

    def entry_matrices(
        self, b_name: str, B: ArrayLike | None, d_name: str, D: ArrayLike | None
    ) -> tuple[Floats, Floats]:
        """How a signal enters the state and the outputs, checked. One that is not given is zero."""
        n, m = self.states, self.outputs
        b = None if B is None else matrix(b_name, B, rows=n, why=f"as A has {counted(n, 'state')}")
        if D is None:
            b = np.zeros((n, 0)) if b is None else b
            return b, np.zeros((m, b.shape[1]))
        if b is None:
            d = matrix(d_name, D, rows=m, why=f"as C has {counted(m, 'output')}")
            return np.zeros((n, d.shape[1])), d
        return b, matrix(d_name, D, m, b.shape[1], f"to match the rows of C and the columns of {b_name}")

    def __repr__(self) -> str:
        return f"StateSpace(states={self.states}, outputs={self.outputs}, inputs={self.inputs})"

    def with_inputs(self, Bu: Floats, Du: Floats) -> "StateSpace":
        """The same dynamics and noise, driven by other inputs."""
        return StateSpace(self.A, self.C, self.Q, self.R, self.Bv, Bu, Du, self.N)

    @cached_property
    def radius(self) -> float:
        """The largest pole's modulus."""
        return float(np.abs(np.linalg.eigvals(self.A)).max())

    @property
    def stable(self) -> bool:
        return self.radius < 1 - _STABILITY_MARGIN

    @cached_property
    def steady(self) -> SteadyState:
        P = self._riccati()
        innovations = self.C @ P @ self.C.T + self.R
        gain = np.linalg.solve(innovations, (self.A @ P @ self.C.T + self.cross).T).T
        return SteadyState(P, innovations, np.asarray(np.linalg.cholesky(innovations), np.float64), np.asarray(gain))

    def _riccati(self) -> Floats:
        """By doubling, which unlike a Schur method copes with poles on the unit circle that no noise drives."""
        known = np.linalg.solve(self.R, self.cross.T).T
        F, H = (self.A - known @ self.C).T, self.W - known @ self.cross.T
        G = self.C.T @ np.linalg.solve(self.R, self.C)
        if np.abs(np.linalg.eigvals(F)).max() > 1 + _STABILITY_MARGIN:
            H = H + 1e-13 * self._state_scale  # else an unstable mode without noise would stay at P = 0
        with np.errstate(all="ignore"):
            for _ in range(60):
                try:
                    solved = np.linalg.solve(np.eye(self.states) + G @ H, np.hstack([F, G]))
                except np.linalg.LinAlgError:
                    break
                left, right = np.hsplit(solved, 2)
                step = F.T @ H @ left
                F, G, H = F @ left, G + F @ right @ F.T, H + step
                size = np.abs(np.diag(H)) + np.diag(self.W)
                if not np.isfinite(H).all():
                    break
                if (np.abs(np.diag(step)) <= 1e-15 * size).all():
                    return np.asarray((H + H.T) / 2)
        raise InputError(
            "the Kalman filter of this model never settles: A has an unstable or drifting state that C does not observe"
        )

    @cached_property
    def _state_scale(self) -> Floats:
        """A diagonal covariance: how far each state must move to stand out from the measurement noise."""
        information, reach = np.zeros(self.states), self.C / np.sqrt(np.diag(self.R))[:, None]
        for _ in range(self.states):
            information, reach = information + (reach**2).sum(axis=0), reach @ self.A
        visible = information > 1e-20 * information.max()
        return np.diag(np.where(visible, 1 / np.where(visible, information, 1.0), 0.0) + np.diag(self.W))

    @cached_property
    def diffuse(self) -> Floats:
        """The covariance of a state about which next to nothing is known."""
        return _DIFFUSE * self._state_scale

    @cached_property
    def prior(self) -> Floats:
        """The state's covariance before any data: stationary if the model is stable, and otherwise wide."""
        if not self.stable:
            return _WIDE * self._state_scale
        P, power = self.W, self.A
        while np.abs(power).max() > 1e-12:
            P, power = P + power @ P @ power.T, power @ power
        return (P + P.T) / 2

    def unknown_state(self) -> FilterState:
        return FilterState(np.zeros(self.states), self.diffuse)

    def filter(self, y: Floats, u: Floats, state: FilterState, limit: float = math.inf) -> Filtered:
        """Run the filter over unchecked rows. A NaN output is skipped; a NaN input makes the state unknown again."""
        x, P = state.x.copy(), state.P.copy()
        observed = np.ones(self.outputs, np.bool_) if state.settled_for is None else state.settled_for.copy()
        log_likelihood, innovations, predicted = np.empty(len(y)), np.empty(y.shape), np.empty(y.shape)
        settled = run_filter(
            self.A, self.Bu, self.C, self.Du, self.W, self.R, self.cross, self.diffuse,
            np.ascontiguousarray(y), np.ascontiguousarray(u), limit, x, P, observed, state.settled_for is not None,
            log_likelihood, innovations, predicted,
        )  # fmt: skip
        return Filtered(log_likelihood, innovations, predicted, FilterState(x, P, observed if settled else None))

    def checked_data(self, y: ArrayLike, u: ArrayLike | None) -> tuple[Floats, Floats]:
        outputs = series("y", y, self.outputs, "output")
        return outputs, self._checked_inputs(u, len(outputs))

    def _checked_inputs(self, u: ArrayLike | None, rows: int) -> Floats:
        if u is None:
            if self.inputs:
                raise InputError(f"the model has {counted(self.inputs, 'input')}, so u is needed")
            return np.zeros((rows, 0))
        inputs = series("u", u, self.inputs, "input")
        if len(inputs) != rows:
            raise InputError(f"u has {counted(len(inputs), 'row')} and must have {rows}, one for each sample")
        if not np.isfinite(inputs).all():
            row = int(np.flatnonzero(~np.isfinite(inputs).all(axis=1))[0])
            raise InputError(f"u is not a finite number in row {row}; only outputs may be missing")
        return inputs

    def log_likelihood(
        self, y: ArrayLike, u: ArrayLike | None = None, x0: ArrayLike | None = None, P0: ArrayLike | None = None
    ) -> Floats:
        """ln p(yₜ | the rows before), one value per row. Components that are NaN or infinite are skipped.

        The first state has mean `x0` (zero) and covariance `P0` (`prior`).
        """
        n, why = self.states, f"as A has {counted(self.states, 'state')}"
        x = np.zeros(n) if x0 is None else matrix("x0", x0, n, 1, why)[:, 0].copy()
        P = self.prior if P0 is None else covariance("P0", matrix("P0", P0, n, n, why), singular=True)
        return self.filter(*self.checked_data(y, u), FilterState(x, P)).log_likelihood

    def simulate(self, rows: int, rng: np.random.Generator, u: ArrayLike | None = None) -> Floats:
        """Outputs with Gaussian noise, from a state of zero."""
        inputs = self._checked_inputs(u, rows)
        joint = np.block([[self.Q, self.N], [self.N.T, self.R]])
        noise = rng.multivariate_normal(np.zeros(len(joint)), joint, rows, method="eigh", check_valid="ignore")
        v, e = np.hsplit(noise, [len(self.Q)])
        driven = self.with_inputs(np.hstack([self.Bu, self.Bv]), np.hstack([self.Du, np.zeros_like(self.N.T)]))
        return driven.response(np.hstack([inputs, v])) + e

    def response(self, u: Floats) -> Floats:
        """The outputs that these inputs alone bring about, from a state of zero."""
        unseen = np.full((len(u), self.outputs), np.nan)
        # With nothing observed the covariance plays no part, so it is declared settled.
        rest = FilterState(np.zeros(self.states), np.zeros_like(self.A), np.zeros(self.outputs, np.bool_))
        return self.filter(unseen, u, rest).predicted
