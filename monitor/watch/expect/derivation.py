"""From the aligned rows of a watch to the series that its detectors see."""

import numpy as np

from monitor.core.arrays import Bools, Floats
from monitor.core.records import Record
from monitor.nominal.covariates.curve import Coverage, Curve, fit_curve, learn_coverage
from monitor.nominal.sensor.rest import find_rest_value
from monitor.watch.align.alignment import Alignment
from monitor.watch.align.rows import AlignedRows, WatchRows
from monitor.watch.config import WatchConfig
from monitor.watch.expect.curves import Curves, Series

_NEARLY_ALL = 0.9


class Derivation(Record):
    alignment: Alignment
    coverages: tuple[Coverage, ...] = ()  # one for each covariate
    curves: tuple[Curve, ...] = ()  # one for each channel, if there are covariates
    rest_values: tuple[float, ...] = ()  # what the channels read, all at once, while the machine is off

    def resting(self, values: Floats) -> Bools:
        """For each row of the members' values, whether it is one of a stop."""
        if not self.rest_values:
            return np.zeros(len(values), np.bool_)
        own = values[:, : len(self.rest_values)]
        return np.asarray(((own == self.rest_values) | np.isnan(own)).all(axis=1))

    def covered(self, values: Floats) -> Bools:
        """For each row of the members' values and each covariate, whether the nominal data knows that value."""
        columns = [coverage.covers(values[:, n]) for n, coverage in enumerate(self.coverages, len(self.curves))]
        return np.array(columns, np.bool_).reshape(len(columns), len(values)).T

    def series(self, rows: WatchRows, channels: int) -> Series:
        curves = Curves()
        curves.add(0, channels, self.coverages, self.curves, self.rest_values)
        return curves.explain(AlignedRows.of_one(rows)).of(0)


def out_of_range(name: str, coverage: Coverage) -> str:
    return f"{name} has left its nominal range of {coverage}"


def learn_derivation(config: WatchConfig, alignment: Alignment, rows: WatchRows, fewest: int) -> Derivation:
    """Fits the curves and finds the rest values. No channel is absent. Stops go only if `fewest` rows remain."""
    derivation, channels = _with_curves(config, alignment, rows), len(config.channels)
    if config.rate or config.method == "paper":
        return derivation
    rest_values = _rest_values(rows.values[rows.usable, :channels])
    resting = derivation.changed(rest_values=rest_values).resting(rows.values)
    if not rest_values or (rows.usable & ~resting).sum() < fewest:
        return derivation
    if config.covariates and _explains_stops(derivation.series(rows, channels), rest_values):
        return derivation
    return _with_curves(config, alignment, rows[~resting]).changed(rest_values=rest_values)


def _rest_values(values: Floats) -> tuple[float, ...]:
    """What each channel reads in a stop: found if one has a rest value, and the others then hold one value each."""
    for column in values.T:
        if (rest := find_rest_value(column)) is not None:
            stopped = values[column == rest]
            usual = np.quantile(stopped, 0.5, axis=0, method="lower")
            if (stopped == usual).all(axis=1).mean() > _NEARLY_ALL:
                return tuple(usual.tolist())
    return ()


def _explains_stops(series: Series, rest_values: tuple[float, ...]) -> bool:
    """Whether the covariates tell when the machine is off. A stop that they do not call for is then a fault."""
    resting = (series.observed == rest_values).all(axis=1)
    if resting.all() or not resting.any():
        return False
    half_way = np.abs(np.median(series.observed[~resting], axis=0) - rest_values) / 2
    missed = ((np.abs(series.observed - series.expected) > half_way) & (half_way > 0)).any(axis=1)
    return bool(max(missed[resting].mean(), missed[~resting].mean()) < 1 - _NEARLY_ALL)


def _with_curves(config: WatchConfig, alignment: Alignment, rows: WatchRows) -> Derivation:
    if not config.covariates:
        return Derivation(alignment=alignment)
    channels, values = len(config.channels), rows.values[rows.usable]
    covariates = values[:, channels : channels + len(config.covariates)]
    coverages = tuple(map(learn_coverage, covariates.T))
    covered = np.all(
        [coverage.covers(column) for coverage, column in zip(coverages, covariates.T, strict=True)], axis=0
    )
    curves = tuple(fit_curve(coverages, covariates[covered], column) for column in values[covered, :channels].T)
    if config.method == "paper":
        curves = tuple(curve.changed(log_weight=None, weight_limits=(1.0, 1.0)) for curve in curves)
    return Derivation(alignment=alignment, coverages=coverages, curves=curves)
