"""Bringing a file's history into the store, by the same path as live samples."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from monitor.core.errors import InputError
from monitor.engine.actor import Actor
from monitor.engine.context import Context, OnProgress
from monitor.engine.live.learning_data import NEVER
from monitor.engine.live.state import LiveState
from monitor.engine.services.inflow import Inflow
from monitor.engine.settings import FEWEST_NOMINAL_SAMPLES
from monitor.sources.batch import Batch, Rejection, asset_of
from monitor.sources.files import FileReading
from monitor.store import alarms, fleet, imports
from monitor.store.database import Db
from monitor.store.fleet import FleetFilter
from monitor.store.imports import Import
from monitor.watch.selection import Span

SHOWN_REJECTIONS = 100
NAMED = 3


@dataclass(frozen=True)
class ImportReport:
    channels: list[str]
    stored: int
    duplicates: int
    rejected: int
    first_rejections: list[Rejection]  # `index` is the line
    alarms: int  # raised on these channels by this import
    notes: list[str]
    id: int = 0  # by which it is undone
    replaced: int = 0  # stored samples that were given the file's value
    # Of the stored samples, how many are not judged, by reason: `ahead` of the clock, or their watch's state.
    unjudged: Mapping[str, int] = field(default_factory=dict)


def nominal_spans(reading: FileReading, rows: int) -> dict[str, Span]:
    """The stretch of each channel that lies within the file's first `rows` rows."""
    if rows < FEWEST_NOMINAL_SAMPLES:
        raise InputError(f"{rows} nominal rows are too few; a model needs at least {FEWEST_NOMINAL_SAMPLES}")
    if rows > reading.rows:
        raise InputError(f"the file has {reading.rows:,} rows, fewer than the {rows:,} chosen as nominal")
    ends_us = reading.nominal_end_us(rows)
    return {
        channel.name: Span(start_us=channel.start_us, end_us=ends_us[channel.name])
        for channel in reading.channels
        if ends_us.get(channel.name, channel.start_us) > channel.start_us
    }


def spans_within(reading: FileReading, nominal: Span) -> dict[str, Span]:
    """The stretch of each channel that lies within `nominal`."""
    spans = {
        one.name: Span(start_us=max(one.start_us, nominal.start_us), end_us=min(one.end_us, nominal.end_us))
        for one in reading.channels
        if max(one.start_us, nominal.start_us) < min(one.end_us, nominal.end_us)
    }
    if not spans:
        raise InputError("the file has no samples in the range chosen as nominal")
    return spans


def import_file(
    context: Context,
    inflow: Inflow,
    reading: FileReading,
    by: Actor,
    nominal_rows: int | None = None,
    label: str = "",
    progress: OnProgress | None = None,
    nominal: Span | None = None,
    replacing: bool = False,
) -> ImportReport:
    names = [channel.name for channel in reading.channels]
    if nominal_rows and nominal_rows > (limit := context.settings.largest_nominal):
        raise InputError(f"{nominal_rows:,} nominal rows are too many; the limit (largest_nominal) is {limit:,}")
    if nominal and nominal_rows is not None:
        raise InputError("choose either the nominal rows or a nominal range, not both")
    spans = {} if nominal_rows is None else nominal_spans(reading, nominal_rows)
    spans = spans_within(reading, nominal) if nominal else spans

    def prepare(live: LiveState, db: Db, now_us: int) -> tuple[Import, int, list[str]]:
        held, channels = _hold(live, spans), live.channels
        channels.first_import |= set(names)
        channels.first_import -= {n for n in names if n in channels.ids and channels.samples[channels.ids[n]]}
        live.alarms.log(now_us, by, "import", label)
        imports.save(db, begun := Import(imports.next_id(db), label, now_us, by.name))
        return begun, alarms.last_alarm_id(db), held

    begun, last_alarm, held = context.write(prepare)
    stored = replaced = duplicates = rejected = 0
    unjudged: Counter[str] = Counter()
    rejections: list[Rejection] = []
    for batch in reading.batches():
        if replacing and len(batch):
            replaced += context.write(partial(_overwrite, begun.id, batch))
        receipt = inflow.ingest(replace(batch, import_id=begun.id), "import", "history")
        unjudged += Counter({"ahead": receipt.ahead, **receipt.unjudged})
        stored, duplicates = stored + receipt.stored, duplicates + receipt.duplicates
        rejected += len(receipt.rejected)
        rejections += receipt.rejected[: SHOWN_REJECTIONS - len(rejections)]
        if progress:
            progress(min((stored + duplicates) / max(reading.samples, 1), 1.0))
    context.write(lambda live, db, now_us: _release(live, held, names))
    while context.write(_learn_some):
        pass
    context.write(lambda live, db, now_us: live.judge_waiting(db, now_us, set(map(asset_of, names))))
    done = Import(begun.id, label, begun.time_us, by.name, "done", stored, replaced, duplicates - replaced, rejected)
    context.write(lambda live, db, now_us: imports.save(db, done))

    with context.read() as db:
        raised = alarms.count_newer(db, last_alarm, names)
        wanted = set(names)
        learning = [s for s in fleet.list_statuses(db, FleetFilter(states=("learning",)), None, 0) if s.name in wanted]
    notes = list(reading.notes)
    if kept := [name for name in spans if name not in held]:
        notes.append(
            f"The nominal rows were not used for {_some(kept)}, which already had a model. Refit to change it."
        )
    if learning:
        notes.append(
            f"The file is too short to finish learning {_some([status.name for status in learning])}: that takes "
            f"{context.settings.learn_samples:,} usable samples, and the first of these has "
            f"{learning[0].learned_samples:,}. Send more, or import again and choose the nominal rows."
        )
        notes += [f'"{status.name}": {status.note}' for status in learning[:NAMED] if status.note]
    return ImportReport(
        names, stored, done.duplicates, rejected, rejections, raised, notes, done.id, replaced, unjudged
    )


def _overwrite(import_id: int, batch: Batch, live: LiveState, db: Db, now_us: int) -> int:
    channel = np.array([live.channels.ids.get(name, -1) for name in batch.names])[batch.channel]
    offered = {"channel": channel, "time_us": batch.time_us, "value": batch.value, "good": batch.good}
    return imports.overwrite(db, import_id, {**offered, "place": np.arange(len(batch))})


def _hold(live: LiveState, spans: dict[str, Span]) -> list[str]:
    """Keep these channels from learning until all of their nominal rows are in."""
    live.add_channels(list(spans))
    note = "It waits for an import to finish. If that broke off, import the file again."
    held = [name for name in spans if live.watches.ids.get(name) in live.watches.learning]
    held = [name for name in held if live.watches.named(name).model is None]  # and not waiting for its asset to grow
    for name in held:
        chosen = {"learn_from_us": spans[name].start_us, "learn_until_us": spans[name].end_us}
        live.watches.update(live.watches.named(name), retry_at=NEVER, note=note, **chosen)
    return held


def _release(live: LiveState, held: list[str], names: list[str]) -> None:
    live.channels.first_import -= set(names)
    for watch in map(live.watches.named, held):
        if watch.phase == "learning":
            live.watches.update(watch, retry_at=0, note="")


def _learn_some(live: LiveState, db: Db, now_us: int) -> bool:
    live.learn(db, now_us)
    return live.behind


def _some(names: list[str]) -> str:
    more = f" and {len(names) - NAMED:,} more" if len(names) > NAMED else ""
    return ", ".join(f'"{name}"' for name in names[:NAMED]) + more
