"""The report on one machine over a period."""

from monitor.alarms.suppression import suppression_of
from monitor.core.plurals import counted, listed
from monitor.engine.actor import SYSTEM
from monitor.engine.reporting.charts import sensor_charts
from monitor.engine.reporting.reporter import MOST_ROWS, Reporter
from monitor.engine.services.machines import Machine
from monitor.reports.contents import Facts, Report, Section
from monitor.reports.wording import MOST_CHARTS, no_incident, period_words
from monitor.store import machines, periods
from monitor.watch.selection import Span


def asset_report(reporter: Reporter, machine: Machine, span: Span) -> Report:
    incidents = reporter.machines.incidents(machine.key, span, MOST_ROWS)
    with reporter.context.read() as db:
        total = len(machines.incidents_within(db, machine.key, span, 2**62))
        deeds = periods.deeds(db, span, SYSTEM.name, machine.name, [one.id for one in incidents])
    judged, unjudged = reporter.unjudged([one.channel for one in machine.sensors], span)
    outlooks = reporter.outlooks(machine)
    moved = {*outlooks, *(name for one in incidents for name in one.channels)}
    by_need = sorted(machine.sensors, key=lambda one: one.channel not in moved)
    charts = sensor_charts(reporter, machine, by_need[:MOST_CHARTS], span, incidents, outlooks)
    left_out = [f"Not drawn: {listed([one.name for one in rest])}."] if (rest := by_need[MOST_CHARTS:]) else []
    going_on = next((one for one in incidents if one.active), None)
    answer = f"{counted(total, 'incident')} in this period." if total else no_incident(judged)
    if incidents:
        answer += f" {'Still going on' if going_on else 'The latest'}: {reporter.sentence(going_on or incidents[0])}"
    if not going_on and machine.course and machine.course.incident.active:
        answer += f" Incident {machine.course.incident.id} is going on now."
    sections = [
        Section("As it stands now", [_present(reporter, machine, reporter.time_left(machine, [*outlooks.values()]))]),
        Section("Incidents, the latest first", [reporter.incident_table(incidents, "", False, total)] * bool(total)),
        Section("Slow changes that raised no alarm", reporter.notices(machine.asset, span, ("drift",))),
        Section("Readings against what was expected", [*charts, *left_out]),
        Section("What people did", [reporter.deed_table(deeds)]),
    ]
    return Report(
        kind="Machine report",
        title=machine.name,
        period=period_words(span.start_us, span.end_us, reporter.when),
        answer=answer,
        needs_attention=bool(machine.open_incidents),
        unjudged=[*unjudged, *reporter.notices(machine.asset, span)],
        sections=sections,
        made_us=reporter.context.clock(),
        zone=reporter.zone,
    )


def _present(reporter: Reporter, machine: Machine, time_left: str) -> Facts:
    held = {(one.kind, one.name): one for one in reporter.actions.suppressions()}
    quiet = dict.fromkeys(filter(None, (suppression_of(one.name, held) for one in machine.watches)))
    return Facts(
        [
            ("Latest sample", reporter.when(machine.extent.end_us) if machine.extent else None),
            ("Open", listed([f"incident {key}" for key in machine.open_incidents]).capitalize() or "No incident"),
            ("Trend", reporter.trend(machine.course)),
            ("Time left", time_left),
            *((one.kind.replace("-", " ").capitalize(), f"{one.name}, by {one.set_by}: {one.reason}") for one in quiet),
        ]
    )
