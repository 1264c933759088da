"""Limits for a residual that no model describes exactly: how far its means went in the nominal data, and a margin."""

import math

import numpy as np

from monitor.checks.shift.rules import CLIP_IN_LIMITS
from monitor.core.arrays import Floats
from monitor.nominal.level.tolerance import moving_mean
from monitor.watch.asset.model import MIDDLE, SHORT, Envelope
from monitor.watch.fit.series import with_rules
from monitor.watch.fitted import FittedWatch, SingleModel

# Chosen on the tuning sets of the asset benchmark.
_SMOOTH = 0.7  # the margin grows by up to this for a residual that is all wander, as it has shown least of itself
_BURST = 1.5  # times the peak that a quarter of the nominal range's parts pass: a higher one is an old fault
_CAPS = 2.5  # samples' worth in the threshold: the limits keep spikes out, so three samples may raise an alarm
_PARTS = 16
_CLIP_ROUNDS = 6


def measure_limits(level: Floats, window: int, every: float, margin: float = 1.0) -> dict[int, float]:
    """For means of several lengths up to `window`, the furthest they went, scaled from the rarity seen to `every`."""
    centred, window = level - level.mean(), max(window, SHORT)
    variance, eighth = float(centred.var()) or 1.0, len(centred) // 8
    memory = eighth * float(moving_mean(centred, eighth).var()) / variance
    margin *= 1 + _SMOOTH * float(moving_mean(centred, window).var()) / variance
    limits = {}
    for count in sorted({count for count in (SHORT, MIDDLE, 64, 256) if count < window} | {window}):
        # The largest of n Gaussian values grows as the root of ln n.
        independent = max(len(level) / max(count, memory), 3.0)
        limits[count] = _limit(centred, count, margin * math.sqrt(max(math.log(every) / math.log(independent), 1.0)))
    return limits


def _limit(centred: Floats, count: int, factor: float) -> float:
    """The check clips each level by the limit, so the two are found in turn."""
    limit, farthest = math.inf, float(np.abs(centred).max())
    for _ in range(_CLIP_ROUNDS):
        means = np.abs(moving_mean(centred.clip(-CLIP_IN_LIMITS * limit, CLIP_IN_LIMITS * limit), count))
        peaks = np.sort(np.maximum.reduceat(means, np.arange(_PARTS) * len(means) // _PARTS))
        before, limit = limit, factor * float(min(peaks[-1], _BURST * peaks[3 * _PARTS // 4 - 1]))
        if farthest <= CLIP_IN_LIMITS * limit or limit > 0.98 * before:
            break
    return limit


def single_model(watch: FittedWatch) -> SingleModel:
    assert isinstance(watch.model, SingleModel)
    return watch.model


def within_limits(watch: FittedWatch, limits: dict[int, float]) -> FittedWatch:
    """The watch, alarming only where a mean of some length passes its limit."""
    model, window = single_model(watch), max(limits)
    levels = {count: max(limit / model.channel.scale, 1e-3) for count, limit in limits.items()}
    tolerance = levels.pop(window)
    powers = [math.log(limit / tolerance) / math.log(window / count) for count, limit in levels.items()]
    # The filter must not follow the residual past the tolerance, or it would hide a bias that the limits can see.
    watch = watch.model_copy(update={"model": model.changed(channel=model.channel.changed(far_level=tolerance))})
    ceiling, steepness = max([tolerance, *levels.values()]), max([0.0, *powers])
    watch = with_rules(watch, tolerance=tolerance, window=window, steepness=steepness, ceiling=ceiling, roughness=0.0)
    model = single_model(watch)
    search = model.search.changed(cap=max(model.search.cap, model.rules.threshold / _CAPS))
    return watch.model_copy(update={"model": model.changed(search=search)})


def envelope_of(watch: FittedWatch, every: float) -> Envelope:
    """About where that watch begins to alarm."""
    rules, scale = single_model(watch).rules, single_model(watch).channel.scale

    def needed(count: int) -> float:
        if rules.ceiling:
            return min(rules.tolerance * (rules.window / count) ** rules.steepness, rules.ceiling)
        return math.sqrt(2 * math.log(every)) * min(rules.level_sd, rules.long_run_sd / math.sqrt(count))

    long = max(rules.tolerance, 1e-3)
    short, middle = (max(long, needed(count)) for count in (SHORT, MIDDLE))
    return Envelope(short=short * scale, middle=middle * scale, long=long * scale, window=rules.window)
