"""Incidents on the Fleet and Alarms pages: their lists, and one incident with what to do about it."""

from collections.abc import Sequence
from datetime import tzinfo

import streamlit as st

from monitor.alarms.finding import moment
from monitor.alarms.incident import Incident, Shelf
from monitor.alarms.life_cycle import WAITING
from monitor.core.plurals import counted
from monitor.core.times import duration_in_words, parse_duration_s
from monitor.engine.running import running_engine
from monitor.store.alarms import AlarmFilter
from monitor.ui import address
from monitor.ui.alarms.tables import alarm_story, history_table, incident_link
from monitor.ui.browser import panel
from monitor.ui.dialogs import DURATIONS
from monitor.ui.markup import Content, Html, link, message, muted, section, tag
from monitor.ui.widgets import (
    action,
    actor,
    done,
    empty_page,
    errors_shown,
    lacks,
    live,
    note_box,
    open_dialog,
    show,
    wipe_note,
)
from monitor.ui.words import ALARM_LOOKS, VERDICTS, WATCH_LOOKS, priority_mark

_HEADINGS = ("Incident", "State", "Priority", "Asset", "Finding", "Alarms", "Raised", "")


def incident_table(incidents: Sequence[Incident], zone: tzinfo, now_us: int, read_only: bool) -> Html:
    """With a button for each incident that waits. The button's value is the incident's number."""
    rows = []
    for one in incidents:
        label = f"Acknowledge incident {one.id}"
        button = tag("button", "Acknowledge", value=one.id, aria_label=label, disabled=read_only or None)
        dealt_with = VERDICTS[one.verdict] if one.verdict else one.acknowledged_by
        cells = (
            tag("td.seen", incident_link(one.id)),
            tag("td", _badges(one)),
            tag("td", priority_mark(one.priority)),
            tag("td.name", _asset(one)),
            tag("td", one.finding(zone, now_us)),
            tag("td.number", f"{len(one.alarms):,}"),
            tag("td.seen", moment(one.raised_us, zone, now_us)),
            tag("td.number", button if one.state in WAITING else muted(dealt_with)),
        )
        rows.append(tag("tr", cells, data_key=f"incident-{one.id}"))
    head = tag("thead", tag("tr", (tag("th", heading) for heading in _HEADINGS)))
    return tag("table.bw-table.bw-incidents", head, tag("tbody", rows))


def _badges(incident: Incident) -> Content:
    return ALARM_LOOKS[incident.state].badge, incident.suppressed and [" ", WATCH_LOOKS[incident.suppressed].badge]


def _asset(incident: Incident) -> Content:
    if incident.origin == "gateway":
        return incident.subject
    return link(incident.asset, "fleet", asset=incident.asset) if incident.asset else None


def offer_incidents(incidents: Sequence[Incident], title: Html | None = None) -> None:
    """Lists them, and acknowledges the one whose button was pressed."""
    engine = running_engine()
    listed = incident_table(incidents, engine.settings.zone, engine.clock(), lacks("operate"))
    if pressed := panel(title, listed, key="incidents"):
        with action("Acknowledged"):
            engine.alarm_actions.acknowledge_incidents([int(pressed)], actor())


@live
def show_incidents(wanted: AlarmFilter) -> None:
    history = running_engine().alarm_history
    if count := history.count_incidents(wanted):
        offer_incidents(history.incidents(wanted, "urgent", address.ROWS_A_PAGE, address.first_row(count)))
        address.turn_pages(count)
    elif wanted == AlarmFilter():
        empty_page("There has been no incident yet", "The alarms of one machine that come together are listed as one.")
    else:
        empty_page("No incident matches", "Clear a filter to see more.")


