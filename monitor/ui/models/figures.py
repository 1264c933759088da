"""A mixture over its data, and a backtest."""

from collections.abc import Mapping, Sequence

import numpy as np

from monitor.alarms.alarm import Alarm
from monitor.core.arrays import Floats
from monitor.density.mixture import Mixture
from monitor.engine.services.backtest import Backtest
from monitor.ui.chart_style import BLUE, GREY, RED, SLATE, TEAL, VIOLET, Figure, Spec, TimeAxis, faint, figure, titled
from monitor.ui.density_curves import (
    bin_edges,
    component_densities,
    enclosed_shares,
    pair_marginal,
    quantile_pairs,
)
from monitor.ui.markup import in_chart
from monitor.ui.signal_stack import Signal, Stretches, stretch_trace
from monitor.ui.words import VERDICTS
from monitor.watch.selection import Span

MOST_COMPONENTS = 40
MOST_DOTS = 800
CONTOURS = (0.5, 0.9, 0.99)
_LEAST_EVIDENCE = 0.03
_VERDICT_LOOKS = {"real-fault": (VIOLET, ""), "false-alarm": (GREY, "/"), "planned-change": (TEAL, ".")}


def density_figure(values: Floats, mixture: Mixture, unit: str, height: int = 230) -> Figure:
    """Of a mixture with very many components, the heaviest are drawn."""
    edges = bin_edges(values, mixture)
    x = np.linspace(edges[0], edges[-1], 241)
    parts = component_densities(mixture, x)
    heights = np.histogram(values, edges)[0] / len(values) / np.diff(edges)
    traces: list[Spec] = [
        {
            "type": "bar",
            "name": "Data",
            "x": (edges[1:] + edges[:-1]) / 2,
            "y": heights,
            "showlegend": False,
            "marker": {"color": faint(GREY, 0.45)},
        },
        {"name": "Model", "x": x, "y": parts.sum(axis=0), "mode": "lines", "line": {"color": BLUE, "width": 2}},
    ]
    if len(parts) > 1:
        order = np.argsort(-mixture.weights, kind="stable")
        # Equal kernels are all the heaviest, so they are sampled across the range.
        order = order[:: -(-len(order) // MOST_COMPONENTS)] if np.ptp(mixture.weights) == 0 else order
        drawn = parts[order[:MOST_COMPONENTS]]
        traces.append(
            {
                "name": "Components",
                "x": np.tile(np.append(x, np.nan), len(drawn)).astype(np.float32),
                "y": np.pad(drawn, ((0, 0), (0, 1)), constant_values=np.nan).ravel(),
                "mode": "lines",
                "line": {"color": VIOLET, "width": 1},
                "hoverinfo": "skip",
            }
        )
    return figure(
        traces,
        height,
        bargap=0.05,
        showlegend=True,
        legend={"itemwidth": 30, "font": {"size": 11}},
        xaxis=titled("Observed less expected", unit),
        yaxis=titled("Density", f"per {unit}" if unit else "") | {"rangemode": "tozero"},
    )


def pair_figure(
    rows: Floats, mixture: Mixture, axes: tuple[int, int], titles: tuple[Spec, Spec], height: int = 260
) -> Figure:
    pair, points = pair_marginal(mixture, axes), rows[:, list(axes)]
    x, y = (
        np.linspace(edges[0], edges[-1], 70) for edges in (bin_edges(points[:, at], pair.marginal(at)) for at in (0, 1))
    )
    shares, dots = enclosed_shares(pair, x, y), points[:: -(-len(points) // MOST_DOTS)]
    marker = {"color": faint(GREY, 0.5), "size": 3}
    traces: list[Spec] = [
        {"name": "Data", "showlegend": False, "x": dots[:, 0], "y": dots[:, 1], "mode": "markers", "marker": marker}
    ]
    traces += [
        {
            "type": "contour",
            "name": f"{share:.0%}",
            "x": x,
            "y": y,
            "z": shares.astype(np.float32),
            "contours": {"start": share, "end": share, "size": 1, "coloring": "none"},
            "line": {"color": BLUE, "width": 2, "dash": dash},
            "hoverinfo": "skip",
        }
        for share, dash in zip(CONTOURS, ("solid", "dash", "dot"), strict=True)
    ]
    xaxis, yaxis = (title | {"range": [grid[0], grid[-1]]} for title, grid in zip(titles, (x, y), strict=True))
    return figure(traces, height, xaxis=xaxis, yaxis=yaxis, legend={"font": {"size": 11}})


def qq_figure(values: Floats, mixture: Mixture, unit: str, height: int = 210) -> Figure:
    expected, observed = quantile_pairs(values, mixture)
    ends = expected[[0, -1]]
    traces = [
        {"name": "Perfect fit", "x": ends, "y": ends, "mode": "lines", "line": {"color": BLUE, "width": 1}},
        {"name": "Q-Q", "x": expected, "y": observed, "mode": "markers", "marker": {"color": SLATE, "size": 4}},
    ]
    legend = {"font": {"size": 11}}
    return figure(
        traces, height, xaxis=titled("Model quantile", unit), yaxis=titled("Data quantile", unit), legend=legend
    )


def spans_of(alarms: Sequence[Alarm], end_us: int) -> list[Span]:
    return [Span(start_us=one.raised_us, end_us=max(one.cleared_us or end_us, one.raised_us)) for one in alarms]


def backtest_figure(axis: TimeAxis, signal: Signal, runs: Mapping[str, tuple[Backtest, float]]) -> Figure:
    """The signal under people's verdicts; below it, for each model and its threshold, the evidence and the alarms."""
    judged = [alarm for alarm, _ in next(iter(runs.values()))[0].judged]
    end_us = axis.span.end_us
    verdicts = [
        Stretches(
            f"Judged: {words.lower()}", colour, spans_of([a for a in judged if a.verdict == verdict], end_us), hatch
        )
        for verdict, words in VERDICTS.items()
        for colour, hatch in [_VERDICT_LOOKS[verdict]]
    ]
    rows = [(signal.name, signal.frame["time_us"], signal.frame["value"], verdicts, titled(signal.unit or "Value"))]
    evidence = {"type": "log", "dtick": 1, "tickformat": "~g", **titled("Evidence ÷ threshold")}
    for name, (run, threshold) in runs.items():
        ratio = (run.scores["statistic"].astype(float) / threshold).clip(lower=_LEAST_EVIDENCE)
        rows.append(
            (name, run.scores["time_us"], ratio, [Stretches("Alarm", RED, spans_of(run.alarms, end_us))], evidence)
        )
    traces: list[Spec] = []
    layout: Spec = {"annotations": [], "shapes": []}
    listed: set[str] = set()
    for row, (name, time_us, values, marked, yaxis) in enumerate(rows):
        top, bottom = 1 - (row + 0.17) / len(rows), 1 - (row + 1) / len(rows)
        behind, front = 2 * row + 2, 2 * row + 3
        shared = {"domain": [bottom, top], "anchor": "x", "fixedrange": True}
        layout |= {f"yaxis{behind}": shared | {"range": [0, 1], "visible": False}, f"yaxis{front}": shared | yaxis}
        for stretches in (one for one in marked if one.spans):
            traces.append(stretch_trace(axis, stretches, f"y{behind}") | {"showlegend": stretches.label not in listed})
            listed.add(stretches.label)
        line = {"mode": "lines", "line": {"color": BLUE if row else SLATE, "width": 1}, "showlegend": False}
        traces.append({"name": in_chart(name), "x": axis.x(time_us), "y": values, "yaxis": f"y{front}", **line})
        place = {"x": 0, "y": top, "xref": "paper", "yref": "paper", "xanchor": "left", "yanchor": "bottom"}
        layout["annotations"].append({"text": in_chart(name), "showarrow": False, **place})
        if row:
            limit = {"mode": "lines", "line": {"color": RED, "width": 1, "dash": "dash"}, "showlegend": row == 1}
            ends = axis.x([axis.span.start_us, end_us])
            traces.append({"name": "Threshold", "x": ends, "y": [1, 1], "yaxis": f"y{front}", **limit})
    legend = {"x": 1, "xanchor": "right"}
    return figure(traces, 60 + 160 * len(rows), legend=legend, **layout, **axis.layout(anchor="free", position=0))
