"""What the latest levels of a watch say: their mean, a step among them, and the bias they hold."""

import math

import numpy as np

from monitor.core.arrays import Floats, Row, inlined, kernel
from monitor.core.loops import ranked, total_of
from monitor.nominal.level.guard import LARGEST_INNOVATION, locate, look_up
from monitor.nominal.level.tolerance import LONGEST_WINDOW

LEVELS_KEPT = LONGEST_WINDOW
TIMES_KEPT = 128
ROUGHNESS_SAMPLES = 32

_OUTLIER_SD = 4.0
_EM_STEPS = 4


@inlined
def level_at(history: Row, back: int) -> float:
    """The level `back` samples before the latest."""
    return float(history.levels[(history.seen - 1 - back) & (LEVELS_KEPT - 1)])


@inlined
def time_at(history: Row, back: int) -> int:
    return int(history.times_us[(history.seen - 1 - back) & (TIMES_KEPT - 1)])


@inlined
def standard_error(rules: Row, count: int) -> float:
    """The standard error of the mean of `count` healthy levels."""
    return float(min(rules.level_sd, rules.long_run_sd / math.sqrt(count)))


@inlined
def reconcile(rules: Row, likeliest: float, mean: float, count: int) -> float:
    """The likelihood's estimate of a bias, kept as near to the plain mean as it must lie if the model holds.

    The two differ by a variance that is the mean's less the efficient one's. For Gaussian noise that is nothing.
    """
    leeway = rules.leeway * standard_error(rules, count)
    return float(min(max(likeliest, mean - leeway), mean + leeway))


@kernel
def latest(history: Row, skip: int, count: int) -> Floats:
    """`count` levels, latest first, leaving out the very latest `skip`."""
    levels = np.empty(count)
    for k in range(count):
        levels[k] = level_at(history, skip + k)
    return levels


@kernel
def robust_mean(levels: Floats, level_sd: float) -> float:
    """The mean, once spikes are pulled in to where the rest lie."""
    count = len(levels)
    mean = total_of(levels) / count
    farthest = 0.0
    for level in levels:
        farthest = max(farthest, abs(level - mean))
    if farthest <= _OUTLIER_SD * level_sd:
        return float(mean)
    spared, copy = (count + 7) // 10, levels.copy()
    low, high = ranked(copy, spared) - _OUTLIER_SD * level_sd, ranked(copy, count - 1 - spared) + _OUTLIER_SD * level_sd
    total = 0.0
    for level in levels:
        total += min(max(level, low), high)
    return total / count


@kernel
def roughness(levels: Floats, level_sd: float) -> float:
    """The mean size of a step from one level to the next. A shift or a spike among them counts for little."""
    total = 0.0
    for k in range(1, len(levels)):
        total += min(abs(levels[k] - levels[k - 1]), _OUTLIER_SD * level_sd)
    return total / (len(levels) - 1)


@kernel
def estimate_bias(levels: Floats, rules: Row, model: Row) -> float:
    """The bias in `levels` (latest first): EM on their innovations, started from their robust mean."""
    mean = robust_mean(levels, rules.level_sd)
    count = len(levels) - model.order
    if rules.leeway == 0 or count < 1:
        return mean
    innovations = levels[:count].copy()
    for row in range(count):
        for k in range(model.order):
            innovations[row] -= model.coefficients[k] * levels[row + 1 + k]
    bias, highest = mean, -np.inf
    # Between the modes of a density EM can stall, so it also starts from either side.
    for side in (0, -1, 1):
        trial = mean + side * rules.leeway * standard_error(rules, len(levels)) / 2
        for _ in range(_EM_STEPS):
            likelihood = pull = 0.0
            for innovation in innovations:
                residual = min(max(innovation - trial * model.gain, -LARGEST_INNOVATION), LARGEST_INNOVATION)
                cell, fraction = locate(residual)
                log_density, slope = look_up(model.table, cell, fraction)
                likelihood += log_density
                pull += slope
            if likelihood > highest:
                bias, highest = trial, likelihood
            trial = reconcile(rules, trial + pull / (count * model.information * model.gain), mean, len(levels))
    return bias


@kernel
def likeliest_onset(levels: Floats, before: float, after: float, level_sd: float) -> tuple[int, Floats]:
    """How many of `levels` (latest first) belong to `after` rather than `before`, and each count's evidence for it.

    Evidence is a Gaussian log-likelihood times the variance. A spike counts for no more than a clear vote.
    """
    step = after - before
    limit = abs(step) / 2 + 2 * level_sd
    evidence = np.empty(len(levels))
    total, best = 0.0, 0
    for k in range(len(levels)):
        total += step * min(max(levels[k] - (before + after) / 2, -limit), limit)
        evidence[k] = total
        if total > evidence[best]:
            best = k
    return best + 1, evidence


@kernel
def find_step(levels: Floats, shortest: int) -> tuple[int, float, float, float]:
    """The best split of `levels` (latest first) into two plateaus, neither shorter than `shortest`.

    Returns the length of the later one, the means before and after, and how far means of `shortest` / 2 levels
    scatter about their plateau. The worst of them counts too, or the end of a ramp would pass for a plateau.
    """
    count, total = len(levels), total_of(levels)
    split, highest, later, running = shortest, -1.0, 0.0, 0.0
    for k in range(1, count - shortest + 1):
        running += levels[k - 1]
        fit = (running - k * total / count) ** 2 / (k * (count - k))
        if k >= shortest and fit > highest:
            split, highest, later = k, fit, running
    before, after = (total - later) / (count - split), later / split
    block, squares, worst, running = shortest // 2, 0.0, 0.0, 0.0
    for k in range(count):
        running += levels[k] - (after if k < split else before)
        if (k + 1) % block == 0:
            squares += (running / block) ** 2
            worst, running = max(worst, abs(running) / block), 0.0
    return split, before, after, max(math.sqrt(squares / (count // block - 2)), 0.6 * worst)
