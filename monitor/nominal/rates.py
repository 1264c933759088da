"""A channel's rate of change, for counters and other things with no steady level."""

import numpy as np

from monitor.arrays import Bools, Floats
from monitor.nominal.angles import wrapped
from monitor.nominal.readings import Readings
from monitor.times import SECOND_US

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


def without_dropouts(readings: Readings, reset_step: float, longest_step_us: int) -> Readings:
    """Marks as bad the zeros that a counter has just fallen to. Only its next value tells if that was a reset."""
    zero = readings.good & (readings.value == 0)
    if not reset_step or not zero.any():
        return readings
    rows = np.arange(len(readings))
    before = np.maximum.accumulate(np.where(readings.good & ~zero, rows, -1))
    lately = (readings.time_us - readings.time_us[before]) // _LONGEST_DROPOUT <= longest_step_us
    fell = (before >= 0) & (np.abs(readings.value[before]) > abs(reset_step))
    return Readings(readings.time_us, readings.value, readings.good & ~(zero & fell & lately))


@np.errstate(over="ignore")  # a step too large for a double gives no rate
def rates(
    readings: Readings, reset_step: float, longest_step_us: int, turn: float | None = None, slower: Bools | None = None
) -> Readings:
    """Change per second since the good sample before. There is none across a reset, a rollover or a gap.

    The step to a sample that is marked as `slower` is a new logging period, and no gap.
    """
    good = np.flatnonzero(readings.good)
    steps, steps_us = np.diff(readings.value[good]), np.diff(readings.time_us[good])
    steps = wrapped(steps, turn) if turn else steps
    known = steps_us <= longest_step_us
    if slower is not None:
        known |= slower[good[1:]]
    if reset_step:
        known &= steps / reset_step < 1
    value = np.full(len(readings), np.nan)
    value[good[1:][known]] = steps[known] * SECOND_US / steps_us[known]
    return Readings(readings.time_us, value, np.isfinite(value))
