"""Recording what an asset model finds in stored samples, of which earlier models may have judged some."""

from collections.abc import Sequence

from monitor.alarms.episode import Episode, IncidentEpisode
from monitor.alarms.matching import end_of
from monitor.engine.live.alarms import LiveAlarms
from monitor.engine.live.channels import LiveChannels
from monitor.engine.live.starts import is_news
from monitor.engine.live.watches import LiveWatches
from monitor.store.database import Db
from monitor.store.samples import EARLIEST_US
from monitor.store.watches import Watch
from monitor.watch.replay import LatestEpisodes
from monitor.watch.results import StepResult


class CatchUp:
    """For each watch, what lies before a time of its own is only a warm-up, and what lies after it is recorded."""

    def __init__(
        self,
        db: Db,
        live_channels: LiveChannels,
        live_watches: LiveWatches,
        live_alarms: LiveAlarms,
        members: Sequence[Watch],
        nominal_end_us: int,
        now_us: int,
    ) -> None:
        self._channels, self._watches, self._alarms = live_channels, live_watches, live_alarms
        self._now_us = now_us
        self._episodes = LatestEpisodes()
        self._incidents: dict[int, IncidentEpisode] = {}
        self._since_us: dict[int, int] = {}
        self._handed_us: dict[int, int] = {}  # when its active alarms pass to this model
        for watch in members:
            # What a watch raised while it learned passes to its first model, if that sees it too.
            learned = watch.judged_us == EARLIEST_US
            self._handed_us[watch.id] = int(live_channels.last_us[watch.lead]) if learned else watch.judged_us
            self._since_us[watch.id] = max(watch.judged_us, nominal_end_us)
            if not learned:
                live_watches.output.forget_latest(db, watch.id)
        # A channel that has fallen silent has nothing to catch up on.
        behind = [since_us for w in members if (since_us := self._since_us[w.id]) < live_channels.last_us[w.lead]]
        self.from_us = min(behind, default=max(self._since_us.values(), default=nominal_end_us))
        self.settled_us = max([nominal_end_us, *self._since_us.values()])

    def since_us(self, watch: Watch) -> int:
        return self._since_us[watch.id]

    def add(self, result: StepResult) -> None:
        self._watches.record_series(result)
        self._episodes.add(result.episodes)
        self._incidents |= {incident.raised_us: incident for incident in result.incidents}

    def conclude(self, asset: str, cut_us: int | None, hand_over: bool) -> None:
        """`cut_us` is where the model stopped, if it did. One that has failed has not shown that any fault is gone."""
        episodes = self._episodes.in_order()
        for key, at_us in self._handed_us.items() if hand_over else ():
            watch, at_us = self._watches.by_id[key], min(at_us, cut_us or at_us)
            seen = [one for one in episodes if one.watch == key and one.raised_us <= at_us < end_of(one.cleared_us)]
            seen += [one for one in episodes if one.watch == key and one.raised_us > at_us and one.changed_us <= at_us]
            self._alarms.hand_over(watch, seen, at_us, self._now_us, f"model version {watch.model} does not see it")
        episodes = [one for one in episodes if end_of(one.cleared_us) > self._since_us[one.watch]]
        live = any(self._channels.arrived_us[self._watches.by_id[key].lead] for key in self._since_us)
        wanted = {episode.incident_us for episode in episodes}
        for raised_us, incident in sorted(self._incidents.items()):
            if raised_us in wanted or end_of(incident.cleared_us) > self.settled_us:
                self._alarms.record_incident(incident, asset, self._recorded_us(incident, live))
        for episode in episodes:
            self._alarms.record(episode, self._watches.by_id[episode.watch], self._recorded_us(episode, live))

    def _recorded_us(self, found: Episode | IncidentEpisode, live: bool) -> int | None:
        return self._now_us if live and is_news(found, self._now_us) else None
