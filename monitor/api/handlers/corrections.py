"""Putting mistakes right: undoing imports, and changing channels."""

from monitor.api.call import Call
from monitor.api.wire import Nothing, Page, Shown, Time, taken_from
from monitor.core.records import Record
from monitor.engine.services.changes import Change


class ListImports(Page):
    all: bool = False  # also those that were undone or have failed


class Import(Shown):
    id: int
    name: str
    time: Time = taken_from("time_us")
    by: str = taken_from("imported_by")
    stored: int
    replaced: int
    duplicates: int
    rejected: int
    state: str


class Asked(Record):
    dry_run: bool = False


class OfChannel(Asked):
    channel: str


class Rename(OfChannel):
    to: str


class Move(OfChannel):
    asset: str


class Merge(OfChannel):
    into: str


class RenameAsset(Asked):
    asset: str
    to: str


class Changed(Shown):
    """The counts and names are of what goes."""

    dry_run: bool
    effects: list[str]
    samples: int
    restored: int
    channels: list[str]
    watches: list[str]
    models: int
    alarms: int
    incidents: int


def _changed(change: Change, asked: Asked) -> Changed:
    return Changed(dry_run=asked.dry_run, **vars(change))


def imports(call: Call, asked: ListImports) -> list[Import]:
    return [Import.of(one) for one in call.engine.imports.newest(asked.limit, asked.offset, asked.all)]


def undo(call: Call, asked: Asked) -> Changed:
    return _changed(call.engine.imports.undo(call.number, call.by, asked.dry_run), asked)


def rename(call: Call, asked: Rename) -> Changed:
    return _changed(call.engine.channel_changes.rename(asked.channel, asked.to, call.by, asked.dry_run), asked)


def move(call: Call, asked: Move) -> Changed:
    return _changed(call.engine.channel_changes.move(asked.channel, asked.asset, call.by, asked.dry_run), asked)


def merge(call: Call, asked: Merge) -> Changed:
    return _changed(call.engine.channel_changes.merge(asked.channel, asked.into, call.by, asked.dry_run), asked)


def delete(call: Call, asked: OfChannel) -> Changed:
    return _changed(call.engine.channel_changes.delete(asked.channel, call.by, asked.dry_run), asked)


def retire(call: Call, asked: OfChannel) -> Changed:
    return _changed(call.engine.channel_changes.retire(asked.channel, call.by, asked.dry_run), asked)


def bring_back(call: Call, asked: OfChannel) -> Changed:
    return _changed(call.engine.channel_changes.bring_back(asked.channel, call.by, asked.dry_run), asked)


def retired(call: Call, _: Nothing) -> list[str]:
    return call.engine.channel_changes.retired()


def rename_asset(call: Call, asked: RenameAsset) -> Changed:
    return _changed(call.engine.channel_changes.rename_asset(asked.asset, asked.to, call.by, asked.dry_run), asked)
