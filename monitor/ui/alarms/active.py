"""The views of the Alarms page for the shift: open alarms, what is shelved, and notifications."""

from collections import Counter

import streamlit as st

from monitor.alarms.finding import moment
from monitor.alarms.life_cycle import WAITING
from monitor.core.plurals import counted
from monitor.engine.live.alarms import ACTIVE, OPEN
from monitor.engine.running import running_engine
from monitor.store.alarms import AlarmFilter
from monitor.ui import address, dialogs
from monitor.ui.alarms.suppressed import in_force
from monitor.ui.alarms.tables import active_table, incident_link, muted_table, until
from monitor.ui.browser import panel, ticked, untick
from monitor.ui.markup import Content, badge, joined, link, muted, section, table, tag
from monitor.ui.settings.lists import reach
from monitor.ui.widgets import action, actor, empty_page, lacks, live, note_box, open_dialog, show, wipe_note
from monitor.ui.words import WATCH_LOOKS

CALLING = OPEN.changed(suppressed=False)  # neither shelved nor out of service


@live
def show_active(wanted: AlarmFilter) -> None:
    _show_calling(wanted)
    _show_muted(wanted)


def _show_muted(wanted: AlarmFilter) -> None:
    """Shelving quiets an alarm, and does not end its trouble."""
    engine = running_engine()
    wanted = wanted.changed(states=ACTIVE.states, suppressed=True)
    if alarms := engine.alarm_history.alarms(wanted, "urgent", address.ROWS_A_PAGE):
        count, holding = engine.alarm_history.count(wanted), in_force(engine)
        ends_us = {alarm.id: one.until_us for alarm in alarms if (one := holding(alarm.watch, alarm.incident))}
        cut = f"; the first {len(alarms)} are listed" if count > len(alarms) else ""
        title = section("Still active, but calling nobody", f"{counted(count, 'alarm')}{cut}")
        panel(title, muted_table(alarms, ends_us, engine.settings.zone, engine.clock()), key="muted-alarms")


def _show_calling(wanted: AlarmFilter) -> None:
    engine = running_engine()
    if not (count := engine.alarm_history.count(wanted)):
        history = link("See the history", "alarms", view="history")
        filtered = wanted != CALLING
        title = "No open alarm matches" if filtered else "No alarm needs you"
        empty_page(
            title,
            ["Clear the filters to see them all. " if filtered else "New ones appear here by themselves. ", history],
        )
        return
    alarms = engine.alarm_history.alarms(wanted, "urgent", address.ROWS_A_PAGE, address.first_row(count))
    chosen = [int(value) for value in ticked("active-alarms")]
    with st.container(horizontal=True, vertical_alignment="center"):
        note = note_box("active", "Note to go with the acknowledgement (optional)")
        label = f"Acknowledge {len(chosen):,} ticked" if chosen else "Acknowledge ticked"
        if not st.button(label, type="primary", key="acknowledge-ticked", disabled=not chosen or lacks("operate")):
            chosen = []
        if count > address.ROWS_A_PAGE and st.button("Acknowledge all…", disabled=lacks("operate")):
            waiting = engine.alarm_history.alarms(wanted.changed(states=WAITING))
            open_dialog(dialogs.acknowledge, [alarm.id for alarm in waiting])
    notes = engine.alarm_history.notes([alarm.id for alarm in alarms])
    shared = [number for number, own in Counter(alarm.incident for alarm in alarms).items() if number and own > 1]
    incidents = engine.alarm_history.find_incidents(shared) if shared else []
    listed = active_table(alarms, incidents, notes, engine.settings.zone, engine.clock(), lacks("operate"))
    if pressed := panel(listed, key="active-alarms"):
        chosen = [int(pressed)]
    address.turn_pages(count)
    if chosen:
        with action(f"Acknowledged {counted(len(chosen), 'alarm')}"):
            engine.alarm_actions.acknowledge(chosen, actor(), note)
            untick("active-alarms")
            wipe_note("active")


