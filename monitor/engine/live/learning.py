"""Watches and assets that learn by themselves, from what the store holds of their channels."""

import logging
import os
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from monitor.core.block import Block, block_of
from monitor.engine.actor import SYSTEM
from monitor.engine.live.asset_learning import AssetLearner, DueAsset
from monitor.engine.live.channels import LiveChannels
from monitor.engine.live.learning_data import NEVER, PendingFit, pending_fits, put_off
from monitor.engine.live.provisional import ProvisionalWatches
from monitor.engine.live.starts import WatchStarts
from monitor.engine.live.watches import LiveWatches
from monitor.engine.settings import FEWEST_NOMINAL_SAMPLES, Settings
from monitor.store import models
from monitor.store.database import Db
from monitor.store.models import ModelVersion
from monitor.store.watches import Watch
from monitor.watch.fit.provisional import Course, shortest_slow_us, try_with_courses
from monitor.watch.fit.request import Failed, Learned, NotYet, Outcome

log = logging.getLogger(__name__)

FITS_AT_ONCE = 32
# Up to this many watches finish learning within the batch that completes them. More go to worker processes, since
# a fit holds the GIL for much of its time.
FITS_INLINE = 64
# On a site with more channels than this, even one asset's fit goes there: it takes a second or more. Chosen.
BUSY_CHANNELS = 1000
WORKERS = min(os.cpu_count() or 1, 4)
WORKER_IDLE_S = 10
_POLL_S = 0.05
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


@dataclass(frozen=True)
class _Task:
    keys: Sequence[int]  # of the watches or the asset that it is for
    attempt: Callable[[], Any]  # in any process
    conclude: Callable[[Db, Any, int], None]  # takes the outcome and the time


