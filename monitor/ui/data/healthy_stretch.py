"""Choosing the stretch of an uploaded file in which the machine was healthy."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import streamlit as st

from monitor.alarms.finding import moment
from monitor.core.errors import InputError
from monitor.engine.running import running_engine
from monitor.engine.settings import FEWEST_NOMINAL_SAMPLES
from monitor.sources.batch import asset_of
from monitor.sources.files.chosen import ChosenChannels, name_under
from monitor.ui.browser import chart
from monitor.ui.chart_style import TEAL, TimeAxis
from monitor.ui.data.preview import Preview
from monitor.ui.markup import muted
from monitor.ui.models.draft import fresh_key
from monitor.ui.signal_stack import Stretches, pick_signals, signal_stack
from monitor.ui.widgets import notice, show
from monitor.watch.selection import Span


@dataclass(frozen=True)
class Healthy:
    """A number of first rows, or a stretch for each asset. With neither, new channels learn by themselves."""

    rows: int | None = None
    spans: dict[str, Span] = field(default_factory=dict)


def choose_healthy(preview: Preview, chosen: ChosenChannels, machine: str, key: str, busy: bool) -> Healthy:
    engine = running_engine()
    names = {channel.name for channel in chosen.channels}
    drawable = [name for name in preview.signals if name_under(machine, name) in names] or list(preview.signals)
    healthy, drags = Healthy(), False
    if names <= {status.name for status in engine.fleet.watches() if status.model}:
        show(muted("These channels have learned what is healthy before, and the whole file is judged by that."))
    elif preview.longest < FEWEST_NOMINAL_SAMPLES:
        notice(
            f"This file is too short to learn from: that takes {FEWEST_NOMINAL_SAMPLES} rows, and it has "
            f"{preview.longest:,}. It can be stored, and is judged once more data has come.",
            "caution",
        )
    else:
        healthy, drags = _controls(preview, machine, key, busy), not busy
    words = st.container()
    shown = pick_signals(drawable, f"{key}-signals")
    span = None
    try:
        span = _span_of(preview, healthy, machine, shown[0])
    finally:  # the chart stays, so that a drag can mend a number of rows that will not do
        marked = [Stretches("Healthy", TEAL, [span] if span else [])]
        signals = [preview.signals[name] for name in shown]
        stack = signal_stack(TimeAxis(preview.span, engine.settings.zone), signals, marked)
        on_select = partial(_choose, key, "dragged") if drags else None
        chart(stack, "preview", "The file's signals, and the healthy stretch", on_select=on_select)
    if span:
        dragged = bool(st.session_state.get(f"{key}-dragged"))
        with words:
            _describe(preview, span, suggested=not (dragged or healthy.rows))
        if dragged:
            _check_size(preview.rows_within(span))
    return healthy


def _choose(key: str, way: str | None, span: Span | None = None) -> None:
    """Takes back the choices made in any other way.

    Their widgets are replaced. Setting a value would not do: a refresh on its way carries the old one, as if clicked.
    """
    for other in {"rows", "learn"} - {way}:
        st.session_state[f"{key}-{other}"] = fresh_key()
    st.session_state[f"{key}-dragged"] = span


def _widget(key: str, way: str) -> dict[str, Any]:
    own = f"{st.session_state.setdefault(f'{key}-{way}', fresh_key())}-{way}"

    def changed() -> None:
        # Streamlit can also call this when the browser merely repeats that the widget is empty.
        if st.session_state.get(own):
            _choose(key, way)

    return {"key": own, "on_change": changed}


def _controls(preview: Preview, machine: str, key: str, busy: bool) -> Healthy:
    learn_samples = running_engine().settings.learn_samples
    with st.container(horizontal=True, vertical_alignment="bottom"):
        rows = st.number_input(
            "Nominal rows",
            1,
            value=None,
            step=50,
            help="In place of a drag: the number of first rows in which the machine was healthy.",
            placeholder="As shaded",
            disabled=busy,
            width=180,
            **_widget(key, "rows"),
        )
        learn = st.checkbox(
            "Choose none, and let it learn",
            help=f"A new channel then learns from its first {learn_samples:,} usable samples, as in a stream.",
            disabled=busy,
            **_widget(key, "learn"),
        )
        dragged: Span | None = st.session_state.get(f"{key}-dragged")
        if rows or learn or dragged:
            st.button("Take the suggested stretch", disabled=busy, on_click=_choose, args=(key, None))
    if learn and preview.longest <= learn_samples:
        notice(
            f"This file is too short for a new channel to finish learning and be judged: learning takes "
            f"{learn_samples:,} samples, and it has {preview.longest:,}. Choose a stretch, or send more data later.",
            "caution",
        )
    if rows or learn:
        return Healthy(rows)
    return Healthy(spans={_asset(machine, asset): dragged or span for asset, span in preview.suggested.items()})


def _asset(machine: str, asset_in_file: str) -> str:
    return name_under(machine, asset_in_file).rstrip("/")


def _span_of(preview: Preview, healthy: Healthy, machine: str, name: str) -> Span | None:
    """The healthy stretch of one of the file's channels."""
    if healthy.rows:
        return preview.nominal(healthy.rows).get(name)
    return healthy.spans.get(_asset(machine, asset_of(name)))


def _check_size(rows: int) -> None:
    most = running_engine().settings.largest_nominal
    if not FEWEST_NOMINAL_SAMPLES <= rows <= most:
        raise InputError(f"a model takes from {FEWEST_NOMINAL_SAMPLES} to {most:,} rows, not {rows:,}; drag again")


def _describe(preview: Preview, span: Span, suggested: bool) -> None:
    zone = running_engine().settings.zone
    start_us, end_us = max(span.start_us, preview.span.start_us), min(span.end_us, preview.span.end_us)
    rows = f"{preview.rows_within(span):,} of {preview.longest:,} rows, " if len(preview.suggested) == 1 else ""
    text = f"Healthy: {rows}from {moment(start_us, zone)} to {moment(end_us, zone)}."
    if suggested:
        whose = "This first stretch" if len(preview.suggested) == 1 else "Each machine's first stretch"
        text += f" {whose} is only a suggestion: drag over the chart to choose another."
    show(text)
    if (start_us, end_us) == (preview.span.start_us, preview.span.end_us):
        notice("The whole file is taken as healthy, so none of it is judged. What comes later will be.", "caution")
