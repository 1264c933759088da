"""Everything the writer holds in memory, and the way of a batch through it."""

from collections.abc import Callable, Collection, Sequence

import numpy as np

from monitor.alarms.episode import Episode
from monitor.alarms.kinds import STALE
from monitor.core.block import Block, block_of, run_starts
from monitor.core.errors import InputError
from monitor.core.readings import Readings
from monitor.core.times import SECOND_US, duration_us
from monitor.engine.actor import SYSTEM
from monitor.engine.live.alarms import LiveAlarms
from monitor.engine.live.asset_learning import AssetLearner
from monitor.engine.live.asset_versions import AssetVersions
from monitor.engine.live.assets import LiveAssets
from monitor.engine.live.channels import LiveChannels
from monitor.engine.live.deduplication import SampleColumns, deduplicate
from monitor.engine.live.learning import Learner
from monitor.engine.live.learning_quality import LearningQuality
from monitor.engine.live.limits import LiveLimits
from monitor.engine.live.retention import expire_some
from monitor.engine.live.retention_point import note_jumps
from monitor.engine.live.silence import note_arrivals, silent_channels
from monitor.engine.live.watches import LiveWatches
from monitor.engine.settings import Settings
from monitor.sources.batch import Batch, Receipt
from monitor.sources.source import Feed
from monitor.store import samples, tiers
from monitor.store.database import Db
from monitor.watch.config import WatchConfig

HISTORY_AHEAD_US = 86400 * SECOND_US  # room for a mistaken time zone


