"""Judging stored samples in the background: late ones, older files, a new model's history, and what a user asks for.

The writer gives replays a slice of its time whenever no sample waits, so that they need no lock and hold nothing up.
"""

import time
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from monitor.alarms.alarm import Alarm
from monitor.alarms.episode import Episode, IncidentEpisode
from monitor.core.arrays import Ints
from monitor.core.block import Block, run_starts
from monitor.core.errors import BiaswatchError
from monitor.core.times import iso
from monitor.engine.live.alarms import LiveAlarms
from monitor.engine.live.assets import LiveAssets
from monitor.engine.live.channels import LiveChannels
from monitor.engine.live.limits import LiveLimits
from monitor.engine.live.replay import Replay
from monitor.engine.live.replay_plan import Plan, Planner, Skip
from monitor.engine.live.replay_requests import LONGEST_WAIT_US, ReplayRequests
from monitor.engine.live.revision import Revision, Scope
from monitor.engine.live.starts import is_news
from monitor.engine.live.watches import LiveWatches
from monitor.engine.settings import Settings
from monitor.sources.batch import asset_of
from monitor.store import checkpoints, replays, samples
from monitor.store.database import Db
from monitor.store.replays import Request
from monitor.store.samples import EARLIEST_US, LATEST_US
from monitor.store.watches import Watch
from monitor.watch.asset.model import AssetWatch
from monitor.watch.results import StepResult
from monitor.watch.watch_set import WatchSet

SLICE_S = 0.1  # a live sample may wait this long, and for one block and the commit besides
AT_ONCE = 4  # so that a long replay does not keep short ones waiting


