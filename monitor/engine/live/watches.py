"""The writer's view of all watches: which are learning, and the set that runs the rest.

A watch saves its state only now and then. After a restart it is fed the stored samples that came since, in the blocks
that they came in if it reads several channels. That brings it to exactly where it was; their scores and alarms were
committed the first time.
"""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from monitor.alarms.episode import Episode
from monitor.core.arrays import Ints
from monitor.core.block import Block, block_of
from monitor.core.errors import NotFoundError
from monitor.core.readings import Readings
from monitor.core.times import SECOND_US
from monitor.engine.live.alarms import LiveAlarms
from monitor.engine.live.arrival_order import ArrivalOrder
from monitor.engine.live.channels import LiveChannels
from monitor.engine.live.silence import stale_after_us
from monitor.engine.settings import Settings
from monitor.sources.batch import asset_of
from monitor.store import models, samples, scores, watches
from monitor.store.database import Db
from monitor.store.models import ModelVersion
from monitor.store.watches import SavedState, Watch
from monitor.watch.config import WatchConfig
from monitor.watch.fitted import FittedWatch
from monitor.watch.replay import replay
from monitor.watch.results import StepResult
from monitor.watch.routing import Start
from monitor.watch.watch_set import WatchSet

log = logging.getLogger(__name__)

SAVE_EVERY_SAMPLES = 128
WARM_UP_SAMPLES = 100_000
# Catching up on a live channel notifies of an alarm that is over only if it is this recent.
RECENT_US = 3600 * SECOND_US


