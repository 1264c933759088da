"""Fit a watch to one series: its model, tolerance, thresholds and report."""

import math
from dataclasses import replace

import numpy as np

from monitor.checks.shift.detector import Search
from monitor.checks.shift.levels import roughness
from monitor.checks.shift.rules import UNHEARD_OF_SD, EpisodeRules
from monitor.checks.shift.table import DETECTORS
from monitor.checks.thresholds import CAPS_IN_THRESHOLD, Threshold, model_tail
from monitor.core.arrays import Floats
from monitor.core.errors import InputError
from monitor.core.readings import Readings
from monitor.density.glr_test import chi2_threshold
from monitor.density.samples import LARGEST_VALUE
from monitor.nominal.cleaning import pull_in
from monitor.nominal.data_findings import check_nominal, held_out
from monitor.nominal.level.guard import CELLS_PER_SD, LARGEST_SHIFT
from monitor.nominal.level.model import ChannelFit, ChannelModel, fit_channel_model
from monitor.nominal.level.tolerance import Wander, covering_swings, excess_wander, measure_wander
from monitor.nominal.report import FitReport
from monitor.nominal.sensor.profile import SensorProfile, learn_series_profile
from monitor.watch.config import WatchConfig
from monitor.watch.fit.false_alarms import alarms_on_nominal, simulate_false_alarms
from monitor.watch.fit.findings import smallest_bias_finding, threshold_finding, tolerance_finding
from monitor.watch.fitted import BAND_QUANTILES, Band, FittedWatch, SingleModel

FEWEST_SAMPLES = 50

_SMALLEST_VALUE = 1e-130
_HIGHEST_CALIBRATED = 45.0
_HABITUAL_ALARMS = 2  # one may be a fault within the nominal range
# A mixture only approximates a shape that is not Gaussian, and worst in the tails. That doubles the false alarms.
_SHAPE_EXCESS = math.log(2)


def fit_single(
    config: WatchConfig,
    nominal: Readings,
    biases: Floats | None = None,
    habits: SensorProfile | None = None,
    *,
    allow_swings: bool = False,
    with_findings: bool = True,
) -> FittedWatch:
    """Fits every good sample of `nominal`. `habits` are those of the readings that it was picked from, if it was.

    If the series was reweighted, `biases` is what each good sample says of the bias, in the channel's unit. The
    tolerance and the episodes then go by those. With `allow_swings`, an `auto` tolerance is widened if the nominal data
    itself would raise several alarms.
    """
    good = nominal[nominal.good]
    _check(config, good)
    habits = habits or learn_series_profile(nominal)
    guarded = config.method == "guarded"
    fit = fit_channel_model(good.time_us, good.value, habits.gap_us, config.density, guarded=guarded)
    if biases is not None:
        level = pull_in(biases) / fit.model.scale
        wider = fit.model.changed(level_sd=max(level.std(), 1.0), relative_accuracy=1.0)
        fit = replace(fit, level=level, model=wider, left_out=0)  # these levels keep their excursions
    wander = measure_wander(fit.level)
    fitted = _assemble(config, good, habits, fit, wander, reweighted=biases is not None)
    if (
        allow_swings
        and guarded
        and config.tolerance == "auto"
        and config.threshold == "calibrated"
        and wander.tolerance
    ):
        swings = covering_swings(wander, fit.level_with_bursts, UNHEARD_OF_SD * fit.model.level_sd)
        if swings and alarms_on_nominal(fitted, fit) >= _HABITUAL_ALARMS:
            wander, farthest = swings
            fit = replace(fit, model=fit.model.changed(level_sd=max(fit.model.level_sd, farthest / UNHEARD_OF_SD)))
            fitted = _assemble(config, good, habits, fit, wander, reweighted=False)
    if config.threshold != "calibrated" or not guarded:
        fitted = fitted.model_copy(update={"thresholds": simulate_false_alarms(fitted, fit)})
    return fitted.model_copy(update={"report": _report(fitted, fit, good)}) if with_findings else fitted