class Replays:
    def __init__(
        self,
        requests: ReplayRequests,
        live_channels: LiveChannels,
        live_watches: LiveWatches,
        live_assets: LiveAssets,
        live_alarms: LiveAlarms,
        live_limits: LiveLimits,
        settings: Settings,
    ) -> None:
        self.requests, self._channels, self._watches = requests, live_channels, live_watches
        self._assets, self._alarms, self._settings = live_assets, live_alarms, settings
        self._limits = live_limits
        self._planner = Planner(live_channels, live_watches, live_assets)
        self._running: dict[int, Replay] = {}  # by the key of the watch or asset, the next in turn first
        self.changed = False

    def note_late(self, channel: Ints, time_us: Ints, live: bool, now_us: int) -> None:
        """Takes samples that are older than their channels' latest, sorted by channel and time."""
        starts = run_starts(channel)
        for first, end in zip(starts[:-1].tolist(), starts[1:].tolist(), strict=True):
            for watch, reads in self._affected(int(channel[first])):
                own = time_us[first:end]
                for part in np.split(own, [np.searchsorted(own, watch.watched_from_us or 0, side="right")]):
                    if len(part):
                        times = int(part[0]), int(part[-1])
                        self.requests.add(watch, Request(watch.id, *times, len(part) * reads, now_us, True, live))

    def note_block(self, late: Mapping[int, int], block: Block, live: bool, now_us: int) -> None:
        """`late` counts, by watch, the samples of the block that came after their rows had been judged."""
        for key, count in late.items():
            watch = self._watches.by_id[key]
            times_us = [block[name].time_us[:count] for name in watch.config.members if name in block]
            first_us, last_us = min(int(own[0]) for own in times_us), max(int(own[-1]) for own in times_us)
            self.requests.add(watch, Request(key, first_us, last_us, count, now_us, True, live))
        for key in self.requests.held:
            if (name := self._channels.names[self._watches.by_id[key].lead]) in block:
                self.requests.count_held(key, len(block[name]), int(block[name].time_us[-1]))

    def samples_changed(self, db: Db, spans: Mapping[int, tuple[int, int]], now_us: int, new: bool = False) -> None:
        """By channel, the first and last time at which samples were removed, overwritten or, if `new`, moved in.

        The watches that have seen them stop until they have judged that time again.
        """
        for channel, (first_us, last_us) in spans.items():
            for watch, _ in self._affected(channel):
                from_us = watch.watched_from_us or 0
                if first_us <= from_us:
                    early = first_us, min(last_us, from_us)
                    count = samples.count_between(db, channel, *early) if new else 0
                    self.requests.add(watch, Request(watch.id, *early, count, now_us))
                if last_us > from_us:
                    request = Request(watch.id, max(first_us, from_us + 1), last_us, 0, now_us)
                    self.requests.add(watch, replace(request, holds=watch.phase == "watching"))
                    self._watches.hold(watch)
        self.requests.flush(db)

    def judge_again(self, db: Db, watch: Watch, after_us: int, through_us: int, now_us: int) -> None:
        """Have the active model judge that stretch, with all else that the model judges."""
        assert watch.model
        self._watches.store_spans(db)
        members, models = [watch], {watch.id: watch.model}
        if watch.in_asset:
            asset = self._assets.rows.named(watch.asset)
            members = self._assets.rows.judged(asset)
            models = {one.id: one.model or 0 for one in members} | {asset.id: asset.model or 0}
        last_us = max(int(self._channels.last_us[one.lead]) for one in members)
        for key, model in models.items():
            replays.assign_span(db, key, after_us, LATEST_US if through_us >= last_us else through_us, model)
            self._watches.restarted.add(key)
        for one in members:
            self.requests.add(one, Request(one.id, after_us + 1, min(through_us, last_us), 0, now_us))

    def _affected(self, channel: int) -> list[tuple[Watch, bool]]:
        """The watches whose model or limit depends on a channel, each with whether it reads that channel itself."""
        readers = [self._watches.by_id[key] for key in sorted(self._watches.readers[channel])]
        found = [
            (watch, True)
            for watch in readers
            if watch.watched_from_us is not None or self._has_limits(watch) or self._is_fitting(watch)
        ]
        name = asset_of(self._channels.names[channel])
        if name in self._assets.rows.ids and not any(watch.in_asset and watch.asset == name for watch, _ in found):
            # A channel that is watched alone may still be an input of its asset's model.
            judged = self._assets.rows.judged(self._assets.rows.named(name))
            found += [(watch, False) for watch in judged[:1] if watch.watched_from_us is not None]
        return found

    def _is_fitting(self, watch: Watch) -> bool:
        """A fit that is under way has not seen the samples that come now. Their replay waits for its model."""
        return (self._assets.rows.ids.get(watch.asset) if watch.in_asset else watch.id) in self._watches.fitting

    def _has_limits(self, watch: Watch) -> bool:
        return self._limits.judges(watch.lead) and watch.name == self._channels.names[watch.lead]

    def is_due(self, now_us: int) -> bool:
        waiting = self.requests.pending and not 0 < self.requests.look_us - now_us <= LONGEST_WAIT_US
        return bool(self._running or waiting)

    def watches_of(self, channels: Collection[str] | None) -> set[int]:
        """Those that wait, and depend on any of these channels."""
        if channels is None:
            return self.requests.watches()
        known = [self._channels.ids[name] for name in channels if name in self._channels.ids]
        return {watch.id for one in known for watch, _ in self._affected(one)} & self.requests.watches()

    def work(self, db: Db, now_us: int, urgent: Collection[int] = ()) -> None:
        """One slice. The watches that are `urgent` go first, and do not wait for their turn."""
        self.changed, deadline_s = True, time.monotonic() + SLICE_S
        due = [key for key in sorted(urgent) if key in self.requests.pending] if urgent else self.requests.due(now_us)
        while True:
            self._drop_outdated()
            ready = [key for key, one in self._running.items() if not urgent or one.plan.since_us.keys() & urgent]
            if due and len(ready) < AT_ONCE:
                self._begin(db, due.pop(0), now_us)
            elif not ready:
                return
            else:
                self._running[ready[0]] = run = self._running.pop(ready[0])
                if run.advance(db, deadline_s, self._review(db, run)):
                    self._conclude(db, self._running.pop(ready[0]), now_us)
                if time.monotonic() >= deadline_s:
                    return
            if not self._running and time.monotonic() >= deadline_s:
                return

    def flush(self, db: Db) -> None:
        self.requests.flush(db)
        self.changed = False

    def _drop_outdated(self) -> None:
        """A replay whose model has been replaced or stopped meanwhile is planned anew."""
        restarted = self._watches.restarted
        for key, run in list(self._running.items()):
            if key in restarted or not restarted.isdisjoint(run.plan.since_us):
                self.requests.give_back(self._running.pop(key).plan.since_us)
                self._watches.replaying.discard(key)
        restarted.clear()

    def _begin(self, db: Db, key: int, now_us: int) -> None:
        watch = self._watches.by_id[key]
        busy = {one for run in self._running.values() for one in run.plan.since_us}
        fellows = [one.id for one in self._watches.named_in(watch.asset) if one.in_asset] if watch.in_asset else [key]
        if key not in self.requests.pending or not busy.isdisjoint(fellows) or self._is_fitting(watch):
            return
        waiting = [one for fellow in fellows for one in self.requests.pending.get(fellow, ())]
        first = min(waiting, key=lambda one: one.first_us)
        try:
            planned = self._prepare(db, first)
        except (BiaswatchError, ValueError) as error:
            self.requests.take([first.watch], EARLIEST_US, LATEST_US)
            self._give_up(self._watches.by_id[first.watch], [first.watch], first.first_us, f"{error}", now_us)
            return
        if isinstance(planned, Skip):
            if planned.through_us == LATEST_US:
                self.requests.release(first.watch)
            taken = self.requests.take([first.watch], first.first_us - 1, max(first.first_us, planned.through_us))
            self._revise_limits(db, taken, now_us)
            self.requests.finish([first.watch], planned.through_us, now_us)
            return
        plan, running = planned
        if not busy.isdisjoint(plan.since_us) or plan.key in self._running:
            return
        taken = self.requests.take(plan.since_us, first.first_us - 1, plan.through_us)
        self._running[plan.key] = run = Replay(db, plan, taken, self._channels, running)
        if plan.until_us is None:
            run.free_us = self._watches.close_output(db, plan.key)
            self._watches.replaying.add(plan.key)

    def _prepare(self, db: Db, request: Request, resume: bool = True) -> Skip | tuple[Plan, WatchSet]:
        if isinstance(plan := self._planner.plan(db, request, resume), Skip):
            return plan
        running = WatchSet(all_detectors=self._settings.all_detectors)
        try:
            running.put(plan.key, plan.fitted, plan.checkpoint.state if plan.checkpoint else None)
        except Exception as error:
            if plan.checkpoint:
                return self._prepare(db, request, resume=False)
            raise ValueError(f"model version {plan.version} cannot be started: {error!r}") from error
        return plan, running

    def _may_grow(self, run: Replay) -> bool:
        """Only an asset's first pass over its samples may make its model grow."""
        first_pass = all(one.first_pass for one in run.requests)
        return first_pass and run.plan.until_us is None and isinstance(run.plan.fitted, AssetWatch)

    def _review(self, db: Db, run: Replay) -> Callable[[StepResult], int | None]:
        if self._may_grow(run):
            return lambda result: self._assets.review_catch_up(db, run.plan.key, run.plan.after_us, result)
        return lambda result: None

    def _conclude(self, db: Db, run: Replay, now_us: int) -> None:
        plan, is_asset = run.plan, isinstance(run.plan.fitted, AssetWatch)
        self._watches.replaying.discard(plan.key)
        to_present = plan.until_us is None and run.cut_us is None
        held = not self.requests.held.isdisjoint(plan.since_us)
        # Rows that the running asset has judged without waiting any longer must not go back to waiting.
        if is_asset and to_present and not (held or run.found.failures or plan.key in self._watches.waiting_assets()):
            run.take(run.running.release_assets([plan.key]))
        if run.found.failures:
            watch, reason = self._watches.by_id[plan.watches[0].id], run.found.failures[plan.key]
            self._give_up(watch, plan.since_us, plan.after_us + 1, reason, now_us)
            return
        if not to_present:
            run.output.end(plan.key)
        run.write(db, plan.through_us)
        checkpoints.drop_unused(db, [plan.key])
        scope = self._scope(run, now_us)
        if not scope.late:
            self._alarms.note_judged_again([one.name for one in plan.watches])
        Revision(db, self._alarms, scope, now_us).apply(run.found.episodes, run.incidents if is_asset else None)
        if is_asset:
            self._assets.revise(db, plan.key, plan.version, scope, run.found, run.cut_us)
        self._revise_limits(db, run.requests, now_us)
        if plan.until_us is None:
            for key in plan.since_us:
                self.requests.release(key)
        self.requests.finish(plan.since_us, plan.through_us, now_us)
        if to_present:
            pauses = {key: run.found.pauses.get(key) for key in plan.since_us}
            self._watches.adopt(
                db, plan.key, plan.fitted, run.running.save(plan.key), run.output.save(plan.key), pauses
            )
            if held:  # its warm-up lies in an earlier model's time, where late samples would not bring a replay of it
                self._watches.ask_for_checkpoint(plan.key)
        if run.missed:
            came_live = any(one.live for one in run.requests)
            self.requests.add(
                plan.watches[0],
                Request(plan.watches[0].id, plan.after_us + 1, plan.after_us + 1, 0, now_us, True, came_live),
            )

    def _scope(self, run: Replay, now_us: int) -> Scope:
        plan, late = run.plan, all(one.late for one in run.requests)
        recorded_us = self._notifying(run.requests, plan.watches, plan.until_us is None, now_us)
        resumed = plan.checkpoint is not None
        return Scope(plan.watches, plan.since_us, plan.until_us, plan.origin_us, resumed, late, recorded_us, _of_models)

    def _notifying(
        self, requests: Sequence[Request], watches: Sequence[Watch], to_present: bool, now_us: int
    ) -> Callable[[Episode | IncidentEpisode], int | None]:
        """All that live samples bring is notified. So is news on a live channel, whatever has brought it to light."""
        came_live = any(one.live for one in requests)
        is_live = to_present and any(self._channels.arrived_us[watch.lead] for watch in watches)
        return lambda found: now_us if came_live or (is_live and is_news(found, now_us)) else None

    def _revise_limits(self, db: Db, requests: Sequence[Request], now_us: int) -> None:
        """Limits need no model, and so have judged what only a model is catching up on."""
        for one in requests:
            watch, since_us = self._watches.by_id[one.watch], one.first_us - 1
            if self._has_limits(watch) and watch.phase != "off" and not one.first_pass:
                since_us = max(since_us, int(self._channels.samples_from_us[watch.lead]) - 1)
                recorded_us = self._notifying([one], [watch], True, now_us)
                scope = Scope([watch], {watch.id: since_us}, None, since_us, False, one.late, recorded_us, _of_limits)
                found, spans = self._limits.judge_again(db, watch.lead, since_us), replays.spans_of(db, watch.id)
                # A span with no model is a time when the watch was off.
                found = [own for own in found if not spans or replays.span_at(spans, own.raised_us)[0].model]
                Revision(db, self._alarms, scope, now_us).apply(found)

    def _give_up(self, watch: Watch, keys: Collection[int], first_us: int, reason: str, now_us: int) -> None:
        """The watch fails, so that nobody takes the stretch for judged."""
        for key in keys:
            self.requests.release(key)
        self.requests.finish(keys, LATEST_US, now_us)
        reason = f"the samples from {iso(first_us)} on could not be judged: {reason}. Judge them again once it runs"
        if watch.in_asset:
            self._watches.failed_assets[self._assets.rows.named(watch.asset).id] = reason, EARLIEST_US
        elif watch.phase == "watching":
            self._watches.fail(watch.id, reason, rebuild=False)


def _of_models(alarm: Alarm) -> bool:
    return not alarm.traits.outlives_model


def _of_limits(alarm: Alarm) -> bool:
    return alarm.traits.is_limit
