"""Signals one above the other on one time axis, with the stretches that count as nominal."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd
import streamlit as st

from monitor.ui.chart_style import GREY, SLATE, TEAL, Figure, Spec, TimeAxis, faint, figure
from monitor.ui.markup import in_chart
from monitor.watch.selection import Span

MOST_SIGNALS = 4


@dataclass(frozen=True)
class Signal:
    name: str
    unit: str
    frame: pd.DataFrame  # time_us and value


@dataclass(frozen=True)
class Stretches:
    label: str
    colour: str
    spans: Sequence[Span]
    hatch: str = ""  # a Plotly pattern, so that colour is not all that tells two kinds apart


def nominal_stretches(spans: Sequence[Span]) -> Stretches:
    return Stretches("Nominal", TEAL, spans)


def excluded_stretches(spans: Sequence[Span]) -> Stretches:
    return Stretches("Excluded", GREY, spans, "/")


def pick_signals(names: Sequence[str], key: str) -> Sequence[str]:
    """Offers a choice only where there are too many to draw."""
    if len(names) <= MOST_SIGNALS:
        return names
    chosen = st.multiselect("Signals to draw", names, names[:2], key=key, max_selections=MOST_SIGNALS, select_all=False)
    return chosen or names[:1]


def stretch_trace(axis: TimeAxis, stretches: Stretches, yaxis: str) -> Spec:
    """Fills an axis that runs from 0 to 1. It has an outline, so that the shortest stretch still shows."""
    corners = [(span.start_us, span.start_us, span.end_us, span.end_us, span.start_us) for span in stretches.spans]
    tint = faint(stretches.colour, 0.16)
    return {
        "name": stretches.label,
        "x": [x for corner in corners for x in (*map(axis.at, corner), None)],
        "y": [0, 1, 1, 0, 0, None] * len(corners),
        "yaxis": yaxis,
        "mode": "lines",
        "fill": "toself",
        "fillcolor": tint,
        "fillpattern": {"shape": stretches.hatch, "bgcolor": tint, "fgcolor": faint(stretches.colour, 0.45)},
        "line": {"color": faint(stretches.colour, 0.6), "width": 1},
        "hoverinfo": "skip",
    }


def signal_stack(axis: TimeAxis, signals: Sequence[Signal], marked: Sequence[Stretches]) -> Figure:
    """The first y axis lies behind all the others, and carries the stretches."""
    traces = [stretch_trace(axis, stretches, "y") for stretches in marked if stretches.spans]
    rows: Spec = {"yaxis": {"range": [0, 1], "visible": False, "fixedrange": True}}
    titles = []
    height = 170 + 90 * len(signals)
    gap = 26 / height if len(signals) > 1 else 0
    for row, signal in enumerate(signals):
        top, bottom = 1 - row / len(signals) - gap, 1 - (row + 1) / len(signals)
        name = in_chart(signal.name)
        traces.append(
            {
                "x": axis.x(signal.frame["time_us"]),
                "y": signal.frame["value"],
                "yaxis": f"y{row + 2}",
                "name": name,
                "mode": "lines",
                "line": {"color": SLATE, "width": 1},
                "showlegend": False,
            }
        )
        title = {"text": in_chart(signal.unit or "Value")}
        rows[f"yaxis{row + 2}"] = {"domain": [bottom, top], "anchor": "x", "fixedrange": True, "title": title}
        place = {"x": 0, "y": top, "xref": "paper", "yref": "paper", "xanchor": "left", "yanchor": "bottom"}
        titles.append({"text": name, "showarrow": False, **place})
    return figure(
        traces,
        height,
        annotations=titles,
        showlegend=True,
        legend={"x": 1, "xanchor": "right", "itemclick": False, "itemdoubleclick": False},
        margin={"t": 28},
        **rows,
        **axis.layout(anchor="free", position=0),
    )
