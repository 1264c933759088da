"""An alarm on the wire. `biaswatch detect` and backtests show the part that needs no home."""

from datetime import tzinfo
from typing import Self

from monitor.alarms.alarm import Alarm
from monitor.alarms.finding import finding
from monitor.api.wire import Shown, Time, taken_from


class Share(Shown):
    channel: str
    share: float
    bias: float


class AlarmFields(Shown):
    channel: str
    kind: str
    raised_at: Time = taken_from("raised_us")
    cleared_at: Time | None = taken_from("cleared_us")
    changed_at: Time = taken_from("changed_us")
    bias: float | None
    statistic: float | None
    threshold: float | None
    beta: float | None
    watch: str
    unit: str
    finding: str
    shares: list[Share]
    suspect: str | None
    remarks: list[str] = taken_from("notes")

    @classmethod
    def worded(cls, alarm: Alarm, zone: tzinfo) -> Self:
        return cls.of(vars(alarm) | dict(alarm.diagnosis) | {"finding": finding(alarm, zone)})


class JudgedAlarm(AlarmFields):
    verdict: str | None


class StoredAlarm(JudgedAlarm):
    id: int
    incident: int
    state: str
    asset: str
    priority: str
    model: int | None
    suppressed: str | None
    acknowledged_at: Time | None = taken_from("acknowledged_us")
    acknowledged_by: str | None
    observed: float | None
    expected: float | None
    found_late: bool
    withdrawn_at: Time | None = taken_from("withdrawn_us")
