"""Choosing nominal ranges: by dragging over the signal, or by typing them."""

from collections.abc import Sequence
from datetime import tzinfo
from functools import partial

import streamlit as st

from monitor.alarms.kinds import kinds_with
from monitor.core.errors import InputError
from monitor.core.plurals import counted
from monitor.core.times import from_us
from monitor.engine.running import running_engine
from monitor.sources.json_values import read_time_us
from monitor.store.alarms import AlarmFilter
from monitor.store.samples import EARLIEST_US, LATEST_US, Channel
from monitor.ui.browser import chart
from monitor.ui.chart_style import RED, TimeAxis
from monitor.ui.markup import message, muted
from monitor.ui.models.draft import Mark, Ranges
from monitor.ui.models.figures import spans_of
from monitor.ui.models.wording import span_in_words
from monitor.ui.signal_stack import (
    Signal,
    Stretches,
    excluded_stretches,
    nominal_stretches,
    pick_signals,
    signal_stack,
)
from monitor.ui.time_range import pick_range, zoom_to
from monitor.ui.widgets import errors_shown, show
from monitor.watch.selection import Span

MOST_ALARMS_DRAWN = 300
_MARKS: dict[Mark, str] = {"replace": "Choose", "include": "Include", "exclude": "Exclude"}
_DRAGS: dict[Mark | None, str] = {
    "replace": "A drag over the chart chooses that stretch alone.",
    "include": "A drag adds that stretch to the others.",
    "exclude": "A drag leaves that stretch out.",
    None: "A drag zooms in; a double click zooms out.",
}


def extent_of(channels: Sequence[Channel]) -> Span:
    times_us = [time_us for one in channels for time_us in (one.first_us, one.last_us) if time_us is not None]
    if not times_us:
        raise InputError(f'"{channels[0].name}" has no samples yet')
    return Span(start_us=min(times_us), end_us=max(times_us))


def draw_ranges(
    ranges: Ranges, names: Sequence[str], among: AlarmFilter, span: Span, key: str, drag: Mark | None = None
) -> None:
    """The channels with their ranges and the alarms `among`. Without `drag`, dragging zooms."""
    engine = running_engine()
    signals = [
        Signal(name, engine.fleet.channel(name).unit, engine.charts.signal(name, span)[0])
        for name in pick_signals(names, f"{key}-signals")
    ]
    alarms = engine.alarm_history.alarms(
        among.changed(kinds=kinds_with(spoils_nominal=True), **dict(span)), "newest", MOST_ALARMS_DRAWN
    )
    selection = ranges.selection
    marked = [
        nominal_stretches(selection.spans() if selection else []),
        excluded_stretches(ranges.exclude),
        Stretches("Alarm", RED, spans_of(alarms, span.end_us)),
    ]
    stack = signal_stack(TimeAxis(span, engine.settings.zone), signals, marked)
    chart(stack, key, "The signal and its nominal ranges", zoom_to, partial(ranges.mark, drag) if drag else None)


def mark_ranges(ranges: Ranges, names: Sequence[str], among: AlarmFilter) -> Span:
    """Returns the stretch on the chart."""
    engine = running_engine()
    zone = engine.settings.zone
    extent = extent_of([engine.fleet.channel(name) for name in names])
    with st.container(horizontal=True, vertical_alignment="center"):
        label = st.segmented_control(
            "A drag will",
            (*_MARKS.values(), "Zoom"),
            default="Choose",
            required=True,
            key="drag-mode",
            label_visibility="collapsed",
        )
        drag = next((mark for mark, words in _MARKS.items() if words == label), None)
        _type_range(ranges, extent, zone)
        show(muted(_DRAGS[drag]))
    plot = st.container()
    span = pick_range(extent, extent, zone)
    with plot:
        draw_ranges(ranges, names, among, span, "ranges", drag)
    _list_ranges(ranges, names[0], zone)
    if (selection := ranges.selection) and (warnings := engine.models.alarms_within(selection, among)):
        show(message(warning, "caution") for warning in warnings)
    return span


def _list_ranges(ranges: Ranges, lead: str, zone: tzinfo) -> None:
    selection = ranges.selection
    with st.container(horizontal=True, vertical_alignment="center", gap="xsmall", key="chosen-ranges"):
        count = running_engine().models.count(lead, selection) if selection else 0
        st.markdown(
            f"**{counted(count, 'sample')} chosen**" if selection else "**No range chosen yet**", width="content"
        )
        for excluded, spans in enumerate((ranges.include, ranges.exclude)):
            for span in dict.fromkeys(spans):
                st.button(
                    f"{'Excluded' if excluded else 'Included'}: {span_in_words(span, zone)}",
                    key=f"range-{excluded}-{span.start_us}-{span.end_us}",
                    icon=":material/close:",
                    icon_position="right",
                    on_click=ranges.forget,
                    args=(span, bool(excluded)),
                )


def _type_range(ranges: Ranges, extent: Span, zone: tzinfo) -> None:
    with st.popover("Type a range", icon=":material/keyboard:"), st.form("typed-range", border=False):
        start, end = (
            st.text_input(
                f"{label} ({zone})",
                key=f"typed-{label}",
                placeholder=f"{from_us(time_us).astimezone(zone):%Y-%m-%d %H:%M:%S}",
            )
            for label, time_us in (("From", extent.start_us), ("To", extent.end_us))
        )
        st.caption("Leave one empty for the first or the latest sample.")
        with st.container(horizontal=True):
            pressed = [mark for mark, label in _MARKS.items() if st.form_submit_button(label)]
        for mark in pressed:
            with errors_shown():
                times_us = {
                    "start_us": typed_us(start, zone, extent.start_us),
                    "end_us": typed_us(end, zone, extent.end_us),
                }
                ranges.mark(mark, Span.parse(times_us))


def typed_us(text: str, zone: tzinfo, default_us: int) -> int:
    return min(max(read_time_us(text, zone), EARLIEST_US + 1), LATEST_US - 1) if text.strip() else default_us
