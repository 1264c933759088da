"""Refitting: candidates, versions, activation and roll-back. Fits run on the caller's thread, never the writer's."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import get_args

from monitor.core.arrays import Floats
from monitor.core.errors import BiaswatchError, ConflictError, InputError, NotFoundError
from monitor.core.readings import Readings, ReadingsByChannel
from monitor.density.fit import DensityKind
from monitor.engine.actor import Actor, needs
from monitor.engine.assets.fits import AssetFit, fit_channel, suits_asset, with_channel_of
from monitor.engine.assets.trial import residuals_of, run_over
from monitor.engine.context import Context, OnProgress, channels_named, watch_named
from monitor.engine.live.state import LiveState
from monitor.engine.services.alarm_actions import alarms_numbered, checked_note
from monitor.engine.services.asset_modelling import AssetModelling, version_of
from monitor.engine.services.nominal_ranges import alarms_within, count_within, extended, selected, stored_nominal
from monitor.sources.batch import check_name
from monitor.store import assets, models, samples, series, watches
from monitor.store.alarms import AlarmFilter
from monitor.store.database import Db
from monitor.store.models import ModelVersion
from monitor.store.watches import Watch
from monitor.watch.asset.model import FittedAsset
from monitor.watch.config import WatchConfig
from monitor.watch.fit.fitting import fit_watch, innovations
from monitor.watch.fitted import FittedWatch
from monitor.watch.selection import Selection, Span


@dataclass(frozen=True)
class Candidate:
    """A fitted model that is not stored yet."""

    watch: str
    fitted: FittedWatch
    selection: Selection
    nominal: ReadingsByChannel
    replacing: int | None  # the version that was active when it was fitted
    warnings: tuple[str, ...]  # of alarms inside the nominal range
    # For a channel of an asset model: that model with this channel refitted, and the version that it was made from.
    asset_fit: AssetFit | None = None
    asset_version: int | None = None

    @property
    def runnable(self) -> FittedWatch | FittedAsset:
        """What a backtest runs."""
        return self.asset_fit.fitted if self.asset_fit else self.fitted

    def innovations(self) -> Floats:
        """What `fitted.mixture` describes, for its nominal data; shape (n, d)."""
        return _innovations(self.fitted, self.runnable, self.nominal)


def version_numbered(db: Db, watch: Watch, version: int) -> ModelVersion:
    if 0 < version < 2**31 and (model := models.find_model(db, watch.id, version)):
        return model
    raise NotFoundError(f'"{watch.name}" has no model version {version}')


class Modelling:
    def __init__(self, context: Context, asset_models: AssetModelling) -> None:
        self._context, self._asset_models = context, asset_models

    def versions(self, watch: str) -> list[ModelVersion]:
        """Newest first."""
        with self._context.read() as db:
            return models.list_models(db, watch_named(db, watch).id)

    def version(self, watch: str, version: int) -> ModelVersion:
        with self._context.read() as db:
            return version_numbered(db, watch_named(db, watch), version)

    def runnable(self, model: ModelVersion) -> FittedWatch | FittedAsset:
        """What a backtest runs: for a channel's part of an asset model, the whole of that."""
        if model.asset_version is None:
            return model.fitted
        with self._context.read() as db:
            return assets.fitted_model(db, _asset_key(db, model), model.asset_version)

    def nominal(self, watch: str, version: int) -> ReadingsByChannel:
        """The data that a version was fitted on."""
        with self._context.read() as db:
            model = version_numbered(db, watch_named(db, watch), version)
            return _nominal_of(db, model, model.fitted.config.members)

    def nominal_innovations(self, model: ModelVersion) -> Floats:
        """What `model.fitted.mixture` describes, for the data that it was fitted on; shape (n, d)."""
        runnable = self.runnable(model)
        with self._context.read() as db:
            names = tuple(runnable.names) if isinstance(runnable, FittedAsset) else runnable.config.members
            nominal = _nominal_of(db, model, names)
        return _innovations(model.fitted, runnable, nominal)

    def innovations(self, model: ModelVersion, span: Span) -> Floats:
        """The same for the stored samples of a stretch."""
        with self._context.read() as db:
            if model.asset_version is None:
                readings = self._selected(db, model.fitted.config.members, Selection(include=(span,)))
            else:
                detail = self._context.recomputation.detail(db, "expectations", {model.watch: span})
                readings = {model.fitted.config.channels[0]: series.residuals(db, model.watch, span, detail)}
        return innovations(model.fitted, readings)

    def alarms_within(self, selection: Selection, among: AlarmFilter) -> tuple[str, ...]:
        """Warnings of the alarms that a fit on `selection` would take for normal."""
        with self._context.read() as db:
            return alarms_within(db, among, selection, self._context.settings.zone)

    def count(self, channel: str, selection: Selection) -> int:
        """How many of a channel's samples are selected."""
        with self._context.read() as db:
            return count_within(db, channels_named(db, (channel,))[channel].id, selection.spans())

    @needs("configure", "fit a model")
    def fit(
        self,
        watch: str,
        config: WatchConfig | None = None,
        selection: Selection | None = None,
        *,
        by: Actor,
        adding: Span | None = None,
    ) -> Candidate:
        """What is left out is taken from the active model. With both given, `watch` may be a new name.

        A channel of an asset model is refitted within that, unless its settings are more than that can honour.
        `adding` is a stretch that is nominal too.
        """
        zone = self._context.settings.zone
        with self._context.read() as db:
            found = watches.find_watch(db, watch) if config and selection else watch_named(db, watch)
            active = version_numbered(db, found, found.model) if found and found.model else None
            config = _config_for(found, config)
            asset = assets.find_asset(db, found.asset) if found and found.in_asset and suits_asset(config) else None
            about = version_of(db, asset.name, asset.model) if asset and asset.model else None
            whole = assets.fitted_model(db, about.asset, about.version) if about else None
            names, nominal = tuple(whole.names) if whole else config.members, None
            if selection is None and active and (whole or set(names) == set(active.fitted.config.members)):
                nominal = _nominal_of(db, active, names)
            if (selection := selection or (active.selection if active else None)) is None:
                raise InputError(f'"{watch}" has no model yet; choose the range in which it was healthy')
            if not (nominal and len(nominal[config.channels[0]])):  # a model that was fitted elsewhere has none
                nominal = self._selected(db, names, selection, held=not whole)
            if adding:
                largest = self._context.settings.largest_nominal
                nominal, selection = extended(db, nominal, selection, adding, largest, held=not whole)
            warnings = alarms_within(db, AlarmFilter(watch=watch), selection, zone)
        known = selection, nominal, active.version if active else None, warnings
        if about and whole:
            fit = fit_channel(whole, about.recipe, config, nominal, selection, zone)
            return Candidate(watch, fit.parts[watch], *known, fit, about.version)
        return Candidate(check_name(watch), fit_watch(config, nominal), *known)

    @needs("configure", "compare densities")
    def compare(
        self,
        watch: str,
        config: WatchConfig,
        selection: Selection,
        kinds: Sequence[DensityKind] = get_args(DensityKind),
        progress: OnProgress | None = None,
        *,
        by: Actor,
    ) -> dict[DensityKind, Candidate | InputError]:
        """A candidate for each kind of density, all on the same samples. Raises only if none can be fitted."""
        outcomes: dict[DensityKind, Candidate | InputError] = {}
        first: Candidate | None = None
        for kind in kinds:
            varied = config.changed(density=kind)
            try:
                if first and not first.asset_fit:
                    outcomes[kind] = replace(first, fitted=fit_watch(varied, first.nominal))
                else:
                    outcomes[kind] = first = self.fit(watch, varied, selection, by=by)
            except InputError as error:
                outcomes[kind] = error
                if first is None and len(outcomes) == len(kinds):
                    raise
            if progress:
                progress(len(outcomes) / len(kinds))
        return outcomes

    @needs("configure", "save a model")
    def save(self, candidate: Candidate, by: Actor, reason: str = "", activate: bool = True) -> ModelVersion:
        """Store a candidate as the next version. It does not displace a version activated since it was fitted."""
        reason = checked_note(reason)

        def command(live: LiveState, db: Db, now_us: int) -> ModelVersion:
            if candidate.watch not in live.watches.ids:
                live.watches.add(candidate.watch, candidate.fitted.config, phase="off")
            watch = live.watches.named(candidate.watch)
            _config_for(watch, candidate.fitted.config)
            if activate:
                _check_still_active(watch, candidate.replacing)
            model = _add_part(live, db, now_us, candidate, by, reason) or _add(live, db, now_us, candidate, by, reason)
            live.alarms.log(now_us, by, f"fit version {model.version}", watch.name, reason)
            if activate:
                _activate(live, db, now_us, model, by, reason)
            return model

        return self._context.write(command)

    @needs("configure", "activate or roll back a model")
    def activate(self, watch: str, version: int, by: Actor, reason: str = "", replacing: int | None = None) -> None:
        """Also rolls back. Give the version you saw active as `replacing` so as to overwrite nobody's choice."""
        reason = checked_note(reason)

        def command(live: LiveState, db: Db, now_us: int) -> None:
            found = live.watches.named(watch)
            model = version_numbered(db, found, version)
            if replacing is not None:
                _check_still_active(found, replacing)
            _activate(live, db, now_us, model, by, reason)

        self._context.write(command)

    @needs("configure", "refit an asset")
    def refit_asset(
        self, asset: str, selection: Selection, by: Actor, reason: str = "", progress: OnProgress | None = None
    ) -> dict[str, Candidate | BiaswatchError]:
        """Refit and activate an asset's model, and each other watch of it that is not off.

        The same goes for the assets below it. One that cannot be fitted costs no other.
        """
        with self._context.read() as db:
            found = [watch for watch in watches.watches_of_asset(db, asset) if watch.phase != "off"]
            counts = Counter(watch.asset for watch in found if watch.in_asset)
            # A lone channel that still learns would not have got an asset model by itself either.
            whole = [own for own, n in counts.items() if n > 1 or ((row := assets.find_asset(db, own)) and row.model)]
        if not (names := [watch.name for watch in found]):
            raise NotFoundError(f'there is no asset named "{asset}" with a watch that is on')
        outcomes: dict[str, Candidate | BiaswatchError] = {}
        for own in whole:
            outcomes |= self._refit_model(own, [watch for watch in found if watch.asset == own], selection, by, reason)
        for name in [name for name in names if name not in outcomes]:
            try:
                outcomes[name] = candidate = self.fit(name, selection=selection, by=by)
                self.save(candidate, by, reason)
            except BiaswatchError as error:
                outcomes[name] = error
            if progress:
                progress(len(outcomes) / len(names))
        return {name: outcomes[name] for name in names}

    def _refit_model(
        self, asset: str, own: Sequence[Watch], selection: Selection, by: Actor, reason: str
    ) -> dict[str, Candidate | BiaswatchError]:
        """The outcome for each of these watches that the asset's model judges."""
        try:
            fit = (candidate := self._asset_models.fit(asset, selection, by=by)).fit
            self._asset_models.save(candidate, by, reason)
        except BiaswatchError as error:
            return {watch.name: error for watch in own if watch.in_asset}
        return {
            w.name: Candidate(
                w.name,
                fit.parts[w.name],
                selection,
                fit.nominal,
                w.model,
                self.alarms_within(selection, AlarmFilter(watch=w.name)),
                fit,
            )
            for w in own
            if w.name in fit.parts
        }

    @needs("configure", "accept a shift as the new normal")
    def accept_as_normal(self, alarm_id: int, by: Actor, reason: str = "") -> None:
        """Close an active bias alarm, and have its watch learn afresh from the onset."""
        reason = checked_note(reason)

        def command(live: LiveState, db: Db, now_us: int) -> None:
            (alarm,) = alarms_numbered(db, [alarm_id])
            if not alarm.traits.is_shift:
                what = "a fault of the sensor" if alarm.traits.family == "sensor" else "no shift of the level"
                raise InputError(f"a {alarm.kind} alarm is {what}, and cannot be the new normal")
            if not alarm.active:
                raise ConflictError(f"alarm {alarm.id} has cleared, so its level is no longer the channel's")
            watch = live.watches.named(alarm.watch)
            last_us = int(live.channels.last_us[watch.lead])
            since_onset = samples.count_between(db, watch.lead, alarm.changed_us, last_us)
            earlier = int(live.channels.samples[watch.lead]) - since_onset
            live.alarms.put(replace(alarm, verdict=alarm.verdict or "planned-change"))
            for active in live.alarms.active(watch.name):
                if active.traits.is_shift:
                    live.alarms.close(active, by, last_us, now_us)
            live.alarms.log(now_us, by, "new normal", watch.name, reason, alarm.id)
            learning = {"learn_from_us": alarm.changed_us, "learn_until_us": None, "unusable": earlier}
            live.watches.halt(watch, phase="learning", note="", model=None, retry_at=earlier, **learning)
            live.learn(db, now_us, inline=True)

        self._context.write(command)

    def _selected(self, db: Db, names: tuple[str, ...], selection: Selection, held: bool = True) -> ReadingsByChannel:
        return selected(db, names, selection, self._context.settings.largest_nominal, held)


