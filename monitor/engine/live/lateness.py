"""Samples that reach an asset model after it has moved on: they get a notice, and are judged once they are many.

The first two runs of them are judged by a replay of the asset. A channel that catches up each time has a sender that
batches by channel; and if most channels are late, it is the clock of the others that is ahead. In both cases the asset
waits longer from then on. Otherwise the channel gets a model of its own.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from monitor.core.block import Block
from monitor.core.times import duration_us
from monitor.engine.live.asset_rows import AssetRows
from monitor.engine.live.channels import LiveChannels
from monitor.engine.live.notices import LiveNotices
from monitor.engine.live.watches import LiveWatches
from monitor.engine.settings import Settings
from monitor.store import assets, notices, scores
from monitor.store.assets import LateRun
from monitor.store.database import Db
from monitor.store.notices import LATE
from monitor.watch.results import Notice

# All chosen.
FEWEST_SAMPLES = 16  # that are worth a replay; the shortest mean that an asset model judges
REPLAYS = 2
RUN_ENDS_PERIODS = 1000  # without a late sample
LONGEST_WAIT_PERIODS = 2000


@dataclass(frozen=True)
class LateSamples:
    asset: int
    since_us: dict[int, int]  # by watch, the time after which it is to be judged again
    alone: list[int]  # those of them that are to leave the asset model


class Lateness:
    def __init__(
        self,
        db: Db,
        rows: AssetRows,
        live_notices: LiveNotices,
        live_channels: LiveChannels,
        live_watches: LiveWatches,
        settings: Settings,
    ) -> None:
        self._rows, self._notices, self._channels, self._watches = rows, live_notices, live_channels, live_watches
        self._wait_us = duration_us(settings.assets.wait)
        self._runs = {run.watch: run for run in assets.load_late_runs(db)}
        self.due = {run.watch for run in self._runs.values() if run.samples >= FEWEST_SAMPLES}

    def note(self, db: Db, late: Mapping[int, int], block: Block) -> None:
        """`late` counts, by watch, the first samples of the block that were not judged."""
        given = []
        for key, count in late.items():
            watch = self._watches.by_id[key]
            asset, time_us = self._rows.named(watch.asset), block[watch.name].time_us
            first_us, last_us = int(time_us[0]), int(time_us[count - 1])
            run = self._runs.get(key)
            if run is None or first_us - run.last_us > RUN_ENDS_PERIODS * asset.period_us:
                run = LateRun(key, first_us, last_us)
            first_us = run.first_us if run.samples else first_us
            self._runs[key] = run = replace(run, first_us=first_us, last_us=last_us, samples=run.samples + count)
            if run.samples >= FEWEST_SAMPLES:
                self.due.add(key)
            given.append(Notice(asset.id, watch.name, "not-judged", LATE, first_us, last_us))
        if late:
            self._notices.record(db, given)
            assets.save_late_runs(db, [self._runs[key] for key in late])

    def take(self, db: Db) -> LateSamples | None:
        """Those of one asset, which the caller is to have judged."""
        while self.due:
            asset = self._rows.named(self._watches.by_id[min(self.due)].asset)
            everyone = self._watches.named_in(asset.name)
            runs = [self._runs[watch.id] for watch in everyone if watch.id in self.due]
            self.due -= {run.watch for run in runs}
            self._runs |= {run.watch: replace(run, samples=0, replays=run.replays + 1) for run in runs}
            assets.save_late_runs(db, [self._runs[run.watch] for run in runs])
            judged = {watch.id: watch for watch in self._rows.judged(asset)}
            if not (runs := [run for run in runs if run.watch in judged]):
                continue
            newest_us, alone = max(int(self._channels.last_us[watch.lead]) for watch in judged.values()), []
            for run in runs:
                watch, wait_us = judged[run.watch], 2 * (newest_us - run.first_us)
                caught_up = newest_us - self._channels.last_us[watch.lead] <= max(self._wait_us, asset.period_us)
                if (
                    run.replays
                    and (caught_up or 2 * len(runs) > len(judged))
                    and wait_us <= LONGEST_WAIT_PERIODS * asset.period_us
                ):
                    asset = self._rows.update(asset, wait_us=max(asset.wait_us, wait_us))
                elif run.replays >= REPLAYS:
                    alone.append(watch.id)
                    scores.forget_after(db, watch.id, run.first_us - 1)
                notices.forget_late(db, asset.id, watch.name, run.first_us - 1)
            return LateSamples(asset.id, {run.watch: run.first_us - 1 for run in runs}, alone)
        return None
