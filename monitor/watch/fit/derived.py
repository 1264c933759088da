"""Fit a watch whose series is computed: a group, or one with covariates, run conditions or a rate."""

from dataclasses import replace

import numpy as np

from monitor.core.arrays import Floats
from monitor.core.errors import InputError
from monitor.core.readings import Readings, ReadingsByChannel
from monitor.density.samples import LARGEST_VALUE
from monitor.nominal.group.model import GroupFilter
from monitor.nominal.sensor.findings import later_level_finding
from monitor.nominal.trends import GROSS_CHANGE_SD, later_level_start
from monitor.watch.align.aligner import align
from monitor.watch.align.alignment import Alignment, learn_alignment
from monitor.watch.align.rows import WatchRows
from monitor.watch.config import WatchConfig
from monitor.watch.expect.curves import Series
from monitor.watch.expect.derivation import learn_derivation
from monitor.watch.fit.derived_findings import about, derivation_findings, special_value_findings
from monitor.watch.fit.group import ROWS_PER_CHANNEL, fit_group
from monitor.watch.fit.sensors import learn_member_profile
from monitor.watch.fit.series import FEWEST_SAMPLES, fit_single
from monitor.watch.fitted import BAND_QUANTILES, Band, DerivedModel, FittedWatch, GroupSeriesModel, SingleModel


def fit_derived(config: WatchConfig, nominal: ReadingsByChannel) -> FittedWatch:
    nominal = {name: _bounded(readings) for name, readings in nominal.items()}
    alignment = learn_alignment(config, nominal)
    rows = _whole_rows(config, alignment, nominal)
    _check(config, rows)
    fewest = max(FEWEST_SAMPLES, ROWS_PER_CHANNEL * len(config.channels))
    derivation = learn_derivation(config, alignment, rows, fewest)
    series = derivation.series(rows, len(config.channels))
    steps = []
    starts = [later_level_start(column, GROSS_CHANGE_SD) for column in series.values.T]
    if config.method == "guarded" and 0 < (start := max(starts)) <= len(series.time_us) - fewest:
        member = starts.index(start)
        steps.append(about(config, config.channels[member], later_level_finding(series.values[:, member], start)))
        rows = rows[rows.time_us >= series.time_us[start]]
        derivation = learn_derivation(config, alignment, rows, fewest)
        series = derivation.series(rows, len(config.channels))
    if len(config.channels) > 1:
        inner = fit_group(config, series.time_us, series.values, series.biases)
    else:
        inner = fit_single(config, as_readings(series), None if series.biases is None else series.biases[:, 0])
    assert isinstance(inner.model, SingleModel | GroupSeriesModel)
    habits = tuple(learn_member_profile(config, alignment, nominal, name) for name in config.channels)
    findings = (
        *special_value_findings(config, derivation, nominal, rows),
        *steps,
        *derivation_findings(config, derivation, rows, series),
        *inner.report.findings,
    )
    return inner.changed(
        report=inner.report.changed(findings=findings),
        period_s=habits[0].period_s,
        longest_gap_s=habits[0].longest_gap_s,
        bands=_bands(config, inner.bands, series),
        model=DerivedModel(derivation=derivation, habits=habits, series=inner.model),
    )


def derived_innovations(config: WatchConfig, model: DerivedModel, readings: ReadingsByChannel) -> Floats:
    series = model.derivation.series(_whole_rows(config, model.derivation.alignment, readings), len(config.channels))
    if model.series.kind == "single":
        return model.series.channel.innovations(as_readings(series), model.series.habits.gap_us)[:, None]
    group = model.series.group
    innovations = GroupFilter(group).advance(series.time_us, group.levels(series.values))
    return np.asarray(innovations[~np.isnan(innovations[:, 0])] * group.scales)


def as_readings(series: Series) -> Readings:
    return Readings(series.time_us, series.values[:, 0], np.ones(len(series.time_us), np.bool_))


def _whole_rows(config: WatchConfig, alignment: Alignment, readings: ReadingsByChannel) -> WatchRows:
    """Aligned rows with no channel marked as absent, so that a row that lacks one is not usable."""
    rows = align(config, alignment, readings)
    return replace(rows, absent=np.zeros_like(rows.absent))


def _bounded(readings: Readings) -> Readings:
    """Without values too large to square, such as the 1.8e308 that some loggers write for a failed reading."""
    return Readings(readings.time_us, readings.value, readings.good & (np.abs(readings.value) < LARGEST_VALUE))


def _check(config: WatchConfig, rows: WatchRows) -> None:
    usable = int(rows.usable.sum())
    if usable >= FEWEST_SAMPLES:
        return
    lacking = np.isnan(rows.values).sum(axis=0)
    causes = [f'"{name}" has no value in {n:,}' for name, n in zip(config.members, lacking, strict=True) if n]
    if stopped := int((~rows.running).sum()):
        causes.append(f"{' and '.join(map(str, config.run_while))} does not hold, or has not settled, in {stopped:,}")
    raise InputError(
        f'"{config.channels[0]}" has {usable} usable nominal samples; a model needs at least {FEWEST_SAMPLES}'
        + (f". Of its {len(rows):,}, {'; '.join(causes)}" if causes else "")
    )


def _bands(config: WatchConfig, bands: tuple[Band, ...], series: Series) -> tuple[Band, ...]:
    """The healthy bands, made relative to the expected value for a watch that gives Expectations."""
    if not config.covariates and not config.rate:
        return bands
    offsets = series.observed - series.expected - (0 if config.covariates else np.array([b.level for b in bands]))
    return tuple(Band(level=0, low=low, high=high) for low, high in np.quantile(offsets, BAND_QUANTILES, axis=0).T)
