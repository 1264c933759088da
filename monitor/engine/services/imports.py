"""Listing and undoing imports."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from monitor.core.errors import ConflictError, NotFoundError
from monitor.core.plurals import counted
from monitor.engine.actor import Actor, needs
from monitor.engine.context import Context
from monitor.engine.live.state import LiveState
from monitor.engine.services.changes import Change, check_no_import, described, loaded_again, put_aside, quoted
from monitor.engine.services.going_back import GoingBack
from monitor.engine.services.importing import finish_judging, mark_broken_off
from monitor.engine.services.successors import without
from monitor.sources.files import FileReading
from monitor.store import imports, removal, samples, undoing, watches
from monitor.store.database import Db
from monitor.store.imports import Import
from monitor.store.passed_over import PassedOver, count_passed_over
from monitor.store.removal import Removal
from monitor.store.undoing import Held
from monitor.watch.selection import Span

MOST_COUNTED = 2_000_000  # samples; counting takes about a second for each million


@dataclass(frozen=True)
class _Plan:
    subject: Import
    change: Change
    channels: list[str]
    held: Sequence[Held]
    going: Removal
    back: GoingBack


class Imports:
    def __init__(self, context: Context) -> None:
        self._context = context
        with context.read() as db:
            unfinished = imports.running(db)
        for import_id in unfinished:
            mark_broken_off(context, import_id)

    def newest(self, limit: int | None = None, offset: int = 0, everything: bool = False) -> list[Import]:
        """Those that were undone or have failed come only with `everything`."""
        with self._context.read() as db:
            return imports.list_imports(db, everything, limit, offset)

    def find(self, import_id: int) -> Import:
        with self._context.read() as db:
            return _numbered(db, import_id)

    def passed_over(self, reading: FileReading) -> PassedOver | None:
        """What has become of the samples in an imported file's time. None if the file is too large to count them."""
        if not reading.channels or reading.samples > MOST_COUNTED:
            return None
        start_us, end_us = min(one.start_us for one in reading.channels), max(one.end_us for one in reading.channels)
        with self._context.read() as db:
            return count_passed_over(db, [one.name for one in reading.channels], Span(start_us=start_us, end_us=end_us))

    @needs("configure", "undo an import")
    def undo(self, import_id: int, by: Actor, dry_run: bool = False) -> Change:
        """Remove what it stored and what followed from that, in one transaction. `dry_run` only says what would go."""
        if dry_run:
            with self._context.read() as db:
                return _plan(db, import_id).change

        def command(live: LiveState, db: Db, now_us: int) -> _Plan:
            plan = _plan(db, import_id)
            put_aside(live, db, now_us, plan.going, "the import that it came from was undone")
            spans = {one.channel: (one.first_us, one.last_us) for one in plan.held}
            undoing.take_out_samples(db, import_id, spans)
            # No watch has seen those that were still ahead of the clock.
            ends_us = live.channels.last_us.tolist()
            seen = {n: (first, min(last, ends_us[n])) for n, (first, last) in spans.items() if first <= ends_us[n]}
            again = plan.back.apply(db, seen)
            removal.remove(db, plan.going)
            undoing.forget(db, import_id, plan.back.keys)
            after = loaded_again(live, db)
            plan.back.resume(after)
            after.replays.samples_changed(db, {n: span for n, span in again.items() if n in after.channels}, now_us)
            after.alarms.log(now_us, by, "undo import", plan.subject.name, " ".join(plan.change.effects))
            after.flush(db, now_us)
            return plan

        plan = self._context.write(command)
        finish_judging(self._context, plan.channels)
        return plan.change


def _numbered(db: Db, import_id: int) -> Import:
    if found := imports.find_import(db, import_id):
        return found
    raise NotFoundError(f"there is no import {import_id}")


def _plan(db: Db, import_id: int) -> _Plan:
    one = _numbered(db, import_id)
    if one.state in ("undone", "failed"):
        why = "has been undone already" if one.state == "undone" else "stored nothing, so there is nothing to undo"
        raise ConflictError(f"import {import_id} {why}")
    existed, held = undoing.channels_before(db, import_id), undoing.held(db, import_id)
    ids = {own.channel for own in held}
    touched = [own for own in samples.list_channels(db, None, 0) if own.name in existed or own.id in ids]
    names = [own.name for own in touched]
    check_no_import(db, [*existed, *names])
    staying = undoing.with_other_samples(db, import_id, [own.id for own in touched])
    channels = [own for own in touched if not (existed.get(own.name, True) or own.id in staying)]

    gone, everyone = {own.name for own in channels}, watches.load_watches(db)
    ending = [w for w in everyone if gone.intersection(w.config.members) and not without(w.config, gone)]
    others = sorted({*everyone} - {*ending}, key=lambda watch: watch.id)
    fitted = removal.with_dependents(db, undoing.versions_from(db, one))
    versions = fitted | removal.versions_reading(db, channels, ending)
    back = GoingBack(db, import_id, others, versions, held, gone)
    alarms = undoing.alarms_from(db, one, versions) | removal.alarms_on(db, gone, (watch.name for watch in ending))
    going = Removal(channels, ending, versions, alarms)

    restored = sum(own.replacing for own in held)
    before = [f"Gives {counted(restored, 'sample')} the value from before."] if restored else []
    after = back.effects()
    if later := undoing.overlapping(db, import_id):
        files = quoted([own.name for own in later])
        after.append(f"Samples that {files} had too were stored only once, and go. Import that again to get them back.")
    change = described(db, going, sum(own.samples for own in held) - restored, before, after)
    change = replace(change, restored=restored, effects=change.effects or ["Nothing has come from it."])
    return _Plan(one, change, names, held, going, back)
