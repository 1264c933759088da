"""The stretch of time that a page shows. It lives in the URL: `range=6h` follows the data, `from` and `to` stay put."""

from datetime import UTC, datetime, tzinfo

import streamlit as st

from monitor.core.errors import InputError
from monitor.core.times import duration_us, from_us, iso, to_us
from monitor.sources.batch import TIME_RANGE_US
from monitor.ui.address import change_address, mirroring
from monitor.ui.widgets import errors_shown, open_dialog
from monitor.watch.selection import Span

PRESETS = ("15min", "1h", "8h", "1d", "7d", "30d")
SHORTEST_US = 1000  # a chart's axis resolves no less


def _bounded(start_us: int, end_us: int) -> Span:
    start_us = min(max(start_us, TIME_RANGE_US[0]), TIME_RANGE_US[1] - SHORTEST_US)
    return Span(start_us=start_us, end_us=min(max(end_us, start_us + SHORTEST_US), TIME_RANGE_US[1]))


def _time_in_url(key: str) -> int:
    try:
        moment = datetime.fromisoformat(st.query_params[key])
    except (KeyError, ValueError):
        raise InputError(f'"{key}" in the address must be a time such as 2024-03-01T08:00:00Z') from None
    return to_us(moment if moment.tzinfo else moment.replace(tzinfo=UTC))


def is_fixed() -> bool:
    return "from" in st.query_params or "to" in st.query_params


def shown_span(extent: Span, automatic: Span) -> Span:
    """`extent` is all that there is to show, and `automatic` is what to show until somebody chooses."""
    if is_fixed():
        return _bounded(*sorted((_time_in_url("from"), _time_in_url("to"))))
    preset = st.query_params.get("range", "auto")
    if preset in ("auto", "all"):
        span = automatic if preset == "auto" else extent
        return _bounded(span.start_us, span.end_us)
    return _bounded(extent.end_us - duration_us(preset), extent.end_us)


def zoom_to(span: Span | None) -> None:
    """None goes back to following the data. Fit to be a chart's `on_zoom`."""
    start, end = (iso(span.start_us), iso(span.end_us)) if span else (None, None)
    change_address(**{"from": start, "to": end, "page": None})


def pick_range(
    extent: Span, automatic: Span, zone: tzinfo, presets: tuple[str, ...] = PRESETS, live: bool = False
) -> Span:
    """A row of range controls; with `live`, Pause too. Draw it in the same fragment as its chart."""
    span = automatic
    with errors_shown():
        span = shown_span(extent, automatic)
    choices = ("auto", *presets, "all")
    preset = st.query_params.get("range", "auto")
    shown = preset if preset in choices and not is_fixed() else None
    with st.container(horizontal=True, vertical_alignment="center", gap="xsmall"):
        st.segmented_control(
            "Time range",
            choices,
            format_func=lambda choice: choice.title() if choice.isalpha() else choice,
            default=shown,
            label_visibility="collapsed",
            **mirroring("range", shown, _follow_preset),
        )
        if st.button("Dates", icon=":material/date_range:"):
            open_dialog(_ask_dates, span, zone)
        half_us = (span.end_us - span.start_us) // 2
        for label, icon, to_start, to_end in _MOVES:
            moved = _bounded(span.start_us + to_start * half_us, span.end_us + to_end * half_us)
            st.button(label, icon=f":material/{icon}:", key=f"range-{icon}", on_click=zoom_to, args=(moved,))
        if is_fixed():
            label, icon = ("Resume live", ":material/play_arrow:") if live else ("Reset", ":material/restart_alt:")
            st.button(label, icon=icon, key="range-resume", type="primary", on_click=zoom_to, args=(None,))
        elif live:
            st.button("Pause", icon=":material/pause:", key="range-pause", on_click=zoom_to, args=(span,))
    return span


_MOVES = (("Earlier", "chevron_left", -1, -1), ("Later", "chevron_right", 1, 1), ("Zoom out", "zoom_out", -1, 1))


def _follow_preset(preset: str | None) -> None:
    change_address(**{"from": None, "to": None, "page": None, "range": None if preset == "auto" else preset})


@st.dialog("Choose the dates")
def _ask_dates(span: Span, zone: tzinfo) -> None:
    earliest, latest = (from_us(time_us).replace(tzinfo=None) for time_us in TIME_RANGE_US)
    with st.form("range-dates", border=False):
        start, end = (
            st.datetime_input(
                f"{label} ({zone})",
                from_us(time_us).astimezone(zone).replace(tzinfo=None),
                min_value=earliest,
                max_value=latest,
                format="YYYY-MM-DD",
                step=60,
            )
            for label, time_us in (("From", span.start_us), ("To", span.end_us))
        )
        if st.form_submit_button("Show", type="primary") and start and end:
            with errors_shown():
                if end <= start:
                    raise InputError("the range must end after it starts")
                zoom_to(_bounded(to_us(start.replace(tzinfo=zone)), to_us(end.replace(tzinfo=zone))))
                st.rerun()
