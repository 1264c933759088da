"""Looking back: alarms and incidents, the evidence of each, alarm load, and who did what."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

from monitor.alarms import likeness
from monitor.alarms.alarm import EVIDENCE_SAMPLES, Alarm
from monitor.alarms.incident import Incident, Shelf
from monitor.alarms.load import AlarmLoad, alarm_load
from monitor.core.times import DAY_US, SECOND_US
from monitor.engine.actor import SYSTEM
from monitor.engine.context import Context, channels_named, watch_named
from monitor.engine.live.alarms import ACTIVE
from monitor.engine.services.alarm_actions import alarms_numbered, incidents_numbered
from monitor.store import alarms, incidents, models, outbox, patterns, samples
from monitor.store.alarms import Action, AlarmFilter, Order
from monitor.store.database import Db
from monitor.store.models import ModelVersion
from monitor.watch.selection import Span

EVERY_ALARM = AlarmFilter()
MOST_ALIKE = 5


@dataclass(frozen=True)
class Evidence:
    alarm: Alarm
    span: Span  # the stretch worth charting
    model: ModelVersion | None  # as it was when the alarm was raised, settings included
    actions: list[Action]
    notifications: list[outbox.Notification]


@dataclass(frozen=True)
class IncidentEvidence:
    incident: Incident
    shelf: Shelf | None
    actions: list[Action]  # on its alarms; what was done to several at once is listed once
    notifications: list[outbox.Notification]  # about it, and not those about single alarms


@dataclass(frozen=True)
class SeenBefore:
    incident: Incident  # with its verdict
    likeness: float  # 1 if the same channels moved the same way, in the same proportion
    reason: str  # plain text, which holds names
    notes: list[Action]  # what people wrote on it, oldest first


def notes_on(db: Db, ids: list[int]) -> dict[int, list[Action]]:
    """What people wrote on each of these alarms."""
    written: dict[int, list[Action]] = {}
    for action in alarms.actions_on_alarms(db, ids):
        if action.note and action.alarm is not None:
            written.setdefault(action.alarm, []).append(action)
    return written


def last_sample_us(db: Db, incident: Incident) -> int:
    """The time of the latest sample on any of its channels, and no earlier than it was raised."""
    channels = samples.find_channels(db, incident.alarmed).values()
    return max([incident.raised_us, *(one.last_us for one in channels if one.last_us is not None)])


class AlarmHistory:
    def __init__(self, context: Context) -> None:
        self._context = context

    def alarms(
        self, wanted: AlarmFilter = EVERY_ALARM, order: Order = "oldest", limit: int | None = None, offset: int = 0
    ) -> list[Alarm]:
        with self._context.read() as db:
            return alarms.list_alarms(db, wanted, order, limit, offset)

    def count(self, wanted: AlarmFilter = EVERY_ALARM) -> int:
        with self._context.read() as db:
            return alarms.count_alarms(db, wanted)

    def find(self, ids: Iterable[int]) -> dict[int, Alarm]:
        with self._context.read() as db:
            return alarms.find_alarms(db, ids)

    def incidents(
        self, wanted: AlarmFilter = EVERY_ALARM, order: Order = "oldest", limit: int | None = None, offset: int = 0
    ) -> list[Incident]:
        """The filter's watch, asset, kinds and text must fit one of an incident's alarms, and the rest the incident."""
        with self._context.read() as db:
            return incidents.list_incidents(db, wanted, order, limit, offset)

    def count_incidents(self, wanted: AlarmFilter = EVERY_ALARM) -> int:
        with self._context.read() as db:
            return incidents.count_incidents(db, wanted)

    def find_incidents(self, ids: Sequence[int]) -> list[Incident]:
        """For one that has become part of another, that other."""
        with self._context.read() as db:
            return incidents_numbered(db, ids)

    def incident_evidence(self, incident_id: int) -> IncidentEvidence:
        with self._context.read() as db:
            (found,) = incidents_numbered(db, [incident_id])
            shelf, actions = incidents.load_shelves(db).get(found.id), alarms.actions_on_incident(db, found.id)
            return IncidentEvidence(found, shelf, actions, outbox.about(db, None, found.id))

    def seen_before(self, incident_id: int, limit: int = MOST_ALIKE) -> list[SeenBefore]:
        """Earlier incidents with a like pattern, on this asset or on others with most of its channels, best first.

        Of those that are about equally alike, this asset's come first, then those with a verdict, then the latest.
        """
        with self._context.read() as db:
            (found,) = incidents_numbered(db, [incident_id])
            now = patterns.own_moves(db, found)
            earlier = patterns.earlier_moves(db, found, now["name"].tolist())
            age_us = last_sample_us(db, found) - found.raised_us if found.active else None
            order = ["step", "same_asset", "judged", "raised_us"]
            alike = likeness.compare(now, earlier, age_us).join(earlier.groupby("incident")[order[1:]].max())
            best = alike.assign(step=alike["likeness"].round(1)).sort_values(order, ascending=False).head(limit)
            whole, seen = incidents.find_incidents(db, best.index.tolist()), []
            for key, row in zip(best.index.tolist(), best.to_dict("records"), strict=True):
                then = earlier[earlier["incident"] == key].sort_values(["after_us", "name"])
                reason = likeness.reason(now, then, row["distortion"], row["scale"])
                notes = [one for one in alarms.actions_on_incident(db, key) if one.note and one.actor != SYSTEM.name]
                seen.append(SeenBefore(whole[key], row["likeness"], reason, notes))
            return seen

    def extent(self) -> Span | None:
        """The stretch of time that holds every alarm."""
        with self._context.read() as db:
            found = alarms.alarm_extent(db)
        return Span(start_us=min(found), end_us=max(found)) if found else None

    def count_by_time(self, wanted: AlarmFilter, start_us: int, step_us: int) -> pd.DataFrame:
        """How many `alarms` of each `kind` were raised in the step that starts at `time_us`."""
        with self._context.read() as db:
            return alarms.count_by_time(db, wanted, start_us, step_us)

    def evidence(self, alarm_id: int) -> Evidence:
        with self._context.read() as db:
            (alarm,) = alarms_numbered(db, [alarm_id])
            watch = watch_named(db, alarm.watch)
            model = None if alarm.model is None else models.find_model(db, watch.id, alarm.model)
            channel = channels_named(db, (alarm.channel,))[alarm.channel]
            period_s = model.fitted.period_s if model else 1.0
            last_us = max(channel.last_us or alarm.raised_us, alarm.raised_us)
            end_us = last_us if alarm.cleared_us is None else alarm.cleared_us
            margin_us = max(int(EVIDENCE_SAMPLES * period_s * SECOND_US), (end_us - alarm.changed_us) // 2)
            first_us = alarm.changed_us if channel.first_us is None else min(channel.first_us, alarm.changed_us)
            start_us = max(alarm.changed_us - margin_us, first_us)
            span = Span(start_us=start_us, end_us=max(min(end_us + margin_us, last_us), end_us))
            actions, sent = alarms.actions_on_alarms(db, [alarm.id]), outbox.about(db, alarm.id, alarm.incident)
            return Evidence(alarm, span, model, actions, sent)

    def notes(self, ids: list[int]) -> dict[int, list[Action]]:
        with self._context.read() as db:
            return notes_on(db, ids)

    def load(self, span: Span, asset: str | None = None) -> AlarmLoad:
        day_old = ACTIVE.changed(asset=asset, suppressed=False, end_us=self._context.clock() - DAY_US)
        with self._context.read() as db:
            return alarm_load(
                alarms.raised_between(db, span.start_us, span.end_us, asset),
                span.end_us - span.start_us,
                alarms.count_alarms(db, day_old),
                alarms.promised_false_alarms(db, span.start_us, span.end_us, asset),
            )

    def actions(self, subject: str | None = None, limit: int = 200, offset: int = 0) -> list[Action]:
        """Newest first."""
        with self._context.read() as db:
            return alarms.latest_actions(db, subject, limit, offset)
