"""A machine's sensors on one time axis, under a lane that marks its incidents, stops and notices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from monitor.alarms.alarm import Alarm
from monitor.engine.services.machines import Curves
from monitor.engine.services.outlooks import Outlook
from monitor.engine.services.sensors import Sensor
from monitor.ui.asset.wording import exact
from monitor.ui.channel.strip import Strip
from monitor.ui.chart_style import (
    AMBER,
    BLUE,
    GREY,
    RED,
    TEAL,
    VIOLET,
    Figure,
    TimeAxis,
    faint,
    figure,
    titled,
)
from monitor.ui.markup import Html, in_chart, tag
from monitor.ui.signal_stack import Stretches, stretch_trace
from monitor.watch.limits import ChannelLimits
from monitor.watch.selection import Selection, Span

TITLE_PX, LANE_PX = 26, 17
LANES = {"Incidents": RED, "Stopped": GREY, "Notices": VIOLET, "Learned": TEAL}
EXPECTED = faint(TEAL, 0.5)
PLAIN_AXIS = {"exponentformat": "none", "separatethousands": True}
_MOST_SHADES = 20  # on one strip: Plotly is slow with shapes
_THINNEST_BAND = 0.05  # of the swings of what is expected; less would lie hidden under its line
_LONGEST_TITLE = 44  # characters, so that it fits a phone


@dataclass(frozen=True)
class Mark:
    lane: str
    span: Span
    words: str


@dataclass(frozen=True)
class Scene:
    """All that is drawn."""

    span: Span
    curves: Sequence[Curves]
    alarms: Sequence[Alarm]
    marks: Sequence[Mark]
    limits: Mapping[str, ChannelLimits]
    outlooks: Mapping[str, Outlook]  # of those sensors that get a fan
    departures: bool  # observed less expected, in place of the readings


def machine_figure(scene: Scene, zone: tzinfo) -> Figure:
    time = TimeAxis(_with_future(scene), zone)
    strips = [_lanes(scene.marks, time)]
    for place, curves in enumerate(scene.curves):
        if not (scene.departures and len(curves.judged)):
            strips.append(_readings(curves, scene, time, 100 if place else 190))
        # A fault is often far smaller than the swings that the load explains.
        if len(curves.judged) and (scene.departures or (not place and curves.sensor.expected_from)):
            strips.append(_departures(curves, scene, time))
    height = sum(strip.height_px + (TITLE_PX if strip.title else 0) for strip in strips)
    spikes = {"showspikes": True, "spikemode": "across", "spikethickness": 1, "spikecolor": GREY, "spikedash": "dot"}
    layout = time.layout(anchor=f"y{len(strips) + 1}", **spikes)
    # The lanes carry the times too, as the figure may be taller than the screen.
    layout["xaxis2"] = {**layout["xaxis"], "anchor": "y2", "side": "top", "matches": "x", "title": None}
    layout["yaxis"] = {"range": [0, 1], "visible": False, "fixedrange": True}  # behind all others, for the stops
    stops = Stretches("Stopped", GREY, [mark.span for mark in scene.marks if mark.lane == "Stopped"])
    traces, shapes, titles, top_px = [stretch_trace(time, stops, "y") | {"line": {"width": 0}}], [], [], height
    for number, strip in enumerate(strips, 2):
        top_px -= TITLE_PX if strip.title else 0
        domain = [(top_px - strip.height_px) / height, top_px / height]
        x = "x2" if strip is strips[0] else "x"
        layout[f"yaxis{number}"] = {"domain": domain, "anchor": x, "fixedrange": True, **PLAIN_AXIS, **strip.axis}
        traces += [{"xaxis": x, "yaxis": f"y{number}", **trace} for trace in strip.traces or [{"x": [], "y": []}]]
        for shape in strip.shapes:
            across = {"yref": f"y{number} domain"} if "x0" in shape else {"xref": "paper", "x0": 0, "x1": 1}
            shapes.append({"yref": f"y{number}"} | shape | across)
        place_at = {"x": 0, "y": domain[1], "xref": "paper", "yref": "paper", "xanchor": "left", "yanchor": "bottom"}
        titles.append({"text": "   ".join([strip.title, *strip.keys]), "showarrow": False, **place_at})
        top_px -= strip.height_px
    margin = {"l": 64, "r": 8, "t": 46, "b": 64}
    looks = {"showlegend": False, "hovermode": "x unified", "margin": margin}
    return figure(traces, height + margin["t"] + margin["b"], shapes=shapes, annotations=titles, **looks, **layout)


def legend(scene: Scene) -> Html:
    """In HTML, since a chart's own would not wrap on a narrow screen."""
    judged = any(len(one.judged) for one in scene.curves)
    keys = (
        ("━", BLUE, "Observed less expected" if scene.departures else "Observed", True),
        ("━", EXPECTED, "Expected", judged and not scene.departures),
        ("■", faint(GREY, 0.45), "Healthy range", judged),
        ("■", faint(RED, 0.35), "In alarm", bool(scene.alarms)),
        ("╍", RED, "Limit", bool(scene.limits) and not scene.departures),
        ("■", faint(AMBER, 0.5), "Forecast, 80% range", bool(scene.outlooks)),
        ("✕", AMBER, "Bad quality", any(len(one.bad) for one in scene.curves)),
    )
    shown = (tag("span", tag("i", mark, style=f"color:{colour}"), words) for mark, colour, words, on in keys if on)
    return tag("div.bw-legend", shown)


