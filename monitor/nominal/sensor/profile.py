"""A sensor's profile: how often it reports, repeats itself and marks its readings as bad, and its special values."""

import math
from dataclasses import replace

import numpy as np

from monitor.core.arrays import Floats
from monitor.core.readings import Readings
from monitor.core.records import Record
from monitor.core.times import SECOND_US
from monitor.density.samples import LARGEST_VALUE
from monitor.nominal.sensor.angles import Declared, circular_mean, turn_of, unwrapped
from monitor.nominal.sensor.error_codes import find_error_codes
from monitor.nominal.sensor.pace import Pace, learn_pace
from monitor.nominal.sensor.rest import find_rest_value
from monitor.nominal.stretches import equal_runs, stretches

NEVER = 2**62

_FEWEST_STUCK = 30
_FEWEST_BAD = 5
_FLAT_RUN = 10
_OFTEN_FLAT = 0.2
_TAIL = 0.005  # twice as far out as this share of Gaussian noise lies is 5 sd


class SensorProfile(Record):
    period_s: float  # the typical step
    longest_gap_s: float  # the longest silence that is still a habit
    repeats: int  # equal values in a row that still count as measurements
    stuck_after: int  # equal values in a row that raise `stuck`
    bad_after: int  # bad samples in a row that raise `bad-quality`
    pace: Pace = Pace()
    error_codes: tuple[float, ...] = ()  # these count as bad samples
    rest_value: float | None = None  # what it reads while the machine is off, which is never `stuck`
    turn: float | None = None  # 360 or 2π, if it is an angle
    # A repeated value is a measurement after all if it lies beyond `reach` of `middle`, or came by a longer step.
    middle: float = 0.0
    reach: float = math.inf
    longest_step: float = math.inf

    @property
    def gap_us(self) -> int:
        """A step longer than this is a gap: what came before says nothing about what follows."""
        return round(min(max(10 * self.period_s, 2 * self.longest_gap_s) * SECOND_US, NEVER))


def learn_sensor_profile(nominal: Readings, angle: Declared = False) -> SensorProfile:
    """Learns a profile from a sensor's own readings: at least two, with a good one among them."""
    codes = find_error_codes(nominal.value[nominal.good])
    nominal = without_codes(nominal, codes)
    values = nominal.value[nominal.good].clip(-LARGEST_VALUE, LARGEST_VALUE)
    rest, turn = find_rest_value(values), turn_of(values, angle)
    habits = learn_series_profile(nominal, rest).changed(error_codes=codes, rest_value=rest, turn=turn)
    if rest is not None:
        values = values[values != rest]
    if turn:
        values = unwrapped(values, circular_mean(values, turn), turn)
    return habits.changed(**_extent(values))


def learn_series_profile(nominal: Readings, rest_value: float | None = None) -> SensorProfile:
    """Learns the timing and repeats of a series, such as a residual, without looking for special values."""
    steps_s = np.diff(nominal.time_us) / SECOND_US
    # One long silence is an outage or a range that was left out. It takes three to make a habit.
    longest_gap_s = np.sort(steps_s)[-min(3, len(steps_s))]
    values = nominal.value[nominal.good]
    starts, runs = equal_runs(values)
    if rest_value is not None:
        runs = runs[values[starts] != rest_value]
    longest = int(runs.max(initial=1))
    stuck_after = max(_FEWEST_STUCK, 10 * longest)
    if runs[runs >= _FLAT_RUN].sum() >= _OFTEN_FLAT * runs.sum():
        stuck_after = max(stuck_after, len(values))
    constant = longest == len(values)
    return SensorProfile(
        period_s=float(np.median(steps_s)),
        longest_gap_s=float(longest_gap_s),
        repeats=NEVER if constant else 1 if longest == 1 else 3 * longest,
        stuck_after=NEVER if constant else stuck_after,
        bad_after=max(_FEWEST_BAD, 3 * int(stretches(~nominal.good)[1].max(initial=0))),
        pace=learn_pace(nominal.time_us),
    )


def without_codes(readings: Readings, codes: tuple[float, ...]) -> Readings:
    """Marks as bad the samples that hold an error code."""
    return replace(readings, good=readings.good & ~np.isin(readings.value, codes)) if codes else readings


def _extent(values: Floats) -> dict[str, float]:
    low, high = np.quantile(values, [_TAIL, 1 - _TAIL])
    steps = np.abs(np.diff(values))
    if not len(steps := steps[steps > 0]):
        return {"middle": values[0]}
    return {
        "middle": (low + high) / 2,
        "reach": max(high - low, 2 * steps.min()),
        "longest_step": 2 * np.quantile(steps, 1 - _TAIL),
    }
