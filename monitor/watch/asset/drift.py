"""The baseline that follows a residual which wandered in the nominal data, as with a season.

It follows only as far and as fast as that wander gives reason for, so wear outruns it. It holds back while the
residual is far from it, so a sudden fault stands out during a drift.
"""

import math

import numpy as np

from monitor.core.arrays import Floats, Row, inlined, kernel
from monitor.core.times import SECOND_US
from monitor.watch.asset.model import Drift

# Steady noise passes this ratio in 1 fit of 200. All else here was chosen on the tuning sets of the asset benchmark.
WANDER_RATIO = 3.0
_FEWEST_SAMPLES = 256
_MEMORIES_IN_NOMINAL = (0.1, 0.3), (4, 16)  # by the share of wander: a little of it is followed slowly
_SHORTEST_MEMORY, _LONGEST_MEMORY = 64, 2048
_SPEED = 3.0  # times the nominal data's own: a season need not have been at its steepest then
_NOTICED = 1.5
_HOLDS = 0.8  # of the tolerance
_CREEP = 0.125  # tolerances in the time of the envelope's long mean
_ANCHOR_MEMORIES = 8
_RETURNS = 3  # samples

DRIFT = np.dtype([(name, "f8") for name in Drift.model_fields])
BASELINE = np.dtype(
    [
        *[(name, "<i8") for name in ("seen", "time_us", "since_us", "anchored_until", "returns")],
        ("value", "<f8"),
        ("offset", "<f8"),  # a recent mean of the levels
        ("anchor", "<f8"),  # the value when it last began to hold back
    ]
)


def learn_drift(residual: Floats, period_s: float, ratio: float) -> Drift | None:
    """None unless the means of eighths of the range vary `ratio` times as much as those of its 64ths would explain."""
    if len(residual) < _FEWEST_SAMPLES:
        return None
    tamed = residual.clip(*np.quantile(residual, [0.01, 0.99]))
    short = np.array([part.mean() for part in np.array_split(tamed, 64)])
    long = short.reshape(8, 8).mean(axis=1)
    if long.var(ddof=1) <= ratio * np.mean(np.diff(short) ** 2) / 2 / 8:
        return None
    share = min(float(long.var() / tamed.var()), 1.0)
    memory = int(np.clip(len(residual) / np.interp(share, *_MEMORIES_IN_NOMINAL), _SHORTEST_MEMORY, _LONGEST_MEMORY))
    travel = _SPEED * math.sqrt(share) * float(np.ptp(long))
    return Drift(
        memory=memory,
        share=share,
        reach=float(np.abs(running_mean(residual, memory)).max()) + travel,
        speed=travel / (len(residual) * period_s),
        noticed=_NOTICED * float(np.abs(short).max()),
    )


def running_mean(series: Floats, memory: int) -> Floats:
    """At each sample, the exponential mean of those before."""
    start = series[:memory].mean()
    return np.asarray(start + np.r_[0.0, exponential_means(series - start, 1 / memory)[:-1]])


@kernel
def exponential_means(series: Floats, weight: float) -> Floats:
    """After each sample, starting from 0. scipy.signal has this, but takes a second to import."""
    means, mean = np.empty(len(series)), 0.0
    for n in range(len(series)):
        means[n] = mean = weight * series[n] - (weight - 1) * mean
    return means


@inlined
def follow(drift: Row, envelope: Row, state: Row, time_us: int, end_us: int, residual: float, scale: float) -> float:
    """The baseline for this sample, which then moves toward it. `end_us` is the end of the nominal data."""
    if not state.seen:
        state.since_us, state.time_us = min(end_us, time_us), time_us
    speed, baseline = drift.speed * (1 / SECOND_US), state.value
    reach = drift.reach + speed * (time_us - state.since_us)
    creep = max(speed * (time_us - state.time_us), _CREEP * envelope.long / envelope.window)
    state.seen, state.time_us = state.seen + 1, time_us
    if state.seen <= envelope.window and drift.share > 0.5:  # it may be anywhere by now
        state.value = min(max(baseline + (residual - baseline) / state.seen, -reach), reach)
        return float(state.value)
    level = min(max((residual - baseline) / scale, -2 * envelope.short), 2 * envelope.short)
    state.offset += (level - state.offset) * min(2 / envelope.window, 0.25)
    holds = abs(state.offset) >= _HOLDS * envelope.long
    step = min(max(level, -envelope.short), envelope.short) * scale / drift.memory
    if holds:
        step = math.copysign(min(creep, abs(residual - baseline)), state.offset)
        if state.seen > state.anchored_until:
            state.anchor, state.anchored_until = baseline, state.seen + _ANCHOR_MEMORIES * drift.memory
    # When a fault ends, what the baseline has taken up of it must not pass for a fault the other way.
    anchor = state.anchor if state.seen <= state.anchored_until else baseline
    if abs(baseline) < 2 * envelope.long and abs(residual) < abs(residual - anchor):
        anchor = 0.0
    far = abs(level) > _HOLDS * envelope.short or (holds and state.offset * (anchor - baseline) > 0)
    state.returns = state.returns + 1 if far and abs(residual - anchor) < abs(residual - baseline) / 2 else 0
    if state.returns == _RETURNS:
        baseline, step, state.offset, state.anchored_until = anchor, 0.0, 0.0, 0
    state.value = min(max(baseline + step, -reach), reach)
    return float(baseline)
