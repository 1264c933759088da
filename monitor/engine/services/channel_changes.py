"""Renaming, merging, moving, retiring and deleting channels.

Each is one transaction. With `dry_run` it only says what it would do.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from monitor.core.errors import ConflictError, InputError, NotFoundError
from monitor.core.plurals import counted
from monitor.engine.actor import Actor, needs
from monitor.engine.context import Context, channels_named
from monitor.engine.live.evidence import store_evidence
from monitor.engine.live.state import LiveState
from monitor.engine.services.changes import Change, check_no_import, described, loaded_again, put_aside, quoted
from monitor.engine.services.fleet import switch_watch
from monitor.engine.services.importing import finish_judging
from monitor.engine.services.successors import fit_successors, modelled_asset, put_to_work, without
from monitor.sources.batch import asset_of, check_name
from monitor.store import assets, channel_changes, removal, renaming, samples, watches
from monitor.store.database import Db
from monitor.store.names import NewNames
from monitor.store.removal import Removal
from monitor.store.samples import EARLIEST_US, LATEST_US, Channel
from monitor.store.watches import Watch
from monitor.watch.config import WatchConfig

_SENDERS = "A sender that still uses the name {} makes a new channel with it."


@dataclass(frozen=True)
class _Plan:
    change: Change
    leaving: str | None = None  # the channel that its asset's model is to do without
    configs: Mapping[str, WatchConfig] = field(default_factory=dict)  # of the watches that need a new model
    going: Removal = field(default_factory=Removal)
    names: NewNames | None = None
    merging: tuple[Channel, Channel, bool] | None = None  # from, into, and whether the former's values count


class ChannelChanges:
    def __init__(self, context: Context) -> None:
        self._context = context

    @needs("configure", "rename a channel")
    def rename(self, channel: str, to: str, by: Actor, dry_run: bool = False) -> Change:
        """If the new name is of another asset, this moves the channel there."""
        check_name(to)
        return self._do(lambda db: _renaming(db, channel, to), by, "rename", to, f'from "{channel}"', dry_run)

    @needs("configure", "move a channel")
    def move(self, channel: str, asset: str, by: Actor, dry_run: bool = False) -> Change:
        """An empty `asset` is none."""
        own = channel.rpartition("/")[2]
        return self.rename(channel, f"{asset.removesuffix('/')}/{own}" if asset else own, by, dry_run)

    @needs("configure", "rename an asset")
    def rename_asset(self, asset: str, to: str, by: Actor, dry_run: bool = False) -> Change:
        """With all that lies below it."""
        if not to.strip() or to.endswith("/"):
            raise InputError("an asset's name must not be empty, or end in /")
        return self._do(lambda db: _renaming_asset(db, asset, to), by, "rename asset", to, f'from "{asset}"', dry_run)

    @needs("configure", "merge channels")
    def merge(self, channel: str, into: str, by: Actor, dry_run: bool = False) -> Change:
        """Where both have a sample at one time, that of `into` stays."""
        return self._do(lambda db: _merging(db, channel, into), by, "merge", into, f'with "{channel}"', dry_run)

    @needs("configure", "delete a channel")
    def delete(self, channel: str, by: Actor, dry_run: bool = False) -> Change:
        return self._do(lambda db: _deleting(db, channel), by, "delete", channel, "", dry_run)

    @needs("configure", "retire a channel")
    def retire(self, channel: str, by: Actor, dry_run: bool = False) -> Change:
        """Switches off every watch that reads it. Its history stays, and samples that still come are stored."""

        def command(live: LiveState, db: Db, now_us: int) -> Change:
            found, retired = channels_named(db, (channel,))[channel], channel_changes.retired(db)
            held = {key for keys in retired.values() for key in keys}
            readers = [watch for watch in _readers(db, channel) if watch.phase != "off" or watch.id in held]
            if channel in retired:
                raise ConflictError(f'"{channel}" is retired already')
            effects = [f'Keeps the history of "{channel}", but no longer judges it or minds its silence.']
            if active := sum(len(live.alarms.active(watch.name)) for watch in readers):
                effects.append(f"Closes {counted(active, 'active alarm')}.")
            if others := [watch.name for watch in readers if watch.name != channel]:
                effects.append(f"Also switches off {quoted(others)}, which cannot do without it.")
            if not dry_run:
                live.alarms.log(now_us, by, "retire", channel)
                for watch in readers:
                    switch_watch(live, db, now_us, watch.name, False, by, f'The channel "{channel}" is retired.')
                channel_changes.retire(db, found.id, [watch.id for watch in readers])
            return Change(effects)

        return self._context.write(command)

    @needs("configure", "bring back a channel")
    def bring_back(self, channel: str, by: Actor, dry_run: bool = False) -> Change:
        """Ends its retirement."""

        def command(live: LiveState, db: Db, now_us: int) -> Change:
            found, retired = channels_named(db, (channel,))[channel], channel_changes.retired(db)
            if channel not in retired:
                raise ConflictError(f'"{channel}" is not retired')
            keys = {*retired.pop(channel)}.difference(*retired.values())
            names = sorted(live.watches.by_id[key].name for key in keys)
            if not dry_run:
                live.alarms.log(now_us, by, "bring back", channel)
                for name in names:
                    switch_watch(live, db, now_us, name, True, by, "")
                channel_changes.bring_back(db, found.id)
            switched = [f"Switches on {quoted(names)}. What came meanwhile is not judged."] if names else []
            return Change([f'Ends the retirement of "{channel}".', *switched])

        return self._context.write(command)

    def retired(self) -> list[str]:
        with self._context.read() as db:
            return list(channel_changes.retired(db))

    def _do(self, plan: Callable[[Db], _Plan], by: Actor, action: str, subject: str, note: str, dry: bool) -> Change:
        with self._context.read() as db:
            seen = plan(db)
        if dry:
            return seen.change
        successors = fit_successors(self._context, seen.leaving, seen.configs) if seen.leaving else None

        def command(live: LiveState, db: Db, now_us: int) -> Change:
            now = plan(db)
            if (now.leaving, now.configs, now.going.versions) != (seen.leaving, seen.configs, seen.going.versions):
                raise ConflictError("its watches or models have changed meanwhile, so nothing was done; try again")
            for watch in now.going.watches:  # or it would learn a model of its own as it leaves its asset's
                live.watches.halt(watch, phase="off")
            if successors:
                put_to_work(live, db, now_us, successors, by, f"{now.leaving} has left the model")
            put_aside(live, db, now_us, now.going, "its channel was removed")
            after = _apply(live, db, now_us, now)
            after.alarms.log(now_us, by, action, subject, f"{note}. {' '.join(now.change.effects)}".lstrip(". "))
            after.flush(db, now_us)
            return now.change

        change = self._context.write(command)
        if seen.leaving:
            finish_judging(self._context, [subject, seen.leaving, *seen.configs])
        return change


def _apply(live: LiveState, db: Db, now_us: int, plan: _Plan) -> LiveState:
    # The output of the models that go cannot be made again afterwards.
    staying = {key for key, _ in plan.going.versions} & live.watches.by_id.keys() - {w.id for w in plan.going.watches}
    list(store_evidence(db, dict.fromkeys(staying, (EARLIEST_US, LATEST_US))))
    if plan.merging:
        source, into, overwrite = plan.merging
        channel_changes.move_samples(db, source.id, into.id, overwrite)
    # Putting the successors to work may have raised more alarms.
    gone = removal.alarms_on(db, (c.name for c in plan.going.channels), (w.name for w in plan.going.watches))
    removal.pass_to_active(db, plan.going.versions)
    removal.remove(db, replace(plan.going, alarms=gone))
    moved = plan.leaving if plan.leaving and not plan.going.channels else None
    if moved:
        removal.part_from_asset(db, moved)
    if names := plan.names:
        own = watches.load_watches(db)
        readers = [watch for watch in own if names.channels.keys() & watch.config.members]
        renaming.rename(db, names, [watch.id for watch in readers], {asset_of(name) for name in names.channels})
        removal.remove_empty_assets(db)
    after = loaded_again(live, db)
    if plan.merging and source.first_us is not None and source.last_us is not None:
        after.replays.samples_changed(db, {into.id: (source.first_us, source.last_us)}, now_us, new=True)
    if moved and names and (watch := after.watches.named(names.watches.get(moved, moved))).model is None:
        after.assets.add_channel(watch)
    return after


def _readers(db: Db, channel: str) -> list[Watch]:
    return [watch for watch in watches.load_watches(db) if channel in watch.config.members]


def _new_names(db: Db, channels: Mapping[str, str], own: Mapping[str, str], whole: Mapping[str, str]) -> NewNames:
    check_no_import(db, [*channels, *channels.values()])
    everyone = [one.name for one in samples.list_channels(db, None, 0)]
    return NewNames(channels, own, whole, everyone)


def _renaming(db: Db, channel: str, to: str) -> _Plan:
    found = channels_named(db, (channel,))[channel]
    if to == channel:
        raise InputError(f'"{channel}" has that name already')
    if samples.find_channels(db, [to]):
        raise ConflictError(f'there is already a channel named "{to}"; choose another name, or merge the two')
    if watches.find_watch(db, to):
        raise ConflictError(f'there is already a watch named "{to}"; choose another name')
    own = min((watch for watch in _readers(db, channel) if watch.lead == found.id), key=lambda watch: watch.id)
    names = _new_names(db, {channel: to}, {own.name: to}, {})
    effects, senders = (
        [f'Renames "{channel}" to "{to}", with its history and alarms.'],
        _SENDERS.format(quoted([channel])),
    )
    if asset_of(to) == own.asset:
        return _Plan(Change([*effects, senders]), names=names)
    after = _asset_effects(db, channel)
    if own.in_asset and own.model:
        after.append("It gets a model of its own, fitted on the same nominal data.")
    if (other := assets.find_asset(db, asset_of(to))) and other.model:
        after.append(f'It is watched alone until the model of "{other.name}" is fitted again.')
    going = Removal(versions=removal.with_dependents(db, removal.asset_versions_reading(db, [channel])))
    configs = {own.name: own.config} if own.in_asset else {}
    return _Plan(described(db, going, 0, effects, [*after, senders]), channel, configs, going, names)


def _renaming_asset(db: Db, asset: str, to: str) -> _Plan:
    def renamed(names: list[str]) -> dict[str, str]:
        return {n: check_name(to + n[len(asset) :]) for n in names if n.startswith(f"{asset}/")}

    everyone = watches.load_watches(db)
    channels = renamed([one.name for one in samples.list_channels(db, None, 0)])
    if not (own := renamed([watch.name for watch in everyone])):
        raise NotFoundError(f'there is no asset named "{asset}"')
    if any(watch.name.startswith(f"{to}/") for watch in everyone):
        raise ConflictError(f'there is already an asset named "{to}"; move or merge the channels one by one')
    whole = {asset: to} | renamed([watch.asset for watch in everyone])
    effects = [
        f'Renames "{asset}" to "{to}", and its {counted(len(channels), "channel")}, with their models and alarms.',
        "A sender that still uses the old names makes new channels with them.",
    ]
    return _Plan(Change(effects), names=_new_names(db, channels, own, whole))


def _asset_effects(db: Db, channel: str) -> list[str]:
    asset = modelled_asset(db, channel)
    if not asset:
        return []
    return [
        f'Fits the rest of "{asset.name}" again without it, on the same nominal data.',
        "Of their earlier detector output, the charts keep only the extremes and all that lies around alarms.",
    ]


def _deleting(db: Db, channel: str) -> _Plan:
    found = channels_named(db, (channel,))[channel]
    return _removing(db, found, found.samples, [], [_SENDERS.format(quoted([channel]))] if found.live else [])


def _removing(db: Db, channel: Channel, lost: int, before: list[str], after: list[str]) -> _Plan:
    check_no_import(db, [channel.name])
    readers = _readers(db, channel.name)
    configs = {watch.name: config for watch in readers if (config := without(watch.config, [channel.name]))}
    ending = [watch for watch in readers if watch.name not in configs]
    ended = removal.alarms_on(db, [channel.name], (watch.name for watch in ending))
    going = Removal([channel], ending, removal.versions_reading(db, [channel], ending), ended)
    effects = _asset_effects(db, channel.name)
    if configs:
        effects.append(f"Fits {quoted(configs)} again without it, on the same nominal data.")
    return _Plan(described(db, going, lost, before, [*effects, *after]), channel.name, configs, going)


def _merging(db: Db, channel: str, into: str) -> _Plan:
    if channel == into:
        raise InputError("a channel cannot be merged into itself")
    source, target = channels_named(db, (channel, into)).values()
    check_no_import(db, [channel, into])
    if source.unit and target.unit and source.unit != target.unit:
        raise ConflictError(
            f'"{channel}" is in {source.unit}, and "{into}" in {target.unit}. Merging converts no value; if they are '
            "the same unit, give both the same label first"
        )
    shared, differing = channel_changes.count_shared_times(db, source.id, target.id)
    before = [f'Moves {counted(source.samples - shared, "sample")} from "{channel}" to "{into}", to be judged there.']
    if shared:
        before.append(f'At {counted(shared, "time")} both have one ({differing:,} differ); that of "{into}" stays.')
    senders = [_SENDERS.format(quoted([channel]))] if source.live else []
    own, (other, *more) = watches.find_watch(db, channel), _readers(db, into)
    # A sender has changed a channel's name, and the new channel still learns: the old one's model and alarms go on.
    if own and own.model and own.lead == source.id and not (other.model or more) and own.asset == other.asset:
        plan = _removing(db, target, shared, before, senders)
        kept = f'"{into}" has no model yet, so it takes over the models, limits and alarms of "{channel}".'
        change = replace(plan.change, effects=[*before, kept, *senders], channels=[channel], watches=[channel])
        names = _new_names(db, {channel: into}, {channel: into}, {})
        return replace(plan, change=change, names=names, merging=(target, source, True))
    return replace(_removing(db, source, shared, before, senders), merging=(source, target, False))
