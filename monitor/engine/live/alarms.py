"""The active alarms, in the writer's memory. Each change is stored, with its notifications, in the same transaction."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from urllib.parse import urlencode

from monitor.alarms.alarm import Alarm
from monitor.alarms.episode import Episode
from monitor.alarms.finding import finding
from monitor.alarms.kinds import BAD_QUALITY, STALE
from monitor.alarms.suppression import Suppressions, suppression_of
from monitor.engine.actor import SYSTEM, Actor
from monitor.engine.live.channels import LiveChannels
from monitor.engine.settings import Settings
from monitor.store import alarms, outbox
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
        unit=f"{channel_unit}/s" if watch.config.rate else channel_unit,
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
    alarm = replace(alarm, bias=_known(episode.bias), changed_us=changed_us, diagnosis_json=diagnosis_json)
    return alarm if episode.cleared_us is None else alarm.clear(episode.cleared_us)


def _known(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None


class LiveAlarms:
    def __init__(self, db: Db, live_channels: LiveChannels, settings: Settings) -> None:
        self._channels = live_channels
        self._settings = settings
        self._last_id = alarms.last_alarm_id(db)
        self._active: defaultdict[str, dict[int, Alarm]] = defaultdict(dict)
        self._changed: dict[int, Alarm] = {}
        self._actions: list[Action] = []
        self.stale: dict[str, Alarm] = {}  # by channel
        self.bad_quality: dict[int, Alarm] = {}  # the active ones, by id
        self.suppressions = alarms.load_suppressions(db)
        for alarm in alarms.list_alarms(db, ACTIVE, "oldest"):
            self._index(alarm)

    def active(self, watch: str) -> list[Alarm]:
        return list(self._active.get(watch, {}).values())

    def put(self, alarm: Alarm) -> None:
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

    def record(self, episode: Episode, watch: Watch, recorded_us: int | None) -> None:
        """Raise, refine or clear. With no `recorded_us` the episode is history, and nobody is notified."""
        identity = (episode.kind, episode.channel, episode.raised_us)
        alarm = next((a for a in self.active(watch.name) if (a.kind, a.channel, a.episode_us) == identity), None)
        if alarm is None:
            self._last_id += 1
            unit = self._channels.units[self._channels.ids[episode.channel]]
            suppression = suppression_of(watch.name, self.suppressions)
            alarm = alarm_of(episode, watch, unit, self._last_id)
            alarm = replace(alarm, recorded_us=recorded_us, suppressed=suppression.kind if suppression else None)
        self.put(refined(alarm, episode))

    def hand_over(self, watch: Watch, episodes: Sequence[Episode], at_us: int, now_us: int, why: str) -> None:
        """End the watch's active alarms, except those that its new model sees too, as one of `episodes`."""
        unclaimed = list(episodes)
        for alarm in self.active(watch.name):
            if alarm.traits.outlives_model:
                continue
            if twin := next((episode for episode in unclaimed if _same_trouble(alarm, episode)), None):
                unclaimed.remove(twin)
                self.put(replace(alarm, episode_us=twin.raised_us))
            else:
                self.put(alarm.clear(at_us))
                self.log(now_us, SYSTEM, "clear", watch.name, why, alarm.id)

    def suppress(self, db: Db, suppressions: Suppressions) -> None:
        """Put these in force in place of the present ones, and mark the open alarms to match."""
        self.suppressions = suppressions
        alarms.save_suppressions(db, suppressions)
        for stored in alarms.list_alarms(db, OPEN, "oldest"):
            alarm = self._changed.get(stored.id, stored)
            suppression = suppression_of(alarm.watch, suppressions)
            if (kind := suppression.kind if suppression else None) != alarm.suppressed:
                self.put(replace(alarm, suppressed=kind))

    def lift_expired(self, db: Db, now_us: int) -> None:
        kept = {key: one for key, one in self.suppressions.items() if one.until_us is None or one.until_us > now_us}
        if expired := self.suppressions.keys() - kept.keys():
            for kind, name in sorted(expired):
                self.log(now_us, SYSTEM, "unshelve" if kind == "shelved" else "return to service", name, "time is up")
            self.suppress(db, kept)

    @property
    def changed(self) -> bool:
        return bool(self._changed or self._actions)

    def flush(self, db: Db, now_us: int) -> None:
        notifications = []
        for alarm in list(self._changed.values()):
            unseen = alarm.state in ("unacknowledged", "returned")
            if unseen and alarm.recorded_us is not None and not alarm.notified and not alarm.suppressed:
                self.put(replace(alarm, notified=True))
                notifications += self._notifications(alarm, now_us)
        alarms.save_alarms(db, list(self._changed.values()))
        alarms.log_actions(db, self._actions)
        outbox.save_notifications(db, notifications)
        self._changed.clear()
        self._actions.clear()

    def _notifications(self, alarm: Alarm, now_us: int) -> list[outbox.Notification]:
        routes = [route for route in self._settings.notify if route.takes(alarm)]
        if not routes:
            return []
        title = f"{alarm.watch}: {alarm.kind} alarm, {alarm.priority} priority"
        body = f"{alarm.watch}: {finding(alarm, self._settings.zone)}"
        if self._settings.public_url:
            body += f"\n{self._settings.public_url.rstrip('/')}/alarms?{urlencode({'alarm': alarm.id})}"
        return [outbox.Notification(route.name, alarm.id, title, body, now_us) for route in routes]


def _same_trouble(alarm: Alarm, episode: Episode) -> bool:
    opposite = (alarm.bias or 0.0) * episode.bias < 0
    return (alarm.kind, alarm.channel) == (episode.kind, episode.channel) and not opposite
