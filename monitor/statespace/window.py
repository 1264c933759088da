"""GLR tests for an additive fault over a sliding window (Törnqvist, Gustafsson and Klein, 2005).

Every case is a projection of the window's standardised Kalman innovations. Those are the residual Y − Hu U − O x̂
whitened by S + O P Oᵀ, which is case 3. Projecting O's image away as well leaves what cases 1 and 2 test, whatever x̂
was. Unlike S itself, this form stays well conditioned for long windows and unstable plants.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import get_args

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from monitor.core.arrays import Floats, Ints
from monitor.core.errors import InputError
from monitor.core.plurals import counted
from monitor.statespace import stacked
from monitor.statespace.checks import matrix
from monitor.statespace.filter import FilterState
from monitor.statespace.model import StateSpace
from monitor.statespace.options import WindowMethod

# A direction of which a projection leaves less than this share is invisible: the rest is rounding.
_INVISIBLE = 1e-7
# Two directions look alike when each explains this share of the other's energy.
ALIKE = 0.999
_WINDOWS_AT_ONCE = 4096


@dataclass(frozen=True)
class WindowScores:
    """A row for each sample, about the window that ends there. NaN, and direction −1, where there is no window."""

    statistic: Floats  # twice the log-likelihood ratio, over all directions at once
    by_direction: Floats  # (rows, directions): the same for each alone
    direction: Ints  # the likeliest
    size: Floats  # that fault's size at the window's end
    noise_scale: Floats  # the noise's variance over the model's, if there is no fault
    signal_space: Floats  # χ² with `WindowTest.signal_space_dof`, for faults that a change of state could explain


class WindowTest:
    """Is there a fault f, with x⁺ gaining Bf·f and y gaining Df·f, in the last `length` samples?

    Each column of `Bf` and `Df` is a direction; by default each sensor and then each input. In time the fault is a
    polynomial of this `degree`. `window` estimates the state within the window and `parity` projects it away, which
    comes to the same; `kalman` also uses the samples before. `robust` tests only the part of a fault outside the signal
    space. With `unknown_scale`, Q and R need be right only up to a common factor.

    >>> test = WindowTest(StateSpace(A=0, C=1, Q=0, R=1), length=4)
    >>> round(test.noncentrality([0.5]), 6), test.dof
    (1.0, 1)
    """

    def __init__(
        self,
        system: StateSpace,
        length: int = 10,
        Bf: ArrayLike | None = None,
        Df: ArrayLike | None = None,
        method: WindowMethod = "kalman",
        robust: bool = False,
        degree: int = 0,
        unknown_scale: bool = False,
        names: Sequence[str] | None = None,
    ) -> None:
        if method not in get_args(WindowMethod):
            raise InputError(f"method is {method!r}; choose from {', '.join(get_args(WindowMethod))}")
        for name, count, least in (("length", length, 1), ("degree", degree, 0)):
            if not isinstance(count, int | np.integer) or count < least:
                raise InputError(f"the window's {name} is {count!r}; it must be a whole number, {least} or more")
        if length < (needed := shortest_window(system, method, robust, degree, unknown_scale)):
            raise InputError(
                f"a window of {counted(length, 'sample')} is too short for this model: with "
                f"{counted(system.states, 'state')} and {counted(system.outputs, 'output')}, the "
                f"{'robust ' * robust}{method} test of degree {degree} needs a length of at least {needed}"
            )
        self.system, self.length, self.method = system, length, method
        self.robust, self.degree, self.unknown_scale = robust, degree, unknown_scale
        if Bf is None and Df is None:
            self.Bf, self.Df = stacked.each_channel(system)
            kinds = (("sensor", system.outputs), ("input", system.inputs))
            names = names or [f"{kind} {i + 1}" for kind, count in kinds for i in range(count)]
        else:
            self.Bf, self.Df = system.entry_matrices("Bf", Bf, "Df", Df)
        count = self.Bf.shape[1]
        self.names = tuple(names or (f"direction {i + 1}" for i in range(count)))
        if not count or len(self.names) != count:
            raise InputError(f"there are {counted(count, 'fault direction')} and {counted(len(self.names), 'name')}")

        self._basis = stacked.polynomial_basis(length, degree)
        A, B, C, D = stacked.as_the_filter_sees(system, self.Bf, self.Df)
        self._states = stacked.observability(A, C, length)
        self._signal_space = stacked.range_basis(self._states)
        self._effects = stacked.signatures(A, B, C, D, self._basis)
        self._tested = self._tested_part()
        largest = np.linalg.norm(self._effects, axis=0) + np.linalg.norm(np.abs(C) @ np.abs(B), axis=0)[:, None]
        self._tested[:, np.linalg.norm(self._tested, axis=0) <= _INVISIBLE * largest] = 0.0

        # Orthonormal columns whose products with the stacked innovations are the tests' N(0, 1) components.
        self.projections = tuple(stacked.range_basis(self._tested[:, i]) for i in range(count))
        self._joint = stacked.range_basis(self._tested.reshape(len(self._tested), -1))
        self.dof = self._joint.shape[1]
        self.signal_space_dof = self._signal_space.shape[1]
        self.residual_dof = length * system.outputs - (0 if method == "kalman" else self.signal_space_dof)
        if unknown_scale and self.residual_dof <= self.dof:
            raise InputError(
                f"a window of {counted(length, 'sample')} is too short for this model: the fault directions use up "
                "the whole residual, and leave none from which to estimate the noise scale"
            )

    def _tested_part(self) -> Floats:
        effects = self._effects.reshape(len(self._effects), -1)
        if self.method != "kalman":
            effects = effects - self._signal_space @ (self._signal_space.T @ effects)
        elif self.robust:
            A, C = self.system.A, self.system.C
            Hf = stacked.signatures(A, self.Bf, C, self.Df, self._basis).reshape(effects.shape)
            O = stacked.observability(A, C, self.length)
            norms = np.linalg.norm(O, axis=0)
            norms[norms == 0] = 1.0
            effects = effects - (self._states / norms) @ np.linalg.lstsq(O / norms, Hf, rcond=1e-9)[0]
        return effects.reshape(self._effects.shape).copy()

    @property
    def invisible(self) -> tuple[str, ...]:
        """Directions in which this test cannot see a constant fault."""
        return tuple(name for i, name in enumerate(self.names) if not self._tested[:, i, 0].any())

    @property
    def indistinguishable(self) -> tuple[tuple[str, str], ...]:
        """Pairs of directions in which constant faults look the same to this test."""

        def explains(i: int, j: int) -> bool:
            step = self._tested[:, j, 0]
            return bool(np.sum((self.projections[i].T @ step) ** 2) > ALIKE * (step @ step))

        pairs = combinations(range(len(self.names)), 2)
        return tuple((self.names[i], self.names[j]) for i, j in pairs if explains(i, j) and explains(j, i))

    def _constant(self, fault: ArrayLike) -> Floats:
        """A constant fault's coordinate on the first basis function."""
        why = f"a size for each fault direction ({', '.join(self.names)})"
        return np.asarray(matrix("the fault", fault, len(self.names), 1, why)[:, 0] / self._basis[0, 0])

    def noncentrality(self, fault: ArrayLike) -> float:
        """λ of a constant fault that starts with the window. A robust test counts its part outside the signal space."""
        return float(np.sum((self._tested[:, :, 0] @ self._constant(fault)) ** 2))

    def whole_noncentrality(self, fault: ArrayLike, direction: int | None = None) -> float:
        """λ of the statistic, or of one direction's, when the whole fault is in the data.

        Only for robust `kalman` does it differ from `noncentrality`: that test's projection is not blind to the rest.
        """
        projection = self._joint if direction is None else self.projections[direction]
        return float(np.sum((projection.T @ self._effects[:, :, 0] @ self._constant(fault)) ** 2))

    def threshold(self, alpha: float = 0.01) -> float:
        """What `statistic` exceeds in a share `alpha` of the windows that hold no fault."""
        if not 0 < alpha < 1:
            raise InputError(f"alpha is {alpha}; it must lie between 0 and 1")
        if not self.dof:
            return float("inf")
        if not self.unknown_scale:
            return float(scipy.special.chdtri(self.dof, alpha))
        unexplained = scipy.special.betaincinv((self.residual_dof - self.dof) / 2, self.dof / 2, alpha)
        return float(-self.residual_dof * np.log(unexplained))

    def power(self, fault: ArrayLike, alpha: float = 0.01) -> float:
        """The chance that `statistic` exceeds `threshold(alpha)` when a constant fault starts with the window."""
        threshold, noncentrality = self.threshold(alpha), self.whole_noncentrality(fault)
        if not self.dof:
            return 0.0
        if not self.unknown_scale:
            return float(1 - scipy.special.chndtr(threshold, self.dof, min(noncentrality, 1e6)))
        spare = self.residual_dof - self.dof
        ratio = np.expm1(threshold / self.residual_dof) * spare / self.dof
        return float(1 - np.nan_to_num(scipy.special.ncfdtr(self.dof, spare, noncentrality, ratio)))

    def run(self, y: ArrayLike, u: ArrayLike | None = None) -> WindowScores:
        """Slide over the rows. `kalman` skips a missing output; the other two skip each window that holds one."""
        system = self.system
        outputs, inputs = system.checked_data(y, u)
        if self.method == "kalman":
            innovations = system.filter(outputs, inputs, system.unknown_state()).innovations
            innovations[np.isnan(innovations)] = 0.0
        else:
            # Any state will do, but the gain must be the settled one throughout.
            start = FilterState(np.zeros(system.states), system.steady.P, np.ones(system.outputs, np.bool_))
            present = np.isfinite(outputs)
            innovations = system.filter(np.where(present, outputs, 0.0), inputs, start).innovations
            innovations[~present] = np.nan
        padded = np.vstack([np.full((self.length, system.outputs), np.nan), innovations]).ravel()
        windows = sliding_window_view(padded, self.length * system.outputs)[system.outputs :: system.outputs]
        parts = [self.score(windows[i : i + _WINDOWS_AT_ONCE]) for i in range(0, len(windows) + 1, _WINDOWS_AT_ONCE)]
        return WindowScores(
            *(np.concatenate(columns) for columns in zip(*(vars(p).values() for p in parts), strict=True))
        )

    def score(self, windows: Floats) -> WindowScores:
        """Test rows of stacked, standardised innovations."""
        inside = windows @ self._signal_space
        if self.method != "kalman":
            windows = windows - inside @ self._signal_space.T
        energy = (windows**2).sum(axis=1)
        explained = np.column_stack([((windows @ P) ** 2).sum(axis=1) for P in (self._joint, *self.projections)])
        explained[np.isnan(energy)] = np.nan
        if self.unknown_scale:
            with np.errstate(divide="ignore", invalid="ignore"):
                share = np.where(energy[:, None] == 0, 0.0, np.minimum(explained / energy[:, None], 1.0))
                explained = -self.residual_dof * np.log1p(-share)
        direction = np.where(np.isnan(energy), -1, explained[:, 1:].argmax(axis=1))
        sizes = windows @ np.column_stack([self.size_filter(i) for i in range(len(self.names))])
        size = sizes[np.arange(len(sizes)), direction]
        scale = energy / self.residual_dof
        return WindowScores(explained[:, 0], explained[:, 1:], direction, size, scale, (inside**2).sum(axis=1))

    def size_filter(self, direction: int) -> Floats:
        """Its product with the stacked innovations estimates that fault's size at the window's end."""
        effects = self._effects[:, direction] if self.robust and self.method == "kalman" else self._tested[:, direction]
        projection = self.projections[direction]
        return np.asarray(self._basis[-1] @ np.linalg.pinv(projection.T @ effects) @ projection.T)


def shortest_window(system: StateSpace, method: WindowMethod, robust: bool, degree: int, unknown_scale: bool) -> int:
    """The fewest samples that leave a residual for the fault, once the state has taken its share."""
    length, blind = degree + 1, method != "kalman" or robust
    while True:
        taken = stacked.range_basis(stacked.observability(system.A, system.C, length)).shape[1] if blind else 0
        if length * system.outputs - taken > degree + unknown_scale:
            return length
        length += 1
