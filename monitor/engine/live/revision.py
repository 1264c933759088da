"""Bringing the stored alarms and incidents in line with what a replay found, and keeping what people did about them."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from monitor.alarms.alarm import Alarm
from monitor.alarms.episode import Episode, IncidentEpisode
from monitor.alarms.kinds import BAD_QUALITY
from monitor.alarms.matching import end_of, match
from monitor.engine.actor import SYSTEM
from monitor.engine.live.alarms import LiveAlarms, alarm_of, refined
from monitor.engine.live.incidents import view_json_of
from monitor.store import alarms, incidents
from monitor.store.database import Db
from monitor.store.incidents import IncidentRow
from monitor.store.samples import LATEST_US
from monitor.store.watches import Watch


@dataclass(frozen=True)
class Scope:
    """What a replay had a say about."""

    watches: Sequence[Watch]  # each with the version that it ran
    since_us: dict[int, int]  # by watch
    until_us: int | None  # None if it reached the present
    origin_us: int
    resumed: bool  # it began with a saved state, and so tells only of the episodes that have changed since
    late: bool  # it was made for late samples alone, and so has no say about other models' alarms
    recorded_us: Callable[[Episode | IncidentEpisode], int | None]  # the time of notifying; None for history
    covers: Callable[[Alarm], bool]

    def end_us(self, found_us: int | None, stored_us: int | None) -> int | None:
        """When something ends that the replay has ending at `found_us`.

        What is still active where a later model took over ends as that model had it, or else there.
        """
        if found_us is not None or self.until_us is None:
            return found_us
        return stored_us if end_of(stored_us) >= self.until_us else self.until_us


@dataclass(frozen=True)
class _Pair:
    watch: Watch
    episode: Episode
    alarm: Alarm | None


class Revision:
    def __init__(self, db: Db, live_alarms: LiveAlarms, scope: Scope, now_us: int) -> None:
        self._db, self._alarms, self._scope, self._now_us = db, live_alarms, scope, now_us

    def apply(self, episodes: Sequence[Episode], found_incidents: Sequence[IncidentEpisode] | None = None) -> None:
        """`found_incidents` is for an asset's model."""
        scope = self._scope
        self._alarms.flush(self._db, self._now_us)
        stored, found = defaultdict(list), defaultdict(list)
        through_us = LATEST_US if scope.until_us is None else scope.until_us
        for alarm in alarms.alarms_within(self._db, [w.name for w in scope.watches], scope.origin_us, through_us):
            if scope.covers(alarm):
                stored[alarm.watch].append(alarm)
        for episode in sorted(episodes, key=lambda one: one.raised_us):
            found[episode.watch].append(episode)
        pairs, unmatched = [], []
        for watch in scope.watches:
            since_us = scope.since_us[watch.id]
            twins = match(stored[watch.name], found[watch.id], since_us, scope.until_us)
            for n, episode in enumerate(found[watch.id]):
                ends = [episode.cleared_us, *([twins[n].cleared_us] if n in twins else [])]
                if max(map(end_of, ends)) > since_us:
                    pairs.append(_Pair(watch, episode, twins.get(n)))
            matched = {alarm.id for alarm in twins.values()}
            unmatched += [(watch, one) for one in stored[watch.name] if one.id not in matched]
        pairs.sort(key=lambda pair: (pair.episode.raised_us, pair.watch.id))
        ids = {} if found_incidents is None else self._revise_incidents(found_incidents, pairs)
        for watch, alarm in unmatched:
            if alarm.withdrawn_us is None and end_of(alarm.cleared_us) > scope.since_us[watch.id]:
                self._settle(watch, alarm)
        for pair in pairs:
            self._record(pair, ids.get(pair.episode.incident_us))

    def _outlasts(self, cleared_us: int | None) -> bool:
        return self._scope.until_us is not None and end_of(cleared_us) > self._scope.until_us

    def _record(self, pair: _Pair, incident: int | None) -> None:
        scope, episode, before = self._scope, pair.episode, pair.alarm
        standing = before is not None and before.withdrawn_us is None
        if before and standing and self._outlasts(before.cleared_us):  # the later model has it, as it is
            episode = replace(episode, cleared_us=before.cleared_us)
        cleared_us = scope.end_us(episode.cleared_us, before.cleared_us if before and standing else scope.until_us)
        episode = replace(episode, cleared_us=cleared_us)
        if before is None:
            alarm = replace(self._alarms.new(episode, pair.watch, scope.recorded_us(episode)), found_late=scope.late)
        elif before.raised_us <= scope.since_us[pair.watch.id]:
            alarm = replace(_reopened(before), episode_us=episode.raised_us)
        else:
            names = ("raised_us", "changed_us", "episode_us", "model", "unit", "statistic", "threshold", "beta")
            anew = alarm_of(episode, pair.watch, self._alarms.unit_of(episode.channel), before.id)
            alarm = replace(_reopened(before), **{name: getattr(anew, name) for name in names})
        alarm = refined(alarm, episode)
        if before and standing and self._outlasts(before.cleared_us):
            later = ("episode_us", "bias", "observed", "expected", "diagnosis_json", "model_incident", "state")
            alarm = replace(alarm, **{name: getattr(before, name) for name in later})
        elif before and standing and not alarm.active and not before.active:
            alarm = replace(alarm, state=before.state)
        if incident is not None and incident != alarm.model_incident and not self._outlasts(alarm.cleared_us):
            alarm = replace(alarm, model_incident=incident, incident=None)
        elif incident is None and alarm.model_incident is not None and alarm.raised_us == alarm.episode_us:
            alarm = replace(alarm, model_incident=None)
        if before and not standing:
            self._log("restore", alarm, "it was found again")
        if alarm != before:
            self._alarms.revise(before, alarm)

    def _settle(self, watch: Watch, alarm: Alarm) -> None:
        """For an alarm that the replay has not told of."""
        scope, since_us = self._scope, self._scope.since_us[watch.id]
        while_learning = alarm.model is None and alarm.kind == BAD_QUALITY.name
        if self._outlasts(alarm.cleared_us):
            return
        if scope.resumed and alarm.episode_us <= scope.origin_us:
            if (end_us := scope.end_us(None, alarm.cleared_us)) != alarm.cleared_us:
                self._alarms.revise(alarm, _reopened(alarm) if end_us is None else _reopened(alarm).clear(end_us))
        elif alarm.raised_us <= since_us or (while_learning and alarm.active):
            self._alarms.revise(alarm, alarm.clear(since_us) if alarm.active else replace(alarm, cleared_us=since_us))
            self._log("clear", alarm, f"model version {watch.model} does not see it")
        elif not while_learning and (
            not scope.late or alarm.traits.outlives_model or alarm.model in (None, watch.model)
        ):
            why = "with the samples that came late" if scope.late else "when its time is judged again"
            self._alarms.withdraw(alarm, self._now_us, f"it is not found {why}")

    def _log(self, action: str, alarm: Alarm, why: str) -> None:
        self._alarms.log(self._now_us, SYSTEM, action, alarm.watch, why, alarm.id)

    def _revise_incidents(self, found: Sequence[IncidentEpisode], pairs: Sequence[_Pair]) -> dict[int | None, int]:
        """Returns the id of each by its `raised_us`. One keeps the id that its alarms had."""
        scope, book = self._scope, self._alarms.incidents
        asset, since_us = scope.watches[0].asset, min(scope.since_us.values())
        had = defaultdict(list)
        for pair in pairs:
            if pair.alarm and (key := pair.alarm.model_incident or pair.alarm.incident):
                had[pair.episode.incident_us].append(key)
        wanted = {key for own in had.values() for key in own}
        rows = incidents.model_rows(self._db, asset, scope.origin_us, scope.until_us or LATEST_US, wanted)
        free = {row.id: row for row in rows}
        by_time = {row.episode_us: row for row in rows}
        same = {one.raised_us: free.pop(by_time[one.raised_us].id) for one in found if one.raised_us in by_time}
        needed = {pair.episode.incident_us for pair in pairs}
        ids: dict[int | None, int] = {}
        for one in found:
            row = same.get(one.raised_us) or next((free.pop(key) for key in had[one.raised_us] if key in free), None)
            ends = [one.cleared_us, *([row.cleared_us] if row else [])]
            if one.raised_us in needed or max(map(end_of, ends)) > since_us:
                ids[one.raised_us] = self._record_incident(one, row, asset, since_us)
        for row in free.values():
            if row.episode_us is None or end_of(row.cleared_us) <= since_us or self._outlasts(row.cleared_us):
                continue
            if scope.resumed and row.episode_us <= scope.origin_us:
                book.revise(replace(row, cleared_us=scope.end_us(None, row.cleared_us)))
            else:
                book.revise(replace(row, episode_us=None))
        return ids

    def _record_incident(self, found: IncidentEpisode, row: IncidentRow | None, asset: str, since_us: int) -> int:
        book, given = self._alarms.incidents, row is not None and row.episode_us is not None
        if row and given and self._outlasts(row.cleared_us):
            return row.id
        row = row or book.new_row(asset, "model", recorded_us=self._scope.recorded_us(found))
        earlier = row.raised_us is not None and row.raised_us <= since_us and found.changed_us <= since_us
        taken_over = earlier and row.raised_us != found.raised_us
        book.revise(
            replace(
                row,
                origin="model",
                raised_us=row.raised_us if taken_over else found.raised_us,
                changed_us=row.changed_us if taken_over else found.changed_us,
                cleared_us=self._scope.end_us(found.cleared_us, row.cleared_us if given else self._scope.until_us),
                episode_us=found.raised_us,
                view_json=view_json_of(found, self._alarms.unit_of(found.telling.channel)),
            )
        )
        return row.id


def _reopened(alarm: Alarm) -> Alarm:
    """As it stood before it was cleared or withdrawn."""
    seen = alarm.acknowledged_us is not None
    return replace(alarm, state="acknowledged" if seen else "unacknowledged", cleared_us=None, withdrawn_us=None)
