"""Incident: which part, since when, how bad, how long is left, and has it happened before?"""

from contextlib import suppress
from functools import partial

import streamlit as st

from monitor.core.errors import InputError, NotFoundError
from monitor.engine.running import running_engine
from monitor.store.alarms import AlarmFilter
from monitor.ui import address
from monitor.ui.asset.limit_dialogs import set_limits
from monitor.ui.choice import last_choice
from monitor.ui.incident.layout import show_incident
from monitor.ui.markup import link
from monitor.ui.reports import save_button
from monitor.ui.widgets import empty_page, heading, lacks, open_dialog

engine = running_engine()


def incident_to_open() -> int | None:
    """The last one opened, else the most urgent of the last machine opened, else the most urgent of all."""
    last = last_choice()
    with suppress(NotFoundError):
        if last.incident:
            return engine.alarm_history.find_incidents([last.incident])[0].id
    own = engine.machines.most_urgent_incident(last.machine) if last.machine else None
    return own or next((one.id for one in engine.alarm_history.incidents(AlarmFilter(), "urgent", 1)), None)


if "id" not in st.query_params and (number := incident_to_open()):
    st.query_params["id"] = str(number)
if "id" not in st.query_params:
    heading("Incident", "Which part, since when, and how long is left?")
    advice = "When a machine changes, its alarms are gathered here as one. ", link("See the fleet", "fleet")
    empty_page("There has been no incident yet", advice)
    st.stop()
if (number := address.number_in_address("id")) is None:
    raise InputError('"id" in the address must be the number of an incident')

try:
    machine = engine.machines.incident(number)
except NotFoundError:
    why = "It may have been withdrawn when its time was judged again, or its samples removed. "
    empty_page(f"There is no incident {number}", (why, link("See all incidents", "alarms", view="incidents")))
    st.stop()
assert machine.course
incident = machine.course.incident
with st.container(horizontal=True, vertical_alignment="center", key="toolbar"):
    heading(f"Incident {incident.id}", incident.subject)
    if incident.suspect and st.button("Limits…", icon=":material/vertical_align_top:", disabled=lacks("configure")):
        open_dialog(set_limits, incident.asset, incident.channels, incident.suspect)
    save_button(partial(engine.reports.incident, incident.id), f"incident {incident.id} {incident.subject}")
show_incident(number, iter([machine]))
