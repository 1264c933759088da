"""A chart as inline SVG. Its lines differ in more than colour, so that it can be read in black and white."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from monitor.core.arrays import Floats, Ints
from monitor.core.markup import Content, Html, tag
from monitor.core.times import SECOND_US
from monitor.reports.axes import time_ticks, value_ticks, zone_names
from monitor.reports.contents import Chart, Line

WIDTH, HEIGHT = 720, 196
LEFT, RIGHT, TOP, BOTTOM = 84, 692, 16, 146  # of the plot
_KEYS = {
    "observed": "Reading",
    "expected": "Expected",
    "limit": "Limit",
    "fan": "Where it is heading",
    "incident": "Incident",
    "not-judged": "Not judged",
    "healthy": "Taken as healthy",
}
_LABEL_ROOM = 26
_ROUGHER = 4  # chosen by eye
_LARGEST = 1e300  # differences of larger values overflow


@dataclass(frozen=True)
class _Scale:
    start_us: int
    end_us: int
    low: float
    high: float

    def x(self, time_us: Ints | int) -> Floats:
        share = (np.asarray(time_us, float) - self.start_us) / (self.end_us - self.start_us)
        return np.asarray(LEFT + (RIGHT - LEFT) * share.clip(0, 1)).round(1)

    def y(self, value: Floats | float) -> Floats:
        share = (np.clip(value, self.low, self.high) - self.low) / (self.high - self.low)
        return np.asarray(BOTTOM - (BOTTOM - TOP) * share).round(1)


def figure(chart: Chart, zone: tzinfo) -> Html:
    caption = tag("figcaption", tag("strong", chart.title), chart.remark and tag("span", chart.remark))
    if not np.isfinite(chart.observed.value).any():
        return tag("figure", caption, tag("p.absent", "There are no good readings in this period."))
    scale = _scale(chart)
    drawn = [
        *_stretches(chart, scale),
        ("", _axes(chart, scale, zone)),
        *_fan(chart, scale),
        *_lines(chart, scale),
        *(("limit", _limit(label, value, scale)) for label, value in chart.limits),
    ]
    shown = {key for key, content in drawn if content}
    picture = tag(
        "svg.chart", (one for _, one in drawn), viewBox=f"0 0 {WIDTH} {HEIGHT}", role="img", aria_label=chart.title
    )
    return tag("figure", caption, picture, tag("p.legend", (_key(key) for key in _KEYS if key in shown)))


def _scale(chart: Chart) -> _Scale:
    """A fan runs on far beyond its limit, so it has no say in the range of values."""
    lines = [line.value for line in (chart.observed, chart.expected) if line]
    values = np.concatenate([*lines, [value for _, value in chart.limits]])
    values = values[np.isfinite(values)].clip(-_LARGEST, _LARGEST)
    low, high = float(values.min()), float(values.max())
    margin = max(0.07 * (high - low), 1e-9 * abs(high), 1e-300) if high > low else 0.05 * abs(high) + 0.5
    end_us = max(chart.end_us, chart.axis_end_us or chart.end_us, chart.start_us + 2 * SECOND_US)
    return _Scale(chart.start_us, end_us, low - margin, high + margin)


def _axes(chart: Chart, scale: _Scale, zone: tzinfo) -> list[Html]:
    parts = []
    for value, label in value_ticks(scale.low, scale.high):
        y = scale.y(value)
        parts += [tag("path.grid", d=f"M{LEFT} {y}H{RIGHT}"), tag("text.end", label, x=LEFT - 6, y=y, dy=4)]
    if chart.is_dated:
        ticks = time_ticks(scale.start_us, scale.end_us, zone)
        times = f"Time ({zone_names(scale.start_us, scale.end_us, zone)})"
    else:
        seconds = value_ticks(scale.start_us / SECOND_US, scale.end_us / SECOND_US)
        ticks, times = [(round(second * SECOND_US), label, "") for second, label in seconds], "Time (seconds)"
    for time_us, label, wider in ticks:
        x = scale.x(time_us)
        parts += [tag("path.axis", d=f"M{x} {BOTTOM}v4"), tag("text.middle", label, x=x, y=BOTTOM + 16)]
        parts += [tag("text.middle", wider, x=x, y=BOTTOM + 29)] * bool(wider)
    return [
        *parts,
        tag("path.axis", d=f"M{LEFT} {TOP}V{BOTTOM}H{RIGHT}"),
        tag("text.middle", chart.unit or "no unit given", transform=f"translate(11 {(TOP + BOTTOM) // 2}) rotate(-90)"),
        tag("text.middle", times, x=(LEFT + RIGHT) // 2, y=HEIGHT - 6),
    ]


def _stretches(chart: Chart, scale: _Scale) -> Iterator[tuple[str, Content]]:
    labelled, seen = -np.inf, set()
    for one in sorted(chart.stretches, key=lambda one: (one.shading == "incident", one.start_us)):
        end_us = chart.end_us if one.end_us is None else min(one.end_us, chart.end_us)
        x = float(scale.x(one.start_us))
        width = round(max(float(scale.x(end_us)) - x, 1.0), 1)
        if end_us < chart.start_us or one.start_us > chart.end_us or (place := (one.shading, round(x), width)) in seen:
            continue
        seen.add(place)
        yield one.shading, tag(f"rect.{one.shading}", x=x, y=TOP, width=width, height=BOTTOM - TOP)
        if one.shading == "incident":
            yield "", tag("rect.mark", x=x, y=TOP - 3, width=width, height=3)
        if one.label and x - labelled >= _LABEL_ROOM:
            labelled = x
            yield "", tag("text", one.label, x=x, y=TOP - 6)


def _points(time_us: Ints, value: Floats, scale: _Scale) -> list[str]:
    return [f"{x:g} {y:g}" for x, y in zip(scale.x(time_us).tolist(), scale.y(value).tolist(), strict=True)]


def _line(name: str, line: Line, scale: _Scale) -> Html | None:
    known = np.isfinite(line.value)
    starts = (known & ~np.append(False, known[:-1]))[known].tolist()
    points = _points(line.time_us[known], line.value[known], scale)
    # With round ends, `h0` shows a lone reading as a dot.
    path = "".join(f"M{point}h0" if start else f"L{point}" for start, point in zip(starts, points, strict=True))
    return tag(f"path.{name}", d=path) if path else None


def _lines(chart: Chart, scale: _Scale) -> list[tuple[str, Content]]:
    """The readings lie on top, unless they are so much rougher that they would hide what was expected."""
    lines = {"expected": chart.expected, "observed": chart.observed} if chart.expected else {"observed": chart.observed}
    travel = {name: np.nansum(np.abs(np.diff(scale.y(line.value)))) for name, line in lines.items()}
    hidden = travel["observed"] > _ROUGHER * max(travel.get("expected", 0), WIDTH)
    return [(name, _line(name, lines[name], scale)) for name in sorted(lines, reverse=bool(hidden))]


def _fan(chart: Chart, scale: _Scale) -> Iterator[tuple[str, Content]]:
    if fan := chart.fan:
        outline = [*_points(fan.time_us, fan.high, scale), *_points(fan.time_us, fan.low, scale)[::-1]]
        inside = (scale.low <= fan.likely) & (fan.likely <= scale.high)
        yield "fan", tag("path.fan", d=f"M{'L'.join(outline)}Z")
        yield "", _line("likely", Line(fan.time_us, np.where(inside, fan.likely, np.nan)), scale)


def _limit(label: str, value: float, scale: _Scale) -> list[Html]:
    y = scale.y(value)
    return [
        tag("path.limit", d=f"M{LEFT} {y}H{RIGHT}"),
        tag("text.over", label, x=LEFT + 5, y=y, dy=12 if y < 70 else -5),
    ]


def _key(name: str) -> Html:
    is_line = name in ("observed", "expected", "limit")
    sample = [tag(f"path.{name}", d="M0 5H24" if is_line else "M0 0H24V10H0Z")]
    sample += [tag("path.likely", d="M0 5H24")] * (name == "fan") + [tag("path.mark", d="M0 0H24V2H0Z")] * (
        name == "incident"
    )
    return tag("span", tag("svg", sample, viewBox="0 0 24 10", aria_hidden="true"), _KEYS[name])
