"""Asset models: fits, versions, activation and roll-back, and notices. Fits run on the caller's thread."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from monitor.alarms.finding import moment
from monitor.core.errors import ConflictError, InputError, NotFoundError
from monitor.core.readings import ReadingsByChannel
from monitor.engine.actor import SYSTEM, Actor, needs
from monitor.engine.assets.fits import AssetFit, fit_whole, following, parts_of, suits_asset
from monitor.engine.context import Context
from monitor.engine.live.state import LiveState
from monitor.engine.services.alarm_actions import checked_note
from monitor.engine.services.nominal_ranges import alarms_within, extended, selected, stored_nominal
from monitor.sources.batch import asset_of, check_name
from monitor.store import alarms, assets, notices, samples, watches
from monitor.store.alarms import AlarmFilter
from monitor.store.assets import Asset, AssetVersion, Recipe
from monitor.store.database import Db
from monitor.store.notices import NoticeFilter, StoredNotice
from monitor.store.watches import Watch
from monitor.watch.asset.model import FittedAsset, read_role
from monitor.watch.asset.wording import Wording
from monitor.watch.config import WatchConfig
from monitor.watch.fit.series import FEWEST_SAMPLES
from monitor.watch.results import Notice
from monitor.watch.selection import Selection, Span

NO_MODEL = 0  # as a version: each channel is watched alone


@dataclass(frozen=True)
class AssetCandidate:
    asset: str
    fit: AssetFit
    replacing: int | None  # the version that was active when it was fitted
    warnings: tuple[str, ...]  # of alarms inside the nominal range, and of channels that it does not judge


@dataclass(frozen=True)
class AssetStatus:
    name: str
    model: int | None  # the active version
    note: str  # why it has none, or why it did not grow; plain text
    learning: bool  # its first model is yet to come
    judged: list[str]  # the channels that the model judges, or is to
    alone: list[str]  # those with a model of their own
    first_us: int | None  # of any of its channels' samples
    last_us: int | None


@dataclass(frozen=True)
class WordedNotice:
    asset: str
    channel: str | None  # None for the whole machine
    kind: str
    cause: str
    start_us: int
    end_us: int | None
    text: str


def own_watches(db: Db, asset: str) -> list[Watch]:
    """The watch that each channel of this asset was given when it appeared, in the order in which they did."""
    found = [one for one in watches.watches_of_asset(db, asset) if one.asset == asset and asset]
    if not (own := [watch for watch in found if watch.config.channels[0] == watch.name]):
        raise NotFoundError(f'there is no asset named "{asset}"; a channel named pump/flow belongs to the asset pump')
    return sorted(own, key=lambda watch: watch.id)


def version_of(db: Db, asset: str, version: int) -> AssetVersion:
    found = assets.find_asset(db, asset)
    if found and 0 < version < 2**31 and (about := assets.find_version(db, found.id, version)):
        return about
    raise NotFoundError(f'the asset "{asset}" has no model version {version}')


class AssetModelling:
    def __init__(self, context: Context) -> None:
        self._context = context

    def status(self, asset: str) -> AssetStatus:
        with self._context.read() as db:
            own, found = own_watches(db, asset), assets.find_asset(db, asset) or Asset(-1, asset)
            channels = samples.find_channels(db, [watch.name for watch in own]).values()
        judged, alone = ([w.name for w in own if w.in_asset == inside] for inside in (True, False))
        ends_us = [end_us for one in channels for end_us in (one.first_us, one.last_us) if end_us is not None]
        extent = min(ends_us, default=None), max(ends_us, default=None)
        return AssetStatus(asset, found.model, found.note, bool(judged) and not found.model, judged, alone, *extent)

    def versions(self, asset: str) -> list[AssetVersion]:
        """Newest first."""
        with self._context.read() as db:
            own_watches(db, asset)
            return assets.list_versions(db, found.id) if (found := assets.find_asset(db, asset)) else []

    def version(self, asset: str, version: int) -> tuple[AssetVersion, FittedAsset]:
        with self._context.read() as db:
            about = version_of(db, asset, version)
            return about, assets.fitted_model(db, about.asset, version)

    def notices(self, wanted: NoticeFilter, limit: int | None = None, offset: int = 0) -> list[WordedNotice]:
        """Newest first."""
        when = partial(moment, zone=self._context.settings.zone)
        with self._context.read() as db:
            stored = notices.list_notices(db, wanted, limit, offset)
            names = {asset.id: asset.name for asset in assets.load_assets(db)}
            units = {n: c.unit for n, c in samples.find_channels(db, {one.channel for one in stored}).items()}
            worded: dict[StoredNotice, str] = {}
            for key, version in sorted({(one.asset, one.model) for one in stored}):
                wording = Wording(assets.fitted_model(db, key, version), when, units)
                worded |= {one: _text(one, wording) for one in stored if (one.asset, one.model) == (key, version)}
        return [
            WordedNotice(names[n.asset], n.channel or None, n.kind, n.cause, n.start_us, n.end_us, worded[n])
            for n in stored
        ]

    @needs("configure", "fit an asset model")
    def fit(
        self,
        asset: str,
        selection: Selection | None = None,
        roles: Mapping[str, str | None] | None = None,
        settings: Mapping[str, Any] | None = None,
        *,
        by: Actor,
        adding: Span | None = None,
    ) -> AssetCandidate:
        """What is left out is taken from the active model. A role of None has the fit find that channel's again.

        `adding` is a stretch that is nominal too.
        """
        site = self._context.settings
        with self._context.read() as db:
            own, found = own_watches(db, asset), assets.find_asset(db, asset)
            active = version_of(db, asset, found.model) if found and found.model else None
            before = active.recipe if active else Recipe(settings=site.detection)
            recipe = _recipe(before, [watch.name for watch in own], roles or {}, settings or {})
            fitted = assets.fitted_model(db, active.asset, active.version) if active else None
            given: ReadingsByChannel = {}
            if selection is None and active and fitted:
                given = stored_nominal(db, active.asset, active.fitted_as, tuple(fitted.names))
            if (selection := selection or (active.selection if active else None)) is None:
                raise InputError(f'the asset "{asset}" has no model yet; choose the range in which it was healthy')
            if unread := tuple(watch.name for watch in own if not len(given.get(watch.name, ()))):
                given = {**given, **selected(db, unread, selection, site.largest_nominal, held=False)}
            if adding:
                given, selection = extended(db, given, selection, adding, site.largest_nominal, held=False)
            warnings = alarms_within(db, AlarmFilter(asset=asset), selection, site.zone)
        nominal = {w.name: given[w.name] for w in own if given[w.name].good.sum() >= FEWEST_SAMPLES}
        if len(nominal) > (most := site.assets.most_channels):
            raise InputError(f'"{asset}" has {len(nominal):,} channels; the limit (assets.most_channels) is {most:,}')
        if not nominal:
            raise InputError(f'no channel of "{asset}" has {FEWEST_SAMPLES} usable samples in that range')
        configs = {w.name: following(w.config, before.settings, recipe.settings) for w in own if suits_asset(w.config)}
        limits = {channel.name: channel.limits for channel in fitted.channels} if fitted else {}
        fit = fit_whole(nominal, selection, recipe, {n: configs[n] for n in nominal if n in configs}, site.zone, limits)
        return _candidate(asset, fit, own, active.version if active else None, warnings)

    @needs("configure", "save an asset model")
    def save(
        self, candidate: AssetCandidate, by: Actor, reason: str = "", activate: bool = True, judge_again: bool = False
    ) -> AssetVersion:
        """Store a candidate as the next version. It does not displace a version that a user has activated since.

        With `judge_again` it judges all that is stored after its nominal range, and not only what no model has.
        """
        reason = checked_note(reason)

        def command(live: LiveState, db: Db, now_us: int) -> AssetVersion:
            rows = live.assets.rows
            asset = rows.named(candidate.asset) if candidate.asset in rows.ids else rows.add(candidate.asset)
            if activate:
                check_still_active(db, asset, candidate.replacing)
            version = live.asset_versions.add(db, asset, candidate.fit, by, reason, now_us)
            live.alarms.log(now_us, by, f"fit asset model {version.version}", asset.name, reason)
            if activate:
                _activate(live, db, now_us, version, by, reason, judge_again)
            return version

        return self._context.write(command)

    @needs("configure", "load an asset model")
    def load(
        self,
        asset: str,
        fitted: FittedAsset,
        selection: Selection,
        by: Actor,
        reason: str = "",
        judge_again: bool = False,
    ) -> AssetVersion:
        """Store and activate a model that was fitted elsewhere, on `selection`. Channels that are new are added.

        Its nominal data is not stored with it, so it does not grow.
        """
        if strangers := [name for name in fitted.names if not asset or asset_of(check_name(name)) != asset]:
            raise InputError(f'the model has the channel "{strangers[0]}", which is not of the asset "{asset}"')

        self._context.write(lambda live, db, now_us: live.add_channels(fitted.names))
        with self._context.read() as db:
            own, found = own_watches(db, asset), assets.find_asset(db, asset)
        configs: dict[str, WatchConfig] = {watch.name: watch.config for watch in own if suits_asset(watch.config)}
        fit = AssetFit(
            fitted, Recipe(settings=self._context.settings.detection), selection, {}, parts_of(fitted, configs)
        )
        return self.save(_candidate(asset, fit, own, found.model if found else None, ()), by, reason, True, judge_again)

    @needs("configure", "activate or roll back an asset model")
    def activate(
        self,
        asset: str,
        version: int,
        by: Actor,
        reason: str = "",
        replacing: int | None = None,
        judge_again: bool = False,
    ) -> None:
        """Also rolls back. `NO_MODEL` has each channel watched alone. `replacing` is the version you saw active."""
        reason = checked_note(reason)

        def command(live: LiveState, db: Db, now_us: int) -> None:
            found = live.assets.rows.named(asset)
            if replacing is not None:
                check_still_active(db, found, replacing)
            if version != NO_MODEL:
                _activate(live, db, now_us, version_of(db, asset, version), by, reason, judge_again)
                return
            live.alarms.log(now_us, by, "stop the asset model", asset, reason)
            live.assets.dissolve(db, found, now_us, f"Each channel is watched alone, as {by.name} chose.")

        self._context.write(command)


def check_still_active(db: Db, asset: Asset, version: int | None) -> None:
    """A version that the asset has learned or grown by itself meanwhile is nobody's choice."""
    if asset.model is not None and asset.model != version:
        newer = [one for one in assets.list_versions(db, asset.id) if (version or 0) < one.version <= asset.model]
        if not newer or any(one.created_by != SYSTEM.name for one in newer):
            raise ConflictError(
                f'version {asset.model} of the model of "{asset.name}" has been activated meanwhile; look at it first'
            )


