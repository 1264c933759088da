"""Fleet: what needs me now?"""

import streamlit as st

from monitor.engine.running import running_demo, running_engine
from monitor.store.fleet import FleetFilter, WatchStatus
from monitor.ui import address, dialogs
from monitor.ui.browser import panel
from monitor.ui.channel.history import bias_unit
from monitor.ui.fleet_list import FleetRow, state_tiles, watch_table
from monitor.ui.markup import link
from monitor.ui.widgets import empty_page, heading, lacks, live, no_watches, open_dialog
from monitor.ui.words import WATCH_LOOKS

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


@live
def show_watches(wanted: FleetFilter) -> None:
    counts = engine.fleet.counts(wanted.changed(states=()))
    if not any(counts.values()) and not (wanted.asset or wanted.text):
        no_watches()
        return
    panel(state_tiles(counts, wanted), key="state-tiles")
    if not (count := sum(counts[state] for state in wanted.states or counts)):
        empty_page("No watch matches", link("Show them all", "fleet"))
        return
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

show_watches(FleetFilter(asset=asset, text=text, states=address.choices_in_address("state", WATCH_LOOKS)))