@live
def show_suppressions() -> None:
    engine = running_engine()
    suppressions, shelves = engine.alarm_actions.suppressions(), engine.alarm_actions.shelves()
    if not (suppressions or shelves):
        advice = [
            "Shelve an incident on its page or a watch on its Channel page, or take an asset out of service on the ",
            link("Fleet page", "fleet"),
            ".",
        ]
        empty_page("Nothing is shelved or out of service", advice)
        return
    zone, now_us = engine.settings.zone, engine.clock()
    rows: list[tuple[Content, ...]] = [
        (
            WATCH_LOOKS["shelved"].badge,
            incident_link(shelf.incident),
            shelf.reason,
            shelf.set_by,
            moment(shelf.since_us, zone, now_us),
            moment(shelf.until_us, zone, now_us),
            tag("button", "Unshelve", value=f"incident:{shelf.incident}", disabled=lacks("operate") or None),
        )
        for shelf in shelves
    ]
    for one in suppressions:
        shelved = one.kind == "shelved"
        rows.append(
            (
                WATCH_LOOKS[one.kind].badge,
                link(one.name, "channel", channel=one.name) if shelved else link(one.name, "asset", asset=one.name),
                one.reason,
                one.set_by,
                moment(one.since_us, zone, now_us),
                until(one.until_us, zone, now_us),
                tag(
                    "button",
                    "Unshelve" if shelved else "Return to service",
                    value=f"{one.kind}:{one.name}",
                    disabled=lacks("operate") or None,
                ),
            )
        )
    pressed = panel(table(("State", "What", "Reason", "By", "Since", "Until", ""), rows), key="suppressions")
    _show_muted(AlarmFilter())
    if pressed:
        kind, _, name = pressed.partition(":")
        with action("Its alarms call for attention again"):
            if kind == "incident":
                engine.alarm_actions.unshelve_incident(int(name), actor())
            elif kind == "shelved":
                engine.alarm_actions.unshelve(name, actor())
            else:
                engine.alarm_actions.return_to_service(name, actor())


@live
def show_routes() -> None:
    engine = running_engine()
    if not (statuses := engine.notifier.statuses()):
        empty_page("Nobody is notified of alarms yet", link("Add a route on the Settings page", "settings"))
        return
    routes = {route.name: route for route in engine.settings.notify}
    tests: dict[str, str | None] = st.session_state.setdefault("route-tests", {})
    zone, now_us = engine.settings.zone, engine.clock()
    rows: list[tuple[Content, ...]] = []
    for status in statuses:
        route = routes.get(status.route)
        state = badge("Working" if status.sent else "Nothing sent yet", "calm", "○")
        if status.error:
            tries = muted(f" ({counted(status.failed_attempts, 'failed try', 'failed tries')}; it keeps trying)")
            state = joined(
                badge("Failing", "warning", "✕"), " ", status.error, tries if route and status.waiting else None
            )
        outcome = None
        if status.route in tests:
            failure = tests[status.route]
            outcome = (
                joined(badge("Test failed", "warning", "✕"), " ", failure)
                if failure
                else badge("Test sent", "good", "✓")
            )
        rows.append(
            (
                tag("b", status.route),
                route and reach(route, status.per),
                state,
                f"{status.waiting:,}",
                f"{status.sent:,}",
                moment(status.last_sent_us, zone, now_us) if status.last_sent_us else None,
                [
                    route and tag("button", "Send test", value=status.route, disabled=lacks("operate") or None),
                    " ",
                    outcome,
                ],
            )
        )
    pressed = panel(table(("Route", "Takes", "State", "Waiting", "Sent", "Last sent", ""), rows), key="routes")
    show(muted("Routes are added and changed on the ", link("Settings page", "settings"), "."))
    if pressed:
        with st.spinner("Sending"):
            tests[pressed] = engine.notifier.send_test(pressed, actor())
        st.rerun()
