"""Choosing a channel's inputs, and their weights, by the error on held-out stretches of time."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from monitor.core.arrays import Bools, Floats, Ints, kernel
from monitor.core.times import DAY_US
from monitor.watch.asset import features as f
from monitor.watch.asset.fit.nominal_data import NominalData
from monitor.watch.asset.model import MOST_INPUTS, Expectation, Term

CALENDAR = -1  # stands for the time of day and week among the inputs
FOLDS = 5

# Chosen on the tuning sets of the asset benchmark, and on simulated channels that are unrelated.
_MOST_STEPS = 12
_MOST_ROWS = 4000
_LEAST_GAIN, _INPUT_GAIN = 0.1, 0.15  # of the held-out squared error: for more features of an input; for a new one
_CLOSE_ENOUGH = 1e-4  # of the variance: the floor under the limits would undo what one more input gains
_EVIDENCE = 6.0  # twice a log-likelihood ratio, plus 2 ln n: the best of n unrelated channels seldom reaches that
_RIDGE = 0.003
_ROWS_PER_FEATURE = 15
_ROWS_PER_MEMORY = 15
_TRIMMED_PARTS = 20
_PULLED = 4.0  # times the squared error of the better half, when the rest is fitted too
_UNKNOWN_SD = 2.5  # of a feature, for a past that was not seen
_UNKNOWN_STEP = 2.5  # in the input's sd, at least: however seldom it steps, it may just have done so
_INPUT_BLOCKS = (
    (),
    (1, 2, 3),
    (1, 2, 3, 4, 5, 6, 7),
    (f.FIRST_DELAY, f.FIRST_MEAN, f.FIRST_MEAN + 1),
    tuple(range(f.FIRST_DELAY, f.FIRST_MEAN)),
    (f.FIRST_MEAN + 1, f.FIRST_MEAN + 2),
    (f.FIRST_DELAY, *range(f.FIRST_MEAN, f.FIRST_MEAN + 4)),
    (f.FIRST_MEAN + 3, f.FIRST_MEAN + 4),
)
# With the span of nominal data that each needs.
_CALENDAR_BLOCKS = (
    (range(2), 3 * DAY_US),
    (range(6), 3 * DAY_US),
    (range(f.FIRST_WEEKDAY), 3 * DAY_US),
    (range(f.FIRST_WEEKEND - 2, f.FIRST_WEEKEND), 12 * DAY_US),
    (range(f.FIRST_WEEKDAY, f.FIRST_WEEKEND), 12 * DAY_US),
    ((*range(2 * f.WEEKEND_HARMONICS), *range(f.FIRST_WEEKEND - 2, f.CALENDAR_FEATURES)), 12 * DAY_US),
)


@dataclass(frozen=True)
class Fit:
    """An expectation, and what it gives at each of its channel's nominal samples: NaN where an input is missing."""

    expectation: Expectation
    explained: float  # the share of the variance, on held-out stretches
    smooth: bool  # what it leaves is more wander than noise
    expected: Floats
    held_out: Floats  # from the weights that were fitted without that stretch of time
    unknown: Floats  # how far an unknown past may put either off
    beyond: Floats  # how far the held-out one may be off, since its inputs were outside the range that it knew


