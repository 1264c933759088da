"""One alarm: what to do about it, and its evidence."""

import streamlit as st

from monitor.alarms.alarm import Alarm
from monitor.alarms.finding import moment
from monitor.core.plurals import counted
from monitor.engine.running import running_engine
from monitor.store.fleet import WatchStatus
from monitor.store.machines import machine_key
from monitor.ui import dialogs
from monitor.ui.alarms.tables import alarm_story, incident_link
from monitor.ui.browser import panel
from monitor.ui.channel.history import opening_spans
from monitor.ui.channel.layout import show_watch
from monitor.ui.channel.summary import alarm_headline
from monitor.ui.choice import choose
from monitor.ui.markup import message
from monitor.ui.time_range import pick_range
from monitor.ui.widgets import action, actor, lacks, live, note_box, open_dialog, wipe_note
from monitor.ui.words import VERDICTS


@live
def show_evidence(alarm_id: int) -> None:
    engine = running_engine()
    zone, now_us = engine.settings.zone, engine.clock()
    evidence = engine.alarm_history.evidence(alarm_id)
    alarm, status = evidence.alarm, engine.fleet.watch(evidence.alarm.watch)
    if alarm.withdrawn_us:
        why = f"Withdrawn at {moment(alarm.withdrawn_us, zone, now_us)}: judging again did not find it."
        panel(alarm_headline(alarm, zone, now_us), message(why, "calm"), key="alarm-headline")
    else:
        (incident,) = engine.alarm_history.find_incidents([alarm.incident or 0])
        choose(machine_key(alarm.asset, alarm.watch), alarm.watch, incident.id)
        others = len(incident.alarms) - 1
        company = f", with {counted(others, 'other alarm')}." if others else ", as its only alarm."
        part_of = message(["It belongs to ", incident_link(incident.id), company], "calm")
        panel(alarm_headline(alarm, zone, now_us), part_of, key="alarm-headline")
        _offer_actions(alarm, status)
    extent, _ = opening_spans(status, alarm, now_us)
    span = pick_range(extent, evidence.span, zone, presets=(), live=alarm.active and status.live)
    story = alarm_story(evidence.actions, evidence.notifications, zone, now_us)
    show_watch(status, evidence.model, alarm, span, "Model at the time", story)


def _offer_actions(alarm: Alarm, status: WatchStatus) -> None:
    alarm_actions, box = running_engine().alarm_actions, f"alarm-{alarm.id}"
    # A press belongs to the page as it was last drawn, so that is the verdict which this person saw.
    seen = st.session_state.get(f"{box}-verdict", alarm.verdict)
    st.session_state[f"{box}-verdict"] = alarm.verdict
    with st.container(horizontal=True, vertical_alignment="center", gap="xsmall"):
        note = note_box(box, "Note (optional)")
        if st.button("Acknowledge", type="primary", disabled=not alarm.waits or lacks("operate")):
            with action("Acknowledged"):
                alarm_actions.acknowledge([alarm.id], actor(), note)
                wipe_note(box)
        if st.button("Add note", disabled=lacks("operate")):
            with action("Note added"):
                alarm_actions.comment(alarm.id, actor(), note)
                wipe_note(box)
        st.caption("Verdict:", width="content")
        for verdict, words in VERDICTS.items():
            if st.button(
                words,
                key=f"verdict-{verdict}",
                icon=":material/check:" if verdict == alarm.verdict else None,
                disabled=lacks("operate"),
            ):
                with action(f"Verdict: {words.lower()}"):
                    alarm_actions.judge(alarm.id, verdict, actor(), note, replacing=seen)
                    wipe_note(box)
        if (
            alarm.active
            and status.state not in ("shelved", "out-of-service")
            and st.button("Shelve…", disabled=lacks("operate"))
        ):
            open_dialog(dialogs.shelve, alarm.watch)
        if alarm.active and alarm.traits.is_shift and st.button("This is the new normal…", disabled=lacks("configure")):
            open_dialog(dialogs.accept_as_normal, alarm)
