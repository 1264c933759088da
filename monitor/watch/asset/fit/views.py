"""Which expectations a channel gets: from any channels, from the drivers alone, and without each of their inputs."""

from collections.abc import Collection, Sequence

import numpy as np

from monitor.watch.asset.fit.calibration import Calibration
from monitor.watch.asset.fit.nominal_data import NominalData
from monitor.watch.asset.fit.regression import CALENDAR, Fit
from monitor.watch.asset.fit.study import STRONG, Study
from monitor.watch.asset.model import View
from monitor.watch.config import WatchConfig
from monitor.watch.fit.series import FEWEST_SAMPLES

_WEAK = 0.6  # of the variance: where drivers explain less, and leave wander, the likeness may not last
_DISPERSED = 0.12  # of a turn: an angle with a larger sd, such as the wind's, has no level to keep


def fit_views(
    nominal: NominalData, channel: int, study: Study, drivers: Sequence[int], config: WatchConfig
) -> list[View]:
    """The second view is for twins: each is the other's best input, so a fault that they share cancels in the first."""
    profile = nominal.profiles[channel]
    others = [] if profile.role == "constant" else [n for n in drivers if n != channel]
    candidates = list(dict.fromkeys([*study.inputs, *others, *study.candidates]))
    choices = _Choices(nominal, channel, study, candidates, others)
    calibration = Calibration(config, channel, profile, nominal.series[channel], choices.judged, study.settle_us)
    if not (fits := choices.with_fallbacks(candidates) or choices.with_fallbacks(())):
        return []
    views = calibration.first_views(fits)
    if choices.has_level and not set(views[0].inputs) <= set(others) and (fits := choices.with_fallbacks(others)):
        views.append(calibration.second_view(fits, views[0]))
    return views


class _Choices:
    def __init__(
        self, nominal: NominalData, channel: int, study: Study, candidates: Sequence[int], drivers: Collection[int]
    ) -> None:
        profile, turn = nominal.profiles[channel], nominal.profiles[channel].habits.turn
        self._regression, self._drivers = study.regression(nominal, channel, candidates), frozenset(drivers)
        self._known: dict[frozenset[int], Fit] = {}
        self.judged = study.judged(nominal, channel)
        # A driver may be anywhere at any hour, so only other channels can say that it is wrong.
        self.has_level = not (profile.drives or (turn and profile.basis.sd > _DISPERSED * turn))

    def with_fallbacks(self, channels: Collection[int]) -> list[Fit]:
        """The best fit on those channels, and then the best that can do without its inputs; none if it is no use."""
        allowed = frozenset(channels)
        best = self._fit(allowed)
        if not self._is_usable(best):
            return []
        inputs = best.expectation.inputs
        spares = [self._fit(allowed - {one}) for one in inputs]
        spares += [self._fit(allowed.difference(inputs)), self._fit(frozenset())] if inputs else []
        fits = [best]
        for fit in sorted(spares, key=lambda one: -one.explained):
            # One that needs all the inputs of a better one would never be used.
            needed = set(fit.expectation.inputs)
            if self._is_usable(fit) and not any(needed.issuperset(one.expectation.inputs) for one in fits):
                fits.append(fit)
        return fits

    def _is_usable(self, fit: Fit) -> bool:
        enough = (self.judged & np.isfinite(fit.expected)).sum() >= FEWEST_SAMPLES
        return bool(enough and (self.has_level or fit.expectation.terms))

    def _fit(self, allowed: frozenset[int]) -> Fit:
        if allowed not in self._known:
            fit = self._regression.fit(allowed | {CALENDAR} if self.has_level else allowed)
            if fit.explained < STRONG and not self._drivers.issuperset(fit.expectation.inputs):
                fit = self._fit(allowed & self._drivers)
            elif fit.explained < _WEAK and fit.smooth and allowed:
                fit = self._fit(frozenset())
            self._known[allowed] = fit
        return self._known[allowed]
