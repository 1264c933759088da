"""A channel's model as one record for the kernels, and the kernel that whitens its samples."""

import math

import numpy as np

from monitor.core.arrays import Bools, Floats, Ints, Row, Rows, inlined, kernel
from monitor.density.mixture import Mixture
from monitor.nominal.level.guard import LARGEST_INNOVATION, TABLE_SIZE, tabulate
from monitor.nominal.level.model import ChannelModel
from monitor.nominal.level.whitening import MOST_LAGS
from monitor.nominal.sensor.angles import short_way
from monitor.nominal.sensor.pace import FASTER, PACE_FIELDS, PACE_STATE_FIELDS, SLOWER, Pace, is_due, note_time

MODEL = np.dtype(
    [
        ("centre", "f8"),
        ("scale", "f8"),
        ("order", "i8"),
        ("coefficients", "f8", MOST_LAGS),
        ("gain", "f8"),
        ("information", "f8"),
        ("far_level", "f8"),
        ("gap_us", "i8"),
        ("turn", "f8"),
        ("unjudged", "f8", 2),
        *PACE_FIELDS,
        # For samples that come slower: levels k periods apart are taken to correlate by lag_one · decay^(k − 1).
        ("level_sd", "f8"),
        ("lag_one", "f8"),
        ("decay", "f8"),
        ("table", "f4", TABLE_SIZE),
    ]
)
FILTER_STATE = np.dtype(
    [
        ("lags", "<f8", MOST_LAGS),
        ("filled", "<i8"),
        ("suspect", "<f8"),  # how far the latest lag lay from its prediction, if wildly; else 0
        ("time_us", "<i8"),
        ("step_us", "<i8"),
        ("deviation", "<f8"),  # of an angle's latest value from the centre
        *PACE_STATE_FIELDS,
    ]
)
SAMPLE = np.dtype([("time_us", "i8"), ("level", "f8"), ("innovation", "f8")])

_WILD_SD = 4.0
_OPPOSITE = 3 / 8  # of a turn: from there on an angle may be on either side
# Levels are kept in single precision, and squared.
LARGEST_LEVEL = 1e30


def compile_model(row: Row, model: ChannelModel, mixture: Mixture, gap_us: int, pace: Pace | None = None) -> None:
    """Fills a zeroed MODEL record. `mixture` is of the innovations, in the channel's unit."""
    for name in ("centre", "scale", "gain", "information", "far_level", "level_sd"):
        row[name] = getattr(model, name)
    row["order"] = len(model.coefficients)
    row["coefficients"][: len(model.coefficients)] = model.coefficients
    row["gap_us"] = gap_us
    row["turn"], row["unjudged"] = model.turn or 0.0, model.unjudged or np.nan
    row["period_us"], row["least_lag"], row["most_lag"] = (pace or Pace()).compile()
    # The decay that gives long sums the variance which the filter says they have.
    correlations = (1 / (model.gain * model.level_sd) ** 2 - 1) / 2
    if 0 < model.lag_one < correlations:
        row["lag_one"], row["decay"] = model.lag_one, 1 - model.lag_one / correlations
    tabulate(mixture, model.scale, row["table"])


@kernel
def whiten(models: Rows, states: Rows, spans: Ints, time_us: Ints, value: Floats, usable: Bools, samples: Rows) -> Ints:
    """Turns the rows of each span (slot, start, stop) into samples, and returns the spans that those fill.

    Rows that are not usable yield none, nor do those of a stop, those that fill the filter at the start or after a
    gap, or those that come faster than the nominal period.
    """
    filled = spans.copy()
    count = 0
    for i in range(len(spans)):
        model, state = models[spans[i, 0]], states[spans[i, 0]]
        filled[i, 1] = count
        for row in range(spans[i, 1], spans[i, 2]):
            change = note_time(model, state, time_us[row])
            if not usable[row] or model.unjudged[0] <= value[row] <= model.unjudged[1]:
                continue
            if change == FASTER and not is_due(model, state, time_us[row]):
                continue
            deviation = _turned(model, state, value[row]) if model.turn else value[row] - model.centre
            level = min(max(deviation / model.scale, -LARGEST_LEVEL), LARGEST_LEVEL)
            innovation = _filter(model, state, time_us[row], level, change == SLOWER) if model.order else level
            if not np.isnan(innovation):
                sample = samples[count]
                sample.time_us, sample.level = time_us[row], level
                sample.innovation = min(max(innovation, -LARGEST_INNOVATION), LARGEST_INNOVATION)
                count += 1
        filled[i, 2] = count
    return filled


@kernel
def replace_levels(models: Rows, spans: Ints, filled: Ints, time_us: Ints, biases: Floats, samples: Rows) -> None:
    """Gives each sample that `whiten` made of `spans` the level of its row in `biases`, unless that is NaN."""
    for i in range(len(spans)):
        row, scale = spans[i, 1], models[spans[i, 0]].scale
        for n in range(filled[i, 1], filled[i, 2]):
            while time_us[row] < samples[n].time_us:
                row += 1
            if not np.isnan(biases[row]):
                samples[n].level = min(max(biases[row] / scale, -LARGEST_LEVEL), LARGEST_LEVEL)


@inlined
def _turned(model: Row, state: Row, value: float) -> float:
    """An angle's deviation from the centre. A steady one that has turned right round keeps to one side."""
    deviation = short_way(value - model.centre, model.turn)
    opposite = min(abs(deviation), abs(state.deviation)) > _OPPOSITE * model.turn > model.far_level * model.scale
    if opposite and deviation * state.deviation < 0:
        deviation += math.copysign(model.turn, state.deviation)
    state.deviation = deviation
    return deviation


@inlined
def _slow_filter(model: Row, step_us: int) -> tuple[float, float]:
    """The one coefficient for a step of several periods, and the sd that its errors, or long sums of them, have."""
    periods = step_us / model.period_us
    coefficient = model.lag_one * model.decay ** (periods - 1)
    long_run = (1 - coefficient) ** 2 * (1 + 2 * coefficient / (1 - model.decay**periods))
    return coefficient, max(model.level_sd * math.sqrt(max(1 - coefficient**2, long_run)), 1.0)


@inlined
def _filter(model: Row, state: Row, time_us: int, level: float, slower: bool) -> float:
    step_us = time_us - state.time_us if state.filled else 0
    # A sensor that has slowed down for good makes one gap, not an endless series of them.
    if step_us > model.gap_us and step_us // 4 > state.step_us:
        state.filled, state.suspect = 0, 0.0
    state.time_us, state.step_us = time_us, step_us
    # The filter must not learn to expect a level that health never reaches.
    lag = min(max(level, -model.far_level), model.far_level)
    innovation = np.nan
    if state.filled < model.order:
        state.filled += 1
    else:
        prediction, first, sd = 0.0, model.coefficients[0], 1.0
        if slower and step_us > model.period_us:
            first, sd = _slow_filter(model, step_us)
            prediction = first * state.lags[0]
        else:
            for k in range(model.order):
                prediction += model.coefficients[k] * state.lags[k]
        # Only the sample after a wild one tells a spike, which must not echo through the lags, from a jump.
        without_spike = prediction - first * state.suspect
        if abs(level - without_spike) < abs(level - prediction):
            state.lags[0] -= state.suspect
            prediction = without_spike
        innovation = (level - prediction) / sd if slower else level - prediction
        state.suspect = lag - prediction if abs(innovation) > _WILD_SD else 0.0
    for k in range(model.order - 1, 0, -1):
        state.lags[k] = state.lags[k - 1]
    state.lags[0] = lag
    return innovation
