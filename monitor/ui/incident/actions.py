"""What a person can do about an incident."""

import streamlit as st

from monitor.alarms.incident import Incident, Shelf
from monitor.alarms.life_cycle import WAITING
from monitor.engine.running import running_engine
from monitor.ui import dialogs
from monitor.ui.widgets import action, actor, lacks, note_box, open_dialog, wipe_note
from monitor.ui.words import VERDICTS


def offer_actions(incident: Incident, shelf: Shelf | None) -> None:
    actions, box, read_only = running_engine().alarm_actions, f"incident-{incident.id}", lacks("operate")
    # A press belongs to the page as it was last drawn, so that is the verdict which this person saw.
    seen = st.session_state.get(f"{box}-verdict", incident.verdict)
    st.session_state[f"{box}-verdict"] = incident.verdict
    with st.container(horizontal=True, vertical_alignment="center", gap="xsmall", key="actions"):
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
            open_dialog(dialogs.shelve_incident, incident.id)
