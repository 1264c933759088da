"""Detector output in full, made again from the samples, the model and a checkpoint when somebody asks for it.

The store has only its extremes (watch/extremes.py). Those also prove the result: rows are given only as far as they
agree with what was recorded at the time. So a damaged checkpoint, or samples that have changed since, cost detail, and
never show a judgement that was not made.
"""

import logging
import threading
import time
from collections import OrderedDict, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from monitor.core.arrays import Bools, Ints
from monitor.core.block import Block, block_of
from monitor.core.errors import BiaswatchError
from monitor.store import assets, checkpoints, models, scores, segments, series
from monitor.store.checkpoints import Checkpoint
from monitor.store.database import Columns, Db
from monitor.store.segments import Segment
from monitor.store.series import STRANDS, Detail, Output
from monitor.watch.asset.model import AssetWatch
from monitor.watch.extremes import REALS, as_real
from monitor.watch.fitted import FittedWatch
from monitor.watch.replay import replay
from monitor.watch.results import Scores, StepResult
from monitor.watch.selection import Span
from monitor.watch.watch_set import WatchSet

log = logging.getLogger(__name__)

KEPT_BYTES = 128 << 20  # the output of about 25 segments of an asset of ten channels
MOST_ROWS = 2_000_000  # of a segment, whose output is held in memory. Only a still larger batch makes a longer one
READ_SAMPLES = 2_000_000  # at a time; about half a second of work
_COMPARED: dict[Output, tuple[str, ...]] = {"scores": ("statistic", "bias"), "expectations": ("observed", "expected")}
# Relative and absolute: another processor rounds differently. Scores are stored as floats.
_AGREEMENT: dict[Output, tuple[float, float]] = {"scores": (1e-4, 1e-9), "expectations": (1e-7, 1e-12)}


@dataclass(frozen=True)
class _Task:
    """What one checkpoint is run for. An asset's expectations come for all its channels at once."""

    checkpoint: int
    all_detectors: bool
    wait_us: int
    is_asset: bool
    scored_place: int | None  # of the asset's channel whose scores are wanted


@dataclass(frozen=True)
class _Made:
    survey: tuple[int, int]  # of the samples that it was made from
    through_us: int
    rows: dict[Output, pd.DataFrame]  # `watch` is the channel's place in an asset, and else 0
    made_s: float

    @property
    def size(self) -> int:
        return sum(8 * frame.size for frame in self.rows.values())


class Recomputation:
    """It keeps what it has lately made, for as long as the samples behind that are unchanged."""

    def __init__(self) -> None:
        self._made: OrderedDict[_Task, _Made] = OrderedDict()
        self._lock = threading.Lock()

    def detail(
        self,
        db: Db,
        output: Output,
        spans: Mapping[int, Span],
        enough: float = np.inf,
        latest: bool = True,
        within_s: float = np.inf,
    ) -> Detail:
        """Each watch's rows in its span, unless it has more than `enough` there, so that the extremes will do.

        With `latest`, a watch's last segment comes in any case. After `within_s` it gives only what it has at hand.
        """
        deadline_s, found = time.monotonic() + within_s, list[tuple[_Made, list[Segment]]]()
        tasks = self._tasks(db, output, spans, enough, latest)
        with self._lock:
            ages_s = {task: self._made[task].made_s if task in self._made else 0.0 for task in tasks}
        for task in sorted(tasks, key=ages_s.__getitem__):  # so that each gets its turn before the deadline
            own = tasks[task]
            try:
                made = self._made.get(task) if time.monotonic() > deadline_s else self._up_to_date(db, task, own)
            except (BiaswatchError, ValueError, LookupError) as error:
                log.warning("Detector output cannot be made again, so only its extremes are shown: %s", error)
                continue
            if made and output in made.rows:
                found.append((made, own))
        frames = list(_confirmed(db, output, found, spans)) if found else []
        return Detail(output, pd.concat(frames, ignore_index=True) if frames else None)

    def _tasks(
        self, db: Db, output: Output, spans: Mapping[int, Span], enough: float, latest: bool
    ) -> dict[_Task, list[Segment]]:
        if not spans:
            return {}
        counts = series.count_scored(db, spans) if enough < np.inf else {}
        wanted = [watch for watch in spans if latest or counts.get(watch, 0) <= enough]
        ends_us = min(own.start_us for own in spans.values()), max(own.end_us for own in spans.values())
        tasks = defaultdict(list)
        for one in segments.segments_within(db, wanted, *ends_us) if wanted else ():
            span, setup = spans[one.watch], one.setup
            overlaps = one.after_us < span.end_us and one.through_us >= span.start_us
            if overlaps and (counts.get(one.watch, 0) <= enough or one.is_last):
                task = _Task(one.checkpoint, setup.all_detectors, setup.wait_us, setup.place is not None, setup.place)
                # A channel's scores bring its own expectations with them.
                if output == "expectations" and not (len(spans) == 1 and task in self._made):
                    task = replace(task, scored_place=None)
                tasks[task].append(one)
        return tasks

    def _up_to_date(self, db: Db, task: _Task, own: Sequence[Segment]) -> _Made | None:
        if not (checkpoint := checkpoints.find_checkpoint(db, task.checkpoint)):
            return None
        through_us, made = max(one.through_us for one in own), self._made.get(task)
        through_us = max(through_us, made.through_us) if made else through_us
        read_us, serial = through_us + task.wait_us, max(one.serial for one in own)
        survey = segments.survey_samples(db, checkpoint.progress.cursors, read_us, serial)
        if survey[0] > MOST_ROWS * len(checkpoint.progress.cursors):
            return None
        if not made or made.survey != survey:
            rows = _run(db, task, checkpoint, read_us, serial, survey[0])
            made = _Made(survey, through_us, rows, 0.0)
        with self._lock:
            self._made[task] = made = replace(made, through_us=through_us, made_s=time.monotonic())
            self._made.move_to_end(task)
            while sum(one.size for one in self._made.values()) > KEPT_BYTES:
                self._made.popitem(last=False)
        return made


