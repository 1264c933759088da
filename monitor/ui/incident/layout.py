"""The Incident page's live part."""

from collections.abc import Iterator, Sequence
from datetime import tzinfo

import streamlit as st

from monitor.alarms.alarm import EVIDENCE_SAMPLES, Alarm
from monitor.alarms.incident import Incident
from monitor.alarms.plain_words import alarm_sentence, day_and_time, incident_sentence, own_name
from monitor.core.plurals import counted
from monitor.engine.running import running_engine
from monitor.engine.services.alarm_history import SeenBefore
from monitor.engine.services.machines import Machine
from monitor.store.alarms import AlarmFilter
from monitor.ui import address
from monitor.ui.alarms.tables import alarm_story, incident_link, marks
from monitor.ui.asset.answers import answers, incident_headline
from monitor.ui.asset.charts import drawing
from monitor.ui.asset.layout import spans_of, suppression_message, unjudged_message
from monitor.ui.asset.sensor_table import sensor_table
from monitor.ui.browser import panel
from monitor.ui.choice import choose
from monitor.ui.incident.actions import offer_actions
from monitor.ui.incident.false_alarm import offer_to_learn
from monitor.ui.markup import Html, badge, link, message, muted, rows_table, section, tag
from monitor.ui.time_range import pick_range
from monitor.ui.widgets import kept, slowly_live
from monitor.ui.words import ALARM_LOOKS, VERDICTS, machine_link
from monitor.watch.selection import Span

DRAWN = 4  # sensors
LISTED_NOTES = 3


@slowly_live
def show_incident(incident_id: int, just_read: Iterator[Machine]) -> None:
    """`just_read` spares the first drawing a second look at the store."""
    engine = running_engine()
    zone, now_us = engine.settings.zone, engine.clock()
    machine = next(just_read, None) or engine.machines.incident(incident_id)
    assert machine.course
    course, incident = machine.course, machine.course.incident
    choose(machine.key, course.alarm.watch, incident.id)
    limits = engine.limits.of([one.channel for one in machine.sensors])
    outlooks = engine.limits.outlooks(limits) if limits and incident.active else {}
    where = machine_link(machine.asset, machine.name) if incident.suspect else None
    panel(
        incident_headline(course, zone, now_us, where, f"Raised {day_and_time(incident.raised_us, zone, now_us)}"),
        answers(machine, course, limits, outlooks, zone, now_us),
        message(f"Incident {incident_id} has become part of this one.") if incident.id != incident_id else None,
        suppression_message(machine, zone, now_us) if incident.state != "closed" else None,
        unjudged_message(machine) if incident.active else None,
        key="incident-headline",
    )
    offer_actions(incident, next((one for one in engine.alarm_actions.shelves() if one.incident == incident.id), None))
    offer_to_learn(incident)
    moved = [one for one in machine.sensors if one.channel in incident.channels]
    main, side = st.columns([2.3, 1], gap="medium")
    above_scatter = side.container()
    if moved:
        with main, st.container(horizontal=True, key="range-controls"):
            extent, _ = spans_of(machine, now_us)
            live_now = incident.active and moved[0].status.live
            span = pick_range(extent, _around(machine, incident, extent), zone, presets=(), live=live_now)
        drawn = drawing(machine, moved[:DRAWN], span, limits, outlooks)
        with main:
            drawn.show_timeline()
    with above_scatter:  # the search may take longer than the chart
        news = (incident.id, len(incident.alarms), incident.state, now_us // 60_000_000)
        earlier = kept("seen-before", news, lambda: engine.alarm_history.seen_before(incident.id))
        evidence = engine.alarm_history.incident_evidence(incident.id)
        story = alarm_story(evidence.actions, evidence.notifications, zone, now_us)
        panel(_seen_before(earlier, zone, now_us), story, key="incident-story")
    if moved and incident.suspect:
        table = sensor_table(machine, moved[: address.ROWS_A_PAGE], limits, outlooks, zone, now_us)
        whole = link(f"see all {counted(len(machine.sensors), 'sensor')}", "asset", asset=machine.key)
        panel(section("What moved", whole), table, key="sensors")
    count = len(incident.alarms)
    wanted = AlarmFilter(incident=incident.id)
    alarms = engine.alarm_history.alarms(wanted, "oldest", address.ROWS_A_PAGE, address.first_row(count))
    panel(_alarms(incident, alarms, zone, now_us), key="incident-alarms")
    address.turn_pages(count)
    if moved:
        with side:
            drawn.show_scatter()


def _around(machine: Machine, incident: Incident, extent: Span) -> Span:
    end_us = max(extent.end_us if incident.cleared_us is None else incident.cleared_us, incident.changed_us)
    margin_us = max((end_us - incident.changed_us) // 2, EVIDENCE_SAMPLES * machine.sensors[0].period_us)
    start_us = max(incident.changed_us - margin_us, min(extent.start_us, incident.changed_us))
    return Span(start_us=start_us, end_us=max(min(end_us + margin_us, extent.end_us), end_us))


def _seen_before(earlier: Sequence[SeenBefore], zone: tzinfo, now_us: int) -> Html:
    entries = []
    for one in earlier:
        incident = one.incident
        verdict = badge(VERDICTS[incident.verdict], "info") if incident.verdict else muted("no verdict")
        entries.append(
            tag(
                "li",
                (incident_link(incident.id), f" on {incident.subject} ", verdict),
                tag("div", incident_sentence(incident, zone, now_us)),
                tag("div.bw-muted", one.reason),
                [tag("blockquote", note.note, muted(f" — {note.actor}")) for note in one.notes[-LISTED_NOTES:]],
            )
        )
    body = tag("ul", entries) if entries else tag("p", muted("No earlier incident is like this one."))
    return tag("div.bw-prose.bw-seen", section("Seen before" if entries else "First of its kind"), body)


def _alarms(incident: Incident, alarms: Sequence[Alarm], zone: tzinfo, now_us: int) -> Html:
    """Folded away where the sensors tell the story: a fault that grows is a string of alarms."""
    rows = (
        tag(
            "tr",
            tag("td.name", link(own_name(one.channel, incident.asset), "channel", channel=one.watch)),
            tag("td", ALARM_LOOKS[one.state].badge, marks(one)),
            tag("td.seen", one.traits.label),
            tag("td.finding", link(alarm_sentence(one, zone, now_us), "alarms", alarm=one.id)),
            tag("td.seen", day_and_time(one.raised_us, zone, now_us)),
            data_key=f"alarm-{one.id}",
        )
        for one in alarms
    )
    table = rows_table("bw-alarms", ("Sensor", "State", "Kind", "Finding", "Raised"), rows)
    title = tag("summary", f"Its {counted(len(incident.alarms), 'alarm')}")
    return tag("details", title, table, open=None if incident.suspect else "")
