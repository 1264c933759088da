"""Alarms: finding them, answering them, and reviewing them."""

from typing import Annotated

from pydantic import Field

from monitor.alarms.alarm import Alarm, Priority, Verdict
from monitor.alarms.kinds import Kind
from monitor.alarms.life_cycle import State
from monitor.api.alarm_fields import StoredAlarm
from monitor.api.call import Call
from monitor.api.model_fields import Version
from monitor.api.replies import TOTAL_HEADER, Download, Gives, Reply, download, strict_json
from monitor.api.wire import LONGEST_PAGE, Nothing, Page, Range, Repeated, Shown, ShownRange, Time, taken_from
from monitor.core.errors import NotFoundError
from monitor.core.records import Record
from monitor.core.times import DAY_US
from monitor.engine.services.exports import Format
from monitor.store.alarms import AlarmFilter, Order

LOAD_DAYS = 7


class Wanted(Range):
    incident: Annotated[int, Field(ge=0, lt=2**63)] | None = None
    watch: str | None = None
    asset: str | None = None
    kind: Annotated[tuple[Kind, ...], Repeated] = ()
    state: Annotated[tuple[State, ...], Repeated] = ()
    priority: Annotated[tuple[Priority, ...], Repeated] = ()
    verdict: Annotated[tuple[Verdict, ...], Repeated] = ()
    suppressed: bool | None = None
    text: str = ""
    withdrawn: bool = False

    def filter(self) -> AlarmFilter:
        span = self.span()
        return AlarmFilter(
            incident=self.incident,
            watch=self.watch,
            asset=self.asset,
            kinds=self.kind,
            states=self.state,
            priorities=self.priority,
            verdicts=self.verdict,
            suppressed=self.suppressed,
            start_us=span.start_us,
            end_us=span.end_us,
            text=self.text,
            withdrawn=self.withdrawn,
        )


class ListAlarms(Wanted, Page):
    order: Order = "oldest"


class ExportAlarms(Wanted):
    format: Format = "csv"


class Note(Record):
    note: str | None = None


class AcknowledgeMany(Note):
    ids: tuple[Annotated[int, Field(strict=True)], ...] = Field(min_length=1, max_length=LONGEST_PAGE)


class Judge(Note):
    verdict: Verdict
    replacing: Verdict | None = None


class Reason(Record):
    reason: str = ""


class AskLoad(Range):
    asset: str | None = None


class ListActions(Page):
    subject: str | None = None


class Action(Shown):
    time: Time = taken_from("time_us")
    by: str = taken_from("actor")
    action: str
    subject: str
    alarm: int | None
    note: str


class Notification(Shown):
    route: str
    event: str | None
    queued_at: Time = taken_from("queued_us")
    attempts: int
    sent_at: Time | None = taken_from("sent_us")
    error: str | None


class Evidence(Shown):
    range: ShownRange = taken_from("span")
    model: Version | None
    actions: list[Action]
    notifications: list[Notification]


class Flood(ShownRange):
    alarms: int


class Offender(Shown):
    watch: str
    alarms: int


class Load(ShownRange):
    alarms: int
    per_hour: float
    floods: list[Flood]
    chattering: list[str]
    day_old: int
    worst: list[Offender]
    median_acknowledge_s: float | None
    judged: int
    false_alarms: int
    promised_false_alarms: float


def _shown(call: Call, alarms: list[Alarm]) -> list[StoredAlarm]:
    zone = call.engine.settings.zone
    return [StoredAlarm.worded(alarm, zone) for alarm in alarms]


def listed(call: Call, asked: ListAlarms) -> Annotated[Reply, Gives(list[StoredAlarm], headers=(TOTAL_HEADER,))]:
    alarms = call.engine.alarm_history.alarms(asked.filter(), asked.order, asked.limit, asked.offset)
    total = call.engine.alarm_history.count(asked.filter())
    return Reply(strict_json(_shown(call, alarms)), headers={TOTAL_HEADER: str(total)})


def export(call: Call, asked: ExportAlarms) -> Download:
    return download(call.engine.exports.alarms(asked.filter(), asked.format), f"alarms.{asked.format}")


def one(call: Call, _: Nothing) -> StoredAlarm:
    if not (found := call.engine.alarm_history.find([call.number])):
        raise NotFoundError(f"there is no alarm {call.number}")
    return _shown(call, [*found.values()])[0]


def evidence(call: Call, _: Nothing) -> Evidence:
    found = call.engine.alarm_history.evidence(call.number)
    return Evidence.of(vars(found) | {"model": found.model and Version.stored(found.model)})


def acknowledge(call: Call, asked: Note) -> StoredAlarm:
    return _shown(call, call.engine.alarm_actions.acknowledge([call.number], call.by, asked.note or ""))[0]


def acknowledge_many(call: Call, asked: AcknowledgeMany) -> list[StoredAlarm]:
    return _shown(call, call.engine.alarm_actions.acknowledge(asked.ids, call.by, asked.note or ""))


def comment(call: Call, asked: Note) -> None:
    call.engine.alarm_actions.comment(call.number, call.by, asked.note or "")


def judge(call: Call, asked: Judge) -> StoredAlarm:
    judged = call.engine.alarm_actions.judge(call.number, asked.verdict, call.by, asked.note or "", asked.replacing)
    return _shown(call, [judged])[0]


def accept_as_normal(call: Call, asked: Reason) -> StoredAlarm:
    call.engine.models.accept_as_normal(call.number, call.by, asked.reason)
    return one(call, Nothing())


def load(call: Call, asked: AskLoad) -> Load:
    end_us = call.engine.clock() if asked.end is None else asked.end
    span = asked.span(end_us - LOAD_DAYS * DAY_US, end_us)
    found = call.engine.alarm_history.load(span, asked.asset)
    worst = [Offender(watch=watch, alarms=count) for watch, count in found.worst]
    return Load.of(vars(found) | dict(span) | {"worst": worst})


def actions(call: Call, asked: ListActions) -> list[Action]:
    return [Action.of(action) for action in call.engine.alarm_history.actions(asked.subject, asked.limit, asked.offset)]