def _asset_key(db: Db, part: ModelVersion) -> int:
    asset = assets.find_asset(db, watch_named(db, part.fitted.config.channels[0]).asset)
    assert asset
    return asset.id


def _nominal_of(db: Db, model: ModelVersion, names: tuple[str, ...]) -> ReadingsByChannel:
    if model.asset_version is None:
        return stored_nominal(db, model.watch, model.version, names)
    return stored_nominal(db, _asset_key(db, model), model.asset_version, names)


def _innovations(fitted: FittedWatch, runnable: FittedWatch | FittedAsset, readings: ReadingsByChannel) -> Floats:
    if isinstance(runnable, FittedAsset):
        (name,) = fitted.config.channels
        some = any(map(len, readings.values()))
        readings = {
            name: residuals_of(run_over(runnable, readings), runnable.names.index(name)) if some else Readings.empty()
        }
    return innovations(fitted, readings)


def _add(live: LiveState, db: Db, now_us: int, candidate: Candidate, by: Actor, reason: str) -> ModelVersion:
    key, end_us = (
        live.watches.ids[candidate.watch],
        int(candidate.nominal[candidate.fitted.config.channels[0]].time_us[-1]),
    )
    version = models.next_versions(db, [key])[key]
    model = ModelVersion(key, version, now_us, by.name, reason, candidate.selection, end_us, candidate.fitted)
    models.add_models(db, [(model, {live.channels.ids[name]: part for name, part in candidate.nominal.items()})])
    return model


