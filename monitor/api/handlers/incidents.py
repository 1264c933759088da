"""Incidents: finding them, and answering all of an incident's alarms as one."""

from typing import Annotated, Self

from pydantic import Field

from monitor.alarms.incident import Incident
from monitor.api.call import Call
from monitor.api.handlers.alarms import AcknowledgeMany, Action, Judge, ListAlarms, Note, Notification
from monitor.api.replies import TOTAL_HEADER, Gives, Reply, strict_json
from monitor.api.wire import Nothing, Shown, Time, taken_from
from monitor.core.records import Record
from monitor.engine.services.alarm_history import MOST_ALIKE


class Shelve(Record):
    reason: str
    duration: str


class AskSeenBefore(Record):
    limit: int = Field(MOST_ALIKE, ge=0, le=100)


class StoredIncident(Shown):
    id: int
    asset: str
    state: str
    raised_at: Time = taken_from("raised_us")
    cleared_at: Time | None = taken_from("cleared_us")
    changed_at: Time = taken_from("changed_us")
    suspect: str | None
    rivals: list[str]
    channels: list[str]
    finding: str
    alarms: list[int]
    origin: str
    assets: list[str]
    priority: str
    verdict: str | None
    suppressed: str | None
    acknowledged_at: Time | None = taken_from("acknowledged_us")
    acknowledged_by: str | None
    found_late: bool

    @classmethod
    def worded(cls, call: Call, incident: Incident) -> Self:
        derived = {name: getattr(incident, name) for name in ("asset", "suspect", "rivals", "channels")}
        return cls.of(vars(incident) | derived | {"finding": incident.finding(call.engine.settings.zone)})


class Shelf(Shown):
    incident: int
    reason: str
    since: Time = taken_from("since_us")
    until: Time = taken_from("until_us")
    by: str = taken_from("set_by")


class IncidentEvidence(Shown):
    shelf: Shelf | None
    actions: list[Action]
    notifications: list[Notification]


class SeenBefore(Shown):
    incident: StoredIncident
    likeness: float
    reason: str
    notes: list[Action]


def listed(call: Call, asked: ListAlarms) -> Annotated[Reply, Gives(list[StoredIncident], headers=(TOTAL_HEADER,))]:
    found = call.engine.alarm_history.incidents(asked.filter(), asked.order, asked.limit, asked.offset)
    total = call.engine.alarm_history.count_incidents(asked.filter())
    shown = [StoredIncident.worded(call, incident) for incident in found]
    return Reply(strict_json(shown), headers={TOTAL_HEADER: str(total)})


def one(call: Call, _: Nothing) -> StoredIncident:
    return _as_it_stands(call)


def _as_it_stands(call: Call) -> StoredIncident:
    return StoredIncident.worded(call, call.engine.alarm_history.find_incidents([call.number])[0])


def evidence(call: Call, _: Nothing) -> IncidentEvidence:
    return IncidentEvidence.of(call.engine.alarm_history.incident_evidence(call.number))


def seen_before(call: Call, asked: AskSeenBefore) -> list[SeenBefore]:
    found = call.engine.alarm_history.seen_before(call.number, asked.limit)
    return [SeenBefore.of(vars(one) | {"incident": StoredIncident.worded(call, one.incident)}) for one in found]


def acknowledge(call: Call, asked: Note) -> StoredIncident:
    call.engine.alarm_actions.acknowledge_incidents([call.number], call.by, asked.note or "")
    return _as_it_stands(call)


def acknowledge_many(call: Call, asked: AcknowledgeMany) -> list[StoredIncident]:
    call.engine.alarm_actions.acknowledge_incidents(asked.ids, call.by, asked.note or "")
    return [StoredIncident.worded(call, one) for one in call.engine.alarm_history.find_incidents(asked.ids)]


def comment(call: Call, asked: Note) -> None:
    call.engine.alarm_actions.comment_on_incident(call.number, call.by, asked.note or "")


def judge(call: Call, asked: Judge) -> StoredIncident:
    call.engine.alarm_actions.judge_incident(call.number, asked.verdict, call.by, asked.note or "", asked.replacing)
    return _as_it_stands(call)


def shelve(call: Call, asked: Shelve) -> Shelf:
    return Shelf.of(call.engine.alarm_actions.shelve_incident(call.number, call.by, asked.reason, asked.duration))


def unshelve(call: Call, _: Nothing) -> None:
    call.engine.alarm_actions.unshelve_incident(call.number, call.by)
