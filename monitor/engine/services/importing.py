"""Bringing a file's history into the store, by the same path as live samples."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from monitor.core.errors import ConflictError, InputError, UnavailableError
from monitor.core.plurals import counted
from monitor.engine.actor import Actor
from monitor.engine.context import Context, OnProgress
from monitor.engine.live.learning_data import NEVER
from monitor.engine.live.state import LiveState
from monitor.engine.live.units import conversion_notes, in_channel_units
from monitor.engine.services.changes import quoted
from monitor.engine.services.inflow import Inflow
from monitor.engine.settings import FEWEST_NOMINAL_SAMPLES
from monitor.sources.batch import Batch, Rejection, asset_of
from monitor.sources.files import FileReading
from monitor.store import alarms, fleet, imports, samples, undoing
from monitor.store.database import Columns, Db
from monitor.store.fleet import FleetFilter
from monitor.store.imports import Import, ImportState
from monitor.store.provisional import PROVISIONAL_NOTE
from monitor.watch.selection import Span

SHOWN_REJECTIONS = 100
NAMED = 3
_WAYS_OUT = (
    " To overwrite stored values, import the file with --replace (on the Data page: Replace the stored values). "
    "To take an earlier import back, undo it."
)
_UNJUDGED = {
    "ahead": "dated ahead of the clock, until their time comes",
    "learning": "of watches that are still learning",
    "off": "of watches that are switched off",
    "failed": "of watches that have failed",
}

Nominal = Span | Mapping[str, Span]  # a stretch to learn from, or one for each asset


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
    # Of the stored samples, how many are not judged, by reason: `ahead`, `learning`, `off` or `failed`.
    unjudged: Mapping[str, int] = field(default_factory=dict)


@dataclass
class _Tally:
    stored: int = 0
    replaced: int = 0
    duplicates: int = 0
    rejected: int = 0
    rejections: list[Rejection] = field(default_factory=list)
    refusal: Rejection | None = None  # the first sample that could be read, and not stored
    conflicts: bool = False  # some sample differs from a stored one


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


def spans_within(reading: FileReading, nominal: Nominal) -> dict[str, Span]:
    """The stretch of each channel that lies within `nominal`."""
    spans = {
        one.name: Span(start_us=start_us, end_us=end_us)
        for one in reading.channels
        if (own := nominal if isinstance(nominal, Span) else nominal.get(asset_of(one.name)))
        if (start_us := max(one.start_us, own.start_us)) < (end_us := min(one.end_us, own.end_us))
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
    nominal: Nominal | None = None,
    replacing: bool = False,
) -> ImportReport:
    names = [channel.name for channel in reading.channels]
    if nominal_rows and nominal_rows > (limit := context.settings.largest_nominal):
        raise InputError(f"{nominal_rows:,} nominal rows are too many; the limit (largest_nominal) is {limit:,}")
    if nominal and nominal_rows is not None:
        raise InputError("choose either the nominal rows or a nominal range, not both")
    spans = {} if nominal_rows is None else nominal_spans(reading, nominal_rows)
    spans = spans_within(reading, nominal) if nominal else spans

    def prepare(live: LiveState, db: Db, now_us: int) -> tuple[Import, list[str]]:
        begun = Import(imports.next_id(db), label, now_us, by.name, after_alarm=alarms.last_alarm_id(db))
        undoing.note_before(db, begun.id, {one.name: one.unit for one in reading.channels}, _keys_of(live, names))
        held, channels = _hold(live, spans), live.channels
        channels.first_import |= set(names)
        channels.first_import -= {n for n in names if n in channels.ids and channels.samples[channels.ids[n]]}
        live.alarms.log(now_us, by, "import", label)
        imports.save(db, begun := replace(begun, chose_nominal=bool(held)))
        return begun, held

    begun, held = context.write(prepare)
    try:
        tally = _store(context, inflow, reading, begun.id, replacing, progress)
        context.write(lambda live, db, now_us: _release(live, held, names))
        finish_judging(context, names)
        # Choosing nominal rows for samples that are stored already is worth an import by itself.
        failed = bool(tally.refusal) and not (tally.stored or tally.replaced or (held and tally.duplicates))
        context.write(partial(_conclude, begun, tally, failed))
    except BaseException:
        mark_broken_off(context, begun.id)
        raise
    if tally.refusal and failed:
        raise ConflictError(
            f"nothing was stored, and {counted(tally.rejected, 'sample')} rejected; line {tally.refusal.index}: "
            f"{tally.refusal.reason}.{_WAYS_OUT * tally.conflicts}"
        )

    with context.read() as db:
        raised = alarms.count_newer(db, begun.after_alarm, names)
        wanted = set(names)
        statuses = [status for status in fleet.list_statuses(db, FleetFilter(), None, 0) if status.name in wanted]
        unjudged = imports.count_unjudged(db, begun.id)
        notes = [*reading.notes, *conversion_notes(db, {one.name: one.unit for one in reading.channels})]
    learning = [status for status in statuses if status.state == "learning"]
    if provisional := [status.name for status in statuses if status.note == PROVISIONAL_NOTE]:
        notes.append(
            f"Only gross faults were looked for in {quoted(provisional)}: the model is provisional until it has "
            f"{context.settings.learn_samples:,} usable samples. Send more, or refit it on a healthy range."
        )
    if tally.conflicts:
        notes.append(f"Some samples were rejected because other values are stored at their times.{_WAYS_OUT}")
    if kept := [name for name in spans if name not in held]:
        notes.append(
            f"The nominal rows were not used for {quoted(kept)}, which already had a model. Refit to change it."
        )
    notes += [f"Not judged: {counted(count, 'sample')} {_UNJUDGED[why]}." for why, count in unjudged.items()]
    if learning:
        notes.append(
            f"The file is too short to finish learning {quoted([status.name for status in learning])}: that takes "
            f"{context.settings.learn_samples:,} usable samples, and the first of these has "
            f"{learning[0].learned_samples:,}. Send more, or import again and choose the nominal rows."
        )
        notes += [f'"{status.name}": {status.note}' for status in learning[:NAMED] if status.note]
    counts = tally.stored, tally.duplicates, tally.rejected
    return ImportReport(names, *counts, tally.rejections, raised, notes, begun.id, tally.replaced, unjudged)


def finish_judging(context: Context, channels: Collection[str]) -> None:
    """Returns once the watches of these channels have learned what they can, and judged all that is stored."""
    while True:
        while context.write(_learn_some):
            pass
        context.wait_for_replays(channels)
        # An asset that catches up may stop to grow.
        if not context.write(_learn_some):
            break
    context.wait_for_replays(channels)
    context.write(lambda live, db, now_us: live.judge_waiting(db, now_us, set(map(asset_of, channels))))


def mark_broken_off(context: Context, import_id: int) -> None:
    """If the store cannot take that now, it is done at the next start."""
    with suppress(UnavailableError):
        context.write(lambda live, db, now_us: imports.break_off(db, import_id, alarms.last_alarm_id(db)))


def _keys_of(live: LiveState, names: Collection[str]) -> set[int]:
    """The watches and assets that samples of these channels may change."""
    assets = {*map(asset_of, names)} & live.assets.rows.ids.keys()
    readers = {key for name in names for key in live.watches.readers.get(live.channels.ids.get(name, -1), ())}
    fellows = {watch.id for asset in assets for watch in live.watches.named_in(asset)}
    return readers | fellows | {live.assets.rows.ids[asset] for asset in assets}


def _store(
    context: Context, inflow: Inflow, reading: FileReading, import_id: int, replacing: bool, progress: OnProgress | None
) -> _Tally:
    tally = _Tally()
    for batch in reading.batches():
        replaced = context.write(partial(_overwrite, import_id, batch)) if replacing and len(batch) else 0
        receipt = inflow.ingest(replace(batch, import_id=import_id), "import", "history")
        tally.stored, tally.replaced = tally.stored + receipt.stored, tally.replaced + replaced
        tally.duplicates += max(receipt.duplicates - replaced, 0)
        tally.rejected += len(receipt.rejected)
        tally.rejections += receipt.rejected[: SHOWN_REJECTIONS - len(tally.rejections)]
        if len(receipt.rejected) > len(batch.rejected):
            unreadable = set(batch.rejected)
            refused = [one for one in receipt.rejected if one not in unreadable]
            tally.refusal = tally.refusal or refused[0]
            tally.conflicts |= not replacing and _conflicts(context, batch, import_id)
        if progress:
            progress(min((tally.stored + tally.replaced + tally.duplicates) / max(reading.samples, 1), 1.0))
    return tally


def _offered(batch: Batch, ids: Mapping[str, int]) -> Columns:
    channel = np.array([ids.get(name, -1) for name in batch.names], np.int64)[batch.channel]
    place = np.arange(len(batch))
    return {"channel": channel, "time_us": batch.time_us, "value": batch.value, "good": batch.good, "place": place}


def _conflicts(context: Context, batch: Batch, import_id: int) -> bool:
    with context.read() as db:
        ids = {name: one.id for name, one in samples.find_channels(db, batch.names).items()}
        return imports.any_differ(db, import_id, _offered(batch, ids))


def _overwrite(import_id: int, batch: Batch, live: LiveState, db: Db, now_us: int) -> int:
    value, wrong_unit = in_channel_units(db, live.channels, batch)
    offered = _offered(replace(batch, value=value), live.channels.ids)
    offered["channel"][list(wrong_unit)] = -1
    if not imports.any_differ(db, import_id, offered):
        return 0
    # A restart replays the stored samples that no saved state has seen, and must not meet other values there.
    live.watches.save_all()
    live.flush(db, now_us)
    count, spans = imports.overwrite(db, import_id, offered)
    live.channels.note_latest(imports.latest_values(db, spans))
    live.replays.samples_changed(db, spans, now_us)
    return count


def _conclude(begun: Import, tally: _Tally, failed: bool, live: LiveState, db: Db, now_us: int) -> None:
    counts = {name: getattr(tally, name) for name in ("stored", "replaced", "duplicates", "rejected")}
    state: ImportState = "failed" if failed and not begun.chose_nominal else "done"
    imports.save(db, replace(begun, state=state, last_alarm=alarms.last_alarm_id(db), **counts))
    if state == "failed":
        undoing.forget_before(db, begun.id)


def _hold(live: LiveState, spans: dict[str, Span]) -> list[str]:
    """Keep these channels from learning until all of their nominal rows are in."""
    live.add_channels(list(spans))
    note = "It waits for an import to finish. If that broke off, undo it or import the file again."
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
