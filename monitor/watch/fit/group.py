"""Fit a watch to several series together: its model, tolerance, thresholds and report."""

import numpy as np

from monitor.checks.group.detectors import GROUP_DETECTORS, GroupSearch
from monitor.checks.group.episodes import wander_radius
from monitor.checks.group.evidence import Evidence, learn_evidence
from monitor.checks.group.thresholds import evidence_variances, measure_tail
from monitor.checks.thresholds import Threshold
from monitor.core.arrays import Floats, Ints
from monitor.core.errors import InputError
from monitor.core.readings import Readings
from monitor.density.glr_test import chi2_threshold
from monitor.nominal.data_findings import check_nominal, held_out
from monitor.nominal.group.model import GroupFit, GroupModel, fit_group_model
from monitor.nominal.group.scatter import at_least, whitener_of
from monitor.nominal.report import Finding, FitReport
from monitor.nominal.sensor.profile import learn_series_profile
from monitor.watch.config import WatchConfig
from monitor.watch.fit.false_alarms import block_bootstrap
from monitor.watch.fit.findings import threshold_finding
from monitor.watch.fitted import BAND_QUANTILES, Band, FittedWatch, GroupSeriesModel

ROWS_PER_CHANNEL = 5
_AMPLE_ROWS_PER_CHANNEL = 50
_SIMULATED_ROWS = (4096, 32_768)
_SIMULATED_WORK = 4e6  # rows × components × dimensions²
_BLOCK_ROWS = 8


def fit_group(config: WatchConfig, time_us: Ints, values: Floats, biases: Floats | None) -> FittedWatch:
    """`values` has a column for each channel. So has `biases`, which is as in `fit_single`."""
    _check(config, values)
    habits = learn_series_profile(Readings(time_us, values[:, 0], np.ones(len(values), np.bool_)))
    fit = fit_group_model(time_us, values, habits.gap_us, config.density, biases)
    model, scales = fit.model, fit.model.scales
    evidence, nominal_evidence = learn_evidence(fit, config.density)
    given = config.tolerances or config.tolerance
    tolerances = None if given == "auto" else np.array(given) / scales
    alone = _tolerances_alone(model) if tolerances is None else tolerances
    thresholds = _thresholds(config, fit, evidence, nominal_evidence, habits.period_s)
    alarming = next(threshold for threshold in thresholds if threshold.detector == config.detector)
    # However long it lasts, a bias must stand out from the error in the fitted centres.
    information = model.samples * np.diag(model.gain.T @ fit.mixture.fisher_information() @ model.gain)
    smallest = np.maximum(alone, 2 * np.sqrt(alarming.value / information)) * scales
    unseen = held_out(fit.innovations * scales, config.density, fit.floor_sd * scales)
    findings = (
        *_findings_on_the_data(config, time_us, values),
        unseen.finding,
        _tolerance_finding(config, model, alone * scales, automatic=tolerances is None),
        threshold_finding(config, alarming, habits.period_s),
        Finding(
            topic="smallest-bias",
            level="ok",
            text=f"The smallest bias it will notice in one channel alone is about {_listed(config, smallest)}.",
        ),
    )
    limits = np.quantile(values, BAND_QUANTILES, axis=0)
    return FittedWatch(
        config=config,
        report=FitReport(
            samples=len(values),
            findings=findings,
            smallest_bias=smallest[0],
            held_out_log_likelihood=unseen.log_likelihood,
            held_out_gain=unseen.gain,
        ),
        period_s=habits.period_s,
        longest_gap_s=habits.longest_gap_s,
        tolerance=alone[0] * scales[0] if given == "auto" else np.ravel(given)[0],
        thresholds=thresholds,
        bands=tuple(Band(level=c, low=low, high=high) for c, low, high in zip(model.centres, *limits, strict=True)),
        mixture=fit.mixture.rescaled(scales),
        gain=model.gain * scales[:, None] / scales,
        model=GroupSeriesModel(group=model, evidence=evidence, tolerances=tolerances, pace=habits.pace),
    )


