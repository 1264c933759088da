"""The Asset page's live part: how the machine stands, its charts, and its sensors."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import tzinfo
from typing import Any

import streamlit as st

from monitor.alarms.incident import Incident
from monitor.alarms.plain_words import day_and_time, incident_sentence, own_name, without_jargon
from monitor.engine.running import running_engine
from monitor.engine.services.machines import Machine
from monitor.engine.services.outlooks import Outlook
from monitor.engine.services.sensors import Sensor
from monitor.store.notices import StoredNotice
from monitor.ui import address
from monitor.ui.alarms.incidents import acknowledge_button, acknowledge_pressed, incident_badges
from monitor.ui.alarms.suppressed import in_force
from monitor.ui.alarms.tables import incident_link
from monitor.ui.asset.answers import answers, headline, incident_headline, outlook_words
from monitor.ui.asset.charts import drawing
from monitor.ui.asset.sensor_table import sensor_table
from monitor.ui.asset.wording import is_dated, notice_words, soonest, state_sentence, suppression_words, unjudged_words
from monitor.ui.browser import panel
from monitor.ui.channel.history import opening_spans
from monitor.ui.judge_again import judge_again_button
from monitor.ui.markup import Content, Html, link, message, muted, section, tag
from monitor.ui.time_range import pick_range
from monitor.ui.widgets import lacks, slowly_live
from monitor.ui.words import WATCH_LOOKS, ago, watch_link
from monitor.watch.selection import Span

DRAWN, MOST_DRAWN = 6, 12  # sensors: at first, and at most
LISTED = 5  # incidents, and notices
_VIEWS = {"readings": "Readings", "departures": "Departures"}


def spans_of(machine: Machine, now_us: int) -> tuple[Span, Span]:
    """All that is stored, and the part to open on."""
    status, course = (machine.sensors[0].status if machine.sensors else machine.watches[0]), machine.course
    if extent := machine.extent:
        status = replace(status, first_us=extent.start_us, last_us=extent.end_us)
    alarm = replace(course.alarm, changed_us=course.incident.changed_us) if course else None
    return opening_spans(status, alarm, now_us)


@slowly_live
def show_machine(key: str, just_read: Iterator[Machine]) -> None:
    """`just_read` spares the first drawing a second look at the store."""
    engine = running_engine()
    zone, now_us, machine = engine.settings.zone, engine.clock(), next(just_read, None) or engine.machines.machine(key)
    channels = [one.channel for one in machine.sensors]
    limits = engine.limits.of(channels)
    outlooks = engine.limits.outlooks(limits) if limits else {}
    tiles = answers(machine, machine.course, limits, outlooks, zone, now_us) if machine.course else None
    top = _headline(machine, zone, now_us), tiles, _cautions(machine, outlooks, zone, now_us)
    acknowledge_pressed(panel(top, key="machine-headline"))
    if not machine.sensors:
        return
    with st.container(horizontal=True, vertical_alignment="center", key="range-controls"):
        span = pick_range(*spans_of(machine, now_us), zone, live=any(one.live for one in machine.watches))
        view = (*address.choices_in_address("view", _VIEWS), "readings")[0]
        looks: dict[str, Any] = {"required": True, "format_func": _VIEWS.get, "label_visibility": "collapsed"}
        st.segmented_control("Show", list(_VIEWS), default=view, **looks, **address.mirroring("view", view))
        if judging := [one for one in machine.watches if one.model and one.state not in ("off", "failed")]:
            judge_again_button(judging[0], span, whole=True)
    main, side = st.columns([2.9, 1], gap="medium")
    with main:
        shown = _pick_sensors(machine, outlooks)
        drawn = drawing(machine, shown, span, limits, outlooks, view == "departures")
        drawn.show_timeline()
    first = address.first_row(len(channels))
    table = sensor_table(machine, machine.sensors[first : first + address.ROWS_A_PAGE], limits, outlooks, zone, now_us)
    panel(section("Sensors", "a name puts it at the top of the chart"), table, _together(machine), key="sensors")
    address.turn_pages(len(channels))
    with side:
        drawn.show_scatter()
        ids = list(dict.fromkeys([*machine.open_incidents, *drawn.incidents]))
        listed = _incidents(machine, engine.alarm_history.find_incidents(ids[:LISTED]), len(ids), zone, now_us)
        panel(listed, _notices(machine, drawn.notices, zone, now_us), key="machine-events")


def _pick_sensors(machine: Machine, outlooks: Mapping[str, Outlook | None]) -> list[Sensor]:
    """The one that was asked for comes first; else the suspect, or one that is heading for its limit."""
    by_name = {one.channel: one for one in machine.sensors}
    alarmed = machine.course.incident.channels if machine.course else ()
    telling = sorted(machine.sensors, key=lambda s: s.channel not in alarmed and (1 if outlooks.get(s.channel) else 2))
    chosen = [name for name in dict.fromkeys(st.query_params.get_all("show")) if name in by_name][:MOST_DRAWN]
    asked = [name] if (name := st.query_params.get("sensor", "")) in by_name else []
    names = chosen or list(dict.fromkeys([*asked, *(one.channel for one in telling)]))[:DRAWN]
    if len(by_name) > DRAWN:
        st.multiselect(
            "Sensors shown",
            list(by_name),
            names,
            format_func=lambda name: own_name(name, machine.asset),
            max_selections=MOST_DRAWN,
            select_all=False,
            label_visibility="collapsed",
            **address.mirroring("show", names),
        )
    return [by_name[name] for name in names]


def _headline(machine: Machine, zone: tzinfo, now_us: int) -> Html:
    extent, worst = machine.extent, machine.watches[0]
    latest = extent and f"Last data {day_and_time(extent.end_us, zone, now_us)} ({ago(extent.end_us, now_us)})"
    fed = latest, None if any(one.live for one in machine.watches) else "Imported history, not fed live"
    if course := machine.course:
        button = acknowledge_button(course.incident, lacks("operate"))
        return incident_headline(course, zone, now_us, button, incident_link(course.incident.id), *fed)
    counts, judged = (
        Counter(one.state for one in machine.watches),
        any(w.statistic is not None for w in machine.watches),
    )
    learning = worst.learned_samples, running_engine().settings.learn_samples
    look = WATCH_LOOKS[worst.state]
    return headline(look.tone, look.badge, state_sentence(worst.state, counts, worst.note, judged, *learning), *fed)


def suppression_message(machine: Machine, zone: tzinfo, now_us: int) -> Html | None:
    course = machine.course
    about = (course.alarm.watch, course.incident.id) if course else (machine.watches[0].name, None)
    held = in_force(running_engine())(*about)
    return message(suppression_words(held, zone, now_us)) if held else None


def unjudged_message(machine: Machine) -> Html | None:
    unjudged = running_engine().fleet.unjudged(channels=[one.name for one in machine.watches])
    words = unjudged_words(unjudged, "alarm" if machine.course else machine.state)
    return message([tag("b", "Not all is being judged. "), words], "calm") if words else None


def _cautions(machine: Machine, outlooks: Mapping[str, Outlook | None], zone: tzinfo, now_us: int) -> Content:
    told = machine.course.incident.channels if machine.course and machine.course.incident.active else ()
    cautions = [suppression_message(machine, zone, now_us), unjudged_message(machine)]
    if outlook := soonest(one for channel, one in outlooks.items() if channel not in told):
        left = tag("b", f"Time left{', from the last data' * is_dated(outlook, now_us)}: {outlook.time_left}. ")
        cautions.append(message([left, outlook_words(outlook, machine.asset, zone, now_us), "."], "caution"))
    for one in [one for one in machine.watches if one.distrust][:1]:
        doubt = f"Do not rely on {own_name(one.name, machine.asset)}. "
        refit = link("See its model", "models", channel=one.name)
        cautions.append(message([tag("b", doubt), without_jargon(one.distrust or ""), " ", refit], "caution"))
    return cautions


def _incidents(machine: Machine, incidents: Sequence[Incident], count: int, zone: tzinfo, now_us: int) -> Html:
    if course := machine.course:  # as the headline has it, though a sample may have come since
        incidents = [course.incident if one.id == course.incident.id else one for one in incidents]
    entries = [
        tag("li", incident_link(one.id), " ", incident_badges(one), tag("div", incident_sentence(one, zone, now_us)))
        for one in incidents
    ]
    whose: dict[str, Any] = {"asset": machine.asset} if machine.asset else {"search": machine.name}
    every = link("see all", "alarms", view="incidents", **whose)
    body = tag("ul", entries) if entries else tag("p", muted("None in this range."))
    more = tag("p", muted(f"and {count - len(incidents):,} more")) if count > len(incidents) else None
    return tag("div.bw-prose", section("Incidents", every), body, more)


def _notices(machine: Machine, notices: Sequence[StoredNotice], zone: tzinfo, now_us: int) -> Html | None:
    entries = []
    for one in [one for one in notices if one.channel][:LISTED]:
        start = day_and_time(one.start_us, zone, now_us)
        when = f"Since {start}" if one.end_us is None else f"{start} to {day_and_time(one.end_us, zone, now_us)}"
        entries.append(tag("li", notice_words(one, machine.asset), tag("div.bw-muted", when)))
    return tag("div.bw-prose", section("Notices", "they call nobody"), tag("ul", entries)) if entries else None


def _together(machine: Machine) -> Html | None:
    """The watches that are no single channel's own."""
    channels = {one.channel for one in machine.sensors}
    others = [
        [watch_link(one.name), " ", WATCH_LOOKS[one.state].badge, " "]
        for one in machine.watches
        if one.name not in channels
    ]
    return tag("p.bw-also", muted("Also watched: "), others) if others else None