@live
def show_incident(incident_id: int) -> None:
    engine = running_engine()
    zone, now_us = engine.settings.zone, engine.clock()
    evidence = engine.alarm_history.incident_evidence(incident_id)
    incident, shelf = evidence.incident, evidence.shelf
    joined_to = incident.id != incident_id and ["It has become part of ", incident_link(incident.id), "."]
    notices = [message(text) for text in (joined_to, shelf and _shelved(shelf, zone, now_us)) if text]
    panel(_headline(incident, zone, now_us), notices, key="incident-headline")
    _offer_actions(incident, shelf)
    count = len(incident.alarms)
    alarms = engine.alarm_history.alarms(
        AlarmFilter(incident=incident.id), "urgent", address.ROWS_A_PAGE, address.first_row(count)
    )
    notes = engine.alarm_history.notes([alarm.id for alarm in alarms])
    title = section(counted(count, "alarm"), "a finding opens its charts")
    panel(title, history_table(alarms, notes, zone, now_us), key="incident-alarms")
    address.turn_pages(count)
    panel(alarm_story(evidence.actions, evidence.notifications, zone, now_us), key="incident-story")


def _shelved(shelf: Shelf, zone: tzinfo, now_us: int) -> str:
    return f"Shelved by {shelf.set_by} until {moment(shelf.until_us, zone, now_us)}: {shelf.reason}"


def _headline(incident: Incident, zone: tzinfo, now_us: int) -> Html:
    details: tuple[Content, ...] = (
        _asset(incident),
        f"Raised at {moment(incident.raised_us, zone, now_us)}",
        priority_mark(incident.priority),
        incident.acknowledged_by and f"Acknowledged by {incident.acknowledged_by}",
        incident.verdict and tag("b", f"Verdict: {VERDICTS[incident.verdict].lower()}"),
    )
    return tag(
        f"div.bw-headline.{ALARM_LOOKS[incident.state].tone}",
        tag("div", _badges(incident), tag("strong", incident.finding(zone, now_us))),
        tag("p", (tag("span", detail) for detail in details if detail)),
    )


def _offer_actions(incident: Incident, shelf: Shelf | None) -> None:
    actions, box, read_only = running_engine().alarm_actions, f"incident-{incident.id}", lacks("operate")
    # A press belongs to the page as it was last drawn, so that is the verdict which this person saw.
    seen = st.session_state.get(f"{box}-verdict", incident.verdict)
    st.session_state[f"{box}-verdict"] = incident.verdict
    with st.container(horizontal=True, vertical_alignment="center", gap="xsmall"):
        note = note_box(box, "Note (optional)")
        if st.button("Acknowledge", type="primary", disabled=incident.state not in WAITING or read_only):
            with action("Acknowledged"):
                actions.acknowledge_incidents([incident.id], actor(), note)
                wipe_note(box)
        if st.button("Add note", disabled=read_only):
            with action("Note added"):
                actions.comment_on_incident(incident.id, actor(), note)
                wipe_note(box)
        st.caption("Verdict:", width="content")
        for verdict, words in VERDICTS.items():
            icon = ":material/check:" if verdict == incident.verdict else None
            if st.button(words, key=f"verdict-{verdict}", icon=icon, disabled=read_only):
                with action(f"Verdict: {words.lower()}"):
                    actions.judge_incident(incident.id, verdict, actor(), note, replacing=seen)
                    wipe_note(box)
        if shelf and st.button("Unshelve", disabled=read_only):
            with action("Its alarms call for attention again"):
                actions.unshelve_incident(incident.id, actor())
        if not shelf and incident.active and st.button("Shelve…", disabled=read_only):
            open_dialog(_shelve, incident.id)


@st.dialog("Shelve this incident")
def _shelve(incident_id: int) -> None:
    show("Its alarms call nobody until the time is up, or until a graver or more urgent alarm joins it.")
    words = {duration: duration_in_words(parse_duration_s(duration)) for duration in DURATIONS}
    with st.form("shelve", border=False):
        reason = st.text_input("Reason", placeholder="So that the next shift knows why")
        duration = st.segmented_control("For", DURATIONS, default="8h", required=True, format_func=words.__getitem__)
        confirmed = st.form_submit_button("Shelve", type="primary")
    if confirmed:
        with errors_shown():
            running_engine().alarm_actions.shelve_incident(incident_id, actor(), reason, duration)
            done(f"Shelved for {words[duration]}")
