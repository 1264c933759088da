"""How far a sensor is from what is expected, and whether that is growing."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from monitor.core.arrays import Floats

Trend = Literal["worse", "steady", "easing"]

_BLOCKS, _LATER = 12, 8  # the first third is left out, since a step may take that long to settle
_RISING_PAIRS = 23  # of the 28 among the later blocks: independent noise gets so many 1.6% of the time (Kendall)
# Chosen, not measured:
_LEAST_CHANGE = 0.1  # of the departure; an operator would not call less a change
_JUMP = 1.5  # the last block against all before it, for a fault that has only just begun to run away
_SEEN = 0.2  # of the alarm's size. With less, the alarm rests on another formula than these residuals do


@dataclass(frozen=True)
class Departure:
    """Observed less expected. For a limit, `expected` is that limit, and for noise both are spreads."""

    size: float
    unit: str
    expected: float | None = None
    scatter: float = 0.0  # the width of the healthy band, if it is known

    @property
    def observed(self) -> float | None:
        return None if self.expected is None else self.expected + self.size

    @property
    def percent(self) -> float | None:
        """None where what is expected cannot be told from 0."""
        if self.expected is None or abs(self.expected) <= self.scatter / 2:
            return None
        return share if math.isfinite(share := 100 * self.size / abs(self.expected)) else None


def trend_of(residuals: Floats, size: float) -> Trend | None:
    """`residuals` run from the onset to now, and `size` is the alarm's. None if they cannot tell.

    >>> ramp = np.arange(48.0)
    >>> trend_of(ramp, 40), trend_of(-ramp, -40), trend_of(48 - ramp, 9), trend_of(9 + ramp % 2, 9)
    ('worse', 'worse', 'easing', 'steady')
    """
    if len(residuals) < 2 * _BLOCKS:
        return None
    blocks = np.sign(size) * np.array([np.median(block) for block in np.array_split(residuals, _BLOCKS)])
    if not blocks.max() > _SEEN * abs(size):
        return None
    later = blocks[-_LATER:]
    steps = (later - later[:, None])[np.triu_indices(_LATER, 1)]
    changed = abs(later[-2:].mean() - later[:2].mean()) > _LEAST_CHANGE * abs(np.median(later))
    if later[-1] < later[:-1].min() / _JUMP:
        return "easing"
    if (changed and (steps > 0).sum() >= _RISING_PAIRS) or later[-1] > _JUMP * abs(later[:-1]).max():
        return "worse"
    return "easing" if changed and (steps < 0).sum() >= _RISING_PAIRS else "steady"
