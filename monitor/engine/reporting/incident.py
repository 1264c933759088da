"""The report on one incident: which part, since when, how much, how long is left, and has it happened before."""

from monitor.alarms.alarm import EVIDENCE_SAMPLES
from monitor.alarms.finding import amount
from monitor.alarms.incident import Incident
from monitor.alarms.kinds import NOISE
from monitor.alarms.plain_words import alarm_sentence, own_name
from monitor.core.plurals import counted, listed
from monitor.engine.reporting.charts import sensor_charts
from monitor.engine.reporting.reporter import MOST_ROWS, Reporter
from monitor.engine.services.machines import Course, Machine
from monitor.reports.contents import Facts, Report, Section, Table
from monitor.reports.wording import (
    VERDICTS,
    deed_words,
    departure_words,
    lasting,
    part_words,
    period_words,
    state_words,
)
from monitor.store.alarms import AlarmFilter
from monitor.watch.selection import Span

_MOST_CHARTS = 6


def incident_report(reporter: Reporter, incident_id: int) -> Report:
    machine = reporter.machines.incident(incident_id)
    assert machine.course
    incident = machine.course.incident
    span = _span(machine, incident)
    outlooks = reporter.outlooks(machine) if incident.active else {}
    by_need = sorted(machine.sensors, key=lambda one: one.channel not in (*incident.channels, *outlooks))
    charts = sensor_charts(reporter, machine, by_need[:_MOST_CHARTS], span, [incident], outlooks, with_difference=True)
    left_out = [f"Not drawn: {listed([one.name for one in rest])}."] if (rest := by_need[_MOST_CHARTS:]) else []
    channels = list(dict.fromkeys([*(one.channel for one in machine.sensors), *incident.alarmed]))
    time_left = reporter.time_left(machine, list(outlooks.values())) if incident.active else None
    sections = [
        Section("In short", [_facts(reporter, machine.course, time_left)]),
        Section("Readings against what was expected", [*charts, *left_out]),
        Section("The sensors, the suspect first and then as they moved", [_sensors(reporter, machine)]),
        Section("Its alarms", [_alarms(reporter, incident)]),
        Section("Seen before", [_seen_before(reporter, incident)]),
        Section("What people did", [_deeds(reporter, incident)]),
    ]
    return Report(
        kind="Incident report",
        title=f"{incident.subject}: incident {incident.id}",
        period=period_words(span.start_us, span.end_us, reporter.when),
        answer=reporter.sentence(incident),
        needs_attention=incident.state != "closed",
        unjudged=[*reporter.unjudged(channels, span)[1], *reporter.notices(machine.asset, span)],
        sections=sections,
        made_us=reporter.context.clock(),
        zone=reporter.zone,
    )


def _span(machine: Machine, incident: Incident) -> Span:
    """The incident, and some time on either side."""
    stored = machine.extent or Span(start_us=incident.changed_us, end_us=incident.raised_us)
    start_us = min(incident.changed_us, incident.raised_us)
    end_us = max(stored.end_us if incident.cleared_us is None else incident.cleared_us, incident.raised_us)
    period_us = max((one.period_us for one in machine.sensors[:1]), default=0)
    margin_us = max(EVIDENCE_SAMPLES * period_us, (end_us - start_us) // 2)
    return Span(
        start_us=min(max(start_us - margin_us, stored.start_us), start_us),
        end_us=max(min(end_us + margin_us, stored.end_us), end_us),
    )


def _facts(reporter: Reporter, course: Course, time_left: str | None) -> Facts:
    incident, when = course.incident, reporter.when
    shelf, ended_us = reporter.history.incident_evidence(incident.id).shelf, incident.cleared_us
    if incident.suspect is None:
        part = f"Likely a gateway or link that {counted(len(incident.alarmed), 'sensor')} share"
    else:
        part = part_words(*(own_name(name, incident.asset) for name in (incident.suspect, *incident.rivals)))
    first_only = "; it alarmed first, which need not make it the cause"
    part += first_only * (incident.origin == "alarms" and len(incident.alarmed) > 1)
    size = departure_words(course.departure) + ", in its noise" * (
        course.alarm.kind == NOISE.name and bool(course.departure)
    )
    if course.departure and course.alarm.traits.is_limit:
        size = f"{amount(abs(course.departure.size), course.departure.unit)} beyond its limit"
    raised = f"The alarm came on {when(incident.raised_us)}."
    if incident.found_late:
        raised = f"The alarm was due on {when(incident.raised_us)}, but its samples came late."
    return Facts(
        [
            ("Which part", part),
            ("Since when", f"{when(incident.changed_us)}. {raised}"),
            (
                "Ended",
                None if ended_us is None else f"{when(ended_us)}, after {lasting(incident.changed_us, ended_us)}",
            ),
            ("How much", size and f"{own_name(course.alarm.channel, incident.asset)}: {size}"),
            ("Trend", reporter.trend(course)),
            ("Time left", time_left),
            ("State", f"{state_words(incident)}; {incident.priority} priority"),
            ("Shelved", f"By {shelf.set_by}, until {when(shelf.until_us)}: {shelf.reason}" if shelf else None),
            ("Verdict", VERDICTS[incident.verdict] or "None yet"),
        ]
    )


def _sensors(reporter: Reporter, machine: Machine) -> Table:
    rows = [
        (
            one.name,
            "No alarm" if one.moved_us is None else reporter.when(one.moved_us),
            departure_words(one.departure),
            "" if one.expected_from is None else one.expected_from or "its own usual level",
        )
        for one in machine.sensors[:MOST_ROWS]
    ]
    return Table(("Sensor", "Moved", "Off by", "Expected from"), rows, "There are none.", len(machine.sensors))


def _alarms(reporter: Reporter, incident: Incident) -> Table:
    found = reporter.history.alarms(AlarmFilter(incident=incident.id), limit=MOST_ROWS)
    rows = [(own_name(one.channel, incident.asset), alarm_sentence(one, reporter.zone)) for one in found]
    return Table(("Sensor", "What was found"), rows, "There are none.", len(incident.alarms))


def _seen_before(reporter: Reporter, incident: Incident) -> Table:
    rows = [
        (
            f"{one.incident.id}, on {one.incident.subject}",
            reporter.when(one.incident.changed_us),
            one.reason,
            VERDICTS[one.incident.verdict] or "None",
            "\n".join(f"{note.actor}: {note.note}" for note in one.notes),
        )
        for one in reporter.history.seen_before(incident.id)
    ]
    none = "No earlier incident is like it, on this machine or on others with the same sensors."
    return Table(("Incident", "Began", "Why it is alike", "Verdict", "Notes"), rows, none)


def _deeds(reporter: Reporter, incident: Incident) -> Table:
    done = reporter.history.incident_evidence(incident.id).actions
    rows = [(reporter.when(one.time_us), one.actor, deed_words(one.action), one.note) for one in done[-MOST_ROWS:]]
    return Table(("When", "Who", "What", "Note"), rows, "Nothing is on record.", len(done))
