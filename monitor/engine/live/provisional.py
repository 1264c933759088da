"""Running the provisional models of slow channels. watch/fit/provisional.py chooses and fits them.

Between two decisions such a watch runs like any other. Before a block that may hold the next one, it is put back among
those that learn. The outcome of its next try then says which model judges which of the stored samples.
"""

from collections.abc import Callable

import numpy as np

from monitor.core.block import Block
from monitor.engine.actor import SYSTEM
from monitor.engine.live.channels import LiveChannels
from monitor.engine.live.learning_data import PendingFit
from monitor.engine.live.starts import WatchStarts
from monitor.engine.live.watches import LiveWatches
from monitor.engine.settings import Settings
from monitor.store import models
from monitor.store.database import Db
from monitor.store.models import ModelVersion
from monitor.store.provisional import PROVISIONAL, provisional_versions
from monitor.store.samples import LATEST_US
from monitor.store.watches import Watch
from monitor.watch.fit.provisional import Course, Known, Stage


class ProvisionalWatches:
    def __init__(
        self, db: Db, live_channels: LiveChannels, live_watches: LiveWatches, starts: WatchStarts, settings: Settings
    ) -> None:
        self._channels, self._watches, self._settings = live_channels, live_watches, settings
        self._starts = starts
        self._versions = provisional_versions(db)
        self._listed_at = -1  # the count of updates at which `_stops` was made
        self._stops = np.zeros((0, 2), np.int64)  # channels, and the counts of samples below which nothing is due

    def hold(self, block: Block, rejoins: Callable[[Watch], bool]) -> None:
        """Stop those that are due, before they judge `block`. `rejoins` says which are to learn with their asset."""
        by_id, counts = self._watches.by_id, self._channels.samples
        if self._listed_at == self._watches.updates and (counts[self._stops[:, 0]] < self._stops[:, 1]).all():
            return
        keys = {key for key, own in self._versions.items() if key in by_id and by_id[key].model in own}
        running = [by_id[key] for key in sorted(keys) if by_id[key].phase == "watching"]
        # The first channel to finish learning ends the provisional models of its whole asset.
        finishes = [
            (watch, max(watch.retry_at, self._settings.learn_samples))
            for asset in {watch.asset for watch in running} - {""}
            for watch in self._watches.named_in(asset)
            if (watch.phase == "watching" and watch.id in keys) or (watch.phase == "learning" and watch.in_asset)
        ]
        finishing = {watch.asset for watch, count in finishes if counts[watch.lead] >= count}
        stops = [(watch.lead, watch.retry_at) for watch in running] + [(watch.lead, count) for watch, count in finishes]
        self._listed_at, self._stops = self._watches.updates, np.array(stops, np.int64).reshape(-1, 2)
        for watch in running:
            if counts[watch.lead] >= watch.retry_at or (watch.asset in finishing and rejoins(watch)):
                name = self._channels.names[watch.lead]
                judged_us = block[name].time_us[0] - 1 if name in block else self._channels.last_us[watch.lead]
                self._stop(watch, int(judged_us), in_asset=rejoins(watch))

    def known(self, db: Db, watch: Watch) -> Known:
        return {model.selection: model.fitted for model in self._stored(db, watch)}

    def run(self, db: Db, pending: PendingFit, course: Course, now_us: int) -> None:
        """Have each model judge its stretch. The last goes on running, unless the course has an end."""
        if not course.stages:
            return
        watch = self._watches.by_id[pending.watch.id]
        if course.done_us is None and (count := int(self._channels.samples[watch.lead])) > pending.seen:
            # The next decision may lie in what came during the fit.
            self._watches.update(watch, retry_at=min(watch.retry_at, count))
            return
        stored = {model.selection: model for model in self._stored(db, watch)}
        ends_us = [
            *(stage.after_us for stage in course.stages[1:]),
            LATEST_US if course.done_us is None else course.done_us,
        ]
        for stage, end_us in zip(course.stages, ends_us, strict=True):
            if end_us > self._watches.by_id[watch.id].judged_us:
                model = stored.get(stage.model.selection) or self._add(db, watch, stage, now_us)
                self._starts.start(db, [model], now_us, end_us)
                if end_us == LATEST_US or self._watches.by_id[watch.id].phase == "failed":
                    return
                judged_us = min(end_us, int(self._channels.last_us[watch.lead]))
                self._stop(self._watches.by_id[watch.id], judged_us, watch.in_asset, watch.retry_at)

    def _stop(self, watch: Watch, judged_us: int, in_asset: bool, retry_at: int = 0) -> None:
        learning = {"phase": "learning", "note": "", "model": None, "retry_at": retry_at}
        self._watches.halt(watch, judged_us=judged_us, in_asset=in_asset, **learning)

    def _stored(self, db: Db, watch: Watch) -> list[ModelVersion]:
        own = self._versions.get(watch.id)
        return [model for model in models.list_models(db, watch.id) if model.version in own] if own else []

    def _add(self, db: Db, watch: Watch, stage: Stage, now_us: int) -> ModelVersion:
        version, learned = models.next_versions(db, [watch.id])[watch.id], stage.model
        fit = (learned.selection, learned.selection.include[0].end_us, learned.fitted)
        model = ModelVersion(watch.id, version, now_us, SYSTEM.name, PROVISIONAL, *fit)
        models.add_models(db, [(model, {watch.lead: learned.nominal[self._channels.names[watch.lead]]})])
        self._versions.setdefault(watch.id, set()).add(version)
        return model
