"""A channel's rate of change, for counters and other things with no steady level."""

import numpy as np

from monitor.core.arrays import Floats, inlined
from monitor.core.times import SECOND_US
from monitor.nominal.sensor.angles import short_way

_ONE_WAY = 0.8  # of the steps that move at all
_LONGEST_DROPOUT = 10  # times the longest step that gives a rate: some 30 samples


def learn_reset_step(values: Floats) -> float:
    """The signed step beyond which a channel that moves one way has been reset; 0 if it moves both ways."""
    steps = np.diff(values)
    for direction in (1, -1):
        forward = steps[direction * steps > 0]
        if len(forward) and len(forward) >= _ONE_WAY * np.count_nonzero(steps):
            return -3 * direction * float(np.quantile(np.abs(forward), 0.75))
    return 0.0


@inlined
def is_dropout(previous: float, value: float, step_us: int, reset_step: float, longest_step_us: int) -> bool:
    """Whether a counter has just fallen to 0. That counts as a bad sample: only its next value tells of a reset."""
    fell = value == 0 and reset_step != 0 and abs(previous) > abs(reset_step)
    return fell and step_us // _LONGEST_DROPOUT <= longest_step_us


@inlined
def rate_of(step: float, step_us: int, reset_step: float, turn: float) -> float:
    """Change per second. NaN across a reset or a rollover, and for a step too large for a double."""
    step = short_way(step, turn)
    rate = step * SECOND_US / step_us
    return rate if np.isfinite(rate) and (reset_step == 0 or step / reset_step < 1) else np.nan
