"""The fits that assets ask for by themselves: a first model, a channel's new normal, and growth."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial

from monitor.core.readings import Readings
from monitor.engine.actor import SYSTEM
from monitor.engine.assets.fits import AssetFit, suits_asset
from monitor.engine.assets.growth import Growth, Refused
from monitor.engine.assets.learning import Alone, AssetOutcome, FirstFit, Relearning, Waiting, try_after_courses
from monitor.engine.live.asset_versions import AssetVersions
from monitor.engine.live.assets import LiveAssets
from monitor.engine.live.channels import LiveChannels
from monitor.engine.live.learning_data import NEVER, PendingFit, pending_fits, put_off
from monitor.engine.live.provisional import ProvisionalWatches
from monitor.engine.live.watches import LiveWatches
from monitor.engine.settings import Settings
from monitor.store import assets, models, samples
from monitor.store.assets import Asset, Recipe
from monitor.store.database import Db
from monitor.store.watches import Watch
from monitor.watch.fit.provisional import Course
from monitor.watch.selection import Selection

_APART = "Its channels did not come together, so each is watched alone. Fit an asset model to judge them as one."

Tried = tuple[dict[str, Course], AssetOutcome | Refused]  # with the provisional models that come before it


@dataclass(frozen=True)
class DueAsset:
    asset: Asset
    watches: list[Watch]  # those that the fit is for


@dataclass(frozen=True)
class PendingAssetFit:
    asset: Asset  # as it stood when the samples were read
    channels: dict[str, PendingFit]  # none for growth
    attempt: Callable[[], Tried]


class AssetLearner:
    def __init__(
        self,
        live_channels: LiveChannels,
        live_watches: LiveWatches,
        live_assets: LiveAssets,
        versions: AssetVersions,
        provisional: ProvisionalWatches,
        settings: Settings,
    ) -> None:
        self._channels, self._watches, self._assets, self._versions = live_channels, live_watches, live_assets, versions
        self._rows, self._provisional, self._settings = live_assets.rows, provisional, settings

    def awaits(self, db: Db, watch: Watch) -> bool:
        """Whether a watch that has a provisional model is to finish learning within its asset's model."""
        if watch.asset not in self._rows.ids or watch.learn_until_us is not None or not suits_asset(watch.config):
            return False
        if (asset := self._rows.named(watch.asset)).model:
            return watch.name in self._versions.active(db, asset).watches
        return self._settings.assets.learn and watch.name == watch.config.channels[0] and not asset.note

    def due(self, ready: Sequence[Watch], away: Collection[int]) -> list[DueAsset]:
        """`ready` are the watches of assets that have enough samples for a try; `away` the assets being fitted."""
        by_asset = defaultdict(list)
        for watch in ready:
            if watch.model is None:
                by_asset[self._rows.ids[watch.asset]].append(watch)
        due = []
        for key in sorted({*by_asset, *self._rows.growing}.difference(away)):
            asset = self._rows.by_id[key]
            learning = [watch for watch in self._rows.members(asset) if watch.phase == "learning"]
            if asset.model:
                due.append(DueAsset(asset, learning if asset.growing else by_asset[key][:1]))
            else:  # an import that broke off must not keep its asset's other channels waiting
                due.append(DueAsset(asset, [watch for watch in learning if watch.retry_at != NEVER]))
        return due

    def pending(self, db: Db, due: DueAsset) -> PendingAssetFit:
        asset, zone = due.asset, self._settings.zone
        if asset.growing:
            return PendingAssetFit(asset, {}, partial(_grow, self._growth(db, asset)))
        # The rows that a user chose may end a little earlier for one channel than for the next.
        ends_us = [watch.learn_until_us for watch in due.watches if watch.learn_until_us is not None]
        widened = [w if w.learn_until_us is None else replace(w, learn_until_us=max(ends_us)) for w in due.watches]
        channels, chosen_rows = {}, {}
        for watch, one in zip(due.watches, pending_fits(db, self._channels, widened, self._settings), strict=True):
            request = one.request
            if watch.learn_until_us is not None:
                request = replace(
                    request, chosen=(chosen := Selection.between(watch.learn_from_us, watch.learn_until_us))
                )
                chosen_rows[watch.name] = len(chosen.pick(request.readings[watch.name]))
            channels[watch.name] = PendingFit(watch, request, one.seen)
        requests = {name: one.request for name, one in channels.items()}
        known = {watch.name: self._provisional.known(db, watch) for watch in due.watches}
        if asset.model is None:
            recipe, most = Recipe(settings=self._settings.detection), self._settings.assets.most_channels
            first = FirstFit(requests, recipe, zone, self._assets.wait_us(asset), most, chosen_rows)
            return PendingAssetFit(asset, channels, partial(try_after_courses, first, known))
        ((name, request),) = requests.items()
        fitted, time_us = assets.fitted_model(db, asset.id, asset.model), request.readings[name].time_us
        others = self._read(db, fitted.names, int(time_us[0]) - 1, int(time_us[-1])) if len(time_us) else {}
        recipe = self._versions.active(db, asset).recipe
        again = Relearning(request, others, fitted, recipe, zone)
        return PendingAssetFit(asset, channels, partial(try_after_courses, again, known))

    def _growth(self, db: Db, asset: Asset) -> Growth:
        version, window = self._versions.active(db, asset), self._assets.growth.window(asset)
        fitted = assets.fitted_model(db, asset.id, version.version)
        first = assets.fitted_model(db, asset.id, version.grown_from) if version.grown_from else fitted
        stored = models.nominal_samples(db, asset.id, version.fitted_as)
        nominal = {name: stored.get(self._channels.ids[name], Readings.empty()) for name in fitted.names}
        configs = {watch.name: watch.config for watch in self._rows.members(asset)}
        from_us = max(2 * window.start_us - window.end_us, first.end_us, asset.calm_from_us)
        recent = self._read(db, fitted.names, from_us, self._assets.growth.quiet_until_us(asset))
        return Growth(version, fitted, first, nominal, configs, window, recent, self._settings.zone)

    def _read(self, db: Db, names: Sequence[str], after_us: int, through_us: int) -> dict[str, Readings]:
        stored = samples.read(db, {self._channels.ids[name]: after_us for name in names}, through_us)
        return {self._channels.names[channel]: own for channel, own in stored.items()}

    def conclude(self, pending: PendingAssetFit, db: Db, tried: Tried, now_us: int) -> None:
        asset, (courses, outcome) = self._rows.by_id[pending.asset.id], tried
        changed = any(one.watch != self._watches.by_id[one.watch.id] for one in pending.channels.values())
        if changed or (asset.model, asset.growing) != (pending.asset.model, pending.asset.growing):
            return  # somebody has changed it meanwhile
        if isinstance(outcome, Waiting):
            for name, not_yet in outcome.channels.items():
                put_off(self._watches, pending.channels[name], not_yet)
        for name, course in courses.items():
            self._provisional.run(db, pending.channels[name], course, now_us)
        if isinstance(outcome, Refused):
            self._assets.start(db, self._assets.growth.refuse(asset, outcome.reason), now_us)
        elif isinstance(outcome, Alone):
            for name in outcome.channels:
                self._watches.update(self._watches.named(name), in_asset=False)
            if outcome.note:
                self._assets.dissolve(db, asset, now_us, outcome.note)
            elif not self._rows.members(asset) and len(self._watches.of_asset[asset.name]) > 1 and not asset.note:
                self._rows.update(asset, note=_APART)
        elif isinstance(outcome, AssetFit):
            self._take(db, asset, outcome, any(one.request.chosen for one in pending.channels.values()), now_us)

    def _take(self, db: Db, asset: Asset, fit: AssetFit, chosen: bool, now_us: int) -> None:
        reason = "nominal rows chosen" if chosen else "learned from the first usable samples"
        if asset.growing:
            members = {watch.name for watch in self._rows.members(asset)}
            fit = replace(fit, parts={name: part for name, part in fit.parts.items() if name in members})
            reason = "grown by new healthy conditions"
        if not fit.parts:
            self._assets.dissolve(db, asset, now_us, "Its asset model judges no channel any more.")
            return
        version = self._versions.add(db, asset, fit, SYSTEM, reason, now_us)
        if fit.channel:
            self._watches.update(self._watches.named(fit.channel), model=version.watches[fit.channel])
            self._assets.switch_to(db, version, now_us)
        else:
            self._assets.activate(db, version, now_us)


def _grow(growth: Growth) -> Tried:
    return {}, growth.attempt()
