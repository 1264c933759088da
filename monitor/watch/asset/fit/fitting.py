"""Fit an asset model: each channel's kind, the machine's stops, inputs and drivers, views, and the reports."""

from collections.abc import Callable, Mapping

import numpy as np
from threadpoolctl import threadpool_limits

from monitor.core.errors import InputError
from monitor.core.readings import Readings
from monitor.density.samples import LARGEST_VALUE
from monitor.watch.asset.fit.nominal_data import NominalData, times_of
from monitor.watch.asset.fit.offset import sensor_offset
from monitor.watch.asset.fit.profiles import learn_profile
from monitor.watch.asset.fit.report import UNFITTED, with_reports
from monitor.watch.asset.fit.study import study_channels
from monitor.watch.asset.fit.views import fit_views
from monitor.watch.asset.model import Channel, FittedAsset, Limits, Profile, Role, StopRule
from monitor.watch.asset.operating import implied_stop_rule, learn_stop_rule, running_for_us
from monitor.watch.config import DetectionSettings, WatchConfig
from monitor.watch.fit.series import FEWEST_SAMPLES

_CHECKS = 3  # of a typical channel, which share its false alarms: two views and the noise
_MOST_DRIVERS_TRIED = 8


# The matrices are small: more threads would only spin, and would make the last digits depend on the machine.
@threadpool_limits.wrap(limits=1)  # type: ignore[untyped-decorator]
def fit_model(
    readings: Mapping[str, Readings],
    settings: DetectionSettings,
    zone: str | None,
    roles: Mapping[str, Role],
    limits: Mapping[str, Limits],
    when: Callable[[int], str],
    *,
    own: Mapping[str, DetectionSettings] | None = None,
) -> FittedAsset:
    """`settings.false_alarm_every` is for the whole asset. `zone` is None without times. `when` words a time.

    `own` has some channels' own settings. A `false_alarm_every` there that is not the asset's is for that channel.
    """
    names = list(readings)
    nominal, stop_rule = _gather(readings, zone, roles)
    studies, relations = study_channels(nominal)
    inputs = {n: study.related for n, study in studies.items()}
    given = [n for n in studies if roles.get(names[n]) == "driver"]
    barred = [n for n, profile in nominal.profiles.items() if roles.get(names[n]) in ("signal", "driver", "constant")]
    drivers = relations.drivers(inputs, given, barred)
    for n, profile in nominal.profiles.items():
        running = nominal.series[n].value[nominal.running_for_us(n) >= 0]
        role = "driver" if n in drivers and profile.role == "signal" else profile.role
        nominal.profiles[n] = profile.changed(role=role, drives=n in drivers, low=running.min(), high=running.max())
    views = []
    for n, study in studies.items():
        given_settings = (own or {}).get(names[n], settings)
        sharing = len(studies) if given_settings.false_alarm_every == settings.false_alarm_every else 1
        config = _view_config(nominal, n, names[n], given_settings, sharing)
        views += fit_views(nominal, n, study, relations.nearest(n, drivers, _MOST_DRIVERS_TRIED), config)
    if not stop_rule.channels and drivers:
        followers = sorted({view.channel for view in views if drivers[0] in view.inputs})
        stop_rule = implied_stop_rule(drivers[0], nominal.profiles[drivers[0]], followers)
    channels = [
        Channel(name=name, profile=nominal.profiles.get(n), limits=limits.get(name, Limits()), report=UNFITTED)
        for n, name in enumerate(names)
    ]
    asset = FittedAsset(
        channels=tuple(channels),
        views=tuple(views),
        twins=tuple(relations.twins(inputs)),
        stop_rule=stop_rule,
        zone=zone,
        end_us=int(nominal.time_us[-1]),
    )
    return with_reports(asset, list(readings.values()), nominal, studies, when)


