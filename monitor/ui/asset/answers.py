"""The top of the Asset and Incident pages: one sentence, and then which part, since when, how much, and how long."""

from collections.abc import Mapping
from datetime import tzinfo
from typing import Any

from monitor.alarms.plain_words import TREND_WORDS, day_and_time, incident_sentence, own_name
from monitor.core.plurals import counted, listed
from monitor.core.times import SECOND_US, duration_in_words, iso
from monitor.engine.services.machines import Course, Machine
from monitor.engine.services.outlooks import Outlook
from monitor.ui.alarms.incidents import incident_badges
from monitor.ui.asset.wording import (
    TREND_SYMBOLS,
    against_words,
    departure_words,
    exact,
    is_dated,
    limit_words,
    soonest,
    trend_shown,
)
from monitor.ui.markup import Content, Html, Tone, link, tag, tile
from monitor.ui.words import ALARM_LOOKS, VERDICTS, priority_mark
from monitor.watch.limits import ChannelLimits

Outlooks = Mapping[str, Outlook | None]


def headline(tone: Tone, badges: Content, sentence: str, *details: Content) -> Html:
    parts = tag("p", (tag("span", detail) for detail in details if detail))
    return tag(f"div.bw-headline.{tone}", tag("div", badges, tag("strong", sentence)), parts)


def incident_headline(course: Course, zone: tzinfo, now_us: int, *first: Content) -> Html:
    incident, alarm = course.incident, course.alarm
    return headline(
        "calm" if incident.suppressed else ALARM_LOOKS[incident.state].tone,
        incident_badges(incident),
        incident_sentence(incident, zone, now_us),
        *first,
        link("See the evidence on the Channel page", "channel", channel=alarm.watch, **_around(course)),
        priority_mark(incident.priority),
        incident.acknowledged_by and f"Acknowledged by {incident.acknowledged_by}",
        incident.verdict and tag("b", f"Verdict: {VERDICTS[incident.verdict].lower()}"),
    )


def _around(course: Course) -> dict[str, Any]:
    """The range in which the Channel page is to show an incident that has ended."""
    incident = course.incident
    if incident.cleared_us is None:
        return {}
    margin_us = (incident.cleared_us - incident.changed_us) // 2
    return {"from": iso(incident.changed_us - margin_us), "to": iso(incident.cleared_us + margin_us)}


def answers(
    machine: Machine, course: Course, limits: Mapping[str, ChannelLimits], outlooks: Outlooks, zone: tzinfo, now_us: int
) -> Html:
    incident = course.incident
    end_us = incident.cleared_us or max(incident.raised_us, *(one.last_us or 0 for one in machine.watches))
    lasted = duration_in_words(round((end_us - incident.changed_us) / SECOND_US))
    onset = day_and_time(incident.changed_us, zone, now_us)
    day, _, time = onset.rpartition(", ")
    since = tile("Since" if incident.active else "Began", day or time, f"{f'{time}, ' * bool(day)}for {lasted}")
    ahead = _time_left(machine, course, limits, outlooks, zone, now_us) if incident.active else None
    return tag("div.bw-tiles.bw-answers", _part(machine, course), since, _size(course), _trend(course, outlooks), ahead)


def _part(machine: Machine, course: Course) -> Html:
    incident = course.incident
    if not incident.suspect:
        return tile("Which part", "A gateway or link", f"{counted(len(incident.assets), 'machine')} at once")
    others = [own_name(one, machine.asset) for one in incident.channels[1:]]
    detail = f"{listed(others, 2)} alarmed too" if others else "No other sensor alarmed"
    if rivals := [own_name(one, machine.asset) for one in incident.rivals]:
        detail = f"or {listed(rivals, 2, 'or')}: the data cannot tell"
    return tile("Which part", own_name(incident.suspect, machine.asset), detail)


def _size(course: Course) -> Html:
    traits, departure = course.alarm.traits, course.departure
    if not departure:
        return tile("What", traits.label, traits.explanation)
    own = course.alarm.channel == course.incident.suspect
    label = "How much" + ("" if own else f", on {own_name(course.alarm.channel, course.alarm.asset)}")
    noise = "" if traits.is_shift or traits.is_limit else " of noise"
    return tile(label, departure_words(departure) + noise, against_words(departure, traits.is_limit))


def _trend(course: Course, outlooks: Outlooks) -> Html | None:
    if not course.incident.active:
        return tile("Trend", "Over", "Its alarms have cleared")
    if not course.departure:
        return None
    if not (trend := trend_shown(course, outlooks)):
        return tile("Trend", "Not clear yet")
    return tile("Trend", f"{TREND_SYMBOLS[trend]} {TREND_WORDS[trend]}", tone="alarm" if trend == "worse" else "calm")


def _time_left(
    machine: Machine, course: Course, limits: Mapping[str, ChannelLimits], outlooks: Outlooks, zone: tzinfo, now_us: int
) -> Html | None:
    alarm = course.alarm
    if alarm.traits.is_limit and alarm.active:
        return tile("Time left", "Limit reached", tone="alarm")
    if outlook := soonest(outlooks.get(channel) for channel in course.incident.channels):
        label = "Time left" + ", from the last data" * is_dated(outlook, now_us)
        return tile(
            label, outlook.time_left.capitalize(), outlook_words(outlook, machine.asset, zone, now_us), "warning"
        )
    if not course.departure:
        return None
    name = own_name(alarm.channel, machine.asset)
    if own := limits.get(alarm.channel):
        return tile("Time left", "No date", f"No clear trend toward the limit ({limit_words(own, alarm.unit)})")
    return tile("Time left", "No limit set", f"Set a limit on {name} to see how long is left")


def outlook_words(outlook: Outlook, asset: str, zone: tzinfo, now_us: int) -> str:
    """Such as `bearing reaches 80 °C around 3 March 2025, 14:00 UTC (80% range: 2 days to 5.5 days)`."""
    what = f"{own_name(outlook.channel, asset)} {'has passed' if outlook.reached else 'reaches'}"
    words = f"{what} {exact(outlook.limit, outlook.unit)}{' at its usual load' * outlook.at_usual_load}"
    if outlook.reached:
        return words
    _, _, interval = outlook.phrase.partition(" (")
    return f"{words} around {day_and_time(outlook.likely_us, zone, now_us)}" + f" (80% range: {interval}" * bool(
        interval
    )
