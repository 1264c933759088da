"""Fleet: which machine needs me now?"""

from collections.abc import Mapping

import streamlit as st

from monitor.engine.running import running_demo, running_engine
from monitor.sources.batch import asset_of
from monitor.store.fleet import FleetFilter, WatchState
from monitor.store.machines import machine_key
from monitor.ui import address, dialogs
from monitor.ui.alarms.incidents import acknowledge_pressed
from monitor.ui.alarms.suppressed import in_force
from monitor.ui.browser import panel
from monitor.ui.fleet.machine_list import MachineList, state_tiles
from monitor.ui.fleet.watch_list import rows_of, watch_table
from monitor.ui.markup import link, tag
from monitor.ui.reports import save_handover
from monitor.ui.widgets import empty_page, heading, lacks, live, no_watches, open_dialog, show
from monitor.ui.words import WATCH_LOOKS

FEW_LIMITS = 5

engine = running_engine()
zone, learn_samples = engine.settings.zone, engine.settings.learn_samples


def show_counts(counts: Mapping[WatchState, int], wanted: FleetFilter, view: str | None) -> int:
    """Returns how many are wanted, and says so if there are none."""
    if not any(counts.values()) and not (wanted.asset or wanted.text):
        no_watches()
        return 0
    panel(state_tiles(counts, wanted, view), key="state-tiles")
    if not (count := sum(counts[state] for state in wanted.states or counts)):
        empty_page("Nothing matches", link("Show them all", "fleet", view=view))
    return count


@live
def show_machines(wanted: FleetFilter) -> None:
    asked = address.first_row(2**31)
    rows, counts = engine.machines.rows(wanted, address.ROWS_A_PAGE, asked)
    if count := show_counts(counts, wanted, None):
        if asked >= count:
            rows, _ = engine.machines.rows(wanted, address.ROWS_A_PAGE, address.first_row(count))
        keys = {row.status.key for row in rows}
        limited = [name for name in engine.limits.of() if machine_key(asset_of(name), name) in keys]
        few = len(limited) <= FEW_LIMITS
        known = engine.limits.outlooks(limited, few), engine.fleet.unjudged_by_asset(), in_force(engine)
        listed = MachineList(*known, zone, engine.clock(), learn_samples, lacks("operate"))
        acknowledge_pressed(panel(listed.table(rows), key="machines"))
        address.turn_pages(count)
        if not few:  # the list does not wait for these, and has them at its next refresh
            engine.limits.outlooks(limited)


@live
def show_sensors(wanted: FleetFilter) -> None:
    if count := show_counts(engine.fleet.counts(wanted.changed(states=())), wanted, "sensors"):
        rows = rows_of(engine, engine.fleet.watches(wanted, address.ROWS_A_PAGE, address.first_row(count)))
        panel(watch_table(rows, zone, engine.clock(), learn_samples), key="watches")
        address.turn_pages(count)


assets, by_sensor = engine.fleet.assets(), st.query_params.get("view") == "sensors"
with st.container(horizontal=True, vertical_alignment="center", key="toolbar"):
    heading("Fleet", "Which machine needs me now?")
    if st.button("Handover…", icon=":material/download:"):
        open_dialog(save_handover)
    if st.button("Out of service…", icon=":material/build:", disabled=not assets or lacks("operate")):
        open_dialog(dialogs.take_out_of_service, st.query_params.get("asset"))
    if running_demo() and st.button("Inject a fault…", icon=":material/bolt:"):
        open_dialog(dialogs.inject_fault)
with st.container(horizontal=True, vertical_alignment="center", key="filters"):
    tabs = st.container()
    text = address.search_box("Search by name")
    asset = address.pick_asset(assets)
with tabs:
    same = {"asset": asset, "search": text or None}
    by_machine = link("Machines", "fleet", current=not by_sensor, **same)
    show(tag("nav.bw-tabs", by_machine, link("Sensors", "fleet", current=by_sensor, view="sensors", **same)))

show_view = show_sensors if by_sensor else show_machines
show_view(FleetFilter(asset=asset, text=text, states=address.choices_in_address("state", WATCH_LOOKS)))
