"""The models whose series are computed from aligned rows: with covariates, a rate or run conditions, and groups."""

from typing import TypeVar

import numpy as np

from monitor.core.by_key import RecordsByKey
from monitor.core.readings import Readings
from monitor.watch.align.rows import AlignedRows
from monitor.watch.expect.curves import Curves, Explained
from monitor.watch.expect.derivation import out_of_range
from monitor.watch.expect.residuals import GroupResiduals, Residuals
from monitor.watch.fitted import DerivedModel, FittedWatch
from monitor.watch.results import Expectations, StepResult
from monitor.watch.routing import Samples
from monitor.watch.stage import Expecter, Options

Data = TypeVar("Data")


class _DerivedExpecter(Expecter[Data]):
    part = "covariates"

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self._curves = Curves()
        self._pauses: dict[int, list[str]] = {}  # for each covariate
        # Of the watches that give Expectations, for each channel: what to add to the covariates' part.
        self._centres = RecordsByKey(np.float64)

    def add(self, key: int, fitted: FittedWatch, state: bytes | None) -> None:
        config, model = fitted.config, fitted.model
        assert isinstance(model, DerivedModel)
        own, count = model.derivation, len(config.channels)
        self._curves.add(key, count, own.coverages, own.curves, own.rest_values, state)
        ranges = zip(config.covariates, own.coverages, strict=True)
        self._pauses[key] = [f"out of range: {out_of_range(name, coverage)}" for name, coverage in ranges]
        if self.options.keep_scores and (config.covariates or config.rate):
            centres = model.series.channel.centre if model.series.kind == "single" else model.series.group.centres
            self._centres.put(key, count)[:] = 0.0 if config.covariates else centres

    def remove(self, key: int) -> None:
        self._curves.remove(key)
        self._centres.remove(key)
        self._pauses.pop(key, None)

    def save(self, key: int) -> bytes:
        return self._curves.save(key)

    def pause(self, key: int) -> str | None:
        outside = self._curves.outside(key)
        return None if outside is None else self._pauses[key][outside]

    def _explain(self, rows: AlignedRows, result: StepResult) -> Explained:
        explained = self._curves.explain(rows)
        result.pauses |= {key: self.pause(key) for key in explained.watch[explained.repaused].tolist()}
        return explained


class CovariateExpecter(_DerivedExpecter[Residuals]):
    """For one channel."""

    def serves(self, fitted: FittedWatch) -> bool:
        return fitted.model.kind == "derived" and len(fitted.config.channels) == 1

    def expect(self, samples: Samples, rows: AlignedRows, result: StepResult) -> Residuals:
        own = self._explain(rows, result)
        counts, centres = own.spans[:, 1] - own.spans[:, 0], self._centres.firsts(own.watch)
        if (shown := np.repeat(centres >= 0, counts)).any():
            expected = own.expected + np.repeat(self._centres.records[centres], counts)
            columns = np.repeat(own.watch, counts), np.zeros_like(own.time_us), own.time_us, own.observed, expected
            result.expectations.append(Expectations(*(columns if shown.all() else (one[shown] for one in columns))))
        readings = Readings(own.time_us, own.values, np.ones(len(own.time_us), np.bool_))
        return Residuals(own.watch, own.spans[:, :2], readings, own.biases if own.reweighted.any() else None)


class GroupExpecter(_DerivedExpecter[GroupResiduals]):
    def serves(self, fitted: FittedWatch) -> bool:
        return fitted.model.kind == "derived" and len(fitted.config.channels) > 1

    def expect(self, samples: Samples, rows: AlignedRows, result: StepResult) -> GroupResiduals:
        own = self._explain(rows, result)
        places = np.flatnonzero(own.spans[:, 1] > own.spans[:, 0])
        residuals = GroupResiduals(own.watch[places], [own.of(n) for n in places.tolist()])
        for key, series in zip(residuals.watch.tolist(), residuals.series, strict=True):
            if key in self._centres:
                about, row = np.nonzero(~np.isnan(series.observed.T))
                seen = series.observed[row, about], (series.expected + self._centres[key])[row, about]
                result.expectations.append(Expectations(np.full(len(row), key), about, series.time_us[row], *seen))
        return residuals
