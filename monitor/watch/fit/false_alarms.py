"""The false alarms that a chosen threshold brings, counted by running the watch on resampled nominal data."""

import numpy as np

from monitor.checks.thresholds import Tail, Threshold
from monitor.core.arrays import Floats
from monitor.core.readings import Readings
from monitor.core.times import SECOND_US
from monitor.nominal.group.filter import colour
from monitor.nominal.level.model import ChannelFit
from monitor.watch.check.shift import OneSeries
from monitor.watch.fitted import FittedWatch, SingleModel

_SAMPLES = 50_000
_EXACT_WORK = 1e7  # samples × window² × components
_EXACT_SAMPLES = (300, 4000)
_ENOUGH_ALARMS = 5


def simulate_false_alarms(fitted: FittedWatch, fit: ChannelFit) -> tuple[Threshold, ...]:
    """`fitted.thresholds`, with the rate of each that was not calibrated."""
    config = fitted.config
    rng = np.random.default_rng(0)
    if config.method == "paper":
        count = int(np.clip(_EXACT_WORK / config.window**2 / len(fit.mixture.weights), *_EXACT_SAMPLES))
        level = block_bootstrap(fit.level, count, max(config.window, len(fit.level) // 4), rng)
    else:
        level = colour(fit.model.lags, fit.mixture.sample(_SAMPLES, rng))[:, 0]
    series = _as_series(fitted, fit, level)
    return tuple(
        threshold.changed(false_alarm_every=_count(fitted, threshold, series))
        if config.method == "paper" or threshold.detector == config.detector
        else threshold
        for threshold in fitted.thresholds
    )


def alarms_on_nominal(fitted: FittedWatch, fit: ChannelFit) -> int:
    """How many alarms the samples that were fitted raise."""
    series = _as_series(fitted, fit, fit.level_with_bursts)
    return len(OneSeries(0, fitted, all_detectors=False).advance(series).episodes)


def _as_series(fitted: FittedWatch, fit: ChannelFit, level: Floats) -> Readings:
    time_us = np.arange(len(level)) * max(round(fitted.period_s * SECOND_US), 1)
    return Readings(time_us, fit.model.centre + fit.model.scale * level, np.ones(len(level), np.bool_))


def block_bootstrap(series: Floats, count: int, block: int, rng: np.random.Generator) -> Floats:
    """`count` rows, in runs of `block` neighbours taken from anywhere in `series`, which wraps round."""
    starts = rng.integers(len(series), size=-(-count // block))
    return series[(starts[:, None] + np.arange(block)).ravel()[:count] % len(series)]


def _count(fitted: FittedWatch, threshold: Threshold, series: Readings) -> float:
    assert isinstance(fitted.model, SingleModel)
    model = fitted.model.changed(rules=fitted.model.rules.changed(threshold=threshold.value))
    trial = fitted.model_copy(update={"config": fitted.config.changed(detector=threshold.detector), "model": model})
    result = OneSeries(0, trial, all_detectors=False).advance(series)
    alarms = len(result.episodes)
    if alarms >= _ENOUGH_ALARMS:
        return len(series) / alarms
    extrapolated = threshold.false_alarm_every
    if fitted.config.method == "paper":  # whose statistics no formula bounds on correlated data
        extrapolated = Tail.of(result.scores[0].statistic, fitted.config.window).every(threshold.value)
    return max(extrapolated, len(series) / (alarms + 1))
