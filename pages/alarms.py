"""Alarms: what happened, and who dealt with it?"""

import streamlit as st

from monitor.alarms.alarm import PRIORITIES
from monitor.alarms.kinds import KINDS
from monitor.core.errors import InputError
from monitor.engine.running import running_engine
from monitor.store.alarms import AlarmFilter
from monitor.ui import address
from monitor.ui.alarms import active, incidents, review
from monitor.ui.alarms.evidence import show_evidence
from monitor.ui.follow import follow
from monitor.ui.markup import link, tag
from monitor.ui.widgets import heading, show
from monitor.ui.words import ALARM_LOOKS, VERDICTS

VIEWS = {
    "active": "Active",
    "incidents": "Incidents",
    "history": "History",
    "load": "Alarm load",
    "shelved": "Shelved and out of service",
    "notifications": "Notifications",
    "log": "Log",
}


def pick_filters(wanted: AlarmFilter) -> AlarmFilter:
    return wanted.changed(
        text=address.search_box("Search names and notes"),
        asset=address.pick_asset(running_engine().fleet.assets()),
        kinds=address.pick_one("kind", {name: kind.label for name, kind in KINDS.items()}),
        priorities=address.pick_one("priority", {priority: priority.title() for priority in PRIORITIES}),
    )


def pick_outcome(wanted: AlarmFilter) -> AlarmFilter:
    return wanted.changed(
        states=address.pick_one("state", {state: look.words for state, look in ALARM_LOOKS.items()}),
        verdicts=address.pick_one("verdict", VERDICTS),
    )


def list_withdrawn(wanted: bool) -> None:
    address.change_address(withdrawn="yes" if wanted else None, page=None)


opened = next((name for name in ("alarm", "incident") if name in st.query_params), None)
number = address.number_in_address(opened) if opened else None
view = opened or (*address.choices_in_address("view", VIEWS), "active")[0]
with st.container(horizontal=True, vertical_alignment="center"):
    heading("Alarms" if number is None else f"{view.title()} {number}", "What happened, and who dealt with it?")
    show(
        tag("nav.bw-tabs.right", (link(words, "alarms", current=one == view, view=one) for one, words in VIEWS.items()))
    )

match view:
    case "active":
        with st.container(horizontal=True, key="filters"):
            wanted = pick_filters(active.CALLING)
        active.show_active(wanted)
    case "incidents":
        with st.container(horizontal=True, key="filters"):
            wanted = pick_outcome(pick_filters(AlarmFilter()))
        incidents.show_incidents(wanted)
    case "history":
        with st.container(horizontal=True, vertical_alignment="center", key="filters"):
            wanted = pick_outcome(pick_filters(AlarmFilter()))
            withdrawn = "withdrawn" in st.query_params
            why = "In place of the others: the alarms that were not found when their time was judged again."
            mirrored = address.mirroring("withdrawn", withdrawn, list_withdrawn)
            st.toggle("Withdrawn alarms", withdrawn, help=why, **mirrored)
        review.show_history(wanted.changed(withdrawn=withdrawn))
    case "load":
        review.show_load(address.pick_asset(running_engine().fleet.assets()))
    case "shelved":
        active.show_suppressions()
    case "notifications":
        active.show_routes()
    case "log":
        review.show_log()
    case _ if number is None:
        raise InputError(f'"{view}" in the address must be the number of an {view}')
    case "incident":
        follow(link("Incident", "incident", id=number), instead=True)  # notifications of earlier releases link here
    case _:
        show_evidence(number)
