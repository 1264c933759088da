"""The Detectability page's figures. Lines are theory, and markers are simulated."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from monitor.core.arrays import Floats
from monitor.core.times import duration_in_words
from monitor.offline.detectability import MOST_SAMPLES, Comparison, Outlook
from monitor.offline.detectability_trials import Trials
from monitor.offline.detection_limits import roc
from monitor.ui.chart_style import BLUE, GREY, SERIES, TEAL, Figure, Spec, faint, figure, titled

_HEIGHT = 310
_POINTS = 48
_WATCH = {"color": BLUE, "width": 2.5}
_IDEAL = {"color": TEAL, "width": 2, "dash": "dash"}
_GAUSSIAN = {"color": GREY, "width": 2, "dash": "dot"}
_PROBABILITY = {"range": [-0.03, 1.03], "tickformat": ".0%", "hoverformat": ".1%"}
_PLAIN_LOG = {"type": "log", "dtick": "D2", "tickformat": "~g", "hoverformat": ".3~g"}


@dataclass(frozen=True)
class Question:
    """Will a shift of `bias` be caught within `samples`?"""

    outlook: Outlook
    unit: str
    bias: float
    samples: int

    def biases(self, count: int) -> Floats:
        """Evenly spread on a log scale, over all that is of interest."""
        ideal = float(self.outlook.noncentrality(1.0, self.samples)) ** -0.5 if self._visible else self.bias
        known = [ideal, self.outlook.smallest, self.outlook.surely_caught(self.samples), self.bias]
        finite = [each for each in known if 0 < each < np.inf]
        return np.geomspace(min(finite) / 1.5, max(finite) * 3, count)

    def simulated_biases(self) -> list[float]:
        """The one asked about comes first, and then that of the ROC."""
        return [self.bias, self.roc_bias, *self.biases(9)[2:-1].tolist()]

    @property
    def roc_bias(self) -> float:
        """The one asked about, unless its ROC would be a flat line at 100%."""
        noncentrality = float(self.outlook.noncentrality(self.bias, self.samples))
        return self.bias if noncentrality < 25 else float(f"{self.bias * 3 / noncentrality**0.5:.2g}")

    @property
    def _visible(self) -> bool:
        return bool(self.outlook.noncentrality(1.0, self.samples) > 0)


def _line(name: str, x: Floats, y: Any, line: Spec) -> Spec:
    return {"name": name, "x": x, "y": _drawable(y), "mode": "lines", "line": line}


def _dots(name: str, x: Floats, y: Any, line: Spec) -> Spec:
    marker = {"color": line["color"], "size": 8, "symbol": "circle" if line is _WATCH else "diamond-open"}
    return {"name": f"{name}, simulated", "x": x, "y": _drawable(y), "mode": "markers", "marker": marker}


def _drawable(values: Any) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)


def _figure(traces: list[Spec], xaxis: Spec, yaxis: Spec, mark: float | None = None) -> Figure:
    upright = {"type": "line", "x0": mark, "x1": mark, "y0": 0, "y1": 1, "yref": "paper", "layer": "below"}
    shapes = [] if mark is None else [upright | {"line": {"color": faint(GREY, 0.6), "width": 1}}]
    return figure(traces, _HEIGHT, xaxis=xaxis, yaxis=yaxis, shapes=shapes, showlegend=True, margin={"t": 28})


def _samples_axis(outlook: Outlook, quantity: str) -> Spec:
    return titled(quantity, f"samples, {duration_in_words(outlook.fitted.period_s)} apart") | _PLAIN_LOG


def _miss_lines(outlook: Outlook, x: Floats, missed: Any, bias: float | Floats, samples: int | Floats) -> list[Spec]:
    return [
        _line("This watch", x, missed, _WATCH),
        _line("Ideal test (β)", x, outlook.beta(bias, samples), _IDEAL),
        _line("Gaussian test", x, outlook.beta(bias, samples, gaussian=True), _GAUSSIAN),
    ]


def miss_against_bias(question: Question, trials: Trials | None) -> Figure:
    outlook, biases, count = question.outlook, question.biases(_POINTS), np.array([float(question.samples)])
    traces = _miss_lines(outlook, biases, [outlook.miss(bias, count)[0] for bias in biases], biases, question.samples)
    if trials:
        traces.append(_dots("Watch", trials.biases, trials.missed(count)[:, 0], _WATCH))
        traces.append(_dots("Ideal", trials.biases, trials.beta, _IDEAL))
    xaxis = titled("Bias", question.unit) | _PLAIN_LOG
    return _figure(traces, xaxis, titled("Chance of a miss") | _PROBABILITY, question.bias)


def miss_against_samples(question: Question, trials: Trials | None) -> Figure:
    outlook, bias = question.outlook, question.bias
    most = min(max(3 * question.samples, 4 * outlook.delay(bias)), MOST_SAMPLES)
    counts = np.unique(np.rint(np.geomspace(1, most, 2 * _POINTS)))
    traces = _miss_lines(outlook, counts, outlook.miss(bias, counts), bias, counts)
    if trials:
        traces.append(_dots("Watch", counts[::5], trials.missed(counts[::5])[0], _WATCH))
        traces.append(_dots("Ideal", np.array([float(trials.samples)]), trials.beta[:1], _IDEAL))
    xaxis = _samples_axis(outlook, "Time since the shift")
    return _figure(traces, xaxis, titled("Chance of a miss") | _PROBABILITY, question.samples)


def delay_against_bias(question: Question, trials: Trials | None) -> Figure:
    outlook, biases = question.outlook, question.biases(_POINTS)
    traces = [_line("This watch", biases, [outlook.delay(bias) for bias in biases], _WATCH)]
    if trials:
        traces.append(_dots("Watch", trials.biases, trials.mean_delay, _WATCH))
    xaxis = titled("Bias", question.unit) | _PLAIN_LOG | {"range": np.log10(biases[[0, -1]]).tolist()}
    return _figure(traces, xaxis, _samples_axis(outlook, "Delay"), question.bias)


def roc_figure(question: Question, trials: Trials | None) -> Figure:
    outlook, alphas = question.outlook, np.geomspace(1e-6, 0.999, _POINTS)
    traces = [
        _line(
            name, alphas, roc(float(outlook.noncentrality(question.roc_bias, question.samples, gaussian)), alphas), line
        )
        for name, gaussian, line in (("Ideal test", False, _IDEAL), ("Gaussian test", True, _GAUSSIAN))
    ]
    traces.append(_line("Guessing", alphas, alphas, {"color": faint(GREY, 0.5), "width": 1}))
    if trials:
        measurable = np.geomspace(5 / len(trials.healthy), 0.7, 7)
        traces.append(_dots("Ideal", measurable, trials.roc(1, measurable), _IDEAL))
    xaxis = titled("Chance that one test alarms falsely") | {"type": "log", "dtick": 1, "hoverformat": ".2~g"}
    return _figure(traces, xaxis, titled("Chance of detection") | _PROBABILITY, outlook.fitted.config.alpha)


def comparison_figure(question: Question, comparison: Comparison) -> Figure:
    traces = [
        _line(name, np.array(comparison.lengths), sizes[:, question.outlook.index], {"color": colour, "dash": dash})
        | {"mode": "lines+markers"}
        for name, sizes, colour, dash in zip(
            comparison.tests, comparison.sizes, SERIES, ("solid", "dash", "dot"), strict=False
        )
    ]
    xaxis = _samples_axis(question.outlook, "Window") | {"tickvals": comparison.lengths}
    return _figure(traces, xaxis, titled("Smallest fault", question.unit) | _PLAIN_LOG)