class Regression:
    """One channel's nominal samples beside the features of a few candidates.

    The products of the features are summed once for each stretch of time, so that trying a set of them is cheap.
    """

    def __init__(self, nominal: NominalData, channel: int, candidates: Sequence[int], trusted: Bools) -> None:
        """Only the `trusted` ones among the channel's samples are fitted to. Earlier candidates are preferred."""
        self._nominal, self._time_us = nominal, nominal.series[channel].time_us
        rows = np.flatnonzero(trusted)
        # Steps of the golden ratio thin the rows evenly, and keep in step with no cycle in the data.
        rows = rows[np.arange(len(rows)) * 0.6180339887 % 1 < _MOST_ROWS / len(rows)]
        complete = np.ones(len(rows), np.bool_)
        offered: dict[int, Floats] = {}
        for candidate in candidates:
            features = nominal.features(candidate, self._time_us[rows])[0]
            known = complete & np.isfinite(features[:, 0])
            if known.sum() >= max(len(rows) / (2 if offered else 4), min(len(rows), 50)):
                complete, offered[candidate] = known, features
        span_us = self._time_us[rows[-1]] - self._time_us[rows[0]]
        if nominal.zone and span_us >= _CALENDAR_BLOCKS[0][1]:
            offered[CALENDAR] = nominal.calendar(self._time_us[rows])
        rows, values = rows[complete], nominal.series[channel].value[rows[complete]]
        self._mean, self._sd = float(values.mean()), float(values.std()) or 1.0
        widths = np.cumsum([1, *(features.shape[1] for features in offered.values())])
        self._first = dict(zip(offered, widths.tolist(), strict=False))
        self._owner = np.repeat([channel, *offered], np.diff(widths, prepend=0))
        parts = [features[complete] for features in offered.values()]
        self._matrix = np.column_stack([np.ones(len(rows)), *parts, (values - self._mean) / self._sd])
        self._edges = np.arange(FOLDS + 1) * len(rows) // FOLDS
        self._grams = np.array([part.T @ part for part in np.split(self._matrix, self._edges[1:-1])])
        self._whole = self._grams.sum(axis=0)
        self._fold = np.searchsorted(rows[self._edges[1:-1]], np.arange(len(self._time_us)), side="right")
        self._blocks = [block for candidate in offered for block in self._blocks_of(candidate, span_us)]
        self._fits: dict[tuple[int, ...], Fit] = {}
        self._all_rows: dict[int, tuple[Floats, Floats]] = {}

    def fit(self, allowed: Collection[int], trimmed: bool = False) -> Fit:
        """Adds blocks of features greedily: those of the `allowed` channels and, if it is among them, the calendar.

        With `trimmed`, `expected` is fitted to the better half of the time, if a fault in the rest clearly pulls it.
        """
        columns = np.zeros(1, np.int64)
        error = alone = _held_out(self._grams, self._whole, columns, 0.0)[0]
        blocks = [(owner, block) for owner, block in self._blocks if owner in allowed]
        for _ in range(_MOST_STEPS):
            if not (better := self._add_block(columns, error, blocks)):
                break
            columns, error = better
        if (key := (trimmed, *sorted(columns.tolist()))) not in self._fits:
            self._fits[key] = self._describe(columns, self._ridge(error), 1 - error / alone, trimmed)
        return self._fits[key]

    def _blocks_of(self, candidate: int, span_us: int) -> list[tuple[int, Ints]]:
        first = self._first[candidate]
        if candidate == CALENDAR:
            return [(candidate, first + np.array(block)) for block, needed in _CALENDAR_BLOCKS if span_us >= needed]
        longest = span_us / self._nominal.profiles[candidate].basis.period_us / _ROWS_PER_MEMORY
        features = f.FIRST_MEAN + sum(memory <= longest for memory in f.MEMORIES)
        blocks = dict.fromkeys((0, *(k for k in block if k < features)) for block in _INPUT_BLOCKS)
        return [(candidate, first + np.array(block)) for block in blocks]

    def _ridge(self, error: float) -> float:
        return len(self._matrix) * (_RIDGE * min(error, 1.0) + 1e-9)

    def _add_block(self, columns: Ints, error: float, blocks: list[tuple[int, Ints]]) -> tuple[Ints, float] | None:
        inputs, trials = set(self._owner[columns[1:]].tolist()) - {CALENDAR}, []
        taken = np.zeros(len(self._owner), np.bool_)
        taken[columns] = True
        for owner, block in blocks:
            added = block[~taken[block]]
            room = owner in inputs or owner == CALENDAR or (len(inputs) < MOST_INPUTS and error > _CLOSE_ENOUGH)
            if len(added) and room and (len(columns) + len(added)) * _ROWS_PER_FEATURE <= len(self._matrix):
                wider = np.concatenate((columns, added))
                trial = _held_out(self._grams, self._whole, wider, self._ridge(error))[0]
                if trial < (1 - (_LEAST_GAIN if owner in inputs else _INPUT_GAIN)) * error:
                    # A measured cause is better than the hour at which it usually comes, and few features than many.
                    trials.append((owner == CALENDAR, trial * (1 + 0.01 * len(added)), trial, wider))
        needed = _EVIDENCE + 2 * math.log(len(self._nominal.profiles))
        for _, _, trial, wider in sorted(trials, key=lambda one: one[:2])[:3]:
            if self._independent_rows(columns, wider, self._ridge(trial)) * math.log(error / trial) > needed:
                return wider, trial
        return None

    def _independent_rows(self, columns: Ints, wider: Ints, ridge: float) -> float:
        """By Bartlett's formula, as two slow channels may well look related by chance."""
        before, after = (self._matrix[:, own] @ _solve(self._whole, own, ridge) for own in (columns, wider))
        rows = len(after)
        pair = np.array([self._matrix[:, -1] - after, after - before])
        spectra = np.abs(scipy.fft.rfft(pair, scipy.fft.next_fast_len(2 * rows, real=True))) ** 2
        products = np.prod(scipy.fft.irfft(spectra)[:, : rows // 4], axis=0)
        return rows / max(2 * products.sum() / products[0] - 1, 1.0) if products[0] > 0 else rows

    def _describe(self, columns: Ints, ridge: float, explained: float, trimmed: bool) -> Fit:
        weights = np.zeros((1 + FOLDS, len(self._owner)))
        weights[0, columns] = _solve(self._whole, columns, ridge)
        if trimmed and len(columns) > 1:
            weights[0, columns] = self._trim(columns, weights[0, columns], ridge)
        weights[1:, columns] = _held_out(self._grams, self._whole, columns, ridge)[1]
        weights *= self._sd
        weights[:, 0] += self._mean
        predicted = np.tile(weights[:, 0], (len(self._time_us), 1))
        unknown, beyond = np.zeros((2, len(self._time_us)))
        terms, calendar = [], ()
        for owner in dict.fromkeys(self._owner[columns[1:]].tolist()):
            own = weights[:, self._first[owner] :][:, : f.CALENDAR_FEATURES if owner == CALENDAR else f.FEATURES]
            if owner == CALENDAR:
                calendar = tuple(own[0].tolist())
                predicted += self._nominal.calendar(self._time_us) @ own.T
                continue
            if owner not in self._all_rows:
                self._all_rows[owner] = self._nominal.features(owner, self._time_us)
            features, shares = self._all_rows[owner]
            terms.append(term := self._term(owner, own[0]))
            predicted += features @ own.T
            unknown += shares @ np.array(term.doubts)
            beyond += term.steepest * self._beyond_other_folds(owner, features[:, 0])
        expectation = Expectation(intercept=weights[0, 0], terms=tuple(terms), calendar=calendar)
        held_out = predicted[np.arange(len(predicted)), 1 + self._fold] if len(columns) > 1 else predicted[:, 0]
        left = self._matrix[:, -1] - self._matrix[:, columns] @ _solve(self._whole, columns, ridge)
        smooth = bool(left[1:] @ left[:-1] > left @ left / 2)
        return Fit(expectation, explained, smooth, predicted[:, 0], held_out, unknown, beyond)

    def _trim(self, columns: Ints, whole: Floats, ridge: float) -> Floats:
        """Least trimmed squares over stretches of time, from three starts."""
        parts = np.array_split(self._matrix[:, [*columns, -1]], _TRIMMED_PARTS)
        grams, half = np.array([part.T @ part for part in parts]), _TRIMMED_PARTS // 2

        def errors(weights: Floats) -> Floats:
            return np.asarray(grams @ np.r_[weights, -1] @ np.r_[weights, -1])

        best, least = whole, np.sort(errors(whole))[:half].sum() / _PULLED
        for kept in (np.argsort(errors(whole))[:half], np.arange(half), np.arange(half, 2 * half)):
            for _ in range(3):
                weights = _solve(grams[kept].sum(axis=0), np.arange(len(columns)), ridge / _PULLED)
                kept = np.argsort(errors(weights))[:half]
            if (error := errors(weights)[kept].sum()) < least:
                best, least = weights, error
        return best

    def _term(self, channel: int, weights: Floats) -> Term:
        own = slice(self._first[channel], self._first[channel] + f.FEATURES)
        means = self._whole[0, own] / len(self._matrix)
        products = self._whole[own, own] / len(self._matrix)
        covariances = (products[0] - means[0] * means)[: f.FIRST_DELAY]
        slope = float(weights[: f.FIRST_DELAY] @ covariances / max(covariances[0], 1e-12))
        knots, level = np.array(self._nominal.profiles[channel].basis.knots), self._matrix[:, own.start]
        ends = [weights[0] + weights[f.FIRST_KNOT : f.FIRST_DELAY] @ (knots <= end) for end in (level.min(), np.inf)]
        unknown = np.maximum(_UNKNOWN_SD * np.sqrt(np.diag(products)), _UNKNOWN_STEP)
        doubts = np.abs(weights) * unknown * (np.arange(f.FEATURES) >= f.FIRST_DELAY)
        return Term(
            channel=channel,
            weights=tuple(weights.tolist()),
            doubts=tuple(doubts.tolist()),
            slope=slope,
            steepest=max(abs(slope), *map(abs, ends)),
        )

    def _beyond_other_folds(self, channel: int, level: Floats) -> Floats:
        fitted = self._matrix[:, self._first[channel]]
        lows, highs = (extreme.reduceat(fitted, self._edges[:-1]) for extreme in (np.minimum, np.maximum))
        low = np.array([np.delete(lows, fold).min() for fold in range(FOLDS)])[self._fold]
        high = np.array([np.delete(highs, fold).max() for fold in range(FOLDS)])[self._fold]
        return np.asarray(np.maximum(np.maximum(low - level, level - high), 0))


@kernel
def _solve(gram: Floats, columns: Ints, ridge: float) -> Floats:
    """The weights of `columns` for the last column, by Cholesky's method. The first, the intercept, has no ridge."""
    size = len(columns)
    factor, weights = np.zeros((size, size)), np.zeros(size)
    for i in range(size):
        for j in range(i + 1):
            total = gram[columns[i], columns[j]]
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = total / factor[j, j] if j < i else math.sqrt(max(total + ridge * (i > 0), 1e-12))
        total = gram[columns[i], -1]
        for k in range(i):
            total -= factor[i, k] * weights[k]
        weights[i] = total / factor[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            weights[i] -= factor[k, i] * weights[k]
        weights[i] /= factor[i, i]
    return weights


@kernel
def _held_out(grams: Floats, whole: Floats, columns: Ints, ridge: float) -> tuple[float, Floats]:
    """The mean squared error on each stretch when it is left out of the fit, and the weights fitted without each."""
    size = len(columns)
    weights, rest, order = np.empty((len(grams), size)), np.empty((size, size + 1)), np.empty(size, np.int64)
    for i in range(size):
        order[i] = i
    error = 0.0
    for fold in range(len(grams)):
        gram = grams[fold]
        for i in range(size):
            for j in range(i + 1):
                rest[i, j] = whole[columns[i], columns[j]] - gram[columns[i], columns[j]]
            rest[i, size] = whole[columns[i], -1] - gram[columns[i], -1]
        own = _solve(rest, order, ridge)
        error += gram[-1, -1]
        for i in range(size):
            weights[fold, i] = own[i]
            error -= 2 * own[i] * gram[columns[i], -1]
            for j in range(size):
                error += own[i] * own[j] * gram[columns[i], columns[j]]
    return max(error / whole[0, 0], 1e-14), weights
