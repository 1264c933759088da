"""Everything the writer holds in memory, and the way of a batch through it."""

from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from monitor.alarms.episode import Episode
from monitor.alarms.kinds import STALE
from monitor.core.arrays import Bools, Ints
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
from monitor.engine.live.deduplication import SKEW_US, SampleColumns, deduplicate
from monitor.engine.live.learning import Learner
from monitor.engine.live.learning_quality import LearningQuality
from monitor.engine.live.limits import LiveLimits
from monitor.engine.live.provisional import ProvisionalWatches
from monitor.engine.live.receipts import with_unjudged
from monitor.engine.live.replay_requests import ReplayRequests
from monitor.engine.live.replays import Replays
from monitor.engine.live.retention import expire_some
from monitor.engine.live.retention_point import note_jumps
from monitor.engine.live.silence import note_arrivals, silent_channels
from monitor.engine.live.starts import WatchStarts
from monitor.engine.live.watches import LiveWatches
from monitor.engine.settings import Settings
from monitor.sources.batch import Batch, Receipt
from monitor.sources.source import Feed
from monitor.store import samples, tiers
from monitor.store.database import Columns, Db
from monitor.watch.config import WatchConfig

HISTORY_AHEAD_US = 86400 * SECOND_US  # room for a mistaken time zone


