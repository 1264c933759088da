"""The faults that a state-space watch tells apart."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from monitor.core.arrays import Floats, Ints
from monitor.core.errors import InputError
from monitor.statespace import stacked
from monitor.statespace.model import StateSpace
from monitor.statespace.options import LONGEST_WINDOW, FaultDirection


@dataclass(frozen=True)
class Directions:
    """A column of Bf and Df for each name."""

    system: StateSpace
    names: tuple[str, ...]
    Bf: Floats
    Df: Floats

    @staticmethod
    def of(
        system: StateSpace, given: Sequence[FaultDirection], outputs: Sequence[str], inputs: Sequence[str]
    ) -> "Directions":
        """Those given, or else each sensor and each input."""
        if not given:
            names = (*(f"sensor {name}" for name in outputs), *(f"input {name}" for name in inputs))
            return Directions(system, names, *(part[:, : len(names)].copy() for part in stacked.each_channel(system)))
        columns = []
        for each in given:
            B, D = (None if vector is None else np.array(vector)[:, None] for vector in (each.Bf, each.Df))
            B, D = system.entry_matrices(f"Bf of {each.name!r}", B, f"Df of {each.name!r}", D)
            if not (B.any() or D.any()):
                raise InputError(f"fault direction {each.name!r} has no effect: give it a Bf or a Df that is not zero")
            columns.append((B, D))
        Bf, Df = (np.hstack(part) for part in zip(*columns, strict=True))
        return Directions(system, tuple(each.name for each in given), Bf, Df)

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def noise_sd(self) -> Floats:
        """Of each output's innovations: the yardstick for comparing outputs in different units."""
        return np.sqrt(np.diag(self.system.steady.covariance))

    def step_responses(self, length: int) -> Floats:
        """(length, outputs, directions): the outputs after a unit step."""
        responses = stacked.signatures(self.system.A, self.Bf, self.system.C, self.Df, np.ones((length, 1)))
        return responses.reshape(length, *self.Df.shape)

    @cached_property
    def effects(self) -> Floats:
        """(outputs, directions): where a unit fault moves the outputs to; its peak, if that never settles or fades."""
        A, C = self.system.A, self.system.C
        horizon = LONGEST_WINDOW if self.system.radius < 1.001 else 16
        steps = self.step_responses(horizon)
        height = np.abs(steps / self.noise_sd[:, None]).max(axis=1)
        peak = np.asarray(steps[height.argmax(axis=0), :, np.arange(len(self))].T)
        if not self.system.stable:
            return peak
        final = C @ np.linalg.solve(np.eye(len(A)) - A, self.Bf) + self.Df
        return np.where(np.abs(final / self.noise_sd[:, None]).max(axis=0) > 0.1 * height.max(axis=0), final, peak)

    @cached_property
    def main_output(self) -> Ints:
        """For each direction, the output that it moves most."""
        return np.asarray(np.abs(self.effects / self.noise_sd[:, None]).argmax(axis=0))

    @cached_property
    def main_effect(self) -> Floats:
        return np.asarray(self.effects[self.main_output, np.arange(len(self))])

    def step_signatures(self, length: int) -> Floats:
        """(length, outputs, directions): the standardised innovations after a unit step."""
        seen = stacked.as_the_filter_sees(self.system, self.Bf, self.Df)
        return stacked.signatures(*seen, np.ones((length, 1))).reshape(length, *self.Df.shape)

    @cached_property
    def lasting_state(self) -> Floats:
        """(states, directions): the error that a unit fault of long standing leaves in the filter's state."""
        A, B, _, _ = stacked.as_the_filter_sees(self.system, self.Bf, self.Df)
        scale = np.sqrt(np.diag(self.system.diffuse)) + 1e-150
        balanced = (np.eye(len(A)) - A) * scale / scale[:, None]
        return np.asarray(scale[:, None] * np.linalg.lstsq(balanced, B / scale[:, None], rcond=1e-12)[0])

    @cached_property
    def lasting_signatures(self) -> Floats:
        """(outputs, directions): what such a fault leaves in the innovations. An integrator may leave nothing."""
        _, _, C, D = stacked.as_the_filter_sees(self.system, self.Bf, self.Df)
        left, largest = C @ self.lasting_state + D, np.abs(C) @ np.abs(self.lasting_state) + np.abs(D)
        return np.asarray(left * (np.linalg.norm(left, axis=0) > 1e-6 * np.linalg.norm(largest, axis=0)))
