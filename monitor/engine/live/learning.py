"""Watches that learn by themselves, from what the store holds of their channels."""

import logging
import os
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass

from monitor.core.readings import Readings
from monitor.engine.actor import SYSTEM
from monitor.engine.live.channels import LiveChannels
from monitor.engine.live.watches import LiveWatches
from monitor.engine.settings import Settings
from monitor.store import models, samples
from monitor.store.database import Db
from monitor.store.models import ModelVersion
from monitor.store.watches import Watch
from monitor.watch.fit.request import Failed, FitRequest, NotYet, Outcome, try_fits
from monitor.watch.selection import Selection

log = logging.getLogger(__name__)

NEVER = 2**62  # as `retry_at`
# A channel with a longer history than this is read only as far as learning has asked to see.
READ_WHOLE = 100_000
FITS_AT_ONCE = 32
# Up to this many watches finish learning within the batch that completes them. More go to worker processes, since
# a fit holds the GIL for much of its time.
FITS_INLINE = 64
WORKERS = min(os.cpu_count() or 1, 4)
WORKER_IDLE_S = 10
_POLL_S = 0.05
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


@dataclass(frozen=True)
class _PendingFit:
    watch: Watch  # as it stood when its samples were read
    request: FitRequest
    seen: int  # how many samples its lead had at the last of those that were read


class Learner:
    def __init__(self, live_channels: LiveChannels, live_watches: LiveWatches, settings: Settings) -> None:
        self._channels = live_channels
        self._watches = live_watches
        self._settings = settings
        self._in_workers: dict[Future[list[Outcome]], list[_PendingFit]] = {}
        self.behind = True  # whether some watch may be ready to learn

    def learn(self, db: Db, now_us: int, inline: bool = False) -> None:
        """Fit and start some of the watches that are due. `inline` is within a batch, which many fits would hold up."""
        if self._in_workers or len(due := self._due()) > FITS_INLINE:
            self.behind = True
            if not inline:
                self._keep_workers_busy(db, now_us)
            return
        self.behind = bool(due)
        if due:
            fits = self._pending_fits(db, due)
            self._conclude(db, fits, try_fits([pending.request for pending in fits]), now_us)

    def _due(self) -> list[Watch]:
        counts = self._channels.samples.tolist()
        away = {pending.watch.id for fits in self._in_workers.values() for pending in fits}
        learning = (self._watches.by_id[key] for key in sorted(self._watches.learning - away))
        return [watch for watch in learning if counts[watch.lead] >= watch.retry_at]

    def _keep_workers_busy(self, db: Db, now_us: int) -> None:
        # Unlike multiprocessing, loky does not run `__main__` again, which Streamlit has replaced with a page.
        from loky import get_reusable_executor

        if free := 2 * WORKERS - len(self._in_workers):
            fits = self._pending_fits(db, due) if (due := self._due()[: free * FITS_AT_ONCE]) else []
            for first in range(0, len(fits), FITS_AT_ONCE):
                workers = get_reusable_executor(WORKERS, timeout=WORKER_IDLE_S, env=_ONE_THREAD)
                some = fits[first : first + FITS_AT_ONCE]
                self._in_workers[workers.submit(try_fits, [pending.request for pending in some])] = some
        for done in wait(self._in_workers, _POLL_S, FIRST_COMPLETED).done:
            fits = self._in_workers.pop(done)
            if error := done.exception():
                log.warning("A worker process failed, so the engine makes its fits itself: %r", error)
            outcomes = try_fits([pending.request for pending in fits]) if error else done.result()
            self._conclude(db, fits, outcomes, now_us)

    def _conclude(self, db: Db, fits: Sequence[_PendingFit], outcomes: Sequence[Outcome], now_us: int) -> None:
        learned = []
        versions = models.next_versions(db, [pending.watch.id for pending in fits])
        for pending, outcome in zip(fits, outcomes, strict=True):
            watch = pending.watch
            if watch != self._watches.by_id[watch.id]:  # somebody has changed it meanwhile
                continue
            if isinstance(outcome, Failed):
                self._watches.fail(watch.id, outcome.reason)
            elif isinstance(outcome, NotYet):
                counts = {"retry_at": pending.seen + outcome.more, "unusable": pending.seen - outcome.usable}
                self._watches.update(watch, note=outcome.note, learn_until_us=None, **counts)
            else:
                reason = "nominal rows chosen" if pending.request.chosen else "learned from the first usable samples"
                fit = (outcome.selection, outcome.selection.include[0].end_us, outcome.fitted)
                model = ModelVersion(watch.id, versions[watch.id], now_us, SYSTEM.name, reason, *fit)
                learned.append((model, {self._channels.ids[name]: part for name, part in outcome.nominal.items()}))
        models.add_models(db, learned)
        self._watches.start(db, [model for model, _ in learned], now_us)

    def _pending_fits(self, db: Db, due: Sequence[Watch]) -> list[_PendingFit]:
        """Reads each watch's samples since it began to learn."""
        counts = self._channels.samples
        members = {watch.id: self._watches.members(watch) for watch in due}
        short = {key for key, own in members.items() if max(counts[list(own.values())]) <= READ_WHOLE}
        channels = {channel: samples.EARLIEST_US for key in short for channel in members[key].values()}
        shared = samples.read(db, channels, samples.LATEST_US) if channels else {}
        fits = []
        for watch in due:
            own, stored, seen = members[watch.id], shared, int(counts[watch.lead])
            until_us = samples.LATEST_US if watch.learn_until_us is None else watch.learn_until_us
            if watch.id not in short:
                seen = min(seen, watch.retry_at + READ_WHOLE)
                row = max(seen - 1 - int(self._channels.expired[watch.lead]), READ_WHOLE)
                row_us = samples.time_of_row(db, watch.lead, row) if watch.learn_until_us is None else None
                end_us = until_us if row_us is None else row_us
                stored = samples.read(
                    db, samples.starting_cursors(db, [*own.values()], watch.learn_from_us - 1), end_us
                )
            since = Selection.between(watch.learn_from_us, until_us)
            readings = {name: since.pick(stored.get(n, Readings.empty()), n != watch.lead) for name, n in own.items()}
            chosen = None if watch.learn_until_us is None else since
            fits.append(
                _PendingFit(watch, FitRequest(watch.config, readings, self._settings.learn_samples, chosen), seen)
            )
        return fits
