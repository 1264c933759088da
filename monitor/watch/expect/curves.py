"""What covariates say that the channels of many watches should read, in one kernel call."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from monitor.core.arrays import Bools, Floats, Ints, Row, Rows, inlined, kernel
from monitor.core.by_key import RecordsByKey, restore_fields, save_fields
from monitor.nominal.covariates.curve import MOST_SPANS, Coverage, Curve
from monitor.nominal.covariates.splines import basis_size, sparse_basis
from monitor.watch.align.rows import AlignedRows
from monitor.watch.config import MOST_COVARIATES

# 1 + the place of the covariate that was out of its range in the latest usable row; else 0.
_STATE = np.dtype([("outside", "<i8")])
_WATCH = np.dtype([*_STATE.descr, ("channels", "i8"), ("covariates", "i8"), ("rests", "i8"), ("reweighted", "i8")])
_CHANNEL = np.dtype(
    [
        ("rest_value", "f8"),
        ("centre", "f8"),
        ("mean_residual", "f8"),
        ("weight_limits", "f8", 2),
        ("level_at", "i8"),  # where its coefficients start, among those of its watch
        ("log_weight_at", "i8"),  # −1 where the noise is even
    ]
)
_COVERAGE = np.dtype([("count", "i8"), ("lows", "f8", MOST_SPANS), ("highs", "f8", MOST_SPANS)])
_LARGEST = np.finfo(np.float64).max
_MOST_TERMS = basis_size(MOST_COVARIATES)


@dataclass(frozen=True)
class Series:
    """The rows of one watch that can be judged, with a column for each channel. An absent one is NaN."""

    time_us: Ints
    observed: Floats  # the channel's value, or its rate
    expected: Floats  # from the covariates; 0 without any
    weight: Floats  # what evens out the noise over the covariates' range
    values: Floats  # observed less expected, times the weight
    biases: Floats | None  # the residuals about their nominal mean, if the weights are not all 1


@dataclass(frozen=True)
class Explained:
    """The fields of `Series` for many watches, laid out as in `AlignedRows`. Biases that a watch lacks are NaN."""

    watch: Ints
    spans: Ints
    time_us: Ints
    observed: Floats
    expected: Floats
    weight: Floats
    values: Floats
    biases: Floats
    reweighted: Bools  # for each watch
    repaused: Bools  # for each watch, whether a covariate has left its range or come back

    def of(self, n: int) -> Series:
        start, stop, cell, width = self.spans[n].tolist()
        observed, expected, weight, values, biases = (
            column[cell : cell + (stop - start) * width].reshape(-1, width)
            for column in (self.observed, self.expected, self.weight, self.values, self.biases)
        )
        time_us = self.time_us[start:stop]
        return Series(time_us, observed, expected, weight, values, biases if self.reweighted[n] else None)


class Curves:
    """Leaves out the rows of a stop and those beyond the covariates' range, and explains the rest."""

    def __init__(self) -> None:
        self._tables = tuple(map(RecordsByKey, (_WATCH, _CHANNEL, _COVERAGE, np.dtype(np.float64))))
        self._watches, self._channels, self._coverages, self._coefficients = self._tables

    def add(
        self,
        key: int,
        channels: int,
        coverages: Sequence[Coverage],
        curves: Sequence[Curve],
        rest_values: Sequence[float],
        state: bytes | None = None,
    ) -> None:
        """The arguments are as the fields of `Derivation`."""
        reweighted = any(curve.log_weight is not None for curve in curves)
        self._watches.put(key)[0] = 0, channels, len(coverages), bool(rest_values), reweighted
        own = self._channels.put(key, channels)
        own["rest_value"], own["log_weight_at"] = rest_values or np.nan, -1
        coefficients: list[float] = []
        for channel, curve in zip(own, curves, strict=False):
            channel["centre"], channel["mean_residual"] = curve.centre, curve.mean_residual
            channel["level_at"], channel["weight_limits"] = len(coefficients), curve.weight_limits
            coefficients += curve.level.tolist()
            if curve.log_weight is not None:
                channel["log_weight_at"] = len(coefficients)
                coefficients += curve.log_weight.tolist()
        self._coefficients.put(key, len(coefficients))[:] = coefficients
        for record, coverage in zip(self._coverages.put(key, len(coverages)), coverages, strict=True):
            count = record["count"] = len(coverage.spans)
            record["lows"][:count] = [low - coverage.margin for low, _ in coverage.spans]
            record["highs"][:count] = [high + coverage.margin for _, high in coverage.spans]
        if state is not None:
            restore_fields(self._watches[key], _STATE, state)

    def remove(self, key: int) -> None:
        for table in self._tables:
            table.remove(key)

    def save(self, key: int) -> bytes:
        return save_fields(self._watches[key], _STATE)

    def outside(self, key: int) -> int | None:
        """The covariate that was out of its range in the watch's latest usable row."""
        outside = int(self._watches[key]["outside"][0])
        return outside - 1 if outside else None

    def explain(self, rows: AlignedRows) -> Explained:
        """Of those watches in `rows` that were added."""
        own = self._watches.firsts(rows.watch) >= 0
        keys = rows.watch[own]
        jobs = np.column_stack([table.firsts(keys) for table in self._tables])
        watches, channels, coverages, coefficients = (table.records for table in self._tables)
        given = rows.spans[own], rows.time_us, rows.values, rows.running, rows.absent
        spans, time_us, cells, repaused = _explain(watches, channels, coverages, coefficients, jobs, *given)
        observed, expected, weight, values, biases = cells
        reweighted = watches["reweighted"][jobs[:, 0]] > 0
        return Explained(keys, spans, time_us, observed, expected, weight, values, biases, reweighted, repaused)


