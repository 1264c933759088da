"""`bad-quality` for a watch that still learns, and so has no model to raise it. Like `stale`, it is for live data."""

from monitor.alarms.episode import Episode
from monitor.alarms.kinds import BAD_QUALITY
from monitor.core.arrays import Ints
from monitor.core.block import Block
from monitor.engine.live.alarms import LiveAlarms
from monitor.engine.live.channels import LiveChannels
from monitor.engine.live.watches import LiveWatches
from monitor.store import samples
from monitor.store.database import Db

BAD_IN_A_ROW = 30  # generous, since the sensor's habits are not known yet


class LearningQuality:
    def __init__(self, live_channels: LiveChannels, live_watches: LiveWatches, live_alarms: LiveAlarms) -> None:
        self._channels = live_channels
        self._watches = live_watches
        self._alarms = live_alarms
        self._suspects: set[int] = set()  # channels that sent a bad sample last

    def note(self, block: Block, channels: Ints, live: bool) -> None:
        """A good sample ends the alarm. `channels` are the ids of the block's names."""
        if live:
            self._suspects.update(channels[~block.readings.good[block.starts[1:] - 1]].tolist())
        for alarm in list(self._alarms.bad_quality.values()):
            if self._watches.named(alarm.watch).model is not None:
                continue
            if (own := block.get(alarm.channel)) and own.good.any():
                self._alarms.put(alarm.clear(int(own.time_us[own.good][0])))

    def tick(self, db: Db, now_us: int) -> None:
        known = {self._channels.ids[alarm.channel] for alarm in self._alarms.bad_quality.values()}
        fits = {
            channel: min(learning)
            for channel in self._suspects - known
            if (learning := self._watches.readers[channel] & self._watches.learning)
        }
        self._suspects.clear()
        if fits:
            for channel, since_us in samples.bad_runs(db, list(fits), BAD_IN_A_ROW).items():
                watch, last_us = self._watches.by_id[fits[channel]], int(self._channels.last_us[channel])
                episode = Episode(watch.id, BAD_QUALITY.name, self._channels.names[channel], last_us, since_us)
                self._alarms.record(episode, watch, now_us)
