"""The curves that a history is compared with. Each is 0 until its onset, and 1 at the last sample."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from monitor.core.arrays import Bools, Floats

# A number from 0 to 1 picks the shape, so the length of each stretch is that shape's prior probability.
_STRAIGHT, _POWER, _EXPONENTIAL, _SETTLING, _STEP = 0.0, 0.25, 0.5, 0.75, 0.875
_POWERS = 0.8, 5.0
_FASTEST_GROWTH, _FASTEST_SETTLING = 10.0, 10.0  # e-foldings since the onset
_SETTLED = 3.0  # e-foldings, after which it is a step that took some time


@dataclass(frozen=True)
class Curves:
    """With u the share of its age that has passed, each is u ** power, or (e ** (growth u) - 1) / (e ** growth - 1)."""

    age: Floats  # at the last sample
    power: Floats
    growth: Floats  # 0 for a power
    is_step: Bools

    @classmethod
    def of(cls, age: Floats, shape: Floats) -> Self:
        power = np.exp(np.interp(shape, [_POWER, _EXPONENTIAL], np.log(_POWERS)))
        growth = _FASTEST_GROWTH * np.interp(shape, [_EXPONENTIAL, _SETTLING], [0, 1]) ** 1.5
        settling = _FASTEST_SETTLING * np.interp(shape, [_SETTLING, _STEP], [0, 1])
        power = np.where((shape > _POWER) & (shape < _EXPONENTIAL), power, 1.0)
        return cls(age, power, np.where(shape < _SETTLING, growth, -settling), shape > _STEP)

    def __getitem__(self, chosen: np.ndarray) -> "Curves":
        return Curves(*(own[chosen] for own in vars(self).values()))

    @property
    def goes_on(self) -> Bools:
        return ~self.is_step & (self.growth > -_SETTLED)

    def at(self, time: Floats) -> Floats:
        """A row for each curve. That of a step means nothing."""
        passed = np.maximum(1 + time / self.age[:, None], 0)
        bent, grows = self.power != 1, self.growth != 0
        passed[bent] **= self.power[bent, None]
        growth = self.growth[grows, None]
        passed[grows] = np.expm1(np.minimum(growth * passed[grows], 200)) / np.expm1(growth)
        return passed

    def reaching(self, height: Floats) -> Floats:
        """The time at which each is so high: 0 if it is already, and infinite if it never will be."""
        height = np.maximum(height, 1)
        with np.errstate(all="ignore"):
            grown = np.log1p(height * np.expm1(self.growth)) / self.growth
            passed = np.where(self.growth == 0, height ** (1 / self.power), grown)
        return np.where(np.isnan(passed), np.inf, np.where(height > 1, (passed - 1) * self.age, 0))
