"""One try at growing an asset model by a window of unfamiliar conditions.

The window is judged by the model as it was before any growth, and searched for a trend since that model's nominal
data. So many small steps cannot take in what that model would have seen as a whole.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from monitor.core.readings import Readings, ReadingsByChannel
from monitor.engine.assets.fits import AssetFit, fit_whole
from monitor.engine.assets.trial import residuals_of, run_over
from monitor.store.assets import AssetVersion
from monitor.watch.asset.model import FittedAsset, View
from monitor.watch.config import WatchConfig
from monitor.watch.selection import Selection, Span

# Chosen on the simulated pumps of tests/engine/test_asset_growth.py.
_FEWEST_SAMPLES = 30  # for a trend that says anything
_KNOTS = (0.0, 0.25, 0.5, 0.75, 0.9)  # quantiles of a driver, at which its curve may bend
_WORN = 0.5  # of the smallest lasting bias that alarms
_DULLER = 1.5  # times that bias, as the model had it before any growth
_SPREAD_MARGIN, _DULLEST = 1.1, 3.0  # the same for a channel whose range has grown


@dataclass(frozen=True)
class Refused:
    reason: str


@dataclass(frozen=True)
class Growth:
    version: AssetVersion  # the active one
    fitted: FittedAsset
    first: FittedAsset  # as it was before any growth
    nominal: ReadingsByChannel
    configs: Mapping[str, WatchConfig]
    window: Span
    recent: ReadingsByChannel  # the window, a stretch before it, and the quiet one after it
    zone: tzinfo

    def attempt(self) -> AssetFit | Refused:
        try:
            return self._signs_of_wear() or self._grown()
        except Exception as error:  # the model can go on as it is
            return Refused(f"the fit failed: {error}")

    def _signs_of_wear(self) -> Refused | None:
        for episode in run_over(self.first, self.recent).episodes:
            if episode.cleared_us is None or episode.cleared_us >= self.window.start_us:
                return Refused(f'"{episode.channel}" is not as the model before any growth expects')
        seen = {}
        for name, own in self.nominal.items():
            recent = self.recent.get(name, Readings.empty())
            seen[name] = Readings.joined([own, recent[recent.time_us > own.time_us.max(initial=self.first.end_us)]])
        views = tuple(view.model_copy(update={"drift": None}) for view in self.first.views)
        found = run_over(self.first.model_copy(update={"views": views}), seen)
        driving = {n: seen[self.first.names[n]] for n, profile in self.first.profiles.items() if profile.drives}
        drivers = [own[own.good] for own in driving.values()]
        for n in sorted(self.first.first_views.keys() - driving.keys()):  # a driver's wear shows in its followers
            view = self.first.views[self.first.first_views[n]]
            change, error = _change_with_time(residuals_of(found, n), drivers, self.first.end_us)
            if abs(change) > _WORN * view.envelope.long + (view.drift.noticed if view.drift else 0.0) + 2 * error:
                return Refused(f'"{self.first.names[n]}" has moved under like conditions, which may be wear')
        return None

    def _grown(self) -> AssetFit | Refused:
        added, version = Selection(include=(self.window,)), self.version
        nominal = {
            name: Readings.joined([own, added.pick(self.recent.get(name, Readings.empty()))])
            for name, own in self.nominal.items()
        }
        selection = Selection(include=tuple(Selection(include=(*version.selection.spans(), self.window)).spans()))
        # A signal that became a driver would be free to take any value.
        roles = {channel.name: channel.profile.role for channel in self.fitted.channels if channel.profile}
        limits = {channel.name: channel.limits for channel in self.fitted.channels}
        fit = fit_whole(nominal, selection, version.recipe.changed(roles=roles), self.configs, self.zone, limits)
        views, places = list(fit.fitted.views), fit.fitted.first_views
        for n, first_view in self.first.first_views.items():
            if self.first.names[n] in self.configs and not self.first.profiles[n].drives:
                wider = fit.fitted.profiles[n].basis.sd / self.first.profiles[n].basis.sd if n in places else 1.0
                if not (view := n in places and _as_keen(views[places[n]], self.first.views[first_view], wider)):
                    return Refused(f'it would see less of a fault of "{self.first.names[n]}"')
                views[places[n]] = view
        fitted = fit.fitted.model_copy(update={"views": tuple(views)})
        return replace(fit, fitted=fitted, recipe=version.recipe, grown_from=version.grown_from or version.version)


def _change_with_time(residuals: Readings, drivers: Sequence[Readings], since_us: int) -> tuple[float, float]:
    """How far a straight line in time has moved the residual since then, beside any curve in each driver.

    Also the standard error of that, which is large where time and a driver cannot be told apart.
    """
    time_us = residuals.time_us
    if np.count_nonzero(time_us > since_us) < _FEWEST_SAMPLES:
        return 0.0, 0.0
    columns = [np.ones(len(time_us))]
    for driver in filter(len, drivers):
        values = np.interp(time_us, driver.time_us, driver.value)
        columns += [np.maximum(values - knot, 0) / (values.std() or 1.0) for knot in np.quantile(values, _KNOTS)]
    curves = np.column_stack(columns)
    both = np.column_stack([np.maximum(time_us - since_us, 0) / (time_us[-1] - since_us), residuals.value])
    age, left = (both - curves @ np.linalg.lstsq(curves, both, rcond=None)[0]).T
    if not (spread := float(age @ age)):
        return 0.0, 0.0
    change = float(age @ left) / spread
    noise = left - change * age
    lag_one = min(max(float(noise[1:] @ noise[:-1] / (noise @ noise or 1.0)), 0.0), 0.99)
    return change, float(noise.std() * np.sqrt((1 + lag_one) / (1 - lag_one) / spread))


def _as_keen(view: View, before: View, wider: float) -> View | None:
    """The view, with a baseline that follows wear no farther and no faster than before; None if that cannot be.

    `wider` is how much the channel's own spread has grown, of which a fit never sets a limit below a fixed share.
    """
    reach, speed = (before.drift.reach, before.drift.speed) if before.drift else (0.0, 0.0)
    room = min(max(_DULLER, _SPREAD_MARGIN * wider), _DULLEST) * before.envelope.long + reach - view.envelope.long
    if view.drift is None:
        return view if room >= 0 else None
    if room < min(view.drift.noticed, view.drift.reach):
        return None
    drift = view.drift.changed(reach=min(view.drift.reach, room), speed=min(view.drift.speed, speed))
    return view.model_copy(update={"drift": drift})
