"""A fit of a whole asset or of one of its channels, with the part of it that each channel's watch shows."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import tzinfo
from functools import partial

import numpy as np
import scipy

from monitor.alarms.finding import moment
from monitor.core.readings import Readings, ReadingsByChannel
from monitor.store.assets import Recipe
from monitor.watch.asset.clock import zone_name
from monitor.watch.asset.fit.fitting import fit_model, refit_channel
from monitor.watch.asset.model import FittedAsset, Limits, Profile, Role
from monitor.watch.config import DetectionSettings, WatchConfig
from monitor.watch.fit.series import fit_single
from monitor.watch.fitted import Band, FittedWatch
from monitor.watch.selection import Selection

_QUANTILES = 200  # from which a channel without a view gets its Gaussian
_NEVER = 10**15  # samples between false alarms, of a detector that does not run


@dataclass(frozen=True)
class AssetFit:
    """An asset model that is not stored yet."""

    fitted: FittedAsset
    recipe: Recipe
    selection: Selection
    nominal: ReadingsByChannel  # empty for a model that was fitted elsewhere
    parts: dict[str, FittedWatch]  # of the channels whose watches get a new version with it
    channel: str | None = None  # set if only this one was refitted
    grown_from: int | None = None

    @property
    def nominal_end_us(self) -> int:
        return max((int(own.time_us[-1]) for own in self.nominal.values() if len(own)), default=self.fitted.end_us)


def suits_asset(config: WatchConfig) -> bool:
    """Whether an asset model can honour these settings of a channel."""
    plain = not (config.is_derived or config.is_state_space)
    return plain and config.method == "guarded" and isinstance(config.angle, bool)


def detection_of(config: DetectionSettings) -> DetectionSettings:
    return DetectionSettings(**{name: getattr(config, name) for name in DetectionSettings.model_fields})


def following(config: WatchConfig, before: DetectionSettings, after: DetectionSettings) -> WatchConfig:
    """A channel's settings once its asset's have changed: those that were not its own follow."""
    return config.changed(**{name: value for name, value in after if getattr(config, name) == getattr(before, name)})


def fit_whole(
    nominal: ReadingsByChannel,
    selection: Selection,
    recipe: Recipe,
    configs: Mapping[str, WatchConfig],
    zone: tzinfo,
    limits: Mapping[str, Limits] | None = None,
) -> AssetFit:
    """`configs` are those of the channels to be judged; any other in `nominal` is only an input."""
    roles: dict[str, Role] = {name: "angle" for name, config in configs.items() if config.angle}
    own = {name: settings for name in configs if (settings := detection_of(configs[name])) != recipe.settings}
    when = partial(moment, zone=zone)
    fitted = fit_model(nominal, recipe.settings, zone_name(zone), roles | recipe.roles, limits or {}, when, own=own)
    return AssetFit(fitted, recipe, selection, nominal, parts_of(fitted, configs))


def fit_channel(
    fitted: FittedAsset,
    recipe: Recipe,
    config: WatchConfig,
    nominal: ReadingsByChannel,
    selection: Selection,
    zone: tzinfo,
) -> AssetFit:
    """`fitted` with one channel refitted. `nominal` holds the others too, since it is expected from them."""
    (name,) = config.channels
    own, when, n = detection_of(config), partial(moment, zone=zone), fitted.names.index(name)
    if config.angle and (profile := fitted.channels[n].profile):  # a refit keeps the role that it finds there
        declared = fitted.channels[n].model_copy(update={"profile": profile.changed(role="angle")})
        fitted = fitted.model_copy(update={"channels": (*fitted.channels[:n], declared, *fitted.channels[n + 1 :])})
    shares_rate = own.false_alarm_every == recipe.settings.false_alarm_every
    fitted = refit_channel(fitted, nominal, name, own, when, shares_rate=shares_rate)
    return AssetFit(fitted, recipe, selection, nominal, parts_of(fitted, {name: config}), channel=name)


def parts_of(fitted: FittedAsset, configs: Mapping[str, WatchConfig]) -> dict[str, FittedWatch]:
    """What the watch of each of these channels shows as its model. One that could not be fitted has nothing."""
    parts, first_views = {}, fitted.first_views
    for n, channel in enumerate(fitted.channels):
        if channel.profile and (config := configs.get(channel.name)):
            watch = fitted.views[first_views[n]].watch if n in first_views else _range_only(config, channel.profile)
            habits = {
                "period_s": channel.profile.habits.period_s,
                "longest_gap_s": channel.profile.habits.longest_gap_s,
            }
            parts[channel.name] = watch.model_copy(update={"config": config, "report": channel.report, **habits})
    return parts


def _range_only(config: WatchConfig, profile: Profile) -> FittedWatch:
    """For a channel of which only the sensor is checked: its nominal range, and a Gaussian of its mean and sd."""
    basis, order = profile.basis, np.random.default_rng(0).permutation(_QUANTILES)
    values = basis.mean + basis.sd * scipy.special.ndtri((order + 0.5) / _QUANTILES)
    quantiles = Readings(np.arange(_QUANTILES) * basis.period_us, values, np.ones(_QUANTILES, np.bool_))
    never = WatchConfig(channels=config.channels, density="gaussian", false_alarm_every=_NEVER)
    watch = fit_single(never, quantiles, with_findings=False)
    return watch.model_copy(update={"bands": (Band(level=basis.mean, low=profile.low, high=profile.high),)})


def with_channel_of(fitted: FittedAsset, other: FittedAsset, name: str) -> FittedAsset:
    """`fitted`, but that this channel is judged as in `other`. Both must stem from one fit of the whole asset."""
    n = fitted.names.index(name)
    views = [view for view in fitted.views if view.channel != n] + [view for view in other.views if view.channel == n]
    channels = (*fitted.channels[:n], other.channels[n], *fitted.channels[n + 1 :])
    return fitted.model_copy(update={"views": tuple(sorted(views, key=lambda v: v.channel)), "channels": channels})
