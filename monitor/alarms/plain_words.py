"""Incidents, alarms and departures in an operator's words. All of it is plain text, which holds names."""

import re
from datetime import tzinfo
from functools import partial

from monitor.alarms.alarm import Alarm
from monitor.alarms.departure import Departure, Trend
from monitor.alarms.episode import Episode, IncidentEpisode
from monitor.alarms.finding import amount, facts_of
from monitor.alarms.incident import NAMED, Incident
from monitor.alarms.incident_finding import incident_finding
from monitor.core.plurals import listed
from monitor.core.times import from_us

TREND_WORDS: dict[Trend, str] = {"worse": "Getting worse", "steady": "Steady", "easing": "Easing"}
# Only before these nouns, since a channel may well be named "nominal power".
_NOMINAL = re.compile(r"\bnominal(?= (?:range|data|samples?|rows?|conditions|level|stretch)\b)")


def day_and_time(time_us: int, zone: tzinfo, now_us: int | None = None) -> str:
    """Such as `16 February 2004, 03:12 UTC`; on the day of `now_us`, `03:12:39 UTC`."""
    local = from_us(time_us).astimezone(zone)
    if now_us is not None and from_us(now_us).astimezone(zone).date() == local.date():
        return local.strftime("%H:%M:%S %Z")
    return f"{local.day} {local:%B %Y, %H:%M %Z}"


def own_name(channel: str, asset: str) -> str:
    """Without its asset's, for where that is said already."""
    return channel.removeprefix(f"{asset}/") if asset else channel


def without_jargon(note: str) -> str:
    """For a note that was written for engineers."""
    return _NOMINAL.sub("healthy", note[:1].upper() + note[1:] if note[:1].isalpha() else note)


def percent_words(departure: Departure) -> str | None:
    if (percent := departure.percent) is None:
        return None
    size = abs(percent)
    return (
        "0%" if size < 0.05 else f"{'−' if percent < 0 else '+'}{f'{size:.1f}' if size < 10 else amount(round(size))}%"
    )


def alarm_sentence(alarm: Alarm, zone: tzinfo, now_us: int | None = None) -> str:
    """Without its channel's name: `Reads 7.9 mm/s where 4.1 mm/s is expected, since 16 February 2004, 03:12 UTC`."""
    return facts_of(alarm, partial(day_and_time, zone=zone, now_us=now_us), normal="normal")


def incident_sentence(incident: Incident, zone: tzinfo, now_us: int | None = None) -> str:
    """As `Incident.finding`, for where the asset is named already."""
    when, name = partial(day_and_time, zone=zone, now_us=now_us), partial(own_name, asset=incident.asset)
    if incident.origin == "gateway":
        return incident.finding(zone, now_us)
    if (view := incident.view) and incident.as_given:
        times = (incident.raised_us, incident.changed_us)
        figures = view.model_dump(include={"cleared_us", "observed", "expected", "per_second"})
        telling = Episode(0, view.kind, name(view.channel), *times, **figures)
        others = tuple(map(name, view.together)), tuple(map(name, view.rivals))
        episode = IncidentEpisode(0, *times, incident.cleared_us, name(view.suspect), (), telling, *others)
        return incident_finding(episode, when, view.unit)
    rest = [name(channel) for channel in incident.alarmed if channel != incident.lead.channel]
    also = f"; {listed(rest, NAMED)} alarmed too" if rest else ""
    return f"{name(incident.lead.channel)}: {alarm_sentence(incident.lead, zone, now_us)}{also}."
