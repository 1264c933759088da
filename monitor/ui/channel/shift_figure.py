"""The nominal mixture, and that mixture shifted by an alarm's bias, over a histogram of recent samples."""

import numpy as np

from monitor.alarms.alarm import Alarm
from monitor.core.arrays import Floats
from monitor.density.mixture import Mixture
from monitor.ui.chart_style import BLUE, GREY, RED, Figure, Spec, faint, figure, titled
from monitor.ui.density_curves import bin_edges
from monitor.watch.fitted import FittedWatch


def innovation_shift(fitted: FittedWatch, alarm: Alarm) -> Floats | None:
    """How far the alarm's bias moves each of the innovations."""
    biases = {share.channel: share.bias for share in alarm.diagnosis.shares} | {alarm.channel: alarm.bias or 0.0}
    lasting = np.array([biases.get(name, 0.0) for name in fitted.config.channels])
    return fitted.gain @ lasting if lasting.any() else None


def innovations_in_words(fitted: FittedWatch) -> str:
    """A model that predicts from past samples follows part of a shift, so its errors are not the chart's residuals."""
    whole = np.allclose(fitted.gain, np.eye(len(fitted.gain)))
    return "Observed less expected" if whole else "Error of prediction"


def shift_figure(mixture: Mixture, values: Floats, shift: float | None, across: Spec) -> Figure:
    """`mixture` has one dimension, and `across` is its axis."""
    traces = []
    sd = float(np.sqrt(mixture.covariance[0, 0]))
    centres = mixture.mean[0] + np.array([0.0] if shift is None else [0.0, shift])
    # Each bell gets points of its own, so that it stays smooth however far apart the two lie.
    x = np.unique(centres[:, None] + np.linspace(-4 * sd, 4 * sd, 161))
    if len(values := values[np.isfinite(values)]):
        edges = bin_edges(values, mixture)
        heights = np.histogram(values, edges)[0] / len(values) / np.diff(edges)
        look = {"marker": {"color": faint(BLUE, 0.45), "line": {"width": 0}}, "name": f"{len(values):,} samples"}
        traces.append({"type": "bar", "x": (edges[:-1] + edges[1:]) / 2, "y": heights, "width": np.diff(edges), **look})
    for name, offset, line in (("Nominal", 0.0, {"color": GREY}), ("Shifted", shift, {"color": RED, "dash": "dash"})):
        if offset is not None:
            density = np.exp(mixture.logpdf(x - offset))
            traces.append({"type": "scatter", "mode": "lines", "x": x, "y": density, "name": name, "line": line})
    across = across | {"fixedrange": True}
    upward = titled("How often") | {"showticklabels": False, "fixedrange": True, "rangemode": "tozero"}
    looks = {"legend": {"font": {"size": 11}}, "margin": {"l": 26, "t": 40, "b": 48}}
    return figure(traces, 240, xaxis=across, yaxis=upward, hovermode=False, showlegend=True, **looks)
