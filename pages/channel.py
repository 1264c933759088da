"""Channel: what changed, when, and by how much?"""

from collections.abc import Iterator

import streamlit as st

from monitor.engine.live.alarms import OPEN
from monitor.engine.running import running_demo, running_engine
from monitor.store.fleet import WatchStatus
from monitor.ui import dialogs
from monitor.ui.alarms.suppressed import in_force
from monitor.ui.browser import panel
from monitor.ui.channel.history import opening_spans
from monitor.ui.channel.layout import show_watch
from monitor.ui.channel.stretches import versions_within
from monitor.ui.channel.summary import watch_headline
from monitor.ui.judge_again import judge_again_button
from monitor.ui.time_range import pick_range
from monitor.ui.widgets import (
    WATCH_LIST_PX,
    action,
    actor,
    heading,
    lacks,
    list_watches,
    live,
    open_dialog,
    open_watch,
    switch_on_button,
)
from monitor.watch.selection import Span

MOST_OPEN_ALARMS = 1000

engine = running_engine()


def offer_actions(status: WatchStatus, waiting: list[int]) -> None:
    if waiting and st.button("Acknowledge…", type="primary", disabled=lacks("operate")):
        open_dialog(dialogs.acknowledge, waiting)
    if status.state == "shelved":
        if st.button("Unshelve", disabled=lacks("operate")):
            with action("Unshelved"):
                engine.alarm_actions.unshelve(status.name, actor())
    elif status.state in ("off", "failed"):
        switch_on_button(status)
    elif status.state != "out-of-service" and st.button("Shelve…", disabled=lacks("operate")):
        open_dialog(dialogs.shelve, status.name)
    match st.menu_button(
        "More", ["Set the priority…", *(["Switch off…"] if status.state != "off" else [])], disabled=lacks("configure")
    ):
        case "Set the priority…":
            open_dialog(dialogs.set_priority, status)
        case "Switch off…":
            open_dialog(dialogs.switch_off, status.name)


@live
def show_channel(name: str, just_read: Iterator[WatchStatus]) -> None:
    """`just_read` spares the first drawing a second look at the store."""
    zone, now_us = engine.settings.zone, engine.clock()
    status = next(just_read, None) or engine.fleet.watch(name)
    wanted = OPEN.changed(watch=name)
    alarms = engine.alarm_history.alarms(wanted, "urgent", MOST_OPEN_ALARMS) if status.alarm else []
    alarms.sort(key=lambda alarm: alarm.id != status.alarm)
    alarm = alarms[0] if alarms else None
    model = engine.models.version(name, status.model) if status.model else None
    sensor_only = bool(model and model.sensor_only)
    quieted = in_force(engine)(name, alarm.incident if alarm else None)
    headline = watch_headline(status, alarms, zone, now_us, engine.settings.learn_samples, sensor_only, quieted)
    panel(headline, key="watch-headline")
    with st.container(horizontal=True, vertical_alignment="center", gap="xsmall", key="toolbar"):
        span = pick_range(*opening_spans(status, alarm, now_us), zone, live=status.live)
        offer_actions(status, [one.id for one in alarms if one.waits])
        judge_again_button(status, span)
    # The model beside the charts is the one that judged their latest samples.
    judged = Span(start_us=min(span.start_us, status.last_us or 0), end_us=min(span.end_us, status.last_us or 0))
    versions = [number for _, number in versions_within(engine, name, judged)]
    if versions and versions[-1] != status.model:
        show_watch(status, engine.models.version(name, versions[-1]), alarm, span, "Model at the time")
    else:
        show_watch(status, model, alarm, span, "Model")


toolbar = st.container(horizontal=True, vertical_alignment="center")
with toolbar:
    heading("Channel", "What changed, when, and by how much?")
watch_list = toolbar.container(width=WATCH_LIST_PX, key="watch-list")
watch = open_watch(watch_list)
if running_demo() and toolbar.button("Inject a fault…", icon=":material/bolt:"):
    open_dialog(dialogs.inject_fault, watch.config.channels[0])

show_channel(watch.name, iter([watch]))
list_watches(watch_list, watch.name)
