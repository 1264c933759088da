"""The list of incidents on the Alarms page."""

from collections.abc import Sequence
from datetime import tzinfo

from monitor.alarms.finding import moment
from monitor.alarms.incident import Incident
from monitor.alarms.life_cycle import WAITING
from monitor.alarms.plain_words import incident_sentence
from monitor.engine.running import running_engine
from monitor.store.alarms import AlarmFilter
from monitor.ui import address
from monitor.ui.alarms.tables import LATE, incident_link
from monitor.ui.browser import panel
from monitor.ui.markup import Content, Html, muted, rows_table, tag
from monitor.ui.widgets import (
    action,
    actor,
    empty_page,
    lacks,
    live,
)
from monitor.ui.words import ALARM_LOOKS, VERDICTS, WATCH_LOOKS, machine_link, priority_mark

_HEADINGS = ("Incident", "State", "Priority", "Asset", "Finding", "Alarms", "Raised", "")


def incident_table(incidents: Sequence[Incident], zone: tzinfo, now_us: int, read_only: bool) -> Html:
    rows = []
    for one in incidents:
        dealt_with = VERDICTS[one.verdict] if one.verdict else one.acknowledged_by
        cells = (
            tag("td.seen", incident_link(one.id)),
            tag("td", incident_badges(one)),
            tag("td", priority_mark(one.priority)),
            tag("td.name", _asset(one)),
            tag("td.finding", incident_sentence(one, zone, now_us)),
            tag("td.number", f"{len(one.alarms):,}"),
            tag("td.seen", moment(one.raised_us, zone, now_us)),
            tag("td.number", acknowledge_button(one, read_only) or muted(dealt_with)),
        )
        rows.append(tag("tr", cells, data_key=f"incident-{one.id}"))
    return rows_table("bw-incidents", _HEADINGS, rows)


def acknowledge_button(incident: Incident, read_only: bool) -> Html | None:
    """For an incident that waits. Hand what its panel returns to `acknowledge_pressed`."""
    if incident.state not in WAITING:
        return None
    label = f"Acknowledge incident {incident.id}"
    return tag("button", "Acknowledge", value=incident.id, aria_label=label, disabled=read_only or None)


def acknowledge_pressed(pressed: str | None) -> None:
    if pressed:
        with action("Acknowledged"):
            running_engine().alarm_actions.acknowledge_incidents([int(pressed)], actor())


def incident_badges(incident: Incident) -> Content:
    marks = (incident.suppressed and WATCH_LOOKS[incident.suppressed], LATE if incident.found_late else None)
    return ALARM_LOOKS[incident.state].badge, [(" ", look.badge) for look in marks if look]


def _asset(incident: Incident) -> Content:
    if incident.origin == "gateway":
        return incident.subject
    return machine_link(incident.lead.asset, incident.lead.watch)


@live
def show_incidents(wanted: AlarmFilter) -> None:
    engine = running_engine()
    history = engine.alarm_history
    if count := history.count_incidents(wanted):
        incidents = history.incidents(wanted, "urgent", address.ROWS_A_PAGE, address.first_row(count))
        listed = incident_table(incidents, engine.settings.zone, engine.clock(), lacks("operate"))
        acknowledge_pressed(panel(listed, key="incidents"))
        address.turn_pages(count)
    elif wanted == AlarmFilter():
        empty_page("There has been no incident yet", "The alarms of one machine that come together are listed as one.")
    else:
        empty_page("No incident matches", "Clear a filter to see more.")
