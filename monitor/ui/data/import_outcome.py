"""What an import stored, left out and found."""

import streamlit as st

from monitor.alarms.alarm import Alarm
from monitor.alarms.finding import finding
from monitor.core.plurals import counted
from monitor.engine.running import running_engine
from monitor.engine.services.importing import ImportReport
from monitor.engine.services.jobs import Job
from monitor.sources.batch import Rejection
from monitor.store.alarms import AlarmFilter
from monitor.ui.data.file_options_form import with_labels
from monitor.ui.job_progress import outcome_of
from monitor.ui.markup import Content, joined, link, message, muted, table
from monitor.ui.widgets import show
from monitor.ui.words import WATCH_LOOKS
from monitor.watch.selection import Span

MOST_LISTED = 12


def show_rejections(rejections: list[Rejection], total: int, label: str) -> None:
    if rejections:
        with st.expander(label if total <= len(rejections) else f"{label} (the first {len(rejections)} of {total:,})"):
            rows = sorted(rejections, key=lambda one: one.index)
            show(table(("Line", "Channel", "Why"), ((str(one.index), one.channel, one.reason) for one in rows)))


def show_import(job: Job[ImportReport], span: Span) -> None:
    """`span` is the file's."""
    if not (report := outcome_of(job, "Importing")):
        return
    stored = f"Stored {counted(report.stored, 'sample')} of {counted(len(report.channels), 'channel')}"
    stored += f"; {report.duplicates:,} were there already" if report.duplicates else ""
    stored += f"; {report.rejected:,} rejected." if report.rejected else "."
    found = link(f"Found {counted(report.alarms, 'alarm')}", "alarms") if report.alarms else "No new alarm"
    show(
        message(joined(stored, " ", found, ". ", link("See the fleet", "fleet"), "."), "good"),
        (message(with_labels(note), "caution") for note in report.notes),
    )
    show_rejections(report.first_rejections, report.rejected, "What was rejected, line by line")
    show(_findings(set(report.channels), span))


def _findings(channels: set[str], span: Span) -> Content:
    """The channel that alarmed first leads: it is the likeliest to be where the trouble began."""
    engine = running_engine()
    alarms: dict[str, list[Alarm]] = {}
    for alarm in engine.alarm_history.alarms(AlarmFilter(start_us=span.start_us, end_us=span.end_us), "oldest"):
        alarms.setdefault(alarm.watch, []).append(alarm)
    place = {name: place for place, name in enumerate(alarms)}
    statuses = [status for status in engine.fleet.watches() if status.name in channels]
    rows = []
    for status in sorted(statuses, key=lambda status: place.get(status.name, len(place)))[:MOST_LISTED]:
        own = alarms.get(status.name, [])
        first = link(finding(own[0], engine.settings.zone), "alarms", alarm=own[0].id) if own else "–"
        name = link(status.name, "channel", channel=status.name)
        rows.append((name, WATCH_LOOKS[status.state].badge, f"{len(own):,}", first))
    more = muted(f"And {len(statuses) - len(rows):,} more, on the Fleet page.") if statuses[MOST_LISTED:] else None
    return table(("Channel", "State now", "Alarms in the file", "The first of them"), rows), more
