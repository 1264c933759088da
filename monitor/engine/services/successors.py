"""The models that take over when a channel leaves them. Each is fitted on the nominal data of the one before it."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import tzinfo

from monitor.core.errors import ConflictError, InputError
from monitor.core.readings import ReadingsByChannel
from monitor.engine.actor import Actor
from monitor.engine.assets.fits import AssetFit, fit_channel, fit_whole
from monitor.engine.context import Context
from monitor.engine.live.state import LiveState
from monitor.engine.services.nominal_ranges import stored_nominal
from monitor.sources.batch import asset_of
from monitor.store import assets, models, watches
from monitor.store.assets import Asset
from monitor.store.database import Db
from monitor.store.models import ModelVersion
from monitor.store.watches import Watch
from monitor.watch.config import WatchConfig
from monitor.watch.fit.fitting import fit_watch


@dataclass(frozen=True)
class Successors:
    """A fit is None where none could be made, and the watch or the asset's channels then learn afresh."""

    watches: Mapping[int, tuple[Watch, WatchConfig, tuple[ModelVersion, ReadingsByChannel] | None]]
    asset: Asset | None
    asset_fit: AssetFit | None


def without(config: WatchConfig, gone: Collection[str]) -> WatchConfig | None:
    """The settings of a watch that loses these channels. None if it has no channel left to watch."""
    if not (kept := [n for n, name in enumerate(config.channels) if name not in gone]):
        return None
    fields = {
        role: tuple(name for name in names if name not in gone)
        for role in ("channels", "covariates", "inputs", "angle")
        if isinstance(names := getattr(config, role), tuple)
    }
    run_while = tuple(one for one in config.run_while if one.channel not in gone)
    same_plant = (fields["channels"], fields["inputs"]) == (config.channels, config.inputs)
    return config.changed(
        **fields,
        run_while=run_while,
        settle=config.settle if run_while else "0s",
        tolerances=tuple(config.tolerances[n] for n in kept) if config.tolerances and kept[1:] else (),
        state_space=config.state_space if same_plant or not config.is_state_space else {},
    )


def modelled_asset(db: Db, channel: str) -> Asset | None:
    """The channel's asset, if its active model reads the channel."""
    asset = assets.find_asset(db, asset_of(channel))
    return asset if asset and asset.model and channel in assets.fitted_model(db, asset.id, asset.model).names else None


def fit_successors(context: Context, channel: str, configs: Mapping[str, WatchConfig]) -> Successors:
    """For the channel's asset, and for the watches that are to go on with these settings."""
    with context.read() as db:
        asset = modelled_asset(db, channel)
        own = [watch for watch in watches.load_watches(db) if watch.name in configs]
        fits = {watch.id: (watch, configs[watch.name], _fit_watch(db, watch, configs[watch.name])) for watch in own}
        return Successors(fits, asset, _fit_asset(db, asset, channel, context.settings.zone) if asset else None)


def _fit_watch(db: Db, watch: Watch, config: WatchConfig) -> tuple[ModelVersion, ReadingsByChannel] | None:
    if not (model := models.find_model(db, watch.id, watch.model or 0)):
        return None
    asset = assets.find_asset(db, watch.asset)
    source = (asset.id, model.asset_version) if asset and model.asset_version else (watch.id, model.version)
    nominal = stored_nominal(db, *source, config.members)
    with suppress(InputError):
        return replace(model, fitted=fit_watch(config, nominal), part=None), nominal
    return None


def _fit_asset(db: Db, asset: Asset, leaving: str, zone: tzinfo) -> AssetFit | None:
    version = assets.find_version(db, asset.id, asset.model or 0)
    assert version
    names = tuple(name for name in assets.fitted_model(db, asset.id, version.version).names if name != leaving)
    own = {w.name: w for w in watches.watches_of_asset(db, asset.name) if w.in_asset and w.model and w.name in names}
    nominal = stored_nominal(db, asset.id, version.fitted_as, names)
    if len(names) < 2 or not own or not any(map(len, nominal.values())):
        return None
    recipe = version.recipe.changed(roles={n: role for n, role in version.recipe.roles.items() if n != leaving})
    with suppress(InputError):
        fit = fit_whole(nominal, version.selection, recipe, {name: watch.config for name, watch in own.items()}, zone)
        for watch in (own[name] for name in version.refitted if name in own):  # these have nominal data of their own
            if part := models.find_model(db, watch.id, watch.model or 0):
                given = stored_nominal(db, asset.id, part.asset_version or 0, names)
                one = fit_channel(fit.fitted, recipe, watch.config, given, part.selection, zone)
                fit = replace(fit, fitted=one.fitted, parts=fit.parts | one.parts)
        return fit if fit.parts else None
    return None


def put_to_work(live: LiveState, db: Db, now_us: int, successors: Successors, by: Actor, reason: str) -> None:
    for seen, config, fit in successors.watches.values():
        watch = live.watches.named(seen.name)
        _check_unchanged(watch.name, (watch.id, watch.model), (seen.id, seen.model))
        fields = {"config_json": config.model_dump_json(), "lead": live.channels.ids[config.channels[0]]}
        if fit is None:
            phase = "off" if watch.phase == "off" else "learning"
            live.watches.halt(watch, phase=phase, model=None, in_asset=False, retry_at=0, **fields)
            continue
        number = models.next_versions(db, [watch.id])[watch.id]
        model = replace(fit[0], version=number, created_us=now_us, created_by=by.name, reason=reason)
        models.add_models(db, [(model, {live.channels.ids[name]: own for name, own in fit[1].items()})])
        live.watches.halt(watch, model=number, in_asset=False, **fields)
        if watch.phase != "off":
            live.starts.start(db, [model], now_us)
    if successors.asset:
        asset = live.assets.rows.named(successors.asset.name)
        _check_unchanged(asset.name, asset.model, successors.asset.model)
        if successors.asset_fit:
            version = live.asset_versions.add(db, asset, successors.asset_fit, by, reason, now_us)
            live.assets.activate(db, version, now_us)
        else:
            live.assets.dissolve(db, asset, now_us, f"Each channel is watched alone: {reason}.")


def _check_unchanged(name: str, now: object, before: object) -> None:
    if now != before:
        raise ConflictError(f'the model of "{name}" has changed meanwhile, so nothing was done; try again')