def _recipe(before: Recipe, names: list[str], roles: Mapping[str, str | None], settings: Mapping[str, Any]) -> Recipe:
    if unknown := [name for name in roles if name not in names]:
        raise InputError(f'roles names "{unknown[0]}", which is not a channel of this asset')
    merged = {**before.roles, **roles}
    detection = before.settings.changed(**settings)
    if detection.method != "guarded":
        raise InputError(
            'an asset model cannot use method = "paper"; set that on a channel, which is then watched alone'
        )
    return Recipe(settings=detection, roles={n: read_role(n, role) for n, role in merged.items() if role is not None})


def _candidate(
    asset: str, fit: AssetFit, own: list[Watch], replacing: int | None, warnings: tuple[str, ...]
) -> AssetCandidate:
    if not fit.parts:
        raise InputError(
            f'every channel of "{asset}" has settings that an asset model cannot honour, such as covariates, a run '
            'condition or method = "paper"'
        )
    for watch in own:
        if watch.name not in fit.parts:
            why = "it has too few samples in the range" if suits_asset(watch.config) else "its settings ask for that"
            warnings += (f'"{watch.name}" is watched by a model of its own, since {why}.',)
    return AssetCandidate(asset, fit, replacing, warnings)


def _activate(live: LiveState, db: Db, now_us: int, version: AssetVersion, by: Actor, reason: str, again: bool) -> None:
    asset = live.assets.rows.update(live.assets.rows.by_id[version.asset], wait_us=0)
    live.alarms.log(now_us, by, f"activate asset model {version.version}", asset.name, reason)
    if again:
        _withdraw_nominal(live, db, now_us, version)
    live.assets.activate(db, version, now_us, again)
    live.judge_waiting(db, now_us, [asset.name])


def _withdraw_nominal(live: LiveState, db: Db, now_us: int, version: AssetVersion) -> None:
    """The alarms that were raised in what is now nominal data, unless people have dealt with them or were told."""
    spans, names = version.selection.spans(), list(version.watches)
    for alarm in alarms.alarms_within(db, names, spans[0].start_us, spans[-1].end_us):
        inside = any(span.start_us <= alarm.raised_us <= span.end_us for span in spans)
        kept = alarm.dealt_with or alarm.notified or alarm.traits.outlives_model
        if inside and not kept and alarm.withdrawn_us is None:
            live.alarms.withdraw(alarm, now_us, f"its time is nominal data of asset model {version.version}")


def _text(notice: StoredNotice, wording: Wording) -> str:
    fields = notice.channel or None, notice.kind, notice.cause, notice.start_us, notice.end_us
    return wording.notice(Notice(notice.asset, *fields))
