"""Putting a watch's model to work: it takes over the active alarms, and judges what no earlier model has."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from monitor.alarms.episode import Episode, IncidentEpisode
from monitor.core.times import SECOND_US
from monitor.engine.actor import SYSTEM
from monitor.engine.live.alarms import LiveAlarms
from monitor.engine.live.channels import LiveChannels
from monitor.engine.live.replay_requests import ReplayRequests
from monitor.engine.live.watches import LiveWatches
from monitor.store import models, samples
from monitor.store.assets import AssetVersion
from monitor.store.database import Db
from monitor.store.models import ModelVersion
from monitor.store.replays import ModelSpan, Request
from monitor.store.watches import Watch
from monitor.watch.routing import Start

WARM_UP_SAMPLES = 100_000
# Models that have more than this to run over as they start do so in the background. It is about 0.1 s of work.
MOST_AT_ONCE = 100_000
WORTH_A_REPLAY = 20_000  # fewer are judged in less time than it takes to set a replay up
SLOW_DETECTORS = 100  # times the cost of a sample, for the detectors that are an object for each watch
# Catching up on a live channel notifies of an alarm that is over only if it is this recent.
RECENT_US = 3600 * SECOND_US


def is_news(found: Episode | IncidentEpisode, now_us: int) -> bool:
    return found.cleared_us is None or found.raised_us > now_us - RECENT_US


class WatchStarts:
    def __init__(
        self, live_channels: LiveChannels, live_watches: LiveWatches, live_alarms: LiveAlarms, requests: ReplayRequests
    ) -> None:
        self._channels, self._watches, self._alarms, self._requests = live_channels, live_watches, live_alarms, requests
        self._allowed = MOST_AT_ONCE

    def allow(self, batch_samples: int = 0) -> None:
        """Renew what starts may do at once. A batch may hold the writer up in proportion to its size."""
        self._allowed = MOST_AT_ONCE + SLOW_DETECTORS * batch_samples

    def start(self, db: Db, versions: list[ModelVersion], now_us: int, through_us: int = samples.LATEST_US) -> None:
        """Put models to work, and have them judge the stored samples that no earlier model has, up to `through_us`."""
        starts = {}
        for model in versions:
            if model.asset_version is not None:  # the watch is switched on again, and its asset's model is to judge it
                self._watches.assets_to_restart.add(
                    self._watches.update(self._watches.by_id[model.watch], phase="learning", note="").asset
                )
                continue
            watch = self._watches.halt(
                self._watches.by_id[model.watch],
                phase="watching",
                note="",
                in_asset=False,
                model=model.version,
                config_json=model.fitted.config.model_dump_json(),
            )
            watch = self.begin_span(db, watch, model, now_us)
            try:
                self._watches.put(watch, model.fitted)
            except Exception as error:  # or the batch that completed its learning could never be stored
                self._watches.fail(watch.id, f"its model cannot be started: {error!r}", judged_us=watch.judged_us)
                continue
            warm_up_us = int(WARM_UP_SAMPLES * model.fitted.period_s * SECOND_US)
            start = Start(max(model.nominal_end_us, watch.judged_us - warm_up_us))
            slow = len(watch.config.channels) > 1 or watch.config.is_state_space or watch.config.method != "guarded"
            if through_us == samples.LATEST_US and self.is_long(
                self.count_after(self._watches.members(watch).values(), start.after_us)
                * (SLOW_DETECTORS if slow else 1)
            ):
                self.catch_up_later(db, watch, max(watch.judged_us, model.nominal_end_us), now_us)
                continue
            cursors = samples.starting_cursors(db, list(self._watches.members(watch).values()), start.after_us)
            self._watches.begin_output(watch.id, cursors, {watch.id: max(start.after_us, watch.judged_us)})
            if watch.judged_us > samples.EARLIEST_US:
                self._take_over(db, watch, start, now_us)
            starts[watch.id] = start if start.after_us > watch.judged_us else Start(watch.judged_us, fresh=False)
            self._watches.save([watch.id])
        # What a watch raised while it learned passes to its first model, if that sees it too.
        inherited: dict[int, dict[tuple[str, str, int], Episode]] = {
            key: {}
            for key in starts
            if self._watches.by_id[key].judged_us == samples.EARLIEST_US
            and any(not alarm.traits.outlives_model for alarm in self._alarms.active(self._watches.by_id[key].name))
        }
        for result in self._watches.replay(db, starts, through_us):
            self._watches.record_series(result)
            for episode in result.episodes:
                if episode.watch in inherited:
                    inherited[episode.watch][episode.kind, episode.channel, episode.raised_us] = episode
                else:
                    self._catch_up(episode, now_us)
        for key, seen in inherited.items():
            watch = self._watches.by_id[key]
            last_us = min(int(self._channels.last_us[watch.lead]), through_us)
            self._hand_over(watch, list(seen.values()), last_us, now_us)

    def _take_over(self, db: Db, watch: Watch, start: Start, now_us: int) -> None:
        """Run a new model silently over what was already judged, so that a fault that is still there stays an alarm."""
        self._watches.output.forget_latest(db, watch.id)
        seen: dict[tuple[str, str, int], Episode] = {}
        for result in self._watches.replay(
            db, {watch.id: start} if start.after_us <= watch.judged_us else {}, watch.judged_us
        ):
            self._watches.record_series(result)
            seen |= {(episode.kind, episode.channel, episode.raised_us): episode for episode in result.episodes}
        active = [episode for episode in seen.values() if episode.cleared_us is None]
        if self._watches.is_running(watch.id):  # a model that has failed has not shown that any fault is gone
            self._hand_over(watch, active, watch.judged_us, now_us)

    def _hand_over(self, watch: Watch, episodes: list[Episode], at_us: int, now_us: int) -> None:
        active = [episode for episode in episodes if episode.cleared_us is None]
        self._alarms.hand_over(watch, active, at_us, now_us, f"model version {watch.model} does not see it")
        for episode in episodes:
            self._catch_up(episode, now_us)

    def _catch_up(self, episode: Episode, now_us: int) -> None:
        watch = self._watches.by_id[episode.watch]
        news = is_news(episode, now_us) and self._channels.arrived_us[watch.lead]
        self._alarms.record(episode, watch, now_us if news else None)

    def rebuild(self, db: Db, now_us: int) -> None:
        """Start those that have just failed afresh from the stored samples. One that fails again stays failed."""
        failures, self._watches.failures = self._watches.failures, []
        for key, reason, rebuild in failures:
            watch = self._watches.by_id[key]
            self._alarms.log(now_us, SYSTEM, "stop", watch.name, reason)
            with suppress(ValueError):  # the model itself is damaged
                if rebuild and watch.phase == "failed" and (model := models.find_model(db, key, watch.model or 0)):
                    self.start(db, [model], now_us)
        self._watches.failures.clear()

    def begin_span(self, db: Db, watch: Watch, model: ModelVersion | AssetVersion, now_us: int) -> Watch:
        """Note that the watch's active version judges from here on.

        A first model also judges what lies before and between the nominal ranges that a person chose. What learning
        has passed over was of no use.
        """
        if watch.watched_from_us is None:
            watch = self._watches.update(watch, watched_from_us=model.nominal_end_us)
            if watch.learn_until_us is not None or model.created_by != SYSTEM.name:
                first_us = int(self._channels.first_us[watch.lead])
                for span in model.selection.spans():
                    last_us = span.start_us - 1
                    if first_us <= last_us and (count := samples.count_between(db, watch.lead, first_us, last_us)):
                        self._requests.add(watch, Request(watch.id, first_us, last_us, count, now_us))
                    first_us = span.end_us + 1
        self._watches.note_span(db, watch.id, ModelSpan(max(watch.judged_us, watch.watched_from_us or 0), watch.model))
        return watch

    def count_after(self, channels: Iterable[int], after_us: int) -> int:
        """About how many samples these have after that time, going by their mean periods."""
        own = self._channels
        ids = [one for one in channels if own.last_us[one] > after_us]
        shares = (own.last_us[ids] - np.maximum(own.first_us[ids], after_us) + 1.0) / (
            own.last_us[ids] - own.first_us[ids] + 1.0
        )
        return int(np.ceil(shares @ own.samples[ids]))

    def is_long(self, samples_worth: int) -> bool:
        """Whether a start is to be left to a replay. If not, it counts against what is allowed."""
        if samples_worth > max(self._allowed, WORTH_A_REPLAY):
            return True
        self._allowed -= samples_worth
        return False

    def catch_up_later(self, db: Db, watch: Watch, after_us: int, now_us: int, judged: bool = False) -> None:
        """Hold a watch that has just been started, and leave its samples after that time to a replay."""
        last_us = max(int(self._channels.last_us[watch.lead]), after_us + 1)
        count = 0 if judged else samples.count_between(db, watch.lead, after_us + 1, last_us)
        self._requests.add(
            watch, Request(watch.id, after_us + 1, last_us, count, now_us, holds=True, first_pass=not judged)
        )
        self._watches.hold(watch)
