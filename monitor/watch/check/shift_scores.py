"""From a detector's outputs to the bias, its error and β."""

import math

import numpy as np

from monitor.checks.shift.levels import reconcile, standard_error
from monitor.core.arrays import Floats, Ints, Rows, inlined, kernel
from monitor.watch.results import Scores

_TABLED, _NODES_PER_UNIT = 6, 512
_NODES = np.linspace(-_TABLED, _TABLED, 2 * _TABLED * _NODES_PER_UNIT + 1)
_ERFC = np.array([(x, math.erfc(x), -2 / math.sqrt(math.pi) * math.exp(-x * x)) for x in _NODES])


def as_scores(
    detector: str, models: Rows, rules: Rows, labels: Rows, spans: Ints, samples: Rows, outputs: Rows
) -> Scores:
    """The rows of `spans` (slot, start, stop). `labels` gives each slot's key, χ² threshold and method."""
    count = int((spans[:, 2] - spans[:, 1]).sum())
    whole, real = np.empty((3, count), np.int64), np.empty((4, count))
    _describe(models, rules, labels, spans, samples, outputs, whole, real)
    watch, time_us, onset_us = whole
    statistic, bias, bias_sd, beta = real
    return Scores(detector, watch, time_us, statistic, bias, bias_sd, beta, onset_us, np.zeros(count, np.int64))


@inlined
def _erfc(x: float) -> float:
    """From the nearest tabled point, by Taylor's series: faster than the library's, and good to eight digits."""
    if not abs(x) < _TABLED:
        return math.erfc(x)
    node = int((x + _TABLED) * _NODES_PER_UNIT + 0.5)
    near, value, slope = _ERFC[node, 0], _ERFC[node, 1], _ERFC[node, 2]
    step = x - near
    return float(value + slope * step * (1 - step * (near - step * (2 * near * near - 1) * (1 / 3))))


@inlined
def _centre(shift: float, information: float, count: int) -> float:
    return abs(shift) * math.sqrt(count * information / 2)


@inlined
def _within(line: float, centre: float) -> float:
    return (_erfc(centre - line) - _erfc(centre + line)) / 2


@kernel
def miss_probability(threshold: float, shift: float, information: float, count: int) -> float:
    """β in one dimension, where the non-central χ² is the square of a shifted Gaussian."""
    return _within(math.sqrt(threshold), _centre(shift, information, count))


@kernel
def _describe(
    models: Rows, rules: Rows, labels: Rows, spans: Ints, samples: Rows, outputs: Rows, whole: Ints, real: Floats
) -> None:
    out = 0
    for slot, start, stop in spans:
        model, rule, label = models[slot], rules[slot], labels[slot]
        # Read once: the compiler cannot tell that the output does not overwrite them.
        gain, scale, information, exact = model.gain, model.scale, model.information, label.exact
        line, error_scale = math.sqrt(label.chi2), scale / math.sqrt(label.relative_accuracy)
        first = out
        for row in range(start, stop):
            output = outputs[row]
            bias, error = output.shift / gain, standard_error(rule, output.age)
            if not exact:
                bias = reconcile(rule, bias, output.level, output.age)
            centre = _centre(bias * gain, information, output.age)
            whole[0, out], whole[1, out], whole[2, out] = label.key, samples[row].time_us, output.onset_us
            real[0, out], real[1, out], real[2, out] = output.statistic, bias * scale, error * error_scale
            real[3, out] = centre
            out += 1
        # A loop of its own, in which the processor can overlap the look-ups of several rows.
        for row in range(first, out):
            real[3, row] = _within(line, real[3, row])
