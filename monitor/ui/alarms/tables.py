"""Tables of alarms, and of what people did about them."""

from collections.abc import Mapping, Sequence
from datetime import tzinfo

from monitor.alarms.alarm import Alarm
from monitor.alarms.finding import finding, moment
from monitor.alarms.incident import Incident
from monitor.alarms.plain_words import incident_sentence
from monitor.core.plurals import counted
from monitor.store.alarms import Action
from monitor.store.outbox import Notification
from monitor.ui.markup import Content, Html, joined, link, muted, section, table, tag
from monitor.ui.words import ALARM_LOOKS, VERDICTS, WATCH_LOOKS, Look, priority_mark, watch_link

Notes = Mapping[int, Sequence[Action]]

_HEADINGS = ("State", "Priority", "Watch", "Finding", "Incident", "Raised", "Dealt with")
_EVENTS = {
    "opened": "of the opening",
    "worse": "that it is worse",
    "ended": "of the end",
    "withdrawn": "of the withdrawal",
}
_DEEDS = {
    "acknowledge": "Acknowledged",
    "comment": "Note",
    "shelve": "Shelved",
    "unshelve": "Unshelved",
    "shelve incident": "Incident shelved",
    "unshelve incident": "Incident unshelved",
    "take out of service": "Taken out of service",
    "return to service": "Returned to service",
    "new normal": "Accepted as the new normal",
    "add to nominal data": "Learned as healthy",
}
LATE = Look("Found late", "calm", "◷", "Its samples came after newer ones, and were judged then.")
WITHDRAWN = Look("Withdrawn", "calm", "✕", "Its time was judged again, and it was not found.")


def look_of(alarm: Alarm) -> Look:
    return WITHDRAWN if alarm.withdrawn_us else ALARM_LOOKS[alarm.state]


def marks(alarm: Alarm) -> Content:
    """The badges that go beside its state."""
    looks = (alarm.suppressed and WATCH_LOOKS[alarm.suppressed], LATE if alarm.found_late else None)
    return [(" ", look.badge) for look in looks if look]


def incident_link(incident: int | None) -> Html:
    return link(f"Incident {incident}", "incident", id=incident)


def active_table(
    alarms: Sequence[Alarm], incidents: Sequence[Incident], notes: Notes, zone: tzinfo, now_us: int, read_only: bool
) -> Html:
    """With a box to tick and a button for each alarm that waits. The button's value is the alarm's number.

    The alarms of one incident stand under its sentence, since none of them alone tells where and when it began.
    """
    sentences = {one.id: incident_sentence(one, zone, now_us) for one in incidents}
    headings = (_box(alarms, "Tick all"), *_HEADINGS, "")
    by_incident: dict[int | None, list[Alarm]] = {}
    for alarm in alarms:
        by_incident.setdefault(alarm.incident, []).append(alarm)
    rows = []
    for incident, together in by_incident.items():
        if len(together) > 1:
            name = "several assets" if len({alarm.asset for alarm in together}) > 1 else together[0].asset
            count = muted(f"{' · ' * bool(name)}{len(together)} alarms of one incident")
            sentence = tag("div", link(sentences.get(incident or 0), "incident", id=incident))
            title = tag("td", tag("b", name), count, sentence, colspan=len(headings) - 1)
            box = tag("td", _box(together, f"Tick the alarms of {name or f'incident {incident}'}"))
            rows.append(tag("tr.bw-bundle", box, title, data_key=f"incident-{incident}"))
        for alarm in together:
            button = tag(
                "button",
                "Acknowledge",
                value=alarm.id,
                aria_label=f"Acknowledge alarm {alarm.id}",
                disabled=read_only or None,
            )
            cells = (
                tag("td.box", _box([alarm], f"Tick alarm {alarm.id}")),
                _cells(alarm, notes, zone, now_us),
                tag("td.number", button if alarm.waits else None),
            )
            rows.append(tag("tr.bundled" if len(together) > 1 else "tr", cells, data_key=f"alarm-{alarm.id}"))
    return _table(headings, rows)