def _with_future(scene: Scene) -> Span:
    """A fan takes at most half of the width."""
    span = scene.span
    ends_us = [
        (one.latest_us or one.likely_us) + (one.likely_us - one.as_of_us) // 5 for one in scene.outlooks.values()
    ]
    end_us = min(max([span.end_us, *ends_us]), 2 * span.end_us - span.start_us)
    return Span(start_us=span.start_us, end_us=end_us)


def _lanes(marks: Sequence[Mark], time: TimeAxis) -> Strip:
    used = [lane for lane in LANES if any(mark.lane == lane for mark in marks)]
    ticks = {"tickvals": list(range(len(used))), "ticktext": used, "tickfont": {"size": 11}}
    strip = Strip(
        "", max(LANE_PX * len(used), 2), {"range": [max(len(used), 1) - 0.5, -0.5], "showgrid": False, **ticks}
    )
    for height, lane in enumerate(used):
        own = [mark for mark in marks if mark.lane == lane]
        # Several points along each, since only points can be hovered over; the ends show the shortest too.
        x = [x for one in own for x in (*map(time.at, np.linspace(one.span.start_us, one.span.end_us, 9)), None)]
        texts = [in_chart(one.words) for one in own for _ in range(10)]
        colour = faint(LANES[lane], 0.9 if lane == "Incidents" else 0.55)
        marker = {"symbol": "line-ns", "size": 6, "line": {"color": colour, "width": [2, *[0] * 9] * len(own)}}
        look = {"mode": "lines+markers", "line": {"color": colour, "width": 8}, "marker": marker, "name": ""}
        strip.traces.append({"x": x, "y": [height] * len(x), "text": texts, "hovertemplate": "%{text}", **look})
    return strip


def _strip(sensor: Sensor, what: str, height_px: int, scene: Scene, time: TimeAxis) -> Strip:
    """With the times in which the sensor was in alarm."""
    name = sensor.name if len(sensor.name) <= _LONGEST_TITLE else f"…{sensor.name[1 - _LONGEST_TITLE :]}"
    strip = Strip(f"<b>{in_chart(name)}</b>{what}", height_px, titled(sensor.unit or "no unit"))
    for family, colour in (("process", RED), ("sensor", AMBER)):
        own = [one for one in scene.alarms if one.channel == sensor.channel and one.traits.family == family]
        ends_us = [(one.changed_us, one.cleared_us or max(scene.span.end_us, one.raised_us)) for one in own]
        spans = tuple(Span(start_us=min(both), end_us=max(both)) for both in ends_us)
        for span in Selection(include=spans).spans()[-_MOST_SHADES:] if spans else ():
            strip.shapes.append(time.shade(span.start_us, span.end_us, colour, 0.1))
    return strip


