"""A group's thresholds, from healthy runs: extrapolated to rare rates, and widened for a model fitted to few rows."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy

from monitor.checks.group.detectors import GroupDetector, GroupSearch
from monitor.checks.group.kernels import GroupOutputs
from monitor.checks.thresholds import Tail
from monitor.core.arrays import Floats
from monitor.density.mixture import Mixture
from monitor.nominal.group.filter import colour, fit_group_filter
from monitor.nominal.group.model import GroupModel, apply_group_filter
from monitor.nominal.group.scatter import at_least, at_most, common_axes

_MEMORY = 128
_TINY = 1e-300
_REFITS = 12
_REFIT_ROWS = 1000
_HORIZON = 256  # rows in a long sum
_LEAST_SLOPE = 1.1
# In many dimensions `sequential-em` seldom leaves 0, and a run shows no tail to extrapolate.
_PREDICTIVE_TAIL = Tail(-2.5, _LEAST_SLOPE)


@dataclass(frozen=True)
class GroupTail:
    """Tails are exponential in the surprise: −ln of the chance that one χ² test reaches a statistic."""

    tails: tuple[Tail, ...]
    variances: Floats  # from `evidence_variances`
    predictive: bool  # the statistic pays for its own estimate, so it is its own surprise

    def threshold(self, every: float) -> float:
        surprise = max(0.5, *(tail.threshold(every) for tail in self.tails))
        dimension = self.variances.shape[1]
        exact = (
            surprise if self.predictive else float(scipy.special.chdtri(dimension, max(math.exp(-surprise), _TINY))) / 2
        )
        widening = _chernoff(self.variances, surprise) / _chernoff(np.ones((1, dimension)), surprise)
        return exact * max(widening, 1.0)

    def every(self, threshold: float) -> float:
        low, high = 0.0, 100.0
        for _ in range(40):
            middle = (low + high) / 2
            low, high = (middle, high) if self.threshold(math.exp(middle)) < threshold else (low, middle)
        return math.exp(low)


def measure_tail(name: str, search: GroupSearch, variances: Floats, runs: Iterable[tuple[Floats, Floats]]) -> GroupTail:
    """Measures a detector's tail on the worst of `runs`, each the innovations and evidence of a healthy stretch."""
    dimension, predictive = search.mixture.dimension, name == "sequential-em"
    tails = [_PREDICTIVE_TAIL] if predictive else []
    # A sliding window's high peaks are narrower than its low ones, so there are more of them than a line predicts.
    margin = 0.8 if name == "glr" else 0.3
    for innovations, evidence in runs:
        outputs = GroupOutputs.empty(*innovations.shape)
        GroupDetector(name, search).run(np.arange(len(evidence)), innovations, evidence, innovations, outputs)
        peaks = outputs.statistic[: len(evidence) // _MEMORY * _MEMORY].reshape(-1, _MEMORY).max(axis=1)
        if not predictive:
            peaks = -np.log(np.maximum(scipy.special.chdtrc(dimension, 2 * peaks), _TINY))
        measured, anchor = Tail.of(np.repeat(peaks, _MEMORY), _MEMORY), len(evidence) / 10
        # A slope from so few peaks is rough, and theory says about 1, so only a clear excess is believed.
        error = min(len(peaks) // 4, 30) ** -0.5
        slope = max(_LEAST_SLOPE, measured.slope * (1 - 1.3 * error) / (1 + error))
        tails.append(Tail(measured.threshold(anchor) - slope * math.log(anchor) + margin, slope))
    return GroupTail(tuple(tails), variances, predictive)


def evidence_variances(model: GroupModel, long_sums: bool) -> Floats:
    """How far from 1 the variances of the evidence lie when a model is fitted to as few rows as this one was.

    The model stands in for the truth, and is refitted to data drawn from it. Each row has one refit's variances
    along its principal axes: those of single innovations or, if larger and asked for, those of long sums.
    """
    rng, size = np.random.default_rng(0), min(model.samples, max(_REFIT_ROWS, 40 * model.dimension))
    noise = Mixture([1], np.zeros((1, model.dimension)), [model.innovation_covariance])
    undo = np.linalg.inv(model.gain)
    long_run = at_most(undo @ model.innovation_covariance @ undo.T, _HORIZON * model.level_covariance)
    variances = []
    for _ in range(_REFITS):
        levels = colour(model.lags, noise.sample(size + _MEMORY, rng), model.far_levels)[_MEMORY:]
        matrices = fit_group_filter(levels, np.arange(size))
        truth = model.innovation_covariance * (1 + np.count_nonzero(matrices) / model.dimension / size)
        if long_sums:
            gain = np.eye(model.dimension) - matrices.sum(axis=0)
            # Only the longer of the stretches that a detector tries are affected in full.
            truth = 0.4 * truth + 0.6 * at_least(gain @ long_run @ gain.T, truth)
        variances.append(common_axes(truth, np.cov(apply_group_filter(matrices, levels).T))[0])
    return np.asarray(np.array(variances) ** math.sqrt(size / model.samples))


def _chernoff(variances: Floats, surprise: float) -> float:
    """A bound on what Σ variance·z² exceeds with a chance of exp(−surprise), over rows drawn at random."""
    slopes = (1 - np.geomspace(1e-3, 0.99, 64)) / (2 * variances.max())
    log_moments = -0.5 * np.log1p(-2 * slopes[:, None, None] * variances).sum(axis=2)
    return float(((surprise + np.logaddexp.reduce(log_moments, axis=1) - math.log(len(variances))) / slopes).min())