class LiveState:
    def __init__(self, db: Db, settings: Settings, listening_since_us: int, on_progress: Callable[[], None]) -> None:
        self.settings = settings
        self.outdated = False  # set by a command that changed the store behind it; it is then loaded again
        self.listening_since_us = listening_since_us
        self.channels = LiveChannels(db)
        self.alarms = LiveAlarms(db, self.channels, settings)
        self.watches = LiveWatches(db, self.channels, self.alarms, settings, on_progress)
        self.limits = LiveLimits(db, self.channels, self.watches, self.alarms)
        self.assets = LiveAssets(db, self.channels, self.watches, self.alarms, settings)
        self.watches.resume(db)
        self.asset_versions = AssetVersions(self.channels, self.watches, self.assets)
        self._quality = LearningQuality(self.channels, self.watches, self.alarms)
        for_assets = AssetLearner(self.channels, self.watches, self.assets, self.asset_versions, settings)
        self._learner = Learner(self.channels, self.watches, for_assets, settings)

    def ingest(self, db: Db, batches: Sequence[Batch], source: str, feed: Feed, now_us: int) -> list[Receipt]:
        ahead_us = max(duration_us(self.settings.max_ahead), HISTORY_AHEAD_US if feed == "history" else 0)
        known = len(self.channels.names)
        intake = deduplicate(db, self.channels, batches, now_us, ahead_us, self.settings.most_channels)
        self._watch_channels(self.channels.names[known:])
        refusals = [one for receipt in intake.receipts for one in receipt.rejected[: samples.KEPT_REJECTIONS]]
        samples.log_rejections(
            db, [samples.RejectedSample(now_us, source, r.channel, r.index, r.reason) for r in refusals]
        )
        new = intake.accepted
        if len(new.channel):
            columns = {name: getattr(new, name) for name in ("channel", "time_us", "value", "good")}
            import_id = np.repeat([batch.import_id for batch in batches], [len(batch) for batch in batches])[new.place]
            samples.append_samples(db, {**columns, "late": intake.late, "import_id": import_id})
            fresh = new[~intake.late]
            note_jumps(self.channels, fresh.channel, fresh.time_us, feed == "history", now_us)
            self.channels.count(new.channel, new.time_us, new.value, new.good)
            self._judge(db, fresh, feed, now_us)
            self.learn(db, now_us, inline=True)
        return intake.receipts

    def add_channels(self, names: Sequence[str]) -> None:
        """Make those of these channels that are new, before they have a sample."""
        new = [name for name in names if name not in self.channels.ids]
        if len(self.channels.names) + len(new) > (limit := self.settings.most_channels):
            raise InputError(f"that would add {len(new):,} channels; the limit (most_channels) is {limit:,} in all")
        self.channels.register(new)
        self._watch_channels(new)

    def _watch_channels(self, names: Sequence[str]) -> None:
        """Give each new channel its own watch."""
        for name in names:
            config = WatchConfig(channels=(name,), **dict(self.settings.detection))
            while name in self.watches.ids:
                name += " (channel)"
            self.assets.add_channel(self.watches.add(name, config, retry_at=self.settings.learn_samples))

    def _judge(self, db: Db, fresh: SampleColumns, feed: Feed, now_us: int) -> None:
        if not len(fresh.channel):
            return
        starts = run_starts(fresh.channel)
        channels = fresh.channel[starts[:-1]]
        names = tuple(self.channels.names[channel] for channel in channels.tolist())
        if feed != "history":
            covered_us = fresh.time_us[starts[1:] - 1] - fresh.time_us[starts[:-1]] if feed == "drops" else None
            note_arrivals(self.channels, channels, now_us, self.listening_since_us, covered_us)
            for name in sorted(self.alarms.stale.keys() & names):
                self.alarms.put(self.alarms.stale[name].clear(now_us))
        block = Block(names, starts, Readings(fresh.time_us, fresh.value, fresh.good))
        self._quality.note(block, channels, live=feed != "history")
        result, recorded_us = self.watches.advance(block), None if feed == "history" else now_us
        self.assets.record(db, result, block, recorded_us)
        self.watches.record(db, result, block, channels, recorded_us)
        self.limits.judge(block, channels, recorded_us)

    def judge_waiting(self, db: Db, now_us: int, ended: Collection[str] = ()) -> None:
        """Judge the last rows of assets whose data has stopped by the clock, or whose history has `ended`."""
        live, history = [], []
        for key in self.watches.waiting_assets():
            asset = self.assets.rows.by_id[key]
            arrived_us = max(int(self.channels.arrived_us[watch.lead]) for watch in self.assets.rows.members(asset))
            # A channel's sample of the same time may come up to a period after the others'.
            quiet_us = max(self.assets.wait_us(asset), 2 * asset.period_us)
            if arrived_us and now_us - max(arrived_us, self.listening_since_us) > quiet_us:
                live.append(key)
            elif asset.name in ended and now_us - arrived_us > quiet_us:
                history.append(key)
        for keys, recorded_us in ((live, now_us), (history, None)):
            if keys:
                result, block = self.watches.release_assets(keys), block_of({})
                self.assets.record(db, result, block, recorded_us)
                self.watches.record(db, result, block, np.zeros(0, np.int64), recorded_us)

    def learn(self, db: Db, now_us: int, inline: bool = False) -> None:
        self.assets.settle(db, now_us)
        self.assets.judge_late(db, now_us)
        self._learner.learn(db, now_us, inline)

    @property
    def behind(self) -> bool:
        return self._learner.behind or self.assets.behind

    def tick(self, db: Db, now_us: int) -> None:
        """Raises the alarms and ends the shelvings that depend on the clock, and not on a sample."""
        self.alarms.lift_expired(db, now_us)
        self.judge_waiting(db, now_us)
        self._quality.tick(db, now_us)
        for name, alarm in list(self.alarms.stale.items()):
            if self.watches.ids[alarm.watch] not in self.watches.readers[self.channels.ids[name]]:
                self.alarms.put(alarm.clear(now_us))
                self.alarms.log(now_us, SYSTEM, "clear", alarm.watch, "the watch no longer reads the channel", alarm.id)
        least_us = duration_us(self.settings.stale_after)
        for channel in silent_channels(
            self.channels, self.watches.stale_after_us, now_us, self.listening_since_us, least_us
        ):
            name, readers = self.channels.names[channel], self.watches.readers[channel]
            if readers and name not in self.alarms.stale:
                # Its own watch is the oldest; if that is off, the alarm goes to one that depends on the channel.
                watch = self.watches.by_id[min(readers)]
                since_us = min(int(self.channels.last_us[channel]), now_us)
                self.alarms.record(Episode(watch.id, STALE.name, name, now_us, since_us), watch, now_us)

    def tidy(self, db: Db, now_us: int) -> None:
        """Sort and expire stored rows, a little at a time."""
        tiers.sort_new_rows(db)
        if self.settings.retention.samples or self.settings.retention.scores:
            expire_some(db, self.channels, self.watches, self.settings.retention, now_us)

    @property
    def changed(self) -> bool:
        """Whether it holds anything that the store does not."""
        return any(part.changed for part in (self.channels, self.watches, self.assets, self.limits, self.alarms))

    def flush(self, db: Db, now_us: int) -> None:
        if self.assets.unsettled:
            self.learn(db, now_us, inline=True)
        while self.assets.brought_limits:
            self.limits.take_over(db, *self.assets.brought_limits.popitem(), now_us)
        self.channels.flush(db)
        self.limits.flush(db)
        self.assets.flush(db)
        self.watches.flush(db)
        self.alarms.flush(db, now_us)