def _assemble(
    config: WatchConfig, good: Readings, habits: SensorProfile, fit: ChannelFit, wander: Wander, reweighted: bool
) -> FittedWatch:
    """The watch, without the findings of its report."""
    model = fit.model
    every = config.samples_between_false_alarms(habits.period_s)
    tolerance = _tolerance(config, fit, wander)
    # Wander that the filter left in, and that the tolerance does not cover, must be covered by the threshold.
    inflation = excess_wander(fit.innovations) if tolerance < wander.tolerance / 2 else 1.0
    thresholds = _thresholds(config, fit, every, inflation)
    rules = _rules(config, fit, wander, tolerance, next(t.value for t in thresholds if t.detector == config.detector))
    # Reweighting shrinks a bias to about half where the noise is greatest.
    search = _search(config, model, rules.changed(tolerance=tolerance / 2) if reweighted else rules, every)
    low, high = np.quantile(good.value, BAND_QUANTILES)
    return FittedWatch(
        config=config,
        report=FitReport(samples=len(good), findings=(), smallest_bias=_smallest_bias(config, model, rules, search)),
        period_s=habits.period_s,
        longest_gap_s=habits.longest_gap_s,
        tolerance=rules.tolerance * model.scale if config.tolerance == "auto" else config.tolerance,
        thresholds=thresholds,
        bands=(Band(level=model.centre, low=low, high=high),),
        mixture=fit.mixture.rescaled(model.scale),
        gain=np.array([[model.gain]]),
        model=SingleModel(channel=model, habits=habits, search=search, rules=rules),
    )


def with_rules(fitted: FittedWatch, **fields: float) -> FittedWatch:
    """The watch with some of its episode rules replaced, and its search, tolerance and smallest bias to match."""
    model, config = fitted.model, fitted.config
    assert isinstance(model, SingleModel)
    rules = model.rules.changed(**fields)
    search = _search(config, model.channel, rules, config.samples_between_false_alarms(fitted.period_s))
    update = {
        "model": model.changed(rules=rules, search=search),
        "tolerance": rules.tolerance * model.channel.scale,
        "report": fitted.report.changed(smallest_bias=_smallest_bias(config, model.channel, rules, search)),
    }
    return fitted.model_copy(update=update)


def check_count(config: WatchConfig, usable: int) -> None:
    if usable < FEWEST_SAMPLES:
        name = config.channels[0]
        raise InputError(f'"{name}" has {usable} usable nominal samples; a model needs at least {FEWEST_SAMPLES}')


def _check(config: WatchConfig, good: Readings) -> None:
    name = config.channels[0]
    if config.detector not in DETECTORS:
        raise InputError(f'"{config.detector}" is not a detector of this watch; choose one of {", ".join(DETECTORS)}')
    check_count(config, len(good))
    size = np.quantile(np.abs(good.value), 0.98, method="higher")
    if size > LARGEST_VALUE:
        raise InputError(f'the nominal values of "{name}" exceed {LARGEST_VALUE:g}; rescale them or leave them out')
    if 0 < size < _SMALLEST_VALUE:
        raise InputError(f'the nominal values of "{name}" are too near 0 to be squared; rescale them')


def _thresholds(config: WatchConfig, fit: ChannelFit, every: float, inflation: float) -> tuple[Threshold, ...]:
    chi2 = chi2_threshold(config.alpha)
    shape_excess = _SHAPE_EXCESS if len(fit.mixture.weights) > 2 else 0.0
    thresholds = []
    for name, detector in DETECTORS.items():
        tail = model_tail(detector.log_excess(config.window) + shape_excess, fit.model.samples, every)
        chosen = config.threshold if name == config.detector else "calibrated"
        if chosen == "calibrated" and config.method == "guarded":
            value, expected = inflation * tail.threshold(every), every
        else:
            value = chi2 if isinstance(chosen, str) else chosen
            expected = tail.every(value / inflation)
        thresholds.append(Threshold(detector=name, value=value, chi2=chi2, false_alarm_every=expected))
    return tuple(thresholds)


