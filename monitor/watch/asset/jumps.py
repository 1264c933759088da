"""Sudden steps in a residual that is smooth, and wanders too far for its level to show them.

A step is measured on the median of five samples, so a spike makes none. It is then held as a bias until the residual
comes back, or until the wander has had time to hide where it was.
"""

import math

import numpy as np
import scipy

from monitor.core.arrays import Floats, Ints, Row, inlined
from monitor.watch.asset.drift import running_mean

HELD_SAMPLES = 200

# Chosen on the tuning sets of the asset benchmark.
_MARGIN = 1.3
_LEAD_IN = 48  # samples, in which the inputs' means still settle
_PAUSE = 16

JUMP = np.dtype(
    [
        *[(name, "<i8") for name in ("seen", "held_until", "paused_until")],
        ("recent", "<f8", 5),
        ("mean", "<f8"),  # of the last few medians
        ("before", "<f8"),  # that mean before the step
        ("bias", "<f8"),
    ]
)


def learn_jumps(time_us: Ints, level: Floats, max_age_us: int, every: float) -> tuple[Floats, float]:
    """The healthy steps, and the size beyond which one is a fault."""
    medians = scipy.ndimage.median_filter(level, 5, mode="mirror")
    steps = medians - running_mean(medians, 2)
    gaps = np.r_[True, np.diff(time_us) > max_age_us]
    steps[np.convolve(gaps, np.ones(_PAUSE))[2 : 2 + len(steps)] > 0] = 0
    return steps, _MARGIN * math.sqrt(max(math.log(every) / math.log(len(steps)), 1)) * float(np.abs(steps).max())


@inlined
def follow_jumps(limit: float, usual: float, state: Row, afresh: bool, seen_anyway: bool, level: float) -> float:
    """The step that is held, plus this sample's own. A level within `usual` is healthy by the view before this one."""
    recent = state.recent
    if afresh or not state.seen:
        recent[:] = level
        state.paused_until = state.seen + _LEAD_IN
        state.before += level - state.mean
        state.mean = level
    state.seen += 1
    recent[state.seen % 5] = level
    low = max(min(recent[0], recent[1]), min(recent[2], recent[3]))
    high = min(max(recent[0], recent[1]), max(recent[2], recent[3]))
    median = max(min(low, high), min(max(low, high), recent[4]))
    step = median - state.mean
    undone = (state.bias * step < 0 and abs(step) > limit) or (median - state.before) * np.sign(state.bias) < limit / 2
    if seen_anyway or (state.bias and (undone or state.seen > state.held_until)):
        state.bias, state.paused_until = 0.0, max(state.paused_until, state.seen + _PAUSE)
    recovers = not state.bias and step * state.mean < 0 and abs(state.mean) > usual
    if recovers or state.seen <= state.paused_until:
        state.mean, step = median, 0.0
    elif abs(step) > limit:
        state.before = state.before if state.bias else state.mean
        state.bias, state.held_until = state.bias + step, state.seen + HELD_SAMPLES
        state.mean, step = median, 0.0
    else:
        state.mean += step / 2
    return float(state.bias + step)