def _model(db: Db, task: _Task, checkpoint: Checkpoint) -> FittedWatch | AssetWatch:
    if not task.is_asset:
        if not (version := models.find_model(db, checkpoint.watch, checkpoint.model)):
            raise LookupError(f"model version {checkpoint.model} is gone")
        return version.fitted
    model = assets.fitted_model(db, checkpoint.watch, checkpoint.model)
    places = (n if task.scored_place in (None, n) else None for n in range(len(model.channels)))
    return AssetWatch(model, tuple(places), task.wait_us)


def _run(
    db: Db, task: _Task, checkpoint: Checkpoint, through_us: int, serial: int, count: int
) -> dict[Output, pd.DataFrame]:
    fitted = _model(db, task, checkpoint)
    keep_scores = not task.is_asset or task.scored_place is not None
    running = WatchSet(task.all_detectors, keep_scores, keep_expectations=True, raise_alarms=False)
    key = len(fitted.watches) if isinstance(fitted, AssetWatch) else 0
    running.put(key, fitted, checkpoint.state)
    names = dict(zip(checkpoint.progress.cursors, running.members(key), strict=True))

    def blocks() -> Iterator[Block]:
        cursors = checkpoint.progress.cursors
        for end_us in segments.chunk_ends(db, cursors, through_us, serial, -(-count // READ_SAMPLES)):
            chunk = segments.read_samples(db, cursors, end_us, serial)
            yield block_of({names[channel]: own for channel, own in chunk.items()})
            cursors = {channel: max(after_us, end_us) for channel, after_us in cursors.items()}

    found, ids = StepResult(), scores.detector_ids(db)
    for result in replay(running, blocks()):
        found.add(result)
    # A detector that was added after the model was fitted has not run from the start, and so shows only its extremes.
    parts = [view.watch for view in fitted.model.views] if isinstance(fitted, AssetWatch) else [fitted]
    known = {one.detector for part in parts for one in part.thresholds}
    frames: dict[Output, list[pd.DataFrame]] = {
        "scores": [_scores_frame(one, ids[one.detector]) for one in found.scores if one.detector in known],
        "expectations": [pd.DataFrame(vars(one), copy=False) for one in found.expectations],
    }
    return {output: pd.concat(own, ignore_index=True) for output, own in frames.items() if own}


def _scores_frame(found: Scores, detector: int) -> pd.DataFrame:
    columns = {**vars(found), **{name: as_real(getattr(found, name)) for name in REALS}}
    return pd.DataFrame({**columns, "detector": np.full(len(found.watch), detector)}, copy=False)


def _confirmed(
    db: Db, output: Output, found: Sequence[tuple[_Made, Sequence[Segment]]], spans: Mapping[int, Span]
) -> Iterator[pd.DataFrame]:
    """The rows of each segment that lie in its watch's span, up to the last stored one before any that differs."""
    names = ["watch", "time_us", STRANDS[output], *_COMPARED[output]]
    pairs = [(made, one) for made, own in found for one in own]
    ends_us = min(one.after_us for _, one in pairs) + 1, max(one.through_us for _, one in pairs)
    stored = series.recorded(db, output, {one.watch for _, one in pairs}, *ends_us, names)
    for made, one in pairs:
        rows = {name: made.rows[output][name].to_numpy() for name in names}
        span, chosen = spans[one.watch], _among(rows, one.setup.place or 0, one.after_us + 1, one.through_us)
        if not len(time_us := rows["time_us"][chosen]):
            continue
        recorded = _among(stored, one.watch, time_us.min(), time_us.max())
        again, before = (
            {name: table[name][at] for name in names} for table, at in ((rows, chosen), (stored, recorded))
        )
        end_us = span.end_us
        if len(differing_us := before["time_us"][~_agreeing(output, again, before)]):
            log.info("The output of watch %d differs from the recorded one at %d", one.watch, differing_us.min())
            end_us = min(end_us, before["time_us"][before["time_us"] < differing_us.min()].max(initial=one.after_us))
        if len(chosen := chosen[(time_us >= span.start_us) & (time_us <= end_us)]):
            yield made.rows[output].iloc[chosen].assign(watch=one.watch)


def _among(rows: Columns, watch: int, first_us: int, last_us: int) -> Ints:
    return np.flatnonzero((rows["watch"] == watch) & (rows["time_us"] >= first_us) & (rows["time_us"] <= last_us))


def _agreeing(output: Output, again: Columns, before: Columns) -> Bools:
    """Which of the recorded rows have been made again just so, or are of a line that has not been made again."""
    agrees = np.ones(len(before["time_us"]), np.bool_)
    for strand in np.unique(before[STRANDS[output]]).tolist():
        own, made = before[STRANDS[output]] == strand, np.flatnonzero(again[STRANDS[output]] == strand)
        if len(made):
            at = made[np.searchsorted(again["time_us"][made], before["time_us"][own]).clip(max=len(made) - 1)]
            agrees[own] = again["time_us"][at] == before["time_us"][own]
            for name in _COMPARED[output]:
                agrees[own] &= np.isclose(again[name][at], before[name][own], *_AGREEMENT[output], equal_nan=True)
    return agrees
