"""The writer's view of all watches: which are learning, and the set that runs the rest.

A watch saves its state only now and then. After a restart it is fed the stored samples that came since, in the blocks
that they came in if it reads several channels. That brings it to exactly where it was; their scores and alarms were
committed the first time. Asset models run in the same set, under keys that no watch has.
starts.py and assets.py put new models to work.
"""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from monitor.core.arrays import Ints
from monitor.core.block import Block, block_of
from monitor.core.errors import NotFoundError
from monitor.core.readings import Readings
from monitor.core.state_parts import damaged
from monitor.engine.live.alarms import LiveAlarms
from monitor.engine.live.arrival_order import ArrivalOrder
from monitor.engine.live.channels import LiveChannels
from monitor.engine.live.output import CHECKPOINT_SAMPLES, Output, Scored, fresh_start, scored_by
from monitor.engine.live.receipts import REASONS
from monitor.engine.live.replay_requests import ReplayRequests
from monitor.engine.live.silence import stale_after_us
from monitor.engine.settings import Settings
from monitor.sources.batch import asset_of
from monitor.store import models, replays, samples, scores, watches
from monitor.store.checkpoints import Checkpoint, Progress
from monitor.store.compiled_watches import CompiledWatches
from monitor.store.database import Db
from monitor.store.replays import ModelSpan
from monitor.store.watches import SavedState, Watch
from monitor.watch.asset.model import AssetWatch
from monitor.watch.config import WatchConfig
from monitor.watch.fitted import CompiledWatch, FittedWatch
from monitor.watch.released_state import is_positional
from monitor.watch.replay import replay
from monitor.watch.results import StepResult
from monitor.watch.routing import Start
from monitor.watch.watch_set import WatchSet

log = logging.getLogger(__name__)

SAVE_EVERY_SAMPLES = 256  # chosen: saving then takes a tenth of the writer's time
# Channels have their checkpoints in groups, which share the statements, and each group so many samples after the last.
_CHECKPOINT_GROUP, _CHECKPOINT_OFFSET = 32, 61