@threadpool_limits.wrap(limits=1)  # type: ignore[untyped-decorator]
def refit_channel(
    asset: FittedAsset, readings: Mapping[str, Readings], name: str, settings: DetectionSettings,
    when: Callable[[int], str], *, shares_rate: bool = True,
) -> FittedAsset:  # fmt: skip
    """The asset with one channel fitted on other nominal data, which `readings` give for all its channels.

    With `shares_rate`, `settings.false_alarm_every` is the whole asset's, and else that channel's.
    """
    channel, given = asset.names.index(name), {one: readings.get(one, Readings.empty()) for one in asset.names}
    roles = {asset.names[n]: profile.role for n, profile in asset.profiles.items()}
    profiles, series = _learn_profiles(given, roles)
    time_us = times_of(list(series.values()))
    running_us = running_for_us(asset.stop_rule, asset.profiles, series, time_us)
    nominal = NominalData(profiles, series, asset.zone, time_us, running_us)
    running = series[channel].value[nominal.running_for_us(channel) >= 0] if channel in series else np.empty(0)
    if len(running) < FEWEST_SAMPLES:
        raise InputError(f'"{name}" has {len(running)} usable nominal samples of running; it needs {FEWEST_SAMPLES}')
    profile = profiles[channel].changed(low=running.min(), high=running.max())
    if before := asset.channels[channel].profile:
        # The other channels' weights are for its old basis, moved by any offset that its sensor has taken on.
        basis = before.basis.changed(mean=before.basis.mean + sensor_offset(asset, given, channel))
        profile = profile.changed(basis=basis, drives=before.drives)
    usable = [n for n in profiles if n in asset.profiles and (nominal.running_for_us(n) >= 0).sum() >= FEWEST_SAMPLES]
    nominal.profiles = dict(sorted(({n: asset.profiles[n] for n in usable} | {channel: profile}).items()))
    nominal.series = {n: series[n] for n in nominal.profiles}
    studies, relations = study_channels(nominal)
    drivers = relations.nearest(channel, [n for n, one in nominal.profiles.items() if one.drives], _MOST_DRIVERS_TRIED)
    config = _view_config(nominal, channel, name, settings, len(asset.profiles) if shares_rate else 1)
    views = [view for view in asset.views if view.channel != channel]
    views += fit_views(nominal, channel, studies[channel], drivers, config)
    channels = list(asset.channels)
    channels[channel] = channels[channel].model_copy(update={"profile": nominal.profiles[channel]})
    changes = {"channels": tuple(channels), "views": tuple(sorted(views, key=lambda view: view.channel))}
    refitted = asset.model_copy(update=changes)
    return with_reports(refitted, list(given.values()), nominal, {channel: studies[channel]}, when)


def _view_config(
    nominal: NominalData, channel: int, name: str, settings: DetectionSettings, sharing: int
) -> WatchConfig:
    """`sharing` channels have `settings.false_alarm_every` between them."""
    # A count is one of rows, so it means the same time for every channel.
    row_s = float(np.median(np.diff(nominal.time_us))) / 1e6
    every_s = settings.samples_between_false_alarms(row_s) * row_s * _CHECKS * sharing
    every = round(min(max(every_s / nominal.profiles[channel].habits.period_s, 10), 1e18))
    shared = {field: getattr(settings, field) for field in DetectionSettings.model_fields}
    return WatchConfig.parse(shared | {"false_alarm_every": every, "channels": (name,)})


def _learn_profiles(
    readings: Mapping[str, Readings], roles: Mapping[str, Role]
) -> tuple[dict[int, Profile], dict[int, Readings]]:
    profiles, series = {}, {}
    for n, (name, own) in enumerate(readings.items()):
        # Some loggers write 1.8e308 for a failed reading.
        bounded = Readings(own.time_us, own.value, own.good & (np.abs(own.value) < LARGEST_VALUE))
        if own.good.sum() > 2 * bounded.good.sum():
            raise InputError(f'the nominal values of "{name}" exceed {LARGEST_VALUE:g}; rescale them or leave them out')
        if learned := learn_profile(bounded, roles.get(name)):
            profiles[n], series[n] = learned
    if not profiles:
        name, own = max(readings.items(), key=lambda item: item[1].good.sum())
        raise InputError(
            f'"{name}" has {own.good.sum()} usable nominal samples; a model needs at least {FEWEST_SAMPLES}'
        )
    return profiles, series


def _gather(
    readings: Mapping[str, Readings], zone: str | None, roles: Mapping[str, Role]
) -> tuple[NominalData, StopRule]:
    profiles, series = _learn_profiles(readings, roles)
    time_us = times_of(list(series.values()))
    rule = learn_stop_rule(profiles, series, time_us)
    running_us = running_for_us(rule, profiles, series, time_us)
    nominal = NominalData(profiles, series, zone, time_us, running_us)
    for n in [n for n in profiles if (nominal.running_for_us(n) >= 0).sum() < FEWEST_SAMPLES]:
        del profiles[n], series[n]
    kept = [(n, within) for n, within in zip(rule.channels, rule.within, strict=True) if n in profiles]
    if rule.channels and not kept:
        raise InputError(
            f"the machine runs in only {(running_us >= 0).sum()} of the nominal rows; a model needs {FEWEST_SAMPLES}"
        )
    return nominal, StopRule(channels=tuple(n for n, _ in kept), within=tuple(within for _, within in kept))
