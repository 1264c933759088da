"""The fit report's findings on what a watch will and will not raise."""

import math

import numpy as np

from monitor.checks.thresholds import Threshold
from monitor.core.times import duration_in_words
from monitor.density.samples import robust_sd
from monitor.nominal.level.model import ChannelFit
from monitor.nominal.level.tolerance import moving_mean
from monitor.nominal.report import Finding, Level
from monitor.watch.config import WatchConfig
from monitor.watch.fitted import FittedWatch, SingleModel

_AGES_S = 1000 * 365 * 86400
_WIDENED = 2.5


def tolerance_finding(fitted: FittedWatch, fit: ChannelFit) -> Finding:
    assert isinstance(fitted.model, SingleModel)
    window, tolerance = fitted.model.rules.window, fitted.tolerance
    if not window:
        why = "as it was set" if fitted.config.tolerance != "auto" else "since the paper's method has none"
        return Finding(topic="tolerance", level="ok", text=f"The tolerance is {tolerance:.3g}, {why}.")
    if not fit.level.any():
        return Finding(topic="tolerance", level="ok", text="The tolerance is 0, since the nominal level never moved.")
    text = (
        f"The tolerance is {tolerance:.3g}, chosen to lie well beyond the wander of the nominal data's mean over "
        f"{window} samples ({duration_in_words(window * fitted.period_s)})."
    )
    if fitted.model.rules.tolerance == fit.step_sd:
        text = f"The tolerance is {tolerance:.3g}, since less than that is lost in the sensor's resolution."
        return Finding(topic="tolerance", level="ok", text=text)
    means = moving_mean(fit.level, window)
    widening = float(means.std()) / max(robust_sd(means), 1 / math.sqrt(window))
    if widening < _WIDENED:
        return Finding(topic="tolerance", level="ok", text=text)
    text += (
        f" A few stretches far from the usual level make it {widening:.0f} times what the rest would need, and a "
        "smaller fault goes unseen. Leave them out of the nominal range, add a run condition, or set a tolerance."
    )
    return Finding(topic="tolerance", level="untrusted" if widening > 2 * _WIDENED else "warning", text=text)


def threshold_finding(config: WatchConfig, threshold: Threshold, period_s: float) -> Finding:
    """Says how often to expect a false alarm. Warns if a threshold that the user chose brings many more."""
    every = threshold.false_alarm_every
    span = "ages" if every * period_s > _AGES_S else duration_in_words(every * period_s)
    count = f"{float(f'{every:.2g}'):,.0f}" if every < 1e12 else f"{every:.0e}"
    calibrated = config.threshold == "calibrated" and config.method == "guarded"
    text = (
        f"{threshold.detector} raises an alarm at {threshold.value:.3g}. While the nominal model holds, expect "
        f"{'at most' if calibrated else 'about'} one false alarm in {count} samples ({span})."
    )
    level: Level = "ok"
    if every < config.samples_between_false_alarms(period_s) / 2:
        level = "warning"
        text += " That is more often than asked; the calibrated threshold keeps to the rate."
    return Finding(topic="threshold", level=level, text=text)


def smallest_bias_finding(fitted: FittedWatch, fit: ChannelFit) -> Finding:
    smallest = fitted.report.smallest_bias
    if not fit.level.any():
        return Finding(topic="smallest-bias", level="ok", text="The smallest bias it will notice is any that lasts.")
    text = f"The smallest bias it will notice is about {smallest:.3g}."
    spread = float(np.ptp(fit.level)) * fit.model.scale
    if fitted.config.tolerance != "auto" or smallest <= spread:
        return Finding(topic="smallest-bias", level="ok", text=text)
    text += (
        f" That is more than the whole nominal range of {spread:.3g}, because the level wanders so much: only a gross "
        "fault will show. Choose a longer or steadier range, add what drives it as a covariate, or set a tolerance."
    )
    return Finding(topic="smallest-bias", level="untrusted" if smallest > 2 * spread else "warning", text=text)
