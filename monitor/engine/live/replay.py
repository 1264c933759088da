"""One replay: a second copy of a watch or an asset, fed the stored samples a slice of time after another.

It writes its output at each checkpoint, in place of what was there. Alarms change only when it has ended, all at once;
so a replay that a crash or a new model cuts short is simply made again.
"""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from monitor.alarms.episode import IncidentEpisode
from monitor.core.block import Block, block_of
from monitor.core.readings import Readings
from monitor.engine.live.channels import LiveChannels
from monitor.engine.live.output import CHECKPOINT_SAMPLES, Output, fresh_start, scored_by
from monitor.engine.live.replay_plan import Plan
from monitor.store import checkpoints, samples, scores
from monitor.store.checkpoints import Checkpoint, Progress
from monitor.store.database import Db
from monitor.store.replays import Request
from monitor.watch.asset.model import AssetWatch
from monitor.watch.replay import replay
from monitor.watch.results import StepResult
from monitor.watch.watch_set import WatchSet

READ_SAMPLES = 100_000
# Watches differ hundreds of times in their cost, so the size of a block follows the time that the last one took.
BLOCK_S, FEWEST_SAMPLES = 0.05, 256


class Replay:
    def __init__(
        self, db: Db, plan: Plan, requests: Sequence[Request], live_channels: LiveChannels, running: WatchSet
    ) -> None:
        """`running` holds the plan's model, in the state of the plan's origin."""
        self.plan, self.requests, self.running, self._channels, self._db = plan, requests, running, live_channels, db
        self.found = StepResult()  # its episodes, incidents and notices as they last stood, and its pauses
        self.missed = False  # a lagging channel's samples came after it had passed their time
        self.free_us = samples.LATEST_US  # after this the running watch still stores output, until the replay has ended
        self.cut_us: int | None = None  # where it stopped so that its model may grow
        members = [live_channels.ids[name] for name in running.members(plan.key)]
        if plan.checkpoint:
            self._cursors = dict(plan.checkpoint.progress.cursors)
            self.found.pauses |= plan.checkpoint.progress.pauses
        elif isinstance(plan.fitted, AssetWatch):
            self._cursors = dict.fromkeys(members, plan.origin_us)
        else:
            self._cursors = dict(samples.starting_cursors(db, members, plan.origin_us))
        self._results = replay(running, self._blocks(), finish=plan.until_us is not None)
        kept_us = live_channels.scores_from_us
        since_us = {one.id: max(plan.since_us[one.id], int(kept_us[one.lead]) - 1) for one in plan.watches}
        self._written_us = self._reached_us = plan.after_us
        self.output = Output()
        self.output.begin(plan.key, scored_by(plan.key, plan.fitted, running.options.all_detectors), since_us)
        origin = plan.checkpoint or fresh_start(plan.key, plan.version, self._cursors)
        self.output.go_on_from([origin], are_stored=plan.checkpoint is not None)
        self._block_samples, self._unsaved, self._turn, self._at_end = FEWEST_SAMPLES, 0, 0, False
        self._fed = 0, 0.0  # the size of the latest block, and when it was handed over
        checkpoints.bar_from_replays(db, plan.key, plan.after_us, plan.through_us)

    def advance(self, db: Db, deadline_s: float, review: Callable[[StepResult], int | None]) -> bool:
        """Goes on until that time of the monotonic clock. Returns whether it has ended.

        `review` sees each result first, and may return a time at which the replay is to stop.
        """
        self._db, self._turn, self._at_end = db, self._turn + 1, False
        for result in self._results:
            count, began_s = self._fed
            fitting = int(count * BLOCK_S / max(time.monotonic() - began_s, 1e-6))
            self._block_samples = min(max(fitting, FEWEST_SAMPLES), 8 * self._block_samples, READ_SAMPLES)
            self.cut_us = review(result)
            self.take(result)
            if result.failures or self.cut_us is not None:
                return True
            self._save_checkpoint(db)
            if time.monotonic() >= deadline_s and not self._at_end:
                return False
        return True

    def take(self, result: StepResult) -> None:
        self.output.add(result)
        times_us = [one.time_us for one in result.scores] + [one.time_us for one in result.expectations]
        self._reached_us = max([self._reached_us, *(int(own.max()) for own in times_us if len(own))])
        self.missed |= bool(result.late)
        self.found.add(StepResult([], [], result.episodes, result.incidents, result.notices, {}, result.pauses))
        self.found.failures |= result.failures
        if result.episodes or result.incidents or result.notices:
            self.found.condense()

    def write(self, db: Db, through_us: int) -> None:
        """Store its output, in place of the earlier output from where it last wrote up to that time."""
        if through_us > self._written_us:
            after_us = {key: max(since_us, self._written_us) for key, since_us in self.plan.since_us.items()}
            scores.forget_between(db, after_us, through_us)
            self._written_us = through_us
        self.output.write_over(db, min(through_us + 1, self.plan.through_us))

    @property
    def incidents(self) -> list[IncidentEpisode]:
        return sorted(self.found.incidents, key=lambda one: one.raised_us)

    def _blocks(self) -> Iterator[Block]:
        """Samples come in between its turns, so it has reached the present only if it looked in this turn."""
        while True:
            turn = self._turn
            ends_us = samples.chunk_ends(self._db, self._cursors, self.plan.through_us, READ_SAMPLES)
            for end_us in ends_us:
                chunk = samples.read(self._db, self._cursors, end_us)
                while chunk:
                    part, chunk = _split(chunk, self._block_samples)
                    self._cursors |= {channel: int(own.time_us[-1]) for channel, own in part.items()}
                    self._at_end = not chunk and end_us == ends_us[-1] and turn == self._turn
                    self._unsaved += max(map(len, part.values()))
                    self._fed = sum(map(len, part.values())), time.monotonic()
                    yield block_of({self._channels.names[channel]: own for channel, own in part.items()})
            if self.plan.until_us is not None or turn == self._turn:
                return

    def _save_checkpoint(self, db: Db) -> None:
        plan = self.plan
        if self._unsaved >= CHECKPOINT_SAMPLES:
            progress = Progress(cursors=self._cursors, pauses={k: v for k, v in self.found.pauses.items() if v})
            is_past_warm_up, self._unsaved = max(self._cursors.values()) > plan.after_us, 0
            sound = is_past_warm_up and not plan.before_first and not self.missed
            self.output.go_on_from([Checkpoint(plan.key, plan.version, progress, self.running.save(plan.key), sound)])
            if is_past_warm_up and self._reached_us <= self.free_us:
                self.write(db, self._reached_us)


def _split(chunk: Mapping[int, Readings], count: int) -> tuple[dict[int, Readings], dict[int, Readings]]:
    """About the first `count` samples in time order, and the rest."""
    if sum(map(len, chunk.values())) <= count:
        return dict(chunk), {}
    times_us = np.concatenate([own.time_us[:count] for own in chunk.values()])
    end_us = np.partition(times_us, count - 1)[count - 1]
    cuts = {channel: int(np.searchsorted(own.time_us, end_us, side="right")) for channel, own in chunk.items()}
    first = {channel: own[: cuts[channel]] for channel, own in chunk.items() if cuts[channel]}
    return first, {channel: own[cuts[channel] :] for channel, own in chunk.items() if cuts[channel] < len(own)}
