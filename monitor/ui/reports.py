"""Saving a report from a page."""

import re
from collections.abc import Callable
from typing import Any

import streamlit as st

from monitor.alarms.plain_words import day_and_time
from monitor.core.times import duration_in_words, duration_us, from_us, parse_duration_s
from monitor.engine.running import running_engine
from monitor.ui.markup import tag
from monitor.ui.widgets import errors_shown, show
from monitor.watch.selection import Span

_SHIFTS = ("8h", "12h", "1d", "7d")
_WHAT = "It is one file, which opens in any browser with no network, and prints well."


def save_button(report: str | Callable[[], str], name: str, primary: bool = False) -> None:
    """Not for a live part, whose refresh would take the file away under the click."""
    file_name = re.sub(r"\W+", "-", name).strip("-")[:100] + ".html"
    looks: dict[str, Any] = {"icon": ":material/download:", "type": "primary" if primary else "secondary"}
    st.download_button("Save report", report, file_name, "text/html", on_click="ignore", **looks)


@st.dialog("Save a report on this machine")
def save_asset_report(key: str, name: str, shown: Span, extent: Span) -> None:
    engine = running_engine()
    spans = {"The range shown": shown, "All its history": extent}
    span = spans[st.segmented_control("Over", list(spans), default="The range shown", required=True)]
    start, end = (day_and_time(time_us, engine.settings.zone) for time_us in (span.start_us, span.end_us))
    show(tag("b", name), f", from {start} to {end}. {_WHAT}")
    with errors_shown():
        save_button(engine.reports.asset(key, span), f"{name} {_day(span.end_us)}", primary=True)


@st.dialog("Save a shift handover")
def save_handover() -> None:
    engine = running_engine()
    show(f"What is open, what happened, and what people did. {_WHAT}")
    words = {shift: duration_in_words(parse_duration_s(shift)) for shift in _SHIFTS}
    shift = st.segmented_control("Over the last", _SHIFTS, default="8h", required=True, format_func=words.__getitem__)
    now_us = engine.clock()
    with errors_shown():
        report = engine.reports.handover(Span(start_us=now_us - duration_us(shift), end_us=now_us))
        save_button(report, f"handover {_day(now_us)}", primary=True)


def _day(time_us: int) -> str:
    return from_us(time_us).astimezone(running_engine().settings.zone).date().isoformat()
