"""The charts of one watch, as the Channel page and an alarm's evidence lay them out."""

from collections.abc import Callable
from functools import cache

import streamlit as st

from monitor.alarms.alarm import Alarm
from monitor.engine.running import running_engine
from monitor.store.fleet import WatchStatus
from monitor.store.models import ModelVersion
from monitor.ui.address import mirroring
from monitor.ui.browser import chart, panel
from monitor.ui.channel.history import (
    MOST_SIGNALS,
    POINTS,
    WatchHistory,
    bias_unit,
    fetch_history,
    overlaps,
    period_us,
    recent_innovations,
    telling_channels,
)
from monitor.ui.channel.shift_figure import innovation_shift, innovations_in_words, shift_figure
from monitor.ui.channel.stretches import versions_within
from monitor.ui.channel.summary import judging_in_range, model_facts, reasons
from monitor.ui.channel.time_figure import watch_figure
from monitor.ui.chart_style import Figure, titled
from monitor.ui.markup import Content, section
from monitor.ui.time_range import zoom_to
from monitor.ui.widgets import kept
from monitor.watch.config import WatchConfig
from monitor.watch.selection import Span

# The figure over time; and the distribution and what was judged, which are made once that has been shown.
_Drawn = tuple[Figure, Callable[[], tuple[Figure | None, Content]]]


def show_watch(
    status: WatchStatus,
    model: ModelVersion | None,
    alarm: Alarm | None,
    span: Span,
    model_title: str,
    more: Content = None,
) -> None:
    engine = running_engine()
    config = model.fitted.config if model else status.config
    main, side = st.columns([2.9, 1], gap="medium")
    with main:
        shown = _pick_signals(config, alarm)
        timeline, beside = _figures(status, model, alarm, span, shown)
        chart(timeline, "watch-chart", "The signal, the evidence of a shift, the bias and β over time", on_zoom=zoom_to)
        st.caption("Drag across a chart to zoom in and fetch finer data. Double-click to go back.")
    with side:
        distribution, judged = beside()
        panel(
            reasons(alarm, model) if alarm else None,
            more,
            judged,
            section("Against nominal") if distribution else None,
            key="watch-reasons",
        )
        if distribution:
            chart(distribution, "shift-chart", "Recent samples against the nominal and the shifted distribution")
        if model:
            unit = bias_unit(engine, status, config.channels[0], model)
            panel(model_facts(status.name, model, unit, engine.settings.zone, model_title), key="watch-model")


def _pick_signals(config: WatchConfig, alarm: Alarm | None) -> list[str]:
    chosen = [name for name in dict.fromkeys(st.query_params.get_all("show")) if name in config.members]
    shown = chosen or telling_channels(config, alarm)
    if len(config.members) > MOST_SIGNALS:
        st.multiselect(
            "Channels shown", config.members, shown, label_visibility="collapsed", **mirroring("show", shown)
        )
    return shown


def _figures(
    status: WatchStatus, model: ModelVersion | None, alarm: Alarm | None, span: Span, shown: list[str]
) -> _Drawn:
    """At a refresh, drawn afresh only when something has changed, as a long range is costly to fetch."""
    engine = running_engine()
    # A live range moves on at every refresh, but less than a pixel is not worth a redraw.
    pixel_us = max((span.end_us - span.start_us) // POINTS, 1)
    edges = (span.start_us, span.end_us, min(status.last_us or 0, span.end_us))
    past = (status.last_us or 0) > span.end_us
    news = None if past or pixel_us > period_us(status) else status.samples
    alarm_state = alarm and (alarm.id, alarm.changed_us, alarm.cleared_us)
    depends_on = (
        status.name,
        status.unit,
        model and model.version,
        alarm_state,
        shown,
        engine.limits.of(shown),
        news,
        (status.state, status.waiting, status.model),
        [number for _, number in versions_within(engine, status.name, span)],
        [e // pixel_us for e in edges],
    )
    return kept("watch-figures", depends_on, lambda: _draw(status, model, alarm, span, shown))


def _draw(status: WatchStatus, model: ModelVersion | None, alarm: Alarm | None, span: Span, shown: list[str]) -> _Drawn:
    engine = running_engine()
    history = fetch_history(engine, status, model, alarm, span, shown)

    @cache
    def beside() -> tuple[Figure | None, Content]:
        distribution = _distribution(status, model, alarm, history) if model and not model.sensor_only else None
        passed_over = engine.fleet.passed_over(history.config.channels[:1], span) if model else None
        return distribution, judging_in_range(status, history.stretches, passed_over) if passed_over else None

    return watch_figure(history, engine.settings.zone), beside


def _distribution(status: WatchStatus, model: ModelVersion, alarm: Alarm | None, history: WatchHistory) -> Figure:
    engine, fitted = running_engine(), model.fitted
    channels = fitted.config.channels
    axis = channels.index(history.focus) if history.focus in channels else 0
    values = recent_innovations(engine, status, model, history.span, alarm)[:, axis]
    shift = innovation_shift(fitted, alarm) if alarm and overlaps(alarm, history.span) else None
    across = titled(innovations_in_words(fitted), bias_unit(engine, status, channels[axis], model))
    return shift_figure(fitted.mixture.marginal(axis), values, None if shift is None else float(shift[axis]), across)