def _check(config: WatchConfig, values: Floats) -> None:
    if config.detector not in GROUP_DETECTORS:
        raise InputError(
            f'"{config.detector}" is not a detector of a group; choose one of {", ".join(GROUP_DETECTORS)}'
        )
    if config.method == "paper":
        raise InputError('the method "paper" is for single channels; choose "guarded" for a group')
    size, dimension = values.shape
    if size < ROWS_PER_CHANNEL * dimension:
        raise InputError(
            f"a group of {dimension} channels needs at least {ROWS_PER_CHANNEL * dimension} nominal rows, not {size}"
        )


def _tolerances_alone(model: GroupModel) -> Floats:
    """The bias of each channel by itself that reaches the edge of the `auto` tolerance."""
    return np.asarray(wander_radius(model.dimension) / np.linalg.norm(whitener_of(model.wander_covariance), axis=0))


def _thresholds(
    config: WatchConfig, fit: GroupFit, evidence: Evidence, nominal_evidence: Floats, period_s: float
) -> tuple[Threshold, ...]:
    """Calibrates each detector on two healthy runs: one drawn from the density, one resampled in blocks."""
    model, rng = fit.model, np.random.default_rng(0)
    size = int(np.clip(_SIMULATED_WORK / len(fit.mixture.weights) / model.dimension**2, *_SIMULATED_ROWS))
    drawn = fit.mixture.sample(size, rng)
    # The views are scaled to the data, which a smoothed density is wider than. It lends only its shape.
    views = np.split(evidence.of(fit.mixture, drawn), len(evidence.views), axis=1)
    shrinking = [whitener_of(at_least(np.cov(view.T), np.eye(model.dimension))) for view in views]
    drawn_evidence = np.hstack([(v - v.mean(axis=0)) @ shrink.T for v, shrink in zip(views, shrinking, strict=True)])
    rows = block_bootstrap(np.arange(-len(nominal_evidence), 0.0), size, _BLOCK_ROWS, rng).astype(np.int64)
    runs = [(drawn, drawn_evidence), (fit.innovations[rows], nominal_evidence[rows])]
    search = GroupSearch(fit.mixture, evidence, model.samples, config.window)
    every, chi2 = config.samples_between_false_alarms(period_s), chi2_threshold(config.alpha, model.dimension)
    # The `auto` tolerance already covers slow errors of the filter.
    variances = evidence_variances(model, long_sums=(config.tolerances or config.tolerance) != "auto")
    thresholds = []
    for name in GROUP_DETECTORS:
        tail = measure_tail(name, search, variances, runs)
        if config.threshold == "calibrated" or name != config.detector:
            value, expected = tail.threshold(every), every
        else:
            value = chi2 if config.threshold == "chi2" else config.threshold
            expected = tail.every(value)
        thresholds.append(Threshold(detector=name, value=value, chi2=chi2, false_alarm_every=expected))
    return tuple(thresholds)


def _findings_on_the_data(config: WatchConfig, time_us: Ints, values: Floats) -> list[Finding]:
    """What is amiss with any channel, by name; a topic on which all are well is told once."""
    size, dimension = values.shape
    by_channel = [check_nominal(time_us, column, is_rate=config.rate) for column in values.T]
    findings = [
        finding.changed(text=f"{name}: {finding.text}")
        for name, own in zip(config.channels, by_channel, strict=True)
        for finding in own
        if finding.level != "ok" and finding.topic != "samples"
    ]
    if size < _AMPLE_ROWS_PER_CHANNEL * dimension:
        text = (
            f"{size:,} rows are few for {dimension} channels, so the thresholds are high and alarms come late. "
            f"Refit when there are {_AMPLE_ROWS_PER_CHANNEL * dimension:,}, or split the group."
        )
        findings.insert(0, Finding(topic="samples", level="warning", text=text))
    told = {finding.topic for finding in findings}
    return [finding for finding in by_channel[0] if finding.topic not in told] + findings


def _tolerance_finding(config: WatchConfig, model: GroupModel, alone: Floats, automatic: bool) -> Finding:
    text = f"The tolerance is {_listed(config, alone)}, as it was set."
    if automatic:
        text = (
            f"The tolerance lies well beyond the joint wander of the nominal data's means over {model.window} rows. "
            f"For a bias in one channel alone it is {_listed(config, alone)}."
        )
    return Finding(topic="tolerance", level="ok", text=text)


def _listed(config: WatchConfig, numbers: Floats) -> str:
    return ", ".join(f"{number:.3g} for {name}" for name, number in zip(config.channels, numbers, strict=True))
