"""Fleet: what needs me now?"""

import streamlit as st

from monitor.engine.running import running_demo, running_engine
from monitor.store.fleet import FleetFilter, WatchStatus
from monitor.ui import address, dialogs
from monitor.ui.alarms.active import CALLING
from monitor.ui.alarms.incidents import offer_incidents
from monitor.ui.browser import panel
from monitor.ui.channel.history import bias_unit
from monitor.ui.fleet_list import FleetRow, asset_table, state_tiles, watch_table
from monitor.ui.markup import link, section
from monitor.ui.widgets import empty_page, heading, lacks, live, no_watches, open_dialog
from monitor.ui.words import WATCH_LOOKS

LISTED = 6  # incidents, and assets, so that the first watches are still in sight

engine = running_engine()


def rows_of(statuses: list[WatchStatus]) -> list[FleetRow]:
    alarms = engine.alarm_history.find(status.alarm for status in statuses if status.alarm)
    recent = engine.fleet.sparklines(statuses)
    rows = []
    for status in statuses:
        members = status.config.members
        about = members[status.about] if status.about and status.about < len(members) else members[0]
        alarm = alarms.get(status.alarm) if status.alarm else None
        rows.append(FleetRow(status, alarm, recent.get(status.name), bias_unit(engine, status, about)))
    return rows


def show_incidents(wanted: FleetFilter) -> None:
    calling = CALLING.changed(asset=wanted.asset, text=wanted.text)
    if incidents := engine.alarm_history.incidents(calling, "urgent", LISTED):
        count = engine.alarm_history.count_incidents(calling) if len(incidents) == LISTED else len(incidents)
        every = link(f"see all {count:,}", "alarms", view="incidents", asset=wanted.asset, search=wanted.text or None)
        offer_incidents(incidents, section("Open incidents", every if count > LISTED else None))


def show_worst_assets(wanted: FleetFilter) -> None:
    assets, count = engine.fleet.asset_statuses(wanted, LISTED)
    if any(asset.name for asset in assets):
        every = link(f"see all {count:,}", "fleet", view="assets", asset=wanted.asset, search=wanted.text or None)
        title = section("Assets", every if count > LISTED else None)
        panel(title, asset_table(assets, engine.settings.zone, engine.clock()), key="assets")


@live
def show_assets(wanted: FleetFilter) -> None:
    _, count = engine.fleet.asset_statuses(wanted, 1)
    if not count:
        empty_page("No asset matches", link("Show them all", "fleet", view="assets"))
        return
    assets, _ = engine.fleet.asset_statuses(wanted, address.ROWS_A_PAGE, address.first_row(count))
    title = section("Assets", link("back to the overview", "fleet"))
    panel(title, asset_table(assets, engine.settings.zone, engine.clock()), key="assets")
    address.turn_pages(count)


@live
def show_overview(wanted: FleetFilter) -> None:
    counts = engine.fleet.counts(wanted.changed(states=()))
    if not any(counts.values()) and not (wanted.asset or wanted.text):
        no_watches()
        return
    panel(state_tiles(counts, wanted), key="state-tiles")
    if not (count := sum(counts[state] for state in wanted.states or counts)):
        empty_page("No watch matches", link("Show them all", "fleet"))
        return
    if not wanted.states and not address.first_row(count):
        with st.container():
            show_incidents(wanted)
        show_worst_assets(wanted)
    rows = rows_of(engine.fleet.watches(wanted, address.ROWS_A_PAGE, address.first_row(count)))
    panel(watch_table(rows, engine.settings.zone, engine.clock(), engine.settings.learn_samples), key="watches")
    address.turn_pages(count)


assets = engine.fleet.assets()
with st.container(horizontal=True, vertical_alignment="center"):
    heading("Fleet", "What needs me now?")
    text = address.search_box("Search watches")
    asset = address.pick_asset(assets)
    if st.button("Out of service…", icon=":material/build:", disabled=not assets or lacks("operate")):
        open_dialog(dialogs.take_out_of_service, asset)
    if running_demo() and st.button("Inject a fault…", icon=":material/bolt:"):
        open_dialog(dialogs.inject_fault)

show_view = show_assets if st.query_params.get("view") == "assets" else show_overview
show_view(FleetFilter(asset=asset, text=text, states=address.choices_in_address("state", WATCH_LOOKS)))