def _readings(curves: Curves, scene: Scene, time: TimeAxis, height_px: int) -> Strip:
    sensor, judged = curves.sensor, curves.judged
    is_rate = sensor.unit != sensor.status.unit
    observed = judged.rename(columns={"observed": "value"}) if is_rate else curves.observed
    strip = _strip(sensor, ", rate of change" * is_rate, height_px, scene, time)
    heights = [observed["value"], judged["expected"]]
    if len(judged) and (band := sensor.band):
        x, about = time.x(judged["time_us"]), judged["expected"] - (sensor.level or 0.0)
        if band.high - band.low > _THINNEST_BAND * (about.max() - about.min()):
            strip.ribbon(x, about + band.low, about + band.high, GREY)
        heights += [about + band.low, about + band.high]
    if len(judged):
        wide = {"color": EXPECTED, "width": 3}  # so that it still shows under readings that match it
        strip.line(time.x(judged["time_us"]), judged["expected"], "Expected", TEAL, "%{y:,.6~r}", line=wide)
    strip.line(time.x(observed["time_us"]), observed["value"], "Observed", BLUE, "%{y:,.6~r}")
    values = np.concatenate([np.asarray(one, np.float64) for one in heights])
    if not np.isfinite(values).any():
        strip.keys.append("<i>no good samples in this range</i>")
        return strip
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    if len(curves.bad):  # along the foot, as a bad sample's value means nothing
        marker = {"symbol": "x-thin", "size": 6, "line": {"color": AMBER, "width": 1.5}}
        look = {"mode": "markers", "marker": marker, "hovertemplate": "not judged", "name": "Bad quality"}
        strip.traces.append({"x": time.x(curves.bad["time_us"]), "y": np.full(len(curves.bad), low), **look})
    if not is_rate and (limits := scene.limits.get(sensor.channel)):
        _add_limits(strip, limits, scene.outlooks.get(sensor.channel), sensor.unit, low, high, time)
    return strip


def _add_limits(
    strip: Strip, limits: ChannelLimits, outlook: Outlook | None, unit: str, low: float, high: float, time: TimeAxis
) -> None:
    """A limit far from the readings would flatten them, so it is drawn only if they are heading for it."""
    reach = 2 * (high - low)
    for limit in (one for one in (limits.low, limits.high) if one is not None):
        strip.key("╍", RED, in_chart(exact(limit, unit)))
        if low - reach <= limit <= high + reach or (outlook and outlook.limit == limit):
            strip.rule(limit, RED, "dash")
            low, high = min(low, limit), max(high, limit)
    if outlook:
        fan, x = outlook.fan, time.x(outlook.fan.time_us)
        strip.ribbon(x, pd.Series(fan.low), pd.Series(fan.high), AMBER)
        strip.line(x, pd.Series(fan.middle), "Forecast", AMBER, "%{y:,.4~r}", mode="lines")
    if high > low:
        strip.axis["range"] = [low - 0.1 * (high - low), high + 0.1 * (high - low)]


def _departures(curves: Curves, scene: Scene, time: TimeAxis) -> Strip:
    sensor, judged = curves.sensor, curves.judged
    strip = _strip(sensor, ", observed less expected", 100, scene, time)
    if band := sensor.band:
        strip.band(band.low - (sensor.level or 0.0), band.high - (sensor.level or 0.0), {})
    strip.line(time.x(judged["time_us"]), judged["observed"] - judged["expected"], "Departure", BLUE, "%{y:+,.4~r}")
    return strip
