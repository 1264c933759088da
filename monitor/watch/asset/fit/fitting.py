"""Fit an asset model: each channel's kind, the machine's stops, inputs and drivers, views, and the reports."""

from collections.abc import Callable, Mapping

import numpy as np
from threadpoolctl import threadpool_limits

from monitor.core.errors import InputError
from monitor.core.readings import Readings
from monitor.density.samples import LARGEST_VALUE
from monitor.watch.asset.fit.nominal_data import NominalData
from monitor.watch.asset.fit.profiles import learn_profile
from monitor.watch.asset.fit.report import UNFITTED, with_reports
from monitor.watch.asset.fit.study import study_channels
from monitor.watch.asset.fit.views import fit_views
from monitor.watch.asset.model import Channel, FittedAsset, Limits, Role, StopRule
from monitor.watch.asset.operating import OperatingState, implied_stop_rule, learn_stop_rule
from monitor.watch.asset.rows import rows_of, times_of
from monitor.watch.config import DetectionSettings, WatchConfig
from monitor.watch.fit.series import FEWEST_SAMPLES

_CHECKS = 4  # of each channel at most, which share its false alarms: three views and the noise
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
) -> FittedAsset:
    """`settings.false_alarm_every` is for the whole asset. `zone` is None without times. `when` words a time."""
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
    shares, views = _CHECKS * len(studies), []
    # A count is one of rows, so it means the same time for every channel.
    row_s = float(np.median(np.diff(nominal.time_us))) / 1e6
    every_s = settings.samples_between_false_alarms(row_s) * row_s * shares
    for n, study in studies.items():
        every = round(min(max(every_s / nominal.profiles[n].habits.period_s, 10), 1e18))
        config = WatchConfig.parse(dict(settings) | {"false_alarm_every": every, "channels": (names[n],)})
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


def _gather(
    readings: Mapping[str, Readings], zone: str | None, roles: Mapping[str, Role]
) -> tuple[NominalData, StopRule]:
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
    time_us = times_of(list(series.values()))
    rule = learn_stop_rule(profiles, series, time_us)
    state = OperatingState(rule, profiles)
    witnesses = [series[n] if n in rule.channels else Readings.empty() for n in range(max((0, *rule.channels)) + 1)]
    running_us = np.concatenate([state.advance(*rows) for rows in rows_of(time_us, witnesses)])
    nominal = NominalData(profiles, series, zone, time_us, running_us)
    for n in [n for n in profiles if (nominal.running_for_us(n) >= 0).sum() < FEWEST_SAMPLES]:
        del profiles[n], series[n]
    kept = [(n, within) for n, within in zip(rule.channels, rule.within, strict=True) if n in profiles]
    if rule.channels and not kept:
        raise InputError(
            f"the machine runs in only {(running_us >= 0).sum()} of the nominal rows; a model needs {FEWEST_SAMPLES}"
        )
    return nominal, StopRule(channels=tuple(n for n, _ in kept), within=tuple(within for _, within in kept))