class LiveWatches:
    def __init__(
        self,
        db: Db,
        live_channels: LiveChannels,
        live_alarms: LiveAlarms,
        requests: ReplayRequests,
        settings: Settings,
        on_progress: Callable[[], None],
    ) -> None:
        """`on_progress` is called now and then during a long replay, to show that it is getting on."""
        self._note_progress = on_progress
        self._channels = live_channels
        self._alarms = live_alarms
        self._requests = requests
        self._running = WatchSet(all_detectors=settings.all_detectors)
        self._compiled = CompiledWatches(db)
        self.by_id: dict[int, Watch] = {}
        self.ids: dict[str, int] = {}
        self.learning: set[int] = set()
        self.readers: defaultdict[int, set[int]] = defaultdict(set)  # of each channel, unless switched off
        self.stale_after_us = np.full(len(live_channels.names), np.inf)  # by channel; infinite without a model
        self.updates = 0  # counts the changes of watches, so that what is derived from them can be kept till the next
        self.of_asset: dict[str, list[int]] = {}
        self.next_key = 0
        self.assets_to_restart: set[str] = set()  # whose models have gained or lost a channel to judge
        self.failed_assets: dict[int, tuple[str, int]] = {}  # why, and up to when each has judged
        self.restarted: set[int] = set()  # watches and assets that were stopped or started since replays last looked
        self.replaying: set[int] = set()  # those whose state a replay is about to replace
        self.fitting: set[int] = set()  # watches and assets whose nominal data a worker process has been given
        self.not_judging = np.zeros(len(live_channels.names), np.int64)  # by channel, one of REASONS or 0
        self.failures: list[tuple[int, str, bool]] = []  # with the reason, and whether to rebuild the watch
        self._models: dict[int, tuple[int, list[int]]] = {}  # the version and the channels of all that runs
        self.output = Output()
        self._scored: dict[int, list[Scored]] = {}  # for all that runs
        self._checkpoints: set[int] = set()
        self._checkpointed: dict[int, dict[int, int]] = {}  # how many samples each channel had at a key's latest
        self._spans: dict[int, ModelSpan] = {}
        self._asset_keys: dict[int, int] = {}  # for each watch that a running asset model judges
        self._judged_by: dict[int, list[int]] = {}  # the same, the other way round
        self._arrivals = ArrivalOrder(db)  # holds the running watches that read several channels
        self._changed: set[int] = set()
        self._unsaved: set[int] = set()
        for watch in watches.load_watches(db):
            self._index(watch)

    def named(self, name: str) -> Watch:
        if name not in self.ids:
            raise NotFoundError(f'there is no watch named "{name}"')
        return self.by_id[self.ids[name]]

    def named_in(self, asset: str) -> list[Watch]:
        return [self.by_id[key] for key in self.of_asset.get(asset, ())]

    def take_key(self) -> int:
        self.next_key += 1
        return self.next_key - 1

    def members(self, watch: Watch) -> dict[str, int]:
        return {name: self._channels.ids[name] for name in watch.config.members}

    def add(self, name: str, config: WatchConfig, **fields: Any) -> Watch:
        lead, *_ = (self._channels.id_of(member) for member in config.members)
        watch = Watch(self.take_key(), name, asset_of(name), lead, config.model_dump_json())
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
        if watch.id not in self.by_id:
            self.of_asset.setdefault(watch.asset, []).append(watch.id)
            self.next_key = max(self.next_key, watch.id + 1)
        if (more := len(self._channels.names) - len(self.not_judging)) > 0:
            self.not_judging = np.pad(self.not_judging, (0, more))
            self.stale_after_us = np.pad(self.stale_after_us, (0, more), constant_values=np.inf)
        self.updates += 1
        self.by_id[watch.id] = watch
        self.ids[watch.name] = watch.id
        members = self.members(watch)
        (self.learning.add if watch.phase == "learning" else self.learning.discard)(watch.id)
        if watch.name == self._channels.names[watch.lead]:
            reason = watch.phase if watch.phase != "watching" else "paused" if watch.note else ""
            self.not_judging[watch.lead] = REASONS.index(reason)
        if watch.phase != "off":
            for channel in members.values():
                self.readers[channel].add(watch.id)

    def resume(self, db: Db) -> None:
        """Bring all that runs to where it was. Call it once the asset models have been put."""
        fits, behind = models.active_fits(db), {}
        for states in watches.states_in_turn(db, sorted(fits)):
            channels = {key: self._channels.names[self.by_id[key].lead] for key in states}
            compiled = dict(self._compiled.find({key: fits[key] for key in states}, channels))
            for key, saved in states.items():
                try:
                    self._put_stored(key, fits[key], compiled.get(key), saved)
                except Exception as error:
                    self.fail(key, f"its saved model or state cannot be read: {error}")
                    continue
                last_us = self._channels.last_us[self.by_id[key].lead]
                if saved and saved.through_us < last_us and not (key in self._arrivals or key in self._requests.held):
                    behind[key] = Start(saved.through_us, fresh=False)
            self._note_progress()
        for key in self._requests.held:
            self.hold(self.by_id[key])
        for result in self.replay(db, behind, samples.LATEST_US, late=False):
            self.output.add_again(result)
            for key in result.failures:  # all that is replayed here has been judged
                self.update(self.by_id[key], judged_us=int(self._channels.last_us[self.by_id[key].lead]))
        for block, keys in self._arrivals.missed(db, self._channels.names):
            self.output.add_again(result := self._running.advance(block, keys))
            for key, reason in result.failures.items():
                if key in self.by_id:
                    self.fail(key, reason)
                else:
                    self.failed_assets[key] = reason, self._last_us(key)
            self._note_progress()
        self._begin_missing_output(db)

    def _put_stored(self, key: int, fitted_json: str, compiled: CompiledWatch | None, saved: SavedState | None) -> None:
        if key in self._requests.held:
            saved = None
        elif saved is None:
            raise damaged()
        if compiled and not (saved and is_positional(saved.state)):
            self._put(self.by_id[key], compiled, saved)
        else:
            self.put(self.by_id[key], FittedWatch.model_validate_json(fitted_json), saved, fitted_json)

    def _begin_missing_output(self, db: Db) -> None:
        """For states that were saved without their open stretches: by an earlier format, or by an undo."""
        missing = [key for key in self._scored if key in self._running and key not in self.output]
        scored_us = scores.latest_times_us(db) if missing else {}
        for key in missing:
            own = [self.by_id[one.watch] for one in self._scored[key]]
            after_us = {one.id: scored_us.get(one.id, int(self._channels.last_us[one.lead])) for one in own}
            after_us = {one.id: max(after_us[one.id], one.judged_us, one.watched_from_us or 0) for one in own}
            self.output.begin(key, self._scored[key], after_us)
            self.ask_for_checkpoint(key)

    def put(self, watch: Watch, fitted: FittedWatch, saved: SavedState | None = None, stored_json: str = "") -> None:
        """`stored_json` is the model as the store has it, if an earlier release may have written that otherwise."""
        self._put(watch, fitted, saved)
        if compiled := self._running.compiled(watch.id, fitted):
            self._compiled.keep(watch.id, stored_json or fitted.model_dump_json(), compiled)

    def _put(self, watch: Watch, fitted: FittedWatch | CompiledWatch, saved: SavedState | None) -> None:
        self._running.put(watch.id, fitted, saved.state if saved else None)
        members = self.members(watch)
        self._models[watch.id] = watch.model or 0, list(members.values())
        if len(members) > 1:
            self._arrivals.add(watch.id, list(members.values()), saved.block if saved else self._arrivals.block)
        self._put_output(watch.id, fitted, saved)
        self.stale_after_us[watch.lead] = stale_after_us(fitted)

    def put_asset(self, key: int, version: int, asset: AssetWatch, saved: SavedState | None) -> None:
        self._running.put(key, asset, saved.state if saved else None)
        channels = [self._channels.ids[name] for name in asset.members]
        self._models[key] = version, channels
        self._arrivals.add(key, channels, saved.block if saved else self._arrivals.block)
        self._put_output(key, asset, saved)
        self._judged_by[key], profiles = [], asset.model.profiles
        for n, watch in enumerate(asset.watches):
            if watch is not None:
                self._judged_by[key].append(watch)
                self._asset_keys[watch] = key
                self.stale_after_us[channels[n]] = stale_after_us(profiles[n].habits)

    def _put_output(self, key: int, fitted: FittedWatch | CompiledWatch | AssetWatch, saved: SavedState | None) -> None:
        self._scored[key] = scored = scored_by(key, fitted, self._running.options.all_detectors)
        if saved and saved.open_stretches and not self.output.restore(key, scored, saved.open_stretches):
            self.ask_for_checkpoint(key)

    def channels_of(self, key: int) -> list[int]:
        """Those that a running watch or asset reads."""
        return self._models[key][1]

    def begin_output(self, key: int, cursors: samples.Cursors, after_us: Mapping[int, int]) -> None:
        """For a model that has just been put, and is to be fed from `cursors`. `after_us` is by watch."""
        self.output.begin(key, self._scored[key], after_us)
        self.output.go_on_from([fresh_start(key, self._models[key][0], cursors)])
        # Late samples in an earlier model's time would change the warm-up, and bring no replay of this one.
        if max(after_us.values(), default=samples.EARLIEST_US) > max(cursors.values()):
            self.ask_for_checkpoint(key)

    def close_output(self, db: Db, key: int) -> int:
        """Store all of it so far. Returns the time up to which the running watch will store no more."""
        if key not in self.output:
            return samples.LATEST_US
        self._unsaved.add(key)  # or a restart would end the same stretches again
        closed_us = self.output.close(key)
        self.output.write(db)
        return closed_us

    def ask_for_checkpoint(self, key: int) -> None:
        self._checkpoints.add(key)

    def hold(self, watch: Watch) -> None:
        """Stop a watch, or its asset, from judging until a replay has reached the present and is adopted."""
        self._stop(self._asset_keys.get(watch.id, watch.id))

    def adopt(
        self,
        db: Db,
        key: int,
        fitted: FittedWatch | AssetWatch,
        state: bytes,
        open_stretches: bytes,
        pauses: dict[int, str | None],
    ) -> None:
        """Go on from the state in which a replay has reached the present. `pauses` has every watch that it judges."""
        saved = SavedState(key, 0, state, self._arrivals.block, open_stretches)
        if isinstance(fitted, AssetWatch):
            self.put_asset(key, self._models[key][0], fitted, saved)
        else:
            self.put(self.by_id[key], fitted, saved)
        for watch in pauses:
            scores.forget_latest(db, watch, int(self._channels.last_us[self.by_id[watch].lead]))
        self.output.write_latest(db, [one.watch for one in self._scored[key]])
        self.record_series(StepResult(pauses=pauses))
        self._unsaved.add(key)

    def _stop(self, key: int) -> None:
        self._running.remove(key)
        self.output.end(key)
        self._arrivals.remove(key)
        self.restarted.add(key)

    def remove_asset(self, key: int) -> None:
        self._stop(key)
        for watch in self._judged_by.pop(key, ()):
            del self._asset_keys[watch]

    def _last_us(self, asset: int) -> int:
        leads = [self.by_id[key].lead for key in self._judged_by[asset]]
        return int(self._channels.last_us[leads].max(initial=samples.EARLIEST_US))

    def fail(self, key: int, reason: str, /, rebuild: bool = True, **fields: Any) -> None:
        log.error("Watch %r has stopped: %s", self.by_id[key].name, reason)
        self.halt(self.by_id[key], phase="failed", note=f"This watch has stopped: {reason}", **fields)
        self.failures.append((key, reason, rebuild))

    def halt(self, watch: Watch, **fields: Any) -> Watch:
        """Take a watch out of the running set. Its alarms stay as they are."""
        self._stop(watch.id)
        self._requests.release(watch.id)
        if watch.id in self._asset_keys:
            self.assets_to_restart.add(watch.asset)
        if watch.phase == "watching":
            fields.setdefault("judged_us", int(self._channels.last_us[watch.lead]))
        watch = self.update(watch, **fields)
        if fields.get("phase") == "off" and watch.watched_from_us is not None:
            self._spans[watch.id] = ModelSpan(max(watch.judged_us, watch.watched_from_us), None)
        return watch

    def note_span(self, db: Db, key: int, span: ModelSpan) -> None:
        if key in self._spans:
            self.store_spans(db)
        self._spans[key] = span

    def store_spans(self, db: Db) -> None:
        replays.begin_spans(db, self._spans)
        self._spans.clear()

    def replay(self, db: Db, starts: Mapping[int, Start], through_us: int, late: bool = True) -> Iterator[StepResult]:
        """Feeds each watch the stored samples from its own start."""
        cursors: dict[int, int] = {}
        for key, start in starts.items():
            members = [self._channels.ids[name] for name in self._running.members(key)]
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
            if key not in self.by_id:
                names = [name for own in self._judged_by[key] if (name := self.by_id[own].name) in block]
                first_us = min((int(block[name].time_us[0]) for name in names), default=self._last_us(key) + 1)
                self.failed_assets[key] = reason, max(first_us - 1, starts.get(key, Start(first_us - 1)).after_us)
                continue
            watch = self.by_id[key]
            time_us = block.get(self._channels.names[watch.lead], Readings.empty()).time_us
            time_us = time_us[time_us > starts[key].after_us] if key in starts else time_us
            unjudged: dict[str, Any] = {"judged_us": max(watch.judged_us, int(time_us[0]) - 1)} if len(time_us) else {}
            self.fail(key, reason, **unjudged)

    def advance(self, block: Block) -> StepResult:
        """Judge new samples. The result is then to be recorded."""
        result = self._running.advance(block)
        self._stop_failed(result, block, {})
        return result

    def is_running(self, key: int) -> bool:
        return key in self._running

    def waiting_assets(self) -> list[int]:
        return self._running.waiting_assets()

    def release_assets(self, keys: Sequence[int]) -> StepResult:
        """Judge the rows of these assets that wait for a channel. The result is then to be recorded."""
        result = self._running.release_assets(keys)
        self._stop_failed(result, block_of({}), {})
        self.save(keys)  # the log of arrivals could not bring this back
        return result

    def record(self, db: Db, result: StepResult, block: Block, channels: Ints, recorded_us: int | None) -> None:
        """`channels` are the ids of the block's names."""
        self.record_series(result)
        for episode in result.episodes:
            self._alarms.record(episode, self.by_id[episode.watch], recorded_us)
        # Offset by the id, so that channels that tick together do not all save together.
        count, new = self._channels.samples[channels] + channels, np.diff(block.starts)
        due = count // SAVE_EVERY_SAMPLES != (count - new) // SAVE_EVERY_SAMPLES
        for channel, many in zip(channels[due].tolist(), new[due] >= SAVE_EVERY_SAMPLES, strict=True):
            self.save(k for k in self.readers[channel] if many or not (k in self._arrivals or k in self._asset_keys))
        self._unsaved.update(self._arrivals.log(db, block, channels))
        count = self._channels.samples[channels] + channels // _CHECKPOINT_GROUP * _CHECKPOINT_OFFSET
        for channel in channels[count // CHECKPOINT_SAMPLES != (count - new) // CHECKPOINT_SAMPLES].tolist():
            for key in {self._asset_keys.get(key, key) for key in self.readers[channel]}:
                # Any member may be the fastest, but one checkpoint serves them all.
                before = self._checkpointed.get(key, {}).get(channel)
                if before is None or self._channels.samples[channel] - before >= CHECKPOINT_SAMPLES // 2:
                    self._checkpoints.add(key)

    def _checkpoint(self, key: int) -> Checkpoint:
        version, channels = self._models[key]
        if len(channels) > 1:
            self._checkpointed[key] = dict(zip(channels, self._channels.samples[channels].tolist(), strict=True))
        cursors = dict(zip(channels, self._channels.last_us[channels].tolist(), strict=True))
        pauses = {own: note for own in self._judged_by.get(key, [key]) if (note := self.by_id[own].note)}
        return Checkpoint(key, version, Progress(cursors=cursors, pauses=pauses), self._running.save(key))

    def record_series(self, result: StepResult) -> None:
        """Take its scores, expectations and pauses."""
        self.output.add(result)
        for key, reason in result.pauses.items():
            if self.by_id[key].phase == "watching" and self.by_id[key].note != (reason or ""):
                self.update(self.by_id[key], note=reason or "")

    def save(self, keys: Iterable[int]) -> None:
        self._unsaved.update(self._asset_keys.get(key, key) for key in keys)

    def save_all(self) -> None:
        self.save([*self.by_id, *self._judged_by])

    @property
    def changed(self) -> bool:
        return bool(self._changed or self._unsaved or self._spans or self._checkpoints)

    def flush(self, db: Db) -> None:
        self.store_spans(db)
        if due := [
            key for key in sorted(self._checkpoints - self.replaying) if key in self.output and key in self._running
        ]:
            self.output.go_on_from([self._checkpoint(key) for key in due])
            self._unsaved.update(due)  # or a restart would end the same stretches again
        self._checkpoints.clear()
        self.output.write(db)
        self.output.write_latest(db)
        states = []
        for key in self._unsaved:
            if key in self._running:
                through_us = int(self._channels.last_us[self.by_id[key].lead]) if key in self.by_id else 0
                stretches = self.output.save(key) if key in self.output else None
                states.append(SavedState(key, through_us, self._running.save(key), self._arrivals.block, stretches))
                self._arrivals.note_saved(key)
        watches.save_states(db, states)
        watches.save_watches(db, [self.by_id[key] for key in sorted(self._changed)])
        self._unsaved.clear()
        self._changed.clear()
