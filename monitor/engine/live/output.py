"""What is stored of the detectors' output: its extremes, and the checkpoints from which the rest can be made again.

engine/recomputation.py does that. The writer has one of these for all that runs, and each replay has its own.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from monitor.core.state_parts import pack, part_of, unpack
from monitor.core.times import SECOND_US, duration_us
from monitor.store import checkpoints, scores, segments
from monitor.store.checkpoints import Checkpoint, Progress
from monitor.store.database import Db
from monitor.store.samples import LATEST_US, Cursors
from monitor.store.segments import SegmentStart, Setup
from monitor.watch.asset.model import AssetWatch
from monitor.watch.extremes import Extremes, Latest
from monitor.watch.fitted import CompiledWatch, FittedWatch
from monitor.watch.results import StepResult

# Of a channel. A replay of late samples, or a chart that zooms in, starts at most about so far back. An asset's
# checkpoints then take half a byte a sample.
CHECKPOINT_SAMPLES = 16_384


@dataclass(frozen=True, slots=True)
class Scored:
    """A watch that a model gives output for."""

    watch: int
    alarming: str  # the detector that raises its alarms
    period_s: float
    members: int
    setup: Setup


def scored_by(key: int, fitted: FittedWatch | CompiledWatch | AssetWatch, all_detectors: bool) -> list[Scored]:
    if isinstance(fitted, CompiledWatch):
        return [Scored(key, fitted.detector, fitted.period_s, 1, Setup(all_detectors))]
    if isinstance(fitted, FittedWatch):
        # A row waits for the other channels until one of its own samples is more than `wait` later.
        members, wait_us = len(fitted.config.members), 0
        if members > 1:
            wait_us = duration_us(fitted.config.wait) + round(2 * fitted.longest_gap_s * SECOND_US)
        return [Scored(key, fitted.alarming.detector, fitted.period_s, members, Setup(all_detectors, None, wait_us))]
    views = {place: fitted.model.views[view].watch for place, view in fitted.model.first_views.items()}
    return [
        Scored(watch, view.alarming.detector, view.period_s, 1, Setup(all_detectors, place, fitted.wait_us))
        for place, view in views.items()
        if (watch := fitted.watches[place]) is not None
    ]


def fresh_start(key: int, version: int, cursors: Cursors) -> Checkpoint:
    """Of a model that has seen nothing yet."""
    return Checkpoint(key, version, Progress(cursors=dict(cursors), pauses={}), pack({}), for_replays=False)


class Output:
    """A key is that of a watch or of an asset."""

    def __init__(self) -> None:
        self._extremes = Extremes()
        self._scored: dict[int, list[Scored]] = {}
        self._assets: dict[int, int] = {}  # by watch
        self._checkpoints: list[Checkpoint] = []
        self._starts: list[SegmentStart] = []
        self._stopped: dict[int, Latest] = {}  # by watch

    def __contains__(self, key: int) -> bool:
        return key in self._scored

    def begin(self, key: int, scored: list[Scored], after_us: Mapping[int, int]) -> None:
        """Each watch's rows count after its own time. What was open for the key is dropped.

        `go_on_from` is to follow.
        """
        self._scored[key] = scored
        for one in scored:
            self._stopped.pop(one.watch, None)
            if one.watch != key:
                self._assets[one.watch] = key
            self._extremes.begin(one.watch, after_us[one.watch], one.alarming, one.period_s, one.members)

    def go_on_from(self, reached: Sequence[Checkpoint], are_stored: bool = False) -> None:
        """Start new segments, as what runs is now in those states."""
        self._start_segments({one.watch: one.id for one in reached})
        if not are_stored:
            self._checkpoints += reached

    def end(self, key: int) -> None:
        """Of a watch alone, of an asset, or of one of an asset's watches. Does nothing if that has not been begun."""
        if (asset := self._assets.get(key)) is not None:
            self._scored[key] = [one for one in self._scored[asset] if one.watch == key]
            self._scored[asset] = [one for one in self._scored[asset] if one.watch != key]
        if key in self._scored:
            self._start_segments({key: None})
            for one in self._scored.pop(key):
                self._stopped[one.watch] = self._extremes.take_latest([one.watch])
                self._extremes.remove(one.watch)
                self._assets.pop(one.watch, None)

    def close(self, key: int) -> int:
        """End its open stretches. Returns the time after which all its further rows will lie."""
        watches = [one.watch for one in self._scored[key]]
        self._extremes.close(watches)
        return max(map(self._extremes.output_us, watches), default=LATEST_US)

    def _start_segments(self, checkpoint_ids: Mapping[int, int | None]) -> None:
        scored = [(one, own) for key, own in checkpoint_ids.items() for one in self._scored[key]]
        self._extremes.close(one.watch for one, _ in scored)
        self._starts += [
            SegmentStart(one.watch, self._extremes.output_us(one.watch), own, one.setup) for one, own in scored
        ]

    def add(self, result: StepResult) -> None:
        self._extremes.add(result)

    def add_again(self, result: StepResult) -> None:
        """For rows whose extremes are stored already. Nothing else may wait to be written."""
        self._extremes.add(result)
        self._extremes.take()

    def save(self, key: int) -> bytes:
        """The open stretches, which belong with the state of the same moment."""
        scored = self._scored[key]
        parts = {str(one.watch): (1, pack(self._extremes.save(one.watch))) for one in scored}
        return pack(parts | {"setup": (1, _in_bytes(scored))})

    def restore(self, key: int, scored: list[Scored], saved: bytes) -> bool:
        """Returns whether its segment can go on, which a change of settings prevents."""
        parts = unpack(saved)
        self.begin(key, scored, {one.watch: 0 for one in scored})
        for one in scored:
            self._extremes.restore(one.watch, unpack(part_of(parts, str(one.watch))))
        return part_of(parts, "setup") == _in_bytes(scored)

    def write(self, db: Db, through_us: int = LATEST_US) -> None:
        """The segments after `through_us` stay as they are."""
        checkpoints.add_checkpoints(db, self._checkpoints)
        segments.add_starts(db, self._starts, through_us)
        scores.append_kept(db, self._extremes.take())
        self._checkpoints, self._starts = [], []

    def write_over(self, db: Db, through_us: int) -> None:
        """As `write`, for a replay: the next call again displaces what the running watch has put after its segments."""
        latest = {one.watch: one for one in self._starts}
        self.write(db, through_us)
        self._starts = list(latest.values())

    def write_latest(self, db: Db, watches: list[int] | None = None) -> None:
        """Where these watches stand, or all that have moved, for the lists."""
        scores.save_latest(db, [*self._stopped.values(), self._extremes.take_latest(watches)])
        self._stopped.clear()

    def forget_latest(self, db: Db, watch: int) -> None:
        """Of a watch that has stopped: its next model's scores are not to be compared with that one."""
        self._stopped.pop(watch, None)
        scores.forget_latest(db, watch)


def _in_bytes(scored: list[Scored]) -> bytes:
    return " ".join(f"{one.watch},{one.setup.all_detectors:d},{one.setup.wait_us}" for one in scored).encode()
