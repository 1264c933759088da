"""The actions that need a word from the person who takes them. Open each with `open_dialog`."""

from collections.abc import Callable, Sequence
from functools import partial

import streamlit as st

from monitor.alarms.alarm import PRIORITIES, Alarm
from monitor.alarms.finding import moment
from monitor.core.plurals import counted
from monitor.core.times import duration_in_words, parse_duration_s
from monitor.engine.actor import Actor
from monitor.engine.running import running_demo, running_engine
from monitor.store.fleet import WatchStatus
from monitor.ui.address import place_of
from monitor.ui.markup import table, tag
from monitor.ui.widgets import actor, done, errors_shown, show
from monitor.ui.words import signed

DURATIONS = ("1h", "8h", "1d", "7d", "30d")


def _duration_words(duration: str | None) -> str:
    return duration_in_words(parse_duration_s(duration)) if duration else "Until returned"


@st.dialog("Acknowledge")
def acknowledge(ids: Sequence[int]) -> None:
    show(
        f"This says that somebody has seen {counted(len(ids), 'alarm')}. An active alarm stays active until it clears."
    )
    with st.form("acknowledge", border=False):
        note = st.text_input("Note", placeholder="Optional: what you found, or who was told")
        confirmed = st.form_submit_button("Acknowledge", type="primary")
    if confirmed:
        with errors_shown():
            running_engine().alarm_actions.acknowledge(ids, actor(), note)
            done(f"Acknowledged {counted(len(ids), 'alarm')}")


@st.dialog("Shelve this watch")
def shelve(watch: str) -> None:
    show(tag("b", watch), " goes on being judged, but its alarms call nobody until the time is up.")
    _ask_to_shelve(partial(running_engine().alarm_actions.shelve, watch))


@st.dialog("Shelve this incident")
def shelve_incident(incident_id: int) -> None:
    show("Its alarms call nobody until the time is up, or until a graver or more urgent alarm joins it.")
    _ask_to_shelve(partial(running_engine().alarm_actions.shelve_incident, incident_id))


def _ask_to_shelve(shelve_it: Callable[[Actor, str, str], object]) -> None:
    with st.form("shelve", border=False):
        reason = st.text_input("Reason", placeholder="So that the next shift knows why")
        duration = st.segmented_control("For", DURATIONS, default="8h", required=True, format_func=_duration_words)
        confirmed = st.form_submit_button("Shelve", type="primary")
    if confirmed:
        with errors_shown():
            shelve_it(actor(), reason, duration)
            done(f"Shelved for {_duration_words(duration)}")


@st.dialog("Take an asset out of service")
def take_out_of_service(asset: str | None) -> None:
    show("For maintenance: the alarms of all its watches are recorded, but call nobody.")
    assets = running_engine().fleet.assets()
    with st.form("out-of-service", border=False):
        chosen = st.selectbox("Asset", assets, place_of(asset, assets), filter_mode="contains", required=True)
        reason = st.text_input("Reason", placeholder="Such as a work order")
        durations = ("", *DURATIONS[:4])
        duration = st.segmented_control("For", durations, default="", required=True, format_func=_duration_words)
        confirmed = st.form_submit_button("Take out of service", type="primary")
    if confirmed and chosen:
        with errors_shown():
            running_engine().alarm_actions.take_out_of_service(chosen, actor(), reason, duration or None)
            done("Taken out of service")


@st.dialog("This is the new normal")
def accept_as_normal(alarm: Alarm) -> None:
    engine = running_engine()
    onset = moment(alarm.changed_us, engine.settings.zone)
    show(
        "The alarm closes, and ",
        tag("b", alarm.watch),
        f" learns afresh from {onset}. It raises no alarm for a shift until it has "
        f"{engine.settings.learn_samples:,} samples from then on. The old model stays on the Models page.",
    )
    with st.form("new-normal", border=False):
        reason = st.text_input("Reason", placeholder="Such as: bearing replaced")
        confirmed = st.form_submit_button("Relearn from the onset", type="primary")
    if confirmed:
        with errors_shown():
            engine.models.accept_as_normal(alarm.id, actor(), reason)
            done("Learning the new normal")


@st.dialog("Set the priority")
def set_priority(status: WatchStatus) -> None:
    show("It orders the alarms of ", tag("b", status.name), " in the lists, and decides who is notified.")
    with st.form("priority", border=False):
        priority = st.segmented_control(
            "Priority", PRIORITIES, default=status.priority, required=True, format_func=str.title
        )
        confirmed = st.form_submit_button("Save", type="primary")
    if confirmed:
        with errors_shown():
            running_engine().fleet.set_priority(status.name, priority, actor(), replacing=status.priority)
            done(f"The priority is now {priority}")


@st.dialog("Switch this watch off")
def switch_off(watch: str) -> None:
    show("The samples of ", tag("b", watch), " are still stored, but not judged, and its active alarms close.")
    with st.form("switch-off", border=False):
        reason = st.text_input("Reason")
        confirmed = st.form_submit_button("Switch off", type="primary")
    if confirmed:
        with errors_shown():
            running_engine().fleet.switch(watch, False, actor(), reason)
            done("Switched off")


@st.dialog("Inject a fault")
def inject_fault(channel: str | None = None) -> None:
    if not (demo := running_demo()):
        return
    show("Only the simulated sensor is changed. The detectors are not told.")
    with st.form("inject", border=False):
        chosen = st.selectbox("Channel", demo.channels, place_of(channel, demo.channels) or 0)
        kind = st.segmented_control("Kind", ("step", "drift"), default="step", required=True, format_func=str.title)
        size_sd = st.slider("Size, in standard deviations of the sensor's noise", -10.0, 10.0, 4.0, 0.5)
        confirmed = st.form_submit_button("Inject", type="primary")
    if confirmed:
        with errors_shown():
            demo.inject(chosen, "drift" if kind == "drift" else "step", size_sd)
            done("Fault injected")
    if faults := demo.faults():
        rows = ((name, fault.kind.title(), signed(fault.size, fault.unit)) for name, fault in faults.items())
        show(table(("Faulty now", "Kind", "Size"), rows))
        if st.button("Repair all"):
            for name in faults:
                demo.remove(name)
            done("Faults removed")
