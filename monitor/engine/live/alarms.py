"""The active alarms, in the writer's memory. A change is stored with its incident and notifications, as one."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from monitor.alarms.alarm import Alarm, Suppressed
from monitor.alarms.episode import Episode, IncidentEpisode
from monitor.alarms.incident import Shelf
from monitor.alarms.kinds import BAD_QUALITY, STALE
from monitor.alarms.matching import same_trouble
from monitor.alarms.suppression import Suppressions, suppression_of
from monitor.core.errors import ConflictError
from monitor.engine.actor import SYSTEM, Actor
from monitor.engine.live.channels import LiveChannels
from monitor.engine.live.incidents import LiveIncidents
from monitor.engine.live.notifications import LiveNotifications
from monitor.engine.settings import Settings
from monitor.store import alarms, incidents
from monitor.store.alarms import Action, AlarmFilter
from monitor.store.database import Db
from monitor.store.watches import Watch

ACTIVE = AlarmFilter(states=("unacknowledged", "acknowledged"))
OPEN = AlarmFilter(states=("unacknowledged", "acknowledged", "returned"))


def alarm_of(episode: Episode, watch: Watch, channel_unit: str, alarm_id: int) -> Alarm:
    """The alarm for an episode as it was raised."""
    return Alarm(
        id=alarm_id,
        watch=watch.name,
        asset=watch.asset,
        channel=episode.channel,
        unit=f"{channel_unit}/s" if watch.config.rate or episode.per_second else channel_unit,
        kind=episode.kind,
        raised_us=episode.raised_us,
        changed_us=episode.changed_us,
        episode_us=episode.raised_us,
        model=watch.model,
        priority=watch.priority,
        statistic=_known(episode.statistic),
        threshold=_known(episode.threshold),
        beta=_known(episode.beta),
    )


def refined(alarm: Alarm, episode: Episode) -> Alarm:
    """The alarm with what its episode has shown since."""
    # A model that took the alarm over did not see it begin.
    changed_us = episode.changed_us if alarm.episode_us == alarm.raised_us else alarm.changed_us
    diagnosis_json = episode.diagnosis.model_dump_json(exclude_defaults=True)
    alarm = replace(
        alarm,
        bias=_known(episode.bias),
        observed=_known(episode.observed),
        expected=_known(episode.expected),
        changed_us=changed_us,
        diagnosis_json=diagnosis_json,
    )
    return alarm if episode.cleared_us is None else alarm.clear(episode.cleared_us)


def _known(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None


class LiveAlarms:
    def __init__(self, db: Db, live_channels: LiveChannels, settings: Settings) -> None:
        self._channels = live_channels
        self.incidents = LiveIncidents(db)
        self._notifications = LiveNotifications(db, live_channels, settings)
        self._last_id = alarms.last_alarm_id(db)
        self._active: defaultdict[str, dict[int, Alarm]] = defaultdict(dict)
        self._changed: dict[int, Alarm] = {}
        self._withdrawn: list[Alarm] = []
        self._restored: list[int] = []
        self._actions: list[Action] = []
        self.stale: dict[str, Alarm] = {}  # by channel
        self.bad_quality: dict[int, Alarm] = {}  # the active ones, by id
        self.suppressions = alarms.load_suppressions(db)
        self.shelves: Mapping[int, Shelf] = incidents.load_shelves(db)  # by incident
        for alarm in alarms.list_alarms(db, ACTIVE, "oldest"):
            self._index(alarm)

    def active(self, watch: str) -> list[Alarm]:
        return list(self._active.get(watch, {}).values())

    def put(self, alarm: Alarm) -> None:
        if alarm.withdrawn_us is not None:
            raise ConflictError(f"alarm {alarm.id} has been withdrawn, since a replay no longer finds it")
        before = self._active[alarm.watch].get(alarm.id)
        if alarm.incident is None or (before and (not alarm.active or before.model_incident != alarm.model_incident)):
            self.incidents.regroup_from(alarm.asset, alarm.raised_us)
        self._changed[alarm.id] = alarm
        self._index(alarm)

    def _index(self, alarm: Alarm) -> None:
        self.bad_quality.pop(alarm.id, None)
        if alarm.active:
            self._active[alarm.watch][alarm.id] = alarm
            if alarm.kind == BAD_QUALITY.name:
                self.bad_quality[alarm.id] = alarm
            if alarm.kind == STALE.name:
                self.stale[alarm.channel] = alarm
        elif self._active[alarm.watch].pop(alarm.id, None) and alarm.kind == STALE.name:
            del self.stale[alarm.channel]

    def log(self, now_us: int, by: Actor, action: str, subject: str, note: str = "", alarm: int | None = None) -> None:
        self._actions.append(Action(now_us, by.name, action, subject, alarm, note))

    def record_incident(self, incident: IncidentEpisode, asset: str, recorded_us: int | None) -> None:
        """Open, refine or end an asset model's incident. Call it before `record` for the incident's episodes."""
        self.incidents.record(incident, asset, self.unit_of(incident.telling.channel), recorded_us)

    def unit_of(self, channel: str) -> str:
        return self._channels.units[self._channels.ids[channel]]

    def record(self, episode: Episode, watch: Watch, recorded_us: int | None) -> None:
        """Raise, refine or clear. With no `recorded_us` the episode is history, and nobody is notified."""
        identity = (episode.kind, episode.channel, episode.raised_us)
        alarm = next((a for a in self.active(watch.name) if (a.kind, a.channel, a.episode_us) == identity), None)
        if alarm is None:
            alarm = self.new(episode, watch, recorded_us)
        if (given := self.incidents.given(watch.asset, episode.incident_us)) not in (None, alarm.model_incident):
            alarm = replace(alarm, model_incident=given)
        self.put(refined(alarm, episode))

    def new(self, episode: Episode, watch: Watch, recorded_us: int | None) -> Alarm:
        """The next alarm, as it was raised. It is then to be put."""
        self._last_id += 1
        alarm = alarm_of(episode, watch, self.unit_of(episode.channel), self._last_id)
        return replace(alarm, recorded_us=recorded_us, suppressed=self._suppressed(alarm))

    def revise(self, before: Alarm | None, alarm: Alarm) -> None:
        """As `put`, for a replay, which may change any of an alarm's times, and bring back one that was withdrawn."""
        self.incidents.regroup_from(alarm.asset, min(alarm.raised_us, (before or alarm).raised_us))
        if before and before.withdrawn_us is not None:
            self._restored.append(alarm.id)
        self.put(alarm)

    def withdraw(self, alarm: Alarm, now_us: int, why: str) -> None:
        """Take an alarm out of the lists and of its incident. It stays in the history, with all that people did."""
        ended = alarm.clear(int(self._channels.last_us[self._channels.ids[alarm.channel]]))
        self._index(ended)
        self._changed.pop(alarm.id, None)
        # The routes are told that it is withdrawn, so it is news again if it should be restored.
        self._withdrawn.append(replace(ended, state="closed", withdrawn_us=now_us, notified=False))
        self.incidents.regroup_from(alarm.asset, alarm.raised_us)
        self.log(now_us, SYSTEM, "withdraw", alarm.watch, why, alarm.id)

    def note_judged_again(self, watches: Iterable[str]) -> None:
        """What a model makes of their known incidents is not news."""
        for watch in watches:
            self._notifications.note_new_model(watch)

    def hand_over(self, watch: Watch, episodes: Sequence[Episode], at_us: int, now_us: int, why: str) -> None:
        """End the watch's active alarms, except those that its new model sees too, as one of `episodes`."""
        unclaimed = list(episodes)
        self.incidents.note_new_model(watch.name, watch.asset)
        self._notifications.note_new_model(watch.name)
        for alarm in self.active(watch.name):
            if alarm.traits.outlives_model and alarm.model_incident is None:
                continue
            if twin := next((episode for episode in unclaimed if same_trouble(alarm, episode)), None):
                unclaimed.remove(twin)
                self.put(replace(alarm, episode_us=twin.raised_us))
            else:
                self.put(alarm.clear(at_us))
                self.log(now_us, SYSTEM, "clear", watch.name, why, alarm.id)

    def close(self, alarm: Alarm, by: Actor, at_us: int, now_us: int) -> None:
        """End an alarm by a person's decision. No model will end its incident now, unless one gives that again."""
        self.incidents.note_new_model(alarm.watch, alarm.asset)
        self.put(alarm.acknowledge(by.name, now_us).clear(at_us))

    def release_incidents(self, asset: str) -> None:
        """For an asset model that has stopped running: its open incident ends as soon as none of its alarms is active.

        The alarms stay as they are, until `hand_over` or a person ends them.
        """
        self.incidents.release(asset)

    def suppress(self, db: Db, suppressions: Suppressions) -> None:
        """Put these in force in place of the present ones, and mark the open alarms to match."""
        self.suppressions = suppressions
        alarms.save_suppressions(db, suppressions)
        self._mark_suppressed(alarms.list_alarms(db, OPEN, "oldest"))

    def shelve(self, db: Db, shelves: Mapping[int, Shelf]) -> None:
        """As `suppress`, for the shelves of incidents."""
        changed, self.shelves = self.shelves.keys() ^ shelves.keys(), shelves
        incidents.save_shelves(db, list(shelves.values()))
        self._mark_suppressed(alarm for alarm in alarms.alarms_in(db, changed) if alarm.state != "closed")

    def _mark_suppressed(self, stored: Iterable[Alarm]) -> None:
        for alarm in [self._changed.get(one.id, one) for one in stored]:
            if (kind := self._suppressed(alarm)) != alarm.suppressed:
                self.put(replace(alarm, suppressed=kind))

    def _suppressed(self, alarm: Alarm) -> Suppressed | None:
        if suppression := suppression_of(alarm.watch, self.suppressions):
            return suppression.kind
        return "shelved" if alarm.incident in self.shelves else None

    def lift_expired(self, db: Db, now_us: int) -> None:
        kept = {key: one for key, one in self.suppressions.items() if one.until_us is None or one.until_us > now_us}
        if expired := self.suppressions.keys() - kept.keys():
            for kind, name in sorted(expired):
                self.log(now_us, SYSTEM, "unshelve" if kind == "shelved" else "return to service", name, "time is up")
            self.suppress(db, kept)
        ended = {key for key, shelf in self.shelves.items() if shelf.until_us <= now_us}
        self.unshelve(db, ended, now_us, SYSTEM, "time is up")

    def unshelve(self, db: Db, ids: set[int], now_us: int, by: Actor, why: str = "") -> None:
        """End the shelves of these incidents."""
        if ids:
            for incident in incidents.find_incidents(db, ids).values():
                self.log(now_us, by, "unshelve incident", incident.subject, why, incident.lead.id)
            self.shelve(db, {key: shelf for key, shelf in self.shelves.items() if key not in ids})

    @property
    def changed(self) -> bool:
        return bool(self._changed or self._actions or self.incidents.changed)

    def flush(self, db: Db, now_us: int) -> None:
        """Store the changed alarms, sort them into incidents, and queue the notifications that follow."""
        withdrawn, restored, self._withdrawn, self._restored = self._withdrawn, self._restored, [], []
        alarms.withdraw(db, withdrawn, restored)
        self._notifications.withdraw(db, withdrawn)
        for alarm in self.incidents.carry_on(db, self._changed.values()):
            self.put(alarm)
        touched = self._save(db)
        regrouped = self.incidents.flush(db)
        self._move(db, regrouped.moves, now_us)
        fresh = [replace(alarm, notified=True) for alarm in (touched | self._changed).values() if _is_news(alarm)]
        for alarm in fresh:
            self.put(alarm)
        touched |= self._save(db)
        alarms.log_actions(db, self._actions)
        self._actions.clear()
        self._notifications.queue(db, fresh, touched.values(), regrouped.incidents, now_us)

    def _save(self, db: Db) -> dict[int, Alarm]:
        saved, self._changed = self._changed, {}
        alarms.save_alarms(db, list(saved.values()))
        return saved

    def _move(self, db: Db, moves: Mapping[int, int], now_us: int) -> None:
        """Give alarms their new incidents, and have them follow those incidents' shelves."""
        if not moves:
            return
        before = alarms.find_alarms(db, moves).values()
        moved = [replace(alarm, incident=moves[alarm.id]) for alarm in sorted(before, key=lambda alarm: alarm.id)]
        for alarm in moved:
            self.put(alarm)
        worse = {
            shelf.incident
            for alarm in moved
            if (shelf := self.shelves.get(moves[alarm.id])) and _is_news(alarm) and shelf.is_ended_by(alarm)
        }
        self.unshelve(db, worse, now_us, SYSTEM, "it got worse")
        # A shelf does not pass to the larger incident that its own has become part of.
        if gone := (self.shelves.keys() & {alarm.incident or 0 for alarm in before}) - {*moves.values()}:
            gone -= {alarm.incident for alarm in alarms.alarms_in(db, gone) if alarm.id not in moves}
            self.unshelve(db, gone, now_us, SYSTEM, "it has become part of another")
        self._mark_suppressed(alarm for alarm in moved if alarm.state != "closed")


def _is_news(alarm: Alarm) -> bool:
    return alarm.waits and alarm.recorded_us is not None and not alarm.notified and not alarm.suppressed
