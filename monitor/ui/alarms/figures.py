"""Alarms over time: a bar for each alarm while they are few, and counts when they are many."""

from collections.abc import Iterator, Sequence
from datetime import tzinfo
from itertools import cycle

import pandas as pd

from monitor.alarms.alarm import Alarm
from monitor.alarms.finding import finding
from monitor.alarms.kinds import KINDS, kinds_with
from monitor.alarms.load import Flood
from monitor.core.times import SECOND_US, duration_in_words
from monitor.ui.chart_style import AMBER, BLUE, SERIES, SLATE, TEAL, VIOLET, Figure, TimeAxis, figure, titled
from monitor.ui.markup import in_chart
from monitor.watch.selection import Span

MOST_LANES = 14
MOST_BARS = 150
LONGEST_LABEL = 44
# Colour, symbol and bar pattern. The kinds of a family take these in turn, in the order of their table.
_STYLES = {
    "process": (
        (BLUE, "triangle-up", ""),
        (TEAL, "star", "|"),
        (SERIES[3], "arrow-up", "+"),
        (SERIES[4], "arrow-down", "-"),
    ),
    "sensor": ((AMBER, "diamond", "/"), (VIOLET, "square", "."), (SLATE, "x", "x")),
}
_STEPS_S = (1, 10, 60, 600, 3600, 6 * 3600, 86400, 7 * 86400, 30 * 86400, 365 * 86400)


def _styled_kinds() -> Iterator[tuple[str, str, tuple[str, str, str]]]:
    """Each kind's name, label and style."""
    for family, styles in _STYLES.items():
        for name, style in zip(kinds_with(family=family), cycle(styles)):
            yield name, KINDS[name].label, style


def counting_step_us(span: Span) -> int:
    fitting = (step_s for step_s in _STEPS_S if span.end_us - span.start_us <= MOST_BARS * step_s * SECOND_US)
    return next(fitting, _STEPS_S[-1]) * SECOND_US


def timeline_figure(alarms: Sequence[Alarm], span: Span, zone: tzinfo) -> Figure:
    """A lane for each watch. A mark shows where an alarm was raised, and a bar how long it lasted."""
    time = TimeAxis(span, zone)
    lanes = {watch: lane for lane, watch in enumerate(sorted({alarm.watch for alarm in alarms}))}
    traces = []
    for kind, words, (colour, symbol, _) in _styled_kinds():
        if not (own := [alarm for alarm in alarms if alarm.kind == kind]):
            continue
        shared = {"type": "scatter", "name": words, "legendgroup": kind}
        ends = [time_us for one in own for time_us in (one.raised_us, *[one.cleared_us or span.end_us] * 2)]
        levels = [level for one in own for level in (lanes[one.watch], lanes[one.watch], None)]
        bars = {"mode": "lines", "line": {"color": colour, "width": 10}, "opacity": 0.35, "hoverinfo": "skip"}
        marks = {"mode": "markers", "marker": {"color": colour, "symbol": symbol, "size": 10}}
        texts = {"text": [in_chart(f"Alarm {one.id}: {finding(one, zone)}") for one in own], "hoverinfo": "text"}
        traces.append({"x": time.x(ends), "y": levels, "showlegend": False, **shared, **bars})
        traces.append({"x": time.x(ends[::3]), "y": levels[::3], **shared, **marks, **texts})
    labels = [in_chart(name if len(name) <= LONGEST_LABEL else f"…{name[-LONGEST_LABEL:]}") for name in lanes]
    lane_axis = {
        "tickvals": list(lanes.values()),
        "ticktext": labels,
        "range": [len(lanes) - 0.4, -0.6],
        "fixedrange": True,
    }
    return figure(traces, 110 + 22 * len(lanes), yaxis=lane_axis, showlegend=True, **time.layout())


def count_figure(counts: pd.DataFrame, step_us: int, span: Span, zone: tzinfo, floods: Sequence[Flood] = ()) -> Figure:
    """`counts` is as `Review.count_by_time` gives it."""
    time = TimeAxis(span, zone)
    traces = []
    for kind, words, (colour, _, pattern) in _styled_kinds():
        if len(own := counts[counts["kind"] == kind]):
            marker = {
                "color": colour,
                "opacity": 0.75,
                "pattern": {"shape": pattern},
                "line": {"width": 0},
            }
            bars = {"x": time.x(own["time_us"]), "y": own["alarms"].to_numpy(), "width": 0.9 * step_us / 1000}
            traces.append({"type": "bar", "name": words, "offset": 0, "marker": marker, **bars})
    upward = titled(f"Alarms in {duration_in_words(step_us / SECOND_US)}") | {"fixedrange": True, "rangemode": "tozero"}
    if counts.empty or counts["alarms"].max() < 4:
        upward["dtick"] = 1
    shapes = [time.shade(flood.start_us, flood.end_us, AMBER, 0.2) for flood in floods[-MOST_BARS:]]
    return figure(traces, 230, yaxis=upward, barmode="stack", shapes=shapes, showlegend=True, **time.layout())
