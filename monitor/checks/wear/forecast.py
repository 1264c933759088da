"""When a history's trend reaches a limit, from the posterior over curves of wear, their onsets and the noise."""

from dataclasses import dataclass

import numpy as np

from monitor.checks.wear.bins import Bins, after_last_jump, binned, without_spikes
from monitor.checks.wear.curves import Curves
from monitor.checks.wear.regression import Regression
from monitor.core.arrays import Bools, Floats, Ints

FEWEST_VALUES = 30
QUANTILES = 0.1, 0.5, 0.9

_SURE = 0.96  # the probability of a trend from which there is a date: one random walk in fifty then gets one
_HORIZON = 30.0  # times as long as the trend has lasted; a later date counts as never
_YOUNGEST = 6  # bins since the onset
_FROM_THE_START = 0.2  # the prior probability that the wear began with the first sample or, as often, before it
_GRID = 20, 16  # onsets and shapes
_ROUNDS, _SPLIT = 7, 16  # in each round, so many of the likeliest cells are split in nine
# A bent curve is trusted less than its fit says, or intervals held the truth only three times in four. Chosen on
# benchmarks/time_to_limit.py, with other seeds.
_TEMPER = 0.75
_DRAWS = 2000
_FAN_POINTS = 40


@dataclass(frozen=True)
class Fan:
    """Where the trend is headed, from the last sample on. It lies between `low` and `high` four times in five."""

    time_us: Ints
    low: Floats
    middle: Floats
    high: Floats


@dataclass(frozen=True)
class Forecast:
    """All three times are that of the last sample if the trend is beyond the limit already."""

    earliest_us: int
    likely_us: int
    latest_us: int | None  # None if it may never get there
    onset_us: int
    fan: Fan


@dataclass(frozen=True)
class Trend:
    """Equally likely draws of `level + rise × curve`."""

    last_us: int
    span_us: int
    level: Floats
    rise: Floats
    curves: Curves

    def reaches(self, limit: float) -> Forecast | None:
        """None if it leads away from the limit, or will likely settle short of it."""
        height = (limit - self.level) / self.rise
        left = np.where((height > 0) & self.curves.goes_on, self.curves.reaching(height), np.inf)
        earliest, likely, latest = np.quantile(left, QUANTILES, method="nearest").tolist()
        age = min(float(np.median(self.curves.age)), 1.0)
        if likely > _HORIZON * age:
            return None
        time = np.linspace(0, min(latest, 2 * likely), _FAN_POINTS if likely else 1)
        lines = np.quantile(self.level[:, None] + self.rise[:, None] * self.curves.at(time), QUANTILES, axis=0)
        fan = Fan(self.last_us + (time * self.span_us).astype(np.int64), *lines)
        latest_us = self._us(latest) if latest <= _HORIZON * age else None
        return Forecast(self._us(earliest), self._us(likely), latest_us, self._us(-age), fan)

    def _us(self, time: float) -> int:
        return self.last_us + int(time * self.span_us)


def find_trend(time_us: Ints, value: Floats, count: Floats | None = None) -> Trend | None:
    """None unless the values, which are finite and in time order, surely have a trend that goes on.

    If the whole has none, what came after a repair may. With `count`, each value stands for so many samples.
    """
    if len(value) < FEWEST_VALUES:
        return None
    value, count = without_spikes(value.clip(-1e150, 1e150)), np.ones(len(value)) if count is None else count
    trend = _trend(time_us, value, count)
    if trend is None and FEWEST_VALUES <= len(value) - (first := after_last_jump(value)) < len(value):
        return _trend(time_us[first:], value[first:], count[first:])
    return trend