class LiveWatches:
    def __init__(
        self,
        db: Db,
        live_channels: LiveChannels,
        live_alarms: LiveAlarms,
        settings: Settings,
        on_progress: Callable[[], None],
    ) -> None:
        """`on_progress` is called now and then during a long replay, to show that it is getting on."""
        self._note_progress = on_progress
        self._channels = live_channels
        self._alarms = live_alarms
        self._running = WatchSet(all_detectors=settings.all_detectors)
        self.by_id: dict[int, Watch] = {}
        self.ids: dict[str, int] = {}
        self.learning: set[int] = set()
        self.readers: defaultdict[int, set[int]] = defaultdict(set)  # of each channel, unless switched off
        self.stale_after_us: dict[int, int] = {}  # by channel
        self._alarming: dict[int, str] = {}  # the detector that raises each watch's alarms
        self._arrivals = ArrivalOrder(db)  # holds the running watches that read several channels
        self._changed: set[int] = set()
        self._unsaved: set[int] = set()
        for watch in watches.load_watches(db):
            self._index(watch)
        self._resume(db)

    def named(self, name: str) -> Watch:
        if name not in self.ids:
            raise NotFoundError(f'there is no watch named "{name}"')
        return self.by_id[self.ids[name]]

    def members(self, watch: Watch) -> dict[str, int]:
        return {name: self._channels.ids[name] for name in watch.config.members}

    def add(self, name: str, config: WatchConfig, **fields: Any) -> Watch:
        lead, *_ = (self._channels.id_of(member) for member in config.members)
        watch = Watch(len(self.by_id), name, asset_of(name), lead, config.model_dump_json())
        return self.update(watch, **fields)

    def update(self, watch: Watch, **fields: Any) -> Watch:
        if watch.id in self.by_id:
            for channel in self.members(self.by_id[watch.id]).values():
                self.readers[channel].discard(watch.id)
        watch = replace(watch, **fields)
        self._index(watch)
        self._changed.add(watch.id)
        return watch

    def _index(self, watch: Watch) -> None:
        self.by_id[watch.id] = watch
        self.ids[watch.name] = watch.id
        members = self.members(watch)
        (self.learning.add if watch.phase == "learning" else self.learning.discard)(watch.id)
        if watch.phase != "off":
            for channel in members.values():
                self.readers[channel].add(watch.id)

    def _resume(self, db: Db) -> None:
        states = watches.load_states(db)
        behind = {}
        for key, fitted_json in models.active_fits(db).items():
            try:
                self._put(self.by_id[key], FittedWatch.model_validate_json(fitted_json), states[key])
            except Exception as error:
                self.fail(key, f"its saved model or state cannot be read: {error}")
                continue
            if key not in self._arrivals and states[key].through_us < self._channels.last_us[self.by_id[key].lead]:
                behind[key] = Start(states[key].through_us, fresh=False)
        for result in self._replay(db, behind, samples.LATEST_US, late=False):
            for key in result.failures:  # all that is replayed here has been judged
                self.update(self.by_id[key], judged_us=int(self._channels.last_us[self.by_id[key].lead]))
        for block, keys in self._arrivals.missed(db, self._channels.names):
            for key, reason in self._running.advance(block, keys).failures.items():
                self.fail(key, reason)
            self._note_progress()

    def _put(self, watch: Watch, fitted: FittedWatch, saved: SavedState | None = None) -> None:
        self._running.put(watch.id, fitted, saved.state if saved else None)
        if len(members := self.members(watch)) > 1:
            self._arrivals.add(watch.id, list(members.values()), saved.block if saved else self._arrivals.block)
        self._alarming[watch.id] = fitted.alarming.detector
        self.stale_after_us[watch.lead] = stale_after_us(fitted)

    def fail(self, key: int, reason: str, **fields: Any) -> None:
        log.error("Watch %r has stopped: %s", self.by_id[key].name, reason)
        self.halt(self.by_id[key], phase="failed", note=f"This watch has stopped: {reason}", **fields)

    def halt(self, watch: Watch, **fields: Any) -> Watch:
        """Take a watch out of the running set. Its alarms stay as they are."""
        self._running.remove(watch.id)
        self._arrivals.remove(watch.id)
        if watch.phase == "watching":
            fields.setdefault("judged_us", int(self._channels.last_us[watch.lead]))
        return self.update(watch, **fields)

    def start(self, db: Db, versions: list[ModelVersion], now_us: int) -> None:
        """Put models to work, and have them judge the stored samples that no earlier model has."""
        starts = {}
        for model in versions:
            watch = self.halt(
                self.by_id[model.watch],
                phase="watching",
                note="",
                model=model.version,
                config_json=model.fitted.config.model_dump_json(),
            )
            if watch.watched_from_us is None:
                watch = self.update(watch, watched_from_us=model.nominal_end_us)
            try:
                self._put(watch, model.fitted)
            except Exception as error:  # or the batch that completed its learning could never be stored
                self.fail(watch.id, f"its model cannot be started: {error!r}", judged_us=watch.judged_us)
                continue
            warm_up_us = int(WARM_UP_SAMPLES * model.fitted.period_s * SECOND_US)
            start = Start(max(model.nominal_end_us, watch.judged_us - warm_up_us))
            if watch.judged_us > samples.EARLIEST_US:
                self._take_over(db, watch, start, now_us)
            starts[watch.id] = start if start.after_us > watch.judged_us else Start(watch.judged_us, fresh=False)
            self._unsaved.add(watch.id)
        # What a watch raised while it learned passes to its first model, if that sees it too.
        inherited: dict[int, dict[tuple[str, str, int], Episode]] = {
            key: {}
            for key in starts
            if self.by_id[key].judged_us == samples.EARLIEST_US
            and any(not alarm.traits.outlives_model for alarm in self._alarms.active(self.by_id[key].name))
        }
        for result in self._replay(db, starts, samples.LATEST_US):
            self._record(db, result)
            for episode in result.episodes:
                if episode.watch in inherited:
                    inherited[episode.watch][episode.kind, episode.channel, episode.raised_us] = episode
                else:
                    self._catch_up(episode, now_us)
        for key, seen in inherited.items():
            watch = self.by_id[key]
            self._hand_over(watch, list(seen.values()), int(self._channels.last_us[watch.lead]), now_us)

    def _take_over(self, db: Db, watch: Watch, start: Start, now_us: int) -> None:
        """Run a new model silently over what was already judged, so that a fault that is still there stays an alarm."""
        scores.forget_latest(db, watch.id)
        seen: dict[tuple[str, str, int], Episode] = {}
        for result in self._replay(db, {watch.id: start} if start.after_us <= watch.judged_us else {}, watch.judged_us):
            self._record(db, StepResult(pauses=result.pauses))
            scores.save_latest(db, result.scores, self._alarming)
            seen |= {(episode.kind, episode.channel, episode.raised_us): episode for episode in result.episodes}
        active = [episode for episode in seen.values() if episode.cleared_us is None]
        if watch.id in self._running:  # a model that has failed has not shown that any fault is gone
            self._hand_over(watch, active, watch.judged_us, now_us)

    def _hand_over(self, watch: Watch, episodes: list[Episode], at_us: int, now_us: int) -> None:
        active = [episode for episode in episodes if episode.cleared_us is None]
        self._alarms.hand_over(watch, active, at_us, now_us, f"model version {watch.model} does not see it")
        for episode in episodes:
            self._catch_up(episode, now_us)

    def _catch_up(self, episode: Episode, now_us: int) -> None:
        watch = self.by_id[episode.watch]
        news = episode.cleared_us is None or episode.raised_us > now_us - RECENT_US
        self._alarms.record(episode, watch, now_us if news and self._channels.arrived_us[watch.lead] else None)

    def _replay(self, db: Db, starts: Mapping[int, Start], through_us: int, late: bool = True) -> Iterator[StepResult]:
        """Feeds each watch the stored samples from its own start."""
        cursors: dict[int, int] = {}
        for key, start in starts.items():
            members = list(self.members(self.by_id[key]).values())
            own = samples.starting_cursors(db, members, start.after_us) if start.fresh else {}
            for channel in members:
                if self._channels.last_us[channel] > (time_us := own.get(channel, start.after_us)):
                    cursors[channel] = min(time_us, cursors.get(channel, time_us))
        block = block_of({})

        def blocks() -> Iterator[Block]:
            nonlocal block
            for chunk in samples.read_in_chunks(db, cursors, through_us, late) if cursors else ():
                block = block_of({self._channels.names[channel]: own for channel, own in chunk.items()})
                yield block

        for result in replay(self._running, blocks(), starts, finish=False):
            self._stop_failed(result, block, starts)
            self._note_progress()
            yield result

    def _stop_failed(self, result: StepResult, block: Block, starts: Mapping[int, Start]) -> None:
        for key, reason in result.failures.items():
            # It has judged nothing in this block, so that is where a retry starts.
            watch = self.by_id[key]
            time_us = block.get(self._channels.names[watch.lead], Readings.empty()).time_us
            time_us = time_us[time_us > starts[key].after_us] if key in starts else time_us
            unjudged = {"judged_us": max(watch.judged_us, int(time_us[0]) - 1)} if len(time_us) else {}
            self.fail(key, reason, **unjudged)

    def advance(self, db: Db, block: Block, channels: Ints, recorded_us: int | None) -> None:
        """Judge new samples. `channels` are the ids of the block's names."""
        result = self._running.advance(block)
        self._stop_failed(result, block, {})
        self._record(db, result)
        for episode in result.episodes:
            self._alarms.record(episode, self.by_id[episode.watch], recorded_us)
        # Offset by the id, so that channels that tick together do not all save together.
        count, new = self._channels.samples[channels] + channels, np.diff(block.starts)
        due = count // SAVE_EVERY_SAMPLES != (count - new) // SAVE_EVERY_SAMPLES
        for channel, many in zip(channels[due].tolist(), new[due] >= SAVE_EVERY_SAMPLES, strict=True):
            self._unsaved.update(key for key in self.readers[channel] if many or key not in self._arrivals)
        self._unsaved.update(self._arrivals.log(db, block, channels))

    def _record(self, db: Db, result: StepResult) -> None:
        scores.append_scores(db, result.scores)
        scores.save_latest(db, result.scores, self._alarming)
        scores.append_expectations(db, result.expectations)
        for key, reason in result.pauses.items():
            if self.by_id[key].phase == "watching" and self.by_id[key].note != (reason or ""):
                self.update(self.by_id[key], note=reason or "")

    def save(self, keys: Iterable[int]) -> None:
        self._unsaved.update(keys)

    def save_all(self) -> None:
        self.save(self.by_id)

    @property
    def changed(self) -> bool:
        return bool(self._changed or self._unsaved)

    def flush(self, db: Db) -> None:
        running = [self.by_id[key] for key in self._unsaved if key in self._running]
        last_us, block = self._channels.last_us, self._arrivals.block
        watches.save_states(
            db, [SavedState(w.id, int(last_us[w.lead]), self._running.save(w.id), block) for w in running]
        )
        for watch in running:
            self._arrivals.note_saved(watch.id)
        watches.save_watches(db, [self.by_id[key] for key in sorted(self._changed)])
        self._unsaved.clear()
        self._changed.clear()
