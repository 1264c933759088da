"""Asset: what is this machine doing?"""

from contextlib import suppress

import streamlit as st

from monitor.core.errors import NotFoundError
from monitor.engine.running import running_engine
from monitor.engine.services.machines import Machine
from monitor.store.fleet import FleetFilter
from monitor.ui import address, dialogs
from monitor.ui.asset.layout import show_machine, spans_of
from monitor.ui.asset.limit_dialogs import copy_limits, set_limits
from monitor.ui.choice import choose, last_choice
from monitor.ui.data.import_outcome import show_last_import
from monitor.ui.markup import link
from monitor.ui.reports import save_asset_report
from monitor.ui.time_range import shown_span
from monitor.ui.widgets import action, actor, empty_page, heading, lacks, no_watches, open_dialog

QUESTION = "What is this machine doing?"

engine = running_engine()


def pick_machine(key: str, keys: list[str]) -> None:
    st.selectbox(
        "Machine",
        keys,
        address.place_of(key, keys),
        lambda one: one.removeprefix("/"),
        **address.mirroring(
            "asset", key if key in keys else None, lambda one: st.query_params.from_dict({"asset": one})
        ),
        placeholder="Choose a machine",
        label_visibility="collapsed",
        filter_mode="contains",
        width=230,
    )


def offer_actions(machine: Machine) -> None:
    channels, (extent, automatic) = [one.channel for one in machine.sensors], spans_of(machine, engine.clock())
    if st.button("Limits…", icon=":material/vertical_align_top:", disabled=not channels or lacks("configure")):
        open_dialog(set_limits, machine.asset, channels, st.query_params.get("sensor"))
    if st.button("Report…", icon=":material/download:"):
        open_dialog(save_asset_report, machine.key, machine.name, shown_span(extent, automatic), extent)
    is_out = any((s.kind, s.name) == ("out-of-service", machine.asset) for s in engine.alarm_actions.suppressions())
    allowed = {
        "Return to service" if is_out else "Out of service…": machine.asset and not lacks("operate"),
        "Copy limits and roles…": machine.asset and not lacks("configure"),
    }
    more = [words for words, may in allowed.items() if may]
    match st.menu_button("More", more or list(allowed), disabled=not more):
        case "Out of service…":
            open_dialog(dialogs.take_out_of_service, machine.asset)
        case "Return to service":
            with action("Returned to service"):
                engine.alarm_actions.return_to_service(machine.asset, actor())
        case "Copy limits and roles…":
            open_dialog(copy_limits, machine.asset)


keys = engine.machines.keys()
if keys and not st.query_params.get("asset"):
    last = last_choice().machine
    worst = last if last and last in keys else engine.machines.rows(FleetFilter(), 1)[0][0].status.key
    st.query_params["asset"] = worst
asked = st.query_params.get("asset", "")
machine: Machine | None = None
with suppress(NotFoundError):
    machine = engine.machines.machine(asked)
with st.container(horizontal=True, vertical_alignment="center", key="toolbar"):
    heading(machine.name if machine else "Asset", QUESTION)
    if keys:
        pick_machine(machine.key if machine else asked, keys)
    if machine:
        offer_actions(machine)
show_last_import(asked)

if machine:
    choose(machine.key, otherwise=(machine.sensors[0].status if machine.sensors else machine.watches[0]).name)
    show_machine(machine.key, iter([machine]))
elif not keys:
    no_watches()
elif any(key.startswith(f"{asked}/") for key in keys):
    empty_page(f"{asked} is a group of machines", link("See them on the Fleet page", "fleet", asset=asked))
else:
    empty_page(f'There is no machine named "{asked}"', "Choose one from the list.")