def _trend(time_us: Ints, value: Floats, count: Floats) -> Trend | None:
    centre, scale = np.median(value), np.ptp(value)
    if scale <= 1e-12 * abs(centre):
        return None
    bins = binned(time_us, (value - centre) / scale, count)
    if not np.ptp(bins.value):
        return None
    regression = Regression(bins)
    cells = _likely_cells(bins, regression)
    curves = _curves(bins, cells)
    means = _means(bins, curves)
    fits = regression.fit(means.T)
    log_weight = fits.log_evidence + np.log(cells[:, 2] * cells[:, 3])
    weight = np.exp(log_weight - np.logaddexp(_log_sum(log_weight), _log_sum(regression.log_evidence)))
    side = np.sign((weight * np.sign(fits.rise)).sum())
    weight *= ~curves.is_step & (fits.rise * side > 0)
    if weight.sum() < _SURE:
        return None

    weight = _tempered(weight, cells[:, 2] * cells[:, 3], (curves.power != 1) | (curves.growth != 0))
    random = np.random.default_rng(0)
    drawn = weight.cumsum().searchsorted(weight.sum() * (np.arange(_DRAWS) + 0.5) / _DRAWS)
    memory, size, cell = chosen = np.unravel_index(drawn, weight.shape)
    rise = fits.rise[chosen] + fits.rise_sd[chosen] * random.standard_normal(_DRAWS)
    level, level_sd = regression.level(memory, size, rise[:, None] * means[cell])
    level += level_sd * fits.noise_sd[chosen] * random.standard_normal(_DRAWS)
    # What a channel has done before is no wear: it may be the upswing of a cycle.
    earlier = bins.value[bins.end < -np.median(curves.age[cell])]
    if (side * earlier >= side * np.median(level + rise)).any():
        return None
    span_us = int(time_us[-1] - time_us[0])
    return Trend(int(time_us[-1]), span_us, centre + scale * level, scale * rise, curves[cell])


def _tempered(weight: Floats, area: Floats, bent: Bools) -> Floats:
    """Spreads the weight of the bent curves more evenly among them."""
    mass = weight.sum(axis=(0, 1))[bent] + 1e-300
    spread = (mass / area[bent]) ** _TEMPER * area[bent]
    factor = np.ones(len(area))
    factor[bent] = spread / spread.sum() * mass.sum() / mass
    return weight * factor


def _likely_cells(bins: Bins, regression: Regression) -> Floats:
    """Cuts the unit square of onsets and shapes into cells, finest where the posterior is.

    A row holds a cell's centre, and then its two sides.
    """
    cells, log_mass = np.zeros((0, 4)), np.zeros(0)
    new = _split(np.array([[0.5, 0.5, 1, 1]]), *_GRID)
    for _ in range(_ROUNDS):
        evidence = regression.fit(_means(bins, _curves(bins, new)).T).log_evidence
        own = _log_sum(evidence, axis=(0, 1))
        cells, log_mass = np.vstack([cells, new]), np.append(log_mass, own + np.log(new[:, 2] * new[:, 3]))
        if _log_sum(log_mass) < _log_sum(regression.log_evidence):
            return cells[np.argsort(log_mass)[-1:]]
        order = np.argsort(-log_mass)
        new, cells, log_mass = _split(cells[order[:_SPLIT]], 3, 3), cells[order[_SPLIT:]], log_mass[order[_SPLIT:]]
    return np.vstack([cells[log_mass > log_mass[0] - 10], new])


def _split(cells: Floats, onsets: int, shapes: int) -> Floats:
    parts = np.array([onsets, shapes])
    offsets = (np.indices((onsets, shapes)).reshape(2, -1).T + 0.5) / parts - 0.5
    centres = (cells[:, None, :2] + offsets * cells[:, None, 2:]).reshape(-1, 2)
    return np.column_stack([centres, np.repeat(cells[:, 2:] / parts, len(offsets), axis=0)])


def _curves(bins: Bins, cells: Floats) -> Curves:
    """Each bin is as likely to hold the onset as any other."""
    starts = bins.start[::-1]

    def age(youngest: int, share: Floats) -> Floats:
        return -np.interp(share, np.linspace(0, 1, len(starts) - youngest + 1), starts[youngest - 1 :])

    older = np.interp(cells[:, 0], [1 - _FROM_THE_START / 2, 1], [0, 1]) ** 2
    curves = Curves.of(age(_YOUNGEST, cells[:, 0] / (1 - _FROM_THE_START)) + older, cells[:, 1])
    curves.age[curves.is_step] = age(1, cells[curves.is_step, 0]).clip(1e-12)
    return curves


def _means(bins: Bins, curves: Curves) -> Floats:
    """Of each curve in each bin."""
    means = curves.at(bins.nodes.ravel()).reshape(-1, *bins.nodes.shape).mean(axis=2)
    after = bins.end + curves.age[curves.is_step, None]
    means[curves.is_step] = (after / (bins.end - bins.start + 1e-15)).clip(0, 1)
    return np.asarray(means)


def _log_sum(logs: Floats, axis: tuple[int, ...] | None = None) -> Floats:
    """As scipy's logsumexp, which would take a fifth of the time. A sum that is lost beside the largest is tiny."""
    largest = logs.max()
    return np.asarray(np.log(np.exp((logs - largest).clip(-700)).sum(axis=axis)) + largest)
