"""What an asset does about a channel whose samples keep coming after their rows, so that its replays come to an end.

A channel that catches up each time has a sender that batches by channel; and if most channels are late, it is the clock
of the others that is ahead. In both cases the asset waits longer from then on. A channel that stays behind gets a model
of its own.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from monitor.core.block import Block
from monitor.core.times import SECOND_US, duration_us
from monitor.engine.live.asset_rows import AssetRows
from monitor.engine.live.channels import LiveChannels
from monitor.engine.live.watches import LiveWatches
from monitor.engine.settings import Settings
from monitor.store.watches import Watch

# All chosen.
RUN_ENDS_PERIODS = 1000  # without a late sample
LONGEST_WAIT_PERIODS = 2000
BEHIND_US = 600 * SECOND_US  # by the clock; a backlog has caught up by then, or at least gained ground


@dataclass
class _Run:
    began_us: int  # by the clock
    lag_us: int  # at that time
    last_us: int = 0
    occasions: int = 0  # on which it caught up, or was late with most of the others


class Lateness:
    def __init__(
        self, rows: AssetRows, live_channels: LiveChannels, live_watches: LiveWatches, settings: Settings
    ) -> None:
        self._rows, self._channels, self._watches = rows, live_channels, live_watches
        self._wait_us = duration_us(settings.assets.wait)
        self._runs: dict[int, _Run] = {}  # by watch

    def note(self, late: Mapping[int, int], block: Block, now_us: int) -> list[Watch]:
        """`late` counts, by watch, the first samples of the block that were not judged. Returns those to leave."""
        by_asset, leaving = defaultdict(list), []
        for watch in (self._watches.by_id[key] for key in late):
            if watch.in_asset:
                by_asset[watch.asset].append(watch)
        for name, own in by_asset.items():
            asset = self._rows.named(name)
            judged = self._rows.judged(asset)
            newest_us = max(int(self._channels.last_us[watch.lead]) for watch in judged)
            for watch in own:
                time_us, lag_us = block[watch.name].time_us, newest_us - int(self._channels.last_us[watch.lead])
                run = self._runs.get(watch.id)
                if run is None or int(time_us[0]) - run.last_us > RUN_ENDS_PERIODS * asset.period_us:
                    run = self._runs[watch.id] = _Run(now_us, lag_us)
                run.last_us, wait_us = int(time_us[-1]), 2 * (newest_us - int(time_us[0]))
                patient = lag_us <= max(self._wait_us, asset.period_us) or 2 * len(own) > len(judged)
                if patient and wait_us <= LONGEST_WAIT_PERIODS * asset.period_us:
                    if run.occasions:
                        asset = self._rows.update(asset, wait_us=max(asset.wait_us, wait_us))
                    run.occasions += 1
                elif patient or not run.lag_us / 2 <= lag_us <= 2 * run.lag_us:  # it has not been steadily behind
                    run.began_us, run.lag_us = now_us, lag_us
                elif now_us - run.began_us >= BEHIND_US:
                    leaving.append(watch)
                    del self._runs[watch.id]
        return leaving
