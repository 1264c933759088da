"""Refitting: candidates, versions, activation and roll-back. Fits run on the caller's thread, never the writer's."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import get_args

from monitor.alarms.finding import finding
from monitor.alarms.kinds import kinds_with
from monitor.core.arrays import Floats
from monitor.core.errors import BiaswatchError, ConflictError, InputError, NotFoundError
from monitor.core.readings import Readings, ReadingsByChannel
from monitor.density.fit import DensityKind
from monitor.engine.actor import Actor, needs
from monitor.engine.context import Context, OnProgress, channels_named, watch_named
from monitor.engine.live.state import LiveState
from monitor.engine.services.alarm_actions import alarms_numbered, checked_note
from monitor.sources.batch import check_name
from monitor.store import alarms, models, samples, watches
from monitor.store.alarms import AlarmFilter
from monitor.store.database import Db
from monitor.store.models import ModelVersion
from monitor.store.watches import Watch
from monitor.watch.config import WatchConfig
from monitor.watch.fit.fitting import fit_watch, innovations
from monitor.watch.fitted import FittedWatch
from monitor.watch.selection import Selection, Span

WARNED_ALARMS = 5


@dataclass(frozen=True)
class Candidate:
    """A fitted model that is not stored yet."""

    watch: str
    fitted: FittedWatch
    selection: Selection
    nominal: ReadingsByChannel
    replacing: int | None  # the version that was active when it was fitted
    warnings: tuple[str, ...]  # of alarms inside the nominal range


def version_numbered(db: Db, watch: Watch, version: int) -> ModelVersion:
    if 0 < version < 2**31 and (model := models.find_model(db, watch.id, version)):
        return model
    raise NotFoundError(f'"{watch.name}" has no model version {version}')


class Modelling:
    def __init__(self, context: Context) -> None:
        self._context = context

    def versions(self, watch: str) -> list[ModelVersion]:
        """Newest first."""
        with self._context.read() as db:
            return models.list_models(db, watch_named(db, watch).id)

    def version(self, watch: str, version: int) -> ModelVersion:
        with self._context.read() as db:
            return version_numbered(db, watch_named(db, watch), version)

    def nominal(self, watch: str, version: int) -> ReadingsByChannel:
        """The data that a version was fitted on."""
        with self._context.read() as db:
            return _nominal_of(db, version_numbered(db, watch_named(db, watch), version))

    def innovations(self, fitted: FittedWatch, span: Span) -> Floats:
        """What `fitted.mixture` describes, for the stored samples of a stretch; shape (n, d)."""
        with self._context.read() as db:
            readings = self._selected(db, fitted.config, Selection(include=(span,)))
        return innovations(fitted, readings)

    def alarms_within(self, selection: Selection, among: AlarmFilter) -> tuple[str, ...]:
        """Warnings of the alarms that a fit on `selection` would take for normal."""
        with self._context.read() as db:
            return self._alarms_within(db, among, selection)

    def count(self, channel: str, selection: Selection) -> int:
        """How many of a channel's samples are selected."""
        with self._context.read() as db:
            return _count(db, channels_named(db, (channel,))[channel].id, selection.spans())

    @needs("configure", "fit a model")
    def fit(
        self, watch: str, config: WatchConfig | None = None, selection: Selection | None = None, *, by: Actor
    ) -> Candidate:
        """What is left out is taken from the active model. With both given, `watch` may be a new name."""
        with self._context.read() as db:
            found = watches.find_watch(db, watch) if config and selection else watch_named(db, watch)
            active = version_numbered(db, found, found.model) if found and found.model else None
            config = _config_for(found, config)
            if selection is None and active and set(config.members) == set(active.fitted.config.members):
                selection, nominal = active.selection, _nominal_of(db, active)
            elif selection := selection or (active.selection if active else None):
                nominal = self._selected(db, config, selection)
            else:
                raise InputError(f'"{watch}" has no model yet; choose the range in which it was healthy')
            warnings = self._alarms_within(db, AlarmFilter(watch=watch), selection)
        fitted = fit_watch(config, nominal)
        return Candidate(check_name(watch), fitted, selection, nominal, active.version if active else None, warnings)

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
                if first:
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
            end_us = int(candidate.nominal[candidate.fitted.config.channels[0]].time_us[-1])
            version = models.next_versions(db, [watch.id])[watch.id]
            model = ModelVersion(
                watch.id, version, now_us, by.name, reason, candidate.selection, end_us, candidate.fitted
            )
            models.add_models(
                db, [(model, {live.channels.ids[name]: part for name, part in candidate.nominal.items()})]
            )
            live.alarms.log(now_us, by, f"fit version {version}", watch.name, reason)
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
        """Refit and activate each watch of an asset that is not off. One that cannot be fitted costs no other."""
        with self._context.read() as db:
            names = [watch.name for watch in watches.watches_of_asset(db, asset) if watch.phase != "off"]
        if not names:
            raise NotFoundError(f'there is no asset named "{asset}" with a watch that is on')
        outcomes: dict[str, Candidate | BiaswatchError] = {}
        for name in names:
            try:
                outcomes[name] = candidate = self.fit(name, selection=selection, by=by)
                self.save(candidate, by, reason)
            except BiaswatchError as error:
                outcomes[name] = error
            if progress:
                progress(len(outcomes) / len(names))
        return outcomes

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
                    live.alarms.put(active.acknowledge(by.name, now_us).clear(last_us))
            live.alarms.log(now_us, by, "new normal", watch.name, reason, alarm.id)
            learning = {"learn_from_us": alarm.changed_us, "learn_until_us": None, "unusable": earlier}
            live.watches.halt(watch, phase="learning", note="", model=None, retry_at=earlier, **learning)
            live.learn(db, now_us, inline=True)

        self._context.write(command)

    def _selected(self, db: Db, config: WatchConfig, selection: Selection) -> ReadingsByChannel:
        channels = channels_named(db, config.members)
        if not (spans := selection.spans()):
            raise InputError("the excluded ranges cover all of the included ones")
        check_nominal_size(db, channels.values(), spans, self._context.settings.largest_nominal)
        members = [channel.id for channel in channels.values()]
        after_us = samples.starting_cursors(db, members, spans[0].start_us - 1)
        parts: dict[int, list[Readings]] = {channel: [] for channel in after_us}
        for chunk in samples.read_in_chunks(db, after_us, spans[-1].end_us):
            for channel_id, readings in chunk.items():
                parts[channel_id].append(selection.pick(readings, held=channel_id != members[0]))
        return {name: Readings.joined(parts[channel.id]) for name, channel in channels.items()}

    def _alarms_within(self, db: Db, among: AlarmFilter, selection: Selection) -> tuple[str, ...]:
        if not (spans := selection.spans()):
            return ()
        wanted = among.changed(kinds=kinds_with(spoils_nominal=True), start_us=spans[0].start_us)
        inside = [
            alarm
            for alarm in alarms.list_alarms(db, wanted, "newest")
            if alarm.verdict != "false-alarm"
            and any(
                alarm.changed_us <= s.end_us and s.start_us < (alarm.cleared_us or samples.LATEST_US) for s in spans
            )
        ]
        zone = self._context.settings.zone
        warnings = [
            f"The range holds alarm {alarm.id}{'' if among.watch else f' of {alarm.watch}'} ({finding(alarm, zone)}). "
            "The model will take that for normal."
            for alarm in inside[:WARNED_ALARMS]
        ]
        if len(inside) > WARNED_ALARMS:
            warnings.append(f"It holds {len(inside) - WARNED_ALARMS:,} more.")
        return tuple(warnings)


def check_nominal_size(db: Db, channels: Iterable[samples.Channel], spans: list[Span], limit: int) -> None:
    for channel in channels:
        if (count := _count(db, channel.id, spans)) > limit:
            raise InputError(
                f'the range holds {count:,} samples of "{channel.name}"; the limit (largest_nominal) is {limit:,}'
            )


def _count(db: Db, channel: int, spans: list[Span]) -> int:
    return sum(samples.count_between(db, channel, span.start_us, span.end_us) for span in spans)


def _nominal_of(db: Db, model: ModelVersion) -> ReadingsByChannel:
    stored = models.nominal_samples(db, model.watch, model.version)
    channels = channels_named(db, model.fitted.config.members)
    return {name: stored.get(channel.id, Readings.empty()) for name, channel in channels.items()}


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
    if watch.phase == "off" and watch.model:
        live.watches.update(watch, judged_us=int(live.channels.last_us[watch.lead]))
    live.alarms.log(now_us, by, f"activate version {model.version}", watch.name, reason)
    live.watches.start(db, [model], now_us)