class LiveState:
    def __init__(self, db: Db, settings: Settings, listening_since_us: int, on_progress: Callable[[], None]) -> None:
        self.settings = settings
        self.outdated = False  # set by a command that changed the store behind it; it is then loaded again
        self.listening_since_us = listening_since_us
        self.channels = LiveChannels(db)
        self.alarms = LiveAlarms(db, self.channels, settings)
        requests = ReplayRequests(db)
        self.watches = LiveWatches(db, self.channels, self.alarms, requests, settings, on_progress)
        self.starts = WatchStarts(self.channels, self.watches, self.alarms, requests)
        self.limits = LiveLimits(db, self.channels, self.watches, self.alarms)
        self.assets = LiveAssets(db, self.channels, self.watches, self.starts, self.alarms, requests.held, settings)
        self.watches.resume(db)
        self.asset_versions = AssetVersions(self.channels, self.watches, self.assets)
        self.replays = Replays(requests, self.channels, self.watches, self.assets, self.alarms, self.limits, settings)
        self._first_ahead_us = samples.first_ahead_us(db)
        self._quality = LearningQuality(self.channels, self.watches, self.alarms)
        provisional = ProvisionalWatches(db, self.channels, self.watches, self.starts, settings)
        for_assets = AssetLearner(self.channels, self.watches, self.assets, self.asset_versions, provisional, settings)
        self._learner = Learner(self.channels, self.watches, self.starts, for_assets, provisional, settings)

    def ingest(self, db: Db, batches: Sequence[Batch], source: str, feed: Feed, now_us: int) -> list[Receipt]:
        ahead_us = max(duration_us(self.settings.max_ahead), HISTORY_AHEAD_US if feed == "history" else 0)
        self._release_ahead(db, now_us)
        known = len(self.channels.names)
        intake = deduplicate(db, self.channels, batches, now_us, ahead_us, self.settings.most_channels)
        self._watch_channels(self.channels.names[known:])
        refusals = [one for receipt in intake.receipts for one in receipt.rejected[: samples.KEPT_REJECTIONS]]
        samples.log_rejections(
            db, [samples.RejectedSample(now_us, source, r.channel, r.index, r.reason) for r in refusals]
        )
        new = intake.accepted
        if not len(new.channel):
            return intake.receipts
        import_id = np.array([batch.import_id for batch in batches])[intake.part]
        ahead, late = new.time_us > now_us + SKEW_US, new.time_us <= self.channels.last_us[new.channel]
        if feed != "history":
            self._note_arrivals(new[~late], feed, now_us)
        if ahead.any():
            samples.append_ahead(db, _columns(new[ahead], late[ahead], import_id[ahead]))
            self._first_ahead_us = min(self._first_ahead_us, int(new.time_us[ahead].min()))
            self.channels.touch(new.channel)
        missed = self._take(db, new[~ahead], import_id[~ahead] if ahead.any() else import_id, feed != "history", now_us)
        for channel, last_us in missed.items():
            first, end = np.searchsorted(new.channel, [channel, channel + 1])
            late[first:end] |= new.time_us[first:end] <= last_us
        held = [self.watches.by_id[key].lead for key in self.replays.requests.held]
        return with_unjudged(intake, late, ahead, self.watches.not_judging, held)

    def _note_arrivals(self, new: SampleColumns, feed: Feed, now_us: int) -> None:
        starts = run_starts(new.channel)
        channels = new.channel[starts[:-1]]
        covered_us = new.time_us[starts[1:] - 1] - new.time_us[starts[:-1]] if feed == "drops" else None
        note_arrivals(self.channels, channels, now_us, self.listening_since_us, covered_us)
        if self.alarms.stale:
            for name in sorted(self.alarms.stale.keys() & map(self.channels.names.__getitem__, channels.tolist())):
                self.alarms.put(self.alarms.stale[name].clear(now_us))

    def _release_ahead(self, db: Db, now_us: int) -> None:
        """Take in the samples that were dated ahead of the clock, and whose time has now come."""
        if self._first_ahead_us <= now_us + SKEW_US:
            due = samples.take_ahead(db, now_us + SKEW_US)
            self._first_ahead_us = samples.first_ahead_us(db)
            channel, place = due["channel"].astype(np.int64), np.arange(len(due["channel"]))
            live = bool(self.channels.arrived_us[channel].any())
            new = SampleColumns(channel, due["time_us"], due["value"], due["good"], place)
            self._take(db, new, due["import_id"], live, now_us)

    def _take(self, db: Db, new: SampleColumns, import_id: Ints, live: bool, now_us: int) -> dict[int, int]:
        """Store samples, judge those that are their channels' newest, and leave the others to a replay.

        Returns, by channel, the time up to which even the newest came after their asset's rows.
        """
        if not len(new.channel):
            return {}
        late = new.time_us <= self.channels.last_us[new.channel]
        samples.append_samples(db, _columns(new, late, import_id))
        fresh = new[~late]
        note_jumps(self.channels, fresh.channel, fresh.time_us, not live, now_us, self.watches.stale_after_us)
        self.channels.count(new.channel, new.time_us, new.value, new.good)
        self.channels.write(db)  # on the other core, while the samples are judged
        if late.any():
            self.replays.note_late(new.channel[late], new.time_us[late], live, now_us)
        missed = self._judge(db, fresh, live, now_us) if len(fresh.channel) else {}
        self.starts.allow(len(new.channel))
        self.learn(db, now_us, inline=True)
        return missed

    def add_channels(self, names: Sequence[str]) -> None:
        """Make those of these channels that are new, before they have a sample."""
        new = [name for name in names if name not in self.channels.ids]
        if len(self.channels.ids) + len(new) > (limit := self.settings.most_channels):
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

    def _judge(self, db: Db, fresh: SampleColumns, live: bool, now_us: int) -> dict[int, int]:
        starts = run_starts(fresh.channel)
        channels = fresh.channel[starts[:-1]]
        names = tuple(map(self.channels.names.__getitem__, channels.tolist()))
        block = Block(names, starts, Readings(fresh.time_us, fresh.value, fresh.good))
        self._quality.note(block, channels, live)
        self._learner.hold(db, block)
        result, recorded_us = self.watches.advance(block), now_us if live else None
        self.assets.record(db, result, recorded_us)
        self.watches.record(db, result, block, channels, recorded_us)
        self.limits.judge(block, channels, recorded_us)
        self.replays.note_block(result.late, block, live, now_us)
        late = {self.watches.by_id[key]: count for key, count in result.late.items()}
        self.assets.note_late(db, result.late, block, now_us)
        return {one.lead: int(block[one.name].time_us[count - 1]) for one, count in late.items() if one.in_asset}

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
                self.assets.record(db, result, recorded_us)
                self.watches.record(db, result, block, np.zeros(0, np.int64), recorded_us)

    def learn(self, db: Db, now_us: int, inline: bool = False) -> None:
        self.assets.settle(db, now_us)
        self._learner.learn(db, now_us, inline)

    @property
    def behind(self) -> bool:
        return self._learner.behind

    def replay_some(self, db: Db, now_us: int, urgent: Collection[int] = ()) -> None:
        self.watches.store_spans(db)
        self.watches.output.write(db)
        self.replays.work(db, now_us, urgent)

    def catch_up(self, db: Db, now_us: int, watches: set[int], asked_us: int) -> bool:
        """A slice of the replays that these watches waited for at `asked_us`. Returns whether more is to be done."""
        own = [self.watches.by_id[key] for key in watches if key in self.watches.by_id]
        if urgent := self.replays.requests.asked_by(watches, asked_us):
            self.replay_some(db, now_us, urgent)
        rows = self.assets.rows
        assets = {watch.asset for watch in own if watch.in_asset}
        if self.assets.unsettled or any(rows.ids.get(name) in rows.growing for name in assets):
            self.learn(db, now_us)
        growing = any(rows.ids.get(name) in rows.growing for name in assets)
        if growing or self.replays.requests.asked_by(watches, asked_us):
            return True
        self.judge_waiting(db, now_us, assets)
        return False

    def tick(self, db: Db, now_us: int, confirmed_us: Mapping[str, int]) -> None:
        """Raises the alarms and ends the shelvings that depend on the clock, and not on a sample."""
        self._release_ahead(db, now_us)
        self.alarms.lift_expired(db, now_us)
        self.judge_waiting(db, now_us)
        self._quality.tick(db, now_us)
        for name, alarm in list(self.alarms.stale.items()):
            if self.watches.ids[alarm.watch] not in self.watches.readers[self.channels.ids[name]]:
                self.alarms.put(alarm.clear(now_us))
                self.alarms.log(now_us, SYSTEM, "clear", alarm.watch, "the watch no longer reads the channel", alarm.id)
            elif confirmed_us.get(name, 0) > alarm.raised_us:
                self.alarms.put(alarm.clear(now_us))
        least_us = duration_us(self.settings.stale_after)
        for channel in silent_channels(
            self.channels, self.watches.stale_after_us, now_us, self.listening_since_us, least_us, confirmed_us
        ):
            name, readers = self.channels.names[channel], self.watches.readers[channel]
            if readers and name not in self.alarms.stale:
                # Its own watch is the oldest; if that is off, the alarm goes to one that depends on the channel.
                watch = self.watches.by_id[min(readers)]
                since_us = min(int(self.channels.last_us[channel]), now_us)
                self.alarms.record(Episode(watch.id, STALE.name, name, now_us, since_us), watch, now_us)

    def tidy(self, db: Db, now_us: int) -> None:
        """Sort and expire stored rows, a little at a time."""
        self._release_ahead(db, now_us)
        tiers.sort_new_rows(db)
        if self.settings.retention.samples or self.settings.retention.scores:
            expire_some(db, self.channels, self.watches, self.assets.rows.ids, self.settings.retention, now_us)

    @property
    def changed(self) -> bool:
        """Whether it holds anything that the store does not."""
        parts = self.channels, self.watches, self.assets, self.limits, self.alarms, self.replays, self.replays.requests
        return self.outdated or any(part.changed for part in parts)

    def flush(self, db: Db, now_us: int) -> None:
        self.starts.rebuild(db, now_us)
        if self.assets.unsettled:
            self.learn(db, now_us, inline=True)
        while self.assets.brought_limits:
            self.limits.take_over(db, *self.assets.brought_limits.popitem(), now_us)
        self.channels.flush(db)
        self.limits.flush(db)
        self.assets.flush(db)
        self.watches.flush(db)
        self.alarms.flush(db, now_us)
        self.replays.flush(db)
        self.starts.allow()


def _columns(new: SampleColumns, late: Bools, import_id: Ints) -> Columns:
    own = {name: getattr(new, name) for name in ("channel", "time_us", "value", "good")}
    return {**own, "late": late, "import_id": import_id}