class Learner:
    def __init__(
        self,
        live_channels: LiveChannels,
        live_watches: LiveWatches,
        starts: WatchStarts,
        for_assets: AssetLearner,
        provisional: ProvisionalWatches,
        settings: Settings,
    ) -> None:
        self._channels = live_channels
        self._watches = live_watches
        self._starts = starts
        self._for_assets = for_assets
        self._provisional = provisional
        self._settings = settings
        self._tried: set[int] = set()  # since the start; their `retry_at` allows for a provisional model
        self._in_workers: dict[Future[Any], _Task] = {}
        self._listed_at = -1  # the count of updates at which `_learning` was made
        self._learning = np.zeros((0, 3), np.int64)  # of each watch that learns: its id, lead and `retry_at`
        self.behind = True  # whether some watch may be ready to learn

    def hold(self, db: Db, block: Block) -> None:
        """Call it before a block is judged. It stops the provisional models that may have to hand over within it."""
        self._provisional.hold(block, partial(self._for_assets.awaits, db))

    def learn(self, db: Db, now_us: int, inline: bool = False) -> None:
        """Fit and start some of those that are due. `inline` is within a batch, which many fits would hold up."""
        self.hold(db, block_of({}))
        while not self._in_workers:
            due, due_assets = self._due()
            if len(due) + sum(len(one.watches) for one in due_assets) > FITS_INLINE:
                break
            if due_assets and len(self._channels.names) > BUSY_CHANNELS:
                break
            self.behind = bool(due or due_assets)
            for task in self._tasks(db, due, due_assets, FITS_INLINE):
                task.conclude(db, task.attempt(), now_us)
            # An asset may have left channels to learn alone, or have met more to grow by as it caught up.
            if not due_assets:
                return
        self.behind = True
        if not inline:
            self._keep_workers_busy(db, now_us)

    def _due(self) -> tuple[list[Watch], list[DueAsset]]:
        away, by_id, channels = self._watches.fitting, self._watches.by_id, self._channels
        if self._listed_at != self._watches.updates:
            listed = [(key, by_id[key].lead, by_id[key].retry_at) for key in sorted(self._watches.learning)]
            self._listed_at, self._learning = self._watches.updates, np.array(listed, np.int64).reshape(-1, 3)
        keys, leads, retry_at = self._learning.T
        counts, last_us = channels.samples[leads], channels.last_us[leads]
        long = last_us - channels.first_us[leads].clip(max=last_us) >= shortest_slow_us(self._settings.learn_samples)
        maybe_slow = long & (counts >= FEWEST_NOMINAL_SAMPLES) & (retry_at != NEVER)
        due = set(keys[counts >= retry_at].tolist()) | set(keys[maybe_slow].tolist()) - self._tried
        ready = [by_id[key] for key in sorted(due - away)]
        return [w for w in ready if not w.in_asset], self._for_assets.due([w for w in ready if w.in_asset], away)

    def _tasks(self, db: Db, due: Sequence[Watch], due_assets: Sequence[DueAsset], at_once: int) -> list[_Task]:
        fits, tasks = pending_fits(db, self._channels, due, self._settings), []
        self._tried.update(watch.id for watch in (*due, *(own for one in due_assets for own in one.watches)))
        for first in range(0, len(fits), at_once):
            some = fits[first : first + at_once]
            known = [self._provisional.known(db, pending.watch) for pending in some]
            attempt = partial(try_with_courses, [pending.request for pending in some], known)
            tasks.append(_Task([pending.watch.id for pending in some], attempt, partial(self._conclude, some)))
        for one in due_assets:
            pending = self._for_assets.pending(db, one)
            tasks.append(_Task([one.asset.id], pending.attempt, partial(self._for_assets.conclude, pending)))
        return tasks

    def _keep_workers_busy(self, db: Db, now_us: int) -> None:
        # Unlike multiprocessing, loky does not run `__main__` again, which Streamlit has replaced with a page.
        from loky import get_reusable_executor

        if (free := 2 * WORKERS - len(self._in_workers)) > 0:
            due, due_assets = self._due()
            due = due[: free * FITS_AT_ONCE]
            for task in self._tasks(db, due, due_assets[: free + -len(due) // FITS_AT_ONCE], FITS_AT_ONCE):
                workers = get_reusable_executor(WORKERS, timeout=WORKER_IDLE_S, env=_ONE_THREAD)
                self._in_workers[workers.submit(task.attempt)] = task
        for done in wait(self._in_workers, _POLL_S, FIRST_COMPLETED).done:
            task = self._in_workers.pop(done)
            if error := done.exception():
                log.warning("A worker process failed, so the engine makes its fits itself: %r", error)
            task.conclude(db, task.attempt() if error else done.result(), now_us)
        self._watches.fitting = {key for task in self._in_workers.values() for key in task.keys}

    def _conclude(
        self, fits: Sequence[PendingFit], db: Db, tried: Sequence[tuple[Course, Outcome]], now_us: int
    ) -> None:
        fitted, learned = [], []
        for pending, (course, outcome) in zip(fits, tried, strict=True):
            key = pending.watch.id
            if pending.watch != self._watches.by_id[key]:  # somebody has changed it meanwhile
                self._tried.discard(key)
                continue
            if isinstance(outcome, NotYet):
                put_off(self._watches, pending, outcome)
            self._provisional.run(db, pending, course, now_us)
            if isinstance(outcome, Failed):
                self._watches.fail(key, outcome.reason)
            elif isinstance(outcome, Learned):
                fitted.append((pending, outcome))
        versions = models.next_versions(db, [pending.watch.id for pending in fits])
        for pending, outcome in fitted:
            reason = "nominal rows chosen" if pending.request.chosen else "learned from the first usable samples"
            fit = (outcome.selection, outcome.selection.include[0].end_us, outcome.fitted)
            model = ModelVersion(pending.watch.id, versions[pending.watch.id], now_us, SYSTEM.name, reason, *fit)
            learned.append((model, {self._channels.ids[name]: part for name, part in outcome.nominal.items()}))
        models.add_models(db, learned)
        self._starts.start(db, [model for model, _ in learned], now_us)