def _tolerance(config: WatchConfig, fit: ChannelFit, wander: Wander) -> float:
    if config.tolerance != "auto":
        return min(config.tolerance / fit.model.scale, LARGEST_VALUE)
    # Less than a step of the sensor only changes how often it rounds up, which says little about the machine.
    return max(wander.tolerance, fit.step_sd) if config.method == "guarded" else 0.0


def _rules(config: WatchConfig, fit: ChannelFit, wander: Wander, tolerance: float, threshold: float) -> EpisodeRules:
    model, guarded = fit.model, config.method == "guarded"
    calibrated = guarded and config.threshold == "calibrated"
    return EpisodeRules(
        threshold=threshold,
        tolerance=tolerance,
        window=wander.window if guarded and config.tolerance == "auto" else 0,
        level_sd=model.level_sd,
        long_run_sd=max(1 / model.gain, wander.sd * math.sqrt(wander.window)),
        leeway=3 * math.sqrt(1 - 1 / model.relative_accuracy) if model.relative_accuracy > 1.05 else 0.0,
        # A sensor that seldom leaves one value has steps too rare to measure loudness by.
        roughness=max(roughness(fit.level, model.level_sd), 0.7) if calibrated else 0.0,
        # A relative error r in the filter's gain multiplies the false alarms by about exp(b²r²).
        filter_doubt=min(threshold * model.gain_error**2, 1.0) if calibrated else 0.0,
        filter_gain=model.gain,
    )


def _search(config: WatchConfig, model: ChannelModel, rules: EpisodeRules, every: float) -> Search:
    # An error of 1/√(N₀F) in the fitted centre multiplies the false alarms of the CUSUM for Δ by exp(2b²/(Δ²N₀F)).
    trustworthy = math.log(every) / math.sqrt(model.samples * model.information)
    if not rules.window:
        # With no `auto` tolerance to cover that error, the few worst fits decide a rare rate.
        trustworthy *= math.sqrt(max(1.0, math.log(every) / 10))
    # The CUSUM for 2T gains on average only while the bias is beyond T.
    smallest = max(trustworthy, 2 * rules.tolerance * model.gain, 1 / CELLS_PER_SD)
    # N₀ samples cannot vouch for more than about ln N₀, yet a gross shift must not take long.
    cap = max(math.log(model.samples) - 2, min(rules.threshold, _HIGHEST_CALIBRATED) / CAPS_IN_THRESHOLD)
    return Search(smallest_shift=min(smallest, LARGEST_SHIFT / 2), cap=cap, window=config.window)


def _smallest_bias(config: WatchConfig, model: ChannelModel, rules: EpisodeRules, search: Search) -> float:
    """In the channel's unit."""
    shift = search.smallest_shift / 2 if config.method == "guarded" else 0.0
    if config.detector == "glr" or config.method == "paper":  # evidence builds up over one window at most
        shift = max(shift, math.sqrt(2 * rules.threshold / (config.window * model.information)))
    # Beyond the far level the filter no longer hides a bias, however small its gain.
    return max(rules.tolerance, min(shift / model.gain, model.far_level)) * model.scale


def _report(fitted: FittedWatch, fit: ChannelFit, good: Readings) -> FitReport:
    config, scale = fitted.config, fit.model.scale
    values = good.value.clip(-LARGEST_VALUE, LARGEST_VALUE)
    findings = check_nominal(good.time_us, values, is_rate=config.rate, left_out=fit.left_out)
    report = fitted.report
    if fit.level.any():
        unseen = held_out(fit.innovations * scale, config.density, fit.floor_sd * scale)
        findings.append(unseen.finding)
        report = report.changed(held_out_log_likelihood=unseen.log_likelihood, held_out_gain=unseen.gain)
    findings += [
        tolerance_finding(fitted, fit),
        threshold_finding(config, fitted.alarming, fitted.period_s),
        smallest_bias_finding(fitted, fit),
    ]
    return report.changed(findings=tuple(findings))
