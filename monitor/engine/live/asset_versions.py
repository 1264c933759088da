"""Storing a fit of an asset as its next version, with a new version for the watch of each channel that it changes."""

from monitor.engine.actor import Actor
from monitor.engine.assets.fits import AssetFit, with_channel_of
from monitor.engine.live.assets import LiveAssets
from monitor.engine.live.channels import LiveChannels
from monitor.engine.live.watches import LiveWatches
from monitor.store import assets, models
from monitor.store.assets import Asset, AssetVersion
from monitor.store.database import Db
from monitor.store.models import AssetPart, ModelVersion
from monitor.watch.asset.model import FittedAsset
from monitor.watch.asset.wording import sources


class AssetVersions:
    def __init__(self, live_channels: LiveChannels, live_watches: LiveWatches, live_assets: LiveAssets) -> None:
        self._channels, self._watches, self._assets = live_channels, live_watches, live_assets

    def add(self, db: Db, asset: Asset, fit: AssetFit, by: Actor, reason: str, now_us: int) -> AssetVersion:
        number, keys = assets.next_version(db, asset.id), {name: self._watches.ids[name] for name in fit.parts}
        numbers = models.next_versions(db, list(keys.values()))
        origin = {"created_us": now_us, "created_by": by.name, "reason": reason}
        version = AssetVersion.parse(
            {
                **origin,
                "asset": asset.id,
                "version": number,
                "selection": fit.selection,
                "nominal_end_us": fit.nominal_end_us,
                "recipe": fit.recipe,
                "watches": {name: numbers[key] for name, key in keys.items()},
                "fitted_as": number,
                "grown_from": fit.grown_from,
            }
        )
        if fit.channel:
            before = self.active(db, asset)
            same_data = fit.selection == before.selection
            changed = self._with_channel(before, fit.channel, numbers[keys[fit.channel]], same_data)
            version = changed.changed(version=number, **origin)
        assets.add_version(db, version, fit.fitted)
        nominal = {(asset.id, number, self._channels.ids[name]): own for name, own in fit.nominal.items()}
        models.add_nominal(db, nominal)
        whole = now_us, by.name, reason, fit.selection, fit.nominal_end_us
        parts = [
            ModelVersion(k, numbers[k], *whole, fit.parts[n], _part(fit.fitted, n, number)) for n, k in keys.items()
        ]
        models.add_models(db, [(part, {}) for part in parts])
        return version

    def active(self, db: Db, asset: Asset) -> AssetVersion:
        version = assets.find_version(db, asset.id, asset.model or 0)
        assert version
        return version

    def _with_channel(self, before: AssetVersion, name: str, number: int, same_data: bool) -> AssetVersion:
        members = self._assets.rows.members(self._assets.rows.by_id[before.asset])
        watches = {one.name: one.model or before.watches[one.name] for one in members if one.name in before.watches}
        refitted = sorted({*before.refitted} - {name} | (set() if same_data else {name}))
        return before.changed(watches=watches | {name: number}, refitted=refitted)

    def activate_channel(self, db: Db, part: ModelVersion, by: Actor, reason: str, now_us: int) -> None:
        """Put one channel's version to work, and leave the other channels as they are if that can be done.

        It cannot if the whole asset has been fitted anew since. The asset's version with it is then put to work.
        """
        watch = self._watches.by_id[part.watch]
        asset = self._assets.rows.named(watch.asset)
        own = assets.find_version(db, asset.id, part.asset_version or 0)
        assert own
        if watch.phase == "off":
            watch = self._watches.update(watch, phase="learning", judged_us=int(self._channels.last_us[watch.lead]))
        if not asset.model or (version := self.active(db, asset)).fitted_as != own.fitted_as:
            self._assets.activate(db, own, now_us)
            return
        wanted = self._with_channel(version, watch.name, part.version, part.selection == version.selection)
        if wanted.watches.items() <= own.watches.items():
            version = own
        elif version.watches.get(watch.name) != part.version:
            fitted, other = (assets.fitted_model(db, asset.id, one.version) for one in (version, own))
            number = assets.next_version(db, asset.id)
            version = wanted.changed(version=number, created_us=now_us, created_by=by.name, reason=reason)
            assets.add_version(db, version, with_channel_of(fitted, other, watch.name))
        config_json = part.fitted.config.model_dump_json()
        self._watches.halt(watch, in_asset=True, phase="learning", model=part.version, config_json=config_json)
        self._assets.switch_to(db, version, now_us)


def _part(fitted: FittedAsset, name: str, version: int) -> AssetPart:
    n = fitted.names.index(name)
    view = next((view for view in fitted.views if view.channel == n), None)
    expected_from = sources(fitted, view.expectations[0]) if view else None
    return AssetPart(version=version, role=fitted.profiles[n].role, expected_from=expected_from)
