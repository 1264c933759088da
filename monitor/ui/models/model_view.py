"""One stored model: its data, its mixture, its report and its settings."""

import streamlit as st

from monitor.engine.running import running_engine
from monitor.store.alarms import AlarmFilter
from monitor.store.fleet import WatchStatus
from monitor.store.models import ModelVersion
from monitor.ui import dialogs
from monitor.ui.markup import facts, in_label, link, section, tile, tiles
from monitor.ui.models.draft import Ranges
from monitor.ui.models.mixture_view import HOW_TO_READ, MixtureView
from monitor.ui.models.range_marking import draw_ranges, extent_of
from monitor.ui.models.refit import draft_of
from monitor.ui.models.versions import activation_button, origin
from monitor.ui.models.views import open_view
from monitor.ui.models.wording import components_in_words, key_figures, report_table, settings_in_words, suggests_rate
from monitor.ui.state_space_view import show_state_space_fit
from monitor.ui.time_range import shown_span
from monitor.ui.widgets import actor, done, errors_shown, lacks, notice, open_dialog, show, switch_on_button


def show_model(status: WatchStatus, model: ModelVersion) -> None:
    engine, fitted = running_engine(), model.fitted
    in_use = model.version == status.model
    if not in_use:
        with st.container(horizontal=True, vertical_alignment="center"):
            notice(f"This is version {model.version}, which is not in use.")
            activation_button(status, model.version)
    if fitted.report.distrust:
        notice(f"This model should not be trusted. {fitted.report.distrust}", "caution")
    if in_use and suggests_rate(fitted):
        st.button("Watch its rate instead", icon=":material/trending_up:", on_click=_try_rate, args=(status, model))
    if part := model.part:
        whole = link("its asset's model", "models", channel=status.name, view="asset-model", version=part.version)
        source = f"It is expected from {part.expected_from}" if part.expected_from else "It is held to its own level"
        how = "Only its sensor is checked." if model.sensor_only else f"{source}, and all below is about its residual."
        notice((f"This channel has the role {part.role} in ", whole, f". {how}"))
    unit = status.unit + "/s" * (model.per_second and not fitted.config.rate)
    figures = {} if model.sensor_only else key_figures(fitted, unit)
    show(tiles(tile("Version", str(model.version)), (tile(*pair) for pair in figures.items())))
    show(
        section(
            "The nominal data, and what came after",
            "If healthy running no longer looks like it, refit. Drag to zoom; double-click to go back.",
        )
    )
    extent = extent_of([engine.fleet.channel(fitted.config.channels[0])])
    ranges = Ranges.of(model)
    draw_ranges(ranges, fitted.config.members, AlarmFilter(watch=status.name), shown_span(extent, extent), "nominal")
    if fitted.config.is_state_space:
        show_state_space_fit(fitted, engine.models.nominal(status.name, model.version))
    elif not model.sensor_only and len(rows := engine.models.nominal_innovations(model)):
        show(section("The model over its data", HOW_TO_READ))
        view = MixtureView.picked(fitted, "model-channels")
        left, right = st.columns([3, 2], gap="large")
        with left:
            view.density(fitted, rows, "model", 340)
        with right:
            view.quantiles(fitted, rows, "model", 340)
    left, right = st.columns([3, 2], gap="large")
    with left:
        show(report_table(fitted.report))
        if in_use:
            show(link("How small a shift will it catch, and how soon?", "detectability", channel=status.name))
    with right:
        components = ("Components, K", components_in_words(fitted))
        settings = [*origin(model, engine.settings.zone), *settings_in_words(fitted.config).items(), components]
        show(section("Origin and settings"), facts(settings))


def _try_rate(status: WatchStatus, active: ModelVersion) -> None:
    draft_of(status, active).configure(rate=True)
    open_view("refit", status.name)


def unit_control(status: WatchStatus) -> None:
    fleet = running_engine().fleet
    with st.popover("Units"), st.form("units", border=False):
        channels = [fleet.channel(name) for name in status.config.members]
        units = [st.text_input(in_label(one.name), one.unit, key=f"unit-{one.id}-{one.unit}") for one in channels]
        st.caption("Only the label changes; no value is converted.")
        if st.form_submit_button("Save units", disabled=lacks("configure")):
            with errors_shown():
                for channel, unit in zip(channels, units, strict=True):
                    if unit != channel.unit:
                        fleet.set_unit(channel.name, unit, actor())
                done("The units are saved")


def switch_control(status: WatchStatus) -> None:
    if status.state in ("off", "failed"):
        switch_on_button(status)
    elif st.button("Switch off…", disabled=lacks("configure")):
        open_dialog(dialogs.switch_off, status.name)
