"""From a channel's held-out residuals to its views: the scale of the noise, the drift, and the watch on the rest."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from monitor.core.arrays import Bools, Floats, Ints
from monitor.core.readings import Readings
from monitor.density.fit import SD_PER_RESOLUTION
from monitor.density.samples import robust_sd
from monitor.nominal.level.tolerance import excess_wander, measure_wander, moving_mean, wander_window
from monitor.nominal.sensor.angles import wrapped
from monitor.watch.asset.drift import WANDER_RATIO, learn_drift, running_mean
from monitor.watch.asset.expect import BEYOND_DOUBT
from monitor.watch.asset.fit.envelope import envelope_of, measure_limits, single_model, within_limits
from monitor.watch.asset.fit.regression import Fit
from monitor.watch.asset.fit.spread import core_size, scale_curve, typical_size
from monitor.watch.asset.jumps import learn_jumps
from monitor.watch.asset.model import MIDDLE, SHORT, Envelope, Expectation, Profile, View
from monitor.watch.asset.noise import learn_noise
from monitor.watch.config import WatchConfig
from monitor.watch.fit.series import FEWEST_SAMPLES, fit_single, with_rules
from monitor.watch.fitted import FittedWatch

# Chosen on the tuning sets of the asset benchmark.
_FLOOR = 0.1  # of the channel's sd: no real relation between sensors holds more closely than that for long
_WHITE_FLOOR = 0.02  # unless what it leaves is plain noise
_WHITE = 0.4  # the correlation of neighbouring residuals
_WANDERING = 0.7  # with more, a residual is taken to drift too, though the nominal range was too short to show it
_SPARE_MARGIN = 1.3  # for a second view and for fallbacks, which are there for gross faults
_BURST_SD = 5.0  # which the means of Gaussian noise pass once in a million
_JUMP_GAIN = 0.6  # a view of jumps must see a bias of at most this share of what the level shows


@dataclass(frozen=True)
class Calibration:
    """One channel's nominal samples, of which the `judged` ones stand for health."""

    config: WatchConfig
    channel: int
    profile: Profile
    series: Readings
    judged: Bools
    settle_us: int

    def first_views(self, fits: Sequence[Fit]) -> list[View]:
        """The view with these expectations, the best first; and one of its jumps, if that sees more."""
        view, level = self._view(fits, WANDER_RATIO, is_first=True)
        if self.profile.role in ("state", "constant"):
            return [view]
        steps, limit = learn_jumps(level.time_us, level.value, self.profile.basis.max_age_us, self._every)
        limit = max(limit, _FLOOR * self.profile.basis.sd, 3 * self.profile.step, self._tolerance or 0.0)
        if not steps.any() or limit > _JUMP_GAIN * view.envelope.middle:
            return [view]
        watch = fit_single(self.config, Readings(level.time_us, steps, level.good), with_findings=False)
        watch = within_limits(watch, {SHORT: 0.9 * limit})
        envelope = Envelope(short=limit, middle=limit, long=limit, window=SHORT)
        alone = {"expectations": view.expectations[:1], "drift": None, "noise": None}
        return [view, view.changed(jump=limit, watch=watch, envelope=envelope, **alone)]

    def second_view(self, fits: Sequence[Fit], first: View) -> View:
        """Less is explained here than in the first view, so what wandered there is readily taken to wander here."""
        return self._view(fits, 1.0 if first.drift else WANDER_RATIO, is_first=False)[0]

    @property
    def _every(self) -> float:
        return self.config.samples_between_false_alarms(self.profile.habits.period_s)

    @property
    def _tolerance(self) -> float | None:
        """The user's, if there is one."""
        return None if self.config.tolerance == "auto" else self.config.tolerance

    def _view(self, fits: Sequence[Fit], wander_ratio: float, is_first: bool) -> tuple[View, Readings]:
        profile, is_state = self.profile, self.profile.role == "state"
        rows, residual = self._residual(fits[0])
        knots, scales = scale_curve(fits[0].expected[rows], residual, typical_size, core_size)
        scales = scales if self._tolerance is None else np.maximum(scales, 1.0)  # or a smaller bias would alarm
        scale = np.interp(fits[0].expected[rows], knots, scales)
        residual = residual / scale
        if residual[1:] @ residual[:-1] > _WANDERING * residual @ residual:
            wander_ratio = 0.0
        drift = None if is_state else learn_drift(residual, profile.habits.period_s, wander_ratio)
        if drift:
            residual = residual - running_mean(residual, drift.memory)
        level = Readings(self.series.time_us[rows], residual, np.ones(len(rows), np.bool_))
        watch = fit_single(self.config, level, with_findings=is_first)
        steady = not drift and _is_steady(watch, level)
        white = single_model(watch).channel.lag_one < _WHITE
        floor = _WHITE_FLOOR * float(self.series.value[self.judged].std()) if white else _FLOOR * profile.basis.sd
        # A state that is held half the time has a mean of half a step.
        step = profile.step * SD_PER_RESOLUTION / (2 if is_state else 1)
        if not (is_first and steady and not fits[0].expectation.terms and (white or floor < level.value.std() / 3)):
            window = min(wander_window(len(level)), drift.memory // 4 if drift else len(level))
            limits = measure_limits(level.value, window, self._every, 1.0 if is_first else _SPARE_MARGIN)
            limits = {count: max(limit, floor, step, self._tolerance or 0.0) for count, limit in limits.items()}
            if is_first and self._tolerance is not None:
                limits[max(limits)] = self._tolerance
            watch = within_limits(watch, limits)
        elif is_state and level.value.any() and self._tolerance is None:
            tolerance = max(measure_wander(level.value).tolerance, step / 2)
            watch = with_rules(watch, tolerance=tolerance / single_model(watch).channel.scale)
        envelope, has_noise = envelope_of(watch, self._every), is_first and profile.role not in ("state", "constant")
        noise = learn_noise(level.value, fits[0].expected[rows], self._every, max(floor, step)) if has_noise else None
        view = View(
            channel=self.channel,
            expectations=(fits[0].expectation, *filter(None, (self._fallback(fit, envelope) for fit in fits[1:]))),
            scale_knots=tuple(knots.tolist()),
            scales=tuple(scales.tolist()),
            settle_us=self.settle_us,
            drift=drift,
            envelope=envelope,
            noise=noise,
            watch=watch,
        )
        return view, level

    def _residual(self, fit: Fit) -> tuple[Ints, Floats]:
        """The rows at which the fit can be judged, and its held-out residuals there, scaled for doubt as in use."""
        rows = np.flatnonzero(self.judged & np.isfinite(fit.expected))
        values, turn = self.series.value[rows], self.profile.habits.turn
        residual = wrapped(values - fit.held_out[rows], turn) if turn else values - fit.held_out[rows]
        doubt = fit.unknown[rows] + BEYOND_DOUBT * fit.beyond[rows]
        if doubt.any() and (tolerance := 3 * typical_size(values - fit.expected[rows])):
            residual /= 1 + doubt / tolerance
        return rows, residual

    def _fallback(self, fit: Fit, envelope: Envelope) -> Expectation | None:
        """Widened until its residuals keep within the envelope of the view's first expectation."""
        if len(residual := self._residual(fit)[1]) < FEWEST_SAMPLES:
            return None
        limits = measure_limits(residual, min(envelope.window, len(residual) // 4), self._every, _SPARE_MARGIN)
        allowed = {SHORT: envelope.short, MIDDLE: envelope.middle}
        ratios = [limit / allowed.get(count, envelope.long) for count, limit in limits.items()]
        return fit.expectation.changed(widening=max(1.0, *ratios))


def _is_steady(watch: FittedWatch, level: Readings) -> bool:
    """Whether the filter and the mixture describe the residual: it has no bursts, and no wander that they miss."""
    model, values = single_model(watch), level.value
    if not np.ptp(values):
        return True
    if excess_wander(model.channel.innovations(level, model.habits.gap_us) / model.channel.scale) > 1:
        return False
    tamed = (values - np.median(values)).clip(-4 * values.std(), 4 * values.std())
    means = moving_mean(tamed, min(MIDDLE, len(values) // 4))
    return bool(np.abs(means - np.median(means)).max() <= _BURST_SD * robust_sd(means))
