"""The report for a change of shift."""

from monitor.alarms.alarm import Suppressed
from monitor.alarms.incident import Shelf
from monitor.alarms.life_cycle import WAITING
from monitor.alarms.suppression import Suppression
from monitor.core.plurals import counted
from monitor.engine.actor import SYSTEM
from monitor.engine.live.alarms import OPEN
from monitor.engine.reporting.reporter import MOST_ROWS, Reporter
from monitor.reports.contents import Report, Section, Table
from monitor.reports.wording import no_incident, period_words
from monitor.store import periods
from monitor.store.alarms import AlarmFilter
from monitor.watch.selection import Span

_OUTLOOK_ROUNDS = 20  # each works for a fraction of a second


def handover_report(reporter: Reporter, span: Span) -> Report:
    history, table = reporter.history, reporter.incident_table
    with reporter.context.read() as db:
        deeds, recorded = periods.deeds(db, span, SYSTEM.name), periods.recorded_within(db, span)
    calling, quiet = (OPEN.changed(suppressed=suppressed) for suppressed in (False, True))
    still_open = [one for wanted in (calling, quiet) for one in history.incidents(wanted, "urgent", MOST_ROWS)]
    open_count, quiet_count = history.count_incidents(OPEN), history.count_incidents(quiet)
    within = history.incidents(AlarmFilter(**dict(span)), "newest")
    raised = {one.id: one for one in within if one.raised_us >= span.start_us}
    new = [*raised.values(), *history.find_incidents([key for key in recorded if key not in raised])]
    ended = [one for one in within if one.cleared_us is not None and one.cleared_us <= span.end_us]
    judged, unjudged = reporter.unjudged(None, span)
    nearing, limited, unknown = _nearing(reporter)
    answer = no_incident(judged)
    if open_count or new or within:
        waiting = history.count_incidents(AlarmFilter(states=WAITING, suppressed=False))
        answer = f"{counted(open_count, 'incident')} open now"
        answer += f", {waiting:,} not acknowledged" * bool(waiting)
        answer += f", {quiet_count:,} shelved or out of service" * bool(quiet_count)
        answer += f". In this shift: {len(new):,} new, {len(ended):,} ended."
    if nearing.total:
        answer += f" {counted(nearing.total, 'sensor')} with a trend toward a limit."
    if unknown:
        unjudged.append(
            f"The time left is not worked out yet for {unknown:,} of {counted(limited, 'sensor')} with a limit."
        )
    sections = [
        Section("Open now, the most urgent first", [table(still_open, "None.", True, open_count)]),
        Section("Nearing a limit", [nearing]),
        Section("New in this shift", [table(new, "None.", True)]),
        Section("Ended in this shift", [table(ended, "None.", True)]),
        Section("Shelved now", [_quiet(reporter, "shelved")]),
        Section("Out of service now", [_quiet(reporter, "out-of-service")]),
        Section("Who did what", [reporter.deed_table(deeds)]),
    ]
    return Report(
        kind="Shift handover",
        title=f"The shift to {reporter.when(span.end_us)}",
        period=period_words(span.start_us, span.end_us, reporter.when),
        answer=answer,
        needs_attention=bool(open_count or nearing.total),
        unjudged=unjudged,
        sections=sections,
        made_us=reporter.context.clock(),
        zone=reporter.zone,
    )


def _nearing(reporter: Reporter) -> tuple[Table, int, int]:
    """Also how many sensors have a limit, and for how many of them there was no time to look."""
    limited = len(reporter.limits.of())
    for _ in range(_OUTLOOK_ROUNDS):
        if len(known := reporter.limits.outlooks()) >= limited:
            break
    soonest = sorted(filter(None, known.values()), key=lambda one: one.likely_us - one.as_of_us)
    rows = [(one.channel, reporter.outlook_words(one)) for one in soonest[:MOST_ROWS]]
    none = (
        f"No steady trend toward a limit, among {counted(len(known), 'sensor')} with one."
        if limited
        else "No limit is set."
    )
    return Table(("Sensor", "Time left"), rows, none, len(soonest)), limited, max(limited - len(known), 0)


def _quiet(reporter: Reporter, kind: Suppressed) -> Table:
    """What calls nobody."""
    held: list[tuple[str, Shelf | Suppression]] = [
        (s.name, s) for s in reporter.actions.suppressions() if s.kind == kind
    ]
    if kind == "shelved":
        shelves = {shelf.incident: shelf for shelf in reporter.actions.shelves()}
        shelved = [one for one in reporter.history.find_incidents(list(shelves)) if one.id in shelves]
        held += [(f"{one.subject}: incident {one.id}", shelves[one.id]) for one in shelved]
    when = reporter.when
    rows = [
        (
            name,
            one.set_by,
            when(one.since_us),
            "Further notice" if one.until_us is None else when(one.until_us),
            one.reason,
        )
        for name, one in held[:MOST_ROWS]
    ]
    return Table(("What", "By", "Since", "Until", "Why"), rows, "Nothing.", len(held))
