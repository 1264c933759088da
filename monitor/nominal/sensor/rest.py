"""The exact value at which a channel rests while its machine is off, such as a pump's flow of 0."""

import numpy as np

from monitor.core.arrays import Bools, Floats
from monitor.nominal.sensor.error_codes import RARE_SHARE, find_error_codes, usual_step
from monitor.nominal.stretches import stretches

# All chosen so that the pumps of the BATADAL water network rest, and rounded or clipped noise does not.
_APART_STEPS = 6.0
_STRAYS = 0.05  # of the other samples: those of a start or a stop may lie anywhere
_FEWEST_LEVELS_APART = 3
_FEWEST_LEVELS_AT_EDGE = 20
_PILED_UP = 5.0  # times the count of any level next to it
_LONG_STOP = 8  # samples


def find_rest_value(values: Floats) -> float | None:
    """The value that a good part of the samples hold exactly, apart from the others or at their edge nearer to 0.

    `values` are finite and in time order. Quantised noise, flags and constants have none, and an error code is none.
    """
    if np.count_nonzero(values[1:] == values[:-1]) < RARE_SHARE**2 * len(values):
        return None
    values = values[~np.isin(values, find_error_codes(values))]
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) <= _FEWEST_LEVELS_APART:
        return None
    # A coarse sensor may hold one running value more often than its rest value.
    for level in dict.fromkeys([*np.flatnonzero(levels == 0), counts.argmax(), 0, len(levels) - 1]):
        if counts[level] < RARE_SHARE * len(values):
            continue
        rest, resting = float(levels[level]), values == levels[level]
        if not _may_mean_off(rest, resting, values):
            continue
        beside = np.r_[counts[max(level - 3, 0) : level], counts[level + 1 : level + 4]]
        piled_up = len(levels) > _FEWEST_LEVELS_AT_EDGE and counts[level] > _PILED_UP * beside.max()
        if _lies_apart(rest, resting, values) or (piled_up and _stops_at_edge(rest, resting, values)):
            return rest
    return None


def _may_mean_off(rest: float, resting: Bools, values: Floats) -> bool:
    """0 may. Any other value must recur, and lie far out: else it is likelier that of a frozen sensor."""
    if rest == 0:
        return True
    low, middle, high = np.quantile(values[~resting], [_STRAYS, 0.5, 1 - _STRAYS])
    far_out = abs(rest - middle) > min(abs(middle) / 2, high - low)
    return bool(far_out and not low < rest < high and len(stretches(resting)[0]) > 1)


@np.errstate(over="ignore")
def _lies_apart(rest: float, resting: Bools, values: Floats) -> bool:
    steps, others = np.diff(values), values[~resting]
    running = steps[~resting[1:] & ~resting[:-1] & (steps != 0)]
    if not len(running):
        return False
    far = _APART_STEPS * usual_step(running)
    jumps = np.abs(steps[resting[1:] != resting[:-1]])
    return bool(np.median(jumps) > far and np.mean(np.abs(others - rest) < far) < _STRAYS)


def _stops_at_edge(rest: float, resting: Bools, values: Floats) -> bool:
    """At the edge further from 0 a channel is saturated. Noise that is clipped at an edge does not stay there."""
    others, lengths = values[~resting], stretches(resting)[1]
    below, above = _shares_beside(rest, others)
    at_edge = (below if np.median(others) > 0 else above) < _STRAYS
    by_chance = 1 / (1 - resting.mean())  # the mean run, if samples were independent
    lasting = lengths[lengths >= _LONG_STOP].sum() > lengths.sum() / 2 and lengths.mean() > 2 * by_chance
    return bool(at_edge and lasting)


def _shares_beside(rest: float, others: Floats) -> tuple[float, float]:
    """Of the other samples, those below and those above."""
    below = float(np.mean(others < rest))
    return below, 1 - below
