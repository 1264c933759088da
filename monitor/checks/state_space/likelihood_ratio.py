"""`likelihood-ratio`: has the plant switched from the nominal model to a known faulty one?

Each model has its own Kalman filter. The difference of two models' log-likelihoods feeds Page's CUSUM.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from monitor.checks.state_space.recent_rows import SavedFilter
from monitor.checks.thresholds import CAPS_IN_THRESHOLD
from monitor.core.arrays import Floats, Ints, kernel
from monitor.core.records import Record, StoredArray
from monitor.statespace.filter import Filtered, FilterState
from monitor.statespace.operating_point import LEAD_IN, Plant, rows_since_break

# Clipped innovations and a cap on each sample's evidence keep a lone spike from raising an alarm.
_LARGEST_INNOVATION = 4.0

# A CUSUM's state. FALLING is the evidence that the fault has gone again.
RISING, FALLING, ACTIVE, COUNT, ONSET_US = range(5)


class SavedRatios(Record):
    filters: tuple[SavedFilter, ...]
    cusums: StoredArray
    totals: StoredArray
    rows_since_break: int


@dataclass(frozen=True)
class Ratios:
    """(rows, fault models), and for `residual` also outputs."""

    statistic: Floats
    active: Floats
    count: Floats  # samples since the onset
    onset_us: Ints
    residual: Floats  # the mean since the onset


def _filter(plant: Plant, y: Floats, u: Floats, state: FilterState) -> Filtered:
    # A clipped filter could not keep up with an unstable plant.
    limit = _LARGEST_INNOVATION if plant.system.radius < 1 + 1e-6 else math.inf
    return plant.system.filter(y - plant.output_offset, u - plant.input_offset, state, limit)


def _log_ratios(filtered: Sequence[Filtered], age: Floats, plants: Sequence[Plant]) -> Floats:
    """While the filters are finding their states, the ratio reflects only their arbitrary priors."""
    nominal, *faulty = (each.log_likelihood for each in filtered)
    settled = age > min(max(plant.system.states for plant in plants), LEAD_IN)
    return np.where(settled[:, None], np.nan_to_num(np.column_stack(faulty) - nominal[:, None]), 0.0)


def nominal_log_ratios(plants: Sequence[Plant], y: Floats, u: Floats) -> Floats:
    """(rows, fault models). The nominal plant comes first."""
    filtered = [_filter(plant, y, u, plant.system.unknown_state()) for plant in plants]
    return _log_ratios(filtered, rows_since_break(u), plants)


def tilt(log_ratios: Floats) -> float:
    """The factor θ ≤ 1 that makes these healthy log-ratios as trustworthy as true ones, for which E exp(sum) = 1.

    It is found for sums over blocks of several lengths, as a real plant's log-ratios are correlated. 0 if none will do.
    """
    totals, factors = np.cumsum(np.r_[0.0, log_ratios]), np.geomspace(1e-3, 1, 70)
    trusted = np.ones(len(factors), np.bool_)
    for length in {1, 4, max(len(log_ratios) // 32, 1)}:
        sums = (totals[length:] - totals[:-length])[:: 1 + len(totals) // 20_000]
        trusted &= scipy.special.logsumexp(np.outer(factors, sums), axis=1, b=1 / len(sums)) < 0
    return float(factors[trusted].max(initial=0.0))


class LikelihoodRatios:
    """The nominal plant comes first; `tilts` has a factor for each of the others."""

    def __init__(
        self, plants: Sequence[Plant], tilts: Sequence[float], threshold: float, saved: SavedRatios | None = None
    ) -> None:
        self._plants, self._tilts, self._threshold = plants, np.array(tilts), threshold
        self._filters = (
            [each.restore() for each in saved.filters] if saved else [p.system.unknown_state() for p in plants]
        )
        self._cusums = saved.cusums.copy() if saved else np.zeros((len(tilts), 5))
        self._totals = saved.totals.copy() if saved else np.zeros((len(tilts), plants[0].system.outputs))
        self._age = saved.rows_since_break if saved else 0

    def save(self) -> SavedRatios:
        filters = tuple(map(SavedFilter.of, self._filters))
        return SavedRatios(filters=filters, cusums=self._cusums, totals=self._totals, rows_since_break=self._age)

    def advance(self, time_us: Ints, y: Floats, u: Floats, residual: Floats) -> Ratios:
        """There is at least one row. `residual` is averaged from each onset, to say how large the fault is."""
        filtered = [_filter(plant, y, u, state) for plant, state in zip(self._plants, self._filters, strict=True)]
        age = rows_since_break(u, self._age)
        self._filters, self._age = [each.state for each in filtered], int(age[-1])
        steps = _log_ratios(filtered, age, self._plants) * self._tilts
        states, means = np.empty((*steps.shape, 5)), np.empty((*steps.shape, y.shape[1]))
        _cusum(steps, time_us, np.nan_to_num(residual), self._threshold, self._cusums, self._totals, states, means)
        statistic, _, active, count, onset_us = np.moveaxis(states, 2, 0)
        return Ratios(statistic, active, count, onset_us.astype(np.int64), means)


@kernel
def _cusum(
    steps: Floats, time_us: Ints, residual: Floats, threshold: float,
    cusums: Floats, totals: Floats, states: Floats, means: Floats,
) -> None:  # fmt: skip
    cap = threshold / CAPS_IN_THRESHOLD
    for row in range(len(steps)):
        for model in range(steps.shape[1]):
            state, step = cusums[model], min(max(steps[row, model], -cap), cap)
            if state[RISING] == 0.0:
                state[COUNT], state[ONSET_US] = 0.0, time_us[row]
            state[COUNT] += 1
            state[RISING] = max(state[RISING] + step, 0.0)
            state[FALLING] = max(state[FALLING] - step, 0.0) * state[ACTIVE]
            if state[FALLING] > threshold:
                state[RISING] = state[FALLING] = state[ACTIVE] = 0.0
            elif state[RISING] > threshold:
                state[ACTIVE] = 1.0
            for i in range(residual.shape[1]):
                totals[model, i] = residual[row, i] + (totals[model, i] if state[COUNT] > 1 else 0.0)
                means[row, model, i] = totals[model, i] / state[COUNT]
            for i in range(len(state)):
                states[row, model, i] = state[i]