def _add_part(
    live: LiveState, db: Db, now_us: int, candidate: Candidate, by: Actor, reason: str
) -> ModelVersion | None:
    """Store a channel's refit as a version of its asset's model, if that is what it is."""
    if not (candidate.asset_fit and candidate.asset_version):
        return None
    watch = live.watches.named(candidate.watch)
    asset, fitted_with = live.assets.rows.named(watch.asset), version_of(db, watch.asset, candidate.asset_version)
    if not asset.model or version_of(db, asset.name, asset.model).fitted_as != fitted_with.fitted_as:
        raise ConflictError(f'the model of "{asset.name}" has been fitted anew meanwhile; fit "{watch.name}" again')
    fitted = with_channel_of(assets.fitted_model(db, asset.id, asset.model), candidate.asset_fit.fitted, watch.name)
    version = live.asset_versions.add(db, asset, replace(candidate.asset_fit, fitted=fitted), by, reason, now_us)
    return version_numbered(db, watch, version.watches[watch.name])


def _config_for(watch: Watch | None, config: WatchConfig | None) -> WatchConfig:
    if watch is None:
        assert config is not None
        return config
    if config and config.channels[0] != (lead := watch.config.channels[0]):
        raise InputError(f'the first channel of "{watch.name}" stays "{lead}"; add a new watch for other channels')
    return config or watch.config


def _check_still_active(watch: Watch, version: int | None) -> None:
    if watch.model not in (version, None):
        raise ConflictError(f'version {watch.model} of "{watch.name}" has been activated meanwhile; look at it first')


def _activate(live: LiveState, db: Db, now_us: int, model: ModelVersion, by: Actor, reason: str) -> None:
    watch = live.watches.by_id[model.watch]
    live.alarms.log(now_us, by, f"activate version {model.version}", watch.name, reason)
    if model.asset_version is not None:
        live.asset_versions.activate_channel(db, model, by, reason, now_us)
        return
    if watch.phase == "off" and watch.model:
        live.watches.update(watch, judged_us=int(live.channels.last_us[watch.lead]))
    live.starts.start(db, [model], now_us)