@kernel
def _explain(
    watches: Rows,
    channels: Rows,
    coverages: Rows,
    coefficients: Floats,
    jobs: Ints,
    given: Ints,
    given_us: Ints,
    row_values: Floats,
    running: Bools,
    absent: Bools,
) -> tuple[Ints, Ints, tuple[Floats, Floats, Floats, Floats, Floats], Bools]:
    """A job gives where its watch starts in each of the first four arrays. The later arguments are `AlignedRows`."""
    count = size = 0
    for job in range(len(jobs)):
        count += given[job, 1] - given[job, 0]
        size += (given[job, 1] - given[job, 0]) * watches[jobs[job, 0]].channels
    spans, time_us = np.empty((len(jobs), 4), np.int64), np.empty(count, np.int64)
    observed, expected, weight = np.empty(size), np.empty(size), np.empty(size)
    values, biases, repaused = np.empty(size), np.empty(size), np.empty(len(jobs), np.bool_)
    places, columns, basis = np.empty(MOST_COVARIATES), np.empty(_MOST_TERMS, np.uint64), np.empty(_MOST_TERMS)
    out = to = 0
    for job in range(len(jobs)):
        watch, width = watches[jobs[job, 0]], given[job, 3]
        spans[job, 0], spans[job, 2], spans[job, 3], was_outside = out, to, watch.channels, watch.outside
        for row in range(given[job, 0], given[job, 1]):
            cell, usable = given[job, 2] + (row - given[job, 0]) * width, running[row]
            for n in range(cell, cell + width):
                usable &= np.isfinite(row_values[n]) or absent[n]
            if not usable:
                continue
            watch.outside, resting = 0, watch.rests > 0
            for n in range(watch.covariates):
                places[n] = _place(coverages[jobs[job, 2] + n], row_values[cell + watch.channels + n])
                if np.isnan(places[n]):
                    watch.outside = n + 1
            for n in range(watch.channels):
                resting &= row_values[cell + n] == channels[jobs[job, 1] + n].rest_value or np.isnan(
                    row_values[cell + n]
                )
            if watch.outside or resting:
                continue
            terms = sparse_basis(places, watch.covariates, columns, basis)
            for n in range(watch.channels):
                channel, first = channels[jobs[job, 1] + n], jobs[job, 3]
                observed[to], weight[to] = row_values[cell + n], 1.0
                expected[to] = channel.centre + _dot(coefficients, first + channel.level_at, columns, basis, terms)
                if channel.log_weight_at >= 0:
                    own = np.exp(_dot(coefficients, first + channel.log_weight_at, columns, basis, terms))
                    weight[to] = min(max(own, channel.weight_limits[0]), channel.weight_limits[1])
                residual = observed[to] - expected[to]
                values[to] = np.nan if np.isnan(residual) else min(max(residual * weight[to], -_LARGEST), _LARGEST)
                biases[to] = residual - channel.mean_residual if watch.reweighted else np.nan
                to += 1
            time_us[out] = given_us[row]
            out += 1
        spans[job, 1], repaused[job] = out, watch.outside != was_outside
    return spans, time_us[:out], (observed[:to], expected[:to], weight[:to], values[:to], biases[:to]), repaused


@inlined
def _place(coverage: Row, value: float) -> float:
    """As `Coverage.place`, but NaN for a value that it does not cover."""
    for n in range(coverage.count):
        if coverage.lows[n] <= value <= coverage.highs[n]:
            return float((value - coverage.lows[0]) / (coverage.highs[coverage.count - 1] - coverage.lows[0]))
    return np.nan


@inlined
def _dot(coefficients: Floats, first: int, columns: Rows, basis: Floats, terms: int) -> float:
    total, start = 0.0, np.uint64(first)
    for term in range(terms):
        total += coefficients[start + columns[term]] * basis[term]
    return total
