"""Refitting all of an asset's watches on the same ranges, after an overhaul, say."""

from collections.abc import Mapping
from functools import partial

import streamlit as st

from monitor.core.errors import BiaswatchError
from monitor.core.plurals import counted
from monitor.engine.running import running_engine
from monitor.engine.services.modelling import Candidate
from monitor.store.alarms import AlarmFilter
from monitor.store.fleet import FleetFilter
from monitor.ui.address import place_of
from monitor.ui.job_progress import outcome_of
from monitor.ui.markup import Content, Html, badge, link, table, tag
from monitor.ui.models.draft import Ranges
from monitor.ui.models.range_marking import mark_ranges
from monitor.ui.models.wording import doubts_about, level_badge, worst_level
from monitor.ui.steps import step
from monitor.ui.widgets import actor, empty_page, lacks, notice, show


def refit_asset(suggested: str) -> None:
    engine = running_engine()
    if not (assets := engine.fleet.assets()):
        empty_page("There is no asset", "A watch named like pump-3/vibration belongs to the asset pump-3.")
        return
    asset = st.selectbox("Asset", assets, place_of(suggested, assets) or 0, width=340)
    if not (watches := [one for one in engine.fleet.watches(FleetFilter(asset=asset)) if one.state != "off"]):
        notice("All of this asset's watches are switched off.")
        return
    ranges: Ranges = st.session_state.setdefault("asset-ranges", {}).setdefault(asset, Ranges())
    jobs = st.session_state.setdefault("asset-refits", {})
    with step(1, "Choose when the whole asset was healthy", "Such as the days after an overhaul."):
        mark_ranges(ranges, sorted({one.config.channels[0] for one in watches}), AlarmFilter(asset=asset))
    with step(2, "Refit and activate", "The asset model and each other watch keep their settings."):
        selection, busy = ranges.selection, asset in jobs and not jobs[asset].done
        with (
            st.form("asset-refit", border=False, enter_to_submit=False),
            st.container(horizontal=True, vertical_alignment="bottom"),
        ):
            reason = st.text_input("Why", placeholder="Such as: overhauled")
            label = f"Refit and activate {counted(len(watches), 'watch', 'watches')}"
            pressed = st.form_submit_button(label, type="primary", disabled=busy or not selection or lacks("configure"))
        if pressed and selection:
            jobs[asset] = engine.jobs.start(partial(engine.models.refit_asset, asset, selection, actor(), reason))
            st.rerun()
        if asset in jobs and (outcomes := outcome_of(jobs[asset], "Refitting")):
            show(_outcome_table(outcomes))


def _outcome_table(outcomes: Mapping[str, Candidate | BiaswatchError]) -> Html:
    rows: list[tuple[Content, ...]] = []
    for name, outcome in outcomes.items():
        watch = link(name, "models", channel=name)
        if isinstance(outcome, Candidate):
            doubts = [tag("div", doubt) for doubt in doubts_about(outcome)]
            rows.append((watch, "Refitted", level_badge(worst_level(outcome.fitted.report)), doubts))
        else:
            rows.append((watch, badge("Unchanged", "warning", "✕"), None, str(outcome)))
    return table(("Watch", "Result", "Fit report", "Remarks"), rows)
