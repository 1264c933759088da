"""Channels that wrap round, such as a heading or a wind direction."""

import math
from typing import Literal

import numpy as np

from monitor.core.arrays import Floats, inlined

Declared = bool | Literal["degrees", "radians"]  # what a user says of a channel; False leaves it to the data

DEGREES, RADIANS = 360.0, 2 * math.pi

_ROUNDING = 1e-3  # of a turn: 2π may be logged as 6.284
_LONGEST_CROSSING = 1 / 6  # of a turn. Between independent values all over the range it is 0.35
_RARER_DIRECTION = 0.2  # of the crossings. A saw-tooth or a counter crosses one way only
_OFF_SHARE = 0.05
_SECTORS, _EMPTY_SECTOR = 12, 0.003
_WIDEST_RADIANS_SD = 0.25  # 14°. Chosen: an angle in radians that strays more has mostly wrapped too


def find_turn(values: Floats) -> float | None:
    """360 or 2π if the values cross between the two ends of such a range, both ways and by ordinary steps.

    `values` are finite and in time order. The range starts at 0, or has 0 in its middle.
    """
    if len(values) < 3:
        return None
    low, high = float(values.min()), float(values.max())
    for turn in (RADIANS, DEGREES):
        slack = _ROUNDING * turn
        for start in (0.0, -turn / 2):
            if start - slack <= low and high <= start + turn + slack and _wraps(values, start, turn):
                return turn
    return None


def turn_of(values: Floats, declared: Declared) -> float | None:
    """The turn of a channel, if it is an angle. One of no stated unit is in degrees, unless it is small and steady."""
    if isinstance(declared, str):
        return DEGREES if declared == "degrees" else RADIANS
    if (found := find_turn(values)) or not declared:
        return found
    small = values.min() >= -RADIANS / 2 and values.max() <= RADIANS
    return RADIANS if small and 0 < wrapped(values - values[0], RADIANS).std() < _WIDEST_RADIANS_SD else DEGREES


def circular_mean(values: Floats, turn: float) -> float:
    """The mean direction: from 0 to `turn`, or within half a turn of 0 if any value is negative."""
    radians = values * (RADIANS / turn)
    mean = math.atan2(np.sin(radians).sum(), np.cos(radians).sum()) * turn / RADIANS
    return mean if values.min() < 0 else mean % turn


def wrapped(difference: Floats, turn: float) -> Floats:
    """Differences of angles the short way round, from −turn / 2 to turn / 2."""
    return np.asarray(difference - turn * np.floor(difference / turn + 0.5))


def unwrapped(values: Floats, middle: float, turn: float) -> Floats:
    """The same directions, each within half a turn of `middle`."""
    with np.errstate(invalid="ignore"):  # a bad sample may be infinite
        return np.asarray(values - turn * np.floor((values - middle) / turn + 0.5))


@inlined
def short_way(difference: float, turn: float) -> float:
    """`wrapped` for kernels. A turn of 0 is that of a channel which is no angle."""
    return float(difference - turn * np.floor(difference / turn + 0.5)) if turn else difference


def _wraps(values: Floats, start: float, turn: float) -> bool:
    steps = np.diff(values)
    crossing = np.abs(steps) > turn / 2
    ordinary = np.abs(steps[~crossing & (steps != 0)])
    if not crossing.any() or not len(ordinary):
        return False
    upward = float(np.mean(steps[crossing] > 0))
    # A long step is likelier to cross than a short one, so crossings are compared with the long ones.
    longest = min(2 * float(np.quantile(ordinary, 0.9)), _LONGEST_CROSSING * turn)
    if np.histogram(values, _SECTORS, (start, start + turn))[0].min() > _EMPTY_SECTOR * len(values):
        longest = _LONGEST_CROSSING * turn  # a wind that comes from all sides veers fastest when it is calm
    short = np.median(turn - np.abs(steps[crossing])) <= longest
    return bool(short and min(upward, 1 - upward) >= _RARER_DIRECTION and not _is_on_off(values, start + turn / 2))


def _is_on_off(values: Floats, middle: float) -> bool:
    """Whether one half of the range holds a single common value, and the other many."""
    few, many = sorted((values[values < middle], values[values >= middle]), key=np.ptp)
    return bool(np.ptp(few) == 0 and len(few) > _OFF_SHARE * len(values) and len(np.unique(many)) > 3)
