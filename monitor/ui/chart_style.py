"""The look of every figure. Colours are mid-tones that read on the light theme and on the dark one."""

from base64 import b64encode
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta, tzinfo
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic_core import to_json

from monitor.core.times import SECOND_US, from_us
from monitor.ui.markup import in_chart
from monitor.watch.selection import Span

GREY = "#8591a0"
SLATE = "#64809f"
BLUE = "#3584e4"
TEAL = "#1fa39a"
VIOLET = "#9a72d9"
AMBER = "#d98a0b"
RED = "#e5484d"
SERIES = (BLUE, TEAL, VIOLET, "#b58a5a", "#d067a5", GREY)  # red and amber are kept for what needs a person

Spec = dict[str, Any]  # a trace, a shape or an axis, as Plotly takes it


def faint(colour: str, opacity: float = 0.15) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


_AXIS = {
    "gridcolor": faint(GREY, 0.16),
    "linecolor": faint(GREY, 0.5),
    "zeroline": False,
    "automargin": True,
    "title": {"standoff": 8, "font": {"size": 12}},
    "exponentformat": "power",
    "ticklabelstandoff": 3,
}
_TEMPLATE = {
    "layout": {
        "paper_bgcolor": "rgba(0,0,0,0)",
        "plot_bgcolor": "rgba(0,0,0,0)",
        "colorway": SERIES,
        "font": {"size": 12},
        "margin": {"l": 8, "r": 8, "t": 8, "b": 8},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "bgcolor": "rgba(0,0,0,0)"},
        "hoverlabel": {"namelength": -1},
        "xaxis": {**_AXIS, "showline": True},
        "yaxis": _AXIS,
    }
}


@dataclass(frozen=True)
class Figure:
    """As Plotly's script takes it, so keys are spelled out: no `line_color`.

    Plotly's own class would take a fifth of a page's time to copy and check it. The tests do that check.
    """

    data: list[Spec]
    layout: Spec

    @cached_property
    def json(self) -> str:
        return to_json({"data": self.data, "layout": self.layout}, inf_nan_mode="null", fallback=_plain).decode()


def _plain(values: ArrayLike) -> object:
    """Numbers are packed. Times become text, since Plotly would take numbers for the browser's local time."""
    array = np.asarray(values)
    if array.dtype.kind == "M":
        whole = not (array.astype("datetime64[us]").view(np.int64) % SECOND_US).any()
        return np.datetime_as_string(array, "s" if whole else "us").tolist()
    if array.dtype.kind in "fiu" and array.ndim == 1 and len(array) > 2:  # a pair may be a range, which must be a list
        return {"dtype": "f8", "bdata": b64encode(array.astype("<f8").tobytes()).decode()}
    return array.tolist()


def figure(traces: Iterable[Spec] = (), height: int = 300, **layout: Any) -> Figure:
    """Plotly draws a figure twice if its labels need more than its `margin`."""
    return Figure(list(traces), {"template": _TEMPLATE, "height": height, **layout})


def titled(quantity: str, unit: str = "") -> Spec:
    """An axis with its title. Both parts may be users' text."""
    return {"title": {"text": in_chart(f"{quantity} ({unit})" if unit else quantity)}}


@dataclass(frozen=True)
class TimeAxis:
    """Keeps the offset from UTC that holds at the end of the span, so that a change of the clocks folds no line."""

    span: Span
    zone: tzinfo

    @property
    def offset_us(self) -> int:
        offset = from_us(self.span.end_us).astimezone(self.zone).utcoffset() or timedelta()
        return offset // timedelta(microseconds=1)

    def x(self, time_us: ArrayLike) -> NDArray[np.datetime64]:
        return (np.asarray(time_us, np.int64) + self.offset_us).astype("datetime64[us]")

    def at(self, time_us: int) -> str:
        """One time, for a shape or an annotation."""
        return str(self.x(time_us))

    def layout(self, **more: Any) -> Spec:
        """Keywords for `figure`; `more` goes into the x axis."""
        zone_name = from_us(self.span.end_us).astimezone(self.zone).tzname() or ""
        limits = [self.at(self.span.start_us), self.at(max(self.span.end_us, self.span.start_us + 1000))]
        axis = {"type": "date", "range": limits, "hoverformat": "%Y-%m-%d %H:%M:%S", **titled("Time", zone_name)}
        return {"xaxis": axis | more, "meta": {"offset_us": self.offset_us}}

    def shade(self, start_us: int, end_us: int, colour: str, opacity: float = 0.12) -> Spec:
        """A shape that tints a stretch of time over the figure's whole height."""
        extent = {"x0": self.at(start_us), "x1": self.at(end_us), "y0": 0, "y1": 1, "yref": "paper"}
        return {"type": "rect", **extent, "fillcolor": faint(colour, opacity), "line": {"width": 0}, "layer": "below"}
