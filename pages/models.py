"""Is "normal" still right?"""

import streamlit as st

from monitor.core.plurals import counted
from monitor.engine.running import running_engine
from monitor.store.fleet import WatchStatus
from monitor.store.models import ModelVersion
from monitor.ui.address import number_in_address
from monitor.ui.judge_again import judge_again_button
from monitor.ui.markup import link
from monitor.ui.models.asset_fit import fit_asset_model
from monitor.ui.models.asset_model import show_asset_model
from monitor.ui.models.asset_refit import refit_asset
from monitor.ui.models.model_view import show_model, switch_control, unit_control
from monitor.ui.models.refit import new_watch, refit
from monitor.ui.models.versions import list_versions
from monitor.ui.models.views import pick_view
from monitor.ui.widgets import empty_page, heading, notice, pick_watch, show
from monitor.ui.words import WATCH_LOOKS

engine = running_engine()


def one_model(status: WatchStatus, active: ModelVersion | None) -> None:
    """The active model, or the version that the URL names."""
    if status.state in ("off", "failed", "paused"):
        notice(f"{WATCH_LOOKS[status.state].meaning} {status.note}", "warning" if status.state == "failed" else "info")
    if version := number_in_address("version"):
        show_model(status, engine.models.version(status.name, version))
    elif active:
        show_model(status, active)
    else:
        seen = f"It has {counted(status.learned_samples, 'usable sample')} of the {engine.settings.learn_samples:,}"
        choose = link("choose the healthy data yourself", "models", channel=status.name, view="refit")
        advice = (f"{seen} that it learns from. {status.note} " if status.state == "learning" else "", "You can ")
        empty_page("This watch has no model yet", (advice, choose, "."))


toolbar = st.container(horizontal=True, vertical_alignment="center")
with toolbar:
    heading("Models", "Is “normal” still right?")
status = pick_watch(toolbar)
with toolbar:
    with st.container(width="content"):
        show(link(WATCH_LOOKS[status.state].badge, "channel", channel=status.name))
    unit_control(status)
    judge_again_button(status)
    switch_control(status)

active = engine.models.version(status.name, status.model) if status.model else None
match pick_view(status.name):
    case "model":
        one_model(status, active)
    case "refit":
        refit(status, active)
    case "versions":
        list_versions(status)
    case "asset-model":
        show_asset_model(status.name, status.asset)
    case "asset-fit":
        fit_asset_model(status.name, status.asset)
    case "asset":
        refit_asset(status.asset)
    case "new":
        new_watch(status.config.channels[0])