def muted_table(alarms: Sequence[Alarm], ends_us: Mapping[int, int | None], zone: tzinfo, now_us: int) -> Html:
    """Alarms that call nobody, and until when. `ends_us` is by alarm."""
    rows = []
    for alarm in alarms:
        cells = (
            tag("td", alarm.suppressed and WATCH_LOOKS[alarm.suppressed].badge),
            tag("td.name", watch_link(alarm.watch)),
            tag("td.finding", link(finding(alarm, zone, now_us), "alarms", alarm=alarm.id)),
            tag("td.seen", incident_link(alarm.incident)),
            tag("td.seen", f"until {until(ends_us.get(alarm.id), zone, now_us)}"),
        )
        rows.append(tag("tr", cells, data_key=f"alarm-{alarm.id}"))
    return _table(("State", "Watch", "Finding", "Incident", "Quiet"), rows)


def until(end_us: int | None, zone: tzinfo, now_us: int) -> str:
    return moment(end_us, zone, now_us) if end_us else "it is returned to service"


def history_table(alarms: Sequence[Alarm], notes: Notes, zone: tzinfo, now_us: int) -> Html:
    rows = []
    for alarm in alarms:
        verdict = tag("td.seen", VERDICTS[alarm.verdict] if alarm.verdict else None)
        cells = (tag("td.seen", alarm.traits.label), _cells(alarm, notes, zone, now_us), verdict)
        rows.append(tag("tr", cells, data_key=f"alarm-{alarm.id}"))
    return _table(("Kind", *_HEADINGS, "Verdict"), rows)


def _table(headings: Sequence[str | None], rows: Sequence[Html]) -> Html:
    head = tag("thead", tag("tr", (tag("th", heading) for heading in headings)))
    return tag("table.bw-table.bw-alarms", head, tag("tbody", rows))


def _box(alarms: Sequence[Alarm], label: str) -> Html | None:
    ids = ",".join(str(alarm.id) for alarm in alarms if alarm.waits)
    return tag("input", type="checkbox", value=ids, aria_label=label) if ids else None


def _cells(alarm: Alarm, notes: Notes, zone: tzinfo, now_us: int) -> Html:
    note = notes[alarm.id][-1].note if notes.get(alarm.id) else None
    return joined(
        tag("td", look_of(alarm).badge, marks(alarm)),
        tag("td", priority_mark(alarm.priority)),
        tag("td.name", watch_link(alarm.watch)),
        tag("td.finding", link(finding(alarm, zone, now_us), "alarms", alarm=alarm.id)),
        tag("td.seen", None if alarm.withdrawn_us else incident_link(alarm.incident)),
        tag("td.seen", moment(alarm.raised_us, zone, now_us)),
        tag(
            "td.note",
            tag(
                "span.bw-clamped",
                muted(alarm.acknowledged_by),
                note and [muted(": " if alarm.acknowledged_by else ""), note],
                title=note,
            ),
        ),
    )


def _deed(action: Action) -> str:
    return _DEEDS.get(action.action, action.action.replace("-", " ").capitalize())


def action_table(actions: Sequence[Action], zone: tzinfo, now_us: int) -> Html:
    rows = (
        (
            tag("span.bw-whole", moment(one.time_us, zone, now_us)),
            one.actor,
            _deed(one),
            one.subject,
            link(str(one.alarm), "alarms", alarm=one.alarm) if one.alarm else None,
            one.note,
        )
        for one in actions
    )
    return table(("When", "Who", "What", "On", "Alarm", "Note"), rows)


def alarm_story(actions: Sequence[Action], notifications: Sequence[Notification], zone: tzinfo, now_us: int) -> Html:
    """Every action on one alarm or incident, and how its notifications fared."""
    entries: list[Content] = [
        tag(
            "li",
            tag("b", _deed(one)),
            tag("div.bw-muted", f"{one.actor}, {moment(one.time_us, zone, now_us)}"),
            one.note and tag("div", one.note),
        )
        for one in actions
    ]
    for one in notifications:
        if one.sent_us is not None:
            when = muted(f" {moment(one.sent_us, zone, now_us)}")
            entries.append(tag("li", tag("b", "Notified "), one.route, one.event and f" {_EVENTS[one.event]}", when))
        else:
            why = f" after {counted(one.attempts, 'try', 'tries')}: {one.error}" if one.error else ""
            entries.append(tag("li", tag("b", "Not yet delivered "), f"to {one.route}{why}"))
    return tag(
        "div.bw-prose", section("What was done"), tag("ul", entries) if entries else tag("p", muted("Nothing yet."))
    )
